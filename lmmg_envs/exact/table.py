"""A game's true transitions as one sparse table, laid out for quick backward passes.

Its lines run action by action, (A, B, states), so that a maximum or a sum over actions works on
long contiguous slices. An illegal move has an empty line.
"""

import dataclasses
import math
import weakref
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from lmmg_envs.dynamic.backups import WeightedBackup
from lmmg_envs.game import Game
from lmmg_envs.support.arrays import Bools, Floats, Ints
from lmmg_envs.transitions import is_signed, mix, weights_at
from lmmg_envs.unrolled import Unrolled

_Scalar = TypeVar("_Scalar", bound=np.generic)
_WORTH_SLICING = 0.25  # of the states; a step with more uses the whole table, and drops the rest
_KEPT_CELLS = 2_000_000  # in the parts of the table that are kept; later ones are remade
_KEPT_TABLES = 4


class TablePart:
    """The lines of m `places`, and what else goes with them in that order.

    Weights that differ by step are not mixed in, as each such table would serve only once.
    """

    def __init__(self, unrolled: Unrolled, weights: Floats, signed: bool, places: Ints) -> None:
        self._unrolled, self._weights, self._signed = unrolled, weights, signed
        self.places = places.astype(np.intp)
        self.legal_max: Bools = _by_action(unrolled.legal_max, self.places)  # (A, m)
        self.legal_min: Bools = _by_action(unrolled.legal_min, self.places)  # (B, m)
        self.shape = (*unrolled.actions, len(places))
        self._rewards: tuple[object, Floats] = (None, np.zeros(0))

    @cached_property
    def barriers(self) -> Floats | None:
        """(A, B, m): −inf where only a is illegal, and inf where only b is. None with no masks."""
        if self.legal_max.all() and self.legal_min.all():
            return None
        difference = self.legal_max[:, None].view(np.int8) - self.legal_min.view(np.int8)
        return np.array([-np.inf, 0.0, np.inf]).take(difference + 1)

    def rewards(self, step: int, shift: float, sizes: bool = False) -> Floats:
        """(A, B, m): the expected rewards less `shift`, or the `sizes` of their terms."""
        unrolled, outcomes = self._unrolled, self._unrolled.outcomes
        key = (step % len(unrolled.rewards), outcomes and step % len(self._weights), shift, sizes)
        kept, rewards = self._rewards
        if kept == key:
            return rewards
        rewards = _by_action(unrolled.rewards[key[0]], self.places) - shift
        rewards = np.abs(rewards) if sizes else rewards
        if outcomes is not None:
            legal, rows = self._rows()
            weights = weights_at(unrolled, self._weights[step % len(self._weights)], rows)
            terms = (
                outcomes.size_phi[rows] * np.abs(weights)
                if sizes
                else outcomes.reward_phi[rows] * weights
            )
            rewards[legal] += terms.sum(axis=1)
        self._rewards = (key, rewards)
        return rewards

    def backup(self, step: int, values: Floats, rewards: Floats | float, sizes: bool) -> Floats:
        """`rewards` + γPV, (k, A, B, m), for V (k, U). With `sizes`, no term of P is negative."""
        unrolled, sizes = self._unrolled, sizes and self._signed
        if len(self._weights) > 1:
            layer = unrolled.layer(step)
            if sizes or layer.reward_phi is not None:
                table = abs(layer.table) if sizes else layer.table
                layer = dataclasses.replace(layer, table=table, reward_phi=None)
            backup = WeightedBackup(unrolled, np.abs(self._weights) if sizes else self._weights)
            return np.add(
                backup.expected(step, layer, values).transpose(0, 2, 3, 1), rewards, order="C"
            )
        if unrolled.discount != 1:
            values = unrolled.discount * values
        if unrolled.summary is not None:
            values = ((abs(unrolled.summary) if sizes else unrolled.summary) @ values.T).T
        matrix = self._term_sizes if sizes else self._matrix
        first = (matrix @ values[0]).reshape(1, *self.shape)
        q = first if len(values) == 1 else np.empty((len(values), *self.shape))
        np.add(first[0], rewards, out=q[0])
        for function in range(1, len(values)):
            np.add((matrix @ values[function]).reshape(self.shape), rewards, out=q[function])
        return q

    @cached_property
    def _matrix(self) -> sparse.csr_array:
        return self._mixed(self._unrolled.table, self._weights)

    @cached_property
    def _term_sizes(self) -> sparse.csr_array:
        return self._mixed(abs(self._unrolled.table), np.abs(self._weights))

    def _mixed(self, features: sparse.csr_array, weights: Floats) -> sparse.csr_array:
        """Mixed state by state, as the features lie in memory, and only then put in order."""
        rows = self._unrolled.row_of.take(self.places, axis=0).ravel()
        groups = np.zeros(len(rows) + 1, dtype=np.int32)
        np.cumsum(rows >= 0, out=groups[1:])
        rows = rows[rows >= 0]
        mixed = mix(features, rows, weights_at(self._unrolled, weights[0], rows), groups)
        lines = np.arange(mixed.shape[0], dtype=np.int32).reshape(-1, math.prod(self.shape[:2]))
        return mixed[lines.T.ravel()]

    def _rows(self) -> tuple[Bools, Ints]:
        """The legal moves, (A, B, m), and their rows of `Unrolled`."""
        rows = _by_action(self._unrolled.row_of, self.places)
        return rows >= 0, rows[rows >= 0]


