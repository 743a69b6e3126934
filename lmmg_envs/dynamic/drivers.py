"""Drivers: the loops that apply a backup and a stage rule in turn."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from lmmg_envs.errors import InputError
from lmmg_envs.support.arrays import Floats, Ints
from lmmg_envs.unrolled import Layer, Unrolled

# For k value functions and a layer of n states:
Backup = Callable[[int, Layer, Floats], Floats]  # (step, layer, next V (k, U)) → Q (k, n, A, B)
StageRule = Callable[[int, Layer, Floats], Floats]  # (step, layer, Q) → V (k, n)
Advance = Callable[[Floats, Floats], Floats | None]  # (V, TV − V), by node → the next V, or stop
Driver = Callable[[Unrolled, Backup, StageRule, int], Floats]  # (…, k) → V by node (k, N)
_Settled = TypeVar("_Settled")

_DAMPING = 0.5  # of a sweep with no discount, which a periodic game would otherwise never settle


def drive(
    unrolled: Unrolled,
    backup: Backup,
    rule: StageRule,
    functions: int = 1,
    *,
    settle: Callable[[Unrolled, Backup, StageRule, int], _Settled],
    induct: Driver | None = None,
) -> Floats | _Settled:
    """V by node, (k, N), from the driver that the objective calls for.

    Over a horizon that is `backward`, or the caller's form of it, `induct`. With none it is
    `settle`, which says how far to sweep, since that depends on what the values are for. It is a
    `Driver`, or returns V with more.
    """
    if unrolled.infinite_horizon:
        return settle(unrolled, backup, rule, functions)
    return (induct or backward)(unrolled, backup, rule, functions)


def backward(
    unrolled: Unrolled,
    backup: Backup,
    rule: StageRule,
    functions: int = 1,
    *,
    layers: Callable[[int], Any] | None = None,
    start_only: bool = False,
) -> Floats:
    """V_h = rule(backup(V_{h+1})), from V_H = 0. Returns the k = `functions` V by node, (k, N).

    With `start_only` those are the nodes of step 0. `layers` replaces `unrolled.layer`.
    """
    if unrolled.infinite_horizon:
        raise InputError("backward induction cannot take a game with no horizon")
    by_node = np.empty((functions, len(unrolled.start if start_only else unrolled.places)))
    values = np.zeros((functions, len(unrolled.states)))
    for step in reversed(range(unrolled.horizon)):
        layer = (layers or unrolled.layer)(step)
        stage = rule(step, layer, backup(step, layer, values))
        if not (start_only and step):
            by_node[:, unrolled.nodes(step)] = stage
        whole = stage.shape == values.shape  # every place is played, so there is nothing to fill
        values = stage if whole else _by_place(unrolled, layer.places, stage, functions)
    return by_node


def _by_place(unrolled: Unrolled, places: Ints, at_places: Floats, functions: int) -> Floats:
    """(k, U), with 0 at all other places."""
    values = np.zeros((functions, len(unrolled.states)))
    if len(places) and places[-1] - places[0] == len(places) - 1:  # they are in order
        values[:, places[0] : places[-1] + 1] = at_places
    else:
        for function, known in zip(values, at_places, strict=True):  # quicker than one assignment
            function[places] = known
    return values


class FixedPoint(NamedTuple):
    """V by node and its `change` TV − V in the last sweep, both (k, N), and what that proves.

    For any monotone T, with a discount the fixed point lies between `values` + `low` and `values`
    + `high`. Under the average criterion the gain from every state lies between `low` and `high`.
    Both are (k,).
    """

    values: Floats
    change: Floats
    low: Floats
    high: Floats


def fixed_point(
    unrolled: Unrolled,
    backup: Backup,
    rule: StageRule,
    functions: int = 1,
    *,
    tolerance: float = 0.0,
    start: Floats | None = None,
    sweeps: int = 100_000,
    advance: Advance | None = None,
) -> FixedPoint:
    """V = rule(backup(V)) in a game with no horizon, from `start` (k, N) or else from 0.

    It stops once high − low ≤ `tolerance`, or after `sweeps`, so read those bounds. The rule is
    left with the strategies of the V returned. `advance` replaces value iteration, and its test.
    """
    values = np.zeros((functions, len(unrolled.places))) if start is None else start
    for left in reversed(range(sweeps)):
        change = sweep(unrolled, backup, rule, values) - values
        found = FixedPoint(values, change, *proven_by(unrolled, change))
        if not left or (advance is None and (found.high - found.low <= tolerance).all()):
            break
        following = advance(values, change) if advance else _iterated(unrolled, values, change)
        if following is None:
            break
        values = following
    return found


def sweep(unrolled: Unrolled, backup: Backup, rule: StageRule, by_node: Floats) -> Floats:
    """TV = rule(backup(V)) in a game with no horizon, for V by node, (k, N)."""
    if not unrolled.infinite_horizon:
        raise InputError("only a game with no horizon has a fixed point")
    layer = unrolled.layer(0)
    values = _by_place(unrolled, layer.places, by_node, len(by_node))
    return rule(0, layer, backup(0, layer, values))


def proven_by(unrolled: Unrolled, change: Floats) -> tuple[Floats, Floats]:
    """The `low` and `high` of a `FixedPoint`."""
    low, high = change.min(axis=1), change.max(axis=1)
    if unrolled.discount < 1 or unrolled.may_end[0]:  # a terminal state's V never changes
        low, high = np.minimum(low, 0.0), np.maximum(high, 0.0)
    steps = 1 / (1 - unrolled.discount) if unrolled.discount < 1 else 1.0
    return low * steps, high * steps


def _iterated(unrolled: Unrolled, values: Floats, change: Floats) -> Floats:
    if unrolled.discount < 1:
        return values + change
    values = values + _DAMPING * change
    return values if unrolled.may_end[0] else values - values.min(axis=1, keepdims=True)


def at_start(unrolled: Unrolled, by_node: Floats) -> list[float]:
    """Each of k value functions, (k, N), averaged over the initial state."""
    return (by_node[:, np.arange(len(unrolled.start))] @ unrolled.start).tolist()
