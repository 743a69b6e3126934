"""The advantage bound to first order in named unknowns, whose z lies in a box.

Proof. This is the bound of first_order.py, on the laws and corners of confidence/unknowns, with the
unknowns written as c + u∘z for z in [−1, 1]^k, and W = Ŵ + ⟨L, z⟩ ± ρ. A law is w = w_c + Jz + R.
With y and Y the branches' means of Ŵ' and L',

    P W' = ⟨w_c, y⟩ + ⟨Jᵀy + Yᵀw_c, z⟩ + ⟨R, y⟩ + ⟨Yᵀ(w − w_c), z⟩ ± top(ρ').

The first two terms give the move's Ŵ and L. The next two are at most |⟨R, y⟩| + ‖Yᵀ(w − w_c)‖₁,
which is convex in the polynomials (R, w), and so greatest at a corner. That and top(ρ') are the
move's ρ. A deviation's Ŵ, L and ρ are averages of its moves', and

    Ā_a = Ŵ_a − Ŵ + ‖L_a − L‖₁ + (1 − π(a)) ρ_a + Σ_{a'≠a} π(a') ρ_{a'}.

A move costs its corners × its branches × k. With so many unknowns that L or J would pass 16 million
numbers, as in a large table, the bound goes by intervals.
"""

import numpy as np

from learners.confidence.unknowns.box import BoxForm
from learners.planning.deviations import GAIN, Deviations
from learners.planning.first_order import (
    BOUNDED,
    DIRECTIONS,
    ERROR,
    ESTIMATE,
    PAID,
    SLOPES,
    States,
    ToFirstOrder,
)
from learners.support.scaling import RewardScaling
from lmmg_envs.support.arrays import Floats
from lmmg_envs.unrolled import Layer


class BoxBackup(ToFirstOrder):
    """Each move's terms of second order go into its own ρ."""

    def __init__(self, scaling: RewardScaling, form: BoxForm, deviations: Deviations) -> None:
        super().__init__(scaling, deviations, form.slopes.shape[2])
        self._form = form

    def reach(self, slopes: Floats) -> Floats:
        return np.abs(slopes).sum(axis=0)

    def unreconciled(self, step: int, layer: Layer, next_values: Floats) -> Floats:
        columns = np.ascontiguousarray(self.unrolled.discount * next_values.T)
        return self._in_blocks(step, layer, self.functions, lambda at: self._q(at, columns))

    def _q(self, at: States, columns: Floats) -> Floats:
        form, layer, blocks = self._form, at.layer, at.layer.blocks
        worth = (layer.table @ columns).reshape(len(blocks), -1, self.functions)
        if paid := self.scaling.outcomes:
            worth[..., PAID] += paid.phi[layer.rows][..., None]
        q = (form.center[blocks, None] @ worth)[:, 0]
        q[:, SLOPES] += (worth[:, None, :, ESTIMATE] @ form.slopes[blocks])[:, 0]
        q[:, BOUNDED] = DIRECTIONS * form.box.greatest(blocks, DIRECTIONS * worth[..., BOUNDED])
        q[:, ERROR] += form.second_order(blocks, worth[..., ESTIMATE:])

        q = self._by_deviation(at, q)
        q[..., PAID] += at.deviations.averaged(at.step, self.scaling.at(at.step, layer)[..., None])
        q = q.transpose(2, 0, 1)
        q[GAIN] += self._advantages(at, q, 0.0)
        return q
