"""The evidence against a Model with named unknowns. Each rival departs from it in a few parts.

What a rival leaves alone keeps the true values, and cancels from its likelihood ratio. So a ratio
is bounded from below by the parts that it touches alone, and the proof in ../fit_evidence.py holds.

The likelihood is a product over dice, so frequencies give exact ceilings, and the steps and drift
are tested as for one-hot features, with dice for cells. Three rivals share the cells' weight:

- Some moves follow their own forecast, and the dice that they can roll follow theirs. With p = ½,
  all dice do. The other dice keep their true chances, and cancel. Of the average over all such sets
  of moves, the test keeps the likeliest term.
- The same, with laws for moves.
- One expression has a chance drawn from Beta(½, ½). The mean of those ratios is past the threshold
  for all values in the stated ranges if the confidence set at that level is empty. This finds a
  wrong range, and expressions that contradict each other.
"""

from math import log

import numpy as np
from scipy import sparse
from scipy.special import rel_entr, xlogy

from learners.confidence.fit_evidence import RIVALS, Evidence, Finding, any_of
from learners.confidence.unknowns.dice import Branches, Dice, dice_of
from learners.confidence.unknowns.intervals import bounds_at, stated_bounds
from learners.confidence.weight_families import Tally
from learners.data import dirichlet_scores, sums_by
from lmmg_envs.support.arrays import Floats, Ints
from lmmg_envs.unknowns.expression import in_short

_KINDS = 3  # a move, a law and the values share the chance of one rival
_PLAIN_MISS = 3.0  # in log-likelihood, for one range to take the blame


