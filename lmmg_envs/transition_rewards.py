"""Reads rewards on transitions, in any of their forms, and joins them to a game's features."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from lmmg_envs.errors import InputError
from lmmg_envs.features import Features, WeightSpace
from lmmg_envs.outcomes import OutcomeTable, ranges
from lmmg_envs.support import limits
from lmmg_envs.support.arrays import (
    Bools,
    Floats,
    Ints,
    finite_array,
    first,
    frozen,
    non_negative,
    position,
    real_array,
    require_shape,
    row_divisors,
)

KEY, SPARSE_KEY = "transition_rewards", "sparse_transition_rewards"
_NUMBERS_PER_OUTCOME = 6


class Payments(NamedTuple):
    """Given the move and next state at `indices`, each of `rewards` is paid with its chance."""

    key: str  # under which they were given
    indices: Ints  # (n, 4) [s, a, b, s'], or (n, 5) with the kernel first
    chances: Floats
    rewards: Floats

    def name(self, entry: int) -> str:
        return position(KEY, self.indices[entry])

    def only(self, kept: Bools) -> "Payments":
        return Payments(self.key, self.indices[kept], self.chances[kept], self.rewards[kept])


def read_payments(features: Features, table: Any, rows: Any) -> Payments | None:
    """From `transition_rewards` or `sparse_transition_rewards`; None if neither was given."""
    if table is not None and rows is not None:
        raise InputError(f"give {KEY} or {SPARSE_KEY}, not both")
    if table is None and rows is None:
        return None if features.payments is None else _from_rows(features, features.payments)
    if features.payments is not None:
        raise InputError(f"the outcomes list their own rewards, so {KEY} cannot be given too")
    payments = _from_table(features, table) if rows is None else _from_rows(features, rows)
    if payments.indices.shape[1] == 5 and features.weight_space is not WeightSpace.SIMPLEX:
        raise InputError(
            f"{payments.key} can differ by kernel only in a mixture of kernels, and this game has "
            f"{type(features).__name__}: give one reward for each [S][A][B][S]"
        )
    return payments


def joined(
    features: Features, payments: Payments, payable: Bools
) -> tuple[OutcomeTable, Floats] | None:
    """The outcomes of each cell, and the rows of a file for them. None if nothing can be paid.

    The rows hold only what can happen at `payable` (S, A, B), in one order, so equal games have
    equal rows.
    """
    listed = _paid_entries(features, payments, payable)
    if listed is None:
        return None
    lines, successors, phi, chances, rewards, shared = listed
    cells = (lines // features.width).astype(np.int32)
    kernels = (lines % features.width).astype(np.int32)
    order, new = _sorted_runs(cells, successors, rewards)
    heads = order[new]
    table = OutcomeTable(
        np.searchsorted(cells[heads], np.arange(payable.size + 1)),
        successors[heads],
        rewards[heads],
        sparse.csr_array(
            ((phi * chances)[order], (new.cumsum(dtype=np.int32) - 1, kernels[order])),
            shape=(len(heads), features.width),
        ),
    )
    if (np.diff(cells[heads]) | np.diff(table.states)).all():  # the next state tells the reward
        kept = heads[table.rewards != 0]
        columns = [*np.unravel_index(cells[kept], features.shape), successors[kept]]
    else:
        kept = order[((rewards != 0) | shared)[order]]
        moves = np.unravel_index(cells[kept], features.shape)
        columns = [kernels[kept], *moves, successors[kept], chances[kept]]
    return table, frozen(np.column_stack([*columns, rewards[kept]]))


def _paid_entries(
    features: Features, payments: Payments, payable: Bools
) -> tuple[Ints, Ints, Floats, Floats, Floats, Bools] | None:
    """`_entries`, once for each reward: with its chance, that reward, and whether it has rivals."""
    payments = payments.only(payable[tuple(payments.indices[:, -4:-1].T)] & (payments.chances > 0))
    lines, successors, phi = _entries(features, np.flatnonzero(payable))
    by_kernel = payments.indices.shape[1] == 5
    keys, chances, rewards = _reward_distributions(features, payments)
    wanted = (lines if by_kernel else lines // features.width) * features.shape[0] + successors
    firsts = np.searchsorted(keys, wanted)
    counts = np.searchsorted(keys, wanted, side="right") - firsts
    # A transition that is not listed pays 0 for certain, which is put after all the rest.
    picks, entries = ranges(np.where(counts > 0, firsts, len(keys)), np.maximum(counts, 1))
    shared = (counts > 1)[entries]
    del wanted, firsts, counts  # this is the peak of memory in building a large game
    chances, rewards = np.append(chances, 1.0)[picks], np.append(rewards, 0.0)[picks]
    if not rewards.any():
        return None
    return lines[entries], successors[entries], phi[entries], chances, rewards, shared


def advice_for(shape: tuple[int, ...]) -> str:
    """What to add to the refusal of `rewards` of this shape, if they seem to be by next state."""
    if len(shape) in (4, 5) and shape[-4] == shape[-1]:
        return f". Rewards that depend on the next state, [S][A][B][S], go under {KEY}"
    return ""


def checked_indices(key: str, indices: Floats, shape: tuple[int, ...]) -> Ints:
    """The leading columns of a sparse table's rows, as whole numbers within `shape`."""
    wrong = (indices != np.floor(indices)) | (indices < 0) | (indices >= shape)
    if wrong.any():
        row, column = first(wrong)
        raise InputError(
            f"{key}[{row}][{column}] is {indices[row, column]:g}; "
            f"it must be a whole number from 0 to {shape[column] - 1}"
        )
    return indices.astype(np.int64)


