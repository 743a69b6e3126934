"""Self-play in JAX, in one file: many seeds train at once under vmap, and each is scored exactly.

A critic learns Q(s, a, b) from replayed moves. One actor plays both sides, and follows magnetic
mirror descent (Sokota et al. 2023) on that matrix. It needs only JAX.
docs/generalisation.md has its results.

    python scripts/self_play_jax.py small --out runs/jax
    python scripts/self_play_jax.py small --weights shown --out runs/jax
"""

import argparse
import json
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import lmmg_envs
from learners.experiments import GapRecorder

NAME = "Q-MMD"
GIVEN = "observations, masks and sampled rewards"
SUMMARY = "{game}, seed {seed}: gap {gap:.4f} after {steps:,} steps"
MAX, MIN = "max_0", "min_0"


@dataclass(frozen=True)
class Settings:
    updates: int = 4_000  # about; before each, every game moves once. The budget sets their number
    batch: int = 512  # replayed moves in an update
    memory: int = 1_000  # the updates for which a move is kept
    hidden: int = 64
    learning_rate: float = 0.01  # falls to 0 over the run
    exploration: float = 0.3  # the share of uniform play in what is played
    temperature: tuple[float, float] = (0.05, 0.01)  # the entropy's weight, first and last
    step_size: float = 10.0  # of mirror descent
    weight_decay: float = 0.1


class Move(NamedTuple):
    before: Any  # states of the environment, which are far smaller than observations
    actions: dict[str, jax.Array]
    reward: jax.Array
    after: Any


class Run(NamedTuple):
    """All that one seed carries from update to update."""

    key: jax.Array
    params: Any
    squares: Any  # the optimiser's running means of squared gradients
    states: Any
    memory: Move


def new_network(key: jax.Array, *sizes: int) -> list[tuple[jax.Array, jax.Array]]:
    scales = [(2 / size) ** 0.5 for size in sizes[:-2]] + [0.0]  # start at uniform play, and Q = 0
    layers = zip(jax.random.split(key, len(scales)), scales, pairwise(sizes), strict=True)
    return [(s * jax.random.normal(k, shape), jnp.zeros(shape[1])) for k, s, shape in layers]


def network(layers: Any, x: jax.Array) -> jax.Array:
    for weights, bias in layers[:-1]:
        x = jax.nn.relu(x @ weights + bias)
    return x @ layers[-1][0] + layers[-1][1]


def log_policy(params: Any, observations: jax.Array, masks: jax.Array) -> jax.Array:
    return jax.nn.log_softmax(jnp.where(masks, network(params["actor"], observations), -1e9))


@jax.jit
def probabilities(params: Any, observations: jax.Array, masks: jax.Array) -> jax.Array:
    return jnp.exp(log_policy(params, observations, masks))


