"""A table's cells as text, from a file, a DataFrame or a dict. Nothing here knows the game."""

import contextlib
import csv
import io
import os
import re
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain, count, islice, pairwise
from typing import IO, Any, NamedTuple

import numpy as np

from lmmg_envs.errors import InputError, InputNote, shown
from lmmg_envs.formats.logs import columns as keys
from lmmg_envs.formats.logs.cells import MISSING, whole
from lmmg_envs.formats.logs.columns import Form
from lmmg_envs.support.arrays import Bools, Ints
from lmmg_envs.support.extras import missing_extra
from lmmg_envs.support.storage import PathLike, as_text, check_format

_DELIMITERS = ",;\t| "
_TITLE_LINES = 200  # the header must come within these
_LONGEST_HEADER = 2**17
_LONGEST_CELL = 2**31 - 1
_CUT_ROW_LINES = 3  # a quote left open for longer is a stray one
_CHUNK = 250  # rows; with many more alive at once, the garbage collector takes most of the time
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive; save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "a workbook; save the sheet as CSV",
    b"\x1f\x8b": "compressed; unpack it first",
}


class Column(NamedTuple):
    """Row i holds `texts[codes[i]]`, so that each distinct cell is read only once."""

    texts: list[str]
    codes: Ints

    @classmethod
    def constant(cls, text: str, rows: int) -> "Column":
        return cls([text], np.zeros(rows, dtype=np.int32))

    def at(self, row: int) -> str:
        return self.texts[self.codes[row]]

    def where(self, by_text: Sequence[bool]) -> Bools:
        return np.array(by_text, dtype=bool)[self.codes]

    def blank(self) -> Bools:
        return self.where([not text for text in self.texts])

    def missing(self) -> Bools:
        """Blank, or marked as R and others mark a gap."""
        return self.where([text.lower() in MISSING for text in self.texts])

    def kept(self, rows: Bools) -> "Column":
        codes = self.codes[rows]
        used = np.bincount(codes, minlength=len(self.texts)) > 0
        texts = [text for text, stays in zip(self.texts, used.tolist(), strict=True) if stays]
        return Column(texts, (np.cumsum(used, dtype=np.int32) - 1)[codes])


@dataclass
class Table:
    """The columns that its form knows, and where each row came from."""

    columns: dict[str, Column]
    lines: Ints
    unit: str  # "line" of a file, from 1, or "row" of anything else, from 0
    unclosed: tuple[str, ...] = ()  # the last row's cells that no delimiter or line break follows
    delimiter: str = ","
    absent: tuple[str, ...] = ()  # columns that were left out, and have been filled in

    def place(self, row: int) -> str:
        return f"{self.unit} {self.lines[row]}"

    def kept(self, rows: Bools) -> "Table":
        if rows.all():
            return self
        columns = {key: column.kept(rows) for key, column in self.columns.items()}
        unclosed = self.unclosed if rows[-1] else ()
        return replace(self, columns=columns, lines=self.lines[rows], unclosed=unclosed)

    def filled(self, cells: Mapping[str, str]) -> "Table":
        """With each of these columns that is absent holding one text throughout."""
        added = {
            key: Column.constant(text, len(self.lines))
            for key, text in cells.items()
            if key not in self.columns
        }
        return replace(self, columns=self.columns | added, absent=(*self.absent, *added))

    def distinct(self, key: str) -> list[str]:
        """What a column holds, in lower case, if it is there."""
        texts = self.columns[key].texts if key in self.columns else []
        return sorted({text.lower() for text in texts} - {""})

    def require(self, holds: Bools, complaint: Callable[[int], str]) -> None:
        if not holds.all():
            row = int(np.argmin(holds))
            raise InputError(f"{self.place(row)}: {complaint(row)}")

    def check_format(self, newest: int) -> None:
        for text in self.distinct(keys.VERSION):
            check_format(whole(text), newest)


