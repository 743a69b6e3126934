import csv
import json
import os
import subprocess
import sys

import numpy as np
import pytest
from helpers.command import lmmg
from helpers.dense import DATA
from helpers.notes import prints_notes
from helpers.run_helpers import TURNS, results, snapshot

import lmmg_envs
from learners import NashUCRL
from learners.experiments import self_play, train
from learners.experiments.reports import plots
from learners.experiments.runs import training
from learners.experiments.runs.folder import RunFolder

WANDERER = "helpers.run_helpers:Wanderer"
real_plot = training._plot


@pytest.fixture(autouse=True)
def _in_empty_folder_without_plots(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(training, "_plot", lambda *_: None)


def rows(folder):
    with open(f"{folder}/metrics.csv", newline="") as file:
        return list(csv.DictReader(file))


def test_the_folder_and_json_agree_with_the_python_loop(capsys, monkeypatch, tmp_path):
    monkeypatch.setattr(training, "_plot", real_plot)
    source = DATA / "benchmark.json"
    said = lmmg(capsys, "train", source, "--episodes", 113, "--seed", 4, "--out", "a", "--json")
    game = lmmg_envs.load(source)
    expected = self_play(lmmg_envs.parallel_env(game), NashUCRL(game.model, seed=4), 113, game=game)

    summary = json.loads(said.out)
    assert said.status == 0
    for key in ("episodes", "gap", "certificate", "guaranteed", "regret"):
        assert summary[key] == getattr(expected, key)
    assert list(rows("a")[0]) == ["episode", "gap", "certificate", "regret"]
    assert [int(row["episode"]) for row in rows("a")] == [*range(1, 101), 110, 113]
    assert [tuple(map(float, row.values())) for row in rows("a")] == expected.history
    policy = lmmg_envs.Policy.load("a/policy.npz")
    assert lmmg_envs.duality_gap(game, policy) == pytest.approx(summary["gap"], abs=1e-12)
    about = json.loads((tmp_path / "a/run.json").read_text())
    assert about["config"]["settings"] | {"seed": 4} == NashUCRL(game.model, seed=4).settings
    assert about["fingerprint"] == game.fingerprint
    assert about["versions"]["numpy"] == np.__version__
    assert (tmp_path / "a/plot.png").read_bytes().startswith(b"\x89PNG")


def test_regret_is_the_sum_of_the_gaps_however_few_are_logged():
    train(TURNS, 30, out="all", log_every=1)
    sparse = train(TURNS, 30, out="few", log_every=7)
    assert [row["episode"] for row in rows("few")] == ["7", "14", "21", "28", "30"]
    assert sparse["regret"] == pytest.approx(sum(float(row["gap"]) for row in rows("all")))


def test_the_seed_decides_the_run_and_default_folders_never_collide():
    first, again, other = (train(TURNS, 20, learner=WANDERER, seed=s)["folder"] for s in (1, 1, 2))
    assert len({first, again, other}) == len(os.listdir("runs")) == 3
    assert results(first) == results(again) != results(other)
    assert {row["certificate"] for row in rows(first)} == {""}


@pytest.mark.parametrize(
    ("flags", "phrase"),
    [
        ([], "not guaranteed: no proof covers it"),
        (["--confidence", "tight", "--delta", 0.01], "except with probability 0.01"),
        (["--confidence", "tight", "--target-gap", 100], "100 reached\n"),
        (["--confidence", "tight", "--target-gap", 0], "the episodes ran out"),
        (["--target-gap", 100], "the stop proves nothing"),
        (["--learner", "uniform"], "gives no bound"),
    ],
)
def test_the_summary_says_what_is_proven(capsys, flags, phrase):
    said = lmmg(capsys, "train", TURNS, "--episodes", 3, *flags)
    assert said.status == 0
    assert phrase in said.out


def test_a_target_stops_at_the_first_episode_that_meets_it():
    settings = {"confidence": "likelihood"}
    train(TURNS, 300, out="whole", settings=settings, log_every=1)
    target = float(rows("whole")[200]["certificate"])
    first = next(row for row in rows("whole") if float(row["certificate"]) <= target)
    stopped = train(TURNS, 300, out="stopped", settings=settings, target_gap=target)
    assert 1 < stopped["episodes"] == int(first["episode"])
    assert rows("stopped")[-1] == first
    with np.load("stopped/weights.npz") as weights:
        truth = lmmg_envs.load(TURNS).weights
        assert ((weights["low"] <= truth) & (truth <= weights["high"])).all()
        assert (weights["high"] - weights["low"]).min() < 1


def test_clipped_values_are_noted_beside_the_json(capsys):
    said = lmmg(capsys, "train", TURNS, "--episodes", 5, "--confidence", "paper", "--json")
    assert json.loads(said.out)["clipped"]
    assert "clipped at ±H" in said.err
    assert lmmg(capsys, "train", TURNS, "--episodes", 5, "--confidence", "tight").err == ""


@pytest.mark.parametrize(
    ("args", "phrase"),
    [
        ([], "give a GAME"),
        (["socer"], "Did you mean 'soccer'"),
        (["missing.json"], "cannot read missing.json"),
        (["soccer", "--set", "widht=3"], "Did you mean 'width'"),
        (["soccer", "--set", "source=3"], "unknown parameter 'source'"),
        ([TURNS, "--episodes", 0], "episodes must be"),
        ([TURNS, "--seed", -1], "seed must be"),
        ([TURNS, "--log-every", 0], "log_every must be"),
        ([TURNS, "--target-gap", "nan"], "target_gap must be finite"),
        ([TURNS, "--delta", "inf"], "delta must be"),
        ([TURNS, "--confidence", "tigth"], "Did you mean 'tight'"),
        ([TURNS, "--learner", "uniform", "--confidence", "tight"], "of uniform 'confidence'"),
        ([TURNS, "--learner", "uniform", "--target-gap", 1], "has a certificate"),
        ([TURNS, "--option", "seed=1"], "seed belongs to the run"),
        ([TURNS, "--option", "delta=.1", "--delta", 0.1], "delta is set twice"),
    ],
)
def test_bad_input_is_named_and_touches_nothing(capsys, tmp_path, args, phrase):
    train(TURNS, 2, out="old")
    before = snapshot(tmp_path)
    for where in ([], ["--out", "old", "--overwrite"]):
        said = lmmg(capsys, "train", *args, *where)
        assert (said.status, said.out) == (2, "")
        assert phrase in said.err
    assert snapshot(tmp_path) == before
    assert os.listdir() == ["old"]


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        ('{"horizon": 1,\n}', "comma"),
        ("// mine\n{}", "JSON has no comments"),
        ("```json\n{}\n```", "at '```json'"),
    ],
)
def test_a_slip_in_a_typed_game_file_is_named(capsys, tmp_path, text, phrase):
    (tmp_path / "mine.json").write_text(text)
    said = lmmg(capsys, "train", "mine.json")
    assert said.status == 2
    assert phrase in said.err


