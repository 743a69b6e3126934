"""Compiling with numba: at import, so never inside a timed episode, and cached on disk."""

import contextlib
import functools
import hashlib
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba import types

from lmmg_envs.errors import InputNote

_HERE = Path(__file__).parent
# Numba checks a cached function against its own file only, not against its callees and constants.
_SHARED = ("nash_ucrl.py", "cce.py")
_SOURCES = (*sorted(_HERE.glob("*.py")), *(_HERE.parents[1] / name for name in _SHARED))
_VERSION = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()[:8]
_SCALARS = {"f": types.float64, "i": types.int32, "l": types.int64, "b": types.boolean}
_BUNDLES: dict[str, Any] = {}
_Class = TypeVar("_Class", bound=type)


def _type(code: str) -> Any:
    if code in _BUNDLES:
        return _BUNDLES[code]
    scalar = _SCALARS[code[0].lower()]
    if len(code) == 1:
        return scalar
    return types.Array(scalar, int(code[1]), "C", readonly=code[0].islower())


def bundle(signature: str) -> Callable[[_Class], _Class]:
    """Let kernels take a NamedTuple whose fields have these types, in the codes of `kernel`.

    Numba converts nothing inside a tuple, so each array must be writable and of just its type.
    """

    def decorate(cls: _Class) -> _Class:
        _BUNDLES[cls.__name__] = types.BaseTuple.from_types([*map(_type, signature.split())], cls)
        return cls

    return decorate


@functools.cache
def _can_cache() -> bool:
    try:
        numba.njit(cache=True)(_type)  # looks for a writable folder, and compiles nothing
    except RuntimeError:
        warnings.warn(
            "numba has no folder that it can write its cache to, so each process compiles anew. "
            "To spare that, set NUMBA_CACHE_DIR",
            InputNote,
            stacklevel=2,
        )
        return False
    return True


def kernel(signature: str) -> Callable[[Callable[..., Any]], Any]:
    """Compile for one list of argument types, such as "f3 F2 l".

    The letter is float64, int32 (i), int64 (l) or bool; a digit makes it a C array with that many
    axes; a capital says that the array is written to. A `bundle` goes by its class's name.
    """

    def decorate(function: Callable[..., Any]) -> Any:
        function.__qualname__ += _VERSION
        arguments = tuple(_type(code) for code in signature.split())
        with contextlib.suppress(OSError):  # a cache that turns out full or unreadable
            if _can_cache():
                return numba.njit(arguments, cache=True, error_model="numpy")(function)
        return numba.njit(arguments, error_model="numpy")(function)

    return decorate


def unchecked(compiled: Any) -> Callable[..., Any]:
    """A `kernel` without the check of its arguments' types, which for bundles takes as long as a
    small plan. The caller answers for them."""
    if numba.config.DISABLE_JIT:
        return compiled
    return compiled.get_overload(compiled.signatures[0])


def inlined(function: Callable[..., Any]) -> Any:
    """A helper of kernels. Inlining spares the reference counting of its array arguments."""
    return numba.njit(inline="always", error_model="numpy")(function)
