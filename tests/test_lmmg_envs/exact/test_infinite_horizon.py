"""Games with no horizon, against plain iterations, enumeration and closed forms."""

import itertools

import numpy as np
import pytest
from helpers import dense
from helpers.notes import unpaid_rewards
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import lmmg_envs
from lmmg_envs import Game, InputError, Policy
from lmmg_envs.exact.rules import TableMaximin

pytestmark = unpaid_rewards
SEEDS, FAMILIES = st.integers(0, 10**6), st.sampled_from(dense.FAMILIES)


def random_policy(model, seed, pure=False):
    random, sides = np.random.default_rng(seed), []
    for legal in (model.legal_max, model.legal_min):
        rows = random.random(legal.shape) * legal
        rows = 1.0 * (rows == rows.max(axis=1, keepdims=True)) if pure else rows
        sides.append(rows / rows.sum(axis=1, keepdims=True))
    return Policy(*sides)


def plain_return(model, transitions, rewards, max_rows, min_rows):
    """By a dense solve; or, for the average, by the limit of the lazy chain's powers."""
    live = ~model.terminal
    chain = np.einsum("sa,sb,sabt->st", max_rows, min_rows, transitions) * live[:, None]
    paid = np.einsum("sa,sb,sab->s", max_rows, min_rows, rewards) * live
    if model.criterion == "total":
        return model.initial @ np.linalg.solve(np.eye(len(live)) - model.discount * chain, paid)
    chain += np.eye(len(live))
    for _ in range(50):
        chain /= chain.sum(axis=1, keepdims=True)
        chain = chain @ chain
    return model.initial @ chain @ paid


def plain_responses(model, transitions, rewards, policy):
    """V^{*,ν} and V^{π,*}, by trying every pure stationary reply."""

    def replies(legal):
        choices = itertools.product(*map(np.flatnonzero, legal))
        return (np.eye(legal.shape[1])[list(choice)] for choice in choices)

    tables = (model, transitions, rewards)
    return (
        max(plain_return(*tables, rows, policy.min) for rows in replies(model.legal_max)),
        min(plain_return(*tables, policy.max, rows) for rows in replies(model.legal_min)),
    )


