"""Runs every check, and turns whatever happens into a report."""

import contextlib
import io
import os
import re
import traceback
import warnings
from collections.abc import Callable
from typing import Any

from lmmg_envs.conformance import (
    behaviour,
    linearity,
    masking,
    pettingzoo_tests,
    rules,
    sampling,
)
from lmmg_envs.conformance.report import CheckResult, Failed, Report, Skipped, Status
from lmmg_envs.conformance.subject import Factory, Subject, subject_of
from lmmg_envs.registry import Source
from lmmg_envs.support.checks import whole_number
from lmmg_envs.support.importing import described, raised_at

Check = Callable[[Subject], str]  # returns what it covered, or raises Failed or Skipped

_COLOUR = re.compile(r"\x1b\[[0-9;]*m")  # Gymnasium colours its warnings

CHECKS: tuple[Check, ...] = (
    pettingzoo_tests.parallel_api,
    pettingzoo_tests.aec_api,
    pettingzoo_tests.parallel_seed,
    pettingzoo_tests.aec_seed,
    pettingzoo_tests.state,
    pettingzoo_tests.render,
    pettingzoo_tests.max_cycles,
    behaviour.episode_length,
    behaviour.observations,
    behaviour.zero_sum,
    masking.masks,
    behaviour.overwriting,
    behaviour.replay,
    behaviour.pickling,
    rules.rules,
    rules.apis_agree,
    linearity.kernels,
    linearity.feature_norm,
    linearity.theta_norm,
    sampling.transitions,
)


def check(source: Source | Factory, /, *, check_seed: int = 0, **params: Any) -> Report:
    """Run the conformance checks; in a test, `assert report.ok, report`.

    Args:
        source: anything that `load` takes; or a function that returns a two-player ParallelEnv
            or AECEnv, or a Game, given as itself or as "package.module:factory".
        check_seed: seeds the play of the checks. `seed` is left for the game's own parameter.
        params: go to `load`, or to the function.

    Returns:
        A report with `ok`, `failures`, `warnings` and `results`. Each result has its `name`,
        `status` ("passed", "failed" or "skipped") and `detail`.
    """
    return run_checks(source, params, whole_number("check_seed", check_seed))


def run_checks(source: Source | Factory, params: dict[str, Any], seed: int) -> Report:
    # PettingZoo's tests print, and so does the "human" render mode.
    with contextlib.redirect_stdout(io.StringIO()), subject_of(source, params, seed) as subject:
        return Report(subject.name, tuple(run_one(one, subject) for one in CHECKS))


def run_one(one: Check, subject: Subject) -> CheckResult:
    return attempt(one.__name__, lambda: one(subject))


def attempt(name: str, action: Callable[[], str]) -> CheckResult:
    """Whatever the user's code does inside `action`, as a result."""
    status: Status
    with warnings.catch_warnings(record=True, action="always") as caught:
        warnings.simplefilter("ignore", ResourceWarning)  # may be anybody's garbage
        try:
            status, detail = "passed", action()
        except Skipped as reason:
            status, detail = "skipped", str(reason)
        except Failed as fault:
            status, detail = "failed", " ".join(str(fault).split())
        except (Exception, SystemExit) as error:  # the environment's, or an assert of PettingZoo's
            status, detail = "failed", _explain(error)
    plain = (_COLOUR.sub("", str(warning.message)) for warning in caught)
    texts = dict.fromkeys(" ".join(text.split()) for text in plain)
    return CheckResult(name, status, detail, tuple(texts))


def _explain(error: BaseException) -> str:
    frame = traceback.extract_tb(error.__traceback__)[-1]
    place = raised_at(error) or f" ({os.path.basename(frame.filename)}, line {frame.lineno})"
    return described(error) + place + ("" if str(error) else f": {frame.line}")  # a bare assert
