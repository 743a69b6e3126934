"""Rewards that depend on the outcome, and a discount within a horizon."""

import json
import pickle

import numpy as np
import pytest
from helpers import dense
from helpers.notes import unpaid_rewards
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import lmmg_envs
from lmmg_envs import Game, InputError, InputNote, Policy
from lmmg_envs.formats.enumeration import Outcome
from lmmg_envs.registry import load_model

pytestmark = unpaid_rewards

ONE_ACTION = (["go"], ["wait"])


def lottery(weights=(0.25, 0.75), **options):
    """One state. The kernels disagree about the reward, and the second has two."""
    kernels = [
        Outcome("here", 4),
        {Outcome("here", -1.0): 0.5, Outcome("here", 4): 0.25, "here": 0.25},
    ]
    return lmmg_envs.from_function(
        lambda state, a, b: kernels,
        lambda state, a, b: 10.0,
        start="here",
        actions=ONE_ACTION,
        weights=weights,
        **options or {"horizon": 3},
    )


@settings(max_examples=16, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from(dense.FAMILIES), st.sampled_from([1, 0.7]))
def test_exact_answers_are_those_of_the_mean_rewards_weighed_by_step(seed, family, discount):
    game, transitions, means = dense.paying_game(seed, family)
    horizon = game.model.horizon
    game = lmmg_envs.load(game, discount=discount, horizon=horizon)
    means[:, game.model.terminal] = 0
    weighed = means * (discount ** np.arange(horizon))[:, None, None, None]
    plain = dense.remade(game, rewards=weighed, discount=None, sparse_transition_rewards=None).model
    assert not plain.traits
    uniform = Policy.uniform(game.model)
    upper, lower = dense.response_values(plain, transitions, uniform)
    assert lmmg_envs.solve(game).value == pytest.approx(dense.nash_value(plain, transitions))
    assert lmmg_envs.duality_gap(game, uniform) == pytest.approx(upper - lower)
    assert lmmg_envs.best_response(game, uniform, "min").value == pytest.approx(lower)


def test_kernels_may_disagree_and_a_state_may_come_with_several_rewards():
    game = lottery()
    assert game.model.num_states == 1
    assert game.model.traits == {"transition_rewards"}
    states, rewards, chances = game.outcomes(2, 0, 0, 0)
    assert (states.tolist(), rewards.tolist()) == ([0, 0, 0], [9, 10, 14])
    assert chances.tolist() == [0.375, 0.1875, 0.4375]
    assert [part.tolist() for part in game.transition(0, 0, 0, 0)] == [[0], [1]]
    assert lmmg_envs.solve(game).value == pytest.approx(3 * 11.375)
    assert lmmg_envs.solve(game.with_weights([1, 0])).value == pytest.approx(3 * 14)
    assert lmmg_envs.solve(game.with_horizon(7)).value == pytest.approx(7 * 11.375)


def test_a_sample_finds_its_outcome_by_the_nearest_reward():
    outcomes = lottery().model.unrolled.outcomes
    found = outcomes.find(np.zeros(4, int), np.array([0, 0, 1, 0]), np.array([3.9, -1.1, 4, 0.1]))
    assert found.tolist() == [2, 0, -1, 1]
    assert outcomes.phi[[2, 0]].toarray().tolist() == [[1, 0.25], [0, 0.5]]
    assert outcomes.reward_phi.tolist() == [[4, 0.5]]
    assert (outcomes.low.item(), outcomes.high.item()) == (-1, 4)


def test_a_discount_takes_its_share_of_a_reward_that_all_play_earns():
    game = lottery(horizon=3, discount=0.5)
    assert lmmg_envs.solve(game).value == pytest.approx(1.75 * 11.375)
    assert lmmg_envs.solve(game.with_horizon(2)).value == pytest.approx(1.5 * 11.375)


def test_every_form_of_the_table_gives_one_game():
    game, _ = dense.random_game(3, plain=True)
    shape = (*game.model.features.shape, game.model.num_states)
    paid = np.random.default_rng(0).integers(-2, 3, shape).astype(float)
    matrix, kernels = sparse.csr_array(paid.reshape(-1, shape[0])), game.model.dimension
    forms = [paid.tolist(), sparse.coo_array(paid), matrix, [paid] * kernels, [matrix] * kernels]
    rows = np.column_stack([np.argwhere(paid), paid[paid != 0]])[::-1]
    games = {dense.remade(game, transition_rewards=form) for form in forms}
    assert games == {dense.remade(game, sparse_transition_rewards=rows)} != {game}
    assert dense.remade(game, transition_rewards=0 * paid) == game


