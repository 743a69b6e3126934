"""Augmented states: histories, merged where their node and both sides' memories are the same."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lmmg_envs.exact.bounds import WorkBudget
from lmmg_envs.strategies import Strategy, Update
from lmmg_envs.support.arrays import Floats, Ints
from lmmg_envs.unrolled import Unrolled

_DROPPED_BITS = 12
MERGED = 2.0 ** (_DROPPED_BITS - 52)  # posteriors this close, as a share of their size, are equal


class AugmentedStates(NamedTuple):
    """The n states of one step."""

    nodes: Ints  # (n,)
    memory_ids: Ints  # (n,) rows of `memories`
    memories: Ints  # (m, k) distinct: the max side's words, and then the min side's


class JointActions(NamedTuple):
    """The joint actions that have a chance in some states."""

    sources: Ints  # the state of each
    max_actions: Ints
    min_actions: Ints
    memory_ids: Ints  # the row of `memories` after each
    memories: Ints


class StrategyPair:
    """The max side's and the min side's strategies, with their memories side by side."""

    def __init__(self, unrolled: Unrolled, strategies: Sequence[Strategy]) -> None:
        self.unrolled, self.strategies = unrolled, strategies
        self.first = np.concatenate([each.first for each in strategies])
        self._chances = np.concatenate([each.chances for each in strategies])
        cut = len(strategies[0].first)
        self._parts = (slice(cut), slice(cut, None))
        self.work_each = len(self.first) + unrolled.actions[0] * unrolled.actions[1]

    def start(self) -> tuple[AugmentedStates, Floats]:
        """The first states, and their probabilities."""
        nodes = np.flatnonzero(self.unrolled.start)
        states = AugmentedStates(nodes, np.zeros(len(nodes), dtype=np.intp), self.first[None])
        return states, self.unrolled.start[nodes]

    def memory(self, at: AugmentedStates, side: int) -> Ints:
        return at.memories[:, self._parts[side]].take(at.memory_ids, axis=0)

    def play(self, at: AugmentedStates) -> tuple[Sequence[Floats], Sequence[Update]]:
        """Each side's probabilities, and how its memory goes on."""
        (x, max_update), (y, min_update) = (
            strategy.play(at.nodes, self.memory(at, side), scored=True)
            for side, strategy in enumerate(self.strategies)
        )
        return (x, y), (max_update, min_update)

    def moves(
        self, plays: Sequence[Floats], updates: Sequence[Update], budget: WorkBudget
    ) -> JointActions | None:
        """All that can be played and what is then remembered; None if it is past the budget."""
        sources, a, b = np.nonzero((plays[0] > 0)[:, :, None] & (plays[1] > 0)[:, None, :])
        # JointActions that differ only in an action that nobody remembers share one update.
        codes, span = sources, len(plays[0])
        for side, actions in enumerate((a, b)):
            if len(self.strategies[side].first) or self.strategies[1 - side].watches:
                codes, span = codes * plays[side].shape[1] + actions, span * plays[side].shape[1]
        distinct, branch_of = numbered(codes, span)
        if not budget.affords(len(distinct) * len(self.first)):
            return None
        one = _one_of_each(branch_of, len(distinct))
        after = (updates[0](sources[one], a[one], b[one]), updates[1](sources[one], b[one], a[one]))
        memories, memory_ids = self._merged(np.hstack(after))
        return JointActions(sources, a, b, memory_ids[branch_of], memories)

    def keys(self, memories: Ints) -> Ints:
        """`memories` with their posteriors rounded, so that equal rows are one memory."""
        dropped = self._chances * _DROPPED_BITS
        return (memories + (1 << dropped >> 1)) >> dropped

    def _merged(self, memories: Ints) -> tuple[Ints, Ints]:
        """The distinct rows, and which of them each row is."""
        keys = self.keys(memories)
        # Sorting one hash for each row is much quicker than sorting the rows.
        factors = np.random.default_rng(0).integers(2**62, size=keys.shape[1]) * 2 + 1
        distinct, memory_ids = np.unique((keys ^ (keys >> 31)) @ factors, return_inverse=True)
        one = _one_of_each(memory_ids, len(distinct))
        differing = np.flatnonzero(keys != keys.take(one.take(memory_ids), axis=0))
        collided = np.unique(differing // max(keys.shape[1], 1))
        memory_ids[collided] = len(one) + np.arange(len(collided))
        return memories.take(np.concatenate([one, collided]), axis=0), memory_ids


def numbered(keys: Ints, span: int) -> tuple[Ints, Ints]:
    """The distinct `keys`, each in [0, span), in order; and the rank of every key among them."""
    if span <= 4 * len(keys):
        seen = np.zeros(span, dtype=bool)
        seen[keys] = True
        return np.flatnonzero(seen), (seen.cumsum(dtype=np.int32) - 1).take(keys)
    bits = len(keys).bit_length()
    if int(span) << bits >= 2**63 or not len(keys):
        return np.unique(keys, return_inverse=True)
    # Sorting keys with their positions in the low bits is several times quicker than argsort.
    packed = keys.astype(np.int64)
    packed <<= bits
    packed += np.arange(len(keys))
    packed.sort()
    positions = packed & (2**bits - 1)
    packed >>= bits
    new = np.concatenate([[True], packed[1:] != packed[:-1]])
    ranks = np.empty(len(keys), dtype=np.int32)
    ranks[positions] = new.cumsum(dtype=np.int32) - 1
    return packed[new], ranks


def _one_of_each(ranks: Ints, count: int) -> Ints:
    one = np.empty(count, dtype=np.intp)
    one[ranks] = np.arange(len(ranks))
    return one
