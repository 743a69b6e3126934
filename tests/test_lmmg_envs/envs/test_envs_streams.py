"""An environment's chance is independent of any generator that a user seeds alike."""

import numpy as np
import pytest
from gymnasium import spaces
from helpers.env_cases import AGENTS

import lmmg_envs
from lmmg_envs.support.streams import Stream, generator

STEPS = 400
COIN = lmmg_envs.Game.from_transitions(np.full((2, 2, 2, 2), 0.5), [[[0, 0], [1, 1]]] * 2, STEPS)


def space_generator(seed):
    space = spaces.Discrete(2)
    space.seed(seed)
    return space.np_random


def ordinary_generators(seed):
    yield np.random.default_rng(seed)
    yield space_generator(seed)
    yield from np.random.default_rng(seed).spawn(12)
    yield from map(np.random.default_rng, np.random.SeedSequence(seed).spawn(12))
    yield from (np.random.default_rng([seed, number]) for number in range(12))
    yield from (np.random.default_rng(seed + number) for number in range(1, 4))


def parallel_tosses(seed):
    env = lmmg_envs.parallel_env(COIN, observation="index")
    env.reset(seed=seed)
    return [env.step(dict.fromkeys(AGENTS, 0))[0]["max_0"] for _ in range(STEPS)]


def aec_tosses(seed):
    env = lmmg_envs.env(COIN, observation="index")
    env.reset(seed=seed)
    return [env.step(0) or env.step(0) or env.observe("max_0") for _ in range(STEPS)]


def single_agent_tosses(seed):
    env = lmmg_envs.single_agent_env(
        COIN, opponent=lambda observations, masks: masks.argmax(axis=1), observation="index"
    )
    env.reset(seed=seed)
    return [env.step(0)[0] for _ in range(STEPS)]


def vector_tosses(seed):
    envs = lmmg_envs.vector_env(COIN, 1, observation="index")
    envs.reset(seed=seed)
    return [envs.step([0, 0])[0][0] for _ in range(STEPS)]


def seed_list_tosses(seed):
    return vector_tosses([seed, seed + 1])


@pytest.mark.parametrize("seed", [0, 42])
@pytest.mark.parametrize(
    "play", [parallel_tosses, aec_tosses, single_agent_tosses, vector_tosses, seed_list_tosses]
)
def test_no_ordinary_generator_foretells_a_coin(play, seed):
    heads = np.array(play(seed)) // 2 % 2 == 1
    assert np.array_equal(heads, np.array(play(seed)) // 2 % 2 == 1)
    for random in ordinary_generators(seed):
        guesses = random.random(STEPS + 1) >= 0.5
        for skipped in (0, 1):  # a draw of the start may come first
            right = np.mean(heads == guesses[skipped : skipped + STEPS])
            assert abs(right - 0.5) < 5 * 0.5 / STEPS**0.5


def test_an_assigned_generator_is_used_as_it_is():
    env = lmmg_envs.parallel_env(COIN, observation="index")
    env.np_random = np.random.default_rng(3)
    env.reset()
    heads = [env.decode(env.step(dict.fromkeys(AGENTS, 0))[0]["max_0"]).state for _ in range(50)]
    assert heads == (np.random.default_rng(3).random(50) >= 0.5).tolist()


def test_each_named_stream_is_its_own():
    assert len({generator(stream, 0).random() for stream in Stream}) == len(Stream)
