"""A function's memory, which is arrays in tuples, lists and dicts, as rows of int64 words."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lmmg_envs.envs.function_policy import as_array
from lmmg_envs.errors import InputError, shown
from lmmg_envs.support.arrays import Bools, Ints

_RETURNED = "the function's memory"


class MemoryLayout:
    """The nesting, shapes and dtypes of the `first` memory, which every later one must keep."""

    def __init__(self, first: Any) -> None:
        self._template = _template("memory", first)
        self._arrays = [array for _, array, _ in _paired("memory", self._template, self._template)]
        self.first = np.concatenate([_words(array[None])[0] for array in self._arrays])

    def pack(self, memory: Any, count: int) -> Ints:
        """A batch of `count` memories as (count, k) words, equal exactly when the memories are."""
        parts = []
        for key, first, value in _paired(_RETURNED, self._template, memory):
            array = _comparable(key, value)
            if array.shape != (count, *first.shape):
                raise InputError(
                    f"{key} has shape {array.shape}; it must be {(count, *first.shape)}: one row "
                    "for each observation, each of the first memory's shape"
                )
            with np.errstate(invalid="ignore", over="ignore"):
                kept = array.astype(first.dtype)
            if (kept != array).any():
                raise InputError(
                    f"{key} is {array.dtype}, which cannot be copied into the first memory's "
                    f"{first.dtype} without loss; give both one dtype"
                )
            parts.append(_words(kept))
        return np.hstack(parts)

    def unpack(self, words: Ints) -> Any:
        """Fresh arrays, which the function may change in place."""
        ends = np.cumsum([array.size for array in self._arrays])
        arrays = (
            (part.view(np.float64) if first.dtype.kind == "f" else part)
            .astype(first.dtype)
            .reshape(len(words), *first.shape)
            for first, part in zip(self._arrays, np.split(words, ends[:-1], axis=1), strict=True)
        )
        return _filled(self._template, arrays)

    def differ(self, words: Ints, others: Ints, tolerance: float) -> Bools:
        """Which rows differ, by more than `tolerance` where they hold floats."""
        real = np.concatenate([np.full(each.size, each.dtype.kind == "f") for each in self._arrays])
        same = words == others
        floats = [each[:, real].view(np.float64) for each in (words, others)]
        same[:, real] = np.isclose(floats[0], floats[1], tolerance, tolerance)
        return ~same.all(axis=1)


def _template(key: str, value: Any) -> Any:
    """A copy of `value` whose leaves are arrays. A list of plain numbers is one leaf."""
    if isinstance(value, Mapping) and value:
        return {name: _template(f"{key}[{shown(name)}]", part) for name, part in value.items()}
    if isinstance(value, list) and not any(hasattr(part, "shape") for part in value):
        return _comparable(key, value).copy()
    if isinstance(value, tuple | list) and value:
        parts = [_template(f"{key}[{number}]", part) for number, part in enumerate(value)]
        return _like(value, parts)
    array = _comparable(key, value)
    # A tensor is read in double precision, but its network expects its own.
    single = str(getattr(value, "dtype", "")) == "torch.float32"
    return array.astype(np.float32 if single else array.dtype)


def _paired(key: str, template: Any, value: Any) -> Iterator[tuple[str, NDArray[Any], Any]]:
    """The name of each leaf, the first memory's array there, and what `value` has there."""
    if isinstance(template, np.ndarray):
        yield key, template, value
        return
    if isinstance(template, dict):
        names, fits = list(template), isinstance(value, Mapping) and value.keys() == template.keys()
    else:
        names = list(range(len(template)))
        fits = isinstance(value, tuple | list) and len(value) == len(template)
    if not fits:
        raise InputError(
            f"{key} is {shown(value)}; like the first memory, it must be a "
            f"{type(template).__name__} with the entries {shown(names)}"
        )
    for name in names:
        yield from _paired(f"{key}[{shown(name)}]", template[name], value[name])


def _filled(template: Any, arrays: Iterator[NDArray[Any]]) -> Any:
    if isinstance(template, np.ndarray):
        return next(arrays)
    if isinstance(template, dict):
        return {name: _filled(part, arrays) for name, part in template.items()}
    return _like(template, [_filled(part, arrays) for part in template])


def _like(sequence: Any, parts: list[Any]) -> Any:
    return getattr(sequence, "_make", type(sequence))(parts)  # a named tuple has _make


def _comparable(key: str, value: Any) -> NDArray[Any]:
    array = as_array(value)
    if array is None:
        raise InputError(
            f"{key} is {shown(value)}, which cannot be copied and compared. Memory must be "
            "numbers: an array, or a tuple, list or dict of arrays"
        )
    if np.isnan(array).any():
        raise InputError(f"{key} holds NaN, so two memories cannot be compared")
    return array


def _words(array: NDArray[Any]) -> Ints:
    rows = array.reshape(len(array), -1)
    if array.dtype.kind == "f":
        return (rows.astype(np.float64, order="C") + 0.0).view(
            np.int64
        )  # adding 0 turns -0.0 into 0.0
    return rows.astype(np.int64)
