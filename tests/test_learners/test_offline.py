"""What a log proves is held against the exact answers, which use the hidden weights."""

from pathlib import Path

import numpy as np
import pytest
from helpers.dense import paying_game
from helpers.logged_play import as_columns, play
from helpers.notes import unpaid_rewards

import lmmg_envs
from learners import Exploiter, NashUCRL, certify, learn_from_log, make_learner
from learners.catalogue import LEARNERS
from learners.confidence.likelihood import LikelihoodConfidence
from learners.experiments import self_play
from learners.experiments.play.collect import collect
from lmmg_envs import Game, InputError, InputNote, Policy
from lmmg_envs.population import Population

BENCHMARK = lmmg_envs.load(Path(__file__).parents[1] / "data" / "benchmark.json")


@pytest.fixture
def logged(tmp_path):
    def logged(game, episodes, players="uniform"):
        cut = game.model.horizon or 8
        collect(game, (players, players), episodes, tmp_path / "log.csv", max_cycles=cut)
        return tmp_path / "log.csv"

    return logged


def assert_holds(game, result):
    policy = result.policy
    worst, best = (lmmg_envs.best_response(game, policy, side).value for side in ("min", "max"))
    assert result.guaranteed
    assert result.gap_low - 1e-9 <= best - worst <= result.certificate + 1e-9
    assert result.floor - 1e-9 <= worst <= best + 1e-9 <= result.ceiling + 2e-9
    assert (result.weights.low - 1e-9 <= game.weights).all()
    assert (game.weights <= result.weights.high + 1e-9).all()


def test_ten_thousand_episodes_of_uniform_play(logged):
    log, uniform = logged(BENCHMARK, 10_000), Policy.uniform(BENCHMARK.model)
    given, found = certify(BENCHMARK.model, log, uniform), certify(BENCHMARK.model, log)
    for result in (given, found):
        assert_holds(BENCHMARK, result)
        assert (result.episodes, result.fits) == (10_000, True)
    gap = lmmg_envs.duality_gap(BENCHMARK, uniform)
    assert gap - 0.12 < given.gap_low < given.certificate < gap + 0.12
    assert found.certificate < 0.15


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "params"),
    [
        ("nim", {}),
        ("inspection", {}),
        ("lower_bound", {}),
        ("low_rank", {"states": 12}),
        ("tabular", {}),
        ("river_swim", {"discount": 0.7, "horizon": 6}),
        ("river_swim", {"discount": 0.7}),
        ("tabular", {"discount": 0.5}),
    ],
)
def test_every_kind_of_game_gains_from_more_data(logged, name, params):
    game = lmmg_envs.load(name, **params)
    uniform = Policy.uniform(game.model)
    thin = certify(game.model, logged(game, 2), uniform)
    full = certify(game.model, log := logged(game, 3000), uniform)
    for result in (thin, full, certify(game.model, log, safe=True)):
        assert_holds(game, result)
    assert full.certificate - full.gap_low < 0.8 * (thin.certificate - thin.gap_low)
    assert thin.lacks


@unpaid_rewards
@pytest.mark.parametrize("family", ["mixture", "general"])
def test_rewards_that_depend_on_the_outcome(logged, family):
    game = paying_game(3, family)[0]
    log, uniform = logged(game, 3000), Policy.uniform(game.model)
    given, found = certify(game.model, log, uniform), certify(game.model, log)
    for result in (given, found):
        assert_holds(game, result)
    assert found.certificate < given.gap_low


