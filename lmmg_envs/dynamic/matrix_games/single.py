"""One small matrix game at a time, for a learner that solves one at every step of play.

At this size NumPy's calls cost more than the arithmetic, so the pivoting is done on lists.
"""

import numpy as np

from lmmg_envs.dynamic.matrix_games.solve import solve_matrix_games
from lmmg_envs.support.arrays import Floats

_SMALL = 150  # cells
_TOLERANCE = 1e-9  # on the gap, for payoffs of about 1
_NOISE = 1e-12

Mix = list[float]


def renew(payoffs: Floats, rows: list[int], columns: list[int], x: Floats, y: Floats) -> float:
    """The value over the legal `rows` and `columns`. Makes x and y optimal, unless they are."""
    low, high = _bounds(payoffs, rows, columns, x, y)
    if high - low > _TOLERANCE and len(rows) * len(columns) <= _SMALL:
        table = payoffs.tolist()
        if len(rows) * len(columns) == payoffs.size:
            x[:], y[:] = _solve(table)
        else:
            x[rows], y[columns] = _solve([[table[a][b] for b in columns] for a in rows])
        low, high = _bounds(payoffs, rows, columns, x, y)
    if not high - low <= _TOLERANCE:
        legal = (np.ones((1, len(actions)), dtype=bool) for actions in (rows, columns))
        (x[rows],), (y[columns],) = solve_matrix_games(payoffs[np.ix_(rows, columns)][None], *legal)
        low, high = _bounds(payoffs, rows, columns, x, y)
    return (low + high) / 2


def _bounds(
    payoffs: Floats, rows: list[int], columns: list[int], x: Floats, y: Floats
) -> tuple[float, float]:
    by_row, by_column = payoffs.dot(y).tolist(), x.dot(payoffs).tolist()
    return min(map(by_column.__getitem__, columns)), max(map(by_row.__getitem__, rows))


def _solve(table: list[Mix]) -> tuple[Mix, Mix]:
    """A saddle point; or else max Σy subject to M y ≤ 1, on a Tucker tableau. Not verified."""
    floors, ceilings = list(map(min, table)), list(map(max, zip(*table, strict=True)))
    rows, columns = len(floors), len(ceilings)
    mixes = [0.0] * (rows + columns)
    floor, ceiling = max(floors), min(ceilings)
    if floor >= ceiling:
        mixes[floors.index(floor)] = mixes[rows + ceilings.index(ceiling)] = 1.0
        return mixes[:rows], mixes[rows:]
    lift = 1 - min(floors)
    tableau = [[payoff + lift for payoff in row] + [1.0] for row in table]
    tableau.append([-1.0] * columns + [0.0])
    basic, free = list(range(rows)), list(range(rows, rows + columns))
    entering = ceilings.index(ceiling)
    for _ in range(10 * (rows + columns)):
        ratios = [row[entering] / (abs(row[-1]) + _NOISE) for row in tableau[:-1]]
        leaving = ratios.index(max(ratios))
        _pivot(tableau, leaving, entering)
        basic[leaving], free[entering] = free[entering], basic[leaving]
        costs = tableau[-1][:-1]
        if min(costs) >= -_NOISE:
            break
        entering = costs.index(min(costs))
    for variable, amount in zip(free, costs, strict=True):
        if variable < rows and amount > 0:
            mixes[variable] = amount
    for variable, row in zip(basic, tableau, strict=False):
        if variable >= rows and row[-1] > 0:
            mixes[variable] = row[-1]
    return _shares(mixes[:rows]), _shares(mixes[rows:])


def _pivot(tableau: list[Mix], leaving: int, entering: int) -> None:
    pivot = max(tableau[leaving][entering], _NOISE)
    tableau[leaving][entering] = 1.0
    scaled = tableau[leaving] = [entry / pivot for entry in tableau[leaving]]
    for index, row in enumerate(tableau):
        if index != leaving:
            factor, row[entering] = row[entering], 0.0
            tableau[index] = [old - factor * new for old, new in zip(row, scaled, strict=True)]


def _shares(amounts: Mix) -> Mix:
    total = sum(amounts) or np.nan
    return [amount / total for amount in amounts]
