"""What a cell's text means: a number as a spreadsheet shows it, or a name."""

import difflib
import re
import unicodedata
from collections.abc import Hashable, Sequence
from decimal import Decimal

import numpy as np

from lmmg_envs.errors import shown
from lmmg_envs.model import Model
from lmmg_envs.support.arrays import Floats, Ints

BLANK, UNKNOWN = -1, -2  # in place of an index

MISSING = ("", "na", "n/a", "#n/a", "nan", "none", "null", "<na>", "-")
_MISSING_TO_PANDAS = frozenset(  # its readers turn these texts into NaN
    ("NA", "N/A", "n/a", "#N/A", "#NA", "<NA>", "NaN", "nan", "None", "NULL", "null")
)
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,3})?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?P<mark>[,.' ’])\d{3}((?P=mark)\d{3})*([,.]\d*)?")
_WHOLE_AS_FLOAT = re.compile(r"(-?\d+)\.0", re.ASCII)
_CONVERTED = re.compile(  # by a spreadsheet, into a truth value, a date or a sum of money
    r"\s*((true|false)\s*$|[$£€¥]\s*\d|(jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?"
    r"|aug(ust)?|sep(t|tember)?|oct(ober)?|nov(ember)?|dec(ember)?)[-/ ]?\d[-/, \d]*$)",
    re.IGNORECASE,
)
_LARGEST_INDEX = 2**31 - 2


def numbers(text: str) -> list[Decimal]:
    """What `text` may stand for: nothing, one number, or two, as "1,234" does."""
    text = unicodedata.normalize("NFKC", text).lower().replace("−", "-").removeprefix("'")
    if text.startswith("(") and text.endswith(")"):  # as accountants write a loss
        text = f"-{text[1:-1]}"
    elif text.endswith("-"):
        text = f"-{text[:-1]}"
    spellings = [text]
    if grouped := _GROUPED.fullmatch(text):
        spellings.append(text.replace(grouped["mark"], ""))
    plain = (spelling.replace(",", ".") for spelling in spellings)
    return [Decimal(spelling) for spelling in plain if _NUMBER.fullmatch(spelling)]


def whole(text: str) -> int:
    """The count or index in `text`, or BLANK, or UNKNOWN."""
    if text.lower() in MISSING:
        return BLANK
    for number in numbers(text):
        if 0 <= number <= _LARGEST_INDEX and number == int(number):
            return int(number)
    return UNKNOWN


def rounded_values(texts: Sequence[str]) -> tuple[Floats, Floats]:
    """The two values that each text may show, or NaN, and how far rounding may have moved them.

    Both are (2, texts). Spreadsheets drop trailing zeros, so "0.5" counts as 0.50 where other
    cells show two decimals, and as 0.500 where they show three figures.
    """
    values = np.full((2, len(texts)), np.nan)
    decimals, figures = np.zeros((2, *values.shape))
    for at, text in enumerate(texts):
        for reading, number in enumerate(numbers(text)):
            _, digits, exponent = number.as_tuple()
            values[reading, at] = float(number)
            decimals[reading, at], figures[reading, at] = -int(exponent), len(digits)
    by_decimals = np.maximum(decimals, min(decimals[0].max(initial=0), 2))
    by_figures = decimals + np.maximum(min(figures[0].max(initial=0), 3) - figures, 0)
    return values, 0.5 * 10.0 ** -np.minimum(by_decimals, by_figures).clip(-300, 300)


def guarded(name: str) -> str:
    """`name` as a cell that no program takes for a formula, a number, a date or a gap."""
    name = re.sub(r"[\r\n]+", " ", name)  # a row is one line, so half a row is easy to find
    risky = re.match(r"\t|\s*[-=+@'\d]", name) or name in _MISSING_TO_PANDAS
    return f"'{name}" if risky or _CONVERTED.match(name) or numbers(name.strip()) else name


def unguarded(cell: str) -> str:
    """The name in a cell, where no game says what names there are. pandas writes 3 as 3.0."""
    if (cell := unicodedata.normalize("NFC", cell)).startswith("'"):
        return cell[1:]
    return whole_part[1] if (whole_part := _WHOLE_AS_FLOAT.fullmatch(cell)) else cell


class Labels:
    """The states of a game, or one player's actions."""

    def __init__(self, count: int, names: Sequence[str] | None) -> None:
        self.count, self.names = count, names or ()

    def by_index(self, texts: Sequence[str]) -> Ints:
        found = np.array([whole(text) for text in texts], dtype=np.int32)
        return np.where(found < self.count, found, UNKNOWN)

    def by_name(self, texts: Sequence[str]) -> Ints:
        """Exactly if possible, and else loosely. A name that two things share finds neither."""
        found = np.full(len(texts), UNKNOWN, dtype=np.int32)
        for stored, given in ((guarded, str), (str.strip, str), (_loosely, _loosely)):
            if left := np.flatnonzero(found == UNKNOWN).tolist():
                known: dict[Hashable, int] = {}
                for index, name in enumerate(map(stored, self.names)):
                    known[name] = UNKNOWN if name in known else index
                found[left] = [known.get(given(texts[at]), UNKNOWN) for at in left]
        missing = np.array([text.lower() in MISSING for text in texts], dtype=bool)
        return np.where(missing & (found == UNKNOWN), BLANK, found)

    def erasable(self) -> list[int]:
        """Those whose names, such as NA, a trip through pandas turns into blanks."""
        return [index for index, name in enumerate(self.names) if name in _MISSING_TO_PANDAS]

    def erased(self, texts: Sequence[str]) -> int:
        """The one erasable name that `texts` lack though they are all names; or else BLANK."""
        if not (erasable := self.erasable()):
            return BLANK
        found = self.by_name(texts)
        absent = [index for index in erasable if index not in found]
        return absent[0] if len(absent) == 1 and UNKNOWN not in found else BLANK

    def clash(self) -> bool:
        """Whether some index reads as the name of something else."""
        indices = self.by_index(self.names)
        return bool(((indices >= 0) & (indices != np.arange(len(indices)))).any())

    def all_named(self) -> bool:
        """Whether each has a name that reads back as itself."""
        cells = [guarded(name).strip() for name in self.names]
        return all(cells) and self.by_name(cells).tolist() == [*range(self.count)]

    def shown(self, index: int) -> str:
        named = self.names and self.names[index] != str(index)
        return f"{index} ({shown(self.names[index])})" if named else str(index)

    def why_not(self, text: str) -> str:
        """What is wrong with a text that neither reading finds."""
        indices = f"an index from 0 to {self.count - 1}"
        if not self.names:
            return f"is not {indices}"
        if sum(_loosely(name) == _loosely(text) for name in self.names) > 1:
            return f"is a name that the game uses twice; give {indices}"
        near = difflib.get_close_matches(text, self.names[:10_000], n=1)
        hint = f". Did you mean {shown(near[0])}?" if near else ""
        return f"is neither one of the game's names nor {indices}{hint}"


def labels_of(model: Model) -> tuple[Labels, Labels, Labels]:
    """Of the states, the max player's actions and the min player's."""
    names = (model.state_names, model.max_actions, model.min_actions)
    states, max_actions, min_actions = map(Labels, model.features.shape, names)
    return states, max_actions, min_actions


def _loosely(text: str) -> Hashable:
    """The same for texts that differ in case, spacing, accents' encoding or a number's form."""
    text = folded(text)
    return next(iter(numbers(text)), text)


def folded(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().removeprefix("'").split())
