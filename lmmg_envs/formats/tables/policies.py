"""A policy as a table by names, of the states that can be reached and in which a player chooses."""

from collections.abc import Iterator

import numpy as np

from lmmg_envs.drafted import WAIT, DraftedModel
from lmmg_envs.errors import InputError, shown
from lmmg_envs.formats.logs.cells import Labels, labels_of, numbers, unguarded, whole
from lmmg_envs.formats.logs.columns import Form
from lmmg_envs.formats.logs.numerals import Numerals
from lmmg_envs.formats.logs.table import Column, Table, note_left_out, read_table
from lmmg_envs.formats.tables.sheet import (
    ANYTHING_ELSE,
    is_anything_else,
    name_cells,
    number_cell,
    write_sheet,
)
from lmmg_envs.model import Model
from lmmg_envs.support.arrays import Bools, Floats, Ints, row_divisors
from lmmg_envs.support.storage import PathLike, naming

FORMAT = 1
_COLUMNS = ("player", "step", "state", "action", "probability")
_FORM = Form("a policy", _COLUMNS, tuple(key for key in _COLUMNS if key != "step"), 5_000_000)
_SIDES = ("max", "min")
_UNIFORM = "uniform"
_EVERY_STEP = -1


def write_policy(sides: tuple[Floats, Floats], model: Model, path: PathLike) -> None:
    """`sides` are by node. A state that is played alike at all its steps is written once."""
    unrolled, (states, *actions) = model.unrolled, map(name_cells, labels_of(model))
    firsts = np.zeros(len(unrolled.states), dtype=np.int64)
    firsts[unrolled.places[::-1]] = np.arange(len(unrolled.places))[::-1]
    written = []
    legals = (unrolled.legal_max, unrolled.legal_min)
    for rows, legal, names in zip(sides, legals, actions, strict=True):
        chooses = legal.sum(axis=1) > 1
        if isinstance(model, DraftedModel):
            # The one action that a log shows need not be the only one.
            chooses |= (np.array(names) != WAIT)[legal.argmax(axis=1)]
            chooses &= ~(model.terminal | model.unexplored)[unrolled.states]
        differs = (rows != rows[firsts[unrolled.places]]).any(axis=1)
        timed = np.isin(unrolled.places, unrolled.places[differs])
        first = firsts[unrolled.places] == np.arange(len(rows))
        written.append((np.flatnonzero((timed | first) & chooses[unrolled.places]), timed))
    by_step = any(timed.any() for _, timed in written)

    def lines() -> Iterator[list[str]]:
        for side, rows, names, (nodes, timed) in zip(_SIDES, sides, actions, written, strict=True):
            for node in nodes.tolist():
                step = [str(unrolled.steps[node]) if timed[node] else ""] * by_step
                state = states[unrolled.states[unrolled.places[node]]]
                for action in np.flatnonzero(rows[node]).tolist():
                    yield [side, *step, state, names[action], number_cell(rows[node, action])]
            if isinstance(model, DraftedModel):  # its bounds hold whatever is played there
                yield [side, *[""] * by_step, ANYTHING_ELSE, _UNIFORM, "1"]

    headings = [key for key in _COLUMNS if by_step or key != "step"]
    write_sheet(path, headings, lines(), _FORM.most_rows)


def read_policy(path: PathLike, model: Model) -> tuple[Floats, Floats]:
    """Both sides by node."""
    with naming(path):
        table = read_table(path, _FORM).filled({"step": ""})
        table.check_format(FORMAT)
        cells = table.columns
        if (remarks := cells["state"].blank() & cells["action"].blank()).any():
            note_left_out(table.place(int(remarks.argmax())))
            table = table.kept(~remarks)
        player = table.columns["player"]
        sides = [
            player.where([t.lower().removesuffix("_0") == s for t in player.texts]) for s in _SIDES
        ]
        table.require(
            sides[0] | sides[1], lambda row: f"player is {shown(player.at(row))}; write max or min"
        )
        max_rows, min_rows = (_side(table.kept(sides[at]), model, at) for at in (0, 1))
        return max_rows, min_rows


