"""Counts of outcomes, kept under sorted keys, and how well they forecast themselves."""

import numpy as np
from scipy.special import gammaln

from learners.transitions import Transitions
from lmmg_envs.support.arrays import Floats, Ints


def sums_by(groups: Ints, terms: Floats, size: int = 0) -> Floats:
    """The sum of each group's terms, for at least `size` groups."""
    sums = np.bincount(groups, terms, size)
    return sums.astype(np.float64, copy=False)  # integers if there are none


def counted(
    keys: Ints, counts: Floats, batch: Transitions, shape: tuple[int, int, int]
) -> tuple[Ints, Floats]:
    """The keys and counts with `batch` added.

    A key numbers (step, row, next place) in `shape`, which has one step if they are pooled.
    """
    new = np.ravel_multi_index((batch.steps % shape[0], batch.rows, batch.next_places), shape)
    keys, where = np.unique(np.concatenate([keys, new]), return_inverse=True)
    return keys, sums_by(where, np.concatenate([counts, np.ones(len(new))]))


def own_scores(owners: Ints, counts: Floats, choices: Floats | int, size: int = 0) -> Floats:
    """For each owner, the log chance of its samples if each is forecast from those before it.

    The forecast is (count + 1/K) / (samples + 1), among K `choices`. That prior is one sample in
    all, so outcomes never seen cost little. There are at least `size` owners.
    """
    prior = 1 / choices
    terms = gammaln(counts + prior) - gammaln(prior)
    return sums_by(owners, terms, size) - gammaln(sums_by(owners, counts, size) + 1)
