"""The whole way: a random game is played, its log is handled as people do, and `certify` reads it.

Whatever it then guarantees must be true of the game. It may instead refuse, or guarantee nothing.
"""

import csv
import itertools

import numpy as np
import pytest
from helpers.logged_play import HEADER, as_text

import lmmg_envs
from learners import certify
from lmmg_envs import Game, InputError, Policy

pytestmark = pytest.mark.filterwarnings("ignore::lmmg_envs.InputNote")
STATES, END = 4, 3
DELTA, TOLERANCE = 0.001, 1e-6
FAMILIES = ("mixture", "by step", "paid by kernel", "tabular", "general", "factored")


def random_game(family, random):
    """Two kernels that differ much in where they lead, so that a biased sample shows."""
    objectives = [{"horizon": 3}, {"horizon": 4, "discount": 0.8}, {"discount": 0.6}]
    options = objectives[random.integers(2 if family == "by step" else 3)]
    if family == "factored":
        sizes = {"states": STATES, "dimension": 4, "horizon": 3}
        return lmmg_envs.load("low_rank", seed=int(random.integers(1000)), **sizes)
    shape = (STATES, 2, 2)
    kernels = np.zeros((2, *shape, STATES))
    kernels[0, ..., :2] = random.dirichlet([1, 1], shape)
    kernels[1, ..., END] = 1
    weights, rewards = random.dirichlet([6, 3]), random.integers(-8, 9, shape).astype(float)
    if random.random() < 0.6:
        options, rewards[END] = options | {"terminal": [END]}, 0
    if random.random() < 0.3:
        turns = np.arange(STATES)[:, None] % 2
        options = options | {"legal_max": turns >= [0, 1], "legal_min": 1 - turns >= [0, 1]}
    if family == "paid by kernel":  # the same next state, and rewards that are nearly the same
        kernels[1] = kernels[0]
        paid = np.multiply.outer([0, random.choice([0.04, 0.4])], np.ones(kernels.shape[1:]))
    else:
        prizes = [None, [0, 0, 0, 5], [0, 1, 2, 5]][random.integers(3)]
        paid = prizes and np.broadcast_to(prizes, kernels.shape[1:])
    options = options | {"transition_rewards": paid}
    if family == "tabular":
        return Game.from_transitions(np.tensordot(weights, kernels, 1), rewards, **options)
    if family == "general":
        features = lmmg_envs.GeneralFeatures(kernels, bound=1)
        return Game(lmmg_envs.Model(features, rewards, stationary=True, **options), weights)
    if family == "by step":
        weights = random.dirichlet([6, 3], options["horizon"])
    return Game.from_kernels(kernels, weights, rewards, **options)


def recorded(game, path, random):
    envs = lmmg_envs.vector_env(game, 100, autoreset_mode="SameStep")
    lmmg_envs.record(envs, path, names=bool(random.integers(2))).reset(seed=random.integers(999))
    for _ in range(40):
        masks = envs.action_masks()
        envs.step((random.uniform(1, 2, masks.shape) * masks).argmax(axis=1))
    with path.open(newline="") as file:
        return [
            [int(e), int(h), *move, float(r), s] for e, h, *move, r, s in [*csv.reader(file)][1:]
        ]


def cut(rows, how, random):
    """Each way stops an episode for what has happened so far, which the manual allows."""
    favourite = rows[random.integers(len(rows))]
    stops = {
        "never": lambda row: False,
        "at a time limit": lambda row: row[1] == 1,
        "at random": lambda row: random.random() < 0.3,
        "on reaching a state": lambda row: row[6] == favourite[6],
        "on a good reward": lambda row: row[5] >= favourite[5],
    }[how]
    kept, over = [], set()
    for row in rows:
        if row[0] not in over:
            kept.append(row)
            over |= {row[0]} if stops(row) else set()
    return kept


def reordered(rows, random):
    """As played, one episode after another, or each at a pace of its own."""
    starts, paces = random.random((2, max(rows)[0] + 1)) * [[50], [3]]
    orders = (
        lambda row: 0,
        lambda row: row[0],
        lambda row: starts[row[0]] + paces[row[0]] * row[1],
    )
    return sorted(rows, key=orders[random.integers(3)])


def saved(rows, stripped, random):
    spelled = (repr, np.float32, "{:.1f}".format, "{:.0f}".format, lambda r: float(round(r)))
    rounding = spelled[random.integers(len(spelled))]
    cells = [[*row[:5], rounding(row[5]), row[6]] for row in rows]
    width = len(HEADER) - stripped
    text = as_text([row[:width] for row in cells], HEADER[:width]).encode()
    return text[: len(text) - random.integers(2) * random.integers(40)]


def false_claims(game, found):
    gap = lmmg_envs.duality_gap(game, found.policy)
    worst, best = (
        lmmg_envs.best_response(game, found.policy, side).value for side in ("min", "max")
    )
    excess = {
        "certificate": gap - found.certificate,
        "gap_low": found.gap_low - gap,
        "floor": found.floor - worst,
        "ceiling": best - found.ceiling,
        "weights": np.maximum(
            found.weights.low - game.weights, game.weights - found.weights.high
        ).max(),
    }
    return [claim for claim, by in excess.items() if by > TOLERANCE]


CUTS = ("never", "at a time limit", "at random", "on reaching a state", "on a good reward")
CASES = list(itertools.product(FAMILIES, CUTS))


@pytest.mark.slow
@pytest.mark.parametrize(("family", "how"), CASES)
def test_every_guaranteed_claim_is_true(tmp_path, family, how):
    random = np.random.default_rng([2026, CASES.index((family, how))])
    game = random_game(family, random)
    rows = reordered(cut(recorded(game, tmp_path / "played.csv", random), how, random), random)
    policy = [None, Policy.uniform(game.model)][random.integers(2)]

    # So that refusing everything cannot pass: with all its cells, such a log is good.
    (path := tmp_path / "log.csv").write_text(as_text(rows))
    found = certify(game.model, path, policy, delta=DELTA)
    assert (found.guaranteed, found.rows, false_claims(game, found)) == (True, len(rows), [])

    for stripped in (False, True):
        path.write_bytes(saved(rows, stripped, random))
        try:
            found = certify(game.model, path, policy, delta=DELTA)
        except InputError as error:
            if any(why in str(error) for why in ("next_state", "decimals", "the game pays")):
                continue
            raise
        assert not (found.guaranteed and false_claims(game, found)), (stripped, found.rows)
