"""The Gymnasium environment against a fixed opponent."""

import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from helpers.env_cases import (
    FORMS,
    HORIZON,
    assert_mean_is,
    awkward,
    awkward_tables,
    built_in,
    line,
)
from helpers.notes import equal_returns, unpaid_rewards
from hypothesis import given
from hypothesis import strategies as st

import lmmg_envs
from lmmg_envs import InputError, Policy, single_agent_env
from lmmg_envs.registry import entry

PLAYERS = ("max", "min")


def random_policy(seed):
    """It puts probability on illegal actions too."""
    random = np.random.default_rng(seed)
    return Policy(*(random.dirichlet(np.ones(count), (HORIZON, 7)) for count in (2, 3)))


def check_strictly(env):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(env.unwrapped)


@pytest.mark.parametrize("name", lmmg_envs.names())
def test_every_game_is_registered_and_passes_check_env(name):
    env = gymnasium.make(entry(name).env_id)
    assert env.unwrapped.game == built_in(name)
    check_strictly(env)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("player", PLAYERS)
def test_every_form_and_side_passes_check_env(form, player):
    options = {"player": player, "opponent": "nash", "observation": form}
    check_strictly(gymnasium.make("lmmg/SingleAgent-v0", source=awkward(True), **options))


@unpaid_rewards
@pytest.mark.parametrize("player", PLAYERS)
@given(seed=st.integers(0, 1000), turn_based=st.booleans())
def test_the_optimal_return_is_that_of_plain_value_iteration(player, seed, turn_based):
    tables, opponent = awkward_tables(turn_based, seed), random_policy(seed)
    own, other = PLAYERS if player == "max" else PLAYERS[::-1]
    legal = tables[f"legal_{other}"]
    values = np.zeros(7)
    for step in reversed(range(HORIZON)):
        q = tables["rewards"][step] * (1 if player == "max" else -1)
        q = q + tables["transitions"][step] @ values
        replies = getattr(opponent, other)[step] * legal
        replies[np.arange(7), legal.argmax(axis=1)] += 1 - replies.sum(axis=1)
        q = np.einsum("sab,sb->sa" if player == "max" else "sab,sa->sb", q, replies)
        values = np.where(tables[f"legal_{own}"], q, -np.inf).max(axis=1)
        values[6] = 0
    env = single_agent_env(awkward(turn_based, seed), player=player, opponent=opponent)
    assert env.optimal_return == pytest.approx(values @ tables["initial_state"], abs=1e-12)


@pytest.mark.parametrize("player", PLAYERS)
@pytest.mark.parametrize("turn_based", [False, True])
def test_playing_the_best_response_earns_the_optimal_return(player, turn_based):
    game = awkward(turn_based)
    env = single_agent_env(
        game, player=player, opponent=random_policy(1), observation="index", strict=True
    )
    best = getattr(lmmg_envs.best_response(game, env.opponent, player).policy, player).argmax(2)
    env.reset(seed=0)
    totals = np.zeros(4000)
    for index in range(len(totals)):
        (observation, _), terminated = env.reset(), False
        while not terminated:
            state, step, _ = env.decode(observation)
            observation, reward, terminated, truncated, _ = env.step(best[step, state])
            assert truncated is False
            totals[index] += reward
    assert_mean_is(totals, env.optimal_return)


def test_against_nash_the_optimal_return_is_the_games_value():
    value = lmmg_envs.solve(built_in("soccer")).value
    for player, sign in zip(PLAYERS, (1, -1), strict=True):
        env = single_agent_env("soccer", player=player, opponent="nash")
        assert env.optimal_return == pytest.approx(sign * value, abs=1e-8)


@equal_returns
@pytest.mark.parametrize(
    ("player", "asked_at", "rewards"), [("max", [1, 2], [3, 28]), ("min", [0, 3], [-7, -24])]
)
def test_rewards_on_the_opponents_turns_reach_the_agent(player, asked_at, rewards):
    game = line(["min", "max", "max", "min", "nobody"], [1, 2, 4, 8, 16])
    env = single_agent_env(game, player=player)
    env.reset()  # an abandoned episode owes the next one nothing
    observation, _ = env.reset()
    for step, expected in zip(asked_at, rewards, strict=True):
        assert env.decode(observation).step == step
        observation, reward, terminated, _, _ = env.step(0)
        assert (reward, terminated) == (expected, step == asked_at[-1])
    assert env.optimal_return == sum(rewards)


@equal_returns
def test_an_agent_that_never_has_a_choice_still_gets_one_step_and_its_return():
    env = single_agent_env(line(["max", "max", "max"], [1, 2, 4]), player="min")
    assert env.reset()[1]["action_mask"].tolist() == [1, 0]
    assert env.step(0)[1:3] == (-7, True)
    with pytest.raises(RuntimeError, match="reset"):
        env.step(0)


def test_action_masks_and_illegal_actions():
    env = single_agent_env(awkward(False), player="min")
    with pytest.raises(RuntimeError, match="reset"):
        env.action_masks()
    for seed in range(10):
        observation, info = env.reset(seed=seed)
        legal = awkward_tables(False)["legal_min"][env.decode(observation).state]
        assert env.action_masks().dtype == bool
        assert env.action_masks().tolist() == info["action_mask"].tolist() == legal.tolist()
        assert env.step(0)[4]["illegal_action"] is True  # no start allows action 0


def test_a_generator_that_the_user_sets_drives_the_episodes():
    envs = [single_agent_env("random_mixture", observation="index") for _ in range(2)]
    runs = []
    for env in envs:
        env.np_random = np.random.default_rng(4)
        runs.append([(env.reset()[0], *env.step(0)[:2]) for _ in range(20)])
    assert runs[0] == runs[1]
    envs[0].reset(seed=np.int64(9))
    assert envs[0].np_random_seed == 9


def test_a_saved_policy_is_an_opponent(tmp_path):
    path = tmp_path / "opponent.npz"
    random_policy(2).save(path)
    expected = single_agent_env(awkward(False), opponent=random_policy(2)).optimal_return
    assert expected != single_agent_env(awkward(False)).optimal_return
    for opponent in (path, str(path)):
        assert single_agent_env(awkward(False), opponent=opponent).optimal_return == expected
    with pytest.raises(InputError, match=r"opponent\.npz.*shape"):
        single_agent_env("soccer", opponent=path)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"player": "max_0"}, "Did you mean 'max'"),
        ({"opponent": "Nash"}, "Did you mean 'nash'"),
        ({"opponent": "missing.npz"}, "missing.npz"),
        ({"opponent": len}, "opponent must be"),
        ({"oponent": "nash"}, "unknown parameter 'oponent'"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        single_agent_env("soccer", **options)
