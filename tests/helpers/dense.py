"""Small random games as plain arrays, and textbook solvers that share no code with the product."""

import json
from pathlib import Path

import numpy as np
from scipy.optimize import linprog

from helpers import unknown_games
from lmmg_envs import FactoredFeatures, Game, GeneralFeatures, Model

ROOT = Path(__file__).parents[2]
DATA = ROOT / "tests" / "data"
VALUES = json.loads((DATA / "values.json").read_text())
FAMILIES = ("mixture", "general", "factored", "one_hot")
# Of the sets that take just one.
ONLY_FAMILY = {"likelihood": "mixture", "counts": "one_hot", "unknowns": "named"}
FOR_MIXTURES = ("scaled", "paper", "tight", "likelihood")


def random_game(seed, family="mixture", *, plain=False, turns=False, stationary=None):
    """A game and its true transitions (H, S, A, B, S).

    Unless `plain`, it has illegal actions, a terminal state, a random start and large rewards.
    """
    random = np.random.default_rng(seed)
    if family == "named":  # these have no table, and are held to their rules in plain numbers
        ranges = unknown_games.random_ranges(random, 0.5)
        values = unknown_games.random_values(random, ranges)
        return unknown_games.random_game(seed, ranges, values, turns=turns, horizon=3), None
    states, horizon, dimension = (int(n) for n in random.integers(2, 5, 3))
    states += 1
    shape = (states, *(int(n) for n in random.integers(2, 4, 2)))
    if stationary is None:
        stationary = bool(random.integers(2))
    steps = () if stationary else (horizon,)
    rewards = random.uniform(-1, 1, (horizon, *shape)[int(random.integers(2)) :])
    options = {"stationary": stationary}
    if not plain:
        rewards *= 30
        for key, count in zip(("legal_max", "legal_min"), shape[1:], strict=True):
            options[key] = random.random((states, count)) < 0.7
            options[key][np.arange(states), random.integers(count, size=states)] = True
        options["terminal"] = [states - 1]
        options["initial_state"] = [*random.dirichlet(np.ones(states - 1)), 0]
    if turns:
        max_moves = np.arange(states)[:, None] % 2 == 0
        options["legal_max"] = max_moves | (np.arange(shape[1]) == 1)
        options["legal_min"] = ~max_moves | (np.arange(shape[2]) == 0)

    kernels = random.dirichlet(np.full(states, 0.3), (dimension, *shape))
    kernels[kernels < 0.1] = 0
    kernels /= kernels.sum(axis=-1, keepdims=True)
    weights = random.dirichlet(np.full(dimension, 0.3), steps)
    transitions = np.tensordot(weights, kernels, 1)
    if family == "mixture":
        game = Game.from_kernels(kernels, weights, rewards, horizon, **options)
    elif family == "one_hot":
        game = Game.from_transitions(transitions, rewards, horizon, **options)
    elif family == "general":
        turn = np.linalg.qr(random.normal(size=(dimension, dimension)))[0]
        features = GeneralFeatures(3 * np.tensordot(turn, kernels, 1), bound=1 / 3)
        game = Game(Model(features, rewards, horizon, **options), weights @ turn.T / 3)
    else:
        psi = random.dirichlet(np.full(states, 0.3), 2 * dimension).T
        mu = np.repeat(random.dirichlet([0.3, 0.3], shape), dimension, axis=-1)
        theta = random.dirichlet(np.ones(dimension), (*steps, 2)).reshape(*steps, -1)
        transitions = np.einsum("ti,sabi,...i->...sabt", psi, mu, theta)
        features = FactoredFeatures(psi, mu, bound=2**0.5)
        game = Game(Model(features, rewards, horizon, **options), theta)
    return game, np.broadcast_to(transitions, (horizon, *shape, states))


def matrix_value(payoffs):
    rows, columns = payoffs.shape
    result = linprog(
        [0] * rows + [-1],
        A_ub=np.c_[-payoffs.T, np.ones(columns)],
        b_ub=np.zeros(columns),
        A_eq=[[1] * rows + [0]],
        b_eq=[1],
        bounds=[(0, None)] * rows + [(None, None)],
    )
    return -result.fun


def backward(model, transitions, stage_value):
    """The start value when `stage_value(step, state, Q over legal actions)` gives each V."""
    values = np.zeros(model.num_states)
    for step in reversed(range(model.horizon)):
        q = model.rewards[step] + transitions[step] @ values
        values = np.zeros(model.num_states)
        for state in np.flatnonzero(~model.terminal):
            legal = np.ix_(model.legal_max[state], model.legal_min[state])
            values[state] = stage_value(step, state, q[state][legal])
    return model.initial @ values


def nash_value(model, transitions):
    return backward(model, transitions, lambda step, state, q: matrix_value(q))


def response_values(model, transitions, policy):
    """V^{*,ν} and V^{π,*}, for a policy that plays only legal actions."""
    return (
        backward(model, transitions, lambda h, s, q: max(q @ policy.min[h, s, model.legal_min[s]])),
        backward(model, transitions, lambda h, s, q: min(policy.max[h, s, model.legal_max[s]] @ q)),
    )


def remade(game, **changes):
    """`game` with other arguments for its Model. None leaves one out."""
    model = game.model
    parts = model.parts() | changes
    return Game(Model(model.features, stationary=model.stationary, **parts), game.hidden_part())


def paying_game(seed, family="mixture", **options):
    """A random game with rewards by next state, its transitions, and its mean rewards."""
    game, transitions = random_game(seed, family, **options)
    paid = np.random.default_rng(seed).uniform(-9, 9, transitions.shape[1:])
    paid[game.model.terminal] = 0
    means = game.model.rewards + (transitions * paid).sum(axis=-1)
    return remade(game, transition_rewards=paid), transitions, means


def infinite_horizon_game(seed, family="mixture", *, plain=False, turns=False, **objective):
    """A random game with no horizon and rewards by next state, its transitions and mean rewards."""
    game, transitions, means = paying_game(seed, family, plain=plain, turns=turns, stationary=True)
    rewards = np.where(game.model.terminal[:, None, None], 0, game.model.rewards[0])
    return remade(game, horizon=None, rewards=rewards, **objective), transitions[0], means[0]
