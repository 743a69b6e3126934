"""The confidence set of a tabular game."""

import dataclasses
import math

import cvxpy as cp
import numpy as np
import pytest
from helpers.dense import DATA, paying_game, random_game, remade
from helpers.kept_learners import ABOUT, SINCE_FORMAT_3, assert_holds_all_of
from helpers.notes import unpaid_rewards
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.special import rel_entr

import lmmg_envs
from learners import CertifiedNash, NashUCRL, certify, toolkit
from learners.confidence.counts import CountConfidence, least_mean
from learners.experiments import self_play
from learners.experiments.play.self_play import audit
from lmmg_envs import Game, InputError, InputNote, Policy

pytestmark = [unpaid_rewards, pytest.mark.filterwarnings("ignore:.*stop before the game ends")]

DELTA = 0.05


def die(faces, horizon=2, **options):
    """One move a state, which pays the number of the state."""
    rewards = np.arange(float(faces))[:, None, None] * options.pop("unit", 1 / (faces - 1))
    return Game.from_transitions(
        np.full((faces, 1, 1, faces), 1 / faces), rewards, horizon, **options
    )


def after_seeing(game, outcomes):
    learner = NashUCRL(game.model, "counts", replan="every", delta=DELTA)
    for outcome in outcomes:
        learner.observe(0, 0, 0, 0, 0.0, outcome)
    learner.begin_episode()
    return learner


def radius_by_hand(outcomes, faces, cells):
    """Each outcome is forecast from those before it, by Pólya's urn."""
    seen, loss = np.zeros(faces), 0.0
    for outcome in outcomes:
        loss -= math.log((seen[outcome] + 1 / faces) / (seen.sum() + 1))
        seen[outcome] += 1
    likeliest = sum(count * math.log(count / seen.sum()) for count in seen if count)
    return (likeliest + loss + math.log(cells / DELTA)) / seen.sum()


@given(st.lists(st.integers(0, 3), min_size=1, max_size=80), st.booleans())
def test_the_radius_is_what_the_forecasts_lose(outcomes, stationary):
    region = after_seeing(die(4, 3, stationary=stationary), outcomes).confidence_set.region()
    assert region.radius[0] == pytest.approx(radius_by_hand(outcomes, 4, 4 if stationary else 12))


def test_the_certificate_of_a_coin_is_the_width_of_its_likelihood_interval():
    outcomes = [1] * 250 + [0] * 150
    radius = radius_by_hand(outcomes, 2, 2)

    def excess(p):
        return rel_entr([0.625, 0.375], [p, 1 - p]).sum() - radius

    low, high = brentq(excess, 1e-9, 0.625), brentq(excess, 0.625, 1 - 1e-9)
    learner = after_seeing(die(2), outcomes)
    assert learner.certificate == pytest.approx(high - low, rel=1e-6)
    _, lows, highs = learner.estimated_weights()
    assert (lows[0, 1], highs[0, 1]) == pytest.approx((low, high), rel=1e-6)
    assert (lows[0, 2], highs[0, 2]) == (0, 1)  # state 1 was never played


def test_intervals_with_no_data_and_for_states_never_seen():
    _, low, high = after_seeing(die(3), []).estimated_weights()
    assert (low.max(), high.min()) == (0, 1)
    _, low, high = after_seeing(die(3), [2] * 50).estimated_weights()
    least = math.exp(-radius_by_hand([2] * 50, 3, 3))
    assert low[0, :3] == pytest.approx([0, 0, least])
    assert high[0, :3] == pytest.approx([1 - least, 1 - least, 1])


def greatest_by_cvxpy(shares, radius, targets):
    if not shares.any():
        return targets.max()
    p, seen = cp.Variable(len(shares), nonneg=True), shares > 0
    inside = [cp.sum(p) == 1, cp.sum(cp.rel_entr(shares[seen], p[seen])) <= radius]
    return cp.Problem(cp.Maximize(targets @ p), inside).solve(cp.CLARABEL)


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.sampled_from([1, 30, 600]), st.booleans())
def test_bounds_on_values_are_those_of_a_convex_program(seed, episodes, paying):
    game = (paying_game if paying else random_game)(seed, "one_hot", turns=seed % 3 == 0)[0]
    game = remade(game, discount=0.8) if seed % 2 else game
    learner, unrolled = NashUCRL(game.model, "counts", "compiled"), game.model.unrolled
    self_play(lmmg_envs.parallel_env(game), learner, episodes)
    learner.confidence_set.take_in(learner._joint_plan.values)
    region, paid, step = (
        learner.confidence_set.region(),
        learner.scaling.outcomes,
        seed % unrolled.horizon,
    )
    layer, values = (
        unrolled.layer(step),
        np.random.default_rng(seed).normal(size=(2, len(unrolled.states))),
    )
    upper, lower = region.next_values(unrolled, step, layer, values, paid)
    group = 0 if game.model.stationary else step
    for cell, row in enumerate(layer.rows[:5]):
        targets = unrolled.discount * values
        if paid:
            places, rewards, _ = unrolled.outcomes.of_row(row)
            targets[:, places] += (rewards - paid.middle[row]) / learner.scaling.scale
        shares = region._dense(region.shares)[group, unrolled.blocks[row]]
        radius = region.radius[group * len(unrolled.cells) + row]
        assert upper[cell] == pytest.approx(greatest_by_cvxpy(shares, radius, targets[0]), abs=1e-3)
        assert -lower[cell] == pytest.approx(
            greatest_by_cvxpy(shares, radius, -targets[1]), abs=1e-3
        )


