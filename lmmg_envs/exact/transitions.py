"""Transition probabilities under the true theta, for passes that run forwards."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from lmmg_envs.exact.backup import unrolled_of
from lmmg_envs.game import Game
from lmmg_envs.model import TRAITS
from lmmg_envs.support.arrays import Bools, Floats, Ints
from lmmg_envs.transitions import is_signed, outcome_matrix, transition_matrix, weights_at
from lmmg_envs.unrolled import Unrolled

SUMMED = tuple(TRAITS.keys() - {"average"})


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
        self._signed = is_signed(self.unrolled, self._weights)

    def work(self, rows: Ints) -> int:
        """At most how many outcomes `rows` have together."""
        unrolled = self.unrolled
        if unrolled.summary is not None:
            return len(rows) * len(unrolled.states)
        return int(np.diff(unrolled.table.indptr[:: unrolled.width])[rows].sum())

    def matrix(self, step: int, rows: Ints) -> sparse.csr_array:
        """(rows, U): the positive probabilities of the next places."""
        return transition_matrix(
            self.unrolled, rows, self._weights_of(step, rows), signed=self._signed
        )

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
        found = outcome_matrix(table, rows, self._weights_of(step, rows))
        return Outcomes(
            found.indptr, table.states[found.indices], table.rewards[found.indices], found.data
        )

    def flow(self, step: int, places: Ints, mass: Floats) -> Floats:
        """(U,) where `mass`, (n, A, B) on the moves of n `places`, arrives."""
        moves: Bools = mass > 0
        rows = self.unrolled.row_of[places][moves]
        weights, together = (
            self._weights_of(step, rows) * mass[moves, None],
            np.array([0, len(rows)]),
        )
        arrivals = transition_matrix(self.unrolled, rows, weights, together, signed=self._signed)
        return arrivals.toarray()[0]

    def _weights_of(self, step: int, rows: Ints) -> Floats:
        return weights_at(self.unrolled, self._weights[step % len(self._weights)], rows)
