"""Writes the power of `lmmg check` against a biased coin into docs/conformance.md."""

import numpy as np

from lmmg_envs import Game
from lmmg_envs.conformance.runner import run_one
from lmmg_envs.conformance.sampling import transitions
from lmmg_envs.conformance.subject import subject_of
from lmmg_envs.envs.parallel import ParallelGameEnv
from measure.shared import ROOT, no_flags, write_table

CHANCES, SEEDS = (0.5, 0.52, 0.53, 0.54, 0.55), range(20)


def coin(heads: float) -> Game:
    """Whatever the players do, a toss chooses the next of two states."""
    kernels = np.broadcast_to(np.eye(2).reshape(2, 1, 1, 1, 2), (2, 2, 2, 2, 2))
    return Game.from_kernels(kernels, [heads, 1 - heads], np.arange(8.0).reshape(2, 2, 2), 4)


def is_caught(heads: float, seed: int) -> bool:
    def claiming_a_fair_coin() -> ParallelGameEnv:
        env = ParallelGameEnv(coin(heads))
        vars(env)["game"] = coin(0.5)
        return env

    with subject_of(claiming_a_fair_coin, {}, seed) as subject:
        return run_one(transitions, subject).status == "failed"


def main() -> None:
    no_flags(__doc__)
    write_table(
        "check-power",
        ("True chance of heads", *(f"{heads:.2f}" for heads in CHANCES)),
        [("Runs that failed", *(sum(is_caught(heads, s) for s in SEEDS) for heads in CHANCES))],
        page=ROOT / "docs" / "conformance.md",
    )
