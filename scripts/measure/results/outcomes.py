"""A finished study's runs, and statistics over their seeds."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import lmmg_envs
from learners.experiments.reports.comparison import mean_over_seeds
from learners.experiments.reports.run_index import read_index, read_result
from learners.experiments.sweeps.study import label
from learners.nash_ucrl import DEFAULT_BONUS_SCALE
from lmmg_envs.registry import is_file
from lmmg_envs.support.arrays import Floats
from measure.shared import uniform_gap

NAMES = {
    "measure.results.controls:NeverLearns": "never learns",
    "measure.results.controls:NarrowUCRL": "nash-ucrl",
    "measure.results.controls:NarrowVTR": "nash-vtr",
}


@dataclass(frozen=True)
class StudyRun:
    facts: dict[str, Any]  # game, learner, seed, and the parameters and settings of the study
    rows: Floats  # episode, gap, certificate, regret
    final: dict[str, Any]
    uniform_gap: float

    @property
    def regret(self) -> float:
        return self.final["regret"]

    @property
    def uniform_regret(self) -> float:
        return self.uniform_gap * self.final["episodes"]

    @property
    def share(self) -> float:
        """Its regret over that of uniform play."""
        return self.regret / self.uniform_regret

    @property
    def gap_share(self) -> float:
        return self.final["gap"] / self.uniform_gap

    @property
    def broken(self) -> bool:
        """Whether the gap was above the certificate, at a logged episode or in the end."""
        excess = [
            *(self.rows[:, 1] - self.rows[:, 2]),
            self.final["gap"] - self.final["certificate"],
        ]
        return max(excess) > 1e-9


def read_runs(folder: Path, study_folder: Path) -> list[StudyRun]:
    runs, uniform_gaps = [], {}
    for listed in read_index(folder)[1]:
        params = listed.params | ({"seed": listed.seed} if "seed" in listed.params else {})
        if (instance := label(listed.game, params)) not in uniform_gaps:
            source = study_folder / listed.game if is_file(listed.game) else listed.game
            game = lmmg_envs.load(source, **params)
            uniform_gaps[instance] = uniform_gap(game)
        # Our confidence sets are shown as learners in their own right.
        learner = listed.settings.get("confidence", NAMES.get(listed.learner, listed.learner))
        facts = {"bonus_scale": DEFAULT_BONUS_SCALE} if learner == "nash-ucrl" else {}
        facts |= params | listed.settings
        facts |= {"game": Path(listed.game).stem, "learner": learner, "seed": listed.seed}
        outcome = read_result(listed)
        assert outcome.final is not None, f"{listed.folder.path} has not finished"
        runs.append(StudyRun(facts, outcome.rows, outcome.final, uniform_gaps[instance]))
    return runs


def where(runs: Iterable[StudyRun], **facts: Any) -> list[StudyRun]:
    return [run for run in runs if facts.items() <= run.facts.items()]


def distinct(runs: Iterable[StudyRun], key: str) -> list[Any]:
    return list(dict.fromkeys(run.facts[key] for run in runs if key in run.facts))


def by_seed(runs: Sequence[StudyRun], measure: Callable[[StudyRun], Any]) -> Floats:
    """For each seed, the mean over its runs. Seeds are the independent samples; games are not."""
    seeds = sorted(distinct(runs, "seed"))
    return np.array([np.mean([measure(r) for r in where(runs, seed=s)], axis=0) for s in seeds])


def interval(sample: Iterable[float]) -> tuple[float, float]:
    """The mean, and the half-width of its 95% Student interval."""
    found = mean_over_seeds(list(sample))
    assert found is not None
    assert found.interval is not None
    return found.mean, found.interval[1] - found.mean


def shown(sample: Iterable[float], digits: int = 2) -> str:
    mean, reach = interval(sample)
    return f"{mean:,.{digits}f} ± {reach:,.{digits}f}"


def slopes(x: Sequence[float], samples: Sequence[Floats]) -> Floats:
    """For each seed, the slope of log y on log x."""
    return np.polyfit(np.log(x), np.log(samples), 1)[0]
