"""The loop of play: a learner drives both agents of an environment, or one against an opponent."""

import math
import operator
import time
from collections.abc import Callable, Sized
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Discrete

from learners.base import Learner
from learners.certified import aim_at
from learners.errors import ModelMismatch
from learners.experiments.play.same_game import check_own_environment
from learners.experiments.play.scores import (
    PlayScores,
    SelfPlayScores,
    check_scorable,
    fit_test_of,
    one_sided_scores,
)
from learners.one_sided import OneSidedLearner
from learners.support.validation import same_reward
from lmmg_envs.envs.adapter import is_native
from lmmg_envs.envs.opponents import ONLY_SLOT, Opponent, OpponentLike, as_opponent
from lmmg_envs.envs.parallel import MAX, ParallelGameEnv
from lmmg_envs.errors import InputError, refuse_ensemble, shown
from lmmg_envs.game import Game
from lmmg_envs.policy import Policy
from lmmg_envs.support.checks import real_number, whole_number
from lmmg_envs.support.streams import Stream, combined_seed, generator, run_chance

MAX_EPISODES = 10**10
_LONGEST_EPISODE = 1_000  # steps, in a game with no horizon whose environment states no limit
_REMEMBERED_OBSERVATIONS = 4_096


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


@dataclass(frozen=True, kw_only=True)
class OneSidedResult(Result):
    """`gap` and `certificate` are of one side: what it loses to a best response, against the value.

    `regret` sums the value less the exact return of each episode's two policies, and can be
    negative. It is None if the opponent has no policy that can be scored. Returns are in the
    learner's own rewards.
    """

    side: str
    side_value: float | None  # the game's value to that side; None when theta is unknown
    floor: float | None  # the return that `policy` is proved to earn against any opponent

    @property
    def exploitability(self) -> float | None:
        """`gap`, under its usual name."""
        return self.gap


