"""The forms of observation. Each tells the state, the step and who is looking."""

import sys
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray

from lmmg_envs.errors import InputError, shown
from lmmg_envs.model import Model
from lmmg_envs.native import AGENTS as AGENTS
from lmmg_envs.support.arrays import Ints, index_array
from lmmg_envs.support.checks import choice

FORMS = ("box", "dict", "index", "coordinates")
NATIVE = "native"  # the form that only some games have
_ONE_HOT_UP_TO = 1024
_BASE = 32
_TABLE_ENTRIES = 2**24  # of a table of every state's vectors; a larger game encodes as it goes

Vectors = NDArray[np.float32]


class Decoded(NamedTuple):
    state: int
    # From 0; H once the horizon is reached; always 0 in a game with no horizon.
    step: int | Any  # or None, if a native observation does not tell it
    agent: str | Any  # likewise


class Observer:
    """Encodes and decodes observations of one model, in one form.

    box: float32 zeros and ones. One one-hot vector for each column of the state's code, then
        the step's, then the player's. A state's code is `model.state_codes`, or else its index,
        split into base-32 digits when there are over 1,024. Steps are coded the same way.
    dict: {"observation": the box, "action_mask": int8}.
    index: (step · S + state) · 2 + player, where the max player is 0.
    coordinates: the box, with one number in [0, 1] for each column of `model.state_codes`, for
        the step and for the player. An index has no geometry, so it stays one-hot.

    A game with no horizon shows no step, and any that is given is ignored.

    Attributes:
        widths, starts: each player's number of actions, padding included, and that of its first.
        movers: whom an imported environment asks at each state, if this is its own form.
    """

    movers: Ints | None = None

    def __init__(self, model: Model, form: str = "box") -> None:
        self.form = choice("observation", form, FORMS)
        self.actions = max(model.num_actions)
        self.widths: tuple[int, ...] = (self.actions, self.actions)
        self.starts: tuple[int, ...] = (0, 0)
        self._legal = (model.legal_max, model.legal_min)
        self._states, self._steps = model.num_states, (model.horizon or 0) + 1
        self._box = self._vector = _VectorForm(model, numeric=False)
        if form == "coordinates":
            self._vector = _VectorForm(model, numeric=True)

    def box_space(self) -> spaces.Box:
        return self._box.space()

    def width(self) -> int:
        """How many numbers an observation has, at most."""
        return self._box.width

    def action_space(self, player: int) -> spaces.Discrete:
        return spaces.Discrete(self.widths[player], start=self.starts[player])

    def space(self, player: int = 0) -> spaces.Space[Any]:
        if self.form == "index":
            return spaces.Discrete(self._steps * self._states * 2)
        if self.form != "dict":
            return self._vector.space()
        mask = spaces.Box(0, 1, (self.actions,), np.int8)
        return spaces.Dict({"observation": self.box_space(), "action_mask": mask})

    def boxes(self, steps: Ints, states: Ints, player: int) -> Vectors:
        return self._box.vectors(steps, states, player)

    def masks(self, states: Ints, player: int) -> NDArray[np.int8]:
        """(n, width), padded with zeros."""
        legal = self._legal[player][states]
        masks = np.zeros((len(states), self.widths[player]), dtype=np.int8)
        masks[:, : legal.shape[1]] = legal
        return masks

    @cached_property
    def all_masks(self) -> NDArray[np.int8]:
        """(S, 2, actions)."""
        masks = np.zeros((self._states, 2, self.actions), dtype=np.int8)
        for player, legal in enumerate(self._legal):
            masks[:, player, : legal.shape[1]] = legal
        return masks

    def encode(self, steps: Any, states: Any, player: int) -> Any:
        """A batch of observations: an array with n rows, or a dict of two."""
        if self.form == "index":
            return self._positions(steps, states) + player
        vectors = self._vector.vectors(steps, states, player)
        if self.form != "dict":
            return vectors
        return {"observation": vectors, "action_mask": self.masks(states, player)}

    def encode_both(self, steps: Ints, states: Ints, room: int = 0) -> Any:
        """As `encode`, with 2n rows: the max player's and the min player's in turn.

        Vectors end with `room` zeros, for an ensemble's weights.
        """
        if self.form == "index":
            return np.add.outer(self._positions(steps, states), (0, 1)).ravel()
        vectors = self._vector.pairs(steps, states, room)
        if self.form != "dict":
            return vectors
        masks = self.all_masks.take(states, axis=0).reshape(-1, self.actions)
        return {"observation": vectors, "action_mask": masks}

    def encode_given(self, state: ArrayLike, step: ArrayLike, agent: ArrayLike) -> Any:
        """As `encode`, for a user's numbers or arrays, which are checked and broadcast."""
        given = self._checked(state, step, agent)
        shape, (states, steps, players) = given[0].shape, (each.ravel() for each in given)
        pairs, rows = self.encode_both(steps, states), 2 * np.arange(len(states)) + players

        def chosen(both: NDArray[Any]) -> Any:
            return both[rows].reshape(shape + both.shape[1:])[()]

        if isinstance(pairs, dict):
            return {key: chosen(both) for key, both in pairs.items()}
        return chosen(pairs)

    def decode(self, observation: Any, agent: str | None = None) -> Decoded:
        try:
            if self.form == "index":
                position, player = divmod(observation.__index__(), 2)
                step, state = divmod(position, self._states)
            else:
                state, step, player = self._vector.read(
                    observation["observation"] if isinstance(observation, dict) else observation
                )
            if 0 <= step < self._steps and state < self._states and agent in (None, AGENTS[player]):
                return Decoded(state, step, AGENTS[player])
        except (AttributeError, KeyError, TypeError, ValueError):
            pass
        whose = "" if agent is None else f" for {shown(agent)}"
        raise InputError(
            f"{shown(observation)} is not a {self.form} observation of this game{whose}"
        )

    def _checked(self, state: ArrayLike, step: ArrayLike, agent: ArrayLike) -> list[Ints]:
        """States, steps and players of one shape."""
        agents = np.asarray(agent)
        for name in dict.fromkeys(agents.ravel().tolist()):
            choice("agent", name, AGENTS)
        given = (
            index_array("state", state, self._states),
            index_array("step", step, self._steps if self._steps > 1 else sys.maxsize),
            (agents == AGENTS[1]).astype(np.intp),
        )
        try:
            shape = np.broadcast_shapes(*(each.shape for each in given))
        except ValueError:
            shapes = ", ".join(str(each.shape) for each in given)
            raise InputError(f"state, step and agent do not broadcast: {shapes}") from None
        return [np.broadcast_to(each, shape) for each in given]

    def _positions(self, steps: Ints, states: Ints) -> Ints:
        return (steps.astype(np.int64) * (self._states if self._steps > 1 else 0) + states) * 2


