"""The CCE linear program by a dual simplex method that survives ties.

Textbook rules fail on the tied and clipped games that optimism produces. What makes this one
work: it starts at the narrowest cell, which is dual feasible; it perturbs the costs; it picks the
leaving row by steepest edge; and it picks the entering column by Harris's two-pass ratio test.
"""

import numpy as np

from learners.backends.compiled.jit import inlined, kernel
from learners.cce import DENSE_ENTRIES, SLACK, TOLERANCE, least_width_cce
from lmmg_envs.support.arrays import Bools, Floats, Ints

_PERTURBATION = 4e-7  # of the costs; the width may exceed the least by about this share of the span
_HARRIS = 5e-8
_FEASIBILITY = 1e-9
_PIVOT = 1e-11
_GOLDEN = 0.6180339887498949  # its multiples, modulo 1, are distinct and evenly spread


def solve_cce(upper: Floats, lower: Floats, epsilon: float) -> Floats:
    """The twin of `least_width_cce`, which takes over the games that this solver misses."""
    joint, solved = solve_games(upper, lower, epsilon)
    if not solved.all():
        joint[~solved] = least_width_cce(upper[~solved], lower[~solved], epsilon)
    return joint


@inlined
def workspace(rows: int, columns: int) -> tuple[Floats, Ints]:
    """Scratch for games of this shape."""
    cells, deviations = rows * columns, rows + columns
    if cells * deviations > DENSE_ENTRIES:
        cells = deviations = 0
    return np.empty((deviations + 2) * (cells + 1)), np.empty(cells + deviations + 1, np.int64)


@inlined
def _pivot(tableau: Floats, row: int, column: int) -> None:
    """Swap a basic and a non-basic variable. Row i says basic_i + <tableau[i, :-1], x> = last."""
    inverse = 1.0 / tableau[row, column]
    pivot_line = tableau[row]
    pivot_line[column] = 1.0
    for j in range(len(pivot_line)):
        pivot_line[j] *= inverse
    for i in range(len(tableau)):
        factor = tableau[i, column]
        if i != row and factor != 0.0:
            line = tableau[i]
            line[column] = 0.0
            for j in range(len(line)):
                line[j] -= factor * pivot_line[j]


@inlined
def _leaving_row(tableau: Floats) -> int:
    """The violated row of steepest edge, or -1 if the solution is feasible."""
    cells = tableau.shape[1] - 1
    leaving, steepest = -1, 0.0
    for i in range(len(tableau) - 1):
        if tableau[i, cells] < -_FEASIBILITY:
            norm = 1.0
            for j in range(cells):
                norm += tableau[i, j] * tableau[i, j]
            slope = tableau[i, cells] ** 2 / norm
            if slope > steepest:
                leaving, steepest = i, slope
    return leaving


@inlined
def _entering_column(line: Floats, costs: Floats) -> int:
    """Among the columns of nearly least ratio, the one with the largest pivot; -1 if none."""
    limit = np.inf
    for j in range(len(line) - 1):
        if line[j] < -_PIVOT and max(costs[j], 0.0) + _HARRIS < -limit * line[j]:
            limit = (max(costs[j], 0.0) + _HARRIS) / -line[j]
    entering, largest = -1, _PIVOT
    for j in range(len(line) - 1):
        if -line[j] > largest and costs[j] <= -limit * line[j]:
            entering, largest = j, -line[j]
    return entering


@inlined
def _residual(upper: Floats, lower: Floats, joint: Floats) -> float:
    rows, columns = upper.shape
    worst = 0.0
    for deviation in range(rows + columns):
        gain = 0.0
        for a in range(rows):
            for b in range(columns):
                if joint[a, b] > 0.0:
                    if deviation < rows:
                        gain += joint[a, b] * (upper[deviation, b] - upper[a, b])
                    else:
                        gain += joint[a, b] * (lower[a, b] - lower[a, deviation - rows])
        worst = max(worst, gain)
    return worst


