"""Batches of matrix games: grouped by their legal actions, shifted and scaled."""

from collections.abc import Iterator

import numpy as np

from lmmg_envs.support.arrays import Bools, Floats, Ints

_MANY = 64  # games for each action


def by_legal_shape(legal_max: Bools, legal_min: Bools) -> Iterator[tuple[Ints, Ints, Ints]]:
    """Groups of games with equal numbers (a, b) of legal actions.

    Each is an index that takes the legal part, (m, a, b), of an (n, A, B) array.
    """
    rows, columns = legal_max.sum(axis=1), legal_min.sum(axis=1)
    shapes = rows * (legal_min.shape[1] + 1) + columns
    for shape in np.unique(shapes):
        games = np.flatnonzero(shapes == shape)
        yield (
            games[:, None, None],
            np.nonzero(legal_max[games])[1].reshape(len(games), -1, 1),
            np.nonzero(legal_min[games])[1].reshape(len(games), 1, -1),
        )


def by_cell(games: Floats) -> Floats:
    """The same (n, ...), but if n is large, with the games' numbers for each cell side by side.

    NumPy is slow along a short axis of memory, such as the actions of one small game.
    """
    return np.asarray(games, order="F" if len(games) > _MANY * games.shape[-1] else "C")


def unit_span(payoffs: Floats) -> Floats:
    """Each of (n, a, b) games moved into [0, 1], where solvers' tolerances make sense."""
    shifted = payoffs - payoffs.min(axis=(1, 2), keepdims=True)
    span = shifted.max(axis=(1, 2), keepdims=True)
    return shifted / np.where(span > 0, span, 1.0)


def without_offset(payoffs: Floats) -> Floats:
    """Each of (n, a, b) games less its payoff nearest 0, which at most doubles any other."""
    flat = payoffs.reshape(len(payoffs), -1)
    return payoffs - flat[np.arange(len(flat)), np.abs(flat).argmin(axis=1), None, None]


def normalised(weights: Floats) -> Floats:
    """The positive part of each row, as a distribution: NaN if there is none."""
    weights = np.maximum(weights, 0.0)
    return weights / weights.sum(axis=-1, keepdims=True)
