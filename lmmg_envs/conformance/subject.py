"""The thing under test: a game, or anyone's function that makes a PettingZoo environment."""

import contextlib
import inspect
import os
import re
import warnings
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np
from pettingzoo import AECEnv, ParallelEnv

from lmmg_envs.conformance.report import Skipped
from lmmg_envs.ensemble import Ensemble
from lmmg_envs.envs import make
from lmmg_envs.envs.adapter import TwoAgentAdapter
from lmmg_envs.envs.observations import FORMS, NATIVE
from lmmg_envs.errors import InputError, InputNote
from lmmg_envs.formats import openspiel, pettingzoo_import
from lmmg_envs.formats.pettingzoo_play import two_agents
from lmmg_envs.game import Game
from lmmg_envs.registry import Source, is_file, load
from lmmg_envs.support.importing import current_folder_first, imported_function, naming_faults
from lmmg_envs.support.streams import Stream, generator

Factory = Callable[..., Any]

_WIDE = 5_000  # entries of phi at one cell, past which a step's cost is mostly reading them


class Subject:
    """Makes fresh, seeded environments. `game` is None if there is no model behind them.

    A game has both APIs. A user's factory has the one that it returns. Of an `ensemble`, `game`
    is the first member, which serves every check that needs only the model.
    """

    def __init__(
        self,
        name: str,
        seed: int,
        make_parallel: Factory | None,
        make_aec: Factory | None = None,
        game: Game | Ensemble | None = None,
    ) -> None:
        self.name, self.seed = name, seed
        self.ensemble = game if isinstance(game, Ensemble) else None
        self.game = game[0] if isinstance(game, Ensemble) else game
        both = {"parallel": make_parallel, "AEC": make_aec}
        self._factories = {api: factory for api, factory in both.items() if factory is not None}

    @property
    def has_both_apis(self) -> bool:
        return len(self._factories) == 2

    def parallel(self, **options: Any) -> Any:
        return self._made("parallel", **options)

    def aec(self, **options: Any) -> Any:
        return self._made("AEC", **options)

    def native(self, **options: Any) -> Any:
        """The parallel environment, or the AEC one if that is all there is."""
        return self._made(next(iter(self._factories)), **options)

    def makers(self) -> dict[str, Factory]:
        """By name, each API that has code of its own."""
        return {api: partial(self._made, api) for api in self._factories}

    def in_every_form(self) -> Iterator[tuple[str, str | None, Any]]:
        """(API, form of observation, environment). Only games have more than the default form."""
        own = (NATIVE,) if self.game and self.game.model.native_observations else ()
        for api, maker in self.makers().items():
            yield api, None, maker()
            for form in FORMS[1:] + own if self.has_both_apis else ():
                yield api, form, maker(observation=form)

    def affordable(self, steps: int) -> int:
        """`steps`, or fewer in a game whose kernels are so wide that each step is slow."""
        return max(steps // 50, min(steps, steps * _WIDE // self._width))

    @cached_property
    def _width(self) -> int:
        if self.game is None:
            return 1
        model = self.game.model
        states, phi = model.features.successors(int(model.unrolled.cells[0]))
        return max(1, phi.size if model.features.blocks == 1 else len(states))

    def random(self) -> np.random.Generator:
        """The check's own randomness, on a stream that no environment shares."""
        return generator(Stream.CHECK, self.seed)

    def require_game(self) -> Game:
        if self.game is None:
            raise Skipped("needs a model, and this is not one of lmmg's own environments")
        return self.game

    def members(self) -> list[Game]:
        """All the games whose weights may be played."""
        return [self.require_game()] if self.ensemble is None else list(self.ensemble)

    def require_option(self, key: str, value: Any) -> None:
        """Skip the check unless environments can be made with this keyword."""
        try:
            self.native(**{key: value}).close()
        except TypeError as error:
            # Python's ways to refuse the keyword. Any other TypeError is the factory's fault.
            if not re.search(f"argument.*'{key}'|takes (no|exactly one) .*argument", str(error)):
                raise
            raise Skipped(f"the factory takes no {key} argument") from None

    def _made(self, api: str, /, **options: Any) -> Any:
        if api not in self._factories:
            raise Skipped(f"the environment has no {api} form")
        with warnings.catch_warnings():
            if "max_cycles" in options:  # a note on so short a game is not the user's concern
                warnings.simplefilter("ignore", InputNote)
            env = self._factories[api](**options)
        # PettingZoo's tests reset without a seed and sample the action spaces.
        env.reset(seed=self.seed)
        for index, agent in enumerate(env.agents):
            env.action_space(agent).seed(2 * self.seed + index + 1)
        return env


@contextlib.contextmanager
def subject_of(
    source: Source | Ensemble | Factory, params: dict[str, Any], seed: int
) -> Iterator[Subject]:
    if isinstance(source, ParallelEnv | AECEnv):
        raise InputError("the checks need fresh environments: give the function that makes one")
    if isinstance(source, Ensemble):
        yield _from_game(source.name, source.with_params(**params), seed)
    elif callable(source):
        yield _from_factory(getattr(source, "__name__", "factory"), source, params, seed)
    elif isinstance(source, str) and _names_factory(source):
        with current_folder_first():  # the factory may import more when it is called
            yield _from_factory(source, imported_function(source), params, seed)
    else:
        with naming_faults(f"loading {source}"):  # a registered game has the user's builder
            game = load(source, **params)
        yield _from_game(game.name if isinstance(source, Game) else str(source), game, seed)


def _names_factory(source: str) -> bool:
    if source.startswith((openspiel.PREFIX, pettingzoo_import.PREFIX)) or os.path.exists(source):
        return False
    return ".py:" in source or (":" in source and not is_file(source))


def _from_game(name: str, game: Game | Ensemble, seed: int) -> Subject:
    return Subject(name, seed, partial(make.parallel_env, game), partial(make.env, game), game)


def _from_factory(name: str, factory: Factory, params: dict[str, Any], seed: int) -> Subject:
    maker = partial(factory, **params)
    with naming_faults(f"calling {name}"):
        made = maker()
    if isinstance(made, Game | Ensemble):
        return _from_game(name, made, seed)
    if not isinstance(made, ParallelEnv | AECEnv):
        kind = made.__name__ if inspect.isclass(made) else type(made).__name__
        raise InputError(
            f"{name} must return a PettingZoo ParallelEnv or AECEnv, or a Game, not {kind}"
        )
    with naming_faults(f"the environment of {name}"):
        two_agents(made, name)
    with naming_faults(f"closing the environment of {name}"):
        made.close()
    game = made.game if isinstance(made, TwoAgentAdapter) else None
    if isinstance(made, AECEnv):
        return Subject(name, seed, None, maker, game)
    return Subject(name, seed, maker, None, game)
