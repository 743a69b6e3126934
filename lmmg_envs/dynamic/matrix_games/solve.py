"""Zero-sum matrix games, many at once. Every answer is verified, whatever the solver reports."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from lmmg_envs.dynamic.matrix_games import penalties
from lmmg_envs.dynamic.matrix_games.batches import (
    by_cell,
    by_legal_shape,
    normalised,
    unit_span,
    without_offset,
)
from lmmg_envs.dynamic.matrix_games.simplex import float_simplex
from lmmg_envs.support.arrays import Bools, Floats, Ints

_EPS = np.finfo(float).eps
_TOLERANCE = 1e-12  # on what an action gains, as a share of the payoffs that it meets
_LARGE = 900  # cells; past this, long arithmetic is too slow to settle mere near-ties
_LARGE_TOLERANCE = 1e-8
_BLOCK_CELLS = 4_096
_TINY = 100  # cells; up to this, long arithmetic costs less than guessing
_MARGIN = 1e-13  # as a share of a payoff: well above its rounding, and below the tolerance


def solve_matrix_games(
    payoffs: Floats, legal_max: Bools, legal_min: Bools, *, quick: bool = True
) -> tuple[Floats, Floats]:
    """Optimal strategies (n, A) and (n, B) for (n, A, B) payoffs to the row player.

    `quick` spares small games the cost of calling HiGHS; among several equilibria it may choose
    another. A game that no method settles gets the last attempt, so a caller that reports a
    number must measure the gap.
    """
    if legal_max.all() and legal_min.all():
        return _solve_with_margin(payoffs, quick)
    maximin, minimax = np.zeros(legal_max.shape), np.zeros(legal_min.shape)
    for games, rows, columns in by_legal_shape(legal_max, legal_min):
        row_mix, column_mix = _solve_with_margin(payoffs[games, rows, columns], quick)
        maximin[games[:, 0], rows[:, :, 0]] = row_mix
        minimax[games[:, 0], columns[:, 0]] = column_mix
    return maximin, minimax


def values_and_gaps(
    payoffs: Floats, x: Floats, y: Floats, legal_max: Bools, legal_min: Bools
) -> tuple[Floats, Floats]:
    """xᵀMy in each game, and what the two best replies gain together."""
    by_row, by_column = np.einsum("nab,nb->na", payoffs, y), np.einsum("nab,na->nb", payoffs, x)
    upper = by_cell(np.where(legal_max, by_row, -np.inf)).max(axis=1)
    lower = by_cell(np.where(legal_min, by_column, np.inf)).min(axis=1)
    values, gaps = np.einsum("na,na->n", x, by_row), upper - lower
    # A fair game is worth 0, and not the product of its two strategies' roundings.
    values[np.abs(values) < _EPS * gaps] = 0.0
    return values, gaps


def _solve_with_margin(payoffs: Floats, quick: bool) -> tuple[Floats, Floats]:
    """Equilibria that survive the rounding of their own probabilities.

    Where huge gains and losses just cancel for some reply, the last digit of a probability can
    make that reply pay. Each side then plays as if all payoffs were a trifle worse for it.
    """
    row_mix, column_mix = _solve(payoffs, quick)
    sizes = np.abs(by_cell(payoffs))
    games = np.flatnonzero(sizes.max(axis=(1, 2)) > 1e4 * _least(sizes))
    if not games.size:
        return row_mix, column_mix
    gains, sizes, met = _gains(payoffs[games], row_mix[games], column_mix[games])
    stakes = met + _least(payoffs[games])
    at_risk = ((sizes > 1e4 * stakes[:, None]) & (gains > -_LARGE_TOLERANCE * sizes)).any(axis=1)
    games, stakes = games[at_risk], stakes[at_risk]
    if games.size:
        some = without_offset(payoffs[games])
        x = _solve(some - _MARGIN * np.abs(some), quick=True)[0]
        y = _solve(some + _MARGIN * np.abs(some), quick=True)[1]
        # Where the value itself rests on the cancelling, a margin would change it.
        harmless = _gains(some, x, y)[0].max(axis=1) <= 10 * _LARGE_TOLERANCE * stakes
        row_mix[games[harmless]], column_mix[games[harmless]] = x[harmless], y[harmless]
    return row_mix, column_mix


def _solve(payoffs: Floats, quick: bool) -> tuple[Floats, Floats]:
    """Try pure strategies, and then ever dearer methods on what is still open."""
    count, rows, columns = payoffs.shape
    cells = by_cell(payoffs)
    floors, ceilings = cells.min(axis=2), cells.max(axis=1)
    lower, upper = floors.max(axis=1), ceilings.min(axis=1)
    span = ceilings.max(axis=1) - floors.min(axis=1)
    row_mix, column_mix = np.zeros((count, rows)), np.zeros((count, columns))
    row_mix[np.arange(count), floors.argmax(axis=1)] = 1.0
    column_mix[np.arange(count), ceilings.argmin(axis=1)] = 1.0
    unsolved = upper - lower > _noise(lower, span)
    with np.errstate(all="ignore"):  # a method that fails gives NaN
        for games, (rows_tried, columns_tried) in _attempts(payoffs, unsolved, quick):
            found = np.isfinite(rows_tried.sum(axis=1) + columns_tried.sum(axis=1))
            games = games[found]
            row_mix[games], column_mix[games] = rows_tried[found], columns_tried[found]
            unsolved[games] = ~_settled(payoffs[games], row_mix[games], column_mix[games])
            if not unsolved.any():
                break
    return row_mix, column_mix


def _attempts(
    payoffs: Floats, unsolved: Bools, quick: bool
) -> Iterator[tuple[Ints, tuple[Floats, Floats]]]:
    """Games and strategies to try for them. The caller updates `unsolved` after each."""
    cells = payoffs.shape[1] * payoffs.shape[2]

    def in_blocks() -> list[Ints]:
        games, block = np.flatnonzero(unsolved), max(1, _BLOCK_CELLS // cells)
        return [games[start : start + block] for start in range(0, len(games), block)]

    if not quick or cells > _LARGE:
        for games in in_blocks():
            yield games, _linear_program(payoffs[games])
    if cells <= _LARGE and unsolved.any():
        yield np.flatnonzero(unsolved), float_simplex(payoffs[unsolved])
    if cells > _TINY:
        for games in np.flatnonzero(unsolved)[:, None]:
            for guess in penalties.guesses(payoffs[games[0]]):
                yield games, guess
                if not unsolved[games]:
                    break
    if cells > _LARGE:
        for games in np.flatnonzero(unsolved)[:, None]:
            yield games, _linear_program(payoffs[games], "highs-ipm")
    for effort in (1, 2, 4):
        for games in in_blocks():
            yield games, penalties.decimal_simplex(payoffs[games], effort)


def _settled(payoffs: Floats, row_mix: Floats, column_mix: Floats) -> Bools:
    """Whether no action gains more than a sliver of the payoffs that it meets itself."""
    tolerance = _LARGE_TOLERANCE if payoffs.shape[1] * payoffs.shape[2] > _LARGE else _TOLERANCE
    gains, sizes, met = _gains(payoffs, row_mix, column_mix)
    # An action that always earns the value meets nothing, yet feels the value's rounding. Its
    # allowance is capped, since huge payoffs that cancel in play must not hide small ones.
    cells = by_cell(payoffs)
    shared = np.minimum(met, _least(cells))[:, None]
    value = np.einsum("na,nab,nb->n", row_mix, payoffs, column_mix)
    noise = _noise(value, np.ptp(cells, axis=(1, 2)))[:, None]
    return by_cell(gains - tolerance * (sizes + shared) - noise).max(axis=1) <= 0


def _noise(value: Floats, span: Floats) -> Floats:
    """A gain too small to pursue: in the value's last digits, and a sliver of the span."""
    return np.minimum(1e-14 * np.abs(value), _TOLERANCE * span)


