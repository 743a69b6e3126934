"""`Unrolled` as bundles of arrays, and reading its sparse tables inside kernels."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray
from scipy import sparse

from learners.backends.compiled.jit import bundle, inlined
from lmmg_envs.support.arrays import Bools, Floats, Ints
from lmmg_envs.unrolled import Unrolled


@bundle("I1 I1 F1")
class Sparse(NamedTuple):
    starts: Ints
    columns: Ints
    data: Floats

    @classmethod
    def of(cls, matrix: sparse.csr_array) -> "Sparse":
        starts, columns = (writable(part, np.int32) for part in (matrix.indptr, matrix.indices))
        return cls(starts, columns, writable(matrix.data))


@bundle("Sparse Sparse L1")
class FeatureTables(NamedTuple):
    """The features. `summary` has no rows if there is none."""

    table: Sparse
    summary: Sparse
    blocks: Ints

    @classmethod
    def of(cls, unrolled: Unrolled) -> "FeatureTables":
        summary = sparse.csr_array((0, 1)) if unrolled.summary is None else unrolled.summary
        return cls(Sparse.of(unrolled.table), Sparse.of(summary), writable(unrolled.blocks))


@bundle("L1 I1 I3 B2 B2 B1")
class Graph(NamedTuple):
    """What can be played where."""

    offsets: Ints
    places: Ints
    row_of: Ints
    legal_max: Bools
    legal_min: Bools
    may_end: Bools

    @classmethod
    def of(cls, unrolled: Unrolled) -> "Graph":
        others = (writable(getattr(unrolled, name)) for name in cls._fields[1:])
        return cls(writable(unrolled.offsets, np.int64), *others)


def writable(array: NDArray[Any], dtype: DTypeLike | None = None) -> Any:
    """`array` as a bundle needs it, copied only if it must be."""
    return np.require(array, dtype, ["C", "W"])


@inlined
def line_products(
    starts: Ints, columns: Ints, data: Floats, line: int, upper: Floats, lower: Floats
) -> tuple[float, float]:
    """One line of a sparse matrix times two vectors. Unsigned indices skip the wrap-around test."""
    first = second = 0.0
    for entry in range(np.uint32(starts[np.uint32(line)]), np.uint32(starts[np.uint32(line + 1)])):
        column = np.uint32(columns[entry])
        first += data[entry] * upper[column]
        second += data[entry] * lower[column]
    return first, second


@inlined
def summarise(summary: Sparse, values: Floats, out: Floats) -> Floats:
    """What the feature table multiplies, for two value functions: `values` or their summary."""
    starts, columns, data = summary
    for line in range(len(starts) - 1):
        out[0, line], out[1, line] = line_products(
            starts, columns, data, line, values[0], values[1]
        )
    return out if len(starts) > 1 else values
