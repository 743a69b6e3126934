"""The evidence against a Model: by how much forecasts beat the best weights in hindsight.

Each rival to the Model gives a likelihood ratio that is at most a martingale if the Model is right.
All are kept as logarithms. docs/model-fit.md has the proof.
"""

import copy
from collections.abc import Callable
from functools import cached_property
from math import log
from typing import NamedTuple

import numpy as np

from learners.confidence.counting import own_scores, sums_by
from learners.confidence.weight_families import Tally, WeightFamily, family_of
from learners.support import stored_keys
from learners.transitions import Transitions, ends_by_reward, outcome_shape
from lmmg_envs.features import OneHotFeatures
from lmmg_envs.model import Model
from lmmg_envs.support.arrays import Floats, Ints

_RIVALS = 3  # a cell, the steps and the start share the chance of a false alarm evenly
_SHOWN_WEIGHTS = 6
_STEPS_DIFFER = "the steps differ, though it says stationary=True"


class Finding(NamedTuple):
    log_ratio: float
    words: Callable[[], str]


def any_of(log_ratios: Floats, parts: int) -> float:
    """The log ratio of a rival that departs from the Model in few of its `parts`, or in many.

    Each part departs with a prior chance p, so the ratio is Π (1 − p + p · its own ratio). A part
    with no data has a ratio of 1, and may be left out.
    """
    few, many = (
        np.logaddexp(log(1 - p), log(p) + log_ratios).sum() for p in (1 / (parts + 1), 0.5)
    )
    return float(np.logaddexp(few, many)) - log(2)


def _short(weights: Floats) -> str:
    more = ", …" if len(weights) > _SHOWN_WEIGHTS else ""
    return f"({', '.join(f'{weight:.2g}' for weight in weights[:_SHOWN_WEIGHTS])}{more})"


