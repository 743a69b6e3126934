"""The control without optimism."""

from learners.base import Plan
from learners.confidence.tight import TightConfidence
from learners.confidence_learner import ConfidenceLearner
from learners.planning.optimistic import JointPlan, OptimisticBackup, ValueRule
from learners.planning.schedule import nash_epsilon
from lmmg_envs.model import Model


class Greedy(ConfidenceLearner):
    """Plays a Nash equilibrium of the estimated model: confidence "tight" with a radius of zero.

    Its upper and lower Q are equal, so the marginals of their CCE are a Nash equilibrium. Without
    data it assumes equal weights for a mixture of kernels, and else the middle of V's range. It has
    nothing to tune and no certificate, and returns its latest policy.

    Args:
        model, backend, seed: as for `NashUCRL`.
        replan: as for `NashVTR`.
    """

    def __init__(
        self, model: Model, *, backend: str = "cvxpy", seed: int = 0, replan: str = "every"
    ) -> None:
        super().__init__(model, backend=backend, replan=replan, seed=seed)
        self.confidence_set = TightConfidence(model, 0.05, self.engine)  # δ sets only the intervals

    def plan(self) -> Plan:
        if self._replan_is_due(self._joint_plan.values):
            return self._replan(self.episodes)
        return self.current

    def _replan(self, episode: int) -> Plan:
        return Plan(super()._replan(episode).policy)

    def _optimistic_plan(self, episode: int) -> JointPlan:
        q = OptimisticBackup(self.scaling, self.confidence_set.region().best_guess())
        epsilon = nash_epsilon(episode, self.schedule.lazy)
        return self.engine.plan(q, self._joint_plan, epsilon, ValueRule.EXPECTATION)

    def act(self, step: int, state: int) -> tuple[int, int]:
        return self._draw_jointly(step, state)

    def learn(
        self, step: int, state: int, max_action: int, min_action: int, reward: float, after: int
    ) -> None:
        self.confidence_set.waiting.add(step, state, max_action, min_action, reward, after)
