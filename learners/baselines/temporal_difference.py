"""What Littman's two Q-learners share: the rate, the start, exploration, and when play changes."""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from learners.base import Learner, Plan
from learners.support.settings import checked_scale
from lmmg_envs.errors import InputError
from lmmg_envs.policy import NodePolicy, Policy
from lmmg_envs.support.arrays import Floats
from lmmg_envs.support.checks import choice, real_number

REPLANS = ("step", "every", "lazy")
_LAZY_BITS = 6  # a lazy plan comes at episodes with this many binary digits: 2% to 3% apart
_IMPATIENCE = 0.02
_UNTIL_END_STEPS = 10.0


class TemporalDifference(Learner):
    """Moves a table `q` towards r + γV(s'), and explores around the strategies that it gives."""

    takes = ("transition_rewards", "discount", "discounted_forever", "until_end")
    visits: Floats
    _patience = 1.0  # m in α = learning_rate / (1 + (t − 1)/m)
    _steps = 0

    def configure(
        self,
        learning_rate: float,
        exploration: float,
        decay: float | None,
        initial_value: float | None,
        replan: str | None,
    ) -> None:
        self.learning_rate = checked_scale("learning_rate", learning_rate)
        self.exploration = real_number("exploration", exploration, 0, 1)
        self.decay = None if decay is None else real_number("decay", decay, 0, 1)
        if self.decay == 0:
            raise InputError("decay must be above 0: it multiplies the learning rate at each step")
        given = initial_value
        self.initial_value = None if given is None else real_number("initial_value", given)
        self.replan = None if replan is None else choice("replan", replan, REPLANS)

    @abstractmethod
    def greedy_rows(self, player: int, nodes: int | slice) -> Floats:
        """A player's strategies as they stand, without exploration."""

    def plan(self) -> Plan:
        if not self.replans():
            return self.current
        sides = (self._exploring(player, slice(None)) for player in (0, 1))
        return Plan(NodePolicy(self.model, *sides))

    def replans(self) -> bool:
        """Scoring a policy with no horizon costs far more than an episode, hence lazy there."""
        if (self.replan or ("every" if self.model.horizon else "lazy")) != "lazy":
            return True
        return self.episodes % (1 << max(self.episodes.bit_length() - _LAZY_BITS, 0)) == 0

    def rate(self, cell: tuple[int, ...]) -> float:
        """α for this visit to `cell`, which is counted."""
        self.visits[cell] = visits = self.visits.item(cell) + 1
        self._steps += 1
        if self.decay is None:
            return min(1.0, self.learning_rate / (1 + (visits - 1) / self._patience))
        return min(1.0, self.learning_rate * self.decay ** (self._steps - 1))

    def _discount(self, rate: float) -> float:
        """γ. The plain sum gets one that fades to 1 with α: without it, a Q that chance has once
        raised in a loop would never fall, and to stall would look as good as to win."""
        return 1 - _IMPATIENCE * rate**0.5 if self.model.unrolled.until_end else self.model.discount

    def _steps_that_matter(self) -> float:
        """With no horizon: 1/(1 − γ), or a guess at it for the plain sum."""
        return _UNTIL_END_STEPS if self.model.unrolled.until_end else 1 / (1 - self.model.discount)

    def scaled_by_node(self, value: float) -> Floats:
        """A return of the max player's from each node on, in scaled rewards: (N,)."""
        model, scaling = self.model, self.scaling
        offsets = np.full(model.layers + 1, 0.0 if model.horizon else scaling.offset)
        for step in reversed(range(model.horizon or 0)):
            shift = scaling.shifts[step % len(scaling.shifts)]
            offsets[step] = shift + model.discount * offsets[step + 1]
        return (value - offsets[model.unrolled.steps]) / scaling.scale

    def restored(self) -> None:
        self._steps = int(self.visits.sum())

    def _chances(self, player: int, node: int) -> list[float]:
        if self.replan == "step":
            return self._exploring(player, node).tolist()
        return self.current.policy.at_nodes(self.model)[player][node].tolist()

    def _exploring(self, player: int, nodes: int | slice) -> Floats:
        return (1 - self.exploration) * self.greedy_rows(player, nodes) + self._noise[player][nodes]

    @cached_property
    def _noise(self) -> list[Floats]:
        return [self.exploration * rows for rows in Policy.uniform(self.model).at_nodes(self.model)]

    @cached_property
    def _legal(self) -> list[tuple[list[int], list[int]]]:
        """Each node's legal actions, for both players."""
        unrolled = self.model.unrolled
        masks = (unrolled.legal_max[unrolled.places], unrolled.legal_min[unrolled.places])
        pairs = zip(*masks, strict=True)
        return [(np.flatnonzero(x).tolist(), np.flatnonzero(y).tolist()) for x, y in pairs]
