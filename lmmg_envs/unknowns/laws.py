"""From the chances that a move lists to its *law*: the chances of its branches, checked.

Outcomes whose chances are multiples of each other share a *branch*, so all that is known lies
within branches, and an outcome tells its branch. Many moves share one law.

As a linear mixture, each law is a block of the weights, and phi is the known distribution within a
branch. So `game.weights` holds the laws' chances, and d is the number of laws times the most
branches of one.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from math import prod

import numpy as np

from lmmg_envs.errors import InputError, shown
from lmmg_envs.support import limits
from lmmg_envs.support.arrays import Floats, Ints, row_divisors
from lmmg_envs.unknowns import algebra
from lmmg_envs.unknowns.algebra import Key, Terms
from lmmg_envs.unknowns.expression import in_short
from lmmg_envs.unknowns.polynomials import Batch, Polynomials, factors_of
from lmmg_envs.unknowns.space import Space

_TOLERANCE = 1e-10  # on a chance, and on a coefficient of their sum
_MOST_BOXES = 2_000  # into which the ranges are cut, to show that a chance is never negative
_MOST_ENTRIES = 50_000_000  # of all their corners, by monomial


class Laws:
    """Of forms: each a list of chances that some moves have. `name` gives one such move.

    Attributes:
        laws: the distinct ones, each a list of its branches' chances; `polynomials` is the same.
        law_of: by form.
        branches, shares: for the forms' chances end to end, the branch of each, and its share.
    """

    def __init__(
        self, space: Space, forms: Sequence[Sequence[Terms]], name: Callable[[int], str]
    ) -> None:
        self._space, self._name = space, name
        self.laws: list[list[Terms]] = []
        self._numbers: dict[tuple[Key, ...], int] = {}
        self._branches: list[int] = []
        self._shares: list[float] = []
        sums = np.array([self._sum(number, form) for number, form in enumerate(forms)])
        sizes = np.array([len(form) for form in forms])
        row_divisors(sums, sizes, name, allow_empty=False)
        self.law_of: Ints = np.array([*map(self._add, range(len(forms)), forms, sums.tolist())])
        self.branches, self.shares = np.array(self._branches, np.int32), np.array(self._shares)
        self.polynomials = Polynomials(space, self.laws)
        for batch in self.polynomials.batches:
            least = batch.corners(space.low, space.high).min(axis=1)
            for doubtful, branch in np.argwhere(least < -_TOLERANCE):
                self._require_non_negative(batch.only(np.array([doubtful])), branch)

    def _sum(self, number: int, form: Sequence[Terms]) -> float:
        """That of a form's chances, which must be a constant."""
        space, (unknowns, factors) = self._space, factors_of(self._space, form)
        if (
            len(factors) > limits.UNKNOWNS
            or any(factor.degree > limits.POWER for factor in factors)
            or prod(factor.corners for factor in factors) > limits.CORNERS
        ):
            used = [space.groups[group] for group in dict.fromkeys(space.group_of[unknowns])]
            raise InputError(
                f"too large: {self._name(number)} depends on {shown(used)}. One move may depend on "
                f"at most {limits.UNKNOWNS} unknowns, to powers of at most {limits.POWER}, with "
                f"{limits.CORNERS:,} corners in all. Spread the draws over several steps"
            )
        coefficients = sum(abs(each) for terms in form for each in terms.values())
        if coefficients > limits.MAGNITUDE and sum(map(space.magnitude, form)) > limits.MAGNITUDE:
            raise InputError(
                f"too large: multiplied out, the chances of {self._name(number)} have terms of "
                f"over {limits.MAGNITUDE:,} in all, so rounding would spoil them. Spread the draws "
                "over several steps, or use lower powers or smaller factors"
            )
        whole = algebra.total(form)
        if any(abs(each) > _TOLERANCE for monomial, each in whole.items() if monomial):
            raise InputError(
                f"{self._name(number)} sums to {in_short(whole)}; probabilities must sum to 1, "
                "whatever the unknowns are. (If one outcome comes twice, add its chances)"
            )
        return whole.get((), 0.0)

    def _add(self, number: int, form: Sequence[Terms], whole: float) -> int:
        directions = [algebra.direction(terms) for terms in form]
        sizes = [terms[algebra.leading(terms)] for terms in form]
        firsts: dict[Key, int] = {}
        totals: dict[Key, float] = {}
        for at, (direction, size) in enumerate(zip(directions, sizes, strict=True)):
            if size * sizes[firsts.setdefault(direction, at)] < 0:
                raise InputError(
                    f"{self._name(number)} has the chances {in_short(form[firsts[direction]])} and "
                    f"{in_short(form[at])}, of which one is negative"
                )
            totals[direction] = totals.get(direction, 0.0) + size
        order = {direction: branch for branch, direction in enumerate(sorted(firsts))}
        self._branches += [order[direction] for direction in directions]
        self._shares += [size / totals[d] for d, size in zip(directions, sizes, strict=True)]
        law = [algebra.scaled(form[firsts[d]], totals[d] / sizes[firsts[d]] / whole) for d in order]
        law = law if len(law) > 1 else [algebra.ONE]
        known = self._numbers.setdefault(tuple(map(algebra.key, law)), len(self.laws))
        if known == len(self.laws):
            self.laws.append(law)
        return known

    def _require_non_negative(self, one: Batch, branch: int) -> None:
        """Corners can be negative where a chance is not, so cut up the box until it is clear."""
        space, law, own = self._space, one.members.item(), one.unknowns[0]
        one = replace(one, coefficients=one.coefficients[:, :, [branch]])
        tolerance = _TOLERANCE + np.finfo(float).eps * space.magnitude(self.laws[law][branch])
        move = self._name(int(np.argmax(self.law_of == law)))
        fault = f"{move} has the chance {in_short(self.laws[law][branch])}, which"
        boxes: list[Floats] = [np.array([space.low, space.high])]
        entries = prod(factor.corners for factor in one.factors) * len(one.monomials)
        for _ in range(min(_MOST_BOXES, _MOST_ENTRIES // entries)):
            corners = one.corners(*(box := boxes.pop())).ravel()
            if corners.min() < -tolerance:
                point = box[0].copy()
                point[own] = one.points(*box)[0, corners.argmin()]
                if (least := one.at(point).item()) < -tolerance:
                    where = ", ".join(f"{space.names[at]} = {point[at]:.6g}" for at in own)
                    raise InputError(f"{fault} is {least:.6g} at {where}. Narrow the ranges")
                boxes += _pieces(box, one, corners)
            if not boxes:
                return
        raise InputError(
            f"{fault} cannot be shown to be at least 0 throughout the ranges. If it touches 0 "
            "inside them, name it as an Unknown of its own"
        )


def _pieces(box: Floats, one: Batch, corners: Floats) -> list[Floats]:
    """Smaller boxes that cover `box`, cut along the factor in which the corners bend most."""

    def bend(axis: int) -> float:
        factor, table = one.factors[axis], corners.reshape([each.corners for each in one.factors])
        table, choices = np.moveaxis(table, axis, -1), factor.choices()
        ends = table[..., choices[:, 0] == choices[:, -1]]  # the values at its vertices
        return float(np.abs(table - ends[..., choices].mean(axis=-1)).max())

    factor = one.factors[max(range(len(one.factors)), key=bend)]
    own, pieces = one.unknowns[0, factor.first :][: factor.size], np.array([box] * factor.vertices)
    if factor.is_distribution:  # some outcome has at least an even share of what is left
        pieces[np.arange(factor.size), 0, own] += (1 - box[0, own].sum()) / factor.size
    else:
        pieces[0, 1, own] = pieces[1, 0, own] = box[:, own].mean()
    return list(pieces)
