"""The certificate of any policy, against exact values, for sets with theta on their very edge."""

import numpy as np
import pytest
from helpers.dense import FAMILIES, backward, paying_game, random_game, response_values
from helpers.notes import unpaid_rewards
from helpers.random_sets import around, random_policy
from helpers.two_tosses import two_tosses
from hypothesis import given, settings
from hypothesis import strategies as st

import lmmg_envs
from learners import NashUCRL
from learners.confidence.centring import OnKernels
from learners.confidence.regions import Ellipsoids
from learners.planning import first_order
from learners.planning.policies import estimated_nash, hedged_nash
from learners.planning.proof import bounds_on, prove
from learners.support.scaling import RewardScaling
from lmmg_envs import Game, MixtureFeatures, Model, Policy

pytestmark = unpaid_rewards


def own_return(model, transitions, policy):
    def follow(h, s, q):
        return policy.max[h, s, model.legal_max[s]] @ q @ policy.min[h, s, model.legal_min[s]]

    return backward(model, transitions, follow)


def assert_true(proof, model, transitions, policy):
    upper, lower = response_values(model, transitions, policy)
    rounding = 1e-9
    assert upper - lower <= proof.certificate + rounding
    assert proof.certificate <= proof.ceiling - proof.floor + rounding
    assert proof.floor - rounding <= lower
    assert upper <= proof.ceiling + rounding
    assert proof.low - rounding <= own_return(model, transitions, policy) <= proof.high + rounding


@pytest.mark.slow
@pytest.mark.parametrize("tables", [30_000_000, 0], ids=["first order", "intervals"])
@pytest.mark.parametrize("family", FAMILIES)
@given(seed=st.integers(0, 10**6), size=st.sampled_from([1e-4, 0.01, 0.05, 0.2, 3.0]))
def test_every_bound_holds(family, tables, seed, size):
    game, transitions = random_game(seed, family, plain=seed % 5 == 0, turns=seed % 3 == 0)
    random, scaling = np.random.default_rng(seed), RewardScaling(game.model)
    ellipsoids = around(game, size, random, shared=seed % 2)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(first_order, "_MOST_ENTRIES", tables)
        for policy in (random_policy(game.model, random), estimated_nash(scaling, ellipsoids)):
            assert_true(prove(scaling, ellipsoids, policy), game.model, transitions, policy)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("plain", [False, True])
def test_a_set_of_one_point_gives_the_exact_values(family, plain):
    game, transitions = random_game(7, family, plain=plain)
    parts = game.model.parts()
    parts["rewards"] = (parts["rewards"] + 100) * ~game.model.terminal[
        :, None, None
    ]  # to be shifted
    model = Model(game.model.features, stationary=game.model.stationary, **parts)
    random, scaling = np.random.default_rng(0), RewardScaling(model)
    ellipsoids, policy = around(game, 1e-13, random), random_policy(model, random)
    upper, lower = response_values(model, transitions, policy)
    own = own_return(model, transitions, policy)
    assert prove(scaling, ellipsoids, policy) == pytest.approx(
        (upper - lower, lower, upper, own, own)
    )
    nash = estimated_nash(scaling, ellipsoids)
    assert lmmg_envs.duality_gap(Game(model, game.weights), nash) < 1e-8


def interval(reach):
    """The weights (½ + u, ½ − u) with |u| ≤ `reach`."""
    factor = np.tile([[0.0, 0.0], [reach, -reach]], (2, 1, 1, 1, 1))
    return Ellipsoids(np.full((2, 1, 1, 2), 0.5), factor, np.ones((2, 1, 1)), OnKernels)


def test_the_uncertainty_of_the_value_cancels():
    """Both actions toss the same coin for 1, and the second costs 0.1."""
    kernels = np.zeros((2, 3, 2, 1, 3))
    kernels[0, ..., 1] = kernels[1, ..., 2] = 1
    rewards = np.array([[0, -0.1], [1, 1], [0, 0]])[:, :, None]
    model = Model(MixtureFeatures(kernels), rewards, 2, stationary=True)
    for chance, gap in [(1.0, 0.0), (0.7, 0.03)]:
        policy = Policy(np.tile([chance, 1 - chance], (2, 3, 1)), np.ones((2, 3, 1)))
        proof = prove(RewardScaling(model), interval(0.3), policy)
        assert proof == pytest.approx((gap, 0.2 - gap, 0.8, 0.2 - gap, 0.8 - gap))


