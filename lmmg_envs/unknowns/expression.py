"""Unknown probabilities as users write them: names, and sums and products of those."""

import math
import numbers
import re
from collections.abc import Hashable, Iterable, Mapping
from functools import lru_cache
from itertools import groupby, islice
from typing import Any, NamedTuple, NoReturn, TypeVar

from lmmg_envs.errors import InputError, shown
from lmmg_envs.support import limits
from lmmg_envs.support.checks import real_number, unwrapped
from lmmg_envs.unknowns import algebra
from lmmg_envs.unknowns.algebra import Terms

PLAIN_NAME = r"[^\W\d]\w*(?:\[[^\]`]*\])?"  # any other is written between backticks
_Outcome = TypeVar("_Outcome", bound=Hashable)
_SHORT = 260  # terms, of operands whose result is remembered
_LONGEST = 120  # characters of a polynomial in a message
_REMEMBERED = 2**14  # results; rules do the same arithmetic at one state after another


class Declaration(NamedTuple):
    """An unknown's range; or for a distribution, the names of its outcomes."""

    low: float = 0.0
    high: float = 1.0
    outcomes: tuple[str, ...] | None = None

    def __str__(self) -> str:
        if self.outcomes is None:
            return f"the range [{self.low:g}, {self.high:g}]"
        return f"the outcomes {shown(self.outcomes)}"


class Expression:
    """A polynomial in unknowns. It takes +, − and × with numbers and with other expressions."""

    __slots__ = ("_key", "declared", "terms")

    def __init__(self, terms: Terms, declared: Mapping[str, Declaration]) -> None:
        self.terms, self.declared = terms, declared
        self._key = frozenset(terms.items())

    def __add__(self, other: "Chance") -> "Chance":
        return _combined("+", self, other)

    def __sub__(self, other: "Chance") -> "Chance":
        return _combined("-", self, other)

    def __rsub__(self, other: float) -> "Chance":
        return _combined("-", other, self)

    def __mul__(self, other: "Chance") -> "Chance":
        return _combined("*", self, other)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Chance":
        return self * -1.0

    def __pos__(self) -> "Expression":
        return self

    def __truediv__(self, other: "Chance") -> "Chance":
        if isinstance(other, Expression):
            other._no_division()
        if not (divisor := real_number(f"the divisor of {self}", other)):
            raise InputError(f"{self} is divided by zero")
        return self * (1 / divisor)

    def __pow__(self, exponent: int) -> "Chance":
        power = real_number(f"the power of {self}", exponent, 0, limits.POWER)
        if power % 1:
            raise InputError(f"the power of {self} must be a whole number, not {power:g}")
        return math.prod([self] * int(power), start=1.0)

    def __eq__(self, other: object) -> bool:
        if isinstance(other, Expression):
            return self._key == other._key and self.declared == other.declared
        return self._no_comparison() if isinstance(other, numbers.Real) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        return written(self.terms)

    def _no_division(self, *_: object) -> NoReturn:
        raise InputError(
            f"cannot divide by {self}, which is unknown. Name the quotient as an Unknown of its own"
        )

    def _no_comparison(self, *_: object) -> NoReturn:
        raise InputError(
            f"cannot compare or test {self}, which is unknown. Give each case its chance instead"
        )

    def _no_number(self, *_: object) -> NoReturn:
        raise InputError(
            f"{self} is unknown, and takes only +, −, × and whole powers. It can be the chance of "
            "a next state, and nothing else"
        )

    __rtruediv__ = __rfloordiv__ = __rmod__ = _no_division
    __lt__ = __le__ = __gt__ = __ge__ = __bool__ = _no_comparison
    __float__ = __int__ = __abs__ = __round__ = __rpow__ = __floordiv__ = __mod__ = _no_number


Chance = Expression | float
_OPERANDS: tuple[type, ...] = (Expression, float, int, numbers.Real)  # the quick tests first


