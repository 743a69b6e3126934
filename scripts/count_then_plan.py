"""Count, then plan: a tabular reference on `vector_env`, in one file.

It plays, counts where each move led and what it paid, and solves the counted game by backward
induction. It needs no torch. docs/benchmark.md has its results.

    python scripts/count_then_plan.py small --out runs/benchmark
"""

import argparse
import json
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

import lmmg_envs
from learners.experiments import GapRecorder

NAME = "Count, then plan"
GIVEN = "states and steps as numbers, whether the rules vary by step, masks and sampled rewards"
SUMMARY = "{game}, seed {seed}: gap {gap:.4f} after {steps:,} steps ({seconds:.1f} s of training)"


@dataclass(frozen=True)
class Settings:
    rounds: int = 20  # each plays for a horizon's length, and then plans
    exploration: float = 0.3  # a side's chance to act uniformly; at 1 the plans never guide play
    pool: bool = True  # count all steps together, if the rules are the same at each


SETTINGS = Settings()


class Counts:
    """By cell: a state and a pair of actions. There is a table for each step, or one for all."""

    def __init__(self, tables: int, states: int, actions: int) -> None:
        self.shape, cells = (states, actions, actions), states * actions**2
        self.visits, self.paid = np.zeros((2, tables, cells))
        self.led_to = [sparse.csr_array((cells, states))] * tables
        self.masks = np.ones((states, 2, actions), bool)  # until a state is seen
        self.seen = np.zeros(states, bool)  # a terminal state never is, so it is worth 0

    def add(self, moves: list[tuple[np.ndarray, ...]]) -> None:
        steps, states, a, b, rewards, after = map(np.concatenate, zip(*moves, strict=True))
        tables, cells = steps % len(self.visits), np.ravel_multi_index((states, a, b), self.shape)
        np.add.at(self.visits, (tables, cells), 1)
        np.add.at(self.paid, (tables, cells), rewards)
        for table, earlier in enumerate(self.led_to):
            own = tables == table
            new = sparse.csr_array((np.ones(own.sum()), (cells[own], after[own])), earlier.shape)
            self.led_to[table] = earlier + new

    def plan(self, horizon: int, discount: float) -> np.ndarray:
        """Both sides' play, (H, S, 2, actions). A move never tried is worth its state's mean."""
        play = np.tile(self.masks / self.masks.sum(axis=2, keepdims=True), (horizon, 1, 1, 1))
        values, seen = np.zeros(len(self.seen)), self.seen
        for step in reversed(range(horizon)):
            table = step % len(self.visits)
            totals = self.paid[table] + discount * (self.led_to[table] @ values)
            totals, visits = (
                each.reshape(self.shape)[seen] for each in (totals, self.visits[table])
            )
            means = totals.sum(axis=(1, 2)) / np.maximum(visits.sum(axis=(1, 2)), 1)
            q = np.where(visits > 0, totals / np.maximum(visits, 1), means[:, None, None])
            solved = lmmg_envs.solve_matrix_games(q, self.masks[seen, 0], self.masks[seen, 1])
            values[seen], play[step, seen, 0], play[step, seen, 1] = solved
        return play


def as_policy(game: lmmg_envs.Game, play: np.ndarray) -> lmmg_envs.Policy:
    def function(observations: np.ndarray, masks: np.ndarray) -> np.ndarray:
        rows = play.reshape(-1, play.shape[-1])[observations] * masks
        return rows / rows.sum(axis=1, keepdims=True)

    return lmmg_envs.policy_from_function(game, function, observation="index")


def learn(
    game: lmmg_envs.Game, budget: int | None, settings: Settings, seed: int
) -> Iterator[tuple[int, np.ndarray]]:
    """Train for at most `budget` steps. Yields the steps and the plan, before each round too."""
    model = game.model
    model.require_only("count_then_plan.py", "transition_rewards", "discount")
    least = settings.rounds * model.horizon
    if budget is None or budget < least:
        raise lmmg_envs.InputError(f"{game.name} needs --steps, of {least:,} or more")
    random, games = np.random.default_rng(seed), budget // least
    envs = lmmg_envs.vector_env(
        game, games, observation="index", autoreset_mode="SameStep", strict=True
    )
    observations, infos = envs.reset(seed=seed)
    same_rules = model.stationary and (model.rewards == model.rewards[0]).all()
    tables = 1 if settings.pool and same_rules else model.horizon
    counts = Counts(tables, model.num_states, envs.single_action_space.n)
    play = counts.plan(model.horizon, model.discount)
    for number in range(settings.rounds):
        yield number * games * model.horizon, play
        moves = []
        for _ in range(model.horizon):
            steps, states = np.divmod(observations[::2] // 2, model.num_states)
            masks = counts.masks[states] = infos["action_mask"].reshape(games, 2, -1)
            counts.seen[states] = True
            planned = play[steps, states] * masks
            chances = (1 - settings.exploration) * planned / planned.sum(axis=2, keepdims=True)
            chances += settings.exploration * masks / masks.sum(axis=2, keepdims=True)
            actions = (chances / random.exponential(size=chances.shape)).argmax(axis=2)
            observations, rewards, ended, _, infos = envs.step(actions.ravel())
            last = np.where(ended, infos.get("final_obs"), observations)[::2].astype(int)
            moves.append((steps, states, *actions.T, rewards[::2], last // 2 % model.num_states))
        counts.add(moves)
        play = counts.plan(model.horizon, model.discount)
    yield games * least, play


def trained(
    game: lmmg_envs.Game, steps: int, seed: int, settings: Settings = SETTINGS
) -> lmmg_envs.Policy:
    """The last policy, as `lmmg probe count_then_plan:trained` asks for it."""
    for _, play in learn(game, steps, settings, seed):
        last = play
    return as_policy(game, last)


def train(
    recorder: GapRecorder, budget: int | None, settings: Settings, seed: int
) -> dict[str, Any]:
    """Train for at most `budget` steps, and record the exact gap on the way."""
    started, scoring, game = time.process_time(), 0.0, recorder.game
    for steps, play in learn(game, budget, settings, seed):
        if recorder.due(steps):
            scoring -= time.process_time()
            recorder.record(steps, as_policy(game, play))
            scoring += time.process_time()
    seconds = time.process_time() - started - scoring
    gap = recorder.finish(steps, as_policy(game, play))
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
