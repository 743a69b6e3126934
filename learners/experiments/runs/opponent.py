"""A run's opponent: from what a user gives to a name that can be stored, and back."""

import inspect
import os
import tempfile
from pathlib import Path
from typing import Any

from learners.base import Learner
from learners.catalogue import AVERAGE_REWARD, LEARNERS, ONE_SIDED, make_learner
from learners.experiments.runs.config import RunConfig
from lmmg_envs.envs.opponents import BEST_RESPONSE, OpponentError
from lmmg_envs.errors import InputError, unknown
from lmmg_envs.exact.named_policies import named_policy
from lmmg_envs.game import Game
from lmmg_envs.policy import Policy
from lmmg_envs.population import Population
from lmmg_envs.registry import is_file
from lmmg_envs.support.checks import choice
from lmmg_envs.support.importing import imported
from lmmg_envs.support.storage import naming

OPPONENT_COPIES = ("opponent-copy.npz", "opponent-copy.csv")
_BY_NAME = ("uniform", "nash", BEST_RESPONSE)


def is_policy_file(name: str) -> bool:
    known = name in _BY_NAME or name in LEARNERS | AVERAGE_REWARD | ONE_SIDED
    return not known and is_file(name)


def opponent_copy_name(data: bytes) -> str:
    return OPPONENT_COPIES[not data.startswith(b"PK")]


def is_object(name: str) -> bool:
    return name.startswith("<") and name.endswith(">")


def describe_opponent(opponent: Any) -> tuple[str, Any]:
    """What a configuration calls a user's opponent, and what a `Run` needs beside that."""
    if isinstance(opponent, str) and not is_policy_file(opponent):
        return opponent, None
    if isinstance(opponent, str | os.PathLike):
        with naming(opponent):
            return os.fspath(opponent), Path(opponent).expanduser().read_bytes()
    members = opponent.policies if isinstance(opponent, Population) else [opponent]
    if not all(isinstance(member, Policy) for member in members):
        return f"<{getattr(opponent, '__name__', type(opponent).__name__)}>", opponent
    # Played from its file from the start, so that resuming changes no digit.
    with tempfile.TemporaryDirectory() as scratch:
        opponent.save(path := Path(scratch, OPPONENT_COPIES[0]))
        return f"<{'Policy' if isinstance(opponent, Policy) else 'Population'}>", path.read_bytes()


def load_opponent(config: RunConfig, game: Game, given: Any) -> tuple[Any, str]:
    """What `as_opponent` takes, or None in self-play; and the observation that a function sees."""
    name, settings = config.opponent, config.opponent_settings
    if name is None:
        return None, "box"
    if type(given) is bytes:
        given = _read(game, name, given)
    elif given is None:
        given = _named(name)
    try:
        if isinstance(given, type) or (isinstance(given, str) and given not in _BY_NAME):
            side = "min" if config.side == "max" else "max"
            return make_learner(name, game.model, seed=config.seed, side=side, **settings), "box"
        for key in settings:
            if not callable(given):
                raise InputError(f"it has no settings, so it cannot take {key!r}")
            choice("setting of a function", key, ["observation"])
    except InputError as error:
        raise OpponentError(f"the opponent {name}: {error}") from error
    return given, settings.get("observation", "box")


def _named(name: str) -> Any:
    if is_object(name):
        raise InputError(
            f"the opponent {name.strip('<>')} was a Python object, of which the run has no copy: "
            "give it again, as resume(folder, opponent=...)"
        )
    if name in _BY_NAME or name in LEARNERS | AVERAGE_REWARD | ONE_SIDED:
        return name
    if is_policy_file(name):
        raise InputError(f"the run has lost its copy of the opponent {name}, opponent-copy.*")
    if ":" not in name:
        others = ("a policy's .npz file", "package.module:name")
        raise unknown("opponent", name, [*_BY_NAME, *ONE_SIDED, *others])
    found = imported(name, form="name", example="mine", suits=callable)
    if isinstance(found, Learner) or not (inspect.isclass(found) or callable(found)):
        raise InputError(f"the opponent {name} must be a function or a learner's class")
    return found


def _read(game: Game, name: str, data: bytes) -> Policy | Population:
    with tempfile.TemporaryDirectory() as scratch:
        copy = OPPONENT_COPIES[0] if name.lower().endswith(".npz") else opponent_copy_name(data)
        (path := Path(scratch, copy)).write_bytes(data)
        try:
            return named_policy(game, "opponent", path)
        except InputError as error:
            why = str(error).removeprefix(f"{path}: ").replace(str(path), name)
            raise OpponentError(f"the opponent {name}: {why}") from error
