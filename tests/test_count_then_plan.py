"""scripts/count_then_plan.py, the one reference script that needs no torch."""

import pytest
from helpers.library_runs import both_kinds
from helpers.reference_scripts import command, lopsided_game, patience_game, script

import lmmg_envs
from learners.experiments.recording import Recording, recording_files

SCRIPT = script("count_then_plan")


@pytest.mark.parametrize(
    "game", [lopsided_game(), patience_game(0.3, 2), patience_game(0.9, 2)], ids=range(3)
)
def test_counts_of_a_game_without_chance_give_its_equilibrium(game):
    assert lmmg_envs.duality_gap(game, SCRIPT["trained"](game, 400, 0)) < 1e-9


@pytest.mark.parametrize("pool", [False, True])
def test_it_nears_the_equilibrium_of_a_game_with_chance(pool):
    game = lmmg_envs.load("random_mixture", states=3, actions=2, horizon=3)
    policy = SCRIPT["trained"](game, 30_000, 0, SCRIPT["Settings"](pool=pool))
    uniform = lmmg_envs.duality_gap(game, lmmg_envs.Policy.uniform(game.model))
    assert lmmg_envs.duality_gap(game, policy) < 0.05 * uniform


def test_the_command_records_each_game_within_its_steps(tmp_path, capsys, monkeypatch):
    flags = "--steps", 3001, "--seed", 0, "--out", tmp_path
    runs = command("count_then_plan", capsys, monkeypatch, *both_kinds(tmp_path), *flags)
    recordings = list(map(Recording.read, recording_files(tmp_path)))
    assert [(each.steps[-1], each.finished) for each in recordings] == [(3000, True)] * 2
    assert [run["gap"] for run in runs] == pytest.approx([0, 0], abs=1e-9)


def test_it_refuses_a_game_with_no_horizon():
    with pytest.raises(lmmg_envs.InputError, match="count_then_plan"):
        SCRIPT["trained"](patience_game(0.9, None), 1000, 0)
