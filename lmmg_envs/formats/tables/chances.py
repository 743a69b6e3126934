"""A table's column `probability`: numbers, expressions in named unknowns, and `?`."""

import math
import re
from collections import defaultdict

import numpy as np

from lmmg_envs.drafted import Arrival, OwnChances
from lmmg_envs.errors import InputError, shown
from lmmg_envs.features.listed import OwnDistributions
from lmmg_envs.features.unknown import Listed, UnknownFeatures
from lmmg_envs.formats.logs.cells import MISSING, unguarded
from lmmg_envs.formats.logs.numerals import Numerals
from lmmg_envs.formats.logs.table import Table
from lmmg_envs.formats.tables.rows import UNKNOWNS, Rows
from lmmg_envs.formats.tables.sheet import ANYTHING_ELSE
from lmmg_envs.formats.walk import checked_probability
from lmmg_envs.support import limits
from lmmg_envs.support.arrays import Floats
from lmmg_envs.unknowns.expression import Chance, Expression, Unknown
from lmmg_envs.unknowns.parsing import parsed

NOT_KNOWN = "?"
_DECIMAL_COMMA = re.compile(r"(`[^`]*`|\[[^\]]*\])|(?<=\d),(?=\d)")  # but not within a name


class Chances:
    """Attributes:

    numbers: by row, and NaN where it is not known.
    values: the true values that the table gives, by name.
    """

    def __init__(self, whole: Table, rows: Rows, numerals: Numerals) -> None:
        self._rows, self._column = rows, rows.table.columns["probability"]
        self._named, self.values, lines = _declared(whole, numerals)
        self._by_text: list[Chance | None] = []
        for code, text in enumerate(self._column.texts):
            try:
                self._by_text.append(self._read(text, numerals))
            except InputError as error:
                where = rows.table.place(int(np.argmax(self._column.codes == code)))
                raise InputError(f"{where}: {error}") from None
        used = {name for each in self._by_text for name in getattr(each, "declared", ())}
        for name, where in lines.items():
            if not used.issuperset(self._named[name].declared):
                raise InputError(f"{where}: no probability has the unknown {shown(name)}")
        known = [each if isinstance(each, float) else math.nan for each in self._by_text]
        self.numbers: Floats = np.array(known)[self._column.codes]
        # A move's only outcome is certain, however that is written.
        alone = np.bincount(rows.cells)[rows.cells] == 1
        self.numbers[alone & self._column.where([each is None for each in self._by_text])] = 1.0

    def features(self, known: Floats) -> tuple[UnknownFeatures, dict[int, OwnChances]]:
        """`known` is what each cell pays whatever its outcome."""
        rows, self._own = self._rows, OwnDistributions(self._named)
        if len(rows.cells) > limits.UNKNOWN_OUTCOMES:
            raise InputError(
                f"too large: a table with unknowns may have {limits.UNKNOWN_OUTCOMES:,} rows"
            )
        by_cell = defaultdict(list)
        for row, cell in enumerate(rows.cells.tolist()):
            by_cell[cell].append(row)
        moves = {cell: self._move(cell, own) for cell, own in by_cell.items()}
        if rows.has_else:  # it pays as little or as much as any step can, or the game is over
            last = rows.shape[0] - 1
            ends = ((last, rows.low.min(initial=0.0)), (last, rows.high.max(initial=0.0)))
            if ends[0] == ends[1]:
                raise InputError(f"every reward is 0; give {ANYTHING_ELSE} a range, as from 0 to 1")
            cell = last * rows.shape[1] * rows.shape[2]
            moves[cell] = self._distribution(ANYTHING_ELSE, [], ends)
        numbers: dict[Chance, int] = {}
        entries = [
            (cell, state, numbers.setdefault(chance, len(numbers)), reward - known.item(cell))
            for cell, (chances, _) in moves.items()
            for (state, reward), chance in chances.items()
        ]
        listed = Listed(*map(np.array, zip(*entries, strict=True)))
        features = UnknownFeatures(rows.shape, list(numbers), listed, rows.move_and_line)
        return features, {cell: own for cell, (_, own) in moves.items() if own is not None}

    def _read(self, text: str, numerals: Numerals) -> Chance | None:
        def unknown(name: str) -> Expression:
            return self._named.setdefault(name, Unknown(name))

        if (text := unguarded(text)) == NOT_KNOWN:
            return None
        if text.lower() in MISSING or text.lower() in ("inf", "true", "false"):
            raise InputError(f"probability is {shown(text)}; write {NOT_KNOWN} if it is not known")
        chance: Chance = numerals.chance(text)
        if math.isnan(chance):
            chance = parsed(_DECIMAL_COMMA.sub(lambda found: found[1] or ".", text), unknown)
        is_number = not isinstance(chance, Expression)
        return checked_probability("probability", chance) if is_number else chance

    def _move(self, cell: int, own: list[int]) -> tuple[dict[Arrival, Chance], OwnChances | None]:
        rows, place = self._rows, self._rows.table.place
        stated: dict[Arrival, Chance] = {}
        open_rows: dict[Arrival, int] = {}
        ends: tuple[Arrival, ...] = ()
        for row in own:
            arrival = (rows.next_states.item(row), rows.low.item(row))
            chance = self._by_text[self._column.codes[row]]
            if rows.high[row] > arrival[1]:
                if ends or not (chance is None or (len(own) == 1 and self.numbers[row] == 1)):
                    raise InputError(
                        f"{place(row)}: a move can have one range of rewards, and its probability "
                        f"must be {NOT_KNOWN}"
                    )
                ends = (arrival, (arrival[0], rows.high.item(row)))
            elif chance is not None:
                stated[arrival] = stated[arrival] + chance if arrival in stated else chance
            elif open_rows.setdefault(arrival, row) != row:
                raise InputError(f"{place(row)} repeats {place(open_rows[arrival])}")
        if not (open_rows or ends):
            return stated, None
        if stated and ends:
            raise InputError(
                f"{rows.move_and_line(cell)} may lead to {ANYTHING_ELSE}, so all its probabilities "
                f"must be {NOT_KNOWN}"
            )
        state, a, b = np.unravel_index(cell, rows.shape)
        name = f"{rows.state_names[state]}, {rows.action_names[0][a]}, {rows.action_names[1][b]}"
        try:
            chances, about = self._distribution(name, list(open_rows), ends)
        except InputError as error:
            raise InputError(f"{place(own[0])}: {error}") from None
        if not stated:
            return chances, about
        rest = 1.0 - sum(stated.values())
        for arrival, share in chances.items():
            stated[arrival] = stated.get(arrival, 0.0) + rest * share
        return stated, None

    def _distribution(
        self, name: str, listed: list[Arrival], ends: tuple[Arrival, ...]
    ) -> tuple[dict[Arrival, Chance], OwnChances]:
        arrivals = list(dict.fromkeys([*listed, *ends]))
        states = [self._rows.state_names[state] for state, _ in arrivals]
        labels = [
            f"{state}, {reward:.12g}" if states.count(state) > 1 else state
            for state, (_, reward) in zip(states, arrivals, strict=True)
        ]
        chances = dict(zip(arrivals, self._own(name, labels), strict=True))
        names = {at: each.name for at, each in chances.items() if isinstance(each, Unknown)}
        return chances, OwnChances(names, frozenset(listed), ends)


