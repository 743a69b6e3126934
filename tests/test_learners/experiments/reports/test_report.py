import csv
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers.command import lmmg
from helpers.notes import prints_notes
from helpers.report_files import ODD, TITLE, Page, table
from helpers.run_helpers import TURNS, sample, snapshot

from learners.experiments import train
from learners.experiments.reports import comparison, plots, run_index, writer
from learners.experiments.reports.latex import latex_text
from learners.experiments.runs import metrics
from learners.experiments.runs.folder import slug
from learners.experiments.sweeps.driver import sweep


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    shutil.copy(TURNS, folder)
    (folder / "study.toml").write_text(f"""
        title = "{TITLE}"
        game = "turns.json"
        episodes = 60
        seeds = 3
        learner = [{{ name = "nash-ucrl", settings.confidence = ["scaled", "tight"] }}, "uniform"]
    """)
    sweep(folder / "study.toml", folder / "out", workers=1)
    return folder / "out"


@pytest.fixture
def out(swept, tmp_path):
    return shutil.copytree(swept, tmp_path / "moved")


def runs(out):
    return [
        out / "runs" / run["name"] for run in json.loads((out / "sweep.json").read_text())["runs"]
    ]


@pytest.mark.slow
def test_the_page_and_csv_hold_the_runs_own_numbers(capsys, out):
    written = json.loads(lmmg(capsys, "report", out, "--json").out)
    assert [Path(path).read_bytes()[:4] for path in written["figures"]] == [b"\x89PNG", b"%PDF"]
    page, episodes = Page(out), table(out)
    assert all(address.startswith(("data:image/png", "#")) for address in page.addresses)
    assert "script" not in page.tags
    assert TITLE in page.text
    assert "Unfinished" not in page.text

    for folder in runs(out):
        with open(folder / "metrics.csv", newline="") as file:
            own = list(csv.DictReader(file))
        mine = [row for row in episodes if row["run"] == folder.name]
        assert [{key: row[key] for key in own[0]} for row in mine] == own
    assert {(row["learner"], row["setting.confidence"], row["guaranteed"]) for row in episodes} == {
        ("nash-ucrl", "scaled", "false"),
        ("nash-ucrl", "tight", "true"),
        ("uniform", "", "false"),
    }

    tight = page.row("nash-ucrl confidence=tight")
    finals = [json.loads((f / "summary.json").read_text())["certificate"] for f in runs(out)[3:6]]
    mean, reach = np.mean(finals), 4.3027 * np.std(finals, ddof=1) / 3**0.5  # from a table of t
    assert tight["Certificate"] == [f"{mean:#.3g}", f"{mean - reach:#.3g} to {mean + reach:#.3g}"]
    assert (tight["Guarantee"], tight["Held"]) == (["guaranteed, δ = 0.05"], ["3 of 3"])
    assert page.row("nash-ucrl confidence=scaled")["Guarantee"] == ["not guaranteed"]
    assert page.row("uniform")["Guarantee"] == ["no certificate"]
    assert page.row("uniform")["Regret exponent"][0] == "1.00"


def test_the_final_table_holds_the_pages_figures_in_full(monkeypatch, out):
    monkeypatch.setattr(plots, "draw", lambda *_: [b"png", b"pdf"])
    written = writer.report(out)
    scaled, tight, uniform = table(out, written["final_csv"])
    finals = [json.loads((f / "summary.json").read_text())["certificate"] for f in runs(out)[3:6]]
    mean, reach = np.mean(finals), 4.302653 * np.std(finals, ddof=1) / 3**0.5
    figures = [float(tight[f"certificate{end}"]) for end in ("", "_low", "_high")]
    assert figures == pytest.approx([mean, mean - reach, mean + reach])
    assert (tight["game"], tight["finished"], tight["episodes"]) == ("turns.json", "3", "60")
    assert (scaled["guarantee"], uniform["certificate"]) == ("not guaranteed", "")
    lines = Path(written["final_latex"]).read_text(encoding="utf-8").splitlines()
    assert r"\begin{tabular}{lrrrrlr}" in lines
    assert r"Learner & Seeds & Episodes & Gap & Certificate & Guarantee & Regret \\" in lines
    (row,) = (line.split(" & ") for line in lines if "tight" in line)
    assert row[4] == rf"{mean:#.3g} {{\scriptsize [{mean - reach:#.3g}, {mean + reach:#.3g}]}}"


