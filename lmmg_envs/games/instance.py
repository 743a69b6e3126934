"""The randomness of an instance."""

import numpy as np

from lmmg_envs.support.arrays import Floats
from lmmg_envs.support.checks import real_number, whole_number
from lmmg_envs.support.streams import Stream, seeds_of


def generators(seed: int) -> tuple[np.random.Generator, np.random.Generator]:
    """One generator for a game's public part and one for its hidden weights.

    Neither shares a stream with an environment or a learner that is given the same seed.
    """
    public, hidden = seeds_of(Stream.INSTANCE, whole_number("seed", seed)).spawn(2)
    return np.random.default_rng(public), np.random.default_rng(hidden)


def lopsided(random: np.random.Generator, count: int, favourite: int | None = None) -> Floats:
    """A distribution with at least 80% on one entry, so that no seed lands near equal weights."""
    lead = random.uniform(0.8, 1.0)
    weights = (1 - lead) * random.dirichlet(np.ones(count))
    weights[random.integers(count) if favourite is None else favourite] += lead
    return weights


def noisy_weights(noise: float, faults: int, seed: int) -> Floats:
    """1 − `noise` on the first kernel, the classic rules; the rest lopsided over `faults` more."""
    noise = real_number("noise", noise, 0, 1)
    _, hidden = generators(seed)
    return np.array([1 - noise, *(noise * lopsided(hidden, faults))])
