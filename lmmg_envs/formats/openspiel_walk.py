"""Walks the positions of an OpenSpiel game, and refuses one that is too large or not Markov.

A *position* is a (decision step, mover, string): the string alone may leave out the time or the
mover. A *move* is a position and a pair of legal actions. Chance nodes are folded into the move
before them, and a move's reward is the change in player 0's `returns()`.

Hidden history is found by following other histories to the same positions and comparing their
futures. That covers every history of a small game, and a sample of up to about 300,000 moves of a
larger one.
"""

import itertools
import random
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

from lmmg_envs.errors import InputError, shown
from lmmg_envs.formats.size_limit import SizeLimit, at_least
from lmmg_envs.support import limits

SIMULTANEOUS, TERMINAL = -2, -4  # OpenSpiel's player ids
WAIT = -1  # OpenSpiel's invalid action, played by whoever is not to move

_OUTCOMES_A_STATE = 50  # for each state that `max_states` allows

_PLAYOUTS = 1_000
_RECHECKED_OUTCOMES = (30_000, 300_000)  # at least, at most

State = Any  # pyspiel.State
Legal = tuple[list[int], list[int]]


class StateKey(NamedTuple):
    step: int
    mover: int
    text: str


def require_small(game: Any, limit: SizeLimit) -> None:
    """Refuse at once a game that random play shows to be far too large to walk."""
    rng = random.Random(0)
    states = [_sampled(game.new_initial_state(), rng) for _ in range(_PLAYOUTS)]
    actions: tuple[set[int], set[int]] = (set(), set())
    positions = moves = 0.0
    for step in itertools.count(1):
        states = [state for state in states if not state.is_terminal()]
        if not states:
            return
        legal = [_legal(state) for state in states]
        seen = Counter((state.current_player(), str(state)) for state in states)
        size = at_least(seen.values())
        for side, used in enumerate(actions):
            used.update(*(pair[side] for pair in legal))
        positions += size
        moves += size * min(len(first) * len(second) for first, second in legal)
        limit.require(step, positions, moves, [len(used) for used in actions])
        states = [
            _sampled(_child(state, rng.choice(first), rng.choice(second)), rng)
            for state, (first, second) in zip(states, legal, strict=True)
        ]


