"""Turns the play of anyone's two-player PettingZoo environment into moves between named states.

Each move is passed on as soon as it has an outcome, whatever that is.
"""

import contextlib
import math
import warnings
from collections.abc import Callable, Hashable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
from pettingzoo import AECEnv, ParallelEnv

from lmmg_envs.conformance.contents import contents
from lmmg_envs.errors import InputError, InputNote, shown
from lmmg_envs.formats.logs.cells import guarded
from lmmg_envs.formats.pettingzoo_play import live_agents, plain_label, two_agents
from lmmg_envs.support.importing import described

END = "end"  # the name of the state after an episode that gives no last observation

_SIMULTANEOUS = 'metadata["is_parallelizable"]'


class Listener:
    """Stands between the callers of `env` and its reset() and step()."""

    recorder: Any  # is told of every move

    def __init__(self, env: Any, state_of: Callable[[Any], Any]) -> None:
        if not isinstance(env, ParallelEnv | AECEnv):
            raise InputError(f"state_of is for a PettingZoo environment, not {type(env).__name__}")
        if not callable(state_of):
            raise InputError(f"state_of must be a function, not {shown(state_of)}")
        if "step" in vars(env):
            raise InputError("this environment is already recorded, or its step() was replaced")
        self._env, self._state_of, self._agents = env, state_of, two_agents(env, "the environment")
        self._takes_turns = isinstance(env, AECEnv)
        self._in_rounds = not self._takes_turns or getattr(env, "metadata", {}).get(
            "is_parallelizable"
        )
        self._reads_env: bool | None = None
        self._labels: dict[str, Hashable] = {}  # of the states, by name
        self._movers: dict[str, Any] = {}
        self._endings: dict[str, int] = {}  # the fewest moves after which each state terminated
        self._played_in: set[str] = set()
        self._longest = 0  # the most moves of any episode
        self._ambiguous: tuple[float, str] = (math.inf, "")  # the earliest ending also played in
        self._state: str | None = None  # None outside an episode
        self._busy = self._noted = False
        self._failure: Exception | None = None

    def attach(self, recorder: Any) -> None:
        self.recorder = recorder
        self._env.reset, self._env.step = (
            partial(self._call, "_reset"),
            partial(self._call, "_step"),
        )

    def _call(self, method: str, *arguments: Any, **options: Any) -> Any:
        """After a failure the log stops for good, or it would lack just the moves that fail."""
        env = self._env
        own = partial(getattr(type(env), method.removeprefix("_")), env, *arguments, **options)
        if self._busy:  # the environment calls itself
            return own()
        if self._failure is not None:
            raise InputError(
                f"the recording stopped at an earlier fault: {described(self._failure)}"
            )
        self._busy = True
        try:
            return getattr(self, method)(own, *arguments, *options.values())
        finally:
            self._busy = False

    def _reset(self, reset: Callable[[], Any], *_: Any) -> Any:
        answer = reset()
        self._steps, self._reward, self._returns = 0, 0.0, np.zeros(2)
        self._actions: dict[Any, str] = {}
        with self._stopping():
            self._state = self._name(None if self._takes_turns else answer[0], over=False)
        return answer

    def _step(self, step: Callable[[], Any], given: Any) -> Any:
        env = self._env
        if self._state is None or (self._takes_turns and env.agent_selection not in self._live()):
            return step()
        if not self._takes_turns:
            actions = {agent: _action_name(given[agent]) for agent in env.agents if agent in given}
            answer = observations, rewards, ended, cut, _ = step()
            with self._stopping():
                self._played(actions, rewards)
                self._write(observations, ended, over=not live_agents(env, ended, cut))
            return answer
        mover = env.agent_selection
        waiting = [agent for agent in self._live() if agent != mover and agent not in self._actions]
        commits = self._in_rounds and waiting
        with self._stopping():
            if not self._in_rounds:
                self._require_turn_told(mover)
        before = commits and self._view(waiting[0])
        answer = step()
        with self._stopping():
            self._played({mover: _action_name(given)}, env.rewards)
            if not commits:
                self._write(None, env.terminations, over=not self._live())
            elif (
                env.agent_selection != waiting[0]
                or len(self._live()) < 2
                or before != self._view(waiting[0])
            ):
                raise InputError(
                    f"{_SIMULTANEOUS} says that the agents move at once, but {mover}'s action "
                    f"alone changed what {waiting[0]} sees, or its turn. If they take turns, make "
                    "that false; if not, record the parallel form of the environment"
                )
        return answer

    @contextlib.contextmanager
    def _stopping(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self._failure = error
            raise

    def _live(self) -> list[Any]:
        return live_agents(self._env, self._env.terminations, self._env.truncations)

    def _view(self, agent: Any) -> dict[str, Any]:
        """Less its mask, which is empty until its turn."""
        seen = self._env.observe(agent)
        if isinstance(seen, Mapping):
            seen = {key: part for key, part in seen.items() if key != "action_mask"}
        return contents(seen)

    def _require_turn_told(self, mover: Any) -> None:
        if self._movers.setdefault(str(self._state), mover) != mover:
            raise InputError(
                f"both agents have had the turn in the state {self._state}. state_of must tell "
                f"whose turn it is; or if they move at once, set {_SIMULTANEOUS}"
            )

    def _require_ending_told(self, after: str, terminates: bool) -> None:
        """A log shows an ending only by its name, so any other would read as play that goes on.

        One that no episode outlasts is the horizon, and needs no name.
        """
        state, moves = str(self._state), self._steps + 1
        self._played_in.add(state)
        self._longest = max(self._longest, moves)
        if terminates:
            self._endings[after] = min(moves, self._endings.get(after, moves))
        for name in (state, after):
            if name in self._endings and name in self._played_in:
                self._ambiguous = min(self._ambiguous, (self._endings[name], name))
        when, name = self._ambiguous
        if when < self._longest:
            raise InputError(
                f"an episode terminated in the state {name} after {when} moves, but others last "
                "longer, and moves are made in that state too. The log would read as if play "
                "went on: let state_of read the environment, and give an ending a name of its own"
            )

    def _played(self, actions: dict[Any, str], rewards: Mapping[Any, Any]) -> None:
        paid = [float(np.asarray(rewards.get(agent, 0)).item()) for agent in self._agents]
        self._actions |= actions
        self._reward += paid[0]
        self._returns += paid

    def _write(self, observations: Any, ended: Mapping[Any, Any], over: bool) -> None:
        after = self._name(observations, over)
        self._require_ending_told(after, terminates=over and any(ended.values()))
        actions = (self._actions.get(agent, "") for agent in self._agents)
        self.recorder.move(self._steps, self._state, *actions, self._reward, after)
        self._state, self._steps = None if over else after, self._steps + 1
        self._actions, self._reward = {}, 0.0
        first, second = self._returns
        if over and not self._noted and not np.isclose(first, -second):
            self._noted = True
            message = (
                f"an episode paid {first:g} and {second:g}, which is not zero-sum. The log holds "
                f"only {self._agents[0]}'s rewards, as if {self._agents[1]} paid them"
            )
            warnings.warn(message, InputNote, stacklevel=5)

    def _name(self, observations: Any, over: bool) -> str:
        label = plain_label(self._label(observations, over))
        name = guarded(str(label)).strip()
        if not name:
            raise InputError(f"state_of returned {shown(label)}, which would be an empty cell")
        if self._labels.setdefault(name, label) != label:
            raise InputError(
                f"state_of returned {shown(self._labels[name])} and {shown(label)}, which would "
                "be the same name in the log"
            )
        return name

    def _label(self, observations: Any, over: bool) -> Any:
        """`state_of` may be that of `self_play`, or that of `from_pettingzoo`."""
        env, agent = self._env, self._agents[0]
        if self._reads_env:
            return self._state_of(env)
        if self._takes_turns:
            observations = {agent: env.observe(agent)} if agent in env.agents else {}
        if (observation := observations.get(agent)) is None and over:
            return END
        if self._reads_env is None:
            try:
                label, self._reads_env = self._state_of(observation), False
            except Exception as first:
                try:
                    label, self._reads_env = self._state_of(env), True
                except Exception as second:
                    raise InputError(
                        f"state_of raised {described(first)} on {agent}'s observation, and "
                        f"{described(second)} on the environment"
                    ) from second
            return label
        if observation is None:
            raise InputError(f"{agent} has no observation here: let state_of read the environment")
        return self._state_of(observation)


def _action_name(action: Any) -> str:
    """NumPy's and torch's forms of one action have one name."""
    label = plain_label(action.tolist() if hasattr(action, "tolist") else action)
    while isinstance(label, tuple) and len(label) == 1:
        (label,) = label
    return "" if label is None else guarded(str(label))
