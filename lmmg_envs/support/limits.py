"""Sizes past which input is refused, before anything of that size is allocated."""

import math

from lmmg_envs.errors import InputError
from lmmg_envs.support.checks import whole_number

HORIZON = 10_000
STATES = 5_000_000
ACTIONS = 4_096
ENTRIES = 200_000_000  # of any one table: 1.6 GB of float64
JSON_BYTES = 256 * 2**20
UNKNOWNS = 8  # of one move, where a distribution counts once
POWER = 12  # of one unknown; higher ones would cancel away the precision of a chance
CORNERS = 1_024  # of one move's chances
MAGNITUDE = 10_000_000  # of their terms multiplied out; rounding then costs a chance under 1e-9
UNKNOWN_OUTCOMES = 500_000  # of a table in which each move has a distribution of its own
TERMS = 20_000  # of a product, before they are collected
REWARD = 1e290  # leaves room to sum over steps and episodes without overflow


def check_entries(what: str, *sizes: int) -> None:
    """Refuse a table of this shape if it is past the limit."""
    entries = math.prod(int(size) for size in sizes)
    if entries > ENTRIES:
        raise InputError(
            f"too large: {what} would hold {entries:,} numbers, and the limit is {ENTRIES:,}"
        )


def check_sizes(horizon: int, states: int, max_actions: int, min_actions: int) -> None:
    """Refuse a game of these sizes if any, or any table that follows from them, is too large."""
    whole_number("horizon", horizon, 1, HORIZON)
    whole_number("the number of states", states, 1, STATES)
    whole_number("the number of max actions", max_actions, 1, ACTIONS)
    whole_number("the number of min actions", min_actions, 1, ACTIONS)
    check_entries("the rewards (states × actions × actions)", states, max_actions, min_actions)
    check_entries(
        "a policy (horizon × states × actions)", horizon, states, max_actions + min_actions
    )
