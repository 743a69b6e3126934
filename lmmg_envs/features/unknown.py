"""Features of a game whose chances are polynomials in named unknowns."""

import json
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from lmmg_envs.errors import InputError
from lmmg_envs.features.base import TOLERANCE, WeightSpace
from lmmg_envs.features.sparse import TableFeatures
from lmmg_envs.support import limits
from lmmg_envs.support.arrays import Floats, Ints, finite_array, frozen
from lmmg_envs.unknowns import algebra
from lmmg_envs.unknowns.expression import Chance, Declaration, declare, terms_of, written
from lmmg_envs.unknowns.laws import Laws
from lmmg_envs.unknowns.space import Space


class Listed(NamedTuple):
    """The outcomes of all moves, in any order."""

    cells: Ints
    states: Ints
    chances: Ints  # positions in a list of expressions
    rewards: Floats | None


class UnknownFeatures(TableFeatures):
    """Each cell follows one of a few laws, which is its block of the weights.

    Raw phi_j is the distribution within branch j, and weight j is that branch's chance. So memory
    follows the outcomes that are listed, however many unknowns there are.

    Attributes:
        space: the unknowns.   laws: each block's weights as polynomials; `polynomials` likewise.
    """

    weights_key = "weights"
    weight_space = WeightSpace.UNKNOWNS

    def __init__(
        self,
        shape: tuple[int, int, int],
        expressions: Sequence[Chance],
        listed: Listed,
        name: Callable[[int], str] | None = None,
    ) -> None:
        """`name` says how a message calls a cell."""
        limits.check_sizes(1, *shape)
        self.shape, name = shape, name or self.cell_name
        declared: dict[str, Declaration] = {}
        for each in expressions:
            declare(declared, getattr(each, "declared", {}))
        self.space = Space(declared)
        given = [terms_of(each) for each in expressions]
        reduced = [self.space.reduced(algebra.scaled(terms, 1.0)) for terms in given]
        self._texts, self._listed, terms = _canonical(given, reduced, listed)
        cells, states, chances, _ = self._listed
        if not len(cells):
            raise InputError("no move has an outcome with a chance above 0")
        _refuse_repeats(self._listed, name)

        played, forms, form_of = _forms(cells, chances)
        examples = played[np.unique(form_of, return_index=True)[1]]
        laws = Laws(
            self.space, [[terms[i] for i in form] for form in forms], lambda i: name(examples[i])
        )
        self.laws, self.polynomials = laws.laws, laws.polynomials
        self.width = self.polynomials.width
        self.dimension = self.width * len(self.laws)
        self.scale, self.weight_bound = float(np.sqrt(self.width)), 1.0
        limits.check_entries("phi_V (S × A × B × the most branches of a move)", *shape, self.width)
        self._law_of = np.zeros(np.prod(shape), dtype=np.int32)
        self._law_of[played] = laws.law_of[form_of]

        firsts = np.searchsorted(cells, played)
        form_starts = np.cumsum([0, *map(len, forms)])
        in_forms = np.repeat(form_starts[form_of] - firsts, np.diff(firsts, append=len(cells)))
        in_forms += np.arange(len(cells))
        branches, shares = laws.branches[in_forms], laws.shares[in_forms]
        self._table = sparse.csr_array(
            (shares, (cells * np.int32(self.width) + branches, states)),
            shape=(len(self._law_of) * self.width, shape[0]),
        )
        if (rewards := self._listed.rewards) is not None:
            self.payments = self._by_branch(branches, shares, rewards)

    @property
    def named(self) -> "UnknownFeatures":
        return self

    def block_of(self, cells: Ints) -> Ints:
        return self._law_of[cells]

    def parts(self) -> dict[str, Any]:
        cells, states, chances, rewards = self._listed
        columns = [*np.unravel_index(cells, self.shape), states, chances]
        return {
            "unknowns": {
                name: [each.low, each.high] if each.outcomes is None else list(each.outcomes)
                for name, each in self.space.declared.items()
            },
            "expressions": self._texts,
            "chances": np.column_stack(columns if rewards is None else [*columns, rewards]),
        }

    def named_values(self, weights: Any) -> dict[str, float]:
        """From a dict by name; or from the weights of one step, if some values give those."""
        if isinstance(weights, Mapping):
            return self.space.flattened(weights)
        space, size = self.space, self.dimension
        example = json.dumps(dict.fromkeys(space.names[:1], 0.5), ensure_ascii=False)
        wrong = InputError(
            "this game has named unknowns, so weights must be a dict from their names to values. "
            f"In --set that is JSON, such as {example}"
        )
        try:
            weights = finite_array("weights", weights)
        except InputError:
            raise wrong from None
        if weights.ndim not in (1, 2) or weights.shape[-1] != size or not weights.size:
            raise wrong
        targets = weights.reshape(-1, size)[0].reshape(-1, self.width)
        values = self._read_off(targets)
        unseen, box = np.isnan(values), np.array([space.low, space.high])
        start = np.where(space.summed(unseen * 1.0) > 0, space.centre(*box), values)
        found = self.polynomials.nearest(targets, np.ones(1), start, box, unseen)
        found = np.where(unseen, found.round(12), found)
        if not np.abs(self.polynomials.at(found).ravel() - weights).max() <= TOLERANCE:
            raise wrong
        return dict(zip(space.names, found.tolist(), strict=True))

    def weights_for(self, values: Floats) -> Floats:
        """(d,), from the unknowns' values (k,)."""
        chances = self.polynomials.at(values).clip(0)
        return frozen((chances / chances.sum(axis=1, keepdims=True)).ravel())

    def normalised(self, weights: Floats) -> Floats:
        return weights

    def check_transitions(self, weights: Floats, cells: Ints) -> None:
        """Every law is a distribution throughout the ranges."""

    def _read_off(self, chances: Floats) -> Floats:
        """Each unknown that is a branch's whole chance, and NaN for the others."""
        space, values = self.space, np.full(len(self.space.names), np.nan)
        for law, found in zip(self.laws, chances.tolist(), strict=True):
            if len(groups := space.groups_in(law)) == 1:
                by_key = dict(zip(map(algebra.key, law), found, strict=False))
                for name, face in zip(space.members(*groups), space.faces(*groups), strict=False):
                    at = space.index[name]
                    values[at] = by_key.get(algebra.key(face), values[at])
        return values

    def _by_branch(self, branches: Ints, shares: Floats, rewards: Floats) -> Floats:
        """Rows [branch, s, a, b, next state, chance, reward], where something may be paid."""
        cells, states = self._listed[:2]
        keys = (cells.astype(np.int64) * self.width + branches) * self.shape[0] + states
        transitions = np.unique(keys, return_inverse=True)[1]
        chances = shares / np.bincount(transitions, shares)[transitions]
        kept = np.bincount(transitions, rewards != 0)[transitions] > 0
        moves = np.unravel_index(cells[kept], self.shape)
        return np.column_stack([branches[kept], *moves, states[kept], chances[kept], rewards[kept]])


