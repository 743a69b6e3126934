"""A log, read against a Model: every row is one that the Model allows."""

import contextlib
import os
import warnings
from collections.abc import Callable, Mapping
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from lmmg_envs.errors import InputError, InputNote, shown
from lmmg_envs.formats.logs import columns as keys
from lmmg_envs.formats.logs.cells import UNKNOWN, Labels, guarded, labels_of, numbers
from lmmg_envs.formats.logs.episodes import Episodes, join_episodes
from lmmg_envs.formats.logs.last_line import is_cut
from lmmg_envs.formats.logs.moves import CheckedMoves, Fault
from lmmg_envs.formats.logs.selection import select_moves, select_starts
from lmmg_envs.formats.logs.table import Column, Table, note_left_out, read_table
from lmmg_envs.model import TRAITS, Model
from lmmg_envs.support.arrays import Floats, Ints
from lmmg_envs.support.checks import choice
from lmmg_envs.support.storage import naming

_ANSWERS = {"true": "1", "yes": "1", "false": "0", "no": "0"}  # in a column such as "Goal"


class Log(NamedTuple):
    """The moves that may be learned from, in their order of play, by index and from step 0."""

    steps: Ints
    states: Ints
    max_actions: Ints
    min_actions: Ints
    next_states: Ints
    rewards: Floats  # the Model's own, free of the file's rounding
    episodes: int
    starts: Ints  # each episode's first state, used or not; empty if they are no fair sample
    unproven: str  # what had to be assumed and cannot be checked, so that nothing is guaranteed
    merged: Ints  # the cells at whose last step a next state stands for all that pay the same
    left_out: tuple[Ints, ...]  # the steps, states and actions of the other moves


def read_log(
    source: Any, model: Model, *, merge: bool = False, columns: Mapping[str, str] | None = None
) -> Log:
    """The log in a CSV, TSV or Parquet file, a DataFrame, an Arrow table or a dict.

    With `merge`, a tabular game's last step is kept where its rewards alone are known. Its moves
    then prove values, but not the weights of the `merged` cells, and cannot join other data.
    """
    model.require_only("a log", *TRAITS)
    implied = _implied_cells(model)
    form = keys.log_form([*implied], columns)
    with naming_log(source):
        table = read_table(source, form)
        _require_outcomes(table, model)
        table = only_moves(table.filled(implied), lambda table: is_cut(table, model))
        episodes = join_episodes(table, from_any_step=model.horizon is None)
        moves = _only_reading(table, episodes, model)
        used, unproven = select_moves(moves, model, merge)
        if "reward" in table.absent:
            moves.match_rewards()
    for note in moves.notes + [f"nothing is guaranteed: {unproven}"] * bool(unproven):
        warnings.warn(note, InputNote, stacklevel=2)
    by_row = (moves.steps, moves.states, *moves.actions, moves.next_states, moves.rewards)
    starts = select_starts(moves, model)
    left_out = tuple(column[~used] for column in by_row[:4])
    about = (len(moves.starts), starts, unproven, moves.merged, left_out)
    return Log._make([*(column[used] for column in by_row), *about])


def naming_log(source: Any) -> contextlib.AbstractContextManager[None]:
    return naming(source) if isinstance(source, str | os.PathLike) else contextlib.nullcontext()


def only_moves(table: Table, ends_in_half_a_row: Callable[[Table], bool]) -> Table:
    """Less units under the header, totals and remarks, and half a line from a stopped writer."""
    if len(table.lines):
        given = {key: each for key, each in table.columns.items() if key not in table.absent}
        moves = [given[key] for key in keys.COLUMNS[1:5] if key in given]
        other = np.full(len(table.lines), bool(moves))
        for column in moves:
            other &= column.missing()
        if "step" not in given:  # no gap in the steps would show that a move was left out
            for column in (given[key] for key in ("reward", "next_state") if key in given):
                other &= column.missing() | ~np.isin(column.codes, column.codes[~other])
        firsts = [given[key].at(0) for key in ("step", "reward") if key in given]
        # With no step beside it, a reward that is no number may be a move's, and is an error.
        other[0] |= len(other) > 1 and "step" in given and not any(map(numbers, firsts))
        other[-1] |= ends_in_half_a_row(table)
        if other.any():
            more = f", like {other.sum() - 1:,} more," if other.sum() > 1 else ""
            note_left_out(table.place(int(np.argmax(other))) + more)
        table = table.kept(~other)
    if not len(table.lines):
        raise InputError("the log has no rows")
    table.check_format(keys.FORMAT)
    if (column := table.columns["reward"]).texts and set(table.distinct("reward")) & {*_ANSWERS}:
        texts = [_ANSWERS.get(text.lower(), text) for text in column.texts]
        table.columns["reward"] = Column(texts, column.codes)
    return table


