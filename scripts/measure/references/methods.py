"""The reference methods, and the settings that each may try under the protocol's rule."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib import import_module
from itertools import product
from typing import Any, NamedTuple

import learners
import lmmg_envs
from learners.experiments import GapRecorder, self_play
from learners.experiments.reports.standings import GIVEN_THE_MODEL

Settings = dict[str, Any]
MMD, ABLATED = "PPO with MMD", "MMD less its KL term"
OBSERVATIONS = "observations, masks and sampled rewards"
LARGE_SHARE = 50  # our own learners play one move at a time, so they use 1/50 of a large budget


class Method(NamedTuple):
    """`run(recorder, settings, seed)` trains. With `after`, the trial changes that one's choice."""

    given: str
    run: Callable[[GapRecorder, Settings, int], None]
    trials: list[Settings]
    after: str | None = None


def run_script(name: str, recorder: GapRecorder, settings: Settings, seed: int) -> None:
    script = import_module(name)
    if hasattr(script, "torch"):
        script.torch.set_num_threads(1)
        script.torch.set_flush_denormal(True)
    script.train(recorder, recorder.budget, replace(script.Settings(), **settings), seed)


def run_learner(name: str, recorder: GapRecorder, settings: Settings, seed: int) -> None:
    """Each episode is charged a whole horizon, as in a report of a sweep."""
    game = recorder.game
    learner = learners.make_learner(name, game.model, seed=seed, backend="compiled", **settings)
    env, horizon = lmmg_envs.parallel_env(game, observation="index"), game.model.horizon
    large = lmmg_envs.tasks()[game.name].size == "large"
    last = recorder.budget // horizon // (LARGE_SHARE if large else 1)
    for episodes in sorted({last >> halvings for halvings in range(0, 11, 1 + large)} - {0}):
        self_play(env, learner, episodes - learner.episodes)
        record = recorder.finish if episodes == last else recorder.record
        record(episodes * horizon, learner.policy)


def grid(**choices: list[Any]) -> list[Settings]:
    return [dict(zip(choices, values, strict=True)) for values in product(*choices.values())]


def _learner(name: str, trials: list[Settings]) -> Method:
    return Method(GIVEN_THE_MODEL, partial(run_learner, name), trials)


_PPO = partial(run_script, "self_play_ppo")
_ENTROPIES = [(0.15, 0.02), (0.4, 0.05), (0.8, 0.05)]
METHODS = {
    "Nash-DQN": Method(
        "observations, both players' masks and sampled rewards",
        partial(run_script, "nash_dqn"),
        grid(learning_rate=[0.002, 0.005], exploration=[(1.0, 0.1), (0.6, 0.1), (0.3, 0.2)]),
    ),
    "PPO": Method(OBSERVATIONS, _PPO, grid(entropy=_ENTROPIES, learning_rate=[0.004, 0.01])),
    MMD: Method(OBSERVATIONS, _PPO, grid(entropy=_ENTROPIES, proximity=[0.5, 2.0])),
    ABLATED: Method(OBSERVATIONS, _PPO, [{"proximity": 0.0}], MMD),
    "PSRO": Method(
        OBSERVATIONS,
        partial(run_script, "learned_psro"),
        grid(rounds=[6, 10, 16], learning_rate=[0.003, 0.01]),
    ),
    "Count, then plan": Method(
        "states and steps as numbers, whether the rules vary by step, masks and sampled rewards",
        partial(run_script, "count_then_plan"),
        grid(exploration=[1.0, 0.3, 0.1], pool=[False, True]),
    ),
    "Minimax-Q": _learner("minimax-q", grid(learning_rate=[1.0, 3.0], exploration=[0.2, 0.5, 1.0])),
    "Nash-VI": _learner(
        "nash-vi", grid(bonus_scale=[1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2], replan=["lazy"])
    ),
    "Nash-UCRL": _learner(
        "nash-ucrl", grid(bonus_scale=[3e-6, 1e-5, 3e-5, 1e-4, 3e-4, 1e-3], replan=["lazy"])
    ),
    "Certified": _learner("certified", [{}]),  # it has nothing to tune
}
