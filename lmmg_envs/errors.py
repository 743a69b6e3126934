"""What bad input raises, and how messages quote it."""

import difflib
import reprlib
from collections.abc import Iterable


class InputError(ValueError):
    """Something the user gave is wrong; the message names it."""


class InputNote(UserWarning):
    """Input was accepted, but after a small repair, or it may not be what the user meant."""


class VariedWeights:
    """The base of `Ensemble`, by which code that may not import games can tell one."""


def refuse_ensemble(who: str, *given: object) -> None:
    """For whatever assumes that the weights stay the same."""
    if any(isinstance(each, VariedWeights) for each in given):
        raise InputError(
            f"{who} cannot take an Ensemble: the weights must be fixed, and its members' differ. "
            "Use one member, ensemble[k], or score them all with ensemble_gaps"
        )


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that does not exist, with the nearest one that does."""
    choices = list(known)
    near = difflib.get_close_matches(str(name).lower(), choices, n=1)
    hint = f"Did you mean {near[0]!r}? " if near else ""
    listing = f"Choices: {', '.join(choices)}." if choices else "There are none."
    return InputError(f"unknown {kind} {shown(name)}. {hint}{listing}")


def shown(value: object) -> str:
    """A value as a message quotes it: escaped, and short however large it is."""
    return repr(value[:200]) if isinstance(value, str) else reprlib.repr(value)