@pytest.mark.parametrize("suffix", [".json", ".npz"])
@pytest.mark.parametrize("family", [*dense.FAMILIES, "lottery"])
def test_games_and_their_models_load_back_equal(tmp_path, family, suffix):
    game = lottery() if family == "lottery" else dense.paying_game(5, family)[0]
    game = lmmg_envs.load(game, discount=0.8, horizon=2)
    path = tmp_path / f"game{suffix}"
    lmmg_envs.save_game(game, path)
    assert lmmg_envs.load(path) == game == pickle.loads(pickle.dumps(game))
    lmmg_envs.save_game(game.model, path)
    assert load_model(path) == game.model
    assert load_model(path, horizon=1) == game.with_horizon(1).model
    with pytest.raises(InputError, match="only a model"):
        lmmg_envs.load(path)


def test_only_a_file_with_the_new_keys_has_the_new_format(tmp_path):
    for params, version in (({}, 1), ({"discount": 0.9, "horizon": 5}, 2), ({"discount": 0.9}, 2)):
        lmmg_envs.save_game(lmmg_envs.load("big_match", **params), tmp_path / "game.json")
        assert json.loads((tmp_path / "game.json").read_text())["format"] == version


@pytest.mark.parametrize("form", ["kernels", "sparse", "transitions", "sparse file"])
def test_rewards_by_next_state_are_sent_to_their_key(tmp_path, form):
    table, path = np.full((3, 2, 2, 3), 1 / 3), tmp_path / "game.json"
    rows = [[0, *index, 1 / 3] for index in np.ndindex(table.shape)]
    content = {"sparse_kernels": rows, "weights": [1], "rewards": table.tolist(), "horizon": 3}
    path.write_text(json.dumps(content))
    make = {
        "kernels": lambda: Game.from_kernels([table], [1], table, 4),
        "sparse": lambda: Game.from_kernels(
            [sparse.csr_array(table.reshape(-1, 3))], [1], table, 4
        ),
        "transitions": lambda: Game.from_transitions(table, table, 3),
        "sparse file": lambda: lmmg_envs.load(path),
    }[form]
    with pytest.raises(InputError, match="go under transition_rewards"):
        make()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"transition_rewards": np.ones((2, 1, 1))}, "go under rewards"),
        ({"transition_rewards": np.full((2, 1, 1, 2), np.nan)}, r"\[0\]\[0\]\[0\]\[0\] is nan"),
        ({"sparse_transition_rewards": [[0, 0, 0, 2, 1]]}, "from 0 to 1"),
        ({"sparse_transition_rewards": [[0, 0, 0, 1, 1], [0, 0, 0, 1, 2]]}, "repeats"),
        ({"sparse_transition_rewards": [[0, 0, 0, 0, 1, 0.5, 3]]}, "sums to 0.5"),
        ({"sparse_transition_rewards": [[0, 0, 0, 1]]}, "all rows must be"),
        ({"discount": 0}, "discount must be above 0"),
        ({"discount": 1.01}, "discount must be above 0"),
        ({"discount": "0.9"}, "discount must be a number"),
        ({"criterion": "mean"}, "criterion"),
        ({"criterion": "average"}, "horizon cannot be given with criterion=average"),
    ],
)
def test_bad_input_is_refused_by_name(options, message):
    with pytest.raises(InputError, match=message):
        Game.from_kernels(np.full((1, 2, 1, 1, 2), 0.5), [1], None, 2, **options)


def test_a_chance_that_a_solver_left_just_below_zero_is_zero():
    def paying(chance):
        rows = [[0, 0, 0, 0, 0, 1 - chance, 3], [0, 0, 0, 0, 0, chance, 100]]
        return Game.from_kernels(
            np.ones((1, 1, 1, 1, 1)), [1], None, 1, sparse_transition_rewards=rows
        )

    assert lmmg_envs.solve(paying(-1e-6)).value == pytest.approx(3, abs=1e-12)
    with pytest.raises(InputError, match=r"\[1\]\[5\] is -0.1, a negative probability"):
        paying(-0.1)


def test_only_a_mixture_has_rewards_by_kernel():
    with pytest.raises(InputError, match="only in a mixture"):
        dense.remade(
            dense.random_game(0, "general")[0], sparse_transition_rewards=[[0, 0, 0, 0, 0, 1, 1]]
        )


def test_a_reward_for_leaving_a_terminal_state_is_noted():
    with pytest.warns(InputNote, match="never paid"):
        Game.from_transitions(
            np.full((2, 1, 1, 2), 0.5),
            None,
            2,
            terminal=[1],
            transition_rewards=np.ones((2, 1, 1, 2)),
        )


@pytest.mark.parametrize(
    ("start", "after", "message"),
    [(Outcome(0, 1.0), 0, "start cannot"), (0, Outcome(0, np.nan), "reward of Outcome")],
)
def test_a_misplaced_outcome_is_refused(start, after, message):
    with pytest.raises(InputError, match=message):
        lmmg_envs.from_function(
            lambda *_: [after], start=start, actions=ONE_ACTION, weights=[1], horizon=2
        )
