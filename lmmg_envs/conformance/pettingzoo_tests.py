"""PettingZoo's own tests, each run where its assumptions hold."""

import contextlib
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
from pettingzoo.utils.conversions import parallel_to_aec

from lmmg_envs.conformance.allowances import (
    AllowingAEC,
    AllowingParallel,
    Convertible,
    pettingzoo_test,
)
from lmmg_envs.conformance.report import Failed, Skipped
from lmmg_envs.conformance.rollouts import moments, takes_turns
from lmmg_envs.conformance.subject import Subject
from lmmg_envs.errors import InputError, shown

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
