"""Anyone's two-player PettingZoo environment, AEC or parallel, played through its public API."""

import math
from collections.abc import Callable, Hashable, Mapping, Set
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from pettingzoo import AECEnv, ParallelEnv

from lmmg_envs.errors import InputError, shown
from lmmg_envs.native import BOTH, row_key
from lmmg_envs.observation_layout import Layout
from lmmg_envs.support import limits
from lmmg_envs.support.arrays import numeric

OVER = 3  # in place of a mover
Move = tuple[int, int]  # each player's action, counted from 0; that of one who is not asked is 0

_ROUNDING = 1e-9  # as a share of the rewards' size


class View(NamedTuple):
    """What one player is shown. Its mask is empty if it is not asked."""

    observation: bytes
    mask: bytes

    @property
    def legal(self) -> list[int]:
        return [action for action, allowed in enumerate(self.mask) if allowed] or [0]


class Position(NamedTuple):
    """All that can be seen between two calls of step()."""

    mover: int  # a player, BOTH or OVER
    views: tuple[View, ...]
    label: Hashable  # from state_of
    owed: float  # the sum of both players' rewards so far, which must return to 0


def masks_in(observation: Any, info: Any) -> list[Any]:
    places = (observation, info)
    found = (place.get("action_mask") for place in places if isinstance(place, Mapping))
    return [mask for mask in found if mask is not None]


def two_agents(env: Any, name: str) -> list[Any]:
    agents = list(getattr(env, "possible_agents", ()))
    if len(agents) != 2:
        raise InputError(f"{name} must have two possible_agents, not {shown(agents)}")
    return agents


def live_agents(env: Any, ended: Mapping[Any, Any], cut: Mapping[Any, Any]) -> list[Any]:
    return [agent for agent in env.agents if not (ended.get(agent) or cut.get(agent))]


def plain_label(value: Any) -> Hashable:
    """What state_of returned, as a copy that is equal where the contents are."""
    if isinstance(value, np.ndarray | np.generic):
        return plain_label(value.tolist())
    if isinstance(value, list | tuple):
        return tuple(map(plain_label, value))
    if isinstance(value, Mapping | Set):
        parts = value.items() if isinstance(value, Mapping) else value
        return tuple(sorted(map(plain_label, parts), key=repr))
    if not isinstance(value, Hashable) or " at 0x" in repr(value):
        raise InputError(
            f"state_of must return text, numbers, or tuples or arrays of them, not {shown(value)}"
        )
    return value


