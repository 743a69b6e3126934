"""Rewards on transitions, discounts and games with no horizon, in every environment."""

import numpy as np
import pytest
from helpers.dense import paying_game
from helpers.env_cases import (
    AGENTS,
    FORMS,
    aec_return,
    assert_mean_is,
    built_in,
    line,
    parallel_return,
)
from helpers.notes import equal_returns, unpaid_rewards
from pettingzoo.test import api_test, parallel_api_test

import lmmg_envs
from lmmg_envs import InputError, Outcome, Policy, vector_env
from lmmg_envs.envs import sampler

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:pettingzoo")
INFINITE_HORIZON = [{"discount": 0.9}, {"criterion": "average"}]
STAY = dict.fromkeys(AGENTS, 0)


def lottery():
    """Every step pays 10, and then 1 or 2 while staying, or −3 while ending: odds 2 : 3 : 5."""
    return lmmg_envs.from_function(
        lambda state, a, b: [Outcome("on", 1.0), Outcome("on", 2.0), Outcome("off", -3.0)],
        lambda state, a, b: 10.0 if state == "on" else 0.0,
        start="on",
        actions=(["go"], ["go"]),
        weights=[0.2, 0.3, 0.5],
        horizon=2,
        terminal=lambda state: state == "off",
    )


def first_steps(api, game, count):
    """(max's reward, min's reward, terminated) of the first step of many episodes."""
    if api == "vector":
        envs = vector_env(game, count)
        envs.reset(seed=0)
        _, rewards, terminated, _, _ = envs.step(np.zeros(2 * count, int))
        yield from zip(rewards[::2], rewards[1::2], terminated[::2], strict=True)
        return
    env = getattr(lmmg_envs, api)(game)
    for seed in range(count):
        env.reset(seed=seed)
        if api == "env":
            env.step(0)
            rewards, terminations = env.rewards, env.terminations
        else:
            _, rewards, terminations, _, _ = env.step(STAY)
        yield rewards["max_0"], rewards["min_0"], terminations["max_0"]


@pytest.mark.parametrize("api", ["parallel_env", "env", "vector"])
@pytest.mark.parametrize("params", [{}, {"discount": 0.5}, {"discount": 0.5, "horizon": 2}])
def test_a_step_pays_the_reward_that_came_with_its_outcome(api, params):
    seen = list(first_steps(api, lmmg_envs.load(lottery(), **params), 1_000))
    odds = {(11, -11, False): 0.2, (12, -12, False): 0.3, (7, -7, True): 0.5}
    assert set(seen) == set(odds)
    for outcome, chance in odds.items():
        assert_mean_is([each == outcome for each in seen], chance)


@unpaid_rewards
@pytest.mark.parametrize("family", ["mixture", "general", "factored", "one_hot"])
@pytest.mark.parametrize("entries", [2**24, 2**10])
def test_returns_with_outcome_rewards_average_to_the_exact_one(family, entries, monkeypatch):
    monkeypatch.setattr(sampler, "_TABLE_ENTRIES", entries)
    monkeypatch.setattr("lmmg_envs.envs.tables._in_use", {})
    game, random = paying_game(0, family)[0], np.random.default_rng(0)
    exact = lmmg_envs.expected_return(game, Policy.uniform(game.model))
    envs = vector_env(game, 3_000)
    infos, returns, live = envs.reset(seed=0)[1], 0.0, True
    for _ in range(game.model.horizon):
        masks = infos["action_mask"]
        _, rewards, over, _, infos = envs.step((masks * random.random(masks.shape)).argmax(axis=1))
        returns, live = returns + live * rewards, live & ~over
    assert_mean_is(returns[::2], exact)


@unpaid_rewards
@pytest.mark.parametrize(
    ("make", "play"), [(lmmg_envs.parallel_env, parallel_return), (lmmg_envs.env, aec_return)]
)
def test_so_do_those_of_one_game_at_a_time(make, play):
    game, random = paying_game(1)[0], np.random.default_rng(0)
    env = make(game)
    env.reset(seed=0)

    def act(_, mask):
        return random.choice(np.flatnonzero(mask))

    returns = [play(env, act)["max_0"] for _ in range(600)]
    assert_mean_is(returns, lmmg_envs.expected_return(game, Policy.uniform(game.model)))


