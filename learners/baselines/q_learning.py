"""Plain Q-learning, which takes the opponent for a part of the environment."""

import numpy as np

from learners.backends import backend_named
from learners.baselines.temporal_difference import TemporalDifference
from learners.one_sided import OneSidedLearner
from learners.support import stored_keys
from lmmg_envs.model import Model
from lmmg_envs.policy import Policy
from lmmg_envs.support.arrays import Floats


class QLearning(OneSidedLearner, TemporalDifference):
    """Q-learning (Watkins 1989) on `side`. It does not look at the opponent's action:

        Q(s, a) ← (1 − α)·Q(s, a) + α·(r + γ·max Q(s', ·))

    It plays a best action, with ties shared evenly, but with probability `exploration` acts
    uniformly. The policy returned is the latest, without exploration. There is no certificate.

    Args:
        model, seed, exploration, decay, replan: as for `MinimaxQ`.
        side: "max" or "min".
        backend: serves scoring alone.
        learning_rate: at a cell's t-th visit α = min(1, this/(1 + (t − 1)/m)), where m is H + 1, or
            1/(1 − γ) with no horizon. `criterion=until_end` is as in `MinimaxQ`.
        initial_value: where Q starts, in its own rewards; by default at 0 in the learners' scaled
            ones.
    """

    saved = stored_keys.PLAIN_Q_LEARNER
    _chances = TemporalDifference._chances

    def __init__(
        self,
        model: Model,
        *,
        side: str,
        backend: str = "cvxpy",
        seed: int = 0,
        learning_rate: float = 1.0,
        exploration: float = 0.2,
        decay: float | None = None,
        initial_value: float | None = None,
        replan: str | None = None,
    ) -> None:
        self.configure(learning_rate, exploration, decay, initial_value, replan)
        super().__init__(model, side=side, seed=seed)
        self.backend = backend_named(backend).name
        self._patience = model.horizon + 1 if model.horizon else self._steps_that_matter()
        self.q = np.where(self._uniform[self.player] > 0, 0.0, -np.inf)  # in its own rewards
        if self.initial_value is not None:
            self.q += self.sign * self.scaled_by_node(self.sign * self.initial_value)[:, None]
        self.visits = np.zeros(self.q.shape)
        self.restored()

    def learn(
        self, step: int, state: int, max_action: int, min_action: int, reward: float, after: int
    ) -> None:
        node, following = self.node(step, state), self.model.unrolled.node(step + 1, after)
        cell = (node, min_action if self.player else max_action)
        target = self.sign * self.scaling.scaled(step, reward)
        rate = self.rate(cell)
        if following >= 0:
            target += self._discount(rate) * max(self.q[following].tolist())
        self.q[cell] = (1 - rate) * self.q.item(cell) + rate * target
        values = self.q[node].tolist()
        best = max(values)
        share = 1 / values.count(best)
        self._greedy[node] = [share if value == best else 0.0 for value in values]

    def greedy_rows(self, player: int, nodes: int | slice) -> Floats:
        return (self._greedy if player == self.player else self._uniform[player])[nodes]

    @property
    def policy(self) -> Policy:
        return self.alone(self._greedy.copy())

    def restored(self) -> None:
        super().restored()
        best = self.q == self.q.max(axis=1, keepdims=True)
        self._greedy = best / best.sum(axis=1, keepdims=True)
