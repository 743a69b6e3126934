import json

import numpy as np
import pytest
from helpers.dense import DATA, matrix_value
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import lmmg_envs
from learners import NashUCRL, solve_cce
from learners import cce_programs as programs
from lmmg_envs import InputError

HARD = json.loads((DATA / "hard_cce.json").read_text())
backends = pytest.mark.parametrize("backend", ["cvxpy", "compiled"])


def span(upper, lower):
    return max(np.ptp(upper), np.ptp(lower))


def width(upper, lower, joint):
    return (joint * (upper - lower)).sum()


def assert_cce(upper, lower, joint, epsilon=0.0):
    assert joint.min() >= 0
    assert joint.sum() == pytest.approx(1, abs=1e-12)
    upper, lower = upper - upper.min(), lower - lower.min()
    allowed = epsilon + 1e-6 * span(upper, lower)
    assert (upper @ joint.sum(axis=0)).max() - (joint * upper).sum() <= allowed
    assert (joint * lower).sum() - (joint.sum(axis=1) @ lower).min() <= allowed


def awkward_games(seed, kind, count):
    random = np.random.default_rng(seed)
    shape = (count, *random.integers(1, 7, 2))
    middle, bonus = random.normal(size=shape), random.random(shape)
    if kind == "tied":
        middle, bonus = middle.round(), bonus.round()
    elif kind == "nearly tied":
        middle, bonus = middle.round() + 10.0 ** -random.integers(7, 13) * bonus, bonus.round()
    elif kind == "duplicated":
        middle[:, -1], bonus[:, -1] = middle[:, 0], bonus[:, 0]
        middle[:, :, -1], bonus[:, :, -1] = middle[:, :, 0], bonus[:, :, 0]
    elif kind == "one row":
        middle, bonus = middle[:, :1], bonus[:, :1]
    elif kind == "zero sum":
        middle, bonus = middle.round(), 0 * bonus
    elif kind == "badly scaled":
        scale = 10.0 ** random.integers(-9, 9, (count, 1, 1))
        middle, bonus = (
            scale * (100 + middle * 10.0 ** -random.integers(7, size=shape)),
            scale * bonus,
        )
    limit = 0.7 if kind == "clipped" else np.inf
    return np.clip(middle + bonus, -limit, limit), np.clip(middle - bonus, -limit, limit)


KINDS = ["tied", "nearly tied", "clipped", "duplicated", "one row", "zero sum", "badly scaled"]


@backends
@pytest.mark.parametrize("copies", [1, 30])
def test_hard_games(backend, copies):
    for case in HARD:
        upper, lower = np.array(case["upper"]), np.array(case["lower"])
        for joint in solve_cce([upper] * copies, [lower] * copies, backend=backend):
            assert_cce(upper, lower, joint)
            excess = width(upper, lower, joint) - case["min_gap"]
            assert excess <= 1e-6 * span(upper, lower), case["name"]


@pytest.mark.slow
@settings(max_examples=120)
@given(st.integers(0, 10**6), st.sampled_from(KINDS))
def test_the_compiled_solver_needs_no_help_and_matches_cvxpy(seed, kind):
    from learners.backends.compiled.simplex import solve_games

    uppers, lowers = awkward_games(seed, kind, 20)
    joints, solved = solve_games(uppers, lowers, 0.0)
    assert solved.all()
    references = solve_cce(uppers, lowers)
    for upper, lower, joint, reference in zip(uppers, lowers, joints, references, strict=True):
        assert_cce(upper, lower, joint)
        assert_cce(upper, lower, reference)
        # Near ties make the least width jump with the tolerance, so only exact data compare widths.
        if kind not in ("nearly tied", "badly scaled"):
            excess = width(upper, lower, joint) - width(upper, lower, reference)
            assert abs(excess) <= 1e-6 * span(upper, lower) + 1e-14


@backends
@given(st.integers(0, 10**6), st.sampled_from([0.0, 0.05, 0.5]))
def test_least_width_agrees_with_a_program_written_out(backend, seed, epsilon):
    (upper,), (lower,) = awkward_games(seed, "plain", 1)
    gains = [(row - upper).ravel() for row in upper]
    gains += [(lower - column[:, None]).ravel() for column in lower.T]
    ones = np.ones((1, upper.size))
    least = linprog((upper - lower).ravel(), gains, [epsilon] * len(gains), ones, [1]).fun
    (joint,) = solve_cce([upper], [lower], epsilon, backend)
    assert_cce(upper, lower, joint, epsilon)
    assert width(upper, lower, joint) == pytest.approx(least, abs=1e-5)


