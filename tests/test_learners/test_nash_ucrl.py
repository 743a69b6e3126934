import copy
import pickle

import numpy as np
import pytest
from helpers.dense import DATA, FAMILIES, FOR_MIXTURES, ONLY_FAMILY, VALUES, random_game
from helpers.notes import unpaid_rewards
from hypothesis import given, settings
from hypothesis import strategies as st

import lmmg_envs
from learners import NashUCRL
from learners.backends import backend_named
from learners.experiments import self_play
from learners.nash_ucrl import CONFIDENCES
from lmmg_envs import Game, InputError, Model, Policy

pytestmark = unpaid_rewards

backends = pytest.mark.parametrize("backend", ["cvxpy", "compiled"])


def run(game, episodes, learner=None, target_gap=None, **options):
    learner = learner or NashUCRL(game.model, **options)
    env = lmmg_envs.parallel_env(game, observation="index")
    return self_play(env, learner, episodes, game=game, target_gap=target_gap)


def uniform_gap(game):
    return lmmg_envs.duality_gap(game, Policy.uniform(game.model))


@pytest.mark.slow
@backends
def test_the_chain_gives_the_reference_certificates(backend):
    chain = lmmg_envs.load(DATA / "chain.json")
    history = run(chain, 2000, bonus_scale=0.001, backend=backend).history
    certificates = {str(record.episode): record.certificate for record in history}
    for episode, expected in VALUES["chain"]["certificate_by_episode"].items():
        assert certificates[episode] == pytest.approx(expected, abs=1e-8)


@pytest.mark.slow
def test_defaults_learn_the_benchmark():
    result = run(lmmg_envs.load(DATA / "benchmark.json"), 5000)
    assert result.gap <= 0.15
    assert result.regret < 1300
    assert not result.guaranteed


@pytest.mark.slow
@pytest.mark.parametrize("name", ["random_turn_based", "soccer"])
def test_it_learns_registered_games(name):
    game = lmmg_envs.load(name)
    assert run(game, 5000, backend="compiled").gap < uniform_gap(game) / 5


def test_turn_based_play_is_greedy_and_needs_no_program(monkeypatch):
    monkeypatch.setattr("learners.cce.least_width_cce", None)
    game = lmmg_envs.load("random_turn_based")
    rows = run(game, 50).policy.at_nodes(game.model)
    assert set(np.concatenate(rows).ravel()) == {0.0, 1.0}


def test_the_papers_constants_are_guaranteed_and_stay_clipped():
    game = lmmg_envs.load(DATA / "benchmark.json")
    learner = NashUCRL(game.model, "paper")
    result = run(game, 100, learner)
    assert result.guaranteed
    assert learner.clipped
    assert result.certificate == pytest.approx(10, abs=1e-6)
    learner = NashUCRL(game.model)
    run(game, 300, learner)
    assert not learner.clipped


def test_a_seed_fixes_the_run():
    game = lmmg_envs.load("random_mixture")
    first, again, other = (run(game, 60, seed=seed) for seed in (1, 1, 2))
    assert (first.history, first.policy) == (again.history, again.policy)
    assert first.history != other.history


@pytest.mark.slow
@pytest.mark.parametrize("confidence", FOR_MIXTURES)
def test_a_learner_cannot_tell_theta_from_its_model(confidence):
    game = lmmg_envs.load("random_mixture")
    twin = lmmg_envs.load("random_mixture", weights=game.weights[:, ::-1])
    assert game != twin
    assert game.model == twin.model
    assert pickle.dumps(game.model) == pickle.dumps(twin.model)
    learners = [NashUCRL(each.model, confidence) for each in (game, twin)]
    random = np.random.default_rng(0)
    for _ in range(30):
        first, second = (learner.begin_episode() for learner in learners)
        assert first == second
        state = 0
        for step in range(game.model.horizon):
            actions, same = (learner.act(step, state) for learner in learners)
            assert actions == same
            states, chances = game.transition(step, state, *actions)
            after = int(random.choice(states, p=chances))
            for learner in learners:
                learner.observe(
                    step, state, *actions, game.model.rewards[step, state][actions], after
                )
            state = after


def test_actions_come_from_the_joint_policy_not_its_marginals():
    learner = NashUCRL(lmmg_envs.load("random_mixture", actions=2).model)
    learner.begin_episode()
    learner._joint_plan.play.joint[0] = [[0, 0.25], [0.75, 0]]
    draws = [learner.act(0, 0) for _ in range(2000)]
    assert set(draws) == {(0, 1), (1, 0)}
    assert draws.count((0, 1)) == pytest.approx(500, abs=80)


def test_the_returned_policy_has_the_smallest_certificate_and_regret_sums_the_gaps():
    result = run(lmmg_envs.load("random_mixture"), 100, backend="compiled")
    best = min(reversed(result.history), key=lambda record: record.certificate)
    assert (result.certificate, result.gap) == (best.certificate, best.gap)
    assert result.regret == pytest.approx(sum(record.gap for record in result.history))


def test_the_certificate_counts_what_a_stale_policy_leaves(monkeypatch):
    """Uniform play on [[3, −1], [−2, 1]]/4 has gap (1 − 0)/4, while V_upper − V_lower is zero."""
    rewards = np.array([[[3, -1], [-2, 1]]]) / 4
    game = Game.from_kernels(np.ones((1, 1, 2, 2, 1)), [1], rewards, 1)
    monkeypatch.setattr("learners.nash_ucrl.cce_epsilon", lambda *_: 1.0)
    for backend in ("cvxpy", "compiled"):
        for confidence in ("paper", "tight"):
            learner = NashUCRL(game.model, confidence, backend)
            plan = learner.begin_episode()
            assert plan.policy == Policy.uniform(game.model)
            assert plan.certificate == pytest.approx(0.25)