@given(st.integers(0, 10**6), st.integers(2, 6), st.sampled_from([1e-4, 0.03, 1.0]))
def test_bounds_hold_for_a_distribution_on_the_edge_of_its_ball(seed, faces, closeness):
    random = np.random.default_rng(seed)
    outcomes = random.choice(faces, 200, p=random.dirichlet(np.full(faces, 0.3))).tolist()
    shares = np.bincount(outcomes, minlength=faces) / 200
    truth = shares + closeness * (random.dirichlet(np.ones(faces)) - shares)
    radius, seen = np.array([rel_entr(shares, truth).sum()]), shares > 0
    drops = random.random(faces) * (random.random(faces) < 0.7)
    owners = np.zeros(seen.sum(), dtype=int)
    bound = least_mean(drops[None, seen], shares[seen], owners[:1], owners, radius)
    assert bound.item() <= truth @ drops + 1e-9

    region = after_seeing(die(faces), outcomes).confidence_set.region()
    region = dataclasses.replace(region, radius=np.resize(radius, faces))
    _, low, high = (table[0, :faces] for table in region.intervals(die(faces).model))
    assert (low - 1e-9 <= truth).all()
    assert (truth <= high + 1e-9).all()


def audits(make, runs):
    games = [random_game(k, "one_hot", plain=k % 5 == 0, turns=k % 3 == 0)[0] for k in range(runs)]
    return [audit(game, make(game.model, seed), 200) for seed, game in enumerate(games)]


def nash_ucrl(model, seed):
    return NashUCRL(model, "counts", "compiled", seed, delta=DELTA)


@pytest.mark.slow
def test_coverage():
    assert np.mean([result.failed for result in audits(nash_ucrl, 20)]) <= DELTA


def test_coverage_fails_when_the_radius_is_shrunk(monkeypatch):
    whole = CountConfidence.region

    def shrunk(self):
        region = whole(self)
        return dataclasses.replace(region, radius=1e-3 * region.radius)

    monkeypatch.setattr(CountConfidence, "region", shrunk)
    results = audits(nash_ucrl, 8)
    assert np.mean([result.distance > 1 for result in results]) > DELTA
    assert np.mean([result.exceeded for result in results]) > DELTA


@pytest.mark.slow
def test_it_proves_twice_as_much_as_a_regression():
    game = lmmg_envs.load("tabular")
    counts, tight = (
        self_play(lmmg_envs.parallel_env(game), NashUCRL(game.model, name), 1_000).certificate
        for name in ("counts", "tight")
    )
    assert counts < tight / 2


def test_the_order_of_a_log_does_not_matter():
    game, outcomes = die(3), np.random.default_rng(0).integers(3, size=300)

    def proof(next_states):
        log = dict.fromkeys(("step", "state", "max_action", "min_action", "reward"), [0] * 300)
        found = certify(game.model, log | {"episode": list(range(300)), "next_state": next_states})
        return found.floor, found.ceiling

    floor, ceiling = proof(outcomes)
    with pytest.warns(InputNote, match="the data refute the model"):  # sorted, it seems to drift
        assert (floor, ceiling) == pytest.approx(proof(np.sort(outcomes)))
    assert 0.3 < floor < 0.5 < ceiling < 0.7


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_the_toolkit_takes_values_of_any_size(unit):
    def bounds(unit):
        model = die(3, unit=unit).model
        confidence = toolkit.Confidence(model)
        for outcome in [0, 1, 1, 2] * 50:
            confidence.record(0, 0, 0, 0, 0.0, outcome)
        found = toolkit.backward(
            model, confidence.backup(), toolkit.follow(model, Policy.uniform(model)), 2
        )
        return np.array(found.values) / unit

    assert bounds(unit) == pytest.approx(bounds(1.0))


@pytest.mark.parametrize("kind", [NashUCRL, CertifiedNash])
def test_a_kept_learner_opens_whole_and_has_the_keys_of_a_new_one(kind):
    path = DATA / "counts-format-2" / f"{kind.__name__}.npz"
    model = lmmg_envs.load("tabular", states=3, horizon=2).model
    learner = kind.load(path, model)
    assert_holds_all_of(learner, path)
    assert learner.confidence == "counts"
    with np.load(path) as kept:
        new = kind(model, **learner.settings).get_state()
        assert new.keys() - ABOUT - SINCE_FORMAT_3 == kept.keys() - ABOUT


def test_it_refuses_other_features_by_name():
    with pytest.raises(InputError, match=r"'counts' needs a tabular game.* MixtureFeatures"):
        NashUCRL(lmmg_envs.load("nim").model, "counts")
