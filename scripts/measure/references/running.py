"""Tuning and the five-seed runs. Each run is one recording, and a finished one is not run again."""

import json
import time
from collections.abc import Iterable
from pathlib import Path

import numpy as np

import lmmg_envs
from learners.experiments import GapRecorder
from learners.experiments.recording import Recording, recording_files
from lmmg_envs.exact.bounds import ends
from measure.references.methods import METHODS, Settings

TUNING_SEED = 100
_DENSE = (0.01, 0.02, 0.04, 0.08, 0.15, 0.3, 0.5, 0.75)
SHARES = {"small": _DENSE, "medium": _DENSE, "large": (0.1, 0.3)}  # of the budget, to score at
SECONDS = "seconds.jsonl"  # each run's CPU time, since a recording's is by the clock


class SparseRecorder(GapRecorder):
    """Scores at the given shares of the budget alone, since scoring a large task takes seconds."""

    shares: tuple[float, ...] = ()

    def due(self, steps: int) -> bool:
        left = tuple(share for share in self.shares if share * self.budget > steps)
        passed, self.shares = left != self.shares, left
        return passed


def tasks_of(size: str) -> list[str]:
    return [name for name, task in lmmg_envs.tasks().items() if task.size == size]


def finished(folder: Path) -> dict[tuple[str, str, int], Recording]:
    recordings = map(Recording.read, recording_files(folder))
    return {(each.learner, each.game, each.seed): each for each in recordings if each.finished}


def seconds(folder: Path) -> dict[tuple[str, str, int], float]:
    file = folder / SECONDS
    lines = file.read_text(encoding="utf-8").splitlines() if file.exists() else []
    return {(name, task, seed): taken for name, task, seed, taken in map(json.loads, lines)}


def trial_name(method: str, settings: Settings) -> str:
    return f"{method} {json.dumps(settings)}"


def trial_scores(out: Path, method: str) -> list[float] | None:
    """Each trial's mean share over the small tasks, once all are done."""
    done, scores = finished(out / "tuning"), []
    for settings in METHODS[method].trials:
        runs = [done.get((trial_name(method, settings), t, TUNING_SEED)) for t in tasks_of("small")]
        if None in runs:
            return None
        scores.append(float(np.mean([_share(run) for run in runs])))
    return scores


def _share(run: Recording) -> float:
    return ends(run.gaps[-1])[1] / run.baseline.uniform_gap


def tuned(out: Path, method: str) -> Settings:
    """The settings of the best trial. It runs the trials that are missing."""
    _, _, trials, after = METHODS[method]
    if len(trials) == 1:
        return (tuned(out, after) if after else {}) | trials[0]
    done = finished(out / "tuning")
    for settings in trials:
        for task in tasks_of("small"):
            if ((name := trial_name(method, settings)), task, TUNING_SEED) not in done:
                _run(out / "tuning", method, name, task, settings, TUNING_SEED, ())
    return trials[np.argmin(trial_scores(out, method))]


def run(out: Path, method: str, size: str, seeds: Iterable[int]) -> None:
    settings, done = tuned(out, method), finished(out)
    for seed in seeds:
        for task in tasks_of(size):
            if (method, task, seed) not in done:
                _run(out, method, method, task, settings, seed, SHARES[size])


def _run(
    folder: Path, method: str, name: str, task: str, settings: Settings, seed: int, shares: tuple
) -> None:
    started, given = time.process_time(), METHODS[method].given
    recorder = SparseRecorder(folder, task, name, given=given, seed=seed, overwrite=True)
    recorder.shares = shares
    METHODS[method].run(recorder, settings, seed)
    line = json.dumps([name, task, seed, round(time.process_time() - started, 1)])
    with (folder / SECONDS).open("a", encoding="utf-8") as file:
        print(line, file=file)
    print(line, flush=True)
