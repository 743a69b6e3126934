"""Each library's script must really learn, which catches lost rewards and wrong signs."""

import json

import pytest
from helpers.library_runs import (
    assert_learns,
    assert_recipe_prints_a_gap,
    both_kinds,
    python,
    saved,
)

import lmmg_envs


@pytest.fixture
def games(tmp_path):
    return both_kinds(tmp_path)


def test_the_games_have_the_gap_worked_by_hand(games):
    for path, turn_based in zip(games, (False, True), strict=True):
        game = lmmg_envs.load(path)
        assert game.model.turn_based == turn_based
        score = lmmg_envs.score(game, lmmg_envs.Policy.uniform(game.model))
        assert (score.value, score.gap) == pytest.approx((0, 4 / 3))


# Stable-Baselines3 needs longer: its one network must first learn to tell the players apart.
@pytest.mark.parametrize(
    ("script", "episodes"), [("sb3_ppo.py", 1000), ("torchrl_ppo.py", 400), ("rllib_ppo.py", 400)]
)
def test_ppo_finds_the_dominant_strategies(script, episodes, games):
    assert_learns(script, games, episodes)


def test_sb3_bootstraps_past_a_truncation_that_supersuit_would_hide():
    code = (
        "import sb3_ppo; from learners.experiments import probe; "
        "train = lambda game, steps, seed: sb3_ppo.train(game, 600, seed).after; "
        "print(probe(train, only='truncation'))"
    )
    assert python("-c", code).startswith("passed")


def test_dqn_finds_them_even_if_a_player_moves_twice_running(games, tmp_path):
    twice = saved(tmp_path, twice=["min", "max", "max", "min"])
    assert_learns("tianshou_dqn.py", games + twice, 400)


def test_dqn_learns_in_pettingzoos_own_tic_tac_toe_and_ends_in_the_exact_gap():
    run = json.loads(python("tianshou_tictactoe.py", "--episodes", 1500, "--json"))
    assert run["after"]["against_uniform"] > max(0.6, run["before"]["against_uniform"] + 0.3)
    assert run["before"]["gap"] == 2  # both untrained sides can be beaten
    assert run["after"]["gap"] in (0, 1, 2)  # greedy play wins, draws or loses


def test_rllib_learns_with_two_worker_processes(games):
    code = (
        "import sys, lmmg_envs, rllib_ppo; game = lmmg_envs.load(sys.argv[1]); "
        "print(lmmg_envs.duality_gap(game, rllib_ppo.train(game, 320, 0, workers=2).after))"
    )
    assert float(python("-c", code, games[1], starts_ray=True).splitlines()[-1]) < 0.3


def test_ray_is_given_loopback_alone_and_a_private_home():
    code = (
        "import os, socket; print([name for _, name in socket.if_nameindex()], "
        "os.listdir(os.environ['HOME']), os.environ['RAY_USAGE_STATS_ENABLED'])"
    )
    assert python("-c", code, starts_ray=True) == "['lo'] ['ray_bootstrap_config.yaml'] 0\n"


def test_with_no_arguments_a_script_trains_both_kinds_of_game_and_repeats_itself():
    output = python("sb3_ppo.py", "--episodes", 40, "--seed", 3, 3).splitlines()
    assert output[0] == output[1]
    assert output[0].startswith("random_mixture, seed 3: gap ")
    assert output[2].startswith("random_turn_based, seed 3: gap ")


@pytest.mark.parametrize(
    "module", ["torchrl.modules", "stable_baselines3", "ray.rllib", "tianshou"]
)
def test_the_manuals_recipe_runs_and_prints_a_gap(module, tmp_path):
    assert_recipe_prints_a_gap(f"from {module}", tmp_path)
