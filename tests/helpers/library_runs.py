"""What the tests with the MARL libraries share: small games, and running scripts and recipes."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import lmmg_envs
from helpers.doc_examples import examples

SCRIPTS = Path(__file__).parents[2] / "scripts" / "integrations"
NO_NAMESPACE = 77


def late_pay_game(stages):
    """A game in which action 2 is dominant for the max player and action 3 for the min player.

    `stages[h]` names who moves at step h. A dominant action wins its player 1, paid by the next
    state: with turns, during the opponent's move. The players have 3 and 4 actions, and the min
    player's action 0 is illegal when it moves. State 3h + 1 + k pays k at step h.
    """
    horizon = len(stages) + 1
    transitions = np.zeros((horizon, 3, 3, 4, horizon, 3))
    legal_max, legal_min = np.zeros((horizon, 3, 3)), np.zeros((horizon, 3, 4))
    for step, movers in enumerate([*stages, ""]):
        legal_max[step] = [1, 1, 1] if "max" in movers else [1, 0, 0]
        legal_min[step] = [0, 1, 1, 1] if "min" in movers else [1, 0, 0, 0]
        for a, b in np.ndindex(3, 4):
            transitions[step, :, a, b, min(step + 1, horizon - 1), 1 + (a == 2) - (b == 3)] = 1
    states = 3 * horizon
    return lmmg_envs.Game.from_kernels(
        transitions.reshape(1, states, 3, 4, states),
        [1],
        np.broadcast_to(np.tile([-1, 0, 1], horizon)[:, None, None], (states, 3, 4)),
        horizon,
        initial_state=1,
        legal_max=legal_max.reshape(states, 3),
        legal_min=legal_min.reshape(states, 4),
    )


def saved(folder, **games):
    for name, stages in games.items():
        lmmg_envs.save_game(late_pay_game(stages), folder / f"{name}.json")
    return [folder / f"{name}.json" for name in games]


def both_kinds(folder):
    return saved(folder, simultaneous=["max min"], turns=["max", "min"])


def python(*arguments, starts_ray=False, folder=SCRIPTS):
    """The standard output of a Python process. One that starts Ray is cut off from the network."""
    wrapper = [SCRIPTS / "offline"] if starts_ray else []
    command = [*wrapper, sys.executable, *map(str, arguments)]
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if starts_ray and result.returncode == NO_NAMESPACE and not os.environ.get("CI"):
        pytest.skip(result.stderr.strip())
    assert result.returncode == 0, result.stderr
    return result.stdout


def assert_learns(script, games, episodes):
    # An untrained greedy network can be right by luck. With this seed neither side's is.
    arguments = (script, *games, "--episodes", episodes, "--seed", 6, "--json")
    runs = list(map(json.loads, python(*arguments, starts_ray="rllib" in script).splitlines()))
    assert [run["game"] for run in runs] == [game.stem for game in games]
    for run in runs:
        assert episodes <= run["episodes"] <= episodes + 40
        for side in ("max_exploitability", "min_exploitability"):
            assert run["before"][side] > 0.5
            assert run["after"][side] < 0.15


def assert_recipe_prints_a_gap(marker, folder):
    """The one recipe of docs/libraries.md that holds `marker`."""
    recipes = examples(SCRIPTS.parents[1] / "docs" / "libraries.md")
    (code,) = (code for code in recipes if marker in code)
    lines = python("-c", code, starts_ray="ray." in marker, folder=folder).splitlines()
    low, high = 0, 2 * lmmg_envs.load("random_turn_based").model.horizon
    if "certify" in code:
        low, high = map(float, lines[-2].split())
    assert 0 <= low < float(lines[-1]) <= high
