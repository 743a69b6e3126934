"""Solvers for games whose payoffs differ by many decades, tried only after the others have failed.

Which actions are played seldom depends on how huge a penalty is. So a milder game gives the
supports, and the true payoffs then give the probabilities. The last resort is long decimals.
"""

import decimal
from collections.abc import Iterator
from decimal import Decimal

import numpy as np

from lmmg_envs.dynamic.matrix_games.batches import normalised, unit_span, without_offset
from lmmg_envs.dynamic.matrix_games.simplex import float_simplex, tableau_simplex
from lmmg_envs.support.arrays import Floats

_LEVELS = 4
_WORK = 2e8  # updates of a short decimal that one game may take: about a minute


def guesses(payoffs: Floats) -> Iterator[tuple[Floats, Floats]]:
    """Strategies (1, a) and (1, b) for one (a, b) game, the cheapest first."""
    centred = without_offset(payoffs[None])[0]
    for row_mix, column_mix in _milder_equilibria(centred):
        rows, columns = np.flatnonzero(row_mix > 0), np.flatnonzero(column_mix > 0)
        if len(rows) == len(columns) > 0:
            played = centred[np.ix_(rows, columns)]
            x, y = row_mix.copy(), column_mix.copy()
            x[0, rows], y[0, columns] = _equaliser(played.T), _equaliser(played)
            yield x, y
        yield row_mix, column_mix


def decimal_simplex(payoffs: Floats, effort: int = 1) -> tuple[Floats, Floats]:
    """Strategies, in `effort` times the digits that tell the closest payoffs of a game apart.

    Slow. A game that would take more than `_WORK` gets NaN.
    """
    steps = np.diff(np.sort(payoffs.reshape(len(payoffs), -1)))
    closest = steps.min(axis=1, where=steps > 0, initial=np.inf)
    digits = effort * (int((np.log10(steps.sum(axis=1)) - np.log10(closest)).max()) + 20)
    pivots = _WORK / (payoffs[0].size * (1 + (digits / 80) ** 2))
    if pivots < 2 * min(payoffs.shape[1:]):
        pivots = 0  # too few to be worth starting
    # Half of the digits are there to absorb rounding.
    with decimal.localcontext(decimal.Context(prec=2 * digits)):
        exact = np.asarray(np.frompyfunc(Decimal, 1, 1)(payoffs))
        return tableau_simplex(unit_span(exact) + 1, Decimal(10) ** -digits, pivots)