def _declared(
    table: Table, numerals: Numerals
) -> tuple[dict[str, Unknown], dict[str, float], dict[str, str]]:
    """The unknowns of the table at the side, their true values, and their lines."""
    named: dict[str, Unknown] = {}
    values: dict[str, float] = {}
    lines: dict[str, str] = {}
    outcomes = defaultdict(list)
    if UNKNOWNS[0] not in table.columns:
        return named, values, lines
    table = table.filled(dict.fromkeys(UNKNOWNS, ""))
    given = np.logical_or.reduce([~table.columns[key].blank() for key in UNKNOWNS])
    for row in np.flatnonzero(given).tolist():
        name, *texts, group = (unguarded(table.columns[key].at(row)) for key in UNKNOWNS)
        try:
            low, high, value = (numerals.chance(text) if text else None for text in texts)
            for key, text, number in zip(UNKNOWNS[1:], texts, (low, high, value), strict=False):
                if number is not None and math.isnan(number):
                    raise InputError(f"{key} is {shown(text)}; it must be a number")
            if not name:
                raise InputError("unknown is blank, though the cells beside it are not")
            if name in lines:
                raise InputError(f"the unknown {shown(name)} is on {lines[name]} too")
            named[name] = Unknown(name, low or 0, 1 if high is None else high)
            if group and not (name.startswith(f"{group}[") and name.endswith("]")):
                raise InputError(f"an unknown of {shown(group)} must be called {group}[outcome]")
            if group and (low or high not in (None, 1)):
                raise InputError("the unknowns of a distribution take no range")
        except InputError as error:
            raise InputError(f"{table.place(row)}: {error}") from None
        lines[name] = table.place(row)
        values |= {} if value is None else {name: value}
        if group:
            outcomes[group].append(name[len(group) + 1 : -1])
    for group, labels in outcomes.items():
        named |= {each.name: each for each in Unknown.distribution(group, labels).values()}
    return named, values, lines
