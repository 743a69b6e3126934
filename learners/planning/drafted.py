"""What is proved of a policy in a game that a drafted table only bounds; see docs/logs.md."""

import numpy as np

from learners.confidence.unknowns.box import Box, greatest_between
from learners.planning.deviations import BOUNDS, GAIN, RETURN, Deviations, IntervalBackup
from learners.planning.proof import Proof, best_bounds
from learners.support.scaling import RewardScaling
from lmmg_envs.drafted import DraftedModel
from lmmg_envs.policy import Policy
from lmmg_envs.support.arrays import Floats
from lmmg_envs.unrolled import Layer

_SIGNS = np.tile([1.0, -1.0], BOUNDS // 2)


def prove_drafted(scaling: RewardScaling, box: Box, starts: Floats, policy: Policy) -> Proof:
    """`starts` is the least and the greatest chance, (2, S), of starting in each state."""
    unrolled = scaling.unrolled
    deviations = Deviations(unrolled, *policy.at_nodes(scaling.model))
    # Not to first order, which would take the luck of anything else to be the same at each step.
    bounds = best_bounds(deviations, [_WithUnlistedPlay(scaling, box, deviations)])
    first = slice(len(unrolled.start))
    low, high = starts[:, None, unrolled.states[unrolled.places[first]]]
    worst = _SIGNS * greatest_between(low, high, _SIGNS * bounds[:, first].T[None])[0]
    bounds[:, first] = worst[:, None]
    return Proof.of(scaling, bounds)


class _WithUnlistedPlay(IntervalBackup):
    """In a state that is unexplored the players may have choices that no table shows. So a
    deviation there may gain all that lies between the least return and the greatest."""

    def __call__(self, step: int, layer: Layer, next_values: Floats) -> Floats:
        q, model = super().__call__(step, layer, next_values), self.scaling.model
        assert isinstance(model, DraftedModel)
        unexplored = model.unexplored[model.unrolled.states[layer.places]]
        high, low = q[RETURN][:, unexplored, -1:]
        q[GAIN, unexplored] = [high - low, low - high]
        return q
