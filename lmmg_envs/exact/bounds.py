"""The budget of work, and the bounds that stand in for an answer past it."""

import warnings
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import NoReturn

from lmmg_envs.errors import InputError, InputNote
from lmmg_envs.support.checks import whole_number

BUDGET = 20_000_000


class WorkBudget:
    """What is `left` to spend, in numbers worked out: probabilities, values and words of memory."""

    def __init__(self, total: int) -> None:
        self.total = self.left = whole_number("budget", total)

    def affords(self, work: int) -> bool:
        """Spend `work`, if that much is left."""
        if work > self.left:
            return False
        self.left -= int(work)
        return True


@dataclass(frozen=True)
class Bounds:
    """Proven bounds on an answer that would take more than the budget.

    It is not a number, so that it cannot pass for one.

    Args:
        low, high: the answer lies between them, or is one of them.
    """

    low: float
    high: float

    def __float__(self) -> NoReturn:
        raise InputError(
            f"the answer is known only to be {self}; use .low and .high, or a larger budget"
        )

    def rounded(self, digits: int) -> tuple[str, str]:
        """Both ends to so many figures, rounded outwards so that they still hold."""
        low = Context(digits, ROUND_FLOOR).create_decimal(self.low)
        high = Context(digits, ROUND_CEILING).create_decimal(self.high)
        return f"{float(low):.{digits}g}", f"{float(high):.{digits}g}"

    def __str__(self) -> str:
        return "between {} and {}".format(*self.rounded(6))

    def __format__(self, specification: str) -> str:
        return str(self)


Answer = float | Bounds


def ends(answer: Answer) -> tuple[float, float]:
    return (answer.low, answer.high) if isinstance(answer, Bounds) else (answer, answer)


def between(low: float, high: float) -> Answer:
    return float(low) if low == high else Bounds(float(low), float(high))


def difference(first: Answer, second: Answer, at_least: float = -float("inf")) -> Answer:
    (low, high), (least, most) = ends(first), ends(second)
    return between(max(low - most, at_least), max(high - least, at_least))


def note_bounds(subject: str, budget: int, *answers: Answer) -> None:
    if any(isinstance(answer, Bounds) for answer in answers):
        message = (
            f"{subject} would take more than the budget of {budget:,}, so it is given as proven "
            "bounds. A larger budget narrows them"
        )
        warnings.warn(message, InputNote, stacklevel=3)
