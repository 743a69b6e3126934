"""Games by name, path, or OpenSpiel or PettingZoo string."""

import copy
import inspect
import os
import re
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pettingzoo

from lmmg_envs.drafted import DraftedModel
from lmmg_envs.errors import InputError, refuse_ensemble, shown, unknown
from lmmg_envs.formats import openspiel
from lmmg_envs.formats.game_file import SUFFIXES, read_game, read_game_or_model
from lmmg_envs.formats.pettingzoo_import import is_pettingzoo, source_builder
from lmmg_envs.formats.tables.sheet import is_table
from lmmg_envs.formats.tables.transitions import read_transitions
from lmmg_envs.game import Game, ShortHorizonNote
from lmmg_envs.games import BUILT_IN, REPLACEABLE
from lmmg_envs.games.tasks import tasks
from lmmg_envs.model import Model
from lmmg_envs.objective import Objective, changing
from lmmg_envs.support.checks import choice, whole_number

Source = str | os.PathLike[str] | Game

_ANY_GAME = ("horizon", "discount", "criterion", "weights")  # parameters that every source takes
_SAME_AT_EVERY_STEP = {
    "stationary": "stationary=true",
    "noise": "noise=0",
    "weights": "one list of weights for all steps",
}


@dataclass(frozen=True)
class Entry:
    name: str
    builder: Callable[..., Game]
    turn_based: bool
    version: int

    @property
    def env_id(self) -> str:
        return f"lmmg/{self.name.title().replace('_', '')}-v{self.version}"

    @property
    def summary(self) -> str:
        return (inspect.getdoc(self.builder) or "").partition("\n")[0]

    @property
    def defaults(self) -> dict[str, Any]:
        parameters = inspect.signature(self.builder).parameters
        return {name: parameter.default for name, parameter in parameters.items()}


@dataclass(frozen=True)
class OwnTask:
    game: Game
    budget: int  # steps of one run

    def build(self) -> Game:
        return self.game


_entries: dict[str, Entry] = {}
_own_tasks: dict[str, OwnTask] = {}


def register(
    name: str, builder: Callable[..., Game], *, turn_based: bool = False, version: int = 0
) -> None:
    """Offer a game of your own by name, and to PettingZoo as lmmg/<CamelName>-v<version>.

    Args:
        name: in snake_case. One that is taken is refused.
        builder: from the game's parameters, which all need defaults, to a Game.
        turn_based: what `lmmg list` shows.
        version: of the PettingZoo id.
    """
    if not isinstance(name, str) or not re.fullmatch(r"[a-z][a-z0-9]*(_[a-z0-9]+)*", name):
        raise InputError(f"a game's name must be in snake_case, not {shown(name)}")
    if name in _own_tasks or (name in _entries and not (name in REPLACEABLE and is_built_in(name))):
        raise InputError(f"a game named {name!r} is already registered")
    if not callable(builder):
        raise InputError(f"builder must be a function that returns a Game, not {shown(builder)}")
    entry = Entry(name, builder, turn_based, whole_number("version", version))
    for parameter, default in entry.defaults.items():
        if default is inspect.Parameter.empty:
            raise InputError(f"the builder's parameter {parameter!r} needs a default")
    _entries[name] = entry
    if hasattr(pettingzoo, "register"):  # from PettingZoo 1.27
        for api, maker in (("parallel", "parallel_env"), ("aec", "env")):
            pettingzoo.register(api, entry.env_id, f"lmmg_envs:{maker}", kwargs={"source": name})


def register_task(name: str, source: Source, /, *, budget: int, **params: Any) -> None:
    """Declare a game of your own as a task, to which the benchmark's protocol then applies.

    `name` becomes a source. It joins neither `tasks()` nor the totals over the built-in tasks.

    Args:
        name: lower-case words or numbers, joined by hyphens or underscores.
        source, params: as for `load`, which is called now.
        budget: the most steps that one run may take.
    """
    if not isinstance(name, str) or not re.fullmatch(r"[a-z][a-z0-9]*([_-][a-z0-9]+)*", name):
        raise InputError(f"a task's name must be like 'my-game', not {shown(name)}")
    budget = whole_number("budget", budget, 1, 2**53)
    task = OwnTask(load(source, **params), budget)
    if name in _builders() and _own_tasks.get(name) != task:
        raise InputError(f"another game or task is already named {name!r}")
    _own_tasks[name] = task


def own_tasks() -> dict[str, OwnTask]:
    return dict(_own_tasks)


def names() -> list[str]:
    """The registered games."""
    return sorted(_entries)


def is_built_in(name: str) -> bool:
    """Whether `name` is registered, and still stands for one of lmmg's own games."""
    return (
        name in BUILT_IN and name in _entries and _entries[name].builder is BUILT_IN[name].builder
    )


def entry(name: str) -> Entry:
    return _entries[choice("game", name, names())]


