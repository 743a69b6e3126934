import itertools
import math

import numpy as np
import pytest
from helpers.dense import DATA, FAMILIES, random_game
from helpers.notes import unpaid_rewards
from hypothesis import given
from hypothesis import strategies as st

import lmmg_envs
from learners import NashUCRL
from learners.confidence.likelihood import Likelihood, curvature
from learners.experiments import self_play
from learners.experiments.play.self_play import audit
from lmmg_envs import Game, InputError

pytestmark = unpaid_rewards

DELTA = 0.05
WINDOWS = [(0, 1), (0, 5), (0, 49), (10, 50), (10, 120), (100, 500)]  # in tens of samples
CASES = {"tight": FAMILIES, "likelihood": ("mixture",)}


def run(game, episodes, confidence, target_gap=None, **options):
    learner = NashUCRL(game.model, confidence, **options)
    env = lmmg_envs.parallel_env(game, observation="index")
    return learner, self_play(env, learner, episodes, game=game, target_gap=target_gap)


def audits(confidence, shrink):
    results = []
    for seed, family in zip(range(24), itertools.cycle(CASES[confidence])):
        game, _ = random_game(seed, family, plain=seed % 5 == 0, turns=seed % 3 == 0)
        learner = NashUCRL(game.model, confidence, "compiled", seed, delta=DELTA)

        def shrunk(original=learner.confidence_set.region):
            ellipsoids = original()
            return ellipsoids._replace(radius=shrink * ellipsoids.radius)

        learner.confidence_set.region = shrunk
        results.append(audit(game, learner, 300))
    return results


@pytest.mark.slow
@pytest.mark.parametrize("confidence", CASES)
def test_coverage(confidence):
    assert np.mean([result.failed for result in audits(confidence, 1.0)]) <= DELTA


@pytest.mark.slow
@pytest.mark.parametrize("confidence", CASES)
def test_coverage_fails_when_the_radius_is_shrunk(confidence):
    assert np.mean([result.distance > 1 for result in audits(confidence, 0.4)]) > DELTA
    assert np.mean([result.exceeded for result in audits(confidence, 0.02)]) > DELTA


@pytest.mark.slow
@pytest.mark.parametrize(("confidence", "limit"), [("tight", 0.62), ("likelihood", 0.19)])
@pytest.mark.parametrize("source", [DATA / "benchmark.json", "random_mixture"], ids=str)
def test_certificates_after_ten_thousand_episodes(source, confidence, limit):
    game = lmmg_envs.load(source)
    learner, result = run(game, 10_000, confidence, backend="compiled")
    assert result.guaranteed
    assert result.gap <= result.certificate <= limit
    estimate, low, high = learner.estimated_weights()
    assert (low <= game.weights).all()
    assert (game.weights <= high).all()
    assert (low <= estimate).all()
    assert (estimate <= high).all()
    assert np.median(high - low) < 0.3


@pytest.mark.slow
def test_it_stops_at_the_target():
    game = lmmg_envs.load(DATA / "benchmark.json")
    _, result = run(game, 25_000, "likelihood", target_gap=0.1)
    assert result.reached_target
    assert result.gap <= result.certificate <= 0.1
    assert result.episodes < 25_000
    assert all(record.certificate > 0.1 for record in result.history[:-1])


def test_when_episodes_run_out_the_best_policy_is_kept():
    _, result = run(lmmg_envs.load("random_mixture"), 50, "tight", target_gap=0.01)
    assert (result.reached_target, result.episodes) == (False, 50)
    assert result.certificate == min(record.certificate for record in result.history)


@pytest.mark.parametrize("confidence", CASES)
@pytest.mark.parametrize("replan", ["every", "lazy"])
def test_epsilon_does_not_stand_in_the_way_of_a_small_target(confidence, replan):
    known = lmmg_envs.load("random_mixture", dimension=1)
    _, result = run(known, 3, confidence, target_gap=1e-5, replan=replan)
    assert result.reached_target


def coin(weights, horizon=2):
    """Kernel 0 always leads to the state that pays 1, kernel 1 to the one that pays 0."""
    kernels = np.zeros((2, 2, 1, 1, 2))
    kernels[0, ..., 1] = kernels[1, ..., 0] = 1
    return Game.from_kernels(kernels, weights, [[[0]], [[1]]], horizon)


def feed(learner, outcomes):
    for outcome in outcomes:
        learner.begin_episode()
        learner.observe(0, 0, 0, 0, 0.0, outcome)
    return learner.begin_episode()


