"""A log counted against a drafted table, which need not list all that the log shows."""

import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from lmmg_envs.drafted import WAIT, Arrival, DraftedModel, Seen, Tally
from lmmg_envs.errors import InputError, InputNote, shown
from lmmg_envs.formats.logs.cells import BLANK
from lmmg_envs.formats.logs.named import NamedLog, as_logged
from lmmg_envs.formats.logs.reading import Log, naming_log
from lmmg_envs.support.arrays import Bools, Floats, Ints

_ACTIONS = ("max_action", "min_action")


def read_tally(
    source: Any, model: DraftedModel, columns: Mapping[str, str] | None
) -> tuple[Log, Tally]:
    """In the Log, an outcome that is not listed is the worst of anything else."""
    unrolled, names = model.unrolled, [*(model.state_names or ())][:-1]
    with naming_log(source):
        log = NamedLog(source, columns, _needless(model), names[model.initial.argmax()])
        if "episode" in log.table.absent and model.horizon != 1 and model.starts_unknown:
            raise InputError(
                "there is no column episode, so the log does not show where episodes start. Name "
                "its heading, as in --column episode=Match, or fix the start by --set start=NAME"
            )
        state_of = _indices(log.state_names, names)
        states, (a, b) = state_of[log.states], _actions(log, model, state_of[log.states])
        log.table.require(
            (states < 0) | ~model.terminal[states],
            lambda row: (
                f"play goes on in the state {shown(names[states[row]])}, which has no rows in the "
                "table, and so ends the game. Draft the table again from this log"
            ),
        )
        places = np.where((states >= 0) & (a >= 0) & (b >= 0), unrolled.place_of[states], -1)
        rows = np.where(places >= 0, unrolled.row_of[places, a, b], -1)
        cells = np.where(rows >= 0, unrolled.cells[rows], -1)
        used, after, rewards, by_cell = _Matcher(log, model, state_of).outcomes(cells)
        _require_bounded(log, [*map(as_logged, model.reward_range)])

    if (unlisted := (states < 0) | (a < 0) | (b < 0) | ((places >= 0) & (rows < 0))).any():
        _note(
            f"{unlisted.sum():,} moves, first on {log.table.place(int(unlisted.argmax()))}, are "
            "left out, as the table does not list their state or actions"
        )
    if log.unproven:
        _note(f"nothing is guaranteed: {log.unproven}")
    logged, times = np.unique(log.starts, return_counts=True)
    starts = [
        Seen(count, (state, 0.0) if state >= 0 and model.initial[state] else None, True)
        for state, count in zip(state_of[logged].tolist(), times.tolist(), strict=True)
    ]
    by_row, rest = (log.steps, states, a, b), (rows >= 0) & ~used
    none = np.zeros(0, dtype=np.int64)
    about = (len(log.starts), none, log.unproven, none, tuple(each[rest] for each in by_row))
    moves = len(np.unique(np.column_stack([log.states, *log.actions]), axis=0))
    found = Log._make([*(each[used] for each in (*by_row, after, rewards)), *about])
    return found, Tally(by_cell, starts, moves)


def _needless(model: DraftedModel) -> list[str]:
    """A log may hold states and actions that the table leaves out. So that it lists only one is no
    reason to take every row for that one."""
    sides = zip(_ACTIONS, (model.max_actions, model.min_actions), strict=True)
    needless = [key for key, names in sides if [*names] == [WAIT]]
    played = ~(model.terminal | model.unexplored) | (model.initial > 0)
    return needless + ["state"] * int(played.sum() == 1)  # an unknown start counts as two


