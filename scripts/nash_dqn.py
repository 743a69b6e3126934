"""Nash-DQN on `vector_env`, in one file.

A network gives each observation a matrix of Q values, and both sides play its equilibrium:

    Q(o, a, b) ← r + γ · (the value of the matrix game Q(o′))

It needs torch. docs/benchmark.md has its results.

    python scripts/nash_dqn.py small --out runs/benchmark
"""

import argparse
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

NAME = "Nash-DQN"
GIVEN = "observations, both players' masks and sampled rewards"
SUMMARY = "{game}, seed {seed}: gap {gap:.4f} after {steps:,} steps ({seconds:.1f} s of training)"
CHUNK = 8192  # observations that the network is asked about at once


@dataclass(frozen=True)
class Settings:
    rounds: int = 100  # each plays, fixes the targets, and then fits them
    rollout: int = 4  # steps of each game in a round; the budget decides how many games
    replay: int = 50_000  # past this many distinct observations, a round draws this many moves
    updates: int = 16  # the fewest in a round; with many observations, one pass over them
    batch: int = 256  # observations, each with all the drawn transitions from it
    hidden: int = 128
    learning_rate: float = 0.002  # falls to 0 over the run
    weight_decay: float = 0.3
    exploration: tuple[float, float] = (0.3, 0.2)  # a side's chance to act uniformly: start, end
    step_scale: float = 0.05  # of the observation's one-hot step
    count_power: float = 0.7  # an observation seen n times weighs n to this power


SETTINGS = Settings()


class NashQ(nn.Module):
    """Q(o, a, b) = V(o) + U(o, a) + W(o, b) + X(o, a, b), so that moves share what they teach.

    The observation's one-hot step is scaled down, and one more input is the logarithm of the steps
    left. So the steps share what they teach too, yet can be told apart where the rules differ.
    """

    def __init__(self, width: int, horizon: int | None, actions: int, settings: Settings) -> None:
        super().__init__()
        self.actions, self.reading, hidden = actions, torch.eye(width, width + 1), settings.hidden
        if horizon is not None and horizon < 1024:  # longer ones are written in digits
            steps = slice(width - horizon - 3, width - 2)
            left = torch.arange(horizon, -1, -1).clamp(min=1)
            self.reading[steps] *= settings.step_scale
            self.reading[steps, -1] = 2 * left.log() / np.log(max(horizon, 2)) - 1
        self.layers = nn.Sequential(
            *(nn.Linear(self.reading.shape[1], hidden), nn.LayerNorm(hidden), nn.ReLU()),
            *(nn.Linear(hidden, hidden), nn.LayerNorm(hidden), nn.ReLU()),
            nn.Linear(hidden, (actions + 1) ** 2),
        )
        with torch.no_grad():
            for parameter in self.layers[-1].parameters():
                parameter *= 0.1
        own_and_shared = torch.cat([torch.eye(actions), torch.ones(1, actions)])
        self.adding = torch.kron(own_and_shared, own_and_shared)

    def forward(self, observations: Tensor) -> Tensor:
        parts = self.layers(observations.float() @ self.reading)
        return (parts @ self.adding).view(-1, self.actions, self.actions)

    @torch.no_grad()
    def solve(self, observations: np.ndarray, masks: np.ndarray) -> Any:
        """The values and strategies at the max player's observations; masks are (n, 2, actions)."""
        payoffs = self(torch.tensor(observations)).numpy()
        return lmmg_envs.solve_matrix_games(payoffs, masks[:, 0], masks[:, 1])


