"""The opponent that is a learner."""

import operator
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.random import Generator

from lmmg_envs.envs.opponents.base import Opponent, OpponentError, blamed
from lmmg_envs.errors import InputError
from lmmg_envs.game import Game
from lmmg_envs.model import Model
from lmmg_envs.policy import Policy
from lmmg_envs.population import AnyPolicy
from lmmg_envs.strategies import SIDES
from lmmg_envs.support.arrays import Ints


@runtime_checkable
class Learning(Protocol):
    """A learner that plays one side, such as `learners.OneSidedLearner`."""

    model: Model
    side: str
    current: Any  # with the `policy` that it plays now

    def begin_episode(self) -> Any: ...

    def choose(self, step: int, state: int) -> int: ...

    def observe(
        self, step: int, state: int, max_action: int, min_action: int, reward: float, after: int
    ) -> None: ...


class LearningOpponent(Opponent):
    """Goes on learning as it plays, in one episode at a time."""

    observes = True

    def __init__(self, game: Game, side: int, name: str, slots: int, learner: Learning) -> None:
        super().__init__(game, side, name, slots)
        if learner.model is not game.model and learner.model != game.model:
            raise OpponentError(f"the opponent {name} was made for another game, {learner.model}")
        if learner.side != SIDES[side]:
            raise OpponentError(
                f"the opponent {name} plays the {learner.side} side, but is wanted as {SIDES[side]}"
            )
        if slots > 1:
            raise OpponentError(
                f"the opponent {name} is a learner, which plays one episode at a time, not {slots}"
            )
        self.learner, self._asked = learner, (0, 0)

    @property
    def policy(self) -> AnyPolicy:
        policy: Policy = self.learner.current.policy
        return policy

    def act_alone(self, step: int, state: int, random: Generator) -> int:
        self._asked = (step, state)
        try:  # a context manager would cost as much as the learner's own step
            action = operator.index(self.learner.choose(step, state))
            if not (0 <= action < self.legal.shape[1] and self.legal.item(state, action)):
                raise InputError(f"its action {action} is illegal {self._where(step, state)}")
        except Exception as error:
            raise blamed(self.name, error) from error
        return action

    def observe_alone(self, max_action: int, min_action: int, reward: float, after: int) -> None:
        try:
            self.learner.observe(*self._asked, max_action, min_action, reward, after)
        except Exception as error:
            raise blamed(self.name, error) from error

    def _begin(self, slots: Ints, random: Generator) -> None:
        self.learner.begin_episode()

    def _choose(self, slots: Ints, steps: Ints, states: Ints, random: Generator) -> Ints:
        return np.array([self.act_alone(steps.item(), states.item(), random)])

    def _observe(self, slots: Ints, *outcome: Any) -> None:
        self.observe_alone(*(each.item() for each in outcome))
