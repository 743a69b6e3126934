"""The confidence set on named unknowns, its certificate, and the test of fit."""

import json
import warnings
from itertools import product

import numpy as np
import pytest
from helpers.command import lmmg
from helpers.unknown_games import (
    FACES,
    LAWS,
    OBJECTIVES,
    SERVES,
    corners,
    one_move,
    played,
    random_game,
    random_ranges,
    random_values,
    tennis,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.stats import beta

import learners
import lmmg_envs
from learners import CertifiedNash, NashUCRL, certify, toolkit
from learners.confidence.unknowns.dice import Dice
from learners.confidence.unknowns.evidence import DiceEvidence
from learners.confidence.unknowns.intervals import _hulls, bounds_at
from learners.data import Transitions
from learners.experiments import play_against, resume, self_play, train
from lmmg_envs import InputError, InputNote, Outcome, Policy, Unknown, duality_gap
from lmmg_envs.unknowns import algebra
from lmmg_envs.unknowns.expression import written
from lmmg_envs.unknowns.polynomials import Factor

pytestmark = pytest.mark.filterwarnings("ignore:weights has values for")
WIDE = dict.fromkeys("pqr", (0, 1))
TOLERANCE = 1e-8


def paying(chances, values):
    return one_move({Outcome(0, float(i)): x for i, x in enumerate(chances)}, values)


def game_of(law, values):
    symbols = {name: Unknown(name) for name in "pqr"} | {"die": Unknown.distribution("die", FACES)}
    return paying(law(**symbols), values)


def assert_true_of(game, found):
    gap = duality_gap(game, found.policy)
    assert found.gap_low - TOLERANCE <= gap <= found.certificate + TOLERANCE
    assert found.floor <= lmmg_envs.best_response(game, found.policy, "min").value + TOLERANCE
    assert found.ceiling >= lmmg_envs.best_response(game, found.policy, "max").value - TOLERANCE


def holds(found, values):
    return all(each.low <= values[name] <= each.high for name, each in found.unknowns.items())


@pytest.mark.parametrize("law", LAWS)
def test_a_law_is_the_product_of_its_dice_whatever_their_chances(law):
    random = np.random.default_rng(0)
    game = game_of(law, random_values(random, WIDE))
    dice = Dice(game.model.features)
    true = np.array([algebra.value(face, game.unknowns) for face in dice.faces], dtype=float)
    np.testing.assert_allclose(dice.chances(true).ravel(), game.weights[0], atol=1e-14)
    others = np.concatenate([[], *(random.dirichlet(np.ones(size)) for size in dice.sizes)])
    assert dice.chances(others).sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("law", "counts", "expected"),
    [
        (3, [1, 2, 4, 8], {"p": (3, 15), "q": (5, 15)}),
        (4, [1, 2, 4], {"r": (4, 14)}),
        (7, [1, 2, 4, 8], {"q": (7, 15), "die[a]": (1, 7), "die[b]": (2, 7), "die[c]": (4, 7)}),
        (6, [1, 2], {"die[c]": (2, 3)}),
        (8, [1, 2, 4, 8], {"p": (6, 14)}),
        (10, [1, 2, 4, 8], {"p": (3, 15), "1 - q*r": (10, 15)}),
    ],
)
def test_outcomes_count_as_the_trials_that_they_show(law, counts, expected):
    model = game_of(LAWS[law], random_values(np.random.default_rng(0), WIDE)).model
    dice, by_branch = Dice(model.features), counts @ (model.outcomes(0)[2] > 0)
    found = zip(map(written, dice.expressions), *dice.trials(by_branch), strict=True)
    assert {name: (hits, trials) for name, hits, trials in found if trials} == expected


def test_a_roll_is_one_trial_beside_a_face_that_all_but_vanishes():
    r = Unknown("r")
    rare = 1e-14 * r
    model = paying([r * (1 - rare), 1 - r * (1 - rare) - rare, rare], {"r": 0.5}).model
    trials = Dice(model.features).trials([10, 10, 0] @ (model.outcomes(0)[2] > 0))[1]
    assert trials.max() == 20


