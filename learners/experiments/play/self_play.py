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
    """Have a learner play both sides, and learn.

    With no horizon, an episode lasts until `env` ends or truncates it, but at most `env.max_cycles`
    steps, or else 1,000.

    Args:
        env: a PettingZoo parallel environment.
        learner: a `Learner` of both sides, which goes on from what it knows.
        episodes: how many more to play, at most.
        game: gives the exact gap and regret. It must be the game that `env` plays, which is checked
            if that is one of lmmg's. It never reaches the learner.
        target_gap: stop once the certificate is at most this.
        seed: of the environment's chance; by default the learner's.
        state_of: maps the max agent's observation to the Model's state. Not needed for lmmg's own.
        agents: the (max, min) agents; by default `env.possible_agents`, in order.
        misspecified: the learner's Model is not the game's, on purpose. They must still have the
            same horizon, states and legal actions. The gap and regret are those in `game`.

    Returns:
        The learner's `policy`, `episodes`, `certificate`, `guaranteed` and `fits`; that policy's
        exact `gap`; `reached_target`; and for this call the `seconds`, the `regret`, which sums the
        gaps of the policies played, and a log-spaced `history` of (episode, gap, certificate,
        regret). Without `game`, gap and regret are None.

    Raises:
        ModelMismatch: the environment did what the Model rules out. The learner keeps its data.

    Example:
        >>> game = lmmg_envs.load("nim")
        >>> env, learner = lmmg_envs.parallel_env(game), learners.CertifiedNash(game.model)
        >>> result = learners.experiments.self_play(env, learner, 20, game=game)
        >>> result.episodes, result.gap <= result.certificate
        (20, True)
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
    """Have a learner play its side against an opponent, and learn.

    Args:
        env, episodes, target_gap, seed, state_of, agents: as for `self_play`.
        learner: a `OneSidedLearner`.
        opponent: any that `single_agent_env` takes, or "best-response", which answers each policy
            that the learner plays exactly.
        game: gives the exact exploitability and regret. An `env` that is not lmmg's needs it.
        observation: the form that an opponent's function sees.

    Returns:
        What `self_play` returns, with the `side`, the game's `side_value` and the proven `floor` in
        the learner's own rewards. `gap`, also called `exploitability`, and `certificate` are of
        that side alone. `regret` sums the value less each episode's exact return, so it can be
        negative; it is None if the opponent has no policy that can be scored.

    Raises:
        InputError: the opponent, which it names, failed or broke the rules.
        ModelMismatch: as in `self_play`. After either, the learner keeps its data.

    Example:
        >>> game = lmmg_envs.load("nim")
        >>> env, learner = lmmg_envs.parallel_env(game), learners.Exploiter(game.model, side="min")
        >>> result = learners.experiments.play_against(env, learner, "uniform", 10, game=game)
        >>> result.floor <= result.side_value
        True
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
