"""Upper confidence stochastic games: optimism for the long-run average reward."""

from math import log, log2, sqrt

import numpy as np

from learners.backends import backend_named
from learners.base import Learner, Plan
from learners.baselines.transition_sets import TransitionSets
from learners.one_sided import OneSidedLearner
from learners.support import stored_keys
from learners.support.settings import checked_delta, checked_scale
from lmmg_envs.dynamic.drivers import FixedPoint, StageRule, fixed_point
from lmmg_envs.dynamic.stage_rules import BestResponses, Maximin
from lmmg_envs.errors import InputError
from lmmg_envs.model import Model
from lmmg_envs.policy import NodePolicy
from lmmg_envs.support import limits
from lmmg_envs.support.arrays import Floats
from lmmg_envs.unrolled import Layer

_SWEEPS = 300  # in a phase; only a game that mixes slowly needs more, and the next phase goes on
_UPPER, _LOWER = 0, 1


class UCSG(Learner):
    """UCSG, offline: Wei, Hong and Lu, "Online Reinforcement Learning in Stochastic Games",
    NeurIPS 2017. It is tabular, for the average-reward criterion, and assumes that a player can
    reach every state whatever the other does. A phase ends when some cell's count has doubled,
    and begins with value iteration, damped by a half, until the span of the change is 1/√t:

        V ← the value of the matrix game r + max p·V,     over each cell's `TransitionSets`
        δ₁ = δ/(2·S²·A·B·log₂T)

    The max player plays the maximin strategies. The min player explores: it plays the best reply
    to them under min p·V. The two gains differ by the certificate, which no proof covers here. It
    is that of the maximin and the minimax strategies, so regret counts those, as they stand when
    each episode begins. The pair with the smallest certificate is returned.

    Departures: T in δ₁ is the steps so far; 1/√t is a share of the range of the rewards; each
    iteration starts from the last phase's V, and stops after 300 sweeps at most. The run is
    unbroken only within an episode.

    Args:
        model: of a game with `criterion="average"` that cannot end.
        backend: serves scoring alone.
        seed: of its draws.
        bonus_scale: multiplies the radii; any value but 1 is a departure.
        delta: the δ from which δ₁ follows.
    """

    saved = stored_keys.UCSG
    takes = ("average",)

    def __init__(
        self,
        model: Model,
        *,
        backend: str = "cvxpy",
        seed: int = 0,
        bonus_scale: float = 1.0,
        delta: float = 0.05,
    ) -> None:
        self.bonus_scale = checked_scale("bonus_scale", bonus_scale)
        self.delta = checked_delta(delta)
        super().__init__(model, seed=seed)
        self.backend, unrolled = backend_named(backend).name, model.unrolled
        if model.criterion != "average":
            raise InputError("UCSG learns only games with criterion=average, such as unending_tug")
        if unrolled.may_end[0]:
            raise InputError(
                "UCSG cannot take a game that can end: it must reach every state again"
            )
        shape = self.scaling.by_node.shape
        limits.check_entries("UCSG's tables (4 × states × A × B × states)", 4, *shape, shape[0])
        self.counts = np.zeros((*shape, shape[0]))  # with no terminal state, places are nodes
        self.left = np.ones(shape)  # visits that would end this phase
        self.values = np.zeros((2, 1, shape[0]))
        self.replies = np.zeros(shape[0], dtype=np.int64)
        self.due = True

    def plan(self) -> Plan:
        return self._new_phase() if self.due else self.current

    def act(self, step: int, state: int) -> tuple[int, int]:
        node = self.node(step, state)
        max_rows, _ = self.current.policy.at_nodes(self.model)
        return self._draw(max_rows[node].tolist()), self.replies.item(node)

    def learn(
        self, step: int, state: int, max_action: int, min_action: int, reward: float, after: int
    ) -> None:
        cell = (self.node(step, state), max_action, min_action)
        self.counts[*cell, self.node(step, after)] += 1
        self.left[cell] = left = self.left.item(cell) - 1
        if left <= 0:
            self._adopt(self._new_phase())

    def _new_phase(self) -> Plan:
        visits = self.counts.sum(axis=3)
        self.left, self.due = np.maximum(visits, 1.0), False
        time = visits.sum() + 1
        inverse_delta = 2 * self.counts.size * max(log2(time), 1.0) / self.delta  # 1/δ₁
        self._sets = TransitionSets(self.counts, log(inverse_delta), self.bonus_scale)
        rewards = self.scaling.by_node[self.model.unrolled.row_of >= 0]
        self._tolerance = (np.ptp(rewards) or 1.0) / sqrt(time)
        return self._strategies()

    def _strategies(self) -> Plan:
        unrolled = self.model.unrolled
        maximin = Maximin(unrolled)
        upper = self._iterate(_UPPER, maximin)
        replies = BestResponses(unrolled, maximin.max_rows, maximin.min_rows)
        lower = self._iterate(_LOWER, lambda step, layer, q: replies(step, layer, q[[0, 0]])[1:])
        self.replies = replies.actions[1].astype(np.int64)
        certificate = max((upper.high - lower.low).item(), 0.0) * self.scaling.scale
        return Plan(NodePolicy(self.model, maximin.max_rows, maximin.min_rows), certificate)

    def _iterate(self, end: int, rule: StageRule) -> FixedPoint:
        sign = 1 - 2 * end

        def backup(step: int, layer: Layer, values: Floats) -> Floats:
            return (self.scaling.by_node + sign * self._sets.greatest(sign * values[0]))[None]

        found = fixed_point(
            self.model.unrolled,
            backup,
            rule,
            tolerance=self._tolerance,
            start=self.values[end],
            sweeps=_SWEEPS,
        )
        self.values[end] = found.values
        return found


class OneSidedUCSG(OneSidedLearner, UCSG):
    """UCSG, online: it plays one side, by the strategies of its optimistic game.

    It has no certificate, and returns its latest policy.

    Args:
        model, settings: as for `UCSG`.
        side: "max" or "min".
    """

    def _strategies(self) -> Plan:
        maximin = Maximin(self.model.unrolled)
        self._iterate(self.player, maximin)
        return Plan(self.alone(maximin.play(0)[self.player]))
