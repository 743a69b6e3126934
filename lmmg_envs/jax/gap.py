"""The duality gap as a reverse scan, differentiable in both policies and in the weights."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import sparse

from lmmg_envs.errors import InputError
from lmmg_envs.exact.backup import reward_sizes
from lmmg_envs.features import WeightSpace
from lmmg_envs.features.unknown import UnknownFeatures
from lmmg_envs.jax.tables import at
from lmmg_envs.model import Model
from lmmg_envs.support.arrays import require_shape
from lmmg_envs.support.checks import choice
from lmmg_envs.unknowns.expression import label

# Compiled code cannot raise, so input that is further than these from a distribution gives NaN.
_SUM_SLACK, _NEGATIVE_SLACK = 0.02, 1e-3
_SIGNED_SLACK = 1e-4  # signed weights cannot be normalised
_PADDING = 3  # the most that it may multiply a table's entries by


class _Sparse:
    """A sparse matrix that multiplies vectors.

    A scatter is slow, so rows of like lengths are padded to one length, and summed as an axis.
    """

    def __init__(self, matrix: sparse.csr_array) -> None:
        entries, self.lines = matrix.tocoo(), matrix.shape[0]
        (rows, columns), data = entries.coords, entries.data
        shape = (np.diff(matrix.indptr).max(), self.lines)
        self.rows = None
        if np.prod(shape) <= _PADDING * len(data):
            where = (np.arange(len(data)) - matrix.indptr[rows], rows)
            columns, data = np.zeros(shape, np.int32), np.zeros(shape)
            columns[where], data[where] = entries.coords[1], entries.data
        else:
            self.rows = jnp.asarray(rows, jnp.int32)
        self.columns, self.data = jnp.asarray(columns, jnp.int32), jnp.asarray(data)

    def times(self, values: Array) -> Array:
        terms = self.data * at(values, self.columns)
        if self.rows is None:
            return terms.sum(axis=0)
        return jax.ops.segment_sum(terms, self.rows, self.lines, indices_are_sorted=True)


class Gap:
    """Of one model, which has a horizon. Its arrays are by place, at every step."""

    def __init__(self, model: Model) -> None:
        self._model, unrolled = model, model.unrolled
        self._states, self._live = jnp.asarray(unrolled.states), jnp.asarray(unrolled.node_of >= 0)
        self._legal = jnp.asarray(unrolled.legal_max), jnp.asarray(unrolled.legal_min)
        # Worked out here, as the compiler takes seconds over what depends on tables alone.
        self._lowest = [
            jnp.asarray(np.arange(legal.shape[1]) == legal.argmax(axis=1, keepdims=True))
            for legal in (unrolled.legal_max, unrolled.legal_min)
        ]
        self._start = jnp.asarray(model.initial[unrolled.states])
        self._row_of, self._blocks = jnp.asarray(unrolled.row_of), jnp.asarray(unrolled.blocks)
        lines = np.arange(unrolled.table.shape[0]).reshape(-1, unrolled.width)
        self._table = _Sparse(unrolled.table[lines.T.ravel()])  # a long last axis is quicker
        self._summary = None if unrolled.summary is None else _Sparse(unrolled.summary)
        paid = unrolled.outcomes
        self._reward_phi = None if paid is None else jnp.asarray(paid.reward_phi.T)
        # What all of a step's rewards share changes no gap, and would use up a float32's digits.
        shifts, rewards = reward_sizes(unrolled).shifts, unrolled.rewards[:, unrolled.row_of >= 0]
        kinds = np.column_stack([np.arange(model.layers) % len(rewards), shifts])
        kinds, kind_of = np.unique(kinds, axis=0, return_inverse=True)
        self._rewards = jnp.asarray(rewards[kinds[:, 0].astype(int)] - kinds[:, 1:])
        self._rewards_of = jnp.asarray(kind_of.ravel())

    def __call__(self, max: Array, min: Array, weights: Array) -> Array:
        """For policies as `Policy` has them, and weights (1 or H, blocks, width)."""
        (pi, pi_ok), (nu, nu_ok) = self._played("max", max, 0), self._played("min", min, 1)
        legal_max, legal_min = self._legal

        @jax.checkpoint
        def backup(values: tuple[Array, ...], step: Array) -> tuple[tuple[Array, ...], None]:
            """The values when the max player responds, and when the min player does."""
            upper, lower = (self._q(each, weights[step % len(weights)], step) for each in values)
            upper = (upper * nu[step][:, None, :]).sum(axis=2)
            lower = (lower * pi[step][:, :, None]).sum(axis=1)
            best = (
                jnp.where(legal_max, upper, -jnp.inf).max(axis=1),
                jnp.where(legal_min, lower, jnp.inf).min(axis=1),
            )
            return tuple(jnp.where(self._live[step], each, 0.0) for each in best), None

        last = (jnp.zeros(len(self._states)),) * 2
        values, _ = jax.lax.scan(backup, last, jnp.arange(len(self._live)), reverse=True)
        gap = (self._start * (values[0] - values[1])).sum()
        return jnp.maximum(gap, 0.0) * jnp.where(pi_ok & nu_ok, 1.0, jnp.nan)

    def weights(self, given: Any) -> Array:
        """A user's weights as (1 or H, blocks, width), or NaN if they give no distributions."""
        model, features = self._model, self._model.features
        if isinstance(given, Mapping):
            if features.named is None:
                raise InputError("weights is a dict, but the game has no named unknowns")
            given = _from_unknowns(features.named, given)
        weights = jnp.asarray(given, float)
        shapes = {"[d]": (model.dimension,), "[H][d]": (model.layers, model.dimension)}
        require_shape("weights", weights, shapes)  # type: ignore[arg-type]
        weights = weights.reshape(-1, features.blocks, features.width)
        if features.weight_space is not WeightSpace.BALL:
            weights, fine = _normalised(weights)
            return weights * jnp.where(fine[:, self._blocks].all(), 1.0, jnp.nan)
        ones = jnp.ones(len(self._states))
        sums = jax.lax.map(lambda each: self._expected(ones, each, paid=False), weights)
        wrong = ~(jnp.abs(sums - 1) <= _SIGNED_SLACK)
        playable = self._live if len(weights) > 1 else self._live.any(axis=0, keepdims=True)
        wrong = wrong[:, self._row_of] & (self._row_of >= 0) & playable[..., None, None]
        return weights * jnp.where(wrong.any(), jnp.nan, 1.0)

    def _q(self, values: Array, weights: Array, step: Array) -> Array:
        """(U, A, B), and zero where a cell cannot be played."""
        by_row = self._expected(values, weights, paid=True) + self._rewards[self._rewards_of[step]]
        return jnp.where(self._row_of >= 0, at(by_row, self._row_of), 0.0)

    def _expected(self, values: Array, weights: Array, *, paid: bool) -> Array:
        """By row, <phi_V, weights>; if `paid`, discounted and with the outcomes' rewards."""
        if self._summary is not None:
            values = self._summary.times(values)
        phi = self._table.times(values).reshape(-1, len(self._blocks))
        if paid:
            phi *= self._model.discount
            if self._reward_phi is not None:
                phi += self._reward_phi
        own = weights if len(weights) == 1 else weights[self._blocks]
        return (phi * own.T).sum(axis=0)

    def _played(self, key: str, table: Array, side: int) -> tuple[Array, Array]:
        """(H, U, actions) as the environments play `table`, and whether it is a policy."""
        model, legal = self._model, self._legal[side]
        actions = legal.shape[1]
        shape = (model.layers, model.num_states, actions)
        widths = (actions, max(model.num_actions))
        if table.shape[:-1] not in (shape[:2], shape[1:2]) or table.shape[-1] not in widths:
            raise InputError(
                f"the policy's {key} has shape {table.shape}, but this game needs "
                f"[H][S][actions] = {shape}, or [S][actions]"
            )
        rows, fine = _normalised(jnp.where(self._live[..., None], table[..., self._states, :], 0.0))
        allowed = jnp.pad(legal, ((0, 0), (0, rows.shape[-1] - actions)))
        stray = jnp.where(allowed, 0.0, rows).sum(axis=-1, keepdims=True)
        played = jnp.where(legal, rows[..., :actions], 0.0) + stray * self._lowest[side]
        return played, (fine | ~self._live).all()


