"""For each study, its figure and its tables by key."""

from collections.abc import Callable
from operator import attrgetter
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import lmmg_envs
from learners.experiments.reports.comparison import regret_exponent
from learners.nash_ucrl import DEFAULT_BONUS_SCALE
from measure.results.controls import share_with_separate_steps
from measure.results.drawing import band, finish, guide, panels
from measure.results.outcomes import StudyRun, by_seed, distinct, interval, shown, slopes, where
from measure.results.weights import share_at_floor
from measure.shared import table

Section = tuple[Figure | None, dict[str, str]]
REGRET, SHARE, GAP_SHARE = attrgetter("regret"), attrgetter("share"), attrgetter("gap_share")
UNIFORM = attrgetter("uniform_regret")
TUNED_SCALE = 3e-5  # Nash-UCRL's best in tuning.toml
LEADERS = (
    "certified",
    "posterior",
    "likelihood",
    "greedy",
    "nash-vtr",
    "tight",
    "nash-ucrl",
    "never learns",
)
UNPOOLED = {  # those that are run again with separate steps, with their settings in games.toml
    "certified": ("certified", {}),
    "greedy": ("greedy", {"replan": "lazy"}),
    "tight": ("nash-ucrl", {"confidence": "tight"}),
}


def contenders(runs: list[StudyRun]) -> dict[str, list[StudyRun]]:
    """The runs of each learner, with Nash-UCRL's at its default scale and at its tuned one."""
    found = {}
    for learner in distinct(runs, "learner"):
        if learner == "nash-ucrl":
            found[learner] = where(runs, learner=learner, bonus_scale=DEFAULT_BONUS_SCALE)
            found[f"{learner}, tuned"] = where(runs, learner=learner, bonus_scale=TUNED_SCALE)
        else:
            found[learner] = where(runs, learner=learner)
    return {name: own for name, own in found.items() if own}


def along(
    runs: list[StudyRun], key: str, measure: Callable[[StudyRun], float]
) -> tuple[list[Any], list[Any]]:
    """The values of a parameter, and at each the measure by seed."""
    values = sorted(distinct(runs, key))
    return values, [by_seed(where(runs, **{key: value}), measure) for value in values]


def tuning(runs: list[StudyRun]) -> Section:
    return None, {"tuning": by_setting(runs)}


def by_setting(runs: list[StudyRun]) -> str:
    rows = []
    for learner in distinct(runs, "learner"):
        own = where(runs, learner=learner)
        key = "learning_rate" if "learning_rate" in own[0].facts else "bonus_scale"
        values, shares = along(own, key, SHARE)
        cells = [f"{value:g}: {shown(s, 3)}" for value, s in zip(values, shares, strict=True)]
        best = int(np.argmin(np.mean(shares, axis=1)))
        cells[best] = f"**{cells[best]}**"
        rows.append([f"`{learner}`", *cells])
    return table(["Learner", "Value: regret", *[""] * (len(values) - 1)], rows)


def episodes(runs: list[StudyRun]) -> Section:
    figure, both = panels(2)
    rows = []
    for axes, game in zip(both, distinct(runs, "game"), strict=True):
        played = where(runs, game=game)
        x = played[0].rows[9:, 0]
        groups = {
            "nash-ucrl": where(played, replan="every"),
            "nash-ucrl, lazy": where(played, replan="lazy"),
            "tight": where(played, learner="tight"),
            "likelihood": where(played, learner="likelihood"),
        }
        for style, (name, own) in enumerate(groups.items()):
            band(axes, x, list(by_seed(own, lambda run: run.rows[9:, 3]).T), name, style)
            exponent = shown(by_seed(own, lambda run: regret_exponent(run.rows)))
            gap, bound = (shown([r.final[key] for r in own], 3) for key in ("gap", "certificate"))
            rows.append([f"`{game}`", name, exponent, shown(by_seed(own, REGRET), 0), gap, bound])
        guide(axes, x, x * np.mean([run.uniform_gap for run in played]), "uniform play", ":")
        end = by_seed(groups["nash-ucrl"], REGRET).mean()
        guide(axes, x, end * np.sqrt(x / x[-1]), "slope 1/2", "--")
        finish(axes, game, "episodes", "regret")
    heading = ["Game", "Learner", "Exponent", "Regret", "Gap", "Certificate"]
    return figure, {"episodes": table(heading, rows)}


def leading_term(run: StudyRun) -> float:
    """√(d²H² + dH³)·√T of the paper's upper bound, with no constant and no logarithm."""
    d, horizon = run.facts["dimension"], run.facts["horizon"]
    return ((d**2 * horizon**2 + d * horizon**3) * horizon * run.final["episodes"]) ** 0.5


