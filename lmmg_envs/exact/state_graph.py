"""The graph, step by step, of the augmented states that a pair of strategies can lead to."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lmmg_envs.errors import InputError
from lmmg_envs.exact.augmented_states import (
    MERGED,
    AugmentedStates,
    JointActions,
    StrategyPair,
    numbered,
)
from lmmg_envs.exact.backup import CentredBackup
from lmmg_envs.exact.bounds import WorkBudget
from lmmg_envs.exact.precision import OutwardRounding
from lmmg_envs.exact.transitions import TransitionProbabilities, nodes_after
from lmmg_envs.strategies import Strategy
from lmmg_envs.support.arrays import Floats, Ints
from lmmg_envs.unrolled import Unrolled

_NEGLIGIBLE = 1e-11  # of a reward
LEAST_STEP_WORK = 2_000  # what each step costs at least, where no horizon limits their number


class Level(NamedTuple):
    """The node of each state of one step, and both sides' probabilities there."""

    nodes: Ints
    plays: Sequence[Floats]


# (level, Q (n, A, B)) → V (n,)
LevelRule = Callable[[Level, Floats], Floats]


def depth(unrolled: Unrolled) -> int:
    """The horizon; or with none, a step from which the discount leaves nothing that matters."""
    if not unrolled.infinite_horizon:
        return unrolled.horizon
    if unrolled.until_end:
        raise InputError(
            "with criterion=until_end, a population or a policy with memory is scored only if the "
            "budget finds all that it can remember. Give a larger budget, a discount or a horizon"
        )
    return math.ceil(math.log(_NEGLIGIBLE * (1 - unrolled.discount), unrolled.discount))


class StateGraph(ABC):
    """Augmented states step by step, and the chances that lead from each step's to the next's."""

    levels: list[Level]
    start: Floats  # over the states of step 0
    beyond: Ints  # the nodes of those that follow the last level

    @abstractmethod
    def q(self, step: int, next_values: Floats) -> Floats:
        """(n, A, B) less the offset, at every move that can be played."""

    @abstractmethod
    def push(self, step: int, mass: Floats) -> Floats:
        """Where `mass` on the moves of a step, (n, A, B), arrives among the next states."""


class MarkovGraph(StateGraph):
    """Over a horizon and without memory: an augmented state is a node, so no walk is needed."""

    def __init__(
        self, backup: CentredBackup, transitions: TransitionProbabilities, rows: Sequence[Floats]
    ) -> None:
        self.backup, self.transitions, self.unrolled = backup, transitions, backup.unrolled
        nodes = np.arange(len(self.unrolled.places))
        spans = map(self.unrolled.nodes, range(self.unrolled.horizon))
        self.levels = [Level(nodes[span], [each[span] for each in rows]) for span in spans]
        self.start = self.unrolled.start
        self.beyond = nodes[:0]

    def q(self, step: int, next_values: Floats) -> Floats:
        values = np.zeros((1, len(self.unrolled.states)))
        values[0, self._next_places(step)] = next_values
        return self.backup(step, None, values)[0]

    def push(self, step: int, mass: Floats) -> Floats:
        places = self.unrolled.places[self.levels[step].nodes]
        return self.transitions.flow(step, places, mass)[self._next_places(step)]

    def _next_places(self, step: int) -> Ints:
        return self.unrolled.places[nodes_after(self.unrolled, step)]


class Link(NamedTuple):
    """From one step's states to the next's."""

    memory_ids: Ints  # of each state
    cells: Ints  # where each move lies in a flattened (n, A, B)
    next_memory_ids: Ints  # after each move
    onward: sparse.csr_array  # (moves, next states)


