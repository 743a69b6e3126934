"""The track for generalisation, in the recorder and the report."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers.ensemble_cases import doors
from helpers.report_files import Page, compile_latex, table

import lmmg_envs
from learners.experiments import GapRecorder
from learners.experiments.recording import Recording, recording_files
from learners.experiments.reports import plots
from learners.experiments.reports.standings import Standing, by_size
from learners.experiments.reports.writer import report
from lmmg_envs import Ensemble, InputError, InputNote, Policy

BASELINE = "Baseline: Nash of the mean weights"
SAMPLE = Path(__file__).parents[2] / "data" / "recording-format-2-ensemble"


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    monkeypatch.setattr(plots, "draw_shares", lambda game, curves, formats: [b""] * len(formats))


def greedy(observations, masks):
    return observations[:, -2:].argmax(axis=1)


def recorder(folder, learner="mine", seed=0, **options):
    """The mean training weights favour door 0."""
    train, held_out = doors(1, 0.75, 0.25), doors(0.125, 0.625)
    return GapRecorder(folder, train, learner, given="x", seed=seed, held_out=held_out, **options)


def test_the_report_has_the_gaps_worked_out_by_hand(tmp_path):
    for seed in (0, 1):
        run = recorder(tmp_path, seed=seed)
        # Uniform play loses |p − 1/2|.
        gaps = run.record(10, Policy.uniform(run.game.model))
        assert gaps == pytest.approx((1 / 3, 0.5, 0.25, 0.375))
        assert run.finish(20, greedy, observation="coordinates") == (0, 0, 0, 0)
    run = recorder(tmp_path, "blind")
    run.finish(20, lmmg_envs.solve(run.game.mean).policy)
    recorder(tmp_path, "stopped").record(5, greedy)
    report(tmp_path)
    rows = {row["learner"]: row for row in table(tmp_path, "final-table.csv")}
    keys = ("train_mean", "train_worst", "held_out_mean", "held_out_worst")
    for learner in (BASELINE, "blind"):  # door 0 loses 1 − 2p, where that is positive
        assert [float(rows[learner][key]) for key in keys] == pytest.approx(
            [1 / 6, 0.5, 0.375, 0.75]
        )
    assert [rows[each]["beat_baseline"] for each in ("mine", "blind", BASELINE)] == ["2", "0", ""]
    assert float(rows["blind"]["share"]) == pytest.approx(1.5)
    assert (rows["mine"]["game"], rows["mine"]["protocol"]) == (
        "doors, held-out weights",
        "not a task",
    )
    assert rows["stopped"]["held_out_mean"] == ""
    assert [[BASELINE], ["0.167"], ["0.500"], ["0.375"], ["0.750"], ["–"]] in Page(tmp_path).rows
    compile_latex(tmp_path / "report" / "final-table.tex")


def test_the_kept_sample_resumes_and_a_damaged_one_is_noted(tmp_path):
    shutil.copytree(SAMPLE, tmp_path, dirs_exist_ok=True)
    run = recorder(tmp_path, resume=True)
    run.finish(15, Policy.uniform(run.game.model))  # in place of the record at 20 steps
    (kept,) = map(Recording.read, recording_files(tmp_path))
    assert kept.steps == [10, 15]
    assert kept.gaps == [each.held_out_mean for each in kept.generalisation.gaps] == [0, 0.25]
    content = json.loads(kept.path.read_text())
    content["generalisation"]["gaps"].pop()
    kept.path.write_text(json.dumps(content))
    with pytest.warns(InputNote, match="gaps for each of steps"):
        assert report(tmp_path)["failed"] == 1


def test_only_a_tasks_fixed_weights_follow_the_protocol(tmp_path):
    train = Ensemble.of_task("soccer-small")
    run = GapRecorder(tmp_path, train, "mine", given="x", seed=0)
    assert run.budget == 1_000_000
    run.finish(run.budget + 1, Policy.uniform(train.model))
    plain = GapRecorder(tmp_path, "soccer-small", "mine", given="x", seed=0)
    plain.finish(1, Policy.uniform(train.model))
    report(tmp_path)
    rows = [row for row in table(tmp_path, "final-table.csv") if row["learner"] == "mine"]
    assert [(row["game"], row["share"], row["protocol"]) for row in rows] == [
        ("soccer-small", "1.0", "under 5 seeds"),
        ("soccer-small, held-out weights", "1.0", "over 1,000,000 steps"),
    ]
    other = Ensemble("soccer-small", np.eye(6))
    assert GapRecorder(tmp_path, train, "mine", given="x", seed=0, held_out=other).budget is None


def test_the_tracks_are_summed_apart():
    small = [name for name, task in lmmg_envs.tasks().items() if task.size == "small"]
    standings = [
        Standing("mine", "x", [share] * 5, None, 1, name + ending)
        for ending, share in (("", 0.25), (", held-out weights", 0.5))
        for name in small
    ]
    totals = {name: each.share.mean for name, (each,) in by_size(standings).items()}
    assert totals == {"All small tasks": 0.25, "All small tasks, held-out weights": 0.5}


def test_sets_that_do_not_go_together_are_refused(tmp_path):
    for game, held_out, message in [
        (doors(1), None, "needs held_out="),
        (doors(1, 0.5), doors(0, 0.5), "held-out member 1 is also a training member"),
        (doors(1), Ensemble("nim", np.eye(3)), "with the Model of the training one"),
        (doors(1)[0], doors(0), "needs an Ensemble of training members"),
    ]:
        with pytest.raises(InputError, match=message):
            GapRecorder(tmp_path, game, "mine", given="x", seed=0, held_out=held_out)
    plain = GapRecorder(tmp_path, doors(1)[0], "mine", given="x", seed=0)
    with pytest.raises(InputError, match="observation is only for a recording of an Ensemble"):
        plain.record(1, Policy.uniform(plain.game.model), observation="box")
    assert not recording_files(tmp_path)
