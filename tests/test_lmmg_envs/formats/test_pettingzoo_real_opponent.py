"""An imported environment's gap is what a real opponent can earn, or it is refused.

The opponent here is found by brute force on the game tree. It knows only its own observations,
masks and actions.
"""

import random
import zlib
from collections import Counter, defaultdict
from functools import partial, reduce

import numpy as np
import pytest
from helpers.notes import equal_returns
from helpers.own_envs import Tree

import lmmg_envs
from lmmg_envs import InputError, Population, duality_gap

pytestmark = equal_returns


def random_tree(dice, depth, made):
    """Subtrees recur, also at other depths, so that different pasts meet."""
    if depth == 0:
        return None
    if (earlier := made[depth] + made[depth - 1]) and dice.random() < 0.5:
        return dice.choice(earlier)
    moves = {
        action: (dice.randint(-3, 3) * (depth == 1), random_tree(dice, depth - 1, made))
        for action in dice.sample(range(3), dice.choice([1, 2, 2, 3]))
    }
    made[depth].append((dice.randrange(2), moves))
    return made[depth][-1]


def partial_view(tree, kind, player, past):
    node = reduce(lambda at, action: at[1][action][1], past, tree)
    shown, values = [(node, 10**5), ((player, past), 3), ((player, node), 4)][kind]
    return zlib.crc32(repr(shown).encode()) % values


def strategy(member, seen, mask, memory):
    weights = np.random.default_rng([member, int(seen), int(memory)]).random(3) ** 4 * mask
    return weights / weights.sum(), (3 * memory + int(seen)) % 5


def best_return(side, show, remembers, pasts):
    """`pasts` are those that `side` cannot tell apart: (chance, member, memory, node, moves)."""
    total, by_view = 0.0, defaultdict(list)
    while pasts:
        chance, member, memory, node, moves = past = pasts.pop()
        if node is None:
            continue
        seen, mask = show(node[0], moves), tuple(action in node[1] for action in range(3))
        if node[0] == side:
            by_view[seen, mask].append(past)
            continue
        played, memory = strategy(member, seen, mask, memory)
        for a, (paid, after) in node[1].items():
            total += chance * played[a] * paid
            pasts.append((chance * played[a], member, memory * remembers, after, (*moves, a)))

    def after_playing(a, alike):
        onward = [(*rest, node[1][a][1], (*moves, a)) for *rest, node, moves in alike]
        paid = sum(chance * node[1][a][0] for chance, _, _, node, _ in alike)
        return paid + best_return(side, show, remembers, onward)

    for (_, mask), alike in by_view.items():
        total += (max, min)[side](after_playing(a, alike) for a in np.flatnonzero(mask).tolist())
    return total


def network(member, seen, masks, memories):
    rows = zip(seen[:, 0], masks, memories[:, 0], strict=True)
    played, after = zip(*(strategy(member, *row) for row in rows), strict=True)
    return np.array(played), np.array(after)[:, None]


def policy_of(game, members, remembers):
    if remembers:
        first = np.array([0])
        return lmmg_envs.policy_with_memory(game, partial(network, 0), first, observation="native")

    def forgetful(member, seen, masks):
        return network(member, seen, masks, np.zeros((len(masks), 1), int))[0]

    tables = [
        lmmg_envs.policy_from_function(game, partial(forgetful, member), observation="native")
        for member in range(members)
    ]
    return Population(tables) if members > 1 else tables[0]


@pytest.mark.slow
def test_no_gap_is_that_of_an_opponent_who_sees_more(monkeypatch):
    monkeypatch.setattr("lmmg_envs.formats.pettingzoo_walk._REPLAYS", 5)
    outcomes = Counter()
    for seed in range(45):
        tree = random_tree(random.Random(seed), 4, defaultdict(list))
        show = partial(partial_view, tree, seed % 3)
        state_of = (lambda env: env.past) if seed % 4 == 0 else None
        try:
            game = lmmg_envs.from_pettingzoo(partial(Tree, tree, show), state_of=state_of)
        except InputError as error:
            outcomes["hidden"] += "hidden information" in str(error)
            continue
        for members, remembers in [(1, False), (2, False), (1, True)]:
            try:
                gap = duality_gap(game, policy_of(game, members, remembers))
            except InputError as error:
                outcomes["unseen"] += "would see more" in str(error)
                continue
            starts = [(1 / members, member, 0, tree, ()) for member in range(members)]
            high, low = (best_return(side, show, remembers, starts[:]) for side in (0, 1))
            assert gap == pytest.approx(high - low, abs=1e-9), seed
            outcomes[members, remembers] += 1
    assert len(outcomes) == 5
    assert min(outcomes.values()) >= 5, outcomes
