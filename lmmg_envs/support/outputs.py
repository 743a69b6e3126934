"""Checks on the name of a file that is to be written, for before the work is done."""

import os
import warnings
from pathlib import Path

from lmmg_envs.errors import InputError, InputNote
from lmmg_envs.support.storage import PathLike

# Endings that tell people and programs how to open a file. Any other, or none, promises nothing.
_TEXT = (
    ".csv",
    ".tsv",
    ".json",
    ".jsonl",
    ".yaml",
    ".yml",
    ".toml",
    ".xml",
    ".html",
    ".md",
    ".tex",
)
_BINARY = (".npz", ".parquet", ".feather", ".xlsx", ".xls", ".gz", ".bz2", ".xz", ".zst")
_PICTURES = (".png", ".jpg", ".jpeg", ".gif", ".svg", ".pdf", ".mp4")


def promises_another(path: PathLike, ending: str) -> bool:
    """Whether the name says another format than `ending`, such as ".npz"."""
    others = {*_TEXT, *_BINARY, *_PICTURES, ".zip" if ending in _TEXT else ".txt"} - {ending}
    return Path(path).suffix.lower() in others


def note_ending(path: PathLike, ending: str) -> None:
    """Note such a name for a file in the format `ending`. Programs rely on its being written."""
    if promises_another(path, ending):
        message = f"{path} is written as {ending} data, not {Path(path).suffix.lower()}"
        warnings.warn(message, InputNote, stacklevel=3)


def check_output(path: PathLike, ending: str) -> None:
    """For a command: refuse such a name, and any but a file's in a folder that can be written."""
    if (ending, Path(path).suffix.lower()) == (".csv", ".tsv"):  # lmmg reads that back as it is
        note_ending(path, ending)
    elif promises_another(path, ending):
        raise InputError(
            f"cannot write {path}: it would hold {ending} data, not {Path(path).suffix.lower()}; "
            f"give a name that ends in {ending}"
        )
    target = Path(path)
    if os.path.isdir(target):
        raise InputError(f"cannot write {target}: it is a folder")
    if not (os.path.isdir(target.parent) and os.access(target.parent, os.W_OK)):
        raise InputError(
            f"cannot write {path}: {target.parent} is not a folder that can be written"
        )
