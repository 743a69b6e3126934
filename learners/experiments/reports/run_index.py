"""The index of a report's runs: which were asked for, by game and learner, and how each went."""

import warnings
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Any

import numpy as np

from learners.experiments.protocol import Baseline
from learners.experiments.recording import RECORDED, recording_files
from learners.experiments.runs import metrics
from learners.experiments.runs.folder import RunFolder
from learners.experiments.sweeps.folder import ERROR, SweepFolder
from learners.experiments.sweeps.study import label, opposition
from lmmg_envs.errors import InputError, InputNote
from lmmg_envs.support.arrays import Floats
from lmmg_envs.support.storage import PathLike, naming

FROM_LOG = "from_log"  # shown as a setting of a run that began with a log of earlier play


@dataclass(frozen=True)
class IndexedRun:
    """A run that was asked for, whether or not it has begun."""

    folder: RunFolder
    game: str
    params: dict[str, Any]
    learner: str
    settings: dict[str, Any]
    seed: int
    episodes: int
    target_gap: float | None
    label: str | None = None
    side: str | None = None  # None for self-play
    opponent: str | None = None

    @property
    def contest(self) -> str:
        """Runs are compared only within one: regret means another thing against each opponent."""
        against = "" if self.side is None else f", as {self.side} against {self.opponent}"
        return label(self.game, self.params) + against

    @property
    def choices(self) -> dict[str, Any]:
        """The learner's settings, and any target."""
        return self.settings | ({} if self.target_gap is None else {"target_gap": self.target_gap})


@dataclass(frozen=True)
class RunResult:
    run: IndexedRun
    rows: Floats  # of metrics.csv
    guaranteed: bool = False
    delta: Any = None
    final: dict[str, Any] | None = None  # the summary, once the run has finished
    failed: bool = False
    fits: bool | None = None  # None if nothing has tested the Model
    withdrawn: bool = False  # it began with a guarantee, and then its data refuted the Model
    fingerprint: str | None = None  # of its game, once it has begun
    baseline: Baseline | None = None  # if that was a task of the user's


def read_index(path: PathLike) -> tuple[str, list[IndexedRun]]:
    """The title and the runs of a sweep's folder or a single run's. Recordings are not runs."""
    sweep, single = SweepFolder(path), RunFolder(path)
    if sweep.started:
        manifest = sweep.read_manifest()
        keys = list(IndexedRun.__annotations__)[1:]
        runs = [
            IndexedRun(sweep.run(run["name"]), *(run.get(key) for key in keys))
            for run in manifest["runs"]
        ]
        return manifest["title"], _with_changed_defaults(runs)
    single.recover()
    if not single.started:
        if recording_files(path):
            return single.path.resolve().name, []
        raise InputError(
            f"{path} is not the folder of a sweep, a run or recordings: "
            f"no sweep.json or run.json, and nothing in {RECORDED}/"
        )
    about, config = single.read_about()
    if single.metrics.exists():
        metrics.read(single.metrics)  # alone, a damaged run is an error and not a note
    single.read_summary()
    settings = {key: value for key, value in config.settings.items() if value is not None}
    if isinstance(log := about.get(FROM_LOG), dict):
        settings[FROM_LOG] = PurePath(str(log.get("path"))).name
    game, rest = about["game_name"], (config.seed, config.episodes, config.target_gap)
    run = IndexedRun(single, game, config.params, config.learner, settings, *rest)
    against: dict[str, Any] = opposition(config)
    return f"{config.learner} on {game}", [replace(run, **against)]


def _with_changed_defaults(runs: list[IndexedRun]) -> list[IndexedRun]:
    """Name each setting in which seeds differ, as they do if a default changed between sittings."""
    named = {}
    for learners in group_runs(runs).values():
        for seeds in learners.values():
            played = [_played_settings(run) for run in seeds]
            pairs = [pair for settings in played for pair in settings.items()]
            last = dict(pairs)
            changed = {key for key, value in pairs if value != last[key]}
            for run, settings in zip(seeds, played, strict=True):
                own = {key: value for key, value in settings.items() if key in changed}
                named[run.folder.path] = replace(run, settings=run.settings | own)
    return [named[run.folder.path] for run in runs]


def _played_settings(run: IndexedRun) -> dict[str, Any]:
    try:
        return run.folder.read_about()[1].settings
    except InputError:  # not begun; or damaged, which `read_result` reports
        return {}


def group_runs(runs: list[IndexedRun]) -> dict[str, dict[str, list[IndexedRun]]]:
    """By game, side and opponent, and then by learner, in the study's order."""
    backends = {str(run.settings["backend"]) for run in runs if "backend" in run.settings}
    # Naming the back end everywhere is clutter, unless it is what tells two groups apart.
    hidden = {"backend"} if len(backends) == 1 else set()
    if len({_learner(run, hidden) for run in runs}) < len({_learner(run, set()) for run in runs}):
        hidden = set()
    by_game: dict[str, dict[str, list[IndexedRun]]] = {}
    for run in runs:
        learners = by_game.setdefault(run.contest, {})
        learners.setdefault(_learner(run, hidden), []).append(run)
    return {game: _labelled(learners) for game, learners in by_game.items()}


def _labelled(learners: dict[str, list[IndexedRun]]) -> dict[str, list[IndexedRun]]:
    """A label replaces a learner's name. If several share it, each adds what tells it apart."""
    firsts = [seeds[0] for seeds in learners.values()]
    names = []
    for plain, run in zip(learners, firsts, strict=True):
        if run.label is None:
            names.append(plain)
            continue
        sharing = [_facts(other) for other in firsts if other.label == run.label]
        own = {k: v for k, v in _facts(run).items() if any(f.get(k) != v for f in sharing)}
        names.append(label(run.label, own))
    return {
        name if name == plain or names.count(name) == 1 else f"{name} ({plain})": seeds
        for name, (plain, seeds) in zip(names, learners.items(), strict=True)
    }


def _facts(run: IndexedRun) -> dict[str, Any]:
    return {"learner": run.learner} | run.choices


def read_result(run: IndexedRun) -> RunResult:
    folder, nothing = run.folder, np.empty((0, 4))
    failed = (folder.path / ERROR).exists()
    if not folder.started:
        return RunResult(run, nothing, failed=failed)
    try:
        about, config = folder.read_about()
        summary = folder.read_summary()
        with naming(folder.path):
            baseline = Baseline.read(about["task"]) if "task" in about else None
        rows = metrics.read(folder.metrics) if folder.metrics.exists() else nothing
    except InputError as error:
        warnings.warn(f"counted as failed: {error}", InputNote, stacklevel=2)
        return RunResult(run, nothing, failed=True)
    finished = summary is not None and summary["finished"] and config.episodes == run.episodes
    final, delta = summary if finished else None, config.settings.get("delta")
    refuted = about.get("fits") is False or (summary or {}).get("fits") is False
    return RunResult(
        run,
        rows,
        guaranteed=about["guaranteed"] and not refuted,
        delta=delta,
        final=final,
        failed=failed and not finished,
        fits=False if refuted else (final or {}).get("fits"),
        withdrawn=about["guaranteed"] and refuted,
        fingerprint=about["fingerprint"],
        baseline=baseline,
    )


def _learner(run: IndexedRun, hidden: set[str]) -> str:
    return label(run.learner, {k: v for k, v in run.choices.items() if k not in hidden})
