"""Value iteration with upper and lower confidence bounds."""

import numpy as np

from learners.baselines.tabular import CountingLearner, plus_and_minus, tabular_log
from lmmg_envs.model import Model
from lmmg_envs.support.arrays import Floats


class VIULCB(CountingLearner):
    """VI-ULCB: Bai and Jin, "Provable Self-Play Algorithms for Competitive Reinforcement
    Learning", ICML 2020. With the empirical model P̂ of a cell seen t times, and c = `bonus_scale`:

        Q = r + P̂V ± c·√(H²·S·ι/t),     trivial while t = 0,     ι = log(SABT/δ)

    Departures: those of `CountingLearner`, and a CCE of (Q_upper, Q_lower), played jointly, in
    place of their general-sum Nash equilibrium, for which no efficient method is known.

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
        bonus_scale: float = 0.01,
        replan: str = "every",
        delta: float = 0.05,
    ) -> None:
        super().__init__(model, backend, seed, bonus_scale, replan, delta)

    def next_value_bounds(self, step: int, visits: Floats, values: Floats) -> Floats:
        seen = np.maximum(visits, 1.0)
        spread = values.shape[1] * tabular_log(self.model, self.episodes, self.delta)
        bonus = self.bonus_scale * self.model.horizon * np.sqrt(spread / seen)
        bonus[visits == 0] = np.inf
        return plus_and_minus(self.counts.totals(step, values) / seen, bonus)
