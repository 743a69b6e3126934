"""The fixed training and held-out weights of the small and medium tasks.

Results cite them, so they never change. They come from SHA-256 and whole numbers, as no library's
generator is promised to stay the same, and each is a multiple of 2⁻¹⁶, which floats hold exactly.
"""

import hashlib
import itertools
import struct

import numpy as np

from lmmg_envs.support.arrays import Floats

SPLITS = {"train": 64, "held-out": 32}  # and their members
_UNIT = 2**16


def task_weights(task: str, split: str, kernels: int) -> Floats:
    """(members, kernels) draws from Dirichlet(1/2), which covers the simplex out to its corners.

    That is the law of the squared coordinates of a direction, here that of a point in a ball.
    """
    members: list[list[int]] = []
    attempts = itertools.count()
    while len(members) < SPLITS[split]:
        bits = hashlib.sha256(f"{task} {split} {next(attempts)}".encode()).digest()
        squares = [x * x for x in struct.unpack(">16H", bits)[:kernels]]
        if 0 < (total := sum(squares)) <= _UNIT**2:
            members.append([0, *(each * _UNIT // total for each in itertools.accumulate(squares))])
    return np.diff(members) / _UNIT
