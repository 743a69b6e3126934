"""Every kind of opponent, as `single_agent_env` plays it."""

import pickle

import numpy as np
import pytest
from helpers.env_cases import line
from helpers.histories import always, pennies
from helpers.notes import equal_returns

import lmmg_envs
from lmmg_envs import InputError, InputNote, Population, single_agent_env
from lmmg_envs.envs.opponents import as_opponent


def episode(env, actions):
    env.reset()
    return [env.step(action)[1] for action in actions]


def alternating(observations, masks, memory):
    return memory % 2, memory + 1


def test_a_member_is_drawn_by_its_weight_and_kept_for_the_episode(tmp_path):
    Population([always(1), always(0)], [1, 0], [0.25, 0.75]).save(tmp_path / "p.npz")
    env = single_agent_env(pennies(), opponent=tmp_path / "p.npz")
    env.reset(seed=0)
    totals = [sum(episode(env, [0] * 5)) for _ in range(800)]
    assert set(totals) == {5, -5}
    assert totals.count(5) == pytest.approx(200, abs=50)
    assert env.optimal_return == 4.5
    assert single_agent_env(pennies(), player="min", opponent=env.opponent).optimal_return == 5


def test_memory_starts_afresh_and_survives_a_copy():
    policy = lmmg_envs.policy_with_memory(pennies(), alternating, 0)
    env = single_agent_env(pennies(), opponent=policy)
    assert episode(env, [0] * 3) == [1, -1, 1] == episode(env, [0] * 3)
    assert pickle.loads(pickle.dumps(env)).step(0)[1] == -1
    assert env.optimal_return == 5


def test_a_best_response_to_a_population_watches_the_other_side():
    reply = lmmg_envs.best_response(pennies(), Population([always(1), always(0)]), "min").policy
    env = single_agent_env(pennies(), opponent=reply)
    for action in (0, 1):
        assert episode(env, [action] * 5)[1:] == [-1] * 4


def test_slots_remember_apart():
    policy, random = (
        lmmg_envs.policy_with_memory(pennies(), alternating, 0),
        np.random.default_rng(),
    )
    opponent, slots, zeros = (
        as_opponent(pennies(), policy, 1, slots=2),
        np.arange(2),
        np.zeros(2, int),
    )
    opponent.begin(slots, random)
    opponent.observe(slots, zeros, opponent.act(slots, zeros, zeros, random), zeros, zeros)
    opponent.begin(slots[:1], random)
    assert opponent.act(slots, np.array([0, 1]), zeros, random).tolist() == [0, 1]


def test_a_function_is_asked_afresh_in_the_environments_form():
    choice = [0]
    env = single_agent_env(
        pennies(),
        observation="dict",
        opponent=lambda seen, _: np.full(len(seen["observation"]), choice),
    )
    assert episode(env, [0]) == [1]
    choice[0] = 1
    assert episode(env, [0]) == [-1]
    assert env.optimal_return == 5
    assert env.opponent.min[0, 0].tolist() == [0, 1]


def test_an_opponent_that_fails_is_named():
    game = lmmg_envs.load("nim")

    def broken(observations, masks):
        raise KeyError("weights")

    def cheat(observations, masks):
        return masks.argmin(axis=1)

    def careless(observations, masks):
        return np.full(masks.shape, 1 / masks.shape[1])

    def run(opponent):
        env = single_agent_env(game, opponent=opponent)
        env.reset(seed=0)
        env.step(env.action_masks().argmax())

    with pytest.raises(InputError, match="opponent broken raised KeyError: 'weights'"):
        run(broken)
    with pytest.raises(InputError, match=r"opponent cheat: its action \d+ is illegal at step 1"):
        run(cheat)
    with pytest.warns(InputNote, match="opponent careless gives probability to an illegal"):
        run(careless)
    with pytest.raises(InputError, match=r"opponent Population\(2 policies\).*this game needs"):
        run(Population([always(1), always(0)]))
    with pytest.raises(InputError, match="opponent uniform was made for another game"):
        run(as_opponent(pennies(), "uniform", 1))


@equal_returns
def test_under_a_discount_one_step_is_one_of_the_games():
    game = line(["min", "max", "min"], [1, 2, 4])
    env = single_agent_env(game, discount=0.5, horizon=3)
    assert episode(env, [0] * 3) == [1, 2, 4]
    assert env.optimal_return == 3


def test_with_no_horizon_max_cycles_truncates():
    def heads(observations, masks):
        return np.zeros(len(masks), dtype=int)

    env = single_agent_env(pennies(), discount=0.9, max_cycles=7, opponent=heads)
    env.reset()
    assert [env.step(0)[1:4] for _ in range(7)] == [(1, False, False)] * 6 + [(1, False, True)]
    assert env.opponent.min.shape == (1, 2)
    assert env.optimal_return == pytest.approx(10)
