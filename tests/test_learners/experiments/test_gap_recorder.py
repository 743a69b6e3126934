"""Recordings, on a game whose gaps are worked by hand, and the reports of them."""

import json
import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from helpers.command import lmmg
from helpers.report_files import ODD, Page, compile_latex, table
from helpers.run_helpers import TURNS, sample, snapshot

import lmmg_envs
from learners.experiments import protocol, train
from learners.experiments.recording import GapRecorder, Recording, recording_files
from learners.experiments.reports import plots, writer
from learners.experiments.reports.latex import latex_text
from learners.experiments.sweeps.driver import sweep
from lmmg_envs import Bounds, InputError, InputNote, Policy, Population, registry


def pick(stake=2.0, rounds=3):
    """Action 0 pays the max player the stake and action 1 nothing, so uniform play's gap is 3."""
    rewards = np.reshape([stake, 0], (1, 2, 1))
    return lmmg_envs.Game.from_kernels(np.ones((1, 1, 2, 1, 1)), [1], rewards, rounds)


def at(share):
    """The policy with this share of uniform play's gap."""
    return Policy(np.tile([1 - share / 2, share / 2], (3, 1, 1)), np.ones((3, 1, 1)))


def record(shares, game="pick", learner="mine", steps=60, given="rewards"):
    for seed, share in enumerate(shares):
        recorder = GapRecorder("out", game, learner, given=given, seed=seed)
        recorder.record(10 + seed, at(1))
        recorder.finish(steps, at(share))


def final_table():
    writer.report("out")
    return {(row["game"], row["learner"]): row for row in table("out", "final-table.csv")}


