"""The Bellman backup under the true theta, and the sizes of the rewards that it adds up."""

import math
from collections.abc import Iterator
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from lmmg_envs.dynamic.drivers import Backup, StageRule, backward
from lmmg_envs.errors import InputError, refuse_ensemble
from lmmg_envs.exact.table import TableLayer, table_of
from lmmg_envs.game import Game
from lmmg_envs.support.arrays import Floats
from lmmg_envs.unrolled import Layer, Unrolled

AnyLayer = Layer | TableLayer | None  # the step says which states are meant


def unrolled_of(game: Game) -> Unrolled:
    if not isinstance(game, Game):
        refuse_ensemble("an exact answer for one game", game)
        raise InputError(
            f"exact answers need a Game, as lmmg_envs.load returns, not {type(game).__name__}"
        )
    return game.model.unrolled


class CentredBackup:
    """The true backup, less what all rewards of a step share, which would drown their differences.

    Every value at the start is `offset` lower for it, and no policy ranks differently. Each Q is
    (k, n, A, B) as the drivers have it, but lies in memory as (k, A, B, n).
    """

    def __init__(self, game: Game) -> None:
        self.unrolled, self.weights = unrolled_of(game), game.weight_blocks()
        self.model = game.model
        self.table, self.sizes = table_of(game), reward_sizes(self.unrolled)
        self.offset = self.sizes.offset

    def __call__(self, step: int, layer: AnyLayer, next_values: Floats) -> Floats:
        return self._q(step, layer, next_values)

    def covering(self, step: int, layer: Any, next_values: Floats) -> Floats:
        """Q at all the states of a `TableLayer`'s part, for a rule that picks the layer's own."""
        return self._q(step, TableLayer(layer.part, layer.part.places), next_values)

    def in_turn(self, step: int, layer: AnyLayer, next_values: Floats) -> Iterator[Floats]:
        """Each function's Q only when the rule asks for it, so that it is read from the cache."""
        return (self._q(step, layer, values[None])[0] for values in next_values)

    def discounted(self, step: int, layer: AnyLayer, next_values: Floats) -> Floats:
        """γPV alone."""
        return self._q(step, layer, next_values, paid=False)

    def term_sizes(self, step: int, layer: AnyLayer, next_values: Floats) -> Floats:
        """The sum of the sizes of Q's terms, which is what its rounding follows."""
        return self._q(step, layer, np.abs(next_values), sizes=True)

    def backward(self, backup: Backup, rule: StageRule, functions: int, start_only: bool) -> Floats:
        """Backward induction over the table's layers, with this backup or one made from it."""
        layers = self.table.layer
        return backward(
            self.unrolled, backup, rule, functions, layers=layers, start_only=start_only
        )

    def _q(
        self, step: int, layer: AnyLayer, values: Floats, paid: bool = True, sizes: bool = False
    ) -> Floats:
        own = layer if isinstance(layer, TableLayer) else self.table.layer(step)
        rewards = own.part.rewards(step, self.sizes.shifts[step], sizes) if paid else 0.0
        return own.own(own.part.backup(step, values, rewards, sizes)).transpose(0, 3, 1, 2)


class RewardSizes:
    """Of the rewards that can be paid, once what they all share is taken off.

    Attributes:
        shifts: (H,) what all of a step's rewards share.   offsets: (H,) what that adds to V_h.
        offset: the first of those.
        smallest, largest: the sizes of the rewards less that, leaving out 0.
        modest: a size that neither penalties nor an offset inflate, nor stray rounding deflates.
        has_penalties: whether the largest is many decades above that.
    """

    def __init__(self, unrolled: Unrolled) -> None:
        rewards = unrolled.rewards[:, unrolled.row_of >= 0]
        self.shifts = np.resize([_common_part(each) for each in rewards], unrolled.horizon)
        # Once an episode may be over, a reward is no longer paid whatever the play.
        self.shifts[unrolled.may_end.argmax() + 1 :] = 0.0
        if unrolled.until_end or (unrolled.infinite_horizon and unrolled.may_end[0]):
            self.shifts[0] = 0.0
        self.offsets = _offsets(unrolled, self.shifts)
        self.offset = float(self.offsets[0])
        if len(rewards) == 1:
            rewards = np.unique(rewards) - np.unique(self.shifts)[:, None]
        else:
            rewards = rewards - self.shifts[:, None]
        if unrolled.outcomes is not None:
            rewards = np.append(rewards, unrolled.outcomes.rewards)
        sizes = np.unique(np.abs(rewards[rewards != 0])) if rewards.any() else np.ones(1)
        self.smallest, self.largest = float(sizes[0]), float(sizes[-1])
        steps = np.diff(sizes)
        steps = steps[steps > 1e-14 * sizes[1:]]
        spread = np.median(steps) * len(sizes) if steps.size else np.inf
        self.modest = float(min(sizes[(len(sizes) - 1) // 4], spread))
        self.has_penalties = self.largest >= 1e4 * self.modest


_known: WeakKeyDictionary[Unrolled, RewardSizes] = WeakKeyDictionary()


def reward_sizes(unrolled: Unrolled) -> RewardSizes:
    """Kept, as training scores one game many times."""
    if unrolled not in _known:
        _known[unrolled] = RewardSizes(unrolled)
    return _known[unrolled]


def _offsets(unrolled: Unrolled, shifts: Floats) -> Floats:
    discount = unrolled.discount
    if unrolled.infinite_horizon:
        return shifts / (1 - discount) if discount < 1 else shifts
    offsets = shifts.copy()
    for step in reversed(range(len(shifts) - 1)):
        offsets[step] += discount * offsets[step + 1]
    offsets[0] = math.fsum(shifts * discount ** np.arange(len(shifts)))
    return offsets


def _common_part(rewards: Floats) -> float:
    """The reward nearest 0, if the next is close beside it. Taking it off at most doubles any."""
    least = rewards[np.abs(rewards).argmin()] if rewards.size else 0.0
    if least == 0:
        return 0.0
    distances = np.abs(rewards[rewards != least] - least)
    return float(least) if not distances.size or distances.min() < 1e-4 * abs(least) else 0.0
