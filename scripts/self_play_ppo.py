"""Self-play PPO on `vector_env`, in one file, with magnetic mirror descent as an option.

One network plays both sides. It needs torch. docs/benchmark.md has its results.

    python scripts/self_play_ppo.py small --mmd --out runs/benchmark
"""

import argparse
import json
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

import lmmg_envs
from learners.experiments import GapRecorder

OBSERVATION = "box"  # one-hot coordinates, from which a small network learns soonest
GIVEN = "observations, masks and sampled rewards"
SUMMARY = (
    "{game}, seed {seed}: gap {gap:.4f} after {steps:,} steps "
    "({seconds:.1f} s of training, {environment_share:.0%} of it in the environment)"
)


@dataclass(frozen=True)
class Settings:
    games: int = 256  # played at once
    rollout: int = 4  # steps of each game between updates
    epochs: int = 1
    minibatches: int = 4
    hidden: int = 64
    learning_rate: float = 0.01  # falls to 0 over the run
    gae_lambda: float = 0.6
    clip: float = 0.2
    entropy: tuple[float, float] = (0.4, 0.05)  # its weight at the start and at the end
    proximity: float = 0.0  # the weight of KL(new ‖ old)


PPO = Settings()
# Sokota et al. 2023. The magnet is uniform play, so its pull is the entropy bonus.
MMD = Settings(entropy=(0.8, 0.05), proximity=0.5)


class Experience(NamedTuple):
    observations: Tensor
    legal: Tensor
    actions: Tensor
    log_policy: Tensor  # of every action, when it was played
    advantages: Tensor
    returns: Tensor


class ActorCritic(nn.Module):
    def __init__(self, inputs: int, actions: int, hidden: int) -> None:
        super().__init__()
        self.actor, self.critic = network(inputs, hidden, actions), network(inputs, hidden, 1)
        with torch.no_grad():  # start near uniform play
            for parameter in self.actor[-1].parameters():
                parameter *= 0.01

    def log_policy(self, observations: Tensor, legal: Tensor) -> Tensor:
        return self.actor(observations).masked_fill(~legal, -1e9).log_softmax(dim=-1)

    def value(self, observations: Tensor) -> Tensor:
        return self.critic(observations)[..., 0]

    @torch.no_grad()
    def probabilities(self, observations: Any, masks: Any) -> Tensor:
        return self.log_policy(torch.tensor(observations), torch.tensor(masks).bool()).exp()


def network(inputs: int, hidden: int, outputs: int) -> nn.Sequential:
    layers = nn.Linear(inputs, hidden), nn.ReLU(), nn.Linear(hidden, hidden), nn.ReLU()
    return nn.Sequential(*layers, nn.Linear(hidden, outputs))


class Rollouts:
    """Plays on from where the last batch ended. Each game has a slot for each player."""

    def __init__(self, game: lmmg_envs.Game, games: int, seed: int) -> None:
        self.envs = lmmg_envs.vector_env(
            game, games, observation=OBSERVATION, autoreset_mode="SameStep", strict=True
        )
        self.observations, self.infos = self.envs.reset(seed=seed)
        self.discount = game.model.discount
        self.seconds = 0.0  # of CPU time inside the environment

    @torch.no_grad()
    def collect(self, agent: ActorCritic, length: int, gae_lambda: float) -> Experience:
        rows = []
        for _ in range(length):
            seen = torch.tensor(self.observations)
            legal = torch.tensor(self.infos["action_mask"]).bool()
            log_policy = agent.log_policy(seen, legal)
            actions = torch.multinomial(log_policy.exp(), 1)[:, 0]
            started = time.process_time()
            self.observations, rewards, ended, cut, self.infos = self.envs.step(actions.numpy())
            self.seconds += time.process_time() - started
            # The horizon is part of the game, so nothing is owed after it. A truncation is not.
            rewards, going = torch.tensor(rewards).float(), torch.tensor(~(ended | cut))
            if cut.any():
                last = torch.tensor(np.stack(self.infos["final_obs"][cut]))
                rewards[torch.tensor(cut)] += self.discount * agent.value(last)
            rows.append((seen, legal, actions, log_policy, rewards, self.discount * going))
        seen, legal, actions, log_policy, rewards, going = map(torch.stack, zip(*rows, strict=True))

        values = agent.value(torch.cat([seen, torch.tensor(self.observations)[None]]))
        advantages = rewards + going * values[1:] - values[:-1]
        for step in reversed(range(length - 1)):
            advantages[step] += gae_lambda * going[step] * advantages[step + 1]
        columns = seen, legal, actions, log_policy, advantages, advantages + values[:-1]
        return Experience(*(column.flatten(0, 1) for column in columns))


def loss(
    agent: ActorCritic, batch: Experience, settings: Settings, entropy_weight: float
) -> Tensor:
    log_policy = agent.log_policy(batch.observations, batch.legal)
    policy, log_ratio = log_policy.exp(), log_policy - batch.log_policy
    ratio = log_ratio.gather(1, batch.actions[:, None])[:, 0].exp()
    advantages = batch.advantages / (batch.advantages.square().mean().sqrt() + 1e-8)
    clipped = ratio.clamp(1 - settings.clip, 1 + settings.clip)
    gain = torch.minimum(ratio * advantages, clipped * advantages)
    penalty = policy * (entropy_weight * log_policy + settings.proximity * log_ratio)
    error = agent.value(batch.observations) - batch.returns
    return (penalty.sum(dim=1) - gain + 0.5 * error.square()).mean()


