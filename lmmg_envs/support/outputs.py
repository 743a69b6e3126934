"""Checks on the name of a file that is to be written, for before the work is done."""

import os
from pathlib import Path

from lmmg_envs.errors import InputError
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


def check_ending(path: PathLike, ending: str) -> None:
    """Refuse such a name for a file in the format `ending`."""
    if promises_another(path, ending):
        raise InputError(
            f"cannot write {path}: it would hold {ending} data, not {Path(path).suffix.lower()}; "
            f"give a name that ends in {ending}"
        )


def check_output(path: PathLike, ending: str) -> None:
    """`check_ending`, and that `path` names a file in a folder that can be written."""
    check_ending(path, ending)
    target = Path(path)
    if os.path.isdir(target):
        raise InputError(f"cannot write {target}: it is a folder")
    if not (os.path.isdir(target.parent) and os.access(target.parent, os.W_OK)):
        raise InputError(
            f"cannot write {path}: {target.parent} is not a folder that can be written"
        )
