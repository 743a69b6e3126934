"""Attributes that refuse assignment, because tables and fingerprints were worked out from them."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

import numpy as np

from lmmg_envs.errors import InputError

_Value = TypeVar("_Value")


class FixedAttributeError(InputError, AttributeError):
    """Bad input, and also what Python raises for a read-only attribute."""


def fixed(instead: str) -> Any:
    """Declare, in a class's body, an attribute that is set once. `instead` advises the user."""
    return _SetOnce(instead)


class _SetOnce:
    # With no __get__, reading goes straight to the instance's dict, as pickles do.
    def __init__(self, instead: str) -> None:
        self._instead = instead

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __set__(self, instance: object, value: object) -> None:
        if vars(instance).setdefault(self._name, value) is not value:
            raise _refusal(self._name, self._instead)


class Immutable:
    """The attributes in `_fixed`, cached properties included, are set only once."""

    _fixed: tuple[str, ...]
    _instead: str

    def __setattr__(self, name: str, value: object) -> None:
        if name in self._fixed and getattr(self, name, value) is not value:
            raise _refusal(name, self._instead)
        super().__setattr__(name, value)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        for value in state.values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False  # a copy of a read-only array is writable


def _refusal(name: str, instead: str) -> FixedAttributeError:
    return FixedAttributeError(f"{name} cannot be assigned: {instead}")


class Overridable(Generic[_Value]):
    """A property that gives way to an attribute of that name, which a user's subclass may have."""

    def __init__(self, getter: Callable[[Any], _Value]) -> None:
        self._getter, self.__doc__ = getter, getter.__doc__

    def __get__(self, instance: Any, cls: Any = None) -> _Value:
        return self if instance is None else self._getter(instance)  # type: ignore[return-value]
