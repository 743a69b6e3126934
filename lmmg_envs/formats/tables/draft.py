"""The table of transitions that a log suggests. docs/logs.md says what it assumes."""

import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from lmmg_envs.errors import InputError, InputNote, shown
from lmmg_envs.formats.logs.cells import BLANK
from lmmg_envs.formats.logs.named import NamedLog, as_logged
from lmmg_envs.formats.logs.reading import naming_log
from lmmg_envs.formats.tables.chances import NOT_KNOWN
from lmmg_envs.formats.tables.rows import COLUMNS, START
from lmmg_envs.formats.tables.sheet import (
    ANYTHING_ELSE,
    cells_of,
    look_of,
    number_cell,
    write_sheet,
)
from lmmg_envs.objective import Objective
from lmmg_envs.support import limits
from lmmg_envs.support.arrays import Bools
from lmmg_envs.support.checks import real_number
from lmmg_envs.support.storage import PathLike
from lmmg_envs.unknowns.expression import natural_order

MOST_OUTCOMES = 200  # of one move
_BY_CUTS_ALONE = 1e-6  # a state ends the game if cuts would explain its stops with less chance


class Draft(NamedTuple):
    """What was written, for the user to check."""

    episodes: int
    rows: int  # of the log
    horizon: int | None
    states: int  # in which something was played
    moves: int
    unseen_moves: int  # pairs of a state's actions that were never played together
    max_actions: list[str]
    min_actions: list[str]
    terminal: list[str]
    unexplored: list[str]  # states that were reached, but neither played in nor shown to end


def draft(
    log: Any,
    path: PathLike,
    *,
    rewards: tuple[float, float],
    columns: Mapping[str, str] | None = None,
    horizon: int | None = None,
    discount: float | None = None,
) -> Draft:
    """Write the table that a log suggests, on which `certify` stays guaranteed with the same log.

    Each move lists the outcomes that were seen, and "anything else".

    Args:
        log: a CSV, TSV or Parquet file, a DataFrame or a dict of columns, in the order of play.
        path: the .csv or .tsv file to write.
        rewards: the least and the most that one step can pay, seen or not.
        columns: the log's own headings, such as `{"max_action": "Side"}`.
        horizon: by default the length of the longest episode, or none with a `discount` below 1.
        discount: as for a `Model`.

    Returns:
        The `horizon`; the counts of `episodes`, `rows`, `states`, `moves` and `unseen_moves`; and
        by name the `max_actions`, the `min_actions`, the `terminal` states, and the `unexplored`
        ones, which were reached but neither played in nor shown to end the game.

    Example:
        >>> log = {"max_action": ["up", "down"], "min_action": ["in", "out"], "reward": [1, 0]}
        >>> found = lmmg_envs.draft(log, "game.csv", rewards=(0, 1))
        >>> found.moves, found.unseen_moves
        (4, 2)
    """
    if np.shape(rewards) != (2,):
        raise InputError(f"rewards must be a pair (low, high), not {shown(rewards)}")
    low, high = (real_number("rewards", end, -limits.REWARD, limits.REWARD) for end in rewards)
    if low >= high:
        raise InputError(f"rewards must go from low to high, not from {low:g} to {high:g}")
    Objective.checked(1 if horizon is None else horizon, discount)
    with naming_log(log):
        read = NamedLog(log, columns, ["state"], "start")
        read.table.require(
            (as_logged(low) <= read.rewards) & (read.rewards <= as_logged(high)),
            lambda row: f"reward is {read.rewards[row]:g}, which is not from {low:g} to {high:g}",
        )
        if horizon is None and discount in (None, 1):
            horizon = int(read.steps.max()) + 1
        objective = Objective.checked(horizon, discount)
        table = _Drafting(read, objective)
    anything = [ANYTHING_ELSE, NOT_KNOWN, f"from {number_cell(low)} to {number_cell(high)}"]
    settings = {key: value for key, value in objective.parts().items() if value is not None}
    write_sheet(
        path,
        [*COLUMNS, *[START] * table.marks_starts, *settings],
        table.rows(anything, [*map(number_cell, settings.values())]),
        limits.UNKNOWN_OUTCOMES,
    )
    _note_lookalikes(read)
    _note_no_episodes(read, objective.horizon)
    if read.unproven:
        warnings.warn(f"nothing will be guaranteed: {read.unproven}", InputNote, stacklevel=2)
    return table.summary()


