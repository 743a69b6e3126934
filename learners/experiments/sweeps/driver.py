"""Doing the runs of a study that a folder still lacks.

Workers play a few seconds of a run at a time and send the checkpoint back. Only this process
writes, so they need no shared disk, and whichever of them dies, only those seconds are lost.
"""

import contextlib
import dataclasses
import time
import warnings
from collections import deque
from concurrent.futures import Future
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from learners.experiments import folders
from learners.experiments.locks import sole_writer
from learners.experiments.runs import metrics
from learners.experiments.runs.config import run_config
from learners.experiments.runs.folder import RunFolder
from learners.experiments.runs.run import POLICY, WEIGHTS, Run
from learners.experiments.sweeps.cluster import DaskWorkers
from learners.experiments.sweeps.folder import ERROR, SweepFolder
from learners.experiments.sweeps.jobs import Failure, Job, KnownGame, Played
from learners.experiments.sweeps.study import (
    PlannedRun,
    Study,
    label,
    located,
    opposition,
    read_study,
)
from learners.experiments.sweeps.workers import LocalWorkers, WorkerLost, Workers, usable_cores
from lmmg_envs.errors import InputError, InputNote
from lmmg_envs.game import Game
from lmmg_envs.support.checks import whole_number
from lmmg_envs.support.progress import progress_bar
from lmmg_envs.support.storage import PathLike, naming, writing

JOB_SECONDS = 5.0
MAX_WORKERS = 1_024
_DEATHS_ALLOWED = 2  # in a row, before the run is blamed for them


