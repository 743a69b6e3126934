"""`lmmg certify`, as a user runs it."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from helpers.command import lmmg
from helpers.notes import prints_notes

import lmmg_envs
from lmmg_envs import Policy

SMALL = ("random_mixture", "--set", "states=3", "--set", "horizon=3")


@pytest.fixture(autouse=True)
def _with_a_log(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    lmmg(capsys, "export", *SMALL, "game.json")
    lmmg(capsys, "collect", *SMALL, "--episodes", 300, "--out", "log.csv")


def certified(capsys, game, *options):
    said = lmmg(capsys, "certify", game, "log.csv", "--json", *options)
    assert (said.status, said.err) == (0, "")
    return json.loads(said.out)


def test_the_saved_policy_is_the_certified_one(capsys):
    found = certified(capsys, "game.json", "--out", "policy.npz")
    gap = lmmg_envs.duality_gap(lmmg_envs.load("game.json"), Policy.load("policy.npz"))
    assert (
        found["gap_low"] <= gap <= found["certificate"] <= found["ceiling"] - found["floor"] + 1e-9
    )
    assert (found["guaranteed"], found["fits"], found["episodes"]) == (True, True, 300)
    again = certified(capsys, "game.json", "--policy", "policy.npz")
    assert again["certificate"] == pytest.approx(found["certificate"])
    assert certified(capsys, "game.json", "--safe")["floor"] >= found["floor"] - 0.02


@pytest.mark.parametrize("options", [(), ("--policy", "uniform"), ("--safe",)])
def test_the_answer_never_depends_on_the_weights(capsys, options):
    game = lmmg_envs.load("game.json")
    lmmg_envs.save_game(game.model, "model.json")
    lmmg_envs.save_game(game.with_weights(game.weights[::-1, ::-1]), "other.json")
    answers = [certified(capsys, f"{name}.json", *options) for name in ("game", "model", "other")]
    assert answers[0] == answers[1] == answers[2]


def test_a_thin_log_is_told_what_it_lacks(capsys):
    lmmg(capsys, "collect", "nim", "--episodes", 1, "--out", "thin.csv")
    out = lmmg(capsys, "certify", "nim", "thin.csv", "--policy", "nash").out
    assert "yes, except with probability 0.05" in out
    assert "sorted by its state or outcome, and the players knew no more than the log" in out
    assert "all steps" in out
    assert "The log most lacks these moves:\n  state 'Position(piles=" in out


@prints_notes
def test_a_log_that_is_read_by_a_guess_is_told_why_it_proves_nothing(capsys):
    """Play ends by chance, so an episode that stops may have ended or been cut."""
    kernels = np.eye(2)[:, None, None, None].repeat(2, axis=1)  # go on, or end
    game = lmmg_envs.Game.from_kernels(kernels, [0.5, 0.5], [[[1]], [[0]]], 50, terminal=[1])
    lmmg_envs.save_game(game, "ending.json")
    lmmg(capsys, "collect", "ending.json", "--episodes", 50, "--out", "full.csv")
    lines = Path("full.csv").read_text().splitlines()
    Path("bare.csv").write_text("".join(line.rpartition(",")[0] + "\n" for line in lines))
    out = lmmg(capsys, "certify", "ending.json", "bare.csv", "--policy", "uniform").out
    assert re.search(r"guaranteed +no: \d+ episodes stop early.*Give their last rows a next_s", out)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("soccer", "log.csv"), "log.csv: line 2: "),
        (("game.json", "none.csv"), "cannot read none.csv"),
        (("game.json", "log.csv", "--out", "log.csv", "--force"), "would replace the input"),
        (("game.json", "log.csv", "--out", "policy.json"), "must name an .npz, .csv or .tsv file"),
        (("game.json", "log.csv", "--out", "model.npz"), "already exists"),
        (("game.json", "log.csv", "--policy", "unifrom"), "Did you mean 'uniform'"),
        (("model.npz", "log.csv", "--policy", "nash"), "hidden weights"),
        (("game.json", "log.csv", "--policy", "uniform", "--safe"), "cannot go with"),
    ],
)
def test_bad_input_exits_2(capsys, arguments, message):
    lmmg_envs.save_game(lmmg_envs.load("game.json").model, "model.npz")
    said = lmmg(capsys, "certify", *arguments)
    assert (said.status, said.out, message in said.err) == (2, "", True)
