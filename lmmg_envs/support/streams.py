"""Every random stream, by name. Streams with different names are independent under one seed."""

from enum import IntEnum, unique

import numpy as np

# A user's `SeedSequence(seed).spawn(n)` takes the keys 0 to n − 1, and never gets this far.
_BEYOND_SPAWN = 0x6C6D_6D67


@unique
class Stream(IntEnum):
    """The numbers are spawn keys. Seeded results rest on them, so none may change."""

    LEARNER = 1
    INSTANCE = 2
    CHECK = 5
    WATCHED_PLAYERS = 6
    OPPONENT = 7
    ENVIRONMENT = _BEYOND_SPAWN
    COLLECTED_LOG = _BEYOND_SPAWN + 1
    MEMBER = _BEYOND_SPAWN + 2  # of an ensemble


def seeds_of(stream: Stream, seed: int | None, *parts: int) -> np.random.SeedSequence:
    """`parts` number the streams of one name, such as one for each player."""
    return np.random.SeedSequence(seed, spawn_key=(int(stream), *parts))


def generator(stream: Stream, seed: int | None, *parts: int) -> np.random.Generator:
    return np.random.default_rng(seeds_of(stream, seed, *parts))


def run_chance(seed: int) -> np.random.Generator:
    """The environment's chance in lmmg's own loops, on which their seeded results rest.

    It has no key, so it is also a user's `default_rng(seed)`. Outcomes are independent of actions
    only if every player draws from a named stream.
    """
    return np.random.default_rng(seed)


def probe() -> np.random.Generator:
    """The same numbers each time, for checks and tie-breaks that need them only to be generic."""
    return np.random.default_rng(0)


def replay_signs(samples: int) -> np.random.Generator:
    """The random targets for the piece of a log that follows its first `samples` moves."""
    return np.random.default_rng(samples)


def combined_seed(seeds: list[int], dtype: type[np.uint32 | np.uint64]) -> int:
    """One seed that depends on all of `seeds`."""
    return int(np.random.SeedSequence(seeds).generate_state(1, dtype)[0])
