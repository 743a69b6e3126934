"""The weights that best explain the transitions, and draws from their posterior."""

from collections.abc import Callable, Iterator

import numpy as np

from learners.confidence.unknowns.dice import dice_of
from learners.confidence.unknowns.intervals import stated_bounds
from learners.confidence.weight_families import Tally, WeightFamily, family_of
from learners.data import Buffer, Counts, outcome_shape, sums_by
from learners.support import stored_keys
from lmmg_envs.model import Model
from lmmg_envs.support import limits
from lmmg_envs.support.arrays import Floats


class Estimate:
    """What the transitions say of the hidden weights, for any feature family. It proves nothing.

    Weights are (H, d), in the units of `Game.weights`; or (1, d) if the Model is stationary, and
    the steps are pooled. With signed features, each cell's chances sum to 1, but some may be
    negative.

    Args:
        model: what is known of the game.
    """

    saved = stored_keys.ESTIMATE

    def __init__(self, model: Model) -> None:
        self._model = model
        groups = 1 if model.stationary else model.horizon
        limits.check_entries("the estimate (steps × d)", groups, model.dimension)
        self._shape = outcome_shape(model.unrolled, model.stationary)
        self._family = family_of(model)
        self._waiting, self._seen = Buffer(), Counts(self._shape)
        guess = np.zeros(0) if self._family is None else self._family.first_guess
        self._last_sample = np.tile(guess, (groups, 1))

    def record(
        self, step: int, state: int, max_action: int, min_action: int, reward: float, after: int
    ) -> None:
        """Take in a transition.

        Args:
            step, state, max_action, min_action, reward, after: as for `Learner.observe`.
        """
        self._waiting.add(
            step if self._model.horizon else 0, state, max_action, min_action, reward, after
        )

    def weights(self) -> Floats:
        """The most likely weights, drawn slightly towards even ones by a prior."""
        family = self._family
        if self._model.features.named:
            return self._by_dice(lambda counts: counts)
        if family is None:
            return self._shares(self._cell_counts())
        return np.array([family.most_likely(tally, h) for h, tally in self._tallies(family)])

    def sample(self, random: np.random.Generator) -> Floats:
        """A draw from the posterior.

        One-hot features: exact, under a Dirichlet prior of 1/S. Mixtures: by a Gibbs chain, under
        one of 1/2. Signed features: from the normal approximation at the most likely weights.
        Named unknowns: each die by itself, under a Dirichlet prior of 1/2, cut to the ranges.

        Args:
            random: the learner's generator.

        Returns:
            Weights in the shape of `weights()`.
        """
        if self._model.features.named:
            return self._by_dice(random.standard_gamma)
        if self._family is None:
            return self._shares(random.standard_gamma(self._cell_counts()))
        weights = self._last_sample
        for step, tally in self._tallies(self._family):
            weights[step] = self._family.sample(tally, step, weights[step], random)
        return weights.copy()

    def _count(self) -> None:
        if self._waiting:
            batch = self._waiting.batch(self._model.unrolled)
            ends = batch.ends(self._model.unrolled)
            seen = self._seen.plus(batch.steps % self._shape[0], batch.rows, ends)
            self._seen, self._waiting = seen, Buffer()

    def _tallies(self, family: WeightFamily) -> Iterator[tuple[int, Tally]]:
        self._count()
        groups, rows, places = self._seen.indices()
        return enumerate(
            family.tally(rows, places, self._seen.counts).split(groups, self._shape[0])
        )

    def _by_dice(self, amounts: Callable[[Floats], Floats]) -> Floats:
        """For named unknowns: each die's faces in proportion to the `amounts` of its counts."""
        self._count()
        features = self._model.features.named
        assert features is not None
        dice, branches = dice_of(features, self._model.unrolled)
        seen = branches.of(*self._seen.indices()[1:])[0]
        faces = amounts(sums_by(seen, self._seen.counts, features.dimension) @ dice.rolls + 0.5)
        faces /= sums_by(dice.die_of, faces)[dice.die_of]
        chances = dice.chances(faces.clip(*dice.of_faces(*stated_bounds(dice))))
        return self._shares(chances[None])

    def _cell_counts(self) -> Floats:
        """For one-hot features: (groups, cells, S), with a prior of one sample for each cell."""
        self._count()
        features, unrolled = self._model.features, self._model.unrolled
        groups, rows, places = self._seen.indices()
        table = np.full((self._shape[0], features.blocks, features.width), 1 / features.width)
        table[groups, unrolled.cells[rows], unrolled.states[places]] += self._seen.counts
        return table

    @staticmethod
    def _shares(amounts: Floats) -> Floats:
        return (amounts / amounts.sum(axis=2, keepdims=True)).reshape(len(amounts), -1)
