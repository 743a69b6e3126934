"""Regret against opponents, for docs/results.md: python scripts/measure opponents [PART ...]

The parts are benchmark, mixtures, exploiter and ucsg. Each takes 10 seeds, which in all but the
first draw the instance too.
"""

import numpy as np

import lmmg_envs
from learners import make_learner
from learners.experiments import play_against
from learners.experiments.reports.comparison import regret_exponent
from lmmg_envs import Policy, best_response, expected_return
from measure.shared import BENCHMARK_GAME, SEEDS, chosen, print_heading, print_row, spread


def played(game, name, side, opponent, episodes, seed, **settings):
    learner = make_learner(name, game.model, side=side, seed=seed, backend="compiled", **settings)
    env = lmmg_envs.parallel_env(game, observation="index")
    return play_against(env, learner, opponent, episodes, game=game)


def show_regret(title, results):
    exponents = [regret_exponent(np.array(result.history, dtype=float)) for result in results]
    cells = [
        spread([result.regret for result in results], 0),
        "none" if None in exponents else spread(exponents, 2),
        spread([result.exploitability for result in results], 3),
    ]
    print_row(title, *cells)


def benchmark():
    game = lmmg_envs.load(BENCHMARK_GAME)
    against_best_responses(dict.fromkeys(SEEDS, game))


def mixtures():
    against_best_responses({seed: lmmg_envs.load("random_mixture", seed=seed) for seed in SEEDS})


def against_best_responses(games):
    print_heading("Side", "Regret", "Exponent", "Exploitability")
    for side in ("max", "min"):
        results = [
            played(game, "nash-ucrl", side, "best-response", 5_000, seed, confidence="likelihood")
            for seed, game in games.items()
        ]
        show_regret(side, results)
        print(f"floors broken: {sum(r.floor > r.side_value - r.gap for r in results)}")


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


def ucsg():
    print_heading("Side", "Regret", "Exponent", "Exploitability")
    for side in ("max", "min"):
        results = [
            played(
                lmmg_envs.load("unending_tug", seed=seed), "ucsg", side, "best-response", 100, seed
            )
            for seed in SEEDS
        ]
        show_regret(side, results)


def main() -> None:
    parts = {part.__name__: part for part in (benchmark, mixtures, exploiter, ucsg)}
    for name in chosen(__doc__, parts):
        parts[name]()
