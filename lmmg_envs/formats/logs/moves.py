"""One reading of a log's cells, held against the Model."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lmmg_envs.errors import shown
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


class CheckedMoves:
    """`cells` holds the columns of states and actions as indices, or BLANK.

    Attributes:
        steps, states, actions (two arrays), rewards, next_states: by row; BLANK where not known.
        table, episodes: less the rows that are no moves, or lie outside the game's reach.
        starts: the first state of every episode.
        notes: what to tell the user, if this reading is chosen.
        assumed: what this reading takes for granted and the log cannot show, if anything.
        merged: the cells at whose last step a next state stands for all that pay the same.
        fault: why the Model rules this reading out, or None.
    """

    def __init__(
        self, table: Table, episodes: Episodes, model: Model, cells: dict[str, Ints]
    ) -> None:
        self._model, self._labels = model, labels_of(model)
        self.notes: list[str] = []
        self.assumed, self.merged = "", np.zeros(0, dtype=np.int64)
        states, given, continued, erased = self._states(table, episodes, cells)
        self.starts = states[episodes.steps == 0]
        moved = ~self._only_shows_the_end(table, episodes, cells | {"state": states})
        if model.horizon is None:
            outside = moved & (states >= 0) & (model.unrolled.place_of[states] < 0)
            outside &= ~model.terminal[states]
            if outside.any() and (moved & ~outside).any():
                moved &= ~outside
                self.notes.append(
                    f"{outside.sum():,} moves, first on {table.place(int(np.argmax(outside)))}, "
                    "are left out: the game never reaches their states from its own start"
                )
        self.table, self.episodes = table.kept(moved), episodes.kept(moved)
        self.steps, self.states = self.episodes.steps, states[moved]
        self.actions = (cells["max_action"][moved], cells["min_action"][moved])
        self.next_states = np.where(given == BLANK, continued, given)[moved]

        self._sound = np.ones(len(self.steps), dtype=bool)
        self._first = (len(self.steps), "")
        self._check_states()
        self._check_actions()
        if erased != BLANK:
            self._restore_last_states(erased)
        self._check_next_states(
            given[moved], continued[moved], table.lines[episodes.following[moved]]
        )
        self._check_rewards()
        self.fault = None
        if count := int((~self._sound).sum()):
            more = f" ({count:,} rows are at fault in all)" if count > 1 else ""
            self.fault = Fault(f"{self.table.place(self._first[0])}: {self._first[1]}{more}", count)

    def possible(self, rows: Ints, places: Bools) -> tuple[Ints, Ints]:
        """To how many of `places` each move can have led, by its reward too; and which, if one."""
        if self._matched.places is None:
            return Support(self._model.unrolled, self._rows[rows]).among(places)
        chosen = np.flatnonzero(places)
        return one_among(self._matched.places[rows][:, chosen], chosen)

    def always_told(self, rows: Ints) -> Bools:
        """Whether the reward would have told each move's next state, whatever had happened."""
        if self._matched.places is not None:
            return self._matched.tell_the_place(rows)
        return self.possible(rows, np.ones(len(self._model.unrolled.states), dtype=bool))[0] == 1

    def merge_by_reward(self, rows: Ints) -> Ints:
        """Of moves at one step, those whose rewards tell all that they can pay apart. Each gets
        the first next state that pays as it did, whether or not its own is known."""
        if self._matched.places is None:
            return rows[:0]
        rows = rows[self._matched.tell_the_reward(rows)]
        self.fill_in(rows, self._matched.first_places(rows))
        self.merged = self._model.unrolled.cells[np.unique(self._rows[rows])]
        return rows

    def doubtful_rewards(self) -> Bools:
        return self._matched.doubtful

    def fill_in(self, rows: Ints, places: Ints) -> None:
        self.next_states[rows], self._next_places[rows] = (
            self._model.unrolled.states[places],
            places,
        )

    def match_rewards(self) -> None:
        unrolled = self._model.unrolled
        known = unrolled.rewards[self._layers % len(unrolled.rewards), self._places, *self.actions]
        places = np.where(self.next_states == BLANK, ANY_PLACE, self._next_places)
        column = None if "reward" in self.table.absent else self.table.columns["reward"]
        self._matched = Rewards(column, unrolled, known, self._rows, places)
        self.rewards = self._matched.due

    def _states(
        self, table: Table, episodes: Episodes, cells: dict[str, Ints]
    ) -> tuple[Ints, Ints, Ints, int]:
        """Each row's state, its next_state, and the state of the episode's next row; and the state
        whose name pandas may have erased from next_state, or BLANK."""
        present = [table.columns[key] for key in ("state", "next_state") if key in cells]
        erased = self._labels[0].erased([text for column in present for text in column.texts])
        states, last = (
            np.where(cells["state"] == BLANK, erased, cells["state"]),
            episodes.following < 0,
        )
        given = cells.get("next_state", np.full_like(states, BLANK))
        continued = np.where(last, BLANK, states[episodes.following])
        otherwise_full = (continued[(given == BLANK) & ~last] == erased).all()
        return states, given, continued, erased if otherwise_full else BLANK

    def _restore_last_states(self, erased: int) -> None:
        """A blank in an episode's last row is the `erased` name, or else was never written.

        People leave out the next state of all episodes that ended, or of all that were cut. So a
        blank is surely the name only if other rows spell a next state of each kind that it may be.
        """
        model, unrolled = self._model, self._model.unrolled
        last, blank = self.episodes.following < 0, self.next_states == BLANK
        if blank[last].all():
            return
        at_limit = self.steps == self.steps.max()
        spelled, ended = last & ~blank, model.terminal[self.next_states]
        cut = spelled & ~ended
        # A time limit and an earlier cut are seldom logged by the same code.
        alike = np.where(at_limit, cut[at_limit].any(), cut[~at_limit].any())
        shows_cuts = alike | (model.terminal[erased] & cut.any() & ~at_limit)
        rows = np.flatnonzero(blank & self._sound)
        support, ends = Support(unrolled, self._rows[rows]), model.terminal[unrolled.states]
        others = unrolled.states != erased
        if not support.among(~others)[0].all():  # some blank cannot be that state
            return
        unsure = (support.among(others & ends)[0] > 0) & ~(spelled & ended).any()
        unsure |= (support.among(others & ~ends)[0] > 0) & ~shows_cuts[rows]
        read_as = (
            f"a blank next_state, which is read as the state {self._labels[0].shown(erased)}, "
            "since pandas erases that name"
        )
        # At the highest step and at the log's end, moves can be left out with no guess.
        needed = ~at_limit[rows] & (rows < self.episodes.still_running())
        if (guessed := rows[unsure & needed]).size:
            self.assumed = (
                f"{self.table.place(guessed[0])} ends its episode with {read_as}; but the log "
                "cannot show that no other state was left blank. Read it with keep_default_na=False"
            )
        elif (rows := rows[~unsure]).size:
            self.notes.append(f"{len(rows):,} episodes end with {read_as}")
        self.next_states[rows] = erased

    def _only_shows_the_end(
        self, table: Table, episodes: Episodes, cells: dict[str, Ints]
    ) -> Bools:
        """Rows with no actions, which close an episode by giving the state that it came to."""
        idle = (cells["max_action"] == BLANK) & (cells["min_action"] == BLANK)
        over = self._model.terminal[cells["state"]] | (episodes.steps == self._model.horizon)
        last = (episodes.following < 0) & (episodes.steps > 0)
        return idle & last & (over | table.columns["reward"].missing())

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
            return steps[row] + self.episodes.first_step

        self._require(states != BLANK, lambda _: "state is blank" + self.advice_on_blanks(0))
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
            reached,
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
        actions[actions == BLANK] = self._labels[1 + side].erased(self.table.columns[key].texts)
        self._require(
            actions != BLANK,
            lambda _: (
                f"{key} is blank, though the player has a choice{self.advice_on_blanks(1 + side)}"
            ),
        )
        self._require(
            legal[states, actions],
            lambda row: (
                f"{key} {self._labels[1 + side].shown(actions[row])} is not legal in state "
                f"{self._labels[0].shown(states[row])}; a log holds the action that was played"
            ),
        )

    def _check_rewards(self) -> None:
        self.match_rewards()
        unrolled, column, found = self._model.unrolled, self.table.columns["reward"], self._matched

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
            return f"{self.table.unit} {next_lines[row]}"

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

    def advice_on_blanks(self, kind: int) -> str:
        advice = ". pandas erases names such as NA, unless it reads with keep_default_na=False"
        return advice if self._labels[kind].erasable() else ""

    def _move(self, row: int) -> str:
        indices = (self.states[row], self.actions[0][row], self.actions[1][row])
        state, a, b = (each.shown(at) for each, at in zip(self._labels, indices, strict=True))
        return f"in state {state} after the actions {a} and {b}"
