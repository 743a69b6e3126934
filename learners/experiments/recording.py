"""The exact gaps of a training loop that is not ours, kept in a folder for `lmmg report`."""

import dataclasses
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from learners.experiments import folders
from learners.experiments.generalisation import HELD_OUT, EnsembleGaps, Generalisation, Split
from learners.experiments.protocol import MOST_STEPS, Baseline, own_task_of, task_sizes
from learners.experiments.runs.folder import slug
from learners.experiments.runs.run import versions
from lmmg_envs.ensemble import Ensemble
from lmmg_envs.envs.function_policy import PolicyFunction
from lmmg_envs.errors import InputError
from lmmg_envs.exact import duality_gap
from lmmg_envs.exact.bounds import BUDGET, Answer, Bounds, between
from lmmg_envs.game import Game
from lmmg_envs.population import AnyPolicy
from lmmg_envs.registry import Source, load
from lmmg_envs.support.checks import choice, flag, real_number, some_text, whole_number
from lmmg_envs.support.storage import PathLike, digest, make_folder, naming, writing

FORMAT = 2  # in 1, every gap is a number; 2 adds [low, high] for one that is only bounded
RECORDED = "recorded"  # the folder of the recordings, beside a sweep's `runs`

_SPACING = 1.5  # a record is due once the steps have grown by this factor
_KEYS = {
    **dict.fromkeys(("game", "fingerprint", "learner", "given"), str),
    "seed": int,
    "finished": bool,
    "seconds": (int, float),
    "steps": list,
    "gaps": list,
}


@dataclass(frozen=True)
class Recording:
    """One seed of one learner on one game."""

    path: Path
    baseline: Baseline
    game: str
    fingerprint: str
    learner: str
    given: str
    seed: int
    finished: bool
    seconds: float
    steps: list[int]
    gaps: list[Answer]  # of an ensemble, the means over its held-out members
    generalisation: Generalisation | None = None

    @classmethod
    def read(cls, path: Path) -> "Recording":
        content = folders.read_record(path, FORMAT, _KEYS)
        with naming(path):
            baseline = Baseline.read(content)
            real_number("seconds", content["seconds"], 0)
            steps = [whole_number("each of steps", x, 0, MOST_STEPS) for x in content["steps"]]
            gaps = [read_gap(gap) for gap in content["gaps"]]
            if not 0 < len(steps) == len(gaps) or steps != sorted({*steps}):
                raise InputError("steps must rise, and gaps must have one entry for each")
            more = content.get("generalisation")
            more = None if more is None else Generalisation.read(more, len(steps))
        content |= {"steps": steps, "gaps": gaps}
        own = {key: content[key] for key in _KEYS}
        return cls(path, baseline, **own, generalisation=more)

    def write(self) -> None:
        with writing(self.path):
            make_folder(self.path.parent)
        head = {"format": FORMAT, "versions": versions()} | self.baseline.stored()
        gaps = [[gap.low, gap.high] if isinstance(gap, Bounds) else gap for gap in self.gaps]
        own = {key: getattr(self, key) for key in _KEYS} | {"gaps": gaps}
        if self.generalisation is not None:
            own["generalisation"] = self.generalisation.stored()
        folders.write_json(self.path, head | own)


def read_gap(stored: Any) -> Answer:
    if not (isinstance(stored, list) and len(stored) == 2):
        return real_number("each of gaps", stored, 0)
    low = real_number("a gap's lower bound", stored[0], 0)
    return between(low, real_number("a gap's upper bound", stored[1], low))


def recording_files(folder: PathLike) -> list[Path]:
    inside = Path(folder, RECORDED).expanduser()
    return [inside / name for name in folders.contents(inside) if name.endswith(".json")]


