"""Each baseline's update against a case worked by hand, or a plain second implementation."""

from math import exp, log, sqrt

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import learners
import lmmg_envs
from learners.baselines.tabular import EmpiricalModel
from learners.data import Buffer
from learners.experiments.play.self_play import self_play
from lmmg_envs import Game


def coin(horizon=2, actions=1):
    """From any state to state 0, which pays 0, or state 1, which pays 1; a kernel for each."""
    kernels = np.zeros((2, 2, actions, 1, 2))
    kernels[0, ..., 0] = kernels[1, ..., 1] = 1
    rewards = np.zeros((2, actions, 1))
    rewards[1] = 1
    return Game.from_kernels(kernels, [0.5, 0.5], rewards, horizon).model


def play(learner, *paths, action=0):
    """An episode for each path of states after state 0, and then the next plan."""
    for path in paths:
        learner.begin_episode()
        for step, (state, after) in enumerate(zip([0, *path], path, strict=False)):
            learner.observe(step, state, action, 0, float(state), after)
    return learner.begin_episode()


HEADS = [(1, 0), (1, 0), (1, 0), (0, 0)]  # P̂V = 3/4 after t = 4 visits; the plan is episode 5's
IOTA = log(2 * 5 * 2 / 0.05)


def start_values(learner):
    return learner._joint_plan.values[:, 0, 0]


def test_vi_ulcb_bonus():
    learner = learners.VIULCB(coin(), bonus_scale=0.01)
    plan = play(learner, *HEADS)
    bonus = 0.01 * sqrt(2**2 * 2 * IOTA / 4)
    assert start_values(learner) == pytest.approx([0.75 + bonus, 0.75 - bonus])
    assert plan.certificate == pytest.approx(2 * bonus)


def test_nash_vi_bernstein_bonus():
    learner = learners.NashVI(coin(), bonus_scale=0.01)
    play(learner, *HEADS)
    bonus = 0.01 * (sqrt(3 / 16 * IOTA / 4) + 2**2 * 2 * IOTA / 4)
    assert start_values(learner) == pytest.approx([0.75 + bonus, 0.75 - bonus])


def test_nash_vi_bonus_on_the_gap():
    learner = learners.NashVI(coin(3), bonus_scale=0.001)
    play(learner, (0, 0, 0))
    # One successor at each step, so no variance. Step 1 has the values ± bonus.
    bonus = 0.001 * 3**2 * 2 * log(2 * 2 * 3 / 0.05)
    width = bonus + bonus + 0.001 / 3 * 2 * bonus
    assert start_values(learner) == pytest.approx([width, -width])


def test_omni_vi_on_one_hot_features():
    learner = learners.OmniVI(coin(), bonus_scale=0.01)
    play(learner, *HEADS)
    bonus = 0.01 * 2 * 2 * sqrt(log(2 * 2 * 10 / 0.05)) / sqrt(5)
    assert start_values(learner) == pytest.approx([3 / 5 + bonus, 3 / 5 - bonus])


@pytest.mark.parametrize("name", ["nash-vi", "vi-ulcb", "omni-vi", "nash-q"])
def test_a_cell_never_seen_has_trivial_bounds(name):
    learner = learners.make_learner(name, coin(3), bonus_scale=0)
    learner.begin_episode()
    assert start_values(learner).tolist() == [2, -2]


def test_omni_vi_on_factored_features_is_least_squares_on_the_samples():
    game = lmmg_envs.load("low_rank", states=8, horizon=3, seed=1)
    model, samples = game.model, []

    class Recording(learners.OmniVI):
        def learn(self, step, state, a, b, reward, after):
            samples.append((step, state, a, b, after))
            super().learn(step, state, a, b, reward, after)

    learner = Recording(model, bonus_scale=0.002, replan="lazy")
    self_play(lmmg_envs.parallel_env(game), learner, 30)
    learner.begin_episode()
    unrolled = model.unrolled
    mu = model.features.mu / np.linalg.norm(model.features.mu[unrolled.states], axis=-1).max()
    _, s, a, b, after = np.array([sample for sample in samples if sample[0] == 1]).T
    values = np.random.default_rng(0).uniform(-1, 1, (2, len(unrolled.states)))
    inverse = np.linalg.inv(np.eye(6) + mu[s, a, b].T @ mu[s, a, b])
    w = values[:, unrolled.place_of[after]] @ mu[s, a, b] @ inverse
    phi = mu[unrolled.states[unrolled.layer(1).places]]
    beta = 0.002 * 6 * 3 * sqrt(log(2 * 6 * 31 * 3 / 0.05))
    bonus = beta * np.sqrt(np.einsum("nabi,ij,nabj->nab", phi, inverse, phi))
    bounds = learner.next_value_bounds(1, learner.counts.visits[unrolled.nodes(1)], values)
    assert bounds == pytest.approx(np.array([phi @ w[0] + bonus, phi @ w[1] - bonus]))


