"""What surrounds a learner's `plan` and `learn`: checks, the test of fit, and interruptions.

It is kept apart from `Learner`, so that a user's subclass is free to use any of these names.
"""

import inspect
import sys
from collections.abc import Callable
from typing import Any

from learners.confidence.fit import FitTest
from learners.errors import ModelMismatch
from learners.support.validation import as_integers, check_transition
from lmmg_envs.errors import InputError
from lmmg_envs.model import Model

TOOLKIT_TAKES = ("transition_rewards", "discount", "discounted_forever")
_REMEMBERED_TRANSITIONS = 100_000


class Guard:
    """One for each learner, which is handed to it at each call.

    Attributes:
        busy: whether a call of the learner's is under way. What it then shows itself, such as a
            replayed or an imagined move, is no evidence for the test of fit.
        interrupted: whether an exception cut such a call short.
    """

    def __init__(self, model: Model, reward_size: float) -> None:
        self.model, self._reward_size = model, reward_size
        self.fit_test = FitTest(model)
        self.busy = self.interrupted = self.half_restored = False
        self._checked: set[tuple[float, ...]] = set()

    def run(self, learner: Any, work: Callable[..., Any], *arguments: Any) -> None:
        """Call `work`, which changes the learner."""
        if self.interrupted:
            self.require_whole(learner)
        nested = self.busy
        try:
            self.busy = True
            work(*arguments)
            self.busy, self.interrupted = nested, False
        except BaseException as error:
            self._cut_short(error, nested)
            raise

    def observe(
        self,
        learner: Any,
        tested: bool,
        step: int,
        state: int,
        a: int,
        b: int,
        reward: float,
        after: int,
    ) -> None:
        """Check a transition, have `learner` learn it, and if it is `tested` weigh it too."""
        try:
            known = (step, state, a, b, reward, after) in self._checked
        except TypeError:  # such as a 0-d array, which has no hash
            known = False
        if not known:
            step, state, a, b, reward, after = self._check(step, state, a, b, reward, after)
        # This is `run` written out, since a call at every step would slow lazy play.
        if self.interrupted:
            self.require_whole(learner)
        nested = self.busy
        try:
            self.busy = True
            learner.learn(step, state, a, b, reward, after)
            self.busy = nested
        except BaseException as error:
            self._cut_short(error, nested)
            raise
        if tested and not nested:
            self.fit_test.record(step, state, a, b, reward, after)

    def refuted_by(self, error: ModelMismatch) -> ModelMismatch:
        self.fit_test.refute(str(error))
        return error

    def require_whole(self, learner: Any) -> None:
        """After an interruption, let the learner put itself right, or else refuse to go on."""
        if not self.interrupted:
            return
        if self.half_restored or not (isinstance(learner, Recoverable) and learner._recover()):
            raise InputError(
                f"this {type(learner).__name__} was interrupted while it was changing its data, so "
                "it cannot go on. Its policy and certificate still stand. Load a saved copy, or "
                "make a new learner"
            )
        learner._offered, self.interrupted = None, False

    def _cut_short(self, error: BaseException, nested: bool) -> None:
        self.busy = nested
        if isinstance(error, ModelMismatch):  # raised on purpose, with the data in order
            self.fit_test.refute(str(error))
        else:
            self.interrupted = not nested

    def _check(
        self, step: Any, state: Any, a: Any, b: Any, reward: Any, after: Any
    ) -> tuple[Any, ...]:
        step, state, a, b, after = as_integers(step, state, a, b, after)
        transition = (step, state, a, b, float(reward), after)
        try:
            check_transition(self.model, self._reward_size, *transition)
        except ModelMismatch as error:
            raise self.refuted_by(error) from None
        if len(self._checked) >= _REMEMBERED_TRANSITIONS:
            self._checked.clear()
        self._checked.add(transition)
        return transition


class Recoverable:
    """A learner that may be able to go on after an interruption."""

    _offered: Any

    def _recover(self) -> bool:
        """Put right what an exception in `plan` or `learn` may have left. False if it cannot be."""
        raise NotImplementedError


def require_traits(learner: Any, model: Model, one_sided: bool = False) -> None:
    """Refuse a game with any of `Model.traits` that the learner's `takes` does not list."""
    # A user's learner may mean something else by the word.
    claims = (vars(owner).get("takes") for owner in (learner, *type(learner).__mro__))
    *declared, _ = (
        claim
        for claim in claims
        if isinstance(claim, tuple | list | set | frozenset)
        and all(isinstance(trait, str) for trait in claim)
    )
    if declared:
        takes = declared[0]
    else:
        takes = TOOLKIT_TAKES if model.traits and _plans_with_toolkit(type(learner)) else ()
    try:
        model.require_only(type(learner).__name__, *takes)
    except InputError as error:
        able = "ucsg" if model.criterion == "average" else ("certified", "minimax-q")[one_sided]
        advice = f"; {'on one side, ' * one_sided}the learner {able!r} can"
        if "running_rewards" in model.traits:
            advice = "; give the game a discount or a horizon"
        if not type(learner).__module__.startswith("learners."):
            advice += f". If yours can too, give its class takes = {tuple(sorted(model.traits))}"
        raise InputError(f"{error}{advice}") from None


def _plans_with_toolkit(cls: type) -> bool:
    """Whether methods of `cls` name the toolkit's `backward`, and a backup of the toolkit's.

    One of a user's own may know nothing of discounts.
    """
    if (toolkit := sys.modules.get("learners.toolkit")) is None:
        return False
    parts, used = {"backward", "weighted_backup", "Confidence"}, set()
    for _, method in inspect.getmembers_static(cls, inspect.isfunction):
        code = getattr(method := inspect.unwrap(method), "__code__", None)
        for name in parts.intersection((*code.co_names, *code.co_freevars) if code else ()):
            found = inspect.getclosurevars(method)
            named = (*found.globals.values(), *found.nonlocals.values())
            if any(each is toolkit or each is getattr(toolkit, name) for each in named):
                used.add(name)
    return "backward" in used and len(used) > 1
