"""All the unknowns of one game, numbered, and the values that they may take."""

import warnings
from collections import Counter
from collections.abc import Iterable, Mapping
from math import prod
from typing import Any

import numpy as np

from lmmg_envs.errors import InputError, InputNote, shown
from lmmg_envs.support.arrays import Floats, Ints, row_divisors
from lmmg_envs.support.checks import real_number
from lmmg_envs.unknowns import algebra
from lmmg_envs.unknowns.algebra import Monomial, Terms
from lmmg_envs.unknowns.expression import Declaration, label, natural_order

_ROUNDING = 1e-12


class Space:
    """A *group* is an unknown by itself, or the chances of one distribution.

    Attributes:
        names, low, high, group_of: (k,) by unknown.   index: from names to 0, …, k − 1.
        groups: their names.   starts: group g has the unknowns starts[g]:starts[g + 1].
        in_distribution: (k,).
    """

    def __init__(self, declared: Mapping[str, Declaration]) -> None:
        self.groups = sorted(declared, key=natural_order)
        self.declared = {group: declared[group] for group in self.groups}
        members = [
            [group] if each.outcomes is None else [f"{group}[{o}]" for o in each.outcomes]
            for group, each in self.declared.items()
        ]
        self.names = [name for names in members for name in names]
        self.index = {name: number for number, name in enumerate(self.names)}
        if len(self.index) < len(self.names):
            twice = next(name for i, name in enumerate(self.names) if self.index[name] != i)
            raise InputError(f"two different unknowns are called {twice!r}")
        sizes = np.array([len(names) for names in members], dtype=np.int64)
        self.starts: Ints = np.append(0, sizes.cumsum())
        self.group_of: Ints = np.repeat(np.arange(len(sizes)), sizes)
        facts = [
            (low, high, outcomes is not None) for low, high, outcomes in self.declared.values()
        ]
        self.low, self.high, shared = np.reshape(facts, (-1, 3))[self.group_of].T.copy()
        self.in_distribution = shared > 0

    def groups_in(self, parts: Iterable[Terms]) -> list[int]:
        return sorted({self.group_of.item(self.index[name]) for name in algebra.names_in(parts)})

    def members(self, group: int) -> list[str]:
        return self.names[self.starts[group] : self.starts[group + 1]]

    def faces(self, group: int) -> list[Terms]:
        """The chances that sum to 1: p and 1 − p, or those of a distribution, `reduced`."""
        names = self.members(group)
        free: list[Terms] = [
            {(name,): 1.0} for name in names[: len(names) - self._is_last(names[-1])]
        ]
        return [*free, algebra.complement(algebra.total(free))]

    def reduced(self, terms: Terms) -> Terms:
        """With each distribution's last chance as 1 less the others, so that equals look equal."""
        if not any(map(self._is_last, algebra.names_in([terms]))):
            return terms
        parts = []
        for monomial, coefficient in terms.items():
            part: Terms = {tuple(n for n in monomial if not self._is_last(n)): coefficient}
            for name in filter(self._is_last, monomial):
                part = algebra.product(part, self.faces(self.group_of[self.index[name]])[-1])
            parts.append(part)
        return algebra.total(parts)

    def magnitude(self, terms: Terms) -> float:
        """A bound on the sum of the terms' sizes within the ranges. Rounding grows with it."""

        def most(monomial: Monomial) -> float:
            numbers = [self.index[name] for name in monomial]
            degrees = Counter(self.group_of.item(at) for at in numbers)
            # A distribution does best by sharing its chance as the powers are shared.
            return prod(
                self.high.item(at) * numbers.count(at) / degrees[self.group_of.item(at)]
                for at in numbers
            )

        return sum(abs(each) * most(monomial) for monomial, each in terms.items())

    def summed(self, by_unknown: Floats) -> Floats:
        """At each unknown, the sum over its group."""
        return np.bincount(self.group_of, by_unknown).astype(float)[self.group_of]

    def tightened(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """A box, less what no distribution in it reaches."""
        least, most = 1 - (self.summed(high) - high), 1 - (self.summed(low) - low)
        return (
            np.where(self.in_distribution, np.maximum(low, least), low),
            np.where(self.in_distribution, np.minimum(high, most), high),
        )

    def centre(self, low: Floats, high: Floats) -> Floats:
        """The middle of a box, moved until its distributions sum to 1."""
        share = (1 - self.summed(low)) / np.maximum(self.summed(high - low), np.finfo(float).tiny)
        return low + np.where(self.in_distribution, share.clip(0, 1), 0.5) * (high - low)

    def values(self, given: Mapping[str, float]) -> Floats:
        """(k,), from the numbers by name that `flattened` gives."""
        alone = self.in_distribution & (np.diff(self.starts)[self.group_of] == 1)
        given = {self.names[at]: 1.0 for at in np.flatnonzero(alone)} | dict(given)
        for name in (name for name in self.names if name not in given):
            spare = [other for other in given if other not in self.index]
            hint = f", but has {shown(spare)}, which the rules do not use" if spare else ""
            raise InputError(f"weights has no value for the unknown {name!r}{hint}")
        values = np.array([given[name] for name in self.names], dtype=float)
        for at in np.flatnonzero(
            (values < self.low - _ROUNDING) | (values > self.high + _ROUNDING)
        ):
            raise InputError(
                f"weights gives the unknown {self.names[at]!r} the value {values[at]:g}, outside "
                f"its range [{self.low[at]:g}, {self.high[at]:g}]"
            )
        values = values.clip(self.low, self.high)
        sums = np.where(self.in_distribution, self.summed(values), 1.0)[self.starts[:-1]]
        divisors = row_divisors(
            sums, np.diff(self.starts), lambda g: f"weights[{self.groups[g]!r}]", allow_empty=False
        )
        return values / divisors[self.group_of]

    def flattened(self, weights: Mapping[Any, Any]) -> dict[str, float]:
        """A distribution's values may also come as a dict by outcome, under its own name."""
        flat: dict[str, float] = {}
        for key, given in weights.items():
            if not isinstance(key, str):
                raise InputError(f"the keys of weights must be names, but one is {shown(key)}")
            nested = isinstance(given, Mapping)
            if not nested and key in self.declared and key not in self.index:
                outcomes = shown(self.declared[key].outcomes)
                raise InputError(f"weights[{key!r}] must be a dict with the keys {outcomes}")
            for outcome, value in given.items() if nested else [(None, given)]:
                name = f"{key}[{label(outcome)}]" if nested else key
                if name in flat:
                    raise InputError(f"weights gives the unknown {name!r} twice")
                flat[name] = real_number(f"weights[{name!r}]", value)
        return flat

    def note_unused(self, given: Mapping[str, float]) -> None:
        if spare := [name for name in given if name not in self.index]:
            message = f"weights has values for {shown(spare)}, on which no move depends"
            warnings.warn(message, InputNote, stacklevel=5)

    def _is_last(self, name: str) -> bool:
        at = self.index[name]
        return bool(self.in_distribution[at]) and at + 1 == self.starts[self.group_of[at] + 1]
