"""Factored features, phi(s'|s,a,b) = psi(s') ⊙ mu(s,a,b): the paper's Appendix A."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from lmmg_envs.errors import InputError
from lmmg_envs.features.base import Features
from lmmg_envs.support import limits
from lmmg_envs.support.arrays import Bools, Floats, Ints, finite_array, require_shape
from lmmg_envs.support.checks import real_number

_CHUNK = 2**22  # entries of any temporary table


class FactoredFeatures(Features):
    """phi(s'|s,a,b) = psi(s') ⊙ mu(s,a,b), so phi_V = mu(s,a,b) ⊙ Σ_s' psi(s') V(s').

    The product is never expanded, and the sum runs over the states where psi is not zero.

    Args:
        psi: (S, d).
        mu: (S, A, B, d).
        bound: on the norm of a step's hidden weights, in the units of `psi` and `mu`.
    """

    summary: sparse.csr_array
    mu: Floats

    def __init__(self, psi: ArrayLike, mu: ArrayLike, *, bound: float) -> None:
        self.mu = finite_array("mu", mu)
        if self.mu.ndim != 4 or 0 in self.mu.shape:
            raise InputError(f"mu has shape {self.mu.shape}; it must be [S][A][B][d]")
        states, max_actions, min_actions, dimension = self.mu.shape
        limits.check_sizes(1, states, max_actions, min_actions)
        self.psi = finite_array("psi", psi)
        require_shape("psi", self.psi, {"[S][d]": (states, dimension)})
        self.shape = (states, max_actions, min_actions)
        self.dimension = self.width = dimension
        self.weight_bound = real_number("bound", bound, 1e-100, 1e100)
        self.summary = sparse.csr_array(self.psi.T)
        self._support = np.unique(self.summary.indices)
        self._mass = np.abs(self.psi[self._support]).sum(axis=0)
        self.scale = float(np.sqrt(self._squared_reach().max()))

    def rows(self, cells: Ints) -> sparse.csr_array:
        size = len(cells) * self.width
        columns = np.tile(np.arange(self.width), len(cells))
        entries = (self._by_cell()[cells].ravel(), columns, np.arange(size + 1))
        return sparse.csr_array(entries, shape=(size, self.width))

    def successors(self, cell: int) -> tuple[Ints, Floats]:
        return self._support, self.psi[self._support] * self._by_cell()[cell]

    def defined(self) -> Bools:
        return self._squared_reach() > 0

    def parts(self) -> dict[str, Any]:
        return {"psi": self.psi, "mu": self.mu, "bound": self.weight_bound}

    def check_transitions(self, weights: Floats, cells: Ints) -> None:
        landing = self.psi[self._support] * weights
        mu = self._by_cell()[cells]
        least = np.zeros(len(cells))
        if (landing < 0).any() or (mu < 0).any():
            step = max(1, _CHUNK // len(landing))
            for start in range(0, len(cells), step):
                least[start : start + step] = (mu[start : start + step] @ landing.T).min(axis=1)
        self._require_distributions(cells, mu @ landing.sum(axis=0), least)

    def signed_outcomes(self, cells: Ints) -> sparse.csr_array:
        psi = self.psi[self._support]
        mu = self._by_cell()[cells[:: 1 + len(cells) * psi.size // _CHUNK]]
        return sparse.csr_array((mu[:, None] * psi).reshape(-1, self.width))

    def _by_cell(self) -> Floats:
        return self.mu.reshape(-1, self.width)

    def _squared_reach(self) -> Floats:
        """For each cell, a bound on ‖phi_V‖² over |V| ≤ 1."""
        return np.einsum("ci,ci,i->c", self._by_cell(), self._by_cell(), self._mass**2)
