"""Many short vectors of polynomials at once: their values, slopes, and corners over a box.

The *corners* of a vector are its Bernstein coefficients. Over the box, the vector is always a
weighted mean of them. With no powers they are its values at the box's own corners. A distribution
ranges over the simplex that its lower bounds leave.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from itertools import combinations_with_replacement
from math import comb, factorial, prod
from typing import NamedTuple

import numpy as np

from lmmg_envs.support import limits
from lmmg_envs.support.arrays import Bools, Floats, Ints, frozen
from lmmg_envs.unknowns.algebra import Terms
from lmmg_envs.unknowns.space import Space

Powers = tuple[int, ...]  # a monomial, in the numbers that one vector gives its own unknowns
_CANCELLED = 16 * np.finfo(float).eps


class Factor(NamedTuple):
    """A group of a vector's unknowns: where they begin among those, how many, and their degree."""

    first: int
    size: int
    is_distribution: bool
    degree: int

    @property
    def vertices(self) -> int:
        return self.size if self.is_distribution else 2

    @property
    def corners(self) -> int:
        return comb(self.vertices + self.degree - 1, self.degree)

    def choices(self) -> Ints:
        """(corners, degree): each corner stands for a choice of vertices, with repeats."""
        return _choices(self.vertices, self.degree)


@lru_cache(64)
def _choices(vertices: int, degree: int) -> Ints:
    return frozen(np.array(list(combinations_with_replacement(range(vertices), degree))))


def factors_of(space: Space, vector: Sequence[Terms]) -> tuple[list[int], tuple[Factor, ...]]:
    """The numbers in `space` of a vector's unknowns, and their groups."""
    degrees: Counter[int] = Counter()
    for monomial in {monomial for terms in vector for monomial in terms}:
        degrees |= Counter(space.group_of.item(space.index[name]) for name in monomial)
    unknowns: list[int] = []
    factors = []
    for group in sorted(degrees):
        start, stop = space.starts[group : group + 2].tolist()
        shared = bool(space.in_distribution[start])
        factors.append(Factor(len(unknowns), stop - start, shared, degrees[group]))
        unknowns += range(start, stop)
    return unknowns, tuple(factors)


@dataclass(frozen=True)
class Batch:
    """n vectors of m polynomials, which differ only in their unknowns and coefficients."""

    members: Ints  # (n,) their numbers among all vectors
    unknowns: Ints  # (n, v)
    coefficients: Floats  # (n, monomials, m)
    monomials: tuple[Powers, ...]
    factors: tuple[Factor, ...]

    @property
    def size(self) -> int:
        return self.coefficients.shape[2]

    def only(self, kept: Bools | Ints) -> "Batch":
        parts = ("members", "unknowns", "coefficients")
        return replace(self, **{name: getattr(self, name)[kept] for name in parts})

    def at(self, values: Floats) -> Floats:
        """(n, m), for all the unknowns' `values`. What only rounding keeps from 0 is 0."""
        own = values[self.unknowns]
        powers = np.stack([own[:, list(each)].prod(axis=1) for each in self.monomials], axis=1)
        terms = powers[:, :, None] * self.coefficients
        sums = terms.sum(axis=1)
        return np.where(np.abs(sums) > _CANCELLED * np.abs(terms).sum(axis=1), sums, 0.0)

    def slopes(self, values: Floats) -> Floats:
        """(n, m, v) the derivatives by each vector's own unknowns."""
        own = values[self.unknowns]
        result = np.zeros((len(own), self.size, own.shape[1]))
        for number, each in enumerate(self.monomials):
            for at, unknown in enumerate(each):
                rest = own[:, [*each[:at], *each[at + 1 :]]].prod(axis=1, keepdims=True)
                result[:, :, unknown] += rest * self.coefficients[:, number]
        return result

    def corners(self, low: Floats, high: Floats) -> Floats:
        """(n, corners, m) over a box of all the unknowns. Corners run through each factor's."""
        return self._of_monomials(low, high, self.monomials) @ self.coefficients

    def points(self, low: Floats, high: Floats) -> Floats:
        """(n, corners, v) the same for the unknowns themselves."""
        return self._of_monomials(low, high, [(v,) for v in range(self.unknowns.shape[1])])

    def _of_monomials(self, low: Floats, high: Floats, monomials: Sequence[Powers]) -> Floats:
        result = np.ones((len(self.members), 1, len(monomials)))
        for factor in self.factors:
            span = range(factor.first, factor.first + factor.size)
            own = self.unknowns[:, span]
            vertices = np.stack([low[own], high[own]], axis=1)
            if factor.is_distribution:
                slack = 1 - low[own].sum(axis=1)
                vertices = low[own][:, None] + slack[:, None, None] * np.eye(factor.size)
            wanted = [tuple(v - span.start for v in each if v in span) for each in monomials]
            more = _blossoms(vertices[:, factor.choices()], wanted)
            result = (result[:, :, None] * more[:, None]).reshape(len(own), -1, len(monomials))
        return result


