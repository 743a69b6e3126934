"""RunFolder: the files of one run. docs/training.md describes them."""

import contextlib
import itertools
import os
import re
import shutil
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from learners.experiments import folders
from learners.experiments.locks import sole_writer
from learners.experiments.runs import metrics
from learners.experiments.runs.config import FORMAT, OPPONENT_FORMAT, RunConfig, run_config
from learners.experiments.runs.opponent import OPPONENT_COPIES, opponent_copy_name
from learners.experiments.runs.run import POLICY, WEIGHTS, check_checkpoint
from learners.support.state import State
from lmmg_envs.errors import InputError
from lmmg_envs.formats.game_file import save_game
from lmmg_envs.formats.tables.sheet import is_table
from lmmg_envs.game import Game
from lmmg_envs.support.storage import (
    PathLike,
    atomic_writer,
    check_format,
    make_folder,
    naming,
    read_npz,
    sync_folder,
    write_npz,
    writing,
)

ABOUT, METRICS, CHECKPOINT = "run.json", "metrics.csv", "checkpoint.npz"
SUMMARY, PLOT, MISMATCH = "summary.json", "plot.png", "learner-at-mismatch.npz"
GAME_COPIES = ("game-copy.json", "game-copy.npz", "game-copy.csv")
# Folders inside a run's: the run that will replace it, while it is played and once it is whole.
REPLACEMENT, _MOVING_IN = ".replacement", ".moving-in"

# In the order of removal: whatever is left at any moment is still a run that can be resumed.
_COPIES = (*GAME_COPIES, *OPPONENT_COPIES)
_OWN_FILES = (SUMMARY, CHECKPOINT, METRICS, POLICY, WEIGHTS, PLOT, MISMATCH, *_COPIES, ABOUT)
_NUMBER = (int, float, type(None))
_ABOUT_KEYS = {
    "config": dict,
    "game_name": str,
    "fingerprint": str,
    "guaranteed": bool,
    "resumable": bool,
    "versions": dict,
}
_SUMMARY_KEYS = {"episodes": int, "finished": bool} | dict.fromkeys(
    ("gap", "certificate", "regret", "seconds"), _NUMBER
)


