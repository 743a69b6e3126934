"""For docs/results.md, prints what `certify` claims of a draft, against the true game."""

import argparse
import itertools
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import lmmg_envs
from learners import certify
from lmmg_envs import Game, Outcome, Policy
from lmmg_envs.formats.logs.columns import COLUMNS
from measure.shared import print_heading, print_row

KINDS = ("plain", "turns", "disaster", "rare start", "no next_state", "discount")
EPISODES = (20, 300, 3_000)
HORIZON, DISASTER, ACTIONS = 3, -20.0, ("left", "right")
TOLERANCE = 1e-9


class World:
    """Four rooms, at random. A disaster is so rare that most logs miss it, and it lasts."""

    def __init__(self, kind: str, episodes: int, seed: int) -> None:
        self.kind, self.random = kind, np.random.default_rng([seed, 26])
        rooms, rare = [f"room {number}" for number in range(4)], 0.3 / episodes
        self.rewards = (DISASTER if kind in ("disaster", "rare start") else -1.0, 1.0)
        self.objective = {"discount": 0.6} if kind == "discount" else {"horizon": HORIZON}
        self.start = {rooms[0]: 0.7, rooms[1]: 0.3}
        if kind == "rare start":
            self.start = {rooms[0]: 1 - rare, "ruin": rare}
        self.moves: dict[tuple[str, ...], dict[Outcome, float]] = {}
        onward = rooms if kind == "no next_state" else [*rooms, "over"]
        for move in itertools.product([*rooms, "ruin"], ACTIONS, ACTIONS):
            states = self.random.choice(onward, 2, replace=False).tolist()
            outcomes = map(Outcome, states, self.random.choice([-1.0, 0.0, 1.0], 2).tolist())
            self.moves[move] = dict(zip(outcomes, self.random.dirichlet([1, 1]), strict=True))
            if move[0] == "ruin":
                self.moves[move] = {Outcome("ruin", DISASTER): 1.0}
            elif kind == "disaster" and move[1] == ACTIONS[0]:
                self.moves[move] = {at: p * (1 - rare) for at, p in self.moves[move].items()}
                self.moves[move][Outcome("ruin", DISASTER)] = rare

    def legal(self, state: str) -> tuple[tuple[str, ...], ...]:
        if self.kind != "turns":
            return ACTIONS, ACTIONS
        return (ACTIONS, ACTIONS[:1]) if state[-1] in "02" else (ACTIONS[:1], ACTIONS)

    def log(self, episodes: int) -> dict[str, list[Any]]:
        """Of players who mostly repeat a move that has just paid."""
        rows, liked = [], {}
        for episode in range(episodes):
            state = self._draw(self.start)
            for step in range(HORIZON + 2 * (self.kind == "discount")):
                pair = [each[self.random.integers(len(each))] for each in self.legal(state)]
                pair = liked.get(state) or pair if self.random.random() < 0.5 else pair
                outcome = self._draw(self.moves[(state, *pair)])
                rows.append((episode, step, state, *pair, outcome.reward, outcome.state))
                liked[state] = pair if outcome.reward > 0 else None
                if (state := outcome.state) == "over":
                    break
        columns = COLUMNS[:-1] if self.kind == "no next_state" else COLUMNS
        return dict(zip(columns, map(list, zip(*rows, strict=True)), strict=False))

    def game(self, covers: dict[str, dict[str, list[str]]]) -> Game:
        """The truth, with each player held to the actions that the answer covers."""

        def legal(state: str) -> list[Any]:
            return [*(covers.get(state, {}).values() or self.legal(state))]

        return lmmg_envs.from_function(
            lambda *move: [self.moves[move]],
            start=self.start,
            actions=(ACTIONS, ACTIONS),
            weights=[1.0],
            legal=legal,
            terminal=lambda state: state == "over",
            **self.objective,
        )

    def _draw(self, chances: dict[Any, float]) -> Any:
        at = np.searchsorted(np.cumsum([*chances.values()]), self.random.random())
        return [*chances][min(at, len(chances) - 1)]


def played_in(game: Game, drafted: lmmg_envs.Model, found: Any) -> Policy:
    """The certified policy by names, and in states that it does not cover, the first action."""
    model, sides = game.model, []
    tables = (found.policy.max, found.policy.min)
    for table, names in zip(tables, (drafted.max_actions, drafted.min_actions), strict=True):
        rows = np.tile([1.0, 0.0], (*table.shape[:-2], model.num_states, 1))
        same = np.equal.outer(names, ACTIONS)
        for state, name in enumerate(model.state_names):
            if name in found.covers:
                rows[..., state, :] = table[..., drafted.state_names.index(name), :] @ same
        sides.append(rows)
    return Policy(*sides)


def trial(kind: str, episodes: int, seed: int) -> list[float]:
    """Whether it was guaranteed, each claim failed, and the log missed a disaster; the width."""
    world = World(kind, episodes, seed)
    log = world.log(episodes)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", lmmg_envs.InputNote)
        lmmg_envs.draft(
            log, path := Path(folder, "game.csv"), rewards=world.rewards, **world.objective
        )
        model = lmmg_envs.load_model(path)
        answers = [certify(model, log, policy) for policy in ("logged", None)]
        game, margins = world.game(answers[0].covers), []
        for found in answers:
            policy = played_in(game, model, found)
            low, high = (lmmg_envs.best_response(game, policy, s).value for s in ("min", "max"))
            sides = min(low - found.floor, found.ceiling - high)
            margins.append([found.certificate - (high - low), high - low - found.gap_low, sides])
    missed = world.rewards[0] == DISASTER and DISASTER not in log["reward"]
    failed = (np.array(margins) < -TOLERANCE).any(axis=0)
    return [found.guaranteed, *failed, missed, found.certificate]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--logs", type=int, default=14, help="for each kind and size")
    logs, seeds = parser.parse_args().logs, itertools.count()
    sizes = " / ".join(f"{episodes:,}" for episodes in EPISODES)
    headings = ["Game", "Logs", "Guaranteed", "Gap above", "Gap below", "Floor or ceiling"]
    print_heading(*headings, "Disaster unseen", f"Median certificate, {sizes} episodes")
    for kind in KINDS:
        found = np.array([[trial(kind, n, next(seeds)) for _ in range(logs)] for n in EPISODES])
        medians = " / ".join(f"{width:.2f}" for width in np.median(found[..., -1], axis=1))
        counts = found[..., :-1].sum(axis=(0, 1)).astype(int).tolist()
        print_row(kind, logs * len(EPISODES), *counts, medians)
