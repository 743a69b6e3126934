"""How time and memory grow. Each case runs in a new process, so that its peak memory is its own."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import lmmg_envs
from learners import NashUCRL, make_learner
from learners.backends import backend_named
from measure.benchmark.timing import (
    Row,
    apart,
    duration,
    memory_row,
    peak_megabytes,
    scored_loop,
    seconds_per_episode,
    timed,
)
from measure.shared import BENCHMARK_GAME, uniform_gap


def _learn(
    name: str,
    params: dict[str, Any],
    options: dict[str, Any],
    episodes: int,
    learner_name: str = "nash-ucrl",
) -> Any:
    import learners.backends.compiled  # noqa: F401  So that the start's memory includes it.

    start = peak_megabytes()
    game = lmmg_envs.load(name, **params)
    learner = make_learner(learner_name, game.model, backend="compiled", **options)
    loop = scored_loop(game, learner)
    seconds = seconds_per_episode(loop, episodes)
    with tempfile.TemporaryDirectory() as folder:
        learner.policy.save(Path(folder) / "policy.npz")
    return {
        "seconds": seconds,
        "peak": peak_megabytes(),
        "added": peak_megabytes() - start,
        "gap": loop.result().gap,
        "uniform": uniform_gap(game),
        "dimension": game.model.dimension,
    }


def _gap_row(work: str, run: Any, episodes: int) -> Row:
    measured = f"gap {run['gap']:.3f} in {duration(run['seconds'] * episodes)}"
    return Row(work, measured, f"uniform play, {run['uniform']:.3f}", run["gap"] / run["uniform"])


def low_rank() -> Iterator[Row]:
    small, large = (apart(_learn, "low_rank", {"states": n}, {}, 20_000) for n in (10**3, 10**6))
    yield Row(
        "`low_rank`, a million states: an episode",
        duration(large["seconds"]),
        f"a thousand, {duration(small['seconds'])}",
        large["seconds"] / small["seconds"],
        at_most=2,
    )
    yield memory_row("The same", large["peak"])
    # By default play stays among seven states, whatever the size.
    small, large = (
        apart(_learn, "low_rank", {"states": n, "landings": n}, {}, 100) for n in (10**3, 10**4)
    )
    yield Row(
        "`low_rank`, 10,000 states, all reachable: an episode",
        duration(large["seconds"]),
        f"a thousand, {duration(small['seconds'])}",
        large["seconds"] / small["seconds"],
    )


def sparse_mixture() -> Iterator[Row]:
    """Linear growth is a ratio of ten, or as much as the reachable (step, state) pairs grow."""
    runs = {}
    for size in ((1_000, 10), (10_000, 10), (1_000, 100)):
        params = {"states": size[0], "horizon": size[1]}
        runs[size] = apart(_learn, "random_mixture", params, {}, 100)
        runs[size]["nodes"] = len(lmmg_envs.load("random_mixture", **params).model.unrolled.places)
    base = runs.pop((1_000, 10))
    for (states, horizon), run in runs.items():
        work = f"`random_mixture`, S = {states:,}, H = {horizon}"
        work += f" ({run['nodes'] / base['nodes']:.1f} times the reachable pairs)"
        against = "S = 1,000, H = 10"
        yield Row(
            f"{work}: an episode",
            duration(run["seconds"]),
            f"{against}, {duration(base['seconds'])}",
            run["seconds"] / base["seconds"],
        )
        yield Row(
            "The same: memory above imports",
            f"{run['added']:.0f} MB",
            f"{against}, {base['added']:.0f} MB",
            run["added"] / base["added"],
        )


LARGE_SOCCER = {"width": 10, "height": 8, "horizon": 16}


def _solve_soccer() -> Any:
    game = lmmg_envs.load("soccer", **LARGE_SOCCER)
    seconds = timed(lambda: lmmg_envs.solve(game))
    return game.model.num_states, seconds, peak_megabytes()


def soccer() -> Iterator[Row]:
    states, seconds, peak = apart(_solve_soccer)
    yield memory_row(f"`soccer`, {states:,} states, solved in {duration(seconds)}", peak)
    run = apart(_learn, "soccer", LARGE_SOCCER, {"confidence": "likelihood"}, 50_000)
    yield _gap_row("The same, 50,000 episodes, `likelihood`", run, 50_000)
    yield memory_row("The same", run["peak"])


def certified_soccer() -> Iterator[Row]:
    """Every plan has tables of the same size, so two show the peak."""
    run = apart(_learn, "soccer", LARGE_SOCCER, {"goal": "certificate"}, 2, "certified")
    work = (
        f"`soccer`, 12,643 states, `certified` for certificate, {duration(run['seconds'])} a plan"
    )
    yield memory_row(work, run["peak"])


def one_hot() -> Iterator[Row]:
    params = {"states": 40, "actions": 4}
    for confidence in ("tight", "counts"):
        run = apart(_learn, "tabular", params, {"confidence": confidence}, 100_000)
        work = f"`tabular`, d = {run['dimension']:,}, 100,000 episodes, `{confidence}`"
        yield _gap_row(work, run, 100_000)
        yield memory_row("The same", run["peak"])


def _long_run(confidence: str) -> Any:
    game = lmmg_envs.load(BENCHMARK_GAME)
    loop = scored_loop(game, NashUCRL(game.model, confidence, "compiled"))
    early = seconds_per_episode(loop, 100_000), peak_megabytes()
    loop.play_until(900_000)
    return early, (seconds_per_episode(loop, 100_000), peak_megabytes())


def long_run() -> Iterator[Row]:
    for confidence in ("scaled", "likelihood"):
        early, late = apart(_long_run, confidence)
        work = f"`{confidence}`: an episode in the last tenth of a million"
        yield Row(work, duration(late[0]), f"the first, {duration(early[0])}", late[0] / early[0])
        against = f"the first, {early[1]:.0f} MB"
        yield Row("The same: peak memory", f"{late[1]:.0f} MB", against, late[1] / early[1])

    random = np.random.default_rng(0)
    x = 1 + 0.1 * random.normal(size=(1, 10**6, 4))
    y = x.mean(axis=2) + random.normal(size=(1, 10**6))
    ridges = backend_named("compiled").ridges((1, 1, 1), 4, 1.0)  # it takes one sample at a time
    ridges.add(np.zeros(y.shape, dtype=np.int64), x, y, np.ones(y.shape))
    fresh = np.linalg.solve(np.eye(4) + x[0].T @ x[0], x[0].T @ y[0])
    drift = np.abs(ridges.estimate.ravel() - fresh).max()
    work = "Regression after a million updates: distance from a fresh solve"
    yield Row(work, f"{drift:.0e}", "1e-08", drift / 1e-8, at_most=1)
