"""Random legal play through the public API, the same for parallel and AEC environments."""

import contextlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from pettingzoo import AECEnv
from pettingzoo.utils.conversions import turn_based_aec_to_parallel_wrapper
from pettingzoo.utils.wrappers import BaseParallelWrapper

from lmmg_envs.conformance.actions import legal_action
from lmmg_envs.conformance.report import Failed
from lmmg_envs.conformance.subject import Subject
from lmmg_envs.envs.adapter import is_native
from lmmg_envs.formats.pettingzoo_play import masks_in
from lmmg_envs.model import Model

STEPS = 1_000  # that a check plays on each API
SHORT = 200  # steps, for checks that play several environments
_EPISODE_STEPS = 250  # after which an episode of unknown length is abandoned

ByAgent = dict[Any, Any]


class Moment(NamedTuple):
    """What an environment shows after `calls` calls of step(), the last with `actions`."""

    seed: int | None  # of the episode
    calls: int
    actions: ByAgent
    observations: ByAgent
    rewards: ByAgent
    infos: ByAgent
    live: list[Any]
    truncated: bool
    mover: Any  # whose turn it is, or None if the environment does not say

    @property
    def when(self) -> str:
        return f"after step {self.calls}" if self.calls else "at reset"

    def masks(self, agent: Any) -> list[Any]:
        """The agent's masks, from its observation and from its info."""
        return masks_in(self.observations.get(agent), self.infos.get(agent))


def begin(env: Any, seed: int | None) -> Moment:
    if isinstance(env, AECEnv):
        env.reset(seed=seed)
        return _aec_moment(env, seed, 0, {})
    observations, infos = env.reset(seed=seed)
    return Moment(seed, 0, {}, observations, {}, infos, list(env.agents), False, _mover(env))


def advance(env: Any, moment: Moment, actions: ByAgent) -> Moment:
    """One call of step(). An AEC environment takes the action of the agent whose turn it is."""
    if isinstance(env, AECEnv):
        for _ in env.possible_agents:
            if env.agent_selection not in moment.live:  # it has finished before the other
                env.step(None)
        env.step(actions[env.agent_selection])
        return _aec_moment(env, moment.seed, moment.calls + 1, actions)
    observations, rewards, ended, cut, infos = env.step(dict(actions))
    live = [agent for agent in env.agents if not (ended.get(agent) or cut.get(agent))]
    calls, truncated = moment.calls + 1, any(cut.values())
    return Moment(
        moment.seed, calls, actions, observations, rewards, infos, live, truncated, _mover(env)
    )


def random_actions(env: Any, moment: Moment, random: np.random.Generator) -> ByAgent:
    """Uniform over each live agent's mask, or over its space if it has no usable mask."""
    actions = {}
    for agent in moment.live:
        mask = next(iter(moment.masks(agent)), None)
        actions[agent] = legal_action(env.action_space(agent), mask, random)
    return actions


def moments(subject: Subject, env: Any, steps: int = STEPS) -> Iterator[Moment]:
    """Episode after episode, each with its own seed, until `steps` steps have been played."""
    random, steps = subject.random(), subject.affordable(steps)
    # Twice the horizon lets an AEC episode finish, and one more shows an overrun.
    horizon = subject.game and subject.game.model.horizon
    longest = 2 * horizon + 1 if horizon else _EPISODE_STEPS
    with contextlib.closing(env):
        while steps > 0:
            moment = begin(env, int(random.integers(2**31)))
            if not moment.live:
                raise Failed("no agent is live after reset")
            yield moment
            while moment.live and moment.calls < longest:
                moment = advance(env, moment, random_actions(env, moment, random))
                yield moment
            steps -= moment.calls


def takes_turns(env: Any) -> bool:
    """Whether a call of step() plays one agent's action, and not both."""
    while not isinstance(env, AECEnv | turn_based_aec_to_parallel_wrapper):
        if not isinstance(env, BaseParallelWrapper):
            return False
        env = env.env
    return True


def decoded(env: Any, moment: Moment) -> tuple[int, int]:
    """The (state, step) that one of lmmg's own environments shows."""
    if is_native(env):  # its observations need not tell them
        return env._episode.state, env._episode.step if env.game.model.horizon else 0
    state, step, _ = env.decode(moment.observations[env.possible_agents[0]])
    return state, step


def from_zero(env: Any, actions: ByAgent) -> list[int]:
    """Both agents' actions as the Model numbers them."""
    return [actions[agent] - int(env.action_space(agent).start) for agent in env.possible_agents]


def calls_a_step(api: str, model: Model) -> int:
    return 2 if api == "AEC" and not model.turn_based else 1


def coverage(subject: Subject) -> str:
    return (
        f"{subject.affordable(STEPS):,} steps of random play"
        + " on each API" * subject.has_both_apis
    )


def _aec_moment(env: Any, seed: int | None, calls: int, actions: ByAgent) -> Moment:
    # The mover looks last, in case the agents share a buffer. A waiting agent may be shown None.
    order = sorted(env.agents, key=lambda agent: agent == env.agent_selection)
    seen = {agent: env.observe(agent) for agent in order}
    return Moment(
        seed,
        calls,
        actions,
        {agent: view for agent, view in seen.items() if view is not None},
        dict(env.rewards) if calls else {},
        dict(env.infos),
        [agent for agent in env.agents if not (env.terminations[agent] or env.truncations[agent])],
        any(env.truncations.values()),
        _mover(env),
    )


def _mover(env: Any) -> Any:
    """Conversions between the APIs hide the turns, but the innermost environment knows them."""
    return env.unwrapped.agent_selection if isinstance(env.unwrapped, AECEnv) else None