def test_an_interval_is_that_of_the_beta_mixture():
    p = Unknown("p")
    game = one_move({Outcome(0, 1.0): p, Outcome(0, 0.0): 1 - p}, {"p": 0.3})
    log = played(game, 500, 0)
    wins = log["reward"].sum()

    def excess(x):  # the mixture's likelihood ratio is the prior's density over the posterior's
        return beta.logpdf(x, 0.5, 0.5) - beta.logpdf(x, wins + 0.5, 500.5 - wins) - np.log(20)

    ends = brentq(excess, 1e-9, wins / 500), brentq(excess, wins / 500, 1 - 1e-9)
    assert certify(game.model, log).unknowns["p"] == pytest.approx((wins / 500, *ends))


def test_an_outcome_with_trials_of_its_own_is_estimated_by_their_frequency():
    a, b, c = Unknown.distribution("die", FACES).values()
    game = paying([a + b, c], {"die": {"a": 0.5, "b": 0.4, "c": 0.1}})
    log = played(game, 30, 0)
    found = certify(game.model, log).unknowns
    assert found["die[c]"].estimate == pytest.approx(log["reward"].mean())
    assert sum(each.estimate for each in found.values()) == pytest.approx(1)


def test_a_die_is_estimated_from_the_sums_of_two_rolls():
    die, truth = Unknown.distribution("die", range(4)), [0.1, 0.2, 0.3, 0.4]
    sums = [sum(die[i] * die[n - i] for i in die if n - i in die) for n in range(7)]
    game = paying(sums, {"die": dict(enumerate(truth))})
    found = certify(game.model, played(game, 50_000, 0))
    assert holds(found, game.unknowns)
    assert [each.estimate for each in found.unknowns.values()] == pytest.approx(truth, abs=0.005)


def test_a_die_that_the_ranges_never_roll_may_have_impossible_faces():
    p, q, r = Unknown("p", 0, 0), Unknown("q", 0.6, 0.8), Unknown("r", 0.6, 0.8)
    model = paying([p * (q + r), p * (1 - q - r), 1 - p], {"p": 0, "q": 0.7, "r": 0.7}).model
    assert certify(model).floor == pytest.approx(2)
    log = played(paying([0.01, 0.01, 0.98], {}), 200, 0)
    assert "stated ranges put it in [0, 0]" in refutation(model, log)


def test_rounding_in_a_long_polynomial_refutes_nothing():
    low = 0.9993  # where the corners come out just below 0
    rare = 0.97 * (1 - Unknown("p", low, low)) ** 12 * (1 - Unknown("q", low, low)) ** 6
    game = paying([rare, 1 - rare], {"p": low, "q": low})
    assert certify(game.model, played(game, 100, 0)).fits


