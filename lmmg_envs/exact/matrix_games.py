"""Zero-sum matrix games, for users: checked input, and values with the strategies."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lmmg_envs.dynamic import matrix_games
from lmmg_envs.errors import InputError
from lmmg_envs.exact.precision import SILENT, note_gap
from lmmg_envs.support import limits
from lmmg_envs.support.arrays import Bools, Floats, first, mask_array, position, real_array


class MatrixSolutions(NamedTuple):
    """The `values` of n games to the max player, and optimal strategies `max` and `min`."""

    values: Floats  # (n,)
    max: Floats  # (n, A)
    min: Floats  # (n, B)


def solve_matrix_games(
    payoffs: ArrayLike, legal_max: ArrayLike | None = None, legal_min: ArrayLike | None = None
) -> MatrixSolutions:
    """max_x min_y xᵀMy for each of n matrices M, over mixtures of the legal actions.

    Args:
        payoffs: (n, A, B), to the max player, who picks the row. Where either action is illegal
            the entry is ignored, and may be infinite or NaN.
        legal_max: (n, A), booleans or 0 and 1. All actions are legal if it is left out.
        legal_min: (n, B), likewise.

    Returns:
        The `values` (n,), and the strategies `max` (n, A) and `min` (n, B), which are 0 at illegal
        actions. Every answer is checked, and one that stays in doubt comes with an `InputNote`.

    Example:
        >>> lmmg_envs.solve_matrix_games([[[3, -1], [-1, 1]]]).values.round(3)
        array([0.333])
    """
    if np.ma.is_masked(payoffs):
        raise InputError("payoffs has masked entries; give legal_max or legal_min instead")
    games = real_array("payoffs", payoffs)
    if games.ndim != 3 or 0 in games.shape[1:]:
        hint = "; for one game, give [payoffs]" if games.ndim == 2 else ""
        raise InputError(
            f"payoffs has shape {games.shape}; it must be [n][A][B], with A and B at least 1{hint}"
        )
    count, height, width = games.shape
    rows = _legal("legal_max", legal_max, (count, height), "[n][A]")
    columns = _legal("legal_min", legal_min, (count, width), "[n][B]")
    games = np.where(rows[:, :, None] & columns[:, None], games, 0.0)
    if (wrong := ~(np.abs(games) <= limits.REWARD)).any():
        raise InputError(
            f"{position('payoffs', first(wrong))} is {games[first(wrong)]}; it must be a number "
            f"within ±{limits.REWARD:g}. To forbid an action, use legal_max or legal_min"
        )
    x, y = matrix_games.solve_matrix_games(games, rows, columns)
    values, gaps = matrix_games.values_and_gaps(games, x, y, rows, columns)
    _note_doubts(games, values, gaps)
    return MatrixSolutions(values, x, y)


def _legal(key: str, given: ArrayLike | None, shape: tuple[int, int], layout: str) -> Bools:
    legal = np.ones(shape, dtype=bool) if given is None else mask_array(key, given, shape, layout)
    if (stuck := np.flatnonzero(~legal.any(axis=1))).size:
        raise InputError(f"{position(key, stuck[:1])} leaves no legal action")
    return legal


def _note_doubts(games: Floats, values: Floats, gaps: Floats) -> None:
    """Of the widest gap that shows beside both its game's value and its modest payoffs."""
    doubted = np.flatnonzero(gaps > SILENT * np.abs(values))
    sizes = np.sort(np.abs(games[doubted]).reshape(len(doubted), games[:1].size), axis=1)
    zeros = (sizes == 0).sum(axis=1)
    modest = sizes[np.arange(len(sizes)), zeros + (sizes.shape[1] - zeros) // 4]
    if (doubted := doubted[gaps[doubted] > SILENT * modest]).size:
        worst = doubted[gaps[doubted].argmax()]
        note_gap(f"the game {position('payoffs', [worst])}", gaps[worst])
