"""Stage games: the ε-coarse correlated equilibrium μ of an upper and a lower payoff matrix.

A pure equilibrium is tried first, then the linear programs of cce_programs.py. Every answer is
verified.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from learners.backends import backend_named
from lmmg_envs.dynamic.matrix_games import by_legal_shape
from lmmg_envs.errors import InputError
from lmmg_envs.support.arrays import Bools, Floats, finite_array, require_shape
from lmmg_envs.support.checks import real_number
from lmmg_envs.unrolled import Layer

SLACK = 1e-8  # solvers relax each constraint by this share of the payoff span
TOLERANCE = 5e-7  # and an answer is accepted within this share
DENSE_ENTRIES = 1_000_000  # of a program with a number for each deviation and cell


class Equilibrium(NamedTuple):
    """A joint policy μ at n states, and what an upper and a lower Q are worth under it."""

    joint: Floats  # (n, A, B)
    expected: Floats  # (2, n): E_μ of each Q
    deviations: Floats  # (2, n): max_a E_μ upper(a, ·) and min_b E_μ lower(·, b)
    renewed: bool = False  # whether μ differs from the one that was kept

    @classmethod
    def of(
        cls,
        q: Floats,
        joint: Floats,
        legal_max: Bools | bool = True,
        legal_min: Bools | bool = True,
    ) -> "Equilibrium":
        by_row = np.einsum("nab,ncb->na", q[0], joint)
        by_column = np.einsum("nab,nac->nb", q[1], joint)
        best = np.empty((2, len(joint)))
        by_row.max(axis=1, where=legal_max, initial=-np.inf, out=best[0])
        by_column.min(axis=1, where=legal_min, initial=np.inf, out=best[1])
        return cls(joint, np.einsum("knab,nab->kn", q, joint), best)

    def residual(self) -> Floats:
        """The larger of the two players' gains, (n,): μ is an ε-CCE when it is at most ε."""
        expected, deviations = self.expected, self.deviations
        return np.maximum(deviations[0] - expected[0], expected[1] - deviations[1])


def epsilon_cce(q: Floats, kept: Floats, layer: Layer, epsilon: float) -> Equilibrium:
    """An ε-CCE of upper and lower `q` (2, n, A, B) at each state of a layer.

    Where the joint policy `kept` (n, A, B) is still one, it stays, which spares most programs.
    A turn-based state allows no ε.
    """
    before = Equilibrium.of(q, kept, layer.legal_max, layer.legal_min)
    stale = np.flatnonzero(before.residual() > np.where(layer.turn_based, 0.0, epsilon))
    if not stale.size:
        return before
    joint = kept.copy()
    joint[stale] = exact_cce(q[:, stale], layer.legal_max[stale], layer.legal_min[stale])
    return Equilibrium.of(q, joint, layer.legal_max, layer.legal_min)._replace(renewed=True)


def exact_cce(q: Floats, legal_max: Bools, legal_min: Bools) -> Floats:
    """Over the legal actions: the best move if one player chooses, else the CCE of least width."""
    joint = np.zeros(q.shape[1:])
    for cells in by_legal_shape(legal_max, legal_min):
        upper, lower = q[0][cells], q[1][cells]
        joint[cells] = (best_move if 1 in upper.shape[1:] else least_width_cce)(upper, lower)
    return joint


def best_move(upper: Floats, lower: Floats) -> Floats:
    """The paper's Algorithm 3: the argmax of (n, A, 1) `upper`, or argmin of (n, 1, B) `lower`."""
    scores = upper[:, :, 0] if upper.shape[2] == 1 else -lower[:, 0, :]
    joint = np.zeros(scores.shape)
    joint[np.arange(len(joint)), scores.argmax(axis=1)] = 1.0
    return joint.reshape(upper.shape)


def solve_cce(
    upper: ArrayLike, lower: ArrayLike, epsilon: float = 0.0, backend: str = "cvxpy"
) -> Floats:
    """Find the ε-coarse correlated equilibrium μ of least width, in each of n games.

        minimise    E_μ[upper − lower]
        subject to  E_μ upper(a', ·) ≤ E_μ upper + ε   for every a'
                    E_μ lower(·, b') ≥ E_μ lower − ε   for every b'

    The constraints are verified to 5e-7 of the game's payoff span.

    Args:
        upper: (n, A, B), which the max player raises by its choice of row.
        lower: (n, A, B), which the min player lowers by its choice of column.
        epsilon: ε ≥ 0, in the units of the payoffs.
        backend: "cvxpy", or "compiled" with the extra `fast`.

    Returns:
        The joint distributions μ, (n, A, B).

    Example:
        >>> pennies = [[[1, -1], [-1, 1]]]
        >>> learners.solve_cce(pennies, pennies).round(3).tolist()
        [[[0.25, 0.25], [0.25, 0.25]]]
    """
    upper, lower = finite_array("upper", upper), finite_array("lower", lower)
    if upper.ndim != 3 or 0 in upper.shape[1:]:
        raise InputError(f"upper has shape {upper.shape}; it must be (n, A, B)")
    require_shape("lower", lower, {"that of upper": upper.shape})
    epsilon = real_number("epsilon", epsilon, 0)
    return backend_named(backend).solve_cce(upper, lower, epsilon)


def least_width_cce(upper: Floats, lower: Floats, epsilon: float = 0.0) -> Floats:
    """`solve_cce` through cvxpy, for arrays that are known to be sound."""
    payoffs = np.stack([upper, lower])
    payoffs -= payoffs.min(axis=(2, 3), keepdims=True)
    span = payoffs.max(axis=(0, 2, 3))
    span[span == 0] = 1.0
    payoffs /= span[:, None, None]
    allowed = np.minimum(epsilon, span) / span
    joint = _narrowest_pure(payoffs, allowed)
    unsolved = np.flatnonzero(~joint.any(axis=(1, 2)))
    if not unsolved.size:
        return joint

    from learners import cce_programs  # imports cvxpy

    for solver in cce_programs.solvers(*upper.shape[1:]):
        answer = np.maximum(solver(payoffs[:, unsolved], allowed[unsolved] + SLACK), 0.0)
        with np.errstate(invalid="ignore"):
            answer /= answer.sum(axis=(1, 2), keepdims=True)
        joint[unsolved] = answer
        left = Equilibrium.of(payoffs[:, unsolved], answer).residual()
        unsolved = unsolved[~(left <= allowed[unsolved] + TOLERANCE)]
        if not unsolved.size:
            return joint
    game = unsolved[0]
    raise ArithmeticError(
        f"no solver found a CCE of upper={upper[game].tolist()}, lower={lower[game].tolist()}"
    )


def _narrowest_pure(payoffs: Floats, allowed: Floats) -> Floats:
    """A cell of least width that is itself an equilibrium needs no program. Zeros if none is."""
    upper, lower = payoffs
    width = upper - lower
    gain = np.maximum(
        upper.max(axis=1, keepdims=True) - upper, lower - lower.min(axis=2, keepdims=True)
    )
    narrowest = width <= width.min(axis=(1, 2), keepdims=True) + SLACK
    fits = (narrowest & (gain <= allowed[:, None, None])).reshape(-1, np.prod(upper.shape[1:]))
    joint = np.zeros(fits.shape)
    joint[np.arange(len(joint)), fits.argmax(axis=1)] = fits.any(axis=1)
    return joint.reshape(upper.shape)
