"""What a value-targeted set regresses on while it takes in a log."""

from collections.abc import Callable

import numpy as np

from learners.confidence.base import ConfidenceSet
from lmmg_envs.support.arrays import Floats

_GROWTH = 1.5  # of the samples, between plans
_FEWEST = 10


class Targets:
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
            signs = np.random.default_rng(seen).choice([-1.0, 1.0], self._played.shape)
            return np.array([signs * self._played] * 2)
        if seen >= self._next_plan:
            self._planned, self._next_plan = self._plan(), _GROWTH * seen + _FEWEST
        return self._planned
