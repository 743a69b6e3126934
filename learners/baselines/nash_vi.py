"""Optimistic Nash value iteration."""

import numpy as np

from learners.baselines.tabular import CountingLearner, plus_and_minus, tabular_log
from lmmg_envs.model import Model
from lmmg_envs.support.arrays import Floats


class NashVI(CountingLearner):
    """Nash-VI: Liu, Yu, Bai and Jin, "A Sharp Analysis of Model-based Reinforcement Learning with
    Self-Play", ICML 2021. With the empirical model P̂ of a cell seen t times, and c = `bonus_scale`:

        Q = r + P̂V ± (β + γ),     trivial while t = 0
        β = c·(√(σ̂²·ι/t) + H²·S·ι/t),     σ̂² the variance under P̂ of (V_upper + V_lower)/2
        γ = (c/H)·P̂(V_upper − V_lower),     ι = log(SABT/δ)

    Departures: those of `CountingLearner`, and one c for both bonuses. So the small default, which
    is tuned for β, also all but turns off γ, the bonus that is Nash-VI's own.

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
        bonus_scale: float = 0.0001,
        replan: str = "every",
        delta: float = 0.05,
    ) -> None:
        super().__init__(model, backend, seed, bonus_scale, replan, delta)

    def next_value_bounds(self, step: int, visits: Floats, values: Floats) -> Floats:
        horizon, states = self.model.horizon, values.shape[1]
        seen = np.maximum(visits, 1.0)
        middle = (values[0] + values[1]) / 2
        means = self.counts.totals(step, np.array([*values, middle * middle])) / seen
        upper, lower, square = means
        variance = np.maximum(square - ((upper + lower) / 2) ** 2, 0.0)
        rate = tabular_log(self.model, self.episodes, self.delta) / seen
        bernstein = np.sqrt(variance * rate) + horizon**2 * states * rate
        bonus = self.bonus_scale * (bernstein + (upper - lower) / horizon)
        bonus[visits == 0] = np.inf
        return plus_and_minus(means[:2], bonus)
