"""Speed, each figure beside its baseline.

The yardstick for episodes is the same learner, building a new cvxpy problem at every reachable
state and step, with one constraint for each action. `jpsro` is OpenSpiel's maximum-welfare CCE, a
linear program of the same size as ours. OpenSpiel's `value_iteration` solves the game without its
clock, as its states leave out the time, so it is a yardstick for speed and not for the value.
"""

import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import cvxpy as cp
import numpy as np

import lmmg_envs
from learners import NashUCRL, solve_cce
from lmmg_envs.support.arrays import Floats
from measure.benchmark.timing import Row, duration, rate, scored_loop, seconds_per_episode, timed
from measure.shared import BENCHMARK_GAME


def _problem_per_game(uppers: Floats, lowers: Floats) -> Floats:
    """The CCE as one first writes it: a new problem for each game, a constraint for each action."""
    answers = []
    for upper, lower in zip(uppers, lowers, strict=True):
        joint = cp.Variable(upper.shape, nonneg=True)
        high, low = cp.sum(cp.multiply(joint, upper)), cp.sum(cp.multiply(joint, lower))
        constraints = [cp.sum(joint) == 1]
        constraints += [row @ cp.sum(joint, axis=0) <= high for row in upper]
        constraints += [column @ cp.sum(joint, axis=1) >= low for column in lower.T]
        cp.Problem(cp.Minimize(high - low), constraints).solve()
        answers.append(joint.value.clip(0) / joint.value.clip(0).sum())
    return np.array(answers)


def episodes() -> Iterator[Row]:
    game = lmmg_envs.load(BENCHMARK_GAME)
    with (
        mock.patch("learners.cce.least_width_cce", _problem_per_game),
        mock.patch("learners.cce.Equilibrium.residual", lambda kept: np.full(len(kept.joint), 99)),
    ):
        plain = seconds_per_episode(scored_loop(game, NashUCRL(game.model)), 15)
    against = f"a cvxpy problem per state and step, {rate(1 / plain)}"
    for backend, count, target in (("cvxpy", 5_000, 200), ("compiled", 50_000, 2_500)):
        each = seconds_per_episode(scored_loop(game, NashUCRL(game.model, backend=backend)), count)
        work = f"{count:,} episodes, replanning in each, {backend}"
        yield Row(work, rate(1 / each), against, plain / each, target)


def _seconds_per_step(env: Any, steps: int) -> float:
    """Resets included. The actions are drawn beforehand."""
    first, second = env.possible_agents
    draws = np.random.default_rng(0).integers(3, size=(steps, 2)).tolist()

    def play() -> None:
        env.reset(seed=0)
        for a, b in draws:
            if not env.agents:
                env.reset()
            env.step({first: a, second: b})

    return timed(play, repeats=3) / steps


def lazy() -> Iterator[Row]:
    game = lmmg_envs.load(BENCHMARK_GAME)
    bare = _seconds_per_step(lmmg_envs.parallel_env(game), 200_000) * game.model.horizon
    for confidence in ("scaled", "tight", "likelihood"):
        learner = NashUCRL(game.model, confidence, "compiled", replan="lazy")
        each = seconds_per_episode(scored_loop(game, learner), 100_000)
        work = f"100,000 episodes, lazy, compiled, `{confidence}`"
        against = f"the bare environment, {rate(1 / bare)}"
        yield Row(work, rate(1 / each), against, bare / each, 1 / 3)


def stages() -> Iterator[Row]:
    from open_spiel.python.algorithms import jpsro

    random = np.random.default_rng(0)
    for size, count, target in ((3, 100_000, 1_000), (10, 5_000, 50)):
        middle, bonus = random.normal(size=(count, size, size)), random.random((count, size, size))
        upper, lower = middle + bonus, middle - bonus
        solve_cce(upper[:1], lower[:1], backend="compiled")
        ours = timed(partial(solve_cce, upper, lower, backend="compiled"), 3) / count
        # Its maximum-welfare CCE is the same linear program with the opposite objective.
        solver = partial(jpsro.FLAG_TO_FUNC["mwcce"], per_player_repeats=[np.ones(size)] * 2)
        games = np.stack([upper[:100], -lower[:100]], axis=1)
        with warnings.catch_warnings(action="ignore"):
            theirs = timed(partial(list, map(solver, games))) / len(games)
        work = f"{size}×{size} stage games, compiled"
        yield Row(work, duration(ours), f"`jpsro`, {duration(theirs)}", theirs / ours, target)


def solving() -> Iterator[Row]:
    import pyspiel
    from open_spiel.python.algorithms.value_iteration import value_iteration

    name, games = "markov_soccer(horizon=20)", []
    importing = timed(lambda: games.append(lmmg_envs.load(f"openspiel:{name}")))
    ours = timed(lambda: lmmg_envs.solve(games[0]), 2)
    with warnings.catch_warnings(action="ignore"):
        theirs = timed(lambda: value_iteration(pyspiel.load_game(name), -1, 0.01, cyclic_game=True))
    measured = f"{duration(ours)}, after {duration(importing)} to import"
    against = f"`value_iteration` to 0.01, {duration(theirs)}"
    yield Row(f"Solving `{name}`", measured, against, theirs / ours, 10)


def stepping() -> Iterator[Row]:
    from pettingzoo.classic.rps import rps

    ours = _seconds_per_step(lmmg_envs.parallel_env(BENCHMARK_GAME), 200_000)
    theirs = _seconds_per_step(rps.parallel_env(), 20_000)
    against = f"rock-paper-scissors, {rate(1 / theirs)}"
    yield Row("Environment steps", rate(1 / ours), against, theirs / ours, 5)


def sweeping() -> Iterator[Row]:
    """In wall-clock time, start-up included, so it needs two idle cores."""
    study = Path(__file__).with_name("sweep.toml")
    times = []
    for workers in (1, 2):
        with tempfile.TemporaryDirectory() as folder:
            command = [Path(sys.executable).with_name("lmmg"), "sweep", study, "--out", folder]
            start = time.perf_counter()
            subprocess.run([*command, "--workers", str(workers)], check=True, capture_output=True)
            times.append(time.perf_counter() - start)
    against = f"one worker, {duration(times[0])}"
    yield Row("A sweep on two workers", duration(times[1]), against, times[0] / times[1], 1.6)
