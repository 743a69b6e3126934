"""A table of transitions as a Game or, if some of its chances are not known, as a Model."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from lmmg_envs.drafted import DraftedModel
from lmmg_envs.errors import InputError, shown, unknown
from lmmg_envs.features import MixtureFeatures
from lmmg_envs.formats.logs.cells import unguarded
from lmmg_envs.formats.logs.numerals import Numerals
from lmmg_envs.formats.logs.table import Table, read_table
from lmmg_envs.formats.tables.chances import NOT_KNOWN, Chances
from lmmg_envs.formats.tables.rows import (
    FORM,
    FORMAT,
    SETTINGS,
    START,
    Rows,
    without_gaps,
    without_totals,
)
from lmmg_envs.formats.tables.sheet import ANYTHING_ELSE
from lmmg_envs.game import Game
from lmmg_envs.model import Model
from lmmg_envs.objective import Objective
from lmmg_envs.support.arrays import Floats, Ints, row_divisors
from lmmg_envs.support.checks import choice, real_number, whole_number
from lmmg_envs.support.progress import working
from lmmg_envs.support.storage import PathLike, naming

_PARAMETERS = (START, *Objective._fields, "weights")


def read_transitions(path: PathLike, params: Mapping[str, Any]) -> Game | Model:
    """`params` take the place of what the table itself says of its start, objective and values."""
    for key in params:
        choice("parameter", key, _PARAMETERS)
    with naming(path), working(f"reading {Path(path).name}"):
        table = without_totals(without_gaps(read_table(path, FORM)))
        table.check_format(FORMAT)
        numerals = Numerals(table, ("probability", "reward", "discount"))
        rows = Rows(table, numerals)
        chances = Chances(table, rows, numerals)
        initial = _initial(table, rows, numerals, params.get(START))
        starts = np.flatnonzero(initial)
        if table.distinct(SETTINGS[-1]) and initial[_initial(table, rows, numerals) == 0].any():
            raise InputError(
                "it has a longest_horizon, so it takes no other start: it lacks the rows of states "
                "that play would reach from there"
            )
        objective = _objective(table, numerals, rows, starts, params)
        model = _model(rows, chances, objective.parts() | {"initial_state": initial})
        if START not in params:
            rows.note_unreached(starts)
        weights = params.get("weights")
        if isinstance(model, DraftedModel):
            if weights is not None or chances.values:
                raise InputError(f"a table with {ANYTHING_ELSE} can have no true values")
            return model
        if model.features.named is None:
            weights = [1.0] if weights is None else weights
        elif weights is None and not chances.values:
            return model
        elif weights is None or isinstance(weights, Mapping):
            weights = chances.values | model.features.named.space.flattened(weights or {})
        return Game(model, weights, name=Path(path).stem)


def _model(rows: Rows, chances: Chances, options: dict[str, Any]) -> Model:
    least, most = np.full((2, math.prod(rows.shape)), [[np.inf], [-np.inf]])
    np.minimum.at(least, rows.cells, rows.low)
    np.maximum.at(most, rows.cells, rows.high)
    known = np.where(least == most, least, 0.0)
    legal = [each.copy() for each in rows.legal]
    for each in legal:
        each[-1, 0] |= rows.has_else
    options = options | {
        "rewards": known.reshape(rows.shape),
        "legal_max": legal[0],
        "legal_min": legal[1],
        "terminal": np.flatnonzero(rows.terminal),
        "stationary": True,
        "state_names": rows.state_names,
        "max_actions": rows.action_names[0],
        "min_actions": rows.action_names[1],
    }
    if rows.has_else:
        features, own = chances.features(known)
        return DraftedModel(features, own=own, **options)
    if np.isnan(chances.numbers).any():
        return Model(chances.features(known)[0], **options)
    kernel, payments = _kernel(rows, chances.numbers, rows.low - known[rows.cells])
    return Model(MixtureFeatures(kernel), sparse_transition_rewards=payments, **options)


def _kernel(rows: Rows, chances: Floats, paid: Floats) -> tuple[sparse.coo_array, Floats | None]:
    """The one kernel of a table of numbers, and the rewards of its outcomes."""
    cells, move_of = np.unique(rows.cells, return_inverse=True)
    sums = np.bincount(move_of, chances).astype(float)
    counts = np.bincount(move_of[chances > 0], minlength=len(cells))
    divisors = row_divisors(
        sums, counts, lambda at: rows.move_and_line(cells[at]), allow_empty=False
    )
    kept = chances > 0
    chances, paid = (chances / divisors[move_of])[kept], paid[kept]
    columns = (np.zeros_like(rows.states), rows.states, *rows.actions, rows.next_states)
    where = tuple(column[kept] for column in columns)
    kernel = sparse.coo_array((chances, where), shape=(1, *rows.shape, rows.shape[0]))
    if not paid.any():
        return kernel, None
    pairs = np.unique(rows.cells[kept] * rows.shape[0] + where[-1], return_inverse=True)[1]
    return kernel, np.column_stack([*where, chances / np.bincount(pairs, chances)[pairs], paid])


def _initial(table: Table, rows: Rows, numerals: Numerals, given: Any = None) -> Floats:
    """(S,). Chances that are not known are made equal, and anything else has one of them."""
    index = {rows.state_names[at]: at for at in np.unique(rows.states).tolist()}
    initial = np.zeros(rows.shape[0])

    def state(name: Any) -> int:
        if str(name) not in index:
            raise unknown("start", name, [*index][:20])
        return index[str(name)]

    if given is not None:
        for name, chance in (given if isinstance(given, Mapping) else {str(given): 1}).items():
            initial[state(name)] += real_number(f"start[{shown(name)}]", chance, 0, 1)
        return initial
    marks = table.columns[START].blank() if START in table.columns else np.ones(1, dtype=bool)
    texts: dict[int, str] = {}
    for row in np.flatnonzero(~marks).tolist():
        text = table.columns[START].at(row)
        try:
            at = state(unguarded(table.columns["state"].at(row)))
            if texts.setdefault(at, text) != text:
                raise InputError(f"start is {shown(text)}, but {shown(texts[at])} on another row")
            if (text == NOT_KNOWN) != (next(iter(texts.values())) == NOT_KNOWN):
                raise InputError(f"either every start is {NOT_KNOWN}, or none")
            if text == NOT_KNOWN and not rows.has_else:
                raise InputError(
                    f"start can be {NOT_KNOWN} only beside {ANYTHING_ELSE}; give its chance"
                )
            initial[at] = 1.0 if text == NOT_KNOWN else numerals.chance(text)
            if not 0 <= initial[at] <= 1:
                raise InputError(f"start is {shown(text)}; it must be the chance of starting there")
        except InputError as error:
            raise InputError(f"{table.place(row)}: {error}") from None
    if not texts:
        initial[rows.states[0]] = 1.0
    elif NOT_KNOWN in texts.values():
        initial[-1] = 1.0
        return initial / initial.sum()
    counts = np.count_nonzero(initial, keepdims=True)
    sums = initial.sum(keepdims=True)
    return initial / row_divisors(sums, counts, lambda _: "the column start", allow_empty=False)


def _objective(
    table: Table, numerals: Numerals, rows: Rows, starts: Ints, params: Mapping[str, Any]
) -> Objective:
    stated: dict[str, Any] = dict.fromkeys(SETTINGS)
    for key in SETTINGS:
        if len(texts := table.distinct(key)) > 1:
            raise InputError(f"the column {key} must hold one value, but has {shown(texts)}")
        for text in texts:
            number = (numerals.chance if key == "discount" else numerals.value)(text)
            stated[key] = text if math.isnan(number) else number if number % 1 else int(number)
    longest = stated.pop("longest_horizon")
    changes = {key: params[key] for key in Objective._fields if key in params}
    if any(value is not None for value in stated.values()):
        objective = Objective.checked(**stated).changed(changes, note=True)
    elif any(value is not None for value in changes.values()):
        objective = Objective.checked(**(stated | changes))
    elif steps := rows.longest_episode(starts):
        objective = Objective.checked(steps)
    else:
        raise InputError(
            "play can go on without end, so the table needs a horizon, a discount or a criterion, "
            "as in --set horizon=10"
        )
    if longest is not None and (objective.horizon or math.inf) > whole_number(
        SETTINGS[-1], longest
    ):
        raise InputError(
            f"its longest_horizon is {longest}: it lacks the rows of states that later steps reach"
        )
    return objective