class Polynomials:
    """`count` vectors of up to `width` reduced polynomials, which are padded with zeros."""

    def __init__(self, space: Space, vectors: Sequence[Sequence[Terms]]) -> None:
        self.space, self.count = space, len(vectors)
        self.width = max(map(len, vectors), default=1)
        alike = defaultdict(list)
        entries = 0
        for number, vector in enumerate(vectors):
            unknowns, factors = factors_of(space, vector)
            own = {space.names[unknown]: at for at, unknown in enumerate(unknowns)}
            renamed = {
                tuple(sorted(own[name] for name in monomial)): monomial
                for terms in vector
                for monomial in terms
            }
            monomials = tuple(sorted(renamed))
            entries += prod(f.corners for f in factors) * max(len(monomials), len(vector))
            limits.check_entries("the corners of the moves' chances", entries)
            table = np.array([[terms.get(renamed[m], 0.0) for terms in vector] for m in monomials])
            alike[monomials, factors, len(vector)].append((number, unknowns, table))
        self.batches = [
            Batch(np.array(members), np.array(own, dtype=np.intp), np.array(tables), *shape[:2])
            for shape, listed in alike.items()
            for members, own, tables in [zip(*listed, strict=True)]
        ]

    def at(self, values: Floats) -> Floats:
        """(count, width)."""
        result = np.zeros((self.count, self.width))
        for batch in self.batches:
            result[batch.members, : batch.size] = batch.at(values)
        return result

    def extents(self, corners: Sequence[Floats]) -> Floats:
        """The least and the greatest of each batch's `corners`: (2, count, width)."""
        result = np.zeros((2, self.count, self.width))
        for batch, each in zip(self.batches, corners, strict=True):
            result[:, batch.members, : batch.size] = each.min(axis=1), each.max(axis=1)
        return result

    def nearest(
        self, targets: Floats, precisions: Floats, start: Floats, box: Floats, free: Bools
    ) -> Floats:
        """Values in `box` (2, k) that bring the vectors near `targets`, by least squares.

        Only the groups with an unknown that is `free` leave `start`.
        """
        space, (low, high) = self.space, box
        free = (space.summed(free.astype(float)) > 0) & (low < high)
        if not free.any():
            return start
        from scipy.optimize import least_squares  # slow to import

        def filled(chosen: Floats) -> tuple[Floats, Floats]:
            """All the values, and what they were divided by to make distributions."""
            values = start.copy()
            values[free] = chosen
            totals = np.where(space.in_distribution, space.summed(values), 1.0)
            return values / totals, totals

        def slopes(chosen: Floats) -> Floats:
            (values, totals), columns = filled(chosen), np.where(free, free.cumsum() - 1, -1)
            table = np.zeros((self.count, self.width, len(chosen) + 1))  # the last is for the rest
            for batch in self.batches:
                own, unknowns = batch.slopes(values), batch.unknowns[:, None]
                for factor in (factor for factor in batch.factors if factor.is_distribution):
                    span = np.s_[..., factor.first : factor.first + factor.size]
                    own[span] -= (own * values[unknowns])[span].sum(axis=2, keepdims=True)
                rows = batch.members[:, None, None], np.arange(batch.size)[:, None]
                table[*rows, columns[unknowns]] = own / totals[unknowns]
            return (precisions[..., None] * table[..., :-1]).reshape(-1, len(chosen))

        found = least_squares(
            lambda chosen: (precisions * (self.at(filled(chosen)[0]) - targets)).ravel(),
            start.clip(low, high)[free],
            slopes,
            bounds=(low[free], high[free]),
            xtol=1e-15,
            ftol=1e-12,
            gtol=1e-15,
            max_nfev=100,
        )
        return filled(found.x)[0]


def _blossoms(arguments: Floats, monomials: Sequence[Powers]) -> Floats:
    """Each monomial's mean over all ways to take its factors from distinct `arguments`.

    Those are (n, corners, degree, unknowns), and the result is (n, corners, monomials).
    """
    degree = arguments.shape[2]

    @cache
    def ways(among: int, each: Powers) -> Floats:
        if not each or among < len(each):
            return np.full(arguments.shape[:2], float(not each))
        result = ways(among - 1, each)
        for unknown in sorted(set(each)):
            at = each.index(unknown)
            rest = ways(among - 1, each[:at] + each[at + 1 :])
            result = result + arguments[:, :, among - 1, unknown] * rest
        return result

    def count(each: Powers) -> float:
        repeats = prod(map(factorial, Counter(each).values()))
        return factorial(degree) / factorial(degree - len(each)) / repeats

    blossoms = np.stack([ways(degree, each) / count(each) for each in monomials], axis=2)
    ways.cache_clear()  # it refers to itself, and would hold its arrays until a collection
    return blossoms