class DiceEvidence(Evidence):
    """It needs no forecasts: all follows from the counts."""

    _family = None
    only_drift_shows = False

    def findings(self, threshold: float = np.inf) -> list[Finding]:
        found = [] if self.model.unrolled.infinite_horizon else [self._another_start()]
        if not self.samples:
            return found
        steps, rows, ends = self.seen.indices()
        branches, shares = self._parts[1].of(rows, ends)
        totals = sums_by(branches, self.seen.counts, self.model.dimension)
        kinds = (
            self._moves_of_their_own(totals, branches, shares),
            self._laws_of_their_own(totals),
            self._no_values(totals, threshold + log(RIVALS * _KINDS)),
        )
        found += [Finding(ratio - log(_KINDS), words) for ratio, words in kinds]
        if self._pooled:
            words = "the steps differ: {face} came true in {share} at step {part}, and in {all}"
            found.append(self._dice_differ(branches, steps, self.seen.counts, words))
        return [*found, self._drift()] if self.marks else found

    @property
    def _parts(self) -> tuple[Dice, Branches]:
        assert self.model.features.named is not None
        return dice_of(self.model.features.named, self.model.unrolled)

    def _counts_change(self) -> list[Finding]:
        branches = np.tile(self._parts[1].of(*self.seen.indices()[1:])[0], 2)
        later = np.repeat([0, 1], len(self.seen.keys))
        words = "{face} came true in {share} {when}, and in {all}"
        return [
            self._dice_differ(branches, later, np.append(before, self.seen.counts - before), words)
            for before in self.marked_counts
        ]

    def _dice_differ(self, branches: Ints, parts: Ints, counts: Floats, words: str) -> Finding:
        """The rival: some dice have other chances in each of the `parts` of the data."""
        dice, size = self._parts[0], int(parts.max()) + 1
        table = sparse.csr_array((counts, (parts, branches)), (size, self.model.dimension))
        shown = (table @ dice.rolls).tocoo()
        if not shown.nnz:
            return Finding(-np.inf, str)
        part, face = shown.coords
        owned, owners = np.unique(dice.die_of[face] * size + part, return_inverse=True)
        apart = dirichlet_scores(owners, shown.data, dice.sizes[dice.die_of[face]])
        pooled = sums_by(face, shown.data, len(dice.die_of))
        gains = sums_by(owned // size, apart, len(dice.sizes)) - self._ceilings(pooled)

        def said() -> str:
            rolls, every = sums_by(owners, shown.data)[owners], sums_by(dice.die_of, pooled)
            overall = pooled[face] / np.maximum(every[dice.die_of[face]], 1)
            surprise = (shown.data - rolls * overall) ** 2 / np.maximum(rolls, 1)
            at = int(np.argmax(np.where(dice.die_of[face] == gains.argmax(), surprise, -1)))
            return words.format(
                face=f"the chance {in_short(dice.faces[face[at]])}",
                share=f"{shown.data[at] / max(rolls[at], 1):.1%} of {rolls[at]:,.0f} trials",
                part=part[at],
                when="since then" if part[at] else "until then",
                all=f"{overall[at]:.1%} of all",
            )

        return Finding(any_of(gains, len(dice.sizes)), said)

    def _moves_of_their_own(self, totals: Floats, branches: Ints, shares: Floats) -> Finding:
        _, firsts, where = np.unique(self._keys_without_steps(), True, True)
        rows, ends = (index[firsts] for index in self.seen.indices()[1:])
        counts, branches, shares = (
            sums_by(where, self.seen.counts),
            branches[firsts],
            shares[firsts],
        )
        owners, choices = np.unique(rows, return_inverse=True)[1], self._parts[1].choices(rows)
        ratio, expected, worst = self._some_apart(
            totals, (owners, branches, counts, shares), choices, self._shape[1]
        )
        mine = owners == worst
        tally = Tally(rows[mine], ends[mine], counts[mine], np.zeros(0))
        return Finding(ratio, lambda: f"{self._oddest(tally, expected[mine])} from all moves")

    def _laws_of_their_own(self, totals: Floats) -> Finding:
        features, (branches,) = self._parts[0].features, totals.nonzero()
        laws, counts = branches // features.width, totals[branches]
        owners = np.unique(laws, return_inverse=True)[1]
        ratio, expected, worst = self._some_apart(
            totals,
            (owners, branches, counts, np.ones(len(counts))),
            (self._parts[0].constants.reshape(-1, features.width) > 0).sum(axis=1)[laws],
            len(features.laws),
        )

        def words() -> str:
            visits = counts[mine := owners == worst].sum()
            at = int(np.argmax(np.where(mine, counts / visits - expected, -1)))
            chance = in_short(features.laws[laws[at]][branches[at] % features.width])
            return (
                f"the chance {chance} came true in {counts[at] / visits:.1%} of {visits:,.0f} "
                f"moves, where {expected[at]:.1%} was expected from all moves"
            )

        return Finding(ratio, words)

    def _some_apart(
        self, totals: Floats, outcomes: tuple[Ints, Ints, Floats, Floats], choices: Ints, parts: int
    ) -> tuple[float, Floats, int]:
        """The rival: some owners of `outcomes` follow their own counts, and their dice the rest.

        Returns its log ratio, what the pooled dice expect of each outcome, and the worst owner.
        """
        dice, (owners, branches, counts, shares) = self._parts[0], outcomes
        pooled = totals @ dice.rolls
        frequencies = pooled / np.maximum(sums_by(dice.die_of, pooled), 1)[dice.die_of]
        expected = dice.chances(frequencies).ravel()[branches] * shares
        own = dirichlet_scores(owners, counts, choices)
        gains = own - sums_by(owners, counts * np.log(expected))
        own -= sums_by(owners, counts * np.log(dice.constants[branches] * shares))
        ratios, laws = [], branches // dice.features.width
        for prior, few in ((1 / (parts + 1), True), (0.5, False)):  # that one owner is apart
            apart = (gains > log((1 - prior) / prior)) | (gains == gains.max())
            taken = sums_by(branches, counts * apart[owners], len(totals)) @ dice.rolls
            rest = dirichlet_scores(dice.die_of, pooled - taken, dice.sizes[dice.die_of])
            # With few apart it leaves alone the dice that those cannot roll; with many, none.
            theirs = sums_by(laws, apart[owners] * 1.0, len(dice.features.laws))
            could = sums_by(dice.die_of, theirs.repeat(dice.features.width) @ dice.rolls)
            touched, among = (could > 0, parts) if few else (could >= 0, len(own))
            chosen = apart.sum() * log(prior) + (among - apart.sum()) * log(1 - prior)
            ratios.append(
                chosen + own[apart].sum() + (rest - self._ceilings(pooled))[touched].sum()
            )
        return float(np.logaddexp(*ratios)) - log(2), expected, int(gains.argmax())

    def _no_values(self, totals: Floats, enough: float) -> Finding:
        """The rival: some expression has another value. It asks only if its ratio is `enough`."""
        dice = self._parts[0]
        successes, trials = dice.trials(totals)
        level = enough + 1e-6 + log(max(dice.tested.sum(), 1))
        if enough == np.inf or bounds_at(dice, successes, trials, level) is not None:
            return Finding(-np.inf, str)

        def words() -> str:
            shares = successes / np.maximum(trials, 1)
            low, high = stated_bounds(dice)
            nearest = shares.clip(low, high)
            misses = rel_entr(successes, trials * nearest)
            misses += rel_entr(trials - successes, trials * (1 - nearest))
            at = int(misses.argmax())
            if misses[at] < _PLAIN_MISS:
                return "no values of the unknowns fit all the moves at once"
            return (
                f"the chance {in_short(dice.expressions[at])} came true in {shares[at]:.1%} of "
                f"{trials[at]:,.0f} trials, but the stated ranges put it in "
                f"[{low[at]:.3g}, {high[at]:.3g}]"
            )

        return Finding(enough + 1e-6, words)

    def _ceilings(self, by_face: Floats) -> Floats:
        """The greatest log-likelihood of each die."""
        die_of = self._parts[0].die_of
        rolled = np.maximum(sums_by(die_of, by_face), 1)[die_of]
        return sums_by(die_of, xlogy(by_face, by_face / rolled))
