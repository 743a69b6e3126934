"""Opponents, one kind to a file. Other code needs only the names here."""

from lmmg_envs.envs.opponents.base import ONLY_SLOT, Opponent, OpponentError
from lmmg_envs.envs.opponents.choice import BEST_RESPONSE, OpponentLike, as_opponent

__all__ = ["BEST_RESPONSE", "ONLY_SLOT", "Opponent", "OpponentError", "OpponentLike", "as_opponent"]