class RunFolder:
    def __init__(self, path: PathLike) -> None:
        self.path = Path(path).expanduser()
        self.metrics = self.path / METRICS

    @classmethod
    def fresh(cls, parent: Path, name: str) -> "RunFolder":
        """A new folder in `parent`. Making it is what reserves its name."""
        stem = f"{slug(name)}-{time.strftime('%Y%m%d-%H%M%S')}"
        with writing(parent):
            make_folder(parent)
            for number in itertools.count(1):
                path = parent / (stem if number == 1 else f"{stem}-{number}")
                with contextlib.suppress(FileExistsError):
                    make_folder(path, exist_ok=False)
                    break
        return cls(path)

    @property
    def started(self) -> bool:
        return (self.path / ABOUT).is_file()

    @property
    def replacement(self) -> "RunFolder":
        """Where `--overwrite` plays a new run, so that this one stands until that has finished."""
        return RunFolder(self.path / REPLACEMENT)

    @property
    def home(self) -> "RunFolder":
        """The folder in which this run will end: its own, or that of the run that it replaces."""
        parent = RunFolder(self.path.parent)
        return parent if self.path.name == REPLACEMENT and parent.started else self

    def take_replacement(self) -> None:
        """Put the finished replacement in this run's place. The first rename decides it."""
        with writing(self.path):
            self.replacement.path.rename(self.path / _MOVING_IN)
            sync_folder(self.path)
        self._move_in()

    def recover(self) -> None:
        """Complete a `take_replacement` that was cut short."""
        if os.path.isdir(self.path / _MOVING_IN):
            with sole_writer(self.path):
                self._move_in()

    def _move_in(self) -> None:
        """Can be repeated from any point, as run.json is the last to go and the last to come."""
        new = self.path / _MOVING_IN
        with writing(self.path):
            if (new / ABOUT).exists():
                if self.started:
                    for name in _OWN_FILES:
                        (self.path / name).unlink(missing_ok=True)
                    sync_folder(self.path)
                for name in _OWN_FILES:
                    if (new / name).exists():
                        (new / name).replace(self.path / name)
                        sync_folder(self.path)
            shutil.rmtree(new, ignore_errors=True)

    def remove_if_unplayed(self) -> None:
        if not any((self.path / name).exists() for name in (CHECKPOINT, POLICY)):
            shutil.rmtree(self.path, ignore_errors=True)

    def check_free(self, overwrite: bool) -> None:
        """Refuse to start a run here if that would fail, or replace what it should not."""
        folders.check_writable(self.path)
        found = folders.contents(self.path)
        if found and not overwrite:
            if ABOUT in found:
                raise InputError(
                    f"{self.path} already holds a run. Continue it with --resume, "
                    "replace it with --overwrite, or choose another --out"
                )
            raise InputError(
                f"{self.path} is not empty. Choose another --out, "
                "or add --overwrite to put the run beside what is there"
            )
        clashes = [name for name in found if name in _OWN_FILES]
        if clashes:
            try:
                self.read_about()
            except InputError as error:
                raise InputError(
                    f"--overwrite replaces only the files of a run, and {self.path / clashes[0]} "
                    f"may be yours: {error}"
                ) from error

    def start(self, about: dict[str, Any], game: Game | Path | None = None) -> None:
        """Clear the folder of any run, and keep a copy of a game that has no registered name."""
        with writing(self.path):
            make_folder(self.path)
            for name in _OWN_FILES[:-1]:
                path = self.path / name
                if not (isinstance(game, Path) and path.resolve() == game.resolve()):
                    path.unlink(missing_ok=True)
        self.write_about(about)
        if isinstance(game, Game):
            save_game(game, self.path / copy_name(game))
        elif game is not None:
            with atomic_writer(self.path / copy_name(game)) as target, game.open("rb") as original:
                shutil.copyfileobj(original, target)
        self.rewind(None, None)

    def rewind(self, checkpoint: State | None, log_every: int | None) -> None:
        """Drop what was written after `checkpoint`, to go on from there."""
        recent = [] if checkpoint is None else metrics.from_array(checkpoint["recent"])
        metrics.rewind(self.metrics, recent, log_every)
        folders.remove_partial_files(self.path)
        with writing(self.path):
            (self.path / SUMMARY).unlink(missing_ok=True)
            sync_folder(self.path)

    def game_copy(self) -> Path | None:
        return next((self.path / n for n in GAME_COPIES if (self.path / n).is_file()), None)

    def keep_opponent(self, opponent: object) -> None:
        """Only the bytes of a policy file can be kept."""
        if isinstance(opponent, bytes):
            folders.write_bytes(self.path / opponent_copy_name(opponent), opponent)

    def opponent_copy(self) -> bytes | None:
        for path in (self.path / name for name in OPPONENT_COPIES):
            with naming(path):
                if path.exists():
                    return path.read_bytes()
        return None

    def read_about(self) -> tuple[dict[str, Any], RunConfig]:
        if not self.started:
            raise InputError(f"{self.path} holds no run: there is no {self.path / ABOUT}")
        about = folders.read_record(self.path / ABOUT, OPPONENT_FORMAT, _ABOUT_KEYS)
        with naming(self.path / ABOUT):
            config = run_config(about["config"])
            check_format(about["format"], config.format)
        return about, config

    def write_about(self, about: dict[str, Any]) -> None:
        folders.write_json(self.path / ABOUT, about)

    def read_checkpoint(self, config: RunConfig, fingerprint: str) -> State | None:
        path = self.path / CHECKPOINT
        if not path.exists():
            return None
        with self.trusting_checkpoint():
            state = read_npz(path)
            with naming(path):
                check_checkpoint(state, config, fingerprint)
        return state

    @contextlib.contextmanager
    def trusting_checkpoint(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(
                f"{error}. Nothing was changed. Restore the checkpoint, "
                "or delete it to play the same run again from its start"
            ) from error

    def write_checkpoint(self, state: State) -> None:
        metrics.append(self.metrics, [], sync=True)  # the rows must be on disk first
        write_npz(self.path / CHECKPOINT, state, compress=False)

    def read_summary(self) -> dict[str, Any] | None:
        path = self.path / SUMMARY
        return folders.read_record(path, FORMAT, _SUMMARY_KEYS) if path.exists() else None

    def write_summary(self, summary: dict[str, Any]) -> None:
        folders.write_json(self.path / SUMMARY, {"format": FORMAT} | summary)


def copy_name(game: Game | Path) -> str:
    return f"game-copy{'.npz' if isinstance(game, Game) else suffix_of_copy(game)}"


def suffix_of_copy(original: Path) -> str:
    """The ending under which the bytes of a game's file read as they do under their own."""
    if is_table(original):
        return ".csv"
    return ".npz" if original.suffix.lower() == ".npz" else ".json"


def slug(text: str, longest: int = 32) -> str:
    """`text` as a short part of a file name that is safe on every system."""
    # Cut between words, or "states=200" could be named "states-2".
    words = [re.sub(r"[^a-z0-9_]+", "-", word).strip("-") for word in text.lower().split()]
    words = [word for word in words if word]
    while len(words) > 1 and len("-".join(words)) > longest:
        words.pop()
    return "-".join(words)[:longest] or "run"
