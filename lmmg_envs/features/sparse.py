"""Features stored as one sparse table: mixtures of kernels, and general signed features."""

from collections.abc import Sequence, Sized
from typing import Any

import numpy as np
from scipy import sparse

from lmmg_envs.errors import InputError
from lmmg_envs.features.base import Features, WeightSpace
from lmmg_envs.support import limits
from lmmg_envs.support.arrays import (
    Bools,
    Floats,
    Ints,
    distributions,
    finite_array,
    non_negative,
    position,
    row_divisors,
)
from lmmg_envs.support.checks import real_number, whole_number
from lmmg_envs.transitions import mix


class TableFeatures(Features):
    """Row cell·width + i of the table holds raw phi_i(·|cell)."""

    _table: sparse.csr_array

    def rows(self, cells: Ints) -> sparse.csr_array:
        return self._table[(cells[:, None] * self.width + np.arange(self.width)).ravel()]

    def successors(self, cell: int) -> tuple[Ints, Floats]:
        edges = self._table.indptr[cell * self.width : (cell + 1) * self.width + 1]
        span = slice(edges[0], edges[-1])
        states, row = np.unique(self._table.indices[span], return_inverse=True)
        phi = np.zeros((len(states), self.width))
        phi[row, np.repeat(np.arange(self.width), np.diff(edges))] = self._table.data[span]
        return states, phi

    def defined(self) -> Bools:
        return np.diff(self._table.indptr[:: self.width]) > 0


class _SparseFeatures(TableFeatures):
    """One block, whose table is given entry by entry."""

    _key: str

    def __init__(self, source: Any, actions: tuple[int, int] | None) -> None:
        entries = _as_coo(self._key, source, actions)
        dimension, states, max_actions, min_actions, _ = (int(size) for size in entries.shape)
        limits.check_sizes(1, states, max_actions, min_actions)
        limits.check_entries("phi_V (S × A × B × d)", states, max_actions, min_actions, dimension)
        self.shape = (states, max_actions, min_actions)
        self.dimension = self.width = dimension
        if entries.dtype.kind not in "biuf":
            raise InputError(f"{self._key} must hold real numbers, not {entries.dtype}")
        if not np.isfinite(entries.data).all():
            bad = int(np.argmin(np.isfinite(entries.data)))
            where = position(self._key, (axis[bad] for axis in entries.coords))
            raise InputError(f"{where} is {entries.data[bad]}; it must be a finite number")
        coordinate, *cell, successor = entries.coords
        row = np.ravel_multi_index(cell, self.shape) * dimension + coordinate
        self._table = sparse.csr_array(
            (entries.data.astype(np.float64), (row.astype(np.int32), successor.astype(np.int32))),
            shape=(states * max_actions * min_actions * dimension, states),
        )
        self._table.eliminate_zeros()

    def parts(self) -> dict[str, Any]:
        entries = self._table.tocoo()
        cell, coordinate = np.divmod(entries.row, self.width)
        columns = (coordinate, *np.unravel_index(cell, self.shape), entries.col, entries.data)
        return {f"sparse_{self._key}": np.column_stack(columns)}

    def _row_name(self, row: int) -> str:
        cell, coordinate = divmod(row, self.width)
        return position(self._key, (coordinate, *np.unravel_index(cell, self.shape)))

    def _entry_name(self, entry: int) -> str:
        row = int(np.searchsorted(self._table.indptr, entry, side="right")) - 1
        return f"{self._row_name(row)}[{self._table.indices[entry]}]"


