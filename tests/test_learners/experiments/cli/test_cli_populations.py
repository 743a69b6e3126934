"""`lmmg score`, `match` and `play` with populations, and with games that have no horizon."""

import csv
import json

import numpy as np
import pytest
from helpers.command import lmmg
from helpers.histories import always
from helpers.notes import prints_notes
from PIL import Image

import lmmg_envs
from lmmg_envs import Game, Policy, Population


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {"max_actions": ["heads", "tails"], "min_actions": ["same", "other"]}
    game = Game.from_transitions(
        np.ones((1, 2, 2, 1)), [[[1, -1], [-1, 1]]], 5, state_names=["\x1b[2Jtable"], **names
    )
    lmmg_envs.save_game(game, "pennies.json")
    always(1).save("=$heads$.npz")
    Population([always(1), always(0)]).save("both.npz")
    return lambda command, *args: lmmg(capsys, command, "pennies.json", *args)


def test_score_takes_a_population(run):
    found = json.loads(run("score", "both.npz", "--json").out)
    assert (found["gap"], found["max_exploitability"], found["exact"]) == (8, 4, True)


@prints_notes
def test_past_the_budget_no_bound_stands_for_the_gap(run):
    said = run("score", "both.npz", "--json", "--budget", 0, "--explain")
    found = json.loads(said.out)
    assert (said.status, found["gap"], found["exact"]) == (0, None, False)
    assert found["gap_bounds"] == pytest.approx([0, 10], abs=1e-9)
    assert "proven bounds" in said.err
    assert "lists nothing" in said.err
    assert "between 0 and 10.0001" in run("score", "both.npz", "--budget", 0).out


def test_explain_names_states_and_actions_and_its_shares_add_up(run):
    text = run("score", "=$heads$.npz", "--explain", "--top", 2).out
    assert "1 (20.0%) at step 0, state \\x1b[2Jtable\n    played  heads 100%" in text
    assert "better  heads 50%, tails 50%\n    reply   other" in text
    assert "3 (60.0%) at 3 more" in text
    found = json.loads(run("score", "both.npz", "--explain", "--json").out)
    assert sum(loss["share"] for loss in found["explain"]["min"]) == found["min_exploitability"]
    assert "max loses nothing" in run("score", "nash", "--explain").out
    assert run("score", "nash", "--top", 2).status == 2


def test_explain_draws_a_state_as_its_game_does(capsys):
    assert "A (max) attacks east" in lmmg(capsys, "score", "soccer", "uniform", "--explain").out


def test_match_as_json_text_csv_and_a_heat_map(run):
    entrants = ("=$heads$.npz", "both.npz", "uniform")
    found = json.loads(
        run("match", *entrants, "--json", "--csv", "m.csv", "--heatmap", "m.png").out
    )
    assert found["returns"] == [[5, 0, 0], [0, 0, 0], [0, 0, 0]]
    assert (found["wins"][0], found["value"], found["exact"]) == ([1, 0.5, 0.5], 0, True)
    with open("m.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [rows[1][key] for key in ("max", "min", "loss")] == ["'=$heads$.npz", "both.npz", "0.5"]
    with Image.open("m.png") as image:
        assert min(image.size) > 300
    assert "1 =$heads$.npz  5  0  0" in run("match", *entrants).out
    assert "--force" in run("match", "nash", "--csv", "m.csv").err
    assert run("match", "nash", "--heatmap", "m.txt").status == 2


@prints_notes
def test_a_chance_past_the_budget_is_bounds_in_every_form(run):
    found = json.loads(run("match", "uniform", "--budget", 0, "--json", "--csv", "m.csv").out)
    assert (found["wins"], found["wins_bounds"], found["exact"]) == ([[None]], [[[0, 1]]], False)
    with open("m.csv", newline="") as file:
        (row,) = csv.DictReader(file)
    assert (row["win"], row["win_low"], row["win_high"]) == ("", "0.0", "1.0")
    assert "[0, 1]" in run("match", "uniform", "--budget", 0).out


def test_play_keeps_a_populations_member_for_the_episode(run):
    plays = [run("play", "--max", "both.npz", "--seed", seed, "--json").out for seed in range(8)]
    assert {sum(a for a, _ in json.loads(each)["actions"]) for each in plays} == {0, 5}


def test_with_no_horizon_tables_are_stationary_and_play_is_cut_short(run):
    np.savez("heads.npz", max=[[1, 0]], min=[[1, 0]])
    halved, sides = (
        ("--set", "discount=0.5", "--json"),
        ("--max", "heads.npz", "--min", "heads.npz"),
    )
    assert json.loads(run("score", "heads.npz", *halved).out)["gap"] == pytest.approx(4)
    assert json.loads(run("match", "heads.npz", *halved).out)["returns"] == [[pytest.approx(2)]]
    played = json.loads(run("play", *sides, "--max-cycles", 3, *halved).out)
    assert (played["return"], played["truncated"]) == (1.75, True)
    averaged = run(
        "play", *sides, "--max-cycles", 3, "--set", "criterion=average", "--gif", "a.gif"
    )
    assert "max's average reward: 1 " in averaged.out
    assert "no horizon" in run("play", "--max-cycles", 3).err


def test_an_answer_with_an_unresolved_gap_is_not_called_exact(run):
    near_one = ("--set", "discount=0.99999999")
    Population([Policy([[1, 0]], [[1, 0]])]).save("stationary.npz")
    for command in ("match", "score"):
        found = json.loads(run(command, "stationary.npz", *near_one, "--json").out)
        assert found["exact"] is False
        assert found["unresolved_gap"] > 0
    assert "unresolved gap" in run("match", "stationary.npz", *near_one).out


@pytest.mark.parametrize(
    "args", [("solve", "--out", "policy.json"), ("match", "nash", "--csv", "no/folder.csv")]
)
def test_a_file_that_cannot_be_what_its_name_says_is_refused_before_the_work(
    run, args, monkeypatch
):
    monkeypatch.delattr(lmmg_envs, "load")
    said = run(*args)
    assert (said.status, "cannot write" in said.err) == (2, True)
