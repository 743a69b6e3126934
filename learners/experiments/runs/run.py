"""Run: a learner on a game, with or without an opponent, in short stretches. It opens no folder."""

import contextlib
import dataclasses
import functools
import hashlib
import importlib.metadata
import json
import math
import platform
import time
from collections import deque
from pathlib import Path
from typing import Any

import numpy as np

from learners.base import Learner
from learners.catalogue import make_learner
from learners.certified import aim_at
from learners.confidence_learner import ConfidenceLearner
from learners.experiments.play.loop import OneSidedResult, PlayLoop, Record, next_logged
from learners.experiments.play.scores import NEGLIGIBLE_GAP, fit_test_of, gap_function
from learners.experiments.protocol import Baseline, own_task_of, task_sizes
from learners.experiments.runs import metrics
from learners.experiments.runs.config import FORMAT, RunConfig, plain
from learners.experiments.runs.opponent import is_object, load_opponent
from learners.experiments.runs.summary import FEW_WEIGHTS, weight_tables
from learners.nash_ucrl import NashUCRL
from learners.one_sided import OneSidedLearner
from learners.support.state import State
from lmmg_envs.envs.make import parallel_env
from lmmg_envs.errors import InputError
from lmmg_envs.game import Game
from lmmg_envs.policy import NodePolicy, Policy
from lmmg_envs.support.storage import check_format, digest, write_npz

POLICY, WEIGHTS = "policy.npz", "weights.npz"
STRETCH_SECONDS = 0.2  # between chances to stop, log or save

_KEPT_RECORDS = 1_000  # more than a log-spaced run ever has
_FAIR_TRIAL = 500  # episodes, before a large gap counts against a learner
_PACKAGES = ("lmmg", "numpy", "scipy", "pettingzoo", "cvxpy", "highspy", "numba", "open_spiel")


