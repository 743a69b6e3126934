"""Polynomials as dicts from monomials to coefficients. A monomial is a sorted tuple of names."""

from collections.abc import Iterable, Mapping
from math import prod

Monomial = tuple[str, ...]
Terms = dict[Monomial, float]
Key = tuple[tuple[Monomial, float], ...]

ONE: Terms = {(): 1.0}
_CANCELLED = 1e-13  # of what was added up; less than this is only rounding


def total(parts: Iterable[Mapping[Monomial, float]]) -> Terms:
    return _collected(term for part in parts for term in part.items())


def scaled(terms: Terms, factor: float) -> Terms:
    return {monomial: factor * each for monomial, each in terms.items() if factor * each}


def product(first: Terms, second: Terms) -> Terms:
    return _collected(
        (tuple(sorted(m + n)), x * y) for m, x in first.items() for n, y in second.items()
    )


def complement(terms: Terms) -> Terms:
    return total([ONE, scaled(terms, -1.0)])


def quotient(terms: Terms, divisor: Terms) -> Terms | None:
    """None if the division leaves a remainder."""
    head, result = leading(divisor), {}
    while terms:
        rest = list(first := leading(terms))
        for name in head:
            if name not in rest:
                return None
            rest.remove(name)
        result[tuple(rest)] = factor = terms[first] / divisor[head]
        terms = total([terms, product({tuple(rest): -factor}, divisor)])
        terms.pop(first, None)
    return result


def leading(terms: Terms) -> Monomial:
    return max(terms, key=lambda monomial: (len(monomial), monomial))


def key(terms: Terms) -> Key:
    """Equal for polynomials that differ only by rounding."""
    return tuple(sorted((monomial, float(f"{each:.13g}")) for monomial, each in terms.items()))


def direction(terms: Terms) -> Key:
    """Equal for multiples of one polynomial."""
    return key(scaled(terms, 1 / terms[leading(terms)]))


def names_in(parts: Iterable[Terms]) -> set[str]:
    return {name for terms in parts for monomial in terms for name in monomial}


def value(terms: Terms, point: Mapping[str, complex]) -> complex:
    return sum(each * prod(point[name] for name in monomial) for monomial, each in terms.items())


def _collected(terms: Iterable[tuple[Monomial, float]]) -> Terms:
    sums: Terms = {}
    sizes: Terms = {}
    for monomial, each in terms:
        sums[monomial] = sums.get(monomial, 0.0) + each
        sizes[monomial] = sizes.get(monomial, 0.0) + abs(each)
    return {m: each for m, each in sums.items() if not abs(each) <= _CANCELLED * sizes[m]}