def assert_scores_agree(game, transitions, rewards, policy):
    tables = (game.model, transitions, rewards)
    upper, lower = plain_responses(*tables, policy)
    assert lmmg_envs.duality_gap(game, policy) == pytest.approx(upper - lower, abs=1e-8)
    followed = plain_return(*tables, policy.max, policy.min)
    assert lmmg_envs.expected_return(game, policy) == pytest.approx(followed, abs=1e-8)
    for player, value in (("max", upper), ("min", lower)):
        reply = lmmg_envs.best_response(game, policy, player)
        assert reply.value == pytest.approx(value, abs=1e-8)
        earned = plain_return(*tables, reply.policy.max, reply.policy.min)
        assert earned == pytest.approx(value, abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("objective", [0.5, 0.9, 0.999, "average"])
@settings(max_examples=8, deadline=None, derandomize=True)
@given(seed=SEEDS, family=FAMILIES, plain=st.booleans(), turns=st.booleans())
def test_no_reply_gains_on_a_solution_and_scores_are_right(objective, seed, family, plain, turns):
    options = {"criterion" if objective == "average" else "discount": objective}
    plain |= objective == "average"
    game, *tables = dense.infinite_horizon_game(seed, family, plain=plain, turns=turns, **options)
    solution = lmmg_envs.solve(game)
    assert solution.policy.max.shape == game.model.legal_max.shape
    bounds = plain_responses(game.model, *tables, solution.policy)
    assert bounds == pytest.approx((solution.value, solution.value), abs=1e-8)
    assert_scores_agree(game, *tables, random_policy(game.model, seed))


@pytest.mark.parametrize("seed", range(12))
def test_average_scores_are_right_where_a_policy_cuts_the_game_into_parts(seed):
    random = np.random.default_rng(seed)
    transitions = np.eye(6)[random.integers(6, size=(2, 6, 2, 2))].mean(axis=0)
    stays = random.random((6, 2, 2)) < 0.5
    stays[0], stays[4] = False, True
    transitions[stays] = np.eye(6)[stays.nonzero()[0]]
    transitions[2, 0], transitions[3, 0] = np.eye(6)[3], np.eye(6)[2]
    rewards = random.uniform(-1, 1, (6, 2, 2))
    terminal = [5] if seed % 2 else []
    rewards[terminal] = 0
    game = Game.from_transitions(transitions, rewards, criterion="average", terminal=terminal)
    assert_scores_agree(game, transitions, rewards, random_policy(game.model, seed, seed % 3 > 0))


@pytest.mark.parametrize("discount", [0.5, 0.9, 0.999, 0.99999])
def test_the_discounted_big_match_has_its_known_solution(discount):
    solution = lmmg_envs.solve(lmmg_envs.load("big_match", noise=0, discount=discount))
    assert solution.value == pytest.approx(1 / (2 * (1 - discount)), rel=1e-9)
    assert solution.policy.max[0, 0] == pytest.approx((1 - discount) / (2 - discount), rel=1e-6)


def test_the_big_match_has_no_average_value_that_bounds_can_prove():
    game = lmmg_envs.load("big_match", noise=0, criterion="average")
    with pytest.raises(InputError, match=r"depends on the state.*discount near 1"):
        lmmg_envs.solve(game)


def test_a_periodic_game_has_an_average_whatever_lies_out_of_its_reach():
    transitions = np.zeros((3, 2, 2, 3))
    transitions[0, ..., 1] = transitions[1, ..., 0] = transitions[2, ..., 2] = 1
    rewards = np.array([[[3, 0], [0, 1]], [[2, 2], [2, 2]], [[9, 9], [9, 9]]])
    solution = lmmg_envs.solve(Game.from_transitions(transitions, rewards, criterion="average"))
    assert solution.value == pytest.approx((0.75 + 2) / 2, abs=1e-12)
    assert solution.policy.max[0] == pytest.approx([0.25, 0.75])


@pytest.mark.parametrize("discount", [0.5, 0.9, 0.999])
def test_values_agree_with_a_plain_shapley_iteration(discount):
    random = np.random.default_rng(0)
    transitions = random.dirichlet(np.full(12, 0.1), (12, 2, 2))
    rewards, values = random.uniform(-1, 1, (12, 2, 2)), np.zeros(12)
    for _ in range(int(np.log(1e-10 * (1 - discount)) / np.log(discount)) + 1):
        q = rewards + discount * transitions @ values
        lower, upper = q.min(axis=2).max(axis=1), q.max(axis=1).min(axis=1)
        (a, b), (c, d) = q.transpose(1, 2, 0) - lower
        values = lower + np.where(lower < upper, (a * d - b * c) / (a + d - b - c), 0)
    game = Game.from_transitions(transitions, rewards, discount=discount)
    assert lmmg_envs.solve(game).values == pytest.approx(values, abs=1e-8, rel=0)


def test_a_game_on_which_newton_steps_wander_is_solved():
    game = lmmg_envs.load("soccer", discount=0.9999)
    assert lmmg_envs.duality_gap(game, lmmg_envs.solve(game).policy) < 1e-10


@pytest.mark.parametrize("ring", [False, True])
def test_large_chains_that_mix_quickly_or_slowly_are_evaluated(ring):
    random, size = np.random.default_rng(0), 1_200
    states = np.arange(size)
    maps = [(states + 1) % size, states - 1] if ring else random.integers(size, size=(2, size))
    kernels = [sparse.eye_array(size, format="csr")[after] for after in maps]
    rewards = random.uniform(-1, 1, size)
    game = Game.from_kernels(kernels, [0.5, 0.5], rewards.reshape(-1, 1, 1), discount=0.9999)
    values = np.linalg.solve(np.eye(size) - 0.9999 * sum(kernels).toarray() / 2, rewards)
    assert lmmg_envs.solve(game).value == pytest.approx(values[0], rel=1e-9)


def test_penalties_and_offsets_cost_no_precision():
    payoffs = np.array([[[3, 0], [0, 1], [-1e13, -1e13]]])
    for offset, objective, steps in (
        (0, {"discount": 0.99}, 100),
        (1e9, {"criterion": "average"}, 1),
    ):
        game = Game.from_transitions(np.ones((1, 3, 2, 1)), payoffs + offset, **objective)
        assert lmmg_envs.solve(game).value - offset == pytest.approx(0.75 * steps, rel=1e-9)


def test_an_error_that_cannot_be_proved_small_is_noted():
    game, *_ = dense.infinite_horizon_game(0, plain=True, discount=1 - 1e-10)
    with pytest.warns(lmmg_envs.InputNote, match="discount is so near 1"):
        lmmg_envs.solve(game)


def test_news_of_a_distant_prize_passes_a_near_one():
    size, discount = 400, 0.999
    after = np.clip(np.arange(size)[:, None] + [-1, 1], 0, size - 1)
    rewards = np.zeros((size, 2, 1))
    rewards[0, 0], rewards[-1] = 0.1, 1
    kernel = sparse.eye_array(size, format="csr")[after.ravel()]
    value = lmmg_envs.solve(Game.from_kernels([kernel], [1], rewards, discount=discount)).value
    assert value == pytest.approx(discount ** (size - 1) / (1 - discount), rel=1e-10)


def ladders(rungs, offset=0.0):
    """Only the top of one ladder pays. Play takes it with chance 0.7, and often falls back."""

    def climb(height, a, b):
        if height == 0:
            return [{1: 0.7, -1: 0.3}]
        return [height if abs(height) == rungs else {height + np.sign(height): 0.5, 0: 0.5}]

    return lmmg_envs.from_function(
        climb,
        lambda height, a, b: offset + (height == rungs),
        start=0,
        actions=([0], [0]),
        weights=[1],
        criterion="average",
    )


def test_an_average_that_mixes_slowly_is_right_while_its_bounds_close():
    game = ladders(12)
    assert lmmg_envs.expected_return(game, Policy.uniform(game.model)) == pytest.approx(0.7)


@pytest.mark.parametrize(("rungs", "offset"), [(45, 0), (54, 0), (90, 0), (90, 1000)])
def test_an_average_whose_bounds_say_nothing_is_refused(rungs, offset):
    game = ladders(rungs, offset)
    uniform = Policy.uniform(game.model)
    for ask in (
        lmmg_envs.expected_return,
        lmmg_envs.duality_gap,
        lmmg_envs.score,
        lmmg_envs.state_values,
        lambda game, policy: lmmg_envs.best_response(game, policy, "min"),
        lambda game, policy: lmmg_envs.match(game, [policy]),
    ):
        with pytest.raises(InputError, match=r"criterion=average has no proven answer.*slowly"):
            ask(game, uniform)


@pytest.mark.parametrize("ask", [lmmg_envs.expected_return, lmmg_envs.score, lmmg_envs.occupancy])
def test_a_discount_at_which_rounding_leaves_nothing_is_refused(ask):
    game, *_ = dense.infinite_horizon_game(0, plain=True, discount=1 - 1e-15)
    with pytest.raises(InputError, match=r"discount=0.999999999999999 has no proven answer"):
        ask(game, Policy.uniform(game.model))


def test_a_trap_that_play_avoids_is_no_reason_to_refuse():
    transitions = np.zeros((2, 2, 1, 2))
    transitions[0, 0, 0, 0] = transitions[0, 1, 0, 1] = transitions[1, :, 0, 1] = 1
    game = Game.from_transitions(transitions, [[[1], [0]], [[-1e15], [-1e15]]], discount=0.99)
    solution = lmmg_envs.solve(game)
    assert solution.value == pytest.approx(100, rel=1e-9)
    assert lmmg_envs.expected_return(game, solution.policy) == pytest.approx(100, rel=1e-9)
    assert lmmg_envs.duality_gap(game, solution.policy) < 1e-9
    with pytest.warns(lmmg_envs.InputNote, match="penalty"):  # the trap's own value is rounded
        assert solution.values == pytest.approx([100, -1e17])


def test_newton_steps_that_go_round_are_given_up(monkeypatch):
    game, sweeps = lmmg_envs.load(dense.DATA / "cycling-newton-steps.json"), []
    rule = TableMaximin.__call__
    monkeypatch.setattr(TableMaximin, "__call__", lambda *given: sweeps.append(1) or rule(*given))
    assert lmmg_envs.solve(game).value == pytest.approx(0, abs=1e-9)
    assert 0 < len(sweeps) < 1_000


def ring(states, discount, side):
    """One player steps left or right round a ring, and sometimes slips. Kernels, rewards, game."""
    here, stay = np.arange(states), sparse.eye_array(states, format="csr")
    kernels = [stay[((here[:, None] + steps) % states).ravel()] for steps in ([-1, 1], [3, 3])]
    rewards = np.random.default_rng(0).normal(size=(states, 2)) * (here[:, None] % 40 == 0)
    shaped = rewards[:, None, :] if side else rewards[:, :, None]
    game = Game.from_kernels(
        kernels, [0.8, 0.2], shaped, discount=discount, initial_state=np.full(states, 1 / states)
    )
    return 0.8 * kernels[0] + 0.2 * kernels[1], rewards, game


@pytest.mark.slow
@pytest.mark.parametrize(("discount", "side"), [(0.5, 0), (0.95, 0), (0.95, 1), (0.995, 1)])
def test_large_periodic_games_agree_with_value_iteration(discount, side):
    moves, rewards, game = ring(6_000, discount, side)
    best, uniform = np.zeros((2, len(rewards)))
    for _ in range(int(np.log(1e-16) / np.log(discount))):
        q, following = (rewards + discount * (moves @ v).reshape(-1, 2) for v in (best, uniform))
        best, uniform = (np.maximum, np.minimum)[side](*q.T), following @ [0.5, 0.5]
    solution, random = lmmg_envs.solve(game), Policy.uniform(game.model)
    assert solution.values.ravel() == pytest.approx(best, abs=1e-11)
    assert lmmg_envs.expected_return(game, random) == pytest.approx(uniform.mean(), abs=1e-11)
    gap = abs(best - uniform).mean()
    assert lmmg_envs.duality_gap(game, random) == pytest.approx(gap, abs=1e-11)
