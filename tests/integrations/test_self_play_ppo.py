"""scripts/self_play_ppo.py, which needs torch."""

import json
import runpy
from dataclasses import replace

import numpy as np
import pytest
from helpers.library_runs import SCRIPTS, both_kinds
from scipy.special import softmax

import lmmg_envs
from learners.experiments.recording import GapRecorder, Recording, recording_files

SCRIPT = str(SCRIPTS.parent / "self_play_ppo.py")


@pytest.fixture
def ppo(capsys, monkeypatch, tmp_path):
    def run(*arguments):
        arguments = ["self_play_ppo.py", *arguments, "--out", tmp_path / "out", "--json"]
        monkeypatch.setattr("sys.argv", list(map(str, arguments)))
        runpy.run_path(SCRIPT, run_name="__main__")
        return list(map(json.loads, capsys.readouterr().out.splitlines()))

    return run


@pytest.mark.parametrize("flags", [(), ("--mmd",)])
def test_it_finds_dominant_strategies_and_records_within_its_budget(ppo, tmp_path, flags):
    runs = ppo(*both_kinds(tmp_path), *flags, "--steps", 20_000, "--seed", 0)
    recordings = list(map(Recording.read, recording_files(tmp_path / "out")))
    assert len(runs) == 2
    for run, recording in zip(runs, recordings, strict=True):
        assert (recording.steps[-1], recording.gaps[-1]) == (run["steps"], run["gap"])
        assert 19_000 < run["steps"] <= 20_000
        assert recording.gaps[0] == pytest.approx(4 / 3, abs=0.02)
        assert run["gap"] < 0.1


def test_magnetic_mirror_descent_settles_at_the_quantal_response_equilibrium(tmp_path):
    payoffs, weight = np.array([[3.0, 0], [0, 1]]), 0.5
    x = y = np.full(2, 0.5)
    for _ in range(2000):  # advantages are divided by their spread, which scales the temperature
        temperature = weight * np.sqrt(x @ payoffs**2 @ y - (x @ payoffs @ y) ** 2)
        replies = softmax(payoffs @ y / temperature), softmax(-x @ payoffs / temperature)
        x, y = 0.95 * np.array([x, y]) + 0.05 * np.array(replies)
    script = runpy.run_path(SCRIPT)
    game = lmmg_envs.Game.from_transitions(np.ones((1, 2, 2, 1)), payoffs[None], 1)
    recorder = GapRecorder(tmp_path, game, "MMD", given="rewards", seed=0)
    run = script["train"](recorder, 60_000, replace(script["MMD"], entropy=(weight, weight)), 0)
    assert run["gap"] == pytest.approx((payoffs @ y).max() - (x @ payoffs).min(), abs=0.05)


def test_a_game_that_is_no_task_needs_steps(ppo, capsys):
    with pytest.raises(SystemExit, match="2"):
        ppo("random_mixture")
    assert "needs --steps" in capsys.readouterr().err
