"""Proven bounds on V where a walk had to stop, from passes that need no memory.

A best response can do no better than one that is told the member that it faces, and no worse
than any Markov policy. Play whose memory is a function's is bounded by the worst that it could be.

The Markov policies that are tried are a Nash one, and the replies to the members and to their
average. The policy that `best_response` returns earns at least the end that is worse for it.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from lmmg_envs.dynamic.drivers import drive, fixed_point
from lmmg_envs.exact.backup import CentredBackup
from lmmg_envs.exact.rules import TableBestResponses, TableFollow
from lmmg_envs.exact.state_graph import BeliefGraph
from lmmg_envs.exact.values import Values, equilibrium, evaluate
from lmmg_envs.strategies import Markov, Mixture, Strategy, any_play, members_of
from lmmg_envs.support.arrays import Floats, Ints
from lmmg_envs.unrolled import Layer

_SWEEPS = 100  # towards a fixed point; its bounds hold after any number


class Frontier:
    """Of a graph that has one. Each bound is (n,), less the offset."""

    def __init__(self, graph: BeliefGraph) -> None:
        assert graph.frontier is not None
        self.graph, self.at, self.backup = graph, graph.frontier, graph.backup

    def conceded(self, side: int) -> Floats:
        """The worst for `side`, whatever the other does: a bound from below for the max side."""
        worst_case = cache(lambda: _worst_case(self.backup, side))
        return self._averaged(
            side, lambda rows: worst_case() if rows is None else self._answered(side, rows)[0]
        )

    def secured(self, side: int, rows: Floats) -> Floats:
        """What `side` is sure of, against the other's strategy, if from here it follows `rows`."""
        unrolled, guaranteed = self.backup.unrolled, cache(lambda: self._answered(side, rows)[0])

        def against(other: Floats | None) -> Floats:
            if other is None:
                return guaranteed()
            rule = TableFollow(unrolled, *((other, rows) if side else (rows, other)))
            return _at_worst(evaluate(self.backup, rule), 0, side)

        return self._averaged(1 - side, against)

    def candidates(self, side: int) -> list[Floats]:
        """Markov policies for `side`: a Nash one, and replies to the other's members."""
        unrolled, candidates = self.backup.unrolled, [equilibrium(self.backup)[1][side]]
        faced = sorted(members_of(self.graph.pair.strategies[1 - side]), key=lambda each: -each[0])
        members = [(weight, each.rows) for weight, each in faced if isinstance(each, Markov)]
        if members:
            average = np.average([rows[:] for _, rows in members], 0, [each for each, _ in members])
            # Each candidate is tried against every member.
            work = len(members) * len(unrolled.places) * unrolled.actions[0] * unrolled.actions[1]
            heaviest = [rows for _, rows in members[: self.graph.budget.total // (8 * work)]]
            candidates += [self._answered(1 - side, rows)[1] for rows in (average, *heaviest)]
        return candidates

    def _answered(self, side: int, rows: Floats) -> tuple[Floats, Floats]:
        """V by node when `side` follows `rows` and the other replies best; and that reply."""
        unrolled, other = self.backup.unrolled, 1 - side
        unused = any_play(unrolled, other).rows
        rule = TableBestResponses(unrolled, *((unused, rows) if side else (rows, unused)))
        values = evaluate(self.backup, rule)
        return _at_worst(values, other, side), values.play(other)[other]

    def _averaged(self, side: int, by_node: Callable[[Floats | None], Floats]) -> Floats:
        """Over the posterior, of V for a member's rows, or for None if it has no table."""

        def of(strategy: Strategy, nodes: Ints, memory: Ints) -> Floats:
            if not isinstance(strategy, Mixture):
                return by_node(strategy.rows if isinstance(strategy, Markov) else None)[nodes]
            total = np.zeros(len(nodes))
            for member, rows, chance, own in strategy.possible(memory):
                if len(rows):
                    total[rows] += chance * of(member, nodes[rows], own)
            return total

        pair = self.graph.pair
        return of(pair.strategies[side], self.at.nodes, pair.memory(self.at, side))


def _at_worst(values: Values, function: int, side: int) -> Floats:
    """By node. A fixed point is moved against `side` by its proven error."""
    error = 0.0 if values.proof is None else values.proof.errors[function]
    return values.by_node[function] + (error if side else -error)


def _worst_case(backup: CentredBackup, side: int) -> Floats:
    """V by node when both sides do their worst to `side`."""
    sign = 1.0 if side else -1.0

    def worst(step: int, layer: Layer, q: Floats) -> Floats:
        legal = layer.legal_max[:, :, None] & layer.legal_min[:, None, :]
        return sign * (sign * q).max(axis=(2, 3), where=legal, initial=-np.inf)

    def settle(*_: object) -> Floats:
        found = fixed_point(backup.unrolled, backup, worst, sweeps=_SWEEPS)
        return found.values + (found.high if side else found.low)

    return drive(backup.unrolled, backup, worst, settle=settle)[0]
