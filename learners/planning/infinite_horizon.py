"""Sweeps of a game with no horizon, and why their bounds hold.

The notation and the assumptions are those of docs/guarantees.md. Values lie within ±1/(1 − γ), and
all steps share one set. The recursions of a certificate turn valid bounds on the *stationary*
V^{*,ν}, W and D into valid bounds on the same functions. So the certificate starts from the trivial
ones, with Ŵ = L = 0 and ρ = 1/(1 − γ), keeps the better of the old and the new after each sweep,
and may stop at any sweep.

The optimist starts from its last V instead. Let T_ν be the true operator of the best reply to ν, a
γ-contraction, and let T̄_ν ≥ T_ν be its bound over the set. If T̄_νV ≤ V + e everywhere, with
e ≥ 0, then V^{*,ν} ≤ V + e/(1 − γ). This holds for any V, so nothing rests on the sweeps having
converged.

Discounts above 0.99. Plain sweeps would take about 21/(1 − γ) passes, so the certificate guesses
its fixed point by Anderson acceleration, which proves nothing, and then moves the guess until it is
a bound. V^{*,ν} and W each obey a γ-contraction, so the argument above applies to each. For the
first-order form, what one sweep changes in Ŵ and L is counted as a change in ρ. D obeys a
contraction too once W is bounded, so it comes second. Each e has a margin for the rounding of a
sweep, and 50 plain sweeps follow.

A floor with no horizon. `exploiter` fixes its strategy first, and then bounds the best reply to it
through e, as the optimist does.

An episode may be cut at any step: the sets need only each transition's law, given the past.
"""

from collections import deque
from collections.abc import Callable
from functools import partial
from math import ceil

import numpy as np

from learners.support.scaling import largest_return
from lmmg_envs.dynamic.drivers import Backup, FixedPoint, StageRule, at_start, fixed_point, sweep
from lmmg_envs.dynamic.stage_rules import BestResponses
from lmmg_envs.support.arrays import Floats
from lmmg_envs.unrolled import Unrolled

_ROUNDS = 4  # the next plan goes on from this one, so μ need not settle here
_SHARE = 0.02  # of the certificate, what unfinished sweeps may cost
_LEAST = 1e-9
_FINE = 1e-4  # in scaled rewards: what unfinished sweeps may cost a floor
_PLAIN_UP_TO = 0.99  # past this discount, plain sweeps take too long
_MEMORY = 12  # sweeps from which one extrapolation is made
_PATIENCE = 80  # extrapolations that may pass with no progress
_MOST_EXTRAPOLATIONS = 600
_MOST_SWEEPS = 5_000  # that follow them
_SETTLED = 1e-7  # a change in one sweep, in scaled rewards
_VANISHED = 1e-150  # a slope whose inverse could overflow
TYPICAL_LENGTH = 100  # steps, of a game that is played until it ends


def most_sweeps(unrolled: Unrolled) -> int:
    """Enough plain sweeps to shrink an error a billion times; for the plain sum, a guess."""
    if unrolled.until_end:
        return 21 * TYPICAL_LENGTH + min(len(unrolled.places), 10_000)
    return ceil(21 / (1 - unrolled.discount))


def needs_extrapolation(unrolled: Unrolled) -> bool:
    return _PLAIN_UP_TO < unrolled.discount < 1


def impatient(unrolled: Unrolled, backup: Backup, tolerance: float) -> Backup:
    """For choosing policies, and not for bounds: the plain sum gets a slight discount.

    Without one, to stall for a step is as good as to win at once, and a policy may stall for ever.
    """
    if not unrolled.until_end:
        return backup
    share = 1 - _impatience(tolerance)
    return lambda step, layer, values: backup(step, layer, share * values)


def _impatience(tolerance: float) -> float:
    return max(tolerance / 10, 1e-5)


def settle(
    unrolled: Unrolled,
    backup: Backup,
    rule: StageRule,
    functions: int,
    *,
    tolerance: float,
    start: Floats | None = None,
) -> FixedPoint:
    """Sweep until V is within `tolerance` of the fixed point, or that takes too long.

    The bounds returned hold either way, and the rule is left with the strategies of that V. For the
    plain sum V is that of the `impatient` backup, and there are no bounds.
    """
    if unrolled.until_end:  # from 0, since a V that is too high in a loop would hardly fall
        operator = partial(sweep, unrolled, impatient(unrolled, backup, tolerance), rule)
        zeros = np.zeros((functions, len(unrolled.places)))
        values = extrapolate(operator, zeros, 1.0, _impatience(tolerance) / 100)
        return FixedPoint(values, operator(values) - values, *np.zeros((2, functions)))
    if not needs_extrapolation(unrolled):
        sweeps = most_sweeps(unrolled)
        return fixed_point(
            unrolled, backup, rule, functions, start=start, tolerance=tolerance, sweeps=sweeps
        )
    values = extrapolate(
        lambda values: sweep(unrolled, backup, rule, values),
        np.zeros((functions, len(unrolled.places))) if start is None else start,
        largest_return(unrolled),
        max(tolerance * (1 - unrolled.discount) / 2, _SETTLED),
    )
    found = fixed_point(unrolled, backup, rule, functions, start=values, sweeps=1)
    margin = rounding_of_sweep(unrolled) / (1 - unrolled.discount)
    return found._replace(low=found.low - margin, high=found.high + margin)