def read_table(source: Any, form: Form) -> Table:
    """From a path, a DataFrame, an Arrow table or a dict, less blank rows and repeated headers."""
    if isinstance(source, str | os.PathLike):
        table = _from_file(source, form)
    elif hasattr(source, "schema") and hasattr(source, "column_names"):
        names = source.column_names
        table = _from_arrow(source.select(_known(names, form)), names, form)
    elif isinstance(source, Mapping) or hasattr(source, "columns"):
        table = _from_columns(source, form)
    else:
        raise InputError(
            f"{form.what} must be a path, a DataFrame or a dict of columns, not {shown(source)}"
        )
    no_data = np.ones(len(table.lines), dtype=bool)
    for key in (*form.columns[::-1], *form.extras):
        if key in table.columns and no_data.any():
            column = table.columns[key]
            no_data &= column.where([not t or form.is_heading(t, key) for t in column.texts])
    return table.kept(~no_data)


def _known(headings: Sequence[object], form: Form) -> list[int]:
    return sorted({at for at, _ in form.positions(headings)})


def _by_key(named: Iterable[tuple[str, Column]]) -> dict[str, Column]:
    """A column may come twice with the same cells, as when pandas writes it as the index too."""
    columns: dict[str, Column] = {}
    for key, column in named:
        first = columns.setdefault(key, column)
        if first.texts != column.texts or not np.array_equal(first.codes, column.codes):
            raise InputError(f"two columns are named {key}")
    return columns


def _require_size(rows: int, form: Form) -> None:
    if rows > form.most_rows:
        raise InputError(f"too large: the limit for {form.what} is {form.most_rows:,} rows")


class _Coder:
    """Numbers the distinct cells of a column as they come."""

    def __init__(self) -> None:
        self._codes: defaultdict[str, int] = defaultdict(count().__next__)
        self._parts = [np.zeros(0, dtype=np.int32)]

    def add(self, cells: Sequence[str]) -> "_Coder":
        self._parts.append(np.fromiter(map(self._codes.__getitem__, cells), np.int32, len(cells)))
        return self

    def column(self) -> Column:
        texts, codes = list(self._codes), np.concatenate(self._parts)
        stripped = list(map(str.strip, texts))
        if stripped == texts:
            return Column(texts, codes)
        merged = _Coder().add(stripped).column()
        return Column(merged.texts, merged.codes[codes])


def _from_columns(frame: Any, form: Form) -> Table:
    if not isinstance(frame, Mapping) and hasattr(frame, "reset_index"):
        present, names = {key for _, key in form.positions(frame.columns)}, frame.index.names
        if indexed := {names[at] for at, key in form.positions(names) if key not in present}:
            frame = frame.reset_index([name for name in names if name in indexed])
    headings = list(frame if isinstance(frame, Mapping) else frame.columns)
    form.require(headings)
    cells = frame.iloc if hasattr(frame, "iloc") else None  # its headings may repeat
    columns = _by_key(
        (key, _as_column(key, frame[headings[at]] if cells is None else cells[:, at], form))
        for at, key in form.positions(headings)
    )
    lengths = {key: len(column.codes) for key, column in columns.items()}
    if len(set(lengths.values())) > 1:
        raise InputError(f"the columns differ in length: {lengths}")
    return Table(columns, np.arange(max(lengths.values(), default=0)), "row")


def _as_column(key: str, values: Any, form: Form) -> Column:
    if isinstance(values, Mapping):  # as DataFrame.to_dict gives
        values = list(values.values())
    if isinstance(values, str) or not hasattr(values, "__len__") or getattr(values, "ndim", 1) != 1:
        raise InputError(f"the column {key} must be a list of cells, not {shown(values)}")
    _require_size(len(values), form)
    if hasattr(values, "to_pylist"):  # NumPy would make floats of Arrow's integers with gaps
        values = values.to_pylist() if values.null_count else values
    elif hasattr(values, "factorize") and values.dtype.kind != "f" and values.dtype != object:
        codes, distinct = values.factorize(use_na_sentinel=False)  # and of pandas' likewise
        column = _Coder().add([_cell_text(cell) for cell in distinct.astype(object)]).column()
        return Column(column.texts, column.codes[codes])
    if hasattr(values, "__array__"):
        values = np.asarray(values)
    if isinstance(values, np.ndarray) and values.dtype.kind in "iuf":
        distinct, codes = np.unique(values, return_inverse=True)
        return Column(list(map(_cell_text, distinct)), codes.astype(np.int32))
    return _Coder().add([_cell_text(cell) for cell in values]).column()


