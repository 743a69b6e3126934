"""From a function with memory, such as a recurrent network, to a policy that can be scored."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lmmg_envs.envs.function_policy import BATCH, SAME_BATCH, Queries, model_of, repeats
from lmmg_envs.envs.memory_layout import MemoryLayout
from lmmg_envs.envs.native_observer import observer_of
from lmmg_envs.envs.observations import Observer
from lmmg_envs.envs.playing import forced_states
from lmmg_envs.errors import InputError, shown
from lmmg_envs.game import Game
from lmmg_envs.model import TRAITS, Model
from lmmg_envs.policy import as_played
from lmmg_envs.strategies import MemoryPolicy, Strategy, Update
from lmmg_envs.support.arrays import Bools, Floats, Ints, first
from lmmg_envs.support.checks import choice

MemoryFunction = Callable[[Any, NDArray[np.int8], Any], tuple[Any, Any]]

_ENVS = ("parallel", "aec", "single_agent")


def policy_with_memory(
    game: Game | Model,
    function: MemoryFunction,
    memory: Any,
    min_function: MemoryFunction | None = None,
    min_memory: Any = None,
    *,
    observation: str = "box",
    env: str | None = None,
) -> MemoryPolicy:
    """Wrap a function with memory, such as a recurrent network, so that it can be scored.

    Args:
        game, observation: as for `policy_from_function`.
        function: as there, but from (observations, masks, memories) to the pair (probabilities or
            actions, next memories). It is kept, and called whenever the policy is scored.
        memory: what each side starts an episode with: an array, or a tuple, list or dict of arrays.
            In a batch, each has the n rows as a first axis.
        min_function, min_memory: the min side's own; by default `function` and `memory`.
        env: it is called at the steps at which this environment asks its player for an action:
            "parallel", "aec" or "single_agent". The default is "parallel", or for the native
            observations of an imported environment, that one.

    Returns:
        A policy for `duality_gap`, `match`, a `Population` or an opponent.

    Example:
        >>> game = lmmg_envs.Game.from_transitions(np.ones((1, 2, 2, 1)), [[[1, -1], [-1, 1]]], 4)
        >>> def alternate(observations, masks, last):
        ...     return 1 - last, 1 - last
        >>> lmmg_envs.duality_gap(game, lmmg_envs.policy_with_memory(game, alternate, np.array(0)))
        8.0
    """
    model = model_of(game)
    model.require_only("policy_with_memory", *TRAITS)
    observer = observer_of(model, observation)
    functions = (function, function if min_function is None else min_function)
    memories = (memory, memory if min_memory is None else min_memory)
    sides = [
        _RecurrentStrategy(model, observer, side, functions[side], memories[side], env)
        for side in (0, 1)
    ]
    return MemoryPolicy(model, sides)


class _RecurrentStrategy(Strategy):
    """The memory is the function's, after one word that says whose turn the environment is at."""

    def __init__(
        self,
        model: Model,
        observer: Observer,
        side: int,
        function: MemoryFunction,
        memory: Any,
        env: str | None,
    ) -> None:
        if not callable(function):
            raise InputError(
                f"a policy with memory must be callable as function(observations, masks, "
                f"memories), not {shown(function)}"
            )
        self.model, self.observer, self.side, self.function = model, observer, side, function
        self.env = None if env is None else choice("env", env, _ENVS)
        self.layout = MemoryLayout(memory)
        self._runs_on = forced_states(model, side)
        self.first = np.concatenate([[0], self.layout.first])
        self.chances = np.zeros(len(self.first), dtype=bool)

    def play(self, nodes: Ints, memory: Ints, *, scored: bool = False) -> tuple[Floats, Update]:
        unrolled, after = self.model.unrolled, memory.copy()
        places = unrolled.places[nodes]
        is_asked, after[:, 0] = self._turn(nodes, memory[:, 0])
        asked = np.flatnonzero(is_asked)
        steps, states = unrolled.steps[nodes[asked]], unrolled.states[places[asked]]
        queries = Queries(self.model, self.observer, self.side, steps, states)
        rows = np.zeros((len(nodes), self.observer.actions))
        rows[:, 0] = 1.0  # without a choice, every action plays as the one legal action
        for start in range(0, len(asked), BATCH):
            batch = np.arange(start, min(start + BATCH, len(asked)))
            at = asked[batch]
            rows[at], after[at, 1:] = self._ask(queries, batch, memory[at, 1:])
        rows_given, rows[asked] = rows[asked], queries.normalised(rows[asked])
        if scored and len(asked):
            at = asked[:BATCH]
            self._require_same(queries, memory[at, 1:], rows_given[:BATCH], after[at, 1:])
        legal = (unrolled.legal_max, unrolled.legal_min)[self.side][places]
        return as_played(rows, legal), lambda which, own, other: after[which]

    def _turn(self, nodes: Ints, turn: Ints) -> tuple[Bools, Ints]:
        """Where the environment asks this side, and the next word of the turn."""
        unrolled = self.model.unrolled
        if self.env is None and (movers := self.observer.movers) is not None:
            return movers[unrolled.states[unrolled.places[nodes]]] != 1 - self.side, turn
        sides = (unrolled.legal_max, unrolled.legal_min)
        chooses = [legal[unrolled.places[nodes]].sum(axis=1) > 1 for legal in sides]
        if self.env == "single_agent":  # `turn` is 1 once reset() has returned
            opened = (turn == 0) & unrolled.may_end[unrolled.steps[nodes]]
            asked = ~self._runs_on[unrolled.states[unrolled.places[nodes]]] | opened
            return asked, turn | asked
        if self.env == "aec" and self.model.turn_based:  # `turn` moves where neither has a choice
            mover = np.select(chooses, [0, 1], turn)
            return mover == self.side, 1 - mover
        return np.ones(len(nodes), dtype=bool), turn

    def _ask(self, queries: Queries, batch: Ints, memory: Ints) -> tuple[Floats, Ints]:
        output = self.function(*queries.arguments(batch), self.layout.unpack(memory))
        if not isinstance(output, tuple | list) or len(output) != 2:
            raise InputError(
                f"{queries.name} must be the pair (probabilities or actions, next memories), "
                f"not {shown(output)}"
            )
        return queries.rows(batch, output[0]), self.layout.pack(output[1], len(batch))

    def _require_same(self, queries: Queries, memory: Ints, rows: Floats, after: Ints) -> None:
        """Ask again, to refuse a function with randomness or with memory that it does not show."""
        for _ in range(repeats(len(rows))):
            again, after_again = self._ask(queries, np.arange(len(rows)), memory)
            changed = ~(np.abs(again - rows) <= SAME_BATCH).all(axis=1)
            changed |= self.layout.differ(after, after_again, SAME_BATCH)
            if changed.any():
                raise InputError(
                    f"{queries.at(first(changed)[0])} changed between two calls with the same "
                    "observation and memory. A policy that samples its actions must return their "
                    "probabilities, a network must be in evaluation mode, and all that it "
                    "remembers must be in the memory that it returns"
                )
