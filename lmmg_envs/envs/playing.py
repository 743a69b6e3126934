"""What playing one episode and playing many have in common: the game, its tables and chance."""

import copy
import secrets
from collections.abc import Mapping
from os import getpid
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lmmg_envs.ensemble import Ensemble
from lmmg_envs.envs.members import Choice, Members, WeightDisplay, checked_options
from lmmg_envs.envs.observations import AGENTS, Decoded
from lmmg_envs.envs.refereed import RefereedGame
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


def checked_cycles(game: Game | Ensemble, max_cycles: int | None) -> int:
    """The most steps of an episode."""
    horizon = game.model.horizon
    limit = game.time_limit if isinstance(game, RefereedGame) else None
    if max_cycles is None:
        return horizon or limit or MAX_CYCLES
    cycles = whole_number("max_cycles", max_cycles, 1)
    if horizon not in (None, cycles):
        raise InputError(f"max_cycles is {max_cycles}, but the game's horizon is {horizon}")
    return min(cycles, limit or cycles)


class Playing:
    """Players are numbered: max is 0, min is 1. An episode lasts at most `max_cycles` steps.

    A copy, by pickle, deepcopy or fork, finishes the current episode as the original does. Its
    next unseeded reset draws fresh entropy, because vector wrappers make their workers by copying.
    """

    seed = -1  # of `random`; Gymnasium's mark for an unknown one
    recorder: Any = None  # is told of every move
    members: Members | None = None  # if the game is an Ensemble

    def __init__(
        self,
        game: Game | Ensemble,
        count: int,
        observation: str,
        strict: bool,
        max_cycles: int | None = None,
        show_weights: bool = False,
        episodes_per_member: int = 1,
    ) -> None:
        self.game = game
        self.strict = strict or (isinstance(game, RefereedGame) and game.strict)
        self.infinite_horizon = game.model.horizon is None
        self.max_cycles = checked_cycles(game, max_cycles)
        self._form = observation
        self._share()
        options = checked_options(game, show_weights, episodes_per_member)
        if isinstance(game, Ensemble):
            self.members = Members(game, count, observation, *options)
        self._reseed(None)

    @property
    def display(self) -> WeightDisplay | None:
        """What shows the weights, if they are shown."""
        return None if self.members is None else self.members.display

    @property
    def reset_options(self) -> tuple[str, ...]:
        return () if self.members is None else ("member",)

    def chosen_members(self, options: Any, slots: int = 1) -> Choice:
        """What a reset's `options` ask of the members, checked before anything changes."""
        if self.members is None or not isinstance(options, Mapping):
            return None
        return self.members.checked(options.get("member"), slots)

    def space(self, plain: Any) -> Any:
        """A space of the observer's, with room for the weights if they are shown."""
        return plain if self.display is None else self.display.space(plain)

    def decode(self, observation: Any, agent: str | None) -> Decoded:
        if self.members is not None and self.members.display is not None:
            observation = self.members.display.removed(observation)
        return self.observer.decode(observation, agent)

    def encode(
        self, state: ArrayLike, step: ArrayLike, agent: ArrayLike, member: ArrayLike | None
    ) -> Any:
        observations = self.observer.encode_given(state, step, agent)
        if self.display is not None:
            return self.display.added_given(observations, member)
        if member is not None:
            raise InputError("encode takes member= only where an Ensemble's weights are shown")
        return observations

    def use(self, random: np.random.Generator, seed: int = -1) -> None:
        self.random, self.seed = random, seed
        self._owner = getpid()  # a copy has no owner, and a fork has another process's
        if self.members is not None:  # a copy of the generator draws, so that chance is untouched
            self.members.reseed(seed if seed >= 0 else int(copy.deepcopy(random).integers(2**63)))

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
