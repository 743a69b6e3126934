"""Centralised self-play: one learner drives both agents through an environment's public API."""

import operator
import time
from collections.abc import Callable, Sized
from dataclasses import dataclass, field
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from learners.backends import backend_named
from learners.base import Learner
from learners.errors import ModelMismatch
from learners.experiments.interrupts import deferred_interrupts
from learners.experiments.play.same_game import games_differ, moves_differ, rules_differ
from learners.transitions import same_reward
from lmmg_envs.envs.parallel import ParallelGameEnv
from lmmg_envs.errors import InputError, shown
from lmmg_envs.exact.scoring import duality_gap
from lmmg_envs.game import Game
from lmmg_envs.model import Model
from lmmg_envs.policy import NodePolicy, Policy
from lmmg_envs.support.checks import real_number, whole_number
from lmmg_envs.support.streams import run_chance

MAX_EPISODES = 10**10
_LONGEST_EPISODE = 1_000  # steps, in a game with no horizon whose environment states no limit


class Record(NamedTuple):
    """The policy played in one episode. `gap` and `regret` are None when theta is unknown."""

    episode: int
    gap: float | None
    certificate: float | None
    regret: float | None


@dataclass(frozen=True)
class Result:
    """The policy that the learner returns, and how the run went. All in the game's own units."""

    policy: Policy
    episodes: int
    gap: float | None  # exact; None when theta is unknown
    certificate: float | None  # the learner's bound on `gap`, computed without theta
    guaranteed: bool  # whether a proof covers that bound; false once `fits` is
    regret: float | None  # the exact sum of the gaps of the policies played
    seconds: float
    reached_target: bool | None  # None without a target
    history: list[Record] = field(default_factory=list, repr=False)
    fits: bool | None = None  # false once the data refute the Model; None if nothing tested it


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
    loop = SelfPlay(
        env,
        learner,
        game=game,
        target_gap=target_gap,
        seed=seed,
        state_of=state_of,
        agents=agents,
        misspecified=misspecified,
    )
    return loop.result(play_logged(loop, episodes))


def play_logged(loop: "SelfPlay", episodes: int) -> list[Record]:
    """Play up to `episodes` more, and return the records of a log-spaced few."""
    history: list[Record] = []
    learner, last = loop.learner, loop.learner.episodes + episodes
    while not history or (learner.episodes < last and not loop.reached_target):
        # Ctrl-C waits for the end of the episode, so that the learner can go on afterwards.
        with deferred_interrupts() as interrupts:
            history.append(loop.play_until(min(next_logged(learner.episodes), last), interrupts))
    return history