class MixtureFeatures(_SparseFeatures):
    """P_h = Σ_i w_hi P_i for d known kernels P_i and hidden weights w_h on the simplex.

    phi = kernels / √d, theta = √d · w and B = √d.

    Args:
        kernels: a NumPy or SciPy COO array (d, S, A, B, S), or a list of d SciPy sparse matrices
            (S·A·B, S). A move that is never played may be zero in all.
        actions: (A, B), which only such a list needs.
    """

    _key = "kernels"
    weights_key = "weights"
    weight_space = WeightSpace.SIMPLEX

    def __init__(self, kernels: Any, *, actions: tuple[int, int] | None = None) -> None:
        super().__init__(kernels, actions)
        self.scale = float(np.sqrt(self.dimension))
        self.weight_bound = 1.0
        table = self._table
        table.data = non_negative(table.data, lambda index: self._entry_name(*index))
        table.eliminate_zeros()
        # Where players take turns most cells are never played, and need no memory here.
        rows = np.flatnonzero(np.repeat(self.defined(), self.width)).astype(np.int32)
        edges = np.append(table.indptr[rows], table.indptr[-1])
        sums = sparse.csr_array((table.data, table.indices, edges), (len(rows), self.shape[0]))
        counts = np.diff(edges)
        divisors = row_divisors(
            sums.sum(axis=1), counts, lambda row: self._row_name(rows[row]), allow_empty=False
        )
        table.data /= np.repeat(divisors, counts)

    def normalised(self, weights: Floats) -> Floats:
        return distributions("weights", weights)

    def check_transitions(self, weights: Floats, cells: Ints) -> None:
        """A mixture of distributions is one."""


class GeneralFeatures(_SparseFeatures):
    """P_h(s'|s,a,b) = <phi(s'|s,a,b), w_h> for any signed phi and hidden weights w_h.

    Args:
        features, actions: phi, laid out like the kernels of `MixtureFeatures`.
        bound: on ‖w_h‖, in the units of `features`.
    """

    _key = "features"

    def __init__(
        self, features: Any, *, bound: float, actions: tuple[int, int] | None = None
    ) -> None:
        super().__init__(features, actions)
        self.weight_bound = real_number("bound", bound, 1e-100, 1e100)
        # For |V| ≤ 1, coordinate i of phi_V is at most the absolute sum of its row.
        largest = abs(self._table).sum(axis=1).reshape(-1, self.width)
        self.scale = float(np.linalg.norm(largest, axis=1).max())

    def parts(self) -> dict[str, Any]:
        return {**super().parts(), "bound": self.weight_bound}

    def check_transitions(self, weights: Floats, cells: Ints) -> None:
        transitions = mix(self._table, cells, weights)
        least = transitions.min(axis=1).toarray().ravel()
        self._require_distributions(cells, transitions.sum(axis=1), least)

    def signed_outcomes(self, cells: Ints) -> sparse.csr_array:
        entries = self.rows(cells).tocoo()
        cell, coordinate = np.divmod(entries.row.astype(np.int64), self.width)
        outcomes, row = np.unique(cell * self.shape[0] + entries.col, return_inverse=True)
        shape = (len(outcomes), self.width)
        return sparse.csr_array((entries.data, (row, coordinate)), shape=shape)


def _as_coo(key: str, source: Any, actions: tuple[int, int] | None) -> sparse.coo_array:
    """Any accepted form of the table, as a sparse (d, S, A, B, S) array."""
    if isinstance(source, Sequence) and len(source) and all(map(sparse.issparse, source)):
        return _stacked(key, source, actions)
    table = source if sparse.issparse(source) else finite_array(key, source)
    if table.ndim != 5 or table.shape[1] != table.shape[4] or 0 in table.shape:
        raise InputError(f"{key} has shape {table.shape}; it must be [d][S][A][B][S]")
    return sparse.coo_array(table)


def _stacked(
    key: str, matrices: Sequence[Any], actions: tuple[int, int] | None
) -> sparse.coo_array:
    if not isinstance(actions, Sized) or len(actions) != 2:
        raise InputError(f"sparse {key} of shape (S·A·B, S) need actions=(A, B)")
    counts = [whole_number("actions", count, 1, limits.ACTIONS) for count in actions]
    states = matrices[0].shape[-1]
    expected = (states * counts[0] * counts[1], states)
    for index, matrix in enumerate(matrices):
        if matrix.shape != expected:
            raise InputError(
                f"{key}[{index}] has shape {matrix.shape}; it must be (S·A·B, S) = {expected}"
            )
    stacked = sparse.coo_array(sparse.vstack(matrices))
    return stacked.reshape((len(matrices), states, *counts, states))
