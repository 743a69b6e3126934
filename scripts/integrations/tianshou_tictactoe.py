"""Masked DQN on PettingZoo's own tic-tac-toe, with Tianshou, and then its exact gap.

Training never touches lmmg. Needs `pip install ".[tianshou]" pygame-ce`.
"""

import argparse
import json
import logging
from functools import partial
from typing import Any

import numpy as np
import torch
from pettingzoo.classic.tictactoe import tictactoe
from tianshou.algorithm import DQN, MultiAgentOffPolicyAlgorithm
from tianshou.algorithm.modelfree.dqn import DiscreteQLearningPolicy
from tianshou.algorithm.optim import AdamOptimizerFactory
from tianshou.data import Batch, Collector, VectorReplayBuffer
from tianshou.env import DummyVectorEnv, PettingZooEnv
from tianshou.utils.net.common import Net
from tianshou.utils.torch_utils import policy_within_training_step

import lmmg_envs

COPIES = 8  # and as many episodes between two rounds of updates
UPDATES = 2

# It would warn at every collection that there are two players' returns to summarise.
logging.getLogger("tianshou.data.stats").setLevel(logging.ERROR)


def make_env() -> PettingZooEnv:
    return PettingZooEnv(tictactoe.env())


def train(policies: list[DiscreteQLearningPolicy], episodes: int) -> None:
    learners = [
        DQN(
            policy=policy,
            optim=AdamOptimizerFactory(lr=2e-3),
            gamma=1.0,
            n_step_return_horizon=2,  # Tianshou counts both players' turns
            target_update_freq=20,
        )
        for policy in policies
    ]
    algorithm = MultiAgentOffPolicyAlgorithm(algorithms=learners, env=make_env())
    buffer = VectorReplayBuffer(50_000, COPIES)
    envs = DummyVectorEnv([make_env] * COPIES)
    collector = Collector(algorithm, envs, buffer, exploration_noise=True)
    collector.reset()
    with policy_within_training_step(algorithm.policy):
        while collector.collect_episode < episodes:
            for policy in policies:
                policy.is_within_training_step = True  # the multi-agent policy does not pass it on
                policy.set_eps_training(max(0.3, 1 - 2 * collector.collect_episode / episodes))
            collector.collect(n_episode=COPIES)
            for _ in range(UPDATES):
                algorithm.update(buffer, sample_size=512)


def greedy(policy: DiscreteQLearningPolicy, observations: Any, masks: Any) -> Any:
    seen = Batch(obs=observations["observation"], mask=masks.astype(bool))
    return policy(Batch(obs=seen, info={})).act


def scores(game: lmmg_envs.Game, policies: list[DiscreteQLearningPolicy]) -> dict[str, float]:
    """The exact gap; and the mean return of the two sides against uniform play, also exact."""
    functions = (partial(greedy, policy) for policy in policies)
    played = lmmg_envs.policy_from_function(game, *functions, observation="native")
    uniform = lmmg_envs.Policy.uniform(game.model)
    first = lmmg_envs.expected_return(game, lmmg_envs.Policy(played.max, uniform.min))
    second = -lmmg_envs.expected_return(game, lmmg_envs.Policy(uniform.max, played.min))
    return {"against_uniform": (first + second) / 2, "gap": lmmg_envs.duality_gap(game, played)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--episodes", type=int, default=20_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    arguments = parser.parse_args()
    np.random.seed(arguments.seed)  # noqa: NPY002  Tianshou explores with NumPy's global generator.
    torch.manual_seed(arguments.seed)
    policies = [
        DiscreteQLearningPolicy(
            model=Net(state_shape=(3, 3, 2), action_shape=9, hidden_sizes=[128, 128]),
            action_space=make_env().action_space,
        )
        for _ in range(2)
    ]
    game = lmmg_envs.from_pettingzoo(tictactoe.env)
    results = {"before": scores(game, policies)}
    train(policies, arguments.episodes)
    results["after"] = scores(game, policies)
    if arguments.json:
        print(json.dumps(results))
        return
    for when, each in results.items():
        print(
            f"{when}: earns {each['against_uniform']:.3f} against uniform play, gap {each['gap']:g}"
        )


if __name__ == "__main__":
    main()
