"""A sweep over one parameter, and the axes of the report's figures."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers.command import lmmg
from helpers.report_files import Page, table
from hypothesis import given, settings
from hypothesis import strategies as st

import lmmg_envs
from learners.experiments.reports import plots, trends, writer
from learners.experiments.sweeps.driver import sweep

HORIZONS = [2, 4, 8]


def swept(folder, params, more=""):
    study = folder / "study.toml"
    head = 'game = "random_mixture"\nlearner = "uniform"\nepisodes = 3\n'
    study.write_text(f"{head}params = {{ states = 2, {params} }}\n{more}")
    sweep(study, folder / "out", workers=1)
    return folder / "out"


@pytest.fixture(scope="module")
def by_horizon(tmp_path_factory):
    params = f'horizon = {HORIZONS}, seed = "run"'
    return swept(tmp_path_factory.mktemp("trend"), params, "seeds = 2")


@pytest.fixture
def figures(monkeypatch):
    kept = []
    monkeypatch.setattr(plots, "draw", lambda *_: [b"", b""])
    monkeypatch.setattr(plots, "_saved", lambda figure, _: kept.append(figure) or b"")
    return kept


def test_the_slope_is_that_of_the_games_own_gaps(by_horizon, figures, capsys):
    slopes = []
    for seed in (0, 1):
        games = [lmmg_envs.load("random_mixture", states=2, horizon=h, seed=seed) for h in HORIZONS]
        gaps = [lmmg_envs.duality_gap(g, lmmg_envs.Policy.uniform(g.model)) for g in games]
        slopes.append(np.log(gaps[2] / gaps[0]) / np.log(4))  # least squares, at even spacing
    mean, reach = np.mean(slopes), 12.7062 * abs(slopes[0] - slopes[1]) / 2  # from a table of t
    gap, regret = json.loads(lmmg(capsys, "report", by_horizon, "--json").out)["slopes"]
    assert (gap["of"], gap["parameter"], regret["of"]) == ("gap", "horizon", "regret")
    assert [gap["slope"], regret["slope"]] == pytest.approx([mean, mean])
    assert gap["interval"] == pytest.approx([mean - reach, mean + reach], rel=1e-4)
    assert f"{mean:#.3g}" in Page(by_horizon).text
    panels, slope = figures[0].axes, f"{mean:.2f} ({mean - reach:.2f} to {mean + reach:.2f})"
    labels = [(axes.get_xlabel(), axes.get_ylabel()) for axes in panels]
    assert labels == [("horizon", "duality gap"), ("horizon", "regret")]
    assert panels[0].get_legend().texts[0].get_text() == slope
    assert figures[0].legends[0].texts[0].get_text() == "uniform (3 episodes)"
    assert (gap["values"], gap["episodes"]) == (HORIZONS, 3)
    assert panels[0].lines[0].get_xdata().tolist() == HORIZONS


def test_only_seeds_that_finished_at_every_value_are_fitted(by_horizon, figures, tmp_path):
    out = shutil.copytree(by_horizon, tmp_path / "out")
    next(Path(out, "runs").glob("*/summary.json")).unlink()
    assert [(row["seeds"], row["interval"]) for row in writer.report(out)["slopes"]] == [
        (1, None)
    ] * 2


@pytest.mark.parametrize("params", ["horizon = [2, 4]", "horizon = 2, seed = [1, 2, 3]"])
def test_two_values_or_the_seeds_of_instances_are_no_trend(params, figures, tmp_path):
    assert writer.report(swept(tmp_path, params))["slopes"] == []
    assert figures == []


def slopes_of(folder, text):
    head = 'game = "random_mixture"\nparams = { states = 2, horizon = 2 }\n'
    (folder / "study.toml").write_text(head + text)
    sweep(folder / "study.toml", folder := folder / "out", workers=1)
    return writer.report(folder)["slopes"], table(folder, "final-table.csv")


def test_a_learners_setting_is_drawn_for_each_value_of_its_others(figures, tmp_path):
    ours = "{ bonus_scale = [1e-6, 1e-5, 1e-4], delta = [0.1, 0.2] }"
    learners = f'["uniform", {{ name = "nash-ucrl", label = "Ours", settings = {ours} }}]'
    slopes, rows = slopes_of(tmp_path, f"episodes = 5\nlearner = {learners}")
    bounds = {row["learner"]: row["certificate"] for row in rows}
    assert {row["parameter"] for row in slopes} == {"bonus_scale"}
    found = {row["learner"]: row["slope"] for row in slopes if row["of"] == "certificate"}
    for delta in (0.1, 0.2):
        low, high = (float(bounds[f"Ours bonus_scale={b} delta={delta}"]) for b in (1e-6, 1e-4))
        assert low < high
        assert found.pop(f"Ours delta={delta}") == pytest.approx(np.log(high / low) / np.log(100))
    assert (found, len(set(figures))) == ({}, 1)


@pytest.mark.slow
def test_episodes_to_a_target_are_drawn_against_it_and_say_if_it_is_guaranteed(figures, tmp_path):
    learners = '["certified", { name = "nash-ucrl", settings.bonus_scale = 1e-4 }]'
    grids = "".join(f"[[grid]]\ntarget_gap = {target}\n" for target in (0.8, 0.4, 0.2))
    slopes, rows = slopes_of(tmp_path, f"episodes = 5000\nlearner = {learners}\n{grids}")
    episodes = {row["learner"]: int(row["episodes"]) for row in rows}
    guarantees = ["guaranteed", "not guaranteed"]
    assert [(row["of"], row["guarantee"]) for row in slopes] == [
        ("episodes", g) for g in guarantees
    ]
    for row in slopes:
        most, fewest = (episodes[f"{row['learner']} target_gap={gap}"] for gap in (0.2, 0.8))
        assert row["slope"] == pytest.approx(np.log(fewest / most) / np.log(4))
        assert row["slope"] < 0
    (axes,) = figures[0].axes
    assert axes.get_title() == "Episodes to the target (dashed: not guaranteed)"
    assert [line.get_linestyle() for line in axes.lines[:2]] == ["-", "--"]
    assert [row[2:4] for row in Page(tmp_path / "out").rows[1:3]] == [
        [["to the target"], [each]] for each in guarantees
    ]


def finals(values, seeds=1, **results):
    plain = {"gap": 1.0, "certificate": None, "regret": 1.0, "episodes": 9, "reached_target": False}
    return {
        x: dict.fromkeys(range(seeds), plain | {key: of(x) for key, of in results.items()})
        for x in values
    }


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.floats(-2, 2), st.floats(1e-6, 1e6), st.sets(st.integers(1, 1000), min_size=3))
def test_the_slope_of_a_power_law_is_its_power(power, factor, values):
    runs = finals(sorted(values), regret=lambda x: factor * x**power)
    line = trends._line("a", runs, False)
    assert line.slopes["regret"].mean == pytest.approx(power, abs=1e-6)
    assert line.curve.fitted[:, 2] == pytest.approx(line.curve.middle[:, 2])


def test_runs_of_different_lengths_compare_only_by_their_episodes_to_a_target():
    longer = {"episodes": lambda x: 5 * x**2}
    assert trends._line("a", finals([1, 2, 3], **longer), False).left_out.endswith("episodes")
    missed = finals([1, 2, 3], **longer, reached_target=lambda x: x < 3)
    assert trends._line("a", missed, False).left_out == "some runs missed the target"
    stopped = trends._line("a", finals([1, 2, 3], **longer, reached_target=bool), False)
    assert {key: slope.mean for key, slope in stopped.slopes.items()} == {
        "episodes": pytest.approx(2)
    }


def test_zeros_and_negative_regret_are_drawn_with_no_slope(figures):
    runs = finals([1, 2, 3], gap=lambda x: 1e-17 if x == 3 else 1, regret=lambda x: 2 - x)
    lines = [trends._line("a", runs, False), trends._line("a", finals([0, 1, 2]), False)]
    for line in lines:
        assert line.slopes == {}
        plots.draw_trend("game", [line.curve], ["png"], "slip", one_sided=True)
    assert [figure.axes[0].get_xscale() for figure in figures] == ["log", "linear"]
    assert figures[0].axes[0].get_ylabel() == "exploitability"


def curve(gaps):
    x = 10.0 ** np.arange(len(gaps))
    return plots.Curve.over_seeds("", x, [np.column_stack([gaps, x * np.nan, x])], False)


@pytest.mark.parametrize(
    ("gaps", "first"),
    [
        ([[1, 1, 0.99, 0.5, 0.1]], 100),
        ([[1, 1, 1, 0.5, 0.1], [1, 1, 2, 1, 1]], 10),  # a rise counts too
        ([[1, 0.5, 0.2, 0.1, 0.1]], 1),
        ([[1, 1, 1, 1, 1]], 1000),
        ([[1, 1, 1, 1, 0.1], [1, 1]], 1),  # a short run stays in sight
        ([[1]], 1),
    ],
)
def test_a_figure_starts_where_the_first_curve_moves(gaps, first):
    whole = list(map(curve, gaps))
    for cut, each in zip(plots.without_flat_start(whole), whole, strict=True):
        assert cut.episodes.tolist() == [x for x in each.episodes if x >= first]
        assert cut.middle[:, 2].tolist() == cut.episodes.tolist()


def test_every_axis_has_a_label(monkeypatch):
    monkeypatch.setattr(plots, "_saved", lambda figure, _: figure)
    curves = [curve([1, 1, 0.5, 0.1])]
    (three,), (one,) = plots.draw("game", curves, ["png"]), plots.draw_shares("", curves, ["png"])
    assert [(axes.get_xlabel(), axes.get_ylabel()) for axes in three.axes + one.axes] == [
        ("episodes", "duality gap"),
        ("episodes", "bound on the gap"),
        ("episodes", "regret"),
        ("steps", "gap ÷ uniform play's gap"),
    ]
    assert [figure.axes[0].lines[0].get_xdata()[0] for figure in (three, one)] == [10, 10]
