"""The chances that the max player's return is above, at and below 0."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lmmg_envs.exact.augmented_states import AugmentedStates, StrategyPair, numbered
from lmmg_envs.exact.backup import reward_sizes
from lmmg_envs.exact.bounds import WorkBudget
from lmmg_envs.exact.transitions import TransitionProbabilities
from lmmg_envs.outcomes import ranges
from lmmg_envs.strategies import Strategy
from lmmg_envs.support.arrays import Bools, Floats, Ints

_DRAW = 1e-9  # a return within this share of a modest reward is 0, as 0.1 + 0.2 − 0.3 is


class _Runs(NamedTuple):
    """Sets of histories: each is in one augmented state, with a return from `low` to `high`."""

    states: Ints
    low: Floats
    high: Floats
    mass: Floats

    def some(self, which: Ints | Bools) -> "_Runs":
        return _Runs(self.states[which], self.low[which], self.high[which], self.mass[which])


_RUN = len(_Runs._fields)  # the numbers that one run takes of the budget


class ReturnDistribution:
    """Carries the distribution of the return forwards.

    Equal returns merge. If there are too many for the budget, near ones merge too, into an
    interval; the chance of those that end astride 0 stays unsettled.
    """

    def __init__(self, transitions: TransitionProbabilities) -> None:
        self.transitions, self.unrolled = transitions, (unrolled := transitions.unrolled)
        self.tolerance = _DRAW * reward_sizes(unrolled).modest
        self._weights = unrolled.discount ** np.arange(unrolled.horizon)
        extra = np.zeros(1) if unrolled.outcomes is None else unrolled.outcomes.rewards
        known = unrolled.rewards.reshape(len(unrolled.rewards), -1)
        least = np.minimum(known.min(axis=1) + extra.min(), 0) * self._weights
        most = np.maximum(known.max(axis=1) + extra.max(), 0) * self._weights
        # What can still be won and lost after each step: a return past that is settled early.
        self._to_come = [np.append(each[:0:-1].cumsum()[::-1], 0.0) for each in (least, most)]

    def chances(self, strategies: Sequence[Strategy], budget: WorkBudget) -> Floats:
        """Of a win, a draw and a loss, and the chance that is left unsettled."""
        pair, found = StrategyPair(self.unrolled, strategies), np.zeros(3)
        at, mass = pair.start()
        runs = _Runs(np.arange(len(mass)), np.zeros(len(mass)), np.zeros(len(mass)), mass)
        unsettled = 0.0
        for step in range(self.unrolled.horizon):
            if not len(runs.mass):
                break
            if (moved := self._moved(step, pair, at, runs, budget)) is None:
                unsettled += runs.mass.sum()
                break
            runs, memories = moved
            going = runs.states >= 0
            low = runs.low + going * self._to_come[0][step]
            high = runs.high + going * self._to_come[1][step]
            won, lost = low > self.tolerance, high < -self.tolerance
            drawn = (low >= -self.tolerance) & (high <= self.tolerance)
            found += [runs.mass[each].sum() for each in (won, drawn, lost)]
            is_open = ~(won | drawn | lost)
            unsettled += runs.mass[is_open & ~going].sum()
            runs = runs.some(is_open & going)
            nodes = len(self.unrolled.places)
            keys, states = numbered(runs.states, len(memories) * nodes)
            at = AugmentedStates(keys % nodes, keys // nodes, memories)
            width = self.tolerance / (4 * self.unrolled.horizon)
            runs = _merged(runs._replace(states=states), width)
        return np.append(found, unsettled)

    def _moved(
        self, step: int, pair: StrategyPair, at: AugmentedStates, runs: _Runs, budget: WorkBudget
    ) -> tuple[_Runs, Ints] | None:
        """The runs after a step, whose state is memory id · N + node or −1; and the memories."""
        unrolled = self.unrolled
        if not budget.affords(len(at.nodes) * pair.work_each):
            return None
        plays, updates = pair.play(at)
        if (moves := pair.moves(plays, updates, budget)) is None:
            return None
        sources, a, b = moves.sources, moves.max_actions, moves.min_actions
        cells = (unrolled.places[at.nodes[sources]], a, b)
        rows, row_of_move = numbered(unrolled.row_of[cells], len(unrolled.cells))
        if not budget.affords(self.transitions.work(rows)):
            return None
        outcomes = self.transitions.outcomes(step, rows, placed=step + 1 < unrolled.horizon)
        counts = np.diff(outcomes.starts)[row_of_move]
        fanout = np.bincount(sources, counts, len(at.nodes)).astype(np.intp)
        runs = _thinned(runs, fanout, budget.left // (_RUN * (unrolled.horizon - step)))
        if not budget.affords(_RUN * int(fanout[runs.states].sum())):
            return None
        # An edge is one outcome of one move, and each run goes down all of its state's.
        outcome, move = ranges(outcomes.starts[row_of_move], counts)
        known = unrolled.rewards[step % len(unrolled.rewards)][cells]
        paid = self._weights[step] * (known[move] + outcomes.rewards[outcome])
        odds = (plays[0][sources, a] * plays[1][sources, b])[move] * outcomes.probabilities[outcome]
        arrivals = np.full(len(move), -1)
        if step + 1 < unrolled.horizon:
            nodes = unrolled.node_of[step + 1, outcomes.places[outcome]]
            arrivals = np.where(
                nodes < 0, -1, moves.memory_ids[move] * len(unrolled.places) + nodes
            )
        edge, run = ranges((fanout.cumsum() - fanout)[runs.states], fanout[runs.states])
        low, high = runs.low[run] + paid[edge], runs.high[run] + paid[edge]
        return _Runs(arrivals[edge], low, high, runs.mass[run] * odds[edge]), moves.memories


def _thinned(runs: _Runs, fanout: Ints, allowance: int) -> _Runs:
    """Few enough runs to go down `allowance` edges, if merging near returns can do it."""
    span = runs.low.max() - runs.low.min()
    if fanout[runs.states].sum() <= allowance or span == 0:
        return runs
    return _merged(runs, span * (1 + 1e-9) / max(allowance // fanout.sum(), 1))


def _merged(runs: _Runs, width: float) -> _Runs:
    """One run for all of a state's whose returns start in the same bin of this `width`."""
    if not len(runs.mass):
        return runs
    bins = np.floor((runs.low - runs.low.min()) / width + 1e-10)
    order = np.lexsort((bins, runs.states))
    states, low, high, mass = runs.some(order)
    bins = bins[order]
    new = np.append(True, (states[1:] != states[:-1]) | (bins[1:] != bins[:-1]))
    firsts = np.flatnonzero(new)
    return _Runs(
        states[firsts],
        np.minimum.reduceat(low, firsts),
        np.maximum.reduceat(high, firsts),
        np.add.reduceat(mass, firsts),
    )
