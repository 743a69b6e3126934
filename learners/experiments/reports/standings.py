"""Learners by the protocol's measure: the gap as a share of uniform play's, against steps."""

import warnings
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from learners.experiments.generalisation import HELD_OUT, track_sizes
from learners.experiments.protocol import (
    SEEDS,
    Average,
    Baseline,
    interquartile_mean,
    task_sizes,
)
from learners.experiments.recording import Recording
from learners.experiments.reports.plots import Curve, subsample
from learners.experiments.reports.run_index import FROM_LOG, RunResult
from lmmg_envs.errors import InputNote
from lmmg_envs.exact.bounds import Answer, Bounds, between, ends
from lmmg_envs.registry import load
from lmmg_envs.support.arrays import Floats

GIVEN_THE_MODEL = "the Model: states, features and rewards"


class Trace(NamedTuple):
    """One run, whether ours or recorded."""

    baseline: Baseline
    steps: Floats
    gaps: Floats  # (n, 2): lower and upper bounds, equal where the gap is exact
    final: tuple[int, Answer] | None  # the steps, and the gap of the policy returned


@dataclass(frozen=True)
class Standing:
    """One learner on one game, or on all the tasks of one size."""

    learner: str
    given: str
    shares: list[Answer]  # of the finished runs; empty if uniform play has no gap
    share: Average | None
    steps: int | None  # the most that a finished run took
    task: str | None = None
    departure: str | None = None  # from the protocol
    curve: Curve | None = None

    @property
    def verdict(self) -> str:
        return self.departure or "followed"


class Baselines:
    """Those of the recorded games and of the tasks. No other game is loaded for a report."""

    def __init__(self, recordings: list[Recording]) -> None:
        self._known = {recording.fingerprint: recording.baseline for recording in recordings}
        self._unloaded = set(task_sizes())

    def trace(self, result: RunResult) -> Trace | None:
        """Our runs count episodes, so each is charged a whole horizon, even if it ended sooner."""
        if result.run.side is not None:
            return None  # one side has no duality gap
        baseline = result.baseline or self._find(result)
        if baseline is None or baseline.horizon is None or FROM_LOG in result.run.settings:
            return None  # its steps are not known
        rows, summary, horizon = result.rows, result.final, baseline.horizon
        final = None
        if summary is not None and summary["gap"] is not None:
            final = summary["episodes"] * horizon, summary["gap"]
        return Trace(baseline, rows[:, 0] * horizon, rows[:, [1, 1]], final)

    def _find(self, result: RunResult) -> Baseline | None:
        name, fingerprint = result.run.game, result.fingerprint
        if fingerprint is None:
            return None
        known = self._known.get(fingerprint)
        if (not known or known.own_budget) and name in self._unloaded and not result.run.params:
            self._unloaded.remove(name)
            game = load(name)
            self._known[game.fingerprint] = Baseline.of(game, name)
            if game.fingerprint != fingerprint:
                message = f"{result.run.folder.path} did not play the task {name}, but another game"
                warnings.warn(message, InputNote, stacklevel=2)
        return self._known.get(fingerprint)


def recorded_trace(recording: Recording) -> Trace:
    return trace_of(recording.baseline, recording.steps, recording.gaps, recording.finished)


def trace_of(baseline: Baseline, steps: list[int], gaps: list[Answer], finished: bool) -> Trace:
    final = (steps[-1], gaps[-1]) if finished else None
    extremes = np.array([ends(gap) for gap in gaps])
    return Trace(baseline, np.array(steps, dtype=float), extremes, final)


def standing(learner: str, given: str, traces: list[Trace], runs: int) -> Standing:
    """`runs` counts those that have not begun, too."""
    done = [trace for trace in traces if trace.final is not None]
    finals = [(trace.baseline.uniform_gap, *trace.final) for trace in traces if trace.final]
    measurable = all(trace.baseline.uniform_gap for trace in traces)
    shares = [_share(gap, uniform) for uniform, _, gap in finals] if measurable else []
    steps = max((steps for _, steps, _ in finals), default=None)
    baseline = traces[0].baseline
    departure: str | None
    if baseline.budget is None or any(t.baseline.task != baseline.task for t in traces):
        departure = "not a task"
    elif any(t.baseline.budget != baseline.budget for t in traces):
        departure = "budgets differ"
    elif len(done) < runs:  # the runs that fail or are stopped may be the worst
        departure = "unfinished"
    elif steps is not None and steps > baseline.budget:
        departure = f"over {baseline.budget:,} steps"
    elif any(isinstance(gap, Bounds) for *_, gap in finals):
        departure = "gap not exact"
    else:
        departure = f"under {SEEDS} seeds" if runs < SEEDS else None
    share = interquartile_mean([shares]) if shares else None
    name = learner + ("" if done else ", unfinished")
    curve = _curve(name, done or traces) if measurable else None
    return Standing(learner, given, shares, share, steps, baseline.task, departure, curve)


def _share(gap: Answer, uniform_gap: float) -> Answer:
    return between(*(end / uniform_gap for end in ends(gap)))


def by_size(standings: list[Standing]) -> dict[str, list[Standing]]:
    """Each learner that followed the protocol on every task of a size, over those tasks."""
    sizes = {task: f"{size} tasks" for task, size in task_sizes().items()}
    sizes |= {task: f"{size} tasks{HELD_OUT}" for task, size in track_sizes().items()}
    followed = {(s.task, s.learner, s.given): s for s in standings if s.departure is None}
    overall: dict[str, list[Standing]] = {}
    for size in dict.fromkeys(sizes.values()):
        for learner, given in dict.fromkeys(key[1:] for key in followed):
            keys = [(task, learner, given) for task in sizes if sizes[task] == size]
            if not all(key in followed for key in keys):
                continue
            own = [followed[key] for key in keys]
            tasks = [standing.shares for standing in own]
            shares = [share for task in tasks for share in task]
            steps = max(standing.steps or 0 for standing in own)
            # A task with more seeds would weigh more.
            uneven = None if len({*map(len, tasks)}) == 1 else "seeds differ in number"
            share = None if uneven else interquartile_mean(tasks)
            summed = Standing(learner, given, shares, share, steps, departure=uneven)
            overall.setdefault(f"All {size}", []).append(summed)
    return overall


def _curve(name: str, traces: list[Trace]) -> Curve | None:
    """Where all the runs have records. Between two records a run counts with the earlier one."""
    traces = [trace for trace in traces if len(trace.steps)]
    if not traces:
        return None
    steps = np.unique(np.concatenate([trace.steps for trace in traces]))
    first, last = max(1, *(t.steps[0] for t in traces)), min(t.steps[-1] for t in traces)
    steps = subsample(steps[(first <= steps) & (steps <= last)])
    if not steps.size:
        return None
    shares = [
        t.gaps[np.searchsorted(t.steps, steps, side="right") - 1] / t.baseline.uniform_gap
        for t in traces
    ]
    return Curve.over_bounds(name, steps, shares)
