"""The one-hot embedding of a tabular game: one coordinate for each (s, a, b, s')."""

from typing import Any

import numpy as np
from scipy import sparse

from lmmg_envs.errors import InputError, shown
from lmmg_envs.features.base import Features, WeightSpace
from lmmg_envs.support import limits
from lmmg_envs.support.arrays import Bools, Floats, Ints, distributions


class OneHotFeatures(Features):
    """d = S²AB, and the weights are the transition table itself.

    phi_V(s,a,b) is V / √S in the block of that cell and zero elsewhere, so covariances are
    block-diagonal: SAB blocks of width S.

    Args:
        states: how many, S.
        actions: how many each player has, (A, B).
    """

    weights_key = "transitions"
    weight_space = WeightSpace.TABLE

    def __init__(self, states: int, actions: tuple[int, int]) -> None:
        if np.shape(actions) != (2,):
            raise InputError(f"actions must be a pair (A, B), not {shown(actions)}")
        limits.check_sizes(1, states, *actions)
        limits.check_entries("the transition table (S² × A × B)", states, states, *actions)
        self.shape = (int(states), int(actions[0]), int(actions[1]))
        self.width = self.shape[0]
        self.dimension = self.width * int(np.prod(self.shape))
        self.scale = float(np.sqrt(self.width))
        self.weight_bound = 1.0

    def rows(self, cells: Ints) -> sparse.csr_array:
        size = len(cells) * self.width
        entries = (np.ones(size), np.tile(np.arange(self.width), len(cells)), np.arange(size + 1))
        return sparse.csr_array(entries, shape=(size, self.width))

    def successors(self, cell: int) -> tuple[Ints, Floats]:
        return np.arange(self.width), np.eye(self.width)

    def defined(self) -> Bools:
        return np.ones(self.blocks, dtype=bool)

    def parts(self) -> dict[str, Any]:
        return {}

    def normalised(self, weights: Floats) -> Floats:
        table = weights.reshape(*weights.shape[:-1], *self.shape, self.width)
        return distributions("transitions", table, allow_empty=True).reshape(weights.shape)

    def check_transitions(self, weights: Floats, cells: Ints) -> None:
        table = weights.reshape(-1, self.width)[cells]
        self._require_distributions(cells, table.sum(axis=1), table.min(axis=1))
