"""The gaps on training and held-out weights, beside those of the baseline and of uniform play."""

from typing import NamedTuple

from learners.experiments.generalisation import EnsembleGaps
from learners.experiments.protocol import Average
from learners.experiments.recording import Recording
from learners.experiments.reports.comparison import mean_over_seeds

_TITLES = ("Training, mean", "Training, worst", "Held-out, mean", "Held-out, worst")
HEADINGS = dict(zip(EnsembleGaps._fields, _TITLES, strict=True))


class HeldOutRow(NamedTuple):
    learner: str
    figures: dict[str, Average | None]  # over the finished seeds
    seeds: int
    wins: int | None  # those whose held-out mean is below the baseline's; None for a yardstick


def learner_row(learner: str, recordings: list[Recording]) -> list[HeldOutRow]:
    """No row, unless they are of an ensemble."""
    if recordings[0].generalisation is None:
        return []
    done = [each.generalisation for each in recordings if each.finished and each.generalisation]
    wins = sum(each.beats_baseline for each in done)
    return [_row(learner, [each.gaps[-1] for each in done], wins)]


def yardstick_rows(recordings: list[Recording]) -> list[HeldOutRow]:
    if not recordings or (first := recordings[0].generalisation) is None:
        return []
    return [
        _row("Baseline: Nash of the mean weights", [first.mean_nash], None),
        _row("Uniform play", [first.uniform], None),
    ]


def _row(learner: str, finals: list[EnsembleGaps], wins: int | None) -> HeldOutRow:
    figures = {key: mean_over_seeds([getattr(each, key) for each in finals]) for key in HEADINGS}
    return HeldOutRow(learner, figures, len(finals), wins)
