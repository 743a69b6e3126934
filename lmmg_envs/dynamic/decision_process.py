"""One player's choices against a fixed opponent, and where they can keep play for ever."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lmmg_envs.outcomes import row_entries
from lmmg_envs.support.arrays import Bools, Floats, Ints
from lmmg_envs.unrolled import Unrolled


class Options(NamedTuple):
    """The options of a game with no horizon: a node, an action, and the rows that it plays."""

    nodes: Ints
    actions: Ints
    mixes: sparse.csr_array  # (options, rows)

    @classmethod
    def of(cls, unrolled: Unrolled, play: tuple[Floats, Floats], side: int | None) -> "Options":
        """Each legal action of `side` against the other's `play`; or for None, just that play."""
        nodes, *actions = np.nonzero(unrolled.row_of[unrolled.places] >= 0)
        chances = np.ones(len(nodes))
        for other in {0, 1} - {side}:
            chances *= play[other][nodes, actions[other]]
        count = 1 if side is None else unrolled.actions[side]
        keys = nodes * count + (0 if side is None else actions[side])
        keys, options = np.unique(keys, return_inverse=True)
        played = np.flatnonzero(chances).astype(np.int32)  # SciPy keeps the type of its indices
        entries = (chances[played], (options[played].astype(np.int32), played))
        mixes = sparse.csr_array(entries, shape=(len(keys), len(nodes)))
        return cls((keys // count).astype(np.int32), (keys % count).astype(np.int32), mixes)

    def process(self, unrolled: Unrolled, by_row: sparse.csr_array) -> "DecisionProcess":
        """On places, given the chances (rows, U) of what follows each row."""
        return DecisionProcess(unrolled.places[self.nodes], self.mixes @ by_row)


@dataclass(frozen=True)
class DecisionProcess:
    """Each option belongs to one of `owners`, which are sorted, and `moves` to other vertices.

    A vertex with no option is terminal. A subset of the options is given as a mask.
    """

    owners: Ints
    moves: sparse.csr_array  # (options, vertices), with entries only where they are positive

    @classmethod
    def jointly(cls, unrolled: Unrolled, by_row: sparse.csr_array) -> "DecisionProcess":
        """That of both players acting as one, whose options are the rows."""
        return cls(np.nonzero(unrolled.row_of >= 0)[0].astype(np.int32), by_row)

    @property
    def size(self) -> int:
        return int(self.moves.shape[1])

    def owning(self, options: Bools | Ints | slice = slice(None)) -> Bools:
        """The vertices that have one of `options`."""
        return np.bincount(self.owners[options], minlength=self.size) > 0

    def graph(self, options: Bools | slice = slice(None)) -> sparse.csr_array:
        """(vertices, vertices): where `options` can lead."""
        moves = self.moves[options] if isinstance(options, np.ndarray) else self.moves.copy()
        firsts = np.searchsorted(self.owners[options], np.arange(self.size + 1))
        entries = (moves.data, moves.indices, moves.indptr[firsts])
        graph = sparse.csr_array(entries, shape=(self.size, self.size))
        graph.sum_duplicates()
        return graph

    def distances(self, targets: Bools, options: Bools | slice = slice(None)) -> Floats:
        """The fewest steps in which `options` can lead from each vertex to one of `targets`."""
        from scipy.sparse.csgraph import dijkstra

        if not targets.any():
            return np.full(self.size, np.inf)
        backwards, sources = self.graph(options).T.tocsr(), np.flatnonzero(targets)
        return dijkstra(backwards, indices=sources, unweighted=True, min_only=True)

    def towards(self, targets: Bools, options: Bools) -> Ints:
        """At each vertex one of `options` that may bring `targets` nearer, or −1 if none can."""
        distances = self.distances(targets, options)
        nearer = distances[self.moves.indices] < distances[self.owners[self._option_of_entry]]
        useful = options & self._any(nearer)
        return self.best(np.where(useful, -(self.moves @ distances.clip(max=self.size)), -np.inf))

    def best(self, worth: Floats) -> Ints:
        """The first option of the greatest `worth` at each vertex, or −1 if all have −∞."""
        most = np.full(self.size, -np.inf)
        np.fmax.at(most, self.owners, worth)
        options = np.flatnonzero((worth == most[self.owners]) & (worth > -np.inf))
        firsts = options[np.diff(self.owners[options], prepend=-1) > 0]
        chosen = np.full(self.size, -1)
        chosen[self.owners[firsts]] = firsts
        return chosen

    def leaving(self, labels: Ints) -> Bools:
        """The options that may lead to a vertex with another label than their owner's."""
        return self._any(labels[self.moves.indices] != labels[self.owners[self._option_of_entry]])

    def closed(self, options: Bools) -> Bools:
        """The most of `options` that lead only to vertices which keep one of them."""
        options, arrivals = options.copy(), self.moves.astype(bool).tocsc()
        left = np.bincount(self.owners[options], minlength=self.size)
        emptied = np.flatnonzero(left == 0)
        while emptied.size:
            lost = arrivals.indices[row_entries(arrivals.indptr, emptied)[0]]
            lost = np.unique(lost[options[lost]])
            options[lost], owners = False, self.owners[lost]
            np.subtract.at(left, owners, 1)
            emptied = np.unique(owners[left[owners] == 0])
        return options

    def end_components(self, options: Bools | bool = True) -> tuple[Ints, Bools]:
        """The largest sets in which `options` can keep play for ever, and visit every vertex.

        Returns a label for each vertex, its own if it is in none; and the options that stay inside.
        """
        from scipy.sparse.csgraph import connected_components

        # Waiting joins no two vertices, and would keep `closed` from clearing a whole corridor.
        moving = self.leaving(np.arange(self.size))
        inside = options & moving
        while True:
            inside = self.closed(inside)
            labels = connected_components(self.graph(inside), connection="strong")[1]
            leaving = inside & self.leaving(labels)
            if not leaving.any():
                return labels, inside | (options & ~moving & (np.diff(self.moves.indptr) > 0))
            inside &= ~leaving

    def _any(self, by_entry: Bools) -> Bools:
        return np.bincount(self._option_of_entry[by_entry], minlength=len(self.owners)) > 0

    @property
    def _option_of_entry(self) -> Ints:
        return np.repeat(np.arange(len(self.owners), dtype=np.int32), np.diff(self.moves.indptr))
