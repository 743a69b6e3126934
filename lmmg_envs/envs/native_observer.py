"""The form "native": the observations of a user's rules, or of an imported environment."""

import contextlib
import copy
from collections import defaultdict
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from lmmg_envs.envs.observations import AGENTS, FORMS, NATIVE, Decoded, Observer
from lmmg_envs.errors import InputError, shown
from lmmg_envs.model import Model
from lmmg_envs.native import row_key
from lmmg_envs.support.arrays import Ints
from lmmg_envs.support.checks import choice


def observer_of(model: Model, form: str) -> Observer:
    if choice("observation", form, (*FORMS, NATIVE)) == NATIVE:
        return NativeObserver(model)
    return Observer(model, form)


class NativeObserver(Observer):
    """An imported environment also keeps its own masks and action numbers."""

    def __init__(self, model: Model) -> None:
        if model.native_observations is None:
            raise InputError(
                "this game has no native observations. They come from from_function(..., "
                f"observe=f) or from_pettingzoo; choose one of {', '.join(FORMS)}"
            )
        super().__init__(model)
        self.form, self._model, self._native = NATIVE, model, model.native_observations
        self._layouts, self._tables = self._native.layouts, self._native.tables
        if self._native.action_starts is not None:
            self.widths, self.starts = model.num_actions, self._native.action_starts
            self.movers = self._native.movers

    def space(self, player: int = 0) -> spaces.Space[Any]:
        return copy.deepcopy(self._layouts[player].space)

    def width(self) -> int:
        return max(layout.width for layout in self._layouts)

    def encode(self, steps: Any, states: Any, player: int) -> Any:
        """A batch; or for one state, one observation."""
        return self._layouts[player].observations(self._tables[player][states])

    def encode_both(self, steps: Ints, states: Ints, room: int = 0) -> Any:
        rows = np.stack([table[states] for table in self._tables], axis=1)
        return self._layouts[0].observations(rows.reshape(-1, rows.shape[2]))

    def encode_given(self, state: ArrayLike, step: ArrayLike, agent: ArrayLike) -> Any:
        """It takes the None that `decode` gives for a step or an agent that makes no difference."""
        either, step = agent is None, 0 if step is None else step
        states, _, players = self._checked(state, step, AGENTS[0] if either else agent)
        if not either and len(np.unique(players)) < 2:
            return self.encode(step, states, int(players.max(initial=0)))
        if self._layouts[0].space != self._layouts[1].space:
            raise InputError("the two agents' observations differ in form: encode them apart")
        first, second = (table[states] for table in self._tables)
        if either and (first != second).any():
            raise InputError("the two agents see different things there: say which agent")
        return self._layouts[0].observations(np.where(players[..., None], second, first))

    def decode(self, observation: Any, agent: str | None = None) -> Decoded:
        players = (0, 1) if agent is None else (AGENTS.index(choice("agent", agent, AGENTS)),)
        found = []
        for player in players:
            with contextlib.suppress(InputError):  # it has the other agent's form
                key = row_key(self._layouts[player].row(observation))
                found += [(state, player) for state in self._states_by_row[player].get(key, ())]
        if not found:
            raise InputError(f"{shown(observation)} is not a native observation of this game")
        (state, player), others = found[0], {each for each, _ in found} - {found[0][0]}
        if others:
            names = (shown(self._model.state_name(each)) for each in (state, min(others)))
            helps = found[-1][1] != player
            raise InputError(
                f"this native observation does not tell the state: it is shown in "
                f"{' and in '.join(names)}. "
                + "Say whose it is, as in decode(observation, agent); or use" * helps
                + "Use" * (not helps)
                + ' an environment with observation="box"'
            )
        step = self._only_step.item(state)
        return Decoded(
            state, None if step < 0 else step, AGENTS[player] if len(found) == 1 else None
        )

    @cached_property
    def _states_by_row(self) -> list[dict[bytes, list[int]]]:
        """For each player, of the states that can be reached."""
        by_row: list[dict[bytes, list[int]]] = [defaultdict(list), defaultdict(list)]
        for table, states in zip(self._tables, by_row, strict=True):
            for state in self._model.unrolled.states.tolist():
                states[row_key(table[state])].append(state)
        return by_row

    @cached_property
    def _only_step(self) -> Ints:
        """(S,) the one step at which each state can be shown, or -1 if there are several."""
        model, legal = self._model, self._legal
        steps, counts = np.zeros((2, model.num_states), dtype=np.intp)
        for step, states in enumerate(
            model.unrolled.arrivals(model.features, legal) if model.horizon else ()
        ):
            steps[states] = step
            counts[states] += 1
        return np.where(counts > 1, -1, steps)