def next_logged(episode: int, every: int | None = None) -> int:
    """The next multiple of `every`; or else the next number with two significant digits."""
    stride = every or 10 ** max(len(str(episode)) - 2, 0)
    return (episode // stride + 1) * stride


class SelfPlay:
    """The loop behind `self_play`, for callers that log or checkpoint between episodes.

    To resume, restore the learner, `regret`, `seconds` and the environment's generator, and set
    `reset_seed` to None.
    """

    def __init__(
        self,
        env: Any,
        learner: Learner,
        *,
        game: Game | None = None,
        target_gap: float | None = None,
        seed: int | None = None,
        state_of: Callable[[Any], int] | None = None,
        agents: tuple[Any, Any] | None = None,
        misspecified: bool = False,
    ) -> None:
        self.env, self.learner = env, learner
        self.agents = _agents(env, agents)
        self.target_gap = None if target_gap is None else real_number("target_gap", target_gap, 0)
        self.regret = 0.0
        self.seconds = 0.0
        self.reset_seed: int | None = learner.seed if seed is None else whole_number("seed", seed)
        if learner.episodes:  # replaying the same chance would count the same evidence twice
            sequence = np.random.SeedSequence([self.reset_seed, learner.episodes])
            self.reset_seed = int(sequence.generate_state(1)[0])
        self._state_of = state_reader(env, state_of, learner.model.num_states)
        self._terminal = frozenset(np.flatnonzero(learner.model.terminal).tolist())
        self._longest_episode = getattr(env, "max_cycles", None) or _LONGEST_EPISODE
        self._exact_gap = None if game is None else _scorer(game, learner, misspecified)
        if state_of is None:
            try:
                check_own_environment(env, learner.model, game, misspecified)
            except ModelMismatch as error:
                learner.fit_test.refute(str(error))
                raise
        self._scored: Policy | None = None
        self._gap = 0.0
        learner._aim_at(self.target_gap)

    @property
    def reached_target(self) -> bool:
        certificate, target = self.learner.certificate, self.target_gap
        return certificate is not None and target is not None and certificate <= target

    def play_until(self, episode: int, interrupts: Sized = ()) -> Record:
        """Play until the learner has had `episode` episodes, has reached the target, or there are
        `interrupts`."""
        learner, target = self.learner, self.target_gap
        started = time.perf_counter()
        try:
            while learner.episodes < episode and (target is None or not self.reached_target):
                policy, certificate = learner.begin_episode()
                if target is not None and certificate is None:
                    raise InputError("a target gap needs a learner that has a certificate")
                self._play_and_score(policy)
                if interrupts:
                    break
        except ModelMismatch as error:
            learner.fit_test.refute(str(error))
            raise
        finally:
            self.seconds += time.perf_counter() - started
        policy, certificate = learner.current
        if self._exact_gap is None:
            return Record(learner.episodes, None, certificate, None)
        if policy is not self._scored:
            self._score(policy)
        return Record(learner.episodes, self._gap, certificate, self.regret)

    def result(self, history: list[Record] | None = None) -> Result:
        learner, exact_gap = self.learner, self._exact_gap
        return Result(
            policy=learner.policy,
            episodes=learner.episodes,
            gap=None if exact_gap is None else exact_gap(learner.policy),
            certificate=learner.certificate,
            guaranteed=learner.guaranteed,
            regret=None if exact_gap is None else self.regret,
            seconds=self.seconds,
            reached_target=None if self.target_gap is None else self.reached_target,
            history=history or [],
            fits=learner.fits,
        )

    def _score(self, policy: Policy) -> None:
        self._scored = policy
        if self._exact_gap is not None:
            self._gap = self._exact_gap(policy)

    def _play_and_score(self, policy: Policy) -> None:
        self._play_episode(self.learner.act, self.learner.observe)
        if policy is not self._scored:
            self._score(policy)
        self.regret += self._gap

    def _play_episode(
        self, act: Callable[[int, int], tuple[int, int]], observe: Callable[..., None]
    ) -> None:
        env, learner, state_of = self.env, self.learner, self._state_of
        max_agent, min_agent = self.agents
        horizon = learner.model.horizon
        if self.reset_seed is not None and type(env) is ParallelGameEnv:
            env.np_random, self.reset_seed = run_chance(self.reset_seed), None
        observations, _ = env.reset(seed=self.reset_seed)
        self.reset_seed = None
        state = state_of(observations[max_agent])
        steps = range(horizon) if horizon else repeat(0, self._longest_episode)
        for step in steps:
            a, b = act(step, state)
            observations, rewards, ended, cut, _ = env.step({max_agent: a, min_agent: b})
            reward, other = rewards[max_agent], rewards[min_agent]
            if other != -reward and not same_reward(-other, reward, learner.scaling.ordinary):
                raise ModelMismatch(f"the rewards {reward:g} and {other:g} do not sum to zero")
            after = state_of(observations[max_agent])
            observe(step, state, a, b, reward, after)
            over = ended[max_agent] or cut[max_agent]
            if after in self._terminal:
                if not over:
                    self._play_out(step + 1, after)
                return
            if over and not horizon and cut[max_agent]:
                return
            if over and step + 1 != horizon:
                when = f" after {step + 1} of {horizon} steps," if horizon else ""
                raise ModelMismatch(
                    f"the episode ended{when} in state {after}, which it does not call terminal"
                )
            state = after
        if horizon and not over:
            raise _outlasts(horizon)

    def _play_out(self, steps_played: int, state: int) -> None:
        """An environment may idle in terminal states, if it pays nothing and ends in time."""
        model, (max_agent, min_agent) = self.learner.model, self.agents
        for _ in range(steps_played, model.horizon or self._longest_episode):
            a, b = (int(legal[state].argmax()) for legal in (model.legal_max, model.legal_min))
            observations, rewards, ended, cut, _ = self.env.step({max_agent: a, min_agent: b})
            after = self._state_of(observations[max_agent])
            if rewards[max_agent] or after not in self._terminal:
                raise ModelMismatch(f"play went on from state {state}, which it calls terminal")
            if ended[max_agent] or cut[max_agent]:
                return
            state = after
        if model.horizon:
            raise _outlasts(model.horizon)


def _outlasts(horizon: int) -> ModelMismatch:
    return ModelMismatch(
        f"the episode had not ended at its horizon, after {horizon} steps. Give the Model the "
        "environment's horizon, or have the environment truncate its episodes there"
    )


def check_own_environment(env: Any, model: Model, game: Game | None, misspecified: bool) -> None:
    """One of lmmg's shows its game, so what chance might hide for long is found at once."""
    played = getattr(getattr(env, "unwrapped", env), "game", None)
    if not isinstance(played, Game):
        return
    if model.horizon and (env is not env.unwrapped or played.model.horizon is None):
        # Its episodes may be cut short. If they are not, the first long one shows it.
        played = played.with_horizon(min(played.model.horizon or model.horizon, model.horizon))
    differ = moves_differ if misspecified else rules_differ
    if played.model is not model and (difference := differ(model, played.model)):
        raise ModelMismatch(f"they differ in {difference}")
    if game is not None and (difference := games_differ(game, played)):
        raise InputError(
            f"game is not the one that the environment plays: they differ in {difference}"
        )


def _agents(env: Any, agents: tuple[Any, Any] | None) -> tuple[Any, Any]:
    if hasattr(env, "agent_iter") or not hasattr(env, "possible_agents"):
        raise InputError("self-play needs a PettingZoo parallel environment")
    chosen = tuple(env.possible_agents if agents is None else agents)
    if len(env.possible_agents) != 2 or len(chosen) != 2 or {*chosen} != {*env.possible_agents}:
        raise InputError(f"self-play needs two agents, the environment's: {env.possible_agents}")
    return chosen[0], chosen[1]


def state_reader(
    env: Any, state_of: Callable[[Any], int] | None, states: int
) -> Callable[[Any], int]:
    if state_of is None:
        decode = getattr(getattr(env, "unwrapped", env), "decode", None)
        if decode is None:
            raise InputError("this environment needs state_of, a map from observations to states")
        return lambda observation: decode(observation)[0]

    def checked(observation: Any) -> int:
        given = state_of(observation)
        try:
            state = operator.index(given)
        except TypeError:
            raise InputError(f"state_of must return an integer, not {shown(given)}") from None
        if not 0 <= state < states:
            raise ModelMismatch(f"state {state} came up, but it has states 0 to {states - 1}")
        return state

    return checked


def _scorer(game: Game, learner: Learner, misspecified: bool) -> Callable[[Policy], float]:
    model = learner.model
    if not isinstance(game, Game):
        raise InputError("game must be a Game whose model is the learner's")
    if game.model is not model and game.model != model:
        if not misspecified:
            raise InputError(
                "game must be a Game whose model is the learner's; "
                "pass misspecified=True if they differ on purpose"
            )
        if difference := moves_differ(model, game.model):
            raise InputError(
                f"the learner's policies do not suit game: they differ in {difference}"
            )
        model = game.model
    if model.traits:  # the back ends' scorers know only the paper's setting
        return lambda policy: duality_gap(game, NodePolicy(game.model, *policy.at_nodes(model)))
    gap = backend_named(learner.backend).gap_function(model.unrolled, game.weight_blocks())
    return lambda policy: gap(*policy.at_nodes(model))
