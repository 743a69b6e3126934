"""The evidence against a Model: by how much forecasts beat the best weights in hindsight.

Each rival to the Model gives a likelihood ratio, which is kept as its logarithm.

Proof. Suppose that the Model is right, with weights w*. Let q_j be a distribution for the outcome
of sample j, chosen from the samples before it. Then M = Π q_j(s'_j) / Π P_{w*}(s'_j) is a
non-negative supermartingale that starts at 1. So is any average of such ratios. By Ville's
inequality it ever reaches 1,000 with probability at most 0.1%. The test replaces log Π P_{w*} by a
*ceiling* on the log-likelihood ℓ(w) of all weights that the Model allows, which can only lower the
ratio; weight_families.py has the ceilings. So it may be looked at at any time.

Forecasts. The Model's forecast uses weights fitted to earlier batches. A batch starts at 16·H
samples, doubles the data until there are 1,000·H, and then adds half. For signed features, negative
chances count as 0, each possible state gets a little, and the result is normalised. A cell's *own*
forecast is (count + 1/K) / (visits + 1) among its K possible next states.

Rivals. Split the samples into parts, such as cells, with each sample's part known before its
outcome. Let each part follow the rival's forecast with prior chance p, and the Model's otherwise.
The average over all those choices is Π (1 − p + p·ratio of the part) times the Model's own ratio.
One wrong part among m then costs only log m, and is named. The test averages p = 1/(m + 1) and
p = ½.

- Cells. The parts are the cells of a step, or of all steps if they are pooled, each with its own
  forecast. Separate steps are then parts in turn, against a ratio of 1.
- Steps. The parts are the steps, each with weights fitted to it alone. With one-hot features they
  are the cells, against a ratio of 1, each with its own forecast at each step apart.
- Start. The one part is the first states, with its own forecast against the initial distribution.
- Drift. The parts are the steps, or one if they are pooled, against a ratio of 1. The forecast is
  one point of a grid of weights before a mark, and another after it. With one-hot features the
  parts are the cells, each with its own forecast, begun afresh at the mark.

Each of the four rivals has a weight of ¼, even where it does not apply. The test refutes when that
average reaches 1,000, so all four together have the false alarms of one.

Drift. A *mark* is set before a batch if the samples have grown by more than 40% since the last
mark. That depends only on earlier samples, so a rival that switches its forecast there still gives
a supermartingale. The rival is an average, with weights that sum to at most 1, over:

- the marks, with weight (15/16)^m/16 for the m-th; and the fixed times 1.01^j, with weight
  0.999^(j − 1)/16,000;
- twelve grids of weights, fixed before any data, with weight (3/4)^(k − 1)/4 for the one of
  fineness 3^k;
- all pairs of points of that grid, evenly.

No term is negative, so any of them may be left out, even by looking at the data. The test keeps the
latest four marks, and at the end of a log the fixed times that leave about 20%, 10%, 5% and 2% of
it after them. It drops those where a change is plainly not worth a fit, and on each grid keeps the
pair nearest to the best fits before and after the mark. It thus compares the latest stretch's own
weights with one fit for all, and pays for that hindsight with the size of the grid.

Starts. The start's own forecast gives the same product in any order. So over a whole log its ratio
is that of the order of play, though over the first rows of another order it need not be. A log's
starts are therefore judged once, by their counts. They are not judged in a game with no horizon.
Nor are they if the start decides who moves first and many episodes had only just begun: a recording
against an opponent shows those that the opponent opened, and not yet the others.
"""

import copy
from collections.abc import Callable
from functools import cached_property, partial
from itertools import pairwise
from math import log
from typing import NamedTuple

import numpy as np

from learners.confidence.weight_families import Tally, WeightFamily, family_of
from learners.data import (
    Counts,
    Transitions,
    dirichlet_scores,
    ends_by_reward,
    outcome_shape,
    sums_by,
)
from learners.support import stored_keys
from lmmg_envs.model import Model
from lmmg_envs.support.arrays import Floats, Ints

