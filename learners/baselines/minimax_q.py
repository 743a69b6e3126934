"""Minimax Q-learning."""

import numpy as np

from learners.base import Plan
from learners.baselines.tabular import TabularLearner
from learners.baselines.temporal_difference import TemporalDifference
from learners.one_sided import OneSidedLearner
from learners.planning.schedule import nash_epsilon
from learners.support import stored_keys
from lmmg_envs.dynamic.matrix_games import single
from lmmg_envs.model import Model
from lmmg_envs.policy import NodePolicy, Policy
from lmmg_envs.support.arrays import Floats


class MinimaxQ(TemporalDifference, TabularLearner):
    """Minimax-Q: Littman, "Markov Games as a Framework for Multi-Agent Reinforcement Learning",
    ICML 1994. At a cell's t-th visit:

        Q ← (1 − α)·Q + α·(r + γV(s')),     V(s) the value of the matrix game Q(s)

    Each player follows its minimax strategy, but with probability `exploration` acts uniformly.
    Regret is that of this play. The policy returned is the latest, without exploration.

    Littman's own method is `learning_rate=1, decay=0.9999954, initial_value=1, replan="step"`, on
    a discounted game with no horizon. The defaults depart from it, as the arguments say. With a
    horizon there is a table for each step, and a state keeps its strategies while they are within
    ε of minimax. In self-play one table serves both players.

    Args:
        model, backend, seed: as for `NashUCRL`.
        learning_rate: α = min(1, this/t) with a horizon, and min(1, this/(1 + (1 − γ)(t − 1)))
            without one. With `criterion=until_end` that γ is 0.9, and the update's is 1 − √α/50.
        exploration: each player's chance of acting uniformly.
        decay: makes α = min(1, `learning_rate`·decay^n) after n steps of play.
        initial_value: where Q starts, in the game's units; by default at the known reward.
        replan: when play takes up the new strategies. In "every" episode, the default with a
            horizon; "lazy", when the episodes have grown by 2% to 3%, the default without one; or
            at each "step", when regret counts the strategies with which each episode began.
    """

    saved = stored_keys.Q_LEARNER
    sign = 1  # of `initial_value`, as a return of the max player's

    def __init__(
        self,
        model: Model,
        *,
        backend: str = "cvxpy",
        seed: int = 0,
        learning_rate: float = 0.5,
        exploration: float = 0.2,
        decay: float | None = None,
        initial_value: float | None = None,
        replan: str | None = None,
    ) -> None:
        self.configure(learning_rate, exploration, decay, initial_value, replan)
        super().__init__(model, backend=backend, seed=seed)
        self.q = self.scaling.by_node.copy()  # (N, A, B)
        if self.initial_value is not None:
            self.q[:] = self.scaled_by_node(self.sign * self.initial_value)[:, None, None]
        self.visits = np.zeros(self.q.shape)
        self._minimax: Policy | None = None
        self._paid_by_outcome = "transition_rewards" in model.traits
        if model.horizon is None:
            self._patience = self._steps_that_matter()
            for node in range(len(self.q)):
                self._settle(node)

    def plan(self) -> Plan:
        if self.model.horizon:
            nodes, q = self.model.unrolled.nodes, self.q
            # The marginals of a CCE of (Q, Q) are minimax strategies.
            minimax, _ = self.plan_on(
                lambda step, *_: np.array([q[nodes(step)]] * 2), nash_epsilon(self.episodes)
            )
            if minimax is self._minimax or not self.replans():
                return self.current
            self._minimax = minimax
        return super().plan()

    def act(self, step: int, state: int) -> tuple[int, int]:
        """Independent draws from the exploring policy."""
        node = self.node(step, state)
        return self._draw(self._chances(0, node)), self._draw(self._chances(1, node))

    def learn(
        self, step: int, state: int, max_action: int, min_action: int, reward: float, after: int
    ) -> None:
        model, scaling, node = self.model, self.scaling, self.node(step, state)
        cell = (node, max_action, min_action)
        rate = self.rate(cell)
        paid = scaling.scaled(step, reward) if self._paid_by_outcome else scaling.by_node.item(cell)
        future = self._joint_plan.values.item(0, step + 1, model.unrolled.place_of.item(after))
        target = paid + self._discount(rate) * future
        self.q[cell] = (1 - rate) * self.q.item(cell) + rate * target
        if model.horizon is None:  # the state may come again before the next plan
            self._settle(node)

    def greedy_rows(self, player: int, nodes: int | slice) -> Floats:
        play = self._joint_plan.play
        return (play.min_rows if player else play.max_rows)[nodes]

    @property
    def policy(self) -> Policy:
        play = self._joint_plan.play
        if self.model.horizon is None:
            return NodePolicy(self.model, play.max_rows.copy(), play.min_rows.copy())
        return play.marginals()

    def _settle(self, node: int) -> None:
        """With no horizon no planner runs. The first plan's arrays are then its own tables."""
        tables = self._joint_plan
        x, y = tables.play.max_rows[node], tables.play.min_rows[node]
        value = single.renew(self.q[node], *self._legal[node], x, y)
        tables.values[0, 1, self.model.unrolled.places.item(node)] = value


class OneSidedMinimaxQ(OneSidedLearner, MinimaxQ):
    """Minimax-Q on one side.

    Args:
        model, settings: as for `MinimaxQ`, but `initial_value` is in its own rewards.
        side: "max" or "min".
    """

    _chances = MinimaxQ._chances
