"""How far an exact answer can be off, and the note that says so when it matters."""

import warnings
from collections.abc import Sequence
from typing import NoReturn

import numpy as np

from lmmg_envs.dynamic.drivers import at_start
from lmmg_envs.dynamic.stage_rules import BestResponses, Follow
from lmmg_envs.errors import InputError, InputNote
from lmmg_envs.exact.backup import AnyLayer, CentredBackup
from lmmg_envs.exact.rules import TableBestResponses
from lmmg_envs.support.arrays import Floats

SILENT = 1e-6  # an error up to this share of the answer, or of a modest reward, needs no note
STEP_ROUNDING = (
    8 * np.finfo(float).eps
)  # of one step's sums, as a share of their terms: an estimate
USELESS = 1e-3  # with no horizon, an error past this share of the values is a refusal
_PROVEN = 1e-9  # with no horizon, an error up to this share of the values needs none either
_PENALTIES = (
    "the payoffs differ too much in size. To forbid a move, use legal_max or legal_min, not a "
    "penalty"
)


class PrecisionNote(InputNote):
    """An answer is known only to within `gap`."""

    gap: float


class NoBoundError(InputError):
    """A plain sum with no horizon is infinite, or its bounds do not meet."""


class OutwardRounding:
    """A backup that moves each function up or down by its rounding, as its sign says."""

    def __init__(self, backup: CentredBackup, signs: Sequence[int] = (1, -1)) -> None:
        self.backup = backup
        self.moves = STEP_ROUNDING * np.array(signs)[:, None, None, None]

    def __call__(self, step: int, layer: AnyLayer, next_values: Floats) -> Floats:
        q = self.backup(step, layer, next_values)
        q += self.moves * self.backup.term_sizes(step, layer, next_values)
        return q


def _bounds(
    backup: CentredBackup,
    rule: type[Follow | BestResponses],
    rows: Sequence[Floats],
    outwards: bool = True,
) -> list[float]:
    """The two values of `rule` for a policy's `rows`, the first rounded up and the second down."""
    unrolled, moved = backup.unrolled, OutwardRounding(backup) if outwards else backup
    return at_start(unrolled, backup.backward(moved, rule(unrolled, *rows), 2, start_only=True))


def check_equilibrium(
    backup: CentredBackup, value: float, rows: Sequence[Floats], stage_gaps: float
) -> None:
    """Note a solution whose policy best responses can exploit, or whose value may be spoilt."""
    sizes = backup.sizes
    if _shows(stage_gaps + _rounding_at_most(backup), value, min(sizes.smallest, sizes.modest)):
        upper, lower = _bounds(backup, TableBestResponses, rows)
        plain = _bounds(backup, TableBestResponses, rows, outwards=False)
        met = (upper - plain[0] + plain[1] - lower) / STEP_ROUNDING  # the payoffs that replies meet
        if _shows(upper - lower, value, min(sizes.modest, max(met, sizes.smallest))):
            note_gap("the value and its policy", upper - lower)


def check_rounding(
    backup: CentredBackup,
    subject: str,
    answer: float,
    rule: type[Follow | BestResponses],
    rows: Sequence[Floats],
    values: dict[int, float],
) -> None:
    """Note an `answer` that rounding may have spoilt. It rests on `values` of `rule`, by side."""
    if _shows(_rounding_at_most(backup), answer, backup.sizes.modest):
        moved = _bounds(backup, rule, rows)
        error = sum(abs(moved[side] - value) for side, value in values.items())
        note_error(backup, subject, answer, error)


def note_error(backup: CentredBackup, subject: str, answer: float, error: float) -> None:
    if _shows(error, answer, backup.sizes.modest):
        note_gap(subject, error)


def check_proven(
    backup: CentredBackup, subject: str, answer: float, error: float, largest_value: float
) -> None:
    """Note an `answer` in a game with no horizon, if its proven `error` is not negligible."""
    sizes, discount = backup.sizes, backup.unrolled.discount
    steps = 1 / (1 - discount) if discount < 1 else 1.0
    scale = max(largest_value, sizes.modest if discount < 1 else sizes.largest)
    if not error <= _PROVEN * scale or _shows(error, answer, sizes.modest * steps):
        if steps > 1e4:
            note_gap(subject, error, "the discount is so near 1")
        elif not sizes.has_penalties:
            note_gap(subject, error, "the bounds closed no further")
        else:
            note_gap(subject, error)


def check_visits(backup: CentredBackup, subject: str, error: float, total: float) -> None:
    """Note or refuse visits that add up to at most `total`, and whose errors add up to `error`."""
    if not error <= USELESS * total:
        refuse_unproven(backup, subject, error)
    if error > SILENT * total:
        until_end = backup.unrolled.until_end
        note_gap(subject, error, "play lasts so long" if until_end else "the discount is so near 1")


def refuse_unproven(
    backup: CentredBackup, subject: str, error: float, cause: str = "play can last too long"
) -> NoReturn:
    """For an answer with no horizon whose proven `error` leaves it no meaning."""
    found = f"{subject} could be settled only to within {error:.3g}"
    if backup.unrolled.until_end:
        refuse_until_end(f"{cause}, so {found if error < np.inf else f'nothing bounds {subject}'}")
    if (discount := backup.unrolled.discount) == 1:
        refuse_average(f"{found}, as play mixes too slowly")
    raise InputError(
        f"discount={discount!r} has no proven answer here: {found}. Use a discount further from 1, "
        "or give a horizon as well"
    )


def refuse_until_end(why: str) -> NoReturn:
    raise NoBoundError(
        f"criterion=until_end has no proven answer here: {why}. Use a discount, or a horizon"
    )


def refuse_average(why: str) -> NoReturn:
    raise InputError(
        f"criterion=average has no proven answer here: {why}. Use a discount near 1, such as "
        "discount=0.999, and multiply values by 1 − discount"
    )


def _shows(error: float, answer: float, stake: float) -> bool:
    return not error <= SILENT * max(abs(answer), stake)


def note_gap(subject: str, gap: float, why: str = _PENALTIES) -> None:
    note = PrecisionNote(f"{subject} could be settled only to within a gap of {gap:.3g}, as {why}")
    note.gap = float(gap)
    warnings.warn(note, stacklevel=2)


def _rounding_at_most(backup: CentredBackup) -> float:
    """A crude bound, which spares ordinary games the pass that gives a sharp one."""
    unrolled = backup.unrolled
    error = 4 * STEP_ROUNDING * unrolled.horizon**2 * backup.sizes.largest
    if backup.table.signed:
        terms = np.diff(unrolled.table.indptr).max() * unrolled.width
        error *= max(1, terms * np.abs(unrolled.table.data).max() * np.abs(backup.weights).max())
    return float(error)
