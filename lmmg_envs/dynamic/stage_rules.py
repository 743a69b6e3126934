"""Stage rules: how V is read from Q. Policies are by node, (N, A) and (N, B)."""

import numpy as np

from lmmg_envs.dynamic.matrix_games import solve_matrix_games, values_and_gaps
from lmmg_envs.support.arrays import Floats
from lmmg_envs.unrolled import Layer, Unrolled


class Follow:
    """V = πᵀQν, for a given pair of policies."""

    functions = 1  # how many V it is usually given

    def __init__(self, unrolled: Unrolled, max_rows: Floats, min_rows: Floats) -> None:
        self.unrolled, self.max_rows, self.min_rows = unrolled, max_rows, min_rows

    def __call__(self, step: int, layer: Layer, q: Floats) -> Floats:
        nodes = self.unrolled.nodes(step)
        max_rows, min_rows = self.max_rows[nodes], self.min_rows[nodes]
        return np.array([np.einsum("na,nab,nb->n", max_rows, each, min_rows) for each in q])

    def play(self, function: int) -> tuple[Floats, Floats]:
        """The strategies under which that function was last read from its Q."""
        return self.max_rows, self.min_rows


class Maximin(Follow):
    """V = max_π min_ν πᵀQν, for one Q. The strategies stay in `max_rows` and `min_rows`.

    `gap` adds up each step's widest stage gap, so but for rounding it bounds their duality gap.
    With no horizon it is that of the last sweep.
    """

    def __init__(self, unrolled: Unrolled) -> None:
        self.gap = 0.0
        rows = (np.zeros((len(unrolled.places), count)) for count in unrolled.actions)
        super().__init__(unrolled, *rows)

    def __call__(self, step: int, layer: Layer, q: Floats) -> Floats:
        nodes = self.unrolled.nodes(step)
        x, y = solve_matrix_games(q[0], layer.legal_max, layer.legal_min)
        self.max_rows[nodes], self.min_rows[nodes] = x, y
        gaps = values_and_gaps(q[0], x, y, layer.legal_max, layer.legal_min)[1]
        earlier = 0.0 if self.unrolled.infinite_horizon else self.gap
        self.gap = earlier + gaps.max(initial=0.0)
        return super().__call__(step, layer, q)


class BestResponses:
    """For two Q: V^{*,ν} = max_a Q₀ν and V^{π,*} = min_b πᵀQ₁. The replies stay in `actions`."""

    functions = 2

    def __init__(self, unrolled: Unrolled, max_rows: Floats, min_rows: Floats) -> None:
        self.unrolled, self.max_rows, self.min_rows = unrolled, max_rows, min_rows
        self.actions = np.zeros((2, len(unrolled.places)), dtype=np.intp)

    def __call__(self, step: int, layer: Layer, q: Floats) -> Floats:
        nodes = self.unrolled.nodes(step)
        by_row = np.einsum("nab,nb->na", q[0], self.min_rows[nodes])
        by_column = np.einsum("nab,na->nb", q[1], self.max_rows[nodes])
        by_row[~layer.legal_max], by_column[~layer.legal_min] = -np.inf, np.inf
        self.actions[:, nodes] = by_row.argmax(axis=1), by_column.argmin(axis=1)
        return np.array([by_row.max(axis=1), by_column.min(axis=1)])

    def play(self, function: int) -> tuple[Floats, Floats]:
        """The given strategies, with one side's replaced by its reply."""
        reply = np.zeros_like((self.max_rows, self.min_rows)[function])
        reply[np.arange(len(reply)), self.actions[function]] = 1.0
        return (self.max_rows, reply) if function else (reply, self.min_rows)