class Unknown(Expression):
    """A probability that nobody knows, the same at every step.

    In the rules of `from_function` it may be added to, taken from and multiplied by numbers and
    other unknowns, divided by a number, and raised to a whole power.

    Args:
        name: two unknowns of one name are the same.
        low, high: its range, within [0, 1].
    """

    __slots__ = ("high", "low", "name")

    def __init__(self, name: str, low: float = 0, high: float = 1) -> None:
        self.name = _checked_name(name)
        self.low = real_number(f"the low end of the unknown {name!r}", low, 0, 1)
        self.high = real_number(f"the high end of the unknown {name!r}", high, self.low, 1)
        super().__init__({(name,): 1.0}, {name: Declaration(self.low, self.high)})

    @classmethod
    def distribution(cls, name: str, outcomes: Iterable[_Outcome]) -> "dict[_Outcome, Unknown]":
        """Unknowns that sum to 1.

        Args:
            name: each is called `name[outcome]`.
            outcomes: at most 1,024 hashable values, which differ as text too.

        Returns:
            A dict from each outcome to its Unknown.

        Example:
            >>> lmmg_envs.Unknown.distribution("loot", [1, 3])[3].name
            'loot[3]'
        """
        _checked_name(name)
        if isinstance(outcomes, str) or not isinstance(outcomes, Iterable):
            raise InputError(f"the outcomes of {name!r} must be a list, not {shown(outcomes)}")
        listed = list(islice(outcomes, limits.CORNERS + 1))
        if len(listed) > limits.CORNERS:
            raise InputError(
                f"too large: {name!r} has over {limits.CORNERS:,} outcomes. Spread the draw over "
                "several steps"
            )
        labels = tuple(label(outcome) for outcome in listed)
        if not all(isinstance(outcome, Hashable) for outcome in listed):
            raise InputError(f"the outcomes of {name!r} must be hashable, not {shown(listed)}")
        if not 0 < len(set(labels)) == len(set(listed)) == len(listed):
            raise InputError(f"{name!r} needs outcomes that all differ, not {shown(listed)}")
        # Sorted, so that the order in which they are listed makes no other distribution.
        declared = {name: Declaration(outcomes=tuple(sorted(labels, key=natural_order)))}
        chances = {o: cls(f"{name}[{text}]") for o, text in zip(listed, labels, strict=True)}
        for chance in chances.values():
            chance.declared = declared
        return chances


def terms_of(chance: Chance) -> Terms:
    return chance.terms if isinstance(chance, Expression) else {(): float(chance)}


def label(outcome: object) -> str:
    return str(unwrapped(outcome))


def natural_order(name: str) -> list[tuple[int, str]]:
    """Puts host_2 before host_10."""
    return [(len(part) * (i % 2), part) for i, part in enumerate(re.split(r"([0-9]+)", name))]


def declare(known: dict[str, Declaration], more: Mapping[str, Declaration]) -> None:
    for name, declaration in more.items():
        if known.setdefault(name, declaration) != declaration:
            raise InputError(
                f"the unknown {name!r} is given {known[name]}, and also {declaration}; "
                "one name can mean only one thing"
            )


def written(terms: Terms) -> str:
    """The one way in which a polynomial is written. It parses back to the same numbers."""
    text = ""
    for monomial in sorted(terms, key=lambda monomial: (len(monomial), monomial)):
        size = abs(terms[monomial])
        factors = [repr(size).removesuffix(".0")] if size != 1 or not monomial else []
        for name, repeats in groupby(monomial):
            power = len(list(repeats))
            quoted = name if re.fullmatch(PLAIN_NAME, name) else f"`{name}`"
            factors.append(quoted if power == 1 else f"{quoted}^{power}")
        signs = (" + ", " - ") if text else ("", "-")
        text += signs[terms[monomial] < 0] + "*".join(factors)
    return text or "0"


def in_short(terms: Terms) -> str:
    """For a message."""
    text = written(terms)
    return text if len(text) <= _LONGEST else text[:_LONGEST].rsplit(" ", 1)[0] + " …"


def _checked_name(name: object) -> str:
    if not isinstance(name, str) or not name.strip() or "`" in name:
        raise InputError(f"an unknown's name must be text with no backtick, not {shown(name)}")
    return name


def _combined(operation: str, first: Any, second: Any) -> Chance:
    usable = isinstance(first, _OPERANDS) and isinstance(second, _OPERANDS)
    if not usable:
        return NotImplemented
    short = len(getattr(first, "terms", ())) + len(getattr(second, "terms", ())) <= _SHORT
    return (_remembered if short else _result)(operation, first, second)


def _result(operation: str, *operands: Chance) -> Chance:
    declared: dict[str, Declaration] = {}
    for operand in operands:
        declare(declared, getattr(operand, "declared", {}))
    first, second = map(terms_of, operands)
    # Far past what one move may have, where the work of going on would run away.
    degree = sum(max(map(len, terms), default=0) for terms in (first, second)) * (operation == "*")
    if len(declared) > limits.UNKNOWNS**2 or degree > limits.UNKNOWNS * limits.POWER:
        raise InputError(
            f"too large: an expression in {shown(list(declared))}. One move may depend on at most "
            f"{limits.UNKNOWNS} unknowns, to powers of at most {limits.POWER}"
        )
    if operation != "*":
        terms = algebra.total([first, second if operation == "+" else algebra.scaled(second, -1.0)])
    elif len(first) * len(second) <= limits.TERMS:
        terms = algebra.product(first, second)
    else:
        raise InputError(
            f"too large: a product of the unknowns {shown(list(declared))} has over "
            f"{limits.TERMS:,} terms. One move may depend on at most {limits.UNKNOWNS} unknowns"
        )
    if not all(map(math.isfinite, (*terms.values(), *first.values(), *second.values()))):
        raise InputError(f"the unknowns {shown(list(declared))} meet a number that is not finite")
    return Expression(terms, declared) if any(terms) else terms.get((), 0.0)


_remembered = lru_cache(_REMEMBERED, typed=True)(_result)
