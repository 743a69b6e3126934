"""The certified learner's goal in `lmmg train`, and the note that points to that learner."""

import json
from pathlib import Path

import pytest
from helpers.command import lmmg
from helpers.dense import DATA

from learners.experiments import resume, train

TURNS = DATA / "turns.json"


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def goal_of(folder):
    return json.loads(Path(folder, "run.json").read_text())["config"]["settings"]["goal"]


def metrics_of(folder):
    return Path(folder, "metrics.csv").read_text()


@pytest.mark.parametrize(
    ("flags", "goal"),
    [
        ((), "regret"),
        (("--target-gap", 0.01), "certificate"),
        (("--target-gap", 0.01, "--option", "goal=regret"), "regret"),
    ],
)
def test_a_target_implies_the_goal_unless_one_was_chosen(capsys, flags, goal):
    lmmg(capsys, "train", TURNS, "--learner", "certified", "--episodes", 3, "--out", "a", *flags)
    assert goal_of("a") == goal


def test_a_run_with_a_target_resumes_exactly():
    for folder, episodes in (("whole", 30), ("parts", 11)):
        train(TURNS, episodes, out=folder, learner="certified", target_gap=0.001)
    resume("parts", 30)
    assert metrics_of("parts") == metrics_of("whole")


@pytest.mark.slow
def test_a_target_that_comes_with_a_resume_implies_the_goal_from_then_on():
    for folder, settings in (("whole", {}), ("parts", {}), ("chosen", {"goal": "regret"})):
        train(TURNS, 8, out=folder, learner="certified", settings=settings)
    earlier = Path("parts/checkpoint.npz").read_bytes()
    for folder, episodes in (("whole", 30), ("parts", 14), ("chosen", 30)):
        resume(folder, episodes, target_gap=0.001)
    Path("parts/checkpoint.npz").write_bytes(earlier)  # as if killed before its next checkpoint
    resume("parts", 30)
    assert (goal_of("whole"), goal_of("parts"), goal_of("chosen")) == ("certificate",) * 2 + (
        "regret",
    )
    assert metrics_of("parts") == metrics_of("whole") != metrics_of("chosen")


def test_nash_ucrl_points_to_it_only_when_it_learns_badly(capsys):
    flags = ("--episodes", 500, "--replan", "lazy", "--backend", "compiled", "--json")
    slow = lmmg(
        capsys, "train", "random_mixture", "--set", "horizon=12", "--bonus-scale", 0.0015, *flags
    )
    assert json.loads(slow.out)["struggling"]
    assert "--learner certified" in slow.err
    assert lmmg(capsys, "train", TURNS, *flags).err == ""
