"""What the baselines that keep tables share: planning on them, and on counts."""

from abc import abstractmethod
from math import log, prod

import numpy as np

from learners.backends import backend_named
from learners.base import Learner, Plan
from learners.data import Buffer, Counts
from learners.planning.optimistic import JointPlan, ValueRule
from learners.planning.schedule import Schedule, cce_epsilon
from learners.support import stored_keys
from learners.support.settings import checked_delta, checked_scale
from lmmg_envs.dynamic.drivers import Backup
from lmmg_envs.model import Model
from lmmg_envs.support import limits
from lmmg_envs.support.arrays import Floats
from lmmg_envs.unrolled import Layer, Unrolled


class TabularLearner(Learner):
    """Keeps tables of Q, and plays the joint policy of the last plan that was made on them."""

    def __init__(self, model: Model, *, backend: str, seed: int) -> None:
        super().__init__(model, seed=seed)
        self.backend, self.engine = backend, backend_named(backend)
        unrolled = model.unrolled
        limits.check_entries(
            "the learner's tables (3 × reachable states × A × B)",
            3,
            len(unrolled.places),
            *unrolled.actions,
        )
        self._joint_plan = JointPlan.first(model)
        self.engine.prepare(model)

    def plan_on(self, q_bounds: Backup, epsilon: float) -> Plan:
        found = self.engine.plan(q_bounds, self._joint_plan, epsilon, ValueRule.EXPECTATION)
        self._joint_plan = found
        return Plan(found.play.marginals(), found.width * self.scaling.scale)

    def act(self, step: int, state: int) -> tuple[int, int]:
        return self._joint_plan.play.draw(step, state, self.random.random())


class EmpiricalModel:
    """N_h(s, a, b) as `visits` (N, A, B), and in `seen` the counts of (node, a, b, next place).

    Nodes are in the order of their steps, so each step's keys lie together.
    """

    saved = stored_keys.EMPIRICAL_MODEL

    def __init__(self, unrolled: Unrolled) -> None:
        self._unrolled = unrolled
        self.visits = np.zeros((len(unrolled.places), *unrolled.actions))
        self.seen = Counts((self.visits.size, len(unrolled.states)))
        self.restored()

    def restored(self) -> None:
        cells, self._next_places = self.seen.indices()
        firsts = self._unrolled.offsets * self.visits[0].size
        self._bounds = np.searchsorted(cells, firsts).tolist()
        self._cells = cells - np.repeat(firsts[:-1], np.diff(self._bounds))  # within their step
        self._sizes = np.diff(firsts).tolist()

    def add(self, waiting: Buffer) -> None:
        nodes, a, b, next_places = waiting.by_node(self._unrolled)
        cells = np.ravel_multi_index((nodes, a, b), self.visits.shape)
        np.add.at(self.visits.reshape(-1), cells, 1.0)
        before, self.seen = self.seen, self.seen.plus(cells, next_places)
        if len(self.seen.keys) > len(before.keys):
            self.restored()

    def totals(self, step: int, values: Floats) -> Floats:
        """For k functions (k, U), the sum over each cell's samples of f(s'): (k, n, A, B)."""
        part = slice(self._bounds[step], self._bounds[step + 1])
        terms = values.take(self._next_places[part], axis=1) * self.seen.counts[part]
        cells, size = self._cells[part], self._sizes[step]
        sums = np.array([np.bincount(cells, row, size) for row in terms], dtype=float)
        return sums.reshape(len(values), -1, *self._unrolled.actions)


class CountingLearner(TabularLearner):
    """Optimistic value iteration on counted transitions. A subclass bounds the next value.

    Departures that all subclasses share:
        - Rewards are known, as they are to Nash-UCRL, and lie in [-1, 1]. So the bounds are on the
          next value alone, and are clipped to ± the steps that are left.
        - T in a logarithm is the number of steps so far, not a total fixed in advance.
        - A state keeps its joint policy while that is an ε-CCE, with Nash-UCRL's ε, and the
          certificate is charged for it. Of the CCEs, the one of least width is taken.
        - The policy with the smallest certificate is returned.
    """

    saved = stored_keys.COUNTING_LEARNER

    def __init__(
        self, model: Model, backend: str, seed: int, bonus_scale: float, replan: str, delta: float
    ) -> None:
        self.bonus_scale = checked_scale("bonus_scale", bonus_scale)
        self.replan, self.schedule = replan, Schedule(replan)
        self.delta = checked_delta(delta)
        super().__init__(model, backend=backend, seed=seed)
        self.counts, self.waiting = EmpiricalModel(model.unrolled), Buffer()

    @abstractmethod
    def next_value_bounds(self, step: int, visits: Floats, values: Floats) -> Floats:
        """Upper and lower E V(s'), (2, n, A, B), from a step's `visits` and the next V, (2, U)."""

    def plan(self) -> Plan:
        episode, schedule = self.episodes, self.schedule
        if not schedule.reviews(episode):
            return self.current
        if self.waiting.numbers:
            self.counts.add(self.waiting)
            self.waiting = Buffer()
        if not schedule.replans(episode, lambda: np.log1p(self.counts.visits)):
            return self.current
        epsilon = cce_epsilon(episode, self.model.horizon, self._joint_plan.width, schedule.lazy)
        return self.plan_on(self.q_bounds, epsilon)

    def q_bounds(self, step: int, layer: Layer, values: Floats) -> Floats:
        nodes, left = self.model.unrolled.nodes(step), self.model.horizon - step - 1
        if left == 0:
            return np.array([self.scaling.by_node[nodes]] * 2)
        future = self.next_value_bounds(step, self.counts.visits[nodes], values)
        return self.scaling.by_node[nodes] + np.minimum(np.maximum(future, -left), left)

    def learn(
        self, step: int, state: int, max_action: int, min_action: int, reward: float, after: int
    ) -> None:
        self.waiting.add(step, state, max_action, min_action, reward, after)


def plus_and_minus(estimates: Floats, bonus: Floats) -> Floats:
    """The upper estimate plus the bonus, and the lower one minus it; in place."""
    estimates[0] += bonus
    estimates[1] -= bonus
    return estimates


def tabular_log(model: Model, episode: int, delta: float) -> float:
    """ι = log(SABT/δ). S counts the states that can be reached, and T = kH the steps so far."""
    cells = len(model.unrolled.states) * prod(model.num_actions)
    return log(cells * max(episode, 1) * model.horizon / delta)
