"""The paper's radii and variance weights, on cases worked by hand."""

from math import e, sqrt
from types import SimpleNamespace

import numpy as np
import pytest

import lmmg_envs
from learners import NashUCRL
from learners.nash_ucrl import radii, sample_weights, variance_estimate, variance_offset


def sized(dimension, bound):
    unrolled = SimpleNamespace(outcomes=None)
    return SimpleNamespace(dimension=dimension, horizon=2, bound=bound, unrolled=unrolled)


def test_radii():
    """k = 1, H = 2 and d = 16. δ makes L = 4, and B makes both logarithms of growth 1."""
    model = sized(16, sqrt(e - 1))
    value, square, crude = 16 * 8 + 8 * 4 * 4, 4 * (16 * 8 + 8 * 4), 16 * 16 * 2 + 8 * 4 * 4
    assert radii(1, model, 8 / e**4, 1.0) == pytest.approx((value + 1, square + 1, crude + 1))
    assert radii(1, model, 8 / e**4, 0.5) == pytest.approx((129, 321, 321))


def test_each_radius_has_its_own_growth():
    """k = 2, H = 2, d = 4 and B = 1: L = 1, G = log 3, and that of β¹ is log 9."""
    beta = radii(2, sized(4, 1.0), 32 / e, 1.0)
    assert beta == pytest.approx((50.5407, 222.7349, 84.0814), abs=1e-4)


def test_the_variance_estimate_clips_both_moments():
    value, square = np.array([1.0, -3.0, 0.5, 0.0]), np.array([3.0, 3.0, -1.0, 9.0])
    assert variance_estimate(value, square, 2).tolist() == [2, -1, -0.25, 4]


def test_the_offset_caps_each_term():
    value_width, square_width = np.array([0.25, 5.0, 0.25]), np.array([0.5, 0.5, 7.0])
    assert variance_offset(value_width, square_width, 2).tolist() == [1.5, 4.5, 5]


def test_sample_weights():
    """H = 2 and d = 8, so the floor is ½. Upper: 3 − 1 + 3·⅓ + 4·2·¼. Lower: 0, at the floor."""
    mean, norm = np.array([[1.0], [1], [3], [1]]), np.array([[0.25], [0], [1 / 3], [0]])
    weights = sample_weights(mean, norm, 2.0, 3.0, 2, 8)
    assert weights.ravel() == pytest.approx([1 / 5, 2, 1, 1])


@pytest.mark.parametrize("episodes_begun", [0, 1, 40])
def test_the_radius_counts_samples_and_not_calls(episodes_begun):
    model = lmmg_envs.load("random_mixture").model
    learner = NashUCRL(model, "paper")
    for _ in range(episodes_begun):
        learner.begin_episode()
    after = int(model.features.successors(0)[0][0])
    for _ in range(9):
        learner.observe(0, 0, 0, 0, model.rewards[0, 0, 0, 0], after)
    learner.begin_episode()
    assert set(learner.confidence_set.region().radius.ravel()) == {
        radii(10, model, 0.05, 1.0).value
    }
