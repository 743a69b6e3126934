"""Pieces of rules that several games share."""

from collections.abc import Sequence

from lmmg_envs.errors import InputError
from lmmg_envs.formats.enumeration import MAX_STATES

OVER = "over"  # the terminal state
WAIT = "wait"  # the one legal action of a player who has no choice
MOVES = {"north": (-1, 0), "east": (0, 1), "south": (1, 0), "west": (0, -1), "stand": (0, 0)}

Square = tuple[int, int]  # row, column
Choices = tuple[Sequence[str], Sequence[str]]

_MAX_OUTCOMES = 30_000_000  # enumerating them takes a few minutes


def is_over(state: object) -> bool:
    return state == OVER


def on_turn(mover: int, moves: Sequence[str]) -> Choices:
    """Both players' legal actions when `mover`, 0 for the max player, has `moves`."""
    return ([WAIT], moves) if mover else (moves, [WAIT])


def check_size(parameters: str, states: int, outcomes_per_state: int) -> None:
    """Refuse at once a game that `from_function` would take long over, or then refuse."""
    if states > MAX_STATES or states * outcomes_per_state > _MAX_OUTCOMES:
        raise InputError(
            f"too large: reduce {parameters}. The limits are {MAX_STATES:,} states and "
            f"{_MAX_OUTCOMES:,} outcomes of moves. For more, write the rules for from_function, "
            "and raise its max_states"
        )
