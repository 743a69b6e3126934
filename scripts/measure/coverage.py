"""Writes the coverage table of docs/results.md, or prints the rows named. It needs `fast`."""

from itertools import product

import lmmg_envs
from learners import CertifiedNash, NashUCRL
from learners.certified import GOALS
from learners.experiments.play.self_play import audit
from measure.shared import chosen, write_table

MIXTURES = (
    ("random_mixture", {}),
    ("random_mixture", {"stationary": True}),
    ("random_turn_based", {}),
    ("inspection", {}),
)
OTHERS = (("lower_bound", {}), ("low_rank", {}), ("tabular", {}))
TABLES = (OTHERS[-1], ("tabular", {"stationary": False}))


def nash_ucrl(confidence):
    return lambda model, seed: NashUCRL(model, confidence, "compiled", seed)


def certified(model, seed):
    return CertifiedNash(model, goal=GOALS[seed % 2], backend="compiled", seed=seed)


# By name: the learner, its games, and the runs and episodes on each game.
LEARNERS = {
    "tight": (nash_ucrl("tight"), MIXTURES + OTHERS, 50, 2_000),
    "likelihood": (nash_ucrl("likelihood"), MIXTURES, 50, 2_000),
    "counts": (nash_ucrl("counts"), TABLES, 50, 2_000),
    "certified": (certified, MIXTURES + OTHERS, 30, 300),
}


def rows(learners):
    for learner in learners:
        make, games, runs, episodes = LEARNERS[learner]
        audits = []
        for (name, params), seed in product(games, range(runs)):  # a seed draws the instance too
            game = lmmg_envs.load(name, seed=seed, **params)
            audits.append(audit(game, make(game.model, seed), episodes))
        distances, exceeded = zip(*audits, strict=True)
        left = sum(distance > 1 for distance in distances)
        yield f"`{learner}`", len(audits), left, sum(exceeded), f"{max(distances):.2f}"


def main() -> None:
    learners = chosen(__doc__, LEARNERS)
    heading = ("Learner", "Runs", "theta left a set", "Gap above certificate", "Farthest")
    write_table("coverage", heading, rows(learners), whole=learners == list(LEARNERS))
