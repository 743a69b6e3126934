"""The Nash value and a Nash policy, stage game by stage game (Shapley 1953)."""

from lmmg_envs.dynamic.stage_rules import Maximin
from lmmg_envs.exact.backup import CentredBackup
from lmmg_envs.exact.evaluation import evaluate
from lmmg_envs.exact.precision import check_equilibrium
from lmmg_envs.exact.solution import Solution
from lmmg_envs.game import Game
from lmmg_envs.policy import NodePolicy
from lmmg_envs.support.arrays import Floats


def solve(game: Game) -> Solution:
    """V_h(s) = max_π min_ν πᵀ (r_h + γ P_h V_{h+1})(s) ν, from V_H = 0.

    With no horizon V is the fixed point of that, and the policy is stationary. Under the average
    criterion the value is per step, and a game where it depends on the state is refused.
    """
    backup = CentredBackup(game)
    value, rows = equilibrium(backup)
    return Solution(value + backup.offset, NodePolicy(game.model, *rows), game)


def equilibrium(backup: CentredBackup) -> tuple[float, tuple[Floats, Floats]]:
    """The value less the offset, and both sides' play by node."""
    unrolled = backup.unrolled
    # With a horizon, users' results rest on HiGHS's choice among ties.
    maximin = Maximin(unrolled, quick=unrolled.infinite_horizon)
    values = evaluate(backup, maximin)
    (value,), rows = values.at_start, values.play(0)
    if unrolled.infinite_horizon:
        values.check("the value and its policy", value, 0)
    else:
        check_equilibrium(backup, value, rows, maximin.gap)
    return value, rows
