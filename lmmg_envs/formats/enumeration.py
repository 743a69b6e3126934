"""Builds a game from rules written on any hashable states."""

import copy
import dataclasses
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lmmg_envs.errors import InputError, shown
from lmmg_envs.formats.bulk import InBulk
from lmmg_envs.formats.chance_walk import ChanceEnumerator, GivesKernels
from lmmg_envs.formats.repeatable import Repeatable
from lmmg_envs.formats.walk import Outcome as Outcome
from lmmg_envs.formats.walk import RulesEnumerator
from lmmg_envs.game import Game, View
from lmmg_envs.model import Model
from lmmg_envs.native import AGENTS, observed_parts, size_of
from lmmg_envs.objective import Objective
from lmmg_envs.support import limits
from lmmg_envs.support.arrays import finite_array

MAX_STATES = 200_000
_NO_NOISE = "Both players see the state, so an observation can hold no noise"


def from_function(
    successors: Callable[[Any, Any, Any], Any] | InBulk,
    reward: Callable[[Any, Any, Any], float] | None = None,
    *,
    start: Hashable | Mapping[Any, float],
    actions: tuple[Sequence[Hashable], Sequence[Hashable]],
    weights: ArrayLike | Mapping[str, Any],
    horizon: int | None = None,
    discount: float | None = None,
    criterion: str | None = None,
    legal: Callable[[Any], tuple[Iterable[Any], Iterable[Any]]] | None = None,
    terminal: Callable[[Any], bool] | None = None,
    code: Callable[[Any], Sequence[int]] | None = None,
    observe: Callable[[Any, str], Any] | None = None,
    view: View | None = None,
    name: str = "game",
    max_states: int = MAX_STATES,
) -> Game:
    """Enumerate the states that can be reached within `horizon` steps, or ever, breadth first.

    The functions must give the same answer whenever they are asked the same thing.

    Args:
        successors: (state, max action, min action) to a dict from next states to probabilities,
            which may be expressions in unknowns, or just the next state. For a mixture, a list
            with one such item for each kernel, all in numbers. An `Outcome` may stand for a next
            state.
        reward: (state, max action, min action) to the max player's reward, to which that of an
            `Outcome` is added.
        start: the first state, or a dict from states to probabilities.
        actions: each player's actions, as the functions receive them.
        weights: a dict from the unknowns' names to their hidden values; or for a mixture, the
            hidden weights of the kernels, (d,) or (H, d).
        horizon, discount, criterion: as for a `Model`.
        legal: state to the two players' legal actions; all of them if left out.
        terminal: whether arriving at a state ends the episode.
        code: state to a few small whole numbers that identify it in observations.
        observe: (state, "max_0" or "min_0") to the array, or dict of arrays, that this agent is
            shown in the form "native". With the step and the mask it must tell the state, wherever
            the agent has a choice.
        view: how to show states. `game.view.labels` lists them by index.
        name: of the game, for messages and reports.
        max_states: refuse the game once it has more states than this.

    Returns:
        The Game. Its features are a mixture, or those of its named unknowns.

    Example:
        >>> from lmmg_envs import Outcome, Unknown
        >>> hit, sides = Unknown("hit"), ["left", "right"]
        >>> def shot(state, aim, dive):
        ...     return "saved" if aim == dive else {Outcome("goal", 1): hit, "wide": 1 - hit}
        >>> game = lmmg_envs.from_function(
        ...     shot, start="spot", actions=(sides, sides), weights={"hit": 0.8}, horizon=1
        ... )
        >>> round(lmmg_envs.solve(game).value, 3)
        0.4
    """
    objective, kernels, stationary = Objective.checked(horizon, discount, criterion), None, True
    if not isinstance(weights, Mapping):
        weights = finite_array("weights", weights)
        if weights.ndim not in (1, 2) or weights.size == 0:
            raise InputError(f"weights has shape {weights.shape}; it must be [d] or [H][d]")
        kernels, stationary = weights.shape[-1], weights.ndim == 1
    rules = _Rules(successors, reward, start, actions, legal, terminal, code, observe, max_states)

    def enumerated(objective: Objective) -> tuple[Model, Sequence[Hashable]]:
        return rules.enumerated(objective, kernels, stationary)

    def lengthened(longer: Objective) -> tuple[Model, Sequence[Hashable]]:
        # The functions may read variables that have been given other values since.
        if enumerated(objective)[0] != model:
            raise InputError("the game's functions no longer give the game that they first gave")
        return enumerated(longer)

    model, labels = enumerated(objective)
    game = Game(model, weights, name=name, view=dataclasses.replace(view or View(), labels=labels))
    game._rules = lengthened
    return game


