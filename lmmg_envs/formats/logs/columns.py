"""The keys of the log format, its limits, and how a table's headings are matched to keys."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from lmmg_envs.errors import InputError, shown
from lmmg_envs.support.checks import choice

FORMAT = 1
COLUMNS = ("episode", "step", "state", "max_action", "min_action", "reward", "next_state")
VERSION = "lmmg_format"  # a column that format 1 may leave out, and later ones will not
NUMBERS_ARE = "numbers_are"  # a column for games in which a name is also another thing's index
INDICES, NAMES = "indices", "names"

MOST_ROWS = 30_000_000
MOST_BYTES = 8 * 2**30


@dataclass(frozen=True)
class Form:
    """One kind of table: a log, a game's transitions or a policy."""

    what: str  # as a message calls it
    columns: tuple[str, ...]
    required: tuple[str, ...]
    most_rows: int
    extras: tuple[str, ...] = ()  # further columns that hold data
    tags: tuple[str, ...] = (VERSION,)  # those that only say how to read the rest
    headings: Mapping[str, str] = field(default_factory=dict)  # the user's own, by key
    advice: str = ""  # for a column that is missing

    def positions(self, headings: Sequence[object]) -> list[tuple[int, str]]:
        """Where each key's column is, however its heading is spaced or capitalised."""
        texts = [str(heading).strip() for heading in headings]
        loose, found = list(map(_loosely, texts)), []
        for key, heading in self.headings.items():
            same = [at for at, text in enumerate(texts) if text == heading.strip()]
            alike = [at for at, text in enumerate(loose) if text and text == _loosely(heading)]
            found += [(at, key) for at in same or alike]
        taken = {at for at, _ in found}
        keys = (*self.columns, *self.extras, *self.tags)
        usual = {_loosely(key): key for key in keys if key not in self.headings}
        found += [(at, usual[text]) for at, text in enumerate(loose) if text in usual]
        return sorted((at, key) for at, key in found if key in self.headings or at not in taken)

    def is_heading(self, text: str, key: str) -> bool:
        heading = self.headings.get(key, key)
        return text == heading or _loosely(text) == _loosely(heading) != ""

    def require(self, headings: Sequence[object]) -> None:
        present = {key for _, key in self.positions(headings)}
        found = ", ".join(shown(heading) for heading in headings[:20]) or "none"
        for key in (key for key in self.headings if key not in present):
            raise InputError(
                f"there is no column {shown(self.headings[key])}, which was to be {key}; found "
                f"{found}"
            )
        if missing := [key for key in self.required if key not in present]:
            raise InputError(
                f"there is no column {' or '.join(missing)}. {self.what.capitalize()} has the "
                f"columns {', '.join(self.columns)}; found {found}{self.advice}"
            )


def log_form(needless: Sequence[str] = (), headings: Mapping[str, str] | None = None) -> Form:
    """`headings` maps some of the format's columns to what the user's log calls them."""
    required = tuple(key for key in COLUMNS[:-1] if key not in needless)
    advice = ". If one has another heading, name it, as in --column max_action=Side"
    form = Form("a log", COLUMNS, required, MOST_ROWS, tags=(VERSION, NUMBERS_ARE), advice=advice)
    if headings is None:
        return form
    if not isinstance(headings, Mapping):
        raise InputError(f"columns must be a dict like {{'reward': 'Goal'}}, not {shown(headings)}")
    for key, heading in headings.items():
        if key not in COLUMNS and heading in COLUMNS:
            raise InputError(f"the log's own heading comes second: {heading}={key}")
        choice("column", key, COLUMNS)
        if not isinstance(heading, str | int) or not str(heading).strip():
            raise InputError(f"the heading of the column {key} must be text, not {shown(heading)}")
    return replace(form, headings={key: str(heading) for key, heading in headings.items()})


def _loosely(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading).lower()
