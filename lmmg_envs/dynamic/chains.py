"""The Markov chains that stationary play makes of a game with no horizon."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from lmmg_envs.support.arrays import Bools, Floats, Ints
from lmmg_envs.transitions import is_signed, mix, transition_matrix, weights_at
from lmmg_envs.unrolled import Unrolled

_SMALL = 1_000  # states; up to this, even a factorisation that fills up is quick
_RESIDUAL = 1e-9  # of an iterative solve, as a share of its right-hand side
_USEFUL = 1e-4  # a residual that will do, as the caller repeats the solve
_FILL = 30  # entries of an incomplete factorisation, for each one of the matrix
_EPS = 8 * np.finfo(float).eps
_LISTED = 10_000_000  # transitions
_TERMS = 12  # of a series, between two looks at its residual; short periods divide it
_TERMS_A_DECADE = 120  # a series that needs more costs more than a Krylov method


class Chains:
    """Transition matrices between nodes, under `weights` (blocks, width)."""

    def __init__(self, unrolled: Unrolled, weights: Floats) -> None:
        self.unrolled = unrolled
        self._rows = np.arange(len(unrolled.cells))
        self._weights = weights_at(unrolled, weights, self._rows)
        self._row_of = unrolled.row_of[unrolled.places].ravel()
        self._mixed = mix(unrolled.table, self._rows, self._weights)
        self._iterate = self._factorise = True

    @property
    def can_list_transitions(self) -> bool:
        """Factored features can imply more than memory holds."""
        summary = self.unrolled.summary
        return summary is None or self._mixed.shape[0] * len(np.unique(summary.indices)) <= _LISTED

    @cached_property
    def by_row(self) -> sparse.csr_array:
        """(rows, U): the chance of each next place, with entries only where it is positive."""
        signed = is_signed(self.unrolled, self._weights)
        if self.unrolled.summary is None and not signed:
            return self._mixed
        return transition_matrix(self.unrolled, self._rows, self._weights, signed=signed)

    def averaged(self, max_rows: Floats, min_rows: Floats) -> sparse.csr_array:
        """(N, rows): the chance that each node plays each row."""
        chances = np.einsum("na,nb->nab", max_rows, min_rows).ravel()
        played = np.flatnonzero((chances != 0) & (self._row_of >= 0))
        starts = np.zeros(len(max_rows) + 1, dtype=np.int32)
        counts = np.bincount(played // self.unrolled.row_of[0].size, minlength=len(max_rows))
        np.cumsum(counts, out=starts[1:])
        shape = (len(max_rows), len(self._rows))
        return sparse.csr_array((chances.take(played), self._row_of.take(played), starts), shape)

    def total(
        self, play: tuple[Floats, Floats], discount: float, paid: Floats, residual: float = 0.0
    ) -> Floats:
        """Σ_h (discount · P)^h `paid` under `play`, by node. It may be only approximate.

        `residual` is as in `solved`.
        """
        unrolled, leaving = self.unrolled, self._leaving(play, discount)
        if unrolled.summary is None:
            return self.solved(leaving, paid, residual)
        landing = unrolled.summary[:, unrolled.places]  # P has rank d, so d unknowns suffice
        return paid + leaving @ self.solved(landing @ leaving, landing @ paid)

    def _leaving(self, play: tuple[Floats, Floats], discount: float) -> sparse.csr_array:
        """discount · P under `play`, (N, N); or of factored features, its left factor."""
        mixes = self.averaged(*play)
        if mixes.nnz == mixes.shape[0] and (mixes.data == 1).all():  # pure play picks rows
            leaving = self._mixed[mixes.indices]
        else:
            leaving = mixes @ self._mixed
        leaving.data *= discount
        places = self.unrolled.places
        ends = self.unrolled.summary is None and len(places) < leaving.shape[1]
        return leaving[:, places] if ends else leaving

    def visits(
        self, play: tuple[Floats, Floats], discount: float, start: Floats
    ) -> tuple[Floats, float]:
        """`start` · Σ_h (discount · P)^h under `play`, and its error times 1 − discount.

        Rows of `play` may sum to less than 1. A node that is never visited gets exactly 0.
        """
        unrolled = self.unrolled
        leaving = self._leaving(play, discount)
        if unrolled.summary is None:
            landing = sparse.eye_array(len(start))
        else:
            landing = unrolled.summary[:, unrolled.places]
        inner = sparse.csr_array(landing @ leaving)  # as in `total`
        used = reached_from(inner, np.flatnonzero(start @ abs(leaving)))
        inner, leaving = inner[used][:, used].T, leaving[:, used]
        landing = sparse.csr_array(landing)[used]
        visits, residual, error = np.zeros(len(start)), start, np.inf
        while True:
            trial = visits + residual + self.solved(inner, residual @ leaving) @ landing
            residual = start + trial @ leaving @ landing - trial
            if not np.abs(residual).sum() < error / 2:
                return np.maximum(visits, 0.0), error + _EPS * np.abs(visits).sum()
            visits, error = trial, np.abs(residual).sum()

    def solved(self, matrix: sparse.csr_array, side: Floats, residual: float = 0.0) -> Floats:
        """x = `side` + `matrix` x. A `residual` of that share of `side` will do, if it saves time.

        The plain series is cheapest where a large chain forgets quickly. Other chains that mix well
        fill a factorisation up, but suit a Krylov method. Those that defeat it are local, and so
        factorise well.
        """
        if len(side) > _SMALL:
            summed = _series(matrix, side, max(residual, _RESIDUAL))
            if summed is not None:
                return summed
        if len(side) > _SMALL and self.unrolled.until_end:
            return self._by_components(matrix, side)
        return self._at_once(matrix, side)

    def _by_components(self, matrix: sparse.csr_array, side: Floats) -> Floats:
        from scipy.sparse.csgraph import connected_components

        # A game that ends mostly moves on and never comes back. SciPy numbers the strongly
        # connected components so that each leads only to earlier ones.
        labels = connected_components(matrix, connection="strong")[1]
        order = np.argsort(labels, kind="stable")
        ends = np.cumsum(np.bincount(labels))
        matrix, side, x = matrix[order][:, order], side[order], np.zeros(len(side))
        start = 0
        while start < len(side):
            within = np.searchsorted(ends, [start, start + _SMALL], side="right")
            stop = ends[max(within[0], within[1] - 1)]
            rows = matrix[start:stop]
            x[start:stop] = self._at_once(rows[:, start:stop], side[start:stop] + rows @ x)
            start = stop
        return x[np.argsort(order)]

    def _at_once(self, matrix: sparse.csr_array, side: Floats) -> Floats:
        from scipy.sparse import linalg  # slow to import

        system = sparse.csc_array(sparse.eye_array(len(side)) - matrix)
        try:
            if len(side) <= _SMALL:
                return linalg.splu(system).solve(side)
            return self._krylov(matrix, system, side)
        except RuntimeError:
            # Singular but for rounding: no step, which the caller's residual shows.
            return np.zeros(len(side))

    def _krylov(self, matrix: sparse.csr_array, system: sparse.csc_array, side: Floats) -> Floats:
        from scipy.sparse import linalg

        size = np.abs(side).max() or 1.0

        def iterated(inverse: Any = None) -> Floats:
            level = [(None, np.ones(len(side)))]  # the direction that a chain forgets most slowly
            options = {"rtol": _RESIDUAL, "m": 25, "k": 10, "maxiter": 8}
            return linalg.gcrotmk(system, side / size, M=inverse, CU=level, **options)[0] * size

        def useful(x: Floats) -> bool:
            return bool(np.abs(system @ x - side).max() < _USEFUL * size)

        if self._iterate:
            x = iterated()
            if self.unrolled.until_end and not useful(x):
                # A chain that mixes well but seldom ends would fill the factors up.
                rest = _series(matrix, side - system @ x, _USEFUL**2)
                x = x if rest is None else x + rest
            if useful(x) or not self._factorise:
                return x
        factors = linalg.spilu(system, drop_tol=1e-7, fill_factor=_FILL, diag_pivot_thresh=0.0)
        self._iterate = factors.nnz > 0.8 * _FILL * system.nnz
        x = iterated(linalg.LinearOperator(system.shape, factors.solve))
        # One that filled up was slow. If it failed as well, the system is all but singular.
        self._factorise = not self._iterate or useful(x)
        return x


def _series(matrix: sparse.csr_array, side: Floats, residual: float) -> Floats | None:
    """Σ_h `matrix`^h `side`, with its tail taken as geometric. None if it converges too slowly."""
    size = np.abs(side).max() or 1.0
    total, term, taken = np.zeros(len(side)), side / size, 0
    while True:
        first, block = term, np.zeros(len(side))
        for _ in range(_TERMS):
            block += term
            term = matrix @ term
        # With `tail` times this block for it and all the rest, the residual is first − tail · fall.
        fall = first - term
        tail = (first @ fall) / (fall @ fall or 1.0)
        left, plain = np.abs(first - tail * fall).max(), np.abs(term).max()
        if min(left, plain) <= residual:
            return (total + (tail if left < plain else 1.0) * block) * size
        if not min(left, plain) <= 2 * 0.1 ** (taken / _TERMS_A_DECADE):
            return None
        total += block
        taken += _TERMS


def reached_from(graph: sparse.csr_array, sources: Ints) -> Bools:
    """The vertices to which the entries of a square `graph` lead from `sources`, and those."""
    from scipy.sparse.csgraph import dijkstra

    if not len(sources):
        return np.zeros(graph.shape[0], dtype=bool)
    return np.isfinite(dijkstra(graph != 0, indices=sources, unweighted=True, min_only=True))