class _OneHots:
    """Writes k digits, each below its size, as k one-hot vectors side by side."""

    def __init__(self, sizes: tuple[int, ...]) -> None:
        self.sizes, self.width = sizes, sum(sizes)
        self._edges = np.cumsum([0, *sizes])[:-1]

    def write(self, digits: Ints) -> Vectors:
        vectors = np.zeros((len(digits), self.width), dtype=np.float32)
        vectors[np.arange(len(digits))[:, None], digits + self._edges] = 1.0
        return vectors

    def read(self, vector: Vectors) -> list[int]:
        ones = np.nonzero(vector)[0]
        if len(ones) != len(self.sizes):
            raise ValueError
        return (ones - self._edges).tolist()


class _Fractions:
    """Writes k digits as k numbers, each a share of the largest that it can be."""

    def __init__(self, sizes: tuple[int, ...]) -> None:
        self.sizes, self.width = sizes, len(sizes)
        self._largest = np.maximum(np.array(sizes) - 1, 1)

    def write(self, digits: Ints) -> Vectors:
        return (digits / self._largest).astype(np.float32)

    def read(self, vector: Vectors) -> list[int]:
        digits = vector * self._largest
        if not (np.isfinite(digits).all() and (np.abs(digits - digits.round()) < 0.01).all()):
            raise ValueError
        return [round(digit) for digit in digits.tolist()]


