"""The protocol's track for generalisation: gaps on training and on held-out weights."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from learners.experiments.folders import check_keys
from learners.experiments.protocol import BUDGETS, Baseline, task_sizes
from lmmg_envs import Ensemble, Policy, ensemble_gaps, solve
from lmmg_envs.errors import InputError
from lmmg_envs.support.checks import real_number

HELD_OUT = ", held-out weights"  # ends the names of the track's games and tasks
MORE_STEPS = 10  # than the task's own budget, as there is a family of games to learn


class EnsembleGaps(NamedTuple):
    """The mean and the largest exact gap over the training members, and over the held-out ones."""

    train_mean: float
    train_worst: float
    held_out_mean: float
    held_out_worst: float

    @classmethod
    def read(cls, stored: Any) -> "EnsembleGaps":
        check_keys(stored, dict.fromkeys(cls._fields, (int, float)))
        return cls(*(real_number(key, stored[key], 0) for key in cls._fields))


@dataclass(frozen=True)
class Generalisation:
    """What a recording on this track adds: two yardsticks, and an entry for each record."""

    uniform: EnsembleGaps
    mean_nash: EnsembleGaps  # of the Nash policy of the mean training weights
    gaps: tuple[EnsembleGaps, ...] = ()

    @classmethod
    def read(cls, stored: Any, records: int) -> "Generalisation":
        check_keys(stored, {"uniform": dict, "mean_nash": dict, "gaps": list})
        if len(stored["gaps"]) != records:
            raise InputError("generalisation must have gaps for each of steps")
        uniform, mean_nash = (EnsembleGaps.read(stored[key]) for key in ("uniform", "mean_nash"))
        return cls(uniform, mean_nash, tuple(map(EnsembleGaps.read, stored["gaps"])))

    @property
    def beats_baseline(self) -> bool:
        """By the last record's mean gap on the held-out members."""
        return self.gaps[-1].held_out_mean < self.mean_nash.held_out_mean

    def stored(self) -> dict[str, Any]:
        yardsticks = {"uniform": self.uniform._asdict(), "mean_nash": self.mean_nash._asdict()}
        return yardsticks | {"gaps": [each._asdict() for each in self.gaps]}

    def with_record(self, number: int, gaps: EnsembleGaps) -> "Generalisation":
        """In place of that record and all later ones."""
        return replace(self, gaps=(*self.gaps[:number], gaps))


class Split:
    """Training and held-out members of one game. `task` is None unless they are the protocol's."""

    def __init__(self, train: Ensemble, held_out: Ensemble | None) -> None:
        name = train.name
        fixed = None
        if task_sizes().get(name, "large") != "large" and train == Ensemble.of_task(name):
            fixed = Ensemble.of_task(name, "held-out")
        if (held_out := fixed if held_out is None else held_out) is None:
            raise InputError(
                "an Ensemble that is not Ensemble.of_task(task) needs held_out=, another Ensemble"
            )
        if not isinstance(held_out, Ensemble) or held_out.model != train.model:
            raise InputError("held_out must be an Ensemble with the Model of the training one")
        if held_out.shown_weights.shape[1] != train.shown_weights.shape[1]:
            raise InputError("give the weights of both ensembles by step, or of neither")
        trained = {game.fingerprint for game in train}
        for member in (k for k, game in enumerate(held_out) if game.fingerprint in trained):
            raise InputError(f"held-out member {member} is also a training member")
        self.train, self.held_out = train, held_out
        self.task = name if held_out == fixed else None

    def gaps(self, policy: Any, **options: Any) -> EnsembleGaps:
        """The arguments are those of `ensemble_gaps`."""
        sets = (self.train, self.held_out)
        found = [ensemble_gaps(each, policy, **options) for each in sets]
        return EnsembleGaps(*(float(x) for each in found for x in (each.mean(), each.max())))

    def yardsticks(self) -> tuple[Baseline, Generalisation]:
        """A share is of uniform play's mean gap on the held-out members."""
        model = self.train.model
        uniform = self.gaps(Policy.uniform(model))
        task = budget = None
        if self.task is not None:
            task, budget = self.task + HELD_OUT, MORE_STEPS * BUDGETS[task_sizes()[self.task]]
        measurable = any(Baseline.of(game, None).uniform_gap for game in self.held_out)
        baseline = Baseline(uniform.held_out_mean * measurable, model.horizon, task, budget)
        return baseline, Generalisation(uniform, self.gaps(solve(self.train.mean).policy))


def track_sizes() -> dict[str, str]:
    """The track's tasks, as its recordings name them."""
    return {name + HELD_OUT: size for name, size in task_sizes().items() if size != "large"}