@backends
def test_marginals_are_nash_when_the_bounds_meet(backend):
    payoffs = np.random.default_rng(0).normal(size=(5, 4, 3))
    for matrix, joint in zip(payoffs, solve_cce(payoffs, payoffs, backend=backend), strict=True):
        assert (joint.sum(axis=1) @ matrix).min() == pytest.approx(matrix_value(matrix), abs=1e-6)


PENNIES = np.array([[[3.0, -1.0], [-2.0, 1.0]]])


@pytest.mark.parametrize("answer", [np.nan, 0.25])
def test_clarabel_rescues_a_failure_or_a_wrong_answer(monkeypatch, answer):
    def broken(payoffs, allowed):
        return np.full(payoffs.shape[1:], answer)

    monkeypatch.setattr(programs, "solve_with_highs", broken)
    assert_cce(PENNIES[0], PENNIES[0], solve_cce(PENNIES, PENNIES)[0])
    monkeypatch.setattr(programs, "solve_with_clarabel", broken)
    with pytest.raises(ArithmeticError, match="no solver found"):
        solve_cce(PENNIES, PENNIES)


def test_cvxpy_takes_over_when_the_compiled_solver_misses(monkeypatch):
    missed = (np.zeros((1, 2, 2)), np.array([False]))
    monkeypatch.setattr("learners.backends.compiled.simplex.solve_games", lambda *_: missed)
    assert_cce(PENNIES[0], PENNIES[0], solve_cce(PENNIES, PENNIES, backend="compiled")[0])


@backends
def test_an_empty_batch(backend):
    assert solve_cce(np.zeros((0, 2, 3)), np.zeros((0, 2, 3)), backend=backend).shape == (0, 2, 3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((PENNIES[0], PENNIES[0]), r"must be \(n, A, B\)"),
        ((PENNIES, PENNIES[:, :1]), "lower has shape"),
        ((PENNIES, PENNIES * np.inf), r"lower\[0\]\[0\]\[0\] is inf"),
        ((PENNIES, PENNIES, -1), "epsilon must be at least 0"),
        ((PENNIES, PENNIES, 0, "compile"), "Did you mean 'compiled'"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(InputError, match=message):
        solve_cce(*arguments)


@pytest.mark.parametrize("backend", ["cvxpy", "compiled"])
def test_a_game_too_large_for_the_dense_program(backend):
    """Each of 1,030 rows is one of four, so the small game has the same least width."""
    random = np.random.default_rng(0)
    middle, bonus = random.normal(size=(2, 1, 4, 3))
    upper, lower = middle + abs(bonus), middle - abs(bonus)
    rows = np.arange(1_030) % 4
    joint = solve_cce(upper[:, rows], lower[:, rows], backend=backend)[0]
    folded = np.array([joint[rows == row].sum(axis=0) for row in range(4)])
    assert (upper[0] @ folded.sum(axis=0)).max() <= (folded * upper).sum() + 1e-5
    assert (folded.sum(axis=1) @ lower[0]).min() >= (folded * lower).sum() - 1e-5
    least = (solve_cce(upper, lower) * (upper - lower)).sum()
    assert (folded * (upper - lower)).sum() == pytest.approx(least, abs=1e-5)


@backends
def test_only_a_game_that_needs_too_large_a_program_is_refused(backend):
    saddle = np.add.outer(np.arange(1_000.0), -np.arange(800.0))[None]
    assert solve_cce(saddle, saddle, backend=backend)[0, -1, -1] == 1
    with pytest.raises(InputError, match=r"800 × 800 actions.*500,000 pairs"):
        solve_cce(np.eye(800)[None], np.eye(800)[None], backend=backend)


def test_a_mixed_game_of_1000_by_100_actions():
    """Matching pennies, and actions that are far worse."""
    payoffs = np.add.outer(-5.0 * (np.arange(1_000) > 1), 5.0 * (np.arange(100) > 1))
    payoffs[:2, :2] = np.eye(2)
    (joint,) = solve_cce([payoffs], [payoffs])
    assert joint[:2, :2].sum(axis=1) == pytest.approx([0.5, 0.5], abs=1e-5)
    assert joint[:2, :2].sum(axis=0) == pytest.approx([0.5, 0.5], abs=1e-5)


def test_the_limit_is_on_legal_actions():
    def model(**options):
        features = lmmg_envs.OneHotFeatures(1, (800, 800))
        return lmmg_envs.Model(features, np.diag(np.arange(800) % 7 // 6 + 1.0)[None], 1, **options)

    with pytest.raises(InputError, match=r"800 × 800 actions"):
        NashUCRL(model()).begin_episode()
    learner = NashUCRL(model(legal_max=[np.arange(800) < 2], legal_min=[np.arange(800) < 2]))
    assert learner.begin_episode().policy.max[0, 0, :2] == pytest.approx([0.5, 0.5])
