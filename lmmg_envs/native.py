"""A game's own observations, and what an imported environment keeps beside them."""

import json
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lmmg_envs.errors import InputError, shown
from lmmg_envs.observation_layout import Layout, Space, space_around, space_as_json, space_from_json
from lmmg_envs.support import limits
from lmmg_envs.support.arrays import Bools, Ints, frozen, index_array, numeric, require_shape
from lmmg_envs.support.checks import choice, whole_number
from lmmg_envs.unrolled import Unrolled

AGENTS = ("max_0", "min_0")
TABLES = ("max_observations", "min_observations")
INTERFACE = "interface"
BOTH = 2  # in `movers`, beside the players 0 and 1

_IMPORTED = ("action_starts", "movers", "unseen")
_EXACT = 2**53  # floats, which files and fingerprints use, hold whole numbers up to here


class NativeObservations:
    """What each player is shown in each state. The arguments are those of `Model`.

    Attributes:
        layouts, tables: for each player, its space, and its observations as rows (S, width).
        action_starts: of an imported environment, the number of each player's first action.
        movers: of an imported environment, (S,) whom it asks for an action.
        unseen: what of the past a player of that environment cannot always work out from its own
            observations and actions: the other's "actions", or "states" between its turns.
    """

    action_starts: tuple[int, ...] | None = None
    movers: Ints | None = None
    unseen: str | None = None

    def __init__(self, states: int, tables: Sequence[Any], interface: Any) -> None:
        arrays = [
            _checked_table(key, table, states) for key, table in zip(TABLES, tables, strict=True)
        ]
        rows = [array.reshape(states, -1) for array in arrays]
        if interface is None:
            self.layouts = [Layout(space_around(array)) for array in arrays]  # type: ignore[arg-type]
        else:
            self._read(interface, states, max(each.shape[1] for each in rows))
        for key, layout, table in zip(TABLES, self.layouts, rows, strict=True):
            if table.shape[1] != layout.width or not layout.holds(table):
                raise InputError(f"the rows of {key} do not fit {layout.space}")
        self.tables = [
            frozen(table.astype(layout.dtype))
            for table, layout in zip(rows, self.layouts, strict=True)
        ]

    def parts(self) -> dict[str, Any]:
        interface: dict[str, Any] = {"spaces": [space_as_json(each.space) for each in self.layouts]}
        if self.movers is not None:
            own = (self.action_starts, self.movers.tolist(), self.unseen)
            interface |= zip(_IMPORTED, own, strict=True)
        return dict(zip(TABLES, self.tables, strict=True)) | {INTERFACE: json.dumps(interface)}

    def must_obey_mask(self, player: int, states: Ints) -> Bools:
        """Where an imported environment asks `player` for an action that its mask allows.

        A parallel one may also ask a player who waits, and show it a mask that allows nothing.
        """
        assert self.movers is not None
        asked, layout = self.movers[states] != 1 - player, self.layouts[player]
        if (columns := layout.columns_of("action_mask")) is not None:
            asked &= self.tables[player][states, columns].any(axis=1)
        return asked

    def require_telling(
        self, unrolled: Unrolled, legal: Sequence[Bools], name: Callable[[int], str]
    ) -> None:
        """Refuse observations that hide the state from a player who knows the step, and chooses.

        An imported environment has passed a finer test, which lets a player remember.
        """
        if self.movers is not None:
            return
        states = unrolled.states[unrolled.places]
        for side, table, masks in zip(("max", "min"), self.tables, legal, strict=True):
            looks = np.unique(
                np.column_stack([kinds_of(table), kinds_of(masks)]), axis=0, return_inverse=True
            )[1]
            nodes = np.flatnonzero((masks.sum(axis=1) > 1)[states])
            keys = (
                unrolled.steps[nodes].astype(np.int64) * len(table) + looks.ravel()[states[nodes]]
            )
            order = np.argsort(keys, kind="stable")
            for twin in np.flatnonzero(np.diff(keys[order]) == 0)[:1]:
                pair = nodes[order[twin : twin + 2]]
                first, second = (shown(name(state)) for state in states[pair].tolist())
                when = "" if unrolled.infinite_horizon else f" at step {unrolled.steps[pair[0]]}"
                raise InputError(
                    f"the {side} player's observation and mask are the same in the states {first} "
                    f"and {second}, where it has a choice{when}. A gap would then be that of an "
                    "opponent who sees more than it does. Show what tells the states apart; a "
                    "network may still ignore it"
                )

    def _read(self, given: Any, states: int, widest: int) -> None:
        try:
            interface = json.loads(given) if isinstance(given, str) else dict(given)
            for key in interface:
                choice("key", key, ("spaces", *_IMPORTED))
            first, second = interface["spaces"]
            self.layouts = [Layout(space_from_json(each, widest)) for each in (first, second)]
            if len(interface) > 1:
                (first, second), movers, unseen = (interface[key] for key in _IMPORTED)
                self.action_starts = tuple(
                    whole_number("action_starts", each, -(2**31), 2**31) for each in (first, second)
                )
                self.movers = index_array("movers", movers, BOTH + 1)
                require_shape("movers", self.movers, {"[S]": (states,)})
                self.unseen = (
                    None if unseen is None else choice("unseen", unseen, ("actions", "states"))
                )
        except KeyError as error:
            raise InputError(f"{INTERFACE}: {error} is missing, or is no kind of space") from None
        except (
            AssertionError,
            AttributeError,
            OverflowError,
            RecursionError,
            TypeError,
            ValueError,
        ) as error:
            raise InputError(f"{INTERFACE}: {error}") from None


