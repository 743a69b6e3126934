"""The one kind of opponent: whoever plays a side, be it a table, a learner or a person."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, cast

import numpy as np
from numpy.random import Generator

from lmmg_envs.ensemble import Ensemble
from lmmg_envs.errors import InputError, refuse_ensemble, shown
from lmmg_envs.exact import best_response
from lmmg_envs.game import Game
from lmmg_envs.population import AnyPolicy
from lmmg_envs.strategies import SIDES
from lmmg_envs.support.arrays import Floats, Ints, first

ONLY_SLOT = np.zeros(1, dtype=np.intp)


class OpponentError(InputError):
    """An opponent failed, or broke the rules; the message names it."""


class Opponent(ABC):
    """Plays the max `side` (0) or the min side (1) in `slots` episodes at once.

    Whoever runs the game calls `begin` when an episode starts, and at every step `act`, and then
    `observe` for the same slots. Arguments are arrays with an entry for each of those slots.
    Whoever knows the other side's policy shows it to `face`, each time that it changes.
    A subclass writes `_choose`, and may write `_begin`, `_observe` and `policy`.
    """

    observes = False  # whether `observe` is needed
    is_function = False  # if so it may draw by itself, and `policy` asks it everywhere anew

    def __init__(self, game: Game | Ensemble, side: int, name: str, slots: int = 1) -> None:
        self.game, self.side, self.name, self.slots = game, side, name, slots
        self.legal = (game.model.legal_max, game.model.legal_min)[side]

    @property
    def policy(self) -> AnyPolicy:
        """What it plays, for exact answers. Only its own side counts."""
        raise InputError(f"the opponent {self.name} has no policy that could be scored")

    def optimal_return(self) -> Any:
        """The most that the other side can expect, in its own rewards."""
        game = self._one_game("optimal_return")
        value = best_response(game, self.policy, SIDES[1 - self.side]).value
        return value if self.side else 0.0 - value

    def face(self, policy: AnyPolicy) -> None:
        """The other side's policy from here on, which only a best response may use."""
        return

    def begin(self, slots: Ints, random: Generator) -> None:
        with blaming(self.name):
            self._begin(slots, random)

    def act(self, slots: Ints, steps: Ints, states: Ints, random: Generator) -> Ints:
        """Legal actions. It is asked even where it has only one."""
        with blaming(self.name):
            actions = np.asarray(self._choose(slots, steps, states, random))
            if actions.shape != states.shape or actions.dtype.kind not in "iu":
                raise InputError(f"it gave {shown(actions)}, not {len(states)} integer actions")
            within = actions.clip(0, self.legal.shape[1] - 1)
            illegal = (within != actions) | ~self.legal[states, within]
            if illegal.any():
                (row,) = first(illegal)
                where = self._where(steps[row], states[row])
                raise InputError(f"its action {actions[row]} is illegal {where}")
        return actions

    def act_alone(self, step: int, state: int, random: Generator) -> int:
        """`act`, in slot 0."""
        return self.act(ONLY_SLOT, np.array([step]), np.array([state]), random).item()

    def observe(
        self, slots: Ints, max_actions: Ints, min_actions: Ints, rewards: Floats, next_states: Ints
    ) -> None:
        """The outcome of the move that it has just chosen. Rewards are the max player's."""
        with blaming(self.name):
            self._observe(slots, max_actions, min_actions, rewards, next_states)

    def observe_alone(self, max_action: int, min_action: int, reward: float, after: int) -> None:
        """`observe`, in slot 0."""
        if self.observes:
            outcome = (max_action, min_action, reward, after)
            self.observe(ONLY_SLOT, *(np.array([each]) for each in outcome))

    @abstractmethod
    def _choose(self, slots: Ints, steps: Ints, states: Ints, random: Generator) -> Ints: ...

    def _begin(self, slots: Ints, random: Generator) -> None:
        return

    def _observe(
        self, slots: Ints, max_actions: Ints, min_actions: Ints, rewards: Floats, next_states: Ints
    ) -> None:
        return

    def _one_game(self, who: str) -> Game:
        refuse_ensemble(who, self.game)
        return cast(Game, self.game)

    def _nodes(self, steps: Ints, states: Ints) -> Ints:
        unrolled = self.game.model.unrolled
        # A game without a horizon has one layer, whatever the step.
        return unrolled.node_of[steps % unrolled.horizon, unrolled.place_of[states]]

    def _where(self, step: int, state: int) -> str:
        return f"at step {step}, state {shown(self.game.model.state_name(state))}"


@contextlib.contextmanager
def blaming(name: str) -> Iterator[None]:
    try:
        yield
    except OpponentError:
        raise
    except Exception as error:
        raise blamed(name, error) from error


def blamed(name: str, error: Exception) -> OpponentError:
    if isinstance(error, InputError):
        return OpponentError(f"the opponent {name}: {error}")
    return OpponentError(f"the opponent {name} raised {type(error).__name__}: {error}")


def row_thresholds(probabilities: Floats) -> Floats:
    cumulative = np.cumsum(probabilities, axis=-1)
    return cumulative / cumulative[..., -1:]


def draw_by_row(thresholds: Floats, uniform: Floats) -> Ints:
    return (thresholds <= uniform[:, None]).sum(axis=1)
