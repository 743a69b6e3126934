"""Policy: a pair of Markov policies."""

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike

from lmmg_envs.errors import InputError, shown
from lmmg_envs.model import Model
from lmmg_envs.support.arrays import (
    Bools,
    Floats,
    Ints,
    distributions,
    finite_array,
    frozen,
    position,
)
from lmmg_envs.support.checks import choice
from lmmg_envs.support.outputs import note_ending
from lmmg_envs.support.storage import PathLike, check_format, naming, read_npz, write_npz

if TYPE_CHECKING:
    from lmmg_envs.game import Game

FORMAT = 2  # which only stationary policies need


class Policy:
    """A Markov policy for each player. It never changes once made.

    A row may be all zero where the game cannot be. Probability on an illegal action counts for the
    lowest legal one, as the environments play it. Either table may be padded to the larger count of
    actions.

    Args:
        max: the max player's action probabilities, (H, S, A); or (S, A) for a stationary policy,
            which plays alike at every step. A game with no horizon takes only those.
        min: the min player's, (H, S, B) or (S, B).

    Example:
        >>> game = lmmg_envs.load("nim")
        >>> nash, uniform = lmmg_envs.solve(game).policy, lmmg_envs.Policy.uniform(game.model)
        >>> pair = lmmg_envs.Policy(nash.max, uniform.min)
        >>> pair.save("pair.npz")
        >>> lmmg_envs.Policy.load("pair.npz") == pair
        True
    """

    def __init__(self, max: ArrayLike, min: ArrayLike) -> None:
        self._sides = (_checked("max", max), _checked("min", min))
        if self.max.shape[:-1] != self.min.shape[:-1]:
            raise InputError(
                f"max has shape {self.max.shape} and min {self.min.shape}; "
                "they must agree on the horizon and the states"
            )

    @property
    def max(self) -> Floats:
        """The max player's action probabilities."""
        return self._sides[0]

    @property
    def min(self) -> Floats:
        """The min player's action probabilities."""
        return self._sides[1]

    @staticmethod
    def uniform(model: Model) -> "Policy":
        """Both players uniform over their legal actions.

        Args:
            model: such as `game.model`.

        Returns:
            The Policy; a stationary one if there is no horizon.
        """
        unrolled = model.unrolled
        return NodePolicy(
            model,
            cast(Floats, CodedRows(_uniform(unrolled.legal_max), unrolled.places)),
            cast(Floats, CodedRows(_uniform(unrolled.legal_min), unrolled.places)),
        )

    @staticmethod
    def load(path: PathLike, game: "Game | Model | None" = None) -> "Policy":
        """Read a policy that `save` wrote.

        Args:
            path: an .npz file, which is never unpickled, or a .csv or .tsv table by names.
            game: the Game or Model that the policy must fit. A table cannot be read without it.

        Returns:
            The Policy.
        """
        from lmmg_envs.formats.tables import policies, sheet  # which need a Game, and so this

        model = None if game is None else _model_of(game)
        if sheet.is_table(path):
            if model is None:
                raise InputError(f"{path} is a table by names, so it needs its game to be read")
            return NodePolicy(model, *policies.read_policy(path, model))
        arrays = read_npz(path)
        with naming(path):
            check_format(arrays.get("format", 1), FORMAT)
            for key in arrays:
                choice("key", key, ("format", "max", "min"))
            for key in ("max", "min"):
                if key not in arrays:
                    raise InputError(f"the key {key!r} is missing")
            policy = Policy(frozen(arrays["max"]), frozen(arrays["min"]))
            if model is not None:
                policy.at_nodes(model)
            return policy

    def save(self, path: PathLike, game: "Game | Model | None" = None) -> None:
        """Write the policy for `load` and `lmmg score`, as an .npz file or as a table.

        Args:
            path: the file to write.
            game: the Game or Model that the policy must fit. With it, a path that ends in .csv or
                .tsv gets a table by its names.
        """
        from lmmg_envs.formats.tables import policies, sheet

        if game is not None:
            sides = self.at_nodes(model := _model_of(game))
            if Path(path).suffix.lower() in sheet.SUFFIXES:
                policies.write_policy(sides, model, path)
                return
        note_ending(path, ".npz")
        write_npz(
            path, {"format": 2 if self.max.ndim == 2 else 1, "max": self.max, "min": self.min}
        )

    def at_nodes(self, model: Model) -> tuple[Floats, Floats]:
        """The legal play, (N, A) and (N, B), at the nodes of `model.unrolled`."""
        return (
            _played("max", self.max, model, model.unrolled.legal_max),
            _played("min", self.min, model, model.unrolled.legal_min),
        )

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Policy)
            and np.array_equal(self.max, other.max)
            and np.array_equal(self.min, other.min)
        )

    def __repr__(self) -> str:
        return f"Policy(max={self.max.shape}, min={self.min.shape})"


class CodedRows:
    """Play by node, (N, actions), held as each node's line of a short list of `choices`.

    It stands for that array where only `rows[nodes]` is asked, and `np.asarray` writes it out.
    """

    def __init__(self, choices: Floats, codes: Ints) -> None:
        self._choices, self._codes = choices, codes

    def __len__(self) -> int:
        return len(self._codes)

    def __getitem__(self, nodes: Any) -> Floats:
        return self._choices.take(self._codes[nodes], axis=0)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return np.asarray(self[:], dtype)