def _gains(payoffs: Floats, row_mix: Floats, column_mix: Floats) -> tuple[Floats, Floats, Floats]:
    """What each row and column gains (n, a + b), the size of what it meets, and of what play does.

    Payoffs count from the value and by their probability, so neither a common offset nor a
    penalty that is avoided adds to a size.
    """
    x, y = row_mix[:, None, :], column_mix[:, :, None]
    centred = payoffs - x @ payoffs @ y
    centred -= x @ centred @ y  # what rounding left of a large value
    sizes = np.abs(centred)
    by_row = sizes @ y
    return (
        np.concatenate([(centred @ y)[:, :, 0], -(x @ centred)[:, 0]], axis=1),
        np.concatenate([by_row[:, :, 0], (x @ sizes)[:, 0]], axis=1),
        (x @ by_row)[:, 0, 0],
    )


def _least(payoffs: Floats) -> Floats:
    """The size of each game's smallest payoff other than 0."""
    return np.where(payoffs != 0, np.abs(payoffs), 1e300).min(axis=(1, 2))


def _linear_program(payoffs: Floats, method: str = "highs-ds") -> tuple[Floats, Floats]:
    """max Σy subject to M y ≤ 1, y ≥ 0, with M in [1, 2], as one program. NaN if it fails."""
    from scipy.optimize import linprog  # slow to import, and most users of the games never solve

    count, rows, columns = payoffs.shape
    blocks = sparse.bsr_array((unit_span(payoffs) + 1, np.arange(count), np.arange(count + 1)))
    result = linprog(
        -np.ones(count * columns),
        A_ub=blocks,
        b_ub=np.ones(count * rows),
        method=method,
        options={
            "presolve": False,
            "primal_feasibility_tolerance": 1e-10,
            "dual_feasibility_tolerance": 1e-10,
        },
    )
    if result.x is None:
        return np.full((count, rows), np.nan), np.full((count, columns), np.nan)
    row_weights = -result.ineqlin.marginals.reshape(count, rows)
    return normalised(row_weights), normalised(result.x.reshape(count, columns))
