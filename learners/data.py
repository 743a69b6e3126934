"""Transitions as learners hold them: in a batch, in the buffer that waits, and as counts."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from lmmg_envs.support.arrays import Floats, Ints
from lmmg_envs.unrolled import Unrolled

_COLUMNS = 6  # step, state, max action, min action, next state, reward


class Transitions(NamedTuple):
    """n transitions in their order of play, in the numbering of `Unrolled`."""

    steps: Ints
    rows: Ints
    next_places: Ints
    rewards: Floats  # in the game's units

    @classmethod
    def of(cls, unrolled: Unrolled, numbers: list[float] | Floats) -> "Transitions":
        """From flat numbers: step, state, max action, min action, next state, reward, step, …"""
        columns = np.array(numbers, dtype=np.float64).reshape(-1, _COLUMNS).T
        whole, place_of = columns[:5].astype(np.int64, order="C"), unrolled.place_of
        rows = unrolled.row_of[place_of.take(whole[1]), whole[2], whole[3]]
        return cls(whole[0], rows, place_of.take(whole[4]), columns[5].copy())

    def moves(self, unrolled: Unrolled) -> tuple[Ints, Ints, Ints]:
        """The node of each, and both players' actions."""
        shape = (len(unrolled.place_of), *unrolled.actions)
        states, a, b = np.unravel_index(unrolled.cells[self.rows], shape)
        return unrolled.node_of[self.steps, unrolled.place_of[states]], a, b

    def outcomes(self, unrolled: Unrolled) -> Ints:
        """Where each lies in `unrolled.outcomes`, in a game that has them."""
        assert unrolled.outcomes is not None
        pairs = unrolled.actions[0] * unrolled.actions[1]
        states, pair = np.divmod(unrolled.cells[self.rows], pairs)
        known = unrolled.rewards.reshape(len(unrolled.rewards), -1, pairs)
        paid = self.rewards - known[self.steps % len(known), unrolled.place_of[states], pair]
        return unrolled.outcomes.find(self.rows, self.next_places, paid)

    def ends(self, unrolled: Unrolled) -> Ints:
        """What tells a row's outcomes apart: the next place, or else the rank among them."""
        if not ends_by_reward(unrolled):
            return self.next_places
        assert unrolled.outcomes is not None
        return self.outcomes(unrolled) - unrolled.outcomes.starts[self.rows]

    def part(self, start: int, stop: int) -> "Transitions":
        return Transitions._make(column[start:stop] for column in self)


class Buffer:
    """Transitions that wait to be learned from. A flat list is the quickest to append to."""

    def __init__(self) -> None:
        self.numbers: list[float] = []

    def __len__(self) -> int:
        return len(self.numbers) // _COLUMNS

    def add(self, step: int, state: int, a: int, b: int, reward: float, after: int) -> int:
        """Returns how many wait now."""
        self.numbers += (step, state, a, b, after, reward)
        return len(self.numbers) // _COLUMNS

    def batch(self, unrolled: Unrolled) -> Transitions:
        return Transitions.of(unrolled, self.numbers)

    def by_node(self, unrolled: Unrolled) -> tuple[Ints, Ints, Ints, Ints]:
        """The node of each, both players' actions, and the next place."""
        columns = np.array(self.numbers, dtype=np.float64).reshape(-1, _COLUMNS).T
        steps, states, a, b, after = columns[:-1].astype(np.int64)
        return unrolled.node_of[steps, unrolled.place_of[states]], a, b, unrolled.place_of[after]


class Counts:
    """How often each entry of a table of `shape` was seen, in memory that follows the data.

    Attributes:
        keys: (J,) the flat indices of the entries that were seen, sorted.   counts: (J,).
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape
        self.keys: Ints = np.zeros(0, dtype=np.int64)
        self.counts: Floats = np.zeros(0)

    def plus(self, *index: Ints) -> "Counts":
        """New counts, with one more at each of the entries that `index` lists."""
        keys, new = np.ravel_multi_index(index, self.shape), Counts(self.shape)
        new.keys, new.counts = self.keys, self.counts
        unseen = self.keys.searchsorted(keys) == self.keys.searchsorted(keys, side="right")
        if unseen.any():
            new.keys = np.union1d(self.keys, keys[unseen])
            new.counts = new.widened(self, self.counts)
        new.counts = new.counts + np.bincount(new.keys.searchsorted(keys), None, len(new.keys))
        return new

    def indices(self) -> tuple[Ints, ...]:
        return np.unravel_index(self.keys, self.shape)

    def widened(self, fewer: "Counts", by_key: Floats) -> Floats:
        """Numbers (…, J) by the keys of `fewer`, put under these keys, with 0 at the others."""
        result = np.zeros((*by_key.shape[:-1], len(self.keys)))
        result[..., self.keys.searchsorted(fewer.keys)] = by_key
        return result


def sums_by(groups: Ints, terms: Floats, size: int = 0) -> Floats:
    """The sum of each group's terms, for at least `size` groups."""
    sums = np.bincount(groups, terms, size)
    return sums.astype(np.float64, copy=False)  # integers if there are none


def dirichlet_scores(
    owners: Ints, counts: Floats, choices: Floats | Ints | int, size: int = 0
) -> Floats:
    """For each owner, the log chance of its samples if each is forecast from those before it.

    The forecast is (count + 1/K) / (samples + 1), among K `choices`. That prior is one sample in
    all, so outcomes never seen cost little. There are at least `size` owners.
    """
    prior = 1 / choices
    terms = gammaln(counts + prior) - gammaln(prior)
    return sums_by(owners, terms, size) - gammaln(sums_by(owners, counts, size) + 1)


def ends_by_reward(unrolled: Unrolled) -> bool:
    """Whether some next state can come with several rewards, as only a mixture's can."""
    return unrolled.outcomes is not None and unrolled.outcomes.repeats_a_state


def outcome_shape(unrolled: Unrolled, pooled: bool = False) -> tuple[int, int, int]:
    """How many steps, rows and `ends` there are. Steps that are `pooled` count as one."""
    ends = len(unrolled.states)
    if unrolled.outcomes and ends_by_reward(unrolled):
        ends = int(np.diff(unrolled.outcomes.starts).max())
    return 1 if pooled else unrolled.horizon, len(unrolled.cells), ends


def growing(batch: Transitions, seen: int, growth: float) -> Iterator[Transitions]:
    """`batch` in pieces, each `growth` times as long as all before it, `seen` earlier ones too."""
    start = 0
    while start < len(batch.steps):
        stop = start + max(int((seen + start) * growth), 1)
        yield batch.part(start, stop)
        start = stop


def growing_by_step(batch: Transitions, seen: Ints, growth: float) -> Iterator[Transitions]:
    """The same for each step's transitions apart, which keep their order; `seen` is by step."""
    order = np.argsort(batch.steps, kind="stable")
    counts = np.bincount(batch.steps, minlength=len(seen))
    ranks = np.arange(len(order)) + np.repeat(seen - counts.cumsum() + counts, counts)
    pieces = (np.log1p(ranks) / np.log1p(growth)).astype(np.int32)
    by_piece = np.argsort(pieces, kind="stable")
    for chosen in np.split(order[by_piece], np.flatnonzero(np.diff(pieces[by_piece])) + 1):
        if len(chosen):
            yield Transitions._make(column[chosen] for column in batch)
