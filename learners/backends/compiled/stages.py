"""One step of the backward pass, given Q: the compiled twin of `cce_rule`."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from learners.backends.compiled.jit import bundle, inlined, kernel, unchecked
from learners.backends.compiled.simplex import solve_game, workspace
from learners.backends.compiled.tables import FeatureTables, Graph
from learners.planning import optimistic
from learners.planning.optimistic import Draft, ValueRule
from lmmg_envs.support.arrays import Bools, Floats
from lmmg_envs.unrolled import Layer, Unrolled, one_chooses


@bundle("B1 F3 F2 F2 F3 F1 l")
class Stages(NamedTuple):
    """The arrays of a `Draft`, which kernels write in place."""

    turn_based: Bools
    joint: Floats
    max_rows: Floats
    min_rows: Floats
    values: Floats
    residuals: Floats
    value_rule: int


class Layout(NamedTuple):
    """A model as the kernels take it."""

    tables: FeatureTables
    graph: Graph
    turn_based: Bools  # by place
    scratch: Floats  # for one step's Q; no kernel releases the GIL, so learners may share it

    def stages(self, draft: Draft, value_rule: ValueRule) -> Stages:
        policy = (draft.joint, draft.max_rows, draft.min_rows)
        return Stages(self.turn_based, *policy, draft.values, draft.residuals, int(value_rule))


_layouts: WeakKeyDictionary[Unrolled, Layout] = WeakKeyDictionary()


def layout_of(unrolled: Unrolled) -> Layout:
    layout = _layouts.get(unrolled)
    if layout is None:
        layout = _layouts[unrolled] = Layout(
            FeatureTables.of(unrolled),
            Graph.of(unrolled),
            one_chooses(unrolled.legal_max, unrolled.legal_min),
            np.zeros((2, np.diff(unrolled.offsets).max(), *unrolled.actions)),
        )
    return layout


def cce_rule(
    epsilon: float, value_rule: ValueRule, draft: Draft, step: int, layer: Layer, q: Floats
) -> Floats:
    """cvxpy takes over any step at which the compiled solver misses a stage game."""
    layout, q = layout_of(draft.unrolled), np.ascontiguousarray(q, dtype=np.float64)
    solved, renewed = _settle(step, q, epsilon, layout.graph, layout.stages(draft, value_rule))
    draft.renewed |= renewed
    if solved:
        return draft.values[:, step].take(layer.places, axis=1)
    return optimistic.cce_rule(epsilon, value_rule, draft, step, layer, q)


@inlined
def _stage_values(
    q: Floats,
    index: int,
    node: int,
    place: int,
    joint: Floats,
    max_rows: Floats,
    min_rows: Floats,
    legal_max: Bools,
    legal_min: Bools,
) -> tuple[float, float, float, float]:
    """E_μ of the upper and lower Q, then the max and the min player's best deviations."""
    rows, columns = joint.shape[1:]
    upper = lower = 0.0
    best_upper, best_lower = -np.inf, np.inf
    for a in range(rows):
        if legal_max[place, a]:
            value = 0.0
            for b in range(columns):
                value += min_rows[node, b] * q[0, index, a, b]
                upper += joint[node, a, b] * q[0, index, a, b]
                lower += joint[node, a, b] * q[1, index, a, b]
            best_upper = max(best_upper, value)
    for b in range(columns):
        if legal_min[place, b]:
            value = 0.0
            for a in range(rows):
                value += max_rows[node, a] * q[1, index, a, b]
            best_lower = min(best_lower, value)
    return upper, lower, best_upper, best_lower


@kernel("f2 f2 b1 b1 F2 F1 F1")
def _renew(
    upper: Floats,
    lower: Floats,
    legal_max: Bools,
    legal_min: Bools,
    joint: Floats,
    max_row: Floats,
    min_row: Floats,
) -> bool:
    """Solve one stage game over its legal actions. On a miss nothing is written."""
    rows, columns = np.flatnonzero(legal_max), np.flatnonzero(legal_min)
    game = np.zeros((3, len(rows), len(columns)))  # upper, lower and the answer
    for i, a in enumerate(rows):
        for j, b in enumerate(columns):
            game[0, i, j], game[1, i, j] = upper[a, b], lower[a, b]
    if len(columns) == 1:
        game[2, game[0].argmax(), 0] = 1.0
    elif len(rows) == 1:
        game[2, 0, game[1].argmin()] = 1.0
    else:
        scratch, labels = workspace(len(rows), len(columns))
        if not solve_game(game[0], game[1], 0.0, game[2], scratch, labels):
            return False
    max_row[:] = 0.0
    min_row[:] = 0.0
    for i, a in enumerate(rows):
        for j, b in enumerate(columns):
            joint[a, b] = game[2, i, j]
            max_row[a] += game[2, i, j]
            min_row[b] += game[2, i, j]
    return True


@kernel("l f4 f Graph Stages")
def settle(step: int, q: Floats, epsilon: float, graph: Graph, stages: Stages) -> tuple[bool, bool]:
    """Whether every stage game was solved, and whether any μ was renewed."""
    offsets, places, _, legal_max, legal_min, _ = graph
    turn_based, joint, max_rows, min_rows, values, residuals, value_rule = stages
    solved, moved = True, False
    max_gain = min_gain = 0.0
    for node in range(offsets[step], offsets[step + 1]):
        index, place = node - offsets[step], places[node]
        for attempt in range(2):
            upper, lower, best_upper, best_lower = _stage_values(
                q, index, node, place, joint, max_rows, min_rows, legal_max, legal_min
            )
            allowed = 0.0 if turn_based[place] else epsilon
            if attempt == 1 or max(best_upper - upper, lower - best_lower) <= allowed:
                break
            moved = True
            solved &= _renew(
                q[0, index],
                q[1, index],
                legal_max[place],
                legal_min[place],
                joint[node],
                max_rows[node],
                min_rows[node],
            )
        upper, lower = ((upper, lower), (best_upper, best_lower))[value_rule]
        values[0, step, place], values[1, step, place] = upper, lower
        max_gain, min_gain = max(max_gain, best_upper - upper), max(min_gain, lower - best_lower)
    residuals[step] = max_gain + min_gain
    return solved, moved


_settle = unchecked(settle)
