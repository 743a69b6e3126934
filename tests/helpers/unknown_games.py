"""Games with named unknowns. Their rules take plain numbers too, which gives a second opinion."""

import itertools

import numpy as np

import lmmg_envs
from lmmg_envs import Outcome, Unknown
from lmmg_envs.envs.sampler import Sampler

FACES = ("a", "b", "c")
# Each gives a move's chances from three probabilities and a die.
LAWS = [
    lambda p, q, r, die: [p, 1 - p],
    lambda p, q, r, die: [0.3, 0.7],
    lambda p, q, r, die: [q * (1 - r), 1 - q * (1 - r)],
    lambda p, q, r, die: [p * q, p * (1 - q), (1 - p) * q, (1 - p) * (1 - q)],
    lambda p, q, r, die: [r**2, 2 * r * (1 - r), (1 - r) ** 2],
    lambda p, q, r, die: [die["a"], die["b"], die["c"]],
    lambda p, q, r, die: [die["a"] + die["b"], 1 - die["a"] - die["b"]],
    lambda p, q, r, die: [q * die["a"], q * die["b"], q * die["c"], 1 - q],
    lambda p, q, r, die: [0.2, 0.4 * p, 0.4 * p, 0.8 * (1 - p)],
    lambda p, q, r, die: [(p + q) / 2, 1 - (p + q) / 2],
    lambda p, q, r, die: [p * q * r, p * (1 - q * r), (1 - p) * q * r, (1 - p) * (1 - q * r)],
    lambda p, q, r, die: [
        die["a"] * die["b"],
        die["c"] ** 2,
        1 - die["a"] * die["b"] - die["c"] ** 2,
    ],
    lambda p, q, r, die: [(2 * p - 1) ** 2, 4 * p * (1 - p)],
]
OBJECTIVES = [
    {"horizon": 3},
    {"horizon": 4, "discount": 0.8},
    {"discount": 0.7},
    {"criterion": "until_end"},
]


def random_ranges(random, width):
    lows = random.uniform(0, 1 - width, 3)
    return {name: (low, low + width) for name, low in zip("pqr", lows.tolist(), strict=True)}


def random_values(random, ranges):
    die = dict(zip(FACES, random.dirichlet([2, 2, 2]).tolist(), strict=True))
    return {name: random.uniform(*ends) for name, ends in ranges.items()} | {"die": die}


def corners(ranges):
    dice = [{face: float(face == shown) for face in FACES} for shown in FACES]
    for *ends, die in itertools.product(*ranges.values(), dice):
        yield dict(zip(ranges, ends, strict=True)) | {"die": die}


def random_game(seed, ranges, values, *, laws=LAWS, turns=False, in_numbers=False, **objective):
    """Four states and an end. Outcomes pay; until the end, only those that end the game."""
    random, until_end = np.random.default_rng(seed), "criterion" in objective
    chosen, paid = random.integers(len(laws), size=(4, 2, 2)), random.uniform(-1, 1, (4, 2, 2))
    landings, prizes = random.integers(5, size=(4, 2, 2, 4)), random.integers(-1, 2, (4, 2, 2, 4))
    landings[..., 1] = np.where(random.random((4, 2, 2)) < 0.7 * until_end, 4, landings[..., 1])
    prizes = prizes * (landings == 4 if until_end else seed % 2)
    symbols = {name: Unknown(name, *ends) for name, ends in ranges.items()}
    symbols = values if in_numbers else symbols | {"die": Unknown.distribution("die", FACES)}

    def successors(*move):
        chances = {}
        for at, chance in enumerate(laws[chosen[move]](**symbols)):
            outcome = Outcome(int(landings[move][at]), float(prizes[move][at]))
            chances[outcome] = chances.get(outcome, 0.0) + chance
        return [chances] if in_numbers else chances

    return lmmg_envs.from_function(
        successors,
        lambda *move: 0.0 if until_end or move[0] == 4 else paid[move],
        start=dict.fromkeys(range(4), 0.25),
        actions=([0, 1], [0, 1]),
        weights=[1.0] if in_numbers else values,
        legal=(lambda state: ([0, 1], [0])[:: (-1) ** state]) if turns else None,
        terminal=lambda state: state == 4,
        **objective,
    )


SERVES = {"wide left": 0.55, "wide right": 0.7, "body left": 0.68, "body right": 0.56}


def tennis():
    """Until the end. Each serve, against each guess of the receiver's, has a chance of its own."""

    def point(score, serve, guess):
        def after(won, lost):
            if max(won, lost) >= 4 and abs(won - lost) >= 2:
                return Outcome("over", float(won > lost))
            return (3, 3) if won == lost == 4 else (won, lost)

        p = Unknown(f"{serve} {guess}")
        return {after(score[0] + 1, score[1]): p, after(score[0], score[1] + 1): 1 - p}

    return lmmg_envs.from_function(
        point,
        start=(0, 0),
        actions=(["wide", "body"], ["left", "right"]),
        weights=SERVES,
        terminal=lambda state: state == "over",
        criterion="until_end",
    )


def one_move(chances, weights, **options):
    """A game of one choiceless move from state 0, to outcomes that `chances` lists."""
    return lmmg_envs.from_function(
        lambda state, a, b: chances,
        start=0,
        actions=([0], [0]),
        weights=weights,
        horizon=1,
        **options,
    )


def played(game, episodes, seed, *, adaptive=False, longest=60):
    """A log as columns. Adaptive players change their actions by all that has happened so far."""
    model, sampler, random = game.model, Sampler(game), np.random.default_rng(seed)
    parts, leaning = [], np.ones(2)
    for numbers in np.array_split(np.arange(episodes), min(episodes, 10) if adaptive else 1):
        states = sampler.starts(len(numbers), random)
        for step in range(model.horizon or longest):
            legal = (model.legal_max[states], model.legal_min[states])
            urges = [random.random(mask.shape) * mask for mask in legal]
            urges[0][:, 0] *= leaning[0]
            urges[1][:, 0] *= leaning[1]
            actions = np.column_stack([urge.argmax(axis=1) for urge in urges])
            steps = np.full(len(states), step)
            after, rewards = sampler.moves(steps * bool(model.horizon), states, actions, random)
            parts.append((numbers, steps, states, *actions.T, rewards, after))
            if adaptive:
                leaning = np.where([rewards.sum() > 0, after.sum() % 2], 8.0, 0.1)
            numbers, states = (each[~model.terminal[after]] for each in (numbers, after))
            if not len(states):
                break
    names = ("episode", "step", "state", "max_action", "min_action", "reward", "next_state")
    return dict(zip(names, map(np.concatenate, zip(*parts, strict=True)), strict=True))