def outer_bounds(
    unrolled: Unrolled,
    backup: Backup,
    rule: StageRule,
    functions: int = 2,
    *,
    tolerance: float = _FINE,
    start: Floats | None = None,
) -> Floats:
    """`settle` for two functions, the first moved up and the second down until they are bounds."""
    found = settle(unrolled, backup, rule, functions, start=start, tolerance=tolerance)
    return found.values + np.array([[found.high[0]], [found.low[1]]])


def rounding_of_sweep(unrolled: Unrolled) -> float:
    """Near γ = 1 a change can round to nothing, and still add up over 1/(1 − γ) steps."""
    return 16 * float(np.finfo(float).eps) * largest_return(unrolled)


def extrapolate(
    operator: Callable[[Floats], Floats], values: Floats, limit: float, tolerance: float = _SETTLED
) -> Floats:
    """Values (k, N) within ±`limit` that `operator` changes little, by Anderson acceleration.

    This proves nothing: the caller bounds the error by the change that is left.
    """
    images: deque[Floats] = deque(maxlen=_MEMORY)
    changes: deque[Floats] = deque(maxlen=_MEMORY)
    best, least, idle = values, np.inf, 0
    for _ in range(_MOST_EXTRAPOLATIONS):
        images.append(operator(values).clip(-limit, limit))
        changes.append(images[-1] - values)
        size = np.abs(changes[-1]).max()
        idle = 0 if size < 0.9 * least else idle + 1
        if size < least:
            best, least = values, size
        if least <= tolerance or idle > _PATIENCE:
            break
        # For each function, the mix of the last sweeps whose changes cancel most nearly.
        moves, slopes = (np.diff(np.stack(kept, axis=2)) for kept in (images, changes))
        slopes[np.abs(slopes) < _VANISHED] = 0.0
        mix = np.linalg.pinv(slopes, rcond=1e-10) @ changes[-1][:, :, None]
        values = (images[-1] - (moves @ mix)[:, :, 0]).clip(-limit, limit)
    return best


def iterate(
    unrolled: Unrolled, backup: Backup, rule: StageRule, functions: int, *, precision: float
) -> tuple[Floats, float]:
    """For parts of any scale, which need not make a contraction: V, and its error if they do.

    It stops at an error of `precision` times the values, or once sweeps no longer help.
    """
    operator, forgotten = partial(sweep, unrolled, backup, rule), 1 - unrolled.discount
    values = operator(np.zeros((functions, len(unrolled.places))))
    values = extrapolate(operator, values, np.inf, precision * forgotten * np.abs(values).max())
    before = np.inf
    for _ in range(min(most_sweeps(unrolled), _MOST_SWEEPS)):
        values, last = operator(values), values
        error = float(np.abs(values - last).max()) / forgotten
        if not precision * np.abs(values).max() < error < before:
            break
        before = error
    return values, error


def improve(
    unrolled: Unrolled,
    backup: Backup,
    rule: StageRule,
    rows: tuple[Floats, Floats],
    values: Floats,
    width: float,
) -> Floats:
    """Bounds by node on the best replies to a policy, from the last plan's `values` and `width`.

    It takes turns: one sweep of `rule` renews the policy in `rows`, and then the replies settle.
    Their true operators are contractions, and `backup` bounds them. So any V gives valid bounds,
    once it is moved by 1/(1 − γ) times the most that a sweep would add to it. For the plain sum
    they are only guesses.
    """
    largest = largest_return(unrolled)
    if width == np.inf:
        values, width = values + np.array([[largest], [-largest]]), 2 * largest
    for _ in range(_ROUNDS):
        tolerance = max(_SHARE * width / 2, _LEAST)
        start = sweep(unrolled, impatient(unrolled, backup, tolerance), rule, values)
        replies = BestResponses(unrolled, *rows)
        values = outer_bounds(unrolled, backup, replies, 2, start=start, tolerance=tolerance)
        upper, lower = at_start(unrolled, values)
        before, width = width, upper - lower
        if abs(before - width) <= tolerance:
            break
    return values.clip(-largest, largest)
