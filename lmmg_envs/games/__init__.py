"""The built-in games: one builder to a file, parameters in, Game out."""

from collections.abc import Callable
from typing import NamedTuple

from lmmg_envs.game import Game
from lmmg_envs.games.big_match import big_match
from lmmg_envs.games.combination_lock import combination_lock
from lmmg_envs.games.inspection import inspection
from lmmg_envs.games.intrusion import intrusion
from lmmg_envs.games.low_rank import low_rank
from lmmg_envs.games.lower_bound import lower_bound
from lmmg_envs.games.nim import nim
from lmmg_envs.games.pig import pig
from lmmg_envs.games.poisson_jump import poisson_jump
from lmmg_envs.games.pursuit import pursuit
from lmmg_envs.games.random_mixture import random_mixture
from lmmg_envs.games.random_turn_based import random_turn_based
from lmmg_envs.games.river_swim import river_swim
from lmmg_envs.games.soccer import soccer
from lmmg_envs.games.tabular import tabular
from lmmg_envs.games.unending_tug import unending_tug


class BuiltIn(NamedTuple):
    builder: Callable[..., Game]
    turn_based: bool = False
    version: int = 0


BUILT_IN = {
    "big_match": BuiltIn(big_match),
    "combination_lock": BuiltIn(combination_lock),
    "inspection": BuiltIn(inspection),
    "intrusion": BuiltIn(intrusion),
    "low_rank": BuiltIn(low_rank),
    "lower_bound": BuiltIn(lower_bound, turn_based=True),
    "nim": BuiltIn(nim, turn_based=True),
    "pig": BuiltIn(pig, turn_based=True),
    "poisson_jump": BuiltIn(poisson_jump),
    "pursuit": BuiltIn(pursuit),
    "random_mixture": BuiltIn(random_mixture),
    "random_turn_based": BuiltIn(random_turn_based, turn_based=True),
    "river_swim": BuiltIn(river_swim),
    "soccer": BuiltIn(soccer),
    "tabular": BuiltIn(tabular),
    "unending_tug": BuiltIn(unending_tug),
}

# A program written before these games came may register one of its own under the same name.
REPLACEABLE = frozenset({"intrusion", "unending_tug"})

INFINITE_HORIZON = frozenset({"unending_tug"})  # those with no horizon of their own
