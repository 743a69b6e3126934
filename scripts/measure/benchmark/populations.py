"""Scoring a population, beside scoring one policy.

The four networks take the whole default budget, which sets their time.
"""

import warnings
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
    yield _networks()


def _networks() -> Row:
    """Mixed members never merge, so the walk spends its whole budget."""
    game, random = lmmg_envs.load("soccer-medium"), np.random.default_rng(0)
    env = lmmg_envs.parallel_env(game)
    shape = env.observation_space("max_0").shape[0], env.action_space("max_0").n

    def network(weights: np.ndarray, observations: np.ndarray, masks: np.ndarray) -> np.ndarray:
        odds = np.exp(observations @ weights) * masks
        return odds / odds.sum(axis=1, keepdims=True)

    networks = [partial(network, random.normal(size=shape)) for _ in range(4)]
    members = [lmmg_envs.policy_from_function(game, each) for each in networks]
    one = timed(partial(lmmg_envs.duality_gap, game, members[0]), 20)
    with warnings.catch_warnings(action="ignore", category=lmmg_envs.InputNote):
        seconds = timed(partial(lmmg_envs.duality_gap, game, lmmg_envs.Population(members)), 3)
    work = "Bounds on the gap on `soccer-medium` of four linear softmax networks, mixed uniformly"
    return Row(work, duration(seconds), f"one, {duration(one)}", seconds / one)
