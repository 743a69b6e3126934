"""Reading and writing files: never a pickle, and never half a file."""

import contextlib
import errno
import hashlib
import io
import json
import math
import os
import secrets
import tokenize
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from lmmg_envs.errors import InputError, shown
from lmmg_envs.support import limits

PathLike = str | os.PathLike[str]

_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    tokenize.TokenError,
    EOFError,
    ValueError,
    RuntimeError,
    SyntaxError,
)
_ENCODINGS = (
    *("utf-8", "utf-8-sig", "cp1252"),
    *("utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be"),
)
_CANNOT_SYNC = (errno.EACCES, errno.EPERM, errno.EBADF, errno.EINVAL, errno.ENOSYS, errno.ENOTSUP)


@contextlib.contextmanager
def atomic_writer(path: PathLike) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only once it is whole and on disk."""
    target = Path(path)
    partial = target.parent / f".{target.name}.{secrets.token_hex(4)}.partial"
    try:
        with writing(target):
            with partial.open("xb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            partial.replace(target)
            sync_folder(target.parent)
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def sync_folder(folder: Path) -> None:
    """Put a folder's names on disk: until then, a power cut can undo a rename in it."""
    try:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno not in _CANNOT_SYNC:  # as on Windows, and on some network disks
            raise


def make_folder(folder: Path, *, exist_ok: bool = True) -> None:
    """Make a folder and any missing parents, so that they survive a power cut."""
    new = [path for path in (folder, *folder.parents) if not path.exists()]
    folder.mkdir(parents=True, exist_ok=exist_ok)
    for path in new:
        sync_folder(path.parent)


def write_npz(path: PathLike, arrays: Mapping[str, Any], *, compress: bool = True) -> None:
    with atomic_writer(path) as file:
        (np.savez_compressed if compress else np.savez)(file, allow_pickle=False, **arrays)


def read_npz(path: PathLike) -> dict[str, NDArray[Any]]:
    """Every array of an .npz file. Headers are checked before any array is allocated."""
    with naming(path):
        try:
            with zipfile.ZipFile(path) as archive:
                for member in archive.namelist():
                    _check_header(archive, member)
            with np.load(path, allow_pickle=False) as arrays:
                return dict(arrays)
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(f"not an .npz file, or a damaged one ({error})") from error


def as_text(data: bytes, *, newline: str | None = None) -> IO[str]:
    """The one place where bytes become text. Half a character, as a full disk leaves, is U+FFFD."""
    import chardet  # slow to import, and most commands read no text

    found = chardet.detect(data, max_bytes=len(data) + 1, include_encodings=_ENCODINGS)
    # It names no encoding for text with many control characters, such as a terminal's colours.
    return io.TextIOWrapper(io.BytesIO(data), found["encoding"] or "utf-8", "replace", newline)


def read_text(path: PathLike) -> str:
    """A text file in UTF-8, UTF-16 or UTF-32, with or without a BOM, or in Windows-1252."""
    with naming(path):
        with open(path, "rb") as file:
            oversized = os.fstat(file.fileno()).st_size > limits.JSON_BYTES
            data = b"" if oversized else file.read(limits.JSON_BYTES + 1)
        if oversized or len(data) > limits.JSON_BYTES:
            raise InputError(f"too large: the limit for text is {limits.JSON_BYTES >> 20} MiB")
        return as_text(data).read()


def read_json(path: PathLike) -> Any:
    text = read_text(path)
    with naming(path):
        if not text.strip():
            raise InputError("the file is empty")
        try:
            return json.loads(text, object_pairs_hook=_without_repeats)
        except InputError:
            raise
        except ValueError as error:
            raise InputError(f"not valid JSON: {error}{_json_hint(error)}") from error
        except RecursionError as error:
            raise InputError("not valid JSON: lists are nested too deeply") from error


@contextlib.contextmanager
def naming(path: PathLike) -> Iterator[None]:
    """Put the file's name in front of any complaint about it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from error


@contextlib.contextmanager
def writing(path: PathLike) -> Iterator[None]:
    """Report a failure of the system, such as a full disk, as one to write `path`."""
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error


def check_format(found: Any, newest: int) -> None:
    if isinstance(found, np.ndarray):
        found = found.tolist()
    if isinstance(found, str):
        raise InputError(f"format is {shown(found)}; it must be a number, without quotes")
    if isinstance(found, bool) or found not in range(1, newest + 1):
        raise InputError(
            f"format is {shown(found)}, but this version of lmmg reads format {newest}"
            + (" and earlier" if newest > 1 else "")
        )


def digest(parts: Mapping[str, Any]) -> str:
    """A SHA-256 of named arrays and plain values, the same on every platform."""
    hasher = hashlib.sha256()
    for key, value in sorted(parts.items()):
        if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
            hasher.update(json.dumps([key, value.shape]).encode())
            flat = value.reshape(-1)
            for start in range(0, flat.size, 2**20):
                # Adding zero turns -0.0 into 0.0.
                hasher.update((flat[start : start + 2**20] + 0.0).astype("<f8").tobytes())
        else:
            hasher.update(json.dumps([key, value]).encode())
    return hasher.hexdigest()


def _check_header(archive: zipfile.ZipFile, member: str) -> None:
    with archive.open(member) as file:
        old = np.lib.format.read_magic(file) == (1, 0)
        read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        shape, _, dtype = read(file)
    key = member.removesuffix(".npy")
    if dtype.hasobject:
        raise InputError(f"{key} holds pickled objects, which are never loaded; save plain arrays")
    limits.check_entries(key, math.prod(shape), math.ceil(dtype.itemsize / 8))


def _json_hint(error: ValueError) -> str:
    if not isinstance(error, json.JSONDecodeError):
        return ""
    rest = error.doc[error.pos : error.pos + 20].partition("\n")[0]
    if rest.startswith(("]", "}")) and error.doc[: error.pos].rstrip().endswith(","):
        return f"; remove the comma before {rest[0]}"
    if rest.startswith(("//", "/*", "#")):
        return "; JSON has no comments"
    return f", at {shown(rest)}" if rest else ""


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    result: dict[str, Any] = {}
    for key, value in pairs:
        if key in result:
            raise InputError(f"the key {shown(key)} appears twice")
        result[key] = value
    return result
