import io
import json

import numpy as np
import pytest
from helpers.command import lmmg
from PIL import Image, ImageSequence

import lmmg_envs
from learners.experiments.play.episode import players, turns
from lmmg_envs import Game, Policy


@pytest.fixture
def play(tmp_path, monkeypatch, capsys):
    """Runs `lmmg play` in a folder with table.json: two steps of one matrix game."""
    monkeypatch.chdir(tmp_path)
    game = Game.from_kernels(
        np.ones((1, 1, 3, 2, 1)),
        [1],
        [[[1, 2], [3, 4], [5, 6]]],
        2,
        max_actions=["stay", "stop", "jump"],
        min_actions=["1", "2"],
    )
    lmmg_envs.save_game(game, "table.json")

    def run(*args, typed=""):
        monkeypatch.setattr("sys.stdin", io.StringIO(typed))
        return lmmg(capsys, "play", *args)

    return run


def test_nash_players_find_the_saddle_point(play):
    status, out, _ = play("table.json")
    assert status == 0
    assert out.count("max: jump, min: 1; max gets 5") == 2
    assert "max's return: 10" in out


def test_a_seed_repeats_an_episode_and_the_seed_drawn_is_shown(play):
    args = ("random_mixture", "--max", "uniform", "--min", "uniform", "--json")
    first = json.loads(play(*args)[1])
    assert json.loads(play(*args, "--seed", str(first["seed"]))[1]) == first
    assert (
        play(*args, "--seed", "1")[1].replace('"seed": 1', '"seed": 2')
        != play(*args, "--seed", "2")[1]
    )


def test_returns_average_to_the_exact_expected_return():
    game = lmmg_envs.load("random_mixture")
    mixed = Policy(lmmg_envs.solve(game).policy.max, Policy.uniform(game.model).min)
    sides = players(game, ("nash", "uniform"), err=False)
    returns = [list(turns(game, sides, seed))[-1].total for seed in range(300)]
    error = np.mean(returns) - lmmg_envs.expected_return(game, mixed)
    assert abs(error) < 4 * np.std(returns) / np.sqrt(len(returns))


def test_a_saved_policy_plays_each_side_step_by_step(play):
    Policy([[[1, 0, 0]], [[0, 1, 0]]], [[[0, 1]], [[1, 0]]]).save("policy.npz")
    out = play("table.json", "--max", "policy.npz", "--min", "policy.npz", "--json")[1]
    assert json.loads(out)["rewards"] == [2, 3]
    status, _, err = play("soccer", "--max", "policy.npz")
    assert status == 2
    assert "policy.npz: the policy's max has shape" in err


def test_a_person_is_asked_again_after_wrong_input(play):
    typed = "\n7\nst\nfly\n STO \r\n0\n"
    status, out, err = play("table.json", "--max", "human", "--json", typed=typed)
    assert (status, json.loads(out)["actions"]) == (0, [[1, 0], [0, 0]])
    assert err.count("is not a legal action") == 3
    assert "'st' could be several actions" in err


def test_actions_named_by_numbers_are_chosen_by_name(play):
    out = play("table.json", "--min", "human", "--json", typed="0\n1\n2\n")[1]
    assert json.loads(out)["actions"] == [[2, 0], [2, 1]]


def test_the_end_of_input_is_one_clear_error(play):
    status, _, err = play("table.json", "--max", "human", typed="jump\n")
    assert (status, err) == (2, "Error: the input ended while it was max's move\n")


@pytest.mark.parametrize("game", ["table.json", "soccer"])
def test_the_gif_has_a_different_frame_for_each_state(play, game):
    episode = json.loads(play(game, "--gif", "out.gif", "--seed", "0", "--json")[1])
    with Image.open("out.gif") as gif:
        frames = {frame.convert("RGB").tobytes() for frame in ImageSequence.Iterator(gif)}
    assert len(frames) == len(episode["states"])


def test_a_file_is_replaced_only_when_asked(play, tmp_path):
    (tmp_path / "out.gif").write_text("mine")
    status, out, err = play("table.json", "--gif", "out.gif")
    assert (status, out, (tmp_path / "out.gif").read_text()) == (2, "", "mine")
    assert "--force" in err
    assert play("table.json", "--gif", "out.gif", "--force")[0] == 0
    assert (tmp_path / "out.gif").read_bytes().startswith(b"GIF")


@pytest.mark.parametrize(
    ("args", "cause"),
    [
        (["--max", "nsah"], "Did you mean 'nash'"),
        (["--min", "missing.npz"], "cannot read missing.npz"),
        (["--gif", "missing/out.gif"], "cannot write"),
        (["--gif", "table.json", "--force"], "file ending"),
        (["--gif", "out.gif", "--set", "horizon=1001"], "at most 1,000 steps"),
        (["--seed", "-1"], "--seed"),
    ],
)
def test_bad_input_is_refused_before_play(play, args, cause):
    status, out, err = play("table.json", *args)
    assert (status, out) == (2, "")
    assert cause in err
