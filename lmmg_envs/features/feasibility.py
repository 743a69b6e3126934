"""Whether any theta within the bound makes signed features a game."""

import numpy as np
from scipy import sparse

from lmmg_envs.errors import InputError
from lmmg_envs.features.base import TOLERANCE, Features
from lmmg_envs.support.arrays import Floats, Ints

_ROUNDS = 50
_NEW_CONSTRAINTS = 64  # in each round
_WORK = 1e9  # of one round: constraints² × d
_NEGLIGIBLE = 1e-13
_HOPELESS = 1e7  # a norm of the paper's theta that only stands for infinity


def require_feasible(features: Features, cells: Ints) -> None:
    """Refuse the bound if no theta within it gives a distribution at each of `cells`.

    A refusal is proved. In a very large problem the search may stop short of the proof.
    """
    outcomes = features.signed_outcomes(cells)
    if outcomes is None:
        return
    ones = np.ones(features.shape[0])
    sums = features.rows(cells) @ (ones if features.summary is None else features.summary @ ones)
    sums = sparse.csr_array(sums.reshape(len(cells), -1))
    floors = np.repeat([1.0, -1.0, 0.0], [len(cells), len(cells), outcomes.shape[0]]) - TOLERANCE
    rows = sparse.vstack([sums, -sums, outcomes], format="csr") / features.scale
    least, binding = _least_norm(rows, floors)
    if least <= features.bound * (1 + 2 * TOLERANCE):
        return
    if least > _HOPELESS:
        blamed = np.unique(cells[binding[binding < 2 * len(cells)] % len(cells)])
        raise InputError(
            f"no theta gives probabilities that sum to 1, with none negative, wherever play can "
            f"be: see {' and '.join(features.cell_name(cell) for cell in blamed[:3])}"
        )
    raise InputError(
        f"bound = {features.weight_bound:.6g} is too small: a theta that gives distributions "
        f"has norm at least {least / features.scale:.6g}"
    )


def _least_norm(rows: sparse.csr_array, floors: Floats) -> tuple[float, Ints]:
    """A lower bound on ‖x‖ where rows @ x ≥ floors, and the constraints that prove it.

    Any u ≥ 0 gives ‖x‖ ≥ floors·u / ‖rowsᵀu‖. Non-negative least squares finds the best u over
    the constraints in hand, and the x that goes with it shows which to add.
    """
    from scipy.optimize import nnls

    least, x = 0.0, np.zeros(rows.shape[1])
    held: Ints = np.zeros(0, dtype=np.intp)
    for _ in range(_ROUNDS):
        shortfall = floors - rows @ x
        missed = np.flatnonzero(shortfall > TOLERANCE)
        worst = missed[np.argsort(-shortfall[missed])[:_NEW_CONSTRAINTS]]
        trial = np.union1d(held, worst)
        if len(trial) == len(held) or len(trial) ** 2 * len(x) > _WORK or least > _HOPELESS:
            break
        normals = rows[trial].toarray().T
        try:
            u, _ = nnls(np.vstack([normals, floors[trial]]), np.append(np.zeros(len(x)), 1.0))
        except RuntimeError:  # out of iterations; the bound so far stands
            break
        direction, height = normals @ u, floors[trial] @ u
        length = np.linalg.norm(direction) + _NEGLIGIBLE * u.sum()
        if height <= 0:
            break
        least, held = max(least, height / length), trial[u > 0]
        x = direction * height / length**2
    return least, held
