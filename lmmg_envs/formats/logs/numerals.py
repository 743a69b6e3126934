"""The numbers in a table's cells, where no Model says what they should be."""

import math
import re
from collections.abc import Iterable

import numpy as np

from lmmg_envs.errors import InputError, shown
from lmmg_envs.formats.logs.cells import numbers
from lmmg_envs.formats.logs.table import Table
from lmmg_envs.support.arrays import Floats

_PLAIN = re.compile(r"-?(0|[1-9]\d*)(\.\d{4,})?|-?0\.\d+", re.ASCII)  # of one meaning everywhere
_FRACTION = re.compile(r"'?(\d{1,15}) ?/ ?([1-9]\d{0,14})", re.ASCII)
_DECIMAL_MARK = re.compile(r"([.,])\d+(e[-+]?\d+)?\D*$", re.IGNORECASE)


class Numerals:
    """Reads "1,234" by how the cells of some `columns` write their other decimals."""

    def __init__(self, table: Table, columns: Iterable[str]) -> None:
        self._table = table
        self._texts = [table.columns[key].texts for key in columns if key in table.columns]
        self._marks: set[str] | None = None

    def value(self, text: str) -> float:
        """NaN if `text` is no number."""
        if _PLAIN.fullmatch(text):
            return float(text)
        readings = numbers(text)
        if len(readings) < 2:
            return float(readings[0]) if readings else math.nan
        if len(marks := self._decimal_marks()) != 1:
            raise InputError(
                f"{shown(text)} may be {readings[0]} or {readings[1]}. Write it as {text}0 or as "
                f"{readings[1]}"
            )
        return float(readings[not marks.intersection(text)])

    def chance(self, text: str) -> float:
        """The same for a probability, which may be a fraction or a percentage, but no thousands."""
        if _PLAIN.fullmatch(text):
            return float(text)
        if fraction := _FRACTION.fullmatch(text):
            return int(fraction[1]) / int(fraction[2])
        readings = numbers(text.removesuffix("%").strip())
        return float(readings[0] / (100 if text.endswith("%") else 1)) if readings else math.nan

    def column(self, key: str, *, chances: bool = False) -> Floats:
        """By row."""
        column, values = self._table.columns[key], []
        for code, text in enumerate(column.texts):
            try:
                values.append(self.chance(text) if chances else self.value(text))
            except InputError as error:
                where = self._table.place(int(np.argmax(column.codes == code)))
                raise InputError(f"{where}: the {key} {error}") from None
        return np.array(values)[column.codes]

    def _decimal_marks(self) -> set[str]:
        if self._marks is None:
            plain = (text for texts in self._texts for text in texts if len(numbers(text)) == 1)
            found = ((text, _DECIMAL_MARK.search(text)) for text in plain)
            self._marks = {each[1] for text, each in found if each and text.count(each[1]) == 1}
            if not self._marks and self._table.delimiter == ",":  # so the comma is not the mark
                self._marks = {"."}
        return self._marks