def test_labels_rename_finished_runs_without_playing_them_again(capsys, monkeypatch, out):
    monkeypatch.setattr(plots, "draw", lambda *_: [b"png", b"pdf"])
    shutil.copy(TURNS, out.parent)
    (study := out.parent / "labelled.toml").write_text(
        f"""
        game = "turns.json"
        episodes = 60
        seeds = 3
        [[grid]]
        label = "Ours"
        settings.confidence = ["scaled", "tight"]
        [[grid]]
        learner = "uniform"
        [[grid]]
        learner = {{ name = "uniform", label = {json.dumps(ODD)} }}
        seeds = [1]
        """,
        encoding="utf-8",
    )
    before = snapshot(out / "runs")
    assert sweep(study, out, workers=1)["already_finished"] == 9
    assert snapshot(out / "runs") == before
    writer.report(out)
    names = ["Ours confidence=scaled", "Ours confidence=tight", ODD]
    assert [row[0] for row in Page(out).rows[1:]] == [[name] for name in names]
    final = table(out, "final-table.csv")
    assert [(row["learner"], row["runs"]) for row in final][2] == (f"'{ODD}", "3")
    pairs = {(row["learner"], row["label"]) for row in table(out)}
    assert pairs == {("nash-ucrl", "Ours"), ("uniform", f"'{ODD}")}
    assert latex_text(ODD) in (out / "report/final-table.tex").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("learners", "names"),
    [
        ([("a", {"x": 1}, "L")], ["L"]),
        ([("a", {}, "L"), ("b", {}, "L")], ["L learner=a", "L learner=b"]),
        ([("a", {"x": 1}, "L"), ("a", {"x": 1, "y": 2}, "L")], ["L", "L y=2"]),
        ([("a", {}, "b"), ("b", {}, None)], ["b (a)", "b"]),
    ],
)
def test_a_label_never_merges_two_learners(learners, names):
    indexed = [
        run_index.IndexedRun(None, "game", {}, learner, settings, 0, 3, None, label)
        for learner, settings, label in learners
    ]
    assert list(run_index.group_runs(indexed)["game"]) == names


@pytest.mark.parametrize("finished", [True, False])
def test_a_withdrawn_guarantee_is_shown(monkeypatch, out, finished):
    drawn = []
    monkeypatch.setattr(plots, "draw", lambda _, curves, __: drawn.extend(curves) or [b"", b""])
    refuted = runs(out)[4]
    file = refuted / ("summary.json" if finished else "run.json")
    file.write_text(json.dumps(json.loads(file.read_text()) | {"fits": False}))
    if not finished:
        (refuted / "summary.json").unlink()
    writer.report(out)
    said = ["withdrawn", "the data refute the Model in 1 of 3"]
    assert Page(out).row("nash-ucrl confidence=tight")["Guarantee"] == said
    assert table(out, "final-table.csv")[1]["guarantee"] == ": ".join(said)
    assert not any(curve.guaranteed for curve in drawn)
    own = {(row["guaranteed"], row["fits"]) for row in table(out) if row["run"] == refuted.name}
    assert own == {("false", "false")}


@prints_notes
def test_an_unfinished_sweep_is_reported_as_such(capsys, out):
    folders = runs(out)
    shutil.rmtree(folders[0])
    (folders[1] / "metrics.csv").write_text("episode,gap,certificate,regret\nnonsense\n")
    for folder in folders[3:6]:
        (folder / "summary.json").unlink()
    cut = folders[3] / "metrics.csv"
    cut.write_text(cut.read_text().split("\n41,")[0] + "\n41,0.")
    for folder in folders[6:]:
        shutil.rmtree(folder)
    said = lmmg(capsys, "report", out)
    assert said.status == 0
    assert "line 2 is not a row" in said.err
    page = Page(out)
    assert "1 of 9 runs have finished, and 1 failed" in page.text
    assert page.row("nash-ucrl confidence=scaled")["Finished"] == ["1 of 3", "1 failed"]
    assert page.row("nash-ucrl confidence=tight")["Episodes"] == ["40 to 60", "so far"]
    assert page.row("nash-ucrl confidence=tight")["Gap"] == ["–"]
    assert page.row("uniform")["Finished"] == ["0 of 3"]


@pytest.mark.skipif(os.name != "posix", reason="the file's name is not legal on Windows")
def test_a_single_run_with_an_odd_name_stays_text(capsys, tmp_path):
    train(shutil.copy(TURNS, tmp_path / f"{ODD}.json"), 1, out=tmp_path / "a")
    said = lmmg(capsys, "report", tmp_path / "a")
    assert (said.status, said.err) == (0, "")
    page = Page(tmp_path / "a")
    assert ODD in page.text
    assert "x" not in page.addresses
    assert [row["game"] for row in table(tmp_path / "a")] == [f"'{ODD}"]


