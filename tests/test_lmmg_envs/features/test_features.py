"""Each feature family against a dense table phi[i, s, a, b, s'] that is built here."""

import itertools
from typing import NamedTuple

import numpy as np
import pytest
from helpers.notes import equal_returns
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import lmmg_envs
from lmmg_envs import (
    FactoredFeatures,
    Game,
    GeneralFeatures,
    InputError,
    InputNote,
    MixtureFeatures,
    Model,
    OneHotFeatures,
    Policy,
)


class Case(NamedTuple):
    features: object
    dense: np.ndarray  # (d, S, A, B, S), before scaling
    weights: np.ndarray  # (H, d)


HORIZON = 3


def sparse_rows(random, shape, size):
    rows = random.dirichlet(np.ones(size), shape)
    rows[rows < 0.5 / size] = 0
    return rows / rows.sum(axis=-1, keepdims=True)


def mixture(random, shape):
    kernels = sparse_rows(random, (3, *shape), shape[0])
    return Case(MixtureFeatures(kernels), kernels, sparse_rows(random, (HORIZON,), 3))


def general(random, shape):
    """A mixture in another basis, which makes both phi and theta signed."""
    _, kernels, weights = mixture(random, shape)
    basis = np.linalg.qr(random.normal(size=(3, 3)))[0] * [0.5, 1, 4]
    dense = np.einsum("ij,i...->j...", basis, kernels)
    return Case(GeneralFeatures(dense, bound=2), dense, weights @ np.linalg.inv(basis).T)


def factored(random, shape):
    signs = np.array([1, -1, 1, -1])
    psi = sparse_rows(random, (4,), shape[0]).T * signs
    mu = np.repeat(sparse_rows(random, shape, 2), 2, axis=-1)
    weights = sparse_rows(random, (HORIZON, 2), 2).reshape(HORIZON, 4) * signs
    dense = np.einsum("ti,sabi->isabt", psi, mu)
    return Case(FactoredFeatures(psi, mu, bound=np.sqrt(2)), dense, weights)


def one_hot(random, shape):
    table = sparse_rows(random, (HORIZON, *shape), shape[0])
    dense = np.eye(table[0].size).reshape(-1, *shape, shape[0])
    return Case(OneHotFeatures(shape[0], shape[1:]), dense, table.reshape(HORIZON, -1))


families = pytest.mark.parametrize("family", [mixture, general, factored, one_hot])
seeds = st.integers(0, 2**32)
shapes = st.tuples(st.integers(1, 4), st.integers(1, 3), st.integers(1, 3))


def game_of(case, random):
    shape = case.features.shape
    initial = np.full(shape[0], 1 / shape[0])
    model = Model(case.features, random.normal(size=shape), HORIZON, initial_state=initial)
    return Game(model, case.weights)


def whole_phi_v(features, values):
    """(S, A, B, d): each cell's block, put in its place."""
    blocks = features.phi_v(values, np.arange(features.shape[0])).reshape(-1, features.width)
    whole = np.zeros((len(blocks), features.blocks, features.width))
    cells = np.arange(len(blocks))
    whole[cells, features.block_of(cells)] = blocks
    return whole.reshape(*features.shape, -1)


@families
@given(seed=seeds, shape=shapes)
def test_phi_v_is_the_dense_sum(family, seed, shape):
    random = np.random.default_rng(seed)
    features, dense, _ = family(random, shape)
    values = random.normal(size=shape[0])
    expected = np.einsum("isabt,t->sabi", dense, values) / features.scale
    np.testing.assert_allclose(whole_phi_v(features, values), expected, atol=1e-12)
    some = [shape[0] - 1, 0, 0]
    everywhere = features.phi_v(values, np.arange(shape[0]))
    np.testing.assert_array_equal(features.phi_v(values, some), everywhere[some])


