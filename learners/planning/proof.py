"""What a confidence set proves about any Markov policy; see docs/guarantees.md."""

from typing import NamedTuple

import numpy as np

from learners.confidence.ellipsoids import Ellipsoids
from learners.confidence.region import Region
from learners.planning import first_order
from learners.planning.endless import most_sweeps
from learners.planning.first_order import FirstOrderBackup
from learners.planning.options import BOUNDS, BestOptions, IntervalBackup, Options, OptionsBackup
from learners.support.scaling import RewardScaling, largest_return
from lmmg_envs.dynamic.drivers import Backup, StageRule, at_start, backward, fixed_point
from lmmg_envs.policy import Policy
from lmmg_envs.support.arrays import Floats
from lmmg_envs.unrolled import Unrolled

TAKES = ("transition_rewards", "discount", "discounted_forever")
_UNFINISHED = 0.002  # of the bounds' widths, about what stopping the sweeps may cost


class Proof(NamedTuple):
    """Bounds for a policy (π, ν), in the game's own units. All hold if the set holds theta."""

    certificate: float  # at least the duality gap, and at most ceiling − floor
    floor: float  # at most V^{π,*}, the least that π can be held to
    ceiling: float  # at least V^{*,ν}
    low: float  # at most V^{π,ν}
    high: float  # at least V^{π,ν}

    @classmethod
    def of(cls, scaling: RewardScaling, bounds: Floats) -> "Proof":
        """From the six bounds by node, in scaled rewards."""
        start = (scaling.scale * value for value in at_start(scaling.unrolled, bounds))
        ceiling, floor, high, low, max_gain, min_gain = start
        # A set that misses theta can put the bounds in the wrong order; a gap is never negative.
        certificate = max(min(max_gain - min_gain, ceiling - floor), 0.0)
        return cls(certificate, *(value + scaling.offset for value in (floor, ceiling, low, high)))


def prove(scaling: RewardScaling, region: Region, policy: Policy) -> Proof:
    """The smaller of the advantage bound and the plain one, for the model of `scaling`.

    This is deterministic, so one δ covers any number of policies, however they were chosen.
    """
    return Proof.of(scaling, bounds_on(scaling, region, policy))


def bounds_on(scaling: RewardScaling, region: Region, policy: Policy) -> Floats:
    """The six bounds of options.py by node, (6, N), in scaled rewards."""
    options = Options(scaling.unrolled, *policy.at_nodes(scaling.model))
    return best_bounds(options, backups_for(scaling, region, options))


def backups_for(scaling: RewardScaling, region: Region, options: Options) -> list[OptionsBackup]:
    """One of first order for each distinct side of the set, or else the cheaper one."""
    scaling.model.require_only("a certificate", *TAKES)
    if not (isinstance(region, Ellipsoids) and first_order.suits(scaling.unrolled, region)):
        return [IntervalBackup(scaling, region, options)]
    shared = all(np.array_equal(*by_side) for by_side in region[:3])
    sides = range(1 if shared else 2)
    return [FirstOrderBackup(scaling, region, side, options) for side in sides]


def best_bounds(options: Options, backups: list[OptionsBackup]) -> Floats:
    """A pass with each backup in turn, and the best of their bounds."""
    found = []
    for backup in backups:
        rule = BestOptions(options, backup.functions)
        drive = _from_trivial_bounds if options.unrolled.infinite_horizon else backward
        found.append(drive(options.unrolled, backup, rule, backup.functions)[:BOUNDS].copy())
    bounds = np.min(found, axis=0)
    bounds[1::2] = np.max(found, axis=0)[1::2]
    return bounds


def _from_trivial_bounds(
    unrolled: Unrolled, backup: Backup, rule: StageRule, functions: int
) -> Floats:
    """With no horizon: a sweep turns valid bounds into valid ones, so it may stop at any time."""
    start = np.zeros((functions, len(unrolled.places)))
    trivial = np.array([1, -1, 1, -1, 2, -2, 1][:functions])  # the last is the first order's ρ
    start[: len(trivial)] = largest_return(unrolled) * trivial[:, None]

    def advance(values: Floats, change: Floats) -> Floats | None:
        # Keeping the better of two valid bounds makes them settle, where they could cycle.
        change[:BOUNDS:2] = change[:BOUNDS:2].clip(max=0)
        change[1:BOUNDS:2] = change[1:BOUNDS:2].clip(min=0)
        reply, _, gain = np.subtract(*np.reshape(at_start(unrolled, values[:BOUNDS]), (3, 2)).T)
        to_come = np.abs(change[:BOUNDS]).max() / (1 - unrolled.discount)
        return None if to_come <= _UNFINISHED * min(reply, gain) + 1e-9 else values + change

    sweeps = most_sweeps(unrolled)
    return fixed_point(
        unrolled, backup, rule, functions, start=start, sweeps=sweeps, advance=advance
    ).values