def test_figure_names_never_cut_a_number_short(monkeypatch, tmp_path):
    monkeypatch.setattr(plots, "draw", lambda *_: [b"png", b"pdf"])
    study = tmp_path / "study.toml"
    study.write_text(
        'format = 1\ngame = "random_mixture"\nlearner = "uniform"\nseeds = 1\nepisodes = 2\n'
        'params = { states = 20, seed = "run" }\n'
    )
    sweep(study, tmp_path / "out", workers=1)
    writer.report(tmp_path / "out")
    (picture,) = (tmp_path / "out/report").glob("*.png")
    assert picture.name == "figure-01-random_mixture-seed-run-states-20.png"
    assert slug("game scale=0.001 states=200", longest=25) == "game-scale-0-001"


def test_a_report_replaces_only_its_own_files(capsys, monkeypatch, out, tmp_path):
    monkeypatch.setattr(plots, "draw", lambda *_: [b"png", b"pdf"])
    monkeypatch.setattr(plots, "MOST_CURVES", 1)
    assert len(writer.report(out)["figures"]) == 6
    (out / "report/figure-03-edited.png").write_text("mine")
    monkeypatch.setattr(writer, "MOST_FIGURES", 1)
    writer.report(out)
    assert len(list((out / "report").glob("figure-*"))) == 3
    assert "first 1 of 3 figures" in Page(out).text

    (tmp_path / "results.csv").write_text("mine")
    before = snapshot(tmp_path)
    assert "not from an earlier report" in lmmg(capsys, "report", out, "--out", tmp_path).err
    assert "no sweep.json or run.json" in lmmg(capsys, "report", tmp_path).err
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize(("name", "inside"), [("run-format-1", "."), ("sweep-format-1", "out")])
def test_the_kept_samples_report(monkeypatch, tmp_path, name, inside):
    monkeypatch.setattr(plots, "draw", lambda *_: [b"png", b"pdf"])
    folder = sample(name, tmp_path) / inside
    assert writer.report(folder)["finished"] == 1
    assert [row["episode"] for row in table(folder)] == ["10", "20", "25"]


def test_seeds_played_under_different_defaults_are_not_averaged(monkeypatch, tmp_path):
    monkeypatch.setattr(plots, "draw", lambda *_: [b"png", b"pdf"])
    kept = sample("sweep-format-1", tmp_path)  # its one run had a bonus scale of 0.001
    shutil.copy(TURNS, tmp_path)
    (kept / "more.toml").write_text((kept / "study.toml").read_text() + "seeds = 3\n")
    sweep(kept / "more.toml", kept / "out", workers=1)
    writer.report(kept / "out")
    learners = [row[0] for row in Page(kept / "out").rows[1:]]
    assert learners == [["nash-ucrl bonus_scale=0.001"], ["nash-ucrl bonus_scale=0.0003"]]
    scales = {row["seed"]: row["setting.bonus_scale"] for row in table(kept / "out")}
    assert scales == {"0": "0.001", "1": "0.0003", "2": "0.0003"}


@pytest.mark.parametrize("power", [0.0, 0.5, 1.0])
@pytest.mark.parametrize("episodes", [np.arange(1.0, 501), np.array([1.0, 40, 300, 777])])
def test_the_exponent_of_a_power_law_is_its_power(power, episodes):
    rows = np.column_stack([episodes, episodes, episodes, 3 * episodes**power])
    assert comparison.regret_exponent(rows) == pytest.approx(power, abs=1e-9)


def test_the_exponent_ignores_the_first_tenth_and_needs_some_regret():
    episodes = np.arange(1.0, 1001)
    rows = np.column_stack([episodes] * 3 + [np.minimum(episodes, 10 * episodes**0.5)])
    assert comparison.regret_exponent(rows) == pytest.approx(0.5)
    assert comparison.regret_exponent(rows * [1, 0, 0, 0]) is None


def test_curves_use_the_same_seeds_at_every_point_and_a_breach_is_counted():
    indexed = run_index.IndexedRun(None, "game", {}, "learner", {}, 0, 3, None)
    final = {"episodes": 3, "gap": 1, "certificate": 1, "regret": 1, "seconds": 1}
    outcomes = [
        run_index.RunResult(
            indexed, metrics.as_array((k + 1, gap, 5, 1) for k in range(length)), final=final
        )
        for gap, length in [(1, 3), (2, 2), (12, 3)]
    ]
    group = comparison.summarise_runs("learner", outcomes)
    assert group.held == 2
    assert group.curve.episodes.tolist() == [1, 2]
    band = [line[0, 0] for line in (group.curve.low, group.curve.middle, group.curve.high)]
    assert band == pytest.approx([1.2, 2, 10])
