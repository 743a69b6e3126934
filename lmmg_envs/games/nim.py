"""Nim."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from lmmg_envs.errors import InputError, shown
from lmmg_envs.formats.enumeration import from_function
from lmmg_envs.game import Game, View
from lmmg_envs.games import pictures
from lmmg_envs.games.instance import noisy_weights
from lmmg_envs.games.rules import OVER, WAIT, Choices, check_size, is_over, on_turn
from lmmg_envs.support.checks import whole_number

SLIPS = (0, 1, -1)  # the extra stones that each kernel takes
WINS = {"max won": 1.0, "min won": -1.0}


class Heaps(NamedTuple):
    piles: tuple[int, ...]
    mover: int  # 0 for the max player

    def __repr__(self) -> str:  # the state's name, which logs and the fingerprint hold
        return f"Position(piles={self.piles}, mover={self.mover})"


def nim(
    piles: Sequence[int] = (1, 2, 3), horizon: int | None = None, noise: float = 0.8, seed: int = 0
) -> Game:
    """Nim, played with an unsteady hand.

    The max player begins. The mover takes any number of stones from one of the `piles`, and
    whoever takes the last stone wins: ±1 on the next step. `horizon` is one more than the number
    of stones unless it is given, and a game that it cuts short is drawn.

    The three kernels are: the hand takes what was meant, one stone more, and one fewer; but always
    at least one, and at most the pile. The last two share the weight `noise`, and one has most of
    it. With `noise=0` the max player wins just when the piles' exclusive or is not zero.
    """
    sizes = _checked_piles(piles)
    check_size("piles", 2 * math.prod(size + 1 for size in sizes), sum(sizes) * len(SLIPS))
    takes = {
        f"take {count} from pile {pile + 1}": (pile, count)
        for pile, size in enumerate(sizes)
        for count in range(1, size + 1)
    }
    return from_function(
        partial(_successors, takes),
        lambda state, a, b: WINS.get(state, 0.0),
        start=Heaps(sizes, 0),
        actions=([*takes, WAIT], [*takes, WAIT]),
        weights=noisy_weights(noise, len(SLIPS) - 1, seed),
        horizon=sum(sizes) + 1 if horizon is None else horizon,
        legal=partial(_legal, takes),
        terminal=is_over,
        code=partial(_code, len(sizes)),
        view=View(_text, partial(pictures.nim, sizes)),
    )


def _checked_piles(piles: object) -> tuple[int, ...]:
    if isinstance(piles, np.ndarray):
        piles = piles.tolist()
    if not isinstance(piles, list | tuple) or not 1 <= len(piles) <= 16:
        raise InputError(f"piles must be a list of 1 to 16 sizes, like [1,2,3], not {shown(piles)}")
    return tuple(whole_number(f"piles[{i}]", size, 1, 100) for i, size in enumerate(piles))


def _legal(takes: dict[str, tuple[int, int]], state: Heaps | str) -> Choices:
    if isinstance(state, str):
        return [WAIT], [WAIT]
    moves = [name for name, (pile, count) in takes.items() if count <= state.piles[pile]]
    return on_turn(state.mover, moves)


def _successors(
    takes: dict[str, tuple[int, int]], state: Heaps | str, a: str, b: str
) -> list[Heaps | str]:
    if isinstance(state, str):
        return [OVER] * len(SLIPS)
    pile, count = takes[(a, b)[state.mover]]
    return [_taken(state, pile, max(count + slip, 1)) for slip in SLIPS]


def _taken(position: Heaps, pile: int, count: int) -> Heaps | str:
    piles = list(position.piles)
    piles[pile] = max(piles[pile] - count, 0)
    return Heaps(tuple(piles), 1 - position.mover) if any(piles) else list(WINS)[position.mover]


def _code(piles: int, state: Heaps | str) -> list[int]:
    if isinstance(state, str):
        return [*[0] * piles, 2 + [*WINS, OVER].index(state)]
    return [*state.piles, state.mover]


def _text(state: Heaps | str) -> str:
    if isinstance(state, str):
        return state
    lines = [f"pile {pile + 1}:" + " o" * size for pile, size in enumerate(state.piles)]
    return "\n".join([*lines, f"{('max', 'min')[state.mover]} to move"])
