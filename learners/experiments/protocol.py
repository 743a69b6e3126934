"""The benchmark's protocol: budgets, seeds, and how results are summed up. See docs/benchmark.md.

The statistics follow Agarwal et al., "Deep Reinforcement Learning at the Edge of the Statistical
Precipice" (2021).
"""

from collections.abc import Sequence
from types import NoneType
from typing import Any, NamedTuple

import numpy as np

import lmmg_envs
from learners.experiments.folders import check_keys
from lmmg_envs.exact import duality_gap
from lmmg_envs.exact.bounds import Answer, between, ends
from lmmg_envs.game import Game
from lmmg_envs.policy import Policy
from lmmg_envs.registry import own_tasks
from lmmg_envs.support.checks import real_number, whole_number
from lmmg_envs.support.streams import probe

BUDGETS = {"small": 100_000, "medium": 500_000, "large": 5_000_000}  # steps of one run
SEEDS = 5
MOST_STEPS = 2**53  # floats hold them exactly

_STORED = {"uniform_gap": (int, float), "horizon": (int, NoneType), "task": (str, NoneType)}
_RESAMPLES = 10_000
_NEGLIGIBLE_GAP = 1e-12  # as a share of the largest reward: a smaller gap is no gap


class Average(NamedTuple):
    """An average over seeds and its 95% interval, which one seed does not give.

    The mean is `Bounds` where it depends on a seed whose score is.
    """

    mean: Answer
    interval: tuple[float, float] | None


class Baseline(NamedTuple):
    """What results on one game are measured against: uniform play, and the task's budget."""

    uniform_gap: float  # 0 if uniform play is an equilibrium, so that there is no share
    horizon: int | None  # the steps that an episode is charged
    task: str | None
    own_budget: int | None = None  # of a user's task, which a later process may not know

    @classmethod
    def of(cls, game: Game, task: str | None) -> "Baseline":
        model = game.model
        gap = duality_gap(game, Policy.uniform(model))
        paid = model.parts().get("sparse_transition_rewards", np.zeros((1, 1)))[:, -1]
        largest = max(np.abs(model.unrolled.rewards).max(), np.abs(paid).max())
        gap, own = gap if gap > _NEGLIGIBLE_GAP * largest else 0.0, own_tasks().get(task or "")
        return cls(gap, model.horizon, task, own.budget if own else None)

    @classmethod
    def read(cls, stored: Any) -> "Baseline":
        check_keys(stored, _STORED)
        counts = {key: stored.get(key) for key in ("horizon", "budget")}
        horizon, budget = (
            None if count is None else whole_number(key, count, 1, MOST_STEPS)
            for key, count in counts.items()
        )
        return cls(
            real_number("uniform_gap", stored["uniform_gap"], 0), horizon, stored["task"], budget
        )

    def stored(self) -> dict[str, Any]:
        own = {} if self.own_budget is None else {"budget": self.own_budget}
        return {key: getattr(self, key) for key in _STORED} | own

    @property
    def budget(self) -> int | None:
        return self.own_budget or BUDGETS.get(task_sizes().get(self.task or "", ""))


def own_task_of(game: Game) -> str | None:
    """The user's task that `game` is. Of several, it is the one that it is named after."""
    equal = [name for name, task in own_tasks().items() if task.game == game]
    return game.name if game.name in equal else equal[0] if len(equal) == 1 else None


def task_sizes() -> dict[str, str]:
    return {name: task.size for name, task in lmmg_envs.tasks().items()}


def interquartile_mean(tasks: Sequence[Sequence[Answer]]) -> Average:
    """The mean of the middle half of all runs' scores, given as a list for each task.

    The interval is a percentile bootstrap that draws each task's seeds again, apart from the other
    tasks'. It is the same for the same scores, in whatever order the seeds come.

    Both rise with every score, so bounds on scores give bounds on the mean, and an interval that
    contains that of the exact scores.
    """
    lows, highs = ([[ends(score)[end] for score in task] for task in tasks] for end in (0, 1))
    lower = _bootstrap(lows)
    upper = lower if lows == highs else _bootstrap(highs)
    interval = None if min(map(len, tasks)) == 1 else (lower[1], upper[2])
    return Average(between(lower[0], upper[0]), interval)


def _bootstrap(tasks: list[list[float]]) -> tuple[float, float, float]:
    """The interquartile mean, and the ends of its interval."""
    from scipy.stats import trim_mean  # slow to import, and every command loads this module

    scores = [np.sort(task) for task in tasks]
    random, runs, means = probe(), sum(map(len, scores)), []
    for batch in np.array_split(range(_RESAMPLES), 1 + runs // 100):  # to bound the memory
        resamples = np.hstack([random.choice(task, (len(batch), len(task))) for task in scores])
        means.append(trim_mean(resamples, 0.25, axis=1))
    low, high = np.quantile(np.concatenate(means), [0.025, 0.975]).tolist()
    return float(trim_mean(np.concatenate(scores), 0.25)), low, high