def test_both_ends_hold_for_adaptive_players_but_not_from_a_set_that_is_too_small(monkeypatch):
    def repeat_a_lucky_move(step, state, rows):
        lucky = rows and rows[-1][6] % 2
        return rows[-1][3:5] if lucky else (len(rows) % 2, len(rows) // 2 % 2)

    def misses():
        above = below = 0
        for seed in range(8):
            game = lmmg_envs.load("random_mixture", states=3, actions=2, horizon=3, seed=seed)
            log = as_columns(play(game, 1 + 20 * seed, seed, repeat_a_lucky_move))
            result = certify(game.model, log, uniform := Policy.uniform(game.model))
            gap = lmmg_envs.duality_gap(game, uniform)
            above, below = above + (gap > result.certificate), below + (gap < result.gap_low)
        return above, below

    assert misses() == (0, 0)
    whole = LikelihoodConfidence.region

    def shrunk(self):
        return whole(self)._replace(radius=whole(self).radius / 1000)

    monkeypatch.setattr(LikelihoodConfidence, "region", shrunk)
    assert min(misses()) > 0


def test_walking_away_proves_only_walking_away(logged):
    lock = lmmg_envs.load("combination_lock")
    leave = Policy(np.tile(np.eye(4)[3], (5, 6, 1)), Policy.uniform(lock.model).min)
    safe = certify(lock.model, logged(lock, 500, leave), safe=True)
    assert_holds(lock, safe)
    assert safe.floor == pytest.approx(0.25)
    assert safe.ceiling >= 0.8
    step, state, action, _, visits, _ = safe.lacks[0]
    assert (step, state, action[:3], visits) == (0, "0", "try", 0)


def test_bounds_are_in_the_games_own_units():
    model, rows = BENCHMARK.model, play(BENCHMARK, 300)
    parts = model.parts() | {"rewards": 50 * model.rewards + 1000}
    dear = lmmg_envs.Game(lmmg_envs.Model(model.features, **parts), BENCHMARK.weights)
    result = certify(dear.model, as_columns(play(dear, 300)), Policy.uniform(model))
    plain = certify(model, as_columns(rows), Policy.uniform(model))
    assert_holds(dear, result)
    assert result.gap_low == pytest.approx(50 * plain.gap_low)
    assert result.floor == pytest.approx(50 * plain.floor + 1000 * model.horizon)
    assert plain.gap_low > 0


def test_episodes_played_side_by_side_prove_the_same():
    rows = play(BENCHMARK, 400)
    by_step = sorted(rows, key=lambda row: row[1])
    one, other = (certify(BENCHMARK.model, as_columns(each)) for each in (rows, by_step))
    assert one.certificate == pytest.approx(other.certificate, rel=1e-9)


def test_a_log_that_refutes_the_model_guarantees_nothing(logged):
    pooled = lmmg_envs.load("random_mixture", stationary=True).model
    with pytest.warns(InputNote, match="refute"):
        result = certify(pooled, logged(lmmg_envs.load("random_mixture"), 1000))
    assert (result.fits, result.guaranteed) == (False, False)
    assert result.refutation


def test_a_smaller_delta_widens_the_interval(logged):
    log, uniform = logged(BENCHMARK, 500), Policy.uniform(BENCHMARK.model)
    usual, strict = (certify(BENCHMARK.model, log, uniform, delta=x) for x in (0.05, 1e-6))
    assert strict.gap_low < usual.gap_low < usual.certificate < strict.certificate


def test_bad_arguments_are_refused_before_the_log_is_read():
    model, uniform = BENCHMARK.model, Policy.uniform(BENCHMARK.model)
    average = lmmg_envs.load("river_swim", criterion="average").model
    for arguments, options, message in [
        ((BENCHMARK, "none.csv"), {}, "takes a Model, such as game.model"),
        ((average, "none.csv"), {}, "certify cannot take a game with the average"),
        ((model, "none.csv", Population([uniform])), {}, "not a Population"),
        ((model, "none.csv", Policy.uniform(lmmg_envs.load("nim").model)), {}, "has shape"),
        ((model, "none.csv", uniform), {"safe": True}, "cannot go with a given one"),
        ((model, "none.csv"), {"delta": 2}, "delta"),
    ]:
        with pytest.raises(InputError, match=message):
            certify(*arguments, **options)


@pytest.mark.parametrize(
    ("name", "confidence"), [("random_mixture", "likelihood"), ("lower_bound", "tight")]
)
def test_a_log_is_not_wasted_however_it_is_fed(name, confidence):
    game = lmmg_envs.load(name)
    rows = play(game, 2000)
    fresh, taught, fed = (NashUCRL(game.model, confidence) for _ in range(3))
    learn_from_log(taught, as_columns(rows))
    for row in rows:
        fed.observe(*row[1:])
    fed.begin_episode()
    assert fed.certificate == pytest.approx(taught.certificate, rel=0.05)
    assert lmmg_envs.duality_gap(game, fed.policy) <= fed.certificate
    assert fed.certificate < 0.5 * fresh.begin_episode().certificate


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(set(LEARNERS) - {"v-learning", "uniform"}))
def test_a_learner_starts_ahead_and_goes_on_playing(logged, tmp_path, name):
    game = lmmg_envs.load("random_mixture", states=3, actions=2, horizon=3)
    learner = make_learner(name, game.model)
    learn_from_log(learner, logged(game, 600))
    assert learner.episodes == 0
    uniform_gap = lmmg_envs.duality_gap(game, Policy.uniform(game.model))
    assert lmmg_envs.duality_gap(game, learner.policy) < uniform_gap / 2
    learner.save(tmp_path / "learner.npz")
    twin = type(learner).load(tmp_path / "learner.npz", game.model)
    one, other = (
        self_play(lmmg_envs.parallel_env(game), each, 5, seed=1) for each in (learner, twin)
    )
    assert (one.episodes, one.policy) == (5, other.policy)


def test_a_learner_that_needs_its_own_play_says_so():
    with pytest.raises(InputError, match="VLearning cannot start from a log"):
        learn_from_log(make_learner("v-learning", BENCHMARK.model), "none.csv")


def test_a_bad_log_teaches_nothing():
    learner, rows = NashUCRL(BENCHMARK.model, "likelihood"), play(BENCHMARK, 5)
    rows[-1][5] += 1
    with pytest.raises(InputError, match="row 24"):
        learn_from_log(learner, as_columns(rows))
    assert not learner.confidence_set.samples.any()


