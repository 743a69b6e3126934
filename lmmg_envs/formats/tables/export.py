"""A game written as a table of transitions."""

import warnings
from collections.abc import Iterator
from itertools import zip_longest

import numpy as np

from lmmg_envs.errors import InputError, InputNote
from lmmg_envs.exact.transitions import TransitionProbabilities
from lmmg_envs.features import UnknownFeatures
from lmmg_envs.formats.logs.cells import guarded, labels_of, numbers, unguarded
from lmmg_envs.formats.tables.rows import COLUMNS, FORM, START, UNKNOWNS
from lmmg_envs.formats.tables.sheet import name_cell, name_cells, number_cell, write_sheet
from lmmg_envs.game import Game
from lmmg_envs.model import Model
from lmmg_envs.support.arrays import Floats, Ints
from lmmg_envs.support.storage import PathLike
from lmmg_envs.unknowns.expression import Unknown
from lmmg_envs.unknowns.parsing import parsed

_INSTEAD = "Write it as .json or .npz"
_Outcomes = tuple[Ints, Ints, list[str], Floats]  # cells, next states, chances, and what they add


def write_transitions(game: Game | Model, path: PathLike) -> None:
    """The moves that can be played, with their chances as named unknowns or else as numbers."""
    model = game if isinstance(game, Model) else game.model
    unrolled, named = model.unrolled, model.features.named
    if (unrolled.rewards != unrolled.rewards[0]).any():
        raise InputError(f"a table cannot hold rewards that differ by step. {_INSTEAD}")
    if named is not None:
        cells, after, chances, extra = _as_expressions(model, named)
    elif isinstance(game, Model):
        raise InputError(f"a table cannot hold hidden weights that have no names. {_INSTEAD}")
    else:
        cells, after, chances, extra = _as_numbers(game)
    states, a, b = np.unravel_index(cells, model.features.shape)
    paid = model.rewards[0][states, a, b] + extra
    order = np.argsort(model.initial[states] == 0, kind="stable")  # the starts come first
    names = [name_cells(labels) for labels in labels_of(model)]

    side: dict[str, list[str]] = {
        key: [value if isinstance(value, str) else number_cell(value)]
        for key, value in model.objective.parts().items()
        if value is not None
    }
    unplayed = np.setdiff1d(after, states)
    if not model.terminal[unplayed].all():  # with no rows they would read as terminal
        side["longest_horizon"] = [str(model.horizon)]
    starts = states[order][model.initial[states[order]] > 0]
    side[START] = [  # even if there is one only, so that the sheet may be sorted
        number_cell(model.initial[state]) if new else ""
        for state, new in zip(starts, np.diff(starts, prepend=-1), strict=True)
    ]
    if named is not None:
        side |= _unknowns(named, game.unknowns if isinstance(game, Game) else {}, chances)

    def rows() -> Iterator[list[str]]:
        columns = (order, *(each[order] for each in (states, a, b, after, paid)))
        for at, state, row, column, arrival, reward in zip(*columns, strict=True):
            move = [names[0][state], names[1][row], names[2][column], names[0][arrival]]
            yield [*move, chances[at], number_cell(reward)]

    beside = zip_longest(*side.values(), fillvalue="")
    lines = (
        [*(row or [""] * len(COLUMNS)), *(more or ())] for row, more in zip_longest(rows(), beside)
    )
    write_sheet(path, [*COLUMNS, *side], lines, FORM.most_rows)
    lost = ["the hidden weights, as it has the true chances"] * (not named and model.dimension > 1)
    if model.native_observations or model.state_codes is not None:
        lost.append("the game's observations")
    if lost:
        message = f"{path} does not keep {', nor '.join(lost)}. A .json or .npz file does"
        warnings.warn(message, InputNote, stacklevel=3)


def _as_numbers(game: Game) -> _Outcomes:
    unrolled = game.model.unrolled
    if (game.weights != game.weights[0]).any():
        raise InputError(f"a table cannot hold chances that differ by step. {_INSTEAD}")
    rows, true = np.arange(len(unrolled.cells)), TransitionProbabilities(game)
    if true.work(rows) > 20 * FORM.most_rows:
        raise InputError(f"too large for a table, of at most {FORM.most_rows:,} rows. {_INSTEAD}")
    found = true.outcomes(0, rows, placed=True)
    chances = [number_cell(chance) for chance in found.probabilities.tolist()]
    cells = unrolled.cells.repeat(np.diff(found.starts))
    return cells, unrolled.states[found.places], chances, found.rewards


def _as_expressions(model: Model, named: UnknownFeatures) -> _Outcomes:
    parts = named.parts()
    listed = parts["chances"]
    *move, after, texts = listed[:, :5].astype(np.int64).T
    cells = np.ravel_multi_index(move, named.shape)
    extra = listed[:, 5] if listed.shape[1] > 5 else np.zeros(len(cells))
    if (payments := model.parts().get("sparse_transition_rewards")) is not None:
        paid = {tuple(row[:4]): row[4] for row in payments.tolist()}
        extra = np.array([paid.get(tuple(row), 0.0) for row in listed[:, :4].tolist()])
    kept = np.isin(cells, model.unrolled.cells)
    written = [text if numbers(text) else guarded(text) for text in parts["expressions"]]
    return cells[kept], after[kept], [written[at] for at in texts[kept]], extra[kept]


def _unknowns(
    named: UnknownFeatures, values: dict[str, float], chances: list[str]
) -> dict[str, list[str]]:
    """The table at the side, of the unknowns that `chances` have."""
    space, used = named.space, set()

    def note(name: str) -> Unknown:
        used.add(space.group_of[space.index[name]])
        return Unknown(name)

    for text in set(chances):
        parsed(unguarded(text), note)
    rows = []
    for at, name in enumerate(space.names):
        if (group := space.group_of[at]) in used:
            value = number_cell(values[name]) if values else ""
            if space.in_distribution[at]:
                rows.append([name_cell(name), "", "", value, name_cell(space.groups[group])])
            else:
                ends = map(number_cell, (space.low[at], space.high[at]))
                rows.append([name_cell(name), *ends, value, ""])
    columns = zip(UNKNOWNS, zip(*rows, strict=True), strict=False)
    return {key: list(cells) for key, cells in columns if any(cells)}
