"""Values as the cells of a table. Whatever a user named stays text."""

import csv
import io
import json
import re
import unicodedata
from typing import Any

# pdfLaTeX stops at these, which are common in the names of methods.
_MATHS = {letter: unicodedata.name(letter).split()[-1].lower() for letter in "αβγδεζηθκμνξπρστφχψω"}
_MATHS |= {"λ": "lambda", "Δ": "Delta", "Σ": "Sigma", "≤": "leq", "≥": "geq", "∞": "infty"}
_LATEX = str.maketrans(
    {letter: f"\\{letter}" for letter in "#$%&_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        '"': r"\texttt{\char34}",
    }
    | {letter: f"$\\{command}$" for letter, command in _MATHS.items()}
)
# Where TeX would join two letters into one, or take a row's first letter for an option of \\.
_JOINTS = re.compile(r"(?<=([-`',]))(?=\1)|(?<=[!?])(?=`)|^(?= *[\[*])")


def rounded(value: float) -> str:
    return f"{value:,.0f}" if 99.95 <= abs(value) < 1e9 else f"{value:#.3g}" if value else "0"


def printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


def latex_text(text: str) -> str:
    return _JOINTS.sub("{}", printable(text).translate(_LATEX))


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
