"""The paper's assumptions on phi and theta, recomputed without the constructors' validation.

Comparisons are written so that NaN fails them.
"""

import warnings
from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse

from lmmg_envs.conformance.report import Failed
from lmmg_envs.conformance.subject import Subject
from lmmg_envs.features import Features, WeightSpace
from lmmg_envs.game import Game
from lmmg_envs.support.arrays import Floats, Ints

_TOLERANCE = 1e-8  # on a probability or a norm
_CHUNK_ROWS = 2**18
_EXPANDED_ENTRIES = 20_000_000  # of signed factored kernels, over all steps
_COMPARED_CELLS = 20
_SEARCHED_CELLS = 100
_MEMBERS = 20


def kernels(subject: Subject) -> str:
    """<phi(·|s,a,b), theta_h> is a distribution wherever it can be played."""
    return _in_each_member(subject, lambda game: _kernels(game, subject.random()))


def _in_each_member(subject: Subject, check: Callable[[Game], str]) -> str:
    """Of a large ensemble, some members at even spaces: its constructor has seen them all."""
    members = subject.members()
    if subject.ensemble is None:
        return check(members[0])
    chosen = range(0, len(members), -(-len(members) // _MEMBERS))
    for number in chosen:
        try:
            detail = check(members[number])
        except Failed as fault:
            raise Failed(f"member {number}: {fault}") from None
    return f"in {len(chosen):,} of {len(members):,} members; in the last, {detail}"


def _kernels(game: Game, random: np.random.Generator) -> str:
    features, unrolled, thetas = game.model.features, game.model.unrolled, distinct_thetas(game)
    if features.weight_space is WeightSpace.SIMPLEX:
        _require_mixture(game)
    total, unsigned = 0, 0
    for step, theta in enumerate(thetas):
        playable = unrolled.cells if len(thetas) == 1 else unrolled.playable_cells(step)
        total += len(playable)
        for cells in _chunks(features, playable):
            mixer = sparse.csr_array(
                (
                    theta.reshape(-1, features.width)[features.block_of(cells)].ravel(),
                    np.arange(len(cells) * features.width),
                    np.arange(len(cells) + 1) * features.width,
                )
            )
            table = mixer @ features.rows(cells) / features.scale
            where = "<phi, theta>" if len(thetas) == 1 else f"<phi, theta> at step {step}"
            _require_sums(where, features, cells, table @ _summed(features, absolute=False))
            if features.summary is not None:
                budget = _EXPANDED_ENTRIES * len(cells) // (len(thetas) * len(playable))
                chosen, left_out = _worth_expanding(table, features.summary, budget, random)
                cells, table = cells[chosen], table[chosen] @ features.summary
                unsigned += left_out
            _require_positive(where, features, cells, table)
    _require_one_phi(features, unrolled.cells, random)
    sampled = f"; signs sampled at {total - unsigned:,}" if unsigned else ""
    return f"distributions at all {total:,} playable cells{sampled}"


def feature_norm(subject: Subject) -> str:
    """‖phi_V‖ ≤ 1 for every V with values in [-1, 1]."""
    model = subject.require_game().model
    features, cells = model.features, model.unrolled.cells
    mass = _summed(features, absolute=True)
    # No coordinate of phi_V exceeds the absolute sum of that coordinate of phi.
    reach = [abs(features.rows(chunk)) @ mass for chunk in _chunks(features, cells)]
    bounds = np.linalg.norm(np.concatenate(reach).reshape(len(cells), -1), axis=1) / features.scale
    if bounds.max() <= 1 + _TOLERANCE:
        return f"‖phi_V‖ ≤ {bounds.max():.6g} for every |V| ≤ 1, at all playable cells"
    for cell in cells[np.argsort(bounds)[::-1][:_SEARCHED_CELLS]]:
        norm = _largest_norm_found(features.successors(int(cell))[1] / features.scale)
        if not norm <= 1 + _TOLERANCE:
            raise Failed(f"‖phi_V‖ = {norm:.9g} at {features.cell_name(cell)}, for a V of ±1")
    warnings.warn(f"only ‖phi_V‖ ≤ {bounds.max():.6g} could be proved", stacklevel=1)
    return "a search found no V with ‖phi_V‖ > 1"


def theta_norm(subject: Subject) -> str:
    """‖theta_h‖ ≤ B at every step."""
    return _in_each_member(subject, _theta_norm)


def _theta_norm(game: Game) -> str:
    norms, bound = np.linalg.norm(distinct_thetas(game), axis=1), game.model.bound
    step = int(np.argmax(norms))
    if not norms[step] <= bound * (1 + _TOLERANCE):
        raise Failed(f"‖theta‖ = {norms[step]:.9g} at step {step}, but B = {bound:.9g}")
    return f"‖theta‖ ≤ {norms[step]:.6g} and B = {bound:.6g}"


def distinct_thetas(game: Game) -> Floats:
    """theta as (1, d) if it is the same at every step, else as (H, d)."""
    theta = game.theta
    return theta[:1] if theta.strides[0] == 0 or (theta == theta[0]).all() else theta


def _chunks(features: Features, cells: Ints) -> Iterator[Ints]:
    size = max(1, _CHUNK_ROWS // features.width)
    return (cells[start : start + size] for start in range(0, len(cells), size))


def _summed(features: Features, *, absolute: bool) -> Floats:
    """What rows are multiplied by to sum them over the next state."""
    if features.summary is None:
        return np.ones(features.shape[0])
    return (abs(features.summary) if absolute else features.summary).sum(axis=1)


def _worth_expanding(
    table: sparse.csr_array, summary: sparse.csr_array, budget: int, random: np.random.Generator
) -> tuple[Ints, int]:
    """Rows of `table` whose product with `summary` may be negative, and how many were left out."""
    doubtful = np.arange(table.shape[0])
    if (summary.data >= 0).all():
        doubtful = np.unique(np.repeat(doubtful, np.diff(table.indptr))[table.data < 0])
    count = min(len(doubtful), max(1, budget // max(1, summary.nnz)))
    return np.sort(random.choice(doubtful, count, replace=False)), len(doubtful) - count


def _require_mixture(game: Game) -> None:
    features = game.model.features
    for cells in _chunks(features, game.model.unrolled.cells):
        table = features.rows(cells)
        for kernel in range(features.width):
            rows = table[kernel :: features.width]
            _require_positive(f"kernel {kernel}", features, cells, rows)
            _require_sums(f"kernel {kernel}", features, cells, rows.sum(axis=1))
    if not game.weights.min() >= -_TOLERANCE:
        raise Failed(f"a kernel has the weight {game.weights.min():.6g}")


def _require_sums(what: str, features: Features, cells: Ints, sums: Floats) -> None:
    worst = int(np.argmax(np.abs(sums - 1)))
    if not abs(sums[worst] - 1) <= _TOLERANCE:
        raise Failed(f"{what} sums to {sums[worst]:.10g} at {features.cell_name(cells[worst])}")


def _require_positive(what: str, features: Features, cells: Ints, table: sparse.csr_array) -> None:
    if table.nnz and not table.data.min() >= -_TOLERANCE:
        entry = int(np.argmin(table.data))
        cell = cells[np.searchsorted(table.indptr, entry, side="right") - 1]
        raise Failed(
            f"{what} gives state {table.indices[entry]} the probability "
            f"{table.data[entry]:.6g} from {features.cell_name(cell)}"
        )


def _require_one_phi(features: Features, cells: Ints, random: np.random.Generator) -> None:
    """Learners read phi through `phi_v` and `rows`, environments through `successors`."""
    values = random.uniform(-1, 1, features.shape[0])
    chosen = random.choice(cells, min(len(cells), _COMPARED_CELLS), replace=False)
    states, max_actions, min_actions = np.unravel_index(chosen, features.shape)
    planned = features.phi_v(values, states)[np.arange(len(chosen)), max_actions, min_actions]
    for cell, phi_v in zip(chosen, planned, strict=True):
        successors, phi = features.successors(int(cell))
        if not np.allclose(
            values[successors] @ phi / features.scale, phi_v, rtol=0, atol=_TOLERANCE
        ):
            raise Failed(f"phi_V is not the sum of phi · V at {features.cell_name(cell)}")


def _largest_norm_found(phi: Floats) -> float:
    """Climb to a local maximum of ‖phiᵀV‖ over V of ±1, from the signs of the largest columns."""
    starts = np.argsort(-np.abs(phi).sum(axis=0))[:16]
    signs = np.where(phi[:, starts] < 0, -1.0, 1.0)
    for _ in range(10):
        signs = np.where(phi @ (phi.T @ signs) < 0, -1.0, 1.0)
    return float(np.linalg.norm(phi.T @ signs, axis=0).max())