def _cell_text(cell: object) -> str:
    if isinstance(cell, str):
        return cell
    text = str(cell)
    return "" if text in ("None", "nan", "<NA>", "NaT") else text


def _from_file(path: PathLike, form: Form) -> Table:
    with open(path, "rb") as file:
        if not file.seekable():
            raise InputError(f"{form.what} must be a file, not a pipe")
        start = file.read(4)
        if start == b"PAR1":
            return _from_parquet(file, form)
        for mark, what in _NOT_TEXT.items():
            if start.startswith(mark):
                raise InputError(f"this is {what}")
        _require_file_size(file, form)
        file.seek(0)
        return parse_table(file.read(), form)


def _require_file_size(file: IO[bytes], form: Form) -> None:
    size = os.fstat(file.fileno()).st_size
    if size > keys.MOST_BYTES:
        raise InputError(f"too large: the limit for {form.what} is {keys.MOST_BYTES >> 30} GiB")
    if size > form.most_rows:  # counting lines is a hundred times quicker than reading them
        lines = -_TITLE_LINES
        while block := file.read(2**22):
            lines += block.count(b"\n")
            _require_size(lines, form)


def _from_parquet(file: IO[bytes], form: Form) -> Table:
    try:
        import pandas  # noqa: F401  Arrow needs it to make a DataFrame.
        import pyarrow
        from pyarrow import parquet
    except ImportError:
        raise missing_extra("a Parquet log needs pandas with pyarrow", "parquet") from None
    try:
        stored = parquet.ParquetFile(file)
        _require_size(stored.metadata.num_rows, form)
        names = stored.schema_arrow.names
        wanted = [names[at] for at in _known(names, form)]
        return _from_arrow(stored.read(wanted, use_pandas_metadata=True), names, form)
    except pyarrow.ArrowException as error:
        raise InputError(f"a damaged Parquet file ({error})") from error


def _from_arrow(table: Any, headings: Sequence[str], form: Form) -> Table:
    """`table` has only the known ones among `headings`. pandas may have kept one as an index."""
    try:
        frame = table.to_pandas(integer_object_nulls=True)
    except ImportError:
        raise missing_extra("an Arrow log needs pandas", "parquet") from None
    form.require([*headings, *filter(None, frame.index.names)])
    return _from_columns(frame, form)


def parse_table(data: bytes, form: Form) -> Table:
    """From the bytes of a CSV or TSV file."""
    file = as_text(data, newline="")
    ends_abruptly = not data[-4:].rstrip(b"\0").endswith((b"\n", b"\r"))
    header_line, delimiter, headings, rest = _header(file, form)
    form.require(headings)
    known = form.positions(headings)
    coders = {at: _Coder() for at, _ in known}
    all_lines: list[Ints] = [np.zeros(0, dtype=np.int32)]
    rows_read, width, last_width, row_names = 0, len(headings), 0, False
    with _long_cells():
        for rows, lines in _chunks(rest, delimiter, header_line, ends_abruptly):
            if row_names := row_names or (not rows_read and _have_row_names(rows, headings, form)):
                rows = [row if row == headings else row[1:] for row in rows]
            _require_size(rows_read := rows_read + len(rows), form)
            last_width = len(rows[-1])
            if set(map(len, rows)) != {width}:
                rows = [_evened(row, width, line) for row, line in zip(rows, lines, strict=True)]
            cells = list(zip(*rows, strict=True))
            for at, coder in coders.items():
                coder.add(cells[at])
            all_lines.append(lines)
    columns = _by_key((key, coders[at].column()) for at, key in known)
    unclosed = [key for at, key in known if ends_abruptly and at >= last_width - 1]
    return Table(columns, np.concatenate(all_lines), "line", tuple(unclosed), delimiter)


def note_left_out(place: str) -> None:
    warnings.warn(f"{place} is no whole move, and is left out", InputNote, stacklevel=2)


