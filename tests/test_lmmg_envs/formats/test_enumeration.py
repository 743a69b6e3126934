from fractions import Fraction
from types import MappingProxyType

import numpy as np
import pytest
from helpers.notes import equal_returns, unpaid_rewards
from hypothesis import given
from hypothesis import strategies as st

from lmmg_envs import Game, InputError, InputNote, from_function, solve


def walk(**changes):
    """A coin decides whether the max player's step is made; each place pays its number."""
    arguments = {
        "successors": lambda place, a, b: [place + a, place],
        "reward": lambda place, a, b: place,
        "start": 0,
        "actions": ([0, 1], ["wait"]),
        "weights": [0.25, 0.75],
        "horizon": 3,
    }
    return from_function(**arguments | changes)


def test_a_chance_that_a_solver_left_just_below_zero_is_zero():
    assert walk(successors=lambda place, a, b: [place + a, {place: 1.0, 9: -1e-6}]) == walk()


def test_a_walk_worked_by_hand():
    game = walk(name="walk")
    assert game.view.labels == (0, 1, 2, 3)  # endless, but for the horizon
    assert (game.name, game.model.max_actions) == ("walk", ("0", "1"))
    assert solve(game).value == pytest.approx(0 + 0.25 + 0.5)


@unpaid_rewards
def test_a_terminal_state_pays_nothing_and_is_never_expanded():
    def successors(place, a, b):
        assert place < 2
        return [place + a, place]

    game = walk(successors=successors, terminal=lambda place: place == 2, weights=[1, 0], horizon=5)
    assert game.model.terminal.tolist() == [False, False, True]
    assert solve(game).value == pytest.approx(4)  # one step, then stay


def test_illegal_actions_are_never_tried():
    def successors(place, a, b):
        assert (place, a) != (1, 1)
        return [place + a, place]

    game = walk(successors=successors, legal=lambda place: ([0] if place else [0, 1], ["wait"]))
    assert game.model.legal_max.tolist() == [[True, True], [True, False]]


@equal_returns
def test_the_states_found_do_not_depend_on_the_weights():
    assert walk(weights=[0, 1]).model == walk(weights=[1, 0]).model


def test_any_mapping_and_any_real_numbers_give_probabilities():
    start = MappingProxyType({5: Fraction(1, 4), 7: np.float32(0.75), 100: 0})
    game = walk(start=start, horizon=1)
    assert 100 not in game.view.labels
    assert solve(game).value == pytest.approx(6.5)


def test_rounded_probabilities_get_one_note():
    with pytest.warns(InputNote, match="sums to 0.99") as notes:
        game = walk(successors=lambda place, a, b: [dict.fromkeys((0, 1, 2), 0.33), 0])
    assert len(notes) == 1
    assert game.transition(0, 0, 0, 0)[1] == pytest.approx([0.75 + 0.25 / 3, 0.25 / 3, 0.25 / 3])


@given(seed=st.integers(0, 2**32), states=st.integers(1, 5), horizon=st.integers(1, 4))
def test_it_agrees_with_the_same_game_given_as_arrays(seed, states, horizon):
    random = np.random.default_rng(seed)
    kernels = random.dirichlet(np.ones(states), (2, states, 2, 3))
    kernels[kernels < 0.8 / states] = 0
    kernels /= kernels.sum(axis=-1, keepdims=True)
    rewards, weights = random.normal(size=(states, 2, 3)), random.dirichlet([1, 1], horizon)
    labels = [frozenset({"state", state}) for state in range(states)]
    game = from_function(
        lambda s, a, b: [dict(zip(labels, k[labels.index(s), a, b], strict=True)) for k in kernels],
        lambda s, a, b: rewards[labels.index(s), a, b],
        start=labels[-1],
        actions=(range(2), range(3)),
        weights=weights,
        horizon=horizon,
    )
    arrays = Game.from_kernels(kernels, weights, rewards, horizon, initial_state=states - 1)
    assert solve(game).value == pytest.approx(solve(arrays).value, abs=1e-8)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"successors": lambda s, a, b: [s]}, "must return a list of 2"),
        ({"successors": lambda s, a, b: {s: 1}}, "must return a list of 2"),
        ({"successors": lambda s, a, b: [[s], s]}, "must be hashable"),
        ({"successors": lambda s, a, b: [s, {s: 0.5}]}, r"\(0, 0, 'wait'\)\[1\] sums to 0.5"),
        ({"successors": lambda s, a, b: [s, {0: 0.5, 1: 0.49}]}, r"'wait'\)\[1\] sums to 0.99"),
        ({"successors": lambda s, a, b: [s, {0: 1.0, 1: -0.5}]}, r"\[1\]\[1\] is -0.5, a negative"),
        ({"successors": lambda s, a, b: [s, {s: "1"}]}, "must be a number"),
        ({"reward": lambda s, a, b: None}, r"reward\(0, 0, 'wait'\) must be a number"),
        ({"reward": lambda s, a, b: float("nan")}, "must be finite"),
        ({"start": {0: 0.5}}, "start sums to 0.5"),
        ({"start": {}}, "start sums to 0"),
        ({"terminal": lambda s: True}, "is terminal"),
        ({"actions": [0, 1]}, "must be a pair"),
        ({"actions": ("ab", "cd")}, "must be a pair"),
        ({"actions": ([], [0])}, "number of max actions"),
        ({"actions": ([0, 0], [0])}, "twice"),
        ({"actions": ([[0]], [0])}, "must be hashable"),
        ({"actions": (range(10**9), [0])}, "number of max actions"),
        ({"legal": lambda s: [0, 1]}, "must return a pair"),
        ({"legal": lambda s: ([2], ["wait"])}, "not in actions"),
        ({"legal": lambda s: ([], ["wait"])}, "leaves a player no action"),
        ({"code": lambda s: [0]}, "the same code"),
        ({"weights": [0.5, 0.4]}, "sums to 0.9"),
        ({"weights": 1}, "weights has shape"),
        ({"weights": [[1, 0]] * 2}, "weights has shape"),
        ({"horizon": 0}, "horizon must be"),
        ({"horizon": 100, "max_states": 10}, "over 10 states"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        walk(**changes)
