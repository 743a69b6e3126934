"""The confidence set on named unknowns, and the bounds that it gives."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property, reduce
from math import log
from typing import NamedTuple

import numpy as np

from learners.backends import Backend
from learners.confidence.base import ConfidenceSet
from learners.confidence.centring import scaled_phi
from learners.confidence.regions import SIGNS, AffineForm, UnknownEstimate, WeightEstimate
from learners.confidence.unknowns.dice import Dice, dice_of
from learners.confidence.unknowns.intervals import bounds_at, stated_bounds
from learners.data import Counts, Transitions, sums_by
from learners.support import stored_keys
from learners.support.scaling import OutcomeRewards
from lmmg_envs.errors import InputError
from lmmg_envs.model import Model
from lmmg_envs.support.arrays import Floats, Ints
from lmmg_envs.unknowns.polynomials import Polynomials
from lmmg_envs.unrolled import Layer, Unrolled

_TIGHTER = 1e-12  # than the corners, for a branch's own interval to be worth using
_AT_ONCE = 1_000_000  # entries of a temporary table
_MOST_FITTED = 200  # unknowns; with more, each estimate is from its own trials or its interval
_WIDENINGS = 40
_MOST_SLOPES = 16_000_000


class UnknownsConfidence(ConfidenceSet):
    """The values within the stated ranges at which each of m expressions fits its own trials:

        the trials' chance under a Beta(½, ½) mixture ÷ under the expression's value < m/δ.

    `seen` counts the branches.
    """

    saved = stored_keys.COUNT_SET
    guaranteed = True
    targeted = False

    def __init__(self, model: Model, delta: float, engine: Backend) -> None:
        """It has no compiled twin, so it is the same on either `engine`."""
        if model.features.named is None:
            raise InputError(
                "confidence 'unknowns' needs a game with named unknowns, but this game has "
                f"{type(model.features).__name__}; use confidence 'tight'"
            )
        super().__init__(model)
        self._dice, self._branches = dice_of(model.features.named, model.unrolled)
        self._level = log(max(self._dice.tested.sum(), 1) / delta)
        self.seen = Counts((model.dimension,))

    def update(self, batch: Transitions, targets: Floats) -> None:
        self.seen = self.seen.plus(self._branches.of(batch.rows, batch.ends(self.unrolled))[0])

    def region(self) -> "Box":
        trials, level = self._trials(), self._level
        # An empty set would claim everything. It has missed the truth, so any larger one may do.
        for _ in range(_WIDENINGS):
            if (bounds := bounds_at(self._dice, *trials, level)) is not None:
                return Box(self._dice, bounds, *trials)
            level = 2 * level + 1
        return Box(self._dice, stated_bounds(self._dice), *trials)

    def information(self) -> Floats:
        return np.log1p(np.append(self._trials()[1], 0.0))

    def _trials(self) -> tuple[Floats, Floats]:
        return self._dice.trials(sums_by(self.seen.keys, self.seen.counts, self.model.dimension))


class ByLaw:
    """A table (rows, branches) for each law. Those of one shape are stacked, to be used at once."""

    def __init__(self, laws: Polynomials, by_batch: list[Floats]) -> None:
        alike = defaultdict(list)
        for batch, tables in zip(laws.batches, by_batch, strict=True):
            alike[tables.shape[1:]].append((batch.members, tables))
        self._kinds, self._ranks = np.zeros((2, laws.count), dtype=np.intp)
        self._stacks = []
        for kind, parts in enumerate(alike.values()):
            members, tables = map(np.concatenate, zip(*parts, strict=True))
            self._kinds[members], self._ranks[members] = kind, np.arange(len(members))
            self._stacks.append(tables)

    def of(self, blocks: Ints, columns: int) -> Iterator[tuple[Ints, Floats]]:
        """Some of n moves, and their tables, in pieces that can be multiplied by `columns`."""
        kinds = self._kinds[blocks]
        for kind, stack in enumerate(self._stacks):
            (alike,) = (kinds == kind).nonzero()
            piece = 1 + _AT_ONCE // (stack.shape[1] * max(stack.shape[2], columns))
            for start in range(0, len(alike), piece):
                moves = alike[start : start + piece]
                yield moves, stack[self._ranks[blocks[moves]]]


class BoxForm(NamedTuple):
    """Each block's weights are center + slopes·z + a remainder, for one z in [−1, 1]^k."""

    center: Floats  # (blocks, width)
    slopes: Floats  # (blocks, width, k)
    errors: ByLaw  # the corners of the weights less the center, and then those of the remainder
    box: "Box"

    def second_order(self, blocks: Ints, forms: Floats) -> Floats:
        """For n moves whose branches are worth Ŵ + <L, z>, (n, width, 1 + k): the most by which
        the mean of that can miss its own expansion to first order."""
        result = np.empty(len(blocks))
        for moves, errors in self.errors.of(blocks, forms.shape[2]):
            own, corners = forms[moves, : errors.shape[2]], errors.shape[1] // 2
            crossed = np.abs(errors[:, :corners] @ own[..., 1:]) @ np.ones(own.shape[2] - 1)
            curved = np.einsum("ncm,nm->cn", errors[:, corners:], own[..., 0], order="C")
            result[moves] = (np.abs(curved) + crossed.T).max(axis=0)
        return result


