"""A likelihood-ratio set for each cell of a tabular game; see docs/guarantees.md."""

from math import log

import numpy as np

from learners.backends import Backend
from learners.confidence.base import ConfidenceSet
from learners.confidence.counting import counted, own_scores, sums_by
from learners.confidence.divergence_balls import DivergenceBalls
from learners.support import stored_keys
from learners.transitions import Transitions, outcome_shape
from lmmg_envs.errors import InputError
from lmmg_envs.features import OneHotFeatures
from lmmg_envs.model import Model
from lmmg_envs.support import limits
from lmmg_envs.support.arrays import Floats, Ints


class CountConfidence(ConfidenceSet):
    """At each of m cells, seen n times with frequencies p̂, the distributions p with

        n·KL(p̂‖p) ≤ log(the chance of the data under p̂ ÷ under a Dirichlet prior) + log(m/δ).

    It keeps `counts` under the sorted `keys` of (step, row, next place), so its memory follows the
    data. Pooled steps all count as step 0.
    """

    saved = stored_keys.COUNT_SET
    guaranteed = True
    targeted = False

    def __init__(self, model: Model, delta: float, engine: Backend) -> None:
        """It has no compiled twin, so it is the same on either `engine`."""
        if not isinstance(model.features, OneHotFeatures):
            raise InputError(
                "confidence 'counts' needs a tabular game, with one-hot features, but this game "
                f"has {type(model.features).__name__}; use confidence 'tight'"
            )
        super().__init__(model)
        groups = 1 if model.stationary else model.horizon
        limits.check_entries("the learner's estimate (steps × d)", groups, model.dimension)
        self._shape = (groups, *outcome_shape(self.unrolled)[1:])
        self._slots = groups * self._shape[1]
        self._threshold = log(max(self._slots, 1) / delta)
        self.keys: Ints = np.zeros(0, dtype=np.int64)
        self.counts: Floats = np.zeros(0)

    def update(self, batch: Transitions, values: Floats) -> None:
        self.keys, self.counts = counted(self.keys, self.counts, batch, self._shape)

    def region(self) -> DivergenceBalls:
        unrolled, features = self.unrolled, self.model.features
        slots, places = np.divmod(self.keys, self._shape[2])
        visits = self._by_slot(self.counts)
        shares = self.counts / visits[slots]
        likeliest = self._by_slot(self.counts * np.log(shares))
        forecast = own_scores(slots, self.counts, features.width, self._slots)
        return DivergenceBalls(
            shape=(self._shape[0], features.blocks, features.width),
            blocks=unrolled.blocks,
            states=unrolled.states,
            visits=visits,
            radius=(likeliest - forecast + self._threshold) / np.maximum(visits, 1),
            starts=slots.searchsorted(np.arange(self._slots + 1)),
            places=places,
            shares=shares,
        )

    def information(self) -> Floats:
        return np.log1p(self._by_slot(self.counts))

    def _by_slot(self, by_key: Floats) -> Floats:
        return sums_by(self.keys // self._shape[2], by_key, self._slots)