@pytest.mark.parametrize(("size", "degree"), [(1, 3), (2, 1), (4, 1), (3, 3)])
def test_the_hull_along_each_unknown_is_the_greatest_of_its_corners(size, degree):
    factor = Factor(0, size, size > 1, degree)
    margins = np.random.default_rng(0).normal(size=(2, 5, factor.corners))
    for vertex, times in np.ndindex(factor.vertices, degree + 1):
        chosen = margins[..., (factor.choices() == vertex).sum(axis=1) == times]
        np.testing.assert_array_equal(_hulls(margins, factor)[..., vertex, times], chosen.max(2))


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_narrowing_keeps_every_point_that_fits_all_the_intervals(seed):
    random = np.random.default_rng(seed)
    game = random_game(seed, WIDE, random_values(random, WIDE), horizon=2)
    dice, space = Dice(game.model.features), game.model.features.space
    trials = random.choice([0, 30, 3000], len(dice.expressions)) * dice.tested
    true = np.array([algebra.value(each, game.unknowns) for each in dice.expressions]).real
    bounds, kept = bounds_at(dice, trials * true, trials * 1.0, 3.0), 0
    for scale in np.geomspace(1e-3, 0.5, 100):
        point = (true[: len(space.names)] + scale * random.normal(size=len(space.names))).clip(
            1e-9, 1 - 1e-9
        )
        point /= np.where(space.in_distribution, space.summed(point), 1)
        named = dict(zip(space.names, point, strict=True))
        x = np.array([algebra.value(each, named) for each in dice.expressions]).real
        x = x.clip(1e-12, 1 - 1e-12)
        posterior = beta.logpdf(x, trials * true + 0.5, trials * (1 - true) + 0.5)
        if (beta.logpdf(x, 0.5, 0.5) - posterior < 3)[trials > 0].all():
            kept += 1
            assert (bounds[0] - 1e-9 <= x).all()
            assert (x <= bounds[1] + 1e-9).all()
    assert kept


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_no_bound_is_broken_at_a_corner_or_inside_the_stated_ranges(seed):
    random = np.random.default_rng(seed)
    ranges = random_ranges(random, (0.02, 0.1, 0.4)[seed % 3])
    laws = LAWS if seed % 3 == 2 else [law for i, law in enumerate(LAWS) if i not in (5, 6, 7, 11)]
    options = {"laws": laws, "turns": seed % 5 == 0, **OBJECTIVES[seed % 4]}
    game = random_game(seed, ranges, random_values(random, ranges), **options)
    points = [*corners(ranges), *(random_values(random, ranges) for _ in range(6))]
    games = {game.with_weights(point) for point in points}
    for policy in (None, lmmg_envs.solve(game).policy):
        found = certify(game.model, None, policy)
        assert found.guaranteed
        assert found.rows == 0
        for each in games:
            assert_true_of(each, found)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_what_a_log_proves_holds_for_all_values_that_it_leaves(seed):
    random = np.random.default_rng(seed)
    objective = [*OBJECTIVES[:3], {"discount": 0.995}, OBJECTIVES[3]][seed % 5]
    game = random_game(seed, WIDE, random_values(random, WIDE), turns=seed == 2, **objective)
    log = played(game, 1500, seed, adaptive=seed % 2, longest=10)
    for options in ({}, {"safe": True}):
        found = certify(game.model, log, **options)
        assert found.guaranteed
        assert found.fits
        assert holds(found, game.unknowns)
        assert_true_of(game, found)
    assert found.certificate < 0.4 * certify(game.model).certificate


def test_the_terms_of_second_order_are_needed(monkeypatch):
    """Going on pays 4(p − ½)², which is flat at the centre of the range."""
    p = Unknown("p", 0.3, 0.7)
    gamble = {Outcome(1, 1.0): (2 * p - 1) ** 2, Outcome(1, 0.0): 4 * p * (1 - p)}
    game = lmmg_envs.from_function(
        lambda s, a, b: gamble if a else 1,
        start=0,
        actions=([0, 1], [0]),
        weights={"p": 0.7},
        horizon=1,
    )
    stay = Policy(np.eye(2)[[0, 0]], np.ones((2, 1)))
    assert certify(game.model, None, stay).certificate == pytest.approx(duality_gap(game, stay))
    monkeypatch.setattr("learners.confidence.unknowns.box.BoxForm.second_order", lambda *_: 0.0)
    assert certify(game.model, None, stay).certificate < duality_gap(game, stay) / 2


@pytest.mark.slow
def test_eight_hosts_are_proved_from_ten_thousand_episodes():
    game = lmmg_envs.load("intrusion", hosts=8)
    found = certify(game.model, played(game, 10_000, 0))
    assert_true_of(game, found)
    assert found.certificate <= 0.11
    assert found.certificate < 0.6 * (found.ceiling - found.floor)
    for name, value in game.unknowns.items():
        assert found.unknowns[name].low < value < found.unknowns[name].high
        assert found.unknowns[name].estimate == pytest.approx(value, abs=0.03)


