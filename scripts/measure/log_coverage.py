"""For docs/results.md, prints what `certify` claims, against the exact answers."""

import argparse
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

import lmmg_envs
from learners import NashUCRL, certify
from lmmg_envs import Game, Policy, Unknown
from lmmg_envs.formats.logs.columns import COLUMNS
from measure.shared import print_heading, print_row

GAMES = (
    ("random_mixture", {"states": 5, "horizon": 3}),
    ("random_mixture", {"states": 5, "horizon": 3, "stationary": True}),
    ("random_turn_based", {"states": 6, "horizon": 4}),
    ("inspection", {}),
    ("low_rank", {"states": 8, "dimension": 4, "horizon": 3}),
    ("tabular", {"states": 3}),
)
EPISODES = (3, 100, 2_000)
SIDE_BY_SIDE = 8
CLAIM_TOLERANCE = 1e-9


class UniformPlayer:
    def __init__(self, game: Game, seed: int) -> None:
        self.model, self.random = game.model, np.random.default_rng([seed, 1])

    def begin_episode(self) -> None:
        pass

    def act(self, step: int, state: int) -> tuple[int, ...]:
        masks = (self.model.legal_max[state], self.model.legal_min[state])
        options = [np.flatnonzero(mask) for mask in masks]
        return tuple(int(each[self.random.integers(len(each))]) for each in options)

    def observe(self, *move: Any) -> None:
        pass


class Superstitious(UniformPlayer):
    """Repeats a move for as long as it leads to even states, which biases plain averages."""

    def __init__(self, game: Game, seed: int) -> None:
        super().__init__(game, seed)
        self.lucky: dict[int, tuple[int, ...] | None] = {}

    def act(self, step: int, state: int) -> tuple[int, ...]:
        return self.lucky.get(state) or super().act(step, state)

    def observe(self, *move: Any) -> None:
        _, state, a, b, _, after = move
        self.lucky[state] = None if after % 2 else (a, b)


PLAYERS = {
    "uniform": UniformPlayer,
    "superstitious": Superstitious,
    "Nash-UCRL": lambda game, seed: NashUCRL(game.model, seed=seed, replan="lazy"),
}


def moves(game: Game, player: Any, episodes: int, seed: int) -> Iterator[tuple[Any, ...]]:
    """Several episodes are played side by side, and the player sees them all."""
    envs = [lmmg_envs.parallel_env(game, observation="index") for _ in range(SIDE_BY_SIDE)]
    for first in range(0, episodes, SIDE_BY_SIDE):
        running = {}
        for episode, env in zip(range(first, episodes), envs, strict=False):
            player.begin_episode()
            seen, _ = env.reset(seed=None if first else seed * SIDE_BY_SIDE + episode)
            running[episode] = env, env.decode(seen["max_0"])
        while running:
            for episode, (env, (state, step, _)) in list(running.items()):
                a, b = player.act(step, state)
                seen, paid, *_ = env.step({"max_0": a, "min_0": b})
                now = env.decode(seen["max_0"])
                move = (step, state, a, b, paid["max_0"], now.state)
                player.observe(*move)
                yield episode, *move
                running[episode] = env, now
                if not env.agents:
                    del running[episode]


def market(seed: int) -> Game:
    """Named unknowns in each form: a power, a product that hides its factors, and a die."""
    random = np.random.default_rng(seed)
    p, q = Unknown("p"), Unknown("q", 0.2, 0.9)
    die = Unknown.distribution("die", range(3))
    laws = [
        [p * p, 2 * p * (1 - p), (1 - p) ** 2],
        [p * q, 1 - p * q],
        [q * die[0], q * die[1], q * die[2], 1 - q],
    ]
    chosen, rewards = random.integers(3, size=(4, 2, 2)), random.uniform(-1, 1, (4, 2, 2))
    truth = {"p": random.random(), "q": random.uniform(0.2, 0.9)}
    return lmmg_envs.from_function(
        lambda s, a, b: {(s + a + i) % 4: chance for i, chance in enumerate(laws[chosen[s, a, b]])},
        lambda *move: rewards[move],
        start=dict.fromkeys(range(4), 0.25),
        actions=([0, 1], [0, 1]),
        weights=truth | {"die": dict(enumerate(random.dirichlet([1, 1, 1])))},
        horizon=3,
    )


def game_for(seed: int, unknowns: bool) -> Game:
    if unknowns and seed % 2:
        return market(seed)
    name, params = (
        ("intrusion", {"hosts": 3, "horizon": 4}) if unknowns else GAMES[seed % len(GAMES)]
    )
    return lmmg_envs.load(name, seed=seed, **params)


def trial(player: str, episodes: int, seed: int, unknowns: bool = False) -> list[float]:
    """Whether each claim failed for uniform play or for the policy found; and how wide it was."""
    game = game_for(seed, unknowns)
    rows = moves(game, PLAYERS[player](game, seed), episodes, seed)
    log = dict(zip(COLUMNS, map(np.array, zip(*rows, strict=True)), strict=True))
    given = certify(game.model, log, Policy.uniform(game.model))
    margins = []
    for result in (given, certify(game.model, log)):
        low, high = (lmmg_envs.best_response(game, result.policy, s).value for s in ("min", "max"))
        gap, weights = high - low, result.weights
        within = np.minimum(game.weights - weights.low, weights.high - game.weights).min()
        for name, (_, least, most) in result.unknowns.items():
            within = min(within, game.unknowns[name] - least, most - game.unknowns[name])
        sides = min(low - result.floor, result.ceiling - high)
        margins.append([result.certificate - gap, gap - result.gap_low, sides, within])
    failed = (np.array(margins) < -CLAIM_TOLERANCE).any(axis=0)
    return [*failed, given.fits is False, given.gap_low > 0, given.certificate - given.gap_low]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--logs", type=int, default=25, help="for each row")
    parser.add_argument("--named", action="store_true", help="on games with named unknowns")
    flags, seeds = parser.parse_args(), itertools.count()
    logs = flags.logs
    headings = ["Players", "Episodes", "Logs", "Gap above", "Gap below", "Floor or ceiling"]
    headings += ["Weights outside", "Model refuted", "`gap_low` > 0", "Median width"]
    print_heading(*headings)
    for player, episodes in itertools.product(PLAYERS, EPISODES):
        trials = [trial(player, episodes, next(seeds), flags.named) for _ in range(logs)]
        *counts, widths = np.array(trials).T
        cells = [player, f"{episodes:,}", logs, *(int(each.sum()) for each in counts)]
        print_row(*cells, f"{np.median(widths):.2f}")
