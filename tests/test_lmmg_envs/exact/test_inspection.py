"""V, Q, reachability, occupancy and the shares of the exploitability."""

import numpy as np
import pytest
from helpers.dense import (
    FAMILIES,
    infinite_horizon_game,
    matrix_value,
    paying_game,
    random_game,
    remade,
)
from helpers.histories import (
    always,
    episodes,
    pennies,
    random_policy,
    random_population,
    sides_of,
    small_game,
)
from helpers.notes import equal_returns, unpaid_rewards
from hypothesis import given, settings
from hypothesis import strategies as st

import lmmg_envs
from lmmg_envs import Game, InputError, Policy, Population, explain, occupancy, reachable, solve

pytestmark = [unpaid_rewards, equal_returns]


@pytest.mark.parametrize("seed", range(4))
def test_a_solutions_tables_are_those_of_dense_induction_where_play_can_be(seed):
    game, transitions, means = paying_game(seed, FAMILIES[seed])
    game = remade(game, discount=0.8)
    model, solution = game.model, solve(game)
    legal = model.legal_max[:, :, None] & model.legal_min[:, None, :]
    can_be = [model.initial > 0]
    for step in range(model.horizon - 1):
        can_be.append(transitions[step][legal & can_be[-1][:, None, None]].any(axis=0))
        can_be[-1] &= ~model.terminal
    assert np.array_equal(reachable(game), can_be)
    values = np.zeros(model.num_states)
    for step in reversed(range(model.horizon)):
        q = means[step] + 0.8 * transitions[step] @ values
        stages = zip(q, model.legal_max, model.legal_min, strict=True)
        values = np.array([matrix_value(each[np.ix_(a, b)]) for each, a, b in stages])
        values[model.terminal] = 0
        here = can_be[step]
        assert solution.values[step] == pytest.approx(np.where(here, values, np.nan), nan_ok=True)
        expected = np.where(legal & here[:, None, None], q, np.nan)
        assert solution.q[step] == pytest.approx(expected, nan_ok=True)


def test_play_cannot_be_where_only_other_weights_lead_and_a_shared_reward_counts():
    moves = np.zeros((3, 2, 1, 3))
    moves[..., 1] = 1
    game = Game.from_transitions(moves, np.full((3, 2, 1), 1e6) + np.array([[0], [1]]), 2)
    expected = np.array([[2e6 + 2, np.nan, np.nan], [np.nan, 1e6 + 1, np.nan]])
    assert np.array_equal(solve(game).values, expected, equal_nan=True)
    assert solve(game).q[0, 0].tolist() == [[2e6 + 1], [2e6 + 2]]


def test_a_best_response_has_tables_too_unless_it_has_memory():
    assert lmmg_envs.best_response(pennies(), always(1), "min").values[:, 0].tolist() == [
        -5,
        -4,
        -3,
        -2,
        -1,
    ]
    with pytest.raises(InputError, match="depend on the past"):
        lmmg_envs.state_values(pennies(), Population([always(1), always(0)]))


@pytest.mark.parametrize("seed", range(4))
def test_occupancy_is_that_of_whole_histories(seed):
    game, _ = small_game(seed, FAMILIES[seed])
    population = random_population(game.model, seed, 2)
    assert occupancy(game, population) == pytest.approx(episodes(game, *sides_of(population))[1])
    reply = lmmg_envs.best_response(game, population, "max").policy
    assert occupancy(game, reply)[0] == pytest.approx(game.model.initial)


@settings(max_examples=16)
@given(seed=st.integers(0, 10_000), family=st.sampled_from(FAMILIES), turns=st.booleans())
def test_the_shares_are_positive_and_add_up(seed, family, turns):
    game = remade(random_game(seed, family, turns=turns)[0], discount=1 - seed % 2 / 4)
    for policy in (random_policy(game.model, seed), random_population(game.model, seed, 2)):
        found = lmmg_envs.score(game, policy)
        totals = (found.max_exploitability, found.min_exploitability)
        for losses, total in zip(explain(game, policy), totals, strict=True):
            shares = [loss.share for loss in losses]
            assert sum(shares) == pytest.approx(total, abs=1e-9)
            assert shares == sorted(shares, reverse=True)
            assert all(share > 0 for share in shares)


@pytest.mark.parametrize("seed", range(3))
def test_a_nash_policy_spoilt_in_one_state_loses_all_there(seed):
    game = random_game(seed, plain=True)[0]
    nash, last = solve(game).policy, game.model.horizon - 1
    state = int(occupancy(game, nash)[last].argmax())
    spoilt = nash.max.copy()
    spoilt[last, state] = np.eye(spoilt.shape[2])[spoilt[last, state].argmin()]
    (loss,), nothing = explain(game, Policy(spoilt, nash.min))
    assert (loss.step, loss.state, nothing) == (last, state, [])
    assert np.array_equal([loss.played, loss.better], [spoilt[last, state], nash.max[last, state]])