def sweep(
    study_file: PathLike,
    out: PathLike,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> dict[str, Any]:
    """What `lmmg sweep` does; it returns what that prints with `--json`."""
    started = time.perf_counter()
    if workers is not None and scheduler is not None:
        raise InputError("--workers counts local processes, so it cannot go with --scheduler")
    count = usable_cores() if workers is None else whole_number("workers", workers, 1, MAX_WORKERS)
    study, folder = read_study(study_file), SweepFolder(out)
    folder.check_usable()
    files = _contents(study, "game", {run.file for run in study.runs})
    opponents = _contents(study, "opponent", {run.opponent_file for run in study.runs})
    known = validate(study)
    pool = LocalWorkers(count) if scheduler is None else DaskWorkers(scheduler)
    with contextlib.closing(pool), sole_writer(folder.path):
        missing = [run for run in study.runs if _is_missing(run, folder, known[_game_label(run)])]
        for run in study.runs:
            _check_same_opponent(run, folder, opponents.get(run.opponent_file))
        _note_dropped_runs(study, folder)
        folder.write_manifest(study)
        kept = {file: (folder.keep_game(file, data), data) for file, data in files.items()}
        # Seed by seed, so that a report half-way through already compares everything.
        missing.sort(key=lambda run: run.config.seed)
        tasks = [
            _DrivenRun(
                run,
                folder.run(run.name),
                *_source(run, kept),
                known[_game_label(run)],
                opponents.get(run.opponent_file),
            )
            for run in missing
        ]
        failed = _drive(tasks, pool, len(study.runs), progress)
    return {
        "runs": len(study.runs),
        "finished": len(study.runs) - len(failed),
        "already_finished": len(study.runs) - len(missing),
        "failed": failed,
        "seconds": time.perf_counter() - started,
        "folder": str(folder.path),
    }


def _source(run: PlannedRun, kept: dict[Any, tuple[str, bytes]]) -> tuple[str, bytes | None]:
    return (run.config.game, None) if run.file is None else kept[run.file]


def _contents(study: Study, key: str, files: set[Path | None]) -> dict[Any, bytes]:
    contents = {}
    for file in filter(None, files):
        with naming(study.path), located(key), naming(file):
            contents[file] = file.read_bytes()
    return contents


def _game_label(run: PlannedRun) -> str:
    return label(run.config.game, run.params)


def validate(study: Study) -> dict[str, KnownGame]:
    """Build each learner on each game once. Returns the instances that were built, by label."""
    by_game: dict[str, dict[str, PlannedRun]] = {}
    for run in study.runs:
        config = run.config
        facts = config.settings | {"target_gap": config.target_gap} | opposition(config)
        learner = label(config.learner, facts)
        by_game.setdefault(_game_label(run), {}).setdefault(learner, run)
    known = {}
    with naming(study.path), threadpool_limits(1):
        for name, runs in by_game.items():
            first = next(iter(runs.values()))
            with located(first.where), located(f"game {name}"):
                game = first.config.load_game(first.file)
            known[name] = KnownGame(first.config.params, game.fingerprint)
            for run in runs.values():
                learner = label(run.config.learner, run.config.settings)
                with located(run.where), located(f"learner {learner} on {name}"):
                    _try_learner(run, game)
    return known


def _try_learner(run: PlannedRun, game: Game) -> None:
    try:
        trial = Run(run.config, game, run.opponent_file and run.opponent_file.read_bytes())
        if run.config.target_gap is not None:
            trial.advance([], seconds=0)  # refuses a learner without a certificate
    except InputError:
        raise
    except Exception:  # no mistake in the file: those runs will fail by themselves, and say why
        return


def _is_missing(run: PlannedRun, sweep_folder: SweepFolder, known: KnownGame) -> bool:
    folder = sweep_folder.run(run.name)
    folder.recover()
    try:
        about, stored = folder.read_about()
        summary = folder.read_summary()
    except InputError:  # not begun; or damaged, which that run alone will report
        return True
    if run.config.params == known.params and about["fingerprint"] != known.fingerprint:
        raise InputError(
            f"the game {run.file or _game_label(run)} has changed since {folder.path} was "
            "started: its fingerprint differs. Put it back as it was, or choose another --out"
        )
    if summary is not None and summary["episodes"] > run.config.episodes:
        raise InputError(
            f"episodes is {run.config.episodes:,}, but {folder.path} has already played "
            f"{summary['episodes']:,}. Raise episodes, or choose another --out"
        )
    return summary is None or not summary["finished"] or stored.episodes != run.config.episodes


def _check_same_opponent(run: PlannedRun, sweep_folder: SweepFolder, now: bytes | None) -> None:
    folder = sweep_folder.run(run.name)
    if now is not None and folder.opponent_copy() not in (None, now):
        raise InputError(
            f"the opponent {run.opponent_file} has changed since {folder.path} was started. "
            "Put it back as it was, or choose another --out"
        )


def _note_dropped_runs(study: Study, folder: SweepFolder) -> None:
    earlier = {run["name"] for run in folder.read_manifest()["runs"]} if folder.started else set()
    dropped = sum(folder.run(name).started for name in earlier - {r.name for r in study.runs})
    if dropped:
        message = f"{dropped} earlier runs are not in this study; they stay on disk, unreported"
        warnings.warn(message, InputNote, stacklevel=2)


@dataclass
class _DrivenRun:
    """The driver's side of one run: its folder, locked from its first job to its last."""

    planned: PlannedRun
    folder: RunFolder
    source: str
    game_file: bytes | None
    known: KnownGame
    opponent_file: bytes | None = None
    deaths: int = 0
    held: contextlib.ExitStack = field(default_factory=contextlib.ExitStack)
    locked: bool = False
    described: bool = False
    about: dict[str, Any] = field(default_factory=dict)

    def first_job(self) -> Job:
        folder, config, checkpoint = self.folder, self.planned.config, None
        self.held.enter_context(sole_writer(folder.path))
        self.locked = True
        if folder.started:
            self.about, stored = folder.read_about()
            config = dataclasses.replace(stored, episodes=config.episodes)
            checkpoint = folder.read_checkpoint(config, self.about["fingerprint"])
        if checkpoint is None:
            self.about = {}
        elif (played := metrics.from_array(checkpoint["last"])[0].episode) > config.episodes:
            raise InputError(f"it has already played {played:,} episodes; raise episodes")
        folder.rewind(checkpoint, config.log_every)
        with writing(folder.path):
            (folder.path / ERROR).unlink(missing_ok=True)
        config = dataclasses.replace(config, game=self.source)
        return Job(config, self.game_file, self.known, checkpoint, JOB_SECONDS, self.opponent_file)

    def store(self, played: Played) -> None:
        folder = self.folder
        if not self.described:
            file = self.planned.file
            named = {} if file is None else {"game_name": file.stem}
            folder.write_about(
                played.about | named | self.about | {"config": played.about["config"]}
            )
            folder.keep_opponent(self.opponent_file)
            self.described = True
        metrics.append(folder.metrics, played.records)
        if played.checkpoint is not None:
            folder.write_checkpoint(played.checkpoint)
        if played.summary is not None:
            metrics.append(folder.metrics, played.closing_records, sync=True)
            for name in played.files.keys() & {POLICY, WEIGHTS}:
                folders.write_bytes(folder.path / name, played.files[name])
            folder.write_summary(played.summary)
            self.held.close()

    def fail(self, failure: Failure) -> dict[str, str]:
        if self.locked:
            with contextlib.suppress(InputError):  # the failure may be a full disk
                text = f"{failure.message}\n\n{failure.details}"
                folders.write_bytes(self.folder.path / ERROR, text.encode(errors="replace"))
        self.held.close()
        return {"folder": str(self.folder.path), "error": failure.message}


class _Driver:
    def __init__(self, tasks: list[_DrivenRun], pool: Workers) -> None:
        self.waiting, self.pool = deque(tasks), pool
        self.ready: deque[tuple[_DrivenRun, Job]] = deque()  # the next jobs of runs under way
        self.out: dict[Future[Any], tuple[_DrivenRun, Job]] = {}
        self.failed: list[dict[str, str]] = []

    @property
    def unfinished(self) -> int:
        return len(self.waiting) + len(self.ready) + len(self.out)

    def fill(self) -> None:
        """Runs under way go first. One whose process has died plays alone, to see if it is why."""
        while self.ready or self.waiting:
            alone = bool(self.ready and self.ready[0][0].deaths)
            if not self.pool.has_room(alone):
                return
            if self.ready:
                task, job = self.ready.popleft()
                self.out[self.pool.submit(job, alone)] = (task, job)
                continue
            task = self.waiting.popleft()
            try:
                self.ready.append((task, task.first_job()))
            except InputError as error:
                self.failed.append(task.fail(Failure(str(error))))

    def collect(self, future: Future[Any]) -> None:
        task, job = self.out.pop(future)
        try:
            outcome = self.pool.result(future)
        except WorkerLost:
            task.deaths += 1
            if task.deaths <= _DEATHS_ALLOWED:
                self.ready.append((task, job))
                return
            outcome = Failure(f"its process died {task.deaths} times; was it out of memory?")
        if isinstance(outcome, Failure):
            self.failed.append(task.fail(outcome))
            return
        task.deaths = 0
        if outcome.summary is not None:
            self.fill()  # the worker need not wait for the disk
        try:
            task.store(outcome)
        except InputError as error:
            self.failed.append(task.fail(Failure(str(error))))
            return
        if outcome.summary is None:
            config = run_config(outcome.about["config"])
            job = dataclasses.replace(job, config=config, checkpoint=outcome.checkpoint)
            self.ready.append((task, job))


def _drive(
    tasks: list[_DrivenRun], pool: Workers, total: int, progress: bool
) -> list[dict[str, str]]:
    """Play every task to its end, and return the failures."""
    driver = _Driver(tasks, pool)
    try:
        with progress_bar(total, total - len(tasks), progress) as show:
            driver.fill()
            while driver.unfinished:
                for future in pool.completed():
                    driver.collect(future)
                driver.fill()
                status = f"runs, {len(driver.failed)} failed" if driver.failed else "runs"
                show(total - driver.unfinished, status)
    finally:
        for task in tasks:
            task.held.close()
    return driver.failed
