"""Whether Nash-UCRL's variance weights differ from sample to sample at all."""

import numpy as np

import lmmg_envs
from learners import NashUCRL
from learners.experiments import self_play
from learners.nash_ucrl import PaperConfidence
from lmmg_envs.support.arrays import Floats, Ints


def share_at_floor(dimension: int, bonus_scale: float, seed: int, episodes: int) -> float:
    """Of the samples of a run on `random_mixture`, those with σ² = H²/d.

    The last step is left out: its targets are all zero.
    """
    game = lmmg_envs.load("random_mixture", dimension=dimension, seed=seed)
    learner = NashUCRL(
        game.model, backend="compiled", seed=seed, bonus_scale=bonus_scale, replan="lazy"
    )
    # The original set, because its twin never hands its weights to Python.
    learner.confidence_set = PaperConfidence(game.model, learner.delta, learner.engine, bonus_scale)
    ridges = learner.confidence_set.ridges
    add, floor, at_floor = ridges.add, game.model.horizon**2 / dimension, []

    def watched(slots: Ints, x: Floats, y: Floats, weights: Floats) -> None:
        at_floor.append(np.isclose(weights[:2] * floor, 1)[x[:2].any(axis=2)])
        add(slots, x, y, weights)

    ridges.add = watched
    self_play(lmmg_envs.parallel_env(game, observation="index"), learner, episodes)
    return float(np.concatenate(at_floor).mean())
