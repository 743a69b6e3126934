"""Games that are played until they end, with answers that share no code with the product."""

import itertools

import numpy as np
from scipy.optimize import linprog

import lmmg_envs
from lmmg_envs import Game, Outcome

UNTIL_END = {"criterion": "until_end"}
STEPS = {"north": (-1, 0), "east": (0, 1), "south": (1, 0), "west": (0, -1)}


def tennis(p):
    """One game, with deuce. The server wins a point with chance p, and is paid 1 for holding."""

    def after(won, lost):
        if max(won, lost) >= 4 and abs(won - lost) >= 2:
            return Outcome("over", float(won > lost))
        return (3, 3) if won == lost == 4 else (won, lost)

    return lmmg_envs.from_function(
        lambda score, a, b: [after(score[0] + 1, score[1]), after(score[0], score[1] + 1)],
        start=(0, 0),
        actions=(["serve"], ["return"]),
        weights=[p, 1 - p],
        terminal=lambda state: state == "over",
        **UNTIL_END,
    )


def holds_serve(p):
    return p**4 * (15 - 4 * p - 10 * p**2 / (1 - 2 * p * (1 - p)))


def lake(rows, weights=(1 / 3, 1 / 3, 1 / 3, 0), cost=0.0):
    """From S to G, which pays 1, past the holes H. A step goes ahead, left, right or back."""

    def land(square, step):
        row, column = square[0] + step[0], square[1] + step[1]
        if not (0 <= row < len(rows) and 0 <= column < len(rows[0])):
            return square
        kind = rows[row][column]
        return Outcome("over", float(kind == "G")) if kind in "GH" else (row, column)

    def successors(square, action, _):
        down, right = STEPS[action]
        ways = [(down, right), (-right, down), (right, -down), (-down, -right)]
        return [land(square, way) for way, weight in zip(ways, weights, strict=True) if weight]

    return lmmg_envs.from_function(
        successors,
        lambda state, a, b: 0.0 if state == "over" else -cost,
        start=(0, 0),
        actions=(list(STEPS), ["wait"]),
        weights=[weight for weight in weights if weight],
        terminal=lambda state: state == "over",
        **UNTIL_END,
    )


FROZEN_LAKE = ["SFFF", "FHFH", "FFFH", "HFFG"]  # Gymnasium's; it is crossed with chance 14/17


def by_hand(moves, start="start"):
    """`moves[state][a][b]` is (reward, next state or a dict of them). "end" is terminal."""
    return lmmg_envs.from_function(
        lambda state, a, b: [moves[state][a][b][1]],
        lambda state, a, b: float(moves[state][a][b][0]),
        start=start,
        actions=(range(3), range(3)),
        legal=lambda state: (range(len(moves[state])), range(len(moves[state][0]))),
        weights=[1.0],
        terminal=lambda state: state == "end",
        **UNTIL_END,
    )


def stopping_tables(seed, states=4, actions=(2, 3), kernels=2):
    """Kernels, weights and rewards. Every move may lead to the last state, which is terminal."""
    random = np.random.default_rng(seed)
    table = random.dirichlet(np.full(states + 1, 0.4), (kernels, states + 1, *actions))
    table *= 0.9
    table[..., -1] += 0.1
    rewards = random.uniform(-1, 1, (states + 1, *actions))
    rewards[-1] = 0
    return table, random.dirichlet(np.ones(kernels)), rewards


def matrix_value(payoffs):
    rows, columns = payoffs.shape
    found = linprog(
        [-1] + [0] * rows,
        np.column_stack([np.ones(columns), -payoffs.T]),
        np.zeros(columns),
        [[0] + [1] * rows],
        [1],
        [(None, None)] + [(0, None)] * rows,
    )
    return -found.fun


def shapley(transitions, rewards):
    values = np.zeros(len(rewards))
    while True:
        after = np.append([matrix_value(q) for q in (rewards + transitions @ values)[:-1]], 0)
        if np.abs(after - values).max() < 1e-10:
            return after
        values = after


def looping_game(seed, states=5, costs=False):
    """Turn-based, with two actions of one or two outcomes, so that play can often go on for ever.

    The last three states are terminal, and arriving there pays. With `costs` the max player has all
    the turns, and some of its actions cost. Also returns each pure pair's returns by state.
    """
    random, size = np.random.default_rng(seed), states + 3
    movers = random.integers(1 if costs else 2, size=size)
    table, prizes = np.zeros((size, 2, size)), np.append(np.zeros(states), random.uniform(-1, 1, 3))
    for state, action in np.ndindex(size, 2):
        landings = random.choice(size, random.integers(1, 3), replace=False)
        table[state, action, landings] = random.dirichlet(np.full(len(landings), 3))
    paid = costs * -random.random((size, 2)) * (random.random((size, 2)) < 0.5)
    paid[states:] = 0
    both = np.where(movers[:, None, None, None], table[:, None], table[:, :, None])
    legal = [np.column_stack([np.ones(size, bool), movers == side]) for side in (0, 1)]
    game = Game.from_kernels(
        [both],
        [1.0],
        paid[:, :, None] * np.ones(2),
        transition_rewards=np.broadcast_to(prizes, both.shape),
        legal_max=legal[0],
        legal_min=legal[1],
        terminal=range(states, size),
        **UNTIL_END,
    )
    returns = np.zeros((2,) * states)
    for choice in itertools.product(range(2), repeat=states):
        moves = table[range(states), choice]
        chain, total = moves[:, :states], paid[range(states), choice] + moves @ prizes
        for _ in range(30):  # the sum of 2³⁰ steps
            total, chain = total + chain @ total, chain @ chain
        returns[choice] = total[0]
    return game, movers[:states], returns
