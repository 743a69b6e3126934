"""What a confidence set proves about any Markov policy; see docs/guarantees.md."""

from itertools import count
from typing import Any, NamedTuple

import numpy as np

from learners.confidence.regions import Region
from learners.planning import first_order
from learners.planning.deviations import (
    BOUNDS,
    GAIN,
    BestDeviations,
    DeviationBackup,
    Deviations,
    IntervalBackup,
)
from learners.planning.first_order import ERROR, ESTIMATE, SLOPES, FirstOrderBackup, ToFirstOrder
from learners.planning.in_unknowns import BoxBackup
from learners.planning.infinite_horizon import (
    TYPICAL_LENGTH,
    extrapolate,
    most_sweeps,
    needs_extrapolation,
    rounding_of_sweep,
)
from learners.planning.until_end import BestExits, value_range
from learners.support.scaling import RewardScaling, largest_return
from lmmg_envs.dynamic.drivers import at_start, drive, fixed_point, sweep
from lmmg_envs.policy import Policy
from lmmg_envs.support.arrays import Floats
from lmmg_envs.unrolled import Unrolled

TAKES = ("transition_rewards", "discount", "discounted_forever", "until_end")
_UNFINISHED = 0.002  # of the bounds' widths, about what stopping the sweeps may cost
_LAST_SWEEPS = 50  # after an extrapolation


class Proof(NamedTuple):
    """Bounds for a policy (π, ν), in the game's own units. All hold if the set holds theta.

    Args:
        certificate: at least the duality gap, and at most `ceiling` − `floor`.
        floor: at most V^{π,*}, the least that π can be held to.
        ceiling: at least V^{*,ν}.
        low, high: on either side of V^{π,ν}.
    """

    certificate: float
    floor: float
    ceiling: float
    low: float
    high: float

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
    """The six bounds of deviations.py by node, (6, N), in scaled rewards."""
    deviations = Deviations(scaling.unrolled, *policy.at_nodes(scaling.model))
    return best_bounds(deviations, backups_for(scaling, region, deviations))


def backups_for(
    scaling: RewardScaling, region: Region, deviations: Deviations
) -> list[DeviationBackup]:
    """One of first order for each form of the region, or else the cheaper one."""
    scaling.model.require_only("a certificate", *TAKES)
    backups: list[DeviationBackup] = [
        FirstOrderBackup(scaling, form, deviations)
        for form in region.affine_forms()
        if first_order.suits(scaling.unrolled, form.center.size, form.center.shape[1])
    ]
    if (box := region.box_form()) and first_order.suits(scaling.unrolled, box.slopes.shape[2]):
        backups.append(BoxBackup(scaling, box, deviations))
    return backups or [IntervalBackup(scaling, region, deviations)]


def best_bounds(deviations: Deviations, backups: list[DeviationBackup]) -> Floats:
    """A pass with each backup in turn, and the best of their bounds."""
    found = []
    for backup in backups:
        kind = BestExits if deviations.unrolled.until_end else BestDeviations
        rule = kind(deviations, backup.functions)
        values = drive(deviations.unrolled, backup, rule, backup.functions, settle=_narrowed)
        found.append(values[:BOUNDS].copy())
    bounds = np.min(found, axis=0)
    bounds[1::2] = np.max(found, axis=0)[1::2]
    return bounds


def _narrowed(unrolled: Unrolled, backup: Any, rule: Any, functions: int) -> Floats:
    """With no horizon: a sweep turns valid bounds into valid ones, so it may stop at any time."""
    start = np.zeros((functions, len(unrolled.places)))
    largest = largest_return(unrolled)
    low, high = value_range(backup.scaling) if unrolled.until_end else (-largest, largest)
    trivial = [high, low, high, low, high - low, low - high, largest][:functions]  # the last is ρ
    start[: len(trivial)] = np.array(trivial)[:, None]
    sweeps, made = most_sweeps(unrolled), count()
    if needs_extrapolation(unrolled):
        start, sweeps = _extrapolated(unrolled, backup, rule, start), _LAST_SWEEPS

    def advance(values: Floats, change: Floats) -> Floats | None:
        # Keeping the better of two valid bounds makes them settle, where they could cycle.
        change[:BOUNDS:2] = change[:BOUNDS:2].clip(max=0)
        change[1:BOUNDS:2] = change[1:BOUNDS:2].clip(min=0)
        reply, _, gain = np.subtract(*np.reshape(at_start(unrolled, values[:BOUNDS]), (3, 2)).T)
        to_come = np.abs(change[:BOUNDS]).max()
        if unrolled.until_end:  # how slowly play ends shows in how long the bounds keep changing
            to_come *= max(next(made), TYPICAL_LENGTH)
        else:
            to_come /= 1 - unrolled.discount
        return None if to_come <= _UNFINISHED * min(reply, gain) + 1e-9 else values + change

    return fixed_point(
        unrolled, backup, rule, functions, start=start, sweeps=sweeps, advance=advance
    ).values


def _extrapolated(
    unrolled: Unrolled, backup: DeviationBackup, rule: BestDeviations, trivial: Floats
) -> Floats:
    """Valid bounds near the fixed point, for a discount at which sweeping there takes too long.

    Each function obeys a contraction. So any guess is a bound, once it is moved by 1/(1 − γ) times
    the most that a sweep would loosen it. The gains rest on the other bounds, and come second.
    """
    largest, rounding = largest_return(unrolled), rounding_of_sweep(unrolled)
    directions = np.sign(trivial[:, :1])  # 1 for a bound from above, and 0 for Ŵ and L

    def verified(bounds: Floats, chosen: list[int], limit: float) -> Floats:
        def swept(guess: Floats) -> Floats:
            values = bounds.copy()
            values[chosen] = guess
            return sweep(unrolled, backup.unreconciled, rule.unreconciled, values)[chosen]

        found, change = bounds.copy(), np.zeros(bounds.shape)
        found[chosen] = extrapolate(swept, np.zeros(bounds[chosen].shape), limit)
        change[chosen] = swept(found[chosen]) - found[chosen]
        if ERROR in chosen:  # what Ŵ and L leave unsettled is an error of the first-order form
            assert isinstance(backup, ToFirstOrder)
            change[ERROR] += np.abs(change[ESTIMATE]) + backup.reach(change[SLOPES])
        loosening = (directions * change).max(axis=1, initial=0.0, keepdims=True) + rounding
        found[chosen] += (directions * loosening)[chosen] * largest
        signs = directions[:BOUNDS]
        found[:BOUNDS] = signs * np.minimum(signs * found[:BOUNDS], signs * bounds[:BOUNDS])
        return found

    gains = [GAIN.start, GAIN.start + 1]
    bounds = verified(trivial, [f for f in range(len(trivial)) if f not in gains], largest)
    reconciled = sweep(unrolled, backup, rule, bounds)
    return verified(reconciled, gains, 2 * largest)
