"""The true dynamics of a game, sampled for many moves at once from categorical distributions."""

import numpy as np
from scipy import sparse

from lmmg_envs.ensemble import Ensemble
from lmmg_envs.features import WeightSpace
from lmmg_envs.game import Game
from lmmg_envs.support.arrays import Floats, Ints
from lmmg_envs.transitions import mix, outcome_lines, outcome_matrix

_TABLE_ENTRIES = 2**24  # of all moves' probabilities; a larger game works them out as it goes


class CategoricalSampler:
    """Each row of a matrix, which need not sum to 1, as a distribution over its columns.

    A row with no positive entry must not be drawn from.
    """

    def __init__(self, probabilities: sparse.csr_array | Floats) -> None:
        table = sparse.csr_array(probabilities, dtype=np.float64, copy=True)
        table.data[table.data < 0] = 0.0  # rounding, in features of both signs
        table.eliminate_zeros()
        counts = np.diff(table.indptr)
        # Draws wait on the processor's cache, so these two are as small as they can be.
        self.columns = table.indices.astype(np.min_scalar_type(table.shape[1]))
        self.edges = table.indptr.astype(np.min_scalar_type(table.nnz))
        first, last = table.indptr[:-1][counts > 0], table.indptr[1:][counts > 0] - 1
        shares = table.data / np.repeat(table.sum(axis=1), counts)
        shares[first[1:]] -= 1.0  # the running sum restarts at each row, and so keeps its digits
        running = np.cumsum(shares)
        self.thresholds = 1.0 + (running - np.repeat(running[last], counts[counts > 0]))
        self.strides = [2**k for k in reversed(range(1, int(counts.max() - 1).bit_length()))]
        self.certain = bool((counts == 1).all())  # if so, row i gives columns[i]

    def draw(self, rows: Ints, random: np.random.Generator) -> Ints:
        """A column for each of `rows`, by bisection. A row's last threshold is exactly 1."""
        found = self.edges.take(rows).astype(np.intp)
        uniform = random.random(len(rows))
        if self.strides:
            last = self.edges[1:].take(rows).astype(np.intp) - 1
        for stride in self.strides:
            probes = np.minimum(found + (stride - 1), last)
            found += stride * (self.thresholds.take(probes) <= uniform)
        found += self.thresholds.take(found) <= uniform
        return self.columns.take(found).astype(np.intp)


def thresholds(probabilities: Floats) -> Floats:
    """For one distribution: where a uniform draw passes from one outcome to the next."""
    return np.cumsum(probabilities[:-1]) / probabilities.sum()


