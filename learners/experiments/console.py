"""Talking to the user's terminal: a game's names, any encoding, and commands that it can run."""

import codecs
import io
import os
import sys
import unicodedata
from pathlib import Path

import numpy as np

from lmmg_envs import Model
from lmmg_envs.envs.rendering import printable
from lmmg_envs.support.arrays import Floats
from lmmg_envs.support.shell import command_line, program

_MOST_ACTIONS = 8
_SPELLED_OUT = "lmmg-spelled-out"
_SIGNS = {"≤": "<=", "≥": ">=", "≠": "!=", "≈": "~", "±": "+/-", "−": "-", "–": "-", "×": "x"}
_SIGNS |= {"·": "*", "√": "sqrt", "∞": "inf", "→": "->", "←": "<-", "…": "...", "‖": "||"}


def suggested(*arguments: str | os.PathLike[str]) -> str:
    """An `lmmg` command, for a message."""
    started_as = Path(sys.argv[0])
    return command_line(program(started_as) if started_as.stem == "lmmg" else "lmmg", *arguments)


def one_line(name: str) -> str:
    return printable(" ".join(name.split()))


def action_name(model: Model, side: int, action: int) -> str:
    return one_line((model.max_actions, model.min_actions)[side][action])


def mixed_action(model: Model, side: int, probabilities: Floats) -> str:
    """Such as "north 75%, east 25%", the likeliest first."""
    actions = np.argsort(-probabilities.round(9), kind="stable")[
        : np.count_nonzero(probabilities.round(9))
    ]
    parts = [f"{action_name(model, side, a)} {100 * probabilities[a]:.3g}%" for a in actions]
    more = [f"and {len(parts) - _MOST_ACTIONS:,} more"] if len(parts) > _MOST_ACTIONS else []
    return ", ".join(parts[:_MOST_ACTIONS] + more)


def tolerate_any_text() -> None:
    """Spell out what the output's encoding lacks, as a Windows code page lacks θ."""
    codecs.register_error(_SPELLED_OUT, _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_SPELLED_OUT)


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_in_ascii, error.object[error.start : error.end])), error.end


def _in_ascii(character: str) -> str:
    words = unicodedata.name(character, "").replace("LAMDA", "LAMBDA").split()
    if len(words) == 4 and words[0] == "GREEK" and words[2] == "LETTER":
        return words[3].lower() if words[1] == "SMALL" else words[3].title()
    return _SIGNS.get(character) or character.encode("ascii", "backslashreplace").decode()
