"""Reads an action mask, and draws an action that it allows, in any action space."""

import contextlib
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.error import Error

MASKABLE = (spaces.Discrete, spaces.MultiDiscrete, spaces.Tuple, spaces.Dict)

Part = tuple[spaces.Space[Any], Any]  # a space and its mask, which may be None


def legal_action(space: spaces.Space[Any], mask: Any, random: np.random.Generator) -> Any:
    """Uniform over what the mask allows, or over the space if the mask is None or does not fit.

    Where it allows nothing, this is the first action, as in Gymnasium.
    """
    if isinstance(space, spaces.Discrete):
        fits = np.shape(mask) == (space.n,)
        legal = np.flatnonzero(mask) if fits else range(space.n)
        return int(space.start + (legal[int(random.random() * len(legal))] if len(legal) else 0))
    if isinstance(space, spaces.MultiDiscrete | spaces.Tuple | spaces.Dict):
        parts = _parts(space, mask) or _parts(space, None)
        drawn = [legal_action(*part, random) for part in parts]
        if isinstance(space, spaces.Dict):
            return dict(zip(space.keys(), drawn, strict=True))
        if isinstance(space, spaces.Tuple):
            return tuple(drawn)
        if _is_joint(space, mask):
            return (space.start + np.unravel_index(drawn[0], space.nvec)).astype(space.dtype)
        return np.array(drawn, space.dtype)
    space.seed(int(random.integers(2**31)))
    with contextlib.suppress(
        AssertionError, TypeError, ValueError, Error
    ):  # not Gymnasium's form of mask
        return space.sample(mask)
    return space.sample()


def mask_fault(space: spaces.Space[Any], mask: Any) -> str | None:
    """What is wrong with the form of a mask."""
    if mask is None or not isinstance(space, MASKABLE):
        return None
    if not isinstance(space, spaces.Discrete):
        if not (parts := _parts(space, mask)):
            return f"does not fit {space}"
        return next(filter(None, (mask_fault(*part) for part in parts)), None)
    if not isinstance(mask, np.ndarray) or mask.dtype != np.int8:
        return f"is {getattr(mask, 'dtype', type(mask).__name__)}, not an int8 array,"
    if mask.shape != (space.n,):
        return f"has shape {mask.shape} for {space.n} actions"
    return None if ((mask == 0) | (mask == 1)).all() else "holds more than zeros and ones"


def allows_nothing(space: spaces.Space[Any], mask: Any) -> bool:
    """For a mask of sound form. An action needs a choice in each of its parts."""
    if mask is None or not isinstance(space, MASKABLE):
        return False
    if isinstance(space, spaces.Discrete):
        return not mask.any()
    return any(allows_nothing(*part) for part in _parts(space, mask))


def _parts(space: Any, mask: Any) -> list[Part]:
    """The parts of a composite space with their masks, or none if the mask does not fit."""
    if isinstance(space, spaces.Dict):
        fits = mask is None or (isinstance(mask, Mapping) and mask.keys() <= set(space.keys()))
        return [(part, (mask or {}).get(key)) for key, part in space.items()] if fits else []
    if _is_joint(space, mask):
        return [(spaces.Discrete(mask.size), mask.ravel())]
    if isinstance(space, spaces.MultiDiscrete) and space.nvec.ndim == 1:
        parts = list(map(_discrete, space.nvec.tolist(), space.start.tolist()))  # indexing is slow
    else:
        parts = [space[index] for index in range(len(getattr(space, "nvec", space)))]
    sizes = [part.n for part in parts if isinstance(part, spaces.Discrete)]
    if mask is None:
        mask = [None] * len(parts)
    elif isinstance(mask, np.ndarray):
        end_to_end = len(sizes) == len(parts) and mask.shape == (sum(sizes),)
        mask = np.split(mask, np.cumsum(sizes)[:-1]) if end_to_end else list(np.atleast_1d(mask))
    fits = isinstance(mask, Sequence) and len(mask) == len(parts)
    return list(zip(parts, mask, strict=True)) if fits else []


@cache
def _discrete(size: int, start: int) -> spaces.Space[Any]:
    return spaces.Discrete(size, start=start)


def _is_joint(space: Any, mask: Any) -> bool:
    """Whether the mask has an entry for each whole action, and cannot be read as one by parts."""
    if not (isinstance(space, spaces.MultiDiscrete) and isinstance(mask, np.ndarray)):
        return False
    sizes = space.nvec.tolist()
    return (
        space.nvec.ndim == 1
        and mask.shape in (tuple(sizes), (np.prod(sizes),))
        and mask.size != sum(sizes)
    )
