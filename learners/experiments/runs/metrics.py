"""metrics.csv: one row for each logged episode, at full precision."""

import csv
import math
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from learners.experiments.play.loop import Record, next_logged
from lmmg_envs.errors import InputError
from lmmg_envs.support.arrays import Floats
from lmmg_envs.support.storage import as_text, naming, writing

HEADER = (",".join(Record._fields) + "\n").encode()


def append(path: Path, records: Iterable[Record], *, sync: bool = False) -> None:
    with writing(path), path.open("ab") as file:
        file.write(_encoded(records))
        if sync:
            file.flush()
            os.fsync(file.fileno())


def rewind(path: Path, recent: Sequence[Record], log_every: int | None) -> None:
    """Make the file end with `recent`, a checkpoint's rows, whatever a crash left after them."""
    start = _offset_of(path, recent[0].episode, log_every) if recent else 0
    with writing(path):
        path.touch()
        with path.open("r+b") as file:
            file.seek(start)
            file.write((b"" if start else HEADER) + _encoded(recent))
            file.truncate()


def read(path: Path) -> Floats:
    """(rows, 4), with NaN for an empty field. A half-written last line is left out."""
    rows = []
    with naming(path), as_text(path.read_bytes()) as file:
        lines = csv.reader(line for line in file if line.endswith("\n") and line.strip())
        try:
            if tuple(next(lines, Record._fields)) != Record._fields:
                raise InputError(f"the first line must be {HEADER.decode().strip()}")
            for episode, gap, certificate, regret in lines:
                rows.append(
                    [int(episode), *(float(x or "nan") for x in (gap, certificate, regret))]
                )
        except InputError:
            raise
        except (ValueError, csv.Error):
            raise InputError(f"line {lines.line_num} is not a row of four numbers") from None
    return np.array(rows, dtype=float).reshape(-1, 4)


def as_array(records: Iterable[Record]) -> Floats:
    return np.array(list(records), dtype=float).reshape(-1, 4)  # None becomes NaN


def from_array(table: Floats) -> list[Record]:
    return [
        Record(int(episode), *(None if math.isnan(value) else value for value in values))
        for episode, *values in table.tolist()
    ]


def _encoded(records: Iterable[Record]) -> bytes:
    lines = (
        ",".join([str(episode), *("" if x is None else repr(float(x)) for x in values)]) + "\n"
        for episode, *values in records
    )
    return "".join(lines).encode()


def _offset_of(path: Path, episode: int, log_every: int | None) -> int:
    """Where the row of `episode` belongs, once all earlier rows are found; 0 for the first row."""
    expected = next_logged(0, log_every)
    if expected == episode:
        return 0
    with naming(path), path.open("rb") as file:
        file.readline()
        while expected < episode:
            line = file.readline()
            if not (line.startswith(b"%d," % expected) and line.endswith(b"\n")):
                raise InputError(
                    f"the row of episode {expected} is missing or damaged. Restore the file, "
                    "or delete checkpoint.npz to play the run again from its start"
                )
            expected = next_logged(expected, log_every)
        return file.tell()
