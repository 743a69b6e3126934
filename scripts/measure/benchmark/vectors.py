"""Many games at once. A step is one joint move of one game, with both players' observations.

The observations are boxes, with their masks. Steps that only reset a game are not counted.
`SameStep` also lays out final observations, which pgx does not give. The pgx rows are printed only
where pgx is installed.
"""

import gc
import os
from collections.abc import Callable, Iterator
from importlib.util import find_spec

import numpy as np

import lmmg_envs
from measure.benchmark.speed import _seconds_per_step
from measure.benchmark.timing import Row, rate, timed

SOCCER = {"width": 5, "height": 4, "horizon": 20}
GAMES, STEPS = 1_024, 300

Trial = Callable[[], float]  # measures a rate


def _ours(game: lmmg_envs.Game, mode: str) -> Trial:
    """Actions are drawn beforehand. A step that only resets a game is not counted."""
    envs = lmmg_envs.vector_env(game, GAMES, autoreset_mode=mode)
    draws = np.random.default_rng(0).integers(5, size=(STEPS, envs.num_envs))
    envs.reset(seed=0)
    endings = sum(envs.step(actions)[2][::2].sum() for actions in draws)
    moves = GAMES * STEPS - (endings if mode == "NextStep" else 0)

    def play() -> None:
        envs.reset(seed=0)
        for actions in draws:
            envs.step(actions)

    return lambda: moves / timed(play)


def one_jax_thread() -> None:
    os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1"


def _pgx() -> Trial:
    """Through pgx's own auto_reset. Actions are drawn beforehand, by playing the same games."""
    one_jax_thread()
    import jax
    import pgx
    from pgx.experimental import act_randomly, auto_reset

    env = pgx.make("tic_tac_toe")
    step = jax.jit(jax.vmap(auto_reset(env.step, env.init)))
    keys = list(jax.random.split(jax.random.PRNGKey(0), (STEPS + 1, GAMES)))
    start = state = jax.jit(jax.vmap(env.init))(keys.pop())
    draws = []
    for key in keys:
        draws.append(act_randomly(key[0], state.legal_action_mask))
        state = step(state, draws[-1], key)

    def play() -> None:
        state = start
        for actions, key in zip(draws, keys, strict=True):
            state = step(state, actions, key)
        jax.block_until_ready(state)

    return lambda: GAMES * STEPS / timed(play)


def _separate_rate(game: lmmg_envs.Game, count: int, steps: int = 256_000) -> float:
    """The environments take turns. Making them is timed, and no tables are left from before."""
    draws = np.random.default_rng(0).integers(5, size=(steps, 2)).tolist()
    gc.collect()

    def play() -> None:
        envs = [lmmg_envs.parallel_env(game) for _ in range(count)]
        for turn, (a, b) in enumerate(draws):
            env = envs[turn % count]
            if not env.agents:
                env.reset(seed=turn if turn < count else None)
            env.step({"max_0": a, "min_0": b})

    return steps / timed(play)


def vector() -> Iterator[Row]:
    from pettingzoo.classic.rps import rps

    game = lmmg_envs.load("soccer", **SOCCER)
    ours = {mode: _ours(game, mode) for mode in ("NextStep", "SameStep")}
    rivals = {"rock-paper-scissors": (lambda: 1 / _seconds_per_step(rps.parallel_env(), 500), 300)}
    if find_spec("pgx"):
        rivals["pgx's tic-tac-toe under jit and vmap"] = (_pgx(), 1.5)
    # The trials take turns, so that a busy moment does not fall on one of them alone.
    trials = ours | {name: trial for name, (trial, _) in rivals.items()}
    best = np.max([[trial() for trial in trials.values()] for _ in range(12)], axis=0)
    rates = dict(zip(trials, best.tolist(), strict=True))
    for rival, (_, target) in rivals.items():
        for mode in ours:
            work = f"{GAMES:,} games of soccer 5 × 4, H = 20, in `vector_env`, `{mode}`"
            against = f"{rival}, {rate(rates[rival])}"
            yield Row(work, rate(rates[mode]), against, rates[mode] / rates[rival], target)
    del ours, trials  # and with them the game's tables
    one, many = (_separate_rate(game, count) for count in (1, 256))
    work = "256 separate environments of that game, from a cold start"
    yield Row(work, rate(many), f"one, {rate(one)}", many / one, 0.7)
