"""The benchmark's reference curves, which `scripts/measure references` writes beside this file."""

import json
from functools import cache
from importlib.resources import files
from typing import Any

from learners.experiments.protocol import Baseline
from learners.experiments.recording import read_gap
from learners.experiments.reports.standings import Standing, Trace, standing, trace_of

FILE = "references.json"
MARK = " (reference)"


@cache
def stored() -> dict[str, Any]:
    """`tasks` says what was played, `methods` how each was tuned, and `runs` how each seed went."""
    return json.loads(files(__package__).joinpath(FILE).read_text(encoding="utf-8"))


def fingerprints() -> dict[str, str]:
    return {task: about["fingerprint"] for task, about in stored()["tasks"].items()}


def free_mark(learners: set[str]) -> str:
    """What follows a reference's name, so that it is none of these."""
    mark = MARK
    while any(name + mark in learners for name in stored()["methods"]):
        mark += " (lmmg)"
    return mark


def reference_standings(task: str, mark: str = MARK) -> list[Standing]:
    """Of each method that was run on the task."""
    about, found = stored()["tasks"][task], []
    baseline = Baseline(about["uniform_gap"], about["horizon"], task)
    for name, method in stored()["methods"].items():
        traces: list[Trace] = [
            trace_of(baseline, run["steps"], list(map(read_gap, run["gaps"])), finished=True)
            for run in stored()["runs"]
            if (run["method"], run["task"]) == (name, task)
        ]
        if traces:
            found.append(standing(name + mark, method["given"], traces, len(traces)))
    return found