RIVALS = 4  # the start, a cell, the steps and drift share the chance of a false alarm evenly
_SHOWN_WEIGHTS = 6
_STEPS_DIFFER = "the steps differ, though it says stationary=True"
_MARK_GROWTH = 1.4  # of the samples, between the times at which the dynamics may have changed
_KEPT_MARKS = 4
_MEAN_MARK, _MEAN_FINE = 16, 1_000  # of the priors on a mark's rank, and on a fine time's
_FINE_GROWTH = 1.01
_LATE_SHARES = (1 / 5, 1 / 10, 1 / 20, 1 / 50)  # of a log, after the fine times that are tried
_GRIDS = 12  # each three times as fine as the last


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


def _log_prior(rank: int, mean: int) -> float:
    """Of a geometric distribution on 1, 2, …"""
    return (rank - 1) * log(1 - 1 / mean) - log(mean)


def _short(weights: Floats) -> str:
    more = ", …" if len(weights) > _SHOWN_WEIGHTS else ""
    return f"({', '.join(f'{weight:.2g}' for weight in weights[:_SHOWN_WEIGHTS])}{more})"


class Evidence:
    """It never changes: `with_batch` gives the next.

    Attributes:
        seen: the counts of the J distinct (step, row, end).
        weights: the forecasts for the next batch. Each step has its own; if the Model pools the
            steps, those for all steps come last.
        scores: (2, J) the log chances that were given to the samples in advance: by their step's
            weights, and by the pooled ones.
        starts: how many episodes began at each node of step 0.
        marks: how many times were marked, at which the dynamics may have changed.
        marked_counts, marked_weights: the counts and the weights at the latest few of them.
    """

    saved = stored_keys.FIT_EVIDENCE

    def __init__(self, model: Model) -> None:
        self.model, self._shape = model, outcome_shape(model.unrolled)
        self._pooled = model.stationary and model.unrolled.horizon > 1
        self.seen = Counts(self._shape)
        self.weights = np.zeros((0, 0))
        self.scores = np.zeros((2, 0))
        self.starts = np.zeros(len(model.unrolled.start))
        self.marks = 0
        self.marked_counts = np.zeros((0, 0))
        self.marked_weights = np.zeros((0, 0, 0))
        self._fitted: list[tuple[Tally, float]] = []  # with a ceiling on the log-likelihood

    @property
    def samples(self) -> int:
        return int(self.seen.counts.sum())

    @property
    def only_drift_shows(self) -> bool:
        """Whether the Model allows any frequencies, so that only a change in them can refute it."""
        return not self._pooled and self._family is None

    def with_batch(self, batch: Transitions, starts: Ints) -> "Evidence":
        """Score a batch with the forecasts from before it, and only then refit.

        `starts` are the nodes at which further episodes began.
        """
        family, new = self._family, copy.copy(self)
        if self.samples > _MARK_GROWTH * self.marked_counts[-1:].sum():
            new.marks += 1
            new.marked_counts = np.array([*self.marked_counts, self.seen.counts][-_KEPT_MARKS:])
            new.marked_weights = np.array([*self.marked_weights, self.weights][-_KEPT_MARKS:])
        new.seen = self.seen.plus(batch.steps, batch.rows, batch.ends(self.model.unrolled))
        new.marked_counts = new.seen.widened(self.seen, new.marked_counts)
        new.scores = new.seen.widened(self.seen, self.scores)
        new.starts = self.starts + np.bincount(starts, None, len(self.starts))
        if family:
            added = new.seen.counts - new.seen.widened(self.seen, self.seen.counts)
            (fresh,) = added.nonzero()
            if len(fresh):
                forecasts = self._log_forecasts(family, new.seen.keys[fresh])
                new.scores[:, fresh] += added[fresh] * forecasts
            new._refit(family)
        return new

    def objection(self, threshold: float, latest: Transitions | None = None) -> str:
        """What is most wrong, if the log of the rivals' mean ratio has reached `threshold`.

        Given the `latest` samples in their order, it also looks for a change among those.
        """
        findings = self.findings(threshold) + (self._late_change(latest) if latest else [])
        log_ratios = [-np.inf, *(finding.log_ratio for finding in findings)]
        if np.logaddexp.reduce(log_ratios) - log(RIVALS) >= threshold:
            return max(findings, key=lambda finding: finding.log_ratio).words()
        return ""

    def findings(self, threshold: float = np.inf) -> list[Finding]:
        """A ratio that cannot decide anything at `threshold` may be understated."""
        family = self._family
        found = [] if self.model.unrolled.infinite_horizon else [self._another_start()]
        if not self.samples:
            return found
        if family:
            found.append(self._a_cell_of_its_own(family))
        if self._pooled:
            found.append(self._weights_by_step() if family else self._counts_by_step())
        if self.marks:
            found.append(self._drift())
        return found

    @cached_property
    def _family(self) -> WeightFamily | None:
        return family_of(self.model)

    def _forecast_weights(self, family: WeightFamily) -> Floats:
        if self.weights.size:
            return self.weights
        return np.tile(family.first_guess, (self._shape[0] + self._pooled, 1))

    def _log_forecasts(self, family: WeightFamily, keys: Ints) -> Floats:
        scores = np.zeros((2, len(keys)))
        steps, rows, places = np.unravel_index(keys, self._shape)
        phi, weights = family.phi(rows, places), self._forecast_weights(family)
        for index, groups in enumerate([steps, np.full_like(steps, -1)][: 1 + self._pooled]):
            scores[index] = np.log(family.forecast(rows, phi, weights[groups], self.samples))
        return scores

    def _refit(self, family: WeightFamily) -> None:
        steps, rows, places = self.seen.indices()
        whole = family.tally(rows, places, self.seen.counts)
        tallies = whole.split(steps, self._shape[0])
        if self._pooled:
            _, firsts, where = np.unique(self._keys_without_steps(), True, True)
            tallies.append(whole.part(firsts)._replace(counts=sums_by(where, self.seen.counts)))
        self.weights, self._fitted = self._forecast_weights(family).copy(), []
        for step, (weights, tally) in enumerate(zip(self.weights, tallies, strict=True)):
            ceiling = 0.0
            if len(tally.rows):
                weights[:], ceiling = family.best_fit(tally, step, weights)
            self._fitted.append((tally, ceiling))

    def _keys_without_steps(self) -> Ints:
        return self.seen.keys % (self._shape[1] * self._shape[2])

    def _groups(self) -> list[tuple[int, slice]]:
        """Each index of `weights` that the Model fits by itself and that has data, and its keys."""
        if self._pooled:
            return [(self._shape[0], slice(None))]
        edges = self.seen.indices()[0].searchsorted(np.arange(self._shape[0] + 1)).tolist()
        return [(h, slice(*ends)) for h, ends in enumerate(pairwise(edges)) if ends[0] < ends[1]]

    def _when(self, group: int) -> str:
        return "over all steps" if self._pooled else f"at step {group}"

    def _a_cell_of_its_own(self, family: WeightFamily) -> Finding:
        """The rival: some (s, a, b) follow their own counts, and the rest the Model."""
        horizon, cells, _ = self._shape
        rows, groups = self.seen.indices()[1], self._groups()
        log_ratios, suspects = [], []
        for group, mine in groups:
            tally, ceiling = self._fitted[group]
            seen, owners = np.unique(tally.rows, return_inverse=True)
            scores = sums_by(seen.searchsorted(rows[mine]), self.scores[int(self._pooled), mine])
            gains = dirichlet_scores(owners, tally.counts, family.choices(tally.rows)) - scores
            log_ratios.append(scores.sum() + any_of(gains, cells) - ceiling)
            suspects.append(seen[gains.argmax()])

        def words() -> str:
            worst = int(np.argmax(log_ratios))
            group = groups[worst][0]
            tally = self._fitted[group][0]
            tally = tally.part(tally.rows == suspects[worst])
            found = self._oddest(tally, tally.phi @ self.weights[group])
            return f"{self._when(group)}, {found} from the weights that fit best"

        return Finding(any_of(np.array(log_ratios), 1 if self._pooled else horizon), words)

    def _weights_by_step(self) -> Finding:
        """The rival: some steps have weights of their own."""
        steps = self.seen.indices()[0]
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
        steps, rows, places = self.seen.indices()
        visited, owners = np.unique(self.seen.keys // size, return_inverse=True)
        where = np.unique(self._keys_without_steps(), return_inverse=True)[1]
        shares = sums_by(where, self.seen.counts)[where] / sums_by(rows, self.seen.counts)[rows]
        gains = dirichlet_scores(owners, self.seen.counts, size)
        gains -= sums_by(owners, self.seen.counts * np.log(shares))
        by_cell = sums_by(np.unique(visited % cells, return_inverse=True)[1], gains)

        def words() -> str:
            mine = owners == gains.argmax()
            tally = Tally(rows[mine], places[mine], self.seen.counts[mine], np.zeros(0))
            found = self._oddest(tally, shares[mine])
            return f"{_STEPS_DIFFER}: at step {steps[mine][0]}, {found} from all steps together"

        return Finding(any_of(by_cell, cells), words)

    def _drift(self) -> Finding:
        """The rival: the dynamics changed at one of the marks."""
        ranks = range(self.marks - len(self.marked_counts) + 1, self.marks + 1)
        return self._change([_log_prior(rank + 1, _MEAN_MARK) for rank in ranks])

    def _late_change(self, latest: Transitions) -> list[Finding]:
        """The same rival, for a few of the times on a fixed, fine grid. These have the weight that
        the marks leave. They are too many to keep counts at, but a log can be counted anew."""
        samples, late = self.samples, copy.copy(self)
        ranks = {int(log(max(samples * (1 - share), 1), _FINE_GROWTH)) for share in _LATE_SHARES}
        tails = {rank: samples - int(_FINE_GROWTH**rank) for rank in sorted(ranks - {0})}
        tails = {rank: tail for rank, tail in tails.items() if 0 < tail <= len(latest.steps)}
        if not tails:
            return []
        counts = []
        for tail in tails.values():
            last = latest.part(len(latest.steps) - tail, len(latest.steps))
            added = self.seen.plus(last.steps, last.rows, last.ends(self.model.unrolled))
            counts.append(2 * self.seen.counts - added.counts)
        late.marked_counts = np.array(counts)
        if family := self._family:
            late.marked_weights = np.array([self._fit_to(family, each) for each in counts])
        return [late._change([_log_prior(r, _MEAN_FINE) - log(_MEAN_MARK) for r in tails])]

    def _fit_to(self, family: WeightFamily, counts: Floats) -> Floats:
        """`weights`, for only so many of each outcome."""
        weights = self.weights.copy()
        if self._pooled:
            counts = sums_by(np.unique(self._keys_without_steps(), return_inverse=True)[1], counts)
        for group, mine in self._groups():
            if len((tally := self._fitted[group][0].with_counts(counts[mine])).rows):
                weights[group] = family.best_fit(tally, group, weights[group])[0]
        return weights

    def _change(self, log_priors: list[float]) -> Finding:
        family = self._family
        findings = self._weights_change(family) if family else self._counts_change()
        log_ratios = np.add([finding.log_ratio for finding in findings], log_priors)

        def words() -> str:
            worst = int(np.argmax(log_ratios))
            moves = self.marked_counts[worst].sum()
            return (
                f"the dynamics differ after the first {moves:,.0f} moves: {findings[worst].words()}"
            )

        return Finding(float(np.logaddexp.reduce(log_ratios)), words)

    def _weights_change(self, family: WeightFamily) -> list[Finding]:
        """For each mark: some groups have one set of weights before it, and another after."""
        groups, marked = self._groups(), self.marked_counts
        if self._pooled:
            where = np.unique(self._keys_without_steps(), return_inverse=True)[1]
            marked = np.array([sums_by(where, counts) for counts in marked])
        log_ratios = np.full((len(marked), len(groups)), -np.inf)
        fits: dict[tuple[int, int], tuple[Floats, Floats]] = {}
        for index, (group, mine) in enumerate(groups):
            (tally, ceiling), earlier = self._fitted[group], self.marked_weights[:, group]
            for mark in _worth_a_fit(tally, marked[:, mine], earlier, self.weights[group]):
                before = tally.with_counts(marked[mark, mine])
                after = tally.with_counts(tally.counts - marked[mark, mine])
                fits[mark, index] = earlier[mark], family.most_likely(after, group)
                score = _on_grids(family, group, (before, after), fits[mark, index])
                log_ratios[mark, index] = score - ceiling

        def words(mark: int) -> str:
            index = int(log_ratios[mark].argmax())
            before, after = map(_short, fits[mark, index])
            when = self._when(groups[index][0])
            return f"{when}, the weights {before} fit those, and {after} the later ones"

        parts = 1 if self._pooled else self._shape[0]
        return [
            Finding(any_of(by_group, parts), partial(words, mark))
            if by_group.max() > -np.inf
            else Finding(-np.inf, str)
            for mark, by_group in enumerate(log_ratios)
        ]

    def _counts_change(self) -> list[Finding]:
        """The same for one-hot features: some cells have other frequencies after it."""
        steps, cells, size = self._shape
        keys = self._keys_without_steps() if self._pooled else self.seen.keys
        keys, where = np.unique(keys, return_inverse=True)
        owners = np.unique(keys // size, return_inverse=True)[1]
        counts = sums_by(where, self.seen.counts)
        ceilings = sums_by(owners, counts * np.log(counts / sums_by(owners, counts)[owners]))

        def finding(before: Floats) -> Finding:
            after = counts - before
            gains = dirichlet_scores(owners, before, size) + dirichlet_scores(owners, after, size)
            gains -= ceilings

            def words() -> str:
                mine = owners == gains.argmax()
                step, rows, places = np.unravel_index(keys[mine], self._shape)
                tally = Tally(rows, places, after[mine], np.zeros(0))
                found = self._oddest(tally, before[mine] / max(before[mine].sum(), 1))
                return f"since then, {self._when(int(step[0]))}, {found} from the earlier moves"

            return Finding(any_of(gains, cells if self._pooled else steps * cells), words)

        return [finding(sums_by(where, marked)) for marked in self.marked_counts]

    def _another_start(self) -> Finding:
        """The rival: the first state follows its own counts."""
        model, unrolled = self.model, self.model.unrolled
        (nodes,) = self.starts.nonzero()
        states = unrolled.states[unrolled.places[nodes]]
        counts, expected = self.starts[nodes], model.initial[states]
        own = dirichlet_scores(np.zeros_like(states), counts, len(unrolled.start)).sum()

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
        visits = np.maximum(sums_by(tally.rows, tally.counts)[tally.rows], 1)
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


def _worth_a_fit(tally: Tally, before: Floats, earlier: Floats, weights: Floats) -> list[int]:
    """The marks whose own weights, `earlier`, explain the counts `before` them far better than the
    present `weights` do. To leave the others out saves time, and can only lower the ratio."""
    samples = tally.counts.sum()
    chances = np.maximum(np.vstack([earlier, weights]) @ tally.phi.T, 1 / (samples + 2))
    gains = (before * np.log(chances[:-1] / chances[-1])).sum(axis=1)
    later = 1 - before.sum(axis=1) / samples  # by chance a gain is about (d − 1)/2 times this
    return np.flatnonzero((later > 0) & (gains > (2 * len(weights) + 2) * later)).tolist()


def _on_grids(
    family: WeightFamily, step: int, tallies: tuple[Tally, Tally], fits: tuple[Floats, Floats]
) -> float:
    """A lower bound on the log chance of two stretches, if each draws its weights from a grid.

    Of all pairs of points it counts the one next to `fits`, so those may depend on the data.
    """
    terms = []
    for rank in range(1, _GRIDS + 1):
        term = _log_prior(rank, 4)
        for tally, fit in zip(tallies, fits, strict=True):
            point, log_size = family.on_grid(fit, step, 3**rank)
            weights = np.tile(point, (len(tally.rows), 1))
            chances = family.forecast(tally.rows, tally.phi, weights, 9**rank)
            term += float(tally.counts @ np.log(chances)) - log_size
        terms.append(term)
    return float(np.logaddexp.reduce(terms))
