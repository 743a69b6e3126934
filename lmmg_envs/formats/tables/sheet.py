"""Which files are tables, and how one is written."""

import csv
import io
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

from lmmg_envs.errors import InputError
from lmmg_envs.formats.logs.cells import Labels, folded, guarded, numbers, unguarded
from lmmg_envs.support.checks import choice
from lmmg_envs.support.storage import PathLike, as_text, atomic_writer, naming

SUFFIXES = (".csv", ".tsv")
ANYTHING_ELSE = "anything else"  # in place of a state; a state of that name is written 'anything…
_READ_AS_TEXT = (*SUFFIXES, ".tab", ".txt", ".parquet")
_WORKBOOKS = (".xlsx", ".xls", ".ods")  # the reader says how to save them


def is_table(path: PathLike) -> bool:
    """By its name, unless it holds JSON or .npz data, which have always opened under any name."""
    suffix = Path(path).suffix.lower()
    if suffix not in _READ_AS_TEXT:
        return suffix in _WORKBOOKS
    with naming(path), open(path, "rb") as file:
        start = file.read(256)
    return not (start.startswith(b"PK\x03\x04") or as_text(start).read().lstrip().startswith("{"))


def write_sheet(
    path: PathLike, headings: Sequence[str], rows: Iterable[Sequence[str]], most_rows: int
) -> None:
    """As CSV or TSV, by the name's ending. Short rows are filled with blanks."""
    suffix = choice("file ending", Path(path).suffix.lower(), SUFFIXES)
    text = io.StringIO()
    writer = csv.writer(text, delimiter="," if suffix == ".csv" else "\t", lineterminator="\n")
    writer.writerow(headings)
    for count, row in enumerate(rows):
        if count == most_rows:
            raise InputError(f"{path}: too large for a table, whose limit is {most_rows:,} rows")
        writer.writerow([*row, *[""] * (len(headings) - len(row))])
    written = text.getvalue()
    with atomic_writer(path) as file:  # without the mark, Excel garbles all but ASCII
        file.write(written.encode("utf-8" if written.isascii() else "utf-8-sig"))


def name_cell(name: str) -> str:
    """A cell that stays text in a spreadsheet, and that reads back as this name."""
    cell = guarded(name).strip()
    return f"'{cell}" if is_anything_else(cell) or cell.startswith(("#", "```")) else cell


def cells_of(names: Sequence[str]) -> list[str]:
    """Names that look alike are marked as meant just so."""
    looks = Counter(map(look_of, names))
    return [
        f"'{cell}" if looks[look_of(name)] > 1 and not cell.startswith("'") else cell
        for name, cell in zip(names, map(name_cell, names), strict=True)
    ]


def look_of(name: str) -> str:
    """The same for names that a slip of the hand could make of each other."""
    return folded(name).removesuffix(".")


def name_cells(labels: Labels) -> list[str]:
    """Each one's name; or else its index, if the names do not tell them apart."""
    cells = cells_of(labels.names)
    indices = [str(index) for index in range(labels.count)]
    distinct = len({unguarded(cell) for cell in cells} - {""}) == labels.count
    return cells if distinct and list(labels.names) != indices else indices


def number_cell(number: float) -> str:
    """In full, and never as 1.125, which much of the world reads as a thousand and more."""
    text = repr(float(number) + 0.0).removesuffix(".0")
    return f"{text}0" if len(text) <= 8 and len(numbers(text)) > 1 else text


def is_anything_else(cell: str) -> bool:
    return cell.lower() == ANYTHING_ELSE
