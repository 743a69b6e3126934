"""The walk over rules whose chances are expressions in named unknowns."""

from array import array
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from lmmg_envs.errors import InputError, shown
from lmmg_envs.features.unknown import Listed, UnknownFeatures
from lmmg_envs.formats.walk import Outcome, RulesEnumerator, checked_probability
from lmmg_envs.unknowns.expression import Chance, Expression


class GivesKernels(InputError):
    """The rules answer with a list of `count` kernels."""

    count = 0


class ChanceEnumerator(RulesEnumerator):
    """`successors` gives one dict from outcomes to chances, or just the outcome."""

    def __init__(
        self, actions: Sequence[Sequence[Hashable]], horizon: int | None, max_states: int
    ) -> None:
        super().__init__(actions, 1, horizon, max_states)
        self._expressions: dict[Chance, int] = {}
        self._chances, self._rewards = array("i"), array("d")  # type: ignore[assignment]

    def features(self) -> UnknownFeatures:
        def name(cell: int) -> str:
            state, a, b = np.unravel_index(cell, shape)
            move = self.labels[state], self._actions[0][a], self._actions[1][b]
            return f"successors{shown(move)}"

        shape = (len(self.labels), self._counts[0], self._counts[1])
        listed = Listed(*map(np.asarray, (self._rows, self._columns, self._chances, self._rewards)))
        return UnknownFeatures(shape, list(self._expressions), listed, name)

    def _list_outcomes(self, move: tuple[Any, Any, Any], cell: int, answer: Any) -> None:
        def name() -> str:
            return f"successors{shown(move)}"

        if isinstance(answer, list):
            error = GivesKernels(
                f"{name()} is a list. With weights by name it must be one dict from next states "
                "to their chances"
            )
            error.count = 0 if self._rows else len(answer)
            raise error
        merged: dict[tuple[int, float], Chance] = {}
        for outcome, chance in answer.items() if isinstance(answer, Mapping) else [(answer, 1.0)]:
            if isinstance(outcome, Expression):
                raise InputError(
                    f"{name()} gives {outcome} as a next state. It must return a dict from next "
                    "states to their chances"
                )
            if not isinstance(chance, Expression):
                if not (isinstance(chance, float) and 0 <= chance <= 1):
                    chance = checked_probability(f"{name()}[{shown(outcome)}]", chance)
                if not chance:
                    continue
            paying = isinstance(outcome, Outcome)
            key = self._arrival(outcome, name) if paying else (self.index(outcome), 0.0)
            merged[key] = merged[key] + chance if key in merged else chance
        if not merged:
            raise InputError(f"{name()} sums to 0; probabilities must sum to 1")
        for (state, reward), chance in merged.items():
            self._rows.append(cell)
            self._columns.append(state)
            self._chances.append(self._expressions.setdefault(chance, len(self._expressions)))
            self._rewards.append(reward)
