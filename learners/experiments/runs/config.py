"""RunConfig: everything that decides a run's result, as plain values."""

import json
import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import Any

import numpy as np

from learners.experiments.play.loop import MAX_EPISODES
from lmmg_envs.errors import InputError, shown
from lmmg_envs.game import Game
from lmmg_envs.registry import Source, load
from lmmg_envs.strategies import SIDES
from lmmg_envs.support.checks import choice, real_number, whole_number

FORMAT = 1  # of a run folder and of each file in it
OPPONENT_FORMAT = 2  # the latest, which only a run with an opponent needs
DEFAULT_EPISODES = 5_000
DEFAULT_LEARNER = "nash-ucrl"

_OPPONENT_KEYS = ("side", "opponent", "opponent_settings")


@dataclass
class RunConfig:
    """`game` and `params` are for `load`, `learner` and `settings` for `make_learner`.

    `seed` seeds both the learner and the environment's chance, in separate streams. `opponent` is
    None for self-play; or else a name, a file, `package.module:name`, or "<its name>" for a Python
    object. Against one the learner plays `side`, "max" by default.
    """

    game: str
    params: dict[str, Any] = field(default_factory=dict)
    learner: str = DEFAULT_LEARNER
    settings: dict[str, Any] = field(default_factory=dict)
    seed: int = 0
    episodes: int = DEFAULT_EPISODES
    log_every: int | None = None
    target_gap: float | None = None
    side: str | None = None
    opponent: str | None = None
    opponent_settings: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for key in ("game", "learner"):
            if not isinstance(getattr(self, key), str):
                raise InputError(f"{key} must be a name, not {shown(getattr(self, key))}")
        self.params = _plain_table("params", self.params)
        self.settings = _plain_table("settings", self.settings)
        if "seed" in self.settings:
            raise InputError("seed belongs to the run; it is not a setting of the learner")
        self.seed = whole_number("seed", self.seed, 0, 2**63 - 1)
        self.episodes = whole_number("episodes", self.episodes, 1, MAX_EPISODES)
        if self.log_every is not None:
            self.log_every = whole_number("log_every", self.log_every, 1, MAX_EPISODES)
        if self.target_gap is not None:
            self.target_gap = real_number("target_gap", self.target_gap, 0)
        self._check_opponent()

    def _check_opponent(self) -> None:
        if self.opponent is None:
            if self.side is not None or self.opponent_settings:
                given = "the opponent's settings need" if self.side is None else "a side needs"
                raise InputError(f"{given} an opponent, such as uniform or best-response")
            return
        self.side = choice("side", "max" if self.side is None else self.side, SIDES)
        if not isinstance(self.opponent, str):
            raise InputError(f"opponent must be a name, not {shown(self.opponent)}")
        self.opponent_settings = _plain_table("opponent_settings", self.opponent_settings)
        for key in ("side", "seed"):
            if key in self.settings | self.opponent_settings:
                raise InputError(f"{key} belongs to the run; it is not a setting of a learner")

    @property
    def format(self) -> int:
        """Of run.json and the checkpoint: the oldest that can hold this run."""
        return FORMAT if self.opponent is None else OPPONENT_FORMAT

    def stored(self) -> dict[str, Any]:
        """As run.json has it. Self-play stores none of an opponent's keys."""
        left_out = _OPPONENT_KEYS if self.opponent is None else ()
        return {key: value for key, value in asdict(self).items() if key not in left_out}

    def load_game(self, source: Source | None = None) -> Game:
        """The game, read from `source` instead if that is given."""
        if "source" in self.params:  # it would collide with the first argument of `load`
            raise InputError("unknown parameter 'source'")
        return load(self.game if source is None else source, **self.params)


def run_config(stored: Mapping[str, Any]) -> RunConfig:
    """The configuration whose `stored` this is."""
    opposed = "opponent" in stored
    keys = [each.name for each in fields(RunConfig) if opposed or each.name not in _OPPONENT_KEYS]
    for key in stored:
        choice("key", key, keys)
    missing: dict[str, Any] = {"game": None}  # so that it is refused by name
    return RunConfig(**(missing | dict(stored)))


def plain(key: str, value: Any) -> Any:
    """`value` as it comes back from JSON."""
    try:
        return json.loads(json.dumps(value, default=_as_json, allow_nan=False))
    except (TypeError, ValueError, RecursionError):
        raise InputError(
            f"{key} must be text, a finite number, true, false or a list, not {shown(value)}"
        ) from None


def _as_json(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else os.fspath(value)


def _plain_table(key: str, table: Any) -> dict[str, Any]:
    if not isinstance(table, Mapping):
        raise InputError(f"{key} must be a table of names and values, not {shown(table)}")
    return {str(name): plain(name, value) for name, value in table.items()}
