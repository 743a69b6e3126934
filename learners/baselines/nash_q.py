"""Optimistic Nash Q-learning."""

from math import sqrt

import numpy as np

from learners.base import Plan
from learners.baselines.tabular import TabularLearner, plus_and_minus, tabular_log
from learners.planning.schedule import cce_epsilon
from learners.support import stored_keys
from learners.support.settings import checked_delta, checked_scale
from lmmg_envs.model import Model


class NashQ(TabularLearner):
    """Optimistic Nash Q-learning: Bai, Jin and Yu, "Near-Optimal Reinforcement Learning with
    Self-Play", NeurIPS 2020. At a cell's t-th visit, with α = (H + 1)/(H + t), c = `bonus_scale`:

        Q ← (1 − α)·Q + α·(r + V(s') ± c·√(H³·ι/t)),     μ = CCE(Q_upper, Q_lower),     V = E_μ Q
        ι = log(SABT/δ)

    The paper's guarantee is for a mixture of past policies that is not Markov. Here the marginals
    of the present μ are scored and returned. V_upper − V_lower does not bound their gap, so there
    is no certificate.

    Departures: rewards are known and lie in [-1, 1], so Q starts at r ± the steps that are left,
    and is clipped to that; T in ι is the steps so far; a state keeps μ while it is an ε-CCE.
    Solving the stage games between episodes changes nothing, as nothing reads μ or V sooner.

    Args:
        model, backend, seed, delta: as for `NashVTR`.
        bonus_scale: the constant c above.
    """

    saved = stored_keys.Q_LEARNER

    def __init__(
        self,
        model: Model,
        *,
        backend: str = "cvxpy",
        seed: int = 0,
        bonus_scale: float = 0.01,
        delta: float = 0.05,
    ) -> None:
        self.bonus_scale = checked_scale("bonus_scale", bonus_scale)
        self.delta = checked_delta(delta)
        super().__init__(model, backend=backend, seed=seed)
        left = (model.horizon - 1 - model.unrolled.steps[:, None, None]).astype(float)
        self.q = plus_and_minus(np.array([self.scaling.by_node] * 2), left)  # (2, N, A, B)
        self.visits = np.zeros(self.scaling.by_node.shape)

    def plan(self) -> Plan:
        nodes = self.model.unrolled.nodes
        epsilon = cce_epsilon(self.episodes, self.model.horizon, self._joint_plan.width)
        plan = self.plan_on(lambda step, *_: self.q[:, nodes(step)], epsilon)
        return Plan(plan.policy)

    def learn(
        self, step: int, state: int, max_action: int, min_action: int, reward: float, after: int
    ) -> None:
        horizon, cell = self.model.horizon, (self.node(step, state), max_action, min_action)
        self.visits[cell] = visits = self.visits.item(cell) + 1
        rate = (horizon + 1) / (horizon + visits)
        confidence = tabular_log(self.model, self.episodes, self.delta)
        bonus = self.bonus_scale * sqrt(horizon**3 * confidence / visits)
        paid, left = self.scaling.by_node.item(cell), horizon - step - 1
        place = self.model.unrolled.place_of.item(after)
        for side, sign in enumerate((1, -1)):
            target = paid + self._joint_plan.values.item(side, step + 1, place) + sign * bonus
            updated = (1 - rate) * self.q.item(side, *cell) + rate * target
            self.q[side, *cell] = min(max(updated, paid - left), paid + left)
