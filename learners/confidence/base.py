"""What a confidence set is given, and what it must give back."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

import numpy as np

from learners.confidence.region import Region
from learners.support.state import Stored
from learners.transitions import Transitions, growing, growing_by_step
from lmmg_envs.model import Model
from lmmg_envs.support.arrays import Floats

REPLAY_GROWTH = 0.04
_FEW = 10  # samples
_UNTARGETED_GROWTH = 0.1  # such a set needs no variety of targets, so fewer pieces do


class ConfidenceSet(ABC):
    """It owns its data. Transitions wait until `take_in`, when `samples` counts them by step."""

    saved: ClassVar[tuple[Stored, ...]]
    guaranteed = False  # whether it provably holds theta at all times, with probability 1 − δ
    targeted = True  # whether `update` reads its `values`

    def __init__(self, model: Model) -> None:
        self.model, self.unrolled = model, model.unrolled
        self.waiting: list[float] = []  # as `Transitions.of` reads them
        self.samples = np.zeros(model.layers, dtype=np.int64)
        self.whole = True  # false for good if an exception cuts `take_in` short

    def record(self, step: int, state: int, a: int, b: int, reward: float, after: int) -> None:
        self.waiting += (step, state, a, b, after, reward)

    def take_in(self, values: Floats) -> None:
        """Learn from the transitions that wait.

        A value-targeted set regresses on `values`, upper and lower V by place (2, H + 1, U), which
        must not depend on those transitions. With no horizon, V follows step 0 as if at step 1.
        """
        if self.waiting:
            self._take(Transitions.of(self.unrolled, self.waiting), values)

    def replay(self, batch: Transitions, values: Callable[[], Floats]) -> None:
        """Learn from a long record of play, in pieces that grow by a few percent.

        A set refits only between pieces, so one piece would leave it far wider. `values` is asked
        before each, and may depend on the set as it then stands. What waits goes first.
        """
        growth = REPLAY_GROWTH if self.targeted else _UNTARGETED_GROWTH
        for part in (Transitions.of(self.unrolled, self.waiting), batch):
            if self.targeted or self.model.stationary:
                pieces = growing(part, int(self.samples.sum()), growth)
            else:  # steps share nothing, so it need not matter how episodes were interleaved
                pieces = growing_by_step(part, self.samples.copy(), growth)
            for piece in pieces:
                self._take(piece, values())

    def has_backlog(self, episodes: int) -> bool:
        """Whether more waits than play could leave between a learner's reviews, as a log would."""
        if (
            self.unrolled.infinite_horizon
        ):  # an episode may be long, and the first ones are like a log
            return len(self.waiting) > 6 * max(_FEW, _UNTARGETED_GROWTH * self.samples.item())
        return len(self.waiting) > 6 * len(self.samples) * max(2, REPLAY_GROWTH * episodes)

    def _take(self, batch: Transitions, values: Floats) -> None:
        self.whole = False
        self.samples += np.bincount(batch.steps, minlength=len(self.samples))
        self.update(batch, values)
        self.waiting, self.whole = [], True

    @abstractmethod
    def update(self, batch: Transitions, values: Floats) -> None:
        """Narrow the set by a batch that `samples` already counts."""

    @abstractmethod
    def region(self) -> Region:
        """The set as it stands. This changes nothing that is saved."""

    @abstractmethod
    def information(self) -> Floats:
        """Log-determinants that grow with the data; lazy replanning watches them."""
