"""Replies to a fixed policy, what they prove of its gap, and the policy that fears them least."""

import numpy as np

from learners.confidence.region import Region
from learners.planning.backups import OptimisticBackup
from learners.planning.endless import most_sweeps
from learners.planning.proof import prove
from learners.support.scaling import RewardScaling
from lmmg_envs.dynamic.drivers import Backup, StageRule, backward, fixed_point
from lmmg_envs.dynamic.stage_rules import BestResponses, Maximin
from lmmg_envs.model import Model
from lmmg_envs.policy import NodePolicy, Policy
from lmmg_envs.support.arrays import Floats
from lmmg_envs.unrolled import Layer, Unrolled

_TOLERANCE = 1e-3  # in scaled rewards


def replies(model: Model, backup: Backup, policy: Policy) -> tuple[list[Policy], Floats]:
    """The pairs (best reply, ν) and (π, best reply) under two Q, and their V by node (2, N)."""
    max_rows, min_rows = policy.at_nodes(model)
    rule = BestResponses(model.unrolled, max_rows, min_rows)
    values = _drive(model.unrolled, backup, rule)
    max_reply, min_reply = (
        (actions[:, None] == np.arange(count)).astype(float)
        for actions, count in zip(rule.actions, model.num_actions, strict=True)
    )
    return [NodePolicy(model, max_reply, min_rows), NodePolicy(model, max_rows, min_reply)], values


def least_gap(scaling: RewardScaling, region: Region, policy: Policy) -> float:
    """A lower bound on the gap of (π, ν): for any replies, it is at least V^{π',ν} − V^{π,ν'}.

    It tries the replies that are best by the estimate, and those whose worst case is best.
    """
    hopeful = OptimisticBackup(scaling, region)

    def wary(step: int, layer: Layer, next_values: Floats) -> Floats:
        return hopeful(step, layer, next_values[::-1])[::-1]

    estimated = OptimisticBackup(scaling, region.best_guess())
    pairs = [replies(scaling.model, backup, policy)[0] for backup in (estimated, wary)]
    gained = max(prove(scaling, region, by_max).low for by_max, _ in pairs)
    held_to = min(prove(scaling, region, by_min).high for _, by_min in pairs)
    return max(gained - held_to, 0.0)


def safe_policy(scaling: RewardScaling, region: Region) -> Policy:
    """The max player's maximin of the lower Q, and the min player's minimax of the upper Q."""
    unrolled = scaling.unrolled
    upper, lower = Maximin(unrolled), Maximin(unrolled)

    def each_its_own(step: int, layer: Layer, q: Floats) -> Floats:
        return np.concatenate([upper(step, layer, q[:1]), lower(step, layer, q[1:])])

    _drive(unrolled, OptimisticBackup(scaling, region), each_its_own)
    return NodePolicy(scaling.model, lower.max_rows, upper.min_rows)


def _drive(unrolled: Unrolled, backup: Backup, rule: StageRule) -> Floats:
    """Two V by node. They only choose policies, so no bound rests on their having settled."""
    if not unrolled.infinite_horizon:
        return backward(unrolled, backup, rule, 2)
    sweeps = most_sweeps(unrolled)
    return fixed_point(unrolled, backup, rule, 2, tolerance=_TOLERANCE, sweeps=sweeps).values
