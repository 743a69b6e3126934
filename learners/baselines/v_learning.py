"""Optimistic Nash V-learning."""

from math import exp, log, sqrt

import numpy as np

from learners.backends import backend_named
from learners.base import Learner, Plan
from learners.baselines.tabular import tabular_log
from learners.one_sided import OneSidedLearner
from learners.support import stored_keys
from learners.support.settings import checked_delta, checked_scale
from lmmg_envs.model import Model
from lmmg_envs.policy import NodePolicy, Policy
from lmmg_envs.support import limits
from lmmg_envs.support.arrays import Floats


class _Player:
    """One player's tables, by node. `value` is an upper bound on its own return."""

    saved = stored_keys.BANDIT_PLAYER

    def __init__(self, uniform: Floats, steps_left: Floats) -> None:
        self.value = steps_left.copy()
        self.losses = np.where(uniform > 0, 0.0, np.inf)  # an illegal action is never worth it
        self.rows = uniform.copy()
        self.average = uniform.copy()
        self.choices: list[int] = (uniform > 0).sum(axis=1).tolist()


class VLearning(Learner):
    """Optimistic Nash V-learning: Bai, Jin and Yu, "Near-Optimal Reinforcement Learning with
    Self-Play", NeurIPS 2020. Each player sees only its own action and reward. At a state's t-th
    visit, with A legal actions, α = (H + 1)/(H + t), η = √(log A/(A·t)) and y = r + V(s'):

        L ← (1 − α)·L + α·(V(s) − y)/(π(a) + η) at the action a played, and (1 − α)·L elsewhere
        V(s) ← (1 − α)·V(s) + α·(y + c·√(H⁴·A·ι/t)),     c = `bonus_scale`,     ι = log(SABT/δ)
        π ∝ exp(−`learning_rate`·(η/α)·L)

    The paper's guarantee is for a mixture of past policies that is not Markov. Here regret is that
    of π as played, and the policy returned is each state's α-weighted average of its past π. There
    is no certificate.

    Departures: the paper's loss is H − y, whose offset, divided by π(a) + η, swamps the differences
    between actions for many thousands of episodes; `learning_rate` is 1 there; rewards lie in
    [-1, 1], and V starts at, and is capped by, the steps that are left; T in ι is the steps so far.

    Args:
        model, seed, delta: as for `NashVTR`.
        backend: serves scoring alone.
        learning_rate: how sharply π follows the losses.
        bonus_scale: the constant c above.
    """

    saved = stored_keys.V_LEARNER

    def __init__(
        self,
        model: Model,
        *,
        backend: str = "cvxpy",
        seed: int = 0,
        learning_rate: float = 8.0,
        bonus_scale: float = 0.001,
        delta: float = 0.05,
    ) -> None:
        self.learning_rate = checked_scale("learning_rate", learning_rate)
        self.bonus_scale = checked_scale("bonus_scale", bonus_scale)
        self.delta = checked_delta(delta)
        super().__init__(model, seed=seed)
        self.backend = backend_named(backend).name
        steps = model.unrolled.steps
        limits.check_entries("the learner's tables", 3, len(steps), sum(model.num_actions))
        left = (model.horizon - steps).astype(float)
        self.players = tuple(_Player(rows, left) for rows in Policy.uniform(model).at_nodes(model))
        self.visits = np.zeros(len(steps))

    def plan(self) -> Plan:
        return Plan(NodePolicy(self.model, *(player.rows.copy() for player in self.players)))

    def learn(
        self, step: int, state: int, max_action: int, min_action: int, reward: float, after: int
    ) -> None:
        horizon, node = self.model.horizon, self.node(step, state)
        following = self.model.unrolled.node(step + 1, after)
        self.visits[node] = visits = self.visits.item(node) + 1
        rate = (horizon + 1) / (horizon + visits)
        confidence = tabular_log(self.model, self.episodes, self.delta)
        paid, left = self.scaling.scaled(step, reward), horizon - step
        moves = [*zip(self.players, (max_action, min_action), (paid, -paid), strict=True)]
        for player, action, own in moves[self._learning()]:
            choices, before = player.choices[node], player.value.item(node)
            target = own + (player.value.item(following) if following >= 0 else 0.0)
            bonus = self.bonus_scale * sqrt(horizon**4 * choices * confidence / visits)
            player.value[node] = min((1 - rate) * before + rate * (target + bonus), left)
            if choices > 1:
                eta = sqrt(log(choices) / (choices * visits))
                self._update_policy(player, node, action, before - target, rate, eta)

    def _learning(self) -> slice:
        """Which of the two players learn."""
        return slice(None)

    def _update_policy(
        self, player: _Player, node: int, action: int, loss: float, rate: float, eta: float
    ) -> None:
        played = player.rows[node].tolist()
        average = zip(player.average[node].tolist(), played, strict=True)
        player.average[node] = [old + rate * (new - old) for old, new in average]
        losses = [(1 - rate) * x if x < np.inf else x for x in player.losses[node].tolist()]
        losses[action] += rate * loss / (played[action] + eta)
        player.losses[node] = losses
        least, sharpness = min(losses), self.learning_rate * eta / rate
        weights = [exp(sharpness * (least - x)) if x < np.inf else 0.0 for x in losses]
        total = sum(weights)
        player.rows[node] = [weight / total for weight in weights]

    @property
    def policy(self) -> Policy:
        return NodePolicy(self.model, *(player.average.copy() for player in self.players))


class OneSidedVLearning(OneSidedLearner, VLearning):
    """V-learning on one side.

    Args:
        model, settings: as for `VLearning`.
        side: "max" or "min".
    """

    def _learning(self) -> slice:
        return slice(self.player, self.player + 1)
