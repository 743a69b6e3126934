"""An ensemble beside one game in `vector_env`, and the JAX step beside pgx's.

A step is one joint move of one of 1,024 games, with both players' observations and masks, and a
reset where it ends. pgx gives one player's. Its rows are printed only where it is installed.
"""

from collections.abc import Callable, Iterator
from importlib.util import find_spec
from typing import Any

import numpy as np

import lmmg_envs
from measure.benchmark.timing import Row, duration, in_turn, rate
from measure.benchmark.vectors import GAMES, STEPS, one_jax_thread

MEMBERS = 1_000


def _stepping(source: Any, **options: Any) -> Callable[[], None]:
    envs = lmmg_envs.vector_env(source, GAMES, autoreset_mode="SameStep", **options)
    draws = np.random.default_rng(0).integers(envs.single_action_space.n, size=(STEPS, 2 * GAMES))

    def play() -> None:
        envs.reset(seed=0)
        for actions in draws:
            envs.step(actions)

    return play


def _members(game: lmmg_envs.Game) -> Any:
    random, (steps, width) = np.random.default_rng(0), game.weights.shape
    if game.unknowns:
        values = random.uniform(0.4, 0.8, (MEMBERS, len(game.unknowns))).tolist()
        return [dict(zip(game.unknowns, each, strict=True)) for each in values]
    if isinstance(game.model.features, lmmg_envs.MixtureFeatures):
        return random.dirichlet([0.5] * width, MEMBERS)
    return random.dirichlet([0.5] * steps, MEMBERS) @ game.weights  # blends of its steps' weights


def ensemble() -> Iterator[Row]:
    cases = [
        ("soccer-medium", "", {}),
        ("soccer-medium", ", weights shown", {"show_weights": True}),
        ("intrusion", ", named unknowns", {}),
        ("low_rank", ", factored features", {}),
    ]
    for source, remark, options in cases:
        game = lmmg_envs.load(source)
        plays = _stepping(game), _stepping(lmmg_envs.Ensemble(game, _members(game)), **options)
        one, many = (GAMES * STEPS / seconds for seconds in in_turn(*plays, repeats=12))
        work = f"{MEMBERS:,} members of `{source}` in `vector_env`{remark}"
        yield Row(work, rate(many), f"one game, {rate(one)}", many / one, 0.7)


def _scanned(step: Callable[..., Any], start: Any, draws: Any) -> Callable[[], None]:
    """`step(key, carried, actions)` under jit, scan and vmap. Keys and actions are drawn before.

    Observations, masks, rewards and endings are carried, or the compiler would drop their work.
    """
    import jax

    keys = jax.random.split(jax.random.key(0), (STEPS, GAMES))

    @jax.jit
    def play(start: Any, *inputs: Any) -> Any:
        return jax.lax.scan(
            lambda x, each: (jax.vmap(step)(each[0], x, each[1]), None), start, inputs
        )

    jax.block_until_ready(play(start, keys, draws))
    return lambda: jax.block_until_ready(play(start, keys, draws))


def _ours(source: Any) -> Callable[[], None]:
    import jax

    env = lmmg_envs.jax.make(source)

    def step(key: Any, carried: Any, actions: Any) -> Any:
        observations, state, rewards, dones, _ = env.step(key, carried[0], actions)
        return state, observations, env.get_avail_actions(state), rewards, dones

    keys = jax.random.split(jax.random.key(1), GAMES)
    draws = dict(zip(env.agents, jax.random.randint(keys[0], (2, STEPS, GAMES), 0, 5), strict=True))
    first = {agent: actions[0] for agent, actions in draws.items()}
    start = jax.vmap(step)(keys, [jax.vmap(env.reset)(keys)[1]], first)
    return _scanned(step, start, draws)


def _pgx() -> Callable[[], None]:
    """Its actions are those of legal play of the same games."""
    import jax
    import pgx
    from pgx.experimental import act_randomly, auto_reset

    env = pgx.make("tic_tac_toe")
    step = auto_reset(env.step, env.init)

    def one(state: Any, keys: Any) -> Any:
        actions = act_randomly(keys[0], state.legal_action_mask)
        return jax.vmap(step)(state, actions, keys), actions

    start = jax.vmap(env.init)(jax.random.split(jax.random.key(1), GAMES))
    _, draws = jax.lax.scan(one, start, jax.random.split(jax.random.key(0), (STEPS, GAMES)))
    return _scanned(lambda key, state, action: step(state, action, key), start, draws)


def in_jax() -> Iterator[Row]:
    one_jax_thread()
    import jax

    game = lmmg_envs.load("soccer-medium")
    plays = {
        "`soccer-medium` in JAX, under jit, vmap and scan": _ours(game),
        f"{MEMBERS:,} members of it in JAX": _ours(lmmg_envs.Ensemble(game, _members(game))),
    }
    rivals = {"`vector_env`": (_stepping(game), None)}
    if find_spec("pgx"):
        rivals = {"pgx's tic-tac-toe likewise": (_pgx(), 1)} | rivals
    everyone = plays | {name: play for name, (play, _) in rivals.items()}
    times = in_turn(*everyone.values(), repeats=12)
    rates = {name: GAMES * STEPS / time for name, time in zip(everyone, times, strict=True)}
    for rival, (_, target) in rivals.items():
        for work in plays:
            against = f"{rival}, {rate(rates[rival])}"
            yield Row(work, rate(rates[work]), against, rates[work] / rates[rival], target)

    env, policy = lmmg_envs.jax.make(game), lmmg_envs.Policy.uniform(game.model)
    policy = lmmg_envs.Policy(policy.max, policy.min)
    arguments = jax.device_put((policy.max, policy.min, game.weights[0]))
    gradient = jax.jit(jax.grad(env.duality_gap, (0, 1, 2)))
    in_numpy, *times = in_turn(
        lambda: lmmg_envs.duality_gap(game, policy),
        lambda: jax.block_until_ready(env.duality_gap(*arguments)),
        lambda: jax.block_until_ready(gradient(*arguments)),
        repeats=12,
    )
    for work, time in zip(("The gap", "The gap's gradient"), times, strict=True):
        against = f"the gap in NumPy, {duration(in_numpy)}"
        yield Row(f"{work} on `soccer-medium` in JAX", duration(time), against, time / in_numpy)
