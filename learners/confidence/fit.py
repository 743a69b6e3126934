"""A sequential test of whether transitions could come from a Model; see docs/model-fit.md."""

import warnings
from math import log

from learners.confidence.fit_evidence import Evidence
from learners.support import stored_keys
from learners.transitions import Transitions
from lmmg_envs.errors import InputNote
from lmmg_envs.model import Model

FALSE_ALARMS = 0.001  # the chance of ever refuting a Model that is right

# Samples between refits, for each step. Fewer would cost time, and more would cost power.
_FIRST_BATCH = 16
_DOUBLING_UNTIL = 500
_GROWTH = 0.5
_LONG_WAIT = 100_000  # samples; bounds the memory of those that wait


class FitTest:
    """Takes transitions that the Model allows, in their order of play.

    It refits its forecasts whenever the samples have grown by half or more, and weighs the data.
    Reading `fits` looks at all the samples too, but leaves the forecasts as they were, so that
    asking changes nothing that comes later. A refutation is final.

    Args:
        starts: whether the states at step 0 should follow the Model's initial distribution.

    Attributes:
        refutation: why the Model is wrong, in the game's own names; empty until that is found.
    """

    saved = stored_keys.FIT_TEST

    def __init__(self, model: Model, *, starts: bool = True) -> None:
        self.model = model
        self.evidence = Evidence(model, starts)
        self.waiting: list[float] = []  # as `Transitions.of` reads them
        self.refutation = ""
        self.restored()

    def restored(self) -> None:
        samples, steps = self.evidence.samples, self.model.unrolled.horizon
        batch = max(
            _FIRST_BATCH * steps, min(samples, _DOUBLING_UNTIL * steps), int(samples * _GROWTH)
        )
        # A refit costs as much as the distinct outcomes, so it may always wait for that many.
        self._batch = min(batch, max(_LONG_WAIT, len(self.evidence.keys)))
        self._looked_at = 0  # how much of `waiting`

    @property
    def fits(self) -> bool | None:
        """False once the Model is refuted; None without data, or if it allows any transitions."""
        if not self.refutation and len(self.waiting) > self._looked_at:
            self._judge(self.evidence.with_batch(self._waiting_batch()))
            self._looked_at = len(self.waiting)
        if self.refutation:
            return False
        return True if self.evidence.testable and (self.waiting or self.evidence.samples) else None

    def record(self, step: int, state: int, a: int, b: int, reward: float, after: int) -> None:
        if not self.refutation:
            self.waiting += (step, state, a, b, after, reward)
            if len(self.waiting) >= 6 * self._batch:
                self._take_in(self._waiting_batch())

    def add(self, batch: Transitions) -> None:
        """Take in any number of transitions at once."""
        if self.waiting:
            self._take_in(self._waiting_batch())
        start = 0
        while start < len(batch.steps) and not self.refutation:
            stop = start + self._batch
            self._take_in(batch.part(start, stop))
            start = stop

    def refute(self, why: str) -> None:
        """Note a proof from elsewhere, such as a transition that the Model rules out."""
        self.refutation = self.refutation or why

    def _waiting_batch(self) -> Transitions:
        return Transitions.of(self.model.unrolled, self.waiting)

    def _take_in(self, batch: Transitions) -> None:
        # In one assignment, so that an interruption cannot count a sample twice.
        self.evidence, self.waiting = self.evidence.with_batch(batch), []
        self.restored()
        self._judge(self.evidence)

    def _judge(self, evidence: Evidence) -> None:
        if not self.refutation and (why := evidence.objection(-log(FALSE_ALARMS))):
            self.refute(why)
            message = f"the data refute the model, so no certificate is guaranteed: {why}"
            warnings.warn(message, InputNote, stacklevel=2)