def _canonical(
    given: list[algebra.Terms], reduced: list[algebra.Terms], listed: Listed
) -> tuple[list[str], Listed, list[algebra.Terms]]:
    """The distinct expressions as text, in order; the outcomes that can happen, sorted by cell and
    expression; and the reduced expressions. Equal games then have equal arrays."""
    possible = np.array([bool(terms) for terms in reduced], dtype=bool)[listed.chances]
    used = np.unique(listed.chances[possible]).tolist()
    texts = {at: written(given[at]) for at in used}
    distinct = dict(sorted(((text, at) for at, text in texts.items())))
    rank = {text: number for number, text in enumerate(distinct)}
    renumbered = np.zeros(len(given), dtype=np.int32)
    renumbered[used] = [rank[texts[at]] for at in used]
    cells, states = (column[possible].astype(np.int32) for column in listed[:2])
    chances = renumbered[listed.chances[possible]]
    paid = [] if listed.rewards is None else [listed.rewards[possible] + 0.0]
    order = np.lexsort((*paid, states, chances, cells))
    rewards = paid[0][order] if paid and paid[0].any() else None
    ordered = Listed(cells[order], states[order], chances[order], rewards)
    return list(distinct), ordered, [reduced[at] for at in distinct.values()]


def _refuse_repeats(listed: Listed, name: Callable[[int], str]) -> None:
    columns = [column for column in (listed.rewards, listed.states) if column is not None]
    order, repeated = np.lexsort((*columns, listed.cells)), np.diff(listed.cells) == 0
    for column in columns:
        repeated &= np.diff(column[order]) == 0
    for at in order[np.flatnonzero(repeated)]:
        raise InputError(
            f"{name(listed.cells[at])} lists the next state {listed.states[at]} twice; "
            "add its chances"
        )


def _forms(cells: Ints, chances: Ints) -> tuple[Ints, list[list[int]], Ints]:
    """The cells that have outcomes, the distinct lists of their expressions, and each one's."""
    played, firsts, counts = np.unique(cells, return_index=True, return_counts=True)
    forms: list[list[int]] = []
    form_of = np.zeros(len(played), dtype=np.intp)
    for count in np.unique(counts).tolist():
        (alike,) = np.nonzero(counts == count)
        lists = np.ascontiguousarray(chances[firsts[alike, None] + np.arange(count)], dtype=">i4")
        _, examples, numbers = np.unique(lists.view(f"V{4 * count}").ravel(), True, True)
        form_of[alike] = len(forms) + numbers
        forms += lists[examples].tolist()
    return played, forms, form_of
