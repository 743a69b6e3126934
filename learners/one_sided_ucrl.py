"""Optimism on one side: Nash-UCRL's sets, with a matrix game in place of the CCE.

at each plan, for h = H, …, 1:
    upper and lower Q_h from the confidence set, as in self-play
    solve each as a matrix game; upper and lower V_h are their values
the max side plays its maximin of the upper Q, and returns that of the lower Q, which is safe
the min side does the same with the two exchanged

docs/training.md says what this proves.
"""

from math import inf

from learners.base import Plan
from learners.nash_ucrl import NashUCRL
from learners.one_sided import OneSidedLearner
from learners.planning.minimax import MinimaxPlan, floor_of, minimax_plan, own_returns
from learners.planning.optimistic import OptimisticBackup
from learners.support import stored_keys
from lmmg_envs.dynamic.drivers import Backup
from lmmg_envs.model import Model
from lmmg_envs.policy import Policy


class OneSidedNashUCRL(OneSidedLearner, NashUCRL):
    """Nash-UCRL on one side. It plays the maximin of its optimistic Q, and returns the safe one.

    Args:
        model, confidence, backend, seed, bonus_scale, replan, delta: as for `NashUCRL`.
        side: "max" or "min".
    """

    saved = stored_keys.ONE_SIDED_UCRL
    _joint_plan: MinimaxPlan

    def __init__(
        self,
        model: Model,
        *,
        side: str,
        confidence: str = "scaled",
        backend: str = "cvxpy",
        seed: int = 0,
        bonus_scale: float | None = None,
        replan: str | None = None,
        delta: float = 0.05,
    ) -> None:
        super().__init__(
            model, side=side, confidence=confidence, backend=backend, seed=seed,
            bonus_scale=bonus_scale, replan=replan, delta=delta,
        )  # fmt: skip
        self._joint_plan = MinimaxPlan.first(model)
        self._floor = -inf  # of the policy that is kept
        self._best_case = inf  # at least the game's value to this side

    @property
    def proven_floor(self) -> float | None:
        return self._floor if self.guaranteed and self._floor > -inf else None

    def _replan(self, episode: int) -> Plan:
        q_bounds = OptimisticBackup(self.scaling, self.confidence_set.region())
        self._keep_safer(*self._solve(q_bounds, episode))
        return self._optimistic_play(q_bounds)

    def _optimistic_plan(self, episode: int, q_bounds: Backup | None = None) -> MinimaxPlan:
        q_bounds = q_bounds or OptimisticBackup(self.scaling, self.confidence_set.region())
        return minimax_plan(q_bounds, self._joint_plan, self._epsilon(episode), self.engine)

    def _solve(self, q_bounds: Backup, episode: int) -> tuple[Policy, float]:
        """Plan, and return the strategy with the highest floor, and that floor."""
        self._joint_plan = found = self._optimistic_plan(episode, q_bounds)
        best_case, floor = own_returns(self.scaling, self.player, found.by_node())
        # Bounds from different plans hold together only under a guarantee.
        self._best_case = min(best_case, self._best_case if self._claims_guarantee else inf)
        return self.alone(found.safe_rows(self.player)), floor

    def _optimistic_play(self, q_bounds: Backup) -> Plan:
        policy = self.alone(self._joint_plan.optimistic_rows(self.player))
        return self._certified(policy, floor_of(self.scaling, self.player, policy, q_bounds))

    def _certified(self, policy: Policy, floor: float) -> Plan:
        return Plan(policy, max(self._best_case - floor, 0.0))

    def _keep_safer(self, policy: Policy, floor: float) -> None:
        """Return `policy` from now on, unless an earlier one has a higher proven floor."""
        if self._claims_guarantee and floor < self._floor:
            policy, floor = self._best.policy, self._floor
        self._best, self._floor = self._certified(policy, floor), floor

    def _keep_if_best(self, plan: Plan) -> None:
        """What is returned is chosen by its floor."""
