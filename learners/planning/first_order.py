"""The backup of the advantage bound, in which the uncertainty of the game's value cancels.

Beside the bounds on the best replies, the return and the gains, the policy's own return is carried
to first order in the error z of the weights. Two deviations' returns are subtracted in this form,
before z is chosen. This gives the top and Ā that "The certificate of any policy", in
docs/guarantees.md, asks for.

The set. A claim |⟨w − c, x⟩| ≤ β‖Fx‖ for all x says that w_h = c_h + βF_hᵀz_h for some ‖z_h‖ ≤ 1.
For a mixture the claim is made only for x that sum to zero. Moving c until it sums to 1, and taking
each row's mean from F, extends it to all x, as w sums to 1 too. Pooled steps share one z. Under
`tight` the two sides have different ellipsoids, and so different z. Both hold w, so the whole
recursion is run for each in turn, and the better of each final bound is taken.

A known function f has, at the true z and exactly,

    P_o f = m + ⟨w, x⟩ = M_o f + ⟨S_o f, z_h⟩,   M_o f = m + ⟨c, x⟩,   S_o f = βFx,

where x is phi_{f−m} averaged over the deviation, and m is any constant. For a mixture m = 0;
otherwise it is the one that makes S_o f shortest. M need not be a distribution: it is used only in
this identity. Then top_o(f) is M_o f + ‖S_o f‖, clipped to the range of f, or for a mixture to that
of the kernels' averages of f.

The own return is carried as W = Ŵ + Σ_t ⟨L[t], z_t⟩ + e with |e| ≤ ρ, from zeros after the horizon.
Apply the identity to Ŵ' and to each coordinate of L':

    r_o + P_o W' = Ŵ_o + Σ_t ⟨L_o[t], z_t⟩ + Σ_t z_hᵀ C_o[t] z_t + P_o e',

    Ŵ_o = r_o + M_o Ŵ',   L_o = M_o L', plus S_o Ŵ' at t = h,   C_o = S_o L'.

A term of second order is at most the Frobenius norm of its C. So own play gives the next Ŵ and L,
and ρ = Σ_t ‖C[t]‖ + top(ρ'). The form also narrows [W̲, W̄]. Where ρ is more than half of that
interval, the form is replaced by the interval's middle, L = 0 and ρ = that half.

The advantage is the difference of two such lines. Since P = Σ π(a') P_{a'},

    Ā_a = Ŵ_a − Ŵ + Σ_t ‖L_a[t] − L[t]‖ + Σ_t ‖C_a[t] − C[t]‖
          + (1 − π(a)) top_a(ρ') + Σ_{a'≠a} π(a') top_{a'}(ρ').

This is 0 for an action that is always played, and negative for one that is clearly worse. So a
policy with a strictly best action everywhere gets a certificate of exactly 0 once the set is small
enough.
"""

from abc import abstractmethod
from collections.abc import Callable
from math import prod
from typing import NamedTuple

import numpy as np

from learners.confidence.centring import next_range
from learners.confidence.regions import SIGNS, AffineForm
from learners.planning.deviations import BOUNDS, GAIN, RETURN, DeviationBackup, Deviations
from learners.support.scaling import RewardScaling
from lmmg_envs.support.arrays import Floats
from lmmg_envs.unrolled import Layer, Unrolled

