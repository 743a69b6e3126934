"""Writes the table of `certified` in docs/results.md. It needs the extra `fast`."""

from statistics import median

import lmmg_envs
from learners import CertifiedNash, NashUCRL
from learners.experiments import self_play
from learners.planning.policies import estimated_nash
from learners.planning.proof import prove
from measure.shared import BENCHMARK_GAME, SEEDS, no_flags, spread, write_table

# A name, a source, its parameters and the targets. Without a seed, each run draws a new game.
CASES = (
    ("`soccer`", "soccer", {"seed": 0}, (0.1, 0.01)),
    ("`soccer`, 5 × 2, H = 8", "soccer", {"width": 5, "horizon": 8, "seed": 0}, (0.1,)),
    ("benchmark", BENCHMARK_GAME, {}, (0.1,)),
    *(
        (f"`{name}`", name, {}, (0.1,))
        for name in (
            *("random_mixture", "random_turn_based", "big_match", "combination_lock"),
            *("inspection", "nim", "pursuit", "river_swim"),
        )
    ),
    *((f"`{name}`", name, {}, (0.3,)) for name in ("pig", "poisson_jump")),
)


def measured(game, seed, targets):
    """For each target in turn: the episodes that it took, and four figures at that point."""
    learner = CertifiedNash(game.model, backend="compiled", seed=seed)
    rival = NashUCRL(game.model, "likelihood", "compiled", seed)
    env = lmmg_envs.parallel_env(game, observation="index")
    for target in targets:
        result = self_play(env, learner, 10**6, target_gap=target)
        assert result.reached_target
        ellipsoids, scaling = learner.confidence_set.region(), learner.scaling
        unhedged = prove(scaling, ellipsoids, estimated_nash(scaling, ellipsoids)).certificate
        plain = self_play(env, rival, result.episodes - rival.episodes).certificate
        gap = lmmg_envs.duality_gap(game, result.policy)
        yield result.episodes, gap, result.certificate, unhedged, plain


def rows():
    for name, source, params, targets in CASES:
        runs = []
        for seed in SEEDS:
            own = {} if source is BENCHMARK_GAME else {"seed": seed} | params
            runs.append(list(measured(lmmg_envs.load(source, **own), seed, targets)))
        for target, at_target in zip(targets, zip(*runs, strict=True), strict=True):
            episodes, *figures = zip(*at_target, strict=True)
            medians = (f"{median(each):.3f}" for each in figures)
            yield name, target, spread(episodes, 0, median), *medians


def main() -> None:
    no_flags(__doc__)
    columns = ("Exact gap", "Certificate", "Without hedging", "`likelihood`")
    write_table("proofs", ("Game", "Target", "Episodes", *columns), rows())
