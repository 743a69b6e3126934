"""Prints the table of Nash-UCRL in docs/certified.md. It needs the extra `fast`."""

from pathlib import Path
from statistics import median

import lmmg_envs
from learners import NashUCRL
from learners.certified import confidence_for
from learners.experiments import self_play

SEEDS = range(10)
BENCHMARK = Path(__file__).parents[1] / "tests" / "data" / "benchmark.json"
GAMES = {
    "benchmark": lambda seed: lmmg_envs.load(BENCHMARK),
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


def spread(runs, field, form):
    values = [getattr(run, field) for run in runs]
    return f"{median(values):{form}} ({min(values):{form}} to {max(values):{form}})"


print("| Game | Set | Certificate | Exact gap | Episodes to prove 0.1 |\n|---|---|---|---|---|")
for name, make_game in GAMES.items():
    for confidence in ("tight", confidence_for(make_game(0).model)):
        runs = list(results(make_game, confidence, 10_000))
        cells = [spread(runs, "certificate", ".3f"), spread(runs, "gap", ".3f"), ""]
        if confidence != "tight":
            runs = list(results(make_game, confidence, 10**6, target_gap=0.1))
            assert all(run.reached_target for run in runs)
            cells[-1] = spread(runs, "episodes", ",.0f")
        print(f"| {name} | `{confidence}` | {' | '.join(cells)} |", flush=True)
