"""The simplex method for many matrix games at once. It does not verify its answers.

It solves max Σy subject to M y ≤ 1, y ≥ 0, with M moved into [1, 2].
"""

from typing import Any

import numpy as np

from lmmg_envs.dynamic.matrix_games.batches import by_cell, normalised, unit_span
from lmmg_envs.support.arrays import Floats

_CACHED = 120_000  # entries of the tableaux that are pivoted together, so as to stay in the cache


def float_simplex(payoffs: Floats) -> tuple[Floats, Floats]:
    """Strategies for (n, a, b) games, many pivoted together."""
    blocks = np.array_split(payoffs, min(1 + payoffs.size // _CACHED, len(payoffs)))
    mixes = [tableau_simplex(unit_span(by_cell(each)) + 1, 1e-13, np.inf) for each in blocks]
    return np.concatenate([x for x, _ in mixes]), np.concatenate([y for _, y in mixes])


def tableau_simplex(payoffs: np.ndarray, noise: Any, pivots: float) -> tuple[Floats, Floats]:
    """Dantzig's rule on Tucker tableaux, with all below `noise` as zero. NaN if it does not end."""
    count, rows, columns = payoffs.shape
    one = type(noise)(1)
    tableau = by_cell(np.full((count, rows + 1, columns + 1), one))
    tableau[:, :-1, :-1], tableau[:, -1, :-1], tableau[:, -1, -1] = payoffs, -one, 0 * one
    # Variables are numbered by action: the rows' slacks first, and then y.
    basic = np.tile(np.arange(rows), (count, 1))
    free = np.tile(np.arange(rows, rows + columns), (count, 1))
    mixes = np.full((count, rows + columns), np.nan)
    games = np.arange(count)
    for _ in range(int(min(pivots, 50 * (rows + columns)))):
        going = tableau[:, -1, :-1].min(axis=1) < -noise
        if not going.all():
            done, ended = games[~going, None], tableau[~going]
            amounts = np.hstack([ended[:, -1, :-1], ended[:, :-1, -1]])
            played = np.hstack([free[~going] < rows, basic[~going] >= rows]) & (amounts > noise)
            mixes[done, np.hstack([free[~going], basic[~going]])] = np.where(played, amounts, 0)
            games, basic, free = games[going], basic[going], free[going]
            if not games.size:
                break
            tableau = by_cell(tableau.T.compress(going, axis=-1).T)
        each = np.arange(len(games))
        entering = tableau[:, -1, :-1].argmin(axis=1)
        column = by_cell(tableau[each, :, entering])
        # Noise added to each side breaks ties in favour of the largest pivot.
        leaving = (column[:, :-1] / (np.abs(tableau[:, :-1, -1]) + noise)).argmax(axis=1)
        pivot = np.maximum(column[each, leaving, None], noise**2)
        tableau[each, :, entering] = 0 * one
        tableau[each, leaving, entering] = one
        row = by_cell(tableau[each, leaving]) / pivot
        tableau -= np.multiply(column[:, :, None], row[:, None, :], out=np.empty_like(tableau))
        tableau[each, leaving] = row
        basic[each, leaving], free[each, entering] = free[each, entering], basic[each, leaving]
    return normalised(mixes[:, :rows]), normalised(mixes[:, rows:])