def load(source: Source, **params: Any) -> Game:
    """Make or read a game.

    Args:
        source: a game's or task's name, the path of a game file or table, "openspiel:<game
            string>", a pyspiel game, "pettingzoo:package.module:factory", or a Game.
        params: the game's own. Any source also takes `horizon`, `discount`, `criterion`, and
            `weights` to replace the hidden ones. A `discount` below 1 takes the place of the
            source's horizon, unless `horizon` is given too or the source itself has both.
            `criterion="average"` and `"until_end"` always do. A table of transitions also takes
            `start`.

    Returns:
        The Game, with its hidden weights. A file that has none is refused; see `load_model`.

    Example:
        >>> lmmg_envs.load("random_mixture", states=4, actions=2, horizon=3).model.rewards.shape
        (3, 4, 2, 2)
    """
    refuse_ensemble("whatever loads one game", source)
    if isinstance(source, Game):
        return _build(lambda: source, params)
    if openspiel.is_openspiel(source):
        return _build(partial(openspiel.import_game, source), params)
    if is_pettingzoo(source):
        return _build(*source_builder(str(source), params, _ANY_GAME))
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a game must be a name, a path or a Game, not {shown(source)}")
    if isinstance(source, str) and source in (builders := _builders()):
        game = copy.copy(_build(builders[source], params))
        game.name = source
        return game
    if is_file(source) and is_table(source):
        if isinstance(found := read_transitions(source, params), Game):
            return found
        values = "" if isinstance(found, DraftedModel) else ", or give their values as weights"
        raise InputError(
            f"{source}: some chances are not known, so it is only a model. Use lmmg certify or "
            f"load_model{values}"
        )
    if is_file(source):
        return _build(lambda: read_game(source), params)
    raise unknown("game", source, [*names(), *tasks(), *_own_tasks])


def load_model(source: Source | Model, **params: Any) -> Model:
    """All that a learner may know of a game.

    Args:
        source: any that `load` takes, a Model, a game file that leaves out the hidden weights, or a
            table of transitions with chances that are not known.
        params: as for `load`.

    Returns:
        The Model.
    """
    found = load_game_or_model(source, params)
    return found if isinstance(found, Model) else found.model


def load_game_or_model(source: Source | Model, params: dict[str, Any]) -> Game | Model:
    """A Model only if `source` has no hidden weights."""
    found: Source | Model = source
    if isinstance(source, str | os.PathLike) and is_file(source):
        if is_table(source):
            return read_transitions(source, params)
        found = read_game_or_model(source)
    if not isinstance(found, Model):
        return load(found, **params)
    for key in params:
        choice("parameter", key, _ANY_GAME[:-1])
    objective = found.objective.changed(params, note=True)
    if objective == found.objective:
        return found
    with changing(found.objective, objective):
        if objective.horizon is None and not found.stationary:
            raise InputError("its weights may differ by step, as it is not declared stationary")
        return found.laid_out(objective)


def is_file(source: Source) -> bool:
    """Whether `load` takes `source` for a path."""
    if not isinstance(source, str):
        return isinstance(source, os.PathLike)
    if source in _builders() or openspiel.is_openspiel(source) or is_pettingzoo(source):
        return False
    return Path(source).suffix.lower() in SUFFIXES or os.sep in source or os.path.isfile(source)


def _builders() -> dict[str, Callable[..., Game]]:
    """Of the registered games, and of the tasks, which have no parameters of their own."""
    registered = {name: each.builder for name, each in _entries.items()}
    for each in (tasks(), _own_tasks):
        registered |= {name: task.build for name, task in each.items()}
    return registered


def _build(builder: Callable[..., Game], params: dict[str, Any]) -> Game:
    own = inspect.signature(builder).parameters
    for key in params:
        choice("parameter", key, dict.fromkeys([*own, *_ANY_GAME]))
    theirs = {key: value for key, value in params.items() if key in own}
    ours = {key: value for key, value in params.items() if key not in own}
    changes = {key: ours[key] for key in ("discount", "criterion") if ours.get(key) is not None}
    if "horizon" in ours or (changes and "horizon" in params):
        changes["horizon"] = params["horizon"]
    Objective(1, 0.5).changed(changes)  # refuses a bad value before a long build
    may_lose_horizon = changes and changes.get("horizon") is None
    with warnings.catch_warnings() if may_lose_horizon else nullcontext():
        if may_lose_horizon:
            warnings.simplefilter("ignore", ShortHorizonNote)
            theirs.pop("horizon", None)
        game = builder(**theirs)
        if not isinstance(game, Game):
            raise InputError(f"a builder must return a Game, not {type(game).__name__}")
        if may_lose_horizon and "weights" in ours:  # first, as they can make a game stationary
            game = game.with_weights(ours.pop("weights"))
    if changes:
        objective = game.model.objective.changed(changes, note=True)
        if objective.horizon is None and (game.weights != game.weights[0]).any():
            ways = [way for key, way in _SAME_AT_EVERY_STEP.items() if key in (*own, "weights")]
            with changing(game.model.objective, objective):
                raise InputError(f"its weights differ by step. Give {', or '.join(ways)}")
        game = game.with_objective(objective)
    return game.with_weights(ours["weights"]) if "weights" in ours else game


for _name, (_builder, _turn_based, _version) in BUILT_IN.items():
    register(_name, _builder, turn_based=_turn_based, version=_version)