class _Drafting:
    def __init__(self, log: NamedLog, objective: Objective) -> None:
        self._log, self._horizon = log, objective.horizon
        for side, key in enumerate(("max_action", "min_action")):
            waits = log.actions[side] == len(log.action_names[side]) - 1
            log.table.require(
                ~(waits & np.isin(log.states, log.states[~waits])),
                partial(log.blank, key, though=", though the player acts in this state elsewhere"),
            )
        one_step = objective.horizon == 1 and not log.placed.all()
        end = log.another_state("end") if one_step else BLANK
        self._outcomes = self._seen(end)
        # With no column for episodes, a row shows a start only if the game has one step.
        shows_starts = "episode" not in log.table.absent or objective.horizon == 1
        self._starts = set((log.starts if shows_starts else log.starts[:1]).tolist())
        self.marks_starts = "state" not in log.table.absent
        self._mark = NOT_KNOWN if shows_starts else "1"
        self._choices: dict[int, tuple[set[int], set[int]]] = defaultdict(lambda: (set(), set()))
        for state, a, b in self._outcomes:
            self._choices[state][0].add(a)
            self._choices[state][1].add(b)
        reached = {state for outcomes in self._outcomes.values() for state, _ in outcomes}
        self._terminal = reached & {*np.flatnonzero(self._ends()).tolist(), end} - {BLANK}
        self._unexplored = reached - self._terminal - {*self._choices, BLANK}

    def rows(self, anything: list[str], settings: list[str]) -> Iterator[list[str]]:
        log = self._log
        states = [*cells_of(log.state_names), ANYTHING_ELSE]  # BLANK is the last
        actions = [*map(cells_of, log.action_names)]
        for state in sorted(self._choices, key=lambda state: (state not in self._starts, state)):
            # On each row of the state, so that the user may delete any.
            start = [self._mark * (state in self._starts)] * self.marks_starts
            for a, b in product(*(self._in_order(side, state) for side in (0, 1))):
                move = [states[state], actions[0][a], actions[1][b]]
                for after, reward in self._outcomes.get((state, a, b), ()):
                    yield [*move, states[after], NOT_KNOWN, number_cell(reward), *start, *settings]
                    settings = []
                yield [*move, *anything, *start, *settings]
                settings = []
        for state in sorted(self._unexplored):
            yield [states[state], "", "", *anything]

    def summary(self) -> Draft:
        log, pairs = self._log, sum(len(a) * len(b) for a, b in self._choices.values())
        sizes = (len(self._choices), pairs, pairs - len(self._outcomes))
        actions = ([*filter(None, sorted(names))] for names in log.action_names)
        states = (
            [log.state_names[s] for s in sorted(each)]
            for each in (self._terminal, self._unexplored)
        )
        return Draft._make(
            [len(log.starts), len(log.steps), self._horizon, *sizes, *actions, *states]
        )

    def _in_order(self, side: int, state: int) -> list[int]:
        names = self._log.action_names[side]
        return sorted(self._choices[state][side], key=lambda at: natural_order(names[at]))

    def _seen(self, end: int) -> dict[tuple[int, int, int], list[tuple[int, float]]]:
        """Each move's outcomes: with their next states, if some row is sure to show one."""
        log = self._log
        placed = log.placed & (end == BLANK)
        keys = np.column_stack(
            [log.states, *log.actions, ~placed, np.where(placed, log.next_states, end), log.rewards]
        )
        outcomes: dict[tuple[int, int, int], list[tuple[int, float]]] = {}
        kinds: dict[tuple[int, int, int], float] = {}
        for row in np.unique(keys, return_index=True, axis=0)[1].tolist():
            state, a, b, unplaced, after = map(int, keys[row, :5])
            if kinds.setdefault(move := (state, a, b), unplaced) == unplaced:
                outcomes.setdefault(move, []).append((after, log.rewards.item(row)))
                if len(outcomes[move]) > MOST_OUTCOMES:
                    raise InputError(
                        f"too large: the move on {log.table.place(row)} has over {MOST_OUTCOMES} "
                        "outcomes. Round the rewards, or use coarser states"
                    )
        return outcomes

    def _ends(self) -> Bools:
        """By state: whether every episode stopped there, and more often than cuts explain."""
        log, count = self._log, len(self._log.state_names)
        played = np.bincount(log.states, minlength=count) > 0
        stops = np.bincount(log.next_states[log.stops], minlength=count)
        cuts = stops[played].sum()
        cut_rate = cuts / max(cuts + (log.steps > 0).sum(), 1)
        return ~played & (cut_rate**stops < _BY_CUTS_ALONE)


def _note_no_episodes(log: NamedLog, horizon: int | None) -> None:
    if "episode" not in log.table.absent or "state" in log.table.absent:
        return
    if horizon != 1:
        taken = f"the game is taken to start in {shown(log.state_names[log.starts[0]])}"
    elif np.isin(log.next_states, log.states).any():
        taken = "each row is taken for an episode of one step, though play goes on after some"
    else:
        return
    message = (
        f"the log has no column episode, so {taken}. If it has one under another heading, name "
        "that, as in --column episode=Match"
    )
    warnings.warn(message, InputNote, stacklevel=3)


def _note_lookalikes(log: NamedLog) -> None:
    for kind, names in zip(
        ("states", "max_actions", "min_actions"), (log.state_names, *log.action_names), strict=True
    ):
        first: dict[str, str] = {}
        for name in (name for name in names if first.setdefault(look_of(name), name) != name):
            message = (
                f"the {kind.replace('_', ' ')} {shown(first[look_of(name)])} and {shown(name)} are "
                "kept apart. If they are one, mend the log and draft again"
            )
            warnings.warn(message, InputNote, stacklevel=3)
            break
