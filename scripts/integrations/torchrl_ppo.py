"""Independent masked PPO for each player, with TorchRL. Needs `pip install ".[torchrl]"`."""

from typing import Any

import common
import torch
from tensordict import TensorDictBase
from tensordict.nn import TensorDictModule, TensorDictSequential
from torchrl.collectors import Collector
from torchrl.envs import PettingZooWrapper
from torchrl.modules import MLP, MaskedCategorical, ProbabilisticActor
from torchrl.objectives import ClipPPOLoss, ValueEstimators

import lmmg_envs


class PPOPlayer:
    """The networks of one of TorchRL's groups, "max" or "min", each of one agent."""

    def __init__(self, group: str, inputs: int, actions: int, discount: float) -> None:
        observation, logits, value = ((group, key) for key in ("observation", "logits", "value"))
        self.network = MLP(inputs, actions, num_cells=common.HIDDEN)
        self.actor = ProbabilisticActor(
            TensorDictModule(self.network, [observation], [logits]),
            in_keys={"logits": logits, "mask": (group, "action_mask")},
            out_keys=[(group, "action")],
            distribution_class=MaskedCategorical,
            return_log_prob=True,
        )
        critic = TensorDictModule(MLP(inputs, 1, num_cells=common.HIDDEN), [observation], [value])
        self.loss = ClipPPOLoss(self.actor, critic, entropy_coeff=common.ENTROPY_WEIGHT)
        own = ("reward", "action", "done", "terminated", "value", "advantage", "value_target")
        self.loss.set_keys(**{key: (group, key) for key in own})
        self.loss.make_value_estimator(ValueEstimators.GAE, gamma=discount, lmbda=common.GAE_LAMBDA)
        self.optimiser = torch.optim.Adam(self.loss.parameters(), common.LEARNING_RATE)

    def update(self, batch: TensorDictBase) -> None:
        with torch.no_grad():
            self.loss.value_estimator(batch)
        for _ in range(common.EPOCHS):
            for rows in torch.randperm(len(batch)).chunk(common.MINIBATCHES):
                losses = self.loss(batch[rows])
                self.optimiser.zero_grad()
                sum(
                    losses[f"loss_{part}"] for part in ("objective", "critic", "entropy")
                ).backward()
                self.optimiser.step()

    def probabilities(self, observations: Any, masks: Any) -> torch.Tensor:
        logits = self.network(torch.as_tensor(observations))
        return MaskedCategorical(logits, mask=torch.as_tensor(masks).bool()).probs


def train(game: lmmg_envs.Game, episodes: int, seed: int) -> common.Training:
    torch.manual_seed(seed)
    parallel = lmmg_envs.parallel_env(game, strict=True)  # TorchRL reads the masks in the infos
    sizes = parallel.observation_space("max_0").shape[0], int(parallel.action_space("max_0").n)
    players = [PPOPlayer(group, *sizes, game.model.discount) for group in ("max", "min")]
    functions = [player.probabilities for player in players]
    before = lmmg_envs.policy_from_function(game, *functions)
    collector = Collector(
        PettingZooWrapper(parallel, seed=seed),
        TensorDictSequential(*(player.actor for player in players)),
        frames_per_batch=common.batch_steps(game),
        auto_register_policy_transforms=False,
    )
    played = 0
    for batch in collector:
        for player in players:
            player.update(batch)
        played += int(batch["next", "done"].sum())
        if played >= episodes:
            break
    collector.shutdown()
    return common.Training(before, lmmg_envs.policy_from_function(game, *functions), played)


if __name__ == "__main__":
    common.main(train, __doc__)