ERROR, ESTIMATE, SLOPES = BOUNDS, BOUNDS + 1, slice(BOUNDS + 2, None)  # ρ, Ŵ and L
PAID = [*range(GAIN.start), ESTIMATE]  # the functions that rewards add to
BOUNDED = slice(0, ESTIMATE)
DIRECTIONS = np.array([1.0, -1.0] * (BOUNDS // 2) + [1.0])  # 1 for a bound from above
_MOST_ENTRIES = 16_000_000  # of one table, 128 MB; a step holds a few at once
_ENTRIES_AT_ONCE = 4_000_000  # of phi by cell, before it is averaged
_CACHED = 250_000  # of those; a large step goes in blocks of states that stay in the cache


class States(NamedTuple):
    """Some states of one step, and the policy there."""

    step: int
    layer: Layer
    deviations: Deviations


class _Following(NamedTuple):
    """The k functions of the next step, discounted."""

    values: Floats  # (k, U)
    columns: Floats  # the same, as the table of features takes them
    extremes: Floats | None  # their `next_range`; a mixture has its kernels' instead


def suits(unrolled: Unrolled, slopes: int, width: int = 0) -> bool:
    """Whether L is small enough, with so many `slopes`, and `width` more copies by deviation."""
    by_deviation = int(np.diff(unrolled.offsets).max()) * (sum(unrolled.actions) + 1) * (width + 1)
    rows = max(by_deviation, len(unrolled.places), len(unrolled.states))
    return rows * (SLOPES.start + slopes) <= _MOST_ENTRIES


class ToFirstOrder(DeviationBackup):
    """What does not depend on the shape of the set in which z lies."""

    def __init__(self, scaling: RewardScaling, deviations: Deviations, slopes: int) -> None:
        self.scaling, self.deviations, self.unrolled = scaling, deviations, scaling.unrolled
        self.functions = SLOPES.start + slopes

    @abstractmethod
    def reach(self, slopes: Floats) -> Floats:
        """The most that <slopes, z> can be, along their first axis."""

    def __call__(self, step: int, layer: Layer, next_values: Floats) -> Floats:
        q = self.unreconciled(step, layer, next_values)
        self._reconcile(q[:, :, -1])
        return q

    def _in_blocks(
        self, step: int, layer: Layer, functions: int, q_of: Callable[[States], Floats]
    ) -> Floats:
        unrolled, states = self.unrolled, len(layer.places)
        block = 1 + _CACHED // (prod(unrolled.actions) * unrolled.width * functions)
        if states <= block:
            return q_of(States(step, layer, self.deviations))
        q = np.empty((states, sum(unrolled.actions) + 1, functions)).transpose(2, 0, 1)
        for start in range(0, states, block):
            span = start, start + block
            q[:, slice(*span)] = q_of(States(step, layer.part(*span), self.deviations.part(*span)))
        return q

    def _advantages(self, at: States, q: Floats, second_order: Floats | float) -> Floats:
        """Bounds on each deviation's return less the own play's, (2, n, deviations)."""
        change = q[ESTIMATE:] - q[ESTIMATE:, :, -1:]
        uncertainty = self.reach(change[1:]) + second_order
        uncertainty += at.deviations.advantages(at.step, q[ERROR], -q[ERROR])[0]
        return change[0] + SIGNS[:, :, None] * uncertainty

    def _reconcile(self, own: Floats) -> None:
        """Let the interval for W and its first-order form each improve on the other, in place."""
        reach = self.reach(own[SLOPES])
        upper, lower = own[RETURN]
        np.minimum(upper, own[ESTIMATE] + reach + own[ERROR], out=upper)
        np.maximum(lower, own[ESTIMATE] - reach - own[ERROR], out=lower)
        # While the set is wide, ρ would otherwise grow exponentially with the horizon.
        vague = own[ERROR] > np.abs(upper - lower) / 2
        if vague.any():
            own[ESTIMATE, vague] = (upper + lower)[vague] / 2
            own[ERROR, vague] = np.abs(upper - lower)[vague] / 2
            own[SLOPES, vague] = 0.0

    def _by_deviation(self, at: States, playable: Floats) -> Floats:
        """Numbers for a layer's playable cells, (cells, m), as (n, deviations, m)."""
        layer = at.layer
        shape = (len(layer.places), *self.unrolled.actions, playable.shape[1])
        by_cell = playable
        if not isinstance(layer.cells, slice):
            by_cell = np.zeros(shape)
            by_cell.reshape(-1, shape[-1])[layer.cells] = playable
        return at.deviations.averaged(at.step, by_cell.reshape(shape))


class FirstOrderBackup(ToFirstOrder):
    """Uses one `form` for everything: z must mean one thing throughout."""

    def __init__(self, scaling: RewardScaling, form: AffineForm, deviations: Deviations) -> None:
        center, factor = form.center, form.factor
        super().__init__(scaling, deviations, center.size)
        self._maps = np.hstack([center[:, None], factor])  # phi_f ↦ (<c, phi_f>, F phi_f)
        self._groups, self._width = center.shape
        self._mixture = form.simplex

    def reach(self, slopes: Floats) -> Floats:
        by_group = slopes.reshape(len(slopes) // self._width, self._width, *slopes.shape[1:])
        return _lengths(by_group, "tw...,tw...->t...").sum(axis=0)

    def unreconciled(self, step: int, layer: Layer, next_values: Floats) -> Floats:
        # L has a slot for each step that is left, the last step's first; or one that all share.
        end = SLOPES.start + min(self.unrolled.horizon - step, self._groups) * self._width
        following = self._following(step, next_values[:end])
        return self._in_blocks(step, layer, end, lambda at: self._q(at, following))

    def _following(self, step: int, next_values: Floats) -> _Following:
        unrolled = self.unrolled
        values, extremes = unrolled.discount * next_values, None
        if not self._mixture:
            extremes = next_range(unrolled, step, values[BOUNDED])
            values = np.vstack([values, np.ones(values.shape[1])])
        columns = values.T if unrolled.summary is None else unrolled.summary @ values.T
        return _Following(values, np.ascontiguousarray(columns), extremes)

    def _q(self, at: States, following: _Following) -> Floats:
        mean, slope, low, high = self._expected(at, following)
        # Each of the first seven functions is known, so P f = mean + <slope, z_h> exactly.
        q = mean
        bonus = DIRECTIONS * _lengths(slope[..., BOUNDED], "nodk,nodk->nok")
        q[..., BOUNDED] = np.minimum(np.maximum(mean[..., BOUNDED] + bonus, low), high)
        rewards = at.deviations.averaged(at.step, self.scaling.at(at.step, at.layer)[..., None])
        q[..., PAID] += rewards
        q[..., -self._width :] += slope[..., ESTIMATE]

        cross = slope[..., SLOPES]  # z_hᵀ·cross·z is what first order leaves out
        q = q.transpose(2, 0, 1)
        q[GAIN] += self._advantages(at, q, self._second_order(cross - cross[:, -1:]))
        q[ERROR, :, -1] += self._second_order(cross[:, -1:])[:, 0]
        return q

    def _second_order(self, cross: Floats) -> Floats:
        """A bound on |Σ_t z_hᵀ·cross[t]·z_t|, by Frobenius norms."""
        by_group = cross.reshape(*cross.shape[:3], cross.shape[3] // self._width, self._width)
        return _lengths(by_group, "nodtw,nodtw->not").sum(axis=2)

    def _expected(self, at: States, following: _Following) -> tuple[Floats, ...]:
        """P f = mean (n, deviations, k) + <slope (n, deviations, d, k), z_h>; and, for the first
        seven functions, the least and the greatest that it can be whatever z is."""
        layer, paid = at.layer, self.scaling.outcomes
        phi = self._phi(at, following.columns)
        if paid:
            phi[..., PAID] += self._by_deviation(at, paid.phi[layer.rows])[..., None]
        mapped = self._maps[at.step % self._groups] @ phi
        if following.extremes is None:
            bounded = np.ascontiguousarray(phi[..., BOUNDED].transpose(2, 0, 1, 3))
            return mapped[:, :, 0], mapped[:, :, 1:], bounded.min(axis=0), bounded.max(axis=0)
        # P f = m + P(f − m) for any m. Take the m that leaves the shortest slope.
        mapped, one = mapped[..., :-1], mapped[..., -1:]
        overlap = (one[:, :, 1:] * mapped[:, :, 1:]).sum(axis=2)
        middle = overlap / np.maximum((one[:, :, 1:] ** 2).sum(axis=2), np.finfo(float).tiny)
        mapped = mapped - one * middle[:, :, None]
        low, high = following.extremes
        if paid:
            by_cell = np.tile(np.array([low, high])[:, :, None], len(layer.rows))
            by_cell[:, : GAIN.start] = paid.extremes(layer.rows, following.values[: GAIN.start])
            low, high = (self._by_deviation(at, end.T) for end in by_cell)
        return middle + mapped[:, :, 0], mapped[:, :, 1:], low, high

    def _phi(self, at: States, columns: Floats) -> Floats:
        """Raw phi of k functions, by deviation: (n, deviations, d, k)."""
        count = columns.shape[1]
        size = self._width * count
        if (
            len(at.layer.places) * prod(self.unrolled.actions) * size > _ENTRIES_AT_ONCE
            and count > 1
        ):
            halves = [self._phi(at, half) for half in np.array_split(columns, 2, axis=1)]
            return np.concatenate(halves, axis=3)
        by_deviation = self._by_deviation(at, (at.layer.table @ columns).reshape(-1, size))
        return by_deviation.reshape(*by_deviation.shape[:2], self._width, count)


def _lengths(vectors: Floats, subscripts: str) -> Floats:
    return np.sqrt(np.einsum(subscripts, vectors, vectors))
