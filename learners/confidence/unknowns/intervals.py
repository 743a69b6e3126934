"""From counts to an interval for each expression, and from those to a box of the unknowns."""

import numpy as np
from scipy.special import betaln, xlog1py, xlogy

from learners.confidence.unknowns.dice import Dice
from lmmg_envs.support.arrays import Floats
from lmmg_envs.unknowns.polynomials import Batch, Factor

_HALVINGS = 44
_ROUNDS = 12  # of narrowing; any number gives a true box
_PROGRESS = 0.01  # of a width; a round that gains less is the last
_ROUNDING = 1e-12


def bounds_at(dice: Dice, successes: Floats, trials: Floats, level: float) -> Floats | None:
    """Bounds (2, expressions), over the values within the stated ranges at which no expression's
    log likelihood ratio reaches `level`. None if there are proved to be no such values."""
    return narrowed(dice, intervals(successes, trials, level), trials)


def narrowed(dice: Dice, bounds: Floats, trials: Floats) -> Floats | None:
    """`bounds` on the expressions, in place, less what the ranges and the others rule out."""
    space, compound = dice.features.space, dice.compound
    count = len(space.names)
    box, wanted = bounds[:, :count], bounds[:, count:]  # views
    _meet(box, np.array([space.low, space.high]))
    outwards = np.array([-dice.rounding, dice.rounding])
    seen = [batch.only(trials[count:][batch.members] > 0) for batch in compound.batches]
    for _ in range(_ROUNDS):
        widths = box[1] - box[0]
        _meet(box, np.array(space.tightened(*box)))
        for batch in (batch for batch in seen if len(batch.members)):
            if (box[0] <= box[1]).all():
                _narrow(box, batch, wanted[:, batch.members] + outwards[:, batch.members])
        if (box[0] > box[1]).any():
            return None
        if (box[1] - box[0] >= (1 - _PROGRESS) * widths).all():
            break
    extents = compound.extents([batch.corners(*box) for batch in compound.batches])[..., 0]
    # A die that the ranges never let be rolled may have faces outside [0, 1].
    _meet(wanted, (extents + outwards).clip(0, 1))
    return None if (bounds[0] > bounds[1]).any() else bounds


def stated_bounds(dice: Dice) -> Floats:
    """The same with no data."""
    nothing = np.zeros(len(dice.tested))
    bounds = bounds_at(dice, nothing, nothing, 1.0)
    assert bounds is not None
    return bounds


def intervals(successes: Floats, trials: Floats, level: float | Floats) -> Floats:
    """The chances against which a Beta(½, ½) mixture has a log likelihood ratio below `level`."""
    failures = trials - successes
    least = betaln(successes + 0.5, failures + 0.5) - betaln(0.5, 0.5) - level
    (seen,) = trials.nonzero()
    bounds = np.tile([[0.0], [1.0]], len(trials))
    inner, outer = np.tile(successes[seen] / trials[seen], (2, 1)), bounds[:, seen]
    successes, failures, least = successes[seen], failures[seen], least[seen]
    for _ in range(_HALVINGS):
        middle = (inner + outer) / 2
        inside = xlogy(successes, middle) + xlog1py(failures, -middle) >= least
        inner, outer = np.where(inside, middle, inner), np.where(inside, outer, middle)
    bounds[:, seen] = outer
    return bounds


def _meet(bounds: Floats, others: Floats) -> None:
    """Narrow `bounds` in place. Ends that only rounding has crossed are put back in order."""
    bounds[0], bounds[1] = np.maximum(bounds[0], others[0]), np.minimum(bounds[1], others[1])
    touching = (bounds[0] > bounds[1]) & (bounds[0] <= bounds[1] + _ROUNDING)
    bounds[:, touching] = bounds[::-1, touching]


def _narrow(box: Floats, batch: Batch, wanted: Floats) -> None:
    """Cut off the ends of each unknown's range at which an expression cannot be as `wanted`.

    Along one unknown, the expression's graph lies in the convex hull of its corners.
    """
    low, high = box
    corners = batch.corners(low, high)[:, :, 0]
    corners = corners.reshape(len(corners), *(factor.corners for factor in batch.factors))
    found = np.tile([[-np.inf], [np.inf]], box.shape[1])
    for axis, factor in enumerate(batch.factors, 1):
        along = np.moveaxis(corners, axis, 1).reshape(len(corners), factor.corners, -1)
        # Each of the two must reach 0: the expression less its low end, and its high end less it.
        margins = np.array([along.max(axis=2), -along.min(axis=2)])
        margins += (wanted * [[-1], [1]])[:, :, None]
        own = batch.unknowns[:, factor.first :][:, : factor.size]
        length = 1 - low[own].sum(1, keepdims=True) if factor.is_distribution else (high - low)[own]
        hull = _hulls(margins, factor)[:, :, -factor.size :]  # a lone unknown rises to its vertex 1
        first, last = _crossing(hull).max(axis=0), 1 - _crossing(hull[..., ::-1]).max(axis=0)
        np.maximum.at(found[0], own, low[own] + length * first)
        np.minimum.at(found[1], own, low[own] + length * last)
    _meet(box, found)


def _hulls(margins: Floats, factor: Factor) -> Floats:
    """From (2, n, corners) to (2, n, vertices, degree + 1): the greatest over the corners that
    choose each vertex so many times."""
    choices, flat = factor.choices(), margins.reshape(-1, factor.corners)
    rows = np.arange(len(flat))
    hull = np.full((len(flat), factor.vertices, factor.degree + 1), -np.inf)
    times = (choices[:, :, None] == choices[:, None]).sum(axis=2)
    np.maximum.at(hull, (rows[:, None, None], choices, times), flat[:, :, None])
    # Of the corners without a vertex, the best of all is the best, unless it has that vertex.
    hull[..., 0] = flat.max(axis=1, keepdims=True)
    for vertices in choices[flat.argmax(axis=1)].T:
        without = (choices != vertices[:, None, None]).all(axis=2)
        hull[rows, vertices, 0] = np.where(without, flat, -np.inf).max(axis=1)
    return hull.reshape(*margins.shape[:2], *hull.shape[1:])


def _crossing(heights: Floats) -> Floats:
    """The least t at which the hull of heights, evenly spaced on [0, 1], reaches 0; or else 2."""
    times = np.linspace(0, 1, heights.shape[-1])
    above, below = heights[..., :, None], heights[..., None, :]
    share = above / np.where((above >= 0) & (below < 0), above - below, np.inf)
    crossings = times[:, None] + share * (times - times[:, None])
    return np.where(above >= 0, crossings, 2.0).min(axis=(-2, -1))