def coded_rows(
    width: int, actions: Ints, mixed_nodes: Ints | None = None, mixed: Floats | None = None
) -> Floats:
    """The `CodedRows` of pure `actions`, but for the `mixed` rows at some nodes."""
    used, codes = np.arange(width), actions.copy()
    if width > len(actions):
        used, codes = np.unique(actions, return_inverse=True)
    choices = 1.0 * (used[:, None] == np.arange(width))
    if mixed is not None:
        codes = codes.astype(np.min_scalar_type(len(used) + len(mixed)))
        codes[mixed_nodes] = len(used) + np.arange(len(mixed))
        choices = np.vstack([choices, mixed])
    return cast(Floats, CodedRows(choices, codes))


class NodePolicy(Policy):
    """A policy held only where it can be played, so that making one need not cost H·S.

    The rows are trusted to be legal distributions. Everywhere else it is uniform. Rows that are
    `CodedRows` stay so until they or the tables are asked for.
    """

    def __init__(self, model: Model, max_rows: Floats, min_rows: Floats) -> None:
        self._model = model
        self._rows = (max_rows, min_rows)

    @cached_property
    def _sides(self) -> tuple[Floats, Floats]:  # type: ignore[override]
        return (
            self._filled(self._rows[0], self._model.legal_max),
            self._filled(self._rows[1], self._model.legal_min),
        )

    def at_nodes(self, model: Model) -> tuple[Floats, Floats]:
        if model is not self._model:
            return super().at_nodes(model)
        max_rows, min_rows = self._rows
        if not type(max_rows) is type(min_rows) is np.ndarray:  # learners ask at every step
            self._rows = np.asarray(max_rows), np.asarray(min_rows)
        return self._rows

    def _filled(self, rows: Floats, legal: Bools) -> Floats:
        unrolled = self._model.unrolled
        table = np.tile(_uniform(legal), (unrolled.horizon, 1, 1))
        table[unrolled.steps, unrolled.states[unrolled.places]] = np.asarray(rows)
        return frozen(table[0] if unrolled.infinite_horizon else table)


def rows_by_step(policy: Policy, model: Model) -> tuple[Floats, Floats]:
    """`policy.at_nodes`, for passes that take one step's rows at a time: they may be coded."""
    if type(policy) is NodePolicy and policy._model is model and model.horizon is not None:
        return policy._rows
    return policy.at_nodes(model)


def _model_of(game: "Game | Model") -> Model:
    if not isinstance(model := getattr(game, "model", game), Model):
        raise InputError(f"game must be a Game or a Model, not {shown(game)}")
    return model


def _uniform(legal: Bools) -> Floats:
    return legal / legal.sum(axis=1, keepdims=True)


def _checked(key: str, value: ArrayLike) -> Floats:
    table = finite_array(key, value)
    if table.ndim not in (2, 3) or 0 in table.shape:
        raise InputError(
            f"{key} has shape {table.shape}; it must be [H][S][actions], or [S][actions] if it is "
            "stationary"
        )
    return distributions(key, table, allow_empty=True)


def _played(key: str, table: Floats, model: Model, legal_by_place: Bools) -> Floats:
    unrolled = model.unrolled
    actions = legal_by_place.shape[1]
    expected = (model.layers, model.num_states, actions)
    # Environments pad both players' actions to the larger count, so a table may be that wide.
    widths = (actions, max(model.num_actions))
    if table.shape[:-1] != expected[-table.ndim : -1] or table.shape[-1] not in widths:
        needed = f"[H][S][actions] = {expected}"
        if unrolled.infinite_horizon:
            needed = f"[S][actions] = {expected[1:]}, as it has no horizon"
        raise InputError(
            f"the policy's {key} has shape {table.shape}, but this game needs {needed}"
        )
    index = (unrolled.steps, unrolled.states[unrolled.places])[3 - table.ndim :]
    lines = index[-1] if table.ndim == 2 else index[0] * np.intp(model.num_states) + index[1]
    rows = table.reshape(-1, table.shape[-1]).take(lines, axis=0)
    empty = np.flatnonzero(rows @ np.ones(rows.shape[1]) == 0)
    if empty.size:
        where = position(key, (axis[empty[0]] for axis in index))
        raise InputError(f"the policy's {where} sums to 0, yet the game can be there")
    return as_played(rows, legal_by_place.take(unrolled.places, axis=0))


def as_played(rows: Floats, legal: Bools) -> Floats:
    """Padded `rows`, with all that is not legal moved to the lowest legal action, in place."""
    forbidden = np.pad(~legal, ((0, 0), (0, rows.shape[1] - legal.shape[1])), constant_values=True)
    strays = np.flatnonzero(forbidden & (rows != 0))
    moved = np.unique(strays // rows.shape[1])
    rows[moved, legal[moved].argmax(axis=1)] += rows[moved].sum(axis=1, where=forbidden[moved])
    rows.put(strays, 0.0)
    return np.ascontiguousarray(rows[:, : legal.shape[1]])
