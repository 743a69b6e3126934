"""Posterior sampling, built from the public kit alone."""

from learners.toolkit import Estimate, Learner, Plan, backward, maximin, weighted_backup
from lmmg_envs.model import Model

_GROWTH = 0.04  # of the episodes between draws


class PosteriorSampling(Learner):
    """Draws weights from their posterior, and plays a Nash equilibrium of the game that they give.

    It draws in each of the first 50 episodes, and then whenever the episodes have grown by 4%.
    `Estimate.sample` has the prior of each feature family. It has nothing to tune and no
    certificate, and returns its latest policy.

    Args:
        model, seed: as for `Learner`.
        backend: serves scoring alone.
    """

    saved = ("estimate", "next_draw")

    def __init__(self, model: Model, *, backend: str = "cvxpy", seed: int = 0) -> None:
        super().__init__(model, seed=seed)
        self.backend = backend
        self.estimate = Estimate(model)
        self.next_draw = 1

    def plan(self) -> Plan:
        if self.episodes < self.next_draw:
            return self.current
        self.next_draw = self.episodes + int(self.episodes * _GROWTH)
        backup = weighted_backup(self.model, self.estimate.sample(self.random))
        return Plan(backward(self.model, backup, maximin).policy)

    def learn(
        self, step: int, state: int, max_action: int, min_action: int, reward: float, after: int
    ) -> None:
        self.estimate.record(step, state, max_action, min_action, reward, after)
