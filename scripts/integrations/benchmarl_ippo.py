"""Independent masked PPO for each player, with BenchMARL. Needs `pip install . benchmarl`."""

import functools
import logging
import math
import tempfile
from typing import Any

import common
import torch
from benchmarl.algorithms import IppoConfig
from benchmarl.environments import PettingZooClass
from benchmarl.experiment import Callback, Experiment, ExperimentConfig
from benchmarl.models import MlpConfig
from tensordict import TensorDict, TensorDictBase
from torchrl.envs import PettingZooWrapper

import lmmg_envs

logging.getLogger("torchrl").setLevel(logging.WARNING)  # it logs to standard output


class GameTask(PettingZooClass):
    def __init__(self, game: lmmg_envs.Game) -> None:
        super().__init__(name="lmmg", config={"max_cycles": game.model.horizon})
        self.game = game

    def get_env_fun(self, num_envs: int, continuous_actions: bool, seed: int, device: str) -> Any:
        return lambda: PettingZooWrapper(
            lmmg_envs.parallel_env(self.game, strict=True),
            categorical_actions=True,
            use_mask=True,
            return_state=True,  # for a central critic, as in MAPPO
            seed=seed,
            device=device,
        )

    def supports_discrete_actions(self) -> bool:
        return True

    def supports_continuous_actions(self) -> bool:
        return False


class EpisodeCount(Callback):
    played = 0

    def on_batch_collected(self, batch: TensorDictBase) -> None:
        self.played += int(batch["next", "done"].sum())


def probabilities(experiment: Experiment, group: str, observations: Any, masks: Any) -> Any:
    """A group, "max" or "min", has one agent, and an axis for it."""
    mask = torch.as_tensor(masks).bool()[:, None]
    own = {"observation": torch.as_tensor(observations)[:, None], "action_mask": mask}
    batch = TensorDict({group: TensorDict(own, [len(mask), 1])}, [len(mask)])
    logits = experiment.group_policies[group](batch)[group, "logits"]
    return logits.masked_fill(~mask, -math.inf).softmax(dim=-1)[:, 0]


def settings(frames_per_batch: int, batches: int, folder: str) -> ExperimentConfig:
    config = ExperimentConfig.get_from_yaml()
    config.loggers, config.create_json, config.save_folder = [], False, folder  # so, no wandb
    config.evaluation = config.render = False
    config.gamma, config.lr = 1.0, common.LEARNING_RATE
    config.max_n_frames, config.max_n_iters = None, batches
    config.on_policy_n_envs_per_worker = 1
    config.on_policy_collected_frames_per_batch = frames_per_batch
    config.on_policy_n_minibatch_iters = common.EPOCHS
    config.on_policy_minibatch_size = frames_per_batch // common.MINIBATCHES
    return config


def train(game: lmmg_envs.Game, episodes: int, seed: int) -> common.Training:
    """BenchMARL counts frames, so it plays more episodes if some end before the horizon."""
    algorithm, network = IppoConfig.get_from_yaml(), MlpConfig.get_from_yaml()
    algorithm.entropy_coef, algorithm.lmbda = common.ENTROPY_WEIGHT, common.GAE_LAMBDA
    network.num_cells = common.HIDDEN
    frames, count = common.BATCH_EPISODES * game.model.horizon, EpisodeCount()
    with tempfile.TemporaryDirectory() as folder:
        config = settings(frames, math.ceil(episodes / common.BATCH_EPISODES), folder)
        experiment = Experiment(GameTask(game), algorithm, network, seed, config, callbacks=[count])
        sides = [functools.partial(probabilities, experiment, group) for group in ("max", "min")]
        before = lmmg_envs.policy_from_function(game, *sides)
        experiment.run()
    return common.Training(before, lmmg_envs.policy_from_function(game, *sides), count.played)


if __name__ == "__main__":
    common.main(train, __doc__)
