"""Runs a user's trainer on each probe, and scores what it returns exactly."""

import copy
import functools
import inspect
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from learners.experiments.probes.diagnosis import (
    ProbeResult,
    illegal_share,
    likely_cause,
    with_advice,
)
from learners.experiments.probes.games import PROBES, STEPS
from lmmg_envs.conformance.report import Failed, Report
from lmmg_envs.conformance.runner import attempt
from lmmg_envs.envs.function_policy import PolicyFunction, as_array, policy_from_function
from lmmg_envs.envs.observations import FORMS
from lmmg_envs.envs.refereed import RefereedGame
from lmmg_envs.errors import InputError, shown
from lmmg_envs.exact import duality_gap
from lmmg_envs.exact.bounds import ends
from lmmg_envs.game import Game
from lmmg_envs.population import AnyPolicy, strategy_of
from lmmg_envs.support.checks import choice, whole_number
from lmmg_envs.support.importing import current_folder_first, described, imported, raised_at

Trainer = Callable[[Game, int, int], Any]
Names = str | Iterable[str]

_STRAY = 1e-3  # more probability than this on illegal actions is no rounding
_TIE = 1e-9  # one wrong choice in four costs exactly the threshold, and rounding must not pass it


def probe(
    train: Trainer | str,
    *,
    seed: int = 0,
    steps: int = STEPS,
    only: Names | None = None,
    skip: Names = (),
    observation: str = "box",
) -> Report:
    """Train on tiny games, each failed by one known bug; in a test, `assert report.ok, report`.

    Args:
        train: `train(game, steps, seed)`, or its name as "package.module:train". It returns a
            `Policy` or a `Population`, or a function of observations and masks as
            `policy_from_function` takes it, or a pair of such functions.
        seed: goes to `train`.
        steps: goes to `train`: how many steps it should play in each game, over all episodes.
        only: the name of a probe to run, or several.
        skip: probes to report as skipped, such as "truncation" if `train` needs a horizon.
        observation: the form that a returned function is given.

    Returns:
        A report like `check`'s. Each result also has its exact `gap`, its `threshold`, and the
        likely `cause` of a failure. A trainer that raises, or returns what cannot be scored, fails
        that probe alone, with no `gap`.

    Example:
        >>> def train(game, steps, seed):
        ...     return lmmg_envs.Policy.uniform(game.model)
        >>> result = learners.experiments.probe(train, only="mixing")["mixing"]
        >>> result.status, round(result.gap, 3), result.threshold
        ('failed', 0.667, 0.5)
    """
    seed = whole_number("seed", seed)
    steps = whole_number("steps", steps, 1)
    observation = choice("observation", observation, FORMS)
    names, skipped = _named(PROBES if only is None else only), _named(skip)
    if set(names) <= set(skipped):
        raise InputError("only and skip leave no probe to run")
    source = train if isinstance(train, str) else getattr(train, "__name__", "train")
    trainer = _checked_trainer(train, source)
    results: list[ProbeResult] = []
    with current_folder_first():  # the trainer may import more when it is called
        for name in names:
            if name in skipped:
                threshold = PROBES[name].threshold
                results.append(ProbeResult(name, "skipped", "as asked", threshold=threshold))
            else:
                result = _run(name, trainer, steps, seed, observation)
                results.append(_with_new_warnings(result, results))
    return Report(source, with_advice(results))


def _named(given: Names) -> list[str]:
    """In the order in which the probes run."""
    several = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    names = {choice("probe", name, PROBES) for name in several}
    return [name for name in PROBES if name in names]


