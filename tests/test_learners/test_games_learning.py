"""Nash-UCRL learns each feature family, and optimism is what opens the lock."""

import pytest

import lmmg_envs
from learners import NashUCRL
from learners.baselines.greedy import Greedy
from learners.experiments import self_play
from lmmg_envs import Policy, duality_gap, load, solve


def learned(game, confidence, episodes):
    learner = NashUCRL(game.model, confidence=confidence, replan="lazy")
    return self_play(lmmg_envs.parallel_env(game), learner, episodes, game=game, seed=0)


@pytest.mark.slow
@pytest.mark.parametrize("confidence", ["scaled", "tight"])
@pytest.mark.parametrize("name", ["nim", "lower_bound", "low_rank", "tabular"])
def test_each_feature_family_is_learned(name, confidence):
    game = load(name)
    result = learned(game, confidence, 5_000)
    assert result.gap < duality_gap(game, Policy.uniform(game.model)) / 2
    assert result.gap < result.history[0].gap / 2
    assert result.gap <= result.certificate


def test_one_hot_features_are_usable_at_a_dimension_of_tens_of_thousands():
    result = learned(load("tabular", states=32, actions=5), "tight", 30)
    assert 0 < result.gap <= result.certificate


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_only_optimism_opens_the_lock(seed):
    game = load("combination_lock", seed=seed)
    model = game.model
    leave = model.max_actions.index("walk away")
    # With equal weights the plan is to walk away at once. Every kernel then agrees on what
    # follows, so no estimate ever moves, and neither does the plan.
    greedy = solve(game.with_weights([1 / 3] * 3)).policy
    assert greedy.max[0, 0, leave] == pytest.approx(1)
    for watched in range(3):
        assert model.features.successors(leave * 3 + watched)[1].tolist() == [[1, 1, 1]]
    stuck = self_play(lmmg_envs.parallel_env(game), Greedy(model, replan="lazy"), 2_000, game=game)
    assert stuck.regret / 2_000 >= 0.8 - 0.25 - 1e-9
    for confidence in ("scaled", "tight"):
        assert learned(game, confidence, 2_000).gap < 0.05
