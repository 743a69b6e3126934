"""Learners work on rewards in [-1, 1]; users see the game's own units."""

import warnings
from dataclasses import replace
from functools import cached_property

import numpy as np

from learners.support import stored_keys
from lmmg_envs.errors import InputNote
from lmmg_envs.model import Model
from lmmg_envs.outcomes import OutcomeTable
from lmmg_envs.support.arrays import Floats, Ints
from lmmg_envs.unrolled import Layer, Unrolled

_SWAMPING = 500  # times the next largest reward
_LEAST_REWARD = 1e-12  # smaller rewards are taken for what is left of a zero


class OutcomeRewards:
    """Each row's rewards less the middle of their range, which is as good as known, over `scale`.

    Attributes:
        middle: (rows,) in the game's units.
        by_outcome: (n,) what each outcome pays beyond it.
        phi: (rows, width) the raw features of its mean, which is linear in theta.
        totals: (rows, width) the raw features of the constant 1.
    """

    def __init__(self, table: OutcomeTable, scale: float) -> None:
        self.middle = (table.low + table.high) / 2
        self.by_outcome = (table.rewards - self.middle[table.rows]) / scale
        self.phi = replace(table, rewards=self.by_outcome).reward_phi
        self.totals = replace(table, rewards=np.ones(len(table.states))).reward_phi
        self._table = table

    def extremes(self, rows: Ints, values: Floats) -> Floats:
        """The least and the greatest reward + values(s') of n rows, for k functions: (2, k, n)."""
        possible, _, firsts = self._table.of_rows(rows)
        targets = values[:, self._table.states[possible]] + self.by_outcome[possible]
        return np.array([end.reduceat(targets, firsts, 1) for end in (np.minimum, np.maximum)])


class RewardScaling:
    """A learner's reward is (reward − shift) / `scale`. Gaps convert back by `scale` alone.

    `shifts` has one entry for all steps, or one for each.
    """

    saved = stored_keys.SCALING

    def __init__(self, model: Model) -> None:
        self.model, self.unrolled = model, model.unrolled
        paid = _payable_rewards(self.unrolled)
        self.shifts, self.scale = _shifts_and_scale(self.unrolled, paid)
        # The size of an ordinary reward, against which an environment's rounding is judged.
        self.ordinary = min(self.scale, _note_swamping(paid))

    def restored(self) -> None:
        for name in ("table", "by_node", "outcomes"):
            vars(self).pop(name, None)

    def scaled(self, step: int, reward: float) -> float:
        return (reward - self.shifts.item(step % len(self.shifts))) / self.scale

    def at(self, step: int, layer: Layer) -> Floats:
        """A layer's scaled rewards, (n, A, B)."""
        return self.table[step % len(self.table)][layer.places]

    @property
    def offset(self) -> float:
        """A return in the game's units is `scale` times a learner's, plus this."""
        unrolled = self.unrolled
        if unrolled.infinite_horizon:
            return self.shifts.item() / ((1 - unrolled.discount) or 1.0)  # 1 for an average
        weights = unrolled.discount ** np.arange(unrolled.horizon)
        return float((np.resize(self.shifts, unrolled.horizon) * weights).sum())

    @cached_property
    def outcomes(self) -> OutcomeRewards | None:
        """What is paid on top of `table`, if rewards depend on the outcome."""
        table = self.unrolled.outcomes
        return None if table is None else OutcomeRewards(table, self.scale)

    @cached_property
    def table(self) -> Floats:
        """The known part of the rewards, scaled: (1 or H, U, A, B)."""
        unrolled = self.unrolled
        shifted = unrolled.rewards - self.shifts[:, None, None, None]
        payable = unrolled.row_of >= 0
        if self.outcomes:
            shifted[:, payable] += self.outcomes.middle
        if len(shifted) > 1:
            payable = payable & (unrolled.node_of >= 0)[:, :, None, None]
        return np.where(payable, shifted, 0.0) / self.scale

    @cached_property
    def by_node(self) -> Floats:
        """The same as (N, A, B)."""
        return self.table[self.unrolled.steps % len(self.table), self.unrolled.places]


