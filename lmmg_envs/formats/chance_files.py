"""The keys `unknowns`, `chances` and `expressions` of a game file."""

import json
from typing import Any

import numpy as np

from lmmg_envs.errors import InputError, shown, unknown
from lmmg_envs.features.unknown import Listed, UnknownFeatures
from lmmg_envs.support.arrays import finite_array
from lmmg_envs.support.checks import real_number
from lmmg_envs.transition_rewards import checked_indices
from lmmg_envs.unknowns.expression import Chance, Expression, Unknown
from lmmg_envs.unknowns.parsing import parsed

_AS_TEXT = ("unknowns", "expressions", "weights")  # an .npz file holds these as JSON
_ROW = "[s, a, b, next state, chance] or [s, a, b, next state, chance, reward]"


def for_npz(content: dict[str, Any]) -> dict[str, Any]:
    return content | {key: json.dumps(content[key]) for key in _AS_TEXT if key in content}


def from_npz(content: dict[str, Any]) -> dict[str, Any]:
    found = dict(content)
    for key in (key for key in _AS_TEXT if isinstance(content.get(key), str)):
        try:
            found[key] = json.loads(content[key])
        except (ValueError, RecursionError):
            raise InputError(f"{key} must be JSON text, not {shown(content[key])}") from None
    return found


def for_json(content: dict[str, Any]) -> dict[str, Any]:
    """With each row's chance written out, for people to read."""
    texts, rows = content["expressions"], content["chances"].tolist()
    rows = [[*map(int, row[:4]), texts[int(row[4])], *row[5:]] for row in rows]
    return {key: each for key, each in content.items() if key != "expressions"} | {"chances": rows}


def read_chances(content: dict[str, Any], shape: tuple[int, int, int]) -> UnknownFeatures:
    named = _unknowns(content["unknowns"])
    rows, texts = content["chances"], content.get("expressions")
    if texts is None:
        rows, texts = _numbered(rows)
    texts = texts.tolist() if isinstance(texts, np.ndarray) else texts
    if not isinstance(texts, list):
        raise InputError(f"expressions must be a list, not {shown(texts)}")
    table = finite_array("chances", rows)
    if table.ndim != 2 or table.shape[1] not in (5, 6):
        raise InputError(f"chances has shape {table.shape}; each row must be {_ROW}")
    *move, states, chances = checked_indices(
        "chances", table[:, :5], (*shape, shape[0], len(texts))
    ).T

    def lookup(name: str) -> Expression:
        if name not in named:
            raise unknown("name", name, named)
        return named[name]

    def read(number: int) -> Chance:
        try:
            text = texts[number]
            chance = parsed(text, lookup) if isinstance(text, str) else text
            return chance if isinstance(chance, Expression) else real_number("a chance", chance)
        except InputError as error:
            raise InputError(f"chances[{np.argmax(chances == number)}]: {error}") from None

    expressions = [read(number) for number in range(len(texts))]
    used = {name for each in expressions for name in getattr(each, "declared", ())}
    # Those that no chance names stay unknowns of the game, as they were when it was saved.
    expressions += [each for each in named.values() if not used.issuperset(each.declared)]
    rewards = table[:, 5] if table.shape[1] == 6 else None
    listed = Listed(np.ravel_multi_index(move, shape), states, chances, rewards)
    return UnknownFeatures(shape, expressions, listed)


def _unknowns(given: Any) -> dict[str, Unknown]:
    if not isinstance(given, dict):
        raise InputError(f"unknowns must be an object with a key for each, not {shown(given)}")
    found: list[Unknown] = []
    for name, each in given.items():
        if isinstance(each, list) and each and all(isinstance(part, str) for part in each):
            found += Unknown.distribution(name, each).values()
        elif isinstance(each, list) and len(each) == 2:
            found.append(Unknown(name, *each))
        else:
            raise InputError(
                f"unknowns[{name!r}] must be a range [low, high], or a distribution's outcomes as "
                f"a list of texts, not {shown(each)}"
            )
    named = {each.name: each for each in found}
    for each in (each for each in found if named[each.name] is not each):
        raise InputError(f"two different unknowns are called {each.name!r}")
    return named


def _numbered(rows: Any) -> tuple[list[list[Any]], list[Any]]:
    """Rows that hold their chances, as rows that point into a list of those."""
    numbers: dict[tuple[type, Any], int] = {}
    numbered = []
    rows = rows.tolist() if isinstance(rows, np.ndarray) else rows
    for at, row in enumerate(rows if isinstance(rows, list) else [rows]):
        if not (
            isinstance(row, list) and len(row) in (5, 6) and isinstance(row[4], str | int | float)
        ):
            raise InputError(f"chances[{at}] is {shown(row)}; it must be {_ROW}")
        number = numbers.setdefault((type(row[4]), row[4]), len(numbers))
        numbered.append([*row[:4], number, *(row[5:] or [0.0])])
    return numbered, [chance for _, chance in numbers]