def kinds_of(rows: NDArray[Any]) -> Ints:
    """A number for each row, equal where the rows are."""
    known: dict[bytes, int] = {}
    return np.array([known.setdefault(row_key(row), len(known)) for row in rows], dtype=np.int64)


def row_key(row: NDArray[Any]) -> bytes:
    return (row + 0.0 if row.dtype.kind == "f" else row).tobytes()  # adding 0 turns -0.0 into 0.0


def observed_parts(observations: Sequence[Sequence[Any]]) -> dict[str, Any]:
    """`Model`'s arguments for each player's observations by state, in one space if possible."""
    try:
        own = [space_around(each) for each in observations]
    except InputError as error:
        raise InputError(f"of the observations that observe gives one agent, {error}") from None
    if _form(own[0]) == _form(own[1]):
        own = [space_around([*observations[0], *observations[1]])] * 2
    layouts = map(Layout, own)
    tables = [
        np.array([*map(layout.row, each)])
        for layout, each in zip(layouts, observations, strict=True)
    ]
    return dict(zip(TABLES, tables, strict=True)) | {
        INTERFACE: {"spaces": [*map(space_as_json, own)]}
    }


def imported_parts(
    spaces: Sequence[Space], tables: Sequence[NDArray[Any]], *imported: Any
) -> dict[str, Any]:
    """`Model`'s arguments for an environment's spaces, rows, action starts, movers and unseen."""
    interface = {"spaces": [*map(space_as_json, spaces)]} | dict(
        zip(_IMPORTED, imported, strict=True)
    )
    return dict(zip(TABLES, tables, strict=True)) | {INTERFACE: interface}


def size_of(observation: Any) -> int:
    if isinstance(observation, Mapping):
        return sum(map(size_of, observation.values()))
    return getattr(numeric(observation), "size", 0)


def _form(space: Any) -> Any:
    if isinstance(space, Mapping):
        return {key: _form(part) for key, part in space.items()}
    return space.shape, space.dtype


def _checked_table(key: str, value: Any, states: int) -> NDArray[Any]:
    table = None if value is None else numeric(value)
    if table is None or table.ndim == 0 or len(table) != states or table.size == 0:
        raise InputError(f"{key} must hold an array of numbers for each of the {states} states")
    limits.check_entries(key, table.size)
    if not np.isfinite(table).all():
        raise InputError(f"{key} holds NaN or an infinity")
    if table.dtype.kind in "iu" and max(int(table.max()), -int(table.min())) > _EXACT:
        raise InputError(f"{key} holds a whole number past 2^53; split it into smaller ones")
    return table