def _milder_equilibria(payoffs: Floats) -> Iterator[tuple[Floats, Floats]]:
    """Of games whose payoffs keep their order and their near ratios, but span fewer decades."""
    sizes = np.unique(np.abs(payoffs[payoffs != 0]))
    steps = np.diff(np.log10(sizes))
    # A tableau bears few decades, so try each size that the stakes may have, and draw in the rest.
    for level in dict.fromkeys([*np.flatnonzero(steps > 2)[:_LEVELS], len(steps) // 2, len(steps)]):
        above = steps[level:]
        for jump in (6, 4) if above.size else (0,):
            drawn_in = [*np.minimum(above[:1], jump), *_capped(above[1:], 3)]
            yield float_simplex(_resized(payoffs, sizes[level:], drawn_in)[None])
    for decades in (18, 24, 12):
        milder = _resized(payoffs, sizes, _capped(steps, decades))
        # The least shift that makes the value positive blurs the small payoffs least.
        shift = 2 * sizes[min(len(sizes) // 4, len(payoffs))]
        while not (found := _revised_simplex(milder + shift)):
            if shift > -2 * milder.min(axis=1).max():
                break
            shift *= 1000
        if found:
            yield found


def _capped(steps: Floats, total: float) -> Floats:
    """`steps` with the longest cut to one length, so that together they are within `total`."""
    cap = 7.0
    while np.minimum(steps, cap).sum() > total:
        cap *= 0.9
    return np.minimum(steps, cap)


def _resized(payoffs: Floats, sizes: Floats, steps: Floats | list[float]) -> Floats:
    """`payoffs` with `steps` decades between the successive `sizes`. Smaller ones stay."""
    milder = sizes[0] * 10 ** np.cumsum([0, *steps])
    size = np.abs(payoffs)
    return np.sign(payoffs) * np.minimum(size, milder[np.searchsorted(sizes, size)])


def _equaliser(payoffs: Floats) -> Floats:
    """The mixture of a square game's columns against which all rows earn the same, or NaN."""
    size = len(payoffs)
    unit = np.abs(payoffs).max(axis=1).min() or 1.0
    system = np.block([[payoffs, np.full((size, 1), -unit)], [np.ones(size), 0]])
    side, solution, scales = np.eye(size + 1)[-1], np.zeros(size + 1), np.ones(size + 1)
    # Each equation is weighed by its own terms, so that tiny probabilities get all their digits.
    for _ in range(4):
        weights = 1 / (np.abs(system) @ scales)
        try:
            residual = weights * (side - system @ solution)
            solution += np.linalg.solve(weights[:, None] * system, residual)
        except np.linalg.LinAlgError:
            return np.full(size, np.nan)
        scales = np.abs(solution) + np.finfo(float).tiny
    return normalised(solution[:-1])


class _Basis:
    """Solves a square system, with each equation weighed by its terms at about the solution `y`."""

    def __init__(self, matrix: Floats, y: Floats) -> None:
        from scipy.linalg import lapack  # slow to import

        self.matrix, self.scales = matrix, np.abs(y) + 1e-305
        self.weights = 1 / (np.abs(matrix) @ self.scales)
        self.factors = lapack.dgetrf(self.weights[:, None] * matrix * self.scales)[:2]
        self.substitute = lapack.dgetrs

    def solve(self, side: Floats, transposed: bool = False) -> Floats:
        matrix, before, after = self.matrix, self.weights, self.scales
        if transposed:
            matrix, before, after = matrix.T, after, before
        solution = np.zeros(len(side))
        for _ in range(3):
            residual = before * (side - matrix @ solution)
            solution += after * self.substitute(*self.factors, residual, trans=transposed)[0]
        return solution


def _revised_simplex(payoffs: Floats) -> tuple[Floats, Floats] | None:
    """Unverified strategies (1, a) and (1, b) for one game. None unless its value is positive.

    It solves max Σy subject to M y ≤ 1, y ≥ 0. Each pivot starts from the payoffs, so huge ones
    leave no rounding: slower than a tableau, but it bears some twenty decades. Actions are numbered
    columns first.
    """
    height, width = payoffs.shape
    sizes = np.abs(payoffs)
    # Slightly uneven ones break ties.
    costs, sides = np.split(1 + 1e-11 * np.random.default_rng(0).random(width + height), [width])
    rows: list[int] = []
    columns: list[int] = []
    x, y = np.zeros(height), np.zeros(width)
    basis = None
    for _ in range(10 * (height + width)):
        met = sizes @ np.abs(y) + 1
        by_column = (costs - x @ payoffs) / (np.abs(x) @ sizes + 1)
        by_column[columns] = 0
        by_column[by_column <= 1e-14] = 0
        gains = np.concatenate([by_column, -x * met / (np.abs(x) @ met or 1)])
        entering = int(gains.argmax())
        if not gains[entering] > 0:
            return normalised(x[None]), normalised(y[None])
        direction = 1.0 * (np.arange(width) == entering)
        if basis:
            push = payoffs[rows, entering] if entering < width else np.equal(rows, entering - width)
            direction[columns] = -basis.solve(push)
        rise = payoffs @ direction
        rise[rows] = 0
        rise[rise <= 1e-13 * (sizes @ np.abs(direction))] = 0
        room = np.concatenate([np.abs(y), np.maximum(sides - payoffs @ y, 1e-16 * met)])
        rates = np.concatenate([-direction, rise])
        steps = np.where(rates > 0, room / rates, np.inf)
        leaving = int(steps.argmin())
        if entering < width:
            columns.append(entering)
        else:
            rows.remove(entering - width)
        if not np.isfinite(steps[leaving]) or (leaving < width and len(columns) == 1):
            return None
        if leaving < width:
            columns.remove(leaving)
        else:
            rows.append(leaving - width)
        basis = _Basis(payoffs[np.ix_(rows, columns)], (y + steps[leaving] * direction)[columns])
        x, y = np.zeros(height), np.zeros(width)
        x[rows], y[columns] = basis.solve(costs[columns], True), basis.solve(sides[rows])
    return None
