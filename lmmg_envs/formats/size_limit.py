"""How large an imported game may be, and how random play shows early that one is larger."""

import math
from collections.abc import Collection
from typing import NamedTuple

from lmmg_envs.errors import InputError
from lmmg_envs.support import limits

MAX_STATES = 100_000

# What each state that `max_states` allows adds to the other limits.
_MOVES_A_STATE = 20
_CELLS_A_STATE = 300


class SizeLimit(NamedTuple):
    max_states: int

    def require(self, steps: int, states: float, moves: float, actions: list[int]) -> None:
        """`states` counts those where play goes on."""
        cells = states * math.prod(actions)
        self.spend(states, 1, "states")
        self.spend(moves, _MOVES_A_STATE, "legal pairs of actions")
        self.spend(cells, _CELLS_A_STATE, "cells (states × actions × actions)")
        limits.check_sizes(max(steps, 1), max(int(states), 1), *actions)

    def spend(self, count: float, each: int, what: str) -> None:
        if count > each * self.max_states:
            raise InputError(
                f"too large: it has over {each * self.max_states:,} {what}. "
                f"Choose a smaller game, or raise max_states from {self.max_states:,}"
            )


def at_least(visits: Collection[int]) -> float:
    """A cautious count of the positions at one step, from how often playouts came to each.

    Two draws from M positions coincide with probability at least 1/M, so few coincidences mean
    many positions.
    """
    coincidences = sum(math.comb(count, 2) for count in visits)
    at_most = 1.5 * coincidences + 4 * math.sqrt(coincidences) + 10  # their mean, generously
    return max(len(visits), math.comb(sum(visits), 2) / at_most)