def _checked_trainer(train: Any, source: str) -> Trainer:
    if isinstance(train, str):
        train = imported(train, form="train", example="train", suits=callable)
    wanted = "a trainer must be a function train(game, steps, seed)"
    if not callable(train):
        raise InputError(f"{wanted}, not {shown(train)}")
    try:
        signature = inspect.signature(train, follow_wrapped=False)
        given = signature.bind("game", "steps", "seed").arguments
    except ValueError:  # a compiled function may not show its signature
        return train
    except TypeError as error:
        raise InputError(f"{wanted}, but {source} cannot be called so: {error}") from None
    for name in ("game", "steps", "seed"):
        if given.get(name, name) != name:
            raise InputError(f"{wanted}, but {source} has {name} in the place of {given[name]}")
    return train


@functools.cache
def _game(name: str) -> Game:
    return PROBES[name].build()


def _run(name: str, train: Trainer, steps: int, seed: int, observation: str) -> ProbeResult:
    own, game = PROBES[name], copy.copy(_game(name))
    game.name = name
    strict = isinstance(game, RefereedGame) and game.strict
    gap: float | None = None
    cause: str | None = None

    def judged() -> str:
        nonlocal gap, cause
        returned = train(game, steps, seed)
        try:
            policy, stray = _as_policy(game, returned, observation)
            low, gap = ends(duality_gap(game, policy))
        except InputError as error:  # about what was returned, so no line of code is at fault
            raise Failed(str(error)) from None
        measured = f"gap {'at most ' * (low < gap)}{gap:.3f}, threshold {own.threshold:.3g}"
        if strict and stray > _STRAY:
            cause = own.cause
            raise Failed(f"{measured}, but {stray:.1%} of a state's play is illegal")
        if not gap < own.threshold - _TIE:
            cause = likely_cause(name, game, policy)
            raise Failed(measured)
        return measured

    result = attempt(name, judged)
    # By its text, which is all that a worker process or a library's wrapper may pass on.
    if strict and "is illegal in state" in result.detail:
        cause = own.cause
    return ProbeResult(**vars(result), gap=gap, threshold=own.threshold, cause=cause)


def _with_new_warnings(result: ProbeResult, earlier: list[ProbeResult]) -> ProbeResult:
    """A library would repeat its advice at every probe."""
    old = {text for each in earlier for text in each.warnings}
    return replace(result, warnings=tuple(text for text in result.warnings if text not in old))


def _as_policy(game: Game, returned: Any, observation: str) -> tuple[AnyPolicy, float]:
    """The policy, and the most probability that it gave to illegal actions, which scoring hides."""
    if isinstance(returned, AnyPolicy):
        for side in (0, 1):
            strategy_of(game.model, returned, side)  # refuses another game's
        return returned, illegal_share(game, returned)
    functions = returned if isinstance(returned, tuple | list) else [returned] * 2
    if len(functions) != 2 or not all(map(callable, functions)):
        raise Failed(
            "train must return a Policy, a Population, a function of observations and masks, or a "
            f"pair of such functions, not {shown(returned)}"
        )
    strays = [0.0]

    def watched(function: PolicyFunction) -> PolicyFunction:
        def answer(observations: Any, masks: Any) -> Any:
            illegal = masks == 0  # first, as the function may write into its arguments
            try:
                output = function(observations, masks)
            except Exception as error:
                below = error.__traceback__ and error.__traceback__.tb_next  # not this line
                place = raised_at(error.with_traceback(below))
                raise Failed(
                    f"the returned function(observations, masks), given observation={observation!r}"
                    f", raised {described(error)}{place}"
                ) from None
            strays.append(_stray(as_array(output), illegal))
            return output

        return answer

    policy = policy_from_function(game, *map(watched, functions), observation=observation)
    return policy, max(strays)


def _stray(answer: np.ndarray | None, illegal: np.ndarray) -> float:
    """Of probabilities or of actions. `policy_from_function` refuses any other answer."""
    if answer is not None and answer.size == len(illegal):
        answer = answer.reshape(-1, 1) == np.arange(illegal.shape[1])
    if answer is None or answer.shape != illegal.shape:
        return 0.0
    return float(np.where(illegal, answer, 0).sum(axis=1).max())
