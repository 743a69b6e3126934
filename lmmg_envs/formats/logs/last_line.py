"""Whether a file's last row, with no line break after it, may be only the beginning of a row.

A full disk cuts "12" to "1", but some editors also save a whole file with no last line break.
Leaving the row out is safe even though its outcome decides that: a guarantee holds after any
number of rows.
"""

from collections.abc import Iterable
from itertools import product

import numpy as np

from lmmg_envs.formats.logs import columns as keys
from lmmg_envs.formats.logs.cells import Labels, folded, labels_of, numbers
from lmmg_envs.formats.logs.table import Table
from lmmg_envs.model import Model

_MOVE = ("state", "max_action", "min_action")


def is_cut(table: Table, model: Model) -> bool:
    if not table.unclosed:
        return False
    columns, labels = table.columns, labels_of(model)
    if not all(columns[key].at(-1) for key in table.unclosed):
        blank = np.array([column.blank() for column in columns.values()])
        like_others = (blank[:, :-1] == blank[:, -1:]).all(axis=0).any()
        if not like_others or any(each.erasable() for each in labels):
            return True
    key = table.unclosed[0]
    if not (text := columns[key].at(-1)):
        return False
    if text.endswith("\N{REPLACEMENT CHARACTER}"):
        return True
    if key in _MOVE:
        kind = labels[_MOVE.index(key)]
        return _begins_another(text, kind, range(kind.count))
    if key == "next_state":
        outcomes = (model.outcomes(cell)[0].tolist() for cell in _last_move(table, model))
        return _begins_another(text, labels[0], set().union(*outcomes))
    if key == "reward":
        return _begins_a_reward(table, model)
    if key == "step":  # a part of its number is an earlier step of the episode
        episodes, steps = columns["episode"].codes, columns["step"].codes
        return bool(((episodes[:-1] == episodes[-1]) & (steps[:-1] == steps[-1])).any())
    longer = (keys.INDICES, keys.NAMES) if key == keys.NUMBERS_ARE else columns[key].texts
    return any(other != text and other.startswith(text) for other in longer)


def _meanings(text: str, labels: Labels) -> set[int]:
    found = (int(read([text])[0]) for read in (labels.by_index, labels.by_name))
    return {index for index in found if index >= 0}


def _last_move(table: Table, model: Model) -> list[int]:
    """The cells of the Model that the last row may stand for."""
    texts = [table.columns[key].at(-1) for key in _MOVE]
    states, *actions = map(_meanings, texts, labels_of(model))
    cells = []
    for state in states:
        legal = (model.legal_max[state], model.legal_min[state])
        sides = [
            given or np.flatnonzero(each)[:1] for given, each in zip(actions, legal, strict=True)
        ]
        cells += [
            np.ravel_multi_index((state, a, b), model.features.shape) for a, b in product(*sides)
        ]
    return list(map(int, cells))


def _begins_another(text: str, labels: Labels, candidates: Iterable[int]) -> bool:
    meant, start = _meanings(text, labels), folded(text)
    return any(
        spelling != start and spelling.startswith(start)
        for index in candidates
        if meant != {index}
        for spelling in (str(index), folded(labels.names[index]) if labels.names else "")
    )


def _begins_a_reward(table: Table, model: Model) -> bool:
    column = table.columns["reward"]
    if not (shown := numbers(column.at(-1))):
        return not column.missing()[-1] or column.at(-1) == "-"
    start = folded(column.at(-1)).replace(",", ".").replace("−", "-")
    others = (numbers(column.texts[code]) for code in np.unique(column.codes[:-1]))
    finest = min((int(each[0].as_tuple().exponent) for each in others if each), default=0)
    rounded_like_others = int(shown[0].as_tuple().exponent) <= finest < 0
    for cell in _last_move(table, model):
        extras = np.unique(model.outcomes(cell)[1])
        if rounded_like_others and len(extras) == 1:
            continue
        state, a, b = map(int, np.unravel_index(cell, model.features.shape))
        known = model.rewards[:, state, a, b]
        for reward in np.add.outer(np.unique(known), extras).ravel().tolist():
            spellings = (f"{reward:.12f}", repr(reward))
            if any(each.startswith(start) and float(each) != float(shown[0]) for each in spellings):
                return True
    return False