def _side(table: Table, model: Model, side: int) -> Floats:
    unrolled, labels = model.unrolled, labels_of(model)
    legal = (model.legal_max, model.legal_min)[side]
    state, action = table.columns["state"], table.columns["action"]
    default = state.where([*map(is_anything_else, state.texts)])
    chances = Numerals(table, ()).column("probability", chances=True)
    table.require(
        (chances >= 0) & (chances <= 1 + 1e-9),
        lambda row: f"{shown(table.columns['probability'].at(row))} is not a probability",
    )
    table.require(
        ~default | (action.where([t.lower() == _UNIFORM for t in action.texts]) & (chances == 1)),
        lambda _: f"the play in {ANYTHING_ELSE} must be {_UNIFORM}, with the probability 1",
    )
    table, chances = table.kept(~default), chances[~default]
    states, actions = (
        _indices(table, "state", labels[0]),
        _indices(table, "action", labels[1 + side]),
    )
    table.require(
        legal[states, actions] | (chances == 0),
        lambda row: (
            f"the action {labels[1 + side].shown(actions[row])} is not legal in state "
            f"{labels[0].shown(states[row])}"
        ),
    )
    steps = _steps(table, model)
    keys, firsts, owners = np.unique((steps + 1) * model.num_states + states, True, True)
    _, originals, copies = np.unique(owners * legal.shape[1] + actions, True, True)
    table.require(
        originals[copies] == np.arange(len(copies)),
        lambda row: f"it repeats {table.place(originals[copies[row]])}",
    )
    plays = np.zeros((len(keys), legal.shape[1]))
    plays[owners, actions] = chances
    plays /= row_divisors(
        plays.sum(axis=1),
        np.count_nonzero(plays, axis=1),
        lambda at: (
            f"{table.place(firsts[at])}: the play in state {labels[0].shown(states[firsts[at]])}"
        ),
        allow_empty=False,
    )[:, None]

    at_node = unrolled.states[unrolled.places]
    rows = legal[at_node] / legal[at_node].sum(axis=1, keepdims=True)
    given = legal[at_node].sum(axis=1) == 1
    for wanted in (at_node, (unrolled.steps + np.int64(1)) * model.num_states + at_node):
        found = np.isin(wanted, keys)  # a step's own rows come second, and so prevail
        rows[found], given = plays[keys.searchsorted(wanted[found])], given | found
    if not (default.any() or given.all()):
        _require_needed(model, side, rows, given)
    return rows


def _indices(table: Table, key: str, labels: Labels) -> Ints:
    """By the cells that are written for this game; or else as a log's names are read."""
    column: Column = table.columns[key]
    written = {unguarded(cell): at for at, cell in enumerate(name_cells(labels))}
    found = np.array([written.get(unguarded(text), -1) for text in column.texts], dtype=np.int64)
    if (found < 0).any() and labels.names:
        found = np.where(found < 0, labels.by_name(column.texts), found)
    # Where names are numbers, any other number is a name that the game lacks, and no index.
    numbered = (found < 0).any() and labels.all_named() and any(map(numbers, labels.names))
    if (found < 0).any() and not (numbered or labels.clash()):
        found = np.where(found < 0, labels.by_index(column.texts), found)
    found = found[column.codes]

    def complaint(row: int) -> str:
        why = "is not one of the game's names" if numbered else labels.why_not(column.at(row))
        return f"{key} {shown(column.at(row))} {why}"

    table.require(found >= 0, complaint)
    return found


def _steps(table: Table, model: Model) -> Ints:
    column = table.columns["step"]
    steps = np.array([whole(text) for text in column.texts], dtype=np.int64)[column.codes]
    allowed = "must be blank, as the game has no horizon"
    if model.horizon is not None:
        allowed = f"must be from 0 to {model.horizon - 1}, or blank for every step"
    table.require(
        (steps >= _EVERY_STEP) & (steps < (model.horizon or 0)),
        lambda row: f"step is {shown(column.at(row))}; it {allowed}",
    )
    return steps


def _require_needed(model: Model, side: int, rows: Floats, given: Bools) -> None:
    """A state may be left out if the player's own choices never lead to it."""
    unrolled = model.unrolled
    seen = np.zeros(len(unrolled.places), dtype=bool)
    nodes, step = np.arange(len(unrolled.start)), 0
    while len(nodes):
        if not given[nodes].all():
            state = unrolled.states[unrolled.places[nodes[np.argmin(given[nodes])]]]
            raise InputError(
                f"{_SIDES[side]} has no row for the state {labels_of(model)[0].shown(state)}, "
                f"which play can reach at step {step}. To play uniformly wherever there is none, "
                f"add the row: {_SIDES[side]}, {ANYTHING_ELSE}, {_UNIFORM}, 1"
            )
        seen[nodes], step = True, step + 1
        if step == model.horizon:
            return
        moves = np.moveaxis(unrolled.row_of[unrolled.places[nodes]], 1 + side, 1)[rows[nodes] > 0]
        lines = (
            moves[moves >= 0, None] * np.int64(unrolled.width) + np.arange(unrolled.width)
        ).ravel()
        places = np.unique(unrolled.table[lines].indices)
        if unrolled.summary is not None:
            places = np.unique(unrolled.summary[places].indices)
        nodes = unrolled.node_of[step % unrolled.horizon, places]
        nodes = nodes[(nodes >= 0) & ~seen[nodes]]
