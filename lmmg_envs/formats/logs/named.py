"""A log read by its own names, with no Model to say which states and outcomes there are."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lmmg_envs.errors import InputNote, shown
from lmmg_envs.formats.logs import columns as keys
from lmmg_envs.formats.logs.cells import BLANK, unguarded
from lmmg_envs.formats.logs.episodes import join_episodes
from lmmg_envs.formats.logs.numerals import Numerals
from lmmg_envs.formats.logs.reading import only_moves
from lmmg_envs.formats.logs.table import Column, Table, read_table
from lmmg_envs.support import limits
from lmmg_envs.support.arrays import Bools, Floats, Ints

_GAPS = ("", "NA", "#N/A", "nan", "NaN", "<NA>")  # as R, Excel and pandas write one
_FEW_CUTS = 0.01  # of the episodes, as where logs were appended; more may well be endings
_FIGURES = 12  # of a reward; a spreadsheet keeps 15


class NamedLog:
    """Rule for rule, it leaves out what `selection` would: never a move for how it came out.

    Attributes:
        state_names, action_names (two lists): by index. A blank action has the name "".
        table, steps, states, actions (two arrays), rewards, next_states: by row. A next state is
            BLANK if the log does not show it.
        placed: the rows of a kind whose next state is always shown.
        stops: the rows after which an episode stopped before the log's highest step.
        starts: each episode's first state.
        unproven: what had to be assumed, if anything.
    """

    def __init__(
        self,
        source: Any,
        columns: Mapping[str, str] | None,
        needless: Sequence[str],
        only_state: str,
    ) -> None:
        """`only_state` is that of every row, if there is no column for it."""
        table = read_table(source, keys.log_form(["episode", "step", *needless], columns))
        implied = dict.fromkeys(keys.COLUMNS, "") | {"state": f"'{only_state}"}
        table = only_moves(table.filled(implied), _may_be_cut)
        self.table = table
        episodes, cells = join_episodes(table, from_any_step=False), table.columns
        self.state_names, (states, given) = _numbered([cells["state"], cells["next_state"]])
        sides = [_numbered([cells[key]]) for key in ("max_action", "min_action")]
        self.action_names = [[*names, ""] for names, _ in sides]
        actions = [np.where(each == BLANK, len(names), each) for names, (each,) in sides]
        table.require(states != BLANK, lambda row: self.blank("state", row))

        last, steps = episodes.following < 0, episodes.steps
        continued = np.where(last, BLANK, states[episodes.following])
        table.require(
            (given == BLANK) | last | (given == continued),
            lambda row: (
                f"next_state is {shown(cells['next_state'].at(row))}, but the episode goes on from "
                f"{shown(self.state_names[continued[row]])} on "
                f"{table.place(episodes.following[row])}"
            ),
        )
        after = np.where(given == BLANK, continued, given)
        self.starts = states[steps == 0]
        idle = (sides[0][1][0] == BLANK) & (sides[1][1][0] == BLANK)
        used = ~(idle & last & (steps > 0) & cells["reward"].missing())  # it only shows the end
        last |= ~used[episodes.following]
        early = used & last & (steps < steps[used].max())
        running = np.arange(len(steps)) >= episodes.still_running()
        used &= ~np.logical_or.accumulate(early & running & (after == BLANK))
        used[0] = True  # so that a log is never empty; only its reward can then be used

        self.unproven = ""
        if (ended := early & ~running & (after == BLANK)).any():
            after[ended] = self.another_state("end")
            self.unproven = (
                f"{ended.sum():,} episodes stop early with no next_state, first on "
                f"{table.place(int(ended.argmax()))}; they are taken to have ended, which the log "
                "cannot show. Give their last rows a next_state"
            )
        self.table, self.steps, self.states = table.kept(used), steps[used], states[used]
        self.actions, self.next_states = [each[used] for each in actions], after[used]
        self.stops: Bools = (early & ~running)[used]
        self.placed: Bools = ~np.isin(self.steps, self.steps[self.next_states == BLANK])
        self.rewards = self._rewards()
        self._doubt_cuts()

    def blank(self, key: str, row: int, though: str = "") -> str:
        """The complaint about a cell that counts as a gap."""
        if not (text := self.table.columns[key].at(row)):
            return f"{key} is blank{though}"
        return f"{key} is {text}, which counts as blank{though}. If it is a name, write '{text}"

    def another_state(self, name: str) -> int:
        """A new one, under a name like this that the log does not use."""
        while name in self.state_names:
            name = f"({name})"
        self.state_names.append(name)
        return len(self.state_names) - 1

    def _doubt_cuts(self) -> None:
        """With no Model to say where play ends, an ending under a live state's name looks cut."""
        if self.unproven or not (cuts := self.stops & np.isin(self.next_states, self.states)).any():
            return
        row = int(cuts.argmax())
        message = (
            f"{cuts.sum():,} episodes stop early in a state where others go on, first in "
            f"{shown(self.state_names[self.next_states[row]])} on {self.table.place(row)}; they "
            "are taken to have been cut short, which the log cannot show. If they ended, give "
            "their last rows a next_state of their own, such as end"
        )
        if cuts.sum() > _FEW_CUTS * len(self.starts):
            self.unproven = f"{message}. If not, leave out the columns episode and step"
        else:
            warnings.warn(message, InputNote, stacklevel=4)

    def _rewards(self) -> Floats:
        table = self.table
        rewards = Numerals(table, ["reward"]).column("reward")
        table.require(
            np.abs(rewards) <= limits.REWARD,
            lambda row: f"reward is {shown(table.columns['reward'].at(row))}; it must be a number",
        )
        distinct, where = np.unique(rewards, return_inverse=True)
        return np.array([*map(as_logged, distinct.tolist())])[where]


def as_logged(reward: float) -> float:
    """Alike for 0.3 and 0.30000000000000004."""
    return float(f"{reward:.{_FIGURES}g}") + 0.0


def _numbered(columns: Sequence[Column]) -> tuple[list[str], list[Ints]]:
    index: dict[str, int] = {}
    found = [
        [BLANK if t in _GAPS else index.setdefault(unguarded(t), len(index)) for t in column.texts]
        for column in columns
    ]
    return list(index), [
        np.array(each, dtype=np.int64)[column.codes]
        for each, column in zip(found, columns, strict=True)
    ]


def _may_be_cut(table: Table) -> bool:
    """Whether a last cell with no line break after it is new to its column, or begins another."""
    for column in (table.columns[key] for key in table.unclosed):
        text = column.at(-1)
        if not (column.codes[:-1] == column.codes[-1]).any() and len(column.codes) > 1:
            return True
        if any(other != text and other.startswith(text) for other in column.texts):
            return True
    return False
