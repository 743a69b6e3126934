"""A log's rewards, which may be rounded, beside those that the Model pays."""

from collections.abc import Iterator
from decimal import Decimal

import numpy as np
from scipy import sparse

from lmmg_envs.formats.logs.cells import rounded_values
from lmmg_envs.formats.logs.table import Column
from lmmg_envs.outcomes import OutcomeTable
from lmmg_envs.support.arrays import Bools, Floats, Ints
from lmmg_envs.unrolled import Unrolled

ANY_PLACE = -1

_SINGLE_PRECISION = 1e-6  # relative; training loops often keep rewards in single precision
_COARSEST_ROUNDING = (
    0.05  # of the span of the rewards; rounding by more would pass another game's log
)
_TIE = 1 + 1e-9  # a half may be rounded either way
_OUTCOMES_AT_ONCE = 2**20


class Rewards:
    """Each move's `known` reward and, if rewards depend on the outcome, that of its next place.

    Attributes, by move:
        shown: the number in the log, or NaN.
        due: of the rewards that the Model allows, the nearest to it.
        fits: whether rounding explains the difference.
        unclear: whether the log is rounded, and so that this may be either of two outcomes.
        doubtful: whether it may be another outcome's, under a rounding that no cell rules out.
        places: (moves, U) the next places that pay so; None unless rewards tell of the outcome.
    """

    def __init__(
        self,
        column: Column | None,
        unrolled: Unrolled,
        known: Floats,
        rows: Ints,
        next_places: Ints,
    ) -> None:
        """With no `column`, each next place must have one reward."""
        outcomes = unrolled.outcomes
        self.unclear = self.doubtful = np.zeros(len(known), dtype=bool)
        self.places: sparse.csr_array | None = None
        if column is None:
            self.fits, self.due = ~self.unclear, known
            if outcomes is not None:
                self.due = known + outcomes.rewards[outcomes.find(rows, next_places, known)]
            self.shown = self.due
            return
        paid = np.append(unrolled.rewards, [] if outcomes is None else outcomes.rewards)
        paid = paid[paid != 0]
        self._typical = float(np.median(np.abs(paid))) if paid.size else 0.0
        self._codes = column.codes
        self._values, rounding = rounded_values(column.texts)
        self._rounding = rounding.clip(
            max=_COARSEST_ROUNDING * (paid.max(initial=0) - paid.min(initial=0))
        )
        self.shown, self.due = self._values[0, column.codes], known
        self._outcomes, self._known, self._rows, self._rounded = outcomes, known, rows, False
        if outcomes is None:
            self.fits = self._compared(np.s_[:], known)[1]
        else:
            self._match(outcomes, rows, next_places, len(unrolled.states))

    def tell_the_place(self, moves: Ints) -> Bools:
        """Whether each move pays differently, at the log's precision, for each next place."""
        assert self._outcomes is not None
        return self._tell(moves, self._outcomes.states)

    def tell_the_reward(self, moves: Ints) -> Bools:
        """Whether all that each move can pay differs at the log's precision."""
        assert self._outcomes is not None
        return self._tell(moves, self._outcomes.rewards)

    def first_places(self, moves: Ints) -> Ints:
        """For each of some moves at one step, the first next place that pays what is `due`."""
        assert self._outcomes is not None
        kinds = np.column_stack([self._rows[moves], self.due[moves]])
        _, firsts, kind_of = np.unique(kinds, True, True, axis=0)
        found, owners, _ = self._outcomes.of_rows(self._rows[moves[firsts]])
        each = moves[firsts][owners]
        same = self._known[each] + self._outcomes.rewards[found] == self.due[each]
        return self._outcomes.states[found[same]][owners[same].searchsorted(kind_of)]

    def _tell(self, moves: Ints, by_outcome: Ints | Floats) -> Bools:
        assert self._outcomes is not None
        rows, row_of = np.unique(self._rows[moves], return_inverse=True)
        found, owners, _ = self._outcomes.of_rows(rows)
        found = found[np.lexsort((self._outcomes.rewards[found], owners))]
        paid = self._outcomes.rewards[found]
        known = np.zeros(len(rows))
        np.maximum.at(known, row_of, np.abs(self._known[moves]))
        blur = _SINGLE_PRECISION * np.maximum(known[owners] + np.abs(paid), self._typical)
        blur += self._rounded * self._rounding.max()
        alike = (np.diff(paid) <= blur[1:] + blur[:-1]) & (np.diff(owners) == 0)
        confused = owners[1:][alike & (np.diff(by_outcome[found]) != 0)]
        return ~np.isin(row_of, confused)

    def _compared(self, moves: Ints | slice, due: Floats) -> tuple[Floats, Bools]:
        """How far `due` is from the log beyond single precision, and whether rounding covers it."""
        codes, slack = (
            self._codes[moves],
            _SINGLE_PRECISION * np.maximum(np.abs(due), self._typical),
        )
        least, covered = np.full(len(due), np.inf), np.zeros(len(due), dtype=bool)
        for values, rounding in zip(self._values, self._rounding, strict=True):
            excess = np.abs(values[codes] - due) - slack
            least = np.fmin(least, excess)
            covered |= excess <= rounding[codes]
        return least, covered

    def _match(self, outcomes: OutcomeTable, rows: Ints, next_places: Ints, places: int) -> None:
        counts, known = np.diff(outcomes.starts), self.due
        self.due, self.fits = known.copy(), np.zeros(len(rows), dtype=bool)
        chunk = max(1, _OUTCOMES_AT_ONCE // int(counts.max()))
        matches = []
        for start in range(0, len(rows), chunk):
            found, moves, _ = outcomes.of_rows(rows[start : start + chunk])
            wanted = next_places[moves + start]
            there = (wanted == ANY_PLACE) | (wanted == outcomes.states[found])
            found, moves = found[there], moves[there] + start
            due = known[moves] + outcomes.rewards[found]
            excess, covered = self._compared(moves, due)
            order = np.lexsort((excess, moves))
            nearest = order[np.diff(moves[order], prepend=-1) > 0]
            self.due[moves[nearest]], self.fits[moves[nearest]] = due[nearest], covered[nearest]
            self._rounded |= bool((covered & (excess > 0))[nearest].any())
            matches.append((moves, outcomes.states[found], due, covered, excess <= 0))
        moves, reached, due, covered, exact = map(np.concatenate, zip(*matches, strict=True))
        paying = covered if self._rounded else exact
        entries = (np.ones(paying.sum()), (moves[paying], reached[paying]))
        self.places = sparse.csr_array(entries, shape=(len(rows), places))
        if self._rounded:
            self.unclear = self.places.max(axis=1).toarray().ravel() > 1
        if self.fits.all() and (other := due != self.due[moves]).any():
            values = self._values[:, self._codes]
            second = np.abs(values[1] - self.due) < np.abs(values[0] - self.due)
            shown = np.where(second, values[1], values[0])
            self.doubtful = np.zeros(len(rows), dtype=bool)
            for lands in _roundings(due, shown[moves], np.unique(shown)):
                if np.bincount(moves[lands], minlength=len(rows)).all():
                    self.doubtful[moves[lands & other]] = True


def _roundings(due: Floats, shown: Floats, distinct: Floats) -> Iterator[Bools]:
    """Whether `due` comes out as `shown`, under each rounding that keeps the `distinct` values.

    Trailing zeros tell nothing: pandas writes 10.4, rounded to a whole number, as 10.0.
    """
    digits = [Decimal(repr(value)).normalize().as_tuple() for value in distinct.tolist()]
    decimals = max(0, *(-int(each.exponent) for each in digits))
    figures = max(2, *(len(each.digits) for each in digits))
    error, size = np.abs(due - shown), np.minimum(np.abs(due), np.abs(shown))
    yield error <= _TIE * 0.5 * 10.0**-decimals
    with np.errstate(divide="ignore", over="ignore"):
        by_figures = error <= _TIE * 5 * 10.0 ** (np.floor(np.log10(size)) - figures)
        single = distinct.astype(np.float32)
        in_single = due.astype(np.float32) == shown.astype(np.float32)
    yield by_figures
    if ((single == distinct) | (single.astype(str).astype(float) == distinct)).all():
        yield in_single
    if decimals == 0:  # as an array of integers stores them
        yield np.trunc(due) == shown
