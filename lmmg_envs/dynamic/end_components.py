"""Where one player can keep play for ever, and which of those places is the best to reach.

Against a fixed opponent the long-run reward is level within each such *end component*, though it
may differ between them (de Alfaro 1997).
"""

import numpy as np
from scipy import sparse

from lmmg_envs.dynamic.chains import Chains
from lmmg_envs.support.arrays import Bools, Floats, Ints

_EPS = 8 * np.finfo(float).eps


class EndComponents:
    """Of a player with `legal` (N, n) options, which play rows as `mixes` (N·n, rows) says.

    Attributes:
        labels: (N,) the component of each node; a node in none has a label of its own.
        inside: (N, n) the options that stay within a component.
    """

    def __init__(self, chains: Chains, mixes: sparse.csr_array, legal: Bools) -> None:
        from scipy.sparse.csgraph import connected_components

        self._chains, self._legal = chains, legal
        self._moves = sparse.csr_array(mixes @ chains.by_row)
        self._places, size = chains.unrolled.places, self._moves.shape[1]
        options, landings = self._moves.nonzero()
        origins, inside = self._places[options // legal.shape[1]], legal.flatten()
        while True:
            kept = inside[options]
            edges = (np.ones(kept.sum()), (origins[kept], landings[kept]))
            graph = sparse.csr_array(edges, shape=(size, size))
            self._count, self._by_place = connected_components(graph, connection="strong")
            leaving = options[kept & (self._by_place[origins] != self._by_place[landings])]
            if not leaving.size:
                break
            inside[leaving] = False
        self.labels: Ints = self._by_place[self._places]
        self.inside: Bools = inside.reshape(legal.shape)

    def best(self, gains: Floats, play: Floats) -> tuple[Floats, float, Floats]:
        """The greatest gain from each node, a bound on its error, and the play (N, n) that has it.

        `gains` (N,) is what `play` earns by staying in each node's component.
        """
        stays = np.zeros(self._count)  # a terminal state is a component that earns 0
        stays[self.labels] = gains
        passing = np.zeros(self._count, dtype=bool)
        passing[self.labels] = ~self.inside.any(axis=1)
        ends = np.flatnonzero(~passing)
        spread = float(np.ptp(stays[ends]))
        if spread == 0:
            return np.full(len(gains), stays[ends[0]]), 0.0, play

        # With each component as one state, every way of playing ends by choosing to stay.
        exits = np.flatnonzero(self._legal & ~self.inside)
        nodes, actions = np.divmod(exits, self._legal.shape[1])
        owners = np.concatenate([self.labels[nodes], ends])
        moves = self._moves[exits].tocoo()
        landings = self._by_place[moves.col]
        away = landings != owners[moves.row]
        rows, chances = moves.row[away], moves.data[away]
        chances = chances / np.bincount(rows, chances)[rows]
        table = sparse.csr_array((chances, (rows, landings[away])), (len(owners), self._count))
        paid = np.concatenate([np.zeros(len(exits)), stays[ends]])
        values, chosen, residual = self._most(table, paid, owners)
        steps, _, steps_residual = self._most(table, np.ones(len(owners)), owners)
        error = residual * steps.max() / (1 - steps_residual) if steps_residual < 1 else spread

        # Wandering at random within a component reaches its exit, sooner or later.
        taken = chosen[chosen < len(exits)]
        wandering = np.isin(self.labels, owners[taken]) & ~passing[self.labels]
        play = play.copy()
        play[wandering] = self.inside[wandering] / self.inside[wandering].sum(axis=1)[:, None]
        play[nodes[taken]] = 0.0
        play[nodes[taken], actions[taken]] = 1.0
        values = np.clip(values, stays[ends].min(), stays[ends].max())
        return values[self.labels], min(float(error), spread), play

    def _most(
        self, table: sparse.csr_array, paid: Floats, owners: Ints
    ) -> tuple[Floats, Ints, float]:
        """The greatest total of `paid` by policy iteration, its options, and its residual."""
        firsts = np.searchsorted(np.sort(owners), np.arange(self._count))
        values, chosen, previous = np.zeros(self._count), None, np.inf
        for _ in range(100 + self._count):
            q = paid + table @ values
            best, rounding = np.lexsort((-q, owners))[firsts], _EPS * np.abs(q).max()
            residual = float(np.abs(q[best] - values).max() + rounding)
            if chosen is not None:
                best = np.where(q[best] > q[chosen] + rounding, best, chosen)
                if (best == chosen).all() and not residual < previous / 2:
                    break
            chosen, previous = best, residual
            values = values + self._chains.solved(table[chosen], q[chosen] - values)
        return values, best, residual
