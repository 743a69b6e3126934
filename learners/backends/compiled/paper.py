"""`PaperConfidence.update` in one call, since it runs in every episode."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from learners.backends.compiled.jit import bundle, kernel, unchecked
from learners.backends.compiled.regression import add, gathered, predict
from learners.backends.compiled.tables import FeatureTables
from learners.confidence.regression import summarised
from learners.data import Transitions
from learners.nash_ucrl import PaperConfidence, sample_weights, variance_estimate, variance_offset
from lmmg_envs.support.arrays import Floats, Ints

for _equation in (variance_estimate, variance_offset, sample_weights):
    register_jitable(_equation)


@bundle("F5 F4 F5 F3")
class Regressions(NamedTuple):
    """The arrays of `Ridges`."""

    root: Floats
    estimate: Floats
    factor: Floats
    log_det: Floats


class CompiledPaperConfidence(PaperConfidence):
    """The kernel knows only the paper's setting; any other game takes the original."""

    def update(self, batch: Transitions, targets: Floats) -> None:
        if self.model.traits:
            super().update(batch, targets)
            return
        beta, ridges = self.radii(self.episodes_seen()), self.ridges
        both = np.concatenate([targets, targets * targets], dtype=np.float64)
        _fused(
            np.ascontiguousarray(both),
            np.ascontiguousarray(summarised(self.unrolled, both)),
            np.ascontiguousarray(batch.steps, np.int64),
            np.ascontiguousarray(batch.rows, np.int32),
            np.ascontiguousarray(batch.next_places, np.int32),
            self._tables,
            Regressions(ridges.root, ridges.estimate, ridges.factor, ridges.log_det),
            ridges.regulariser,
            beta.crude,
            beta.square,
        )

    @cached_property
    def _tables(self) -> FeatureTables:
        return FeatureTables.of(self.unrolled)


@kernel("f3 f3 l1 i1 i1 FeatureTables Regressions f f f")
def _update(
    targets: Floats,
    read: Floats,
    steps: Ints,
    rows: Ints,
    next_places: Ints,
    tables: FeatureTables,
    regressions: Regressions,
    regulariser: float,
    crude: float,
    square: float,
) -> None:
    _, horizon, blocks, width = regressions.estimate.shape
    # `Ridges.by_slot`, which costs nothing here.
    root = regressions.root.reshape(-1, width, width + 1)
    estimate = regressions.estimate.reshape(-1, width)
    factor = regressions.factor.reshape(-1, width, width)
    log_det = regressions.log_det.reshape(-1)
    starts, columns, data = tables.table
    x, y, _ = gathered(starts, columns, data, width, read, targets, steps, rows, next_places)
    slots = np.empty(y.shape, np.int64)
    for table in range(4):
        for n in range(len(rows)):
            slots[table, n] = (table * horizon + steps[n]) * blocks + tables.blocks[rows[n]]
    mean, norm = predict(estimate, factor, slots, x)
    weights = sample_weights(mean, norm, crude, square, horizon, blocks * width)
    add(root, estimate, factor, log_det, regulariser, slots, x, y, weights)


_fused = unchecked(_update)