class Trainer:
    """`start` and `update` are about one seed."""

    def __init__(self, env: Any, settings: Settings, budget: int) -> None:
        self.env, self.settings = env, settings
        self.games = max(budget // settings.updates, 1)
        self.updates = budget // self.games
        self.memory = self.games * min(settings.memory, self.updates)
        self.actions = env.action_space(MAX).n

    def start(self, seed: jax.Array) -> Run:
        env, settings = self.env, self.settings
        key, actor, critic, games = jax.random.split(jax.random.key(seed), 4)
        sizes = (*env.observation_space(MAX).shape, settings.hidden, settings.hidden)
        params = {
            "actor": new_network(actor, *sizes, self.actions),
            "critic": new_network(critic, *sizes, self.actions**2),
        }
        _, states = jax.vmap(env.reset)(jax.random.split(games, self.games))
        move, _ = self.play(key, params, states)  # only for its shapes
        memory = jax.tree.map(lambda x: jnp.zeros(self.memory, x.dtype), move)
        return Run(key, params, jax.tree.map(jnp.zeros_like, params), states, memory)

    def view(self, params: Any, states: Any) -> tuple[Any, Any, jax.Array]:
        """Both sides' masks and log policies, and the max player's Q, (n, A, B)."""
        seen, masks = (
            jax.vmap(self.env.get_obs)(states),
            jax.vmap(self.env.get_avail_actions)(states),
        )
        logs = {agent: log_policy(params, seen[agent], masks[agent]) for agent in (MAX, MIN)}
        q = network(params["critic"], seen[MAX]).reshape(-1, self.actions, self.actions)
        return masks, logs, q

    def play(self, key: jax.Array, params: Any, states: Any) -> tuple[Move, Any]:
        env, games, exploration = self.env, self.games, self.settings.exploration
        masks, logs, _ = self.view(params, states)
        keys, actions = jax.random.split(key, 4), {}
        for agent, own in zip((MAX, MIN), keys, strict=False):
            uniform = masks[agent] / masks[agent].sum(axis=1, keepdims=True)
            mixed = (1 - exploration) * jnp.exp(logs[agent]) + exploration * uniform
            actions[agent] = jax.random.categorical(own, jnp.log(mixed))
        # step_env and not step, which would hide the last state of a truncated episode.
        _, after, rewards, dones, infos = jax.vmap(env.step_env)(
            jax.random.split(keys[2], games), states, actions
        )
        _, fresh = jax.vmap(env.reset)(jax.random.split(keys[3], games))
        going = jax.tree.map(partial(jnp.where, dones["__all__"]), fresh, after)
        after = after.replace(done=after.done & ~infos["truncated"][:, 0])
        return Move(states, actions, rewards[MAX], after), going

    def loss(self, params: Any, moves: Move, temperature: jax.Array) -> jax.Array:
        _, logs, q = self.view(jax.lax.stop_gradient(params), moves.after)
        later = jnp.einsum("na,nab,nb->n", jnp.exp(logs[MAX]), q, jnp.exp(logs[MIN]))
        target = moves.reward + self.env.game.model.discount * ~moves.after.done * later
        masks, logs, q = self.view(params, moves.before)
        loss = (q[jnp.arange(len(q)), moves.actions[MAX], moves.actions[MIN]] - target) ** 2
        returns = {
            MAX: jnp.einsum("nab,nb->na", q, jnp.exp(logs[MIN])),
            MIN: -jnp.einsum("na,nab->nb", jnp.exp(logs[MAX]), q),
        }
        size = self.settings.step_size
        for agent, log in logs.items():
            # A step of mirror descent, pulled towards uniform play, has this closed form.
            logits = (log + size * returns[agent]) / (1 + size * temperature)
            wanted = jax.lax.stop_gradient(jax.nn.softmax(logits, where=masks[agent]))
            loss -= (wanted * log).sum(axis=1)
        return loss.mean()

    def update(self, number: jax.Array, run: Run) -> Run:
        settings, progress = self.settings, number / self.updates
        key, playing, replaying = jax.random.split(run.key, 3)
        move, states = self.play(playing, run.params, run.states)
        stored = number * self.games
        write = partial(jax.lax.dynamic_update_slice, start_indices=[stored % self.memory])
        memory = jax.tree.map(write, run.memory, move)
        kept = jnp.minimum(stored + self.games, self.memory)
        rows = jax.random.randint(replaying, (settings.batch,), 0, kept)
        first, last = settings.temperature
        temperature = first * (last / first) ** progress
        moves = jax.tree.map(lambda x: x[rows], memory)
        gradients = jax.grad(self.loss)(run.params, moves, temperature)
        # AdamW with no momentum, which in a game pushes the two sides round the equilibrium.
        squares = jax.tree.map(lambda s, g: 0.99 * s + 0.01 * g**2, run.squares, gradients)
        rate, seen = settings.learning_rate * (1 - progress), 1 - 0.99 ** (number + 1)
        params = jax.tree.map(
            lambda p, g, s: (
                p - rate * (g / (jnp.sqrt(s / seen) + 1e-8) + settings.weight_decay * p)
            ),
            run.params,
            gradients,
            squares,
        )
        return Run(key, params, squares, states, memory)


def train(
    env: Any, seeds: list[int], budget: int, settings: Settings
) -> Iterator[tuple[int, list[Any], bool]]:
    """Now and then: the steps so far, each seed's policy function, and whether the run is over."""
    trainer = Trainer(env, settings, budget)

    @jax.jit
    @partial(jax.vmap, in_axes=(0, None, None))
    def advance(run: Run, first: int, last: int) -> Run:
        return jax.lax.fori_loop(first, last, trainer.update, run)

    runs = jax.jit(jax.vmap(trainer.start))(jnp.array(seeds, jnp.uint32))
    stops = np.unique([-(-trainer.updates // share) for share in (16, 8, 4, 2, 1)])
    for first, last in pairwise([0, *stops.tolist()]):
        runs = advance(runs, first, last)
        each = [jax.tree.map(lambda x, i=i: x[i], runs.params) for i in range(len(seeds))]
        policies = [partial(probabilities, params) for params in each]
        yield last * trainer.games, policies, last == trainer.updates


def run_task(source: str, arguments: argparse.Namespace) -> None:
    weights, seeds = arguments.weights, sorted({*arguments.seed})
    game = lmmg_envs.Ensemble.of_task(source) if weights else lmmg_envs.load(source)
    if game.model.criterion == "average":
        raise lmmg_envs.InputError(f"{source} has the average reward; this critic learns sums")
    name = f"{NAME}, weights {weights}" if weights else NAME
    given = GIVEN + ", and the weights" * (weights == "shown")
    recorders = [
        GapRecorder(arguments.out, game, name, given=given, seed=s, overwrite=arguments.overwrite)
        for s in seeds
    ]
    budget = arguments.steps or recorders[0].budget
    if budget is None:
        raise lmmg_envs.InputError(f"{source} is not a task, so it needs --steps")
    env = lmmg_envs.jax.make(game, show_weights=weights == "shown")
    for steps, policies, last in train(env, seeds, budget, Settings()):
        for seed, recorder, policy in zip(seeds, recorders, policies, strict=True):
            if weights != "shown":  # otherwise the recorder tabulates it in each member
                policy = lmmg_envs.policy_from_function(game, policy)
            gap = (recorder.finish if last else recorder.record)(steps, policy)
            if last:
                run = {"game": game.name, "seed": seed, "steps": steps}
                run["gap"] = gap.held_out_mean if weights else gap
                summary = SUMMARY + ", as a mean over the held-out weights" * bool(weights)
                print(json.dumps(run) if arguments.json else summary.format(**run), flush=True)


def parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    add = parser.add_argument
    add("games", nargs="+", metavar="GAME", help="a task, a size of task, or any other game")
    add("--out", required=True, metavar="DIR", help="for `lmmg report DIR`")
    add("--weights", choices=["shown", "hidden"], help="train on a task's ensemble")
    add("--steps", type=int, help="by default the task's budget")
    add("--seed", type=int, nargs="+", default=range(5), help="one run for each; by default 0 to 4")
    add("--overwrite", action="store_true", help="replace earlier recordings of these runs")
    add("--json", action="store_true", help="print one JSON object for each run")
    return parser


def main(arguments: argparse.Namespace) -> None:
    if arguments.steps is not None and not 0 < arguments.steps < 2**31:
        raise lmmg_envs.InputError(f"--steps must be from 1 to {2**31 - 1:,}")
    if max(arguments.seed) >= 2**32:
        raise lmmg_envs.InputError(f"--seed must be from 0 to {2**32 - 1:,}")
    for given in arguments.games:
        for source in [task for task, t in lmmg_envs.tasks().items() if t.size == given] or [given]:
            run_task(source, arguments)


if __name__ == "__main__":
    try:
        main(parser().parse_args())
    except lmmg_envs.InputError as error:
        parser().error(str(error))
