"""The rows of a table of transitions, as numbered states and actions, checked to make up a game."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from lmmg_envs.drafted import WAIT
from lmmg_envs.errors import InputError, InputNote, shown
from lmmg_envs.formats.logs.cells import unguarded
from lmmg_envs.formats.logs.columns import Form
from lmmg_envs.formats.logs.numerals import Numerals
from lmmg_envs.formats.logs.table import Column, Table, note_left_out
from lmmg_envs.formats.tables.sheet import ANYTHING_ELSE, is_anything_else, look_of
from lmmg_envs.support import limits
from lmmg_envs.support.arrays import Bools, Floats, Ints

FORMAT = 1
COLUMNS = ("state", "max_action", "min_action", "next_state", "probability", "reward")
SETTINGS = ("horizon", "discount", "criterion", "longest_horizon")  # each is given once
START = "start"
UNKNOWNS = ("unknown", "low", "high", "true_value", "distribution")  # a small table at the side
FORM = Form(
    "a table of transitions",
    COLUMNS,
    COLUMNS,
    5_000_000,
    extras=(START, *SETTINGS, *UNKNOWNS),
    advice=". If this is a log of play, lmmg draft writes such a table from it",
)
_RANGE = re.compile(r"(?:from\s+)?(\S+)\s+to\s+(\S+)", re.IGNORECASE)


class Rows:
    """Attributes, by row unless they say otherwise:

    table: only the rows that are transitions.
    state_names, action_names: by index. If `has_else`, the last state is "anything else".
    states, actions (two arrays), cells, next_states.
    low, high: the reward, or the ends of its range.
    legal: two masks by state.   terminal: by state.
    """

    def __init__(self, table: Table, numerals: Numerals) -> None:
        self.table = table = table.kept(~_lead_nowhere(table))
        if not len(table.lines):
            raise InputError("the table has no rows")
        columns = table.columns
        for key in ("state", "next_state", "probability", "reward"):
            table.require(~columns[key].blank(), lambda _, key=key: f"{key} is blank")  # type: ignore[misc]
        states, after = columns["state"], columns["next_state"]
        table.require(
            ~states.where([*map(is_anything_else, states.texts)]),
            lambda _: f"{ANYTHING_ELSE} can only be a next_state",
        )
        for keys in (("state", "next_state"), ("max_action",), ("min_action",)):
            _refuse_lookalikes(table, keys)
        self.to_else = after.where([*map(is_anything_else, after.texts)])
        self.has_else = bool(self.to_else.any())
        self.state_names, (self.states, listed) = _numbered([states, after.kept(~self.to_else)])
        self.next_states = np.full_like(self.states, len(self.state_names))
        self.next_states[~self.to_else] = listed
        self.state_names += [ANYTHING_ELSE] * self.has_else

        sides = [self._actions(key) for key in ("max_action", "min_action")]
        self.action_names, self.actions = zip(*sides, strict=True)
        self.shape = (len(self.state_names), len(sides[0][0]), len(sides[1][0]))
        limits.check_sizes(1, *self.shape)
        self.cells = np.ravel_multi_index((self.states, *self.actions), self.shape)
        self.legal = [np.zeros((self.shape[0], count), dtype=bool) for count in self.shape[1:]]
        for legal, actions in zip(self.legal, self.actions, strict=True):
            legal[self.states, actions] = True
        self.terminal: Bools = np.bincount(self.states, minlength=self.shape[0]) == 0
        self._require_all_pairs()
        self.terminal[-1] &= not self.has_else
        self.low, self.high = self._rewards(numerals)

    def move(self, cell: int) -> str:
        state, a, b = np.unravel_index(cell, self.shape)
        names = self.state_names[state], self.action_names[0][a], self.action_names[1][b]
        return "in state {}, the move ({}, {})".format(*map(shown, names))

    def move_and_line(self, cell: int) -> str:
        return f"{self.table.place(int(np.argmax(self.cells == cell)))}: {self.move(cell)}"

    def longest_episode(self, starts: Ints) -> int | None:
        """In steps; None if a state can come again."""
        reached = self._reached(starts)
        graph = self._graph()[reached][:, reached]
        if graph.diagonal().any() or self.has_else:
            return None
        if csgraph.connected_components(graph, connection="strong")[0] < len(reached):
            return None
        steps, layer = 0, np.flatnonzero(np.isin(reached, starts))
        while len(layer := np.unique(graph[layer].indices)) and steps <= limits.HORIZON:
            steps += 1
        return steps

    def note_unreached(self, starts: Ints) -> None:
        """As a mistyped name may leave a state, or a sorted sheet all but one."""
        names, lost = self.state_names, ~self.terminal
        lost[self._reached(starts)] = False
        if lost[self.states].any():
            row = int(np.argmax(lost[self.states]))
            more = f", nor can {lost.sum() - 1:,} more" if lost.sum() > 1 else ""
            message = (
                f"{self.table.place(row)}: the state {shown(names[self.states[row]])} cannot be "
                f"reached from the start, {shown(names[starts[0]])}{more}"
            )
            warnings.warn(message, InputNote, stacklevel=2)

    def _graph(self) -> sparse.csr_array:
        edges = (np.ones(len(self.states), dtype=bool), (self.states, self.next_states))
        return sparse.csr_array(edges, shape=(self.shape[0],) * 2)

    def _reached(self, starts: Ints) -> Ints:
        distances = csgraph.dijkstra(self._graph(), indices=starts, unweighted=True, min_only=True)
        return np.flatnonzero(np.isfinite(distances))

    def _actions(self, key: str) -> tuple[list[str], Ints]:
        column = self.table.columns[key]
        waits = column.blank()
        self.table.require(
            ~(waits & np.isin(self.states, self.states[~waits])),
            lambda _: f"{key} is blank, though the player has actions in this state",
        )
        names, (actions,) = _numbered([Column([t or WAIT for t in column.texts], column.codes)])
        return names, actions

    def _require_all_pairs(self) -> None:
        lacking = self.legal[0][:, :, None] & self.legal[1][:, None, :]
        lacking.flat[self.cells] = False
        if lacking.any():
            cell = int(lacking.argmax())
            row = int(np.argmax(self.states == np.unravel_index(cell, self.shape)[0]))
            raise InputError(
                f"{self.table.place(row)}: {self.move(cell)} has no row. Each of one player's "
                "actions in a state needs rows against each of the other's"
            )

    def _rewards(self, numerals: Numerals) -> tuple[Floats, Floats]:
        column, ends = self.table.columns["reward"], []
        for code, text in enumerate(column.texts):
            try:
                found = _RANGE.fullmatch(text)
                ends.append([*map(numerals.value, found.groups() if found else (text, text))])
            except InputError as error:
                where = self.table.place(int(np.argmax(column.codes == code)))
                raise InputError(f"{where}: the reward {error}") from None
        low, high = np.array(ends)[column.codes].T
        self.table.require(
            (low <= high) & (np.maximum(-low, high) <= limits.REWARD),
            lambda row: f"reward is {shown(column.at(row))}; it must be a number",
        )
        self.table.require(
            (low == high) | self.to_else,
            lambda _: f"the reward can be a range only where next_state is {ANYTHING_ELSE}",
        )
        return low + 0.0, high + 0.0


def without_gaps(table: Table) -> Table:
    """R saves a blank cell as NA. That is a name only in a move, as a state or among actions."""
    columns, states = dict(table.columns), table.columns["state"].codes
    gaps = {key: each.where([t in ("", "NA") for t in each.texts]) for key, each in columns.items()}
    no_move = np.logical_and.reduce([gaps[key] for key in COLUMNS[1:]])
    for key, column in table.columns.items():
        if "NA" not in column.texts:
            continue
        blank = gaps[key] & (no_move | (key not in COLUMNS))
        if key in ("max_action", "min_action"):
            blank |= ~np.isin(states, states[~gaps[key]])
        codes = np.where(blank, len(column.texts), column.codes)
        columns[key] = Column([*column.texts, ""], codes).kept(np.ones_like(blank))
    return replace(table, columns=columns)


def without_totals(table: Table) -> Table:
    blank = table.columns["probability"].blank() & table.columns["reward"].blank()
    if (totals := _lead_nowhere(table) & ~blank).any():
        note_left_out(table.place(int(totals.argmax())))
    return table.kept(~totals)


def _lead_nowhere(table: Table) -> Bools:
    """Totals and remarks, and rows that hold only a setting or an unknown."""
    return np.logical_and.reduce([table.columns[key].blank() for key in COLUMNS[1:4]])


def _refuse_lookalikes(table: Table, keys: Sequence[str]) -> None:
    """A mistyped next state would be one of its own, which ends the game."""
    firsts: dict[str, str] = {}
    for column in (table.columns[key] for key in keys):
        for code, text in enumerate(column.texts):
            name = unguarded(text)
            if not text.startswith("'") and not is_anything_else(text):
                first = firsts.setdefault(look_of(name), name)
                if first != name:
                    raise InputError(
                        f"{table.place(int(np.argmax(column.codes == code)))}: {shown(name)} looks "
                        f"like {shown(first)}. Spell them alike; if they differ, begin one with '"
                    )


def _numbered(columns: Sequence[Column]) -> tuple[list[str], list[Ints]]:
    """The names in these columns, and each row's. They are in the order in which they first come,
    but for whole numbers, so that a table by indices keeps them."""
    by_column = [[*map(unguarded, column.texts)] for column in columns]
    names = list(
        dict.fromkeys(
            texts[code]
            for texts, column in zip(by_column, columns, strict=True)
            for code in column.codes[np.sort(np.unique(column.codes, return_index=True)[1])]
        )
    )
    if all(re.fullmatch("0|[1-9][0-9]*", name) for name in names):
        names.sort(key=lambda name: (len(name), name))
    index = {name: at for at, name in enumerate(names)}
    return names, [
        np.array([index[name] for name in texts], dtype=np.int64)[column.codes]
        for texts, column in zip(by_column, columns, strict=True)
    ]
