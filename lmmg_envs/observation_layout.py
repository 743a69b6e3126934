"""A Gymnasium space of arrays, perhaps in dicts and tuples: as rows of numbers, and as JSON."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from lmmg_envs.errors import InputError, shown
from lmmg_envs.support.arrays import numeric

Space = spaces.Space[Any]
Path = tuple[tuple[Any, int], ...]  # each key on the way to one array, and of how many

_ARRAYS = (spaces.Box, spaces.Discrete, spaces.MultiDiscrete, spaces.MultiBinary)


class Layout:
    """The arrays of `space` side by side, as a row of `width` numbers of one `dtype`."""

    def __init__(self, space: Space) -> None:
        self.space = space
        self._leaves: list[tuple[Path, Any]] = list(_leaves(space, ()))
        if not self._leaves:
            raise InputError(f"the observation space {space} is empty")
        ends = np.cumsum([0] + [math.prod(leaf.shape) for _, leaf in self._leaves]).tolist()
        self._columns = list(map(slice, ends, ends[1:]))
        self.width: int = ends[-1]
        self.dtype = np.result_type(*(leaf.dtype for _, leaf in self._leaves))

    def row(self, observation: Any) -> NDArray[Any]:
        """A copy of one observation. Floats may be rounded to the space's precision."""
        row = np.empty(self.width, self.dtype)
        for (path, leaf), columns in zip(self._leaves, self._columns, strict=True):
            array = _array_at(observation, path)
            if array is None or array.shape != leaf.shape:
                raise InputError(f"{shown(observation)} does not fit {self.space}")
            if array.dtype != leaf.dtype:
                with np.errstate(invalid="ignore", over="ignore"):
                    given, array = array, array.astype(leaf.dtype)
                if leaf.dtype.kind != "f" and (given != array).any():
                    raise InputError(f"{shown(observation)} does not fit {self.space}")
            row[columns] = array.ravel()
        return row

    def blank(self) -> NDArray[Any]:
        """The row that stands for no observation: as near to zeros as the space allows."""
        parts = []
        for _, leaf in self._leaves:
            zeros = np.zeros(leaf.shape, leaf.dtype)
            is_box = isinstance(leaf, spaces.Box)
            parts.append(
                zeros.clip(leaf.low, leaf.high) if is_box else getattr(leaf, "start", zeros)
            )
        return np.concatenate([np.ravel(part) for part in parts]).astype(self.dtype)

    def observations(self, rows: NDArray[Any]) -> Any:
        """New arrays from rows (..., width): one observation, or a batch."""
        arrays = (
            rows[..., columns].astype(leaf.dtype).reshape(rows.shape[:-1] + leaf.shape)
            for (_, leaf), columns in zip(self._leaves, self._columns, strict=True)
        )
        return _filled(self.space, arrays)

    def columns_of(self, key: str) -> slice | None:
        """Of the array under `key`, if the space is a Dict that has one."""
        pairs = zip(self._leaves, self._columns, strict=True)
        return next((at for (path, _), at in pairs if [name for name, _ in path] == [key]), None)

    def holds(self, rows: NDArray[Any]) -> bool:
        """Whether each column of `rows` keeps its values in the dtype of its array."""
        with np.errstate(invalid="ignore", over="ignore"):
            return all(
                np.array_equal(rows[:, columns].astype(leaf.dtype), rows[:, columns])
                for (_, leaf), columns in zip(self._leaves, self._columns, strict=True)
            )


