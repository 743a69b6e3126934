"""Recording a log of play from any training loop."""

import mmap
import os
import secrets
import time
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any, TypeVar

import numpy as np

from lmmg_envs.envs.foreign_recording import Listener
from lmmg_envs.errors import InputError, refuse_ensemble
from lmmg_envs.formats.logs.columns import log_form
from lmmg_envs.formats.logs.last_line import is_cut
from lmmg_envs.formats.logs.table import note_left_out, parse_table
from lmmg_envs.formats.logs.writing import FreeLogText, LogText
from lmmg_envs.model import Model
from lmmg_envs.support.arrays import Floats, Ints
from lmmg_envs.support.checks import flag
from lmmg_envs.support.outputs import note_ending
from lmmg_envs.support.storage import PathLike, writing

Env = TypeVar("Env")

_APPEND = os.O_WRONLY | os.O_APPEND | getattr(os, "O_BINARY", 0)
_NOT_BEGUN = -1
_LONGEST_WRITE = 0.2  # seconds; a line that stays unfinished for this long has lost its writer


def record(
    env: Env,
    path: PathLike,
    *,
    append: bool = False,
    names: bool = False,
    state_of: Callable[[Any], Any] | None = None,
) -> Env:
    """Make `env` write each joint move to a CSV log, from its next episode on.

    Its copies, in any process, add their own episodes to the same file. Each row is in the file as
    soon as it is played, so nothing needs closing.

    Args:
        env: a parallel, AEC, single-agent or vector environment of lmmg, bare or in wrappers that
            offer `unwrapped`.
        path: the .csv file.
        append: add to the log at `path` if there is one. Otherwise the file must be new. Half a
            last row, as a full disk leaves, is blanked out first.
        names: write states and actions by name, not by index.
        state_of: lets `env` be anyone's two-player PettingZoo environment, parallel or AEC, whose
            first agent is the max player. It returns the name of the state from that agent's
            observation; or, if it raises on the first of those, from the environment.

    Returns:
        `env` itself.

    Example:
        >>> env = lmmg_envs.record(lmmg_envs.parallel_env("soccer"), "play.csv")
        >>> _ = env.reset(seed=0)
        >>> _ = env.step({"max_0": 0, "min_0": 3})
        >>> moves = np.genfromtxt("play.csv", delimiter=",", names=True)
        >>> int(moves["min_action"])
        3
    """
    bare = getattr(env, "unwrapped", env)
    if state_of is not None:
        flag("names", names)  # there are no indices to write instead
        listener = Listener(env, state_of)
        refuse_ensemble("a log", getattr(bare, "game", None))
        listener.attach(Recorder(None, path, flag("append", append), True))
        return env
    played: Any = getattr(bare, "_episode", getattr(bare, "envs", bare))  # the latter for SB3
    if not hasattr(played, "recorder"):
        raise InputError(
            f"record takes an environment of lmmg, not {type(bare).__name__}. Call it before the "
            "environment goes to a library; or for another PettingZoo environment, give state_of"
        )
    refuse_ensemble("a log", played.game)
    if played.recorder is not None:
        raise InputError(f"this environment is already recorded, to {played.recorder.path}")
    played.recorder = Recorder(
        played.game.model, path, flag("append", append), flag("names", names)
    )
    return env


class Recorder:
    """Appends whole rows with no buffer, so that the file keeps the order of play of all copies.

    The maker of the file numbers its episodes 0, 1, …; any other writer puts a random word before
    its own numbers. With no model, states and actions come as their cells.
    """

    _by_game: Ints  # the episode that each game of a vector environment is playing

    def __init__(self, model: Model | None, path: PathLike, append: bool, names: bool) -> None:
        self.path = Path(path).absolute()
        self._text = FreeLogText() if model is None else LogText(model, names=names)
        made = self._make_file(model, append)
        self._open()
        if made:
            self._prefix = ""

    def move(self, step: int, state: Any, a: Any, b: Any, reward: float, after: Any) -> None:
        if self._process != os.getpid():
            self._open()
        if step == 0:
            self._begun += 1
        if self._begun:
            episode = f"{self._prefix}{self._begun - 1}"
            self._write(self._text.rows([(episode, step, state, a, b, reward, after)]))

    def moves(self, games: Ints, steps: Ints, *columns: Ints | Floats) -> None:
        """The same for several games of a vector environment."""
        if self._process != os.getpid():
            self._open()
        if (new := games.max(initial=-1) + 1 - len(self._by_game)) > 0:
            self._by_game = np.pad(self._by_game, (0, new), constant_values=_NOT_BEGUN)
        starting = games[steps == 0]
        self._by_game[starting] = self._begun + np.arange(len(starting))
        self._begun += len(starting)
        begun = self._by_game[games] != _NOT_BEGUN
        episodes = [f"{self._prefix}{number}" for number in self._by_game[games][begun].tolist()]
        cells = (column[begun].tolist() for column in (steps, *columns))
        self._write(self._text.rows(zip(episodes, *cells, strict=True)))

    def __getstate__(self) -> dict[str, Any]:
        return {"path": self.path, "_text": self._text, "_process": None}

    def _make_file(self, model: Model | None, append: bool) -> bool:
        header = self._text.header
        if not self.path.exists():
            note_ending(self.path, ".csv")
        with writing(self.path):
            try:
                with self.path.open("xb") as file:
                    file.write(header)
                return True
            except FileExistsError:
                if not append:
                    raise InputError(
                        f"{self.path} already exists; remove it, or pass append=True"
                    ) from None
            with self.path.open("r+b") as file:
                found = file.read(len(header))
                if not header.startswith(found):
                    raise InputError(f"cannot append to {self.path}: it has another header")
                if found == header:
                    self._finish_last_line(file, model)
                else:  # its maker was stopped, or is about to write the same
                    file.seek(0)
                    file.write(header)
        return False

    def _finish_last_line(self, file: IO[bytes], model: Model | None) -> None:
        """It only overwrites, so several workers may do it at once while others append."""
        size = file.seek(-1, os.SEEK_END) + 1
        if file.read(1) == b"\n":
            return
        time.sleep(_LONGEST_WRITE)
        if file.seek(0, os.SEEK_END) > size:
            return
        with mmap.mmap(file.fileno(), size) as content:
            start = content.rfind(b"\n") + 1
            row = content[start:]
        if not row:  # another worker was quicker
            return
        if (
            model is None
            or row.count(b'"') % 2
            or is_cut(parse_table(self._text.header + row, log_form()), model)
        ):
            note_left_out(f"{self.path}: the last line")
            file.seek(start)
            file.write(b" " * (len(row) - 1) + b"\n")
        else:
            file.seek(size)
            file.write(b"\n")

    def _open(self) -> None:
        """Begin as a new writer. An episode under way is another's, or is missing its start."""
        with writing(self.path):
            self._file = os.open(self.path, _APPEND)
        weakref.finalize(self, os.close, self._file)
        self._process: int | None = os.getpid()
        self._prefix = f"run{secrets.token_hex(5)}-"
        self._begun, self._unwritten = 0, b""
        self._by_game = np.zeros(0, dtype=np.int64)

    def _write(self, rows: bytes) -> None:
        self._unwritten += rows  # after a failure, the next write completes the line
        with writing(self.path):
            while self._unwritten:
                self._unwritten = self._unwritten[os.write(self._file, self._unwritten) :]
