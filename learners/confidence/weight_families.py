"""The likelihood of a feature family's weights: its maximum, draws, forecasts and a ceiling.

The test of fit needs a ceiling on the log-likelihood ℓ(w) of all allowed weights. For one-hot
features, the frequencies are the exact maximum. Otherwise let outcome j have features φ_j and count
n_j, with n samples in all. For any λ_j > 0, n_j log x ≤ n_j log(n_j/λ_j) + λ_j x − n_j. With
g = Σ λ_j φ_j,

    ℓ(w) ≤ Σ n_j log(n_j/λ_j) − n + ⟨g, w⟩.

We take λ_j = n_j / P_x(j) for a fit x. A poor fit costs power, and never validity.

- On the simplex, ⟨g, w⟩ ≤ max_i g_i.
- For signed features, the next states not yet seen at a cell have a chance of at least 0, so their
  summed features may be added to g with any λ ≥ 0. The chances at each playable cell sum to 1,
  which fixes the part w₀ of w in the span of the cells' summed features. With g⊥ the part of g
  outside that span, ⟨g, w⟩ ≤ ⟨g, w₀⟩ + `bound`·‖g⊥‖. The code adds what sums that are off by 10⁻⁹
  could change.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from itertools import pairwise
from math import comb, log
from typing import NamedTuple

import numpy as np
from scipy import sparse

from learners.confidence.likelihood import fit_weights, kernel_chances
from learners.data import ends_by_reward
from lmmg_envs.features import WeightSpace
from lmmg_envs.features.base import TOLERANCE
from lmmg_envs.model import Model
from lmmg_envs.support.arrays import Bools, Floats, Ints

_CHUNK = 2**22  # entries of any temporary table
_RANK = 1e-12  # smaller eigenvalues, relative to the largest, are taken for rounding
_NEWTON_STEPS = 50
_GIBBS_SWEEPS = 10
_JEFFREYS = 0.5  # the Dirichlet prior of a mixture, as in `fit_weights`


class Tally(NamedTuple):
    """Distinct outcomes: each a row and one of `Transitions.ends`, with its count and raw phi."""

    rows: Ints
    places: Ints
    counts: Floats
    phi: Floats

    def part(self, index: slice | Ints | Bools) -> "Tally":
        return Tally(self.rows[index], self.places[index], self.counts[index], self.phi[index])

    def with_counts(self, counts: Floats) -> "Tally":
        """Without the outcomes whose new count is 0."""
        return self._replace(counts=counts).part(counts > 0)

    def split(self, groups: Ints, count: int) -> list["Tally"]:
        """Into `count` tallies, given the sorted group of each outcome."""
        edges = np.searchsorted(groups, np.arange(count + 1))
        return [self.part(slice(*ends)) for ends in pairwise(edges)]


class WeightFamily(ABC):
    """Features whose cells all share one block of weights. A tally's rows must be sorted.

    `step` is the one that the weights are for; any will do if the Model is stationary.
    """

    first_guess: Floats

    def __init__(self, model: Model) -> None:
        self.features, self.unrolled = model.features, model.unrolled
        self._choices = np.zeros(len(self.unrolled.cells))  # filled in as rows come up

    @abstractmethod
    def forecast(self, rows: Ints, phi: Floats, weights: Floats, samples: int) -> Floats:
        """The chance of each outcome under its own `weights`, from a true distribution."""

    @abstractmethod
    def best_fit(self, tally: Tally, step: int, guess: Floats) -> tuple[Floats, float]:
        """Weights that fit well, and a log-likelihood that none in the family exceed."""

    @abstractmethod
    def most_likely(self, tally: Tally, step: int) -> Floats:
        """Weights that fit well. The tally may be empty."""

    @abstractmethod
    def sample(self, tally: Tally, step: int, last: Floats, random: np.random.Generator) -> Floats:
        """A draw from about the posterior, given the `last` draw."""

    @abstractmethod
    def on_grid(self, weights: Floats, step: int, fineness: int) -> tuple[Floats, float]:
        """A point near `weights` of a grid that no data shape, and the log of the grid's size."""

    def tally(self, rows: Ints, places: Ints, counts: Floats) -> Tally:
        return Tally(rows, places, counts, self.phi(rows, places))

    def phi(self, rows: Ints, places: Ints) -> Floats:
        """Raw phi of n outcomes, (n, width)."""
        features, unrolled = self.features, self.unrolled
        if not len(rows):
            return np.zeros((0, unrolled.width))
        if features.mu is not None:
            return features.mu.reshape(-1, unrolled.width)[unrolled.cells[rows]] * self._psi[places]
        entries = unrolled.table[self._lines(rows), places.repeat(unrolled.width)]
        return np.asarray(entries).reshape(-1, unrolled.width)

    def choices(self, rows: Ints) -> Floats:
        """How many next states each row may have."""
        unrolled = self.unrolled
        new = np.unique(rows[self._choices[rows] == 0])
        if new.size and unrolled.summary is not None:
            self._choices[:] = len(self._landings)
        elif new.size:
            table = abs(unrolled.table[self._lines(new)])
            merged = _by_row(np.ones((len(new), unrolled.width))) @ table
            self._choices[new] = np.diff(merged.indptr)
        return self._choices[rows]

    @cached_property
    def _psi(self) -> Floats:
        """For factored features, psi by place: (U, width)."""
        assert self.unrolled.summary is not None
        return self.unrolled.summary.toarray().T

    @cached_property
    def _landings(self) -> Floats:
        """The same where it is not zero."""
        return np.asfortranarray(self._psi[self._psi.any(axis=1)])

    def _lines(self, rows: Ints) -> Ints:
        width = self.unrolled.width
        return (rows[:, None] * width + np.arange(width)).ravel()


