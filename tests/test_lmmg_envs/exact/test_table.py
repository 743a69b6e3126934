"""The table of true transitions in each of its layouts, and the compact policies that it gives."""

import pickle
import tracemalloc
from unittest import mock

import numpy as np
import pytest
from helpers import dense
from helpers.notes import unpaid_rewards
from hypothesis import given
from hypothesis import strategies as st

import lmmg_envs
from lmmg_envs import Game, Policy
from lmmg_envs.exact import rules, table
from lmmg_envs.policy import as_played

pytestmark = unpaid_rewards
SEEDS = st.integers(0, 10**6)


@pytest.mark.parametrize("share", [0, 1])
@given(SEEDS, st.sampled_from(dense.FAMILIES), st.booleans(), st.booleans())
def test_the_methods_for_large_games_agree_with_a_dense_solver(share, seed, family, turns, same):
    game, transitions = dense.random_game(seed, family, turns=turns, stationary=same)
    model, uniform = game.model, Policy.uniform(game.model)
    with (
        mock.patch.multiple(table, _WORTH_SLICING=share, _KEPT_CELLS=0),
        mock.patch.object(rules, "_LONG_SLICE", 0),
    ):
        solution, gap = lmmg_envs.solve(game), lmmg_envs.duality_gap(game, uniform)
        reply = lmmg_envs.best_response(game, uniform, "min").policy
    upper, lower = dense.response_values(model, transitions, uniform)
    assert gap == pytest.approx(upper - lower, abs=1e-9)
    assert lmmg_envs.expected_return(game, reply) == pytest.approx(lower, abs=1e-9)
    assert dense.response_values(model, transitions, solution.policy) == pytest.approx(
        (solution.value, solution.value), abs=1e-9
    )


def test_other_weights_get_a_table_of_their_own():
    kernels = np.tile(np.eye(2).reshape(2, 1, 1, 1, 2), (1, 2, 1, 1, 1))
    game = Game.from_kernels(kernels, [1, 0], [[[0]], [[1]]], 2)
    for chance in np.linspace(0, 1, 12):  # each game is dropped, so the next may have its address
        assert lmmg_envs.solve(game.with_weights([1 - chance, chance])).value == pytest.approx(
            chance
        )


def test_a_pure_solution_stays_compact_until_its_tables_are_asked_for():
    states, actions, horizon = 50, 300, 200
    rewards = np.random.default_rng(0).random((states, actions, 1))
    stay = np.broadcast_to(np.eye(states)[:, None, None], (states, actions, 1, states))
    start = np.full(states, 1 / states)
    game = Game.from_kernels(stay[None], [1], rewards, horizon, initial_state=start)
    tracemalloc.start()
    try:
        policy = lmmg_envs.solve(game).policy
        gap, peak = lmmg_envs.duality_gap(game, policy), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert gap == pytest.approx(0, abs=1e-9)
    assert (policy.max == np.eye(actions)[rewards[:, :, 0].argmax(axis=1)]).all()
    assert peak < policy.max.nbytes / 4


def test_a_compact_policy_survives_pickling():
    policy = lmmg_envs.solve(lmmg_envs.load("soccer")).policy
    assert pickle.loads(pickle.dumps(policy)) == policy


def test_probability_on_illegal_actions_moves_to_the_lowest_legal_one():
    rows = np.array([[0.125, 0.25, 0.5, 0.125], [0, 0.5, 0.5, 0], [0, 0, 0, 1]])
    legal = np.array([[0, 1, 1], [1, 1, 1], [0, 0, 1]], dtype=bool)
    assert as_played(rows, legal).tolist() == [[0, 0.5, 0.5], [0, 0.5, 0.5], [0, 0, 1]]
