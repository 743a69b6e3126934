"""The gap that training reports, by either of its two ways."""

import numpy as np
import pytest
from helpers import dense
from helpers.random_sets import random_policy

from learners import make_learner
from learners.experiments.play import scores


@pytest.mark.filterwarnings("ignore::lmmg_envs.InputNote")
@pytest.mark.parametrize("large", [0, np.inf])
@pytest.mark.parametrize("family", dense.FAMILIES)
def test_small_and_large_games_get_the_dense_gap(family, large, monkeypatch):
    monkeypatch.setattr(scores, "_LARGE", large)
    for seed in range(5):
        game, transitions = dense.random_game(seed, family)
        policy = random_policy(game.model, np.random.default_rng(seed))
        upper, lower = dense.response_values(game.model, transitions, policy)
        gap = scores.gap_function(game, make_learner("minimax-q", game.model))
        assert gap(policy) == pytest.approx(upper - lower, abs=1e-9)
