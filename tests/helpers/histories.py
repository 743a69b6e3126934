"""Brute force over whole histories, sharing no code with the product's walk.

A side is a list of (weight, player). A player maps the states so far to legal probabilities.
"""

from collections import Counter

import numpy as np
import pytest

from helpers.dense import random_game
from lmmg_envs import Bounds, Game, Policy, Population


def small_game(seed, family="mixture", **options):
    game, transitions = random_game(seed, family, **options)
    return game.with_horizon(min(game.model.horizon, 3)), transitions


def random_policy(model, seed, deterministic=False):
    """Some legal actions have no chance, so that members get ruled out."""
    random, sides = np.random.default_rng(seed), []
    for legal in (model.legal_max, model.legal_min):
        odds = (random.random((model.horizon, *legal.shape)) + 0.01) * legal
        odds *= odds >= odds.max(axis=2, keepdims=True) * (1 if deterministic else 0.3)
        sides.append(odds / odds.sum(axis=2, keepdims=True))
    return Policy(*sides)


def table_player(table):
    return lambda states: table[len(states) - 1, states[-1]]


def sides_of(population):
    return [
        [
            (weight, table_player(getattr(member, side)))
            for weight, member in zip(weights, population.policies, strict=True)
        ]
        for side, weights in (("max", population.max_weights), ("min", population.min_weights))
    ]


def response_value(model, transitions, faced, side, rewards=None):
    """The max player's value when `side` replies best to `faced`."""
    rewards = model.rewards if rewards is None else rewards
    legal, best = (model.legal_max, model.legal_min)[side], (max, min)[side]

    def value(states, weights):
        """Unnormalised: `weights` holds each member's chance of having played so."""
        step, state = len(states) - 1, states[-1]
        if step == model.horizon or model.terminal[state]:
            return 0.0
        joint = weights[:, None] * np.array([player(states) for _, player in faced])
        totals = []
        for own in np.flatnonzero(legal[state]):
            total = 0.0
            for other in np.flatnonzero(joint.any(axis=0)):
                cell = (step, state, *((other, own) if side else (own, other)))
                total += joint[:, other].sum() * rewards[cell]
                for after in np.flatnonzero(transitions[cell]):
                    onward = value((*states, after), joint[:, other])
                    total += model.discount * transitions[cell][after] * onward
            totals.append(total)
        return best(totals)

    weights = np.array([weight for weight, _ in faced])
    return sum(model.initial[s] * value((s,), weights) for s in np.flatnonzero(model.initial))


def episodes(game, max_side, min_side):
    """The chance of each return, and of play in each (step, state)."""
    model, returns = game.model, Counter()
    visits = np.zeros((model.horizon, model.num_states))

    def go(players, states, chance, total):
        step, state = len(states) - 1, states[-1]
        if step == model.horizon or model.terminal[state]:
            returns[total] += chance
            return
        visits[step, state] += chance
        joint = np.outer(players[0](states), players[1](states))
        for a, b in zip(*np.nonzero(joint), strict=True):
            for after, paid, odds in zip(*game.outcomes(step, state, a, b), strict=True):
                gain = model.discount**step * paid
                go(players, (*states, after), chance * joint[a, b] * odds, total + gain)

    for p, x in max_side:
        for q, y in min_side:
            for start in np.flatnonzero(model.initial):
                go((x, y), (start,), p * q * model.initial[start], 0.0)
    return returns, visits


def mean_return(game, max_side, min_side):
    return sum(total * chance for total, chance in episodes(game, max_side, min_side)[0].items())


def pennies(rounds=5):
    return Game.from_transitions(np.ones((1, 2, 2, 1)), [[[1, -1], [-1, 1]]], rounds)


def always(heads, rounds=5):
    table = np.tile([heads, 1 - heads], (rounds, 1, 1))
    return Policy(table, table)


def random_population(model, seed, size=3):
    members = [random_policy(model, (seed, k), deterministic=k == 0) for k in range(size)]
    return Population(members, *np.random.default_rng(seed).dirichlet(np.ones(size), 2))


def holds(answer, exact):
    if isinstance(answer, Bounds):
        return answer.low <= exact <= answer.high
    return answer == pytest.approx(exact, abs=1e-9)
