"""One reading of a log's cells, held against the Model."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lmmg_envs.errors import InputError, InputNote, shown
from lmmg_envs.formats.logs.cells import BLANK, labels_of
from lmmg_envs.formats.logs.episodes import Episodes
from lmmg_envs.formats.logs.rewards import ANY_PLACE, Rewards
from lmmg_envs.formats.logs.support import Support, one_among
from lmmg_envs.formats.logs.table import Table
from lmmg_envs.model import Model
from lmmg_envs.support.arrays import Bools, Ints


class Fault(NamedTuple):
    message: str  # about the first row at fault
    rows: int  # how many are


class Moves:
    """`cells` holds the columns of states and actions as indices, or BLANK.

    Attributes, by row:
        steps, states, actions (two arrays), rewards, and next_states, BLANK where not known.
        fault: why the Model rules this reading out, or None.
    """

    def __init__(
        self, table: Table, episodes: Episodes, model: Model, cells: dict[str, Ints]
    ) -> None:
        self._model, self._labels = model, labels_of(model)
        states, following = cells["state"], episodes.following
        given = cells.get("next_state", np.full_like(states, BLANK))
        continued = np.where(following >= 0, states[following], BLANK)
        moved = ~self._only_shows_the_end(table, episodes, cells)
        self._table, self._episodes = table.kept(moved), episodes.kept(moved)
        self.steps, self.states = self._episodes.steps, states[moved]
        self.actions = (cells["max_action"][moved], cells["min_action"][moved])
        self.next_states = np.where(given == BLANK, continued, given)[moved]

        self._sound = np.ones(len(self.steps), dtype=bool)
        self._first = (len(self.steps), "")
        self._check_states()
        self._check_actions()
        self._check_next_states(given[moved], continued[moved], table.lines[following[moved]])
        self._check_rewards()
        self.fault = None
        if count := int((~self._sound).sum()):
            more = f" ({count:,} rows are at fault in all)" if count > 1 else ""
            self.fault = Fault(
                f"{self._table.place(self._first[0])}: {self._first[1]}{more}", count
            )

    def with_known_outcome(self) -> Bools:
        """Fill in the endings that the Model implies, and choose the rows to learn from.

        Whether a row is chosen must not depend on its outcome. An episode that stops early does
        tell of its outcome, so its last row is either completed or the log is cut before it.
        """
        model, steps, table = self._model, self.steps, self._table
        infinite_horizon, ends = (
            model.unrolled.infinite_horizon,
            model.terminal[model.unrolled.states],
        )
        unknown = self.next_states == BLANK
        last_step = steps + 1 == (model.horizon or 0)
        running = np.arange(len(steps)) >= self._episodes.still_running()
        rows = np.flatnonzero(unknown)
        (endings, ending), (others, _) = self._among(rows, ends), self._among(rows, ~ends)

        early = ~last_step[rows]
        stopped = early & ~running[rows]
        either = stopped & (endings > 0) & (others > 0)
        if infinite_horizon:
            self._refuse(rows, either, "it may have ended or been cut short")
        elif (cut := rows[stopped & (endings == 0)]).size:
            why = f"it may have ended or been cut short, as on {table.place(cut[0])}"
            self._refuse(rows, either, why)
        self._refuse(rows, stopped & (endings > 1), "it can end in several states")
        certain = (endings == 1) & (stopped | (others == 0))
        self.next_states[rows[certain]] = model.unrolled.states[ending[certain]]
        if either.any():
            _note(
                f"{either.sum():,} episodes stop early with no next_state, first on "
                f"{table.place(rows[either][0])}; they are taken to have ended, not been cut short"
            )

        known = self.next_states != BLANK
        if (last_step & unknown)[:-1].any():
            known &= ~last_step
            if model.stationary or model.unrolled.outcomes is not None:  # else it bears on no gap
                _note("some episodes end with no next_state, so the game's last step is left out")
        if (doubtful := rows[early & ~certain & (endings > 0)]).size:
            known[doubtful[0] :] = False
            if doubtful[0] < len(steps) - 1:
                _note(
                    f"the log is used only up to {table.place(doubtful[0])}: with no next_state, "
                    "it does not show whether that episode ended there or was still running"
                )
        over = infinite_horizon | last_step | (known & model.terminal[self.next_states])
        if cut_short := int(((self._episodes.following < 0) & ~over & ~running).sum()):
            _note(
                f"{cut_short:,} of the log's episodes stop before the game ends. A guarantee "
                "assumes that no move was left out for its outcome"
            )
        return known

    def _among(self, rows: Ints, places: Bools) -> tuple[Ints, Ints]:
        if self._paying_places is None:
            return Support(self._model.unrolled, self._rows[rows]).among(places)
        chosen = np.flatnonzero(places)
        return one_among(self._paying_places[rows][:, chosen], chosen)

    def _refuse(self, rows: Ints, unclear: Bools, why: str) -> None:
        if unclear.any():
            raise InputError(
                f"{self._table.place(rows[np.argmax(unclear)])}: the episode stops here and "
                f"{why}, so the row needs its next_state"
            )

    def _only_shows_the_end(
        self, table: Table, episodes: Episodes, cells: dict[str, Ints]
    ) -> Bools:
        """Rows with no actions, which close an episode by giving the state that it came to."""
        idle = (cells["max_action"] == BLANK) & (cells["min_action"] == BLANK)
        over = self._model.terminal[cells["state"]] | (episodes.steps == self._model.horizon)
        last = (episodes.following < 0) & (episodes.steps > 0)
        return idle & last & (over | table.columns["reward"].blank())

    def _require(self, holds: Bools, complaint: Callable[[int], str]) -> None:
        """Rows that fail are set aside, so that later checks may read anything for them."""
        failing = self._sound & ~holds
        if failing.any():
            self._sound &= holds
            if (row := int(np.argmax(failing))) < self._first[0]:
                self._first = (row, complaint(row))

    def _check_states(self) -> None:
        model, steps, states = self._model, self.steps, self.states
        unrolled, name = model.unrolled, self._labels[0].shown

        def step(row: int) -> int:
            return steps[row] + self._episodes.first_step

        self._require(states != BLANK, lambda _: "state is blank")
        self._require(
            steps < (model.horizon or np.inf),
            lambda row: f"step {step(row)} is past the game's horizon of {model.horizon} steps",
        )
        self._require(
            ~model.terminal[states],
            lambda row: f"state {name(states[row])} ends the episode, so nothing is played in it",
        )
        self._layers, self._places = steps % unrolled.horizon, unrolled.place_of[states]
        reached = (self._places >= 0) & (unrolled.node_of[self._layers, self._places] >= 0)
        self._require(
            reached & ((steps > 0) | (model.initial[states] > 0)),
            lambda row: f"the game cannot be in state {name(states[row])} at step {step(row)}",
        )

    def _check_actions(self) -> None:
        self._check_side("max_action", 0, self._model.legal_max)
        self._check_side("min_action", 1, self._model.legal_min)
        self._rows = self._model.unrolled.row_of[self._places, *self.actions].clip(0)

    def _check_side(self, key: str, side: int, legal: Bools) -> None:
        actions, states = self.actions[side], self.states
        waits = (actions == BLANK) & (legal.sum(axis=1) == 1)[states]
        actions[waits] = legal.argmax(axis=1)[states[waits]]
        self._require(actions != BLANK, lambda _: f"{key} is blank, though the player has a choice")
        self._require(
            legal[states, actions],
            lambda row: (
                f"{key} {self._labels[1 + side].shown(actions[row])} is not legal in state "
                f"{self._labels[0].shown(states[row])}; a log holds the action that was played"
            ),
        )

    def _check_rewards(self) -> None:
        unrolled, column = self._model.unrolled, self._table.columns["reward"]
        known = unrolled.rewards[self._layers % len(unrolled.rewards), self._places, *self.actions]
        next_places = np.where(self.next_states == BLANK, ANY_PLACE, self._next_places)
        found = Rewards(column, unrolled, known, self._rows, next_places)
        self.rewards, self._paying_places = found.due, found.places

        def complaint(row: int) -> str:
            due = found.due[row]
            nearest = "" if unrolled.outcomes is None else ", at the nearest,"
            negated = np.isclose(found.shown[row], -due, rtol=0.01)
            return (
                f"reward is {column.at(row)}, but {self._move(row)} the game pays{nearest} "
                f"{due:.9g}" + "; a log holds the max player's reward" * bool(negated)
            )

        self._require(
            ~np.isnan(found.shown),
            lambda row: f"reward is {shown(column.at(row))}; it must be a number",
        )
        self._require(found.fits, complaint)
        self._require(
            ~found.unclear,
            lambda row: f"reward {column.at(row)} needs more decimals, to tell two outcomes apart",
        )

    def _check_next_states(self, given: Ints, continued: Ints, next_lines: Ints) -> None:
        unrolled, after, name = self._model.unrolled, self.next_states, self._labels[0].shown

        def next_row(row: int) -> str:
            return f"{self._table.unit} {next_lines[row]}"

        places = self._next_places = unrolled.place_of[after]
        possible = (places >= 0) & Support(unrolled, self._rows).allows(places.clip(0))
        self._require(
            possible | (after == BLANK),
            lambda row: (
                f"{self._move(row)} the game cannot go to state {name(after[row])}"
                + f", as {next_row(row)} has it" * bool(given[row] == BLANK)
            ),
        )
        self._require(
            (continued == BLANK) | (continued == after),
            lambda row: (
                f"next_state is {name(after[row])}, but the episode goes on from state "
                f"{name(continued[row])} on {next_row(row)}"
            ),
        )

    def _move(self, row: int) -> str:
        indices = (self.states[row], self.actions[0][row], self.actions[1][row])
        state, a, b = (each.shown(at) for each, at in zip(self._labels, indices, strict=True))
        return f"in state {state} after the actions {a} and {b}"


def _note(message: str) -> None:
    warnings.warn(message, InputNote, stacklevel=2)
