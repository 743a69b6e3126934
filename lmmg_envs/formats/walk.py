"""Finds the states of a game's rules, breadth first, and fills its tables."""

import contextlib
import dataclasses
import itertools
import math
import warnings
from array import array
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence, Sized
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from lmmg_envs.errors import InputError, InputNote, shown
from lmmg_envs.features import Features, MixtureFeatures
from lmmg_envs.formats.bulk import Arrivals, InBulk
from lmmg_envs.formats.repeatable import Repeatable
from lmmg_envs.model import note_terminal_reward
from lmmg_envs.support import limits
from lmmg_envs.support.arrays import Ints, non_negative, row_divisors
from lmmg_envs.support.checks import real_number, unwrapped, whole_number
from lmmg_envs.unknowns.expression import Expression

_NUMBERS_PER_OUTCOME = 6  # five indices and a probability
_TERMINAL_PROBES = 50_000
_AS_A_DICT = "Return chance as a dict from next states to probabilities"
_AS_A_MEAN = (
    "Return the mean reward, or pay a random one through Outcome; to make a random game, draw its "
    "tables beforehand"
)
_IN_THE_STATE = "Let chance pick the state, and the state decide this"


@dataclasses.dataclass(frozen=True, slots=True)
class Outcome:
    """A next state for `from_function`, with a reward that is paid on the way there.

    Kernels may disagree about the reward, and one state may come with several.

    Args:
        state: any hashable one.
        reward: to the max player, on top of the move's own.
    """

    state: Hashable
    reward: float


