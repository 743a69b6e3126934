"""The greatest plain sum of rewards in a decision process, with proven bounds.

Each end component in which nothing is paid becomes one vertex, with one more option: to stay. Then
any U with r + PU < U at every option is an upper bound, as play that goes on for ever among those
vertices loses without limit. Any L with r + PL > L under a policy that ends is a lower bound.
Policy iteration finds both, with each step's reward moved by a little more than its rounding. Only
the inequalities are trusted.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lmmg_envs.dynamic.decision_process import DecisionProcess
from lmmg_envs.support.arrays import Bools, Floats, Ints

_UNIT = 4 * np.finfo(float).eps  # of the terms of r + PV − V, a bound on its rounding
_TYPICAL = 1e6  # stakes; a value past this is a penalty's
_MET = 1e-10  # of the values: bounds that are this close need no more work
_BANDS = (1e-12, 1e-10, 1e-8)  # of the values
_MERGES = 8
_APART = 1e-3  # of the values
_STEPS_FROM_ABOVE = 30  # of policy iteration, which then has only ties left to break
_FAILURES = 3  # linear solves in a row that may do no good
_SETBACKS = 20  # and in all, that may do harm; policy iteration then only wanders
_HARM = 1e3  # roundings


class Totals(NamedTuple):
    """By vertex. Where the bounds are infinite, play can reach a vertex that is `looping`."""

    low: Floats
    high: Floats
    chosen: Ints  # the options that earn `low`; −1 for staying, and where `low` is infinite
    looping: Bools  # where play can go on for ever, and is paid on the way


@dataclass(frozen=True)
class TotalReward:
    """Options pay `paid`, a sum of terms of these `sizes`. Those that are `free` pay nothing.

    Attributes:
        stays: by vertex, what is paid at last for staying there for ever on free options.
        stake: the size of an ordinary reward.
        solved: gives x = b + M x, from M and b.
    """

    process: DecisionProcess
    paid: Floats
    sizes: Floats
    free: Bools
    stays: Floats
    stake: float
    solved: Callable[[sparse.csr_array, Floats], Floats]

    def bounds(self, guess: Floats) -> Totals:
        """From a `guess` at the values, by vertex."""
        process = self.process
        labels, inside = process.end_components(self.free)
        may_stay = process.owning(inside) | ~process.owning()
        merged = _Quotient(self, labels, may_stay)
        low, exits = merged.bound(-1, guess)
        finite = np.isfinite(low)
        guess = np.where(finite, low, guess)
        high = merged.bound(1, guess)[0]
        looping = merged.looping[labels]
        del merged  # as large as the game, and so is each that follows

        scale = self.stake + np.abs(low[finite]).max(initial=0.0)
        for band in _BANDS:
            if (high[finite] - low[finite] <= max(_MET, 10 * band) * scale).all():
                break
            high = np.minimum(high, self._without_dawdling(labels, may_stay, guess, band * scale))

        # Within a component, play walks to the vertex that has the exit.
        at_exit = process.owning(exits[exits >= 0])
        chosen = np.where(at_exit, exits, -1)
        if inside.any():
            chosen = np.maximum(chosen, process.towards(at_exit, inside))
        return Totals(low, high, chosen, looping)

    def _without_dawdling(
        self, labels: Ints, may_stay: Bools, values: Floats, band: float
    ) -> Floats:
        """Another upper bound, with free travel between neighbours whose values are within `band`.

        Among those, play can dawdle at no loss that floats show, for so long that the rounding
        adds up. Free travel can only raise the value.
        """
        from scipy.sparse.csgraph import connected_components

        origins, landings = self.process.graph(self.free).nonzero()
        joined = labels[origins] == labels[landings]
        for _ in range(_MERGES):
            close = joined | (np.abs(values[origins] - values[landings]) <= band)
            edges = (np.ones(close.sum()), (origins[close], landings[close]))
            graph = sparse.csr_array(edges, shape=(len(labels), len(labels)))
            labels, joined = connected_components(graph, directed=False)[1], close
            merged = _Quotient(self, labels, may_stay)
            raised = merged.bound(-1, values)[0]
            values = np.where(np.isfinite(raised), raised, values)
            if not (np.abs(values[origins] - values[landings]) <= band)[~joined].any():
                break
        return merged.bound(1, values)[0]


class _Quotient:
    """The process in which all vertices of one label are one, and no option leads straight back.

    Only a wait that is paid does so. Staying is an option that leads nowhere.
    """

    def __init__(self, problem: TotalReward, labels: Ints, may_stay: Bools) -> None:
        given, count = problem.process, int(labels.max()) + 1
        self._problem, self._labels = problem, labels
        leaving = given.leaving(labels)
        kept, staying = np.flatnonzero(leaving | ~problem.free), np.flatnonzero(may_stay)
        owners = labels[np.concatenate([given.owners[kept], staying])]
        order = np.argsort(owners, kind="stable")

        moves = given.moves[kept]
        lengths = np.diff(moves.indptr)
        moves.indices = labels[moves.indices].astype(moves.indices.dtype)
        back = moves.indices == np.repeat(np.where(leaving[kept], owners[: len(kept)], -1), lengths)
        moves.data[back] = 0.0
        away = moves.sum(axis=1)  # to wait for the exit is to repeat the option 1/away times
        moves.data /= np.repeat(away, lengths)
        moves.resize((len(owners), max(count, given.size)))
        moves.eliminate_zeros()
        moves = moves[order][:, :count]
        moves.sum_duplicates()  # SciPy's search for components never ends on a matrix that has any
        self.process = DecisionProcess(owners[order], moves)

        stays = problem.stays[staying]
        self._paid = np.concatenate([problem.paid[kept] / away, stays])[order]
        self._sizes = np.concatenate([problem.sizes[kept] / away, np.abs(stays)])[order]
        self._given = np.concatenate([kept, np.full(len(staying), -1)])[order]
        self._stops = self._given < 0
        self._usable = self._ending_options()
        self._stuck = ~self.process.owning(self._usable)
        self.looping = np.zeros(count, dtype=bool)
        self._unbounded = np.zeros(count, dtype=bool)
        if self._stuck.any():  # such vertices are worth −∞, unless a lap there may gain
            inside = self.process.end_components(self._stuck[self.process.owners])[1]
            gaining = (
                inside & (self._sizes > 0) & (self._paid >= -_UNIT * (self._sizes + problem.stake))
            )
            self.looping, self._unbounded = map(self.process.owning, (inside, gaining))

    def bound(self, sign: int, guess: Floats) -> tuple[Floats, Ints]:
        """From above for 1 and from below for −1, and the given option that is each one's exit."""
        process, owners = self.process, self.process.owners
        values = np.zeros(process.size)
        values[self._labels] = guess
        lost = self._reaching(self._unbounded)
        chosen = self._first_policy(values)
        previous, failures, setbacks = np.inf, 0, 0
        # From above the guess is a lower bound, and one that is left far behind is of no use.
        ceiling = values + _APART * (self._problem.stake + np.abs(values).max())
        for _ in range(_STEPS_FROM_ABOVE if sign > 0 else 100 + process.size):
            active = ~(lost | self._stuck)
            values[~active] = 0.0
            excess, rounding = self._excess(sign, values)
            excess[~(self._usable & active[owners])] = -np.inf
            own, best = chosen[active], process.best(excess - rounding)[active]
            if (excess <= rounding).all() and (excess[own] >= -rounding[own]).all():
                break
            residual = float(np.abs(excess[own] / rounding[own]).max())
            failures = 0 if residual <= max(previous / 2, 1) else failures + 1
            setbacks += residual > max(previous, _HARM)
            if failures > _FAILURES or setbacks > _SETBACKS:
                break
            if sign > 0 and (values > ceiling)[active].any():
                break
            better = excess[best] - rounding[best] > excess[own]
            chosen[active] = np.where(better, best, own)
            if better.any() and (cycling := active & ~self._ends_under(chosen)).any():
                # An improvement that never ends has a lap that does not lose.
                inside = process.end_components(self._mask(chosen) & cycling[owners])[1]
                self.looping |= process.owning(inside)
                lost |= self._reaching(cycling)
                previous = np.inf
                continue
            own = chosen[active]
            previous = float(np.abs(excess[own] / rounding[own]).max())
            values[active] += self._problem.solved(process.moves[own][:, active], excess[own])

        active = ~(lost | self._stuck)
        excess, rounding = self._excess(sign, values)
        checked = (self._usable if sign > 0 else self._mask(chosen)) & active[owners]
        failed = process.owning(checked & ~(sign * excess <= rounding))
        lost |= self._reaching(failed, slice(None) if sign > 0 else checked)
        values[self._stuck], values[lost] = -np.inf, sign * np.inf
        exits = np.where(np.isfinite(values), self._given[chosen], -1)
        return values[self._labels], exits[self._labels]

    def _excess(self, sign: int, values: Floats) -> tuple[Floats, Floats]:
        """r + PV − V by option, moved by twice its rounding as `sign` says; and that rounding."""
        process, stake, sizes = self.process, self._problem.stake, np.abs(values)
        # Linear solves spread the rounding of typical values.
        floor = stake + min(float(np.median(sizes)), _TYPICAL * stake)
        rounding = _UNIT * (self._sizes + process.moves @ sizes + sizes[process.owners] + floor)
        excess = self._paid + process.moves @ values - values[process.owners]
        return excess + 2 * sign * rounding, rounding

    def _ending_options(self) -> Bools:
        """Those after which some play is still sure to stop."""
        process = self.process
        usable = np.ones(len(process.owners), dtype=bool)
        while True:
            can_stop = np.isfinite(process.distances(process.owning(self._stops), usable))
            if can_stop[process.owners[usable]].all():
                return usable
            usable = process.closed(usable & can_stop[process.owners])

    def _first_policy(self, values: Floats) -> Ints:
        """Greedy where that stops, and elsewhere on the way there."""
        process = self.process
        chosen = process.best(np.where(self._usable, self._paid + process.moves @ values, -np.inf))
        if (ending := self._ends_under(chosen))[~self._stuck].all():
            return chosen
        stopping = process.best(np.where(self._stops, self._paid, -np.inf))
        walking = process.towards(ending | (stopping >= 0), self._usable)
        return np.where(ending, chosen, np.where(stopping >= 0, stopping, walking))

    def _ends_under(self, chosen: Ints) -> Bools:
        mask = self._mask(chosen)
        return self._reaching(self.process.owning(mask & self._stops), mask)

    def _reaching(self, targets: Bools, options: Bools | slice = slice(None)) -> Bools:
        return np.isfinite(self.process.distances(targets, options))

    def _mask(self, chosen: Ints) -> Bools:
        return np.bincount(chosen[chosen >= 0], minlength=len(self._paid)) > 0
