"""The CCE linear program in cvxpy. Callers verify the answers; a failure comes back as NaN.

Each function takes (upper, lower) `payoffs` (2, n, A, B) of unit span and the gain `allowed` (n,).
"""

import functools
import threading
import warnings
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from learners.cce import DENSE_ENTRIES
from lmmg_envs.errors import InputError
from lmmg_envs.support.arrays import Floats
from lmmg_envs.support.progress import working

MOST_CELLS = 500_000  # of one game; a larger program would take hours
_SIMPLEX_CELLS = 90_000  # past this, an interior-point method is quicker
_BLOCK_CELLS = 2_048  # HiGHS slows down on larger blocks
_PARAMETRISED_CELLS = 100  # past this, cvxpy's parametrised form takes too much memory
_HIGHS = {
    "solver": cp.HIGHS,
    "presolve": "off",
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-8,
}
_INTERIOR = {"solver": cp.HIGHS, "highs_options": {"solver": "ipm"}}
_CLARABEL = {"solver": cp.CLARABEL, "tol_feas": 1e-10, "tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10}


def solvers(rows: int, columns: int) -> tuple[Callable[[Floats, Floats], Floats], ...]:
    """Those to try in turn, for games of this shape that have no pure answer."""
    if rows * columns > MOST_CELLS:
        raise InputError(
            f"too large: a stage game of {rows:,} × {columns:,} actions has no pure equilibrium, "
            f"and the limit for its linear program is {MOST_CELLS:,} pairs"
        )
    return solve_with_highs, solve_with_clarabel


def solve_with_highs(payoffs: Floats, allowed: Floats) -> Floats:
    """Many games as one block-diagonal program; a few through one that is already compiled."""
    _, count, rows, columns = payoffs.shape
    if count * rows * columns <= _PARAMETRISED_CELLS:
        program = _parametrised(count, rows, columns, threading.get_ident())
        return program.solve(payoffs, allowed)
    size = max(1, _BLOCK_CELLS // (rows * columns))
    blocks = [slice(start, start + size) for start in range(0, count, size)]
    options = _HIGHS if rows * columns <= _SIMPLEX_CELLS else _INTERIOR
    return np.concatenate([_solve_block(payoffs[:, b], allowed[b], options) for b in blocks])


def solve_with_clarabel(payoffs: Floats, allowed: Floats) -> Floats:
    """Game by game with an interior-point method, which near-ties do not upset."""
    games = range(len(allowed))
    return np.concatenate([_solve_block(payoffs[:, [g]], allowed[[g]], _CLARABEL) for g in games])


def deviation_gains(payoffs: Floats) -> Floats:
    """(n, A + B, A·B): what each deviation gains when each cell is drawn."""
    upper, lower = payoffs
    count, rows, columns = upper.shape
    by_row = upper[:, :, None, :] - upper[:, None, :, :]
    by_column = lower[:, None, :, :] - lower.transpose(0, 2, 1)[:, :, :, None]
    return np.concatenate([by_row, by_column], axis=1).reshape(count, rows + columns, -1)


def _solve_block(payoffs: Floats, allowed: Floats, options: dict[str, Any]) -> Floats:
    rows, columns = payoffs.shape[2:]
    if rows * columns * (rows + columns) > DENSE_ENTRIES:  # such a game is alone in its block
        with working(f"solving a stage game of {rows:,} × {columns:,} actions"):
            return _solve_large(payoffs[0, 0], payoffs[1, 0], allowed[0], options)[None]
    gains = deviation_gains(payoffs)
    count, deviations, cells = gains.shape
    joint = cp.Variable(count * cells, nonneg=True)
    problem = cp.Problem(
        cp.Minimize((payoffs[0] - payoffs[1]).ravel() @ joint),
        [
            _block_diagonal(gains) @ joint <= np.repeat(allowed, deviations),
            _block_diagonal(np.ones((count, 1, cells))) @ joint == 1,
        ],
    )
    return _solved(problem, joint, options).reshape(payoffs.shape[1:])


def _solve_large(upper: Floats, lower: Floats, allowed: float, options: dict[str, Any]) -> Floats:
    """With the marginals and both values as variables, the program grows as A·B alone."""
    joint = cp.Variable(upper.shape, nonneg=True)
    max_row, min_row = (cp.Variable(count) for count in upper.shape)
    high, low = cp.Variable(), cp.Variable()
    constraints = [
        max_row == cp.sum(joint, axis=1),
        min_row == cp.sum(joint, axis=0),
        cp.sum(max_row) == 1,
        high == cp.sum(cp.multiply(upper, joint)),
        low == cp.sum(cp.multiply(lower, joint)),
        upper @ min_row <= high + allowed,
        max_row @ lower >= low - allowed,
    ]
    return _solved(cp.Problem(cp.Minimize(high - low), constraints), joint, options)


class _Parametrised:
    """A program for `count` games of one shape, which cvxpy canonicalises only once."""

    def __init__(self, count: int, rows: int, columns: int) -> None:
        cells, deviations = rows * columns, rows + columns
        self.joint = cp.Variable(count * cells, nonneg=True)
        # One parameter holds all the data, because cvxpy validates each one on every solve.
        self.data = cp.Parameter((count * (deviations + 1), cells + 1))
        width, constraints = 0, []
        for game in range(count):
            joint = self.joint[game * cells : (game + 1) * cells]
            data = self.data[game * (deviations + 1) : (game + 1) * (deviations + 1)]
            width += data[-1, :-1] @ joint
            constraints.append(data[:-1, :-1] @ joint <= data[:-1, -1])
        constraints.append(_block_diagonal(np.ones((count, 1, cells))) @ self.joint == 1)
        self.problem = cp.Problem(cp.Minimize(width), constraints)

    def solve(self, payoffs: Floats, allowed: Floats) -> Floats:
        gains = deviation_gains(payoffs)
        count, deviations, cells = gains.shape
        data = np.empty((count, deviations + 1, cells + 1))
        data[:, :-1, :-1] = gains
        data[:, -1, :-1] = (payoffs[0] - payoffs[1]).reshape(count, cells)
        data[:, :, -1] = allowed[:, None]
        self.data.value = data.reshape(-1, cells + 1)
        return _solved(self.problem, self.joint, _HIGHS).reshape(payoffs.shape[1:])


@functools.lru_cache(maxsize=128)
def _parametrised(count: int, rows: int, columns: int, thread: int) -> _Parametrised:
    """Solving writes to the program, so each `thread` has its own."""
    return _Parametrised(count, rows, columns)


def _block_diagonal(blocks: Floats) -> sparse.csr_array:
    count = len(blocks)
    matrix = sparse.bsr_array((blocks, np.arange(count), np.arange(count + 1))).tocsr()
    matrix.eliminate_zeros()
    return matrix


def _solved(problem: cp.Problem, joint: cp.Variable, options: dict[str, Any]) -> Floats:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            # No warm start: an answer must not depend on earlier solves, or resuming would differ.
            problem.solve(warm_start=False, **options)
    except (cp.SolverError, ValueError):  # ValueError: a status that cvxpy cannot unpack
        return np.full(joint.shape, np.nan)
    return np.full(joint.shape, np.nan) if joint.value is None else joint.value
