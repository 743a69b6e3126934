"""The form in which every confidence set is handed to planners and proofs."""

from typing import NamedTuple, Protocol

import numpy as np

from learners.support.outcome_rewards import OutcomeRewards
from lmmg_envs.support.arrays import Floats
from lmmg_envs.unrolled import Layer, Unrolled

SIGNS = np.array([[1.0], [-1.0]])  # the upper side adds its bonus, the lower side subtracts it


class WeightEstimate(NamedTuple):
    """The hidden weights, as (H, d) arrays in the units of `Game.weights`."""

    estimate: Floats
    low: Floats
    high: Floats

    def by_step(self, horizon: int) -> "WeightEstimate":
        """From arrays (1 or H, blocks, width)."""
        shape = (horizon, self.estimate[0].size)
        tables = (np.broadcast_to(table.reshape(len(table), -1), shape) for table in self)
        return WeightEstimate(*(table.copy() for table in tables))


class Region(Protocol):
    """A confidence set as it stands: `Ellipsoids`, or for counts `DivergenceBalls`."""

    def next_values(
        self,
        unrolled: Unrolled,
        step: int,
        layer: Layer,
        values: Floats,
        paid: OutcomeRewards | None = None,
    ) -> Floats:
        """The greatest γP values[0] and the least γP values[1], each with the mean of what is
        `paid`, at a layer's cells: (2, cells)."""

    def best_guess(self) -> "Region":
        """The region of no width at the estimate."""

    def intervals(self, horizon: int, mixture: bool) -> WeightEstimate:
        """Each weight's estimate, and bounds on it over the region."""

    def distance(self, weights: Floats) -> float:
        """Of weights (1 or H, blocks, width) from the centre, in radii: above 1 is outside."""