def sizes(runs: list[StudyRun]) -> Section:
    figure, four = panels(4, width=11)
    rows = []
    cuts = [("dimension", "d", {"horizon": 5}), ("horizon", "H", {"dimension": 4})]
    for game in distinct(runs, "game"):
        for key, symbol, fixed in cuts:
            axes, cut = four.pop(0), where(runs, game=game, **fixed)
            row = [f"`{game}`", symbol]
            for style, (name, own) in enumerate(contenders(cut).items()):
                x, regrets = along(own, key, REGRET)
                band(axes, x, regrets, name, style)
                row.append(shown(slopes(x, regrets)))
            uniform, bound = along(cut, key, UNIFORM)[1], along(cut, key, leading_term)[1]
            guide(axes, x, np.mean(uniform, axis=1), "uniform play", ":")
            guide(axes, x, np.mean(bound, axis=1), "√(d²H² + dH³)·√T", "--")
            finish(axes, game, symbol, "regret" if len(four) == 3 else "", x)
            shares = np.mean(along(contenders(cut)["nash-ucrl"], key, SHARE)[1], axis=1)
            row += [shown(slopes(x, uniform)), f"{slopes(x, bound)[0]:.2f}"]
            rows.append([*row, f"{shares.min():.2f} to {shares.max():.2f}"])
    heading = ["Game", "Slope in", *contenders(runs), "uniform", "bound", "nash-ucrl / uniform"]
    return figure, {"sizes": table(heading, rows), "variance": variance(runs)}


def variance(runs: list[StudyRun]) -> str:
    rows = []
    for d in (2, 4, 8, 16, 32):
        groups = contenders(where(runs, game="random_mixture", dimension=d, horizon=5))
        default, tuned, plain = (by_seed(own, REGRET) for own in groups.values())
        floor = [
            share_at_floor(d, TUNED_SCALE, run.facts["seed"], run.final["episodes"])
            for run in groups["nash-ucrl, tuned"]
        ]
        regrets = (shown(sample, 0) for sample in (default, tuned, plain))
        rows.append([d, *regrets, shown(tuned / plain), shown(floor, 3)])
    return table(["d", *groups, "tuned / nash-vtr", "Samples at the floor"], rows)


def states(runs: list[StudyRun]) -> Section:
    figure, (axes,) = panels(1, width=6)
    regrets = {}
    for style, (name, own) in enumerate(contenders(runs).items()):
        x, regrets[name] = along(own, "states", REGRET)
        band(axes, x, regrets[name], name, style)
    ours, *tabular = regrets.values()
    regrets["uniform"] = along(runs, "states", UNIFORM)[1]
    guide(axes, x, np.mean(regrets["uniform"], axis=1), "uniform play", ":")
    finish(axes, "random_mixture", "states", "regret", x)
    rows = [
        [name, *(shown(sample, 0) for sample in samples), shown(slopes(x, samples))]
        for name, samples in regrets.items()
    ]
    best = [min(samples, key=np.mean) for samples in zip(*tabular, strict=True)]
    ratios = [shown(a / b) for a, b in zip(ours, best, strict=True)]
    rows.append(["nash-ucrl / best tabular", *ratios, ""])
    return figure, {"states": table(["States", *(f"{n:,}" for n in x), "Slope"], rows)}


def optimism(runs: list[StudyRun]) -> Section:
    rows = []
    for name, own in contenders(runs).items():
        dials, regrets = along(own, "dials", REGRET)
        gaps = along(own, "dials", lambda run: run.final["gap"])[1]
        rows.append([name, *(shown(r, 0) for r in regrets), *map(shown, gaps)])
    heading = [f"{what}, {count} dials" for what in ("Regret", "Gap") for count in dials]
    return None, {"optimism": table(["Learner", *heading], rows)}


def clip(runs: list[StudyRun]) -> Section:
    assert all(run.final["reached_target"] for run in runs), "a run never left the clip"
    rows = []
    for horizon in distinct(runs, "horizon"):
        own = where(runs, horizon=horizon)
        groups = {f"{c:g}": where(own, bonus_scale=c) for c in distinct(own, "bonus_scale")}
        groups["1 (`paper`)"] = where(own, learner="paper")
        for name, group in groups.items():
            if group:
                wait = shown([run.final["episodes"] for run in group], 0)
                shares = shown(by_seed(group, SHARE))
                rows.append([own[0].facts["dimension"], horizon, name, wait, shares])
    return None, {"clip": table(["d", "H", "Bonus scale", "Episodes", "Regret / uniform"], rows)}


def games(runs: list[StudyRun]) -> Section:
    groups, names = contenders(runs), distinct(runs, "game")
    rows = [[f"`{game}`", *ranked(groups, SHARE, game=game)] for game in names]
    everywhere = {n: own if distinct(own, "game") == names else [] for n, own in groups.items()}
    rows.append(["Mean", *ranked(everywhere, SHARE)])
    rows.append(["Mean, final gap", *ranked(everywhere, GAP_SHARE)])
    tables = {"games": table(["Game", *groups], rows), "leaders": leaders(runs)}
    return None, tables | {"suite": certificates(runs)}


