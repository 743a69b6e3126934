import numpy as np
import pytest
from helpers import rational
from hypothesis import given
from hypothesis import strategies as st

from lmmg_envs.dynamic import matrix_games
from lmmg_envs.dynamic.matrix_games import penalties, simplex, solve

seeds = st.integers(0, 10**6)
huge = st.sampled_from([1e4, 1e9, 1e13, 1e17, 1e40, 1e290])


def solved(matrix, **options):
    legal = (np.ones((1, count), dtype=bool) for count in matrix.shape)
    return [mix[0] for mix in matrix_games.solve_matrix_games(matrix[None], *legal, **options)]


def gap(matrix, row_mix, column_mix):
    assert (row_mix.sum(), column_mix.sum()) == pytest.approx((1, 1), abs=1e-14)
    assert min(*row_mix, *column_mix) >= 0
    lower, upper = rational.bracket(matrix, row_mix, column_mix)
    return float(upper - lower)


@pytest.mark.parametrize("method", [simplex.float_simplex, penalties.decimal_simplex])
@given(seeds, st.sampled_from([0, 1e-16, 1e-13, 1e-10, 1e-7, 1]))
def test_pivoting_solves_tied_games(method, seed, jitter):
    random = np.random.default_rng(seed)
    shape = random.integers(2, 7, 2)
    jitter *= method is penalties.decimal_simplex or jitter == 1  # floats may fail on near-ties
    payoffs = (random.integers(3, size=shape) + jitter * random.random(shape)) / 3
    payoffs[0, :2] = 0, 1
    rows, columns = method(payoffs[None])
    assert gap(payoffs, rows[0], columns[0]) < 1e-14


@given(st.sampled_from(rational.KINDS), st.integers(3, 13), huge, seeds, st.booleans())
def test_penalties_leave_no_gap_in_small_games(kind, size, penalty, seed, tied):
    matrix = rational.penalised(kind, size, penalty, seed, tied)
    assert gap(matrix, *solved(matrix, quick=bool(seed % 2))) < 1e-7


@pytest.mark.parametrize("kind", rational.KINDS)
@pytest.mark.parametrize(("size", "penalty"), [(31, 1e9), (40, 1e290), (100, 1e13)])
def test_penalties_leave_no_gap_in_large_games_without_long_arithmetic(
    kind, size, penalty, monkeypatch
):
    monkeypatch.delattr(penalties, "decimal_simplex")
    matrix = rational.penalised(kind, size, penalty, seed=0)
    assert gap(matrix, *solved(matrix)) < 1e-9


@given(seeds, st.sampled_from([1e6, -1e12, 1e15]))
def test_an_offset_leaves_no_gap(seed, offset):
    matrix = np.random.default_rng(seed).integers(-3, 4, (4, 5)) + offset
    assert gap(matrix, *solved(matrix)) < 1e-11


@given(seeds)
def test_a_batch_keeps_to_each_games_legal_actions(seed):
    random = np.random.default_rng(seed)
    payoffs = random.integers(-2, 3, (12, 4, 5)) * 10.0 ** random.choice([0, 0, 0, 13], (12, 4, 5))
    legal_max, legal_min = random.random((12, 4)) < 0.7, random.random((12, 5)) < 0.7
    legal_max[:, 1] = legal_min[:, 2] = True
    mixes = matrix_games.solve_matrix_games(payoffs, legal_max, legal_min)
    for matrix, rows, columns, x, y in zip(payoffs, legal_max, legal_min, *mixes, strict=True):
        matrix, x, y = matrix[np.ix_(rows, columns)], x[rows], y[columns]
        assert gap(matrix, x, y) < 1e-7 * (1 + x @ np.abs(matrix) @ y)


def test_a_value_that_rests_on_huge_payoffs_cancelling_is_kept():
    matrix = np.array([[0.8, -1e50, 1e50], [0.3, 0.1, 0.04], [0.2, 1e50, -1e50]])
    rows, columns = solved(matrix)
    assert rows @ matrix @ columns == pytest.approx(float(rational.value(matrix)), abs=1e-12)


def test_small_games_need_no_linear_program(monkeypatch):
    monkeypatch.delattr(solve, "_linear_program")
    rows, columns = solved(np.array([[3.0, -1], [-2, 1]]))
    assert [*rows, *columns] == pytest.approx([3 / 7, 4 / 7, 2 / 7, 5 / 7], abs=1e-14)
