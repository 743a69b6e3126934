"""Policies that a confidence set suggests. They are candidates: no proof rests on their quality."""

from collections.abc import Callable
from functools import partial

import numpy as np

from learners.confidence.regions import Region
from learners.planning.deviations import GAIN, RETURN, DeviationBackup, Deviations
from learners.planning.infinite_horizon import settle
from learners.planning.optimistic import JointPlan, OptimisticBackup
from learners.planning.proof import Proof, backups_for, best_bounds
from learners.support.scaling import RewardScaling
from lmmg_envs.dynamic.drivers import Backup, StageRule, drive
from lmmg_envs.dynamic.matrix_games import solve_matrix_games
from lmmg_envs.dynamic.stage_rules import BestResponses, Maximin
from lmmg_envs.model import Model
from lmmg_envs.policy import NodePolicy, Policy
from lmmg_envs.support.arrays import Floats
from lmmg_envs.unrolled import Layer, Unrolled

_TOLERANCE = 1e-3  # with no horizon, in scaled rewards
_SHARE_OF_WIDTH = 0.01


class EstimatedBackup:
    """One Q, under the mean of the two sides' centres.

    A centre need not give distributions, so P V is centred and clipped as the bounds are.
    """

    def __init__(self, scaling: RewardScaling, region: Region) -> None:
        self._both = OptimisticBackup(scaling, region.best_guess())

    def __call__(self, step: int, layer: Layer, next_values: Floats) -> Floats:
        return self._both(step, layer, next_values[[0, 0]]).mean(axis=0, keepdims=True)


def estimated_nash(scaling: RewardScaling, region: Region, near: JointPlan | None = None) -> Policy:
    """The Nash policy of the game at the centre of the region.

    With no horizon it starts between the bounds `near`, and goes only as far as their width needs.
    """
    unrolled, rule = scaling.unrolled, Maximin(scaling.unrolled)
    start = near.values[:, 0, unrolled.places].mean(axis=0, keepdims=True) if near else None
    tolerance = max(_SHARE_OF_WIDTH * near.width, 1e-9) if near else _TOLERANCE
    _values(unrolled, EstimatedBackup(scaling, region), rule, 1, start, tolerance)
    return NodePolicy(scaling.model, rule.max_rows, rule.min_rows)


def hedged_nash(scaling: RewardScaling, region: Region) -> tuple[Policy, Proof]:
    """The estimate's Nash policy, hedged at each state where that pays, with its proof.

    The estimate's equilibrium makes the opponent's actions equally good *in the estimate*. But an
    action that is seldom played lies far from the own play, and so is the most uncertain. The
    hedged policy makes their *bounds* equal instead. At two actions with chances p and 1 − p, that
    takes the bound from max(p, 1 − p) to 2p(1 − p) times the uncertainty of their difference.
    """
    unrolled = scaling.unrolled
    rows = [np.zeros((len(unrolled.places), count)) for count in unrolled.actions]
    deviations = Deviations(unrolled, *rows)
    first, *others = backups_for(scaling, region, deviations)
    hedging = _Hedging(first, EstimatedBackup(scaling, region), deviations)
    bounds = best_bounds(deviations, [hedging, *others])
    return NodePolicy(scaling.model, *rows), Proof.of(scaling, bounds)


class _Hedging(DeviationBackup):
    """Chooses a step's policy, and then gives what `backup` gives for it."""

    def __init__(
        self, backup: DeviationBackup, estimated: EstimatedBackup, deviations: Deviations
    ) -> None:
        self.backup, self.estimated, self.deviations = backup, estimated, deviations
        self.functions = backup.functions

    def __call__(self, step: int, layer: Layer, next_values: Floats) -> Floats:
        legal, (x, y) = (layer.legal_max, layer.legal_min), self.deviations.mixes(step)
        (payoffs,) = self.estimated(step, layer, next_values[RETURN].mean(axis=0, keepdims=True))
        x[:], y[:] = nash = solve_matrix_games(payoffs, *legal)
        before = self.backup(step, layer, next_values)

        # Each side plays against an opponent whose actions are worth their bounds.
        by_row = before[GAIN][0, :, self.deviations.of_max, None] - payoffs @ y[:, :, None]
        by_column = before[GAIN][1, :, None, self.deviations.of_min] - x[:, None] @ payoffs
        games = np.concatenate([payoffs + by_column, payoffs + by_row])
        maximin, minimax = solve_matrix_games(games, *(np.tile(side, (2, 1)) for side in legal))
        x[:], y[:] = maximin[: len(x)], minimax[len(y) :]
        if (x == nash[0]).all() and (y == nash[1]).all():
            return before
        after = self.backup(step, layer, next_values)

        # The bounds moved with the policy. A state's Q depends on no other state's policy.
        worse = self._gaps(layer, after) >= self._gaps(layer, before)
        x[worse], y[worse], after[:, worse] = nash[0][worse], nash[1][worse], before[:, worse]
        return after

    def _gaps(self, layer: Layer, q: Floats) -> Floats:
        upper, lower = self.deviations.best(layer, q[GAIN])
        return upper - lower


def safe_policy(scaling: RewardScaling, region: Region) -> Policy:
    """The max player's maximin of the lower Q, and the min player's minimax of the upper Q."""
    unrolled = scaling.unrolled
    upper, lower = Maximin(unrolled), Maximin(unrolled)

    def each_its_own(step: int, layer: Layer, q: Floats) -> Floats:
        return np.concatenate([upper(step, layer, q[:1]), lower(step, layer, q[1:])])

    _values(unrolled, OptimisticBackup(scaling, region), each_its_own, 2)
    return NodePolicy(scaling.model, lower.max_rows, upper.min_rows)


def replies(model: Model, backup: Backup, policy: Policy) -> tuple[list[Policy], Floats]:
    """The pairs (best reply, ν) and (π, best reply) under two Q, and their V by node (2, N)."""
    max_rows, min_rows = policy.at_nodes(model)
    rule = BestResponses(model.unrolled, max_rows, min_rows)
    values = _values(model.unrolled, backup, rule, 2)
    max_reply, min_reply = (
        (actions[:, None] == np.arange(count)).astype(float)
        for actions, count in zip(rule.actions, model.num_actions, strict=True)
    )
    return [NodePolicy(model, max_reply, min_rows), NodePolicy(model, max_rows, min_reply)], values


def least_gap(
    scaling: RewardScaling, region: Region, policy: Policy, proving: Callable[[Policy], Proof]
) -> float:
    """A lower bound on the gap of (π, ν): for any replies, it is at least V^{π',ν} − V^{π,ν'}.

    It tries the replies that are best by the estimate, and those whose worst case is best.
    """
    optimistic = OptimisticBackup(scaling, region)

    def pessimistic(step: int, layer: Layer, next_values: Floats) -> Floats:
        return optimistic(step, layer, next_values[::-1])[::-1]

    estimated = OptimisticBackup(scaling, region.best_guess())
    pairs = [replies(scaling.model, backup, policy)[0] for backup in (estimated, pessimistic)]
    gained = max(proving(by_max).low for by_max, _ in pairs)
    held_to = min(proving(by_min).high for _, by_min in pairs)
    return max(gained - held_to, 0.0)


def _values(
    unrolled: Unrolled,
    backup: Backup,
    rule: StageRule,
    functions: int,
    start: Floats | None = None,
    tolerance: float = _TOLERANCE,
) -> Floats:
    sweeps = partial(settle, start=start, tolerance=tolerance)
    return drive(unrolled, backup, rule, functions, settle=lambda *parts: sweeps(*parts).values)
