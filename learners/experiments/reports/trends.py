"""Sweeps over one of a game's parameters: how the results grow with it, as slopes on log axes."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from learners.experiments.protocol import Average
from learners.experiments.reports.comparison import mean_over_seeds
from learners.experiments.reports.plots import METRICS, Curve
from learners.experiments.reports.sections import Section
from lmmg_envs.support.arrays import Floats

MEASURES = (*METRICS, "episodes")
FEWEST_VALUES = 3  # any two points lie on a line

_NEGLIGIBLE = 1e-9  # as a share of the largest: a smaller result is a rounded zero


class Line(NamedTuple):
    """One learner. It has a curve and slopes, or else a reason."""

    learner: str
    seeds: int
    slopes: dict[str, Average]  # by measure
    curve: Curve | None = None  # with a column for each of MEASURES
    left_out: str | None = None


@dataclass
class Trend:
    """Games that differ in one parameter alone."""

    game: str  # with the other parameters, and any opponent
    parameter: str
    lines: list[Line]
    one_sided: bool
    pictures: list[tuple[str, bytes]] = field(default_factory=list)

    @property
    def title(self) -> str:
        return f"{self.game}, by {self.parameter}"


def find_trends(sections: list[Section]) -> list[Trend]:
    families: dict[tuple[str, str], dict[float, Section]] = {}
    for section in sections:
        if (run := section.first_run) is None:
            continue
        for key, value in run.params.items():
            if key != "seed" and type(value) in (int, float):  # instances' seeds have no order
                others = {name: each for name, each in run.params.items() if name != key}
                families.setdefault((replace(run, params=others).contest, key), {})[value] = section
    return [
        Trend(game, key, list(_lines(family)), any(s.one_sided for s in family.values()))
        for (game, key), family in families.items()
        if len(family) >= FEWEST_VALUES
    ]


def _lines(family: dict[float, Section]) -> Iterator[Line]:
    for learner in dict.fromkeys(name for section in family.values() for name in section.finals):
        finals = {
            x: family[x].finals[learner] for x in sorted(family) if learner in family[x].finals
        }
        groups = [g for section in family.values() for g in section.groups if g.learner == learner]
        guaranteed = all(group.curve.guaranteed for group in groups if group.curve)
        yield _line(learner, {x: own for x, own in finals.items() if own}, guaranteed)


def _line(learner: str, finals: dict[float, dict[int, Any]], guaranteed: bool) -> Line:
    """`finals` has the summaries of the finished runs, by the parameter's value and by seed."""
    if len(finals) < FEWEST_VALUES:
        return Line(learner, 0, {}, left_out=f"under {FEWEST_VALUES} values have finished")
    seeds = sorted(set.intersection(*map(set, finals.values())))
    if not seeds:
        return Line(learner, 0, {}, left_out="no seed has finished at every value")
    runs = [[own[seed] for own in finals.values()] for seed in seeds]
    results = np.array([[[run[key] for key in MEASURES] for run in row] for row in runs], float)
    # Regret and gaps compare only after equal numbers of episodes.
    if all(run["reached_target"] for row in runs for run in row):
        results[..., :-1] = np.nan
    elif np.ptp(results[..., -1]) == 0:
        results[..., -1] = np.nan
    else:
        return Line(learner, len(seeds), {}, left_out="its runs differ in their episodes")
    x, slopes = np.array(list(finals), float), {}
    fitted = np.full(results.shape[1:], np.nan)
    for column, measure in enumerate(MEASURES):
        if fit := _power_law(x, results[..., column]):
            slopes[measure], fitted[:, column] = fit
    curve = Curve.over_seeds(learner, x, list(results), guaranteed)
    return Line(learner, len(seeds), slopes, curve._replace(fitted=fitted))


def _power_law(x: Floats, results: Floats) -> tuple[Average, Floats] | None:
    """The mean of each seed's least-squares slope on log axes, and the mean of their lines."""
    if x[0] <= 0 or not (np.isfinite(results) & (results > _NEGLIGIBLE * results.max())).all():
        return None
    slopes, heights = np.polyfit(np.log(x), np.log(results).T, 1)
    slope = mean_over_seeds(slopes.tolist(), least=-np.inf)
    assert slope is not None
    return slope, np.exp(heights.mean() + slopes.mean() * np.log(x))


def slope_rows(trends: list[Trend]) -> list[dict[str, Any]]:
    """As `lmmg report --json` prints them."""
    return [
        {"game": trend.game, "parameter": trend.parameter, "learner": line.learner}
        | {"of": measure, "slope": slope.mean, "interval": slope.interval, "seeds": line.seeds}
        for trend in trends
        for line in trend.lines
        for measure, slope in line.slopes.items()
    ]
