"""A learner's runs on a game, summed up over seeds."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from learners.experiments.protocol import Average
from learners.experiments.recording import Recording
from learners.experiments.reports.plots import Curve, guarantee, subsample
from learners.experiments.reports.run_index import RunResult
from lmmg_envs.exact.bounds import Answer, Bounds, between, ends
from lmmg_envs.support.arrays import Floats

FIGURES = ("gap", "certificate", "regret", "exponent", "seconds")

_BREACH_TOLERANCE = 1e-9  # as a share of the largest gap or certificate
_NEGLIGIBLE_REGRET = 1e-14  # for each episode


@dataclass(frozen=True)
class Group:
    """One learner on one game, over its seeds."""

    learner: str
    runs: int
    finished: int
    failed: int
    guarantee: str | None  # None before any episode is logged
    figures: dict[str, Average | None]
    episodes: tuple[int, int] | None = None  # the fewest and the most
    held: int | None = None
    reached_target: int | None = None
    curve: Curve | None = None


def summarise_runs(learner: str, results: list[RunResult]) -> Group:
    begun = [result for result in results if len(result.rows)]
    done = [result for result in results if result.final is not None]
    finals = [result.final for result in results if result.final is not None]
    drawn = [result for result in done if len(result.rows)] or begun
    guaranteed = all(result.guaranteed for result in begun)
    certified = any(np.isfinite(result.rows[:, 2]).any() for result in begun)
    claim = guarantee(certified, guaranteed) if begun else None
    if claim == "guaranteed" and begun[0].delta is not None:
        claim += f", δ = {begun[0].delta}"
    if refuted := sum(result.fits is False for result in results):
        claim = "withdrawn" if any(r.withdrawn for r in results) else claim or "not guaranteed"
        claim += f": the data refute the Model in {refuted} of {len(results)}"
    lengths = [final["episodes"] for final in finals] or [int(r.rows[-1, 0]) for r in begun]
    figures = {
        key: mean_over_seeds([final[key] for final in finals])
        for key in ("gap", "certificate", "seconds")
    }
    least = 0.0 if results[0].run.side is None else -np.inf  # an opponent may give away more
    figures["regret"] = mean_over_seeds([final["regret"] for final in finals], least)
    figures["exponent"] = mean_over_seeds([regret_exponent(result.rows) for result in done])
    reached = sum(bool(r.final.get("reached_target")) for r in done if r.final and not r.withdrawn)
    targeted = finals and results[0].run.target_gap is not None
    return Group(
        learner=learner,
        runs=len(results),
        finished=len(done),
        failed=sum(result.failed for result in results),
        guarantee=claim,
        episodes=(min(lengths), max(lengths)) if lengths else None,
        figures=figures,
        held=sum(_held(result.rows) for result in done) if certified and done else None,
        reached_target=reached if targeted else None,
        curve=_curve(learner + ("" if done else ", unfinished"), drawn, guaranteed),
    )


def summarise_recordings(learner: str, recordings: list[Recording]) -> Group:
    """A recording counts no episodes, and has neither a certificate nor a regret."""
    done = [recording for recording in recordings if recording.finished]
    figures = {
        "gap": mean_over_seeds([recording.gaps[-1] for recording in done]),
        "seconds": mean_over_seeds([recording.seconds for recording in done]),
    }
    return Group(learner, len(recordings), len(done), 0, guarantee(False, False), figures)


def mean_over_seeds(values: Sequence[Answer | None], least: float = 0.0) -> Average | None:
    """None unless every seed has a value: a mean of the rest would be biased.

    A mean of bounds has no interval, since they do not tell the variance.
    """
    if not values or None in values:
        return None
    if any(isinstance(value, Bounds) for value in values):
        extremes = [ends(value) for value in values if value is not None]
        return Average(between(*np.mean(extremes, axis=0)), None)
    sample = np.array(values, dtype=float)
    mean, count = float(sample.mean()), len(sample)
    if count == 1:
        return Average(mean, None)
    unit = float(np.abs(sample).max()) or 1.0  # squares of huge rewards would overflow
    reach = float(stdtrit(count - 1, 0.975) * (sample / unit).std(ddof=1)) * unit / count**0.5
    return Average(mean, (max(mean - reach, least), mean + reach))


def regret_exponent(rows: Floats) -> float | None:
    """The slope of log regret on log episode, from a tenth of the run to its end."""
    episodes, regret = rows[:, 0], rows[:, 3]
    if len(rows) < 3 or episodes[-1] < 20:
        return None
    # Even steps on the log axis, so that the logging schedule does not weight the fit.
    x = np.linspace(np.log(max(episodes[-1] / 10, episodes[0])), np.log(episodes[-1]), 50)
    used = slice(max(int(np.searchsorted(episodes, episodes[-1] / 10, side="right")) - 1, 0), None)
    if not (regret[used] > 0).all() or _only_rounding(rows):
        return None
    y = np.interp(x, np.log(episodes[used]), np.log(regret[used]))
    return float(np.polyfit(x, y, 1)[0])


def _only_rounding(rows: Floats) -> bool:
    return bool(rows[-1, 3] < _NEGLIGIBLE_REGRET * rows[-1, 0])


def _held(rows: Floats) -> bool:
    gap, certificate = rows[:, 1], rows[:, 2]
    return not (gap > certificate + _BREACH_TOLERANCE * np.nanmax(rows[:, 1:3], initial=0.0)).any()


def _curve(name: str, results: list[RunResult], guaranteed: bool) -> Curve | None:
    """Over the episodes that every run logged, so that no point favours the longer runs."""
    if not results:
        return None
    episodes = subsample(functools.reduce(np.intersect1d, [r.rows[:, 0] for r in results]))
    if not episodes.size:
        return None
    values = []
    for result in results:
        order = np.argsort(result.rows[:, 0])
        found = np.searchsorted(result.rows[:, 0], episodes, sorter=order)
        values.append(result.rows[order[found], 1:])
    curve = Curve.over_seeds(name, episodes, values, guaranteed)
    return curve._replace(one_sided=results[0].run.side is not None)