class Driver:
    """Plays what `factory` makes. It never copies an environment: a copy may fail, or be reset."""

    env: Any = None

    def __init__(self, factory: Callable[[], Any], state_of: Callable[[Any], Any] | None) -> None:
        self._factory, self._state_of = factory, state_of
        self.renew()
        self.agents = two_agents(self.env, "it")
        self.takes_turns = isinstance(self.env, AECEnv)
        actions = [self.env.action_space(agent) for agent in self.agents]
        for agent, space in zip(self.agents, actions, strict=True):
            if not isinstance(space, spaces.Discrete):
                raise InputError(
                    f"{agent}'s actions are {space}. Wrap the environment so that they are "
                    "numbered in one Discrete space"
                )
        self.counts = [int(space.n) for space in actions]
        self.starts = [int(space.start) for space in actions]
        limits.check_sizes(1, 1, *self.counts)
        self.layouts = [Layout(self.env.observation_space(agent)) for agent in self.agents]

    def renew(self) -> None:
        """Go on with another environment from the factory."""
        self.close()
        made = self._factory()
        if not isinstance(made, ParallelEnv | AECEnv):
            raise InputError(
                f"the factory must return a PettingZoo ParallelEnv or AECEnv, not {shown(made)}"
            )
        self.env = made

    def close(self) -> None:
        if self.env is not None:
            self.env.close()

    def begin(self, seed: int | None) -> Position:
        self._returns, self._unread, self._size = [0.0, 0.0], [0.0, 0.0], 0.0
        answer = self.env.reset(seed=seed)
        position = self._turn() if self.takes_turns else self._round(answer[0], answer[1], {}, {})
        if position.mover == OVER:
            raise InputError("no agent is live after reset")
        return position

    def play(self, position: Position, move: Move) -> tuple[float, Position]:
        """The first agent's reward, and where the move leads."""
        env, mover = self.env, position.mover
        if self.takes_turns:
            env.step(self.starts[mover] + move[mover])
            self._unread[mover] = 0.0
            return self._paid(env.rewards), self._turn()
        players = (0, 1) if mover == BOTH else (mover,)
        actions = {self.agents[each]: self.starts[each] + move[each] for each in players}
        observations, rewards, ended, cut, infos = env.step(actions)
        return self._paid(rewards), self._round(observations, infos, ended, cut)

    def move_name(self, mover: int, move: Move) -> str:
        """In the environment's own action numbers."""
        players = (0, 1) if mover == BOTH else (mover,)
        return "/".join(str(self.starts[player] + move[player]) for player in players)

    def contrast(self, *pair: Position) -> list[str]:
        """Words for each of two positions, on the first thing in which they differ."""
        if pair[0].mover != pair[1].mover:
            words = [*(f"{agent} to move" for agent in self.agents), "both to move", "the end"]
            return [words[each.mover] for each in pair]
        for player, (agent, layout) in enumerate(zip(self.agents, self.layouts, strict=True)):
            views = [each.views[player] for each in pair]
            rows = [np.frombuffer(view.observation, layout.dtype) for view in views]
            for at in np.flatnonzero(rows[0] != rows[1])[:1]:
                return [f"{row[at]} in entry {at} of {agent}'s observation" for row in rows]
            if views[0].mask != views[1].mask:
                return [f"the mask {shown(list(view.mask))} for {agent}" for view in views]
        if pair[0].label != pair[1].label:
            return [f"the state {shown(each.label)}" for each in pair]
        return [f"rewards that sum to {each.owed:g}" for each in pair]

    def _paid(self, rewards: Mapping[Any, Any]) -> float:
        paid = [float(np.asarray(rewards.get(agent, 0)).item()) for agent in self.agents]
        for player, reward in enumerate(paid):
            if not math.isfinite(reward):
                raise InputError(f"{self.agents[player]} was paid {reward}")
            self._returns[player] += reward
            self._unread[player] += reward
            self._size += abs(reward)
        return paid[0]

    def _turn(self) -> Position:
        env = self.env
        live = live_agents(env, env.terminations, env.truncations)
        if live and env.agent_selection not in live:  # it has finished before the other
            env.step(None)
        selected, present, infos = env.agent_selection, env.agents, env.infos
        if selected in present:
            self._require_paid(self.agents.index(selected), float(env.last(observe=False)[1]))
        elif live:
            raise InputError(f"agent_selection is {shown(selected)}, which is no live agent")
        mover = self.agents.index(selected) if live else OVER
        views = [View(b"", b"")] * 2
        for player in (1, 0) if mover == 0 else (0, 1):  # the mover last: a buffer may be shared
            agent = self.agents[player]
            seen = env.observe(agent) if agent in present else None
            views[player] = self._view(player, seen, infos, mover)
        if live and not any(views[mover].mask):
            raise InputError(f"it is {selected}'s turn, but its mask allows no action")
        return self._position(mover, views)

    def _round(self, observations: Any, infos: Any, ended: Any, cut: Any) -> Position:
        live = live_agents(self.env, ended, cut)
        mover = BOTH if len(live) == 2 else self.agents.index(live[0]) if live else OVER
        views = [
            self._view(player, observations.get(agent), infos, mover)
            for player, agent in enumerate(self.agents)
        ]
        return self._position(mover, views)

    def _view(self, player: int, observation: Any, infos: Any, mover: int) -> View:
        agent, layout, asked = self.agents[player], self.layouts[player], mover in (player, BOTH)
        try:
            row = layout.blank() if observation is None and not asked else layout.row(observation)
        except InputError as error:
            raise InputError(f"{agent}'s observation {error}, its observation_space") from None
        if row.dtype.kind == "f" and not np.isfinite(row).all():
            raise InputError(f"{agent}'s observation holds NaN or an infinity")
        if not asked:
            return View(row_key(row), b"")
        count, masks = self.counts[player], masks_in(observation, infos.get(agent))
        mask = numeric(masks[0]) if masks else np.ones(count)
        if mask is None or mask.shape != (count,):
            raise InputError(f"{agent}'s action_mask is {shown(masks[0])}, for {count} actions")
        return View(row_key(row), (mask != 0).tobytes())

    def _position(self, mover: int, views: list[View]) -> Position:
        owed = sum(self._returns)
        owed = 0.0 if abs(owed) <= _ROUNDING * self._size else float(f"{owed:.9g}")
        if owed and mover == OVER:
            first, second = self._returns
            raise InputError(
                f"it is not zero-sum: an episode paid {self.agents[0]} {first:.9g} and "
                f"{self.agents[1]} {second:.9g}. Wrap it so that the rewards sum to zero. If that "
                "is a penalty for an illegal move, give the legal ones as an action_mask"
            )
        label = None if self._state_of is None else plain_label(self._state_of(self.env))
        return Position(mover, tuple(views), label, owed)

    def _require_paid(self, player: int, read: float) -> None:
        """Libraries read either of the two, so they must agree. Some never clear the total."""
        due = (self._unread[player], self._returns[player])
        if not any(abs(read - each) <= 1e-5 * self._size for each in due):
            raise InputError(
                f"last() pays {self.agents[player]} {read:g}, but its `rewards` since it last "
                f"acted sum to {due[0]:g}. Each step must set `rewards` anew, and accumulate them"
            )