class BeliefGraph(StateGraph):
    """Goes forwards until play ends, or else to its `depth` or as far as the budget allows.

    In those cases `frontier` holds the states that it did not go on from.
    """

    def __init__(
        self,
        backup: CentredBackup,
        transitions: TransitionProbabilities,
        strategies: Sequence[Strategy],
        budget: WorkBudget,
    ) -> None:
        self.backup, self.transitions, self.unrolled = backup, transitions, backup.unrolled
        self.pair, self.budget = StrategyPair(self.unrolled, strategies), budget
        self.levels, self.frontier = [], None
        self.links: list[Link] = []
        at, self.start = self.pair.start()
        while len(at.nodes):
            if (following := self._go_on(len(self.levels), at)) is None:
                self.frontier = at
                break
            at = following
        self.beyond = at.nodes

    def q(self, step: int, next_values: Floats, lean: int = 0) -> Floats:
        """With `lean` = ±1, moved up or down by all that merging and rounding can change."""
        unrolled, link = self.unrolled, self.links[step]
        layer, nothing = step % unrolled.horizon, np.zeros((1, len(unrolled.states)))
        backup = OutwardRounding(self.backup, [lean]) if lean else self.backup
        rewards = backup(layer, None, nothing)[0]
        if lean:
            rewards = rewards + 2 * MERGED * lean * np.abs(rewards)
            next_values = next_values + 2 * MERGED * lean * np.abs(next_values)
        q = np.ascontiguousarray(rewards[self.levels[step].nodes - unrolled.offsets[layer]])
        q.reshape(-1)[link.cells] += unrolled.discount * (link.onward @ next_values)
        return q

    def push(self, step: int, mass: Floats) -> Floats:
        link = self.links[step]
        return mass.reshape(-1)[link.cells] @ link.onward

    def value(self, rule: LevelRule, at_frontier: Floats, lean: int = 0) -> float:
        """V at the start, less the offset, when `rule` reads each V from its Q."""
        values = at_frontier
        for step in reversed(range(len(self.levels))):
            values = rule(self.levels[step], self.q(step, values, lean))
        return float(self.start @ values)

    def _go_on(self, step: int, at: AugmentedStates) -> AugmentedStates | None:
        unrolled = self.unrolled
        if unrolled.infinite_horizon and (
            step == depth(unrolled) or not self.budget.affords(LEAST_STEP_WORK)
        ):
            return None
        plays, updates = self.pair.play(at)
        if step + 1 == unrolled.horizon and not unrolled.infinite_horizon:
            none = at.nodes[:0]
            link = Link(at.memory_ids, none, none, sparse.csr_array((0, 0)))
            following = AugmentedStates(none, none, at.memories[:0])
        else:
            moves = self.pair.moves(plays, updates, self.budget)
            arrivals = moves and linked(self.transitions, self.pair, self.budget, step, at, moves)
            if not arrivals:
                return None
            link, following = arrivals
        self.levels.append(Level(at.nodes, plays))
        self.links.append(link)
        return following


def linked(
    transitions: TransitionProbabilities,
    pair: StrategyPair,
    budget: WorkBudget,
    step: int,
    at: AugmentedStates,
    moves: JointActions,
) -> tuple[Link, AugmentedStates] | None:
    """Where `moves` from the states `at` lead; None if that is past the budget."""
    unrolled = pair.unrolled
    move = (moves.max_actions, moves.min_actions)
    played = unrolled.row_of[(unrolled.places[at.nodes[moves.sources]], *move)]
    rows, row_of_move = numbered(played, len(unrolled.cells))
    if not budget.affords(transitions.work(rows)):
        return None
    nodes = nodes_after(unrolled, step)
    by_row = transitions.matrix(step, rows)[:, unrolled.places[nodes]]
    if not budget.affords(int(np.diff(by_row.indptr)[row_of_move].sum())):
        return None
    edges, width = by_row[row_of_move], max(by_row.shape[1], 1)
    keys = np.repeat(moves.memory_ids * width, np.diff(edges.indptr)) + edges.indices
    keys, arrival = numbered(keys, len(moves.memories) * width)
    if not budget.affords(len(keys) * pair.work_each):
        return None
    onward = sparse.csr_array((edges.data, arrival, edges.indptr), (edges.shape[0], len(keys)))
    cells = np.ravel_multi_index((moves.sources, *move), (len(at.nodes), *unrolled.actions))
    following = AugmentedStates(nodes.start + keys % width, keys // width, moves.memories)
    return Link(at.memory_ids, cells, moves.memory_ids, onward), following


def follow(level: Level, q: Floats) -> Floats:
    """V = πᵀQν."""
    return np.einsum("na,nab,nb->n", level.plays[0], q, level.plays[1])


def reply_values(side: int, level: Level, q: Floats) -> Floats:
    """What each action of `side` gets against the other's play; ∓inf if it is never taken."""
    values = np.einsum(("nab,nb->na", "nab,na->nb")[side], q, level.plays[1 - side])
    return np.where(level.plays[side] > 0, values, np.inf if side else -np.inf)


def best_of(side: int, values: Floats) -> tuple[Floats, Ints]:
    """The best of each row for `side`, and where it is."""
    choices = values.argmin(axis=1) if side else values.argmax(axis=1)
    return values[np.arange(len(values)), choices], choices
