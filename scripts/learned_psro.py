"""Policy-space response oracles (PSRO) with learned replies, on `vector_env`, in one file.

After Lanctot et al. 2017. Each side keeps a population of greedy Q-networks. A round trains a reply
to the other side's mixture by DQN, plays the new members against all the others, and mixes by the
equilibrium of their mean returns. Every step counts against the budget, and nothing is exact but
the scoring. It needs torch. docs/benchmark.md has its results; psro.py has exact replies.

    python scripts/learned_psro.py small --out runs/benchmark
"""

import argparse
import copy
import json
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

import lmmg_envs
from learners.experiments import GapRecorder

NAME = "PSRO"
GIVEN = "observations, masks and sampled rewards"
SUMMARY = "{game}, seed {seed}: gap {gap:.4f} after {steps:,} steps ({seconds:.1f} s of training)"


@dataclass(frozen=True)
class Settings:
    rounds: int = 16  # each adds a member to both sides
    matches: float = 0.3  # the share of the steps that estimates the members' returns
    collections: int = 3  # batches of episodes for each reply
    updates: int = 40  # after each collection
    target_every: int = 5  # updates
    batch: int = 256
    hidden: int = 64
    learning_rate: float = 0.003  # falls to 0 over each reply
    exploration: float = 0.3


SETTINGS = Settings()
Members = tuple[list[nn.Module], list[nn.Module]]  # the max player's and the min player's


def network(inputs: int, hidden: int, outputs: int) -> nn.Sequential:
    layers = nn.Linear(inputs, hidden), nn.ReLU(), nn.Linear(hidden, hidden), nn.ReLU()
    return nn.Sequential(*layers, nn.Linear(hidden, outputs))


@torch.no_grad()
def best(q: nn.Module, observations: Tensor, legal: Tensor) -> Any:
    """The largest legal Q `values`, and their actions, `indices`."""
    return q(observations).masked_fill(~legal, -torch.inf).max(dim=1)


class Arena:
    """Plays whole episodes, `games` at a time, and counts their steps."""

    def __init__(self, game: lmmg_envs.Game, games: int, seed: int) -> None:
        self.envs = lmmg_envs.vector_env(game, games, autoreset_mode="SameStep", strict=True)
        self.envs.reset(seed=seed)
        self.games, self.model, self.steps = games, game.model, 0
        self.random = np.random.default_rng(seed)

    def play(
        self, members: Members, pairs: np.ndarray, length: int, explorer: int, exploration: float
    ) -> Iterator[tuple[Tensor, ...]]:
        """The members `pairs[i]` play game i. Yields each step's columns, (games, 2, ...)."""

        def by_side(*columns: np.ndarray) -> list[Tensor]:
            return [torch.tensor(column).unflatten(0, (self.games, 2)) for column in columns]

        observations, infos = self.envs.reset()
        seen, legal = by_side(observations, infos["action_mask"] > 0)
        for _ in range(length):
            actions = torch.zeros((self.games, 2), dtype=torch.long)
            for side in (0, 1):
                for member in np.unique(pairs[:, side]):
                    own = torch.tensor(np.flatnonzero(pairs[:, side] == member)), side
                    actions[own] = best(members[side][member], seen[own], legal[own]).indices
            straying = torch.rand(self.games) < exploration, explorer
            actions[straying] = (torch.rand(legal.shape) + legal).argmax(dim=2)[straying]
            observations, rewards, ended, _, infos = self.envs.step(actions.numpy().ravel())
            self.steps += self.games
            after = by_side(np.float32(rewards), ~ended, observations, infos["action_mask"] > 0)
            yield seen, actions, *after
            seen, legal = after[2:]

    def returns(self, members: Members, pairs: np.ndarray) -> np.ndarray:
        """To the max player, of each game's first episode."""
        totals, weights = torch.zeros(self.games), torch.ones(self.games)
        for _, _, rewards, going, *_ in self.play(members, pairs, self.model.horizon, 0, 0.0):
            totals += weights * rewards[:, 0]
            weights *= self.model.discount * going[:, 0]
            if not weights.any():
                break
        return totals.numpy()


def reply(
    arena: Arena, members: Members, side: int, mixture: np.ndarray, kept: list, settings: Settings
) -> None:
    """Train the last member of `side` against the other side's `mixture`.

    `kept` holds all the side's transitions, each with the member that it met. They are drawn so
    that each member has its share of the mixture, which lets a reply use the earlier rounds too.
    """
    q, total = members[side][-1], settings.collections * settings.updates
    optimiser = torch.optim.Adam(q.parameters(), fused=True)
    for update in range(total):
        if update % settings.updates == 0:
            pairs = np.full((arena.games, 2), len(members[side]) - 1)
            pairs[:, 1 - side] = arena.random.choice(len(mixture), arena.games, p=mixture)
            for step in arena.play(members, pairs, arena.model.horizon, side, settings.exploration):
                kept.append((torch.tensor(pairs[:, 1 - side]), *(c[:, side] for c in step)))
            kept[:] = [tuple(map(torch.cat, zip(*kept, strict=True)))]
            met, *columns = kept[0]
            chances = (torch.tensor(mixture) / met.bincount(minlength=len(mixture)))[met]
            drawn = torch.multinomial(chances, settings.updates * settings.batch, replacement=True)
        if update % settings.target_every == 0:
            target = copy.deepcopy(q)
        rows = drawn.view(settings.updates, -1)[update % settings.updates]
        seen, actions, rewards, going, after, legal = (column[rows] for column in columns)
        targets = rewards + arena.model.discount * going * best(target, after, legal).values
        optimiser.param_groups[0]["lr"] = settings.learning_rate * (1 - update / total)
        optimiser.zero_grad()
        (q(seen).gather(1, actions[:, None])[:, 0] - targets).square().mean().backward()
        optimiser.step()


