"""Self-play with Stable-Baselines3's PPO, through SuperSuit. Needs `pip install ".[sb3]"`.

One network plays both sides; the observation tells it which. PPO here knows no masks, so an
illegal action plays as the lowest legal one, both in training and in scoring.
"""

import warnings
from typing import Any

import common
import supersuit
import torch
from pettingzoo.utils import BaseParallelWrapper
from stable_baselines3 import PPO
from stable_baselines3.common.utils import set_random_seed
from stable_baselines3.common.vec_env import VecMonitor

import lmmg_envs

COPIES = 4


class TellTruncations(BaseParallelWrapper):
    """SuperSuit merges truncations into `dones`. PPO bootstraps past one only if the info says."""

    def step(self, actions: Any) -> Any:
        observations, rewards, ended, cut, infos = self.env.step(actions)
        infos = {agent: info | {"TimeLimit.truncated": cut[agent]} for agent, info in infos.items()}
        return observations, rewards, ended, cut, infos


def train(game: lmmg_envs.Game, episodes: int, seed: int) -> common.Training:
    env = supersuit.pettingzoo_env_to_vec_env_v1(TellTruncations(lmmg_envs.parallel_env(game)))
    env = supersuit.concat_vec_envs_v1(env, COPIES, base_class="stable_baselines3")
    # PPO(seed=...) calls a method that SuperSuit's vector environment lacks.
    set_random_seed(seed)
    env.venv.reset(seed=seed * COPIES)
    with warnings.catch_warnings(action="ignore"):  # it asks SuperSuit for render_mode in vain
        monitor = VecMonitor(env)
    steps = common.batch_steps(game) // COPIES
    model = PPO(
        "MlpPolicy",
        monitor,
        learning_rate=common.LEARNING_RATE,
        n_steps=steps,
        batch_size=steps * env.num_envs // common.MINIBATCHES,
        n_epochs=common.EPOCHS,
        gamma=game.model.discount,
        gae_lambda=common.GAE_LAMBDA,
        ent_coef=common.ENTROPY_WEIGHT,
        policy_kwargs={"net_arch": common.HIDDEN},
        device="cpu",
    )

    def probabilities(observations: Any, masks: Any) -> torch.Tensor:
        return model.policy.get_distribution(torch.as_tensor(observations)).distribution.probs

    before = lmmg_envs.policy_from_function(game, probabilities)
    while monitor.episode_count < 2 * episodes:  # the monitor counts an episode for each agent
        model.learn(steps * env.num_envs, reset_num_timesteps=False)
    after = lmmg_envs.policy_from_function(game, probabilities)
    return common.Training(before, after, monitor.episode_count // 2)


if __name__ == "__main__":
    common.main(train, __doc__)