class SpielEnumerator:
    """Every position of `game`, breadth first, each expanded from the first history to reach it.

    Attributes:
        positions, legal: by position. A terminal one has no legal actions.
        names: for each player, the name of each action id that is ever legal.
        first_move: the moves of position p are first_move[p]:first_move[p + 1], in the order of
            `itertools.product(*legal[p])`. Move 0 is the start of the game.
        first_outcome: likewise, the outcomes of each move.
        successors, chances, rewards: by outcome.
    """

    def __init__(self, game: Any, limit: SizeLimit) -> None:
        self._game, self._limit = game, limit
        self.positions: list[StateKey] = []
        self.legal: list[Legal] = []
        self.names: tuple[dict[int, str], dict[int, str]] = ({}, {})
        self.first_move, self.first_outcome = array("q", [1]), array("q", [0])
        self.successors, self.chances, self.rewards = array("q"), array("d"), array("d")
        self._indices: dict[tuple[int, int, str], int] = {}
        self._waiting: list[State] = []
        self._unfinished = 0
        self._record(0, game.new_initial_state(), 0.0)
        while self._waiting:
            layer, self._waiting = self._waiting, []
            step = self.positions[-1].step + 1
            for state in layer:
                earned = state.returns()[0]
                for child in _children(state):
                    self._record(step, child, earned)
        self._require_markov()

    def _record(self, step: int, child: State, earned: float) -> None:
        for state, chance in self._settled(child):
            key = (step, state.current_player(), str(state))
            index = self._indices.get(key)
            returns = state.returns()
            if abs(returns[0] + returns[1]) > 1e-9 * (1 + abs(returns[0])):
                raise InputError(f"it is not zero-sum: one history has the returns {returns}")
            self.successors.append(self._add(StateKey(*key), state) if index is None else index)
            self.chances.append(chance)
            self.rewards.append(returns[0] - earned)
        self.first_outcome.append(len(self.chances))

    def _add(self, position: StateKey, state: State) -> int:
        legal = _legal(state)
        self._indices[position] = index = len(self.positions)
        self.positions.append(position)
        self.legal.append(legal)
        self.first_move.append(self.first_move[-1] + len(legal[0]) * len(legal[1]))
        for player, (actions, names) in enumerate(zip(legal, self.names, strict=True)):
            for action in actions:
                name = "wait" if action == WAIT else state.action_to_string(player, action)
                # An id whose meaning depends on the position keeps only its number.
                names[action] = name if names.get(action, name) == name else f"action {action}"
        if position.mover != TERMINAL:
            self._waiting.append(state)
            self._unfinished += 1
        if index % 256 == 0 or index >= self._limit.max_states:
            self._limit.spend(index + 1, 1, "states")
            counts = [max(1, len(names)) for names in self.names]
            self._limit.require(position.step, self._unfinished, self.first_move[-1], counts)
        return index

    def _settled(self, state: State) -> list[tuple[State, float]]:
        """The states where chance has finished, and their probabilities."""
        if not state.is_chance_node():
            return [(state, 1.0)]
        settled: list[tuple[State, float]] = []
        pending = [(state, 1.0)]
        while pending:
            state, reach = pending.pop()
            for action, chance in state.chance_outcomes():
                if chance > 0:
                    child = state.child(action)
                    (pending if child.is_chance_node() else settled).append((child, reach * chance))
            count = len(self.chances) + len(settled) + len(pending)
            self._limit.spend(count, _OUTCOMES_A_STATE, "outcomes of chance")
        return settled

    def _require_markov(self) -> None:
        """Follow other histories to the same positions, and compare their futures with the table.

        Where not all histories can be checked, the checks are spread evenly over the positions.
        """
        rng = random.Random(0)
        least, most = _RECHECKED_OUTCOMES
        left = float(min(max(4 * len(self.chances), least), most))
        steps = self.positions[-1].step
        arrivals = self._compared(0, self._game.new_initial_state(), 0.0, 0, 0)
        for step in range(steps):
            allowance, following = left / (steps - step), []
            for index, state in _spread(arrivals, rng):
                if _legal(state) != self.legal[index]:
                    raise self._hidden_history(index)
                earned = state.returns()[0]
                for move, child in enumerate(_children(state), self.first_move[index]):
                    following += self._compared(step + 1, child, earned, move, index)
                if len(following) > allowance:
                    break
            left -= len(following)
            arrivals = following

    def _compared(
        self, step: int, child: State, earned: float, move: int, origin: int
    ) -> list[tuple[int, State]]:
        """Where `child` leads, if that is where the table says `move` does."""
        difference: dict[tuple[int, float], float] = defaultdict(float)
        for outcome in range(self.first_outcome[move], self.first_outcome[move + 1]):
            reward = round(self.rewards[outcome], 9)
            difference[self.successors[outcome], reward] += self.chances[outcome]
        arrivals = []
        for state, chance in self._settled(child):
            index = self._indices.get((step, state.current_player(), str(state)), -1)
            difference[index, round(state.returns()[0] - earned, 9)] -= chance
            arrivals.append((index, state))
        if any(index < 0 or abs(gap) > 1e-12 for (index, _), gap in difference.items()):
            raise self._hidden_history(origin)
        return arrivals

    def _hidden_history(self, index: int) -> InputError:
        step, _, text = self.positions[index]
        return InputError(
            f"its states hide part of the history: two ways of reaching {shown(text)} "
            f"at step {step} have different futures"
        )


def _spread(arrivals: list[tuple[int, State]], rng: random.Random) -> list[tuple[int, State]]:
    """In random order, but each position once before any comes twice."""
    rng.shuffle(arrivals)
    visits: dict[int, Iterator[int]] = defaultdict(itertools.count)
    return sorted(arrivals, key=lambda arrival: next(visits[arrival[0]]))


def _legal(state: State) -> Legal:
    mover = state.current_player()
    if mover == TERMINAL:
        return [], []
    if mover == SIMULTANEOUS:
        return _actions(state, 0) or [WAIT], _actions(state, 1) or [WAIT]
    actions = _actions(state, mover)
    if not actions:
        raise InputError(f"it has not ended at {shown(str(state))}, yet no action is legal")
    return (actions, [WAIT]) if mover == 0 else ([WAIT], actions)


def _actions(state: State, player: int) -> list[int]:
    actions = state.legal_actions(player)
    if len(actions) > limits.ACTIONS:
        raise InputError(f"too large: a player has over {limits.ACTIONS:,} actions to choose from")
    return sorted(actions)


def _children(state: State) -> Iterator[State]:
    return (_child(state, *pair) for pair in itertools.product(*_legal(state)))


def _child(state: State, first: int, second: int) -> State:
    if not state.is_simultaneous_node():
        return state.child(second if first == WAIT else first)
    child = state.clone()
    child.apply_actions([first, second])
    return child


def _sampled(state: State, rng: random.Random) -> State:
    while state.is_chance_node():
        state.apply_action(rng.choice(state.legal_actions()))  # counting needs no true odds
    return state
