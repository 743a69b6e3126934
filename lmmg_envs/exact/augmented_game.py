"""With no horizon: the game on (node, memory), in which play that depends on the past is Markov.

It is finite where memories repeat, as they do for deterministic members and for frame stacks. Its
answers then take a few linear solves, however near 1 the discount is.
"""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from lmmg_envs.exact.augmented_states import MERGED, AugmentedStates, StrategyPair
from lmmg_envs.exact.backup import CentredBackup
from lmmg_envs.exact.bounds import WorkBudget
from lmmg_envs.exact.precision import OutwardRounding
from lmmg_envs.exact.state_graph import LEAST_STEP_WORK, linked
from lmmg_envs.exact.transitions import TransitionProbabilities
from lmmg_envs.game import Game
from lmmg_envs.model import Model
from lmmg_envs.strategies import Strategy
from lmmg_envs.support.arrays import Floats, Ints

_ROW_SUM_ROUNDING = 4 * np.finfo(float).eps


class StationaryPlay(NamedTuple):
    """Markov `rows` in the game of `backup`, whose n nodes stand for `nodes` of the original.

    Its values plus `offset` are the original's, less the original's own offset.
    """

    backup: CentredBackup
    rows: tuple[Floats, Floats]
    nodes: Ints
    offset: float = 0.0


class AugmentedGame(NamedTuple):
    play: StationaryPlay
    memory_ids: Ints  # (n,); the first memory is 0
    next_memory_ids: Ints  # (n, A, B), or −1 after a move that is never played


def augmented_game(
    backup: CentredBackup,
    transitions: TransitionProbabilities,
    strategies: Sequence[Strategy],
    budget: WorkBudget,
) -> AugmentedGame | None:
    """Found breadth first. None if new augmented states still come when the budget is spent."""
    unrolled, pair = backup.unrolled, StrategyPair(backup.unrolled, strategies)
    if (rewards := _expected_rewards(backup)) is None:
        return None
    (at, start), size = pair.start(), len(unrolled.places)
    memories: dict[Hashable, int] = {}
    states: dict[Hashable, int] = {}
    memory_ids = _numbers(memories, map(bytes, pair.keys(at.memories)))[at.memory_ids]
    _numbers(states, at.nodes.tolist())
    found: list[tuple[Any, ...]] = []
    while len(at.nodes):
        if not budget.affords(LEAST_STEP_WORK):
            return None
        plays, updates = pair.play(at)
        moves = pair.moves(plays, updates, budget)
        if moves is None or not (arrivals := linked(transitions, pair, budget, 0, at, moves)):
            return None
        (link, after), known = arrivals, len(states)
        by_memory = _numbers(memories, map(bytes, pair.keys(after.memories)))
        ids = _numbers(states, (by_memory[after.memory_ids] * size + after.nodes).tolist())
        next_ids = np.full((len(at.nodes), *unrolled.actions), -1)
        next_ids.flat[link.cells] = by_memory[link.next_memory_ids]
        edges = link.onward.tocoo()
        cells = (known - len(at.nodes)) * rewards[0].size + link.cells[edges.row]
        found.append((at.nodes, memory_ids, next_ids, *plays, cells, ids[edges.col], edges.data))
        numbers, firsts = np.unique(ids, return_index=True)
        new = firsts[numbers >= known]
        at = AugmentedStates(after.nodes[new], after.memory_ids[new], after.memories)
        memory_ids = by_memory[at.memory_ids]
    nodes, memory_ids, next_ids, x, y, cells, arrived, chances = map(
        np.concatenate, zip(*found, strict=True)
    )
    kernel = sparse.csr_array((chances, (cells, arrived)), shape=(next_ids.size, len(nodes)))
    states_of = unrolled.states[unrolled.places[nodes]]
    own = CentredBackup(_game(kernel, rewards[nodes], (x, y), start, backup.model, states_of))
    return AugmentedGame(StationaryPlay(own, (x, y), nodes, own.offset), memory_ids, next_ids)


def _game(
    kernel: sparse.csr_array,
    rewards: Floats,
    rows: Sequence[Floats],
    start: Floats,
    original: Model,
    states_of: Ints,
) -> Game:
    """What is played is legal, and what a row of `kernel` lacks goes to one more state, the end."""
    count, one_more = len(rewards), ((0, 1), (0, 0))
    ending = 1 - kernel.sum(axis=1)[:, None]
    kernel = sparse.hstack([kernel, sparse.csr_array(ending * (ending > _ROW_SUM_ROUNDING))])
    kernel.resize(((count + 1) * rewards[0].size, count + 1))
    legal_max, legal_min = (np.pad(each > 0, one_more, constant_values=True) for each in rows)
    return Game.from_kernels(
        [kernel],
        [1.0],
        np.pad(rewards, (*one_more, (0, 0))),
        **original.objective.parts(),
        state_names=[*map(original.state_name, states_of.tolist()), "the end"],
        initial_state=np.pad(start, (0, count + 1 - len(start))),
        legal_max=legal_max,
        legal_min=legal_min,
        terminal=[count],
    )


def _expected_rewards(backup: CentredBackup) -> Floats | None:
    """(N, A, B). None if huge rewards of outcomes cancel, which that table would hide."""
    layer, nothing = backup.unrolled.layer(0), np.zeros((1, len(backup.unrolled.states)))
    rewards = backup(0, layer, nothing)[0]
    rounding = OutwardRounding(backup, [1])(0, layer, nothing)[0] - rewards
    if backup.unrolled.until_end:  # a fair bet that is repeated for ever must not pass for a rest
        rewards = np.where(rewards == 0, rounding / 1e16, rewards)
    return rewards if (rounding <= MERGED * (np.abs(rewards) + backup.sizes.modest)).all() else None


def _numbers(known: dict[Hashable, int], keys: Iterable[Hashable]) -> Ints:
    """The number of each key in `known`, where new keys get the next ones."""
    return np.fromiter((known.setdefault(key, len(known)) for key in keys), dtype=np.intp)
