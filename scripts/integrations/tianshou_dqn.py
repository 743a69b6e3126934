"""Independent masked DQN for each player, with Tianshou. Needs `pip install ".[tianshou]"`."""

import logging
from functools import partial
from itertools import pairwise
from typing import Any

import common
import numpy as np
import torch
from tianshou.algorithm import DQN, MultiAgentOffPolicyAlgorithm
from tianshou.algorithm.modelfree.dqn import DiscreteQLearningPolicy
from tianshou.algorithm.optim import AdamOptimizerFactory
from tianshou.data import Batch, Collector, VectorReplayBuffer
from tianshou.env import DummyVectorEnv, PettingZooEnv
from tianshou.utils.net.common import Net
from tianshou.utils.torch_utils import policy_within_training_step

import lmmg_envs

COPIES = 4  # and as many episodes between two rounds of updates
UPDATES = 2

# It would warn at every collection that there are two players' returns to summarise.
logging.getLogger("tianshou.data.stats").setLevel(logging.ERROR)


def return_steps(game: lmmg_envs.Game) -> int:
    """How many turns DQN must sum rewards over before it looks up a value.

    Tianshou counts both players' turns. After two, an agent has the reward of its opponent's turn
    and sees its own next observation. If a player can move twice running, as random play shows,
    no fixed count does that, so the sum runs to the end of the episode.
    """
    env, random = lmmg_envs.env(game), np.random.default_rng(0)
    for seed in range(200):
        env.reset(seed=seed)
        movers = []
        while not any(env.last()[2:4]):  # terminated or truncated
            movers.append(env.agent_selection)
            env.step(random.choice(np.flatnonzero(env.infos[movers[-1]]["action_mask"])))
        if any(first == second for first, second in pairwise(movers)):
            return env.max_cycles
    return 2


def greedy(policy: DiscreteQLearningPolicy, observations: Any, masks: Any) -> Any:
    return policy(Batch(obs=Batch(obs=observations, mask=masks.astype(bool)), info={})).act


def train(game: lmmg_envs.Game, episodes: int, seed: int) -> common.Training:
    np.random.seed(seed)  # noqa: NPY002  Tianshou explores with NumPy's global generator.
    torch.manual_seed(seed)

    def make_env() -> PettingZooEnv:  # Tianshou reads the mask in a Dict observation
        return PettingZooEnv(lmmg_envs.env(game, observation="dict", strict=True))

    env, steps = make_env(), return_steps(game)
    turns = 1 if game.model.turn_based else 2  # in a step of the game; Tianshou discounts each
    inputs, actions = env.observation_space["observation"].shape, env.action_space
    policies = [
        DiscreteQLearningPolicy(
            model=Net(state_shape=inputs, action_shape=actions.n, hidden_sizes=common.HIDDEN),
            action_space=actions,
        )
        for _ in env.agents
    ]
    learners = [
        DQN(
            policy=policy,
            optim=AdamOptimizerFactory(lr=common.LEARNING_RATE),
            gamma=game.model.discount ** (1 / turns),
            n_step_return_horizon=steps,
            target_update_freq=20,
        )
        for policy in policies
    ]
    algorithm = MultiAgentOffPolicyAlgorithm(algorithms=learners, env=env)
    functions = [partial(greedy, policy) for policy in policies]
    before = lmmg_envs.policy_from_function(game, *functions)

    buffer = VectorReplayBuffer(20_000, COPIES)
    envs = DummyVectorEnv([make_env] * COPIES)
    envs.seed(seed * COPIES)
    collector = Collector(algorithm, envs, buffer, exploration_noise=True)
    collector.reset()
    with policy_within_training_step(algorithm.policy):
        while collector.collect_episode < episodes:
            for policy in policies:
                policy.is_within_training_step = True  # the multi-agent policy does not pass it on
                policy.set_eps_training(max(0.1, 1 - 2 * collector.collect_episode / episodes))
            collector.collect(n_episode=COPIES)
            for _ in range(UPDATES):
                algorithm.update(buffer, sample_size=256)
    after = lmmg_envs.policy_from_function(game, *functions)
    return common.Training(before, after, int(collector.collect_episode))


if __name__ == "__main__":
    common.main(train, __doc__)