@pytest.mark.slow
@pytest.mark.parametrize(("factor", "shift"), [(1e-6, 0), (1e9, 0), (50, 1e4)])
def test_results_are_in_the_games_own_units(factor, shift):
    game = lmmg_envs.load(DATA / "benchmark.json")
    rewards = factor * game.model.rewards + shift
    rescaled = Game(Model(game.model.features, rewards, game.model.horizon), game.weights)
    result = run(rescaled, 3000, confidence="likelihood", backend="compiled")
    assert result.gap < result.certificate < 0.4 * factor
    assert result.gap == pytest.approx(factor * lmmg_envs.duality_gap(game, result.policy))


@pytest.mark.slow
@settings(max_examples=25)
@given(
    st.integers(0, 10**6),
    st.sampled_from(FAMILIES),
    st.sampled_from(list(CONFIDENCES)),
    st.sampled_from(["every", "lazy"]),
    st.sampled_from(["cvxpy", "compiled"]),
    st.integers(1, 160),
)
def test_a_saved_learner_goes_on_exactly(
    tmp_path_factory, seed, family, confidence, replan, backend, episodes
):
    game, _ = random_game(seed, ONLY_FAMILY.get(confidence, family))
    learner = NashUCRL(game.model, confidence, backend, seed, replan=replan)
    run(game, episodes, learner)
    path = tmp_path_factory.mktemp("learners") / "learner.npz"
    learner.save(path)
    twins = [NashUCRL.load(path, game.model), copy.deepcopy(learner)]
    expected = run(game, 15, learner)
    for twin in twins:
        result = run(game, 15, twin)
        assert (result.history, result.policy) == (expected.history, expected.policy)
    with pytest.raises(InputError, match="different model"):
        NashUCRL.load(path, random_game(seed + 1)[0].model)


@pytest.mark.parametrize("confidence", FOR_MIXTURES)
def test_kept_learners_open_and_go_on(confidence):
    game = lmmg_envs.load(DATA / "games-format-1" / "mixture.json")
    learner = NashUCRL.load(DATA / "nash-ucrl-format-1" / f"{confidence}.npz", game.model)
    assert (learner.confidence, learner.episodes) == (confidence, 150)
    certificate = learner.certificate
    # One that had lost its data would plan as in its first episode.
    assert run(game, 10, learner).history[-1].certificate <= 1.1 * certificate


@backends
def test_regression_does_not_drift_in_a_million_updates(backend):
    random = np.random.default_rng(0)
    x = 1 + 0.1 * random.normal(size=(1, 10**6, 4))  # nearly collinear, as phi_V is
    y, weights = (
        x @ [0.1, 0.2, 0.3, 0.4] + random.normal(size=(1, 10**6)),
        random.random((1, 10**6)),
    )
    ridges = backend_named(backend).ridges((1, 1, 1), 4, 0.25)
    slots = np.zeros((1, 200), dtype=np.int64)
    for start in range(0, 10**6, 200):
        part = np.s_[:, start : start + 200]
        ridges.add(slots, x[part].copy(), y[part].copy(), weights[part].copy())
    covariance = 0.25 * np.eye(4) + (x[0].T * weights) @ x[0]
    fresh = np.linalg.solve(covariance, x[0].T @ (weights * y)[0])
    factor = ridges.factor[0, 0, 0]
    assert ridges.estimate[0, 0, 0] == pytest.approx(fresh, abs=1e-8)
    assert factor.T @ factor @ covariance == pytest.approx(np.eye(4), abs=1e-8)
    assert ridges.log_det.item() == pytest.approx(np.linalg.slogdet(covariance / 0.25)[1], abs=1e-8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"confidence": "tihgt"}, "Did you mean 'tight'"),
        ({"confidence": "tight", "bonus_scale": 0.1}, "bonus_scale is for confidence 'scaled'"),
        ({"bonus_scale": -1}, "bonus_scale must be from 0"),
        ({"delta": 1}, "delta must be above 0 and below 1"),
        ({"replan": "never"}, "unknown replan"),
        ({"seed": -1}, "seed must be at least 0"),
    ],
)
def test_bad_settings(options, message):
    with pytest.raises(InputError, match=message):
        NashUCRL(lmmg_envs.load("random_mixture").model, **options)


def test_a_learner_refuses_a_game():
    with pytest.raises(InputError, match="takes a Model"):
        NashUCRL(lmmg_envs.load("random_mixture"))


@pytest.mark.parametrize("confidence", FOR_MIXTURES)
def test_it_takes_0_d_arrays_and_transitions_before_its_first_episode(confidence):
    game = lmmg_envs.load("random_mixture")
    transition = (0, 0, 1, 1, game.model.rewards[0, 0, 1, 1], game.transition(0, 0, 1, 1)[0][0])
    plain, arrays = (NashUCRL(game.model, confidence) for _ in range(2))
    plain.observe(*transition)
    arrays.observe(*map(np.array, transition))
    assert plain.begin_episode() == arrays.begin_episode()
    assert plain.confidence_set.samples.sum() == 1
    assert plain.act(0, 0) == arrays.act(np.array(0), np.array(0))
    with pytest.raises(InputError, match="must be integers"):
        plain.observe(0, 0.5, *transition[2:])