def test_tight_by_hand():
    """f = (½, −½) and σ = ½, so along f, Σ = 2 + 2n; and ‖f‖² = ½."""
    n, heads = 400, 250
    learner = NashUCRL(coin([[0.6, 0.4]] * 2).model, "tight", replan="every")
    plan = feed(learner, [1] * heads + [0] * (n - heads))
    beta = math.sqrt(2 * math.log(2 * 2 / DELTA) + math.log(1 + n) + 2 * (1 - 1 / 2))
    assert plan.certificate == pytest.approx(2 * beta * math.sqrt(0.5 / (2 + 2 * n)))
    estimate = learner.estimated_weights().estimate[0, 0]
    assert estimate == pytest.approx((heads + 0.5) / (n + 1))


def test_likelihood_scores_each_sample_before_fitting_it():
    """With half a pseudo-count, F is the Krichevsky-Trofimov probability of the sequence."""
    outcomes = np.random.default_rng(0).integers(2, size=60).tolist()
    learner = NashUCRL(coin([0.5, 0.5]).model, "likelihood", replan="every")
    feed(learner, outcomes)
    heads = sum(outcomes)
    expected = math.lgamma(heads + 0.5) + math.lgamma(60 - heads + 0.5) - math.lgamma(61)
    (group,) = learner.confidence_set.groups
    assert group.forecast_score == pytest.approx(expected - math.log(math.pi), abs=1e-3)


@given(st.floats(-0.999, 1e4), st.floats(0, 1e4))
def test_the_curvature_bound(u, excess):
    kappa = curvature(np.array(max(u, 0) + excess))
    assert -math.log1p(u) >= -u + kappa * u * u - 1e-9 * (1 + abs(u))


@given(st.integers(0, 10**6), st.sampled_from(WINDOWS), st.sampled_from([0.05, 1.0]))
def test_the_ellipsoid_holds_the_whole_likelihood_set(seed, window, concentration):
    skipped, batches = window
    random = np.random.default_rng(seed)
    kernels = random.dirichlet(np.full(5, 0.3), 3).T + 1e-12
    truth = random.dirichlet(np.full(3, concentration))
    likelihood = Likelihood(3)
    chances, counts, score = kernels @ truth, np.zeros(5), 0.0
    for batch in range(batches):
        drawn = random.multinomial(10, chances / chances.sum()).astype(float)
        if batch >= skipped:
            counts, score = counts + drawn, score + drawn @ np.log(kernels @ likelihood.fit)
        likelihood.add(kernels, drawn)
    grid = np.array([(i, j, 100 - i - j) for i in range(101) for j in range(101 - i)]) / 100
    inside = grid[np.log(grid @ kernels.T) @ counts >= score - 6]
    plane = np.linalg.svd(np.ones((1, 3)))[2][1:].T
    center, factor, radius = likelihood.ellipsoid(6, plane)
    assert len(inside) > 0
    assert np.linalg.norm((inside - center) @ np.linalg.pinv(factor), axis=1).max() <= radius
    # It is that window's: Γ ≤ d/2, the pinning adds at most d/4, and the simplex ½.
    assert 0 <= radius**2 - (np.log(kernels @ center) @ counts - score + 6) <= 3 / 2 + 3 / 4 + 1 / 2


def test_likelihood_rules_out_kernels_that_never_show():
    """The data cannot tell kernels 1 and 2 apart, but it shows that both have little weight."""
    kernels = np.broadcast_to(np.eye(3)[:, None, None, None, :], (3, 3, 1, 1, 3))
    game = Game.from_kernels(kernels, [1, 0, 0], [[[0]], [[1]], [[-1]]], 2)
    _, result = run(game, 2_000, "likelihood")
    assert result.certificate < 0.02


@pytest.mark.slow
def test_likelihood_memory_does_not_grow():
    game = lmmg_envs.load("random_mixture", states=3, actions=1, successors=1, concentration=50)
    sizes = []
    for episodes in (1_000, 20_000):
        learner, _ = run(game, episodes, "likelihood", backend="compiled")
        assert len(learner.confidence_set.waiting) <= game.model.horizon * 1_000
        sizes.append(sum(a.size for key, a in learner.get_state().items() if "waiting" not in key))
    assert sizes[0] == sizes[1]


@pytest.mark.parametrize("confidence", CASES)
def test_a_stationary_model_pools_its_steps(confidence):
    pooled, separate = coin([0.6, 0.4], 10), coin([[0.6, 0.4]] * 10, 10)
    widths = [run(game, 300, confidence)[1].certificate for game in (pooled, separate)]
    assert widths[0] < widths[1] / 2


def test_lazy_replanning_is_rare():
    learner = NashUCRL(coin([0.6, 0.4]).model, "tight")
    plans = [feed(learner, [episode % 2]) for episode in range(5_000)]
    assert learner.replan == "lazy"
    assert 20 < len({id(plan) for plan in plans}) < 300


def test_likelihood_refuses_other_features_and_names_tight():
    with pytest.raises(InputError, match="use confidence 'tight'"):
        NashUCRL(random_game(0, "factored")[0].model, "likelihood")
