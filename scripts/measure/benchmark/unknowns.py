"""Named unknowns: the proof beside `solve`, and how time and memory grow.

All of `certify` also reads the log, tests the fit, searches for a policy and makes about ten
proofs.
"""

import itertools
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import lmmg_envs
from learners import certify
from learners.experiments.play.collect import collect
from learners.toolkit import Confidence
from lmmg_envs import Game, Unknown
from lmmg_envs.formats.logs.reading import read_log
from measure.benchmark.timing import Row, apart, duration, in_turn, peak_megabytes, timed

_EPISODES, _SIDE = 10_000, 100
_STEPS = (-2, -1, 1, 2)


def chase(count: int) -> Game:
    """Two runners on a ring of 100 places. Each kind of ground has its own chance of a slip."""
    slips, random = [Unknown(f"slip_{i}") for i in range(count)], np.random.default_rng(0)

    def successors(places: tuple[int, int], *steps: int) -> dict[Any, Any]:
        (x, y), (a, b) = places, steps
        p, q = slips[x % count], slips[(y + 1) % count]
        moved = (x + a) % _SIDE, (y + b) % _SIDE
        return {
            places: p * q,
            (x, moved[1]): p * (1 - q),
            (moved[0], y): (1 - p) * q,
            moved: (1 - p) * (1 - q),
        }

    return lmmg_envs.from_function(
        successors,
        lambda places, a, b: float(np.cos((places[0] - places[1]) * np.pi / 5)),
        start=dict.fromkeys(itertools.product(range(_SIDE), repeat=2), _SIDE**-2.0),
        actions=(_STEPS, _STEPS),
        weights={slip.name: random.uniform(0.1, 0.5) for slip in slips},
        horizon=8,
    )


def table(states: int) -> Game:
    """Each of 6 × 6 moves at each state has four outcomes, with chances of its own."""
    random, moves = np.random.default_rng(0), list(np.ndindex(states, 6, 6))
    lists = {move: random.choice(states, 4, replace=False).tolist() for move in moves}
    rewards = random.random((states, 6, 6))
    return lmmg_envs.from_function(
        lambda *move: Unknown.distribution(str(move), lists[move]),
        lambda *move: rewards[move],
        start=0,
        actions=(range(6), range(6)),
        weights={
            str(m): dict(zip(lists[m], random.dirichlet([1] * 4), strict=True)) for m in moves
        },
        horizon=8,
    )


def _certified(build: Any, size: int) -> tuple[float, float, float]:
    game = build(size)
    with tempfile.TemporaryDirectory() as folder:
        collect(game, ("uniform", "uniform"), _EPISODES, path := Path(folder) / "log.csv")
        found = []
        seconds = timed(lambda: found.append(certify(game.model, path)))
    return seconds, peak_megabytes(), found[0].certificate


def _intrusion() -> Iterator[Row]:
    game = lmmg_envs.load("intrusion", hosts=8)
    confidence = Confidence(game.model)
    with tempfile.TemporaryDirectory() as folder:
        collect(game, ("uniform", "uniform"), _EPISODES, path := Path(folder) / "log.csv")
        log, found = read_log(path, game.model), certify(game.model, path)
        whole = timed(lambda: certify(game.model, path))
    columns = (
        log.steps,
        log.states,
        log.max_actions,
        log.min_actions,
        log.rewards,
        log.next_states,
    )
    for move in zip(*(column.tolist() for column in columns), strict=True):
        confidence.record(*move)
    proof, solved = in_turn(
        lambda: confidence.certify(found.policy),
        lambda: lmmg_envs.solve(game.with_weights(game.unknowns)),
        repeats=5,
    )
    work, against = "`intrusion`, 8 hosts, 10,000 episodes", f"`solve`, {duration(solved)}"
    certificate = found.certificate
    yield Row(
        f"{work}: the certificate", f"{certificate:.3f}", "0.11", certificate / 0.11, at_most=1
    )
    yield Row(
        "The same: the set and the proof of a policy",
        duration(proof),
        against,
        proof / solved,
        at_most=20,
    )
    yield Row("The same: all of `certify`, from the file", duration(whole), against, whole / solved)


def unknowns() -> Iterator[Row]:
    yield from _intrusion()
    (few, _, _), (seconds, peak, _) = (apart(_certified, chase, count) for count in (10, 20))
    work = "`certify`, 20 unknowns on 10,000 states"
    yield Row(work, duration(seconds), f"10 unknowns, {duration(few)}", seconds / few, at_most=4)
    yield Row("The same: peak memory", f"{peak:.0f} MB", "2 GB", peak / 2000, at_most=1)
    seconds, peak, _ = apart(_certified, table, 729)
    work = "`certify`, a table of 729 states with 4 outcomes to a move"
    yield Row(
        f"{work}: peak memory",
        f"{peak:.0f} MB, in {duration(seconds)}",
        "1 GB",
        peak / 1000,
        at_most=1,
    )
