"""A likelihood-ratio set for the weights of a mixture, in an ellipsoid.

Proof. The notation and the assumptions are those of docs/guarantees.md. Fix a step, or all steps if
the Model is stationary; G is the number of such groups. Fix also one of eight *windows*: all of the
group's samples, or those after the first update at which it had 10², 10³, …, 10⁸ of them. Sums run
over the window. Sample j has y_j = (P_i(s'_j|s_j,a_j,b_j))_i. Let ℓ(w) = Σ log⟨y_j, w⟩ and
F = Σ log⟨y_j, ŵ_j⟩, where ŵ_j is any point of the simplex chosen before sample j. We use the last
fit to all the data.

1. For the true w, exp(F − ℓ(w)) is a likelihood ratio, so a non-negative supermartingale. By
   Ville's inequality and a union over groups and windows, with probability 1 − δ, always
   ℓ(w) ≥ F − log(8G/δ).
2. Take any x inside the simplex; we maximise ℓ(x) + ½ Σ log x_i. Let z_j = y_j/⟨y_j, x⟩ and
   u_j = ⟨z_j, w − x⟩. Then ℓ(x) − ℓ(w) = −Σ log(1 + u_j), and u_j ≤ U_j = max_i z_ji − 1.
3. κ(u) = (u − log(1+u))/u² decreases, so −log(1 + u_j) ≥ −u_j + κ(U_j)·u_j².
4. With N samples, let Γ = max_i ∂_iℓ(x) − N and g_i = max_m ∂_mℓ(x) − ∂_iℓ(x) ≥ 0. As w sums to 1,
   Σ u_j = ⟨∇ℓ(x), w⟩ − N = Γ − ⟨g, w⟩. So far, then,

       Σ κ(U_j)·u_j² + ⟨g, w⟩ ≤ R = ℓ(x) − F + log(8G/δ) + Γ.

5. No term on the left is negative, so g_i w_i ≤ R. For any c_i ≤ g_i²/(R + 1), since w_i, x_i ≥ 0,
   c_i (w_i − x_i)² ≤ c_i w_i² + c_i x_i² ≤ g_i w_i + c_i x_i². This is what bounds the weights of
   kernels that never show, between which ℓ is flat. Two points of the simplex also have
   ‖w − x‖² ≤ 2. Adding a quarter of that, on the plane Σ w_i = 1,

       ‖w − x‖²_A ≤ β² = R + Σ c_i x_i² + ½,   A = Σ κ(U_j) z_j z_jᵀ + diag(c) + I/4.

6. This gives u_j ≤ β‖z_j‖_{A⁻¹}, often a smaller U_j. Steps 3 to 5 are run six times in all.

Steps 2 to 6 are deterministic, so they cost no probability. One set serves both sides and every V.
All windows hold at once, so the choice is free: we take the latest with four fifths of the data, or
the first if that one's R is negative. With all the data, ℓ(x) − F grows like (d − 1)/2 · log N; in
a late window it stays bounded. Scaling y_j changes nothing above, so samples are stored as counts
of distinct y_j/max(y_j): at most one for each transition of the Model.
"""

from math import log, sqrt

import numpy as np

from learners.backends import Backend
from learners.confidence.base import ConfidenceSet
from learners.confidence.centring import OnKernels
from learners.confidence.regions import Ellipsoids
from learners.confidence.regression import table_entries
from learners.data import Counts, Transitions, ends_by_reward, outcome_shape
from learners.support import stored_keys
from lmmg_envs.errors import InputError
from lmmg_envs.features import WeightSpace
from lmmg_envs.model import Model
from lmmg_envs.support import limits
from lmmg_envs.support.arrays import Floats, Ints
from lmmg_envs.unrolled import Unrolled

_PSEUDO_COUNT = 0.5  # for each kernel; keeps the fit inside the simplex
_SIMPLEX_WEIGHT = 0.25  # ρ: how much of ‖w − x‖² ≤ 2 is added to the ellipsoid
_MOST_PINNING = 1e10  # less is always valid, and more would swamp ρ in rounding
_DAMPED_STEPS = 100  # enough in play; a fit that is far off, as on a sorted log, needs longer ones
_ROUNDS = 6
_WINDOWS = 8  # the first holds all samples; δ is split evenly among them


def curvature(bound: Floats) -> Floats:
    """κ(U) = (U − log(1+U))/U², for which −log(1+u) ≥ −u + κ(U)·u² whenever u ≤ U."""
    safe = np.maximum(bound, 1e-3)  # κ falls, so a larger U is valid, and this one does not cancel
    return (safe - np.log1p(safe)) / safe**2