@kernel("f2 f2 f F2 F1 L1")
def solve_game(
    upper: Floats, lower: Floats, epsilon: float, joint: Floats, scratch: Floats, labels: Ints
) -> bool:
    """Write the ε-CCE of least width into `joint`. False if the result fails its check."""
    rows, columns = upper.shape
    cells, deviations = rows * columns, rows + columns
    if cells * deviations > DENSE_ENTRIES:  # cvxpy's sparse program is quicker, and far smaller
        return False
    upper_low = upper_high = upper[0, 0]
    lower_low = lower_high = lower[0, 0]
    for a in range(rows):
        for b in range(columns):
            upper_low, upper_high = min(upper_low, upper[a, b]), max(upper_high, upper[a, b])
            lower_low, lower_high = min(lower_low, lower[a, b]), max(lower_high, lower[a, b])
    span = max(upper_high - upper_low, lower_high - lower_low)
    unit = 1.0 / span if span > 0.0 else 1.0

    # Rows: the deviations, then Σμ = 1, then the costs. The last column is the right-hand side.
    tableau = scratch[: (deviations + 2) * (cells + 1)].reshape(deviations + 2, cells + 1)
    costs = tableau[deviations + 1]
    narrowest, jitter = 0, 0.0
    for a in range(rows):
        for b in range(columns):
            cell = a * columns + b
            for other in range(rows):
                tableau[other, cell] = (upper[other, b] - upper[a, b]) * unit
            for other in range(columns):
                tableau[rows + other, cell] = (lower[a, b] - lower[a, other]) * unit
            tableau[deviations, cell] = 1.0
            jitter += _GOLDEN if jitter < 1.0 - _GOLDEN else _GOLDEN - 1.0
            width = (upper[a, b] - upper_low) - (lower[a, b] - lower_low)
            costs[cell] = width * unit + _PERTURBATION * jitter
            if costs[cell] < costs[narrowest]:
                narrowest = cell
            labels[cell] = cell
    for i in range(deviations):
        tableau[i, cells] = min(epsilon, span) * unit + SLACK
        labels[cells + i] = -1  # a slack
    tableau[deviations, cells], costs[cells] = 1.0, 0.0
    _pivot(tableau, deviations, narrowest)
    labels[cells + deviations], labels[narrowest] = narrowest, -1
    for i in range(deviations + 2):
        tableau[i, narrowest] = 0.0  # the slack of an equation must never enter

    for _ in range(50 * deviations):
        row = _leaving_row(tableau)
        if row < 0:
            break
        column = _entering_column(tableau[row], costs)
        if column < 0:
            return False
        costs[column] = max(costs[column], 0.0)
        _pivot(tableau, row, column)
        labels[cells + row], labels[column] = labels[column], labels[cells + row]

    total = 0.0
    for i in range(deviations + 1):
        if labels[cells + i] >= 0:
            total += max(tableau[i, cells], 0.0)
    if not 0.5 < total < 2.0:
        return False
    for a in range(rows):
        for b in range(columns):
            joint[a, b] = 0.0
    for i in range(deviations + 1):
        cell = labels[cells + i]
        if cell >= 0:
            joint[cell // columns, cell % columns] = max(tableau[i, cells], 0.0) / total
    return _residual(upper, lower, joint) <= epsilon + TOLERANCE * span


@kernel("f3 f3 f")
def solve_games(upper: Floats, lower: Floats, epsilon: float) -> tuple[Floats, Bools]:
    """The joint distributions of (n, A, B) games, and which of them passed the check."""
    joint = np.zeros(upper.shape)
    solved = np.empty(len(upper), np.bool_)
    scratch, labels = workspace(upper.shape[1], upper.shape[2])
    for game in range(len(upper)):
        solved[game] = solve_game(upper[game], lower[game], epsilon, joint[game], scratch, labels)
    return joint, solved
