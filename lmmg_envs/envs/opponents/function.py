"""The opponent that is a function of observations and masks."""

import warnings
from typing import Any

import numpy as np
from numpy.random import Generator

from lmmg_envs.ensemble import Ensemble
from lmmg_envs.envs.function_policy import (
    STRAY,
    PolicyFunction,
    Queries,
    as_array,
    policy_from_function,
)
from lmmg_envs.envs.members import Members
from lmmg_envs.envs.native_observer import observer_of
from lmmg_envs.envs.opponents.base import Opponent, blaming, draw_by_row, row_thresholds
from lmmg_envs.errors import InputError, InputNote
from lmmg_envs.game import Game
from lmmg_envs.policy import as_played
from lmmg_envs.population import AnyPolicy
from lmmg_envs.support.arrays import Floats, Ints, first


class FunctionOpponent(Opponent):
    """Asked afresh wherever it has a choice, so it may sample, or still be in training."""

    is_function = True
    _members: Members | None = None

    def __init__(
        self,
        game: Game | Ensemble,
        side: int,
        name: str,
        slots: int,
        function: PolicyFunction,
        form: str,
        members: Members | None = None,
    ) -> None:
        super().__init__(game, side, name, slots)
        self._function, self._observer = function, observer_of(game.model, form)
        self._members, self._noted = members, False

    @property
    def policy(self) -> AnyPolicy:
        if self._members is not None and self._members.display is not None:
            raise InputError(
                f"the opponent {self.name} sees an Ensemble's weights, so it has no one policy; "
                "score it with ensemble_gaps"
            )
        functions: list[PolicyFunction] = [_uniform, _uniform]
        functions[self.side] = self._function
        with blaming(self.name):
            return policy_from_function(self.game, *functions, observation=self._observer.form)

    def _choose(self, slots: Ints, steps: Ints, states: Ints, random: Generator) -> Ints:
        actions = self.legal[states].argmax(axis=1)
        asked = np.flatnonzero(self.legal[states].sum(axis=1) > 1)
        if len(asked):
            actions[asked] = self._ask(slots[asked], steps[asked], states[asked], random)
        return actions

    def _ask(self, slots: Ints, steps: Ints, states: Ints, random: Generator) -> Ints:
        queries = Queries(self.game.model, self._observer, self.side, steps, states)
        batch = np.arange(len(states))
        observations, masks = queries.arguments(batch)
        if (members := self._members) is not None and members.display is not None:
            observations = members.display.added(observations, members.numbers[slots])
        output = self._function(observations, masks)
        rows = queries.normalised(queries.rows(batch, output))
        if np.asarray(as_array(output)).size == len(batch):
            return rows.argmax(axis=1)  # it named its actions, and answers for them
        stray = (rows * (1 - self._observer.all_masks[states, self.side])).sum(axis=1) > STRAY
        if stray.any() and not self._noted:
            (row,), self._noted = first(stray), True
            message = (
                f"the opponent {self.name} gives probability to an illegal action "
                f"{self._where(steps[row], states[row])}; it counts for the lowest legal one"
            )
            warnings.warn(message, InputNote, stacklevel=2)
        return draw_by_row(
            row_thresholds(as_played(rows, self.legal[states])), random.random(len(batch))
        )


def _uniform(observations: Any, masks: Any) -> Floats:
    return masks / masks.sum(axis=1, keepdims=True)
