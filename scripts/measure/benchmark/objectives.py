"""Games with no horizon.

Shapley iteration's time is that of its quickest of three sweeps, times the sweeps that it needs to
prove 10⁻⁹.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.optimize import linprog

import lmmg_envs
from lmmg_envs.dynamic.backups import WeightedBackup
from lmmg_envs.dynamic.drivers import fixed_point, sweep
from lmmg_envs.dynamic.stage_rules import Maximin
from lmmg_envs.unrolled import Layer
from measure.benchmark.timing import Row, apart, duration, memory_row, peak_megabytes, timed

_LITTMAN = {"width": 5, "height": 4, "noise": 0}
_SWEEPS = 3  # of Shapley iteration, whose sweeps all cost alike


def _matrix_value(payoffs: np.ndarray) -> float:
    rows, columns = payoffs.shape
    result = linprog(
        [0] * rows + [-1],
        A_ub=np.c_[-payoffs.T, np.ones(columns)],
        b_ub=np.zeros(columns),
        A_eq=[[1] * rows + [0]],
        b_eq=[1],
        bounds=[(0, None)] * rows + [(None, None)],
    )
    return float(-result.fun)


def discounted() -> Iterator[Row]:
    """Shapley iteration is timed for a few sweeps; a quick solver counts how many it needs."""
    game = lmmg_envs.load("soccer", discount=0.99, **_LITTMAN)
    unrolled = game.model.unrolled
    backup = WeightedBackup(unrolled, game.weight_blocks())
    sweeps, maximin = 0, Maximin(unrolled)

    def counted(*given: Any) -> np.ndarray:
        nonlocal sweeps
        sweeps += 1
        return backup(*given)

    def by_programs(step: int, layer: Layer, q: np.ndarray) -> np.ndarray:
        sides = zip(q[0], layer.legal_max, layer.legal_min, strict=True)
        return np.array([[_matrix_value(payoffs[np.ix_(a, b)]) for payoffs, a, b in sides]])

    ours = timed(lambda: lmmg_envs.solve(game), 3)
    values = fixed_point(unrolled, counted, maximin, tolerance=2e-9).values
    theirs = timed(lambda: sweep(unrolled, backup, by_programs, values), _SWEEPS) * sweeps
    yield Row(
        "Solving Littman's soccer at γ = 0.99",
        duration(ours),
        f"Shapley iteration, a SciPy program a state, {sweeps} sweeps, {duration(theirs)}",
        theirs / ours,
        at_least=50,
    )
    run = apart(_solve_large)
    work = f"`random_mixture`, {run['states']:,} states, γ = 0.999"
    yield memory_row(f"{work}, solved in {duration(run['seconds'])}", run["peak"])


def _solve_large() -> dict[str, float]:
    game = lmmg_envs.load("random_mixture", states=10_000, stationary=True, discount=0.999)
    seconds = timed(lambda: lmmg_envs.solve(game))
    states = len(game.model.unrolled.places)
    return {"states": states, "seconds": seconds, "peak": peak_megabytes()}