class Run:
    """Where the stretches begin and end has no effect on the result.

    `opponent` is what the configuration's name cannot give: a policy file's bytes, or an object.
    """

    def __init__(self, config: RunConfig, game: Game, opponent: Any = None) -> None:
        self.game, self.config = game, config
        self.env = parallel_env(game, observation="index")
        settings = config.settings | ({} if config.side is None else {"side": config.side})
        self.learner = make_learner(config.learner, game.model, seed=config.seed, **settings)
        if config.opponent is None and isinstance(self.learner, OneSidedLearner):
            raise InputError("side belongs to the run, with an opponent; it is not a setting")
        other, observation = load_opponent(config, game, opponent)
        name = config.opponent
        self.loop = PlayLoop(
            self.env,
            self.learner,
            other,
            game=game,
            target_gap=config.target_gap,
            seed=config.seed,
            observation=observation,
            opponent_name=name.strip("<>") if name and is_object(name) else name,
        )
        self.rival = other if isinstance(other, OneSidedLearner) else None  # one that learns
        self._opponent_hash = (
            hashlib.sha256(opponent).hexdigest() if type(opponent) is bytes else ""
        )
        self._complete_settings()  # after the loop is made, since a target may settle a setting
        if self.rival is not None and opponent is None:
            settings = config.opponent_settings | storable_settings(self.rival)
            self.config = dataclasses.replace(self.config, opponent_settings=settings)
        self.last: Record | None = None
        self._recent: deque[Record] = deque(maxlen=_KEPT_RECORDS)
        self._stride = 1

    @property
    def resumable(self) -> bool:
        return self.learner.saved is not None and (
            self.rival is None or self.rival.saved is not None
        )

    @property
    def finished(self) -> bool:
        return self.learner.episodes >= self.config.episodes or self.loop.reached_target

    def about(self) -> dict[str, Any]:
        """What run.json holds."""
        counts_steps = self.game.model.horizon and self.config.game not in task_sizes()
        task = own_task_of(self.game) if counts_steps else None
        return {
            **({"task": Baseline.of(self.game, task).stored()} if task else {}),
            "format": self.config.format,
            "config": self.config.stored(),
            "game_name": self.game.name,
            "fingerprint": self.game.fingerprint,
            "guaranteed": bool(self.learner.guaranteed),
            "resumable": self.resumable,
            "versions": versions(),
        }

    def advance(self, records: list[Record], seconds: float) -> None:
        """Play at least one episode, for about `seconds`. Logged episodes go on `records`."""
        deadline = time.perf_counter() + seconds
        while not self.finished:
            done, started = self.learner.episodes, time.perf_counter()
            logged = next_logged(done, self.config.log_every)
            self.last = self.loop.play_until(min(logged, done + self._stride, self.config.episodes))
            if self.last.episode == logged:
                records.append(self.last)
                self._recent.append(self.last)
            now = time.perf_counter()
            rate = (self.last.episode - done) / max(now - started, 1e-9)
            self._stride = max(1, min(2 * self._stride, int(rate * min(seconds, STRETCH_SECONDS))))
            if now >= deadline:
                return

    def closing_records(self) -> list[Record]:
        """The last episode, if the schedule did not log it. Resuming drops this row again."""
        logged = self._recent[-1] if self._recent else None
        return [] if self.last is None or self.last == logged else [self.last]

    def checkpoint(self) -> State:
        """All that is needed to go on, with the latest rows of metrics.csv to mend its end from."""
        assert self.last is not None
        state = {
            "format": self.config.format,
            "run": identity(self.config, self.game.fingerprint),
            "settings": json.dumps(self.config.settings),
            "environment": json.dumps(self.env.np_random.bit_generator.state),
            "seconds": self.loop.seconds,
            "last": metrics.as_array([self.last]),
            "recent": metrics.as_array(self._recent),
        } | _prefixed("learner.", self.learner)
        if self.config.opponent is not None:
            state["opponent"] = json.dumps(self._opponent_identity())
            state["opponent_random"] = json.dumps(self.loop.opponent_random.bit_generator.state)
        if self.rival is not None:
            state |= _prefixed("rival.", self.rival)
        return {key: np.asarray(value) for key, value in state.items()}

    def restore(self, state: State) -> None:
        check_checkpoint(state, self.config, self.game.fingerprint)
        loop = self.loop
        self.learner.set_state(_part_of(state, "learner."))
        # The state holds what the earlier target settled, and this run may have a new one.
        aim_at(self.learner, self.config.target_gap)
        self._complete_settings()
        self.env.np_random.bit_generator.state = json.loads(state["environment"].item())
        (self.last,) = metrics.from_array(state["last"])
        self._recent.extend(metrics.from_array(state["recent"]))
        loop.scores.regret, loop.seconds = self.last.regret, float(state["seconds"])
        loop.reset_seed = None
        if self.config.opponent is not None:
            now = self._opponent_identity()  # it may have settings that the checkpoint lacks
            if now | json.loads(state["opponent"].item()) != now:
                raise InputError("it belongs to a run with another side or opponent")
            loop.opponent_random.bit_generator.state = json.loads(state["opponent_random"].item())
        if self.rival is not None:
            self.rival.set_state(_part_of(state, "rival."))

    def returned_policy(self) -> Policy:
        """The learner's, with the other side from an opponent that learns."""
        model, policy = self.game.model, self.learner.policy
        if self.rival is None:
            return policy
        sides = list(policy.at_nodes(model))
        sides[self.rival.player] = self.rival.policy.at_nodes(model)[self.rival.player]
        return NodePolicy(model, *sides)

    def write_results(self, folder: Path) -> dict[str, Any]:
        """Write the policy and the estimated weights, and return the summary."""
        result, learner = self.loop.result(), self.learner
        self.returned_policy().save(folder / POLICY)
        summary = {
            "episodes": result.episodes,
            "gap": _finite(result.gap),
            "certificate": _finite(result.certificate),
            "guaranteed": bool(result.guaranteed),
            "fits": result.fits,
            "refutation": fit_test_of(learner).refutation or None,
            "delta": self.config.settings.get("delta") if result.guaranteed else None,
            "regret": _finite(result.regret),
            "seconds": result.seconds,
            "target_gap": self.config.target_gap,
            "reached_target": None
            if result.reached_target is None
            else bool(result.reached_target),
            "clipped": bool(getattr(learner, "clipped", False)),
            "struggling": self._struggling(result.gap),
            "finished": bool(self.finished),
            "weights": None,
        }
        if hasattr(learner, "estimated_weights"):
            weights = learner.estimated_weights()
            write_npz(folder / WEIGHTS, {"format": FORMAT, **weights._asdict()})
            tables = weight_tables(weights)
            if np.size(tables["estimate"]) <= FEW_WEIGHTS and np.isfinite(weights).all():
                summary["weights"] = tables
        if isinstance(learner, ConfidenceLearner) and learner.model.features.named:
            unknowns = learner.estimated_unknowns()
            summary["unknowns"] = {name: each._asdict() for name, each in unknowns.items()}
        if isinstance(result, OneSidedResult):
            summary |= {
                "side": result.side,
                "opponent": self.config.opponent,
                "side_value": result.side_value,
                "exploitability": summary["gap"],
                "floor": result.floor,
                "required_floor": self.config.settings.get("floor"),
            }
        return summary

    def _complete_settings(self) -> None:
        settings = self.config.settings | storable_settings(self.learner)
        self.config = dataclasses.replace(self.config, settings=settings)

    def _opponent_identity(self) -> dict[str, Any]:
        config = self.config
        own = {"side": config.side, "name": config.opponent, "file": self._opponent_hash}
        return own | {f"settings.{key}": value for key, value in config.opponent_settings.items()}

    def _struggling(self, gap: float | None) -> bool:
        """Whether self-play of Nash-UCRL, if not short, has left half of uniform play's gap."""
        learner = self.learner
        if self.config.opponent is not None:  # a weak one need not teach a safe policy
            return False
        if gap is None or not isinstance(learner, NashUCRL) or learner.episodes < _FAIR_TRIAL:
            return False
        uniform = gap_function(self.game, learner)(Policy.uniform(self.game.model))
        return 2 * gap > uniform > NEGLIGIBLE_GAP * learner.scaling.scale


