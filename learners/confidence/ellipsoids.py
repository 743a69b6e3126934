"""Ellipsoids of weights, and the values that they allow."""

from typing import NamedTuple

import numpy as np

from learners.confidence.centring import Uncentred
from learners.confidence.region import SIGNS, WeightEstimate
from learners.support.outcome_rewards import OutcomeRewards
from lmmg_envs.support.arrays import Floats
from lmmg_envs.unrolled import Layer, Unrolled


class Ellipsoids(NamedTuple):
    """The claim |<weights − center, x>| ≤ radius · ‖factor x‖ for every centred, raw phi_V = x.

    The leading axes are the side (upper, lower), the step (of length 1 if steps are pooled) and
    the block of theta.
    """

    center: Floats  # (2, steps, blocks, width)
    factor: Floats  # (2, steps, blocks, width, width), lower triangular
    radius: Floats  # (2, steps, blocks)
    centring: type[Uncentred]

    def next_values(
        self,
        unrolled: Unrolled,
        step: int,
        layer: Layer,
        values: Floats,
        paid: OutcomeRewards | None = None,
    ) -> Floats:
        x, low, middle, high = self.centring.features(unrolled, step, layer, values, paid)
        future = middle + self.extreme_values(step, layer.blocks, x)
        return np.minimum(np.maximum(future, low), high)

    def extreme_values(self, step: int, blocks: np.ndarray, x: Floats) -> Floats:
        """The greatest <weights, x[0]> and the least <weights, x[1]>, for x (2, cells, width)."""
        group = step % self.center.shape[1]
        center, factor, radius = (array[:, group] for array in self[:3])
        if center.shape[1] == 1:
            estimate = (x @ center.transpose(0, 2, 1))[:, :, 0]
            whitened = x @ factor[:, 0].transpose(0, 2, 1)
        else:
            estimate = np.einsum("kcw,kcw->kc", x, center[:, blocks])
            whitened = (factor[:, blocks] @ x[..., None])[..., 0]
            radius = radius[:, blocks]
        return estimate + SIGNS * radius * np.sqrt(np.einsum("kcw,kcw->kc", whitened, whitened))

    def on_weights(self) -> tuple[Floats, Floats]:
        """(c, F), such that the set's weights are c + Fᵀz for ‖z‖ ≤ radius."""
        return self.centring.on_weights(self.center, self.factor)

    def best_guess(self) -> "Ellipsoids":
        return self._replace(radius=0 * self.radius)

    def intervals(self, horizon: int, mixture: bool) -> WeightEstimate:
        """Each coordinate's extent over the two sides' ellipsoids."""
        center, factor = self.on_weights()
        reach = self.radius[..., None] * np.linalg.norm(factor, axis=-2)
        # Sorted, because two sets that carry no guarantee may not meet.
        ends = np.sort([(center - reach).max(axis=0), (center + reach).min(axis=0)], axis=0)
        low, high = np.clip(ends, 0, 1) if mixture else ends
        estimate = center.mean(axis=0)
        if mixture:  # a ridge regression shrinks towards zero, where no mixture lies
            estimate += (1 - estimate.sum(axis=-1, keepdims=True)) / estimate.shape[-1]
        return WeightEstimate(np.clip(estimate, low, high), low, high).by_step(horizon)

    def distance(self, weights: Floats) -> float:
        center, factor = self.on_weights()
        # The claim holds exactly when weights − center = factorᵀ z for some ‖z‖ ≤ radius.
        z = (weights - center)[..., None, :] @ np.linalg.pinv(factor, rcond=1e-12)
        return float((np.linalg.norm(z, axis=(-2, -1)) / self.radius).max())
