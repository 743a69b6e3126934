"""Builds a mixture game from rules written on any hashable states."""

import dataclasses
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lmmg_envs.errors import InputError
from lmmg_envs.features import MixtureFeatures
from lmmg_envs.formats.bulk import InBulk
from lmmg_envs.formats.walk import Outcome as Outcome
from lmmg_envs.formats.walk import RulesEnumerator
from lmmg_envs.game import Game, View
from lmmg_envs.model import Model
from lmmg_envs.objective import Objective
from lmmg_envs.support.arrays import finite_array

MAX_STATES = 200_000


def from_function(
    successors: Callable[[Any, Any, Any], list[Any]] | InBulk,
    reward: Callable[[Any, Any, Any], float] | None = None,
    *,
    start: Hashable | Mapping[Any, float],
    actions: tuple[Sequence[Hashable], Sequence[Hashable]],
    weights: ArrayLike,
    horizon: int | None = None,
    discount: float | None = None,
    criterion: str | None = None,
    legal: Callable[[Any], tuple[Iterable[Any], Iterable[Any]]] | None = None,
    terminal: Callable[[Any], bool] | None = None,
    code: Callable[[Any], Sequence[int]] | None = None,
    view: View | None = None,
    name: str = "game",
    max_states: int = MAX_STATES,
) -> Game:
    """Enumerate the states that can be reached within `horizon` steps, or ever, breadth first.

    The functions must give the same answer whenever they are asked the same thing.

    Args:
        successors: (state, max action, min action) to a list with one item for each kernel:
            a dict from next states to probabilities, or just the next state. An `Outcome` may
            stand for a next state.
        reward: (state, max action, min action) to the max player's reward, to which that of an
            `Outcome` is added.
        start: the first state, or a dict from states to probabilities.
        actions: each player's actions, as the functions receive them.
        weights: the hidden weights of the kernels, (d,) or (H, d).
        horizon, discount, criterion: as for a `Model`.
        legal: state to the two players' legal actions; all of them if left out.
        terminal: whether arriving at a state ends the episode.
        code: state to a few small whole numbers that identify it in observations.
        view: how to show states. `game.view.labels` lists them by index.
        max_states: refuse the game once it has more states than this.
    """
    objective = Objective.checked(horizon, discount, criterion)
    reward = _nothing if reward is None else reward
    weights = finite_array("weights", weights)
    if weights.ndim not in (1, 2) or weights.size == 0:
        raise InputError(f"weights has shape {weights.shape}; it must be [d] or [H][d]")

    def enumerated(objective: Objective) -> tuple[Model, Sequence[Hashable]]:
        walk = RulesEnumerator(actions, weights.shape[-1], objective.horizon, max_states)
        initial = walk.distribution(start, lambda: "start")
        ends = walk.run(successors, reward, legal, terminal)
        size = len(walk.labels)
        model = Model(
            MixtureFeatures(walk.kernels()),
            walk.rewards(),
            **objective.parts(),
            sparse_transition_rewards=walk.payments(),
            initial_state=[initial.get(index, 0.0) for index in range(size)],
            legal_max=np.reshape(walk.legal[0], (size, -1)),
            legal_min=np.reshape(walk.legal[1], (size, -1)),
            terminal=ends,
            stationary=weights.ndim == 1,
            state_names=[str(state) for state in walk.labels],
            max_actions=[str(action) for action in actions[0]],
            min_actions=[str(action) for action in actions[1]],
            state_codes=None if code is None else [code(state) for state in walk.labels],
        )
        walk.probe_terminal_rewards(ends, reward)
        return model, tuple(walk.labels)

    def lengthened(longer: Objective) -> tuple[Model, Sequence[Hashable]]:
        # The functions may read variables that have been given other values since.
        if enumerated(objective)[0] != model:
            raise InputError("the game's functions no longer give the game that they first gave")
        return enumerated(longer)

    model, labels = enumerated(objective)
    game = Game(model, weights, name=name, view=dataclasses.replace(view or View(), labels=labels))
    game._rules = lengthened
    return game


def _nothing(state: Any, max_action: Any, min_action: Any) -> float:
    return 0.0
