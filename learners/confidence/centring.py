"""What V is centred on before an ellipsoid is applied to phi_V.

Probabilities sum to 1, so a constant passes through P unchanged, and need pay no bonus. Here
P V stands for the mean of γV(s'), plus that of the outcome's reward if `paid` is given.
"""

from typing import NamedTuple

import numpy as np

from learners.support.scaling import OutcomeRewards
from lmmg_envs.support.arrays import Floats
from lmmg_envs.unrolled import Layer, Unrolled

_SHORT_AXIS = 8  # NumPy reduces a shorter axis slowly, unless it is the first in memory


class Centred(NamedTuple):
    """P V = middle + <weights, x> lies in [low, high]. Those three broadcast to (2, cells)."""

    x: Floats  # (2, cells, width)
    low: Floats | float
    middle: Floats | float
    high: Floats | float


class Uncentred:
    """phi_V as it is, as in the paper."""

    simplex = False  # whether the weights are known to be a distribution over kernels

    @staticmethod
    def features(
        unrolled: Unrolled,
        step: int,
        layer: Layer,
        next_values: Floats,
        paid: OutcomeRewards | None,
    ) -> Centred:
        return Centred(scaled_phi(unrolled, layer, next_values, paid), -np.inf, 0.0, np.inf)

    @staticmethod
    def on_weights(center: Floats, factor: Floats) -> tuple[Floats, Floats]:
        """The ellipsoid as center + factorᵀz, a set of the weights themselves."""
        return center, factor


class OnKernels(Uncentred):
    """For a mixture: on the mean over the kernels of P_i V, between the least and the greatest."""

    simplex = True

    @staticmethod
    def features(
        unrolled: Unrolled,
        step: int,
        layer: Layer,
        next_values: Floats,
        paid: OutcomeRewards | None,
    ) -> Centred:
        x = scaled_phi(unrolled, layer, next_values, paid)
        by_kernel = x.transpose(2, 0, 1)
        if len(by_kernel) < _SHORT_AXIS:
            by_kernel = by_kernel.copy()
        low, middle, high = by_kernel.min(axis=0), by_kernel.mean(axis=0), by_kernel.max(axis=0)
        x -= middle[:, :, None]
        return Centred(x, low, middle, high)

    @staticmethod
    def on_weights(center: Floats, factor: Floats) -> tuple[Floats, Floats]:
        """Such an ellipsoid speaks only of directions that sum to zero."""
        return (
            center - center.mean(axis=-1, keepdims=True) + 1 / center.shape[-1],
            factor - factor.mean(axis=-1, keepdims=True),
        )


class OnRange(Uncentred):
    """On the middle of V's range over the states that the step can lead to."""

    @staticmethod
    def features(
        unrolled: Unrolled,
        step: int,
        layer: Layer,
        next_values: Floats,
        paid: OutcomeRewards | None,
    ) -> Centred:
        discount = unrolled.discount
        if paid:  # a large reward often ends the episode, so its range and V's do not add up
            low, high = paid.extremes(layer.rows, discount * next_values)
            middle = (low + high) / 2
            constant = middle[:, :, None] * paid.totals[layer.rows]
            return Centred(
                scaled_phi(unrolled, layer, next_values, paid) - constant, low, middle, high
            )
        low, high = next_range(unrolled, step, next_values)[:, :, None]
        middle = (low + high) / 2
        x = scaled_phi(unrolled, layer, next_values - middle, None)
        return Centred(x, discount * low, discount * middle, discount * high)


def scaled_phi(
    unrolled: Unrolled, layer: Layer, values: Floats, paid: OutcomeRewards | None
) -> Floats:
    """`Unrolled.target_phi`, with the outcomes' rewards as a learner scales them."""
    phi = unrolled.phi(layer, values)
    if unrolled.discount < 1:
        phi *= unrolled.discount
    if paid:
        phi += paid.phi[layer.rows]
    return phi


def next_range(unrolled: Unrolled, step: int, next_values: Floats) -> Floats:
    """The least and the greatest of k functions (k, U) over what can follow `step`: (2, k)."""
    following = step if unrolled.infinite_horizon else step + 1
    if following == unrolled.horizon:
        return np.zeros((2, len(next_values)))
    values = next_values[:, unrolled.places[unrolled.nodes(following)]]
    limit = 0.0 if unrolled.may_end[step] else np.inf
    return np.array([values.min(axis=1, initial=limit), values.max(axis=1, initial=0.0 - limit)])
