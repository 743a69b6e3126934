"""Games and players for the tests of the environments."""

from functools import cache

import numpy as np
import pytest

import lmmg_envs

AGENTS = ("max_0", "min_0")
FORMS = ("box", "dict", "index", "coordinates")
STATES, HORIZON = 7, 4

built_in = cache(lmmg_envs.load)


def awkward_tables(turn_based, seed=0):
    """Unequal action counts, masks that forbid action 0, an early end, and rewards by step.

    In the turn-based form a player can move twice running, and in state 5 nobody has a choice.
    """
    random = np.random.default_rng(seed)
    legal_max = np.array([[1, 1], [1, 1], [0, 1], [1, 0], [1, 1], [0, 1], [1, 1]])
    legal_min = np.array(
        [[0, 1, 1], [1, 1, 1], [0, 1, 1], [1, 0, 1], [0, 0, 1], [0, 1, 0], [1, 1, 1]]
    )
    if turn_based:
        legal_min[:2] = [[0, 1, 0], [1, 0, 0]]
    return {
        "transitions": random.dirichlet(np.ones(STATES), (HORIZON, STATES, 2, 3)),
        "rewards": random.uniform(-1, 1, (HORIZON, STATES, 2, 3)),
        "horizon": HORIZON,
        "initial_state": [0.5, 0, 0.3, 0, 0, 0.2, 0],
        "legal_max": legal_max,
        "legal_min": legal_min,
        "terminal": [6],
    }


@cache
def awkward(turn_based, seed=0):
    with pytest.warns(lmmg_envs.InputNote, match="never paid"):
        return lmmg_envs.Game.from_transitions(**awkward_tables(turn_based, seed))


def line(movers, rewards):
    """One state a step. `movers[h]` has two actions there; any move pays `rewards[h]` to max."""
    states = len(movers)
    transitions = np.zeros((states, 2, 2, states))
    transitions[np.arange(states), :, :, np.minimum(np.arange(states) + 1, states - 1)] = 1
    return lmmg_envs.Game.from_kernels(
        [transitions],
        [1],
        np.broadcast_to(np.reshape(rewards, (-1, 1, 1)), (states, 2, 2)),
        states,
        legal_max=[[1, mover == "max"] for mover in movers],
        legal_min=[[1, mover == "min"] for mover in movers],
    )


def wander(states=50, horizon=12):
    """The next state is uniform, so two independent episodes agree with chance 50^-12."""
    transitions = np.full((states, 2, 2, states), 1 / states)
    return lmmg_envs.Game.from_transitions(transitions, np.zeros((states, 2, 2)), horizon)


def parallel_return(env, act):
    """Play one episode with `act(observation, mask)`; return each agent's total."""
    observations, infos = env.reset()
    totals = dict.fromkeys(AGENTS, 0.0)
    while env.agents:
        actions = {a: act(observations[a], infos[a]["action_mask"]) for a in AGENTS}
        observations, rewards, _, _, infos = env.step(actions)
        totals = {agent: totals[agent] + rewards[agent] for agent in AGENTS}
    return totals


def aec_return(env, act):
    env.reset()
    totals = dict.fromkeys(AGENTS, 0.0)
    for agent in env.agent_iter():
        observation, reward, terminated, _, info = env.last()
        totals[agent] += reward
        env.step(None if terminated else act(observation, info["action_mask"]))
    return totals


def assert_mean_is(samples, expected):
    """Within four standard errors."""
    assert abs(np.mean(samples) - expected) <= 4 * np.std(samples) / np.sqrt(len(samples))