class _VectorForm:
    """A vector in three parts: the state's, the step's and the player's."""

    def __init__(self, model: Model, *, numeric: bool) -> None:
        kind = _Fractions if numeric else _OneHots
        self._codes, self._states = model.state_codes, model.num_states
        self._state: _OneHots | _Fractions = _OneHots(_digit_sizes(self._states))
        if self._codes is not None:
            self._state = kind(tuple((self._codes.max(axis=0) + 1).tolist()))
        self._step: _OneHots | _Fractions | None = None
        if model.horizon is not None:
            steps = model.horizon + 1
            self._step = kind((steps,) if numeric else _digit_sizes(steps))
            self._by_step = self._step.write(_digits(np.arange(steps), self._step.sizes))
        self._player = kind((2,))
        self._by_player = self._player.write(np.array([[0], [1]]))
        self._step_part = slice(self._state.width, -self._player.width)
        self.width = sum(part.width for part in (self._state, self._step, self._player) if part)
        self._tables: dict[int, Vectors] = {}  # by the room that they leave

    def space(self) -> spaces.Box:
        return spaces.Box(0.0, 1.0, (self.width,), np.float32)

    def vectors(self, steps: Ints, states: Ints, player: int) -> Vectors:
        codes = _digits(states, self._state.sizes) if self._codes is None else self._codes[states]
        vectors = np.empty((len(states), self.width), dtype=np.float32)
        vectors[:, : self._step_part.start] = self._state.write(codes)
        if self._step:
            vectors[:, self._step_part] = self._by_step[steps]
        vectors[:, self._step_part.stop :] = self._by_player[player]
        return vectors

    def pairs(self, steps: Ints, states: Ints, room: int) -> Vectors:
        """(2n, width + room): both players' vectors, from a table unless that is too large."""
        width = self.width + room
        if self._states * 2 * width > _TABLE_ENTRIES:
            return self._pairs(steps, states, room).reshape(-1, width)
        pairs = self._by_state(room).take(states, axis=0)
        if self._step:
            firsts = np.arange(self._step_part.start, pairs.size, 2 * width)
            flat = pairs.reshape(-1)
            for columns, marks in self._step_marks:
                places = firsts + columns.take(steps)
                flat[places] = flat[width:][places] = marks.take(steps)
        return pairs.reshape(-1, width)

    def read(self, vector: Any) -> tuple[int, int, int]:
        """The state, the step and the player. Raises KeyError or ValueError if there are none."""
        vector = np.asarray(vector)
        if vector.shape != (self.width,):
            raise ValueError
        code = self._state.read(vector[: self._step_part.start])
        state = _number(code, self._state.sizes) if self._codes is None else self._by_code[*code]
        step = 0
        if self._step:
            step = _number(self._step.read(vector[self._step_part]), self._step.sizes)
        return state, step, _number(self._player.read(vector[self._step_part.stop :]), (2,))

    def _pairs(self, steps: Ints, states: Ints, room: int) -> Vectors:
        pairs = np.zeros((len(states), 2, self.width + room), dtype=np.float32)
        for player in (0, 1):
            pairs[:, player, : self.width] = self.vectors(steps, states, player)
        return pairs

    def _by_state(self, room: int) -> Vectors:
        """(S, 2, width + room), with the step's part left blank."""
        if room not in self._tables:
            states = np.arange(self._states)
            pairs = self._pairs(np.zeros_like(states), states, room)
            pairs[:, :, : self.width][:, :, self._step_part] = 0.0
            self._tables[room] = pairs
        return self._tables[room]

    @cached_property
    def _step_marks(self) -> list[tuple[Ints, Vectors]]:
        """For each digit of the step, by step: the column that it marks, and the mark."""
        assert self._step is not None
        columns = np.argsort(-self._by_step, axis=1)[:, : len(self._step.sizes)].T.copy()
        return [(each, self._by_step[np.arange(len(each)), each]) for each in columns]

    @cached_property
    def _by_code(self) -> dict[tuple[int, ...], int]:
        assert self._codes is not None
        return {tuple(row): state for state, row in enumerate(self._codes.tolist())}


def _digit_sizes(count: int) -> tuple[int, ...]:
    if count <= _ONE_HOT_UP_TO:
        return (count,)
    sizes: list[int] = []
    while count > _BASE:
        sizes.append(_BASE)
        count = -(-count // _BASE)
    return (count, *sizes)


def _digits(numbers: Ints, sizes: tuple[int, ...]) -> Ints:
    return np.array(np.unravel_index(numbers, sizes)).T


def _number(digits: list[int], sizes: tuple[int, ...]) -> int:
    number = 0
    for digit, size in zip(digits, sizes, strict=True):
        if not 0 <= digit < size:
            raise ValueError
        number = number * size + digit
    return number
