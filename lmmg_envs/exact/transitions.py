"""Transition probabilities under the true theta, for passes that run forwards."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from lmmg_envs.exact.backup import unrolled_of
from lmmg_envs.game import Game
from lmmg_envs.support.arrays import Bools, Floats, Ints
from lmmg_envs.unrolled import Unrolled

SUMMED = ("transition_rewards", "discount", "discounted_forever")  # traits but the average
_NOISE = 1e-14  # a sum of signed terms below this share of their sizes is 0 but for rounding


class Outcomes(NamedTuple):
    """Those of move i are starts[i]:starts[i+1]. Rewards are on top of the known ones."""

    starts: Ints
    places: Ints
    rewards: Floats
    probabilities: Floats


def nodes_after(unrolled: Unrolled, step: int) -> slice:
    """The nodes that can follow those of `step`."""
    if unrolled.infinite_horizon:
        return unrolled.nodes(0)
    return unrolled.nodes(step + 1) if step + 1 < unrolled.horizon else slice(0, 0)


class TransitionProbabilities:
    """Moves are given as rows of `game.model.unrolled`, and lead to its places."""

    def __init__(self, game: Game) -> None:
        self.unrolled, self._weights = unrolled_of(game), game.weight_blocks()
        table, summary = self.unrolled.table, self.unrolled.summary
        factors = (self._weights, table.data, *(() if summary is None else (summary.data,)))
        self._signed = any((factor < 0).any() for factor in factors)

    def work(self, rows: Ints) -> int:
        """At most how many outcomes `rows` have together."""
        unrolled = self.unrolled
        if unrolled.summary is not None:
            return len(rows) * len(unrolled.states)
        return int(np.diff(unrolled.table.indptr[:: unrolled.width])[rows].sum())

    def matrix(self, step: int, rows: Ints) -> sparse.csr_array:
        """(rows, U): the positive probabilities of the next places."""
        return self._mixed(step, rows, np.ones(len(rows)), np.arange(len(rows) + 1))

    def outcomes(self, step: int, rows: Ints, *, placed: bool) -> Outcomes:
        """Like `matrix`, but a place comes once for each reward that it may bring.

        Unless they must be `placed`, outcomes that pay alike may come as one.
        """
        table = self.unrolled.outcomes
        if table is None and not placed:
            ones = np.ones(len(rows))
            return Outcomes(np.arange(len(rows) + 1), rows * 0, 0 * ones, ones)
        if table is None:
            moves = self.matrix(step, rows)
            return Outcomes(moves.indptr, moves.indices, np.zeros(moves.nnz), moves.data)
        own = table.restricted(rows, np.arange(len(self.unrolled.states)))
        terms = own.phi.tocoo()
        products = terms.data * self._weights_of(step, rows)[own.rows[terms.row], terms.col]
        chances, sizes = (
            np.bincount(terms.row, each, len(own.states)).astype(float)
            for each in (products, np.abs(products))
        )
        kept = chances > _NOISE * sizes
        starts = np.concatenate([[0], kept.cumsum()])[own.starts]
        return Outcomes(starts, own.states[kept], own.rewards[kept], chances[kept])

    def flow(self, step: int, places: Ints, mass: Floats) -> Floats:
        """(U,) where `mass`, (n, A, B) on the moves of n `places`, arrives."""
        moves: Bools = mass > 0
        rows = self.unrolled.row_of[places][moves]
        return self._mixed(step, rows, mass[moves], np.array([0, len(rows)])).toarray()[0]

    def _weights_of(self, step: int, rows: Ints) -> Floats:
        return self._weights[step % len(self._weights), self.unrolled.blocks[rows]]

    def _mixed(self, step: int, rows: Ints, mass: Floats, groups: Ints) -> sparse.csr_array:
        """For each group i of rows, groups[i]:groups[i+1], the sum of mass × P(·|row)."""
        unrolled, width = self.unrolled, self.unrolled.width
        entries = (self._weights_of(step, rows) * mass[:, None]).ravel()
        columns = (rows[:, None] * width + np.arange(width)).ravel()
        shape = (len(groups) - 1, unrolled.table.shape[0])
        result = sparse.csr_array((entries, columns, groups * width), shape=shape)
        sizes = abs(result) if self._signed else None
        for factor in (unrolled.table, unrolled.summary):
            if factor is not None:
                result = result @ factor
                sizes = None if sizes is None else sizes @ abs(factor)
        if sizes is not None:
            result = result.multiply(result > _NOISE * sizes).tocsr()
        result.eliminate_zeros()
        return result