def _from_table(features: Features, value: Any) -> Payments:
    shape = (*features.shape, features.shape[0])
    flat = (int(np.prod(features.shape)), features.shape[0])
    shapes: dict[str, tuple[int, ...]] = {"[S][A][B][S]": shape}
    if features.weight_space is WeightSpace.SIMPLEX:
        shapes["[d][S][A][B][S]"] = (features.dimension, *shape)
    if isinstance(value, Sequence) and len(value) and all(map(sparse.issparse, value)):
        for number, matrix in enumerate(value):
            require_shape(f"{KEY}[{number}]", matrix, {"(S·A·B, S)": flat})
        value = sparse.coo_array(sparse.vstack(value)).reshape((len(value), *shape))
    elif sparse.issparse(value) and value.shape == flat:
        value = sparse.coo_array(value).reshape(shape)
    table = value if sparse.issparse(value) else real_array(KEY, value)
    try:
        require_shape(KEY, table, shapes)
    except InputError as error:
        if table.shape[-3:] != features.shape:
            raise
        raise InputError(f"{error}. Rewards that no next state changes go under rewards") from None
    entries = sparse.coo_array(table, copy=True)
    entries.sum_duplicates()
    rewards = real_array(KEY, entries.data)
    return Payments(KEY, np.column_stack(entries.coords), np.ones(len(rewards)), rewards)


def _from_rows(features: Features, value: Any) -> Payments:
    rows = finite_array(SPARSE_KEY, value)
    if rows.shape == (0,):
        rows = rows.reshape(0, 5)
    if rows.ndim != 2 or rows.shape[1] not in (5, 7):
        raise InputError(
            f"{SPARSE_KEY} has shape {rows.shape}; all rows must be [s, a, b, next state, reward], "
            "or all [i, s, a, b, next state, chance, reward]"
        )
    shape = (*features.shape, features.shape[0])
    if rows.shape[1] == 5:
        indices = checked_indices(SPARSE_KEY, rows[:, :4], shape)
        order, new = _sorted_runs(*indices.T)
        if not new.all():
            raise InputError(
                f"{SPARSE_KEY}[{order[new.argmin()]}] repeats a transition. For several rewards, "
                "give rows [i, s, a, b, next state, chance, reward]"
            )
        return Payments(SPARSE_KEY, indices, np.ones(len(rows)), rows[:, 4])
    indices = checked_indices(SPARSE_KEY, rows[:, :5], (features.width, *shape))
    chances = non_negative(rows[:, 5], lambda index: f"{SPARSE_KEY}[{index[0]}][5]")
    return Payments(SPARSE_KEY, indices, chances, rows[:, 6])


def _reward_distributions(features: Features, payments: Payments) -> tuple[Ints, Floats, Floats]:
    """Sorted keys of transitions, with the chance of each distinct reward, and that reward."""
    usable = np.abs(payments.rewards) <= limits.REWARD
    if not usable.all():
        entry = int(usable.argmin())
        raise InputError(
            f"{payments.name(entry)} is {payments.rewards[entry]:g}; it must be a finite number "
            f"within ±{limits.REWARD:g}"
        )
    *kernel, state, a, b, after = payments.indices.T
    lines = np.ravel_multi_index((state, a, b), features.shape)
    if kernel:
        lines = lines * features.width + kernel[0]
    keys = lines * features.shape[0] + after
    order, new = _sorted_runs(keys, payments.rewards)
    heads = order[new]
    chances = np.bincount(new.cumsum() - 1, payments.chances[order]).astype(np.float64)
    _, firsts, distribution, counts = np.unique(keys[heads], True, True, True)
    divisors = row_divisors(
        np.bincount(distribution, chances).astype(float),
        counts,
        lambda row: f"the chance of the rewards of {payments.name(heads[firsts[row]])}",
        allow_empty=False,
    )
    chances = np.where(counts[distribution] == 1, 1.0, chances / divisors[distribution])
    return keys[heads], chances, payments.rewards[heads]


def _entries(features: Features, cells: Ints) -> tuple[Ints, Ints, Floats]:
    """Where raw phi is not 0 at `cells`: cell·width + coordinate, the next state, and its value."""
    table = features.rows(cells)
    sizes = (table.nnz,) if features.summary is None else (len(cells), features.summary.nnz)
    limits.check_entries(f"the outcomes that {KEY} are paid on", *sizes, _NUMBERS_PER_OUTCOME)
    entries = (table if features.summary is None else table @ features.summary).tocoo()
    entries.eliminate_zeros()
    index, coordinate = np.divmod(entries.row, features.width)
    return cells[index] * features.width + coordinate, entries.col.astype(np.int32), entries.data


def _sorted_runs(*columns: Ints | Floats) -> tuple[Ints, Bools]:
    """The stable order that sorts rows by `columns`, and where in it a new row begins."""
    order = np.lexsort(columns[::-1])
    new = np.zeros(len(order), dtype=bool)
    new[:1] = True
    for column in columns:
        new[1:] |= column[order[1:]] != column[order[:-1]]
    return order, new
