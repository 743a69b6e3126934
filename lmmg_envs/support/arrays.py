"""Turns users' nested lists and arrays into checked ones. Errors name the key and position."""

import contextlib
import numbers
import warnings
from collections.abc import Callable, Iterable
from decimal import Decimal
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from lmmg_envs.errors import InputError, InputNote, shown
from lmmg_envs.support import limits

Floats = NDArray[np.float64]
Ints = NDArray[np.integer]
Bools = NDArray[np.bool_]
_Scalar = TypeVar("_Scalar", bound=np.generic)

_EXACT = 1e-12  # rows this near 1 are left as they are, so that saving and loading changes nothing
_SILENT = 1e-5  # float32 rounding is not worth a note
_SUM_ERROR_PER_ENTRY = 0.004  # admits 0.33 three times, but not 0.5 and 0.49
_SUM_ERROR_AT_MOST = 0.02
_NEGATIVE_AT_MOST = 1e-3  # the loosest default tolerance of the common LP and QP solvers


def position(key: str, index: Iterable[Any]) -> str:
    return key + "".join(f"[{int(i)}]" for i in index)


def first(mask: Bools) -> tuple[int, ...]:
    """The index of the first true entry."""
    return tuple(int(i) for i in np.unravel_index(int(np.argmax(mask)), mask.shape))


def frozen(array: NDArray[_Scalar]) -> NDArray[_Scalar]:
    array.flags.writeable = False
    return array


def numeric(value: Any) -> NDArray[Any] | None:
    """`value` as an array of real numbers, with Fractions and Decimals as floats; or else None."""
    with contextlib.suppress(ValueError, OverflowError):
        array = np.asarray(value)
        if array.dtype.kind in "biuf":
            return array
        if array.dtype == object and all(map(_is_number, array.flat)):
            return array.astype(np.float64)
    return None


def real_array(key: str, value: Any) -> Floats:
    """A read-only float64 array that shares no writable memory with `value`."""
    array = numeric(value)
    if array is None:
        raise InputError(_first_fault(key, value))
    limits.check_entries(key, array.size)
    if array.dtype != np.float64 or array.flags.writeable or not array.flags.owndata:
        array = np.array(array, dtype=np.float64, order="C")
    return frozen(np.require(array, requirements="C"))


def finite_array(key: str, value: Any) -> Floats:
    """A `real_array` with no infinity and no NaN."""
    array = real_array(key, value)
    finite = np.isfinite(array)
    if not finite.all():
        index = first(~finite)
        raise InputError(f"{position(key, index)} is {array[index]}; it must be a finite number")
    return array


def index_array(key: str, value: Any, size: int) -> Ints:
    """Whole numbers in [0, size)."""
    array = finite_array(key, value)
    wrong = (array != np.floor(array)) | (array < 0) | (array >= size)
    if wrong.any():
        index = first(wrong)
        raise InputError(
            f"{position(key, index)} is {array[index]:g}; "
            f"it must be a whole number from 0 to {size - 1}"
        )
    return frozen(array.astype(np.int64))


def mask_array(key: str, value: Any, shape: tuple[int, ...], layout: str) -> Bools:
    """A writable boolean array, from booleans or from 0 and 1."""
    array = index_array(key, value, 2)
    require_shape(key, array, {layout: shape})
    return array.astype(bool)


def require_shape(key: str, array: NDArray[Any], shapes: dict[str, tuple[int, ...]]) -> None:
    """`shapes` maps each allowed layout, such as "[S][A]", to its sizes."""
    if array.shape not in shapes.values():
        allowed = " or ".join(f"{layout} = {shape}" for layout, shape in shapes.items())
        raise InputError(f"{key} has shape {array.shape}; it must be {allowed}")


def distributions(key: str, array: Floats, *, allow_empty: bool = False) -> Floats:
    """`array` with each last axis checked to be a distribution, and normalised if rounded."""
    array = non_negative(array, lambda index: position(key, index))
    divisors = row_divisors(
        array.sum(axis=-1).ravel(),
        np.count_nonzero(array, axis=-1).ravel(),
        lambda row: position(key, np.unravel_index(row, array.shape[:-1])),
        allow_empty=allow_empty,
    )
    if (divisors != 1).any():
        array = array / divisors.reshape(*array.shape[:-1], 1)
    return frozen(array)


def non_negative(array: Floats, name: Callable[[tuple[int, ...]], str]) -> Floats:
    """Probabilities, with 0 for those that a solver left just below it. `name` names an entry."""
    least = array.min(initial=0.0)
    if least < -_SILENT:
        index = first(array < -_NEGATIVE_AT_MOST if least < -_NEGATIVE_AT_MOST else array == least)
        found = f"{name(index)} is {array[index]:g}"
        if least < -_NEGATIVE_AT_MOST:
            raise InputError(f"{found}, a negative probability")
        message = f"{found}; every negative probability there was taken as 0"
        warnings.warn(message, InputNote, stacklevel=2)
    return np.maximum(array, 0.0) if least < 0 else array


def row_divisors(
    sums: Floats, counts: Ints, name: Callable[[int], str], *, allow_empty: bool
) -> Floats:
    """What to divide rows of probabilities by, given their sums and numbers of non-zero entries."""
    error = np.abs(sums - 1)
    if allow_empty:
        error[counts == 0] = 0
    wrong = error > np.minimum(_SUM_ERROR_PER_ENTRY * counts, _SUM_ERROR_AT_MOST) + _EXACT
    if wrong.any():
        row = int(np.argmax(wrong))
        raise InputError(f"{name(row)} sums to {sums[row]:.6g}; probabilities must sum to 1")
    rounded = np.flatnonzero(error > _SILENT)
    if rounded.size:
        row = int(rounded[0])
        others = f", as were {rounded.size - 1:,} other rows" if rounded.size > 1 else ""
        message = f"{name(row)} sums to {sums[row]:.6g} and was normalised{others}"
        warnings.warn(message, InputNote, stacklevel=2)
    return np.where(error > _EXACT, sums, 1.0)


def _first_fault(key: str, value: Any) -> str:
    """Say where a nested list stops being a rectangular table of numbers."""
    level: list[tuple[str, Any]] = [(key, value)]
    while level:
        model_name, model = level[0]
        for name, item in level:
            if not _is_list(item) and not isinstance(item, numbers.Real | Decimal):
                return f"{name} is {shown(item)}; it must be a number"
            if _extent(item) != _extent(model):
                return f"{name} {_extent(item)}, but {model_name} {_extent(model)}"
            if isinstance(item, int) and abs(item) >= 2**63:
                return f"{name} is too large a whole number; write it with an exponent"
        if not _is_list(model):
            break
        level = [(f"{name}[{i}]", part) for name, item in level for i, part in enumerate(item)]
    return f"{key} must be a rectangular table of plain numbers"


def _is_number(item: Any) -> bool:
    if isinstance(item, int):
        return abs(item) < 2**63
    return isinstance(item, numbers.Real | Decimal)


def _is_list(item: Any) -> bool:
    return isinstance(item, list | tuple) or (isinstance(item, np.ndarray) and item.ndim > 0)


def _extent(item: Any) -> str:
    return f"has length {len(item)}" if _is_list(item) else "is a single number"
