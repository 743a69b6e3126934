"""A log's rewards, which may be rounded, beside those that the Model pays."""

import numpy as np
from scipy import sparse

from lmmg_envs.formats.logs.cells import rounded_values
from lmmg_envs.formats.logs.table import Column
from lmmg_envs.outcomes import OutcomeTable
from lmmg_envs.support.arrays import Bools, Floats, Ints
from lmmg_envs.unrolled import Unrolled

ANY_PLACE = -1

_FLOAT32 = 1e-6  # relative; training loops often keep rewards in single precision
_COARSEST = 0.05  # of the span of the rewards; rounding by more would pass another game's log
_OUTCOMES_AT_ONCE = 2**20


class Rewards:
    """Each move's `known` reward and, if rewards depend on the outcome, that of its next place.

    Attributes, by move:
        shown: the number in the log, or NaN.
        due: of the rewards that the Model allows, the nearest to it.
        fits: whether rounding explains the difference.
        unclear: whether the log is rounded, and so that this may be either of two outcomes.
        places: (moves, U) the next places that pay so; None unless that depends on the outcome.
    """

    def __init__(
        self, column: Column, unrolled: Unrolled, known: Floats, rows: Ints, next_places: Ints
    ) -> None:
        outcomes = unrolled.outcomes
        paid = np.append(unrolled.rewards, [] if outcomes is None else outcomes.rewards)
        paid = paid[paid != 0]
        self._typical = float(np.median(np.abs(paid))) if paid.size else 0.0
        self._codes = column.codes
        self._values, rounding = rounded_values(column.texts)
        self._rounding = rounding.clip(max=_COARSEST * (paid.max(initial=0) - paid.min(initial=0)))
        self.shown, self.due = self._values[0, column.codes], known
        self.unclear = np.zeros(len(known), dtype=bool)
        self.places: sparse.csr_array | None = None
        if outcomes is None:
            self.fits = self._compared(np.s_[:], known)[1]
        else:
            self._match(outcomes, rows, next_places, len(unrolled.states))

    def _compared(self, moves: Ints | slice, due: Floats) -> tuple[Floats, Bools]:
        """How far `due` is from the log beyond single precision, and whether rounding covers it."""
        codes, slack = self._codes[moves], _FLOAT32 * np.maximum(np.abs(due), self._typical)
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
        matches, rounded = [], False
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
            rounded |= bool((covered & (excess > 0))[nearest].any())
            matches.append((moves, outcomes.states[found], covered, excess <= 0))
        moves, reached, covered, exact = map(np.concatenate, zip(*matches, strict=True))
        paying = covered if rounded else exact
        entries = (np.ones(paying.sum()), (moves[paying], reached[paying]))
        self.places = sparse.csr_array(entries, shape=(len(rows), places))
        if rounded:
            self.unclear = self.places.max(axis=1).toarray().ravel() > 1
