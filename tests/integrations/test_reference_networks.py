"""scripts/nash_dqn.py and learned_psro.py, and what they share with self_play_ppo.py."""

import numpy as np
import pytest
import torch
from helpers.library_runs import both_kinds
from helpers.reference_scripts import command, lopsided_game, patience_game, script

import lmmg_envs
from learners.experiments.recording import Recording, recording_files

SHORT = {"nash_dqn": {"rounds": 20}, "learned_psro": {"rounds": 3}, "self_play_ppo": {"games": 32}}


def gap_after(name, game, steps, **settings):
    module = script(name)
    policy = module["trained"](game, steps, 0, module["Settings"](**SHORT[name] | settings))
    return lmmg_envs.duality_gap(game, policy)


@pytest.mark.parametrize("name", ["nash_dqn", "learned_psro"])
def test_the_command_finds_dominant_strategies_within_its_steps(
    name, tmp_path, capsys, monkeypatch
):
    turns = both_kinds(tmp_path)[1]
    flags = "--steps", 4000, "--seed", 0, "--out", tmp_path
    (run,) = command(name, capsys, monkeypatch, turns, *flags)
    (recording,) = map(Recording.read, recording_files(tmp_path))
    assert (recording.steps[-1], recording.gaps[-1]) == (run["steps"], run["gap"])
    assert 3000 < run["steps"] <= 4000
    assert run["gap"] < 0.01


@pytest.mark.parametrize("name", ["nash_dqn", "learned_psro"])
def test_they_mix_where_the_equilibrium_does(name):
    assert gap_after(name, lopsided_game(), 4000, **{"rounds": 5} if "psro" in name else {}) < 0.05


@pytest.mark.parametrize("discount", [0.3, 0.9])
@pytest.mark.parametrize(
    ("name", "horizon"),
    [("learned_psro", 2), ("nash_dqn", 2), ("nash_dqn", None), ("self_play_ppo", None)],
)
def test_they_wait_only_if_the_discount_makes_it_pay(name, horizon, discount):
    settings = {"entropy": (0.01, 0.01)} if "ppo" in name else {}
    steps = 20_000 if horizon is None else 4000
    game = patience_game(discount, horizon)
    assert gap_after(name, game, steps, **settings) < 0.1  # the wrong choice costs 0.4 or more


@pytest.mark.parametrize("name", ["nash_dqn", "learned_psro"])
def test_the_steps_that_they_declare_are_the_steps_that_they_took(name, monkeypatch):
    game, module, taken = lmmg_envs.load("nim-small"), script(name), []
    kind = type(lmmg_envs.vector_env(game, 1))
    step = kind.step
    monkeypatch.setattr(kind, "step", lambda envs, a: taken.append(len(a) // 2) or step(envs, a))
    for steps, *_ in module["learn"](game, 3000, module["Settings"](rounds=2), 0):
        assert steps == sum(taken) <= 3000
    assert steps > 2500


def test_nash_dqn_reads_the_state_as_it_is_and_the_step_as_one_number():
    game = lmmg_envs.load("soccer-small")
    seen = lmmg_envs.vector_env(game, 1).encode(np.array([0, 0]), np.array([0, 7]), "max_0")
    network = script("nash_dqn")["NashQ"](seen.shape[1], 8, 5, 4)
    read = (torch.tensor(seen) @ network.reading).numpy()
    assert read[:, -1] == pytest.approx([1, -1])
    assert (read[:, :-1] == seen[:, : -(9 + 2)]).all()


def test_the_ablation_is_of_mmd_alone(tmp_path, capsys, monkeypatch):
    with pytest.raises(SystemExit, match="2"):
        command("self_play_ppo", capsys, monkeypatch, "small", "--no-kl", "--out", tmp_path)
    assert "--no-kl needs --mmd" in capsys.readouterr().err
