"""scripts/nash_dqn.py and learned_psro.py, and what they share with self_play_ppo.py."""

import json
from dataclasses import asdict, replace

import numpy as np
import pytest
from helpers.library_runs import both_kinds
from helpers.reference_scripts import command, lopsided_game, patience_game, script

import lmmg_envs
from learners.experiments.recording import Recording, recording_files
from learners.experiments.reports.references import stored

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


def test_nash_dqn_learns_rules_that_change_from_step_to_step():
    better = np.random.default_rng(0).integers(2, size=24)
    rewards = np.eye(2)[better].reshape(24, 1, 2, 1)
    game = lmmg_envs.Game.from_transitions(np.ones((1, 2, 1, 1)), rewards, 24)
    assert gap_after("nash_dqn", game, 4000, rounds=100) < 0.5  # each wrong step costs 1


def test_the_scripts_defaults_are_the_settings_of_the_shipped_curves():
    ppo = script("self_play_ppo")
    defaults = {"PPO": ppo["PPO"], "PPO with MMD": ppo["MMD"]}
    defaults["Nash-DQN"], defaults["PSRO"] = (script(name)["SETTINGS"] for name in [*SHORT][:2])
    for name, settings in defaults.items():
        tuned = replace(type(settings)(), **stored()["methods"][name]["settings"])
        assert json.dumps(asdict(settings)) == json.dumps(asdict(tuned))


def test_the_ablation_is_of_mmd_alone(tmp_path, capsys, monkeypatch):
    with pytest.raises(SystemExit, match="2"):
        command("self_play_ppo", capsys, monkeypatch, "small", "--no-kl", "--out", tmp_path)
    assert "--no-kl needs --mmd" in capsys.readouterr().err
