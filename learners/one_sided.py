"""Learners that play one side, against an opponent whose actions they see but do not choose."""

import inspect
from functools import cached_property
from typing import Any, NoReturn

from learners.base import Learner
from learners.support.guard import require_traits
from lmmg_envs.errors import InputError
from lmmg_envs.model import Model
from lmmg_envs.policy import NodePolicy, Policy
from lmmg_envs.strategies import SIDES
from lmmg_envs.support.arrays import Floats
from lmmg_envs.support.checks import choice
from lmmg_envs.support.streams import Stream, generator


class OneSidedLearner(Learner):
    """Plays one side. In place of `act` it has `choose`, for its own action alone.

    `observe` still gets both actions, and the max player's reward. Only its own side of a plan
    counts, and a certificate bounds what that side loses to a best response, against the game's
    value. The other side of `policy` is uniform.

    Args:
        model: what is known of the game.
        side: "max" or "min".
        settings: go to the next base class, as `seed` does to `Learner`.

    Attributes:
        player: 0 for the max side, and 1 for the min side.
        sign: turns the max player's reward into its own.
    """

    def __init__(self, model: Model, *, side: str, **settings: Any) -> None:
        self.side = choice("side", side, SIDES)
        self.player = SIDES.index(side)
        self.sign = 1 - 2 * self.player
        if isinstance(model, Model):
            require_traits(self, model, one_sided=True)
        super().__init__(model, **settings)
        # Two learners that meet with one seed must not draw alike.
        self.random = generator(Stream.LEARNER, self.seed, self.player)

    def choose(self, step: int, state: int) -> int:
        """Choose its own action; by default from its side of the planned policy.

        Args:
            step, state: indices, from 0.

        Returns:
            The action's index.
        """
        return self._draw(self._chances(self.player, self.node(step, state)))

    def act(self, step: int, state: int) -> NoReturn:
        """Raise `InputError`, as it cannot choose for both players.

        Args:
            step, state: as for `choose`.
        """
        raise InputError(
            f"this {type(self).__name__} plays the {self.side} side only, so it needs an opponent: "
            "use play_against in place of self_play"
        )

    @property
    def policy(self) -> Policy:
        """The side that it returns, beside a uniform one."""
        return self.alone(super().policy.at_nodes(self.model)[self.player])

    @property
    def proven_floor(self) -> float | None:
        """What `policy` earns at least, in its own rewards, whatever the opponent does.

        It holds with the certificate's probability, and is None without a guarantee.
        """
        return None

    def alone(self, rows: Floats) -> Policy:
        """Make a Policy of its own side's play.

        Args:
            rows: its action probabilities, one row for each step and state that can be played, as
                in `policy.at_nodes(model)[player]`.

        Returns:
            The Policy, with a uniform other side.
        """
        sides = list(self._uniform)
        sides[self.player] = rows
        return NodePolicy(self.model, *sides)

    @classmethod
    def _constructor_parameters(cls) -> list[inspect.Parameter]:
        """A constructor's `**settings` stand for those of the two-sided learner that it extends."""
        own = inspect.signature(cls).parameters
        named = [p for p in own.values() if p.kind != p.VAR_KEYWORD]
        if len(named) == len(own):
            return named
        bases = (base for base in cls.__mro__ if not issubclass(base, OneSidedLearner))
        shared = next(b for b in bases if issubclass(b, Learner))._constructor_parameters()
        return named + [
            p if p.kind == p.VAR_KEYWORD else p.replace(kind=p.KEYWORD_ONLY)
            for p in shared
            if p.name not in {other.name for other in named}
        ]

    @cached_property
    def _uniform(self) -> tuple[Floats, Floats]:
        return Policy.uniform(self.model).at_nodes(self.model)

    def _chances(self, player: int, node: int) -> list[float]:
        return self.current.policy.at_nodes(self.model)[player][node].tolist()
