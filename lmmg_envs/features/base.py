"""The interface that every feature family implements."""

from abc import ABC, abstractmethod
from enum import Enum, auto
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from lmmg_envs.errors import InputError
from lmmg_envs.support.arrays import (
    Bools,
    Floats,
    Ints,
    finite_array,
    index_array,
    position,
    require_shape,
)

if TYPE_CHECKING:
    from lmmg_envs.features.unknown import UnknownFeatures

TOLERANCE = 1e-9  # how far <phi, theta> may be from a distribution where it cannot be normalised


class WeightSpace(Enum):
    """What a family's hidden weights may be. Code that depends on that asks this, not the class."""

    SIMPLEX = auto()  # a distribution over kernels, each of which is a game
    TABLE = auto()  # for each cell, a distribution over next states
    BALL = auto()  # any signed weights within the bound that give distributions
    UNKNOWNS = auto()  # for each block, a distribution that is a polynomial in named unknowns


class Features(ABC):
    """A linear map from value functions V to phi_V(s,a,b) = Σ_s' phi(s'|s,a,b) V(s').

    A *cell* is one (s, a, b), numbered (s·A + a)·B + b. A family keeps its numbers as they were
    given, *raw*; the paper's normalisation ‖phi_V‖ ≤ 1 is phi = raw / scale and
    theta = scale · weights. In every family, raw phi_V at some cells is

        rows(cells) @ (summary @ V)

    with both matrices sparse and no summary standing for the identity. That form is all that
    planning and exact solving use.

    The d coordinates fall in blocks of `width`, and a cell touches one block. One-hot features have
    one for each cell, and those of named unknowns one for each law.
    """

    shape: tuple[int, int, int]  # (S, A, B)
    dimension: int
    width: int
    scale: float
    weight_bound: float  # on the norm of one block of raw weights, over the whole family
    weight_space = WeightSpace.BALL
    summary: sparse.csr_array | None = None
    mu: Floats | None = None  # (S, A, B, d), if phi(s'|s,a,b) factors as psi(s') ⊙ mu(s,a,b)
    payments: Floats | None = (
        None  # `sparse_transition_rewards`, if it lists its outcomes with them
    )
    weights_key = "theta"  # what files and messages call the hidden part

    @property
    def blocks(self) -> int:
        return self.dimension // self.width

    @property
    def bound(self) -> float:
        """The paper's B, with ‖theta_h‖ ≤ B for every game of the family."""
        return float(self.scale * self.weight_bound * np.sqrt(self.blocks))

    def block_of(self, cells: Ints) -> Ints:
        return cells if self.blocks > 1 else np.zeros_like(cells)

    def phi_v(self, values: ArrayLike, states: ArrayLike) -> Floats:
        """The paper's phi_V, normalised so that ‖phi_V‖ ≤ 1 for V within ±1.

        Args:
            values: V, (S,).
            states: the indices of n states.

        Returns:
            (n, A, B, d); or where the coordinates fall in blocks, only each cell's own block, which
            for one-hot features is (n, A, B, S).
        """
        size, max_actions, min_actions = self.shape
        vector = finite_array("values", values)
        require_shape("values", vector, {"[S]": (size,)})
        pairs = max_actions * min_actions
        cells = index_array("states", states, size).reshape(-1, 1) * pairs + np.arange(pairs)
        raw = self.rows(cells.ravel()) @ (vector if self.summary is None else self.summary @ vector)
        return raw.reshape(-1, max_actions, min_actions, self.width) / self.scale

    @abstractmethod
    def rows(self, cells: Ints) -> sparse.csr_array:
        """`width` consecutive rows for each cell."""

    @abstractmethod
    def successors(self, cell: int) -> tuple[Ints, Floats]:
        """The sorted states s' where phi(s'|cell) may not be 0, and raw phi there (n, width)."""

    @abstractmethod
    def defined(self) -> Bools:
        """Whether each cell has any successor: (S·A·B,)."""

    @abstractmethod
    def parts(self) -> dict[str, Any]:
        """The features under the keys of a game file."""

    def normalised(self, weights: Floats) -> Floats:
        """`weights`, (d,) or (H, d), if they lie in the family's parameter set."""
        norms = np.linalg.norm(weights, axis=-1)
        if (norms > self.weight_bound * (1 + TOLERANCE)).any():
            where = position("theta", np.unravel_index(np.argmax(norms), norms.shape))
            raise InputError(
                f"{where} has norm {norms.max():.6g}, more than bound = {self.weight_bound:.6g}"
            )
        return weights

    @abstractmethod
    def check_transitions(self, weights: Floats, cells: Ints) -> None:
        """Refuse one step's `weights` (d,) unless they give a distribution at each cell."""

    @property
    def named(self) -> "UnknownFeatures | None":
        """Itself, if its weights follow from named unknowns."""
        return None

    def signed_outcomes(self, cells: Ints) -> sparse.csr_array | None:
        """Raw phi(s'|cell), (n, d), for next states of `cells`, or of as many as memory allows.

        None for a family whose own parameter set holds only distributions.
        """
        return None

    def cell_name(self, cell: int) -> str:
        state, max_action, min_action = np.unravel_index(cell, self.shape)
        return f"state {state}, actions ({max_action}, {min_action})"

    def _require_distributions(self, cells: Ints, sums: Floats, least: Floats) -> None:
        if (least < -TOLERANCE).any():
            worst = int(np.argmin(least))
            raise InputError(
                f"{self.weights_key} gives a negative probability, {least[worst]:.6g}, "
                f"at {self.cell_name(cells[worst])}"
            )
        if (np.abs(sums - 1) > TOLERANCE).any():
            worst = int(np.argmax(np.abs(sums - 1)))
            raise InputError(
                f"{self.weights_key} gives probabilities that sum to {sums[worst]:.12g}, not 1, "
                f"at {self.cell_name(cells[worst])}"
            )