class _Matcher:
    """Says which of a move's listed outcomes a logged one is."""

    def __init__(self, log: NamedLog, model: DraftedModel, state_of: Ints) -> None:
        self._log, self._model, self._state_of = log, model, state_of
        self._one_step = model.horizon == 1 and not log.placed.all()

    def outcomes(self, cells: Ints) -> tuple[Bools, Ints, Floats, dict[int, list[Seen]]]:
        """Which rows are used; each one's next state and reward in the Model; and the counts."""
        log, model = self._log, self._model
        listed = {cell: self._listed(cell) for cell in np.unique(cells[cells >= 0]).tolist()}
        # Where the table does not say what follows a move, every row shows all that matters.
        by_reward = np.isin(cells, [cell for cell in listed if self._by_reward(listed[cell])])
        used = (cells >= 0) & (by_reward | log.placed)
        keys = np.column_stack([cells, np.where(by_reward, BLANK, log.next_states), log.rewards])
        _, firsts, kind_of, times = np.unique(keys[used], True, True, True, axis=0)
        by_cell: dict[int, list[Seen]] = {}
        arrivals = []
        for row, count in zip(np.flatnonzero(used)[firsts].tolist(), times.tolist(), strict=True):
            cell = cells.item(row)
            arrival, exact = self._arrival(row, listed[cell], by_reward[row])
            by_cell.setdefault(cell, []).append(Seen(count, arrival, exact))
            own = model.own_chances.get(cell)
            if arrival is None:
                if not (own and own.ends):
                    raise InputError(f"{log.table.place(row)}: the table rules out this outcome")
                low, high = (as_logged(reward) for _, reward in own.ends)
                if not low <= log.rewards[row] <= high:
                    raise InputError(_outside(log, row, low, high))
                arrival = own.ends[0]
            arrivals.append(arrival)
        after, rewards = np.zeros(len(cells), dtype=np.int64), np.zeros(len(cells))
        after[used], rewards[used] = np.reshape(arrivals, (-1, 2))[kind_of.ravel()].T
        return used, after, rewards, by_cell

    def _listed(self, cell: int) -> dict[Arrival, Arrival]:
        """The table's outcomes, by how a log shows them."""
        if own := self._model.own_chances.get(cell):
            arrivals = sorted(own.listed)
        else:
            states, rewards, _ = self._model.outcomes(cell)
            paid = self._model.rewards[0].item(cell) + rewards
            arrivals = [*zip(states.tolist(), paid.tolist(), strict=True)]
        return {(state, as_logged(reward)): (state, reward) for state, reward in arrivals}

    def _by_reward(self, listed: dict[Arrival, Arrival]) -> bool:
        return self._one_step or {state for state, _ in listed} == {self._model.elsewhere}

    def _arrival(
        self, row: int, listed: dict[Arrival, Arrival], by_reward: bool
    ) -> tuple[Arrival | None, bool]:
        log, reward = self._log, self._log.rewards.item(row)
        if not by_reward:
            if arrival := listed.get((self._state_of.item(log.next_states[row]), reward)):
                return arrival, True
            return listed.get((self._model.elsewhere, reward)), False
        alike = [arrival for (_, paid), arrival in listed.items() if paid == reward]
        if len(alike) > 1:
            raise InputError(
                f"{log.table.place(row)}: the table has several outcomes that pay {reward:g}, so "
                "the row needs its next_state"
            )
        return (alike[0] if alike else None), True


def _indices(logged: list[str], listed: list[str]) -> Ints:
    """By the exact name: one that only looks alike may be a state that the table lacks."""
    index = {name: at for at, name in enumerate(listed)}
    return np.array([index.get(name, -1) for name in logged], dtype=np.int64)


def _actions(log: NamedLog, model: DraftedModel, states: Ints) -> list[Ints]:
    found = []
    sides = zip(
        (model.max_actions, model.min_actions), (model.legal_max, model.legal_min), strict=True
    )
    for side, (names, legal) in enumerate(sides):
        blank = log.actions[side] == len(log.action_names[side]) - 1
        log.table.require(
            ~blank | (states < 0) | (legal.sum(axis=1) == 1)[states],
            partial(log.blank, _ACTIONS[side], though=", though the player has a choice"),
        )
        named = _indices(log.action_names[side], [*names])[log.actions[side]]
        found.append(np.where(blank, legal.argmax(axis=1)[states], named))
    return found


def _require_bounded(log: NamedLog, ends: list[float]) -> None:
    """Of the moves that are left out too, since anything else can lead to them."""
    if (outside := (log.rewards < ends[0]) | (log.rewards > ends[1])).any():
        raise InputError(_outside(log, int(outside.argmax()), *ends))


def _outside(log: NamedLog, row: int, low: float, high: float) -> str:
    return (
        f"{log.table.place(row)}: reward is {log.rewards[row]:g}, but the table bounds it from "
        f"{low:g} to {high:g}"
    )


def _note(message: str) -> None:
    warnings.warn(message, InputNote, stacklevel=4)
