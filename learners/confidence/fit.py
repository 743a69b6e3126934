"""A sequential test of whether transitions could come from a Model; see docs/guarantees.md."""

import warnings
from math import log

from learners.confidence.fit_evidence import Evidence
from learners.confidence.unknowns.evidence import DiceEvidence
from learners.data import Buffer, Transitions
from learners.support import stored_keys
from lmmg_envs.errors import InputNote
from lmmg_envs.model import Model
from lmmg_envs.support.arrays import Ints

FALSE_ALARMS = 0.001  # the chance of ever refuting a Model that is right

# Samples between refits, for each step. Fewer would cost time, and more would cost power.
_FIRST_BATCH = 16
_DOUBLING_UNTIL = 500
_GROWTH = 0.5
_LONG_WAIT = 100_000  # samples; bounds the memory of those that wait
_SORTED = ". Was the log sorted? Its rows must be in the order of play"


class FitTest:
    """Takes transitions that the Model allows, in their order of play.

    It refits its forecasts whenever the samples have grown by half or more, and weighs the data.
    Reading `fits` looks at all the samples too, but leaves the forecasts as they were, so that
    asking changes nothing that comes later. A refutation is final.

    Attributes:
        refutation: why the Model is wrong, in the game's own names; empty until that is found.
        unproven: what the reading of a log had to assume, if anything. No test can check that.
    """

    saved = stored_keys.FIT_TEST

    def __init__(self, model: Model) -> None:
        self.model = model
        self.evidence = (DiceEvidence if model.features.named else Evidence)(model)
        self.waiting = Buffer()
        self.refutation = self.unproven = ""
        self.restored()

    def restored(self) -> None:
        samples, steps = self.evidence.samples, self.model.unrolled.horizon
        batch = max(
            _FIRST_BATCH * steps, min(samples, _DOUBLING_UNTIL * steps), int(samples * _GROWTH)
        )
        # A refit costs as much as the distinct outcomes, so it may always wait for that many.
        self._batch = min(batch, max(_LONG_WAIT, len(self.evidence.seen.keys)))
        self._looked_at = 0  # how much of `waiting`

    @property
    def fits(self) -> bool | None:
        """False once the Model is refuted; None until there are data that could refute it."""
        evidence, waiting = self.evidence, len(self.waiting)
        if not self.refutation and waiting > self._looked_at:
            self._judge(self._with_waiting())
            self._looked_at = waiting
        if self.refutation:
            return False
        stretches = evidence.marks + bool(evidence.samples) + bool(waiting)
        return True if stretches > 1 or (stretches and not evidence.only_drift_shows) else None

    @property
    def allows_guarantee(self) -> bool:
        return not self.unproven and self.fits is not False

    def record(self, step: int, state: int, a: int, b: int, reward: float, after: int) -> None:
        if (
            not self.refutation
            and self.waiting.add(step, state, a, b, reward, after) >= self._batch
        ):
            self._take_in(self._with_waiting())

    def add_log(self, moves: Transitions, starts: Ints) -> None:
        """Take in any number of moves at once, and the nodes at which their episodes began.

        Starts may be logged in any order, so they are judged only all together.
        """
        if self.waiting.numbers:
            self._take_in(self._with_waiting())
        self._take_in(self.evidence.with_batch(moves.part(0, 0), starts))
        first = 0
        while first < len(moves.steps) and not self.refutation:
            piece, first = moves.part(first, first + self._batch), first + self._batch
            self._take_in(self.evidence.with_batch(piece, starts[:0]), _SORTED)
        self._judge(self.evidence, _SORTED, moves)

    def refute(self, why: str) -> None:
        """Note a proof from elsewhere, such as a transition that the Model rules out."""
        self.refutation = self.refutation or why

    def _with_waiting(self) -> Evidence:
        unrolled = self.model.unrolled
        batch = self.waiting.batch(unrolled)
        starts = batch.moves(unrolled)[0][batch.steps == 0]
        return self.evidence.with_batch(batch, starts[:0] if unrolled.infinite_horizon else starts)

    def _take_in(self, evidence: Evidence, advice: str = "") -> None:
        # In one assignment, so that an interruption cannot count a sample twice.
        self.evidence, self.waiting = evidence, Buffer()
        self.restored()
        self._judge(evidence, advice)

    def _judge(
        self, evidence: Evidence, advice: str = "", latest: Transitions | None = None
    ) -> None:
        if not self.refutation and (why := evidence.objection(-log(FALSE_ALARMS), latest)):
            self.refute(why + advice)
            message = f"the data refute the model, so no certificate is guaranteed: {why}{advice}"
            warnings.warn(message, InputNote, stacklevel=2)
