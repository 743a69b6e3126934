"""A user's own function or class, named as `package.module:name`."""

import contextlib
import importlib
import os
import re
import sys
import traceback
from collections.abc import Callable, Iterator
from functools import reduce
from types import ModuleType
from typing import Any

from lmmg_envs.errors import InputError, shown, unknown

_INSTALLED = re.compile(r"\b(site|dist)-packages\b")
# They call the user's code or are called by it, and are never where its fault lies.
_TOOLING = ("lmmg_envs.", "numpy.", "scipy.", "gymnasium.", "pettingzoo.test.", "pettingzoo.utils.")


@contextlib.contextmanager
def current_folder_first() -> Iterator[None]:
    """Look for modules as `python -m` does. An installed command leaves the current folder out."""
    folder = os.getcwd()
    sys.path.insert(0, folder)
    try:
        yield
    finally:
        sys.path.remove(folder)


def imported(source: str, *, form: str, example: str, suits: Callable[[Any], bool]) -> Any:
    """What `source` names. The name after the colon may be dotted.

    Args:
        form: what errors call that name, as in "package.module:Class".
        example: such a name, for the hint.
        suits: picks the module's names that are offered in place of one that it lacks.
    """
    module_name, _, path = source.partition(":")
    parts = [*module_name.split("."), *path.split(".")]
    if module_name.endswith(".py") or not all(re.fullmatch(r"\w+", part) for part in parts):
        raise InputError(
            f"{shown(source)} is not of the form package.module:{form}; "
            f"for {example} in the file ./mine.py, write mine:{example}"
        )
    module = _module(module_name)
    try:
        return reduce(getattr, path.split("."), module)
    except AttributeError:
        names = [name for name, value in vars(module).items() if name[0] != "_" and suits(value)]
        where = getattr(module, "__file__", None) or module_name
        raise InputError(
            f"the module {module_name} has no {path}: {unknown(f'name in {where}:', path, names)}"
        ) from None


def imported_function(source: str) -> Callable[..., Any]:
    factory = imported(source, form="factory", example="make", suits=callable)
    if not callable(factory):
        raise InputError(f"{source} must be a function or a class, not {type(factory).__name__}")
    return factory


@contextlib.contextmanager
def naming_faults(doing: str) -> Iterator[None]:
    """Turn what the user's code raises into one message, with its file and line."""
    try:
        yield
    except (Exception, SystemExit) as error:
        cause = error if isinstance(error, InputError) else f"{doing} raised {described(error)}"
        raise InputError(f"{cause}{raised_at(error)}") from error


def described(error: BaseException) -> str:
    """An exception on one line."""
    text = " ".join(str(error).split())[:400]
    return f"{type(error).__name__}: {text}" if text else type(error).__name__


def raised_at(error: BaseException) -> str:
    """As " (file, line n)", the innermost place in the user's code; or "" if there is none.

    A file of the user's own goes before an installed package's, which may only have been misused.
    """
    places = [
        (frame.f_code.co_filename, line)
        for frame, line in traceback.walk_tb(error.__traceback__)
        if not _is_tooling(frame.f_globals.get("__name__", ""))
    ]
    own = [place for place in places if not _INSTALLED.search(place[0])]
    return " ({}, line {})".format(*(own or places)[-1]) if places else ""


def _is_tooling(module: str) -> bool:
    return module.partition(".")[0] in sys.stdlib_module_names or f"{module}.".startswith(_TOOLING)


def _module(name: str) -> ModuleType:
    importlib.invalidate_caches()
    try:
        with current_folder_first():
            return importlib.import_module(name)
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and f"{name}.".startswith(f"{error.name}."):
            cause = f"there is no module {name!r} in the current folder or on Python's path"
        elif isinstance(error, SyntaxError):  # it names its own line
            cause = described(error)
        else:
            cause = described(error) + raised_at(error)
        raise InputError(f"cannot import {name}: {cause}") from error
