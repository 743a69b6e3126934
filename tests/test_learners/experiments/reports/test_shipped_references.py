"""The reference curves that come with the package, and the script that writes them."""

import json
from dataclasses import asdict

import pytest
from helpers.command import lmmg
from helpers.measure import measurement
from helpers.reference_scripts import script
from helpers.report_files import Page, table

import lmmg_envs
from learners.experiments import GapRecorder
from learners.experiments.protocol import SEEDS, Baseline
from learners.experiments.reports import plots, writer
from learners.experiments.reports.references import reference_standings, stored

SMALL = [name for name, task in lmmg_envs.tasks().items() if task.size == "small"]
GIVEN = "observations, masks and sampled rewards"


@pytest.fixture
def figures(monkeypatch):
    kept = []
    monkeypatch.setattr(plots, "_saved", lambda figure, _: kept.append(figure) or b"")
    return kept


def record(folder, game, learner="mine", seeds=1, given=GIVEN):
    for seed in range(seeds):
        recorder = GapRecorder(folder, game, learner, given=given, seed=seed)
        recorder.finish(1000, lmmg_envs.Policy.uniform(recorder.game.model))


@pytest.mark.parametrize("task", stored()["tasks"])
def test_they_are_of_todays_tasks_and_followed_the_protocol_or_say_how_not(task):
    game, about = lmmg_envs.load(task), stored()["tasks"][task]
    assert game.fingerprint == about["fingerprint"]
    if task in SMALL:
        assert about["uniform_gap"] == pytest.approx(Baseline.of(game, task).uniform_gap)
    for each in reference_standings(task):
        cell, seeds = measurement("references.tables")._share(each), len(each.shares)
        exact = "followed" if seeds == SEEDS else "under 5 seeds"
        assert each.verdict == ("gap not exact" if cell.startswith("between") else exact)
        assert (f"({seeds} seed" in cell) == (seeds < SEEDS)
        assert each.verdict == "followed" or task not in SMALL


def test_each_took_the_best_of_equally_many_trials_on_another_seed():
    methods = measurement("references.methods")
    assert measurement("references.running").TUNING_SEED not in range(SEEDS)
    assert list(stored()["methods"]) == list(methods.METHODS)
    tuned = {name: each for name, each in stored()["methods"].items() if each["trials"]}
    assert {*stored()["methods"]} - {*tuned} == {methods.ABLATED, "Certified"}
    for name, method in tuned.items():
        assert len(method["trials"]) == 6
        assert method["settings"] == min(method["trials"], key=lambda t: t["share"])["settings"]
        tried = json.dumps([trial["settings"] for trial in method["trials"]])
        assert tried == json.dumps(methods.METHODS[name].trials)
    ablated, whole = (stored()["methods"][m]["settings"] for m in (methods.ABLATED, methods.MMD))
    assert ablated == whole | {"proximity": 0}


def test_the_manual_holds_the_shipped_figures():
    page = measurement("references").PAGE.read_text(encoding="utf-8")
    for key, text in measurement("references.tables").tables().items():
        assert f"<!-- table: {key} -->\n{text}\n" in page, "python scripts/measure references"


def test_a_script_run_again_gives_its_shipped_curve_and_one_seed_replaces_no_five(tmp_path):
    name, task = "Count, then plan", "nim-small"
    running, shipping = measurement("references.running"), measurement("references.shipping")
    settings = stored()["methods"][name]["settings"]
    assert settings.items() <= asdict(script("count_then_plan")["SETTINGS"]).items()
    running._run(tmp_path, name, name, task, settings, 0, running.SHARES["small"])
    (again,) = running.finished(tmp_path).values()
    run = next(run for run in stored()["runs"] if (run["method"], run["task"]) == (name, task))
    assert run["steps"] == again.steps
    assert run["gaps"] == pytest.approx(again.gaps, rel=1e-3, abs=1e-9)
    assert shipping.merged(stored(), tmp_path) == stored()


def test_new_settings_drop_a_methods_older_runs(tmp_path, monkeypatch):
    running, shipping = measurement("references.running"), measurement("references.shipping")
    monkeypatch.setattr(running, "tuned", lambda *_: {"goal": "certificate"})
    record(tmp_path, "nim-small", "Certified", SEEDS)
    runs = shipping.merged(stored(), tmp_path)["runs"]
    assert [(r["task"], r["steps"]) for r in runs if r["method"] == "Certified"] == [
        ("nim-small", [1000])
    ] * SEEDS
    assert [r for r in runs if r["method"] != "Certified"] == [
        r for r in stored()["runs"] if r["method"] != "Certified"
    ]


def test_a_report_draws_them_and_says_each_thing_given_once(tmp_path, figures):
    record(tmp_path, "nim-small")
    writer.report(tmp_path)
    page, figure = Page(tmp_path), figures[0]
    runs = [r for r in stored()["runs"] if (r["method"], r["task"]) == ("PPO", "nim-small")]
    uniform = stored()["tasks"]["nim-small"]["uniform_gap"]
    shares = sorted(run["gaps"][-1] / uniform for run in runs)
    (row,) = (row for row in page.rows if row[0] == ["PPO (reference)"])
    assert row[2][0] == f"{sum(shares[1:4]) / 3:#.3g}"
    (legend,) = (
        each for each in figure.legends if each.get_title().get_text() == f"Given {GIVEN}:"
    )
    assert [text.get_text() for text in legend.texts][:2] == ["mine, 1 seed", "PPO (reference)"]
    line = figure.axes[0].lines[1 + list(stored()["methods"]).index("PPO")]
    assert line.get_ydata()[-1] == pytest.approx(shares[2])
    assert page.text.count(GIVEN) == 1
    assert [row["learner"] for row in table(tmp_path, "final-table.csv")] == ["mine"]


def test_the_flag_puts_them_in_the_final_table_or_nowhere(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(plots, "draw_shares", lambda *_: [b"", b""])
    for task in SMALL:
        record(tmp_path, task, "PPO (reference)", SEEDS)
    lmmg(capsys, "report", tmp_path, "--references", "everywhere")
    totals = [row for row in table(tmp_path, "final-table.csv") if row["game"] == "All small tasks"]
    assert len(totals) == len({row["learner"] for row in totals}) == 1 + len(stored()["methods"])
    assert [row["learner"] for row in totals if row["learner"].startswith("PPO (")] == [
        "PPO (reference)",
        "PPO (reference) (lmmg)",
    ]
    assert (totals[0]["share"], {row["finished"] for row in totals}) == ("1.0", {"15"})
    lmmg(capsys, "report", tmp_path, "--references", "none")
    assert "Nash-DQN" not in Page(tmp_path).text


def test_a_changed_task_gets_none_and_one_name_given_two_things_says_where(tmp_path, figures):
    record(tmp_path, lmmg_envs.load("nim-small", horizon=6), given="hints")
    record(tmp_path, lmmg_envs.load("random_mixture", states=2), given="nothing")
    writer.report(tmp_path)
    text = Page(tmp_path).text
    assert "reference" not in text
    assert "mine on nim-smallhints" in text
