"""A plan is a value: planning reads the last one, and changes nothing."""

import copy

import numpy as np
import pytest
from helpers.dense import matrix_value

import lmmg_envs
from learners.backends import backend_named
from learners.planning.minimax import MinimaxPlan, minimax_plan
from learners.planning.optimistic import JointPlan, ValueRule

PAYOFFS = np.array([[3.0, -1.0], [-2.0, 1.0]]) / 4
MODEL = lmmg_envs.Model(lmmg_envs.OneHotFeatures(1, (2, 2)), PAYOFFS[None], 2)
backends = pytest.mark.parametrize("engine", ["cvxpy", "compiled"])


def q_bounds(step, layer, next_values):
    """The known game, give or take 0.1 at each step."""
    return PAYOFFS + (next_values + np.array([[0.1], [-0.1]]))[:, :, None, None]


def arrays(plan):
    return [plan.play.joint, plan.play.max_rows, plan.values, plan.residuals, plan.width]


@backends
@pytest.mark.parametrize("value_rule", ValueRule)
def test_it_returns_the_policy_the_values_and_the_certificate(engine, value_rule):
    plan, first = backend_named(engine).plan, JointPlan.first(MODEL)
    before = copy.deepcopy(arrays(first))
    second = plan(q_bounds, first, 1e-6, value_rule)
    np.testing.assert_equal(arrays(first), before)
    assert second.play.max_rows == pytest.approx(np.tile([3 / 7, 4 / 7], (2, 1)), abs=1e-6)
    assert second.values[:, 0, 0] == pytest.approx(
        2 * matrix_value(PAYOFFS) + np.array([0.2, -0.2]), abs=1e-6
    )
    assert second.width == pytest.approx(0.4, abs=1e-6)
    assert plan(q_bounds, second, 1e-6, value_rule).play is second.play


@backends
def test_so_does_the_plan_for_one_side(engine):
    first = MinimaxPlan.first(MODEL)
    before = copy.deepcopy(arrays(first))
    second = minimax_plan(q_bounds, first, 1e-6, backend_named(engine))
    np.testing.assert_equal(arrays(first), before)
    assert second.safe_rows(1) == pytest.approx(np.tile([2 / 7, 5 / 7], (2, 1)), abs=1e-6)
    assert second.width == pytest.approx(0.4, abs=1e-6)
