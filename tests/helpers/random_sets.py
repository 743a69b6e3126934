"""Wild confidence sets and policies, for the tests of certificates."""

import numpy as np

from learners.confidence.centring import OnKernels, OnRange
from learners.confidence.regions import Ellipsoids
from lmmg_envs import MixtureFeatures, Policy


def around(game, size, random, shared=False):
    """Random ellipsoids whose centres give no distributions, and differ between the sides."""
    weights = game.weight_blocks()
    groups, width = 1 if game.model.stationary else game.model.horizon, weights.shape[-1]
    shape = (1 if shared else 2, groups, weights.shape[1])
    factor = size * np.tril(random.normal(size=(*shape, width, width)))
    radius = random.uniform(0.5, 2, shape)
    z = random.normal(size=(*shape, width))
    z *= (radius / np.linalg.norm(z, axis=-1))[..., None]
    center = weights[:groups] - np.einsum("...i,...ij->...j", z, factor)
    mixture = isinstance(game.model.features, MixtureFeatures)
    if mixture:  # such a set says nothing of the sum of the weights
        center += random.normal(size=(*shape, 1))
    arrays = (array.repeat(2 // len(array), axis=0) for array in (center, factor, radius))
    return Ellipsoids(*arrays, OnKernels if mixture else OnRange)


def random_policy(model, random):
    sides = []
    for legal in (model.legal_max, model.legal_min):
        odds = legal * random.random((model.layers, *legal.shape)) ** 4
        sides.append(odds / odds.sum(axis=2, keepdims=True))
    return Policy(*sides)
