"""Bounds on what each deviation from a fixed policy is worth; see docs/guarantees.md.

At a state the *deviations* are the max player's A actions against ν, the min player's B actions
against π, and last none at all: the pair's own play. So Q is (k, n, A + B + 1) here. Its first six
functions are three pairs, each an upper and a lower bound.
"""

from abc import ABC, abstractmethod

import numpy as np

from learners.confidence.regions import Region
from learners.support.scaling import RewardScaling, largest_return
from lmmg_envs.support.arrays import Floats
from lmmg_envs.unrolled import Layer, Unrolled

REPLY = slice(0, 2)  # V^{*,ν} from above, and V^{π,*} from below
RETURN = slice(2, 4)  # W = V^{π,ν}, from above and from below
GAIN = slice(4, 6)  # V^{*,ν} − W from above, and V^{π,*} − W from below
BOUNDS = 6


class Deviations:
    """A policy by node, (N, A) and (N, B), and the averages that it takes."""

    def __init__(
        self, unrolled: Unrolled, max_rows: Floats, min_rows: Floats, *, states: slice = slice(None)
    ) -> None:
        self.unrolled, self.max_rows, self.min_rows = unrolled, max_rows, min_rows
        self._states = states
        self.of_max, self.of_min = slice(0, unrolled.actions[0]), slice(unrolled.actions[0], -1)

    def mixes(self, step: int) -> tuple[Floats, Floats]:
        nodes = self.unrolled.nodes(step)
        return self.max_rows[nodes][self._states], self.min_rows[nodes][self._states]

    def part(self, start: int, stop: int) -> "Deviations":
        """For `Layer.part`."""
        return Deviations(self.unrolled, self.max_rows, self.min_rows, states=slice(start, stop))

    def averaged(self, step: int, by_cell: Floats) -> Floats:
        """Numbers (n, A, B, m) as (n, deviations, m)."""
        x, y = self.mixes(step)
        count, rows, columns, size = by_cell.shape
        result = np.empty((count, rows + columns + 1, size))
        # Each product is written in its place, as copying it would cost as much again.
        by_row = result[:, self.of_max]
        by_column = result[:, self.of_min].reshape(count, 1, columns * size)  # a view
        np.matmul(y[:, None, None], by_cell, out=by_row[:, :, None])
        np.matmul(x[:, None], by_cell.reshape(count, rows, columns * size), out=by_column)
        np.matmul(x[:, None], by_row, out=result[:, -1:])
        return result

    def best(self, layer: Layer, pair: Floats) -> tuple[Floats, Floats]:
        """The greatest of pair[0] over the max player's actions, and the least of pair[1] over the
        min player's."""
        return (
            pair[0, :, self.of_max].max(axis=1, where=layer.legal_max, initial=-np.inf),
            pair[1, :, self.of_min].min(axis=1, where=layer.legal_min, initial=np.inf),
        )

    def advantages(self, step: int, upper: Floats, lower: Floats) -> Floats:
        """Bounds (2, n, deviations) on each one's worth less the own play's, from those on Q.

        Q(a) − Σ π(a')Q(a') has no term in Q(a) twice, so an action that is always played gets 0.
        """
        bounds = np.zeros((2, *upper.shape))
        for mix, own in zip(self.mixes(step), (self.of_max, self.of_min), strict=True):
            ends = np.array([upper[:, own], lower[:, own]])
            others = mix * ends[::-1]
            bounds[:, :, own] = (1 - mix) * ends - (others.sum(axis=2, keepdims=True) - others)
        return bounds


class DeviationBackup(ABC):
    """A backup whose Q is by deviation. It carries `functions` in all, the six bounds first."""

    functions: int

    @abstractmethod
    def __call__(self, step: int, layer: Layer, next_values: Floats) -> Floats: ...

    def unreconciled(self, step: int, layer: Layer, next_values: Floats) -> Floats:
        """The same before one bound improves another, which presumes that both are valid."""
        return self(step, layer, next_values)


class IntervalBackup(DeviationBackup):
    """Each cell's bounds, averaged. It suits any set, and needs no more memory than a plan does."""

    functions = BOUNDS

    def __init__(self, scaling: RewardScaling, region: Region, deviations: Deviations) -> None:
        self.scaling, self.region, self.deviations = scaling, region, deviations

    def __call__(self, step: int, layer: Layer, next_values: Floats) -> Floats:
        unrolled, outcomes = self.scaling.unrolled, self.scaling.outcomes
        future = [
            self.region.next_values(unrolled, step, layer, next_values[pair], paid)
            for pair, paid in ((REPLY, outcomes), (RETURN, outcomes), (GAIN, None))
        ]
        q = unrolled.spread(layer, np.concatenate(future))
        q[: GAIN.start] += self.scaling.at(step, layer)
        q = self.deviations.averaged(step, q.transpose(1, 2, 3, 0)).transpose(2, 0, 1)
        q[GAIN] += self.deviations.advantages(step, *q[RETURN])
        largest_gain = 2 * largest_return(unrolled)
        return q.clip(-largest_gain, largest_gain)


class BestDeviations:
    """The stage rule: a reply or a gain takes the best deviation, and the rest own play."""

    def __init__(self, deviations: Deviations, functions: int) -> None:
        self.deviations, self.functions = deviations, functions

    def unreconciled(self, step: int, layer: Layer, q: Floats) -> Floats:
        values = np.zeros((self.functions, len(layer.places)))
        values[: len(q)] = q[:, :, -1]  # a backup may leave out functions that are still zero
        for pair in (REPLY, GAIN):
            values[pair] = self.deviations.best(layer, q[pair])
        return values

    def __call__(self, step: int, layer: Layer, q: Floats) -> Floats:
        values = self.unreconciled(step, layer, q)
        # Reply = return + gain, so each of the two bounds can improve on the other.
        reply, own, gain = values[REPLY], values[RETURN], values[GAIN]
        for side, tighter in enumerate((np.minimum, np.maximum)):
            reply[side] = tighter(reply[side], own[side] + gain[side])
            gain[side] = tighter(gain[side], reply[side] - own[1 - side])
        return values