@pytest.mark.parametrize("name", ["nash-ucrl", "nash-vtr", "greedy", "certified"])
def test_the_compiled_back_end_learns_the_same_from_a_log(logged, name):
    game = lmmg_envs.load("low_rank", states=3, actions=2, horizon=2)
    log, estimates = logged(game, 200), []
    for backend in ("cvxpy", "compiled"):
        learner = make_learner(name, game.model, backend=backend)
        learn_from_log(learner, log)
        estimates.append(learner.estimated_weights().estimate)
    assert estimates[0] == pytest.approx(estimates[1], abs=0.05)


@pytest.mark.parametrize("side", ["max", "min"])
def test_an_exploiter_meets_the_opponent_of_its_log(side):
    """Against rock, at every step, paper is best."""
    beats = np.array([[0, -1, 1], [1, 0, -1], [-1, 1, 0]])
    game = Game.from_kernels(np.ones((1, 1, 3, 3, 1)), [1], beats[None], 2)
    order = 1 if side == "max" else -1
    rows = play(game, 60, choose=lambda step, state, rows: (len(rows) % 3, 0)[::order])
    learner = Exploiter(game.model, side=side)
    learn_from_log(learner, as_columns(rows))
    assert getattr(learner.policy, side)[:, 0, 1] == pytest.approx([1, 1], abs=0.01)


def test_an_exploiter_meets_it_in_moves_whose_outcomes_are_hidden_too():
    beats = np.array([[0, -1, 1], [1, 0, -1], [-1, 1, 0]])
    game = Game.from_transitions(np.full((2, 3, 3, 2), 0.5), [beats, beats], 1)
    log = as_columns(play(game, 60, choose=lambda step, state, rows: (len(rows) % 3, 0)))
    del log["next_state"]
    learner = Exploiter(game.model, side="max")
    with pytest.warns(InputNote, match="last step is left out"):
        learn_from_log(learner, log)
    assert learner.policy.max[0, 0, 1] == pytest.approx(1, abs=0.01)


def test_a_last_reward_proves_values_but_not_which_of_two_states_paid_it():
    """A miss leads to state 0 or 2, and the log cannot say which."""
    goals = np.array([[0.55, 0.9], [0.9, 0.55]])
    table = np.broadcast_to(np.stack([1 - goals, 2 * goals, 1 - goals], -1) / 2, (3, 2, 2, 3))
    paid = np.zeros((3, 2, 2, 3))
    paid[0, ..., 1] = 1
    game = Game.from_transitions(table, None, 1, terminal=[1, 2], transition_rewards=paid)
    log = as_columns(play(game, 2000))
    del log["next_state"]
    found = certify(game.model, log)
    assert (found.rows, found.guaranteed) == (2000, True)
    assert 0.6 < found.floor <= lmmg_envs.best_response(game, found.policy, "min").value
    assert ((found.weights.low <= game.weights) & (game.weights <= found.weights.high)).all()


def test_a_subclass_with_its_own_learn_sees_every_move_of_a_log():
    class Counting(NashUCRL):
        moves = 0

        def learn(self, *move):
            self.moves += 1
            super().learn(*move)

    learner, rows = Counting(BENCHMARK.model, "likelihood"), play(BENCHMARK, 20)
    learn_from_log(learner, as_columns(rows))
    assert learner.moves == len(rows) == learner.confidence_set.samples.sum()
    assert learner.get_state()["fit.evidence.counts"].sum() == len(rows)
    assert (learner.episodes, learner.guaranteed) == (0, True)


def test_the_targets_of_a_log_do_not_depend_on_how_long_it_goes_on():
    """Or a longer log would not extend the martingale of a shorter one."""
    game = lmmg_envs.load("low_rank", states=3, actions=2, horizon=2)
    rows, seen = play(game, 3000), []
    for length in (600, 6000):
        learner, targets = NashUCRL(game.model, "tight"), []
        self_play(lmmg_envs.parallel_env(game), learner, 5, seed=1)
        update = learner.confidence_set.update

        def watched(batch, values, update=update, targets=targets):
            targets.append(values.copy())
            update(batch, values)

        learner.confidence_set.update = watched
        learn_from_log(learner, as_columns(rows[:length]))
        seen.append(targets)
    np.testing.assert_equal(seen[0], seen[1][: len(seen[0])])


@pytest.mark.filterwarnings("ignore:the best response's value could be settled only")
@pytest.mark.parametrize("discount", [0.999, 1 - 1e-6])
def test_a_discount_near_one_is_certified(logged, discount):
    game = lmmg_envs.load("big_match", discount=discount)
    log = logged(game, 100)
    for options in ({}, {"safe": True}, {"policy": Policy.uniform(game.model)}):
        result = certify(game.model, log, **options)
        assert_holds(game, result)
        assert result.gap_low > 0 or not options.get("policy")
