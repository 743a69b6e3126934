"""Writes Nash-UCRL's certificates into docs/results.md. It needs the extra `fast`."""

from statistics import median

import lmmg_envs
from learners import NashUCRL
from learners.confidence import confidence_for
from learners.experiments import self_play
from measure.shared import BENCHMARK_GAME, SEEDS, no_flags, spread, write_table

GAMES = {
    "benchmark": lambda seed: lmmg_envs.load(BENCHMARK_GAME),
    "`random_mixture`": lambda seed: lmmg_envs.load("random_mixture", seed=seed),
    "`soccer`": lambda seed: lmmg_envs.load("soccer"),
    "`tabular`": lambda seed: lmmg_envs.load("tabular", seed=seed),
}


def results(make_game, confidence, episodes, target_gap=None):
    for seed in SEEDS:
        game = make_game(seed)
        learner = NashUCRL(game.model, confidence, "compiled", seed)
        env = lmmg_envs.parallel_env(game, observation="index")
        yield self_play(env, learner, episodes, game=game, target_gap=target_gap)


def medians(runs, field, digits):
    return spread([getattr(run, field) for run in runs], digits, median)


def rows():
    for name, make_game in GAMES.items():
        for confidence in ("tight", confidence_for(make_game(0).model)):
            runs = list(results(make_game, confidence, 10_000))
            cells = [medians(runs, "certificate", 3), medians(runs, "gap", 3), ""]
            if confidence != "tight":
                runs = list(results(make_game, confidence, 10**6, target_gap=0.1))
                assert all(run.reached_target for run in runs)
                cells[-1] = medians(runs, "episodes", 0)
            yield name, f"`{confidence}`", *cells


def main() -> None:
    no_flags(__doc__)
    heading = ("Game", "Set", "Certificate", "Exact gap", "Episodes to prove 0.1")
    write_table("certificates", heading, rows())
