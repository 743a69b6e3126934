"""Splits each law into the dice that it rolls, so that moves which roll one die pool their data.

A *die* is a list of chances, its *faces*, that sum to 1. Each branch's chance is a constant times
a product of faces, and a law stays a distribution whatever chances its dice are given. So the
likelihood of any play is a product over the dice.
"""

from collections import Counter, defaultdict
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from learners.data import ends_by_reward, sums_by
from lmmg_envs.features import UnknownFeatures
from lmmg_envs.support.arrays import Bools, Floats, Ints
from lmmg_envs.unknowns import algebra
from lmmg_envs.unknowns.algebra import Key, Terms
from lmmg_envs.unknowns.polynomials import Polynomials
from lmmg_envs.unrolled import Unrolled

Rolled = tuple[float, Counter[int]]  # a constant, and how often each face comes up

_STEP = 1e-30  # imaginary, for a derivative
_GOLDEN = 0.6180339887498949  # its multiples make a point at which nothing is equal by accident


class Dice:
    """Branches are numbered as the weights are. Faces are numbered die by die.

    A face is one of the distinct `expressions`, or 1 less that. The first k are the unknowns.

    Attributes:
        constants: (d,).   rolls: (d, faces) how often a branch shows each face.
        die_of, expression_of, flipped: by face.   sizes: by die.
        tested: by expression, whether some die shows it.
    """

    def __init__(self, features: UnknownFeatures) -> None:
        self.features, self._space = features, features.space
        self.faces: list[Terms] = []
        self._die_of: list[int] = []
        self._dice: dict[frozenset[Key], dict[Key, int]] = {}
        self._split: dict[tuple[Key, ...], list[Rolled]] = {}
        self.constants = np.zeros(features.dimension)
        entries = []
        for number, law in enumerate(features.laws):
            for branch, (constant, faces) in enumerate(self._rolled(law), number * features.width):
                self.constants[branch] = constant
                entries += [(branch, *face) for face in faces.items()]
        branches, faces_shown, powers = np.reshape(entries, (-1, 3)).astype(np.int64).T
        shape = (features.dimension, len(self.faces))
        self.rolls = sparse.csr_array((powers.astype(float), (branches, faces_shown)), shape)
        self.die_of: Ints = np.array(self._die_of, dtype=np.int64)
        self.sizes = np.bincount(self.die_of)
        self._name_expressions()
        self._dice, self._split = {}, {}

    def trials(self, by_branch: Floats) -> tuple[Floats, Floats]:
        """For each expression, how often it came true, and how often it could have."""
        shown = by_branch @ self.rolls
        rolled = sums_by(self.die_of, shown)[self.die_of]
        successes, count = np.where(self.flipped, rolled - shown, shown), len(self.tested)
        return (
            sums_by(self.expression_of, self._counted * successes, count),
            sums_by(self.expression_of, self._counted * rolled, count),
        )

    def chances(self, by_face: Floats) -> Floats:
        """(blocks, width): the branches' chances, if the faces have these."""
        with np.errstate(divide="ignore"):
            products = np.exp(self.rolls @ np.log(by_face))
        return (self.constants * products).reshape(-1, self.features.width)

    def of_faces(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """Bounds on the expressions, as bounds on the faces."""
        low, high = low[self.expression_of], high[self.expression_of]
        ends = np.where(self.flipped, [1 - high, 1 - low], [low, high]).clip(0, 1)
        return ends[0], ends[1]

    @cached_property
    def compound(self) -> Polynomials:
        """The expressions that follow the unknowns themselves, each a vector of one."""
        others = self.expressions[len(self._space.names) :]
        return Polynomials(self._space, [[terms] for terms in others])

    @cached_property
    def rounding(self) -> Floats:
        """For each of `compound`, more than rounding can move one of its corners."""
        others = self.expressions[len(self._space.names) :]
        return 1e-12 + 4e-15 * np.array([self._space.magnitude(terms) for terms in others])

    def _name_expressions(self) -> None:
        space, known = self._space, dict[Key, tuple[int, bool]]()

        def add(terms: Terms, number: int) -> None:
            known.setdefault(algebra.key(terms), (number, False))
            known.setdefault(algebra.key(algebra.complement(terms)), (number, True))

        self.expressions: list[Terms] = [{(name,): 1.0} for name in space.names]
        for number, terms in enumerate(self.expressions):
            add(space.reduced(terms), number)
        found = []
        for terms in self.faces:
            if (key := algebra.key(terms)) not in known:
                add(terms, len(self.expressions))
                self.expressions.append(terms)
            found.append(known[key])
        self.expression_of, flipped = np.reshape(found, (-1, 2)).astype(np.int64).T
        self.flipped: Bools = flipped > 0
        # One roll is one trial of an expression: a coin's second face only repeats its first.
        count, self._counted = len(self.expressions), np.zeros(len(self.faces), dtype=bool)
        self._counted[np.unique(self.die_of * count + self.expression_of, True)[1]] = True
        self.tested: Bools = np.bincount(self.expression_of[self._counted], minlength=count) > 0

    def _rolled(self, law: list[Terms]) -> list[Rolled]:
        if len(law) == 1:
            return [(1.0, Counter())]
        keys = tuple(map(algebra.key, law))
        if keys not in self._split:
            groups = self._space.groups_in(law)
            found = self._as_powers(law, *groups) if len(groups) == 1 else None
            for group in groups if len(law) > 2 else ():
                found = found or self._in_two_stages(law, group)
            self._split[keys] = found or [(1.0, Counter([face])) for face in self._die(law)]
        return self._split[keys]

    def _die(self, faces: list[Terms]) -> list[int]:
        """The numbers of these faces. A die with two equal faces is shared with no other law."""
        keys = [algebra.key(terms) for terms in faces]
        if known := self._dice.get(frozenset(keys)):
            return [known[key] for key in keys]
        numbers = [len(self.faces) + at for at in range(len(faces))]
        self._die_of += [self._die_of[-1] + 1 if self._die_of else 0] * len(faces)
        self.faces += faces
        if len(set(keys)) == len(keys):
            self._dice[frozenset(keys)] = dict(zip(keys, numbers, strict=True))
        return numbers

    def _as_powers(self, law: list[Terms], group: int) -> list[Rolled] | None:
        """If each chance is a constant times powers of the group's own faces, as in p²(1 − p)."""
        faces = self._space.faces(group)
        by_direction = {algebra.direction(face): at for at, face in enumerate(faces)}
        found = []
        for terms in law:
            shown = []
            while (degree := len(algebra.leading(terms))) > 0:
                tried = (
                    range(len(faces))
                    if degree > 1
                    else [by_direction.get(algebra.direction(terms))]
                )
                divided = (
                    (at, algebra.quotient(terms, faces[at])) for at in tried if at is not None
                )
                at, rest = next((each for each in divided if each[1]), (0, None))
                if rest is None:
                    return None
                shown.append(at)
                terms = rest
            found.append((terms[()], shown))
        if min(found)[0] < 0:
            return None
        numbers = self._die(faces)
        return [(constant, Counter(numbers[at] for at in shown)) for constant, shown in found]

    def _in_two_stages(self, law: list[Terms], group: int) -> list[Rolled] | None:
        """If the branches that depend on `group` alike can be drawn first, and then one of them.

        The guess at those classes is numerical. The division proves it.
        """
        members, point = self._space.members(group), {}
        for at, name in enumerate(sorted(algebra.names_in(law)), 1):
            wobble = at * at * _GOLDEN % 1
            point[name] = complex(
                0.1 + at * _GOLDEN % 0.8, _STEP * (1 + wobble) * (name in members)
            )
        classes = defaultdict(list)
        for branch, terms in enumerate(law):
            found = complex(algebra.value(terms, point))
            classes[f"{found.imag / _STEP / (found.real or 1.0) + 0.0:.6g}"].append(branch)
        if not 1 < len(classes) < len(law):
            return None
        totals = [algebra.total(law[branch] for branch in alike) for alike in classes.values()]
        within = [
            [rest for branch in alike if whole and (rest := algebra.quotient(law[branch], whole))]
            for alike, whole in zip(classes.values(), totals, strict=True)
        ]
        if sum(map(len, within)) < len(law):
            return None
        rolled = {}
        for alike, first, rests in zip(classes.values(), self._rolled(totals), within, strict=True):
            for branch, second in zip(alike, self._rolled(rests), strict=True):
                rolled[branch] = first[0] * second[0], first[1] + second[1]
        return [rolled[branch] for branch in range(len(law))]


class Branches:
    """Which branch each outcome lies in, and its chance within that."""

    def __init__(self, unrolled: Unrolled) -> None:
        self._table, self._blocks, self._width = unrolled.table, unrolled.blocks, unrolled.width
        self._outcomes = unrolled.outcomes if ends_by_reward(unrolled) else None
        if self._outcomes is None:
            table = unrolled.table
            lines = np.repeat(np.arange(table.shape[0]), np.diff(table.indptr))
            keys = lines // unrolled.width * table.shape[1] + table.indices
            self._order = np.argsort(keys).astype(np.int32)
            self._keys = keys[self._order]

    def of(self, rows: Ints, ends: Ints) -> tuple[Ints, Floats]:
        """For outcomes that the Model allows, given as `Transitions.ends` gives them."""
        table = self._table
        if self._outcomes:
            table = self._outcomes.phi
            entries = table.indptr[self._outcomes.starts[rows] + ends]
            within = table.indices[entries]
        else:
            keys = rows.astype(np.int64) * table.shape[1] + ends
            entries = self._order[self._keys.searchsorted(keys)]
            within = (table.indptr.searchsorted(entries, "right") - 1) % self._width
        return self._blocks[rows] * self._width + within, table.data[entries]

    def choices(self, rows: Ints) -> Ints:
        """How many outcomes each row has."""
        starts = self._outcomes.starts if self._outcomes else self._table.indptr[:: self._width]
        return starts[rows + 1] - starts[rows]


_known: WeakKeyDictionary[Unrolled, tuple[Dice, Branches]] = WeakKeyDictionary()


def dice_of(features: UnknownFeatures, unrolled: Unrolled) -> tuple[Dice, Branches]:
    """Kept, as a learner's set, its estimate and its test of fit all need them."""
    if unrolled not in _known:
        _known[unrolled] = Dice(features), Branches(unrolled)
    return _known[unrolled]
