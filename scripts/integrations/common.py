"""The command line and the settings that the library scripts share."""

import argparse
import json
from collections.abc import Callable
from typing import NamedTuple

import lmmg_envs
from lmmg_envs import Game, InputError, Policy
from lmmg_envs.support.checks import whole_number

GAMES = ("random_mixture", "random_turn_based")
EPISODES = 1000

# The same for every library. The discount is the game's, since the gap is measured with it.
HIDDEN = [64, 64]
LEARNING_RATE = 3e-3
# For PPO: an update after about this many episodes, in EPOCHS passes of MINIBATCHES parts.
BATCH_EPISODES = 40
EPOCHS = 5
MINIBATCHES = 2
ENTROPY_WEIGHT = 0.1
GAE_LAMBDA = 0.95


class Training(NamedTuple):
    before: Policy
    after: Policy
    episodes: int  # as played; a library finishes its last batch


def batch_steps(game: Game) -> int:
    """The steps of BATCH_EPISODES episodes that run to the horizon, or until they are truncated."""
    return BATCH_EPISODES * lmmg_envs.parallel_env(game).max_cycles


def main(train: Callable[[Game, int, int], Training], description: str | None) -> None:
    """Run `train(game, episodes, seed)` on each game, and print the exact gap before and after."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("games", nargs="*", default=GAMES, metavar="GAME", help="a name or a file")
    parser.add_argument("--episodes", type=int, default=EPISODES)
    parser.add_argument("--seed", type=int, nargs="+", default=[0], help="one run for each")
    parser.add_argument("--json", action="store_true", help="print one JSON object for each run")
    arguments = parser.parse_args()
    try:
        episodes = whole_number("--episodes", arguments.episodes, 1)
        seeds = [whole_number("--seed", seed, 0, 2**31) for seed in arguments.seed]
        games = [lmmg_envs.load(source) for source in arguments.games]
    except InputError as error:
        parser.error(str(error))
    for game in games:
        for seed in seeds:
            training = train(game, episodes, seed)
            _report(game, seed, training, arguments.json)


def _report(game: Game, seed: int, training: Training, as_json: bool) -> None:
    before, after = lmmg_envs.score(game, training.before), lmmg_envs.score(game, training.after)
    if as_json:
        run = {"game": game.name, "seed": seed, "episodes": training.episodes}
        print(json.dumps(run | {"before": vars(before), "after": vars(after)}), flush=True)
    else:
        print(
            f"{game.name}, seed {seed}: gap {before.gap:.4f} before, {after.gap:.4f} after "
            f"{training.episodes} episodes (exploitability of max "
            f"{after.max_exploitability:.4f}, of min {after.min_exploitability:.4f})",
            flush=True,
        )
