"""Bounds on Q from a confidence set."""

from dataclasses import dataclass

import numpy as np

from learners.confidence.region import Region
from learners.support.scaling import RewardScaling, largest_return
from lmmg_envs.support.arrays import Floats
from lmmg_envs.unrolled import Layer


@dataclass
class OptimisticBackup:
    """Upper and lower Q = r + <θ, phi_V> ± β·‖phi_V‖_{Σ⁻¹}, clipped to ±H, in scaled rewards."""

    scaling: RewardScaling
    region: Region

    def __call__(self, step: int, layer: Layer, next_values: Floats) -> Floats:
        unrolled = self.scaling.unrolled
        future = self.region.next_values(unrolled, step, layer, next_values, self.scaling.outcomes)
        q = self.scaling.at(step, layer) + unrolled.spread(layer, future)
        largest = largest_return(unrolled)
        return np.minimum(np.maximum(q, -largest), largest)


class EstimatedBackup:
    """One Q, under the mean of the two sides' centres.

    A centre need not give distributions, so P V is centred and clipped as the bounds are.
    """

    def __init__(self, scaling: RewardScaling, region: Region) -> None:
        self._both = OptimisticBackup(scaling, region.best_guess())

    def __call__(self, step: int, layer: Layer, next_values: Floats) -> Floats:
        return self._both(step, layer, next_values[[0, 0]]).mean(axis=0, keepdims=True)
