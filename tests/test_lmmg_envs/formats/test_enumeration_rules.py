"""from_function: rules that are asked again, for a longer horizon or to find their faults."""

import itertools
import pickle
import random

import numpy as np
import pytest

from lmmg_envs import InputError, InputNote, from_function, load, save_game, solve


def counter(**changes):
    """It rises with chance 1/2 and pays its value, so H steps are worth H(H − 1)/4."""
    rules = {
        "successors": lambda n, a, b: [n, n + 1],
        "reward": lambda n, a, b: n,
        "start": 0,
        "actions": ([0, 1], [0]),
        "weights": [0.5, 0.5],
        "horizon": 3,
    }
    return from_function(**rules | changes)


def test_a_longer_horizon_is_the_game_that_the_rules_give():
    longer = load(counter(name="counter"), horizon=6)
    assert solve(longer).value == pytest.approx(7.5)
    assert (longer, longer.name, longer.view.labels) == (
        counter(horizon=6),
        "counter",
        (*range(7),),
    )
    changed = counter().with_weights([0.2, 0.8]).with_horizon(2).with_horizon(2).with_horizon(5)
    assert solve(changed).value == pytest.approx(8)


def test_without_its_rules_a_game_says_why_it_cannot_be_lengthened(tmp_path):
    save_game(counter(), tmp_path / "counter.json")
    for source in (tmp_path / "counter.json", pickle.loads(pickle.dumps(counter()))):
        with pytest.raises(InputError, match=r"horizon cannot be 6: .* made for 3 steps"):
            load(source, horizon=6)


def test_rules_that_have_changed_since_do_not_lengthen_the_game():
    prize = 1
    game = counter(reward=lambda n, a, b: prize * n)
    prize = 2
    with pytest.raises(InputError, match="no longer give"):
        game.with_horizon(6)


@pytest.mark.parametrize("kind", ["chance", "memory"])
@pytest.mark.parametrize("name", ["reward", "successors", "legal", "terminal"])
def test_rules_with_chance_or_memory_are_refused(name, kind):
    generator, calls = random.Random(0), itertools.count()

    def coin():
        return generator.randrange(2) if kind == "chance" else next(calls) % 2

    rules = {
        "reward": lambda n, a, b: coin() if n == 2 else 0,
        "successors": lambda n, a, b: [n, n + coin()],
        "legal": lambda n: (iter([coin()]), [0]),
        "terminal": lambda n: n > 0 and coin(),
    }
    with pytest.raises(InputError, match=rf"{name}\(.* and then .* always give the same"):
        counter(**{name: rules[name]})


def test_a_reward_on_a_terminal_state_gets_a_note_but_need_not_be_defined():
    with pytest.warns(InputNote, match=r"reward\(2, 1, 0\) is 5, but the state is terminal"):
        counter(reward=lambda n, a, b: [0, 1, 5 * a][n], terminal=lambda n: n == 2)
    game = counter(reward=lambda n, a, b: [0, 1][n], terminal=lambda n: n == 2)
    assert solve(game).value == pytest.approx(1)


def test_an_illegal_action_may_pay_minus_infinity():
    game = counter(reward=lambda n, a, b: -np.inf if a else n, legal=lambda n: ([0], [0]))
    assert solve(game).value == pytest.approx(1.5)


def test_0d_arrays_stand_for_what_they_hold():
    wrapped = counter(
        successors=lambda n, a, b: [np.array(n), {n + 1: np.array(1.0)}],
        reward=lambda n, a, b: np.array(n),
        start=np.array(0),
        actions=([np.array(0), np.array(1)], [0]),
        legal=lambda n: ([0, np.array(1)], [0]),
        horizon=np.array(3),
    )
    assert wrapped == counter()
