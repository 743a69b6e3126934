"""Looks among an environment's attributes for what play may not show: counters, and random draws.

What it finds only steers the checks, or refuses. No state is made from it.
"""

import pickle
import random
import sys
from collections import deque
from collections.abc import Hashable, Iterator
from types import FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
from gymnasium import spaces

_PLAIN = frozenset((bool, int, float, str, bytes, type(None)))
_GENERATORS = (random.Random, np.random.RandomState, np.random.Generator)
_CODE = (type, FunctionType, MethodType, ModuleType)
_MOST_PARTS = 2_000  # the nearest to the environment are read first
_LONGEST = 64  # of a list or dict whose entries are told apart
_MOST_NUMBERS = 100_000  # of an array that is read
_FRESH = 623  # the position of a Mersenne twister that has just been seeded is this or one more


def attributes(env: Any) -> dict[Hashable, Hashable]:
    """A digest of each part of `env`, private ones too, by its path."""
    found: dict[Hashable, Hashable] = {}
    for path, value in _parts(env, spaces_too=False):
        if type(value) in _PLAIN:
            found[path] = repr(value)  # -1 and -2 have one hash, and NaN is unequal to itself
        elif isinstance(value, np.ndarray | np.generic):
            if value.size <= _MOST_NUMBERS and value.dtype != object:
                found[path] = hash(value.tobytes())
        elif isinstance(value, set | frozenset | list | tuple | deque | dict | bytearray):
            found[path] = hash(repr(value[:_MOST_PARTS] if type(value) is list else value))
    return found


class Draws:
    """Watches Python's and NumPy's global generators, and any in `env` or in its modules."""

    def __init__(self, env: Any) -> None:
        self._env = env
        self._shared: dict[str, Any] = {
            "Python's random module": random._inst,
            "np.random": np.random.mtrand._rand,
        }
        for kind in {base for layer in _layers(env) for base in type(layer).__mro__}:
            for owner in (kind, sys.modules.get(kind.__module__)):
                names = getattr(owner, "__dict__", {}).items()
                self._shared |= {name: each for name, each in names if _is_generator(each)}
        self._states: dict[int, tuple[Any, Any]] = {}
        self.since_last()

    def since_last(self) -> str | None:
        """The name of a generator that was drawn from. Seeding one is no draw."""
        own = [(path[1], each) for path, each in _parts(self._env, True) if _is_generator(each)]
        before, self._states, drawn = self._states, {}, None
        for name, generator in (*self._shared.items(), *own):
            state = _state(generator)
            self._states[id(generator)] = generator, state  # kept, so that its id is not reused
            if before.get(id(generator), (None, None))[1] != state and not _is_fresh(generator):
                drawn = str(name)
        return drawn


def _layers(env: Any) -> Iterator[Any]:
    while env is not None:
        yield env
        env = vars(env).get("env", vars(env).get("aec_env")) if hasattr(env, "__dict__") else None


def _parts(env: Any, spaces_too: bool) -> Iterator[tuple[Any, Any]]:
    """The path and the value of each part that is not taken apart further."""
    pending: deque[tuple[Any, Any]] = deque([((), env)])
    opened: set[int] = set()
    for _ in range(_MOST_PARTS):
        if not pending:
            return
        path, value = pending.popleft()
        inner = None if type(value) in _PLAIN else _inner(value, spaces_too)
        if inner is None:
            yield path, value
        elif id(value) not in opened:
            opened.add(id(value))
            pending.extend([((path, key), part) for key, part in inner])


def _inner(value: Any, spaces_too: bool) -> Any:
    if isinstance(value, dict):
        return (
            zip(map(repr, value), value.values(), strict=True) if len(value) <= _LONGEST else None
        )
    if isinstance(value, list | tuple | deque):
        return enumerate(value) if len(value) <= _LONGEST else None
    if isinstance(value, (np.ndarray, np.generic, *_GENERATORS, *_CODE)):
        return None
    if type(value).__module__.startswith("gymnasium") and isinstance(value, spaces.Space):
        return [("a space's sample()", value._np_random)] if spaces_too else ()
    state: Any = object.__getstate__(value)  # not its own, which may leave out all that matters
    own, slots = state if isinstance(state, tuple) else (state, {})
    return ((own or {}) | slots).items() or None


def _is_generator(value: Any) -> bool:
    return isinstance(value, _GENERATORS) and not isinstance(value, random.SystemRandom)


def _state(generator: Any) -> Any:
    if isinstance(generator, random.Random):
        return generator.getstate()
    if isinstance(generator, np.random.RandomState):
        return pickle.dumps(generator.get_state(legacy=False))
    return pickle.dumps(generator.bit_generator.state)


def _is_fresh(generator: Any) -> bool:
    if isinstance(generator, random.Random):
        return generator.getstate()[1][-1] >= _FRESH
    if isinstance(generator, np.random.RandomState):
        return generator.get_state(legacy=False)["state"].get("pos", 0) >= _FRESH
    bits = generator.bit_generator
    return _state(np.random.Generator(type(bits)(bits.seed_seq))) == _state(generator)