def learn(
    game: lmmg_envs.Game, budget: int | None, settings: Settings, seed: int
) -> Iterator[tuple[int, Members, Any]]:
    """Train for at most `budget` steps. Yields the steps, the members and both sides' mixtures."""
    game.model.require_only("learned_psro.py", "transition_rewards", "discount")
    horizon, size = game.model.horizon, settings.rounds + 1
    replying = 2 * settings.rounds * settings.collections * horizon / (1 - settings.matches)
    matching = size**2 * horizon / settings.matches  # steps, at one game a batch or a pair
    if budget is None or budget < max(replying, matching):
        least = int(max(replying, matching)) + 1
        raise lmmg_envs.InputError(f"{game.name} needs --steps, of {least:,} or more")
    torch.manual_seed(seed)
    training, spent = Arena(game, int(budget / replying), seed), 0
    spaces = training.envs.single_observation_space, training.envs.single_action_space
    first = network(spaces[0].shape[0], settings.hidden, int(spaces[1].n))
    members: Members = [first], [first]
    mixtures, kept, returns = (np.ones(1), np.ones(1)), ([], []), np.full((size, size), np.nan)
    for count in range(2, size + 1):
        yield training.steps + spent, members, mixtures
        for side in (0, 1):
            members[side].append(copy.deepcopy(members[side][-1]))
            reply(training, members, side, mixtures[1 - side], kept[side], settings)
        pairs, repeats = np.argwhere(np.isnan(returns[:count, :count])), int(budget / matching)
        arena = Arena(game, len(pairs) * repeats, int(training.random.integers(2**63)))
        totals = arena.returns(members, pairs.repeat(repeats, axis=0))
        returns[*pairs.T], spent = totals.reshape(-1, repeats).mean(axis=1), spent + arena.steps
        _, x, y = lmmg_envs.solve_matrix_games([returns[:count, :count]])
        mixtures = x[0], y[0]
    yield training.steps + spent, members, mixtures


def population(game: lmmg_envs.Game, members: Members, mixtures: Any) -> lmmg_envs.Population:
    def greedy(q: nn.Module) -> Any:
        return lambda seen, masks: best(q, torch.tensor(seen), torch.tensor(masks > 0)).indices

    used = np.flatnonzero(mixtures[0] + mixtures[1])
    policies = [
        lmmg_envs.policy_from_function(game, greedy(members[0][i]), greedy(members[1][i]))
        for i in used
    ]
    return lmmg_envs.Population(policies, mixtures[0][used], mixtures[1][used])


def trained(
    game: lmmg_envs.Game, steps: int, seed: int, settings: Settings = SETTINGS
) -> lmmg_envs.Population:
    """The last population, as `lmmg probe learned_psro:trained` asks for it."""
    *_, (_, members, mixtures) = learn(game, steps, settings, seed)
    return population(game, members, mixtures)


def train(
    recorder: GapRecorder, budget: int | None, settings: Settings, seed: int
) -> dict[str, Any]:
    """Train for at most `budget` steps, and record the exact gap on the way."""
    started, scoring, game = time.process_time(), 0.0, recorder.game
    for steps, members, mixtures in learn(game, budget, settings, seed):
        if recorder.due(steps):
            scoring -= time.process_time()
            recorder.record(steps, population(game, members, mixtures))
            scoring += time.process_time()
    seconds = time.process_time() - started - scoring
    gap = recorder.finish(steps, population(game, members, mixtures))
    return {"steps": steps, "gap": gap, "seconds": seconds}


def parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    add = parser.add_argument
    add("games", nargs="+", metavar="GAME", help="a task, a size of task, or any other game")
    add("--out", required=True, metavar="DIR", help="for `lmmg report DIR`")
    add("--steps", type=int, help="by default the task's budget")
    add("--seed", type=int, nargs="+", default=range(5), help="one run for each; by default 0 to 4")
    add("--overwrite", action="store_true", help="replace earlier recordings of these runs")
    add("--json", action="store_true", help="print one JSON object for each run")
    return parser


def main(arguments: argparse.Namespace) -> None:
    torch.set_num_threads(1)  # networks this small gain nothing from more
    torch.set_flush_denormal(True)  # Adam's state for an idle unit decays into these slow numbers
    sources = []
    for given in arguments.games:
        sources += [task for task, t in lmmg_envs.tasks().items() if t.size == given] or [given]
    for game in [lmmg_envs.load(source) for source in sources]:
        for seed in arguments.seed:
            recorder = GapRecorder(
                arguments.out, game, NAME, given=GIVEN, seed=seed, overwrite=arguments.overwrite
            )
            budget = recorder.budget if arguments.steps is None else arguments.steps
            run = {"game": game.name, "seed": seed} | train(recorder, budget, SETTINGS, seed)
            print(json.dumps(run) if arguments.json else SUMMARY.format(**run), flush=True)


if __name__ == "__main__":
    try:
        main(parser().parse_args())
    except lmmg_envs.InputError as error:
        parser().error(str(error))
