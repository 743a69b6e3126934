"""What playing one episode and playing many have in common: the game, its tables and chance."""

import secrets
from os import getpid
from typing import Any

import numpy as np

from lmmg_envs.envs.observations import AGENTS
from lmmg_envs.envs.tables import tables_of
from lmmg_envs.errors import InputError
from lmmg_envs.game import Game
from lmmg_envs.model import Model
from lmmg_envs.support.arrays import Bools
from lmmg_envs.support.checks import whole_number
from lmmg_envs.support.streams import Stream, generator

MAX_CYCLES = 1_000  # where a game with no horizon is truncated, unless the user says


def forced_states(model: Model, player: int) -> Bools:
    """(S,) where an environment of one agent moves for it, since it has no choice.

    Nowhere under a discount or an average: the agent's steps must then be the game's.
    """
    legal = (model.legal_max, model.legal_min)[player]
    return (legal.sum(axis=1) == 1) & (model.traits <= {"transition_rewards"})


class Playing:
    """Players are numbered: max is 0, min is 1. An episode lasts at most `max_cycles` steps.

    A copy, by pickle, deepcopy or fork, finishes the current episode as the original does. Its
    next unseeded reset draws fresh entropy, because vector wrappers make their workers by copying.
    """

    seed = -1  # of `random`; Gymnasium's mark for an unknown one
    recorder: Any = None  # is told of every move

    def __init__(
        self, game: Game, observation: str, strict: bool, max_cycles: int | None = None
    ) -> None:
        self.game, self.strict = game, strict
        horizon = game.model.horizon
        self.infinite_horizon = horizon is None
        if max_cycles is None:
            max_cycles = horizon or MAX_CYCLES
        self.max_cycles = whole_number("max_cycles", max_cycles, 1)
        if horizon not in (None, self.max_cycles):
            raise InputError(f"max_cycles is {max_cycles}, but the game's horizon is {horizon}")
        self._form = observation
        self._share()
        self._reseed(None)

    def use(self, random: np.random.Generator, seed: int = -1) -> None:
        self.random, self.seed = random, seed
        self._owner = getpid()  # a copy has no owner, and a fork has another process's

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_tables": None, "observer": None, "_owner": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._share()

    def _share(self) -> None:
        self._tables = tables_of(self.game, self._form)
        self.observer = self._tables.observer

    def seed_for_reset(self, seed: int | None) -> None:
        if seed is not None or self._owner != getpid():
            self._reseed(seed)

    def _reseed(self, seed: int | None) -> None:
        seed = secrets.randbits(128) if seed is None else whole_number("seed", seed)
        self.use(generator(Stream.ENVIRONMENT, seed), seed)

    def _outside(self, player: int, action: int) -> InputError:
        space = self.observer.action_space(player)
        return InputError(f"{AGENTS[player]}'s action {action} is outside {space}")

    def _illegal(self, player: int, action: int, state: int) -> InputError:
        return InputError(f"{AGENTS[player]}'s action {action} is illegal in state {state}")
