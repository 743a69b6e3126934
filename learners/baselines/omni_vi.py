"""Optimistic minimax value iteration, by least squares."""

from math import log, sqrt
from typing import Any

import numpy as np

from learners.base import Plan
from learners.baselines.tabular import CountingLearner, plus_and_minus
from learners.one_sided import OneSidedLearner
from learners.planning.minimax import MinimaxPlan, floor_of, minimax_plan, own_returns
from lmmg_envs.dynamic.drivers import Backup
from lmmg_envs.model import Model
from lmmg_envs.support import limits
from lmmg_envs.support.arrays import Floats


class OmniVI(CountingLearner):
    """OMNI-VI: Xie, Chen, Wang and Yang, "Learning Zero-Sum Simultaneous-Move Markov Games Using
    Function Approximation and Correlated Equilibrium", COLT 2020. Over a step's samples:

        Λ = I + Σ φφᵀ,     w = Λ⁻¹ Σ φ·V(s'),     with the V of the present plan
        Q = r + <w, φ> ± c·d·H·√log(2dT/δ)·‖φ‖_{Λ⁻¹},     c = `bonus_scale`

    φ is mu(s,a,b) in a factored game, scaled to norm at most 1. Elsewhere it is one-hot, and d is
    the number of cells (s, a, b) that can be played.

    Departures: those of `CountingLearner`; the reward is not regressed, since it need not be
    linear in mu; Q is not rounded to an ε-net before the CCE, which only the proof needs; and under
    one-hot features a cell never seen keeps trivial bounds whatever c is, as it does at c = 1.

    Args:
        model, backend, seed, replan, delta: as for `NashVTR`.
        bonus_scale: the constant c above.
    """

    def __init__(
        self,
        model: Model,
        *,
        backend: str = "cvxpy",
        seed: int = 0,
        bonus_scale: float = 0.001,
        replan: str = "every",
        delta: float = 0.05,
    ) -> None:
        super().__init__(model, backend, seed, bonus_scale, replan, delta)
        features, unrolled = model.features, model.unrolled
        self._dimension = len(unrolled.cells)
        self._features: Floats | None = None  # by place
        if features.mu is not None:
            self._dimension = features.dimension
            limits.check_entries("the learner's covariance", self._dimension, self._dimension)
            mu = features.mu[unrolled.states] * (unrolled.row_of >= 0)[..., None]
            self._features = mu / np.linalg.norm(mu, axis=-1).max()

    def next_value_bounds(self, step: int, visits: Floats, values: Floats) -> Floats:
        d, horizon, unrolled = self._dimension, self.model.horizon, self.model.unrolled
        confidence = log(2 * d * self.episodes * horizon / self.delta)
        beta = self.bonus_scale * d * horizon * sqrt(confidence)
        totals = self.counts.totals(step, values)
        if self._features is None:  # Λ is diagonal
            bonus = np.where(visits > 0, beta / np.sqrt(visits + 1), np.inf)
            return plus_and_minus(totals / (visits + 1), bonus)
        phi = self._features[unrolled.places[unrolled.nodes(step)]].reshape(-1, d)
        gram = np.eye(d) + phi.T @ (phi * visits.reshape(-1, 1))
        whitened = np.linalg.solve(np.linalg.cholesky(gram), phi.T)
        estimates = totals.reshape(2, -1) @ whitened.T @ whitened
        bonus = beta * np.linalg.norm(whitened, axis=0)
        return plus_and_minus(estimates, bonus).reshape(totals.shape)


class OneSidedOmniVI(OneSidedLearner, OmniVI):
    """OMNI-VI in its online setting, on one side.

    It plays the minimax strategy of its optimistic Q, and returns that of its pessimistic Q.

    Args:
        model, settings: as for `OmniVI`.
        side: "max" or "min".
    """

    _joint_plan: MinimaxPlan

    def __init__(self, model: Model, *, side: str, **settings: Any) -> None:
        super().__init__(model, side=side, **settings)
        self._joint_plan = MinimaxPlan.first(model)

    def plan_on(self, q_bounds: Backup, epsilon: float) -> Plan:
        self._joint_plan = found = minimax_plan(q_bounds, self._joint_plan, epsilon, self.engine)
        best_case, floor = own_returns(self.scaling, self.player, found.by_node())
        self._best = Plan(self.alone(found.safe_rows(self.player)), max(best_case - floor, 0.0))
        policy = self.alone(found.optimistic_rows(self.player))
        floor = floor_of(self.scaling, self.player, policy, q_bounds)
        return Plan(policy, max(best_case - floor, 0.0))

    def _keep_if_best(self, plan: Plan) -> None:
        """It returns the latest safe strategy, and never the one that it plays."""
