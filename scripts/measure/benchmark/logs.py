"""Certifying long logs, beside the time that the csv module takes to read them."""

import csv
import tempfile
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import lmmg_envs
from learners import certify
from learners.experiments.play.collect import collect
from measure.benchmark.timing import Row, apart, duration, peak_megabytes, timed
from measure.shared import BENCHMARK_GAME


def _certified(path: str) -> Any:
    def read() -> None:
        with open(path, newline="") as file:
            deque(csv.reader(file), maxlen=0)

    model = lmmg_envs.load_model(BENCHMARK_GAME)
    seconds = timed(lambda: certify(model, path))
    return {"seconds": seconds, "reading": timed(read, 2), "peak": peak_megabytes()}


def certifying() -> Iterator[Row]:
    game, runs = lmmg_envs.load(BENCHMARK_GAME), []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log.csv"
        for rows in (1_000_000, 10_000_000):
            collect(game, ("uniform", "uniform"), rows // game.model.horizon, path)
            runs.append(apart(_certified, str(path)))
    small, large = runs
    work, seconds = "Certifying a log of a million rows", duration(small["seconds"])
    reading = f"`csv.reader`, {duration(small['reading'])}"
    yield Row(work, seconds, reading, small["seconds"] / small["reading"], at_most=10)
    peak = f"{small['peak']:.0f} MB"
    yield Row(f"{work}: peak memory", peak, "500 MB", small["peak"] / 500, at_most=1)
    measured = f"{duration(large['seconds'])}, {large['peak']:,.0f} MB"
    ratio = large["seconds"] / small["seconds"]
    yield Row("Ten times the rows", measured, f"a million, {seconds}", ratio, at_most=12)
