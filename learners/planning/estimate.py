"""The Nash policy of the game at the centre of a confidence set."""

from learners.confidence.region import Region
from learners.planning.backups import EstimatedBackup
from learners.planning.certificate import ValueBounds
from learners.planning.endless import most_sweeps
from learners.support.scaling import RewardScaling
from lmmg_envs.dynamic.drivers import backward, fixed_point
from lmmg_envs.dynamic.stage_rules import Maximin
from lmmg_envs.policy import NodePolicy, Policy

_SHARE = 0.01


def estimated_nash(
    scaling: RewardScaling, region: Region, near: ValueBounds | None = None
) -> Policy:
    """Only a candidate: its certificate does not rest on the stage games being solved well.

    With no horizon it starts between the bounds `near`, and goes only as far as their width needs.
    """
    unrolled, backup = scaling.unrolled, EstimatedBackup(scaling, region)
    rule = Maximin(unrolled)
    if unrolled.infinite_horizon:
        start = near.values[:, 0, unrolled.places].mean(axis=0, keepdims=True) if near else None
        tolerance = max(_SHARE * (near.width if near else 0.1), 1e-9)
        sweeps = most_sweeps(unrolled)
        fixed_point(unrolled, backup, rule, start=start, tolerance=tolerance, sweeps=sweeps)
    else:
        backward(unrolled, backup, rule)
    return NodePolicy(scaling.model, rule.max_rows, rule.min_rows)
