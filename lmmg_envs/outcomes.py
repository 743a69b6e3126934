"""The outcomes of moves, where they carry rewards: a next state and what is paid on the way."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from lmmg_envs.support.arrays import Floats, Ints


@dataclass(frozen=True)
class OutcomeTable:
    """The outcomes of row i are starts[i]:starts[i+1], sorted by state and then by reward.

    An outcome's probability is <phi, weights>, so a row's expected reward is linear in theta too.
    """

    starts: Ints  # (rows + 1,)
    states: Ints  # (n,)
    rewards: Floats  # (n,), on top of the model's known rewards
    phi: sparse.csr_array  # (n, width), raw

    @cached_property
    def rows(self) -> Ints:
        """(n,) the row of each outcome."""
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    @cached_property
    def reward_phi(self) -> Floats:
        """(rows, width): Σ phi · reward, the raw features of each row's expected reward."""
        return self._summed(self.rewards, self.phi)

    @cached_property
    def size_phi(self) -> Floats:
        """The same for |phi| and |reward|, which is what the rounding of that sum follows."""
        return self._summed(np.abs(self.rewards), abs(self.phi))

    @cached_property
    def low(self) -> Floats:
        """(rows,) the least reward of each row, where every row has an outcome."""
        return np.minimum.reduceat(self.rewards, self.starts[:-1])

    @cached_property
    def high(self) -> Floats:
        return np.maximum.reduceat(self.rewards, self.starts[:-1])

    @cached_property
    def repeats_a_state(self) -> bool:
        """Whether some next state of a row can come with several rewards."""
        return bool(((np.diff(self.rows) | np.diff(self.states)) == 0).any())

    def find(self, rows: Ints, states: Ints, rewards: Floats) -> Ints:
        """For each sample, the outcome with its state and the nearest reward, or -1 if none has."""
        span = int(self.states.max()) + 1
        wanted = np.where(
            (states >= 0) & (states < span), rows.astype(np.int64) * span + states, -1
        )
        first = np.searchsorted(self._keys, wanted)
        counts = np.searchsorted(self._keys, wanted, side="right") - first
        candidates, samples = ranges(first, counts)
        order = np.lexsort((np.abs(self.rewards[candidates] - rewards[samples]), samples))
        found = np.full(len(rows), -1)
        found[counts > 0] = candidates[order[(counts.cumsum() - counts)[counts > 0]]]
        return found

    def of_rows(self, rows: Ints) -> tuple[Ints, Ints, Ints]:
        """The outcomes of n rows end to end, which of the n owns each, and where each begins."""
        return row_entries(self.starts, rows)

    def of_row(self, row: int) -> tuple[Ints, Floats, Floats]:
        """A row's states, rewards and dense phi."""
        span = slice(self.starts[row], self.starts[row + 1])
        edges = self.phi.indptr[span.start : span.stop + 1]
        entries = slice(edges[0], edges[-1])
        phi = np.zeros((len(edges) - 1, self.phi.shape[1]))
        owners = np.repeat(np.arange(len(phi)), np.diff(edges))
        phi[owners, self.phi.indices[entries]] = self.phi.data[entries]
        return self.states[span].copy(), self.rewards[span].copy(), phi

    def restricted(self, rows: Ints, renumbered: Ints) -> "OutcomeTable":
        """Only `rows`, with each state s as renumbered[s], which must keep their order."""
        kept, _, firsts = self.of_rows(rows)
        starts = np.append(firsts, len(kept))
        if np.array_equal(kept, np.arange(len(self.states))):  # no need for a second copy
            return OutcomeTable(starts, renumbered[self.states], self.rewards, self.phi)
        return OutcomeTable(
            starts, renumbered[self.states[kept]], self.rewards[kept], self.phi[kept]
        )

    @cached_property
    def _keys(self) -> Ints:
        return self.rows * (int(self.states.max()) + 1) + self.states

    def _summed(self, amounts: Floats, phi: sparse.csr_array) -> Floats:
        shape = (len(self.starts) - 1, len(amounts))
        by_row = sparse.csr_array((amounts, np.arange(len(amounts)), self.starts), shape=shape)
        return (by_row @ phi).toarray()


def row_entries(starts: Ints, rows: Ints) -> tuple[Ints, Ints, Ints]:
    """`OutcomeTable.of_rows`, for any table whose row i has the entries starts[i]:starts[i+1]."""
    counts = starts[rows + 1] - starts[rows]
    return *ranges(starts[rows], counts), counts.cumsum() - counts


def ranges(firsts: Ints, counts: Ints) -> tuple[Ints, Ints]:
    """All of firsts[i] + range(counts[i]) in a row, and the i of each."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return np.arange(len(owners)) + (firsts - counts.cumsum() + counts)[owners], owners
