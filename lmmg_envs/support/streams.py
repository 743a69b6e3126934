"""Every random stream, by name. Streams with different names are independent under one seed."""

from enum import IntEnum, unique

import numpy as np


@unique
class Stream(IntEnum):
    """The numbers are spawn keys. Seeded results rest on them, so none may change."""

    LEARNER = 1
    INSTANCE = 2
    CHECK = 5
    WATCHED_PLAYERS = 6
    OPPONENT = 7


def seeds_of(stream: Stream, seed: int | None, *parts: int) -> np.random.SeedSequence:
    """`parts` number the streams of one name, such as one for each player."""
    return np.random.SeedSequence(seed, spawn_key=(int(stream), *parts))


def generator(stream: Stream, seed: int | None, *parts: int) -> np.random.Generator:
    return np.random.default_rng(seeds_of(stream, seed, *parts))
