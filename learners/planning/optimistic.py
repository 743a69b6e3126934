"""Optimistic planning: from upper and lower Q to a joint policy, its values and its certificate.

A plan is a value. `plan` reads the last one, whose joint policy stays wherever it is still an
ε-CCE, and returns the next. All is in scaled rewards; docs/guarantees.md proves the certificate.
"""

from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from functools import partial
from itertools import accumulate

import numpy as np

from learners.cce import Equilibrium, epsilon_cce
from learners.confidence.regions import Region
from learners.planning.infinite_horizon import improve
from learners.support import stored_keys
from learners.support.scaling import RewardScaling, largest_return
from learners.support.validation import as_integers, unreachable
from lmmg_envs.dynamic.drivers import Backup, StageRule, drive
from lmmg_envs.model import Model
from lmmg_envs.policy import NodePolicy, Policy
from lmmg_envs.support import limits
from lmmg_envs.support.arrays import Floats
from lmmg_envs.unrolled import Layer, Unrolled, one_chooses


@dataclass
class OptimisticBackup:
    """Upper and lower Q = r + the bounds on P V over a region, clipped to ±H."""

    scaling: RewardScaling
    region: Region

    def __call__(self, step: int, layer: Layer, next_values: Floats) -> Floats:
        future = next_value_bounds(self.scaling, self.region, step, layer, next_values)
        largest = largest_return(self.scaling.unrolled)
        return np.minimum(np.maximum(self.scaling.at(step, layer) + future, -largest), largest)


def next_value_bounds(
    scaling: RewardScaling, region: Region, step: int, layer: Layer, next_values: Floats
) -> Floats:
    """The greatest P V̄ and the least P V̲, (2, n, A, B): <θ, phi_V> ± β·‖phi_V‖ in an ellipsoid."""
    unrolled = scaling.unrolled
    by_cell = region.next_values(unrolled, step, layer, next_values, scaling.outcomes)
    return unrolled.spread(layer, by_cell)


class ValueRule(IntEnum):
    """How V is read from Q and μ. docs/guarantees.md proves the certificate of each."""

    EXPECTATION = 0  # E_μ Q, as in the paper; each step's largest gain from deviating is added
    DEVIATION = 1  # the best deviation's, which charges a gain only where it can be reached


class JointPolicy:
    """μ: a distribution over pairs of actions at every node, (N, A, B), with its marginals."""

    def __init__(self, model: Model, joint: Floats, max_rows: Floats, min_rows: Floats) -> None:
        self.model, self.joint, self.max_rows, self.min_rows = model, joint, max_rows, min_rows
        self.restored()

    @classmethod
    def first(cls, model: Model) -> "JointPolicy":
        """Uniform play, or the lowest legal action where only one player chooses."""
        unrolled, (max_rows, min_rows) = model.unrolled, Policy.uniform(model).at_nodes(model)
        nodes = np.flatnonzero(one_chooses(unrolled.legal_max, unrolled.legal_min)[unrolled.places])
        for rows in (max_rows, min_rows):
            lowest = rows[nodes].argmax(axis=1)
            rows[nodes] = 0.0
            rows[nodes, lowest] = 1.0
        return cls(model, max_rows[:, :, None] * min_rows[:, None, :], max_rows, min_rows)

    def restored(self) -> None:
        self._marginals: Policy | None = None
        self._draws: dict[tuple[int, int], list[float]] = {}

    def marginals(self) -> Policy:
        """(π, ν), always the same object. It has its own arrays, as loading overwrites these."""
        if self._marginals is None:
            self._marginals = NodePolicy(self.model, self.max_rows.copy(), self.min_rows.copy())
        return self._marginals

    def draw(self, step: int, state: int, uniform: float) -> tuple[int, int]:
        """The pair of actions that a uniform number selects."""
        try:
            cumulative = self._draws[step, state]
        except (KeyError, TypeError):
            step, state = as_integers(step, state)
            node = self.model.unrolled.node(step, state)
            if node < 0:
                raise unreachable(step, state) from None
            cumulative = list(accumulate(self.joint[node].ravel().tolist()))
            self._draws[step, state] = cumulative
        return divmod(bisect_right(cumulative, uniform * cumulative[-1]), self.model.num_actions[1])


