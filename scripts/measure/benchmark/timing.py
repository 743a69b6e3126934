"""What the benchmarks share. Times are CPU seconds, which other programs disturb less."""

import multiprocessing
import resource
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import lmmg_envs
from learners import Learner
from learners.experiments.play.loop import PlayLoop


class Row(NamedTuple):
    work: str
    measured: str
    against: str
    ratio: float
    at_least: float | None = None
    at_most: float | None = None

    def cells(self) -> tuple[str, ...]:
        target, met = "", True
        if self.at_least is not None:
            target, met = f"≥ {_number(self.at_least)}", self.ratio >= self.at_least
        if self.at_most is not None:
            target, met = f"≤ {_number(self.at_most)}", self.ratio <= self.at_most
        target += "" if met else ", missed"
        return self.work, self.measured, self.against, _number(self.ratio), target


def _number(value: float) -> str:
    return f"{float(f'{value:.3g}'):,g}" if value < 1e6 else f"{float(f'{value:.3g}'):,.0f}"


def rate(value: float) -> str:
    return f"{_number(value)}/s"


def duration(seconds: float) -> str:
    for unit, size in (("s", 1), ("ms", 1e-3)):
        if seconds >= size:
            return f"{_number(seconds / size)} {unit}"
    return f"{_number(seconds * 1e6)} µs"


def timed(work: Callable[[], Any], repeats: int = 1) -> float:
    """The least of `repeats` timings."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def in_turn(*works: Callable[[], Any], repeats: int) -> list[float]:
    """The least timing of each, taken in turn, so that a busy spell slows all of them."""
    rounds = [[timed(work) for work in works] for _ in range(repeats)]
    return [min(times) for times in zip(*rounds, strict=True)]


def apart(case: Callable[..., Any], *arguments: Any) -> Any:
    """The result of a call made in a new process, so that its peak memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(case, *arguments).result()


def peak_megabytes() -> float:
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, ru_maxrss starts at the parent's size
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def memory_row(work: str, peak: float) -> Row:
    return Row(f"{work}: peak memory", f"{peak:.0f} MB", "1 GB", peak / 1000, at_most=1)


def scored_loop(game: lmmg_envs.Game, learner: Learner) -> PlayLoop:
    """The loop that `lmmg train` runs: the real environment, and exact regret."""
    return PlayLoop(lmmg_envs.parallel_env(game, observation="index"), learner, game=game)


def seconds_per_episode(loop: PlayLoop, episodes: int) -> float:
    last = loop.learner.episodes + episodes
    return timed(lambda: loop.play_until(last)) / episodes