class GapRecorder:
    """Records the exact gap of a policy in training, for `lmmg report folder` to draw.

    A step is one move of one game by both players. Count all that the learner has seen.

    Args:
        folder: holds any number of recordings, and may hold a sweep too.
        game: a task's name or any other source, or a Game. Or the training members of an
            Ensemble, such as `Ensemble.of_task(task)`, to record how a policy generalises.
        learner: its name in the report, which sums up the seeds of one name.
        given: what it may know of the game, in words, for the report.
        seed: of this run. Nothing is seeded with it.
        overwrite: replace an earlier recording of this game, learner and seed, at the first record.
        resume: go on with such a recording, if there is one. The first record drops any that were
            made at as many steps or more, as after a return to a checkpoint.
        held_out: the Ensemble that is not trained on; by default the task's fixed one.

    Attributes:
        game: the Game, or the training Ensemble.
        budget: the steps of one run if the game is a task, built in or registered; else None.

    Example:
        >>> from learners.experiments import GapRecorder
        >>> recorder = GapRecorder("runs", "soccer-small", "Mine", given="observations", seed=0)
        >>> round(recorder.finish(0, lmmg_envs.Policy.uniform(recorder.game.model)), 3)
        1.333
    """

    def __init__(
        self,
        folder: PathLike,
        game: Source | Ensemble,
        learner: str,
        *,
        given: str,
        seed: int,
        overwrite: bool = False,
        resume: bool = False,
        held_out: Ensemble | None = None,
    ) -> None:
        learner, given = some_text("learner", learner), some_text("given", given)
        seed = whole_number("seed", seed, 0, 2**63 - 1)
        if flag("overwrite", overwrite) & flag("resume", resume):
            raise InputError("overwrite and resume cannot go together")
        played: Any = game if isinstance(game, Ensemble) else load(game)
        self.game: Game | Any = played
        name, fingerprint = played.name, played.fingerprint
        self._split = split = Split(game, held_out) if isinstance(game, Ensemble) else None
        if split is not None:
            name += HELD_OUT
            fingerprint = digest({"train": fingerprint, "held_out": split.held_out.fingerprint})
        elif held_out is not None:
            raise InputError("held_out needs an Ensemble of training members in place of the game")
        mark = digest({"game": fingerprint, "learner": ascii(learner)})[:10]
        file = f"{slug(name)}-{slug(learner)}-seed{seed}-{mark}.json"
        path = Path(folder, RECORDED, file).expanduser().absolute()
        folders.check_writable(path.parent)
        if path.exists() and not (overwrite or resume):
            raise InputError(
                f"{path} already records this game, learner and seed. "
                "Pass resume=True or overwrite=True, or choose another folder"
            )
        own: dict[str, Any] = {"seconds": 0.0, "steps": [], "gaps": []}
        if split is None:
            baseline = Baseline.of(played, _task(game, played))
        else:
            baseline, own["generalisation"] = split.yardsticks()
        self.budget = baseline.budget
        if resume and path.exists():
            earlier = Recording.read(path)
            own = {key: getattr(earlier, key) for key in own}
        self._kept = Recording(
            path, baseline, name, fingerprint, learner, given, seed, False, **own
        )
        self._started = time.perf_counter() - self._kept.seconds
        self._latest: int | None = None  # the steps of this recorder's last record

    def due(self, steps: int) -> bool:
        """Whether to record now, for about six records to each tenfold of steps.

        Args:
            steps: taken since the start of the run.

        Returns:
            True before the first record, and once the steps have grown enough since the last.
        """
        steps = whole_number("steps", steps, 0, MOST_STEPS)
        return self._latest is None or steps > _SPACING * self._latest

    def record(
        self,
        steps: int,
        policy: AnyPolicy | PolicyFunction,
        *,
        budget: int = BUDGET,
        **options: Any,
    ) -> float | Any:
        """Write down the duality gap of a policy in training.

        Args:
            steps: taken since the start of the run, so never fewer than at the last record.
            policy: as for `duality_gap`, or for an Ensemble as for `ensemble_gaps`.
            budget: that of `duality_gap`, in work and not in steps.
            options: for an Ensemble, those of `ensemble_gaps`.

        Returns:
            The gap; or past the budget its `Bounds`, which are recorded and reported as such. For
            an Ensemble, `train_mean`, `train_worst`, `held_out_mean` and `held_out_worst`.
        """
        return self._write(steps, policy, budget, options, finished=False)

    def finish(
        self,
        steps: int,
        policy: AnyPolicy | PolicyFunction,
        *,
        budget: int = BUDGET,
        **options: Any,
    ) -> float | Any:
        """Record the policy that the run returns. Only finished runs enter a report's tables.

        Args:
            steps, policy, budget, options: as for `record`.

        Returns:
            What `record` does.
        """
        return self._write(steps, policy, budget, options, finished=True)

    def _write(
        self, steps: int, policy: Any, budget: int, options: dict[str, Any], finished: bool
    ) -> Answer | EnsembleGaps:
        kept, steps = self._kept, whole_number("steps", steps, 0, MOST_STEPS)
        if kept.finished:
            raise InputError("this recording has finished; make a GapRecorder for each run")
        if self._latest is not None and steps < self._latest:
            raise InputError(
                f"steps counts from the start of the run, so it cannot fall from {self._latest:,} "
                f"to {steps:,}"
            )
        earlier, more = sum(step < steps for step in kept.steps), kept.generalisation
        if self._split is None or more is None:
            for key in options:
                raise InputError(f"{key} is only for a recording of an Ensemble")
            gap = duality_gap(self.game, policy, budget=budget)
        else:
            for key in options:
                choice("option", key, ("min_function", "observation"))
            more = more.with_record(earlier, self._split.gaps(policy, budget=budget, **options))
            gap = more.gaps[-1].held_out_mean
        new = dataclasses.replace(
            kept,
            finished=finished,
            seconds=time.perf_counter() - self._started,
            steps=[*kept.steps[:earlier], steps],
            gaps=[*kept.gaps[:earlier], gap],
            generalisation=more,
        )
        new.write()
        self._kept, self._latest = new, steps
        return gap if more is None else more.gaps[-1]


def _task(source: Source | Ensemble, game: Game) -> str | None:
    """A Game keeps a task's name when its parameters change, and a file may have any name."""
    named = isinstance(source, str) and source == game.name
    if game.name in task_sizes() and (named or load(game.name) == game):
        return game.name
    return own_task_of(game)
