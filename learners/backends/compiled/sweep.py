"""The whole backward pass in one call: the compiled twin of `OptimisticBackup`, with `settle`."""

from functools import partial
from typing import NamedTuple

import numpy as np

from learners.backends.compiled.jit import bundle, inlined, kernel, unchecked
from learners.backends.compiled.stages import Stages, cce_rule, layout_of, settle
from learners.backends.compiled.tables import FeatureTables, Graph, line_products, summarise
from learners.confidence.centring import OnKernels, OnRange
from learners.planning import optimistic
from learners.planning.optimistic import Draft, JointPlan, OptimisticBackup, ValueRule
from lmmg_envs.dynamic.drivers import Backup
from lmmg_envs.support.arrays import Floats, Ints


@bundle("F4 F4 F5 F3 b b")
class Optimism(NamedTuple):
    """An `OptimisticBackup`."""

    rewards: Floats
    center: Floats
    factor: Floats
    radius: Floats
    on_kernels: bool
    on_range: bool


def plan(backup: Backup, last: JointPlan, epsilon: float, value_rule: ValueRule) -> JointPlan:
    # The fused sweep knows only the paper's setting, and a bonus that is a norm.
    if (
        not isinstance(backup, OptimisticBackup)
        or backup.scaling.model.traits
        or (ellipsoids := backup.region.bonus_form()) is None
    ):
        return optimistic.plan(backup, partial(cce_rule, epsilon, value_rule), last)
    center, factor, radius, centring = ellipsoids
    optimism = Optimism(
        np.ascontiguousarray(backup.scaling.table),
        np.ascontiguousarray(center, np.float64),
        np.ascontiguousarray(factor, np.float64),
        np.ascontiguousarray(radius, np.float64),
        centring is OnKernels,
        centring is OnRange,
    )
    draft = Draft(last.play)
    layout, step = layout_of(draft.unrolled), draft.unrolled.horizon
    stages = layout.stages(draft, value_rule)
    while step > 0:
        step, renewed = sweep(
            step - 1, epsilon, optimism, layout.tables, layout.graph, stages, layout.scratch
        )
        draft.renewed |= renewed
        if step >= 0:  # the compiled solver missed at this step, so cvxpy takes it over
            layer = draft.unrolled.layer(step)
            q = backup(step, layer, draft.values[:, step + 1])
            optimistic.cce_rule(epsilon, value_rule, draft, step, layer, q)
    return draft.finished()


@inlined
def _centre_on_range(
    step: int, offsets: Ints, places: Ints, may_end: bool, values: Floats
) -> tuple[float, float, float]:
    """Subtract from `values` (U,) the middle of their range at `step`."""
    low, high = (0.0, 0.0) if may_end else (np.inf, -np.inf)
    if step < len(offsets) - 1:
        for node in range(offsets[step], offsets[step + 1]):
            low, high = min(low, values[places[node]]), max(high, values[places[node]])
    for place in range(len(values)):
        values[place] -= (low + high) / 2
    return low, (low + high) / 2, high


@inlined
def _extremes(
    x: Floats, center: Floats, factor: Floats, radius: Floats, group: int, block: int
) -> tuple[float, float]:
    upper = lower = upper_norm = lower_norm = 0.0
    for i in range(x.shape[1]):
        upper += center[0, group, block, i] * x[0, i]
        lower += center[1, group, block, i] * x[1, i]
        first = second = 0.0
        for j in range(i + 1):
            first += factor[0, group, block, i, j] * x[0, j]
            second += factor[1, group, block, i, j] * x[1, j]
        upper_norm += first * first
        lower_norm += second * second
    return (
        upper + radius[0, group, block] * np.sqrt(upper_norm),
        lower - radius[1, group, block] * np.sqrt(lower_norm),
    )


@inlined
def _centre_on_kernels(x: Floats, side: int) -> tuple[float, float, float]:
    low, high, middle = np.inf, -np.inf, 0.0
    for i in range(x.shape[1]):
        low, high, middle = min(low, x[side, i]), max(high, x[side, i]), middle + x[side, i]
    middle /= x.shape[1]
    for i in range(x.shape[1]):
        x[side, i] -= middle
    return low, middle, high


@kernel("l f Optimism FeatureTables Graph Stages F4")
def _sweep(
    first_step: int,
    epsilon: float,
    optimism: Optimism,
    tables: FeatureTables,
    graph: Graph,
    stages: Stages,
    q: Floats,
) -> tuple[int, bool]:
    """Plan from `first_step` down, with `q` as scratch.

    Returns the step at which a stage game was missed, or -1, and whether any μ was renewed.
    """
    rewards, center, factor, radius, on_kernels, on_range = optimism
    (starts, columns, data), blocks = tables.table, tables.blocks
    offsets, places, row_of, _, _, may_end = graph
    values = stages.values
    horizon, width = len(offsets) - 1, center.shape[3]
    x, following = np.empty((2, width)), np.empty((2, values.shape[2]))
    summary = np.empty((2, len(tables.summary.starts) - 1))
    changed = False
    for step in range(first_step, -1, -1):
        for place in range(values.shape[2]):
            following[0, place] = values[0, step + 1, place]
            following[1, place] = values[1, step + 1, place]
        upper_low = lower_low = -np.inf
        upper_high = lower_high = np.inf
        upper_middle = lower_middle = 0.0
        if on_range:
            upper_low, upper_middle, upper_high = _centre_on_range(
                step + 1, offsets, places, may_end[step], following[0]
            )
            lower_low, lower_middle, lower_high = _centre_on_range(
                step + 1, offsets, places, may_end[step], following[1]
            )
        read = summarise(tables.summary, following, summary)
        read_upper, read_lower = read[0], read[1]
        group, paid = step % center.shape[1], step % len(rewards)
        for node in range(offsets[step], offsets[step + 1]):
            index, place = node - offsets[step], places[node]
            for a in range(row_of.shape[1]):
                for b in range(row_of.shape[2]):
                    row = row_of[place, a, b]
                    upper = lower = 0.0
                    if row >= 0 and step < horizon - 1:  # after the last step, V = 0
                        for i in range(width):
                            x[0, i], x[1, i] = line_products(
                                starts, columns, data, row * width + i, read_upper, read_lower
                            )
                        if on_kernels:
                            upper_low, upper_middle, upper_high = _centre_on_kernels(x, 0)
                            lower_low, lower_middle, lower_high = _centre_on_kernels(x, 1)
                        upper, lower = _extremes(x, center, factor, radius, group, blocks[row])
                        upper = min(max(upper_middle + upper, upper_low), upper_high)
                        lower = min(max(lower_middle + lower, lower_low), lower_high)
                    reward = rewards[paid, place, a, b]
                    q[0, index, a, b] = min(max(reward + upper, -horizon), horizon)
                    q[1, index, a, b] = min(max(reward + lower, -horizon), horizon)
        solved, moved = settle(step, q, epsilon, graph, stages)
        changed |= moved
        if not solved:
            return step, changed
    return -1, changed


sweep = unchecked(_sweep)
