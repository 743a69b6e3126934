"""Optimism on one side: Nash-UCRL's sets, with a matrix game in place of the CCE.

at each plan, for h = H, …, 1:
    upper and lower Q_h from the confidence set, as in self-play
    solve each as a matrix game; upper and lower V_h are their values
the max side plays its maximin of the upper Q, and returns that of the lower Q, which is safe
the min side does the same with the two exchanged

docs/opponents.md says what this proves.
"""

from math import inf
from typing import Any

import numpy as np

from learners.base import Plan
from learners.nash_ucrl import NashUCRL
from learners.one_sided import OneSidedLearner
from learners.planning.backups import OptimisticBackup
from learners.planning.cce_rule import Reading
from learners.planning.certificate import ValueBounds
from learners.planning.joint_policy import JointPolicy
from learners.planning.planner import PlanningLearner
from learners.support import stored_keys
from lmmg_envs.dynamic.drivers import Backup, at_start, backward
from lmmg_envs.dynamic.stage_rules import BestResponses
from lmmg_envs.model import Model
from lmmg_envs.policy import Policy
from lmmg_envs.support.arrays import Floats
from lmmg_envs.unrolled import Layer


class OneSidedPlanner(OneSidedLearner, PlanningLearner):
    """Plans one side on any upper and lower Q. `play` solves the upper, `lower_play` the lower."""

    def __init__(self, model: Model, *, side: str, **settings: Any) -> None:
        super().__init__(model, side=side, **settings)
        self.lower_play = JointPolicy(model)
        self._rules = [
            self.engine.cce_rule(play, ValueBounds(model.unrolled), Reading.DEVIATION)
            for play in (self.play, self.lower_play)
        ]
        self._floor = -inf  # of the policy that is kept
        self._best_case = inf  # at least the game's value to this side

    def solve_both(self, q_bounds: Backup, epsilon: float) -> None:
        for rule in self._rules:
            rule.epsilon = epsilon
        self._q_bounds = q_bounds
        self._solved = backward(self.model.unrolled, q_bounds, self._each_end, 2)

    def _each_end(self, step: int, layer: Layer, q: Floats) -> Floats:
        # The marginals of a CCE of (Q, Q) are minimax strategies. V is the best reply's value, so
        # it is a bound however roughly they were found.
        ends = enumerate(self._rules)
        values = np.array([rule(step, layer, q[[end, end]])[end] for end, rule in ends])
        self.bounds.record(step, layer, values, values)
        return values

    def planned(self) -> Plan:
        """After `solve_both`: keep the safe strategy, and offer the optimistic one."""
        self.keep(*self.safest())
        return self.optimistic()

    def safest(self) -> tuple[Policy, float]:
        """The strategy with the highest floor, and that floor."""
        self.bounds.certify()
        best_case, floor = self.own_bounds(self._solved)
        # Bounds from different plans hold together only under a guarantee.
        self._best_case = min(best_case, self._best_case) if self._proven else best_case
        return self._strategy(1 - self.player), floor

    def optimistic(self) -> Plan:
        policy, unrolled = self._strategy(self.player), self.model.unrolled
        replies = BestResponses(unrolled, *policy.at_nodes(self.model))
        _, floor = self.own_bounds(backward(unrolled, self._q_bounds, replies, 2))
        return self.with_floor(policy, floor)

    def own_bounds(self, by_node: Floats) -> tuple[float, float]:
        """Upper and lower V at the start, as the more and the less hopeful of its own returns."""
        scaling = self.scaling
        ends = [scaling.scale * v + scaling.offset for v in at_start(scaling.unrolled, by_node)]
        return self.sign * ends[self.player], self.sign * ends[1 - self.player]

    def with_floor(self, policy: Policy, floor: float) -> Plan:
        return Plan(policy, max(self._best_case - floor, 0.0))

    def keep(self, policy: Policy, floor: float, *, anyway: bool = False) -> None:
        """Return `policy` from now on, unless an earlier one has a higher proven floor."""
        if self._proven and floor < self._floor and not anyway:
            policy, floor = self._best.policy, self._floor
        self._best, self._floor = self.with_floor(policy, floor), floor

    @property
    def proven_floor(self) -> float | None:
        return self._floor if self.guaranteed and self._floor > -inf else None

    def _strategy(self, end: int) -> Policy:
        play = (self.play, self.lower_play)[end]
        return self.alone((play.max_rows, play.min_rows)[self.player].copy())

    def _keep_if_best(self, plan: Plan) -> None:
        """`keep` chooses by the floor."""

    def _recover(self) -> bool:
        self.lower_play.renew_marginals(slice(None))
        return super()._recover()


class OneSidedNashUCRL(OneSidedPlanner, NashUCRL):
    """Nash-UCRL on `side`, "max" or "min", with any `confidence` and the other settings."""

    saved = stored_keys.ONE_SIDED_OPTIMIST

    def _backward(self) -> Floats:
        self.solve_both(OptimisticBackup(self.scaling, self.region()), self.epsilon())
        return self.bounds.values