class Box:
    """The claim that each expression, and so each unknown, lies within its `bounds`."""

    def __init__(self, dice: Dice, bounds: Floats, successes: Floats, trials: Floats) -> None:
        self._dice, self._successes, self.trials = dice, successes, trials
        self._laws, self._space = dice.features.polynomials, dice.features.space
        self.ends = bounds[:, : len(self._space.names)]
        self._corners = [batch.corners(*self.ends) for batch in self._laws.batches]
        self._corners_by_law = ByLaw(self._laws, self._corners)
        extents = self._laws.extents(self._corners).clip(0, 1)
        by_dice = [dice.chances(faces) for faces in dice.of_faces(*bounds)]
        self._low = np.maximum(extents[0], by_dice[0])
        self._high = np.maximum(np.minimum(extents[1], by_dice[1]), self._low)
        self._narrower = (np.abs([self._low, self._high] - extents) > _TIGHTER).any(axis=(0, 2))

    def greatest(self, blocks: Ints, worth: Floats) -> Floats:
        """An upper bound (n, f) on <weights, worth>, for n moves and f functions (n, width, f)."""
        result = np.empty((len(blocks), worth.shape[2]))
        for moves, corners in self._corners_by_law.of(blocks, worth.shape[2]):
            own, size = blocks[moves], corners.shape[2]
            values = worth[moves, :size]
            found = _most(corners @ values)
            if (narrower := self._narrower[own]).any():
                low, high = (end[own[narrower], :size] for end in (self._low, self._high))
                filled = greatest_between(low, high, values[narrower])
                found[narrower] = np.minimum(found[narrower], filled)
            result[moves] = np.minimum(found, _most(values))
        return result

    def next_values(
        self,
        unrolled: Unrolled,
        step: int,
        layer: Layer,
        values: Floats,
        paid: OutcomeRewards | None = None,
    ) -> Floats:
        worth = SIGNS[:, None] * scaled_phi(unrolled, layer, values, paid)
        return SIGNS * self.greatest(layer.blocks, worth.transpose(1, 2, 0)).T

    def affine_forms(self) -> list[AffineForm]:
        return []

    def box_form(self) -> BoxForm | None:
        return self._form if self._low.size * self.ends.shape[1] <= _MOST_SLOPES else None

    def bonus_form(self) -> None:
        return None

    def best_guess(self) -> "Guess":
        """The middle of the branches' intervals, which narrow even where the unknowns' cannot."""
        room = self._high - self._low
        share = (1 - self._low.sum(axis=1)) / np.maximum(room.sum(axis=1), np.finfo(float).tiny)
        return Guess(self, self._low + share.clip(0, 1)[:, None] * room)

    def intervals(self, model: Model) -> WeightEstimate:
        tables = (self.best_guess().chances, self._low, self._high)
        return WeightEstimate(*(table[None] for table in tables)).by_step(model.layers)

    def unknowns(self) -> dict[str, UnknownEstimate]:
        columns = (column.tolist() for column in (self._estimates(), *self.ends))
        return dict(zip(self._space.names, map(UnknownEstimate, *columns), strict=True))

    def distance(self, weights: Floats) -> float:
        middle, radius = (self._low + self._high) / 2, (self._high - self._low) / 2
        return float((np.abs(weights - middle) / (radius + _TIGHTER)).max())

    def _estimates(self) -> Floats:
        """Each one's own frequency; and for those that have none, what fits the expressions'."""
        space, count = self._space, len(self._space.names)
        shares = self._successes / np.maximum(self.trials, 1)
        own = np.where(self.trials[:count] > 0, shares[:count], space.centre(*self.ends))
        own, tried = own.clip(*self.ends), self.trials[:count] > 0
        # The outcomes with no trials of their own share what the others leave.
        held = np.where(tried, own, self.ends)
        own = np.where(space.in_distribution, space.centre(*held), own)
        free = np.zeros(count, dtype=bool)
        for batch in self._dice.compound.batches:
            free[batch.unknowns[self.trials[count:][batch.members] > 0]] = True
        free &= ~tried
        if free.sum() <= _MOST_FITTED:
            precisions = np.sqrt(self.trials[count:, None])
            own = self._dice.compound.nearest(
                shares[count:, None], precisions, own, self.ends, free
            )
        totals = np.where(space.in_distribution, space.summed(own), 1.0)
        return (own / np.maximum(totals, np.finfo(float).tiny)).clip(*self.ends)

    @cached_property
    def _form(self) -> BoxForm:
        (low, high), middle = self.ends, self._space.centre(*self.ends)
        reach = np.maximum(middle - low, high - middle)
        center, errors = self._laws.at(middle), []
        slopes = np.zeros((*center.shape, len(middle)))
        for batch, corners in zip(self._laws.batches, self._corners, strict=True):
            own, size = batch.slopes(middle), batch.size
            steps = batch.points(low, high) - middle[batch.unknowns][:, None]
            moved = corners - center[batch.members, None, :size]
            errors.append(np.hstack([moved, moved - steps @ own.transpose(0, 2, 1)]))
            for factor in (factor for factor in batch.factors if factor.is_distribution):
                # Its chances' steps sum to 0, so any constant may be taken off their slopes.
                span = slice(factor.first, factor.first + factor.size)
                weights = reach[batch.unknowns[:, None, span]] + np.finfo(float).tiny
                own[..., span] -= np.average(
                    own[..., span], 2, np.broadcast_to(weights, own[..., span].shape), keepdims=True
                )
            index = batch.members[:, None, None], np.arange(size)[:, None], batch.unknowns[:, None]
            slopes[index] = own
        return BoxForm(center, (slopes * reach)[..., reach > 0], ByLaw(self._laws, errors), self)


class Guess(Box):
    """The box's estimate alone."""

    def __init__(self, box: Box, chances: Floats) -> None:
        vars(self).update(vars(box))
        self.chances = self._low = self._high = chances

    def greatest(self, blocks: Ints, worth: Floats) -> Floats:
        return np.einsum("nw,nwf->nf", self.chances[blocks], worth)

    def box_form(self) -> None:
        return None


def _most(tables: Floats) -> Floats:
    """The maximum along axis 1. Over a short axis, NumPy's own is several times slower."""
    return reduce(np.maximum, tables.swapaxes(0, 1)).copy()


def greatest_between(low: Floats, high: Floats, worth: Floats) -> Floats:
    """Over the distributions from `low` to `high`, (n, m): give what is left to the best first."""
    order = np.argsort(-worth, axis=1)
    room = np.take_along_axis((high - low)[:, :, None], order, 1)
    left = (1 - low.sum(axis=1))[:, None, None] - (room.cumsum(axis=1) - room)
    extra = np.minimum(np.maximum(left, 0.0), room) * np.take_along_axis(worth, order, 1)
    return np.einsum("nm,nmf->nf", low, worth) + extra.sum(axis=1)