class Mixtures(WeightFamily):
    """Weights on the simplex."""

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.first_guess = np.full(model.dimension, 1 / model.dimension)

    def forecast(self, rows: Ints, phi: Floats, weights: Floats, samples: int) -> Floats:
        return np.einsum("ji,ji->j", phi, weights)

    def best_fit(self, tally: Tally, step: int, guess: Floats) -> tuple[Floats, float]:
        weights = fit_weights(tally.phi, tally.counts, guess)[0]
        chances, counts = tally.phi @ weights, tally.counts
        gradient = (counts / chances) @ tally.phi
        return weights, float(counts @ np.log(chances) + gradient.max() - counts.sum())

    def most_likely(self, tally: Tally, step: int) -> Floats:
        return fit_weights(tally.phi, tally.counts, self.first_guess)[0]

    def sample(self, tally: Tally, step: int, last: Floats, random: np.random.Generator) -> Floats:
        """Draw in turn which kernel made each transition, and the weights given that."""
        weights, counts = last, tally.counts.astype(np.int64)
        for _ in range(_GIBBS_SWEEPS):
            blame = tally.phi * weights
            made = random.multinomial(counts, blame / blame.sum(axis=1, keepdims=True))
            weights = random.dirichlet(_JEFFREYS + made.sum(axis=0))
        return weights

    def on_grid(self, weights: Floats, step: int, fineness: int) -> tuple[Floats, float]:
        """Whole numbers that sum to `fineness`, each with a half added to keep it above 0."""
        size = len(weights)
        aim = (weights * (fineness + size / 2) - 0.5).clip(0).cumsum()
        parts = np.diff(np.round(aim * fineness / aim[-1]), prepend=0)
        return (parts + 0.5) / (fineness + size / 2), log(comb(fineness + size - 1, size - 1))


class MixturesWithRewards(Mixtures):
    """Where a next state can come with several rewards, the reward is evidence too."""

    def phi(self, rows: Ints, places: Ints) -> Floats:
        return kernel_chances(self.unrolled, rows, places)

    def choices(self, rows: Ints) -> Floats:
        assert self.unrolled.outcomes is not None
        return np.diff(self.unrolled.outcomes.starts)[rows].astype(float)