@pytest.mark.parametrize("delay", [0, 1], ids=["in the advantage", "in the error of W"])
def test_the_second_order_terms_are_needed(delay, monkeypatch):
    """Tossing pays ½ − 2u², which has no slope at u = 0, and walking away pays 0.49."""
    game = two_tosses(0.8, delay)
    scaling = RewardScaling(game.model)
    policy = estimated_nash(scaling, interval(0.3))
    assert lmmg_envs.duality_gap(game, policy) == pytest.approx(0.17)
    assert prove(scaling, interval(0.3), policy).certificate == pytest.approx(0.17)
    monkeypatch.setattr(
        first_order.FirstOrderBackup, "_second_order", lambda _, cross: np.zeros(cross.shape[:2])
    )
    assert prove(scaling, interval(0.3), policy).certificate == 0


@pytest.mark.parametrize("name", ["random_mixture", "low_rank", "tabular"])
@pytest.mark.parametrize("confidence", ["paper", "tight"])
def test_a_wide_set_and_a_long_horizon_give_a_finite_bound(name, confidence):
    model = lmmg_envs.load(name, horizon=40).model
    learner = NashUCRL(model, confidence)
    proof = prove(learner.scaling, learner.confidence_set.region(), Policy.uniform(model))
    assert 0 < proof.certificate <= 4 * model.horizon


@pytest.mark.parametrize("family", FAMILIES)
@given(seed=st.integers(0, 10**6), size=st.sampled_from([0.001, 0.03, 1.0]))
@settings(max_examples=12)
def test_the_hedged_policy_has_the_proof_that_comes_with_it(family, seed, size):
    game, transitions = random_game(seed, family, plain=seed % 2 == 0, turns=seed % 7 == 0)
    scaling, ellipsoids = RewardScaling(game.model), around(game, size, np.random.default_rng(seed))
    policy, proof = hedged_nash(scaling, ellipsoids)
    assert proof == pytest.approx(prove(scaling, ellipsoids, policy))
    assert_true(proof, game.model, transitions, policy)


def test_hedging_two_actions():
    """Matching pays 1 or 4, so each side plays its first action with p = 0.8. The max player's
    second action also wins or loses 1 on a toss, whose mean is within ±0.002."""
    kernels = np.zeros((2, 4, 2, 2, 4))
    kernels[:, 1:, ..., 3] = kernels[:, 0, 0, :, 3] = 1
    kernels[0, 0, 1, :, 1] = kernels[1, 0, 1, :, 2] = 1
    rewards = np.array([np.diag([1, 4]), np.ones((2, 2)), -np.ones((2, 2)), np.zeros((2, 2))])
    scaling = RewardScaling(Model(MixtureFeatures(kernels), rewards, 2, stationary=True))
    ellipsoids = interval(0.001)
    plain = prove(scaling, ellipsoids, estimated_nash(scaling, ellipsoids))
    assert plain.certificate == pytest.approx(0.8 * 0.002)
    assert hedged_nash(scaling, ellipsoids)[1].certificate == pytest.approx(2 * 0.8 * 0.2 * 0.002)


def test_phi_in_parts_gives_the_same_proof(monkeypatch):
    game, _ = random_game(5, "general", stationary=False)
    random, scaling = np.random.default_rng(0), RewardScaling(game.model)
    arguments = (scaling, around(game, 0.01, random), random_policy(game.model, random))
    whole = prove(*arguments)
    monkeypatch.setattr(first_order, "_ENTRIES_AT_ONCE", 1)
    assert prove(*arguments) == pytest.approx(whole)


@pytest.mark.filterwarnings("ignore::lmmg_envs.InputNote")
@pytest.mark.parametrize("family", ["mixture", "general", "factored"])
@pytest.mark.parametrize("make", [random_game, paying_game])
@pytest.mark.parametrize("seed", range(4))
def test_states_in_blocks_give_the_same_bounds(seed, make, family, monkeypatch):
    game = make(seed, family)[0]
    random, scaling = np.random.default_rng(0), RewardScaling(game.model)
    arguments = (scaling, around(game, 0.01, random), random_policy(game.model, random))
    whole = bounds_on(*arguments)
    for entries in (0, 300):
        monkeypatch.setattr(first_order, "_CACHED", entries)
        assert bounds_on(*arguments) == pytest.approx(whole, abs=1e-13)