def space_around(observations: Sequence[Any]) -> Space:
    """Boxes that hold all of `observations`, and 0 and 1, in the nesting of the first."""
    first = observations[0]
    if isinstance(first, Mapping):
        if not all(
            isinstance(each, Mapping) and each.keys() == first.keys() for each in observations
        ):
            raise InputError(
                f"all must be dicts with the keys {shown(list(first))}, as the first is"
            )
        return spaces.Dict(
            [(key, space_around([each[key] for each in observations])) for key in first]
        )
    table = numeric(observations)
    if table is None or table.size == 0:
        raise InputError(
            f"all must be arrays of numbers of one shape, or dicts of such, not like {shown(first)}"
        )
    if not np.isfinite(table).all():
        raise InputError("one holds NaN or an infinity")
    low, high = min(table.min().item(), 0), max(table.max().item(), 1)
    return spaces.Box(
        int(low) if table.dtype == bool else low, high + 0, table.shape[1:], table.dtype.type
    )


def space_as_json(space: Any) -> dict[str, Any]:
    if isinstance(space, spaces.Dict):
        return {"Dict": [[key, space_as_json(part)] for key, part in space.items()]}
    if isinstance(space, spaces.Tuple):
        return {"Tuple": list(map(space_as_json, space))}
    if isinstance(space, spaces.MultiBinary):
        return {"MultiBinary": {"n": np.asarray(space.n).tolist()}}
    if isinstance(space, spaces.Discrete):
        dtype = {} if space.dtype == np.int64 else {"dtype": str(space.dtype)}
        return {"Discrete": {"n": int(space.n), "start": int(space.start), **dtype}}
    if isinstance(space, spaces.MultiDiscrete):
        sizes = {"nvec": space.nvec.tolist(), "start": space.start.tolist()}
        return {"MultiDiscrete": sizes | {"dtype": str(space.dtype)}}
    low, high = (
        end.flat[0].item() if (end == end.flat[0]).all() else end.tolist()
        for end in (space.low + 0, space.high + 0)
    )
    return {
        "Box": {"low": low, "high": high, "shape": list(space.shape), "dtype": str(space.dtype)}
    }


def space_from_json(given: Any, most: int) -> Space:
    """The inverse of `space_as_json`. No array may have over `most` numbers."""
    ((kind, content),) = given.items()
    if kind == "Dict":
        return spaces.Dict([(key, space_from_json(part, most)) for key, part in content])
    if kind == "Tuple":
        return spaces.Tuple([space_from_json(part, most) for part in content])
    if kind == "Box":
        shape, dtype = tuple(map(int, content["shape"])), np.dtype(content["dtype"])
        if math.prod(shape) > most:
            raise ValueError(f"a Box of shape {shape} is wider than the observations")
        low, high = (np.full(shape, content[end], dtype) for end in ("low", "high"))
        return spaces.Box(low, high, shape, dtype.type)
    return {each.__name__: each for each in _ARRAYS}[kind](**content)


def _leaves(space: Space, path: Path) -> Iterator[tuple[Path, Space]]:
    if isinstance(space, spaces.Dict | spaces.Tuple):
        for key, part in space.items() if isinstance(space, spaces.Dict) else enumerate(space):
            if not isinstance(key, str | int):
                raise InputError(f"the keys of an observation must be text, not {shown(key)}")
            yield from _leaves(part, (*path, (key, len(space))))
    elif isinstance(space, _ARRAYS):
        yield path, space
    else:
        raise InputError(
            f"an observation must be arrays of numbers, perhaps in a Dict or a Tuple, not {space}"
        )


def _array_at(observation: Any, path: Path) -> NDArray[Any] | None:
    try:
        for key, count in path:
            if len(observation) != count:
                return None
            observation = observation[key]
    except (LookupError, TypeError):
        return None
    return (
        observation
        if type(observation) is np.ndarray and observation.dtype.kind in "biuf"
        else numeric(observation)
    )


def _filled(space: Space, arrays: Iterator[NDArray[Any]]) -> Any:
    if isinstance(space, spaces.Dict):
        return {key: _filled(part, arrays) for key, part in space.items()}
    if isinstance(space, spaces.Tuple):
        return tuple(_filled(part, arrays) for part in space)
    return next(arrays)[()] if isinstance(space, spaces.Discrete) else next(arrays)
