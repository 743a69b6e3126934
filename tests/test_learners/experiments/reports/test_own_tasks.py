"""A user's game as a task with a budget, also for a report that has never heard of it."""

import csv
import json

import pytest
from helpers.command import lmmg

import lmmg_envs
from learners.experiments import GapRecorder, resume, train
from lmmg_envs import InputError, Policy, register_task, registry


@pytest.fixture
def forget(monkeypatch):
    """Declares the task; calling it is as starting another process."""
    monkeypatch.setattr(registry, "_own_tasks", {})
    register_task("my-game", "random_mixture", budget=1_000, horizon=2)
    return registry._own_tasks.clear


def recorded(folder, learner, steps, seeds, game="my-game"):
    for seed in seeds:
        recorder = GapRecorder(folder, game, learner, given="nothing", seed=seed)
        recorder.finish(steps, Policy.uniform(recorder.game.model))
    return recorder


def verdicts(folder, capsys):
    assert lmmg(capsys, "report", folder).status == 0
    with open(folder / "report" / "final-table.csv", encoding="utf-8-sig") as file:
        return {row["learner"]: row["protocol"] for row in csv.DictReader(file)}


def test_a_later_report_holds_recordings_to_the_budget(forget, tmp_path, capsys):
    assert recorded(tmp_path, "within", 1_000, range(5)).budget == 1_000
    recorded(tmp_path, "over", 1_001, range(5))
    recorded(tmp_path, "few", 10, [0], lmmg_envs.load("random_mixture", horizon=2))
    recorded(tmp_path, "other", 10, [0], lmmg_envs.load("my-game", horizon=1))
    recorded(tmp_path, "mixed", 10, range(4))
    forget()
    register_task("my-game", "random_mixture", budget=500, horizon=2)
    recorded(tmp_path, "mixed", 10, [4])
    forget()
    assert verdicts(tmp_path, capsys) == {
        "within": "followed",
        "over": "over 1,000 steps",
        "few": "under 5 seeds",
        "other": "not a task",
        "mixed": "budgets differ",
    }


@pytest.mark.slow
def test_a_later_report_holds_our_own_run_to_it(forget, tmp_path, capsys):
    train("my-game", learner="uniform", episodes=500, out=tmp_path / "run")
    forget()
    assert [*verdicts(tmp_path / "run", capsys).values()] == ["under 5 seeds"]
    assert resume(tmp_path / "run", 501)["episodes"] == 501
    assert [*verdicts(tmp_path / "run", capsys).values()] == ["over 1,000 steps"]


def test_the_built_in_lists_and_recordings_stay_as_they_were(forget, tmp_path):
    assert "my-game" not in [*lmmg_envs.tasks(), *lmmg_envs.names()]
    register_task("longer-nim", "nim-small", budget=7)
    assert recorded(tmp_path, "mine", 1, [0], "nim-small").budget == 100_000
    (file,) = (tmp_path / "recorded").iterdir()
    assert "budget" not in json.loads(file.read_text())


def test_a_name_stands_for_one_task(forget):
    register_task("my-game", "random_mixture", budget=1_000, horizon=2)  # as a notebook does again
    for name, budget, message in [
        ("my-game", 999, "already named"),
        ("soccer-small", 1, "already named"),
        ("soccer", 1, "already named"),
        ("My game", 1, "name must be"),
        ("new", 0, "budget must be"),
    ]:
        with pytest.raises(InputError, match=message):
            register_task(name, "random_mixture", budget=budget, horizon=2)
