"""Bounds on the chances of a drafted table, which hold however its lists were chosen.

Proof. The bounds are about outcomes as the log names them, a next state with a reward, and so do
not depend on the table. Number the moves in the order in which they are first played, after the
draw of the start. A move is chosen before its outcome is drawn, so its outcomes are independent
draws. The j-th has the share 10/((j + 9)(j + 10)) of δ, and each is given the share of the last.
That is split in four: for the two claims below, each of outcomes and of rewards alone. Let δ′ be
one part, and let a move show k distinct outcomes in n visits.

Outcomes seen. For an outcome of true chance p, seen S times, B(S + ½, n − S + ½) / (B(½, ½)
pˢ(1 − p)ⁿ⁻ˢ) is a martingale in n. Give it the share p of δ′; the shares of all outcomes sum to 1,
whichever are seen. By Ville's inequality, always and for every outcome,

    p^(S−1) (1 − p)^(n−S) > δ′ · B(S + ½, n − S + ½) / B(½, ½).

Outcomes not seen. Let m_t be the chance that visit t shows a new outcome, X_t whether it does, and
c = 1 − e⁻². The product over t ≥ 2 of e^(−2X_t)/(1 − c·m_t) is a martingale. Since m_t never grows,
the chance q of all that is still unseen obeys

    (1 − c·q)^(n−1) > δ′ · e^(−2(k−1)).

The table. A listed outcome has its own interval, or [0, q] if it was not seen. Anything else has q
and the intervals of the seen outcomes that are not listed. The certificate then goes by intervals.
In an unexplored state, and after anything else, every value lies between the least and the greatest
return of the range, and a deviation may gain their difference. Last, each bound takes the worst
start that the intervals allow. Named unknowns in a draft get their usual set, with half of δ.
"""

from collections.abc import Collection, Sequence
from math import log

import numpy as np

from learners.confidence.unknowns.box import Box
from learners.confidence.unknowns.dice import dice_of
from learners.confidence.unknowns.intervals import intervals, narrowed, stated_bounds
from learners.data import Transitions, sums_by
from lmmg_envs.drafted import Arrival, DraftedModel, Seen, Tally
from lmmg_envs.support.arrays import Floats

_PRICE = 2.0  # λ: what each new outcome costs the bound on those never seen
_CLAIMS = 4  # of a move: the outcomes seen and those not, each by next state and by reward alone


def drafted_bounds(
    model: DraftedModel, tally: Tally, moves: Transitions, delta: float
) -> tuple[Box, Floats]:
    """The set; and the least and the greatest chance, (2, S), of starting in each state."""
    features, unrolled = model.features.named, model.unrolled
    assert features is not None
    dice, branches = dice_of(features, unrolled)
    by_branch = sums_by(
        branches.of(moves.rows, moves.ends(unrolled))[0], np.ones(len(moves.rows)), model.dimension
    )
    successes, trials = dice.trials(by_branch)
    index, named = features.space.index, dice.tested.copy()
    named[
        [index[name] for own in model.own_chances.values() for name in own.unknown_of.values()]
    ] = False
    delta /= 1 + named.any()
    bounds = intervals(successes, trials, log(max(named.sum(), 1) / delta))

    # The j-th move to be seen has the share 10/(j + 9) − 10/(j + 10), and the start comes first.
    count = tally.moves + 1
    level = log(_CLAIMS / delta * (count + 9) * (count + 10) / 10)
    groups = [tally.starts, *(tally.by_cell.get(cell, []) for cell in model.own_chances)]
    of_starts, *of_moves = zip(groups, *_of_outcomes(groups, level), strict=True)
    for own, found in zip(model.own_chances.values(), of_moves, strict=True):
        for arrival, ends in _of_listed(own.listed, own.ends, *found).items():
            if arrival in own.unknown_of:
                bounds[:, index[own.unknown_of[arrival]]] = ends
    met = narrowed(dice, bounds, trials)  # if none is left, the truth is missed, and any will do
    box = Box(dice, stated_bounds(dice) if met is None else met, successes, trials)

    starts = np.array([model.initial, model.initial])
    if model.initial[model.elsewhere]:
        *listed, other = ((state, 0.0) for state in np.flatnonzero(model.initial).tolist())
        for (state, _), ends in _of_listed(listed, [other], *of_starts).items():
            starts[:, state] = ends
    return box, starts


def _of_outcomes(groups: list[list[Seen]], level: float) -> tuple[list[Floats], Floats]:
    """For each group of trials, an interval for every outcome seen, and a bound on all the rest."""
    kinds = np.array([len(group) for group in groups])
    times = np.array([seen.times for group in groups for seen in group], dtype=float)
    owners = np.repeat(np.arange(len(groups)), kinds)
    visits = sums_by(owners, times, len(groups))
    # An outcome's share of δ is its own chance, which comes to losing one of its sightings.
    ends = intervals(times - 1, visits[owners] - 1, level + np.log(visits[owners] / (times - 0.5)))
    rate = (_PRICE * (kinds - 1) + level) / np.maximum(visits - 1, 1)
    unseen = np.where(visits > 1, np.minimum(np.expm1(-rate) / np.expm1(-_PRICE), 1.0), 1.0)
    return np.split(ends.T, kinds.cumsum()[:-1]), unseen


def _of_listed(
    listed: Collection[Arrival],
    others: Sequence[Arrival],
    group: list[Seen],
    ends: Floats,
    unseen: float,
) -> dict[Arrival, Floats]:
    """An outcome that is not listed may count for either of `others`."""
    sums = {arrival: np.zeros(2) for arrival in (*listed, *others, None)}
    for seen, interval in zip(group, ends, strict=True):
        sums[seen.arrival] += interval
    exact = {seen.arrival for seen in group if seen.exact}
    for arrival in (arrival for arrival in listed if arrival not in exact):
        sums[arrival][1] += unseen
    for arrival in others:
        sums[arrival][1] += sums[None][1] + unseen
    return {arrival: sums[arrival].clip(0, 1) for arrival in (*listed, *others)}