def test_tennis_is_bounded_from_ten_thousand_games():
    game = tennis()
    found = certify(game.model, played(game, 10_000, 0, longest=200))
    assert found.guaranteed
    assert holds(found, SERVES)
    assert found.floor < lmmg_envs.solve(game).value < found.ceiling < found.floor + 0.075


def test_two_unknowns_that_show_only_as_a_product_still_give_a_proof():
    both = Unknown("p") * Unknown("q")
    chances = [[both, 0.6], [0.7, 0.5 * both]]
    game = lmmg_envs.from_function(
        lambda s, a, b: {Outcome(0, 1.0): chances[a][b], Outcome(0, 0.0): 1 - chances[a][b]},
        start=0,
        actions=([0, 1], [0, 1]),
        weights={"p": 0.5, "q": 0.6},
        horizon=2,
    )
    few, many = (certify(game.model, played(game, count, 0)) for count in (1_000, 100_000))
    assert_true_of(game, many)
    assert many.certificate < min(0.15 * few.certificate, 0.02)
    p, q = many.unknowns.values()
    assert (p.low, p.high) == pytest.approx((0.3, 1), abs=0.01)
    assert p.estimate * q.estimate == pytest.approx(0.3, abs=0.005)


@pytest.mark.slow
def test_a_table_with_a_known_list_of_outcomes_for_each_move():
    random, size = np.random.default_rng(0), 30
    moves = list(np.ndindex(size, 2, 2))
    lists = {move: random.choice(size, 3, replace=False).tolist() for move in moves}
    truth = {str(m): dict(zip(lists[m], random.dirichlet([1] * 3), strict=True)) for m in moves}
    game = lmmg_envs.from_function(
        lambda *move: Unknown.distribution(str(move), lists[move]),
        lambda s, a, b: (s * (a + 2 * b + 1) % 7) / 7,
        start=dict.fromkeys(range(size), 1 / size),
        actions=([0, 1], [0, 1]),
        weights=truth,
        horizon=3,
    )
    assert game.model.dimension == 3 * len(moves)
    assert game.model.unrolled.table.nnz == 3 * len(moves)
    log, table = played(game, 10_000, 0), np.zeros((size, 2, 2, size))
    for move in moves:
        table[move][lists[move]] = list(truth[str(move)].values())
    plain = lmmg_envs.Game.from_transitions(
        table, game.model.rewards[0], 3, initial_state=game.model.initial
    )
    assert lmmg_envs.solve(game).value == pytest.approx(lmmg_envs.solve(plain).value)
    found = certify(game.model, log)
    assert_true_of(game, found)
    assert holds(found, game.unknowns)
    assert found.certificate < certify(plain.model, log).certificate


def test_lacks_names_the_unknown_that_the_log_never_tried():
    game = tennis()
    alike = game.with_weights(SERVES | {"body right": SERVES["body left"]})
    log = played(alike, 300, 0)
    log["min_action"][log["max_action"] == 1] = 0  # so that "body right" never comes up
    found = certify(game.model, log)
    assert found.unknowns["body right"][1:] == (0, 1)
    assert found.lacks[0][:1] + found.lacks[0][2:5] == ("body right", "body", "right", 0)


def coins(truth, *, horizon=4, low=0, high=1):
    """A Model with one unknown coin at each of six states, and a game whose coins are `truth`."""

    def built(chance, weights):
        return lmmg_envs.from_function(
            lambda s, a, b: {(s + 1) % 6: chance(s), (s + 2) % 6: 1 - chance(s)},
            lambda s, a, b: float(s == a),
            start=0,
            actions=([0, 1], [0]),
            weights=weights,
            horizon=horizon,
        )

    return built(lambda s: Unknown("p", low, high), {"p": low}).model, built(truth, {})


def joined(first, second):
    second["episode"] += first["episode"].max() + 1
    return {key: np.append(first[key], second[key]) for key in first}


def refutation(model, log):
    with pytest.warns(InputNote, match="refute"):
        found = certify(model, log)
    assert found.fits is False
    assert not found.guaranteed
    return found.refutation