class RulesEnumerator:
    """The tables of a game as its states are found."""

    def __init__(
        self,
        actions: Sequence[Sequence[Hashable]],
        kernels: int,
        horizon: int | None,
        max_states: int,
    ) -> None:
        if not _is_pair(actions) or not all(isinstance(side, Sized) for side in actions):
            raise InputError("actions must be a pair: the max player's list and the min player's")
        self._counts = [len(side) for side in actions]
        self._kernels, self._horizon = kernels, horizon
        self._check_size(1)
        self._actions = [[unwrapped(action) for action in side] for side in actions]
        try:
            self._numbers = [{action: i for i, action in enumerate(side)} for side in self._actions]
        except TypeError:
            raise InputError(f"actions must be hashable, not {shown(actions)}") from None
        if self._counts != [len(side) for side in self._numbers]:
            raise InputError("actions lists one action twice")
        self._max_states = whole_number("max_states", max_states, 1, limits.STATES)
        self._indices: dict[Hashable, int] = {}
        self.labels: list[Hashable] = []
        self.legal = (array("b"), array("b"))
        self._rows, self._columns, self._chances = array("q"), array("i"), array("d")
        self._paid_cells, self._paid = array("q"), array("d")
        self._payments = array("d")  # row of the kernels, next state, chance, reward, row, …

    def run(
        self,
        successors: Callable[..., Any] | InBulk,
        reward: Callable[..., Any],
        legal: Callable[..., Any] | None,
        terminal: Callable[..., Any] | None,
    ) -> list[int]:
        """Expand the states in hand, and all that they lead to; return the terminal ones."""
        expand = self._expander(successors, reward)
        is_over = Repeatable("terminal", lambda s: bool(terminal and terminal(s)), _IN_THE_STATE)
        choices = Repeatable("legal", partial(self._choices, legal), _IN_THE_STATE)
        ends = []
        depth, layer = 0, range(len(self.labels))
        while layer:
            for index in layer:
                over = is_over(state := self.labels[index])
                allowed: list[set[int]] = [set(), set()] if over else choices(state)
                for chosen, count, masks in zip(allowed, self._counts, self.legal, strict=True):
                    masks.extend([number in chosen for number in range(count)])
                if over:
                    ends.append(index)
            if self._horizon is None or depth < self._horizon:
                expand(*self._moves(layer))
            depth, layer = depth + 1, range(layer.stop, len(self.labels))
        return ends

    def _moves(self, layer: range) -> tuple[Ints, Ints, Ints]:
        """The state and the two actions of each legal move from the newest states, in order."""
        legal_max, legal_min = (
            np.array(masks[layer.start * count :], dtype=bool).reshape(-1, count)
            for masks, count in zip(self.legal, self._counts, strict=True)
        )
        states, a, b = np.nonzero(legal_max[:, :, None] & legal_min[:, None, :])
        return states + layer.start, a, b

    def _expander(
        self, successors: Callable[..., Any] | InBulk, reward: Callable[..., Any]
    ) -> Callable[[Ints, Ints, Ints], None]:
        if isinstance(successors, InBulk):
            return partial(self._expand_in_bulk, successors.numbering(self.index), reward)
        rules = Repeatable("successors", successors, _AS_A_DICT)
        paid = Repeatable("reward", reward, _AS_A_MEAN)

        def one_by_one(states: Ints, a: Ints, b: Ints) -> None:
            for index, row, column in zip(states.flat, a.flat, b.flat, strict=True):
                self.expand(int(index), int(row), int(column), rules, paid)

        return one_by_one

    def _expand_in_bulk(
        self, arrivals: Arrivals, reward: Callable[..., Any], states: Ints, a: Ints, b: Ints
    ) -> None:
        cells = (states * self._counts[0] + a) * self._counts[1] + b
        rows = cells[:, None] * self._kernels + np.arange(self._kernels)
        limits.check_entries("the kernels", len(self._chances) + rows.size, _NUMBERS_PER_OUTCOME)
        columns = zip((self.labels, *self._actions), (states, a, b), strict=True)
        self._paid.extend(
            map(reward, *(map(names.__getitem__, at.tolist()) for names, at in columns))
        )
        for table, numbers in (
            (self._paid_cells, cells),
            (self._rows, rows),
            (self._columns, arrivals(self.labels, states, a, b)),
            (self._chances, np.ones(rows.size)),
        ):
            table.frombytes(numbers.astype(table.typecode, copy=False).tobytes())

    def probe_terminal_rewards(self, ends: list[int], reward: Callable[..., Any]) -> None:
        pairs = itertools.product(*self._actions) if ends else ()
        moves = ((self.labels[end], *pair) for pair in pairs for end in ends)
        for move in itertools.islice(moves, _TERMINAL_PROBES):
            paid = 0.0
            with contextlib.suppress(Exception):  # the function need not be defined there
                paid = float(reward(*move))
            if paid and math.isfinite(paid):
                note_terminal_reward(f"reward{shown(move)}", paid)
                return

    def index(self, state: Any) -> int:
        try:
            index = self._indices.setdefault(state, len(self.labels))
        except TypeError:
            if unwrapped(state) is not state:
                return self.index(unwrapped(state))
            raise InputError(f"states must be hashable, but one is {shown(state)}") from None
        if index == len(self.labels):
            if index == self._max_states:
                why = "" if self._horizon else ". With no horizon, its states must not count steps"
                raise InputError(
                    f"too large: the game has over {self._max_states:,} states, which is "
                    f"from_function's max_states{why}"
                )
            if index % 1024 == 0:
                self._check_size(index + 1)
            self.labels.append(state)
        return index

    def _choices(self, legal: Callable[..., Any] | None, state: Hashable) -> list[set[int]]:
        """The numbers of each player's legal actions."""
        if legal is None:
            return [set(range(count)) for count in self._counts]
        choices = legal(state)
        if not _is_pair(choices):
            raise InputError(
                f"legal({shown(state)}) must return a pair of lists of actions, "
                f"not {shown(choices)}"
            )
        allowed = []
        for side, numbers in zip(choices, self._numbers, strict=True):
            try:
                allowed.append({numbers[unwrapped(action)] for action in side})
            except KeyError as error:
                raise InputError(
                    f"legal({shown(state)}) gives {error}, which is not in actions"
                ) from None
        if not all(allowed):
            raise InputError(
                f"legal({shown(state)}) leaves a player no action; one who waits needs exactly one"
            )
        return allowed

    def expand(
        self, index: int, a: int, b: int, successors: Callable[..., Any], reward: Callable[..., Any]
    ) -> None:
        move = (self.labels[index], self._actions[0][a], self._actions[1][b])
        cell = (index * self._counts[0] + a) * self._counts[1] + b
        paid = reward(*move)
        if not (isinstance(paid, float) and math.isfinite(paid)):
            paid = _known_number(f"reward{shown(move)}", paid)
        self._paid_cells.append(cell)
        self._paid.append(paid)
        self._list_outcomes(move, cell, successors(*move))
        limits.check_entries("the kernels", len(self._chances), _NUMBERS_PER_OUTCOME)

    def _list_outcomes(self, move: tuple[Any, Any, Any], cell: int, by_kernel: Any) -> None:
        if not isinstance(by_kernel, list) or len(by_kernel) != self._kernels:
            advice = ". For one dict, give weights as a dict from names of unknowns to values"
            raise InputError(
                f"successors{shown(move)} must return a list of {self._kernels}, one item for "
                f"each weight, not {shown(by_kernel)}{advice * isinstance(by_kernel, Mapping)}"
            )
        for kernel, outcomes in enumerate(by_kernel):
            row = cell * self._kernels + kernel
            landing = self.distribution(outcomes, partial(_kernel_name, move, kernel), row)
            self._rows.extend([row] * len(landing))
            self._columns.extend(landing)
            self._chances.extend(landing.values())

    def distribution(
        self, outcomes: Any, name: Callable[[], str], row: int | None = None
    ) -> dict[int, float]:
        """A state, or a dict from states to probabilities, as probabilities by index.

        The rewards of outcomes are kept for this `row` of the kernels.
        """
        if isinstance(outcomes, Outcome):
            return self._paying([(outcomes, 1.0)], name, row)
        if not isinstance(outcomes, Mapping):
            return {self.index(outcomes): 1.0}
        possible = []
        for state, chance in outcomes.items():
            if not (isinstance(chance, float) and 0 <= chance <= 1):
                chance = checked_probability(f"{name()}[{shown(state)}]", chance)
            if chance > 0:
                possible.append((state, chance))
        if any(isinstance(state, Outcome) for state, _ in possible):
            chances = self._paying(possible, name, row)
        else:
            chances = {self.index(state): chance for state, chance in possible}
        total = sum(chances.values())
        if abs(total - 1) > 1e-9:
            # Refused here, where the state has a name. Mere rounding gets one note, later.
            with warnings.catch_warnings(action="ignore", category=InputNote):
                sums, counts = np.array([total]), np.array([len(possible)])
                row_divisors(sums, counts, lambda _: name(), allow_empty=False)
        return chances

    def _paying(
        self, possible: list[tuple[Any, float]], name: Callable[[], str], row: int | None
    ) -> dict[int, float]:
        if row is None:
            raise InputError("start cannot hold an Outcome, as nothing is paid before a move")
        chances: dict[int, float] = {}
        paid = []
        for outcome, chance in possible:
            if not isinstance(outcome, Outcome):
                outcome = Outcome(outcome, 0.0)
            index, reward = self._arrival(outcome, name)
            chances[index] = chances.get(index, 0.0) + chance
            paid.append((index, chance, reward))
        for index, chance, reward in paid:
            self._payments.extend((row, index, chance / chances[index], reward))
        return chances

    def _arrival(self, outcome: Outcome, name: Callable[[], str]) -> tuple[int, float]:
        reward = outcome.reward
        if not (isinstance(reward, float) and math.isfinite(reward)):
            reward = _known_number(f"the reward of {shown(outcome)} in {name()}", reward)
        if isinstance(outcome.state, Outcome):
            raise InputError(f"{name()} gives an Outcome whose state is an Outcome")
        return self.index(outcome.state), reward

    def _check_size(self, states: int) -> None:
        limits.check_sizes(self._horizon or 1, states, *self._counts)

    def payments(self) -> np.ndarray | None:
        """The rewards of outcomes, as the rows of `sparse_transition_rewards`."""
        if not self._payments:
            return None
        rows, *rest = np.reshape(self._payments, (-1, 4)).T
        return np.column_stack([*self._coordinates(rows.astype(np.int64)), *rest])

    def _coordinates(self, rows: np.ndarray) -> tuple[np.ndarray, ...]:
        """The kernel, state and two actions of each row."""
        cell, kernel = (part.astype(np.int32) for part in np.divmod(rows, self._kernels))
        rest, b = np.divmod(cell, self._counts[1])
        return (kernel, *np.divmod(rest, self._counts[0]), b)

    def features(self) -> Features:
        shape = (len(self.labels), *self._counts)
        coordinates = (*self._coordinates(np.asarray(self._rows)), np.asarray(self._columns))
        entries = np.asarray(self._chances), coordinates
        return MixtureFeatures(sparse.coo_array(entries, shape=(self._kernels, *shape, shape[0])))

    def rewards(self) -> np.ndarray:
        self._check_size(len(self.labels))
        rewards = np.zeros((len(self.labels), *self._counts))
        rewards.reshape(-1)[np.asarray(self._paid_cells)] = self._paid
        return rewards


def _known_number(name: str, value: Any) -> float:
    if isinstance(value, Expression):
        raise InputError(
            f"{name} is {value}, but an unknown can only be a chance in the one dict that "
            "successors returns, with weights by name. Pay what depends on it through Outcome"
        )
    return real_number(name, value)


def checked_probability(name: str, value: Any) -> float:
    if (chance := _known_number(name, value)) < 0:
        return non_negative(np.array([chance]), lambda _: name).item()
    return real_number(name, chance, 0, 1.02)


def _kernel_name(move: tuple[Any, Any, Any], kernel: int) -> str:
    return f"successors{shown(move)}[{kernel}]"


def _is_pair(sides: Any) -> bool:
    """Whether `sides` is two collections of actions. A string is taken for one action."""
    return (
        isinstance(sides, list | tuple)
        and len(sides) == 2
        and all(isinstance(side, Iterable) and not isinstance(side, str) for side in sides)
    )
