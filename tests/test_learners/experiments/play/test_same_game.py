"""self_play refuses an environment that is not the Model's, or a game that is not played."""

import numpy as np
import pytest
from helpers.dense import random_game
from helpers.notes import unpaid_rewards
from pettingzoo import ParallelEnv
from pettingzoo.utils import BaseParallelWrapper

import lmmg_envs
from learners import ModelMismatch, NashUCRL
from learners.experiments import self_play
from lmmg_envs import Game, InputError, Model

GAME = lmmg_envs.load("random_mixture", states=4, actions=2, horizon=3)


class Walk(ParallelEnv):
    """It goes through `states`, paying `rewards`, and ends with them."""

    possible_agents = ("a", "b")

    def __init__(self, states, rewards):
        self.moves = list(zip(states, rewards, strict=True))

    def reset(self, seed=None, options=None):
        self.left = self.moves[::-1]
        return {"a": 0, "b": 0}, {}

    def step(self, actions):
        state, reward = self.left.pop()
        over = dict.fromkeys("ab", not self.left)
        return dict.fromkeys("ab", state), {"a": reward, "b": -reward}, over, over, {}


def walk(states, rewards):
    """Under a Model of three steps, in which state 0 pays 1 and state 1 is terminal."""
    model = Model(lmmg_envs.OneHotFeatures(2, (1, 1)), [[[1]], [[0]]], 3, terminal=[1])
    return self_play(Walk(states, rewards), NashUCRL(model, "tight"), 2, state_of=int)


@pytest.mark.parametrize(
    ("states", "rewards", "message"),
    [
        ([0, 0, 0, 0], [1, 1, 1, 1], "had not ended at its horizon, after 3 steps"),
        ([1, 1, 1, 1], [1, 0, 0, 5], "had not ended at its horizon"),
        ([1, 1], [1, 5], "went on from state 1, which it calls terminal"),
        ([1, 0], [1, 0], "went on from state 1"),
    ],
)
def test_an_environment_that_outlasts_the_model(states, rewards, message):
    with pytest.raises(ModelMismatch, match=message):
        walk(states, rewards)


def test_an_environment_may_idle_in_a_terminal_state():
    assert walk([1, 1, 1], [1, 0, 0]).certificate == walk([1], [1]).certificate


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": 2}, r"horizon \(2 and 3\)"),
        ({"initial_state": [0.999, 0.001, 0, 0]}, "initial state"),
        ({"legal_min": [[1, 1], [1, 0], [1, 0], [1, 0]]}, "legal_min"),
    ],
)
def test_one_of_our_environments_is_compared_before_play(options, message):
    model = Model(GAME.model.features, GAME.model.rewards[0], **({"horizon": 3} | options))
    learner = NashUCRL(model, "tight")
    with pytest.raises(ModelMismatch, match=message):
        self_play(lmmg_envs.parallel_env(GAME), learner, 5)
    assert learner.episodes == 0


@pytest.mark.parametrize("wrap", [lambda env: env, BaseParallelWrapper])
def test_scoring_against_other_weights_is_refused(wrap):
    env = wrap(lmmg_envs.parallel_env(GAME.with_weights([1, 0, 0, 0])))
    with pytest.raises(InputError, match=r"not the one that the environment plays.*transitions"):
        self_play(env, NashUCRL(GAME.model), 5, game=GAME)


@unpaid_rewards
@pytest.mark.parametrize("seed", range(4))
def test_the_same_game_under_other_features_is_the_same_game(seed):
    played, tabular = random_game(seed)[0], random_game(seed, "one_hot")[0]
    result = self_play(lmmg_envs.parallel_env(played), NashUCRL(tabular.model), 3, game=tabular)
    assert result.gap == pytest.approx(lmmg_envs.duality_gap(tabular, result.policy))


def test_other_rewards_are_another_game():
    other = Game(Model(GAME.model.features, np.roll(GAME.model.rewards, 1, 1), 3), GAME.weights)
    with pytest.raises(InputError, match="rewards at step 0"):
        self_play(lmmg_envs.parallel_env(other), NashUCRL(GAME.model), 5, game=GAME)
