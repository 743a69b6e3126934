"""What a confidence set is given, and what it must give back."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

import numpy as np

from learners.confidence.regions import Region
from learners.data import Buffer, Transitions, growing, growing_by_step
from learners.support.state import Stored
from lmmg_envs.model import Model
from lmmg_envs.support.arrays import Floats
from lmmg_envs.support.streams import replay_signs

REPLAY_GROWTH = 0.04
_FEW = 10  # samples
_PLAN_GROWTH = 1.5  # of a log, between the plans that give its targets
_UNTARGETED_GROWTH = 0.1  # such a set needs no variety of targets, so fewer pieces do


class ConfidenceSet(ABC):
    """It owns its data. Transitions wait until `take_in`, when `samples` counts them by step."""

    saved: ClassVar[tuple[Stored, ...]]
    guaranteed = False  # whether it provably holds theta at all times, with probability 1 − δ
    targeted = True  # whether `update` reads its `targets`

    def __init__(self, model: Model) -> None:
        self.model, self.unrolled = model, model.unrolled
        self.waiting = Buffer()
        self.samples = np.zeros(model.layers, dtype=np.int64)
        self.whole = True  # false for good if an exception cuts `take_in` short

    def take_in(self, targets: Floats) -> None:
        """Learn from the transitions that wait.

        A value-targeted set regresses on `targets`, upper and lower V by place (2, H + 1, U), which
        must not depend on those transitions. With no horizon, V follows step 0 as if at step 1.
        """
        if self.waiting.numbers:
            self._take(self.waiting.batch(self.unrolled), targets)

    def replay(self, log: Transitions | None, targets: Callable[[], Floats]) -> None:
        """Learn from what waits and then from `log`, in pieces that grow by a few percent.

        A set refits only between pieces, so one piece would leave it far wider. `targets` is asked
        before each, and may depend on the set as it then stands.
        """
        growth = REPLAY_GROWTH if self.targeted else _UNTARGETED_GROWTH
        for part in filter(None, (self.waiting.batch(self.unrolled), log)):
            if self.targeted or self.model.stationary:
                pieces = growing(part, int(self.samples.sum()), growth)
            else:  # steps share nothing, so it need not matter how episodes were interleaved
                pieces = growing_by_step(part, self.samples.copy(), growth)
            for piece in pieces:
                self._take(piece, targets())

    def has_backlog(self, episodes: int) -> bool:
        """Whether more waits than play could leave between a learner's reviews, as a log would."""
        # With no horizon an episode may be long, and the first ones are like a log.
        if self.unrolled.infinite_horizon:
            return len(self.waiting) > max(_FEW, _UNTARGETED_GROWTH * self.samples.item())
        return len(self.waiting) > len(self.samples) * max(2, REPLAY_GROWTH * episodes)

    def _take(self, batch: Transitions, targets: Floats) -> None:
        self.whole = False
        self.samples += np.bincount(batch.steps, minlength=len(self.samples))
        self.update(batch, targets)
        self.waiting.numbers, self.whole = [], True

    @abstractmethod
    def update(self, batch: Transitions, targets: Floats) -> None:
        """Narrow the set by a batch that `samples` already counts."""

    @abstractmethod
    def region(self) -> Region:
        """The set as it stands. This changes nothing that is saved."""

    @abstractmethod
    def information(self) -> Floats:
        """Log-determinants that grow with the data; lazy replanning watches them."""


class ReplayTargets:
    """Gives upper and lower V for the next piece of a log, from earlier pieces alone.

    A set learns P V only along the V that it regresses on. So the pieces take turns: the V of a
    `plan` on the set as it stands, which narrow it for an equilibrium; and random signs, which
    narrow it for every other policy. The V of a policy that is to be certified would not do, since
    it may have been trained on the very piece.
    """

    def __init__(self, confidence_set: ConfidenceSet, plan: Callable[[], Floats]) -> None:
        self._set, self._plan = confidence_set, plan
        unrolled = confidence_set.unrolled
        self._played = np.pad(unrolled.node_of >= 0, ((0, 1), (0, 0)))  # elsewhere V is zero
        if unrolled.infinite_horizon:
            self._played[1] = self._played[0]
        self._planned = np.zeros((2, *self._played.shape))
        self._next_plan, self._probing = 0.0, True

    def __call__(self) -> Floats:
        if not self._set.targeted:
            return self._planned
        seen = int(self._set.samples.sum())
        self._probing = not self._probing
        if self._probing:
            signs = replay_signs(seen).choice([-1.0, 1.0], self._played.shape)
            return np.array([signs * self._played] * 2)
        if seen >= self._next_plan:
            self._planned, self._next_plan = self._plan(), _PLAN_GROWTH * seen + _FEW
        return self._planned
