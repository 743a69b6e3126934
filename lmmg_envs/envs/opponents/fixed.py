"""Opponents that play a policy or a population, with or without memory."""

from abc import abstractmethod
from typing import Any

import numpy as np
from numpy.random import Generator

from lmmg_envs.ensemble import Ensemble
from lmmg_envs.envs.opponents.base import Opponent, draw_by_row, row_thresholds
from lmmg_envs.game import Game
from lmmg_envs.population import AnyPolicy
from lmmg_envs.strategies import Markov, Strategy, members_of
from lmmg_envs.support.arrays import Floats, Ints


class _PolicyOpponent(Opponent):
    """Draws a member at the start of each episode; any other policy is its own only member."""

    def __init__(
        self,
        game: Game | Ensemble,
        side: int,
        name: str,
        slots: int,
        policy: AnyPolicy,
        strategy: Strategy,
    ) -> None:
        super().__init__(game, side, name, slots)
        self._policy = policy
        weights, self._members = zip(*members_of(strategy), strict=True)
        self._member_thresholds = row_thresholds(np.array(weights))
        self._drawn = np.zeros(slots, dtype=np.intp)
        self._optimal: Any = None
        self._prepare()

    @property
    def policy(self) -> AnyPolicy:
        return self._policy

    def optimal_return(self) -> Any:
        if self._optimal is None:
            self._optimal = super().optimal_return()
        return self._optimal

    @abstractmethod
    def _prepare(self) -> None: ...

    def _begin(self, slots: Ints, random: Generator) -> None:
        if len(self._members) > 1:
            self._drawn[slots] = draw_by_row(self._member_thresholds, random.random(len(slots)))


class TableOpponent(_PolicyOpponent):
    """Members without memory."""

    def _prepare(self) -> None:
        rows = [member.rows for member in self._members if isinstance(member, Markov)]
        self._thresholds = row_thresholds(np.array(rows))

    def act_alone(self, step: int, state: int, random: Generator) -> int:
        row = self._thresholds[self._drawn.item(0), self.game.model.unrolled.node(step, state)]
        return int(row.searchsorted(random.random(), side="right"))

    def _choose(self, slots: Ints, steps: Ints, states: Ints, random: Generator) -> Ints:
        rows = self._thresholds[self._drawn[slots], self._nodes(steps, states)]
        return draw_by_row(rows, random.random(len(slots)))


class MemoryOpponent(_PolicyOpponent):
    """Members of which some have memory."""

    observes = True

    def _prepare(self) -> None:
        self._memory = [np.tile(member.first, (self.slots, 1)) for member in self._members]
        self._waiting: list[tuple[int, Ints, Any]] = []

    def _begin(self, slots: Ints, random: Generator) -> None:
        super()._begin(slots, random)
        for number in np.unique(self._drawn[slots]):
            self._memory[number][slots] = self._members[number].first

    def _choose(self, slots: Ints, steps: Ints, states: Ints, random: Generator) -> Ints:
        nodes, drawn = self._nodes(steps, states), self._drawn[slots]
        rows, self._waiting = np.zeros((len(slots), self.legal.shape[1])), []
        for number in np.unique(drawn):
            at = np.flatnonzero(drawn == number)
            rows[at], update = self._members[number].play(
                nodes[at], self._memory[number][slots[at]]
            )
            self._waiting.append((number, at, update))
        return draw_by_row(row_thresholds(rows), random.random(len(slots)))

    def _observe(
        self, slots: Ints, max_actions: Ints, min_actions: Ints, rewards: Floats, next_states: Ints
    ) -> None:
        own, other = (min_actions, max_actions) if self.side else (max_actions, min_actions)
        for number, at, update in self._waiting:
            self._memory[number][slots[at]] = update(np.arange(len(at)), own[at], other[at])
        self._waiting = []
