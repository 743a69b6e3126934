"""A likelihood-ratio set for each cell of a tabular game.

Proof. The notation and the assumptions are those of docs/guarantees.md. Fix a cell and a step, or
all steps if the Model is stationary; m is the number of these. Let p be its true distribution over
the S next states, and let n visits have given the counts n_i and the frequencies p̂. Forecast each
visit by (n_i + 1/S)/(n + 1), from the counts before it. The product of the forecasts is

    q = Π_i [Γ(n_i + 1/S) / Γ(1/S)] / Γ(n + 1),

in whatever order the outcomes came. The ratio q / Π p_i^{n_i} is a non-negative supermartingale
that starts at 1, however the visits were chosen. By Ville's inequality and a union, with
probability 1 − δ, always

    KL(p̂‖p) ≤ ρ = (Σ n_i log p̂_i − log q + log(m/δ)) / n.

A cell with no visit allows any p. For any V let D = max V − V ≥ 0. For any e > 0, by Jensen's
inequality,

    Σ p̂_i log(e + D_i) − ρ ≤ Σ p̂_i log((e + D_i)·p_i/p̂_i) ≤ log(e + ⟨p, D⟩),

so P V ≤ max V + e − exp(Σ p̂_i log(e + D_i) − ρ). The bound from below is that of −V. The best e
gives the exact maximum over the set. A few Newton steps look for it, and the bound holds wherever
they stop. A weight's interval is the same bound, for the V that is 1 at one state and 0 elsewhere.
"""

from dataclasses import dataclass, replace
from math import log
from typing import Self

import numpy as np
from scipy.special import rel_entr

from learners.backends import Backend
from learners.confidence.base import ConfidenceSet
from learners.confidence.regions import SIGNS, AffineForm, UnknownEstimate, WeightEstimate
from learners.data import Counts, Transitions, dirichlet_scores, outcome_shape, sums_by
from learners.support import stored_keys
from learners.support.scaling import OutcomeRewards
from lmmg_envs.errors import InputError
from lmmg_envs.features import WeightSpace
from lmmg_envs.model import Model
from lmmg_envs.outcomes import row_entries
from lmmg_envs.support import limits
from lmmg_envs.support.arrays import Floats, Ints
from lmmg_envs.unrolled import Layer, Unrolled

_NEWTON_STEPS = 3
_LEAST_OFFSET = 1e-9  # of a cell's mean drop
_TINY = 1e-100


class CountConfidence(ConfidenceSet):
    """At each of m cells, seen n times with frequencies p̂, the distributions p with

        n·KL(p̂‖p) ≤ log(the chance of the data under p̂ ÷ under a Dirichlet prior) + log(m/δ).

    `seen` counts each (step, row, next place). Pooled steps all count as step 0.
    """

    saved = stored_keys.COUNT_SET
    guaranteed = True
    targeted = False

    def __init__(self, model: Model, delta: float, engine: Backend) -> None:
        """It has no compiled twin, so it is the same on either `engine`."""
        if model.features.weight_space is not WeightSpace.TABLE:
            instead = "unknowns" if model.features.named else "tight"
            raise InputError(
                "confidence 'counts' needs a tabular game, with one-hot features, but this game "
                f"has {type(model.features).__name__}; use confidence {instead!r}"
            )
        super().__init__(model)
        groups = 1 if model.stationary else model.horizon
        limits.check_entries("the learner's estimate (steps × d)", groups, model.dimension)
        self._shape = outcome_shape(self.unrolled, model.stationary)
        self._slots = groups * self._shape[1]
        self._threshold = log(max(self._slots, 1) / delta)
        self.seen = Counts(self._shape)

    def update(self, batch: Transitions, targets: Floats) -> None:
        self.seen = self.seen.plus(batch.steps % self._shape[0], batch.rows, batch.next_places)

    def region(self) -> "DivergenceBalls":
        unrolled, features = self.unrolled, self.model.features
        slots, places = np.divmod(self.seen.keys, self._shape[2])
        visits = self._by_slot(self.seen.counts)
        shares = self.seen.counts / visits[slots]
        likeliest = self._by_slot(self.seen.counts * np.log(shares))
        forecast = dirichlet_scores(slots, self.seen.counts, features.width, self._slots)
        return DivergenceBalls(
            shape=(self._shape[0], features.blocks, features.width),
            blocks=unrolled.blocks,
            states=unrolled.states,
            visits=visits,
            radius=(likeliest - forecast + self._threshold) / np.maximum(visits, 1),
            starts=slots.searchsorted(np.arange(self._slots + 1)),
            places=places,
            shares=shares,
        )

    def information(self) -> Floats:
        return np.log1p(self._by_slot(self.seen.counts))

    def _by_slot(self, by_key: Floats) -> Floats:
        return sums_by(self.seen.keys // self._shape[2], by_key, self._slots)


@dataclass(frozen=True)
class DivergenceBalls:
    """For one-hot features: the claim KL(p̂‖p) ≤ radius, for each cell's frequencies p̂.

    Only what was seen is listed: slot i has the entries starts[i]:starts[i+1]. One with none
    allows any p.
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

    def affine_forms(self) -> list[AffineForm]:
        return []

    def box_form(self) -> None:
        return None

    def unknowns(self) -> dict[str, UnknownEstimate]:
        return {}

    def bonus_form(self) -> None:
        return None

    def best_guess(self) -> Self:
        return replace(self, is_point=True)

    def intervals(self, model: Model) -> WeightEstimate:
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
        return WeightEstimate(estimate.clip(low, high), low, high).by_step(model.layers)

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
