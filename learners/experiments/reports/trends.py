"""Sweeps over one parameter of a game or a learner: how the results grow, as log-log slopes."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from learners.experiments.protocol import Average
from learners.experiments.reports.comparison import mean_over_seeds
from learners.experiments.reports.plots import METRICS, Curve
from learners.experiments.reports.sections import Section
from learners.experiments.sweeps.study import label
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
    episodes: int | None = None  # of each run; None if they stopped at their target


@dataclass
class Trend:
    """Runs that differ in one number alone: a game's parameter, a setting or the target gap."""

    game: str  # with the other parameters, and any opponent
    parameter: str
    lines: list[Line]
    one_sided: bool
    pictures: list[tuple[str, bytes]] = field(default_factory=list)

    @property
    def title(self) -> str:
        return f"{self.game}, by {self.parameter}"


def find_trends(sections: list[Section]) -> list[Trend]:
    return [*_of_games(sections), *(trend for each in sections for trend in _of_learners(each))]


def _axes(values: dict[str, Any]) -> Iterator[tuple[str, float, dict[str, Any]]]:
    """Each key whose value is a number, with that value and the other items."""
    for key, value in values.items():
        if key != "seed" and type(value) in (int, float):  # instances' seeds have no order
            yield key, value, {name: each for name, each in values.items() if name != key}


def _of_games(sections: list[Section]) -> Iterator[Trend]:
    families: dict[tuple[str, str], dict[float, Section]] = {}
    for section in sections:
        for run in islice(section.first_runs.values(), 1):
            for key, value, others in _axes(run.params):
                families.setdefault((replace(run, params=others).contest, key), {})[value] = section
    for (game, key), family in families.items():
        if len(family) >= FEWEST_VALUES:
            lines = [
                _joined(name, {x: (s, name) for x, s in family.items() if name in s.finals})
                for name in dict.fromkeys(name for s in family.values() for name in s.finals)
            ]
            yield Trend(game, key, lines, any(s.one_sided for s in family.values()))


def _of_learners(section: Section) -> Iterator[Trend]:
    families: dict[tuple[str, str, str], dict[float, str]] = {}
    for name, run in section.first_runs.items():
        for key, value, others in _axes(run.choices):
            families.setdefault((key, run.learner, label("", others)), {})[value] = name
    lines: dict[str, list[Line]] = {}
    for (key, learner, rest), family in families.items():
        if len(family) >= FEWEST_VALUES:
            shared, *more = {section.first_runs[name].label for name in family.values()}
            title = (shared if shared and not more else learner) + rest
            points = {x: (section, name) for x, name in family.items()}
            lines.setdefault(key, []).append(_joined(title, points))
    return (Trend(section.game, key, own, section.one_sided) for key, own in lines.items())


def _joined(title: str, points: dict[float, tuple[Section, str]]) -> Line:
    """`points` says for each value in which section its runs are, and under which learner."""
    groups = [g for section, name in points.values() for g in section.groups if g.learner == name]
    finals = {x: section.finals[name] for x, (section, name) in points.items()}
    guaranteed = all(group.curve.guaranteed for group in groups if group.curve)
    return _line(title, {x: finals[x] for x in sorted(finals) if finals[x]}, guaranteed)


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
    reached, episodes = [run["reached_target"] for row in runs for run in row], None
    if all(reached):
        results[..., :-1] = np.nan
    elif np.ptp(results[..., -1]) == 0:
        episodes, results[..., -1] = runs[0][0]["episodes"], np.nan
    else:
        why = "some runs missed the target" if any(reached) else "its runs differ in their episodes"
        return Line(learner, len(seeds), {}, left_out=why)
    x, slopes = np.array(list(finals), float), {}
    fitted = np.full(results.shape[1:], np.nan)
    for column, measure in enumerate(MEASURES):
        if fit := _power_law(x, results[..., column]):
            slopes[measure], fitted[:, column] = fit
    name = learner if episodes is None else f"{learner} ({episodes:,} episodes)"
    curve = Curve.over_seeds(name, x, list(results), guaranteed)
    curve = curve._replace(fitted=fitted, slopes=tuple(map(slopes.get, MEASURES)))
    return Line(learner, len(seeds), slopes, curve, episodes=episodes)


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
        | {"values": line.curve.episodes.tolist(), "episodes": line.episodes}
        | {"guarantee": line.curve.guarantee}
        for trend in trends
        for line in trend.lines
        if line.curve
        for measure, slope in line.slopes.items()
    ]
