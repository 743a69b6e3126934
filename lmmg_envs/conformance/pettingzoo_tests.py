"""PettingZoo's own tests, each run where its assumptions hold.

They assume more than the API does. So that an environment is not blamed for that, they play it
through a wrapper, and a few of their helpers are replaced in a private copy.
"""

import contextlib
import copy
import importlib
import inspect
import warnings
from collections.abc import Callable
from functools import cache, partial
from types import SimpleNamespace
from typing import Any

import numpy as np
from gymnasium import spaces
from pettingzoo.utils.conversions import parallel_to_aec
from pettingzoo.utils.wrappers import BaseParallelWrapper, BaseWrapper

from lmmg_envs.conformance.actions import legal_action
from lmmg_envs.conformance.contents import same
from lmmg_envs.conformance.report import Failed, Skipped
from lmmg_envs.conformance.rollouts import moments, takes_turns
from lmmg_envs.conformance.subject import Subject
from lmmg_envs.errors import InputError, shown
from lmmg_envs.formats.pettingzoo_play import masks_in

CYCLES = 4  # the limit that max_cycles_test sets


def parallel_api(subject: Subject) -> str:
    with contextlib.closing(_parallel(subject)) as env:
        pettingzoo_test("parallel_test", "parallel_api_test")(env)
    return "PettingZoo's parallel_api_test"


def aec_api(subject: Subject) -> str:
    with contextlib.closing(_aec(subject)) as env:
        pettingzoo_test("api_test", "api_test")(env)
    return "PettingZoo's api_test" + ", through parallel_to_aec" * ("AEC" not in subject.makers())


def parallel_seed(subject: Subject) -> str:
    pettingzoo_test("seed_test", "parallel_seed_test")(partial(_parallel, subject))
    return "PettingZoo's parallel_seed_test"


def aec_seed(subject: Subject) -> str:
    pettingzoo_test("seed_test", "seed_test")(partial(_aec, subject))
    return "PettingZoo's seed_test"


def state(subject: Subject) -> str:
    with contextlib.closing(_aec(subject)) as aec:
        if not hasattr(aec, "state_space"):
            raise Skipped("the environment has no state_space")
        # The parts of state_test that need no parallel form. The rest looks only at a reset.
        pettingzoo_test("state_test", "test_state_space")(aec)
        pettingzoo_test("state_test", "test_state")(aec, 10)
    env = subject.native()
    for moment in moments(subject, env, 100):
        if not env.state_space.contains(env.state()):
            raise Failed(f"state() is outside state_space {moment.when}: {shown(env.state())}")
    return "PettingZoo's state_test, and state() in random play"


def render(subject: Subject) -> str:
    with contextlib.closing(subject.native()) as env:
        metadata = getattr(env, "metadata", {})
    listed = list(metadata.get("render_modes") or ())
    # With a frame rate, "human" opens a window and plays in real time.
    windowed = subject.game is None and "render_fps" in metadata and "human" in listed
    modes = [mode for mode in listed if not (windowed and mode == "human")]
    if not modes:
        raise Skipped("human mode needs a window" if listed else "metadata lists no render_modes")
    subject.require_option("render_mode", modes[0])

    def make(render_mode: str) -> Any:
        # render_test asks for "human" just to read the metadata.
        env = _aec(subject, render_mode=render_mode if render_mode in modes else modes[0])
        env.metadata["render_modes"] = modes
        return env

    pettingzoo_test("render_test", "render_test")(make)
    for mode in modes:
        env = subject.native(render_mode=mode)
        for _, moment in zip(range(10), moments(subject, env), strict=False):
            frame = env.render()
            if not _is_frame(mode, frame):
                raise Failed(f"render() in mode {mode} gave {shown(frame)} {moment.when}")
    left_out = "; not human, which needs a window" * windowed
    return f"PettingZoo's render_test, and in random play: {', '.join(modes)}{left_out}"


def max_cycles(subject: Subject) -> str:
    with contextlib.closing(subject.native()) as env:
        by_turns = takes_turns(env)
    if by_turns or (subject.game and subject.game.model.turn_based and subject.has_both_apis):
        raise Skipped("PettingZoo's test has both agents act in every step; see episode_length")
    try:
        subject.require_option("max_cycles", CYCLES)
    except InputError:
        raise Skipped(f"the game cannot last {CYCLES} steps; see episode_length") from None
    if _may_end_early(subject):
        raise Skipped("PettingZoo's test allows no early ending; see episode_length")
    module = SimpleNamespace(parallel_env=partial(_parallel, subject), env=partial(_aec, subject))
    try:
        pettingzoo_test("max_cycles_test", "max_cycles_test")(module)
    except AssertionError as error:  # it comes with no message
        raise Failed(f"with max_cycles={CYCLES}, episodes do not last {CYCLES} cycles") from error
    return "PettingZoo's max_cycles_test"


def _may_end_early(subject: Subject) -> bool:
    with contextlib.closing(_parallel(subject, max_cycles=CYCLES)) as env:
        if subject.game is not None:
            unrolled = env.game.model.unrolled
            return bool(
                (unrolled.may_end if unrolled.infinite_horizon else unrolled.may_end[:-1]).any()
            )
        for _ in range(50):  # the first of these is the episode that the test will play
            env.reset()
            for _ in range(CYCLES - 1):
                actions = {agent: env.action_space(agent).sample() for agent in env.agents}
                if any(env.step(actions)[2].values()):
                    return True
                if not env.agents:
                    break
    return False


def _is_frame(mode: str, frame: Any) -> bool:
    if mode == "rgb_array":
        return isinstance(frame, np.ndarray) and frame.dtype == np.uint8 and frame.shape[2:] == (3,)
    return {"ansi": isinstance(frame, str), "human": frame is None}.get(mode, True)


