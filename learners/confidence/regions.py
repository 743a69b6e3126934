"""A confidence set as planners and proofs see it, and the ellipsoids that most sets give."""

from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from learners.confidence.centring import Uncentred
from learners.support.scaling import OutcomeRewards
from lmmg_envs.features import WeightSpace
from lmmg_envs.model import Model
from lmmg_envs.support.arrays import Floats
from lmmg_envs.unrolled import Layer, Unrolled

if TYPE_CHECKING:
    from learners.confidence.unknowns.box import BoxForm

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


class UnknownEstimate(NamedTuple):
    """A named unknown, and an interval that holds it whenever the confidence set does."""

    estimate: float
    low: float
    high: float


class AffineForm(NamedTuple):
    """The weights of step h are center[h] + factor[h]ᵀz_h, for some ‖z_h‖ ≤ 1."""

    center: Floats  # (1 or H, d)
    factor: Floats  # (1 or H, d, d)
    simplex: bool  # whether they are known to be a distribution over kernels


class Region(Protocol):
    """A confidence set as it stands. It says which bounds it can give; nobody asks its class."""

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

    def affine_forms(self) -> list[AffineForm]:
        """Forms that each hold the region, if any, for the certificate to first order."""

    def box_form(self) -> "BoxForm | None":
        """The same in named unknowns."""

    def bonus_form(self) -> "Ellipsoids | None":
        """`next_values` as an estimate ± a norm, if it is one, for the compiled backward pass."""

    def best_guess(self) -> "Region":
        """The region of no width at the estimate."""

    def intervals(self, model: Model) -> WeightEstimate:
        """Each weight's estimate, and bounds on it over the region."""

    def unknowns(self) -> dict[str, UnknownEstimate]:
        """The same by name, if the region is one of named unknowns."""

    def distance(self, weights: Floats) -> float:
        """Of weights (1 or H, blocks, width) from the centre, in radii: above 1 is outside."""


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

    def affine_forms(self) -> list[AffineForm]:
        """One for each distinct side, if theta is one block."""
        if self.center.shape[2] > 1:
            return []
        center, factor = (array[:, :, 0] for array in self.on_weights())
        shared = all(np.array_equal(*by_side) for by_side in self[:3])
        return [
            AffineForm(
                center[side], factor[side] * self.radius[side, :, :, None], self.centring.simplex
            )
            for side in range(1 if shared else 2)
        ]

    def box_form(self) -> None:
        return None

    def unknowns(self) -> dict[str, UnknownEstimate]:
        return {}

    def bonus_form(self) -> "Ellipsoids":
        return self

    def on_weights(self) -> tuple[Floats, Floats]:
        """(c, F), such that the set's weights are c + Fᵀz for ‖z‖ ≤ radius."""
        return self.centring.on_weights(self.center, self.factor)

    def best_guess(self) -> "Ellipsoids":
        return self._replace(radius=0 * self.radius)

    def intervals(self, model: Model) -> WeightEstimate:
        """Each coordinate's extent over the two sides' ellipsoids."""
        mixture = model.features.weight_space is WeightSpace.SIMPLEX
        center, factor = self.on_weights()
        reach = self.radius[..., None] * np.linalg.norm(factor, axis=-2)
        # Sorted, because two sets that carry no guarantee may not meet.
        ends = np.sort([(center - reach).max(axis=0), (center + reach).min(axis=0)], axis=0)
        low, high = np.clip(ends, 0, 1) if mixture else ends
        estimate = center.mean(axis=0)
        if mixture:  # a ridge regression shrinks towards zero, where no mixture lies
            estimate += (1 - estimate.sum(axis=-1, keepdims=True)) / estimate.shape[-1]
        return WeightEstimate(np.clip(estimate, low, high), low, high).by_step(model.layers)

    def distance(self, weights: Floats) -> float:
        center, factor = self.on_weights()
        # The claim holds exactly when weights − center = factorᵀ z for some ‖z‖ ≤ radius.
        z = (weights - center)[..., None, :] @ np.linalg.pinv(factor, rcond=1e-12)
        return float((np.linalg.norm(z, axis=(-2, -1)) / self.radius).max())
