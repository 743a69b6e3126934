"""A job: a few seconds of one run, as a function of plain data, so that any machine can do it."""

import dataclasses
import functools
import platform
import tempfile
import threading
import time
import traceback
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from learners.errors import ModelMismatch
from learners.experiments.play.loop import Record
from learners.experiments.runs.config import RunConfig
from learners.experiments.runs.run import Run
from learners.support.state import State
from lmmg_envs.errors import InputError, InputNote
from lmmg_envs.game import Game

_SET_UP_SHARE = 0.05  # of a job, at most, goes on rebuilding the run


@dataclass(frozen=True)
class KnownGame:
    """An instance that the driver has built, which a worker must build alike."""

    params: dict[str, Any]
    fingerprint: str


@dataclass(frozen=True)
class Job:
    config: RunConfig
    game_file: bytes | None  # the contents of the file that `config.game` names
    known: KnownGame
    checkpoint: State | None
    seconds: float
    opponent_file: bytes | None = None


@dataclass(frozen=True)
class Played:
    """`files` and `summary` come with a run's last job only."""

    about: dict[str, Any]
    records: list[Record]
    checkpoint: State | None
    closing_records: list[Record]
    files: dict[str, bytes]
    summary: dict[str, Any] | None


@dataclass(frozen=True)
class Failure:
    message: str
    details: str = ""


def do_job(job: Job) -> Played | Failure:
    warnings.filterwarnings("ignore", category=InputNote)  # the driver has shown them
    try:
        return _play(job)
    except (Exception, SystemExit) as error:  # a user's learner may raise anything
        known = isinstance(error, InputError | ModelMismatch)
        message = str(error) if known else f"{type(error).__name__}: {error}"
        return Failure(message, traceback.format_exc())


def _play(job: Job) -> Played:
    started = time.perf_counter()
    _one_thread(None)
    run = Run(job.config, _games.get(job), job.opponent_file)
    _one_thread((job.config.learner, run.learner.backend))
    if job.checkpoint is not None:
        run.restore(job.checkpoint)
    seconds = max(job.seconds, (time.perf_counter() - started) / _SET_UP_SHARE)
    if job.checkpoint is None:  # the first job also pays for imports, which do not recur
        seconds = job.seconds
    records: list[Record] = []
    run.advance(records, seconds if run.resumable else float("inf"))
    checkpoint = run.checkpoint() if run.resumable else None
    if not run.finished:
        return Played(run.about(), records, checkpoint, [], {}, None)
    with tempfile.TemporaryDirectory() as scratch:
        summary = run.write_results(Path(scratch))
        files = {path.name: path.read_bytes() for path in Path(scratch).iterdir()}
    return Played(run.about(), records, checkpoint, run.closing_records(), files, summary)


@functools.cache
def _one_thread(loaded: object) -> None:
    """Finding the libraries is slow, so do it only when a new learner may have added one."""
    threadpool_limits(1)


class _LastGame(threading.local):
    """A worker often gets the same game twice in a row."""

    key: object = None
    game: Game

    def get(self, job: Job) -> Game:
        key = (job.config.game, repr(job.config.params), job.known)
        if key != self.key:
            game = _load(job)
            _check_same_game(job, game)
            self.game, self.key = game, key
        return self.game


def _check_same_game(job: Job, game: Game) -> None:
    known, key = job.known, (job.config.game, repr(job.known))
    if known.params != job.config.params:  # each seed has an instance: the first stands for all
        if key in _checked:
            return
        config = dataclasses.replace(job.config, params=known.params)
        game = _load(dataclasses.replace(job, config=config))
    if game.fingerprint != known.fingerprint:
        raise InputError(
            f"a worker on {platform.node()} has another version of the game {job.config.game}: "
            "its fingerprint differs. Give every machine the same packages"
        )
    _checked.add(key)


def _load(job: Job) -> Game:
    if job.game_file is None:
        return job.config.load_game()
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, Path(job.config.game).name)
        path.write_bytes(job.game_file)
        return job.config.load_game(path)


_games = _LastGame()
_checked: set[tuple[str, str]] = set()