@dataclass
class JointPlan:
    """What planning returns.

    Attributes:
        values: (2, H + 1, U) upper and lower V, by place. With no horizon both steps hold them.
        residuals: (H,) the sum over the players of the most that a deviation gains beyond V.
        width: the certificate of the marginals of `play`; infinite before the first plan. For
            the plain sum with no horizon it proves nothing, and neither do `values`.
    """

    play: JointPolicy
    values: Floats
    residuals: Floats
    width: float

    saved = stored_keys.JOINT_PLAN

    @classmethod
    def first(cls, model: Model) -> "JointPlan":
        """What a learner starts from."""
        unrolled = model.unrolled
        limits.check_entries("the values (2 × H × states)", 2, unrolled.node_of.size)
        values = np.zeros((2, unrolled.horizon + 1, len(unrolled.states)))
        return cls(JointPolicy.first(model), values, np.zeros(unrolled.horizon), np.inf)

    def restored(self) -> None:
        self.play.restored()


class Draft:
    """The arrays that one call of a planner fills in. μ starts as a copy of the last."""

    def __init__(self, last: JointPolicy) -> None:
        self._last, self.unrolled = last, last.model.unrolled
        self.joint = last.joint.copy()
        self.max_rows, self.min_rows = last.max_rows.copy(), last.min_rows.copy()
        self.values = np.zeros((2, self.unrolled.horizon + 1, len(self.unrolled.states)))
        self.residuals = np.zeros(self.unrolled.horizon)
        self.renewed = False

    def kept(self, step: int) -> Floats:
        return self.joint[self.unrolled.nodes(step)]

    def record(self, step: int, layer: Layer, equilibrium: Equilibrium, values: Floats) -> Floats:
        """Keep a step's μ and V, and return V."""
        if equilibrium.renewed:
            nodes, joint, self.renewed = self.unrolled.nodes(step), equilibrium.joint, True
            self.joint[nodes] = joint
            self.max_rows[nodes], self.min_rows[nodes] = joint.sum(axis=2), joint.sum(axis=1)
        self.values[:, step, layer.places] = values
        gains = equilibrium.deviations - values
        self.residuals[step] = gains[0].max(initial=0.0) - gains[1].min(initial=0.0)
        return values

    def play(self) -> JointPolicy:
        """The last one itself if nothing was renewed, so that it is not scored again."""
        if not self.renewed:
            return self._last
        return JointPolicy(self._last.model, self.joint, self.max_rows, self.min_rows)

    def finished(self) -> JointPlan:
        width = certified_width(self.unrolled, self.values, sum(self.residuals.tolist()))
        return JointPlan(self.play(), self.values, self.residuals, width)


JointRule = Callable[[Draft, int, Layer, Floats], Floats]  # records μ and V, given Q; returns V


def plan(q_bounds: Backup, rule: JointRule, last: JointPlan) -> JointPlan:
    """Apply `q_bounds` and `rule` in turn: for h = H down to 1, or else until V settles."""
    draft = Draft(last.play)
    unrolled = draft.unrolled

    def settle(unrolled: Unrolled, backup: Backup, rule: StageRule, functions: int) -> Floats:
        start, rows = last.values[:, 0, unrolled.places], (draft.max_rows, draft.min_rows)
        values = improve(unrolled, backup, rule, rows, start, last.width)
        draft.values[:, :, unrolled.places], draft.residuals[:] = values[:, None], 0.0
        return values

    drive(unrolled, q_bounds, partial(rule, draft), 2, settle=settle)
    return draft.finished()


def cce_rule(
    epsilon: float, value_rule: ValueRule, draft: Draft, step: int, layer: Layer, q: Floats
) -> Floats:
    """With its first two arguments given, the `JointRule` of an ε-CCE."""
    found = epsilon_cce(q, draft.kept(step), layer, epsilon)
    return draft.record(step, layer, found, (found.expected, found.deviations)[value_rule])


def certified_width(unrolled: Unrolled, values: Floats, residual: float) -> float:
    """V̄₁ − V̲₁, plus what deviations gain beyond V."""
    upper, lower = _first_values(unrolled, values).dot(unrolled.start).tolist()
    # A set with no guarantee can put the bounds in the wrong order; a gap is never negative.
    return max(upper - lower + residual, 0.0)


def is_clipped(unrolled: Unrolled, values: Floats) -> bool:
    """Whether a bound at the start is still the trivial ±H."""
    upper, lower = _first_values(unrolled, values)
    at_clip = np.maximum(upper, -lower) >= largest_return(unrolled) * (1 - 1e-9)
    return bool((at_clip & (upper - lower > 1e-6))[unrolled.start > 0].any())


def by_place(unrolled: Unrolled, by_node: Floats) -> Floats:
    """Two value functions by node, laid out as a plan's `values`."""
    values = np.zeros((2, unrolled.horizon + 1, len(unrolled.states)))
    values[:, unrolled.steps, unrolled.places] = by_node
    if unrolled.infinite_horizon:
        values[:, 1] = values[:, 0]
    return values


def _first_values(unrolled: Unrolled, values: Floats) -> Floats:
    return values[:, 0].take(unrolled.places[: len(unrolled.start)], axis=1)
