"""The default back end: NumPy, with cvxpy for the ε-CCE."""

import importlib
from collections.abc import Callable
from functools import partial

from learners.backends import Backend
from learners.cce import least_width_cce
from learners.confidence.regression import Ridges, regression_data
from learners.planning import optimistic
from learners.planning.optimistic import JointPlan, ValueRule, cce_rule
from lmmg_envs.dynamic import drivers
from lmmg_envs.dynamic.backups import WeightedBackup
from lmmg_envs.dynamic.stage_rules import BestResponses
from lmmg_envs.model import Model
from lmmg_envs.support.arrays import Floats
from lmmg_envs.unrolled import Unrolled


def prepare(model: Model) -> None:
    if not model.turn_based:
        importlib.import_module("learners.cce_programs")


def plan(
    q_bounds: drivers.Backup, last: JointPlan, epsilon: float, value_rule: ValueRule
) -> JointPlan:
    """`optimistic.plan`, with an ε-CCE at each state."""
    return optimistic.plan(q_bounds, partial(cce_rule, epsilon, value_rule), last)


def gap_function(unrolled: Unrolled, weights: Floats) -> Callable[[Floats, Floats], float]:
    """The duality gap as a function of `Policy.at_nodes`, under weights by block."""
    backup = WeightedBackup(unrolled, weights)

    def gap(max_rows: Floats, min_rows: Floats) -> float:
        replies = BestResponses(unrolled, max_rows, min_rows)
        upper, lower = drivers.at_start(unrolled, drivers.backward(unrolled, backup, replies, 2))
        return max(upper - lower, 0.0)

    return gap


BACKEND = Backend(
    name="cvxpy",
    solve_cce=least_width_cce,
    prepare=prepare,
    cce_rule=cce_rule,
    plan=plan,
    regression_data=regression_data,
    ridges=Ridges,
    gap_function=gap_function,
    sets={},
)
