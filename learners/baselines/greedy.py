"""The control without optimism."""

from learners.base import Plan
from learners.confidence.region import Region
from learners.confidence.tight import TightConfidence
from learners.nash_ucrl import OptimisticLearner
from learners.planning.tolerance import nash_epsilon
from lmmg_envs.model import Model


class Greedy(OptimisticLearner):
    """Plays a Nash equilibrium of the estimated model: confidence "tight" with a radius of zero.

    Its upper and lower Q are equal, so the marginals of their CCE are a Nash equilibrium. Without
    data it assumes equal weights for a mixture of kernels, and else the middle of V's range. It has
    nothing to tune and no certificate, and returns its latest policy.
    """

    def __init__(
        self, model: Model, *, backend: str = "cvxpy", seed: int = 0, replan: str = "every"
    ) -> None:
        super().__init__(model, backend=backend, replan=replan, seed=seed)
        self.confidence_set = TightConfidence(model, 0.05, self.engine)  # δ sets only the intervals

    def plan(self) -> Plan:
        return Plan(super().plan().policy)

    def region(self) -> Region:
        return super().region().best_guess()

    def epsilon(self) -> float:
        return nash_epsilon(self.episodes, self.schedule.lazy)