def largest_return(unrolled: Unrolled) -> float:
    """A bound on the size of any value, in scaled rewards: H, or 1/(1 − γ) with no horizon.

    For the plain sum it is 1, as learners take it only where the last move alone pays.
    """
    if not unrolled.infinite_horizon or unrolled.until_end:
        return unrolled.horizon
    return 1 / (1 - unrolled.discount) if unrolled.discount < 1 else np.inf


def scaled_outcomes(unrolled: Unrolled) -> OutcomeRewards | None:
    """`RewardScaling.outcomes`, for a part that has no scaling of its own."""
    if unrolled.outcomes is None:
        return None
    _, scale = _shifts_and_scale(unrolled, _payable_rewards(unrolled))
    return OutcomeRewards(unrolled.outcomes, scale)


def _payable_rewards(unrolled: Unrolled) -> list[Floats]:
    """The distinct rewards that each step can pay. Steps that are alike share one array."""
    known: dict[tuple[int, bytes], Floats] = {}
    paid = []
    for step in range(unrolled.horizon):
        table, places = step % len(unrolled.rewards), unrolled.places[unrolled.nodes(step)]
        key = (table, places.tobytes())
        if key not in known:
            rows = unrolled.row_of[places]
            rewards, rows = unrolled.rewards[table][places][rows >= 0], rows[rows >= 0]
            if outcomes := unrolled.outcomes:
                entries, owners, _ = outcomes.of_rows(rows)
                rewards = rewards[owners] + outcomes.rewards[entries]
            known[key] = np.unique(rewards)
        paid.append(known[key])
    return paid


def _shifts_and_scale(unrolled: Unrolled, paid: list[Floats]) -> tuple[Floats, float]:
    """Move the rewards until they touch zero, and divide by the largest that is left.

    A shift changes no gap at a step that every episode plays. Rewards that already fill [-1, 1]
    reasonably stay as they are, as in the paper.
    """
    low, high = np.array([rewards[[0, -1]] if rewards.size else [0.0, 0.0] for rewards in paid]).T
    certain = np.concatenate([[True], ~np.logical_or.accumulate(unrolled.may_end[:-1])])
    if unrolled.infinite_horizon:
        certain = ~(unrolled.may_end | unrolled.until_end)

    def left_by(shifts: Floats) -> float:
        return float(np.maximum(high - shifts, shifts - low).max())

    common = np.clip([0.0], low.min(), high.max()) * certain.all()
    by_step = np.clip(0.0, low, high) * certain
    if left_by(np.zeros(1)) <= 1 and left_by(by_step) >= 0.5:
        return np.zeros(1), 1.0
    # Shifts by step cost a table for each step, so they must be worth it.
    shifts = by_step if left_by(by_step) < left_by(common) / 2 else common
    return shifts, left_by(shifts) or 1.0


def _note_swamping(paid: list[Floats]) -> float:
    """Say so if a few huge rewards dwarf the rest. Returns the largest of the rest, or infinity."""
    sizes = np.unique(np.abs(np.concatenate([*{id(each): each for each in paid}.values()])))
    sizes = sizes[sizes > _LEAST_REWARD]
    jumps = np.flatnonzero(sizes[1:] >= _SWAMPING * sizes[:-1])
    jumps = jumps[2 * (jumps + 1) >= len(sizes)]  # else the small ones are the exception
    if not jumps.size:
        return np.inf
    rest = float(sizes[jumps[0]])
    warnings.warn(
        f"a reward of size {sizes[-1]:g} swamps the others, which are at most {rest:g}: learners "
        "scale all rewards by the largest, and will hardly see the rest. To forbid a move, use "
        "the masks legal_max and legal_min in place of a penalty",
        InputNote,
        stacklevel=4,
    )
    return rest