def leaders(runs: list[StudyRun]) -> str:
    models = {name: lmmg_envs.load(name).model for name in distinct(runs, "game")}
    mixtures = [g for g, m in models.items() if isinstance(m.features, lmmg_envs.MixtureFeatures)]
    alike = [game for game, model in models.items() if model.stationary]

    def unpooled(run: StudyRun) -> float:
        game, learner, seed = (run.facts[key] for key in ("game", "learner", "seed"))
        return share_with_separate_steps(game, *UNPOOLED[learner], seed, run.final["episodes"])

    rows, by_learner = [], contenders(runs)
    for name in LEADERS:
        mixed, pooled = (
            [run for run in by_learner[name] if run.facts["game"] in games]
            for games in (mixtures, alike)
        )
        separate = shown(by_seed(pooled, unpooled), 3) if name in UNPOOLED else "–"
        together = shown(by_seed(pooled, SHARE), 3) if distinct(pooled, "game") == alike else "–"
        rows.append([name, shown(by_seed(mixed, SHARE), 3), together, separate])
    heading = [f"The {len(mixtures)} mixtures", f"The {len(alike)} stationary games"]
    return table(["Learner", *heading, "The same, with separate steps"], rows)


def ranked(
    groups: dict[str, list[StudyRun]], measure: Callable[[StudyRun], float], **facts: Any
) -> list[str]:
    """A cell for each group, with the least mean in bold."""
    samples = [by_seed(where(own, **facts), measure) for own in groups.values()]
    means = [sample.mean() if sample.size else np.inf for sample in samples]
    cells = [shown(sample).replace(" ± 0", " ±") if sample.size else "–" for sample in samples]
    return [f"**{c}**" if mean == min(means) else c for c, mean in zip(cells, means, strict=True)]


def certificates(runs: list[StudyRun]) -> str:
    scaled, names = where(runs, learner="nash-ucrl"), distinct(runs, "game")
    groups = {f"{c:g}": where(scaled, bonus_scale=c) for c in distinct(scaled, "bonus_scale")}
    default = groups[f"{DEFAULT_BONUS_SCALE:g}"]
    for learner in ("tight", "nash-vtr", "nash-vi", "vi-ulcb", "omni-vi"):
        groups[learner] = where(runs, learner=learner)
    rows = []
    for name, own in groups.items():
        changes = [
            interval(by_seed(where(own, game=g), SHARE) - by_seed(where(default, game=g), SHARE))
            for g in names
        ]
        better = sum(mean + reach < 0 for mean, reach in changes)
        worse = sum(mean - reach > 0 for mean, reach in changes)
        broken = f"{sum(run.broken for run in own)} of {len(own)}"
        final = f"{sum(run.final['gap'] > run.final['certificate'] + 1e-9 for run in own)}"
        shares = (shown(by_seed(own, measure), 3) for measure in (SHARE, GAP_SHARE))
        rows.append([name, *shares, f"{better} / {worse}", broken, final])
    heading = ["Scale or learner", "Regret", "Final gap", "Games better / worse than the default"]
    return table([*heading, "Runs ever broken", "Broken at the end"], rows)


def scale(runs: list[StudyRun]) -> Section:
    games = {"`inspection`": where(runs, game="inspection")}
    for d, horizon in zip(distinct(runs, "dimension"), distinct(runs, "horizon"), strict=True):
        games[f"`random_mixture`, d = {d}, H = {horizon}"] = where(runs, dimension=d)
    rows = []
    for value in distinct(runs, "bonus_scale"):
        row = [f"{value:g}"]
        for played in games.values():
            own = where(played, bonus_scale=value)
            row.append(f"{shown(by_seed(own, REGRET), 0)} ({sum(run.broken for run in own)})")
        rows.append(row)
    return None, {"scale": table(["Scale", *games], rows)}


def radius(runs: list[StudyRun]) -> Section:
    factors = distinct(runs, "radius_scale")
    rows = [
        [d, learner, *(shown(by_seed(where(own, radius_scale=f), REGRET), 0) for f in factors)]
        for d in distinct(runs, "dimension")
        for learner in distinct(runs, "learner")
        for own in [where(runs, dimension=d, learner=learner)]
    ]
    return None, {"radius": table(["d", "Learner", *(f"Radius × {f:g}" for f in factors)], rows)}


def retuning(runs: list[StudyRun]) -> Section:
    return None, {"retuning": by_setting(runs)}


SECTIONS = {
    section.__name__: section
    for section in (tuning, episodes, sizes, radius, states, optimism, clip, games, retuning, scale)
}
