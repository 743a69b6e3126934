"""From whatever a user gives as an opponent to the Opponent that plays it."""

import inspect
import os
from typing import Any, cast

from numpy.random import Generator

from lmmg_envs.ensemble import Ensemble
from lmmg_envs.envs.function_policy import PolicyFunction
from lmmg_envs.envs.members import Members
from lmmg_envs.envs.opponents.base import Opponent, OpponentError, blaming
from lmmg_envs.envs.opponents.fixed import MemoryOpponent, TableOpponent
from lmmg_envs.envs.opponents.function import FunctionOpponent
from lmmg_envs.envs.opponents.learning import Learning, LearningOpponent
from lmmg_envs.errors import InputError, refuse_ensemble, shown
from lmmg_envs.exact import best_response
from lmmg_envs.exact.named_policies import named_policy
from lmmg_envs.game import Game
from lmmg_envs.population import AnyPolicy, strategy_of
from lmmg_envs.strategies import SIDES, Markov, members_of
from lmmg_envs.support.arrays import Ints

BEST_RESPONSE = "best-response"

OpponentLike = str | os.PathLike[str] | AnyPolicy | PolicyFunction | Learning | Opponent


def as_opponent(
    game: Game | Ensemble,
    given: OpponentLike,
    side: int,
    *,
    observation: str = "box",
    slots: int = 1,
    name: str | None = None,
    faces: bool = False,
    members: Members | None = None,
) -> Opponent:
    """The Opponent that plays `given` on `side`. A function sees the form `observation`.

    `faces` promises calls of `face`, without which there can be no best response. `members`
    are those that the slots of an ensemble play: a function sees their weights if the agent does.
    """
    if isinstance(given, Opponent):
        if (given.game.model, given.side) != (game.model, side) or given.slots < slots:
            raise OpponentError(
                f"the opponent {given.name} was made for another game, side or number of episodes"
            )
        return given
    if isinstance(given, str) and given == BEST_RESPONSE:
        if not faces:
            raise InputError(
                "the opponent best-response needs the policy that it answers, and here it would "
                "see only actions. Give best_response(game, policy, player).policy"
            )
        return _Responder(game, side, BEST_RESPONSE, slots)
    if isinstance(given, Learning):
        refuse_ensemble("an opponent that learns", game)
        return LearningOpponent(cast(Game, game), side, name or type(given).__name__, slots, given)
    if isinstance(given, str | os.PathLike):
        name = os.fspath(given)
        if isinstance(game, Ensemble) and name == "nash":
            raise InputError(
                "the opponent 'nash' has no one meaning in an Ensemble, whose members each have "
                "their own. Give solve(ensemble.mean).policy, or solve(ensemble[k]).policy"
            )
        known = game.model if isinstance(game, Ensemble) else game
        given = named_policy(known, "opponent", name, *[BEST_RESPONSE] * faces)
    if isinstance(given, AnyPolicy):
        name = name or repr(given)
        with blaming(name):
            strategy = strategy_of(game.model, given, side)
        tables = all(isinstance(each, Markov) for _, each in members_of(strategy))
        return (TableOpponent if tables else MemoryOpponent)(
            game, side, name, slots, given, strategy
        )
    if not _takes_two(given):
        raise InputError(
            "opponent must be 'uniform', 'nash', a path, a Policy, a Population, a policy with "
            "memory, a function(observations, masks) or a learner with a side, "
            f"not {shown(given)}"
        )
    name = name or getattr(given, "__name__", type(given).__name__)
    return FunctionOpponent(game, side, name, slots, given, observation, members)


class _Responder(Opponent):
    """The exact best response to the policy that it was last shown."""

    _reply: Opponent

    @property
    def policy(self) -> AnyPolicy:
        return self._reply.policy

    def face(self, policy: AnyPolicy) -> None:
        reply = best_response(self._one_game(BEST_RESPONSE), policy, SIDES[self.side]).policy
        self._reply = as_opponent(self.game, reply, self.side, slots=self.slots, name=self.name)
        self.observes = self._reply.observes

    def act_alone(self, step: int, state: int, random: Generator) -> int:
        return self._reply.act_alone(step, state, random)

    def _begin(self, slots: Ints, random: Generator) -> None:
        self._reply.begin(slots, random)

    def _choose(self, slots: Ints, steps: Ints, states: Ints, random: Generator) -> Ints:
        return self._reply.act(slots, steps, states, random)

    def _observe(self, slots: Ints, *outcome: Any) -> None:
        self._reply.observe(slots, *outcome)


def _takes_two(function: Any) -> bool:
    try:
        inspect.signature(function).bind(None, None)
    except TypeError:
        return False
    except ValueError:  # compiled code may have no signature
        pass
    return True
