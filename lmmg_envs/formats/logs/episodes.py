"""How a log's rows join into episodes."""

from typing import NamedTuple

import numpy as np

from lmmg_envs.errors import InputError, shown
from lmmg_envs.formats.logs.cells import whole
from lmmg_envs.formats.logs.table import Column, Table
from lmmg_envs.support.arrays import Bools, Ints


class Episodes(NamedTuple):
    steps: Ints  # of each row, from 0 at the first of its episode
    following: Ints  # the next row of the same episode, or -1
    first_step: int  # as the log counts

    def kept(self, rows: Bools) -> "Episodes":
        """Without some rows at the beginnings and ends of episodes."""
        renumbered = np.append(np.where(rows, np.cumsum(rows, dtype=np.int32) - 1, -1), -1)
        return Episodes(self.steps[rows], renumbered[self.following[rows]], self.first_step)

    def still_running(self) -> int:
        """The row from which on an episode's last row may be so only because the log stops.

        Of episodes played side by side, any may have been waiting for its turn. Each is allowed
        three rounds of the others.
        """
        ended = self.following < 0
        begun = np.ones_like(ended)
        begun[self.following[~ended]] = False
        side_by_side = int((np.cumsum(begun) - np.cumsum(ended) + ended).max(initial=1))
        return len(self.steps) - 1 - 3 * (side_by_side - 1)


def join_episodes(table: Table, *, from_any_step: bool) -> Episodes:
    """Each episode must run from its first step without a gap or a repeat; they may interleave.

    Rows that are lost, repeated or sorted by what happened would each bias the evidence.
    With no horizon, all steps are alike, and an episode may be logged `from_any_step`.
    """
    episode, step = table.columns["episode"], table.columns["step"]
    if "episode" in table.absent:
        return _each_row_an_episode(table, from_any_step)
    if "step" in table.absent:
        step = Column.constant("0", len(table.lines))
    steps = np.array([whole(text) for text in step.texts], dtype=np.int32)[step.codes]
    if (steps < 0).any():
        row = int(np.argmax(steps < 0))
        raise InputError(
            f"{table.place(row)}: step is {shown(step.at(row))}; it must be a whole number"
        )
    if (blank := episode.blank()).any():
        raise InputError(f"{table.place(int(np.argmax(blank)))}: episode is blank")
    first_step = min(int(steps.min()), 1)
    steps -= first_step

    order = np.argsort(episode.codes, kind="stable").astype(np.int32)
    same = episode.codes[order[1:]] == episode.codes[order[:-1]]
    earlier, later = order[:-1][same], order[1:][same]
    following, played = np.full(len(steps), -1, dtype=np.int32), np.empty_like(steps)
    firsts = np.flatnonzero(np.append(True, ~same))
    following[earlier] = later
    played[order] = np.arange(len(order)) - firsts.repeat(np.diff(firsts, append=len(order)))
    expected = played + from_any_step * np.minimum.reduceat(steps[order], firsts)[episode.codes]
    if "step" in table.absent:
        table.require(
            from_any_step | (played == 0),
            lambda row: f"episode {shown(episode.at(row))} comes again, but there are no steps",
        )
    elif (steps != expected).any():
        row = int(np.argmax(steps != expected))
        raise InputError(_disorder(table, steps + first_step, row, expected[row] + first_step))
    return Episodes(played, following, first_step)


def _each_row_an_episode(table: Table, from_any_step: bool) -> Episodes:
    step = table.columns["step"]
    table.require(
        from_any_step | (step.codes == step.codes[0]),
        lambda row: f"step is {shown(step.at(row))}, but there is no column episode",
    )
    return Episodes(np.zeros_like(step.codes), np.full_like(step.codes, -1), 0)


def _disorder(table: Table, steps: Ints, row: int, expected: int) -> str:
    episode = table.columns["episode"]
    own = np.flatnonzero(episode.codes == episode.codes[row])
    what = f"{table.place(row)}: episode {shown(episode.at(row))} has step {steps[row]}"
    if (twin := own[steps[own] == steps[row]][0]) < row:
        return (
            f"{what} again, as on {table.place(twin)}. Remove repeated rows, and give each "
            "episode a number of its own"
        )
    if (late := own[steps[own] == expected]).size:
        return (
            f"{what} before its step {expected}, on {table.place(late[0])}. The rows must be in "
            "their order of play"
        )
    return f"{what}, but no step {expected}. Steps count from 0 or from 1, and none may be left out"