def test_nash_vtr_regression_and_radius():
    learner = learners.NashVTR(coin(), bonus_scale=0.1)
    play(learner, *HEADS)
    # Raw phi_V = (0, 1) and λ = 1, so Σ = diag(1, 5) and b = (0, 3).
    bonus = (0.1 * 2 * sqrt(2 * log(2 * 2 / 0.05) + log(5)) + 1) / sqrt(5)
    assert start_values(learner) == pytest.approx([3 / 5 + bonus, 3 / 5 - bonus])


def test_greedy_plans_on_its_estimate_alone():
    learner = learners.Greedy(coin())
    assert play(learner, *HEADS).certificate is None
    # f = (−½, ½), weights 4 and λ = 2: Σ has the eigenvalue 10 along f, and b = 4·f·(3·½ − ½).
    assert start_values(learner) == pytest.approx([0.5 + 4 * 0.5 / 10] * 2)


def test_nash_q_update():
    learner = learners.NashQ(coin(), bonus_scale=0.01)
    play(learner, (0, 0), (1, 0))
    first, second = (0.01 * sqrt(8 * log(2 * t * 2 / 0.05) / t) for t in (1, 2))
    expected = [sign * first / 4 + 3 / 4 * (1 + sign * second) for sign in (1, -1)]  # α = 1, 3/4
    assert start_values(learner) == pytest.approx(expected)


@pytest.mark.parametrize(("rate", "expected"), [(1, 3 / 4), (2, 1 / 2), (4, 0)])
def test_minimax_q_update(rate, expected):
    learner = learners.MinimaxQ(coin(), learning_rate=rate)
    play(learner, *HEADS)
    assert start_values(learner) == pytest.approx([expected] * 2)


def test_minimax_q_plays_with_exploration_and_returns_minimax():
    rewards = np.array([[[1.0, -0.5], [-0.5, 0.5]]])  # minimax is (0.4, 0.6) for both
    model = Game.from_kernels(np.ones((1, 1, 2, 2, 1)), [1.0], rewards, 1).model
    learner = learners.MinimaxQ(model, exploration=0.5)
    played = learner.begin_episode().policy
    for side in ("max", "min"):
        assert getattr(learner.policy, side)[0, 0] == pytest.approx([0.4, 0.6], abs=1e-6)
        assert getattr(played, side)[0, 0] == pytest.approx([0.45, 0.55], abs=1e-6)


def test_v_learning_update():
    learner = learners.VLearning(coin(actions=2), learning_rate=2, bonus_scale=0.01)
    first = play(learner, (1, 0)).policy.max[0, 0, 0]
    # V starts at the steps that are left, so y = 0 + 1 and the loss is 2 − 1; α = 1.
    eta = sqrt(log(2) / 2)
    loss = 1 / (0.5 + eta)
    assert first == pytest.approx(1 / (1 + exp(2 * eta * loss)))
    value = 1 + 0.01 * sqrt(2**4 * 2 * log(2 * 2 * 2 / 0.05))
    assert learner.players[0].value[0] == pytest.approx(value)

    learner.observe(0, 0, 1, 0, 0.0, 0)  # α = 3/4, and again y = 1
    eta = sqrt(log(2) / 4)
    difference = loss / 4 - 3 / 4 * (value - 1) / (1 - first + eta)
    second = learner.begin_episode().policy.max[0, 0, 0]
    assert second == pytest.approx(1 / (1 + exp(2 * eta / (3 / 4) * difference)))
    assert learner.policy.max[0, 0, 0] == pytest.approx(0.5 / 4 + 3 / 4 * first)


UNROLLED = lmmg_envs.load("tabular", states=3, actions=2, horizon=3).model.unrolled
TRANSITION = st.tuples(*(st.integers(0, n - 1) for n in (len(UNROLLED.places), 2, 2, 3)))


@given(st.lists(st.lists(TRANSITION, min_size=1, max_size=12), max_size=5))
def test_sparse_counts_equal_a_dense_table(batches):
    counts, dense = EmpiricalModel(UNROLLED), np.zeros((len(UNROLLED.places), 2, 2, 3))
    for batch in batches:
        waiting = Buffer()
        for node, a, b, after in batch:
            waiting.add(UNROLLED.steps[node], UNROLLED.places[node], a, b, 0.0, after)
            dense[node, a, b, after] += 1
        counts.add(waiting)
    assert np.array_equal(counts.visits, dense.sum(axis=3))
    for step in range(3):
        expected = np.moveaxis(dense[UNROLLED.nodes(step)], 3, 0)
        assert np.array_equal(counts.totals(step, np.eye(3)), expected)