def test_a_folder_that_cannot_be_written_is_refused(capsys, tmp_path):
    (tmp_path / "file").write_text("mine")
    for out in ("file", "file/below", "x" * 300):
        said = lmmg(capsys, "train", TURNS, "--out", out)
        assert said.status == 2
        assert out in said.err


@prints_notes
def test_a_run_folder_may_have_any_name_and_a_files_name_is_noted(capsys, tmp_path):
    noted = ("policy.npz", f"runs/seed1-{TURNS.name}")
    for out in (*noted, "lr0.1", "runs/v1.2", "metrics.csv/", f"runs/{TURNS.name}"):
        said = lmmg(capsys, "train", TURNS, "--episodes", 1, "--out", out)
        assert (said.status, "names a folder" in said.err) == (0, out in noted)
        assert (tmp_path / out / "run.json").is_file()


def test_overwrite_replaces_a_run_and_nothing_else(capsys, tmp_path):
    (tmp_path / "a").mkdir()
    train(TURNS, 5, out="a")
    (tmp_path / "a/notes.txt").write_text("mine")
    before = snapshot("a")
    assert "already holds a run" in lmmg(capsys, "train", TURNS, "--out", "a").err
    assert snapshot("a") == before

    train("a/game-copy.json", 3, out="a", learner=WANDERER, overwrite=True)
    train(TURNS, 3, out="b", learner=WANDERER)
    assert results("a") == results("b")
    assert {*os.listdir("a")} - {*os.listdir("b")} == {"notes.txt"}


@pytest.mark.parametrize("name", ["metrics.csv", "run.json"])
def test_overwrite_spares_a_users_file_that_has_a_runs_name(capsys, tmp_path, name):
    (tmp_path / name).write_text("{}")
    said = lmmg(capsys, "train", TURNS, "--out", ".", "--overwrite")
    assert said.status == 2
    assert f"{name} may be yours" in said.err
    assert snapshot(tmp_path) == {tmp_path / name: b"{}"}


@prints_notes
def test_a_model_mismatch_exits_1_and_keeps_the_data(capsys):
    options = ["--option", "trouble=mismatch", "--option", "at=6"]
    said = lmmg(capsys, "train", TURNS, "--learner", WANDERER, *options, "--out", "a")
    assert said.status == 1
    assert "the model does not fit" in said.err
    assert len(rows("a")) == 5
    assert {"policy.npz", "learner-at-mismatch.npz"} <= {*os.listdir("a")}
    assert RunFolder("a").read_summary() is None


@pytest.mark.parametrize(
    ("certificate", "guaranteed", "title"),
    [(1, True, "(guaranteed)"), (1, False, "(not guaranteed)"), (np.nan, False, "Certificate")],
)
def test_the_plot_says_whether_the_certificate_is_guaranteed(
    monkeypatch, certificate, guaranteed, title
):
    monkeypatch.setattr(plots, "_saved", lambda figure, _: figure)
    figure = plots.plot_run(np.array([[1.0, 0, certificate, 0]]), "", guaranteed)
    assert figure.axes[1].get_title().endswith(title)


def test_help_loads_nothing_heavy():
    code = (
        "import sys, atexit; from learners.experiments.cli import main;"
        "heavy = {'cvxpy', 'numba', 'matplotlib', 'dask', 'distributed'};"
        "atexit.register(lambda: print('loaded:', heavy & {*sys.modules})); main(['--help'])"
    )
    out = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "sweep" in out
    assert out.endswith("loaded: set()\n")