@pytest.fixture(autouse=True)
def _two_small_tasks(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    builders = {"pick": pick, "pick_high": lambda: pick(20)}
    for name, builder in builders.items():
        monkeypatch.setitem(registry._entries, name, registry.Entry(name, builder, True, 0))
    tasks = dict.fromkeys(builders, SimpleNamespace(size="small"))
    monkeypatch.setattr(lmmg_envs, "tasks", lambda: tasks)
    monkeypatch.setitem(protocol.BUDGETS, "small", 60)


@pytest.fixture
def drawn(monkeypatch):
    curves = []
    monkeypatch.setattr(plots, "draw", lambda *_: [b"", b""])
    monkeypatch.setattr(plots, "draw_shares", lambda _, new, __: curves.extend(new) or [b"", b""])
    return curves


def test_a_loop_records_exact_gaps_at_growing_intervals():
    recorder = GapRecorder("out", "pick", "mine", given="rewards", seed=np.int64(3))
    assert recorder.budget == 60
    for steps in range(0, 60, 5):
        if recorder.due(steps):
            assert recorder.record(steps, at(1 - steps / 60)) == pytest.approx(3 - steps / 20)
    assert recorder.finish(55, at(0.5)) == pytest.approx(1.5)
    (kept,) = map(Recording.read, recording_files("out"))
    assert (kept.steps, kept.finished, kept.seed) == ([0, 5, 10, 20, 35, 55], True, 3)
    assert kept.gaps == pytest.approx([3, 2.75, 2.5, 2, 1.25, 1.5])
    assert kept.baseline == (3, 3, "pick", None)


def test_only_the_task_itself_has_a_budget():
    games = [lmmg_envs.load("pick"), lmmg_envs.load("pick", stake=5), TURNS]
    budgets = [GapRecorder("out", game, "a", given="b", seed=0).budget for game in games]
    assert budgets == [60, None, None]


def test_an_earlier_recording_is_kept_unless_it_is_resumed_or_overwritten():
    def again(**how):
        return GapRecorder("out", "pick", "mine", given="rewards", seed=0, **how)

    def steps():
        return [Recording.read(file).steps for file in recording_files("out")]

    record([0.5])
    with pytest.raises(InputError, match="already records"):
        again()
    again(resume=True).record(40, at(1))
    assert steps() == [[10, 40]]
    recorder = again(overwrite=True)
    assert steps() == [[10, 40]]
    recorder.record(50, at(1))
    assert steps() == [[50]]


def test_mistakes_are_named_and_lose_nothing():
    recorder = GapRecorder("out", "pick", "mine", given="rewards", seed=0)
    recorder.record(10, at(1))
    before = snapshot("out")
    for mistake, phrase in [
        (lambda: recorder.record(9, at(1)), "cannot fall from 10 to 9"),
        (lambda: recorder.record(10.5, at(1)), "steps must be a whole number"),
        (lambda: recorder.finish(20, np.ones(3)), "must be a Policy"),
        (lambda: GapRecorder("out", "pick", "", given="x", seed=1), "learner must be text"),
        (lambda: GapRecorder("out", "pick", "x", given=None, seed=1), "given must be text"),
        (lambda: GapRecorder(TURNS, "pick", "x", given="x", seed=1), "is not a folder"),
    ]:
        with pytest.raises(InputError, match=phrase):
            mistake()
    assert snapshot("out") == before
    recorder.finish(10, at(1))
    with pytest.raises(InputError, match="has finished"):
        recorder.record(20, at(1))


def test_the_protocols_figures_as_worked_by_hand(drawn):
    record([0.1, 0.2, 0.3, 0.7, 2])
    record([0.5] * 5, "pick_high")
    rows = final_table()
    assert float(rows["pick", "mine"]["share"]) == pytest.approx(0.4)
    assert float(rows["pick", "mine"]["gap"]) == pytest.approx(3 * 0.66)
    assert float(rows["pick_high", "mine"]["gap"]) == pytest.approx(15)
    assert float(rows["All small tasks", "mine"]["share"]) == pytest.approx(2.8 / 6)
    assert {(row["protocol"], row["given"]) for row in rows.values()} == {("followed", "rewards")}
    assert drawn[0].episodes.tolist() == [14, 60]  # from the first step that all seeds have
    assert drawn[0].middle[:, 0] == pytest.approx([1, 0.3])


def test_a_departure_from_the_protocol_is_named_and_left_out_of_the_total(drawn):
    for game in ("pick", "pick_high"):
        record([0.5] * 4, game, "few")
        record([0.5] * 5, game, "long", steps=61)
        record([0.5] * 5, game, "stopped")
        record([0.5] * (5 + (game == "pick")), game, "uneven")
    GapRecorder("out", "pick", "stopped", given="rewards", seed=9).record(5, at(2))
    record([0.5] * 5, lmmg_envs.load("pick", stake=4), "other")
    rows = final_table()
    verdicts = {learner: row["protocol"] for (game, learner), row in rows.items() if game == "pick"}
    assert verdicts == {
        "few": "under 5 seeds",
        "long": "over 60 steps",
        "stopped": "unfinished",
        "uneven": "followed",
    }
    (other,) = (row for row in rows.values() if row["learner"] == "other")
    assert other["game"].startswith("pick (fingerprint ")
    assert other["protocol"] == "not a task"
    (total,) = (row for row in rows.values() if row["game"] == "All small tasks")
    assert (total["share"], total["protocol"]) == ("", "seeds differ in number")


def test_our_learner_stands_beside_a_recording_with_what_each_was_given(capsys):
    train("pick", 20, learner="uniform", out="out")
    record([0.5], learner=ODD, given=ODD)
    written = json.loads(lmmg(capsys, "report", "out", "--json").out)
    assert (written["runs"], written["finished"], len(written["figures"])) == (2, 2, 4)
    page = Page("out")
    assert "x" not in page.addresses
    ours = ["uniform", "60", "1.00", "under 5 seeds"]
    theirs = [ODD, "60", "0.500", "under 5 seeds"]
    assert f"uniformthe Model: states, features and rewards{ODD}{ODD}" in page.text
    assert page.rows[-2:] == [[[cell] for cell in row] for row in (ours, theirs)]
    latex = Path(written["final_latex"]).read_text(encoding="utf-8")
    assert "\nuniform$^{1}$ & " in latex
    assert "$^{1}$ Given the Model" in latex
    assert latex.count(latex_text(ODD)) == 2
    recorded = [(row["steps"], row["gap"]) for row in table("out") if not row["episode"]]
    assert recorded == [("10", "3.0"), ("60", "1.5")]


def test_a_run_of_a_task_gets_its_share_without_any_recording(drawn):
    train("pick", 21, learner="uniform", out="out")
    (row,) = final_table().values()
    assert (row["share"], row["steps"], row["protocol"]) == ("1.0", "63", "over 60 steps")


def test_a_run_that_began_with_a_log_says_so_and_claims_no_steps(drawn):
    train("pick", 20, learner="uniform", out="out")
    about = json.loads(Path("out/run.json").read_text()) | {"from_log": {"path": "/a/old.csv"}}
    Path("out/run.json").write_text(json.dumps(about))
    (row,) = final_table().values()
    assert (row["learner"], row["steps"]) == ("uniform from_log=old.csv", "")


def test_a_sweep_joins_recordings_and_games_are_matched_by_content(drawn):
    game = lmmg_envs.load(shutil.copy(TURNS, "renamed.json"))
    GapRecorder("out", game, "uniform", given="x", seed=0).finish(9, Policy.uniform(game.model))
    writer.report("out")
    shutil.copy(TURNS, "turns.json")
    Path("study.toml").write_text('game = "turns.json"\nlearner = "uniform"\nepisodes = 2')
    sweep("study.toml", "out", workers=1)
    shares = {key: float(row["share"]) for key, row in final_table().items()}
    both = [("turns.json", "uniform"), ("turns.json", "uniform (x)")]
    assert shares == pytest.approx(dict.fromkeys(both, 1))


def test_there_is_no_share_where_uniform_play_has_no_gap(drawn):
    with pytest.warns(InputNote, match="every policy has gap 0"):
        record([1], lmmg_envs.load("pick", stake=0))
    (row,) = final_table().values()
    assert (row["gap"], row["share"]) == ("0.0", "")


@pytest.mark.parametrize(
    "damage",
    [
        {"format": 3},
        {"gaps": [1, [2, 1]]},
        {"gaps": [1, [0, 1, 2]]},
        {"gaps": [1]},
        {"gaps": [1, "2"]},
        {"steps": [5, 5]},
        {"given": 1},
    ],
)
def test_a_damaged_recording_counts_as_failed(drawn, damage):
    record([0.5] * 2)
    file = recording_files("out")[0]
    file.write_text(json.dumps(json.loads(file.read_text()) | damage))
    with pytest.warns(InputNote, match=file.name):
        written = writer.report("out")
    assert (written["runs"], written["finished"], written["failed"]) == (2, 1, 1)


def test_a_copy_of_a_recording_is_not_another_seed(capsys):
    record([0.5])
    shutil.copy(recording_files("out")[0], "out/recorded/copy.json")
    assert "the same game, learner and seed" in lmmg(capsys, "report", "out").err


def test_the_kept_sample_reports_and_resumes(drawn):
    sample("recording-format-1", ".").rename("out")
    (row,) = final_table().values()
    assert (row["learner"], row["steps"], row["finished"]) == ("mine", "200", "1")
    assert float(row["share"]) == pytest.approx(0, abs=1e-9)
    recorder = GapRecorder("out", TURNS, "mine", given="rewards", seed=0, resume=True)
    recorder.finish(300, Policy.uniform(recorder.game.model))
    assert [Recording.read(file).steps for file in recording_files("out")] == [[100, 200, 300]]


@pytest.mark.filterwarnings("ignore:the duality gap would take")
def test_bounds_past_the_budget_are_recorded_and_resumed():
    game = lmmg_envs.load("random_mixture", states=3, horizon=3)
    tables = np.random.default_rng(0).dirichlet(np.ones(3), (3, 2, game.model.num_states))
    population = Population([Policy(*pair) for pair in tables])
    recorder = GapRecorder("out", game, "PSRO", given="x", seed=0)
    bounds, exact = recorder.record(1, population, budget=0), recorder.record(2, population)
    assert bounds.low < exact < bounds.high
    again = GapRecorder("out", game, "PSRO", given="x", seed=0, resume=True)
    again.finish(3, population, budget=0)
    assert Recording.read(*recording_files("out")).gaps == [bounds, exact, bounds]


def bound_the_last_gap(game, seed, low, high):
    (file,) = Path("out/recorded").glob(f"{game}-mine-seed{seed}-*")
    content = json.loads(file.read_text())
    file.write_text(json.dumps(content | {"gaps": [*content["gaps"][:-1], [low, high]]}))


def test_bounds_never_pass_for_an_exact_gap(drawn):
    train("pick", 20, learner="uniform", out="out")
    record([0.1, 0.2, 0.3, 0.7, 2])
    record([0.5] * 5, "pick_high")
    bound_the_last_gap("pick", 2, 0.7, 1.1)  # around 0.9
    rows = final_table()
    assert {game for game, _ in rows} == {"pick", "pick_high"}  # and no total
    row, exact = rows["pick", "mine"], rows["pick_high", "mine"]
    assert [row[key] for key in ("gap", "gap_low", "share")] == [""] * 3
    assert (row["protocol"], exact["share"], exact["share_at_most"]) == ("gap not exact", "0.5", "")
    ends = [float(row[f"{key}_at_{end}"]) for key in ("gap", "share") for end in ("least", "most")]
    assert ends == pytest.approx([9.7 / 5, 10.1 / 5, 3.4 / 9, 3.8 / 9])

    records = table("out")
    assert None not in {cell for record in records for cell in record.values()}
    (bounded,) = (record for record in records if record["gap_at_most"])
    keys = ("gap", "gap_at_least", "gap_at_most", "final_gap", "final_gap_at_most")
    assert [bounded[key] for key in keys] == ["", "0.7", "1.1", "", "1.1"]

    (curve,) = (curve for curve in drawn if curve.bounds is not None)
    np.testing.assert_allclose(curve.middle[:, 0], [1, np.nan])
    np.testing.assert_allclose(curve.bounds, [[np.nan, np.nan], [0.7 / 3, 1.1 / 3]])

    assert "between 0.377 and 0.423only bounds" in Page("out").text  # rounded outwards
    latex = Path("out/report/final-table.tex")
    assert r"between 0.377 and 0.423$^\dagger$" in latex.read_text()
    compile_latex(latex)


def test_a_figure_draws_bounds_as_bars_with_no_line_through_them(monkeypatch):
    monkeypatch.setattr(plots, "_saved", lambda figure, _: figure)
    curve = plots.Curve.over_bounds("mine", np.array([1, 10]), [np.array([[0, 0.9], [0.1, 0.4]])])
    (figure,) = plots.draw_shares("game", [curve], ["png"])
    (axes,) = figure.axes
    assert np.isnan(axes.lines[0].get_ydata()).all()
    assert axes.collections[0].get_segments()[1].tolist() == [[10, 0.1], [10, 0.4]]
    assert axes.get_ylim()[0] < 0.1
    assert "only bounds" in figure.legends[0].texts[0].get_text()


def test_the_kept_sample_with_bounds_reports_and_resumes(drawn):
    sample("recording-format-2", ".").rename("out")
    (kept,) = map(Recording.read, recording_files("out"))
    assert [type(gap) for gap in kept.gaps] == [float, Bounds]
    (row,) = final_table().values()
    assert (row["gap"], float(row["gap_at_most"])) == ("", kept.gaps[1].high)
    recorder = GapRecorder("out", TURNS, "mine", given="rewards", seed=0, resume=True)
    recorder.finish(300, Policy.uniform(recorder.game.model))
    assert Recording.read(*recording_files("out")).gaps[:2] == kept.gaps