def model_from_function(
    successors: Callable[[Any, Any, Any], Any],
    reward: Callable[[Any, Any, Any], float] | None = None,
    *,
    start: Hashable | Mapping[Any, float],
    actions: tuple[Sequence[Hashable], Sequence[Hashable]],
    horizon: int | None = None,
    discount: float | None = None,
    criterion: str | None = None,
    legal: Callable[[Any], tuple[Iterable[Any], Iterable[Any]]] | None = None,
    terminal: Callable[[Any], bool] | None = None,
    code: Callable[[Any], Sequence[int]] | None = None,
    observe: Callable[[Any, str], Any] | None = None,
    max_states: int = MAX_STATES,
    stationary: bool = True,
) -> Model:
    """`Model.from_function`."""
    objective = Objective.checked(horizon, discount, criterion)
    rules = _Rules(successors, reward, start, actions, legal, terminal, code, observe, max_states)
    try:
        model = rules.enumerated(objective, None, True)[0]
    except GivesKernels as listed:
        if not listed.count:
            raise
        return rules.enumerated(objective, listed.count, stationary)[0]
    if not stationary:
        raise InputError("stationary=False is for a mixture: an unknown is the same at every step")
    return model


class _Rules(NamedTuple):
    successors: Callable[..., Any] | InBulk
    reward: Callable[..., float] | None
    start: Any
    actions: tuple[Sequence[Hashable], Sequence[Hashable]]
    legal: Callable[..., Any] | None
    terminal: Callable[..., Any] | None
    code: Callable[..., Any] | None
    observe: Callable[..., Any] | None
    max_states: int

    def enumerated(
        self, objective: Objective, kernels: int | None, stationary: bool
    ) -> tuple[Model, Sequence[Hashable]]:
        """With no `kernels`, the chances are expressions."""
        actions, code, reward = self.actions, self.code, self.reward
        reward = _nothing if reward is None else reward
        walk: RulesEnumerator
        if kernels is None:
            walk = ChanceEnumerator(actions, objective.horizon, self.max_states)
        else:
            walk = RulesEnumerator(actions, kernels, objective.horizon, self.max_states)
        initial = walk.distribution(self.start, lambda: "start")
        ends = walk.run(self.successors, reward, self.legal, self.terminal)
        size = len(walk.labels)
        model = Model(
            walk.features(),
            walk.rewards(),
            **objective.parts(),
            sparse_transition_rewards=walk.payments(),
            initial_state=[initial.get(index, 0.0) for index in range(size)],
            legal_max=np.reshape(walk.legal[0], (size, -1)),
            legal_min=np.reshape(walk.legal[1], (size, -1)),
            terminal=ends,
            stationary=stationary,
            state_names=[str(state) for state in walk.labels],
            max_actions=[str(action) for action in actions[0]],
            min_actions=[str(action) for action in actions[1]],
            state_codes=None if code is None else [code(state) for state in walk.labels],
            **({} if self.observe is None else _observed(self.observe, walk.labels)),
        )
        walk.probe_terminal_rewards(ends, reward)
        return model, tuple(walk.labels)


def _observed(observe: Callable[..., Any], states: Sequence[Hashable]) -> dict[str, Any]:
    if not callable(observe):
        raise InputError(
            f"observe must be a function of a state and an agent, not {shown(observe)}"
        )
    # A copy, as the function may fill one buffer again and again.
    rule = Repeatable("observe", lambda *asked: copy.deepcopy(observe(*asked)), _NO_NOISE)
    first = [rule(states[0], agent) for agent in AGENTS]
    limits.check_entries("the observations", len(states), max(map(size_of, first)))
    return observed_parts([[rule(state, agent) for state in states] for agent in AGENTS])


def _nothing(state: Any, max_action: Any, min_action: Any) -> float:
    return 0.0
