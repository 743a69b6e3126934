"""What certificates need where play goes on until it ends, and only its last move pays.

The notation and the assumptions are those of docs/guarantees.md. Only the last move pays, so
V^{*,ν} and W lie within the range of the rewards and 0. They satisfy their Bellman equations, so
sweeps from that range keep every bound valid. But an upper bound in a loop would hold itself up.
Take a set of states in which the replying player can keep play, whatever the weights. Either it
stays, and earns 0, or it takes a first action that may leave, and earns at most that action's Q. So
each sweep cuts V̄ there to the greatest of 0 and those Q̄. Likewise W is 0 in a set that the pair's
own play cannot leave. The optimist plans at a slight discount, and its policy is proved like any
other.
"""

import numpy as np

from learners.planning.deviations import REPLY, RETURN, BestDeviations, Deviations
from learners.support.scaling import RewardScaling
from lmmg_envs.dynamic.decision_process import Options
from lmmg_envs.support.arrays import Floats
from lmmg_envs.transitions import mix
from lmmg_envs.unrolled import Layer

_LISTED = 10_000_000  # transitions of factored features; past this, loops are not looked for


def value_range(scaling: RewardScaling) -> tuple[float, float]:
    """The least and the greatest that an episode can pay, in scaled rewards."""
    unrolled = scaling.unrolled
    paid = unrolled.rewards[0][unrolled.row_of >= 0]
    if outcomes := unrolled.outcomes:
        paid = paid[outcomes.rows] + outcomes.rewards
    return paid.min(initial=0.0) / scaling.scale, paid.max(initial=0.0) / scaling.scale


class BestExits(BestDeviations):
    """Where a player can keep play in a set of states whatever the weights, its reply is worth at
    most the best way out, or 0 for staying. Where the pair's own play stays, it earns 0."""

    def __init__(self, deviations: Deviations, functions: int) -> None:
        super().__init__(deviations, functions)
        unrolled, play = deviations.unrolled, (deviations.max_rows, deviations.min_rows)
        self._loops, self._resting = [], np.zeros(len(unrolled.places), dtype=bool)
        rows = np.arange(len(unrolled.cells))
        if unrolled.summary is not None and len(rows) * len(unrolled.states) > _LISTED:
            return
        possible = mix(abs(unrolled.table), rows, np.ones(unrolled.width))
        possible = possible if unrolled.summary is None else possible @ abs(unrolled.summary)
        for side in (0, 1, None):
            options = Options.of(unrolled, play, side)
            labels, inside = options.process(unrolled, possible).end_components()
            if side is None:
                self._resting = inside
            elif inside.any():
                columns = options.actions[~inside] + side * unrolled.actions[0]
                self._loops.append((side, labels[unrolled.places], options.nodes[~inside], columns))

    def unreconciled(self, step: int, layer: Layer, q: Floats) -> Floats:
        values = super().unreconciled(step, layer, q)
        values[RETURN, self._resting] = 0.0
        for side, labels, nodes, exits in self._loops:
            sign, best = 1 - 2 * side, np.zeros(labels.max() + 1)
            np.maximum.at(best, labels[nodes], sign * q[REPLY][side, nodes, exits])
            values[REPLY][side] = sign * np.minimum(sign * values[REPLY][side], best[labels])
        return values
