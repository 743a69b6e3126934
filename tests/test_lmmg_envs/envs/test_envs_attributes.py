"""An environment's attributes tell the truth, and an assignment is never ignored in silence."""

import copy

import gymnasium
import numpy as np
import pytest
from helpers.env_cases import awkward
from pettingzoo.test import parallel_api_test

import lmmg_envs
from lmmg_envs import InputError, InputNote, Policy, single_agent_env


@pytest.mark.parametrize("make", [lmmg_envs.parallel_env, lmmg_envs.env, single_agent_env])
def test_what_an_environment_was_made_with_cannot_be_assigned(make):
    game = awkward(False)
    changes = {"game": awkward(True), "strict": True}
    if make is single_agent_env:
        changes |= {"player": "min", "opponent": Policy.uniform(game.model)}
    for env in (make(game), copy.deepcopy(make(game))):
        for name, value in changes.items():
            with pytest.raises(InputError, match=f"{name} cannot be assigned"):
                setattr(env, name, value)
        assert env.game == game
        env.reset()
        env.render_mode = "asni"
        with pytest.raises(InputError, match="Did you mean 'ansi'"):
            env.render()


def test_assigning_max_cycles_gets_a_note_but_not_in_pettingzoos_own_test():
    env = lmmg_envs.parallel_env(awkward(False))
    parallel_api_test(env, num_cycles=10)
    with pytest.warns(InputNote, match="max_cycles stays 4"):
        env.max_cycles = 2
    assert env.max_cycles == 4


@pytest.mark.parametrize(("mode", "frame"), [("rgb_array_list", np.ndarray), ("ansi_list", str)])
def test_gymnasium_collects_frames(mode, frame):
    env = gymnasium.make("lmmg/BigMatch-v0", render_mode=mode, player="min")
    env.reset(seed=0)
    env.step(0)
    assert [type(one) for one in env.render()] == [frame, frame]
    assert env.render() == []


def test_np_random_seed_replays_the_episodes():
    def episodes(env, seed):
        starts = [seed, *[None] * 20]
        return [(env.reset(seed=one)[0], *env.step(0)[:2]) for one in starts]

    fresh, seeded = (single_agent_env(awkward(False), observation="index") for _ in range(2))
    seeded.reset(seed=3)
    for env in (fresh, copy.deepcopy(seeded)):  # a copy draws a seed of its own
        assert episodes(env, None) == episodes(seeded, env.np_random_seed)
    fresh.np_random = np.random.default_rng(0)
    assert fresh.np_random_seed == -1


@pytest.mark.parametrize(
    "make",
    [
        lmmg_envs.parallel_env,
        lmmg_envs.env,
        single_agent_env,
        lambda game: lmmg_envs.vector_env(game, 2),
        lambda game: lmmg_envs.vector_env(game, 2, opponent="uniform"),
    ],
)
def test_an_option_that_reset_does_not_act_on_gets_a_note(make):
    env = make(lmmg_envs.load("inspection"))
    for harmless in (None, {}, {"options": 1}):  # the last is from PettingZoo's API tests
        env.reset(options=harmless)
    unused = {"weights": [1, 0]}, {"options": {"horizon": 3}}, {"start": 2, "options": 1}, "start"
    for options in unused:
        with pytest.warns(InputNote, match="ignores '(weights|options|start)'") as notes:
            env.reset(options=options)
        assert notes[0].filename == __file__


def test_only_a_vector_environment_acts_on_a_reset_mask():
    envs, options = lmmg_envs.vector_env("inspection", 1), {"reset_mask": np.ones(2, dtype=bool)}
    envs.reset()
    envs.reset(options=options)
    with pytest.warns(InputNote, match="ignores 'weights' in"):
        envs.reset(options=options | {"weights": [1, 0]})
    with pytest.warns(InputNote, match="ignores 'reset_mask'"):
        single_agent_env("inspection").reset(options=options)