def _normalised(rows: Array) -> tuple[Array, Array]:
    """Distributions on the last axis, and whether each was one but for rounding."""
    sums = rows.sum(axis=-1)
    fine = (jnp.abs(sums - 1) <= _SUM_SLACK) & (rows.min(axis=-1) >= -_NEGATIVE_SLACK)
    return rows / jnp.where(fine, sums, 1.0)[..., None], fine


def _from_unknowns(features: UnknownFeatures, given: Mapping[str, Any]) -> Array:
    """(d,), from a dict as `with_weights` takes it, whose numbers may be traced."""
    space = features.space
    flat: dict[str, Any] = {}
    for name, value in given.items():
        if isinstance(value, Mapping):
            flat |= {f"{name}[{label(outcome)}]": each for outcome, each in value.items()}
        else:
            flat[name] = value
    for name in flat:
        choice("unknown", name, space.names)
    for name in (name for name in space.names if name not in flat):
        raise InputError(f"weights has no value for the unknown {name!r}")
    values = jnp.array([flat[name] for name in space.names], float)
    sums = jax.ops.segment_sum(values, space.group_of, len(space.groups))[space.group_of]
    sums = jnp.where(space.in_distribution, sums, 1.0)
    inside = (values >= space.low - _NEGATIVE_SLACK) & (values <= space.high + _NEGATIVE_SLACK)
    fine = (inside & (jnp.abs(sums - 1) <= _SUM_SLACK)).all()
    weights = jnp.zeros((features.blocks, features.width))
    for batch in features.polynomials.batches:
        own = (values / sums)[batch.unknowns]
        powers = jnp.stack(
            [own[:, np.array(each, int)].prod(axis=1) for each in batch.monomials], 1
        )
        chances = (powers[:, :, None] * batch.coefficients).sum(axis=1)
        weights = weights.at[batch.members, : batch.size].set(chances)
    return weights.ravel() * jnp.where(fine, 1.0, jnp.nan)
