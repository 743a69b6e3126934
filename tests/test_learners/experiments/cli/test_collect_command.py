"""`lmmg collect` plays the policies that it is given."""

import csv
import json

import numpy as np
import pytest
from helpers.command import lmmg
from helpers.dense import paying_game
from helpers.logged_play import HEADER
from helpers.notes import unpaid_rewards

import lmmg_envs
from learners.experiments.play import collect
from lmmg_envs import Policy
from lmmg_envs.formats.logs.reading import read_log
from lmmg_envs.population import Population


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def rows_of(path="log.csv"):
    with open(path, encoding="utf-8") as file:
        return list(csv.DictReader(file))


def always(model, action):
    return Policy(*(np.tile(np.eye(n)[action], (5, 10, 1)) for n in model.num_actions))


@unpaid_rewards
@pytest.mark.parametrize("source", ["random_mixture", "nim", "low_rank", "paying.npz"])
def test_the_mean_return_is_the_exact_one(capsys, monkeypatch, source):
    monkeypatch.setattr(collect, "_ROWS_AT_ONCE", 4000)
    lmmg_envs.save_game(paying_game(3)[0], "paying.npz")
    said = lmmg(
        capsys, "collect", source, "--max", "nash", "--episodes", 3000, "--out", "log.csv", "--json"
    )
    game, rows = lmmg_envs.load(source), rows_of()
    assert json.loads(said.out) == {"file": "log.csv", "episodes": 3000, "rows": len(rows)}
    assert list(rows[0]) == HEADER
    episodes = [int(row["episode"]) for row in rows]
    assert episodes == sorted(episodes)
    returns = np.bincount(episodes, read_log("log.csv", game.model).rewards)
    pair = Policy(lmmg_envs.solve(game).policy.max, Policy.uniform(game.model).min)
    error = returns.std() / len(returns) ** 0.5
    assert returns.mean() == pytest.approx(lmmg_envs.expected_return(game, pair), abs=4 * error)


def test_a_population_keeps_its_member_for_an_episode(capsys):
    model = lmmg_envs.load("random_mixture").model
    Population([always(model, 0), always(model, 2)]).save("both.npz")
    lmmg(capsys, "collect", "random_mixture", "--min", "both.npz", "--out", "log.csv", "--names")
    actions = np.array([row["min_action"] for row in rows_of()]).reshape(1000, 5)
    assert (actions == actions[:, :1]).all()
    assert 430 < (actions[:, 0] == "action 2").sum() < 570


def test_a_seed_fixes_the_log_and_a_file_is_replaced_only_by_force(capsys):
    command = ("collect", "soccer", "--episodes", 20, "--out", "log.csv")
    lmmg(capsys, *command)
    first = rows_of()
    assert "already exists" in lmmg(capsys, *command, "--seed", 1).err
    assert lmmg(capsys, *command, "--force").status == 0
    assert rows_of() == first
    lmmg(capsys, *command, "--force", "--seed", 1)
    assert rows_of() != first


def test_a_game_with_no_horizon_is_cut_where_asked(capsys):
    options = ("--set", "discount=0.9", "--max-cycles", 7, "--episodes", 3, "--out", "log.csv")
    assert lmmg(capsys, "collect", "river_swim", *options).status == 0
    assert [int(row["step"]) for row in rows_of()] == 3 * [*range(7)]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--episodes", 0), "episodes must be at least 1"),
        (("--episodes", 10**9), "limit for a log"),
        (("--max", "nahs"), "Did you mean 'nash'"),
        (("--seed", -1), "seed must be at least 0"),
        (("--max-cycles", 3), "horizon is 5"),
        (("--out", "log.parquet"), "a name that ends in .csv"),
        (("--out", "log.csv.ZIP"), "a name that ends in .csv"),
        (("--out", "log.png"), "a name that ends in .csv"),
        (("--out", ""), "--out is empty"),
        (("--out", ".", "--force"), "it is a folder"),
        (("--out", "no/log.csv"), "cannot write"),
    ],
)
def test_bad_input_leaves_no_file(capsys, tmp_path, options, message):
    said = lmmg(capsys, "collect", "soccer", "--out", "log.csv", *options)
    assert (said.status, message in said.err, list(tmp_path.iterdir())) == (2, True, [])
