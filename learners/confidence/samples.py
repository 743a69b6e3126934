"""The samples of value-targeted regression, with any discount and rewards on outcomes."""

import numpy as np

from learners.backends import Backend
from learners.support.scaling import scaled_outcomes
from learners.transitions import Transitions
from lmmg_envs.support.arrays import Floats
from lmmg_envs.unrolled import Unrolled


class TargetSamples:
    """A transition's target is γV(s'), plus the scaled reward that depends on its outcome."""

    def __init__(self, unrolled: Unrolled, engine: Backend) -> None:
        self._unrolled, self._engine = unrolled, engine
        self.paid = scaled_outcomes(unrolled)

    def __call__(
        self,
        batch: Transitions,
        values: Floats,
        *,
        with_squares: bool = False,
        centred: bool = False,
    ) -> tuple[Floats, Floats, Floats]:
        """As `regression_data`: the target's features, the target and its range, for each of k V.

        `with_squares` adds the same for the k squares of the targets. `centred`, which needs
        rewards on outcomes, takes the middle of its range off each target.
        """
        unrolled, outcomes = self._unrolled, self._unrolled.outcomes
        if unrolled.discount < 1:
            values = unrolled.discount * values
        if outcomes is None or self.paid is None:
            values = np.concatenate([values, values**2]) if with_squares else values
            return self._engine.regression_data(unrolled, batch, values)

        possible, samples, firsts = outcomes.of_rows(batch.rows)
        targets = values[:, batch.steps[samples] + 1, outcomes.states[possible]]
        targets += self.paid.by_outcome[possible]
        if with_squares:
            targets = np.concatenate([targets, targets**2])
        phi = outcomes.phi[possible].tocoo()
        slots, size = samples[phi.row] * unrolled.width + phi.col, len(firsts) * unrolled.width
        low, high = (end.reduceat(targets, firsts, 1) for end in (np.minimum, np.maximum))
        if centred:
            targets -= ((low + high) / 2)[:, samples]
        sums = [np.bincount(slots, phi.data * each[phi.row], size) for each in targets]
        x = np.array(sums, dtype=np.float64)
        return (
            x.reshape(len(targets), len(firsts), unrolled.width),
            targets.take(firsts + batch.outcomes(unrolled) - outcomes.starts[batch.rows], axis=1),
            high - low,
        )
