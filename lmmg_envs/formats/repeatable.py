"""Finds rules that draw their own chance or keep a memory, by asking them the same thing again."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from lmmg_envs.errors import InputError, shown

_FIRST_CALLS, _FIRST_REPEATS = 20, 16  # so that one coin in a tiny game is found
_ALL_CALLS, _THEN_ONE_IN = 5_000, 11  # a prime, which does not keep step with the actions


class Repeatable:
    """Checks the answers of the rule called `name`. `advice` says how to write chance instead."""

    def __init__(self, name: str, rule: Callable[..., Any], advice: str) -> None:
        self._name, self._rule, self._advice = name, rule, advice
        self._calls = 0

    def __call__(self, *arguments: Any) -> Any:
        answer = self._rule(*arguments)
        self._calls += 1
        if self._calls <= _ALL_CALLS or self._calls % _THEN_ONE_IN == 0:
            for _ in range(_FIRST_REPEATS if self._calls <= _FIRST_CALLS else 1):
                again = self._rule(*arguments)
                if _differ(answer, again):
                    raise InputError(
                        f"{self._name}({', '.join(map(shown, arguments))}) gave {shown(answer)} "
                        f"and then {shown(again)}; it must always give the same. {self._advice}"
                    )
        return answer


def _differ(answer: Any, again: Any) -> bool:
    if isinstance(answer, dict) and isinstance(again, dict) and answer.keys() == again.keys():
        if any(isinstance(part, np.ndarray | dict) for part in answer.values()):
            return any(_differ(part, again[key]) for key, part in answer.items())
    elif isinstance(answer, np.ndarray) and answer.dtype.kind in "biuf":
        return not np.array_equal(answer, again, equal_nan=True)
    try:
        # NaN, and objects that compare by identity, are unequal to their like.
        return bool(answer != again) and _described(answer) != _described(again)
    except ValueError:  # arrays, which the caller refuses by name
        return False


def _described(answer: Any) -> str:
    return re.sub(r" at 0x[0-9a-fA-F]+", "", repr(answer))