class Evidence:
    """It never changes: `with_batch` gives the next.

    Attributes:
        keys, counts: (J,) the sorted, distinct (step, row, end) seen, and how often.
        weights: the forecasts for the next batch. Each step has its own; if the Model pools the
            steps, those for all steps come last.
        scores: (2, J) the log chances that were given to the samples in advance: by their step's
            weights, and by the pooled ones.
    """

    saved = stored_keys.FIT_EVIDENCE

    def __init__(self, model: Model, starts: bool) -> None:
        self.model, self._starts = model, starts and not model.unrolled.infinite_horizon
        self._pooled = model.stationary and model.unrolled.horizon > 1
        self._one_hot = isinstance(model.features, OneHotFeatures)
        self.testable = self._pooled or not self._one_hot
        self.keys = np.zeros(0, dtype=np.int64)
        self.counts = np.zeros(0)
        self.weights = np.zeros((0, 0))
        self.scores = np.zeros((2, 0))
        self._fitted: list[tuple[Tally, float]] = []  # with a ceiling on the log-likelihood

    @property
    def samples(self) -> int:
        return int(self.counts.sum())

    def with_batch(self, batch: Transitions) -> "Evidence":
        """Score a batch with the forecasts from before it, and only then refit."""
        ends = batch.ends(self.model.unrolled)
        keys = np.ravel_multi_index((batch.steps, batch.rows, ends), self._shape)
        keys, counts = np.unique(keys, return_counts=True)
        scores = counts * self._log_forecasts(keys)
        new = copy.copy(self)
        new.keys, where = np.unique(np.concatenate([self.keys, keys]), return_inverse=True)
        new.counts = sums_by(where, np.concatenate([self.counts, counts]))
        new.scores = np.array([sums_by(where, row) for row in np.hstack([self.scores, scores])])
        if not self._one_hot:
            new._refit()
        return new

    def objection(self, threshold: float) -> str:
        """What is most wrong, if the log of the rivals' mean ratio has reached `threshold`."""
        findings = self.findings()
        log_ratios = [-np.inf, *(finding.log_ratio for finding in findings)]
        if np.logaddexp.reduce(log_ratios) - log(_RIVALS) >= threshold:
            return max(findings, key=lambda finding: finding.log_ratio).words()
        return ""

    def findings(self) -> list[Finding]:
        rivals = [self._another_start] if self._starts else []
        if not self._one_hot:
            rivals.append(self._a_cell_of_its_own)
        if self._pooled:
            rivals.append(self._counts_by_step if self._one_hot else self._weights_by_step)
        return [rival() for rival in rivals]

    @cached_property
    def _shape(self) -> tuple[int, int, int]:
        return outcome_shape(self.model.unrolled)

    @cached_property
    def _family(self) -> WeightFamily:
        return family_of(self.model)

    def _forecast_weights(self) -> Floats:
        if self.weights.size:
            return self.weights
        return np.tile(self._family.first_guess, (self._shape[0] + self._pooled, 1))

    def _log_forecasts(self, keys: Ints) -> Floats:
        scores = np.zeros((2, len(keys)))
        if not self._one_hot:
            steps, rows, places = np.unravel_index(keys, self._shape)
            phi, weights = self._family.phi(rows, places), self._forecast_weights()
            for index, groups in enumerate([steps, np.full_like(steps, -1)][: 1 + self._pooled]):
                chances = self._family.forecast(rows, phi, weights[groups], self.samples)
                scores[index] = np.log(chances)
        return scores

    def _refit(self) -> None:
        steps, rows, places = np.unravel_index(self.keys, self._shape)
        whole = self._family.tally(rows, places, self.counts)
        tallies = whole.split(steps, self._shape[0])
        if self._pooled:
            _, firsts, where = np.unique(self._keys_without_steps(), True, True)
            tallies.append(whole.part(firsts)._replace(counts=sums_by(where, self.counts)))
        self.weights, self._fitted = self._forecast_weights().copy(), []
        for step, (weights, tally) in enumerate(zip(self.weights, tallies, strict=True)):
            ceiling = 0.0
            if len(tally.rows):
                weights[:], ceiling = self._family.best_fit(tally, step, weights)
            self._fitted.append((tally, ceiling))

    def _keys_without_steps(self) -> Ints:
        return self.keys % (self._shape[1] * self._shape[2])

    def _a_cell_of_its_own(self) -> Finding:
        """The rival: some (s, a, b) follow their own counts, and the rest the Model."""
        horizon, cells, _ = self._shape
        steps, rows, _ = np.unravel_index(self.keys, self._shape)
        groups = [horizon] if self._pooled else np.unique(steps).tolist()
        log_ratios, suspects = [], []
        for group in groups:
            tally, ceiling = self._fitted[group]
            mine = slice(None) if self._pooled else slice(*steps.searchsorted([group, group + 1]))
            seen, owners = np.unique(tally.rows, return_inverse=True)
            scores = sums_by(seen.searchsorted(rows[mine]), self.scores[int(self._pooled), mine])
            gains = own_scores(owners, tally.counts, self._family.choices(tally.rows)) - scores
            log_ratios.append(scores.sum() + any_of(gains, cells) - ceiling)
            suspects.append(seen[gains.argmax()])

        def words() -> str:
            worst = int(np.argmax(log_ratios))
            group = groups[worst]
            tally = self._fitted[group][0]
            tally = tally.part(tally.rows == suspects[worst])
            when = "over all steps" if self._pooled else f"at step {group}"
            found = self._oddest(tally, tally.phi @ self.weights[group])
            return f"{when}, {found} from the weights that fit best"

        return Finding(any_of(np.array(log_ratios), 1 if self._pooled else horizon), words)

    def _weights_by_step(self) -> Finding:
        """The rival: some steps have weights of their own."""
        steps = np.unravel_index(self.keys, self._shape)[0]
        gains = sums_by(steps, self.scores[0] - self.scores[1])

        def words() -> str:
            step = int(gains.argmax())
            tally = self._fitted[step][0]
            found = self._oddest(tally, tally.phi @ self.weights[-1])
            own, pooled = (_short(self.weights[index]) for index in (step, -1))
            return (
                f"{_STEPS_DIFFER}: the weights {own} fit step {step}, and {pooled} all steps "
                f"together. At that step, for instance, {found}"
            )

        pooled = float(self.scores[1].sum()) - self._fitted[-1][1]
        return Finding(pooled + any_of(gains, self._shape[0]), words)

    def _counts_by_step(self) -> Finding:
        """The rival, for one-hot features: some (s, a, b) follow their own counts at each step."""
        _, cells, size = self._shape
        steps, rows, places = np.unravel_index(self.keys, self._shape)
        visited, owners = np.unique(self.keys // size, return_inverse=True)
        where = np.unique(self._keys_without_steps(), return_inverse=True)[1]
        shares = sums_by(where, self.counts)[where] / sums_by(rows, self.counts)[rows]
        gains = own_scores(owners, self.counts, size)
        gains -= sums_by(owners, self.counts * np.log(shares))
        by_cell = sums_by(np.unique(visited % cells, return_inverse=True)[1], gains)

        def words() -> str:
            mine = owners == gains.argmax()
            tally = Tally(rows[mine], places[mine], self.counts[mine], np.zeros(0))
            found = self._oddest(tally, shares[mine])
            return f"{_STEPS_DIFFER}: at step {steps[mine][0]}, {found} from all steps together"

        return Finding(any_of(by_cell, cells), words)

    def _another_start(self) -> Finding:
        """The rival: the first state follows its own counts."""
        model, unrolled = self.model, self.model.unrolled
        steps, rows, _ = np.unravel_index(self.keys, self._shape)
        cells = unrolled.cells[rows[steps == 0]]
        states, where = np.unique(cells // np.prod(model.num_actions), return_inverse=True)
        counts, expected = sums_by(where, self.counts[steps == 0]), model.initial[states]
        own = own_scores(np.zeros_like(states), counts, len(unrolled.start)).sum()

        def words() -> str:
            shares = counts / counts.sum()
            worst = int(np.argmax(shares - expected))
            return (
                f"{shares[worst]:.1%} of {counts.sum():,.0f} episodes began in state "
                f"{model.state_name(states[worst])}, where {expected[worst]:.1%} was expected"
            )

        return Finding(float(own - counts @ np.log(expected)), words)

    def _oddest(self, tally: Tally, expected: Floats) -> str:
        """The outcome whose share of its cell's visits is least to be put down to chance."""
        model, unrolled = self.model, self.model.unrolled
        visits = sums_by(tally.rows, tally.counts)[tally.rows]
        shares, expected = tally.counts / visits, expected.clip(0, 1)
        worst = int(np.argmax(visits * (shares - expected) ** 2))
        state, a, b = np.unravel_index(unrolled.cells[tally.rows[worst]], model.features.shape)
        after = self._outcome_name(tally.rows[worst], tally.places[worst])
        return (
            f"in state {model.state_name(int(state))}, after actions ({model.max_actions[a]}, "
            f"{model.min_actions[b]}), the next state was {after} in {tally.counts[worst]:,.0f} of "
            f"{visits[worst]:,.0f} visits ({shares[worst]:.1%}), where {expected[worst]:.1%} was "
            "expected"
        )

    def _outcome_name(self, row: int, end: int) -> str:
        model, unrolled = self.model, self.model.unrolled
        if not (unrolled.outcomes and ends_by_reward(unrolled)):
            return model.state_name(unrolled.states[end])
        places, rewards, _ = unrolled.outcomes.of_row(row)
        state = model.state_name(unrolled.states[places[end]])
        return f"{state}, with the transition reward {rewards[end]:g},"
