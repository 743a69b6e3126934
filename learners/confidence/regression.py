"""Value-targeted regression: the features of transitions, and ridge regressions on them."""

import numpy as np

from learners.backends import Backend
from learners.data import Transitions
from learners.support import stored_keys
from learners.support.scaling import scaled_outcomes
from lmmg_envs.outcomes import ranges
from lmmg_envs.support import limits
from lmmg_envs.support.arrays import Floats, Ints
from lmmg_envs.unrolled import Unrolled


class Ridges:
    """An array of weighted ridge regressions: Σ = λI + Σ x xᵀ/σ², b = Σ x y/σ², θ = Σ⁻¹b.

    Each keeps the triangular root R of Σ = RᵀR beside R⁻ᵀb, and takes in data by orthogonal
    transformations. Unlike an updated inverse this does not drift, and unlike a Cholesky
    factorisation of Σ it cannot fail when the data dwarf λ.

    A regression's slot is its index in the flattened `shape`.

    Attributes, each with leading axes `shape`:
        estimate: θ.   factor: R⁻ᵀ, so that ‖x‖_{Σ⁻¹} = ‖factor x‖.   log_det: log det(Σ/λ).
    """

    saved = stored_keys.RIDGES

    def __init__(self, shape: tuple[int, ...], width: int, regulariser: float) -> None:
        limits.check_entries("the learner's covariances", *shape, width, width + 1)
        self.regulariser = regulariser
        self.root = np.tile(np.eye(width, width + 1) * regulariser**0.5, (*shape, 1, 1))
        self.factor = np.tile(np.eye(width) / regulariser**0.5, (*shape, 1, 1))
        self.estimate = np.zeros((*shape, width))
        self.log_det = np.zeros(shape)
        self._width = width
        self._slots = np.arange(self.log_det.size).reshape(len(self.log_det), -1)

    def slots(self, groups: Ints, blocks: Ints) -> Ints:
        """For a shape (k, groups, blocks): the slot of each of n samples in each table, (k, n)."""
        return self._slots.take(groups * self.log_det.shape[2] + blocks, axis=1)

    def predict(self, slots: Ints, x: Floats) -> tuple[Floats, Floats]:
        """<θ, x> and ‖x‖_{Σ⁻¹}, for `slots` (k, n) and x (k, n, width)."""
        _, estimate, factor, _ = self.by_slot()
        norms: Floats = np.empty(slots.shape)
        chunk = max(1, 2**18 // self._width**2)
        for start in range(0, slots.shape[1], chunk):
            part = slice(start, start + chunk)
            whitened = np.einsum("knij,knj->kni", factor[slots[:, part]], x[:, part])
            norms[:, part] = np.sqrt(np.einsum("kni,kni->kn", whitened, whitened))
        return np.einsum("kni,kni->kn", estimate[slots], x), norms

    def add(self, slots: Ints, x: Floats, y: Floats, weights: Floats) -> None:
        """Take in samples (k, n) with `weights` 1/σ²."""
        root, estimate, factor, log_det = self.by_slot()
        width = self._width
        rows = np.concatenate([x, y[..., None]], axis=-1) * np.sqrt(weights)[..., None]
        rows, slots = rows.reshape(-1, width + 1), slots.ravel()
        order = np.argsort(slots, kind="stable")
        touched, starts, counts = np.unique(slots[order], return_index=True, return_counts=True)
        for count in set(counts.tolist()):  # slots with equally many samples share one call
            batch = counts == count
            new_rows = rows[order[starts[batch, None] + np.arange(count)]]
            stacked = np.concatenate([root[touched[batch]], new_rows], axis=1)
            root[touched[batch]] = np.asarray(np.linalg.qr(stacked, mode="r"))[:, :width]
        updated = root[touched]
        inverse = np.linalg.inv(updated[:, :, :-1])
        factor[touched] = inverse.transpose(0, 2, 1)
        estimate[touched] = np.einsum("nij,nj->ni", inverse, updated[:, :, -1])
        diagonal = updated.diagonal(axis1=1, axis2=2)
        log_det[touched] = np.log(diagonal**2 / self.regulariser).sum(axis=1)

    def by_slot(self) -> tuple[Floats, Floats, Floats, Floats]:
        width = self._width
        return (
            self.root.reshape(-1, width, width + 1),
            self.estimate.reshape(-1, width),
            self.factor.reshape(-1, width, width),
            self.log_det.reshape(-1),
        )


class TargetSamples:
    """A transition's target is γV(s'), plus the scaled reward that depends on its outcome."""

    def __init__(self, unrolled: Unrolled, engine: Backend) -> None:
        self._unrolled, self._engine = unrolled, engine
        self.paid = scaled_outcomes(unrolled)

    def __call__(
        self,
        batch: Transitions,
        values: Floats,
        *,
        with_squares: bool = False,
        centred: bool = False,
    ) -> tuple[Floats, Floats, Floats]:
        """As `regression_data`: the target's features, the target and its range, for each of k V.

        `with_squares` adds the same for the k squares of the targets. `centred`, which needs
        rewards on outcomes, takes the middle of its range off each target.
        """
        unrolled, outcomes = self._unrolled, self._unrolled.outcomes
        if unrolled.discount < 1:
            values = unrolled.discount * values
        if outcomes is None or self.paid is None:
            values = np.concatenate([values, values**2]) if with_squares else values
            return self._engine.regression_data(unrolled, batch, values)

        possible, samples, firsts = outcomes.of_rows(batch.rows)
        targets = values[:, batch.steps[samples] + 1, outcomes.states[possible]]
        targets += self.paid.by_outcome[possible]
        if with_squares:
            targets = np.concatenate([targets, targets**2])
        phi = outcomes.phi[possible].tocoo()
        slots, size = samples[phi.row] * unrolled.width + phi.col, len(firsts) * unrolled.width
        low, high = (end.reduceat(targets, firsts, 1) for end in (np.minimum, np.maximum))
        if centred:
            targets -= ((low + high) / 2)[:, samples]
        sums = [np.bincount(slots, phi.data * each[phi.row], size) for each in targets]
        x = np.array(sums, dtype=np.float64)
        return (
            x.reshape(len(targets), len(firsts), unrolled.width),
            targets.take(firsts + batch.outcomes(unrolled) - outcomes.starts[batch.rows], axis=1),
            high - low,
        )


def regression_data(
    unrolled: Unrolled, samples: Transitions, values: Floats
) -> tuple[Floats, Floats, Floats]:
    """For k value functions (k, H + 1, U), each read at the step after a sample's:

    raw phi_V at the sample's cell (k, n, width), the target V(s') (k, n), and the range of V over
    the cell's successors (k, n). The range means nothing for factored features.
    """
    table, width = unrolled.table, unrolled.width
    read = summarised(unrolled, values)
    entries, owners = table_entries(unrolled, samples.rows)
    count = len(samples.rows)
    seen = read[:, samples.steps[owners // width] + 1, table.indices[entries]]
    terms = seen * table.data[entries]
    x = np.array([np.bincount(owners, row, count * width) for row in terms], dtype=np.float64)
    firsts = np.searchsorted(owners, np.arange(count) * width)
    spread = np.maximum.reduceat(seen, firsts, axis=1) - np.minimum.reduceat(seen, firsts, axis=1)
    return x.reshape(-1, count, width), values[:, samples.steps + 1, samples.next_places], spread


def summarised(unrolled: Unrolled, values: Floats) -> Floats:
    """What `unrolled.table` multiplies, for value functions (k, H + 1, U)."""
    if unrolled.summary is None:
        return values
    flat = values.reshape(-1, values.shape[-1])
    return np.ascontiguousarray((unrolled.summary @ flat.T).T).reshape(*values.shape[:2], -1)


def table_entries(unrolled: Unrolled, rows: Ints) -> tuple[Ints, Ints]:
    """The entries of `unrolled.table` for n cells, and the sample·width + coordinate of each."""
    lines = (rows[:, None] * unrolled.width + np.arange(unrolled.width)).ravel()
    starts = unrolled.table.indptr[lines]
    return ranges(starts, unrolled.table.indptr[lines + 1] - starts)
