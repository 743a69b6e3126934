"""Returns and best responses where play depends on the past. Values are less the offset."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from lmmg_envs.exact.augmented_game import AugmentedGame
from lmmg_envs.exact.augmented_states import MERGED
from lmmg_envs.exact.backup import CentredBackup
from lmmg_envs.exact.bounds import Answer, Bounds, WorkBudget
from lmmg_envs.exact.frontier import Frontier
from lmmg_envs.exact.precision import note_error
from lmmg_envs.exact.state_graph import BeliefGraph, Level, LevelRule, best_of, follow, reply_values
from lmmg_envs.exact.transitions import TransitionProbabilities
from lmmg_envs.exact.values import markov_response
from lmmg_envs.strategies import Strategy, Update, any_play
from lmmg_envs.support.arrays import Floats, Ints
from lmmg_envs.unrolled import Unrolled

_NOTHING = np.zeros(0)
_CLOSE = 1e-9


def walked_return(
    backup: CentredBackup,
    transitions: TransitionProbabilities,
    strategies: Sequence[Strategy],
    budget: WorkBudget,
) -> Answer:
    """V^{π,ν} for the two `strategies`."""
    graph = BeliefGraph(backup, transitions, strategies, budget)
    if graph.frontier is None:
        return _exact(graph, follow, "the expected return")
    frontier = Frontier(graph)
    return _bounded(graph, follow, frontier.conceded(0), frontier.conceded(1))


class Response:
    """The best that `side` can do against `faced`, when it sees all past states and actions."""

    def __init__(
        self,
        backup: CentredBackup,
        transitions: TransitionProbabilities,
        faced: Strategy,
        side: int,
        budget: WorkBudget,
    ) -> None:
        free, self.side = any_play(backup.unrolled, side), side
        self.graph = BeliefGraph(
            backup, transitions, (faced, free) if side else (free, faced), budget
        )

    def value(self) -> Answer:
        if self.graph.frontier is None:
            return _exact(self.graph, self.rule, "the best response's value")
        sure, at_best = self._fallback[1], Frontier(self.graph).conceded(1 - self.side)
        return _bounded(self.graph, self.rule, *((at_best, sure) if self.side else (sure, at_best)))

    def rule(self, level: Level, q: Floats) -> Floats:
        return best_of(self.side, reply_values(self.side, level, q))[0]

    def strategy(self) -> Strategy:
        """It gets the value; or of bounds, at least the one that is worse for it."""
        tables, values, choices = self._fallback
        actions = []
        for step in reversed(range(len(self.graph.levels))):
            by_action = reply_values(self.side, self.graph.levels[step], self.graph.q(step, values))
            values, best = best_of(self.side, by_action)
            actions.append(best)
        return _graph_reply(self.graph, self.side, actions[::-1], tables, choices)

    @cached_property
    def _fallback(self) -> tuple[Floats, Floats, Ints]:
        """Markov policies, and at each state of the frontier the best one's V and number."""
        if self.graph.frontier is None:
            unused = any_play(self.graph.unrolled, self.side).rows
            return unused[None], _NOTHING, np.zeros(0, dtype=np.intp)
        frontier = Frontier(self.graph)
        tables = frontier.candidates(self.side)
        secured = np.column_stack([frontier.secured(self.side, rows) for rows in tables])
        return np.array(tables), *best_of(self.side, secured)


class StationaryResponse:
    """The same, where it is a Markov policy of an augmented game."""

    def __init__(self, unrolled: Unrolled, augmented: AugmentedGame, side: int) -> None:
        self._unrolled, self._augmented, self._side = unrolled, augmented, side
        value, rows = markov_response(augmented.play.backup, augmented.play.rows, side)
        self._value, self._actions = value + augmented.play.offset, rows[side].argmax(axis=1)

    def value(self) -> Answer:
        return self._value

    def strategy(self) -> Strategy:
        play, memory_ids, next_memory_ids = self._augmented
        keys = memory_ids * len(self._unrolled.places) + play.nodes
        after = _after_own(next_memory_ids, self._side, self._actions)
        return _Reply(keys, self._actions, after, any_play(self._unrolled, self._side).rows[None])


