"""The fixed point of a discounted backup, down to rounding, in a few linear solves.

A Newton step evaluates the strategies that the stage rule has just chosen. For one player that is
Howard's policy iteration, which always ends. For two (Pollatschek and Avi-Itzhak) it can wander for
ever from a poor start. So the discount is then raised in strides, each from the last solution.
"""

from dataclasses import dataclass, replace

import numpy as np

from lmmg_envs.dynamic.chains import Chains
from lmmg_envs.dynamic.drivers import Backup, fixed_point, sweep
from lmmg_envs.dynamic.stage_rules import BestResponses, Follow, Maximin
from lmmg_envs.support.arrays import Floats

_RESIDUAL_UNIT = 1e-14  # residuals are counted in this share of the values
_TYPICAL = 1e4  # stakes; a reward past this is a penalty
_EXACT = 0.1  # such units, which is a few times the last digit
_CLOSE = 100  # stage games are solved to about this
_PATIENCE = 10  # steps with no new best
_LONG = 20  # steps; after them news seems to travel a state at a time, which sweeps do for less
_SWEEPS = 100  # between two steps, at most
_STRIDES = 100
_ROUGH = 0.1  # the residual that will do for strategies which are about to change
_ROUGH_STEPS = 30
_LARGE = 5_000  # states, from which linear solves are most of the cost
_FORGETFUL = 0.98  # a discount up to which a rough solve is a short series


@dataclass(frozen=True)
class Discounted:
    """A `backup` whose Q follows V by `discount` times the transitions of `chains`."""

    chains: Chains
    backup: Backup
    discount: float
    stake: float  # the size of an ordinary reward

    def solve(self, rule: Follow | BestResponses, start: Floats) -> Floats:
        """V (k, N), as near the fixed point as it would come. The caller measures how near."""
        best = self._newton(rule, self._approached(rule, start))
        if isinstance(rule, Maximin) and not best.settled:
            values = self._continued(rule)
            best = min(best, self._newton(rule, values), key=lambda steps: steps.error)
        return best.values

    def polish(self, rule: Maximin, start: Floats) -> tuple[Floats, bool]:
        """V after a few Newton steps from a good `start`, and whether they settled it."""
        steps = self._newton(rule, start, _LONG)
        return steps.values, steps.settled

    def rounding(self, values: Floats) -> Floats:
        sizes = np.abs(values)
        # Linear solves spread the rounding of typical values, but penalties are not typical.
        typical = np.median(sizes, axis=1, keepdims=True).clip(
            max=_TYPICAL * self.stake / (1 - self.discount)
        )
        return _RESIDUAL_UNIT * (sizes + typical + self.stake)

    def _approached(self, rule: Follow | BestResponses, values: Floats) -> Floats:
        """A better start, by modified policy iteration, where sweeps cost less than solves."""
        unrolled = self.chains.unrolled
        if (
            len(unrolled.places) < _LARGE
            or self.discount > _FORGETFUL
            or not _replies_are_pure(rule)
        ):
            return values
        last: list[Floats] = []
        for _ in range(_ROUGH_STEPS):
            change = sweep(unrolled, self.backup, rule, values) - values
            plays = [rule.play(function) for function in range(len(values))]
            rows = [each for play in plays for each in play]
            if last and all(map(np.array_equal, rows, last)):
                break
            values, last = values.copy(), rows
            for function, play in enumerate(plays):
                values[function] += self.chains.total(play, self.discount, change[function], _ROUGH)
        return values

    def _newton(self, rule: Follow | BestResponses, start: Floats, most: int = 0) -> "_Steps":
        steps, unrolled = _Steps(self, rule, start), self.chains.unrolled
        # News may travel one state at a step. Two players have strides to fall back on.
        most = most or (_LONG if isinstance(rule, Maximin) else 100) + 2 * len(unrolled.places)
        fixed_point(
            unrolled, self.backup, rule, len(start), start=start, sweeps=most, advance=steps
        )
        return steps

    def _continued(self, maximin: Maximin) -> Floats:
        """V for the greatest discount that could be reached, in strides, from 0."""
        unrolled, goal = self.chains.unrolled, 1 - self.discount
        values = np.zeros((1, len(unrolled.places)))
        solved, reached, stride = self.under(0.0), 1.0, 1.0  # 1 − γ, and decades of it
        for _ in range(_STRIDES):
            trial = max(goal, reached * 10**-stride)
            problem = self.under(1 - trial)
            sweep(unrolled, solved.backup, maximin, values)
            played = problem._newton(Follow(unrolled, *maximin.play(0)), values)
            attempt = problem._newton(maximin, played.values)
            if attempt.settled:
                solved, reached, values, stride = problem, trial, attempt.values, 1.5 * stride
            else:
                stride = np.log10(reached / trial) / 2
            if reached == goal or stride < 1e-3:
                break
        return values

    def under(self, discount: float) -> "Discounted":
        """The same problem at another discount."""
        share = discount / self.discount
        return replace(
            self,
            backup=lambda step, layer, values: self.backup(step, layer, share * values),
            discount=discount,
        )


def _replies_are_pure(rule: Follow | BestResponses) -> bool:
    if isinstance(rule, Maximin):
        return bool(rule.unrolled.layer(0).turn_based.all())
    return isinstance(rule, BestResponses)


class _Steps:
    """Advances `fixed_point` by Newton steps while they help. Keeps the best `values` so far."""

    def __init__(self, problem: Discounted, rule: Follow | BestResponses, start: Floats) -> None:
        self._problem, self._rule = problem, rule
        self.values, self.error = start, np.inf
        self._last_error, self._last_play, self._idle, self._taken = np.inf, b"", 0, 0
        self._furthest = [-np.inf, -np.inf]  # ∓ΣV, among steps on which V fell and on which it rose

    @property
    def settled(self) -> bool:
        return self.error <= _CLOSE

    def __call__(self, values: Floats, change: Floats) -> Floats | None:
        problem = self._problem
        rounding = problem.rounding(values)
        units = change / rounding
        errors = np.abs(units).max(axis=1)
        error = float(errors.max())
        # Policy iteration can raise the residual, but it moves V one way and never comes back.
        one_way = min(units.max(), -units.min()) <= _CLOSE < error
        rising = bool(units.max() > -units.min())
        reached = float(values.sum()) * (1 if rising else -1)
        if onwards := one_way and reached > self._furthest[rising]:
            self._furthest[rising] = reached
        self._idle = 0 if onwards or error < self.error * (1 - 1e-9) else self._idle + 1
        if error < self.error:
            self.values, self.error = values, error
        plays = [self._rule.play(function) for function in range(len(values))]
        play = b"".join(rows.tobytes() for pair in plays for rows in pair)
        stalled = not error < self._last_error / 2 and (error <= 1 or play == self._last_play)
        patience = 2 if self.settled else _PATIENCE if isinstance(self._rule, Maximin) else np.inf
        if error <= _EXACT or stalled or self._idle > patience:
            return None
        self._last_error, self._last_play = error, play
        values = values.copy()
        for function in np.flatnonzero(errors > _EXACT):
            enough = _EXACT * rounding[function].min() / np.abs(change[function]).max() / 4
            values[function] += problem.chains.total(
                plays[function], problem.discount, change[function], enough
            )
        self._taken += 1
        sweeps = min(max(self._taken - _LONG, 0) * 4, _SWEEPS, values.shape[1])
        if one_way and not onwards:  # the steps go round, and sweeps may lead out of the circle
            sweeps = max(sweeps, self._idle)
        for _ in range(sweeps):
            values = sweep(problem.chains.unrolled, problem.backup, self._rule, values)
        return values