class Replay:
    """Every transition so far. Equal observations share a number, and are kept once."""

    def __init__(self, size: int, inputs: int, actions: int) -> None:
        self.numbers: dict[bytes, int] = {}
        self.observations = np.zeros((2 * size, inputs), np.uint8)  # a box holds only 0 and 1
        self.masks = np.zeros((2 * size, 2, actions), bool)
        self.before, self.move, self.after = np.zeros((3, size), np.int32)
        self.reward, self.discount = np.zeros((2, size), np.float32)
        self.size = 0

    def number(self, observations: np.ndarray, masks: np.ndarray) -> np.ndarray:
        keys = np.packbits(observations > 0, axis=1)
        keys = keys.view(f"V{keys.shape[1]}").ravel().tolist()
        numbers = np.array([self.numbers.setdefault(key, len(self.numbers)) for key in keys])
        self.observations[numbers], self.masks[numbers] = observations, masks
        return numbers

    def add(self, *columns: np.ndarray) -> None:
        rows = slice(self.size, self.size + len(columns[0]))
        kept = self.before, self.move, self.reward, self.discount, self.after
        for store, column in zip(kept, columns, strict=True):
            store[rows] = column
        self.size = rows.stop

    def distinct(self, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As `np.unique` with its inverse, but with no sorting."""
        present = np.zeros(len(self.numbers), bool)
        present[numbers] = True
        return np.flatnonzero(present), (np.cumsum(present) - 1)[numbers]

    def targets(self, q: NashQ, rows: Any) -> tuple[Tensor, Tensor, Tensor]:
        """The distinct observations of some transitions, and each move's mean target and count.

        They stay fixed for a round, as under a target network. Each next stage game is solved once.
        """
        after, inverse = self.distinct(self.after[rows])
        parts = np.split(after, range(CHUNK, len(after), CHUNK))
        values = np.concatenate([q.solve(self.observations[p], self.masks[p])[0] for p in parts])
        targets = self.reward[rows] + self.discount[rows] * values[inverse]
        before, inverse = self.distinct(self.before[rows])
        shape = len(before), q.actions, q.actions
        cells = inverse * q.actions**2 + self.move[rows]
        totals, counts = (
            torch.from_numpy(np.bincount(cells, weights, np.prod(shape))).float().view(shape)
            for weights in (targets, None)
        )
        return torch.from_numpy(self.observations[before]), totals / counts.clamp(min=1), counts


def tabulate(game: lmmg_envs.Game, q: NashQ) -> lmmg_envs.Policy:
    """For scoring alone: the network's play, from what the environment would show at each state."""
    model, env = game.model, lmmg_envs.vector_env(game, 1)
    masks = np.zeros((model.num_states, 2, q.actions), bool)
    (a, b), reached = model.num_actions, lmmg_envs.reachable(game)
    masks[:, 0, :a], masks[:, 1, :b] = model.legal_max, model.legal_min
    uniform = masks / masks.sum(axis=2, keepdims=True).clip(1)  # where the game never goes
    play = np.broadcast_to(uniform, (*reached.shape, 2, q.actions)).copy()
    places = np.argwhere(reached)
    for part in np.split(places, range(CHUNK, len(places), CHUNK)):
        states, steps = part[:, -1], part[:, 0] if model.horizon else 0
        _, x, y = q.solve(env.encode(states, steps, "max_0"), masks[states])
        play[*part.T] = np.stack([x, y], axis=1)
    return lmmg_envs.Policy(play[..., 0, :a], play[..., 1, :b])


def learn(
    game: lmmg_envs.Game, budget: int | None, settings: Settings, seed: int
) -> Iterator[tuple[int, NashQ]]:
    """Train for at most `budget` steps. Yields the steps and the network between rounds."""
    game.model.require_only("nash_dqn.py", "transition_rewards", "discount", "discounted_forever")
    least = settings.rounds * settings.rollout
    if budget is None or budget < least:
        raise lmmg_envs.InputError(f"{game.name} needs --steps, of {least:,} or more")
    torch.manual_seed(seed)
    random, games = np.random.default_rng(seed), budget // least
    envs = lmmg_envs.vector_env(game, games, autoreset_mode="SameStep", strict=True)
    observations, infos = envs.reset(seed=seed)
    seen, masks = observations[::2], infos["action_mask"].reshape(games, 2, -1)
    q = NashQ(seen.shape[1], game.model.horizon, masks.shape[2], settings)
    optimiser = torch.optim.AdamW(
        q.parameters(), betas=(0.9, 0.99), weight_decay=settings.weight_decay, fused=True
    )
    replay = Replay(games * (least + 1), seen.shape[1], q.actions)
    before = replay.number(seen, masks)
    for progress in np.arange(settings.rounds) / settings.rounds:
        yield replay.size, q
        exploration = np.interp(progress, (0, 1), settings.exploration)
        for _ in range(settings.rollout):
            _, first, inverse = np.unique(before, return_index=True, return_inverse=True)
            play = np.stack(q.solve(seen[first], masks[first])[1:], axis=1)[inverse]
            play = (1 - exploration) * play + exploration * masks / masks.sum(2, keepdims=True)
            actions = (play / random.exponential(size=play.shape)).argmax(axis=2)
            observations, rewards, ended, cut, infos = envs.step(actions.ravel())
            seen, masks = observations[::2], infos["action_mask"].reshape(masks.shape)
            now = replay.number(seen, masks)
            after = now.copy()
            if (cut := cut[::2]).any():  # the game would have gone on, from its last observation
                last_masks = infos["final_info"]["action_mask"].reshape(masks.shape)
                after[cut] = replay.number(np.stack(infos["final_obs"][::2][cut]), last_masks[cut])
            discount = game.model.discount * ~ended[::2]
            replay.add(before, actions @ (q.actions, 1), rewards[::2], discount, after)
            before = now

        rows = slice(replay.size)
        if len(replay.numbers) > settings.replay:
            rows = np.sort(random.integers(replay.size, size=settings.replay))
        inputs, targets, counts = replay.targets(q, rows)
        visits = counts.sum(dim=(1, 2))
        weights = counts / visits[:, None, None]
        optimiser.param_groups[0]["lr"] = settings.learning_rate * (1 - progress)
        batch = min(settings.batch, len(inputs))
        updates = max(settings.updates, len(inputs) // batch)
        drawn = torch.multinomial(visits**settings.count_power, updates * batch, replacement=True)
        for some in drawn.view(updates, batch):
            errors = q(inputs[some]) - targets[some]
            optimiser.zero_grad()
            ((weights[some] * errors.square()).sum() / batch).backward()
            optimiser.step()
    yield replay.size, q


def trained(
    game: lmmg_envs.Game, steps: int, seed: int, settings: Settings = SETTINGS
) -> lmmg_envs.Policy:
    """The last policy, as `lmmg probe nash_dqn:trained` asks for it."""
    *_, (_, q) = learn(game, steps, settings, seed)
    return tabulate(game, q)


def train(
    recorder: GapRecorder, budget: int | None, settings: Settings, seed: int
) -> dict[str, Any]:
    """Train for at most `budget` steps, and record the exact gap on the way."""
    started, scoring, game = time.process_time(), 0.0, recorder.game
    for steps, q in learn(game, budget, settings, seed):
        if recorder.due(steps):
            scoring -= time.process_time()
            recorder.record(steps, tabulate(game, q))
            scoring += time.process_time()
    seconds = time.process_time() - started - scoring
    return {"steps": steps, "gap": recorder.finish(steps, tabulate(game, q)), "seconds": seconds}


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