def test_the_test_of_fit_names_what_is_wrong():
    model, game = coins(lambda s: 0.7, high=0.5)
    assert "stated ranges put it in [0, 0.5]" in refutation(model, played(game, 100, 0))
    model, game = coins(lambda s: 0.8 if s == 4 else 0.4)
    assert "in state 4" in refutation(model, played(game, 500, 0))
    drifting = joined(*(played(coins(lambda s, x=x: x)[1], 500, 0) for x in (0.4, 0.6)))
    assert "the dynamics differ after" in refutation(model, drifting)

    p, q = Unknown("p"), Unknown("q")
    chances = {"model": [p, p * q], "truth": [0.3, 0.6]}
    model, game = (
        lmmg_envs.from_function(
            lambda s, a, b, x=x: {Outcome(0, 1.0): x[a], Outcome(0, 0.0): 1 - x[a]},
            start=0,
            actions=([0, 1], [0]),
            weights={"p": 1, "q": 1},
            horizon=1,
        )
        for x in chances.values()
    )
    assert "no values of the unknowns" in refutation(model.model, played(game, 1000, 0))


def test_steps_that_differ_are_refuted():
    p = Unknown("p")
    options = {"start": 0, "actions": ([0], [0]), "horizon": 2}
    outcomes = [Outcome(0, 1.0), Outcome(0, 0.0)]
    model = lmmg_envs.Model.from_function(
        lambda *_: dict(zip(outcomes, (p, 1 - p), strict=True)), **options
    )
    game = lmmg_envs.from_function(lambda *_: outcomes, weights=[[0.3, 0.7], [0.6, 0.4]], **options)
    assert "the steps differ" in refutation(model, played(game, 500, 0))


def test_each_ratio_of_the_test_of_fit_has_a_mean_of_at_most_one():
    """Exactly, over all the ways in which four moves can come out."""
    p, q = Unknown("p"), Unknown("q")
    laws = [[p * q, p * (1 - q), 1 - p], [q**2, 2 * q * (1 - q), (1 - q) ** 2]]
    game = lmmg_envs.from_function(
        lambda s, a, b: {Outcome(0, float(i)): x for i, x in enumerate(laws[a])},
        start=0,
        actions=([0, 1], [0]),
        weights={"p": 0.6, "q": 0.3},
        horizon=2,
    )
    means, actions = 0.0, [0, 1, 1, 0]
    for paid in product(range(3), repeat=4):
        evidence, chance = DiceEvidence(game.model), 1.0
        for at, (a, reward) in enumerate(zip(actions, paid, strict=True)):
            chance *= game.outcomes(0, 0, a, 0)[2][reward]
            move = Transitions.of(game.model.unrolled, [at % 2, 0, a, 0, 0, reward])
            evidence = evidence.with_batch(move, np.zeros(0, dtype=int))
        means += chance * np.exp([finding.log_ratio for finding in evidence.findings()])
    assert (means <= 1 + 1e-9).all()
    assert (means[[1, 2, 4, 5]] > 1e-3).all()


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["cvxpy", "compiled"])
@pytest.mark.parametrize(
    "settings",
    [
        {"goal": "regret"},
        {"goal": "certificate"},
        {"confidence": "unknowns"},
        {"confidence": "tight"},
    ],
)
def test_learners_keep_their_certificates(settings, backend):
    if backend == "compiled":
        pytest.importorskip("numba")
    game = lmmg_envs.load("intrusion", hosts=2, horizon=3)
    learner = (CertifiedNash if "goal" in settings else NashUCRL)(
        game.model, backend=backend, **settings
    )
    result = self_play(lmmg_envs.parallel_env(game), learner, 150, game=game)
    assert result.guaranteed
    assert result.fits
    assert all(gap <= certificate + TOLERANCE for _, gap, certificate, _ in result.history)
    if settings != {"confidence": "tight"}:
        assert result.certificate < 0.5 * result.history[0][2]
        found = learner.estimated_unknowns()
        assert all(found[n].low <= value <= found[n].high for n, value in game.unknowns.items())