@pytest.mark.parametrize("params", INFINITE_HORIZON)
@pytest.mark.parametrize("form", FORMS)
def test_with_no_horizon_observations_have_no_step_and_max_cycles_truncates(params, form):
    env = lmmg_envs.parallel_env("big_match", observation=form, max_cycles=3, **params)
    envs = vector_env("big_match", 1, observation=form, max_cycles=3, **params)
    assert env.game == envs.game == lmmg_envs.load("big_match", **params)
    first, first_slots = env.reset()[0], envs.reset()[0]
    for step in (1, 2, 3):  # the match stays open
        seen, _, terminated, truncated, _ = env.step(dict.fromkeys(AGENTS, 1))
        slots, _, *endings, _ = envs.step([1, 1])
        np.testing.assert_equal((seen, slots), (first, first_slots))
        assert seen["min_0"] in env.observation_space("min_0")
        assert env.decode(seen["min_0"]) == (0, 0, "min_0")
        expected = [[False] * 2, [step == 3] * 2]
        assert [list(terminated.values()), list(truncated.values())] == expected
        assert np.array(endings).tolist() == expected
    assert not env.agents


@equal_returns
def test_observations_with_no_horizon_worked_by_hand():
    game = lmmg_envs.load(line(["max", "min", "max"], [0, 1, 0]), discount=0.5)
    for form, expected in (("box", [0, 1, 0, 0, 1]), ("index", 3), ("coordinates", [0, 1, 0, 1])):
        env = lmmg_envs.parallel_env(game, observation=form)
        env.reset()
        assert env.step(STAY)[0]["min_0"].tolist() == expected
        assert env.state().tolist() == [0, 1, 0, 1, 0]


def test_the_aec_environment_truncates_too():
    env = lmmg_envs.env("big_match", discount=0.9, max_cycles=2)
    env.reset()
    flags = []
    for _ in env.agent_iter():
        flags.append(env.last()[2:4])
        env.step(None if any(flags[-1]) else 1)
    assert flags == [(False, False)] * 4 + [(False, True)] * 2


def test_a_terminal_state_on_the_last_cycle_terminates():
    game = lmmg_envs.load(lottery(), discount=0.9)
    env, envs = lmmg_envs.parallel_env(game, max_cycles=1), vector_env(game, 40, max_cycles=1)
    envs.reset(seed=0)
    _, rewards, terminated, truncated, _ = envs.step(np.zeros(80, int))
    assert (terminated == (abs(rewards) == 7)).all()
    assert (truncated == ~terminated).all()
    for seed in range(20):
        env.reset(seed=seed)
        _, rewards, terminated, truncated, _ = env.step(STAY)
        assert terminated["max_0"] == (rewards["max_0"] == 7) != truncated["max_0"]


def test_max_cycles_is_the_horizon_only_of_a_game_that_has_one(tmp_path):
    endless, both = (built_in("big_match", discount=0.9, **more) for more in ({}, {"horizon": 5}))
    lmmg_envs.save_game(endless, tmp_path / "game.json")
    for source in (endless, tmp_path / "game.json"):
        env = lmmg_envs.parallel_env(source, max_cycles=7)
        assert (env.game, env.max_cycles) == (endless, 7)
    assert lmmg_envs.parallel_env(endless).max_cycles == 1_000
    assert lmmg_envs.parallel_env(both, max_cycles=7).game.model.horizon == 7
    assert lmmg_envs.env("big_match", discount=1, max_cycles=7).game.model.horizon == 7
    for wrong in (0, 2.5, "many"):
        with pytest.raises(InputError, match="max_cycles"):
            lmmg_envs.parallel_env(endless, max_cycles=wrong)


@equal_returns
def test_against_a_fixed_opponent_a_discounted_step_is_one_step_of_the_game():
    game = line(["max", "min", "max"], [1, 2, 4])
    for params, paid in (({}, 3), ({"discount": 0.5}, 1), ({"discount": 0.5, "horizon": 3}, 1)):
        envs = vector_env(game, 1, player="max", **params)
        envs.reset()
        assert envs.step([0])[1] == paid


@pytest.mark.parametrize("params", INFINITE_HORIZON)
def test_pettingzoo_accepts_and_rendering_shows_a_game_with_no_horizon(params):
    parallel_api_test(lmmg_envs.parallel_env("big_match", max_cycles=9, **params), 20)
    api_test(lmmg_envs.env("big_match", max_cycles=9, **params), 20)
    env = lmmg_envs.parallel_env("big_match", render_mode="ansi", **params)
    env.reset()
    env.step(dict.fromkeys(AGENTS, 1))
    assert env.render().startswith("big_match, step 1\n")
    env.render_mode = "rgb_array"
    assert env.render().ndim == 3