class _Plane(NamedTuple):
    """The weights under which the chances at each of some cells sum to 1: base + free·z."""

    base: Floats
    free: Floats  # (d, m) orthogonal directions, each as long as the bound
    slack: Floats  # (d − m, d): sums that are off by TOLERANCE move <g, w> by at most ‖slack·g‖


class Signed(WeightFamily):
    """Weights of bounded norm that give a distribution at every cell that can be played.

    Of that, the ceiling uses that each cell's chances sum to 1, and that at a visited cell those of
    the next states not yet seen sum to at least 0.
    """

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        unrolled = self.unrolled
        self.first_guess = np.zeros(unrolled.width)
        ones = np.ones(len(unrolled.states))
        totals = unrolled.table @ (ones if unrolled.summary is None else unrolled.summary @ ones)
        self._totals = totals.reshape(-1, unrolled.width)  # Σ_s' phi(s'), by row
        self._planes: dict[int, _Plane] = {}
        self._stationary = model.stationary

    def forecast(self, rows: Ints, phi: Floats, weights: Floats, samples: int) -> Floats:
        """A fit may give negative chances. They count as 0, and every state gets a little."""
        choices, little = self.choices(rows), 1 / (samples + 2)
        chunk = max(_CHUNK // int(choices.max() * self.unrolled.width), 1)
        parts = [slice(start, start + chunk) for start in range(0, len(rows), chunk)]
        totals = np.concatenate([self._positive_total(rows[p], weights[p]) for p in parts])
        chances = np.einsum("ji,ji->j", phi, weights).clip(0)
        return (chances + little / choices) / (totals + little)

    def best_fit(self, tally: Tally, step: int, guess: Floats) -> tuple[Floats, float]:
        plane, seen = self._plane(step), len(tally.rows)
        phi, weights, slopes, _ = self._fit(tally, plane, guess)
        gradient = slopes @ phi
        most = gradient @ plane.base + np.linalg.norm(gradient @ plane.free)
        most += np.linalg.norm(plane.slack @ gradient) + TOLERANCE * slopes[seen:].sum()
        return weights, float(tally.counts @ (np.log(tally.counts / slopes[:seen]) - 1) + most)

    def most_likely(self, tally: Tally, step: int) -> Floats:
        return self._fit(tally, self._plane(step), self.first_guess)[1]

    def sample(self, tally: Tally, step: int, last: Floats, random: np.random.Generator) -> Floats:
        plane = self._plane(step)
        _, weights, _, curvature = self._fit(tally, plane, last)
        spectrum, basis = np.linalg.eigh(curvature)
        # The prior spreads the bound evenly over the free directions.
        spread = 1 / np.sqrt(spectrum.clip(0) + len(spectrum))
        return weights + plane.free @ (basis @ (spread * random.standard_normal(len(spread))))

    def on_grid(self, weights: Floats, step: int, fineness: int) -> tuple[Floats, float]:
        plane = self._plane(step)
        z = (weights @ plane.free / self.features.weight_bound**2).clip(-1, 1)
        point = plane.base + plane.free @ (np.round(z * fineness) / fineness)
        return point, len(z) * log(2 * fineness + 1)

    def _positive_total(self, rows: Ints, weights: Floats) -> Floats:
        """Σ_s' max(<phi(s'), weights>, 0) for each row, under its own weights."""
        if self.features.mu is not None:
            mu = self.features.mu.reshape(-1, self.unrolled.width)[self.unrolled.cells[rows]]
            return ((mu * weights) @ self._landings.T).clip(0).sum(axis=1)
        chances = _by_row(weights) @ self.unrolled.table[self._lines(rows)]
        chances.data = chances.data.clip(0)
        return chances @ np.ones(chances.shape[1])

    def _plane(self, step: int) -> _Plane:
        step = 0 if self._stationary else step
        if step not in self._planes:
            unrolled, totals = self.unrolled, self._totals
            if not self._stationary:
                rows = unrolled.row_of[unrolled.places[unrolled.nodes(step)]]
                totals = totals[rows[rows >= 0]]
            spectrum, basis = np.linalg.eigh(totals.T @ totals)
            fixed = spectrum > _RANK * spectrum[-1]
            whitener = (basis[:, fixed] / np.sqrt(spectrum[fixed])).T
            self._planes[step] = _Plane(
                base=whitener.T @ (whitener @ totals.sum(axis=0)),
                free=basis[:, ~fixed] * self.features.weight_bound,
                slack=whitener * TOLERANCE * np.sqrt(len(totals)),
            )
        return self._planes[step]

    def _fit(self, tally: Tally, plane: _Plane, guess: Floats) -> tuple[Floats, ...]:
        """phi, with a line added for each cell's unseen states; the most likely weights in `plane`;
        each line's λ; and the curvature of −ℓ along `plane.free`."""
        bound = self.features.weight_bound
        firsts = np.flatnonzero(np.diff(tally.rows, prepend=-1))
        unseen = self._totals[tally.rows[firsts]] - np.add.reduceat(tally.phi, firsts)
        unseen = unseen[np.abs(unseen).max(axis=1) * bound > TOLERANCE]
        phi = np.concatenate([tally.phi, unseen])
        # Half a sample for each weight, spread over the unseen, keeps their chances above 0.
        counts = np.append(tally.counts, np.full(len(unseen), len(guess) / 2 / max(len(unseen), 1)))
        start = guess @ plane.free / bound**2
        z, slopes, curvature = _maximised(phi @ plane.base, phi @ plane.free, counts, start)
        return phi, plane.base + plane.free @ z, slopes, curvature


def family_of(model: Model) -> WeightFamily | None:
    """None if each cell or die has weights of its own, for which the frequencies are the fit."""
    if model.features.named:
        return None
    if ends_by_reward(model.unrolled):
        return MixturesWithRewards(model)
    families = {WeightSpace.SIMPLEX: Mixtures, WeightSpace.BALL: Signed, WeightSpace.TABLE: None}
    family = families[model.features.weight_space]
    return family and family(model)


def _by_row(weights: Floats) -> sparse.csr_array:
    """The matrix that adds up each `width` lines of a table, with weights (n, width)."""
    count, width = weights.shape
    entries = (weights.ravel(), np.arange(weights.size), np.arange(count + 1) * width)
    return sparse.csr_array(entries, shape=(count, weights.size))


def _maximised(base: Floats, slope: Floats, counts: Floats, z: Floats) -> tuple[Floats, ...]:
    """The z with the most Σ n_j log p_j − ‖z‖²/2, for p = base + slope·z; each n_j/p_j, which is
    positive; and the sum's curvature.

    Far below any p_j that can be best, the logarithm goes on as a parabola, so that Newton's method
    may start where chances are negative.
    """
    floor = counts / (2 * counts.sum())

    def at(z: Floats) -> tuple[float, Floats, Floats]:
        chances = base + slope @ z
        knots = np.maximum(chances, floor)
        below = chances / knots - 1
        value = counts @ (np.log(knots) + below - below**2 / 2) - z @ z / 2
        return value, counts * (1 - below) / knots, counts / knots**2

    value, first, second = at(z)
    for _ in range(_NEWTON_STEPS):
        gradient, curvature = first @ slope - z, (slope.T * second) @ slope
        if gradient @ gradient < 0.25:  # it adds its norm to the ceiling
            break
        ridge = 1 + _RANK * curvature.trace()  # or rounding could make it singular
        step = np.linalg.solve(curvature + ridge * np.eye(len(z)), gradient)
        while (trial := at(z + step))[0] < value and gradient @ step > TOLERANCE:
            step /= 2
        z, (value, first, second) = z + step, trial
    return z, first, curvature
