"""Playing a learner: against itself, against an opponent, or to audit its guarantee."""

from collections.abc import Callable
from typing import Any, cast

from learners.base import Learner
from learners.experiments.interrupts import deferred_interrupts
from learners.experiments.play.loop import (
    MAX_EPISODES,
    OneSidedResult,
    PlayLoop,
    Record,
    Result,
    next_logged,
)
from learners.experiments.play.scores import Coverage, gap_function
from learners.one_sided import OneSidedLearner
from lmmg_envs.envs.make import parallel_env
from lmmg_envs.envs.opponents import OpponentLike
from lmmg_envs.errors import InputError
from lmmg_envs.game import Game
from lmmg_envs.support.checks import whole_number


def self_play(
    env: Any,
    learner: Learner,
    episodes: int,
    *,
    game: Game | None = None,
    target_gap: float | None = None,
    seed: int | None = None,
    state_of: Callable[[Any], int] | None = None,
    agents: tuple[Any, Any] | None = None,
    misspecified: bool = False,
) -> Result:
    """Play up to `episodes` more episodes of a PettingZoo parallel `env`.

    With no horizon, an episode lasts until `env` ends or truncates it, but at most `env.max_cycles`
    steps, or else 1,000.

    Args:
        game: gives the exact gap and regret. It must be the game that `env` plays, which is
            checked if that is one of lmmg's. It never reaches the learner.
        target_gap: stop once the certificate is at most this.
        seed: of the environment's chance; by default the learner's.
        state_of: maps the max agent's observation to the Model's state. Not needed for lmmg's own.
        agents: the (max, min) agents; by default `env.possible_agents`, in order.
        misspecified: the learner's Model is not the game's, on purpose. They must still have the
            same horizon, states and legal actions. The gap and regret are those in `game`.

    Raises:
        ModelMismatch: the environment did what the Model rules out. The learner keeps its data.
    """
    episodes = whole_number("episodes", episodes, 1, MAX_EPISODES)
    loop = PlayLoop(
        env,
        learner,
        game=game,
        target_gap=target_gap,
        seed=seed,
        state_of=state_of,
        agents=agents,
        misspecified=misspecified,
    )
    return _play_logged(loop, episodes)


def play_against(
    env: Any,
    learner: OneSidedLearner,
    opponent: OpponentLike,
    episodes: int,
    *,
    game: Game | None = None,
    target_gap: float | None = None,
    seed: int | None = None,
    observation: str = "box",
    state_of: Callable[[Any], int] | None = None,
    agents: tuple[Any, Any] | None = None,
) -> OneSidedResult:
    """Play up to `episodes` more episodes of a PettingZoo parallel `env` on the learner's side.

    Args:
        opponent: any that `single_agent_env` takes, or "best-response", which answers each policy
            that the learner plays exactly.
        game: gives the exact exploitability and regret. An `env` that is not lmmg's needs it.
        observation: the form that an opponent's function sees.
        target_gap, seed, state_of, agents: as in `self_play`.

    Raises:
        InputError: the opponent, which it names, failed or broke the rules.
        ModelMismatch: as in `self_play`. After either, the learner keeps its data.
    """
    episodes = whole_number("episodes", episodes, 1, MAX_EPISODES)
    if opponent is None:
        raise InputError("opponent must be given, such as 'uniform'; or else use self_play")
    loop = PlayLoop(
        env,
        learner,
        opponent,
        observation=observation,
        game=game,
        target_gap=target_gap,
        seed=seed,
        state_of=state_of,
        agents=agents,
    )
    return cast(OneSidedResult, _play_logged(loop, episodes))


def audit(game: Game, learner: Learner, episodes: int) -> Coverage:
    """Play a learner that has a confidence set, and hold each of its plans to the true theta."""
    loop = PlayLoop(parallel_env(game, observation="index"), learner)
    coverage, gap_of, plan = Coverage(), gap_function(game, learner), None
    for episode in range(1, episodes + 1):
        loop.play_until(episode)
        if learner.current is not plan:
            plan = learner.current
            coverage = coverage.with_plan(game, learner, gap_of)
    return coverage


def _play_logged(loop: PlayLoop, episodes: int) -> Result:
    """Play up to `episodes` more, and keep the records of a log-spaced few."""
    history: list[Record] = []
    learner, last = loop.learner, loop.learner.episodes + episodes
    while not history or (learner.episodes < last and not loop.reached_target):
        # Ctrl-C waits for the end of the episode, so that the learner can go on afterwards.
        with deferred_interrupts() as interrupts:
            history.append(loop.play_until(min(next_logged(learner.episodes), last), interrupts))
    return loop.result(history)
