"""True transitions, P(·|s,a,b) = <phi(·|s,a,b), weights>. Every table of them is built here."""

from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from lmmg_envs.support.arrays import Floats, Ints

if TYPE_CHECKING:
    from lmmg_envs.outcomes import OutcomeTable
    from lmmg_envs.unrolled import Unrolled

_CANCELLED = 1e-14  # a sum of signed terms below this share of their sizes is 0 but for rounding


def mix(
    table: sparse.csr_array, rows: Ints, weights: Floats, groups: Ints | None = None
) -> sparse.csr_array:
    """<phi, weights> at n `rows` of a `table` of features, which has `width` lines for each.

    `weights` is (width,) or (n, width). With `groups`, line i of the result is the sum over the
    rows groups[i]:groups[i+1], which may be none. Of factored features this gives the left factor.
    """
    width = weights.shape[-1]
    groups = np.arange(len(rows) + 1) if groups is None else groups
    index = np.int32 if max(table.shape[0], len(rows) * width) < 2**31 else np.int64
    lines = rows.astype(index)[:, None] * width + np.arange(width, dtype=index)
    entries = np.broadcast_to(weights, lines.shape).ravel()
    shape = (len(groups) - 1, table.shape[0])
    return sparse.csr_array((entries, lines.ravel(), groups.astype(index) * width), shape) @ table


def weights_at(unrolled: "Unrolled", weights: Floats, rows: Ints) -> Floats:
    """One step's `weights`, (blocks, width), as `mix` takes them for these rows."""
    return weights[0] if len(weights) == 1 else weights[unrolled.blocks[rows]]


def is_signed(unrolled: "Unrolled", weights: Floats) -> bool:
    """Whether terms of a probability can cancel."""
    factors = (unrolled.table, unrolled.summary)
    parts = (weights, *(factor.data for factor in factors if factor is not None))
    return any(part.min(initial=0.0) < 0 for part in parts)


def transition_matrix(
    unrolled: "Unrolled", rows: Ints, weights: Floats, groups: Ints | None = None, *, signed: bool
) -> sparse.csr_array:
    """`mix` for rows of `unrolled`, by next place, with entries only where they are positive.

    `signed` is `is_signed`, which a caller asks once.
    """
    matrix, summary = mix(unrolled.table, rows, weights, groups), unrolled.summary
    matrix = matrix if summary is None else matrix @ summary
    if not signed:
        return matrix
    sizes = mix(abs(unrolled.table), rows, np.abs(weights), groups)
    sizes = sizes if summary is None else sizes @ abs(summary)
    return sparse.csr_array(matrix.multiply(matrix > _CANCELLED * sizes))


def outcome_lines(outcomes: "OutcomeTable") -> sparse.csr_array:
    """Its phi laid out like a table of features, with `width` lines for each row, by outcome."""
    phi = outcomes.phi.tocoo()
    width = phi.shape[1]
    lines = outcomes.rows[phi.row] * width + phi.col
    shape = ((len(outcomes.starts) - 1) * width, len(outcomes.states))
    return sparse.csr_array((phi.data, (lines, phi.row)), shape)


def outcome_matrix(outcomes: "OutcomeTable", rows: Ints, weights: Floats) -> sparse.csr_array:
    """The same, (n, all outcomes), where a next state comes once for each reward."""
    numbers, owners, _ = outcomes.of_rows(rows)
    phi = outcomes.phi[numbers].tocoo()
    terms = phi.data * np.broadcast_to(weights, (len(rows), phi.shape[1]))[owners[phi.row], phi.col]
    chances, sizes = (np.bincount(phi.row, each, len(numbers)) for each in (terms, np.abs(terms)))
    kept = chances > _CANCELLED * sizes
    starts = np.searchsorted(owners[kept], np.arange(len(rows) + 1))
    shape = (len(rows), len(outcomes.states))
    return sparse.csr_array((chances[kept].astype(float), numbers[kept], starts), shape)
