"""Audits a guarantee against the true theta, which only an experiment can know."""

from typing import NamedTuple

import lmmg_envs
from learners.experiments.play.self_play import SelfPlay
from learners.nash_ucrl import OptimisticLearner
from lmmg_envs.game import Game

_ROUNDING = 1e-9  # of the reward scale


class Audit(NamedTuple):
    distance: float  # the farthest that theta ever lay from a set's centre, in radii
    exceeded: bool  # whether an exact gap was ever above its certificate

    @property
    def failed(self) -> bool:
        return self.distance > 1 or self.exceeded


def audit(game: Game, learner: OptimisticLearner, episodes: int) -> Audit:
    """Run `learner`, checking every plan, the set that it was made with, and the policy kept."""
    loop = SelfPlay(lmmg_envs.parallel_env(game, observation="index"), learner)
    gap_of = learner.engine.gap_function(game.model.unrolled, game.weight_blocks())
    farthest, exceeded, plan = 0.0, False, None
    for episode in range(1, episodes + 1):
        loop.play_until(episode)
        if learner.current is not plan:
            plan = learner.current
            for policy, certificate in (plan, (learner.policy, learner.certificate)):
                assert certificate is not None
                gap = gap_of(*policy.at_nodes(game.model))
                exceeded |= gap > certificate + _ROUNDING * learner.scaling.scale
            farthest = max(farthest, learner.confidence_set.region().distance(game.weight_blocks()))
    return Audit(farthest, exceeded)
