"""The public kit, against textbook solvers, on every feature family."""

import ast
import inspect

import numpy as np
import pytest
from helpers import dense
from helpers.dense import FAMILIES, random_game
from helpers.notes import unpaid_rewards
from hypothesis import given, settings
from hypothesis import strategies as st

import lmmg_envs
from learners import toolkit
from learners.baselines import posterior
from learners.experiments import self_play
from learners.toolkit import (
    Confidence,
    Estimate,
    Learner,
    Plan,
    backward,
    cce,
    follow,
    maximin,
    weighted_backup,
)
from lmmg_envs import Game, InputError, Policy, duality_gap

pytestmark = unpaid_rewards


class Watcher(Learner):
    """Plays uniformly, and shows the kit what happens."""

    saved = ("estimate", "confidence")

    def __init__(self, model, seed=0):
        super().__init__(model, seed=seed)
        self.estimate, self.confidence = Estimate(model), Confidence(model)

    def plan(self):
        return self.current

    def learn(self, *transition):
        self.estimate.record(*transition)
        self.confidence.record(*transition)


class Optimist(Watcher):
    def plan(self):
        self.solution = backward(self.model, self.confidence.backup(), cce, functions=2)
        policy = self.solution.policy
        return Plan(policy, self.confidence.certify(policy).certificate)

    def act(self, step, state):
        return self.solution.draw(step, state, self.random)


def played(game, learner, episodes):
    self_play(lmmg_envs.parallel_env(game, observation="index"), learner, episodes)
    return learner


@settings(max_examples=12, deadline=None)
@given(st.integers(0, 10**6), st.sampled_from(FAMILIES), st.booleans())
def test_the_true_weights_give_the_textbook_values(seed, family, turns):
    game, table = random_game(seed, family, turns=turns)
    model, backup = game.model, weighted_backup(game.model, game.weights)
    for rule in (maximin, cce):
        solution = backward(model, backup, rule)
        assert solution.values == pytest.approx([dense.nash_value(model, table)], abs=1e-3)
        assert duality_gap(game, solution.policy) < 1e-3
    again = backward(model, backup, follow(model, solution.policy))
    assert again.values == pytest.approx(solution.values, abs=1e-3)


def test_a_backup_and_a_rule_of_ones_own():
    game, table = random_game(3)
    model, uniform = game.model, Policy.uniform(game.model)

    def backup(stage, values):
        future = table[stage.step, stage.states] @ values[0]
        return (model.rewards[stage.step, stage.states] + future)[None]

    def reply(stage, q):
        theirs = uniform.min[stage.step, stage.states]
        worth = np.where(stage.legal_max, np.einsum("nab,nb->na", q[0], theirs), -np.inf)
        return np.eye(model.num_actions[0])[worth.argmax(axis=1), :, None] * theirs[:, None]

    expected = max(dense.response_values(model, table, uniform))
    assert backward(model, backup, reply).values == pytest.approx([expected])


@pytest.mark.slow
@pytest.mark.parametrize("stationary", [False, True])
@pytest.mark.parametrize("family", FAMILIES)
def test_the_data_give_an_estimate_draws_and_bounds_that_hold(family, stationary):
    game, table = random_game(5, family, stationary=stationary)
    model, uniform = game.model, Policy.uniform(game.model)
    watcher, random = Watcher(model), np.random.default_rng(0)
    assert np.isfinite([watcher.estimate.weights(), watcher.estimate.sample(random)]).all()
    before = watcher.confidence.certify(uniform)
    played(game, watcher, 1500)

    def value(weights):
        return backward(model, weighted_backup(model, weights), follow(model, uniform)).values[0]

    truth = value(game.weights)
    draws = [value(watcher.estimate.sample(random)) for _ in range(20)]
    assert 0 < np.std(draws) < 1  # rewards reach 30
    assert abs(value(watcher.estimate.weights()) - truth) < 4 * np.std(draws)

    proof = watcher.confidence.certify(uniform)
    assert proof.low <= truth <= proof.high
    assert duality_gap(game, uniform) <= proof.certificate < before.certificate
    upper, lower = backward(model, watcher.confidence.backup(), cce, functions=2).values
    assert lower - 1e-3 <= dense.nash_value(model, table) <= upper + 1e-3


def test_draws_follow_the_posterior_of_a_coin():
    """Two kernels that always differ: 7 and 3 outcomes give Beta(7.5, 3.5)."""
    kernels = np.broadcast_to(np.eye(2)[:, None, None, None], (2, 2, 1, 1, 2))
    estimate = Estimate(Game.from_kernels(kernels, [0.5, 0.5], [[[0]], [[1]]], 2).model)
    for after in [0] * 7 + [1] * 3:
        estimate.record(0, 0, 0, 0, 0.0, after)
    random = np.random.default_rng(0)
    draws = [estimate.sample(random)[0, 0] for _ in range(500)]
    assert (np.mean(draws), np.var(draws)) == pytest.approx(
        (7.5 / 11, 7.5 * 3.5 / 121 / 12), rel=0.15
    )


@pytest.mark.parametrize("family", ["mixture", "factored"])
def test_a_learner_on_the_kit_resumes_exactly(family, tmp_path):
    game = random_game(1, family)[0]
    unbroken = played(game, Optimist(game.model), 4)
    unbroken.save(tmp_path / "learner.npz")
    resumed = Optimist.load(tmp_path / "learner.npz", game.model)
    np.testing.assert_equal(*(played(game, each, 3).get_state() for each in (unbroken, resumed)))


def test_wrong_parts_are_refused_by_name():
    game = random_game(3)[0]
    model, backup = game.model, weighted_backup(game.model, game.weights)
    with pytest.raises(InputError, match="weights has shape"):
        weighted_backup(model, np.ones(99))
    with pytest.raises(InputError, match="backup's Q has shape"):
        backward(model, lambda stage, values: backup(stage, values)[0], maximin)
    with pytest.raises(InputError, match="distribution over legal actions"):
        backward(model, backup, lambda stage, q: np.full(q.shape[1:], 1 / q[0, 0].size))
    with pytest.raises(InputError, match="functions=2"):
        backward(model, Confidence(model).backup(), cce)


def test_posterior_sampling_uses_only_the_kit():
    nodes = ast.walk(ast.parse(inspect.getsource(posterior)))
    imports = {n.module: {a.name for a in n.names} for n in nodes if isinstance(n, ast.ImportFrom)}
    assert imports.pop("learners.toolkit") <= set(toolkit.__all__)
    assert imports == {"lmmg_envs.model": {"Model"}}
