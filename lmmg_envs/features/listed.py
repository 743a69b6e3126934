"""Moves of which only the list of outcomes is known: each has a distribution of its own."""

from collections.abc import Iterable, Sequence
from math import prod
from typing import Any

import numpy as np
from scipy import sparse

from lmmg_envs.errors import InputError
from lmmg_envs.features.unknown import Listed, UnknownFeatures
from lmmg_envs.support import limits
from lmmg_envs.support.arrays import finite_array, non_negative, row_divisors
from lmmg_envs.unknowns.expression import Chance, Unknown


class OwnDistributions:
    """Gives each move a distribution whose name, like its outcomes', no other has."""

    def __init__(self, taken: Iterable[str] = ()) -> None:
        self._taken = set(taken)

    def __call__(self, move: str, outcomes: Sequence[str]) -> list[Chance]:
        if len(outcomes) == 1:
            return [1.0]
        seen: set[str] = set()
        labels = [_another(outcome, seen) for outcome in outcomes]
        return list(Unknown.distribution(_another(move, self._taken), labels).values())


def from_sparse_table(
    given: Any, actions: tuple[int, ...]
) -> tuple[UnknownFeatures, dict[str, float]]:
    """The features of a table whose zeros are known, and its entries as their values.

    It is (S, A, B, S); or (S·A·B, S), with `actions` = (A, B).
    """
    size = given.shape[-1]
    actions = given.shape[1:3] if given.ndim == 4 else actions
    if len(actions) != 2 or given.shape not in (
        (size, *actions, size),
        (size * prod(actions), size),
    ):
        raise InputError(
            f"the sparse transitions have shape {given.shape}; it must be (S, A, B, S), or "
            "(S·A·B, S) for rewards of shape (S, A, B)"
        )
    shape = (size, actions[0], actions[1])
    limits.check_sizes(1, *shape)
    table = sparse.csr_array(sparse.coo_array(given).reshape(-1, size), dtype=float, copy=True)
    table.data = non_negative(
        finite_array("transitions", table.data), lambda _: "a transition"
    ).copy()
    table.eliminate_zeros()
    if table.nnz > limits.UNKNOWN_OUTCOMES:
        raise InputError(
            f"too large: the limit for a sparse table is {limits.UNKNOWN_OUTCOMES:,} entries. To "
            "solve a larger one, give it to Game.from_kernels as the only kernel"
        )

    def move(cell: int) -> str:
        return ", ".join(map(str, np.unravel_index(cell, shape)))

    counts = np.diff(table.indptr)
    sums = table.sum(axis=1)
    divisors = row_divisors(sums, counts, lambda c: f"transitions[{move(c)}]", allow_empty=True)
    cells, own = np.repeat(np.arange(len(counts)), counts), OwnDistributions()
    chances: list[Chance] = []
    for cell in np.flatnonzero(counts).tolist():
        states = table.indices[table.indptr[cell] : table.indptr[cell + 1]]
        chances += own(move(cell), [*map(str, states.tolist())])
    values = zip(chances, (table.data / divisors[cells]).tolist(), strict=True)
    features = UnknownFeatures(
        shape, chances, Listed(cells, table.indices, np.arange(len(cells)), None)
    )
    return features, {each.name: value for each, value in values if isinstance(each, Unknown)}


def _another(name: str, taken: set[str]) -> str:
    # An unknown's name can hold no backtick, and brackets would run into those of its outcome.
    name = found = name.translate(str.maketrans("`[]", "'()"))
    copies = 1
    while found in taken:
        found = f"{name} ({(copies := copies + 1)})"
    taken.add(found)
    return found