def test_heads_or_tails_loses_one_in_each_round_after_the_first():
    population = Population([always(1), always(0)])
    losses = explain(pennies(), population).max
    assert [(loss.step, loss.share) for loss in losses] == [(step, 1) for step in range(1, 5)]
    assert all(loss.played[loss.reply] == 0 for loss in losses)
    with pytest.raises(InputError, match="explanation would take more than the budget"):
        explain(pennies(), population, budget=0)


def test_with_no_horizon_tables_are_by_state():
    game = lmmg_envs.load("soccer", width=2, discount=0.5)
    uniform, solution = Policy.uniform(game.model), solve(game)
    assert np.nansum(solution.values * game.model.initial) == pytest.approx(solution.value)
    assert np.array_equal(np.isfinite(solution.q).any(axis=(1, 2)), reachable(game))
    shares = [loss.share for loss in explain(game, uniform).max]
    assert sum(shares) == pytest.approx(lmmg_envs.score(game, uniform).max_exploitability, abs=1e-9)
    discounted, heads = lmmg_envs.load(pennies(), discount=0.5), Policy([[1, 0]], [[1, 0]])
    assert occupancy(discounted, heads) == pytest.approx([2])
    assert lmmg_envs.action_values(discounted, heads) == pytest.approx(np.array([[[2, 0], [0, 2]]]))
    average = lmmg_envs.load(pennies(), criterion="average")
    assert lmmg_envs.state_values(average, heads) == pytest.approx([1])
    for refusing in (occupancy, explain, lmmg_envs.action_values):
        with pytest.raises(InputError, match="average-reward"):
            refusing(average, heads)


def test_a_state_is_found_by_its_label_or_its_name():
    game = lmmg_envs.load("soccer")
    for state in (0, 57, game.model.num_states - 1):
        assert lmmg_envs.state_index(game, game.view.label(state)) == state
        assert lmmg_envs.state_index(game, game.model.state_name(state)) == state
    assert lmmg_envs.state_index(pennies(), 0) == 0
    with pytest.raises(InputError, match="no state of 'soccer' has the label or name 'goal'"):
        lmmg_envs.state_index(game, "goal")
    with pytest.raises(InputError, match="cannot be in 'max scored' at step 0"):
        lmmg_envs.state_index(game, "max scored", step=0)


@pytest.mark.filterwarnings("ignore:.*discount is so near 1")
@pytest.mark.parametrize("discount", [0.5, 0.999, 0.999999])
@pytest.mark.parametrize(("seed", "family"), list(enumerate(FAMILIES * 2)))
def test_occupancy_and_shares_at_any_discount(seed, family, discount):
    game, transitions, _ = infinite_horizon_game(
        seed, family, plain=seed % 3 > 0, discount=discount
    )
    model, policy = game.model, Policy.uniform(game.model)
    live = ~model.terminal
    chain = np.einsum("sa,sb,sabt->st", policy.max, policy.min, transitions) * live[:, None]
    visits = np.linalg.solve(np.eye(len(live)) - discount * chain.T, model.initial) * live
    assert occupancy(game, policy) == pytest.approx(visits, rel=1e-8)
    score = lmmg_envs.score(game, policy)
    totals = [sum(loss.share for loss in losses) for losses in explain(game, policy)]
    expected = [score.max_exploitability, score.min_exploitability]
    assert totals == pytest.approx(expected, rel=1e-7, abs=1e-9 / (1 - discount))


def test_shares_with_no_horizon_are_the_limit_of_those_with_a_long_one():
    game = lmmg_envs.load("big_match", discount=0.5)
    long = lmmg_envs.load(game, discount=0.5, horizon=45)
    members = [Policy([row] * 3, [row] * 3) for row in ([1, 0], [0, 1])]
    for policy in (Policy.uniform(game.model), Population(members)):
        for found, limit in zip(explain(game, policy), explain(long, policy), strict=True):
            shares = [
                np.bincount([loss.state for loss in each], [loss.share for loss in each], 3)
                for each in (found, limit)
            ]
            assert shares[0] == pytest.approx(shares[1], abs=1e-9)


def test_heads_or_tails_is_explained_at_a_discount_near_one():
    game = lmmg_envs.load(pennies(), discount=0.9999)
    population = Population([Policy([row], [row]) for row in np.eye(2)])
    (loss,) = explain(game, population).max
    assert loss.share == pytest.approx(9999, rel=1e-9)
    assert lmmg_envs.duality_gap(game, population) == pytest.approx(2 * 9999, rel=1e-9)
    reply = lmmg_envs.best_response(game, population, "min")
    assert lmmg_envs.expected_return(game, reply.policy) == pytest.approx(-9999, rel=1e-9)
    assert occupancy(game, reply.policy) == pytest.approx([10_000], rel=1e-9)
