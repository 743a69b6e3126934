"""The public solver of matrix games, against a linear program of another form."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy.optimize import linprog

from lmmg_envs import InputError, InputNote, solve_matrix_games
from lmmg_envs.dynamic import matrix_games

PENNIES = [[[1, -1], [-1, 1]]]


def value_of(matrix):
    """The greatest v with xᵀM ≥ v."""
    rows, columns = matrix.shape
    return -linprog(
        [0] * rows + [-1],
        A_ub=np.c_[-matrix.T, np.ones(columns)],
        b_ub=np.zeros(columns),
        A_eq=[[1] * rows + [0]],
        b_eq=[1],
        bounds=[(0, None)] * rows + [(None, None)],
    ).fun


def assert_optimal(payoffs, legal_max, legal_min, solutions):
    for matrix, rows, columns, value, x, y in zip(
        payoffs, legal_max, legal_min, *solutions, strict=True
    ):
        assert min(*x, *y) >= 0
        assert not x[~rows].any()
        assert not y[~columns].any()
        assert (x.sum(), y.sum()) == pytest.approx((1, 1), abs=1e-14)
        matrix = matrix[np.ix_(rows, columns)]
        earned = (x[rows] @ matrix).min(), (matrix @ y[columns]).max()
        assert earned == pytest.approx((value, value), abs=1e-10)


@st.composite
def batches(draw):
    count, height, width = shape = draw(array_shapes(min_dims=3, max_dims=3, max_side=6))
    entries = st.integers(-2, 2) | st.integers(-999, 999).map(lambda number: number / 100)
    payoffs, masks = draw(arrays(float, shape, elements=entries, fill=st.nothing())), []
    for actions in (height, width):
        masks.append(~draw(arrays(bool, (count, actions))))
        masks[-1][:, draw(st.integers(0, actions - 1))] = True
    return payoffs, *masks


@given(batches(), st.sampled_from([np.nan, np.inf, -np.inf, 1e300]))
def test_masked_games_agree_with_a_linear_program(batch, ignored):
    payoffs, legal_max, legal_min = batch
    payoffs[~(legal_max[:, :, None] & legal_min[:, None])] = ignored
    found = solve_matrix_games(payoffs, legal_max, legal_min.astype(np.int8))
    assert_optimal(*batch, found)
    expected = [value_of(matrix[np.ix_(a, b)]) for matrix, a, b in zip(*batch, strict=True)]
    assert found.values == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("shape", [(9_000, 4, 5), (3, 40, 35)])
def test_many_games_and_large_games_are_solved(shape):
    payoffs = np.random.default_rng(0).normal(size=shape).astype(np.float32)
    found = solve_matrix_games(payoffs)
    some = slice(None, None, 1 + len(payoffs) // 300)
    legal = (np.ones(mixes[some].shape, dtype=bool) for mixes in found[1:])
    assert_optimal(payoffs[some], *legal, [part[some] for part in found])
    assert found.values[-1] == pytest.approx(value_of(payoffs[-1].astype(float)), abs=1e-7)


@given(st.sampled_from([1e-280, 1e-9, 1, 1e9, 1e280]), st.sampled_from([0, -1e6, 1e9]))
def test_units_and_offsets_change_no_strategy(unit, offset):
    found = solve_matrix_games((np.array([[[3, -1], [-1, 1]]]) + offset) * unit)
    assert found.values / unit == pytest.approx([1 / 3 + offset], rel=1e-14)
    assert np.r_[found.max[0], found.min[0]] == pytest.approx([1 / 3, 2 / 3] * 2, abs=1e-6)


def test_an_avoided_penalty_costs_no_precision():
    values, x, _ = solve_matrix_games([[[3, -1], [-1, 1], [-1e30, 5]]])
    assert values == pytest.approx([1 / 3], abs=1e-12)
    assert x[0] == pytest.approx([1 / 3, 2 / 3, 0], abs=1e-12)


def test_matching_pennies_is_worth_exactly_nothing():
    assert solve_matrix_games(PENNIES).values.tolist() == [0]


def test_no_games_have_no_answers():
    assert [part.shape for part in solve_matrix_games(np.zeros((0, 2, 3)))] == [
        (0,),
        (0, 2),
        (0, 3),
    ]


def test_a_gap_that_is_left_is_noted(monkeypatch):
    attempt = np.array([[0.5, 0.5], [0.75, 0.25]])
    monkeypatch.setattr(matrix_games, "solve_matrix_games", lambda *_: (attempt, attempt))
    with pytest.warns(InputNote, match=r"payoffs\[1\] could be settled only") as notes:
        solve_matrix_games(PENNIES * 2)
    assert notes[0].message.gap == 1


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ((PENNIES[0],), r"shape \(2, 2\).*for one game, give \[payoffs\]"),
        ((np.zeros((1, 0, 2)),), "A and B at least 1"),
        (([[[1, 2], [3]]],), r"payoffs\[0\]\[1\] has length 1"),
        (([[[1, np.nan]]],), r"payoffs\[0\]\[0\]\[1\] is nan"),
        (([[[1], [-np.inf]]],), "is -inf.*use legal_max or legal_min"),
        (([[[1e300]]],), r"within ±1e\+290"),
        ((PENNIES, [1, 1]), r"legal_max has shape \(2,\); it must be \[n\]\[A\] = \(1, 2\)"),
        ((PENNIES, None, [[0, 0]]), r"legal_min\[0\] leaves no legal action"),
        ((PENNIES, [[1, 0.5]]), r"legal_max\[0\]\[1\] is 0.5"),
    ],
)
def test_bad_input_is_named(given, message):
    with pytest.raises(InputError, match=message):
        solve_matrix_games(*given)


def test_numpys_own_mask_is_not_silently_dropped():
    with pytest.raises(InputError, match="masked entries"):
        solve_matrix_games(np.ma.masked_equal([[[1, 9], [0, 9]]], 9))