class TableLayer:
    """The n states of one step, which are these `columns` of a `part`, or all if that is None."""

    def __init__(self, part: TablePart, places: Ints, columns: Ints | None = None) -> None:
        self.part, self.places, self.columns = part, places, columns

    def own(self, by_state: NDArray[_Scalar]) -> NDArray[_Scalar]:
        """(..., m) for the states of the part, as (..., n)."""
        return by_state if self.columns is None else by_state.take(self.columns, -1, mode="clip")

    @property
    def legal_max(self) -> Bools:
        return self.own(self.part.legal_max).T

    @property
    def legal_min(self) -> Bools:
        return self.own(self.part.legal_min).T


class TransitionTable:
    """Of `unrolled` under `weights`, (1 or H, blocks, width). Parts are built when asked for."""

    def __init__(self, unrolled: Unrolled, weights: Floats) -> None:
        self._unrolled, self._weights = unrolled, weights
        self.signed = is_signed(unrolled, weights)
        self._played = np.flatnonzero(unrolled.row_of.reshape(len(unrolled.states), -1).max(1) >= 0)
        self._column_of = np.zeros(len(unrolled.states), dtype=np.intp)
        self._column_of[self._played] = np.arange(len(self._played))
        self._layers: dict[object, TableLayer] = {}
        self._kept_cells = 0

    def layer(self, step: int) -> TableLayer:
        unrolled, stationary = self._unrolled, len(self._weights) == 1
        places = unrolled.places[unrolled.nodes(step)]
        if stationary and len(places) == len(self._played):
            return TableLayer(self._whole, self._whole.places)
        if stationary and len(places) > _WORTH_SLICING * len(self._played):
            places = places.astype(np.intp)
            return TableLayer(self._whole, places, self._column_of.take(places))
        # Steps that reach the same states share a part, unless its rewards would differ.
        key = places.tobytes() if stationary and len(unrolled.rewards) == 1 else step
        if (layer := self._layers.get(key)) is None:
            part = TablePart(unrolled, self._weights, self.signed, places)
            layer = TableLayer(part, part.places)
            if self._kept_cells + math.prod(part.shape) <= _KEPT_CELLS:
                self._kept_cells += math.prod(part.shape)
                self._layers[key] = layer
        return layer

    @cached_property
    def _whole(self) -> TablePart:
        return TablePart(self._unrolled, self._weights, self.signed, self._played)


_tables: dict[int, tuple[weakref.ref[Game], TransitionTable]] = {}


def table_of(game: Game) -> TransitionTable:
    """Kept for the last few games while they live, as training scores one game many times."""
    key = id(game)  # to hash a game is to digest all of it
    if (found := _tables.get(key)) is None:
        alive = weakref.ref(game, lambda _: _tables.pop(key, None))
        found = _tables[key] = alive, TransitionTable(game.model.unrolled, game.weight_blocks())
        for old in list(_tables)[:-_KEPT_TABLES]:
            _tables.pop(old, None)
    return found[1]


def _by_action(by_place: NDArray[_Scalar], places: Ints) -> NDArray[_Scalar]:
    """(U, ...) at m `places`, as a contiguous (..., m)."""
    chosen = by_place.take(places, axis=0)
    return chosen.transpose(*range(1, chosen.ndim), 0).copy()