def fit_weights(outcomes: Floats, counts: Floats, x: Floats) -> tuple[Floats, Floats]:
    """The maximum of ℓ(x) + ½ Σ log x_i on the simplex, from a guess, and the curvature there.

    Damped Newton on that less (n + d/2) Σ x_i, which has the same maximum and needs no constraint.
    The set is valid for any x on the simplex; a better one only makes it smaller.
    """
    total = counts.sum() + _PSEUDO_COUNT * len(x)

    def objective(x: Floats) -> float:
        if x.min() <= 0:
            return -np.inf
        return counts @ np.log(outcomes @ x) + _PSEUDO_COUNT * np.log(x).sum() - total * x.sum()

    for number in range(3 * _DAMPED_STEPS):
        ratios = outcomes / (outcomes @ x)[:, None]
        gradient = counts @ ratios + _PSEUDO_COUNT / x - total
        hessian = (ratios.T * counts) @ ratios + np.diag(_PSEUDO_COUNT / x**2)
        direction = np.linalg.solve(hessian, gradient)
        decrement = sqrt(max(gradient @ direction, 0.0) / _PSEUDO_COUNT)
        # By self-concordance this length of step keeps every x_i positive.
        step = direction / (1 + decrement if decrement > 0.5 else 1)
        while number >= _DAMPED_STEPS and objective(x + 2 * step) > objective(x + step):
            step *= 2
        x = x + step
        x /= x.sum()
        if decrement < 0.01:
            break
    return x, hessian


def enclosing_ellipsoid(
    outcomes: Floats, counts: Floats, x: Floats, level: float, plane: Floats
) -> tuple[Floats, float] | None:
    """(factor, radius) of an ellipsoid around x that holds {w: ℓ(w) ≥ level}; None if none does.

    `plane` (d, d − 1) is an orthonormal basis of the directions that sum to zero.
    """
    chances = outcomes @ x
    ratios = outcomes / chances[:, None]
    gradient = counts @ ratios
    budget = counts @ np.log(chances) - level + gradient.max() - counts.sum()  # R, with Γ
    if budget < 0:
        return None
    # Kernels that never show leave ℓ flat between them: only w ≥ 0 pins their weights down.
    pinning = np.minimum((gradient.max() - gradient) ** 2 / (budget + 1), _MOST_PINNING)  # c_i
    radius = sqrt(budget + pinning @ x**2 + 2 * _SIMPLEX_WEIGHT)
    directions = ratios @ plane
    bounds = ratios.max(axis=1) - 1  # U_j
    prior = (plane.T * (pinning + _SIMPLEX_WEIGHT)) @ plane
    for _ in range(_ROUNDS):
        precision = (directions.T * (counts * curvature(bounds))) @ directions + prior
        whitener = np.linalg.inv(np.linalg.cholesky(precision))
        whitened = directions @ whitener.T
        bounds = np.minimum(bounds, radius * np.sqrt(np.einsum("ji,ji->j", whitened, whitened)))
    return whitener @ plane.T, radius


