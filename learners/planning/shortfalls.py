"""Where more data would narrow a certificate most. This is advice, and no part of any proof."""

from collections.abc import Iterator
from itertools import cycle, islice
from math import ceil
from typing import NamedTuple

import numpy as np
from scipy import sparse

from learners.confidence.regions import Region
from learners.data import Transitions, sums_by
from learners.planning.optimistic import OptimisticBackup
from learners.planning.policies import replies
from learners.support.scaling import RewardScaling
from lmmg_envs.features import UnknownFeatures, WeightSpace
from lmmg_envs.model import Model
from lmmg_envs.policy import NodePolicy, Policy
from lmmg_envs.support.arrays import Floats, Ints
from lmmg_envs.transitions import weights_at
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


class Need(NamedTuple):
    """A named unknown, or a distribution, of which a log shows too little."""

    name: str
    state: str  # with the two actions, the move at which it matters most
    max_action: str
    min_action: str
    visits: int  # of all the moves that depend on it
    share: float  # of all the uncertainty


def shortfalls(
    scaling: RewardScaling, region: Region, policy: Policy, seen: Transitions
) -> list[Shortfall] | list[Need]:
    """The most uncertain moves, or named unknowns."""
    model = scaling.model
    groups = 1 if model.stationary else model.unrolled.horizon
    distinct, totals = _uncertainties(scaling, region, policy, groups)
    if (features := model.features.named) and (estimates := region.unknowns()):
        widths = np.array([each.high - each.low for each in estimates.values()])
        return _needs(model, _blame(features, widths), distinct, totals, seen)
    seen_keys = seen.rows.astype(np.int64) * groups + seen.steps % groups
    found = []
    for at in np.argsort(-totals, kind="stable")[:_MOST]:
        row, step = divmod(int(distinct[at]), groups)
        visits, share = int((seen_keys == distinct[at]).sum()), float(totals[at] / totals.sum())
        when = None if model.stationary else step
        found.append(Shortfall(when, *_names(model, row), visits, share))
    return found


def _needs(
    model: Model, blame: sparse.csr_array, rows: Ints, totals: Floats, seen: Transitions
) -> list[Need]:
    assert model.features.named is not None
    laws, names = model.unrolled.blocks, model.features.named.space.groups
    by_group = sums_by(laws[rows], totals, blame.shape[0]) @ blame
    found = []
    for group in np.argsort(-by_group, kind="stable")[: min(_MOST, np.count_nonzero(by_group))]:
        by_law = blame[:, [group]].toarray()[:, 0]
        move = _names(model, rows[np.argmax(totals * by_law[laws[rows]])])
        visits = int(np.count_nonzero(by_law[laws[seen.rows]]))
        found.append(Need(names[group], *move, visits, float(by_group[group] / by_group.sum())))
    return found


def _blame(features: UnknownFeatures, widths: Floats) -> sparse.csr_array:
    """(laws, groups): the share of each law's uncertainty that is due to each group."""
    space, entries = features.space, []
    for batch in features.polynomials.batches:
        slopes = np.abs(batch.slopes(space.centre(space.low, space.high))).sum(axis=1)
        moved = (slopes + 1e-9) * widths[batch.unknowns]
        moved /= np.maximum(moved.sum(axis=1, keepdims=True), np.finfo(float).tiny)
        laws = batch.members.repeat(moved.shape[1])
        entries.append((moved.ravel(), laws, space.group_of[batch.unknowns].ravel()))
    shares, *places = map(np.concatenate, zip(*entries, strict=True))
    return sparse.csr_array((shares, places), (len(features.laws), len(space.groups)))


def _names(model: Model, row: int) -> tuple[str, str, str]:
    state, a, b = map(int, np.unravel_index(model.unrolled.cells[row], model.features.shape))
    return model.state_name(state), model.max_actions[a], model.min_actions[b]


def _uncertainties(
    scaling: RewardScaling, region: Region, policy: Policy, groups: int
) -> tuple[Ints, Floats]:
    """Moves, as row·`groups` + step; and for each, how often the optimistic replies to `policy`
    make it, times the width of the interval for what follows."""
    model, unrolled = scaling.model, scaling.unrolled
    backup = OptimisticBackup(scaling, region)
    uncertainties: list[Floats] = []
    keys = []
    pairs, by_side = replies(model, backup, policy)
    plays = list(zip(pairs, by_side, strict=True))
    if model.features.named:  # an unknown that both sides of a safe policy shun shows only here
        both = NodePolicy(model, pairs[0].at_nodes(model)[0], pairs[1].at_nodes(model)[1])
        plays += [(both, values) for values in by_side]
    for pair, values in plays:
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
    return distinct, sums_by(owners, np.concatenate(uncertainties))


def _visits(model: Model, region: Region, policy: Policy) -> Iterator[tuple[int, Layer, Floats]]:
    """Roughly how often `policy` makes each move of each step, (n, A, B), with the discount.

    Features whose estimate need not be a game are weighed by their size alone.
    """
    unrolled = model.unrolled
    weights = np.ones((unrolled.horizon, 1, unrolled.width))
    if model.features.weight_space in (WeightSpace.SIMPLEX, WeightSpace.UNKNOWNS):
        weights = region.intervals(model).estimate.reshape(unrolled.horizon, -1, unrolled.width)
    max_rows, min_rows = policy.at_nodes(model)
    arrivals = np.zeros(len(unrolled.states))
    arrivals[unrolled.places[unrolled.nodes(0)]] = unrolled.start
    length = model.horizon or ceil(3 / max(1 - unrolled.discount, 3 / _LONGEST))
    for step in islice(cycle(range(unrolled.horizon)), length):
        layer, nodes = unrolled.layer(step), unrolled.nodes(step)
        here = arrivals[layer.places]
        chances = np.einsum("n,na,nb->nab", here, max_rows[nodes], min_rows[nodes])
        yield step, layer, chances
        by_row = weights_at(unrolled, weights[step], layer.rows)
        flow = (chances.ravel()[layer.cells, None] * by_row).ravel() @ abs(layer.table)
        if unrolled.summary is not None:
            flow = flow @ abs(unrolled.summary)
        arrivals = unrolled.discount * flow * here.sum() / (flow.sum() or 1.0)
