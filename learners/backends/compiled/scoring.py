"""The compiled twin of `lmmg_envs.duality_gap`. Only experiments call it, as it takes theta."""

from collections.abc import Callable

import numpy as np

from learners.backends.compiled.jit import kernel
from learners.backends.compiled.tables import FeatureTables, Graph, line_products, summarise
from lmmg_envs.support.arrays import Floats
from lmmg_envs.unrolled import Unrolled


def gap_function(unrolled: Unrolled, weights: Floats) -> Callable[[Floats, Floats], float]:
    """The duality gap as a function of `Policy.at_nodes`, under `Game.weight_blocks`."""
    fixed = (
        np.ascontiguousarray(weights),
        unrolled.rewards,
        unrolled.start,
        FeatureTables.of(unrolled),
        Graph.of(unrolled),
    )
    return lambda max_rows, min_rows: _gap(
        np.ascontiguousarray(max_rows), np.ascontiguousarray(min_rows), *fixed
    )


@kernel("f2 f2 f3 f4 f1 FeatureTables Graph")
def _gap(
    max_rows: Floats,
    min_rows: Floats,
    weights: Floats,
    rewards: Floats,
    start: Floats,
    tables: FeatureTables,
    graph: Graph,
) -> float:
    (starts, columns, data), blocks = tables.table, tables.blocks
    offsets, places, row_of, legal_max, legal_min, _ = graph
    horizon, width = len(offsets) - 1, weights.shape[2]
    values, following = np.zeros((2, len(row_of))), np.zeros((2, len(row_of)))
    summary = np.empty((2, len(tables.summary.starts) - 1))
    by_column = np.empty(row_of.shape[2])
    for step in range(horizon - 1, -1, -1):
        values, following = following, values
        read = summarise(tables.summary, following, summary)
        read_upper, read_lower = read[0], read[1]
        group, paid = step % len(weights), step % len(rewards)
        for node in range(offsets[step], offsets[step + 1]):
            place = places[node]
            best = -np.inf
            by_column[:] = 0.0
            for a in range(row_of.shape[1]):
                by_row = 0.0
                for b in range(row_of.shape[2]):
                    row = row_of[place, a, b]
                    if row < 0 or max_rows[node, a] + min_rows[node, b] == 0.0:
                        continue  # neither best response can meet this cell
                    upper = lower = rewards[paid, place, a, b]
                    for i in range(width if step < horizon - 1 else 0):
                        first, second = line_products(
                            starts, columns, data, row * width + i, read_upper, read_lower
                        )
                        upper += weights[group, blocks[row], i] * first
                        lower += weights[group, blocks[row], i] * second
                    by_row += min_rows[node, b] * upper
                    by_column[b] += max_rows[node, a] * lower
                if legal_max[place, a]:
                    best = max(best, by_row)
            worst = np.inf
            for b in range(row_of.shape[2]):
                if legal_min[place, b]:
                    worst = min(worst, by_column[b])
            values[0, place], values[1, place] = best, worst
    gap = 0.0
    for node in range(len(start)):
        gap += start[node] * (values[0, places[node]] - values[1, places[node]])
    return max(gap, 0.0)
