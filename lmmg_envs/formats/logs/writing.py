"""Rows of a log as CSV text."""

import csv
import io
from collections.abc import Iterable
from typing import Any

from lmmg_envs.formats.logs import columns as keys
from lmmg_envs.formats.logs.cells import guarded, labels_of
from lmmg_envs.model import Model


class LogText:
    """The header and rows of one model's log, with states and actions by index or by name."""

    def __init__(self, model: Model, *, names: bool = False) -> None:
        labels = labels_of(model)
        self._cells = [
            [_quoted(guarded(name)) for name in each.names]
            if names and each.all_named()
            else range(each.count)
            for each in labels
        ]
        # A name that is a number is written with a leading quote, so a bare number is an index.
        clash = any(
            each.clash()
            for each, cells in zip(labels, self._cells, strict=True)
            if isinstance(cells, range)
        )
        self.header = (",".join(keys.COLUMNS + clash * (keys.NUMBERS_ARE,)) + "\n").encode()
        self._ending = f",{keys.INDICES}\n" if clash else "\n"
        if names and not "".join(name for each in labels for name in each.names).isascii():
            self.header = "\N{BYTE ORDER MARK}".encode() + self.header  # or Excel garbles them

    def rows(self, moves: Iterable[tuple[Any, int, int, int, int, float, int]]) -> bytes:
        """Each move has the format's columns, in their order."""
        (states, max_actions, min_actions), ending = self._cells, self._ending
        return "".join(
            [
                f"{episode},{step},{states[state]},{max_actions[a]},{min_actions[b]},"
                f"{reward!r},{states[after]}{ending}"
                for episode, step, state, a, b, reward, after in moves
            ]
        ).encode()


class FreeLogText:
    """The same with no model, for cells that are `guarded` already."""

    header = (",".join(keys.COLUMNS) + "\n").encode()

    def rows(self, moves: Iterable[tuple[Any, ...]]) -> bytes:
        lines = io.StringIO()
        csv.writer(lines, lineterminator="\n").writerows(moves)
        return lines.getvalue().encode()


def _quoted(text: str) -> str:
    line = io.StringIO()
    csv.writer(line).writerow([text])
    return line.getvalue().removesuffix("\r\n")
