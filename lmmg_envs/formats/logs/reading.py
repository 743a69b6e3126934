"""A log, read against a Model: every row is one that the Model allows."""

import contextlib
import os
import warnings
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from lmmg_envs.errors import InputError, InputNote, shown
from lmmg_envs.formats.logs import columns as keys
from lmmg_envs.formats.logs.cells import UNKNOWN, Labels, labels_of, numbers, whole
from lmmg_envs.formats.logs.episodes import Episodes, join_episodes
from lmmg_envs.formats.logs.moves import Fault, Moves
from lmmg_envs.formats.logs.table import Table, read_table
from lmmg_envs.model import TRAITS, Model
from lmmg_envs.support.arrays import Floats, Ints
from lmmg_envs.support.checks import choice
from lmmg_envs.support.storage import check_format, naming


class Log(NamedTuple):
    """The moves whose outcome is known, in their order of play, by index and from step 0."""

    steps: Ints
    states: Ints
    max_actions: Ints
    min_actions: Ints
    next_states: Ints
    rewards: Floats  # the Model's own, free of the file's rounding
    episodes: int
    starts: Ints  # each episode's first state, used or not; empty with no horizon
    unproven: str  # what had to be assumed and cannot be checked, so that nothing is guaranteed


def read_log(source: Any, model: Model) -> Log:
    """The log in a CSV, TSV or Parquet file, a DataFrame or a dict of columns."""
    model.require_only("a log", *TRAITS)
    is_path = isinstance(source, str | os.PathLike)
    with naming(source) if is_path else contextlib.nullcontext():
        table = _only_moves(read_table(source))
        if not len(table.lines):
            raise InputError("the log has no rows")
        for text in _distinct(table, keys.VERSION):
            check_format(whole(text), keys.FORMAT)
        moves = _only_reading(table, join_episodes(table), model)
        known = moves.with_known_outcome()
    columns = (moves.steps, moves.states, *moves.actions, moves.next_states, moves.rewards)
    starts = moves.states[moves.steps == 0]
    drawn = starts[:0] if model.horizon is None else starts
    return Log._make([*(column[known] for column in columns), len(starts), drawn, ""])


def _distinct(table: Table, key: str) -> list[str]:
    texts = table.columns[key].texts if key in table.columns else []
    return sorted({text.lower() for text in texts} - {""})


def _only_moves(table: Table) -> Table:
    """Less units under the header, totals and remarks, and half a line from a stopped writer."""
    if len(table.lines) < 2:
        return table
    columns = table.columns
    blank = {key: column.blank() for key, column in columns.items()}
    other = blank["step"] & blank["state"] & blank["max_action"] & blank["min_action"]
    other[0] |= not any(numbers(columns[key].at(0)) for key in ("step", "reward"))
    if table.ends_abruptly:
        lost = [key for key in blank if blank[key][-1] and not blank[key][:-1].any()]
        other[-1] |= bool(set(lost) & set(keys.COLUMNS))
    if other.any():
        more = f", like {other.sum() - 1:,} more," if other.sum() > 1 else ""
        message = f"{table.place(int(np.argmax(other)))}{more} is no whole move, and is left out"
        warnings.warn(message, InputNote, stacklevel=2)
    return table.kept(~other)


def _only_reading(table: Table, episodes: Episodes, model: Model) -> Moves:
    """Where a name is also an index, a column has two readings, and the Model decides."""
    groups = (("state", "next_state"), ("max_action",), ("min_action",))
    options = [
        _readings(table, [key for key in group if key in table.columns], labels)
        for group, labels in zip(groups, labels_of(model), strict=True)
    ]
    fitting: dict[tuple[str, ...], Moves] = {}
    faults: list[Fault] = []
    for kinds in product(*options):
        cells: dict[str, Ints] = {}
        for readings, kind in zip(options, kinds, strict=True):
            cells |= readings[kind]
        moves = Moves(table, episodes, model, cells)
        if moves.fault is None:
            fitting[kinds] = moves
        else:
            faults.append(moves.fault)
    if not fitting:
        raise InputError(min(faults, key=lambda fault: fault.rows).message)
    if len(fitting) == 1:
        return fitting.popitem()[1]
    told = _distinct(table, keys.NUMBERS_ARE)
    if len(told) == 1:
        kind = choice(keys.NUMBERS_ARE, told[0], (keys.INDICES, keys.NAMES))
        return fitting[max(fitting, key=lambda kinds: kinds.count(kind))]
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
