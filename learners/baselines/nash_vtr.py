"""Value-targeted regression without variance weights."""

from math import log

import numpy as np

from learners.backends import Backend
from learners.base import Plan
from learners.confidence.base import ConfidenceSet
from learners.confidence.centring import Uncentred
from learners.confidence.regions import Ellipsoids
from learners.confidence_learner import ConfidenceLearner
from learners.data import Transitions
from learners.planning.optimistic import JointPlan, OptimisticBackup, ValueRule
from learners.support import stored_keys
from learners.support.settings import checked_delta, checked_scale
from lmmg_envs.model import Model
from lmmg_envs.support.arrays import Floats


class HoeffdingConfidence(ConfidenceSet):
    """For each side and step, a ridge regression of V(s') on phi_V, with noise within ±H."""

    saved = stored_keys.REGRESSION_SET

    def __init__(self, model: Model, delta: float, engine: Backend, bonus_scale: float) -> None:
        super().__init__(model)
        self._engine = engine
        self._noise = bonus_scale * model.horizon
        self._confidence = 2 * log(2 * model.horizon / delta)
        features = model.features
        regulariser = (features.scale / model.bound) ** 2  # λ = 1/B², on the raw features
        shape = (2, model.horizon, features.blocks)
        self.ridges = engine.ridges(shape, features.width, regulariser)

    def update(self, batch: Transitions, targets: Floats) -> None:
        x, y, _ = self._engine.regression_data(self.unrolled, batch, targets)
        slots = self.ridges.slots(batch.steps, self.unrolled.blocks[batch.rows])
        self.ridges.add(slots, x, y, np.ones(y.shape))

    def region(self) -> Ellipsoids:
        ridges = self.ridges
        log_det = ridges.log_det.sum(axis=2, keepdims=True)  # Σ is block-diagonal
        beta = self._noise * np.sqrt(self._confidence + log_det) + 1  # √λ·B = 1
        radius = beta.repeat(ridges.log_det.shape[2], axis=2)
        return Ellipsoids(ridges.estimate, ridges.factor, radius, Uncentred)

    def information(self) -> Floats:
        return self.ridges.log_det


class NashVTR(ConfidenceLearner):
    """Nash-UCRL with every sample weighted alike, and so with the radius

        β = c·H·√(2·log(2H/δ) + log det(Σ/λ)) + √λ·B,     c = `bonus_scale`.

    With a dummy min player it is UCRL-VTR: Jia, Yang, Szepesvári and Wang (L4DC 2020), and Ayoub,
    Jia, Szepesvári, Wang and Yang (ICML 2020), "Model-Based Reinforcement Learning with
    Value-Targeted Regression".

    Departures: two players, through Nash-UCRL's planner; one regression for each step, not one
    for all; λ = 1/B²; noise within ±H at every step, not within the reward that is left; c.

    Args:
        model, backend, seed: as for `NashUCRL`.
        bonus_scale: the constant c above.
        replan: "every" episode; or "lazy", when a count or a determinant has doubled, or the
            episodes have grown by 4%.
        delta: the δ in the logarithm. Nothing is guaranteed.
    """

    def __init__(
        self,
        model: Model,
        *,
        backend: str = "cvxpy",
        seed: int = 0,
        bonus_scale: float = 0.003,
        replan: str = "every",
        delta: float = 0.05,
    ) -> None:
        self.bonus_scale = checked_scale("bonus_scale", bonus_scale)
        self.delta = checked_delta(delta)
        super().__init__(model, backend=backend, replan=replan, seed=seed)
        self.confidence_set = HoeffdingConfidence(model, self.delta, self.engine, self.bonus_scale)

    def plan(self) -> Plan:
        if self._replan_is_due(self._joint_plan.values):
            return self._replan(self.episodes)
        return self.current

    def _optimistic_plan(self, episode: int) -> JointPlan:
        q_bounds = OptimisticBackup(self.scaling, self.confidence_set.region())
        epsilon = self._epsilon(episode)
        return self.engine.plan(q_bounds, self._joint_plan, epsilon, ValueRule.EXPECTATION)

    def act(self, step: int, state: int) -> tuple[int, int]:
        return self._draw_jointly(step, state)

    def learn(
        self, step: int, state: int, max_action: int, min_action: int, reward: float, after: int
    ) -> None:
        self.confidence_set.waiting.add(step, state, max_action, min_action, reward, after)
