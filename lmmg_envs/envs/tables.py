"""What is worked out from a game to play it quickly. Environments of equal games share one copy."""

from functools import cached_property
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import NDArray

from lmmg_envs.ensemble import Ensemble
from lmmg_envs.envs.native_observer import observer_of
from lmmg_envs.envs.observations import FORMS, NATIVE
from lmmg_envs.envs.sampler import Sampler, thresholds
from lmmg_envs.game import Game
from lmmg_envs.support.checks import choice
from lmmg_envs.support.storage import digest

_CACHE_BYTES = 64 * 2**20  # for each of the two caches


class CachedObservation(NamedTuple):
    """Templates of what the two players see; callers get copies."""

    observations: tuple[Any, ...]
    masks: tuple[NDArray[np.int8], ...]
    legal: tuple[list[int], ...]


class CachedMove(NamedTuple):
    """The outcomes of one joint action."""

    rewards: list[float]
    states: list[int]
    thresholds: list[float]
    ends: list[bool]


class PlayTables:
    """`sampler` serves many games at once. `moves` and `observations` are caches for one."""

    def __init__(self, game: Game | Ensemble, form: str) -> None:
        self.game = game
        self.observer = observer_of(game.model, form)
        starts = np.flatnonzero(game.model.initial)
        self.starts = (starts.tolist(), thresholds(game.model.initial[starts]).tolist())
        self.moves: dict[tuple[int, ...], CachedMove] = {}
        self.observations: dict[tuple[int, int], CachedObservation] = {}
        self._move_bytes = 0

    @cached_property
    def sampler(self) -> Sampler:
        return Sampler(self.game)

    @cached_property
    def played(self) -> NDArray[np.int16]:
        """(S, 2, actions): what each action plays as, itself or else the lowest legal one."""
        masks = self.observer.all_masks
        actions = np.arange(masks.shape[2], dtype=np.int16)
        return np.where(masks, actions, masks.argmax(axis=2, keepdims=True).astype(np.int16))

    def cache_move(self, key: tuple[int, ...]) -> CachedMove:
        """Of (member · H + step, state, max action, min action)."""
        member, step = divmod(key[0], self.game.model.layers)
        game = self.game[member] if isinstance(self.game, Ensemble) else self.game
        states, rewards, probabilities = game.outcomes(step, *key[1:])
        self._move_bytes += 400 + 110 * len(states)
        if self._move_bytes > _CACHE_BYTES:
            self.moves, self._move_bytes = {}, 0
        move = self.moves[key] = CachedMove(
            rewards.tolist(),
            states.tolist(),
            thresholds(probabilities).tolist(),
            self.game.model.terminal[states].tolist(),
        )
        return move

    def cache_observation(self, step: int, state: int) -> CachedObservation:
        observer = self.observer
        pair: Any = np.zeros(0)  # native observations have a table already
        if observer.form != NATIVE:
            pair = observer.encode_both(np.array([step]), np.array([state]))
        if observer.form == "dict":
            pair = pair["observation"]
        masks = observer.all_masks[state]
        if len(self.observations) * (1_000 + pair.nbytes + 8 * masks.size) > _CACHE_BYTES:
            self.observations = {}
        own = (masks[0, : observer.widths[0]], masks[1, : observer.widths[1]])
        cached = self.observations[step, state] = CachedObservation(
            tuple(pair), own, tuple(masks.tolist())
        )
        return cached


_in_use: WeakValueDictionary[tuple[object, ...], PlayTables] = WeakValueDictionary()


def tables_of(game: Game | Ensemble, form: str) -> PlayTables:
    """A model's fingerprint is costly, so it is asked for only where all else agrees."""
    model, weights = game.model, digest({"weights": game.weight_blocks()})
    key: tuple[object, ...] = (
        choice("observation", form, (*FORMS, NATIVE)),
        repr(model),
        type(game),
        weights,
    )
    found = _in_use.get(key)
    if found and found.game.model is not model and found.game.model != model:
        key = (key, model.fingerprint)
    return _in_use.get(key) or _in_use.setdefault(key, PlayTables(game, form))
