"""Reads an expression from text, token by token. Nothing is ever evaluated as code."""

import re
from collections.abc import Callable
from typing import NoReturn

from lmmg_envs.errors import InputError, shown
from lmmg_envs.support import limits
from lmmg_envs.unknowns.expression import PLAIN_NAME, Chance, Expression

_TOKEN = re.compile(
    rf"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<name>{PLAIN_NAME}|`[^`]+`)|(?P<sign>\*\*|\S)"
)
_SIGNS = {"**": "^", "−": "-", "–": "-", "×": "*", "·": "*"}
_DEEPEST = 50  # brackets


def parsed(text: str, named: Callable[[str], Expression]) -> Chance:
    """Numbers and names, with + - * ^ and brackets, and / by a number."""
    reader = _Reader(text, named)
    chance = reader.sum(0)
    if reader.tokens:
        reader.refuse("an operator")
    return chance


class _Reader:
    def __init__(self, text: str, named: Callable[[str], Expression]) -> None:
        self._text, self._named = text, named
        found = [(each.lastgroup, each.group()) for each in _TOKEN.finditer(text)]
        self.tokens = [(kind, _SIGNS.get(token, token)) for kind, token in reversed(found)]

    def sum(self, depth: int) -> Chance:
        result = self._product(depth)
        while sign := self._take("+", "-"):
            term = self._product(depth)
            result = result + term if sign == "+" else result - term
        return result

    def refuse(self, wanted: str) -> NoReturn:
        found = shown(self.tokens[-1][1]) if self.tokens else "the end"
        raise InputError(f"cannot read {shown(self._text)}: {wanted} is needed before {found}")

    def _product(self, depth: int) -> Chance:
        result = self._power(depth)
        while sign := self._take("*", "/"):
            factor = self._power(depth)
            if sign == "/" and isinstance(factor, float) and not factor:
                raise InputError(f"{shown(self._text)} divides by zero")
            result = result * factor if sign == "*" else result / factor
        return result

    def _power(self, depth: int) -> Chance:
        sign = self._take("+", "-")
        base = result = self._atom(depth)
        if self._take("^"):
            if not self.tokens or self.tokens[-1][1] not in map(str, range(limits.POWER + 1)):
                self.refuse(f"a whole power of at most {limits.POWER}")
            result = 1.0
            for _ in range(int(self.tokens.pop()[1])):
                result = result * base
        return -result if sign == "-" else result

    def _atom(self, depth: int) -> Chance:
        if depth < _DEEPEST and self._take("("):
            inside = self.sum(depth + 1)
            if not self._take(")"):
                self.refuse("')'")
            return inside
        if not self.tokens or self.tokens[-1][0] == "sign":
            self.refuse("a number or an unknown")
        kind, token = self.tokens.pop()
        return float(token) if kind == "number" else self._named(token.strip("`"))

    def _take(self, *signs: str) -> str | None:
        return self.tokens.pop()[1] if self.tokens and self.tokens[-1][1] in signs else None
