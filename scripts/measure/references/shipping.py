"""From a folder of recordings to the file of reference curves that the package carries."""

import json
from itertools import takewhile
from pathlib import Path
from typing import Any

from learners.experiments.protocol import BUDGETS, SEEDS
from learners.experiments.recording import Recording
from learners.experiments.reports import references
from lmmg_envs.exact.bounds import Answer, Bounds
from measure.references import running
from measure.references.methods import METHODS

FILE = Path(references.__file__).with_name(references.FILE)
_DIGITS = 4


def shipped_sizes(method: str) -> list[str]:
    tasks = {run["task"] for run in references.stored()["runs"] if run["method"] == method}
    return [size for size in BUDGETS if tasks & {*running.tasks_of(size)}]


def merged(old: dict[str, Any], out: Path) -> dict[str, Any]:
    """A method's runs on a task replace the old ones only when as many seeds have finished."""
    tasks, methods, runs = dict(old["tasks"]), dict(old["methods"]), old["runs"]
    done, seconds = running.finished(out), running.seconds(out)
    order = [task for size in BUDGETS for task in running.tasks_of(size)]
    for method in METHODS:
        for task in order:
            own = list(takewhile(bool, (done.get((method, task, seed)) for seed in range(SEEDS))))
            if not own or len(own) < sum((r["method"], r["task"]) == (method, task) for r in runs):
                continue
            about, game = _method(out, method), _task(own[0])
            retuned = methods.get(method, about)["settings"] != about["settings"]
            changed = tasks.get(task, game)["fingerprint"] != game["fingerprint"]
            stale = [(method, task), *((method, each) for each in order if retuned)]
            stale += [(each, task) for each in METHODS if changed]
            runs = [run for run in runs if (run["method"], run["task"]) not in stale]
            runs += [_run(each, seconds.get((method, task, each.seed))) for each in own]
            methods[method], tasks[task] = about, game
    return {
        "tasks": {task: tasks[task] for task in order if task in tasks},
        "methods": {method: methods[method] for method in METHODS if method in methods},
        "runs": sorted(
            runs, key=lambda run: (order.index(run["task"]), run["method"], run["seed"])
        ),
    }


def ship(out: Path) -> None:
    text = json.dumps(merged(references.stored(), out), separators=(",", ":"))
    FILE.write_text(text.replace('{"method"', '\n{"method"') + "\n", encoding="utf-8")
    references.stored.cache_clear()


def _task(recording: Recording) -> dict[str, Any]:
    uniform_gap, horizon, *_ = recording.baseline
    return {"fingerprint": recording.fingerprint, "uniform_gap": uniform_gap, "horizon": horizon}


def _method(out: Path, name: str) -> dict[str, Any]:
    method, settings = METHODS[name], running.tuned(out, name)
    scores = running.trial_scores(out, name) if len(method.trials) > 1 else []
    trials = [
        {"settings": trial, "share": _short(score)}
        for trial, score in zip(method.trials, scores, strict=False)
    ]
    return json.loads(json.dumps({"given": method.given, "settings": settings, "trials": trials}))


def _run(recording: Recording, seconds: float | None) -> dict[str, Any]:
    names = {"method": recording.learner, "task": recording.game, "seed": recording.seed}
    gaps = list(map(_short, recording.gaps))
    return names | {"seconds": seconds, "steps": recording.steps, "gaps": gaps}


def _short(gap: Answer) -> float | list[float]:
    return [gap.low, gap.high] if isinstance(gap, Bounds) else float(f"{gap:.{_DIGITS}g}")