def _implied_cells(model: Model) -> dict[str, str]:
    """The columns that the Model makes needless, and what stands for their cells."""
    unrolled, states = model.unrolled, labels_of(model)[0]
    played = unrolled.states[np.unique(unrolled.places)]
    cells = {"episode": "", "step": ""} if model.horizon in (1, None) else {}
    if len(played) == 1:
        state = int(played[0])
        cells["state"] = guarded(states.names[state]).strip() if states.all_named() else str(state)
    for key, legal in (("max_action", model.legal_max), ("min_action", model.legal_min)):
        if (legal[played].sum(axis=1) == 1).all():
            cells[key] = ""
    if unrolled.outcomes is None or not unrolled.outcomes.repeats_a_state:
        cells["reward"] = ""
    return cells


def _require_outcomes(table: Table, model: Model) -> None:
    """Each of these columns is needless only beside another."""
    if "next_state" in table.columns:
        return
    if "reward" not in table.columns and model.unrolled.outcomes is not None:
        raise InputError("there is no column reward or next_state, to show how the moves came out")
    if "episode" not in table.columns and model.horizon is None:
        raise InputError("there is no column episode or next_state, to show where the moves led")


def _only_reading(table: Table, episodes: Episodes, model: Model) -> CheckedMoves:
    """Where a name is also an index, a column has two readings, and the Model decides."""
    groups = (("state", "next_state"), ("max_action",), ("min_action",))
    options = [
        _readings(table, [key for key in group if key in table.columns], labels)
        for group, labels in zip(groups, labels_of(model), strict=True)
    ]
    fitting: dict[tuple[str, ...], CheckedMoves] = {}
    faults: list[Fault] = []
    for kinds in product(*options):
        cells: dict[str, Ints] = {}
        for readings, kind in zip(options, kinds, strict=True):
            cells |= readings[kind]
        moves = CheckedMoves(table, episodes, model, cells)
        if moves.fault is None:
            fitting[kinds] = moves
        else:
            faults.append(moves.fault)
    if not fitting:
        raise InputError(min(faults, key=lambda fault: fault.rows).message)
    if len(fitting) == 1:
        return fitting.popitem()[1]
    told = table.distinct(keys.NUMBERS_ARE)
    if len(told) == 1:
        kind = choice(keys.NUMBERS_ARE, told[0], (keys.INDICES, keys.NAMES))
        return fitting[max(fitting, key=lambda kinds: kinds.count(kind))]
    usual = [moves for moves in fitting.values() if model.initial[moves.starts].all()]
    if len(usual) == 1:  # with no horizon: only one reading begins where the game does
        return usual[0]
    unsure = [group[0] for group, *kinds in zip(groups, *fitting, strict=True) if len({*kinds}) > 1]
    raise InputError(
        f"the numbers in {' and '.join(unsure)} fit the game both as indices and as its names, "
        f"which differ. Add a column {keys.NUMBERS_ARE} that says {keys.INDICES} or {keys.NAMES}"
    )


def _readings(table: Table, group: list[str], labels: Labels) -> dict[str, dict[str, Ints]]:
    """The columns of `group` as indices, under each way in which all their cells can be read."""
    texts = sorted({text for key in group for text in table.columns[key].texts})
    names = labels.by_name(texts)
    quoted = np.array([text.startswith("'") for text in texts]) & (names >= 0)
    indices = np.where(quoted, names, labels.by_index(texts))
    if ((indices >= 0) & (names >= 0) & (indices != names)).any():
        found = {keys.INDICES: indices, keys.NAMES: names}
    else:
        found = {"": np.where(names >= 0, names, indices)}

    def by_row(by_text: Ints) -> dict[str, Ints]:
        meaning = dict(zip(texts, by_text.tolist(), strict=True))
        columns = {key: table.columns[key] for key in group}
        return {
            key: np.array([meaning[text] for text in column.texts], dtype=np.int32)[column.codes]
            for key, column in columns.items()
        }

    readings = {kind: by_row(each) for kind, each in found.items() if (each != UNKNOWN).all()}
    if readings:
        return readings
    strangers = min(
        (np.array([*by_row(each).values()]) == UNKNOWN for each in found.values()), key=np.sum
    )
    row, at = np.argwhere(strangers.T)[0]
    text = table.columns[group[at]].at(row)
    readable = max(indices[texts.index(text)], names[texts.index(text)]) >= 0
    mixed = "is not of the kind of the others; use indices or names throughout"
    raise InputError(
        f"{table.place(row)}: {group[at]} {shown(text)} "
        f"{mixed if readable else labels.why_not(text)}"
    )
