"""Value-targeted regression with a radius that has no loose constants.

Proof. The notation and the assumptions are those of docs/guarantees.md. Fix a side and a step, or
all steps in their order of play if the Model is stationary. The value function V of a sample is
fixed before its next state s' is drawn.

For a mixture let x_i = P_i V(s,a,b), m = mean(x), f = x − m and u = w − 1/d, so that
‖u‖² ≤ D² = 1 − 1/d. Then V(s') − m = ⟨f, u⟩ + η, where η has mean zero and lies in an interval of
length 2σ, the range of V over the states that any kernel can reach. By Hoeffding's lemma η/σ is
1-sub-Gaussian. Samples with 2σ ≤ 1e-7 are skipped, which is decided before s' is drawn. Put

    S = Σ f η/σ²,   Σ = λI + Σ f fᵀ/σ²,   û = Σ⁻¹ Σ f (V(s') − m)/σ²,   so   û − u = Σ⁻¹(S − λu).

For each vector v, exp(⟨v, S⟩ − ½‖v‖²_{Σ−λI}) is a non-negative supermartingale that starts at 1. So
is its average over v ∼ N(−u, I/λ), and completing the square shows that average to be

    det(Σ/λ)^(−1/2) · exp(½‖S − λu‖²_{Σ⁻¹} − ½λ‖u‖²).

By Ville's inequality it ever reaches n/δ with probability at most δ/n. Taking a union over the n
regressions, with probability 1 − δ all of them, always, have

    ‖û − u‖²_Σ ≤ β² = 2 log(n/δ) + log det(Σ/λ) + λD².

Cauchy-Schwarz then gives |P V − m − ⟨f, û⟩| ≤ β‖f‖_{Σ⁻¹} for every V. Here λ = d, and n = 2H, or 2
when steps are pooled. The method of mixtures is Abbasi-Yadkori, Pál and Szepesvári's; centring the
Gaussian on −u, which spares a triangle inequality, is the only change.

For other features, m is the middle and 2σ the length of V's range over all states that the step can
reach. As probabilities sum to 1, f = phi_{V−m} and u = w satisfy the same equation, with D the
family's bound on ‖w‖ and λ = 1/D². One-hot features have a separate regression for each (s, a, b),
with D = 1, and n counts them all.
"""

from math import log

import numpy as np

from learners.backends import Backend
from learners.confidence.base import ConfidenceSet
from learners.confidence.centring import OnKernels, OnRange, next_range
from learners.confidence.regions import Ellipsoids
from learners.confidence.regression import TargetSamples
from learners.data import Transitions
from learners.support import stored_keys
from lmmg_envs.features import WeightSpace
from lmmg_envs.model import Model
from lmmg_envs.support.arrays import Floats

_LEAST_RANGE = 1e-7  # dividing by a smaller range would magnify rounding into evidence


class TightConfidence(ConfidenceSet):
    """V is centred, and σ is half of V's range, so that noise divided by σ is 1-sub-Gaussian.

    The unknown of each regression has norm at most D: w − 1/d for a mixture, with D² = 1 − 1/d,
    and otherwise one block of the weights. Then, for m regressions,

        β² = 2 log(m/δ) + log det(Σ/λ) + λD².
    """

    saved = stored_keys.REGRESSION_SET
    guaranteed = True

    def __init__(self, model: Model, delta: float, engine: Backend) -> None:
        super().__init__(model)
        self._samples_of = TargetSamples(model.unrolled, engine)
        features = model.features
        self._mixture = features.weight_space is WeightSpace.SIMPLEX
        if self._mixture:
            regulariser, squared_bound = float(model.dimension), 1 - 1 / model.dimension
        else:
            regulariser, squared_bound = features.weight_bound**-2, features.weight_bound**2
        self._groups = 1 if model.stationary else model.horizon
        shape = (2, self._groups, features.blocks)
        self.ridges = engine.ridges(shape, features.width, regulariser)
        self._fixed_part = 2 * log(self.ridges.log_det.size / delta) + regulariser * squared_bound

    def update(self, batch: Transitions, targets: Floats) -> None:
        unrolled = self.unrolled
        if self._mixture:
            x, y, spread = self._samples_of(batch, targets)
            middle = x.sum(axis=2) / unrolled.width
            x -= middle[:, :, None]
            y -= middle
        elif self._samples_of.paid:
            x, y, spread = self._samples_of(batch, targets, centred=True)
        else:
            low, high = ranges = np.zeros((2, *targets.shape[:2]))
            for step in set(batch.steps.tolist()):
                ranges[:, :, step + 1] = next_range(unrolled, step, targets[:, step + 1])
            centred = targets - ((low + high) / 2)[:, :, None]
            x, y, _ = self._samples_of(batch, centred)
            spread = unrolled.discount * (high - low).take(batch.steps + 1, axis=1)
        weights = (spread > _LEAST_RANGE) * (2 / np.maximum(spread, _LEAST_RANGE)) ** 2
        slots = self.ridges.slots(batch.steps % self._groups, unrolled.blocks[batch.rows])
        self.ridges.add(slots, x, y, weights)

    def region(self) -> Ellipsoids:
        radius = np.sqrt(self._fixed_part + self.ridges.log_det)
        centring = OnKernels if self._mixture else OnRange
        return Ellipsoids(self.ridges.estimate, self.ridges.factor, radius, centring)

    def information(self) -> Floats:
        return self.ridges.log_det
