"""Values as the cells of a table. Whatever a user named stays text."""

import csv
import io
import json
from typing import Any

from lmmg_envs.exact.bounds import Answer, Bounds


def rounded(value: float) -> str:
    return f"{value:,.0f}" if 99.95 <= abs(value) < 1e9 else f"{value:#.3g}" if value else "0"


def printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


def number_or_bounds(value: Answer) -> str:
    if isinstance(value, Bounds):
        return "between {} and {}".format(*value.rounded(3))
    return rounded(value)


def bound_columns(*names: str) -> list[str]:
    return [f"{name}_{end}" for name in names for end in ("at_least", "at_most")]


def number_columns(name: str, value: Answer) -> dict[str, float]:
    """Bounds leave the column `name` empty, so that no program takes one for the number."""
    if isinstance(value, Bounds):
        return dict(zip(bound_columns(name), (value.low, value.high), strict=True))
    return {name: value}


def csv_line(values: list[Any]) -> str:
    """Without its line end."""
    line = io.StringIO()
    csv.writer(line).writerow(map(_csv_cell, values))
    return line.getvalue().removesuffix("\r\n")


def _csv_cell(value: Any) -> str:
    if not isinstance(value, str):
        return "" if value is None else json.dumps(value)
    formula = value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r"))
    return f"'{value}" if formula else value
