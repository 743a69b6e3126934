"""Ensembles of every feature family and objective, and a test of their sampled moves."""

from collections import Counter, defaultdict
from functools import cache

import numpy as np

import lmmg_envs
from helpers import unknown_games
from helpers.env_cases import awkward_tables
from lmmg_envs import Ensemble
from lmmg_envs.conformance import sampling

WITH_HORIZON = ["mixture", "by step", "turns", "table", "factored", "signed", "named", "paying"]
CASES = [*WITH_HORIZON, "discounted", "average", "until the end"]


@cache
def case(name):
    """Three members that differ widely."""
    random = np.random.default_rng(0)

    def mixture(source, *shape, **params):
        game = lmmg_envs.load(source, **params)
        return Ensemble(game, random.dirichlet([0.5] * game.model.dimension, (3, *shape)))

    def unknowns(**objective):
        ranges = dict.fromkeys("pqr", (0.0, 1.0))
        values = [unknown_games.random_values(random, ranges) for _ in range(3)]
        return Ensemble(unknown_games.random_game(1, ranges, values[0], **objective), values)

    match name:
        case "mixture":
            return mixture("soccer-small")
        case "by step":
            return mixture("random_mixture", 5)
        case "turns":
            return mixture("nim")
        case "table":
            tables = [awkward_tables(False, seed) for seed in range(3)]
            tables[0]["rewards"][:, tables[0]["terminal"]] = 0
            weights = np.reshape([each["transitions"] for each in tables], (3, 4, -1))
            return Ensemble(lmmg_envs.Game.from_transitions(**tables[0]), weights)
        case "factored":
            game = lmmg_envs.load("low_rank", states=20)
            return Ensemble(game, [np.roll(game.weights, shift, axis=0) for shift in range(3)])
        case "signed":
            return signed()
        case "named":
            return unknowns(horizon=4, discount=0.8)
        case "paying":
            kernels = random.dirichlet([0.5] * 3, (2, 3, 2, 2))
            paid = random.integers(-2, 3, kernels.shape)
            game = lmmg_envs.Game.from_kernels(kernels, [1, 0], None, 3, transition_rewards=paid)
            return mixture(game)
        case "discounted":
            return mixture("soccer-small", discount=0.9)
        case "average":
            return mixture("unending_tug")
    return unknowns(criterion="until_end")


def signed():
    """Weights of either sign, on the difference of two kernels."""
    random = np.random.default_rng(0)
    one, other = random.dirichlet([0.5] * 4, (2, 4, 2, 3))
    features = lmmg_envs.GeneralFeatures([(one + other) / 2, (one - other) / 2], bound=2)
    model = lmmg_envs.Model(features, random.uniform(-1, 1, (4, 2, 3)), 4, stationary=True)
    return Ensemble(lmmg_envs.Game(model, [1, 0]), [[1, -0.9], [1, 0.1], [1, 0.9]])


def doors(*chances):
    """Door 0 hides a prize of 1 with each member's chance, and otherwise door 1 does."""
    game = lmmg_envs.from_function(
        lambda state, door, _: ["won" if (state, door) == ("start", i) else "over" for i in (0, 1)],
        lambda state, *_: float(state == "won"),
        start="start",
        actions=([0, 1], ["wait"]),
        weights=[0.5, 0.5],
        horizon=2,
        name="doors",
    )
    return Ensemble(game, [[p, 1 - p] for p in chances])


def refuted(game, starts, moves):
    """Whether `check`'s test rejects these. Moves are rows (step, state, a, b, after, reward)."""
    model, draws = game.model, defaultdict(Counter)
    draws[sampling._RESET].update(np.asarray(starts).tolist())
    pays = "transition_rewards" in model.traits
    for *indices, reward in np.asarray(moves).tolist():
        step, *move, after = map(int, indices)
        step, cell = step % model.layers, int(np.ravel_multi_index(move, model.features.shape))
        states, rewards, _ = model.outcomes(cell)
        due = (model.rewards[step].item(cell) + rewards)[states == after]
        nearest = due[np.abs(due - reward).argmin()]  # the sampler's may be in float32
        assert abs(nearest - reward) < 1e-6
        draws[sampling._Origin(step, cell)][complex(after, nearest) if pays else after] += 1
    try:
        wealth = [bet.log_wealth for bet in sampling._bets(game, [game.theta], draws)]
    except sampling.Failed:  # an outcome of probability 0
        return True
    return np.logaddexp.reduce([-np.inf, *wealth]) >= -np.log(sampling.FALSE_ALARM)
