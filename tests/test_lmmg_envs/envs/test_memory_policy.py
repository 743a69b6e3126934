"""Functions with memory, against whole histories and against play in the environments."""

import functools
import threading

import numpy as np
import pytest
from helpers.env_cases import line
from helpers.histories import (
    always,
    holds,
    mean_return,
    pennies,
    response_value,
    small_game,
    table_player,
)
from helpers.notes import equal_returns, unpaid_rewards

import lmmg_envs
from lmmg_envs import Bounds, InputError, InputNote, Population, duality_gap, policy_with_memory
from lmmg_envs.envs.observations import Observer

pytestmark = [unpaid_rewards, equal_returns]


def networks(model, kind):
    """A function, and its first memory."""
    width, actions = Observer(model).box_space().shape[0], max(model.num_actions)
    random = np.random.default_rng(0)
    reads, loops = random.normal(size=(width, 4)), random.normal(size=(4, 4))
    heads = random.normal(size=(2 * width, actions))

    def softmax(logits, masks):
        odds = np.exp(logits) * masks
        return odds / odds.sum(axis=1, keepdims=True)

    def stacked(observations, masks, previous):
        return softmax(np.hstack([previous, observations]) @ heads, masks), observations

    def recurrent(observations, masks, memory):
        hidden, count = memory["hidden"], memory["count"][0]
        hidden[:] = np.tanh(observations @ reads + hidden @ loops)  # in place
        return softmax(hidden @ heads[:4], masks), {"hidden": hidden, "count": (count + 1,)}

    if kind == "stacked":
        return stacked, np.zeros(width, dtype=np.float32)
    return recurrent, {"hidden": np.zeros(4), "count": (0,)}


def replayed(model, kind, side):
    """The function as a player of whole histories, run from the start for each."""
    observer = Observer(model)
    function, first = networks(model, kind)

    def player(states):
        memory = {"hidden": np.zeros((1, 4)), "count": (0,)} if kind != "stacked" else first[None]
        for step, state in enumerate(states):
            at = np.array([step]), np.array([state])
            rows, memory = function(observer.encode(*at, side), observer.masks(at[1], side), memory)
        return rows[0, : model.num_actions[side]]

    return functools.cache(player)


@pytest.mark.parametrize("turns", [False, True])
@pytest.mark.parametrize("kind", ["stacked", "recurrent"])
def test_answers_are_those_of_whole_histories(kind, turns):
    game, transitions = small_game(3, turns=turns)
    model = game.model
    policy = policy_with_memory(game, *networks(model, kind))
    sides = [[(1.0, replayed(model, kind, side))] for side in (0, 1)]
    upper, lower = (response_value(model, transitions, sides[1 - side], side) for side in (0, 1))
    assert duality_gap(game, policy) == pytest.approx(upper - lower, abs=1e-9)
    mean = mean_return(game, *sides)
    assert lmmg_envs.expected_return(game, policy) == pytest.approx(mean, abs=1e-9)
    with pytest.warns(InputNote, match="bounds"):
        bounded = (
            duality_gap(game, policy, budget=50),
            lmmg_envs.expected_return(game, policy, budget=50),
        )
    assert all(isinstance(each, Bounds) for each in bounded)
    assert holds(bounded[0], upper - lower)
    assert holds(bounded[1], mean)


def test_members_of_a_population_may_have_memory(tmp_path):
    game, transitions = small_game(3)
    model, uniform = game.model, lmmg_envs.Policy.uniform(game.model)
    kinds, weights = ("stacked", "recurrent"), [0.5, 0.3, 0.2]
    members = [policy_with_memory(game, *networks(model, kind)) for kind in kinds]
    population = Population([*members, uniform], weights)
    players = [*(replayed(model, kind, 0) for kind in kinds), table_player(uniform.max)]
    expected = response_value(model, transitions, list(zip(weights, players, strict=True)), 1)
    assert lmmg_envs.best_response(game, population, "min").value == pytest.approx(
        expected, abs=1e-9
    )
    with pytest.raises(InputError, match=r"policies\[0\] has memory"):
        population.save(tmp_path / "league.npz")


@pytest.mark.parametrize("side", [0, 1])
@pytest.mark.parametrize("env", ["parallel", "aec", "single_agent"])
def test_it_is_called_at_the_steps_at_which_its_environment_asks(env, side):
    game = line(["min", "nobody", "nobody", "max", "max", "nobody", "min"], range(7))
    asked, agent = [], ("max_0", "min_0")[side]
    if env == "single_agent":
        played = lmmg_envs.single_agent_env(game, player=agent[:3], observation="index")
        observation, over = played.reset()[0], False
        while not over:
            asked.append(observation)
            observation, _, over, *_ = played.step(0)
    elif env == "aec":
        played = lmmg_envs.env(game, observation="index")
        played.reset()
        while not played.terminations[agent]:
            asked += [played.observe(agent)] * (played.agent_selection == agent)
            played.step(0)
    else:
        played = lmmg_envs.parallel_env(game, observation="index")
        observations = played.reset()[0]
        while played.agents:
            asked.append(observations[agent])
            observations = played.step(dict.fromkeys(played.agents, 0))[0]
    seen = set()

    def spy(observations, masks, memory):
        seen.update(observations[observations % 2 == side].tolist())
        return masks.argmax(axis=1), memory

    lmmg_envs.expected_return(game, policy_with_memory(game, spy, 0, observation="index", env=env))
    assert sorted(seen) == asked


def heads(memory_of):
    return lambda observations, masks, memory: (np.zeros(len(masks), int), memory_of(memory))


def sampling(observations, masks, memory, random=np.random.default_rng(0)):  # noqa: B008
    return random.integers(2, size=len(masks)), memory


@pytest.mark.parametrize(
    ("function", "memory", "message"),
    [
        (heads(lambda m: m), threading.Lock(), "memory is .*cannot be copied and compared"),
        (heads(lambda m: m), {"h": None}, r"memory\['h'\] is None.*copied and compared"),
        (heads(lambda m: [object()] * len(m)), 0, "function's memory is .*copied and compared"),
        (heads(lambda m: m * np.nan), 0.0, "NaN.*cannot be compared"),
        (heads(lambda m: m + 0.5), 0, "float64.*int64 without loss"),
        (heads(lambda m: np.hstack([m, m])), [0], r"shape \(1, 2\); it must be \(1, 1\)"),
        (heads(lambda m: m[0]), (0, 0), "must be a tuple"),
        (lambda o, masks, m: masks / 2, 0, "must be the pair"),
        (lambda o, masks, m: (masks * 3.0, m), 0, "sums to 6.*softmax"),
        (sampling, 0, "changed between two calls"),
        (heads(lambda m: m + np.random.default_rng().random()), 0.0, "changed between two calls"),
        ("network", 0, "must be callable"),
    ],
)
def test_bad_functions_and_memories_are_named(function, memory, message):
    with pytest.raises(InputError, match=message):
        duality_gap(pennies(), policy_with_memory(pennies(), function, memory))


def test_it_belongs_to_its_game():
    policy = policy_with_memory(pennies().model, heads(lambda m: m), 0)
    assert duality_gap(pennies(), policy) == duality_gap(pennies(), always(1))
    with pytest.raises(InputError, match="made for another game"):
        duality_gap(pennies(4), policy)