class Sampler:
    """Draws starts, next states and rewards. Rows and places are those of `Unrolled`.

    What is drawn is a place, or an outcome if outcomes pay. Factored features with no negative
    entry draw a factor first and then a place from it, so their product is never expanded. A
    large mixture likewise draws a kernel first, and needs no table for each step. So does an
    ensemble whose weights are distributions, which then needs none for each member.

    A *layer* is one of a member's `depth` sets of weights: 1, or one for each step.

    Attributes:
        kernels: by layer and block; or None, if the weights are mixed into `table`.
        table: by layer and row, or else by row and kernel; None if it would pass `most` entries.
        factors: from what `table` gives to a place, if that takes a second draw.
    """

    def __init__(self, game: Game | Ensemble, most: int | None = None) -> None:
        self._unrolled = unrolled = game.model.unrolled
        weights, features = game.weight_blocks(), game.model.features
        self.depth, self._weights = weights.shape[-3], weights.reshape(-1, *weights.shape[-2:])
        self._starts = np.flatnonzero(game.model.initial)
        self._start_thresholds = thresholds(game.model.initial[self._starts])
        self._first_cells = unrolled.place_of.astype(np.intp) * unrolled.row_of[0].size
        self._summary, self.factors = unrolled.summary, None
        if unrolled.outcomes is not None:
            entries = np.diff(unrolled.outcomes.phi.indptr[unrolled.outcomes.starts])
        elif self._summary is None:
            entries = np.diff(unrolled.table.indptr[:: unrolled.width])
        else:
            parts = (self._summary.data, unrolled.table.data, self._weights)
            if all((part >= 0).all() for part in parts):
                self.factors = CategoricalSampler(self._summary)
                self._summary = sparse.diags_array(self._summary.sum(axis=1), format="csr")
            entries = np.full(len(unrolled.cells), self._summary.shape[1])
        self._widest = max(int(entries.max()), unrolled.width)
        self.table = self.kernels = None
        rows = len(self._weights) * len(entries)
        size = max(len(self._weights) * int(entries.sum()), rows * unrolled.width)
        fits = size <= (_TABLE_ENTRIES if most is None else most)
        # The seeded play of one game rests on which draws are made, so those never change.
        self._draws_are_fixed = most is None and isinstance(game, Game)
        if self._draws_are_fixed:
            is_mixture = features.weight_space is WeightSpace.SIMPLEX
            by_kernel = not fits and is_mixture and unrolled.outcomes is None
        else:
            by_kernel = features.weight_space is not WeightSpace.BALL
            by_kernel &= len(self._weights) > 1 or not fits
        if by_kernel:
            self.kernels = CategoricalSampler(self._weights.reshape(-1, unrolled.width))
            paid = unrolled.outcomes
            self.table = CategoricalSampler(unrolled.table if paid is None else outcome_lines(paid))
        elif fits:
            self.table = self._categoricals(*np.divmod(np.arange(rows), len(entries)))

    def starts(self, count: int, random: np.random.Generator) -> Ints:
        return self._starts[self._start_thresholds.searchsorted(random.random(count), "right")]

    def moves(
        self,
        steps: Ints,
        states: Ints,
        actions: Ints,
        random: np.random.Generator,
        members: Ints | None = None,
    ) -> tuple[Ints, Floats]:
        """The next states and the max player's rewards, for legal `actions` (n, 2)."""
        unrolled = self._unrolled
        cells = self._first_cells.take(states)
        cells += actions[:, 0] * unrolled.actions[1] + actions[:, 1]
        timed = cells + steps * unrolled.row_of.size if len(unrolled.rewards) > 1 else cells
        rewards = unrolled.rewards.take(timed)
        if members is None:
            layers = steps if self.depth > 1 else np.zeros_like(steps)
        else:
            layers = members * self.depth + steps if self.depth > 1 else members
        drawn = self._draw(layers, unrolled.row_of.take(cells), random)
        if self.factors is not None:
            drawn = self.factors.draw(drawn, random)
        elif unrolled.outcomes is not None:
            rewards += unrolled.outcomes.rewards.take(drawn)
            drawn = unrolled.outcomes.states.take(drawn)
        return unrolled.states.take(drawn), rewards

    def _draw(self, layers: Ints, rows: Ints, random: np.random.Generator) -> Ints:
        if self.table is None:
            count = 1 + len(rows) * self._widest // _TABLE_ENTRIES
            return np.concatenate(
                [
                    self._categoricals(layers[some], rows[some]).draw(np.arange(len(some)), random)
                    for some in np.array_split(np.arange(len(rows)), min(count, len(rows)))
                ]
            )
        if self.kernels is not None:
            if (blocks := self._weights.shape[1]) > 1:
                layers = layers * blocks + self._unrolled.blocks.take(rows)
            rows = rows * self._unrolled.width + self.kernels.draw(layers, random)
            if self.table.certain and not self._draws_are_fixed:
                return self.table.columns.take(rows)
        elif len(self._weights) > 1:
            rows = rows + layers * len(self._unrolled.cells)
        return self.table.draw(rows, random)

    def _categoricals(self, layers: Ints, rows: Ints) -> CategoricalSampler:
        """<phi, theta> at each of these rows, under the weights of its layer."""
        unrolled = self._unrolled
        weights = self._weights[layers, unrolled.blocks[rows]]
        if unrolled.outcomes is not None:
            return CategoricalSampler(outcome_matrix(unrolled.outcomes, rows, weights))
        probabilities = mix(unrolled.table, rows, weights)
        if self._summary is not None:
            probabilities = probabilities @ self._summary
        return CategoricalSampler(probabilities)