def _after_own(by_move: Ints, side: int, actions: Ints) -> Ints:
    """(n, A, B) at the `actions` of `side`: (n, the other side's actions)."""
    return np.moveaxis(by_move, 1 + side, 1)[np.arange(len(actions)), actions]


def _graph_reply(
    graph: BeliefGraph, side: int, actions: list[Ints], tables: Floats, choices: Ints
) -> Strategy:
    """Plays `actions` level by level, and from the frontier on the `tables` of its `choices`."""
    nodes, others = len(graph.unrolled.places), graph.unrolled.actions[1 - side]
    keys, after, first = [], [], 0  # each step's memories are numbered from `first`
    for level, link, chosen in zip(graph.levels, graph.links, actions, strict=True):
        keys.append((first + link.memory_ids) * nodes + level.nodes)
        first += int(link.memory_ids.max()) + 1
        memory_ids = np.full((len(chosen), *graph.unrolled.actions), -1)
        memory_ids.reshape(-1)[link.cells] = first + link.next_memory_ids
        after.append(_after_own(memory_ids, side, chosen))
    if graph.frontier is not None:
        keys.append((first + graph.frontier.memory_ids) * nodes + graph.frontier.nodes)
        actions = [*actions, -1 - choices]
        after.append(np.repeat(-1 - choices[:, None], others, axis=1))
    return _Reply(np.concatenate(keys), np.concatenate(actions), np.concatenate(after), tables)


class _Reply(Strategy):
    """A best response, as a table with a row for each of `keys`: memory · N + node.

    Its memory is one word: a number for what the other side remembers, or −1 − j once play has
    left the table, after which it follows the Markov policy `tables[j]`.
    """

    first = np.zeros(1, dtype=np.int64)
    chances = np.zeros(1, dtype=bool)
    watches = True

    def __init__(self, keys: Ints, actions: Ints, after: Ints, tables: Floats) -> None:
        self._tables, self._nodes = tables, tables.shape[1]
        order = np.argsort(keys)
        self._keys, self._actions, self._after = keys[order], actions[order], after[order]

    def play(self, nodes: Ints, memory: Ints, *, scored: bool = False) -> tuple[Floats, Update]:
        keys = memory[:, 0] * self._nodes + nodes
        at = np.searchsorted(self._keys, keys).clip(max=len(self._keys) - 1)
        known, left = self._keys[at] == keys, np.minimum(memory[:, 0], -1)
        actions = np.where(known, self._actions[at], left)
        rows = self._tables[np.maximum(-1 - actions, 0), nodes]
        rows[actions >= 0] = actions[actions >= 0, None] == np.arange(rows.shape[1])

        def update(which: Ints, own: Ints, other: Ints) -> Ints:
            return np.where(known[which], self._after[at[which], other], left[which])[:, None]

        return rows, update


def _exact(graph: BeliefGraph, rule: LevelRule, subject: str) -> float:
    value, sizes = graph.value(rule, _NOTHING), graph.backup.sizes
    if MERGED * len(graph.levels) ** 2 * sizes.largest > 1e-7 * sizes.modest:
        spread = graph.value(rule, _NOTHING, 1) - graph.value(rule, _NOTHING, -1)
        note_error(graph.backup, subject, value, spread)
    return value


def _bounded(graph: BeliefGraph, rule: LevelRule, low: Floats, high: Floats) -> Answer:
    unrolled, sizes = graph.unrolled, graph.backup.sizes
    # The passes behind `low` and `high` round too.
    margin = MERGED * unrolled.horizon * sizes.largest
    least, most = graph.value(rule, low - margin, -1), graph.value(rule, high + margin, 1)
    # With no horizon every answer is such a pair, and is as exact as a Policy's once it is close.
    if unrolled.infinite_horizon and most - least <= _CLOSE * max(abs(least), sizes.modest):
        return (least + most) / 2
    return Bounds(least, most)
