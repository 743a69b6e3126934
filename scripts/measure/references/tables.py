"""The tables of docs/benchmark.md, from the shipped curves."""

from typing import Any

import numpy as np

from learners.experiments.protocol import BUDGETS, SEEDS
from learners.experiments.reports.comparison import mean_over_seeds
from learners.experiments.reports.references import MARK, reference_standings, stored
from learners.experiments.reports.standings import Standing, by_size
from lmmg_envs.exact.bounds import Bounds
from measure.references.methods import ABLATED, MMD
from measure.references.running import tasks_of
from measure.shared import table


def tables() -> dict[str, str]:
    shares = {size: _shares(size) for size in BUDGETS}
    return shares | {"ablation": _ablation(), "settings": _settings()}


def _standings(size: str) -> dict[str, dict[str, Standing]]:
    """By column and by method."""
    columns = {f"`{t}`": reference_standings(t) for t in tasks_of(size) if t in stored()["tasks"]}
    columns |= by_size([each for column in columns.values() for each in column])
    return {
        name: {each.learner.removesuffix(MARK): each for each in column}
        for name, column in columns.items()
    }


def _shares(size: str) -> str:
    columns = _standings(size)
    rows = [
        [method, *(_share(c[method]) if method in c else "–" for c in columns.values())]
        for method in stored()["methods"]
        if any(method in column for column in columns.values())
    ]
    return table(["Method", *columns], rows)


def _share(standing: Standing) -> str:
    """A result that is short of seeds says so, in place of an interval."""
    (mean, interval), seeds = standing.share, len(standing.shares)
    few = f" ({seeds} seed{'s' * (seeds > 1)})" if seeds < SEEDS else ""
    if isinstance(mean, Bounds):
        return "between {} and {}".format(*mean.rounded(2)) + few
    digits = 2 if mean >= 0.1 else 3 if mean >= 0.01 else 4
    return f"{mean:.{digits}f}" + (few or " ({:.{n}f}–{:.{n}f})".format(*interval, n=digits))


def _ablation() -> str:
    """Paired by seed, which fixes the first network."""
    rows = []
    for size in BUDGETS:
        standings = _standings(size)
        # A method enters the total only with all its seeds on every task.
        if {MMD, ABLATED} <= standings.pop(f"All {size} tasks", {}).keys():
            columns = standings.values()
            changes = [np.subtract(c[ABLATED].shares, c[MMD].shares) for c in columns]
            change = mean_over_seeds(np.mean(changes, axis=0).tolist(), least=-np.inf)
            rows.append(
                [size, "{:+.3f} ({:+.3f} to {:+.3f})".format(change.mean, *change.interval)]
            )
    return table(["Tasks", "Change in the mean share without the KL term"], rows)


def _settings() -> str:
    rows = [
        [name, _tried(method), *(_seconds(name, size) for size in BUDGETS)]
        for name, method in stored()["methods"].items()
    ]
    return table(["Method", "Tried, and **chosen**", "Seconds: small", "medium", "large"], rows)


def _tried(method: dict[str, Any]) -> str:
    said = []
    for key, chosen in method["settings"].items():
        values = dict.fromkeys(_value(trial["settings"][key]) for trial in method["trials"])
        if len(values) > 1:
            marked = (f"**{each}**" if each == _value(chosen) else each for each in values)
            said.append(f"`{key}` {', '.join(marked)}")
    return "; ".join(said) or "–"


def _value(value: Any) -> str:
    if isinstance(value, list):
        return "→".join(map(_value, value))
    return f"{value:g}" if isinstance(value, float) else str(value)


def _seconds(method: str, size: str) -> str:
    runs = [r for r in stored()["runs"] if r["method"] == method and r["task"] in tasks_of(size)]
    seconds = [run["seconds"] for run in runs if run["seconds"] is not None]
    return f"{np.mean(seconds):.{1 if size == 'small' else 0}f}" if seconds else "–"
