"""The distributions near each cell's frequencies, and the values that they allow."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import rel_entr

from learners.confidence.region import SIGNS, WeightEstimate
from learners.support.outcome_rewards import OutcomeRewards
from lmmg_envs.outcomes import row_entries
from lmmg_envs.support.arrays import Floats, Ints
from lmmg_envs.unrolled import Layer, Unrolled

_NEWTON_STEPS = 3
_LEAST_OFFSET = 1e-9  # of a cell's mean drop
_TINY = 1e-100


@dataclass(frozen=True)
class DivergenceBalls:
    """For one-hot features: the claim KL(p̂‖p) ≤ radius, for each cell's frequencies p̂.

    A *slot* is a row of `Unrolled` at one step, or at all if they are pooled. Only what was seen
    is listed: slot i has the entries starts[i]:starts[i+1]. One with none allows any p.
    """

    shape: tuple[int, int, int]  # of the weights: steps, blocks and width
    blocks: Ints  # by row
    states: Ints  # by place
    visits: Floats  # by slot
    radius: Floats  # by slot
    starts: Ints  # (slots + 1,)
    places: Ints  # by entry: the next place
    shares: Floats  # by entry: p̂
    is_point: bool = False  # whether to read it as the estimate alone

    def next_values(
        self,
        unrolled: Unrolled,
        step: int,
        layer: Layer,
        values: Floats,
        paid: OutcomeRewards | None = None,
    ) -> Floats:
        slots = step % self.shape[0] * len(self.blocks) + layer.rows
        (seen,) = self.visits[slots].nonzero()
        slots = slots[seen]
        entries, owners, firsts = row_entries(self.starts, slots)
        places, shares = self.places[entries], self.shares[entries]

        # The least of a target is minus the greatest of its negative.
        every = (SIGNS * unrolled.discount * values)[:, None, :]
        if paid:  # under one-hot features each row has one outcome for each place
            every = every + SIGNS[:, None] * paid.by_outcome.reshape(-1, every.shape[2])[layer.rows]
        result = np.empty((2, len(layer.rows)))
        result[:] = every.mean(axis=2) if self.is_point else every.max(axis=2)
        if len(seen):
            drops = result[:, seen[owners]] - every[:, seen[owners] if paid else 0, places]
            if self.is_point:  # with a prior of one visit, spread evenly
                weight = self.visits[slots] / (self.visits[slots] + 1)
                result[:, seen] -= weight * np.add.reduceat(shares * drops, firsts, 1)
            else:
                result[:, seen] -= least_mean(drops, shares, firsts, owners, self.radius[slots])
        return SIGNS * result

    def best_guess(self) -> Self:
        return replace(self, is_point=True)

    def intervals(self, horizon: int, mixture: bool) -> WeightEstimate:
        visits, radius = self._by_block(self.visits), self._by_block(self.radius)
        estimate = (visits * self._dense(self.shares) + 1 / self.shape[2]) / (visits + 1)
        # Merging all the other next states into one can only lower the divergence.
        pairs = np.column_stack([self.shares, 1 - self.shares]).ravel()
        owners, drops = np.arange(len(pairs)) // 2, np.tile(np.eye(2), len(self.shares))
        own, others = least_mean(
            drops, pairs, 2 * owners[::2], owners, np.repeat(self.radius, np.diff(self.starts))
        )
        low = self._dense(own)
        high = 1 - self._dense(others, unseen=np.where(visits > 0, np.exp(-radius), 0.0))
        return WeightEstimate(estimate.clip(low, high), low, high).by_step(horizon)

    def distance(self, weights: Floats) -> float:
        divergence = rel_entr(self._dense(self.shares), weights).sum(axis=2, keepdims=True)
        radius = np.maximum(self._by_block(self.radius), _TINY)
        return float(np.sqrt(max((divergence / radius).max(), 0.0)))

    def _dense(self, by_entry: Floats, unseen: Floats | float = 0.0) -> Floats:
        table = np.full(self.shape, unseen)
        slots = np.repeat(np.arange(len(self.visits)), np.diff(self.starts))
        steps, rows = np.divmod(slots, len(self.blocks))
        table[steps, self.blocks[rows], self.states[self.places]] = by_entry
        return table

    def _by_block(self, by_slot: Floats) -> Floats:
        table = np.zeros((*self.shape[:2], 1))
        table[:, self.blocks, 0] = by_slot.reshape(len(table), -1)
        return table


def least_mean(drops: Floats, shares: Floats, firsts: Ints, owners: Ints, radius: Floats) -> Floats:
    """A lower bound on the mean of D ≥ 0 over each ball, from `drops` (k, entries), D where seen.

    For any offset e > 0, Jensen's inequality gives  Σ p·D ≥ exp(Σ p̂·log(e + D) − radius) − e.
    So the search for the best e decides how sharp the bound is, and never whether it holds.
    """

    def mean(terms: Floats) -> Floats:
        return np.add.reduceat(shares * terms, firsts, axis=1)

    unit = mean(drops)  # rewards may be of any size
    drops = drops / np.where(unit > 0, unit, 1.0)[:, owners]
    offset = np.sqrt(mean((drops - 1) ** 2) / (2 * radius)) + _LEAST_OFFSET
    best = np.zeros(unit.shape)
    for _ in range(_NEWTON_STEPS + 1):
        moved = drops + offset[:, owners]
        log_mean, inverse, square = mean(np.log(moved)), mean(1 / moved), mean(moved**-2.0)
        best = np.maximum(best, np.exp(log_mean - radius) - offset)
        # At the best e, the p ∝ p̂/(e + D) is on the ball's edge. Newton's method, in logarithms.
        divergence = np.maximum(log_mean + np.log(inverse), _TINY)
        slope = np.maximum(offset * (square / inverse - inverse) / divergence, _TINY)
        stride = (np.log(divergence / radius) / slope).clip(-20, 2)
        offset = np.maximum(offset * np.exp(stride), _LEAST_OFFSET)
    return unit * best