@families
@given(seed=seeds, shape=shapes)
def test_the_papers_normalisation_holds(family, seed, shape):
    random = np.random.default_rng(seed)
    case = family(random, shape)
    # A norm is convex, so over the cube of value functions it is largest at a corner.
    for corner in itertools.product((-1.0, 1.0), repeat=shape[0]):
        assert np.linalg.norm(whole_phi_v(case.features, corner), axis=-1).max() <= 1 + 1e-12
    game = game_of(case, random)
    assert np.linalg.norm(game.theta, axis=1).max() <= game.model.bound * (1 + 1e-12)


@families
@given(seed=seeds, shape=shapes)
def test_transitions_and_returns_follow_the_dense_table(family, seed, shape):
    random = np.random.default_rng(seed)
    case = family(random, shape)
    game = game_of(case, random)
    table = np.einsum("hi,isabt->hsabt", case.weights, case.dense)
    for index in np.ndindex(HORIZON, *shape):
        states, chances = game.transition(*index)
        np.testing.assert_allclose(np.bincount(states, chances, shape[0]), table[index], atol=1e-12)
    values = np.zeros(shape[0])
    for step in reversed(range(HORIZON)):
        expected = table[step] @ values
        by_theta = whole_phi_v(case.features, values) @ game.theta[step]
        np.testing.assert_allclose(by_theta, expected, atol=1e-10)
        values = (game.model.rewards[step] + expected).mean(axis=(1, 2))
    uniform = lmmg_envs.expected_return(game, Policy.uniform(game.model))
    assert uniform == pytest.approx(values.mean(), abs=1e-10)


def test_scales_and_bounds_worked_by_hand():
    kernels = np.ones((4, 1, 1, 1, 1))
    assert (MixtureFeatures(kernels).scale, MixtureFeatures(kernels).bound) == (2, 2)
    signed = GeneralFeatures(np.reshape([[1, -2, 0, 0], [0, 4, 0, 0]], (2, 2, 1, 1, 2)), bound=3)
    assert (signed.scale, signed.bound) == (5, 15)
    product = FactoredFeatures([[1, 1], [-2, 1]], np.reshape([1, 2, 0, 0], (2, 1, 1, 2)), bound=3)
    assert (product.scale, product.bound) == (5, 15)
    table = OneHotFeatures(4, (3, 3))
    assert (table.dimension, table.scale, table.bound) == (144, 2, 12)


@equal_returns
def test_a_deterministic_table_reaches_the_one_hot_bound():
    game = Game.from_transitions(np.eye(4)[np.zeros((4, 3, 3), int)], np.zeros((4, 3, 3)), 2)
    assert np.linalg.norm(game.theta[0]) == pytest.approx(game.model.bound)


@pytest.mark.parametrize("form", [sparse.csr_array, sparse.csc_matrix, sparse.coo_array])
def test_scipy_arrays_give_the_same_game(form):
    random = np.random.default_rng(0)
    _, kernels, weights = mixture(random, (4, 2, 3))
    rewards = random.normal(size=(4, 2, 3))
    dense = Game.from_kernels(kernels, weights, rewards, HORIZON)
    matrices = [form(kernel.reshape(-1, 4)) for kernel in kernels]
    assert Game.from_kernels(matrices, weights, rewards, HORIZON) == dense
    assert Game.from_kernels(sparse.coo_array(kernels), weights, rewards, HORIZON) == dense


def test_features_do_not_follow_later_changes_to_the_callers_arrays():
    kernels, psi, mu = np.ones((1, 1, 1, 1, 1)), np.ones((1, 1)), np.ones((1, 1, 1, 1))
    matrix = sparse.csr_array(np.ones((1, 1)))
    built = [
        MixtureFeatures(kernels),
        MixtureFeatures([matrix], actions=(1, 1)),
        FactoredFeatures(psi, mu, bound=1),
    ]
    for array in (kernels, psi, mu, matrix.data):
        array *= 7
    assert [features.phi_v([1], [0]).item() for features in built] == [1, 1, 1]