@pytest.mark.parametrize(
    "settings", [{"learner": "nash-ucrl", "confidence": "unknowns"}, {"learner": "exploiter"}]
)
def test_one_side_proves_a_floor(settings):
    game, settings = lmmg_envs.load("intrusion", hosts=2, horizon=3), dict(settings)
    learner = learners.make_learner(settings.pop("learner"), game.model, side="min", **settings)
    result = play_against(lmmg_envs.parallel_env(game), learner, "uniform", 200, game=game)
    assert learner.confidence == "unknowns"
    assert 0 < result.floor <= result.side_value - result.exploitability + TOLERANCE


def test_the_toolkits_estimate_keeps_to_the_ranges_and_finds_the_truth():
    random = np.random.default_rng(1)
    ranges = random_ranges(random, 0.2)
    game = random_game(1, ranges, random_values(random, ranges), horizon=3)
    estimate, blind = toolkit.Estimate(game.model), certify(game.model).weights
    assert (
        estimate.sample(random)[0][blind.low[0] > 0] > 0.5 * blind.low[0][blind.low[0] > 0]
    ).all()
    for _, *move in zip(
        *(column.tolist() for column in played(game, 5000, 0).values()), strict=True
    ):
        estimate.record(*move)
    for weights in (estimate.weights(), estimate.sample(random)):
        np.testing.assert_allclose(weights, game.weights[:1], atol=0.08)


@pytest.mark.slow
@pytest.mark.parametrize("learner", ["certified", "posterior"])
def test_a_run_resumes_exactly(tmp_path, learner):
    for name, episodes in (("whole", 60), ("parts", 25)):
        game = lmmg_envs.load("intrusion", hosts=2, horizon=3)
        train(game, episodes, learner=learner, out=tmp_path / name)
    resume(tmp_path / "parts", 60)
    whole, parts = (Policy.load(tmp_path / name / "policy.npz") for name in ("whole", "parts"))
    np.testing.assert_array_equal([whole.max, whole.min], [parts.max, parts.min])


def test_the_set_and_the_answer_with_no_log_refuse_other_games():
    model = lmmg_envs.load("nim").model
    with pytest.raises(InputError, match="needs a game with named unknowns"):
        NashUCRL(model, "unknowns")
    with pytest.raises(InputError, match="needs a log"):
        certify(model)


@pytest.mark.parametrize("confidence", ["likelihood", "counts"])
def test_the_other_sets_point_to_this_one(confidence):
    with pytest.raises(InputError, match="use confidence 'unknowns'"):
        NashUCRL(lmmg_envs.load("intrusion", hosts=2).model, confidence)


def test_the_commands_give_the_unknowns_by_name(tmp_path, capsys):
    game, log = ("intrusion", "--set", "hosts=2", "--set", "horizon=3"), tmp_path / "log.csv"
    assert lmmg(capsys, "collect", *game, "--episodes", 200, "--out", log).status == 0
    said = lmmg(capsys, "certify", *game, log)
    assert "exploit_1" in said.out
    assert "These unknowns most need data" in said.out
    answer = json.loads(lmmg(capsys, "certify", *game, log, "--json").out)
    assert answer["unknowns"]["detect"]["low"] < 0.7 < answer["unknowns"]["detect"]["high"]
    assert "stated range" in lmmg(capsys, "certify", *game).out
    assert "--delta needs a LOG" in lmmg(capsys, "certify", *game, "--delta", 0.1).err
    said = lmmg(capsys, "train", *game, "--episodes", 2, "--out", tmp_path / "default")
    assert "use --confidence unknowns" in said.err
    with warnings.catch_warnings(action="error"):
        said = lmmg(
            capsys,
            "train",
            *game,
            "--learner",
            "certified",
            "--episodes",
            20,
            "--out",
            tmp_path / "run",
        )
    assert "detect" in said.out