def next_logged(episode: int, every: int | None = None) -> int:
    """The next multiple of `every`; or else the next number with two significant digits."""
    stride = every or 10 ** max(len(str(episode)) - 2, 0)
    return (episode // stride + 1) * stride


class PlayLoop:
    """Plays through the environment's public API. The arguments are those of `play_against`.

    To resume, restore the learner, any opponent that learns, `scores.regret`, `seconds`,
    `opponent_random` and the environment's generator, and set `reset_seed` to None.
    """

    def __init__(
        self,
        env: Any,
        learner: Learner,
        opponent: OpponentLike | None = None,
        *,
        game: Game | None = None,
        target_gap: float | None = None,
        seed: int | None = None,
        state_of: Callable[[Any], int] | None = None,
        agents: tuple[Any, Any] | None = None,
        misspecified: bool = False,
        observation: str = "box",
        opponent_name: str | None = None,
    ) -> None:
        if opponent is not None and not isinstance(learner, OneSidedLearner):
            raise InputError(
                f"this {type(learner).__name__} drives both players, so it takes no opponent. "
                'Make one that plays a side, as with make_learner(name, model, side="max")'
            )
        refuse_ensemble("a learner", game)
        self.env, self.learner = env, learner
        self.agents = _agents(env, agents)
        self.target_gap = None if target_gap is None else real_number("target_gap", target_gap, 0)
        self.seconds = 0.0
        seed = learner.seed if seed is None else whole_number("seed", seed)
        if learner.episodes:  # replaying the same chance would count the same evidence twice
            seed = combined_seed([seed, learner.episodes], np.uint32)
        self.reset_seed: int | None = seed
        self.opponent_random = generator(Stream.OPPONENT, seed)
        self._state_of = state_reader(env, state_of, learner.model.num_states, self.agents[0])
        own = type(env) is ParallelGameEnv and state_of is None
        if own and isinstance(env.observation_space(MAX), Discrete):  # quicker than decoding
            self._state_of = lru_cache(_REMEMBERED_OBSERVATIONS)(self._state_of)
        self._terminal = frozenset(np.flatnonzero(learner.model.terminal).tolist())
        self._longest_episode = getattr(env, "max_cycles", None) or _LONGEST_EPISODE
        if game is not None:
            check_scorable(game, learner, misspecified)
        if state_of is None:
            try:
                check_own_environment(env, learner.model, game, misspecified)
            except ModelMismatch as error:
                fit_test_of(learner).refute(str(error))
                raise
        self.scores = PlayScores()
        self._pair: _Pair | None = None
        if opponent is not None and isinstance(learner, OneSidedLearner):
            other = _seated(env, game, opponent, 1 - learner.player, observation, opponent_name)
            if game is not None:
                self.scores = one_sided_scores(game, learner, other)
            self._pair = _Pair(learner, other, self.opponent_random, self.scores)
        elif game is not None:
            self.scores = SelfPlayScores(game, learner)
        aim_at(learner, self.target_gap)

    @property
    def reached_target(self) -> bool:
        certificate, target = self.learner.certificate, self.target_gap
        return certificate is not None and target is not None and certificate <= target

    def play_until(self, episode: int, interrupts: Sized = ()) -> Record:
        """Play until the learner has had `episode` episodes, has reached the target, or there are
        `interrupts`."""
        learner, scores, pair, target = self.learner, self.scores, self._pair, self.target_gap
        started = time.perf_counter()
        try:
            while learner.episodes < episode and (target is None or not self.reached_target):
                policy, certificate = learner.begin_episode()
                if target is not None and certificate is None:
                    raise InputError("a target gap needs a learner that has a certificate")
                loss = scores.loss(policy) if pair is None else pair.begin_episode(policy)
                self._play_episode(learner if pair is None else pair)
                scores.add(loss)
                if interrupts:
                    break
        except ModelMismatch as error:
            fit_test_of(learner).refute(str(error))
            raise
        finally:
            self.seconds += time.perf_counter() - started
        scores.tabulate_opponent(growth=2)
        policy, certificate = learner.current
        return Record(learner.episodes, scores.gap(policy), certificate, scores.regret)

    def result(self, history: list[Record] | None = None) -> Result:
        learner, scores = self.learner, self.scores
        scores.tabulate_opponent(growth=1)
        result = Result(
            policy=learner.policy,
            episodes=learner.episodes,
            gap=scores.gap(learner.policy),
            certificate=learner.certificate,
            guaranteed=learner.guaranteed,
            regret=scores.regret,
            seconds=self.seconds,
            reached_target=None if self.target_gap is None else self.reached_target,
            history=history or [],
            fits=fit_test_of(learner).fits,
        )
        if self._pair is None:
            return result
        own = self._pair.learner
        return OneSidedResult(
            **vars(result), side=own.side, side_value=scores.side_value, floor=own.proven_floor
        )

    def _first_reset(self, seed: int) -> Any:
        # A wrapper, or a function that is no table, may draw from `default_rng(seed)` too.
        may_draw = self._pair is not None and self._pair.may_draw_by_itself
        if type(self.env) is not ParallelGameEnv or may_draw:
            return self.env.reset(seed=seed)
        self.env.np_random = run_chance(seed)
        return self.env.reset()

    def _play_episode(self, players: "Learner | _Pair") -> None:
        env, learner, state_of = self.env, self.learner, self._state_of
        act, observe, horizon = players.act, players.observe, learner.model.horizon
        max_agent, min_agent = self.agents
        seed = self.reset_seed
        observations, _ = env.reset(seed=None) if seed is None else self._first_reset(seed)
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


class _Pair:
    """A one-sided learner and its opponent, with the `act` and `observe` of a single learner."""

    def __init__(
        self,
        learner: OneSidedLearner,
        opponent: Opponent,
        random: np.random.Generator,
        scores: PlayScores,
    ) -> None:
        self.learner, self._opponent, self._random, self._scores = learner, opponent, random, scores
        self._regret_by_step = learner.model.criterion == "average"
        self._faced: Policy | None = None

    @property
    def may_draw_by_itself(self) -> bool:
        """Whether the opponent is a function that is not known to answer as a table does."""
        return self._opponent.is_function and self._scores.regret is None

    def begin_episode(self, policy: Policy) -> float:
        """The episode's loss, unless its steps add their own."""
        self._face(policy)
        self._opponent.begin(ONLY_SLOT, self._random)
        self._scores.tabulate_opponent(growth=math.inf)
        return 0.0 if self._regret_by_step else self._scores.loss(policy)

    def act(self, step: int, state: int) -> tuple[int, int]:
        learner, policy = self.learner, self.learner.current.policy
        if policy is not self._faced:  # a new phase, within an episode
            self._face(policy)
        if self._regret_by_step:
            self._scores.add(self._scores.loss(policy))
        own = learner.choose(step, state)
        other = self._opponent.act_alone(step, state, self._random)
        return (other, own) if learner.player else (own, other)

    def observe(self, step: int, state: int, a: int, b: int, reward: float, after: int) -> None:
        self.learner.observe(step, state, a, b, reward, after)
        self._opponent.observe_alone(a, b, reward, after)

    def _face(self, policy: Policy) -> None:
        if policy is not self._faced:
            self._opponent.face(policy)
            self._faced = policy


def _seated(
    env: Any, game: Game | None, given: OpponentLike, side: int, observation: str, name: str | None
) -> Opponent:
    played = game or getattr(getattr(env, "unwrapped", env), "game", None)
    if not isinstance(played, Game):
        raise InputError("an opponent needs the game: give game=, or use Agent in your own loop")
    return as_opponent(played, given, side, observation=observation, name=name, faces=True)


def _outlasts(horizon: int) -> ModelMismatch:
    return ModelMismatch(
        f"the episode had not ended at its horizon, after {horizon} steps. Give the Model the "
        "environment's horizon, or have the environment truncate its episodes there"
    )


def _agents(env: Any, agents: tuple[Any, Any] | None) -> tuple[Any, Any]:
    if hasattr(env, "agent_iter") or not hasattr(env, "possible_agents"):
        raise InputError("self-play needs a PettingZoo parallel environment")
    chosen = tuple(env.possible_agents if agents is None else agents)
    if len(env.possible_agents) != 2 or len(chosen) != 2 or {*chosen} != {*env.possible_agents}:
        raise InputError(f"self-play needs two agents, the environment's: {env.possible_agents}")
    return chosen[0], chosen[1]


def state_reader(
    env: Any, state_of: Callable[[Any], int] | None, states: int, agent: Any
) -> Callable[[Any], int]:
    refuse_ensemble("a learner", getattr(getattr(env, "unwrapped", env), "game", None))
    if state_of is None:
        decode = getattr(getattr(env, "unwrapped", env), "decode", None)
        if decode is None:
            raise InputError("this environment needs state_of, a map from observations to states")
        if not is_native(env):
            return lambda observation: decode(observation)[0]
        if any(env.action_space(each).start for each in env.possible_agents):
            raise InputError('a learner numbers its actions from 0: use observation="box" for it')
        return lambda observation: decode(observation, agent)[0]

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