def _parallel(subject: Subject, **options: Any) -> Any:
    return AllowingParallel(subject.parallel(**options))


def _aec(subject: Subject, **options: Any) -> Any:
    if "AEC" in subject.makers():
        return AllowingAEC(subject.aec(**options))
    return AllowingAEC(parallel_to_aec(Convertible(subject.parallel(**options))))


class _LegalSamples:
    """Gives the tests action spaces of their own, whose samples obey the current mask.

    Most of them ignore masks, and the seed tests assume that no two environments share a space.
    """

    env: Any

    def __init__(self, env: Any) -> None:
        self.env = env
        self.metadata = dict(getattr(env, "metadata", {}))
        self._spaces: dict[Any, tuple[Any, Any]] = {}

    def action_space(self, agent: Any) -> Any:
        space = self.env.action_space(agent)
        # A new space for a new space, so that the tests still see one that is not cached.
        if agent not in self._spaces or self._spaces[agent][0] is not space:
            own = copy.deepcopy(space)
            shown = copy.copy(own)
            shown.seed, shown.sample = own.seed, partial(self._sample, agent, own)
            self._spaces[agent] = space, shown
        return self._spaces[agent][1]

    def _sample(self, agent: Any, space: Any, mask: Any = None) -> Any:
        mask = next(iter(self._masks(agent)), None) if mask is None else mask
        action = legal_action(space, mask, space.np_random)
        return space.dtype.type(action) if isinstance(space, spaces.Discrete) else action

    def _masks(self, agent: Any) -> list[Any]:
        raise NotImplementedError


class AllowingAEC(_LegalSamples, BaseWrapper):
    def agent_iter(self, max_iter: int = 2**63) -> Any:
        return self.env.agent_iter(min(max_iter, 10_000))  # max_cycles_test waits for ever

    def last(self, observe: bool = True) -> tuple[Any, ...]:
        *rest, info = self.env.last(observe)
        return *rest, _Info(info) if isinstance(info, dict) else info

    def _masks(self, agent: Any) -> list[Any]:
        return masks_in(self.env.observe(agent), self.env.infos.get(agent))


class AllowingParallel(_LegalSamples, BaseParallelWrapper):
    def reset(self, seed: int | None = None, options: Any = None) -> Any:
        self._results = self.env.reset(seed=seed, options=options)
        return self._results

    def step(self, actions: Any) -> Any:
        self._results = self.env.step(actions)
        return self._results

    def _masks(self, agent: Any) -> list[Any]:
        observations, *_, infos = self._results
        return masks_in(observations.get(agent), infos.get(agent))


class Convertible(BaseParallelWrapper):
    """For parallel_to_aec, which needs metadata and takes a key such as "common" for an agent."""

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        self.metadata = getattr(env, "metadata", {})

    def reset(self, seed: int | None = None, options: Any = None) -> tuple[Any, ...]:
        return tuple(map(self._of_agents, self.env.reset(seed=seed, options=options)))

    def step(self, actions: Any) -> tuple[Any, ...]:
        return tuple(map(self._of_agents, self.env.step(actions)))

    def _of_agents(self, parts: dict[Any, Any]) -> dict[Any, Any]:
        return {key: part for key, part in parts.items() if key in self.env.possible_agents}


class _Info(dict[Any, Any]):
    """api_test compares infos with ==, which raises if they hold arrays."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, dict) and same(dict(self), dict(other))


@cache
def pettingzoo_test(module_name: str, function: str) -> Callable[..., None]:
    # Where pytest is installed this import pulls it in, with fixtures that may warn.
    with warnings.catch_warnings(action="ignore"):
        module = importlib.import_module(f"pettingzoo.test.{module_name}")
        names = dict(vars(module))
        # Compiling afresh also restores the asserts that python -O removes.
        exec(compile(inspect.getsource(module), names["__file__"], "exec", optimize=0), names)
    for name, replacement in _REPLACEMENTS.items():
        if name in names:
            names[name] = partial(replacement, names[name])
    return names[function]


def _dtypes(original: Any, space: Any, seen: Any, recursed_keys: list[str]) -> None:
    """The original wants a dtype of everything, even of integers, tuples and text."""
    if isinstance(space, spaces.Dict) or (isinstance(space, spaces.Box) and hasattr(seen, "dtype")):
        original(space, seen, recursed_keys)


def _advice(original: Any, *arguments: Any) -> None:
    """The original warns of odd arrays, and raises on much else that a space may contain."""
    with contextlib.suppress(AssertionError, AttributeError, TypeError):
        original(*arguments)


def _mask_advice(original: Any, mask: Any, *arguments: Any) -> None:
    """The original does not know of waiting agents, or of composite action spaces."""
    if isinstance(mask, np.ndarray) and mask.ndim == 1 and mask.any():
        original(mask, *arguments)


def _flexibility(original: Any, env: Any) -> None:
    """The original plays zero, whether or not the space holds it."""
    env.reset(seed=0)
    space = env.action_space(env.agent_selection)
    if not isinstance(space, spaces.Box | spaces.Discrete):
        return
    if space.contains(np.zeros(space.shape or (), space.dtype)):
        original(env)


_REPLACEMENTS: dict[str, Callable[..., Any]] = {
    "_test_observation_space_compatibility": _dtypes,
    "test_observation": _advice,
    "test_action_mask": _mask_advice,
    "test_action_flexibility": _flexibility,
    "test_reward": lambda original, reward: original(np.asarray(reward).item()),
    "data_equivalence": lambda _, first, second: same(first, second),
}
