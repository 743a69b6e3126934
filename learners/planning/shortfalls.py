"""Where more data would narrow a certificate most. This is advice, and no part of any proof."""

from collections.abc import Iterator
from itertools import cycle, islice
from math import ceil
from typing import NamedTuple

import numpy as np

from learners.confidence.regions import Region
from learners.data import Transitions
from learners.planning.optimistic import OptimisticBackup
from learners.planning.policies import replies
from learners.support.scaling import RewardScaling
from lmmg_envs.features import WeightSpace
from lmmg_envs.model import Model
from lmmg_envs.policy import Policy
from lmmg_envs.support.arrays import Floats
from lmmg_envs.unrolled import Layer

_MOST = 10
_LONGEST = 100  # steps that are followed in a game with no horizon


class Shortfall(NamedTuple):
    """A move, by the game's names, of which a log shows too little."""

    step: int | None  # from 0; None where the steps share their weights
    state: str
    max_action: str
    min_action: str
    visits: int  # in the log
    share: float  # of all the uncertainty


def shortfalls(
    scaling: RewardScaling, region: Region, policy: Policy, seen: Transitions
) -> list[Shortfall]:
    """The most uncertain moves: how often the optimistic replies to `policy` make them,
    times the width of the interval for what follows."""
    model, unrolled = scaling.model, scaling.unrolled
    backup = OptimisticBackup(scaling, region)
    groups = 1 if model.stationary else unrolled.horizon
    uncertainties: list[Floats] = []
    keys = []
    for pair, values in zip(*replies(model, backup, policy), strict=True):
        for step, layer, chances in _visits(model, region, pair):
            next_values = np.zeros((2, len(unrolled.states)))
            if unrolled.infinite_horizon or step + 1 < unrolled.horizon:
                nodes = unrolled.nodes((step + 1) % unrolled.horizon)
                next_values[:, unrolled.places[nodes]] = values[nodes]
            upper, lower = backup(step, layer, next_values)
            uncertainty = chances * (upper - lower)
            uncertainties.append(uncertainty[uncertainty > 0])
            rows = unrolled.row_of[layer.places][uncertainty > 0].astype(np.int64)
            keys.append(rows * groups + step % groups)
    distinct, owners = np.unique(np.concatenate(keys), return_inverse=True)
    totals = np.bincount(owners, np.concatenate(uncertainties))
    seen_keys = seen.rows.astype(np.int64) * groups + seen.steps % groups
    found = []
    for at in np.argsort(-totals, kind="stable")[:_MOST]:
        row, step = divmod(int(distinct[at]), groups)
        state, a, b = map(int, np.unravel_index(unrolled.cells[row], model.features.shape))
        names = (model.state_name(state), model.max_actions[a], model.min_actions[b])
        visits, share = int((seen_keys == distinct[at]).sum()), float(totals[at] / totals.sum())
        found.append(Shortfall(None if model.stationary else step, *names, visits, share))
    return found


def _visits(model: Model, region: Region, policy: Policy) -> Iterator[tuple[int, Layer, Floats]]:
    """Roughly how often `policy` makes each move of each step, (n, A, B), with the discount.

    Only a mixture's estimate is sure to be a game. Other features are weighed by their size alone.
    """
    unrolled = model.unrolled
    weights = np.ones((unrolled.horizon, unrolled.width))
    if model.features.weight_space is WeightSpace.SIMPLEX:
        weights = region.intervals(model).estimate
    max_rows, min_rows = policy.at_nodes(model)
    arrivals = np.zeros(len(unrolled.states))
    arrivals[unrolled.places[unrolled.nodes(0)]] = unrolled.start
    length = model.horizon or ceil(3 / max(1 - unrolled.discount, 3 / _LONGEST))
    for step in islice(cycle(range(unrolled.horizon)), length):
        layer, nodes = unrolled.layer(step), unrolled.nodes(step)
        here = arrivals[layer.places]
        chances = np.einsum("n,na,nb->nab", here, max_rows[nodes], min_rows[nodes])
        yield step, layer, chances
        flow = np.outer(chances.ravel()[layer.cells], weights[step]).ravel() @ abs(layer.table)
        if unrolled.summary is not None:
            flow = flow @ abs(unrolled.summary)
        arrivals = unrolled.discount * flow * here.sum() / (flow.sum() or 1.0)