def test_rounded_kernels_are_normalised_with_a_note():
    with pytest.warns(InputNote, match=r"kernels\[0\]\[0\]\[0\]\[0\] sums to 0.99"):
        features = MixtureFeatures(np.full((1, 3, 1, 1, 3), 0.33))
    assert features.phi_v([3, 0, 0], [0]).item() == pytest.approx(1)


def two_states(*rows):
    """(d, 2, 1, 1, 2) in which both states have the same row."""
    return np.repeat(np.reshape(rows, (-1, 1, 1, 1, 2)), 2, axis=1)


def played(features, weights):
    return Game(Model(features, np.zeros(features.shape), 2), weights)


SIGNED = GeneralFeatures(two_states([0.5, 0.5], [1, -1]), bound=2)
PRODUCT = FactoredFeatures([[0.5, 1], [0.5, -1]], np.ones((2, 1, 1, 2)), bound=2)
STAY = sparse.eye_array(2)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: MixtureFeatures(two_states([1.5, -0.5])), "negative probability"),
        (lambda: MixtureFeatures(two_states([0.5, 0.4])), "sums to 0.9"),
        (lambda: MixtureFeatures(two_states([1, 0], [0, 0])), r"kernels\[1\].* sums to 0"),
        (lambda: MixtureFeatures(two_states([np.nan, 1])), "finite"),
        (lambda: MixtureFeatures([STAY * np.inf], actions=(1, 1)), "finite"),
        (lambda: MixtureFeatures([STAY * 1j], actions=(1, 1)), "real numbers"),
        (lambda: MixtureFeatures(np.ones((1, 2, 1, 1, 1))), r"must be \[d\]\[S\]"),
        (lambda: MixtureFeatures([STAY]), "need actions"),
        (lambda: MixtureFeatures([STAY], actions=1), "need actions"),
        (lambda: MixtureFeatures([STAY], actions=(2, 1)), r"kernels\[0\] has shape"),
        (lambda: GeneralFeatures(two_states([1, 0]), bound=0), "bound must be"),
        (lambda: FactoredFeatures(np.ones((2, 3)), np.ones((2, 1, 1, 2)), bound=1), "psi has"),
        (lambda: FactoredFeatures(np.ones((2, 2)), np.ones((2, 2)), bound=1), "mu has shape"),
        (lambda: OneHotFeatures(10**5, (2, 2)), "too large"),
        (lambda: OneHotFeatures(0, (2, 2)), "number of states"),
        (lambda: OneHotFeatures(2, 2), "actions must be a pair"),
        (lambda: played(MixtureFeatures(two_states([1, 0])), [0.5]), "weights sums to 0.5"),
        (lambda: played(SIGNED, [1, 0.6]), "negative probability"),
        (lambda: played(SIGNED, [0.9, 0]), "sum to 0.9"),
        (lambda: played(SIGNED, [[1, 0], [0.9, 0]]), "sum to 0.9.*step 1"),
        (lambda: played(SIGNED, [1, 3]), "more than bound"),
        (lambda: played(PRODUCT, [1, 0.6]), "negative probability"),
        (lambda: played(PRODUCT, [0.9, 0]), "sum to 0.9"),
        (lambda: played(OneHotFeatures(2, (1, 1)), [0, 0, 1, 0]), "sum to 0"),
        (lambda: played(GeneralFeatures(two_states([0, 0]), bound=1), [1]), "sum to 0"),
        (lambda: SIGNED.phi_v([1, 2, 3], [0]), "values has shape"),
        (lambda: SIGNED.phi_v([1, 2], [2]), "from 0 to 1"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(InputError, match=message):
        build()


def test_a_kernel_just_below_zero_counts_as_zero():
    exact = MixtureFeatures(two_states([1, 0]))
    with pytest.warns(InputNote, match=r"kernels\[0\]\[0\]\[0\]\[0\]\[1\] is -0.0001"):
        noted = MixtureFeatures(two_states([1, -1e-4]))
    for repaired in (noted, MixtureFeatures(two_states([1, -1e-12]))):
        assert played(repaired, [1]) == played(exact, [1])
