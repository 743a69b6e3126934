"""Running the benchmark's reference scripts, and games to hold them to."""

import json
import runpy

import numpy as np

import lmmg_envs
from helpers.measure import SCRIPTS

# The equilibrium of this matrix is (1/4, 3/4) for both sides. Uniform play has a gap of 1.
LOPSIDED = np.array([[3.0, 0], [0, 1]])


def script(name):
    return runpy.run_path(str(SCRIPTS / f"{name}.py"))


def command(name, capsys, monkeypatch, *arguments):
    """What the script prints with --json."""
    monkeypatch.setattr("sys.argv", list(map(str, [name, *arguments, "--json"])))
    runpy.run_path(str(SCRIPTS / f"{name}.py"), run_name="__main__")
    return list(map(json.loads, capsys.readouterr().out.splitlines()))


def lopsided_game():
    return lmmg_envs.Game.from_transitions(np.ones((1, 2, 2, 1)), LOPSIDED[None], 1)


def patience_game(discount, horizon):
    """The max player takes 1 at once, or 2 a step later: it waits if the discount is over 1/2."""
    transitions, rewards = np.zeros((3, 2, 1, 3)), np.zeros((3, 2, 1))
    transitions[0, 1, 0, 1] = transitions[0, 0, 0, 2] = transitions[1:, ..., 2] = 1
    rewards[0, 0], rewards[1] = 1, 2
    return lmmg_envs.Game.from_transitions(
        transitions, rewards, horizon, discount=discount, terminal=[2]
    )
