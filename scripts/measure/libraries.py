"""Write each library's exact gap beside Nash-UCRL's into docs/results.md; with flags, only print.

It needs the four libraries that share an environment, and root, because RLlib runs through
scripts/integrations/offline.

Every library has two hidden layers of 64, Adam at 0.003, no discount, and otherwise its defaults.
PPO updates every 40 episodes, in 5 epochs of 2 minibatches, with clip 0.2, GAE λ 0.95, entropy
weight 0.1 and no KL penalty. DQN makes 2 updates of 256 samples every 4 episodes, renews its target
network every 20 updates, and lowers ε from 1 to 0.1 by 45% of the episodes. Nash-UCRL has the
defaults of `lmmg train`.

The learning rate and entropy weight come from a grid of six pairs, tried with Stable-Baselines3 on
other instances of the two games. The weight is a compromise: a lower one did better on the
turn-based games and worse on the simultaneous ones. DQN's settings were not tuned.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from integrations import common

import lmmg_envs
from measure.shared import ROOT, spread, uniform_gap, write_table

SCRIPTS = ROOT / "scripts" / "integrations"
PYTHON = [sys.executable]
LIBRARIES = {
    "TorchRL, PPO": [*PYTHON, SCRIPTS / "torchrl_ppo.py"],
    "Stable-Baselines3, PPO": [*PYTHON, SCRIPTS / "sb3_ppo.py"],
    "RLlib, PPO": [SCRIPTS / "offline", *PYTHON, SCRIPTS / "rllib_ppo.py"],
    "Tianshou, DQN": [*PYTHON, SCRIPTS / "tianshou_dqn.py"],
}
LMMG = [Path(sys.executable).with_name("lmmg")]


def output(*command: object) -> str:
    one_thread = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    result = subprocess.run(list(map(str, command)), env=one_thread, capture_output=True, text=True)
    if result.returncode:
        sys.exit(result.stderr)
    return result.stdout


def nash_ucrl_gap(game: str, episodes: int, seed: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        options = ("--episodes", episodes, "--seed", seed, "--out", Path(folder) / "run", "--json")
        return json.loads(output(*LMMG, "train", game, *options))["gap"]


def rows(episodes: int, seeds: list[int]) -> Iterator[tuple[str, ...]]:
    uniform = [uniform_gap(lmmg_envs.load(game)) for game in common.GAMES]
    yield "Uniform play", "0", *(f"{gap:.3f}" for gap in uniform)
    for name, command in LIBRARIES.items():
        lines = output(*command, "--episodes", episodes, "--seed", *seeds, "--json").splitlines()
        runs = [json.loads(line) for line in lines]
        gaps = [[run["after"]["gap"] for run in runs if run["game"] == g] for g in common.GAMES]
        played = " or ".join(f"{count:,}" for count in sorted({run["episodes"] for run in runs}))
        yield name, played, *(spread(each, 3) for each in gaps)
    gaps = [[nash_ucrl_gap(game, episodes, seed) for seed in seeds] for game in common.GAMES]
    yield "Nash-UCRL", f"{episodes:,}", *(spread(each, 3) for each in gaps)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--episodes", type=int, default=common.EPISODES)
    parser.add_argument("--seed", type=int, nargs="+", default=[0, 1, 2])
    arguments = parser.parse_args()
    write_table(
        "libraries",
        ("Learner", "Episodes", *(f"`{game}`" for game in common.GAMES)),
        rows(arguments.episodes, arguments.seed),
        whole=arguments == parser.parse_args([]),
    )