def kernel_chances(unrolled: Unrolled, rows: Ints, ends: Ints) -> Floats:
    """y (n, d): each kernel's probability of n outcomes, numbered as by `Transitions.ends`."""
    if ends_by_reward(unrolled):
        assert unrolled.outcomes is not None
        return unrolled.outcomes.phi[unrolled.outcomes.starts[rows] + ends].toarray()
    entries, owners = table_entries(unrolled, rows)
    hits = unrolled.table.indices[entries] == ends[owners // unrolled.width]
    chances = np.zeros((len(rows), unrolled.width))
    chances.reshape(-1)[owners[hits]] = unrolled.table.data[entries[hits]]
    return chances


class Likelihood:
    """ℓ(w) = Σ_j log<y_j, w> for one step, with y_j the kernels' probabilities of sample j.

    Samples are kept as counts of distinct y, so memory is bounded by the size of the model.

    The set widens by all that the forecasts lose, and they lose most at first. So it uses a
    *window* that leaves out the early samples: one opens at 100 samples, then at each tenfold, and
    comes into use once it holds four fifths of the data. Row 0 of `skipped_counts` and
    `skipped_scores` is what the window in use leaves out, and row 1 what the newest one does.
    """

    saved = stored_keys.LIKELIHOOD

    def __init__(self, dimension: int) -> None:
        self.outcomes = np.zeros((0, dimension))
        self.counts = np.zeros(0)
        self.fit = np.full(dimension, 1 / dimension)  # ŵ
        self.forecast_score = 0.0  # F
        self.log_det = dimension * log(_PSEUDO_COUNT * dimension**2)  # of the fit's curvature
        self.windows = 1
        self.skipped_counts = np.zeros((2, 0))
        self.skipped_scores = np.zeros(2)
        self.restored()

    def restored(self) -> None:
        self._rows = {y.tobytes(): row for row, y in enumerate(self.outcomes)}

    def add(self, outcomes: Floats, counts: Floats) -> None:
        """Score samples with the fit from before they were seen, and only then refit."""
        self.forecast_score += float(counts @ np.log(outcomes @ self.fit))
        known = len(self._rows)
        rows = np.array([self._rows.setdefault(y.tobytes(), len(self._rows)) for y in outcomes])
        if new := len(self._rows) - known:
            self.outcomes = np.pad(self.outcomes, ((0, new), (0, 0)))
            self.outcomes[rows] = outcomes
            self.counts = np.pad(self.counts, (0, new))
            self.skipped_counts = np.pad(self.skipped_counts, ((0, 0), (0, new)))
        np.add.at(self.counts, rows, counts)
        self.fit, hessian = fit_weights(self.outcomes, self.counts, self.fit)
        self.log_det = float(np.linalg.slogdet(hessian)[1])

        samples = self.counts.sum()
        if samples >= 5 * self.skipped_counts[1].sum():
            self.skipped_counts[0] = self.skipped_counts[1]
            self.skipped_scores[0] = self.skipped_scores[1]
        if self.windows < _WINDOWS and samples >= 10 ** (self.windows + 1):
            self.skipped_counts[1], self.skipped_scores[1] = self.counts, self.forecast_score
            self.windows += 1

    def ellipsoid(self, threshold: float, plane: Floats) -> tuple[Floats, Floats, float]:
        """(centre, factor, radius) around the window's {w: ℓ(w) ≥ F − threshold}."""
        level = self.forecast_score - threshold
        if self.skipped_counts[0].any():
            counts = self.counts - self.skipped_counts[0]
            x = fit_weights(self.outcomes, counts, self.fit)[0]
            level_in_window = level - self.skipped_scores[0]
            if found := enclosing_ellipsoid(self.outcomes, counts, x, level_in_window, plane):
                return x, *found
        # Forecasts by a regularised fit never beat the best fit, so this set is never empty.
        found = enclosing_ellipsoid(self.outcomes, self.counts, self.fit, level, plane)
        assert found is not None
        return self.fit, *found


class LikelihoodConfidence(ConfidenceSet):
    """One `Likelihood` for each step, or one in all for a stationary model, serves both sides."""

    saved = stored_keys.LIKELIHOOD_SET
    guaranteed = True
    targeted = False

    def __init__(self, model: Model, delta: float, engine: Backend) -> None:
        """Its fit has no compiled twin, so it is the same on either `engine`."""
        if model.features.weight_space is not WeightSpace.SIMPLEX:
            instead = "unknowns" if model.features.named else "tight"
            raise InputError(
                "confidence 'likelihood' needs a mixture of kernels, but this game has "
                f"{type(model.features).__name__}; use confidence {instead!r}"
            )
        super().__init__(model)
        dimension = model.dimension
        count = 1 if model.stationary else model.horizon
        limits.check_entries("the learner's covariances", 2, count, dimension, dimension)
        self.groups = tuple(Likelihood(dimension) for _ in range(count))
        self._threshold = log(_WINDOWS * count / delta)
        # Helmert's basis: column i ends at row i + 1, which keeps the factors lower triangular.
        counts = np.arange(1, dimension)
        plane = np.tri(dimension - 1, dimension).T - np.eye(dimension, dimension - 1, -1) * counts
        self._plane = plane / np.sqrt(counts * (counts + 1))

    def update(self, batch: Transitions, targets: Floats) -> None:
        unrolled = self.unrolled
        seen = Counts(outcome_shape(unrolled, self.model.stationary))
        seen = seen.plus(batch.steps % len(self.groups), batch.rows, batch.ends(unrolled))
        groups, rows, ends = seen.indices()
        outcomes = kernel_chances(unrolled, rows, ends)
        # Only ratios of likelihoods matter, and many samples then share one y.
        outcomes /= outcomes.max(axis=1, keepdims=True)
        edges = np.searchsorted(groups, np.arange(len(self.groups) + 1))
        for group, start, stop in zip(self.groups, edges, edges[1:], strict=False):
            if start < stop:
                group.add(outcomes[start:stop], seen.counts[start:stop])

    def region(self) -> Ellipsoids:
        shape, width = (2, len(self.groups), 1), self.unrolled.width
        center, radius = np.empty((*shape, width)), np.empty(shape)
        factor = np.zeros((*shape, width, width))
        for index, group in enumerate(self.groups):
            found = group.ellipsoid(self._threshold, self._plane)
            center[:, index], factor[:, index, 0, 1:], radius[:, index] = found
        return Ellipsoids(center, factor, radius, OnKernels)

    def information(self) -> Floats:
        return np.array([group.log_det for group in self.groups])