def storable_settings(learner: Learner) -> dict[str, Any]:
    """Its settings with their defaults, less the run's own and any that JSON cannot hold."""
    try:
        settings = learner.settings
    except InputError:
        if learner.saved is not None:
            raise
        return {}
    of_the_run = {"seed", "side"} if isinstance(learner, OneSidedLearner) else {"seed"}
    storable = {}
    for key in settings.keys() - of_the_run:
        with contextlib.suppress(InputError):
            storable[key] = plain(key, settings[key])
    return dict(sorted(storable.items()))


def _prefixed(prefix: str, learner: Learner) -> dict[str, Any]:
    return {prefix + key: value for key, value in learner.get_state().items()}


def _part_of(state: State, prefix: str) -> State:
    return {key.removeprefix(prefix): state[key] for key in state if key.startswith(prefix)}


def identity(config: RunConfig, fingerprint: str) -> str:
    """A digest of what, besides the settings, cannot change when a run is resumed."""
    fixed = ("learner", "seed", "log_every")
    return digest({"game": fingerprint} | {key: getattr(config, key) for key in fixed})


def check_checkpoint(state: State, config: RunConfig, fingerprint: str) -> None:
    keys = ["format", "run", "settings", "environment", "seconds", "last", "recent"]
    for key in keys if config.opponent is None else [*keys, "opponent", "opponent_random"]:
        if key not in state:
            raise InputError(f"not a checkpoint: it has no {key!r}")
    check_format(state["format"], config.format)
    # A later version may have settings that the checkpoint does not name.
    settings = json.loads(state["settings"].item())
    settings.pop("goal", None)  # a new target may have changed it since; the state has its own
    same_settings = config.settings | settings == config.settings
    if state["run"].item() != identity(config, fingerprint) or not same_settings:
        raise InputError("it belongs to a run with another configuration")


@functools.cache
def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for package in _PACKAGES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            found[package] = importlib.metadata.version(package)
    return found


def _finite(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None
