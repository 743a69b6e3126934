"""Regret against opponents, for docs/results.md: python scripts/measure opponents [PART ...]

The part `regret` renews that page's table, and `exploiter` prints. Each takes 10 seeds, which draw
the instance too, except in the benchmark's game.
"""

import numpy as np

import lmmg_envs
from learners import make_learner
from learners.experiments import play_against
from learners.experiments.reports.comparison import regret_exponent
from lmmg_envs import Policy, best_response, expected_return
from measure.shared import (
    BENCHMARK_GAME,
    SEEDS,
    chosen,
    print_heading,
    print_row,
    spread,
    write_table,
)


def played(game, name, side, opponent, episodes, seed, **settings):
    learner = make_learner(name, game.model, side=side, seed=seed, backend="compiled", **settings)
    env = lmmg_envs.parallel_env(game, observation="index")
    return play_against(env, learner, opponent, episodes, game=game)


def regret_cells(results):
    exponents = [regret_exponent(np.array(result.history, dtype=float)) for result in results]
    return (
        spread([result.regret for result in results], 0),
        "none" if None in exponents else spread(exponents, 2),
        spread([result.exploitability for result in results], 3),
    )


def regret_rows():
    nash_ucrl, ucsg = ("nash-ucrl", 5_000, {"confidence": "likelihood"}), ("ucsg", 100, {})
    cases = [("benchmark", [lmmg_envs.load(BENCHMARK_GAME)] * len(SEEDS), nash_ucrl)]
    for name, learner in (("random_mixture", nash_ucrl), ("unending_tug", ucsg)):
        cases.append((f"`{name}`", [lmmg_envs.load(name, seed=seed) for seed in SEEDS], learner))
    for title, games, (learner, episodes, settings) in cases:
        for side in ("max", "min"):
            results = [
                played(game, learner, side, "best-response", episodes, seed, **settings)
                for seed, game in zip(SEEDS, games, strict=True)
            ]
            yield title if side == "max" else "", side, *regret_cells(results)
            if learner == "nash-ucrl":
                print(f"floors broken: {sum(r.floor > r.side_value - r.gap for r in results)}")


def regret():
    heading = ("Game", "Side", "Regret", "[Exponent](studies.md#the-report)", "Exploitability")
    write_table("opponents", heading, regret_rows())


def exploiter():
    """The floor lies a share of the way from the value down to the best response's worst case."""
    print_heading(
        "Floor", "Share of the best response's gain", "Proved", "Broken at a logged episode"
    )
    for share in (1.25, 0.5):
        gains, proved, broken = [], 0, 0
        for seed in SEEDS:
            game = lmmg_envs.load("random_mixture", seed=seed)
            uniform, nash = Policy.uniform(game.model), lmmg_envs.solve(game)
            greedy = best_response(game, uniform, "max")
            worst = best_response(game, greedy.policy, "min").value
            floor = nash.value - share * (nash.value - worst)
            result = played(game, "exploiter", "max", "uniform", 3_000, seed, floor=floor)
            own, safe = (
                expected_return(game, Policy(policy.max, uniform.min))
                for policy in (result.policy, nash.policy)
            )
            gains.append((own - safe) / (greedy.value - safe))
            proved += result.floor >= floor
            overclaimed = any(row.gap > row.certificate for row in result.history)
            broken += overclaimed or result.side_value - result.gap < result.floor
        print_row(share, spread(gains, 2), proved, broken)


def main() -> None:
    parts = {part.__name__: part for part in (regret, exploiter)}
    for name in chosen(__doc__, parts):
        parts[name]()