@contextlib.contextmanager
def _long_cells() -> Iterator[None]:
    before = csv.field_size_limit(_LONGEST_CELL)
    try:
        yield
    finally:
        csv.field_size_limit(before)


def _have_row_names(rows: list[list[str]], headings: list[str], form: Form) -> bool:
    """R's write.table begins each row with a name of its own, and gives those no heading.

    The names begin again where a table was appended.
    """
    rows, width = [row for row in rows if row and row != headings], len(headings)
    if not all(len(row) > width for row in rows[:-1] or rows):
        return False
    if any(row[0] == below[0] for row, below in pairwise(rows)):
        return False
    if any("".join(row[width:]).strip() for row in rows):
        return True
    # Or else each row ends in a delimiter. Then episodes of one row each would all be at one step.
    where = {key: at for at, key in form.positions(headings)}
    if where.get("episode") != 0 or "step" not in where:  # R numbers the rows from 1
        return [row[0] for row in rows] == [str(at + 1) for at in range(len(rows))] and (
            len(rows) > 1 and 0 in where.values()
        )
    alone = len({row[0] for row in rows}) == len(rows)
    return alone and len({row[where["step"]] for row in rows[:-1]}) > 1


def _reader(lines: Iterable[str], delimiter: str, *, strict: bool) -> Any:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _header(file: IO[str], form: Form) -> tuple[int, str, list[str], Iterator[str]]:
    """The number of the line that names the most columns, how it is split, and the lines below."""
    best: tuple[int, str, list[str]] = (0, ",", [])
    wanted, most, lines = {*form.required, *form.headings}, (-1, 0), []
    for number in range(1, _TITLE_LINES + 1):
        lines.append(line := file.readline(_LONGEST_HEADER))
        if not (line := line.lstrip("\N{BYTE ORDER MARK}")).strip():
            continue
        for delimiter in _DELIMITERS:
            headings = next(_reader([line], delimiter, strict=False))
            named = {key for _, key in form.positions(headings)}
            if (count := (len(named & wanted), len(named))) > most:
                best, most = (number, delimiter, headings), count
        if most[0] == len(wanted) and most[1] >= len(form.columns) - 1:
            break
    if most[0] < 0:
        raise InputError("the file is empty")
    below = "".join(lines[best[0] :])
    if not below.endswith(("\n", "\r")):  # the limit on a header's length cut a row
        below += file.readline() if below else ""
    return *best, chain(io.StringIO(below, newline=""), file)


def _chunks(
    file: Iterator[str], delimiter: str, above: int, ends_abruptly: bool
) -> Iterator[tuple[list[list[str]], Ints]]:
    """Rows, and the line on which each begins."""
    reader = _reader(file, delimiter, strict=True)  # or a stray quote would swallow rows
    while True:
        done = reader.line_num
        rows: list[list[str]] = []
        failure = None
        try:
            rows.extend(islice(reader, _CHUNK))
        except csv.Error as error:
            failure = error
        spans = np.ones(len(rows), dtype=np.int32)
        if reader.line_num - done > len(rows):  # some cell holds a line break
            spans[:] = [1 + len(re.findall(r"\r\n?|\n", " ".join(row))) for row in rows]
        lines = np.cumsum(np.append(above + done + 1, spans), dtype=np.int32)
        if failure is not None:
            at_the_end = not next(file, "") and above + reader.line_num - lines[-1] < _CUT_ROW_LINES
            if not (ends_abruptly and at_the_end):
                raise InputError(f"line {lines[-1]} cannot be read; check its quotes ({failure})")
            note_left_out(f"line {lines[-1]}")
            rows, lines = [*rows, []], np.append(lines, 0)  # so that the row before is not the last
        if not rows:
            return
        yield rows, lines[:-1]


def _evened(row: list[str], width: int, line: int) -> list[str]:
    if len(row) < width and row and row[0].lstrip().startswith(("#", "```")):
        return [""] * width
    if any(map(str.strip, row[width:])):
        raise InputError(
            f"line {line} has {len(row)} cells, but the header has {width}. A cell that holds "
            "the delimiter, such as a decimal comma, needs quotes"
        )
    return row[:width] + [""] * (width - len(row))
