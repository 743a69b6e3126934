"""The compiled twins of `regression_data` and `Ridges`."""

import numpy as np

from learners.backends.compiled.jit import inlined, kernel
from learners.confidence.regression import Ridges, summarised
from learners.data import Transitions
from lmmg_envs.support.arrays import Floats, Ints
from lmmg_envs.unrolled import Unrolled


def regression_data(
    unrolled: Unrolled, samples: Transitions, values: Floats
) -> tuple[Floats, Floats, Floats]:
    table, read = unrolled.table, summarised(unrolled, values)
    return gathered(
        table.indptr, table.indices, table.data, unrolled.width, read, values, *samples[:3]
    )


class CompiledRidges(Ridges):
    def predict(self, slots: Ints, x: Floats) -> tuple[Floats, Floats]:
        _, estimate, factor, _ = self.by_slot()
        return predict(estimate, factor, slots, x)

    def add(self, slots: Ints, x: Floats, y: Floats, weights: Floats) -> None:
        add(*self.by_slot(), self.regulariser, slots, x, y, weights)


@kernel("i1 i1 f1 l f3 f3 l1 i1 i1")
def gathered(
    starts: Ints,
    columns: Ints,
    data: Floats,
    width: int,
    read: Floats,
    values: Floats,
    steps: Ints,
    rows: Ints,
    next_places: Ints,
) -> tuple[Floats, Floats, Floats]:
    shape = (len(values), len(rows))
    x, y, spread = np.zeros((len(values), len(rows), width)), np.empty(shape), np.empty(shape)
    for k in range(len(values)):
        for n in range(len(rows)):
            low, high = np.inf, -np.inf
            for i in range(width):
                line = rows[n] * width + i
                for entry in range(starts[line], starts[line + 1]):
                    value = read[k, steps[n] + 1, columns[entry]]
                    x[k, n, i] += data[entry] * value
                    low, high = min(low, value), max(high, value)
            y[k, n], spread[k, n] = values[k, steps[n] + 1, next_places[n]], high - low
    return x, y, spread


@kernel("f2 f3 l2 f3")
def predict(estimate: Floats, factor: Floats, slots: Ints, x: Floats) -> tuple[Floats, Floats]:
    mean, norm = np.zeros(slots.shape), np.zeros(slots.shape)
    for k in range(slots.shape[0]):
        for n in range(slots.shape[1]):
            slot = slots[k, n]
            for i in range(x.shape[2]):
                mean[k, n] += estimate[slot, i] * x[k, n, i]
                whitened = 0.0
                for j in range(i + 1):
                    whitened += factor[slot, i, j] * x[k, n, j]
                norm[k, n] += whitened * whitened
    return mean, np.sqrt(norm)


@inlined
def _rotate_in(root: Floats, slot: int, row: Floats) -> None:
    """Givens rotations that fold `row` into the triangular root."""
    for i in range(root.shape[1]):
        if row[i] != 0.0:
            inverse_length = 1.0 / np.sqrt(root[slot, i, i] ** 2 + row[i] ** 2)
            cosine, sine = root[slot, i, i] * inverse_length, row[i] * inverse_length
            for j in range(i, len(row)):
                kept = root[slot, i, j]
                root[slot, i, j] = cosine * kept + sine * row[j]
                row[j] = cosine * row[j] - sine * kept


@inlined
def _solve(root: Floats, slot: int, estimate: Floats, factor: Floats, regulariser: float) -> float:
    """factor = R⁻ᵀ by substitution, and θ from it. Returns log det(Σ/λ)."""
    width = root.shape[1]
    log_det = 0.0
    for i in range(width):
        inverse = 1.0 / root[slot, i, i]
        log_det += np.log(root[slot, i, i] ** 2 / regulariser)
        factor[slot, i, i] = inverse
        for j in range(i):
            total = 0.0
            for m in range(j, i):
                total += root[slot, m, i] * factor[slot, m, j]
            factor[slot, i, j] = -total * inverse
    for j in range(width):
        total = 0.0
        for i in range(j, width):
            total += factor[slot, i, j] * root[slot, i, width]
        estimate[slot, j] = total
    return log_det


@kernel("F3 F2 F3 F1 f l2 f3 f2 f2")
def add(
    root: Floats,
    estimate: Floats,
    factor: Floats,
    log_det: Floats,
    regulariser: float,
    slots: Ints,
    x: Floats,
    y: Floats,
    weights: Floats,
) -> None:
    width = x.shape[2]
    row = np.empty(width + 1)
    for k in range(slots.shape[0]):
        for n in range(slots.shape[1]):
            scale = np.sqrt(weights[k, n])
            for i in range(width):
                row[i] = scale * x[k, n, i]
            row[width] = scale * y[k, n]
            _rotate_in(root, slots[k, n], row)
            log_det[slots[k, n]] = np.nan  # marks the slot, so that each is solved only once
    for slot in slots.ravel():
        if np.isnan(log_det[slot]):
            log_det[slot] = _solve(root, slot, estimate, factor, regulariser)
