"""Scoring a population, beside scoring one policy."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import lmmg_envs
from measure.benchmark.timing import Row, duration, timed

_MEMBERS = 20


def populations() -> Iterator[Row]:
    game = lmmg_envs.load("soccer")
    model, random = game.model, np.random.default_rng(0)

    def odds() -> np.ndarray:
        return random.random((2, model.horizon, model.num_states, model.num_actions[0]))

    def likeliest(odds: np.ndarray) -> lmmg_envs.Policy:
        return lmmg_envs.Policy(*np.eye(model.num_actions[0])[odds.argmax(axis=-1)])

    # Members that mostly agree take longer to tell apart, so they are the hard case.
    shared = odds()
    kinds = {
        "drawn at random": [likeliest(odds()) for _ in range(_MEMBERS)],
        "that mostly agree": [likeliest(shared + 0.3 * odds()) for _ in range(_MEMBERS)],
    }
    one = timed(partial(lmmg_envs.duality_gap, game, likeliest(shared)), 20)
    for kind, members in kinds.items():
        gap = partial(lmmg_envs.duality_gap, game, lmmg_envs.Population(members))
        assert not isinstance(gap(), lmmg_envs.Bounds)
        seconds = timed(gap, 5)
        work = f"The exact gap on soccer of {_MEMBERS} deterministic members {kind}"
        yield Row(work, duration(seconds), f"one, {duration(one)}", seconds / one, at_most=100)