def learn(
    game: lmmg_envs.Game, budget: int | None, settings: Settings, seed: int
) -> Iterator[tuple[int, ActorCritic, float]]:
    """Train for at most `budget` steps.

    Between batches it yields the steps, the agent and the seconds spent in the environment.
    """
    takes = "transition_rewards", "discount", "discounted_forever"
    game.model.require_only("self_play_ppo.py", *takes)
    stride = settings.games * settings.rollout
    if budget is None or budget < stride:
        raise lmmg_envs.InputError(f"{game.name} needs --steps, of {stride:,} or more")
    torch.manual_seed(seed)
    rollouts = Rollouts(game, settings.games, seed)
    sizes = rollouts.observations.shape[1], rollouts.infos["action_mask"].shape[1]
    agent = ActorCritic(*sizes, settings.hidden)
    # No momentum: in a game it pushes the two sides round the equilibrium, and not towards it.
    optimiser = torch.optim.Adam(agent.parameters(), betas=(0.0, 0.99), eps=1e-5, fused=True)
    total = budget // stride * stride
    for steps in range(0, total, stride):
        yield steps, agent, rollouts.seconds
        optimiser.param_groups[0]["lr"] = settings.learning_rate * (1 - steps / total)
        entropy_weight = float(np.interp(steps, (0, total), settings.entropy))
        batch = rollouts.collect(agent, settings.rollout, settings.gae_lambda)
        for _ in range(settings.epochs):
            for rows in torch.randperm(len(batch.actions)).chunk(settings.minibatches):
                part = Experience(*(column[rows] for column in batch))
                optimiser.zero_grad()
                loss(agent, part, settings, entropy_weight).backward()
                optimiser.step()
    yield total, agent, rollouts.seconds


def tabulate(game: lmmg_envs.Game, agent: ActorCritic) -> lmmg_envs.Policy:
    return lmmg_envs.policy_from_function(game, agent.probabilities, observation=OBSERVATION)


def trained(
    game: lmmg_envs.Game, steps: int, seed: int, settings: Settings = PPO
) -> lmmg_envs.Policy:
    """The last policy, as `lmmg probe self_play_ppo:trained` asks for it."""
    *_, (_, agent, _) = learn(game, steps, settings, seed)
    return tabulate(game, agent)


def trained_with_mmd(game: lmmg_envs.Game, steps: int, seed: int) -> lmmg_envs.Policy:
    return trained(game, steps, seed, MMD)


def train(
    recorder: GapRecorder, budget: int | None, settings: Settings, seed: int
) -> dict[str, Any]:
    """Train for at most `budget` steps, and record the exact gap on the way."""
    started, scoring, game = time.process_time(), 0.0, recorder.game
    for steps, agent, playing in learn(game, budget, settings, seed):
        seconds = time.process_time() - started - scoring
        run = {"steps": steps, "seconds": seconds, "environment_share": playing / seconds}
        if recorder.due(steps):
            scoring -= time.process_time()
            recorder.record(steps, tabulate(game, agent))
            scoring += time.process_time()
    return run | {"gap": recorder.finish(steps, tabulate(game, agent))}


def parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    add = parser.add_argument
    add("games", nargs="+", metavar="GAME", help="a task, a size of task, or any other game")
    add("--out", required=True, metavar="DIR", help="for `lmmg report DIR`")
    add("--mmd", action="store_true", help="magnetic mirror descent")
    add("--no-kl", action="store_true", help="with --mmd: its settings, less its KL term")
    add("--steps", type=int, help="by default the task's budget")
    add("--seed", type=int, nargs="+", default=range(5), help="one run for each; by default 0 to 4")
    add("--overwrite", action="store_true", help="replace earlier recordings of these runs")
    add("--json", action="store_true", help="print one JSON object for each run")
    return parser


def main(arguments: argparse.Namespace) -> None:
    torch.set_num_threads(1)  # networks this small gain nothing from more
    torch.set_flush_denormal(True)  # Adam's state for an idle unit decays into these slow numbers
    name, settings = ("PPO with MMD", MMD) if arguments.mmd else ("PPO", PPO)
    if arguments.no_kl:
        if not arguments.mmd:
            raise lmmg_envs.InputError("--no-kl needs --mmd")
        name, settings = "MMD less its KL term", replace(MMD, proximity=0.0)
    sources = []
    for given in arguments.games:
        sources += [task for task, t in lmmg_envs.tasks().items() if t.size == given] or [given]
    for game in [lmmg_envs.load(source) for source in sources]:
        for seed in arguments.seed:
            recorder = GapRecorder(
                arguments.out, game, name, given=GIVEN, seed=seed, overwrite=arguments.overwrite
            )
            budget = recorder.budget if arguments.steps is None else arguments.steps
            run = {"game": game.name, "seed": seed} | train(recorder, budget, settings, seed)
            print(json.dumps(run) if arguments.json else SUMMARY.format(**run), flush=True)


if __name__ == "__main__":
    try:
        main(parser().parse_args())
    except lmmg_envs.InputError as error:
        parser().error(str(error))
