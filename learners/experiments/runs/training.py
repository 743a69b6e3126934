"""Training into a run folder, and going on from one."""

import contextlib
import dataclasses
import hashlib
import os
import time
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from learners.base import Learner
from learners.errors import ModelMismatch
from learners.experiments import folders
from learners.experiments.console import suggested
from learners.experiments.interrupts import deferred_interrupts
from learners.experiments.locks import sole_writer
from learners.experiments.play.loop import Record
from learners.experiments.play.scores import fit_test_of
from learners.experiments.runs import metrics
from learners.experiments.runs.config import DEFAULT_EPISODES, DEFAULT_LEARNER, RunConfig
from learners.experiments.runs.folder import CHECKPOINT, MISMATCH, PLOT, RunFolder, copy_name
from learners.experiments.runs.opponent import describe_opponent
from learners.experiments.runs.run import POLICY, STRETCH_SECONDS, Run, versions
from learners.offline import learn_from_log
from lmmg_envs.envs.opponents import OpponentError, OpponentLike
from lmmg_envs.errors import InputError, InputNote, shown
from lmmg_envs.game import Game
from lmmg_envs.registry import Source, is_file, own_tasks
from lmmg_envs.support.progress import progress_bar
from lmmg_envs.support.storage import PathLike, naming

CHECKPOINT_SECONDS = 3.0
_CHECKPOINT_SHARE = 0.05  # of the time, at most, however large the learner


class RunFailed(RuntimeError):
    """A run stopped part-way, as when a disk fills or an opponent fails. It can be resumed."""


def train(
    game: Source,
    episodes: int = DEFAULT_EPISODES,
    *,
    out: PathLike | None = None,
    params: dict[str, Any] | None = None,
    learner: str = DEFAULT_LEARNER,
    settings: dict[str, Any] | None = None,
    side: str | None = None,
    opponent: OpponentLike | None = None,
    opponent_settings: dict[str, Any] | None = None,
    seed: int = 0,
    log_every: int | None = None,
    target_gap: float | None = None,
    from_log: PathLike | None = None,
    columns: Mapping[str, str] | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> dict[str, Any]:
    """What `lmmg train` does: learn a game, score every episode exactly, and write a run folder.

    Args:
        game: any source that `lmmg_envs.load` takes.
        episodes: how many to play, at most.
        out: the run folder; by default a new one under runs/.
        params: the game's parameters.
        learner: a name that `make_learner` takes.
        settings: the learner's, such as {"confidence": "tight"}.
        side: the one that the learner plays against `opponent`; "max" by default.
        opponent: any that `play_against` takes, a learner's name, or `package.module:name`. Without
            one the learner plays itself.
        opponent_settings: those of an opponent that learns, or a function's `observation`.
        seed: of the learner and of the environment's chance, but not of the game's instance.
        log_every: by default the logged episodes are log-spaced.
        target_gap: stop once the certificate is at most this.
        from_log: a log of play for the learner to start from; `episodes` come on top of it.
        columns: that log's own headings, as for `certify`.
        overwrite: replace the files of an earlier run in `out`, once this one has finished.
        progress: show a bar, if standard error is a terminal.

    Returns:
        The summary that `--json` prints, as a dict with `episodes`, `gap`, `certificate`,
        `guaranteed`, `regret`, `folder` and more.

    Raises:
        RunFailed: a file could not be written, or the opponent failed part-way.

    Example:
        >>> from learners.experiments import resume, train
        >>> train("nim", 10, out="run", settings={"confidence": "likelihood"})["guaranteed"]
        True
        >>> resume("run", 20)["episodes"]
        20
    """
    source, unnamed = _source(game)
    name, given = (None, None) if opponent is None else describe_opponent(opponent)
    config = RunConfig(
        source,
        params or {},
        learner,
        settings or {},
        seed,
        episodes,
        log_every,
        target_gap,
        side,
        name,
        opponent_settings or {},
    )
    folder = None if out is None else RunFolder(out)
    if folder is None:
        folders.check_writable(Path("runs"))
    else:
        folder.recover()
        folder.check_free(overwrite)
    with threadpool_limits(1):
        run = Run(config, config.load_game(game), given)
    with threadpool_limits(1):  # again, for the libraries that the learner has loaded
        origin = _start_from_log(run.learner, from_log, columns)
        records: list[Record] = []
        run.advance(records, seconds=0)  # some mistakes show only in the first episode
        folder = folder or RunFolder.fresh(Path("runs"), run.game.name)
        with sole_writer(folder.path):
            folder.check_free(overwrite)
            folder = folder.replacement if folder.started else folder
            with _replacing_when_done(folder):
                folder.start(run.about() | origin, unnamed)
                folder.keep_opponent(given)
                if not run.resumable:
                    _note(f"{_unsaved(config)}, so this run cannot be resumed")
                return _play(run, folder, records, progress)


def resume(
    folder: PathLike,
    episodes: int | None = None,
    *,
    target_gap: float | None = None,
    game: Source | None = None,
    opponent: OpponentLike | None = None,
    progress: bool = False,
) -> dict[str, Any]:
    """Go on with a run, to exactly the result that it would have had without a break.

    Args:
        folder: the run's.
        episodes: the new total; by default the one that the run was given.
        target_gap: a new target; by default the one that the run was given.
        game: where the run's game is now, if its file has changed.
        opponent: the same function or other object again, if the run could keep no copy of it.
        progress: as for `train`.

    Returns:
        The summary of the whole run, as from `train`.
    """
    stored = RunFolder(folder)
    stored.recover()
    stored.read_about()  # before a lock is made in what may not be a run's folder
    with sole_writer(stored.home.path):
        about, config = stored.read_about()
        if not about["resumable"]:
            raise InputError(f"{stored.path} cannot be resumed: {_unsaved(config)}")
        changes: dict[str, Any] = {"episodes": episodes, "target_gap": target_gap}
        config = dataclasses.replace(config, **{k: v for k, v in changes.items() if v is not None})
        with threadpool_limits(1):
            given = _same_opponent(stored, config, opponent)
            run = Run(config, _same_game(stored, config, about, game), given)
        with threadpool_limits(1):
            checkpoint = stored.read_checkpoint(run.config, about["fingerprint"])
            if checkpoint is not None:
                with stored.trusting_checkpoint(), naming(stored.path / CHECKPOINT):
                    run.restore(checkpoint)
            elif "from_log" in about:
                _start_from_log_again(run.learner, about["from_log"])
            if about.get("fits") is False:  # perhaps after the checkpoint
                why = about.get("refutation") or "in an earlier sitting"
                fit_test_of(run.learner).refute(str(why))
            if run.learner.episodes > config.episodes:
                raise InputError(
                    f"episodes is the total, and {stored.path} has already played "
                    f"{run.learner.episodes:,}, which is more than {config.episodes:,}"
                )
            records: list[Record] = []
            if target_gap is not None:
                run.advance(records, seconds=0)  # refuses a learner without a certificate
            _note_new_versions(about["versions"])
            stored.rewind(checkpoint, config.log_every)
            stored.write_about(about | {"config": run.config.stored()})
            run.game.name = about["game_name"]
            if stored.replacement.started:
                other = suggested("train", "--resume", stored.replacement.path)
                _note(f"this is the earlier run. To go on with its unfinished replacement: {other}")
            with _replacing_when_done(stored):
                return _play(run, stored, records, progress)


@contextlib.contextmanager
def _replacing_when_done(folder: RunFolder) -> Iterator[None]:
    """If `folder` holds a replacement, it takes the earlier run's place unless the block fails."""
    home = folder.home
    if home is folder:
        yield
        return
    try:
        yield
    except BaseException as error:
        if not isinstance(error, RunFailed):  # whose message says to resume this folder
            folder.remove_if_unplayed()
        _note(f"the earlier run in {home.path} is kept, as the new one did not finish")
        raise
    if not (folder.read_summary() or {}).get("finished"):  # a signal's handler let it return
        return
    try:
        home.take_replacement()
    except InputError as error:
        waiting = folder if folder.started else home
        again = suggested("train", "--resume", waiting.path)
        raise RunFailed(f"{error}. Once that is mended: {again}") from error


def _source(game: Source) -> tuple[str, Game | Path | None]:
    """What run.json calls the game, and what to keep a copy of."""
    if isinstance(game, Game):
        return copy_name(game), game
    if is_file(game):
        return str(Path(game).absolute()), Path(game)
    task = own_tasks().get(game) if isinstance(game, str) else None  # unknown to a later process
    return game, task.game if task else None  # type: ignore[return-value]


def _start_from_log(
    learner: Learner, path: PathLike | None, columns: Mapping[str, str] | None
) -> dict[str, Any]:
    """Teach the log; return what run.json says of it. Checkpoints make a copy needless."""
    if path is None:
        if columns is not None:
            raise InputError("--column names the headings of a log, so it needs --from-log")
        return {}
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"from_log must be the path of a log, not {shown(path)}")
    learn_from_log(learner, path, columns=columns)
    origin = {"path": str(Path(path).absolute()), "sha256": _sha256(path)}
    return {"from_log": origin | ({"columns": dict(columns)} if columns else {})}


def _start_from_log_again(learner: Learner, origin: Any) -> None:
    """For a run that was stopped before its first checkpoint."""
    if not isinstance(origin, dict) or not isinstance(path := origin.get("path"), str):
        raise InputError(f"the run's from_log is damaged: {shown(origin)}")
    if _sha256(path) != origin.get("sha256"):
        raise InputError(f"the run has no checkpoint, and its log {path} has changed")
    learn_from_log(learner, path, columns=origin.get("columns"))


def _sha256(path: PathLike) -> str:
    with naming(path), open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _same_game(
    folder: RunFolder, config: RunConfig, about: dict[str, Any], source: Source | None
) -> Game:
    copy = folder.game_copy()
    if source is None:
        source = config.game
        if copy is not None or is_file(source):
            source = folder.path / source  # an absolute path stays as it is
            if copy is not None and not os.path.exists(source):
                source = copy
    game = config.load_game(source)
    if game.fingerprint != about["fingerprint"]:
        hint = ""
        if copy is not None and copy != source:
            command = suggested("train", copy, "--resume", folder.path)
            hint = f". To go on with the game as it was: {command}"
        raise InputError(
            f"the game {source} has changed since {folder.path} was started: "
            f"its fingerprint differs{hint}"
        )
    return game


def _same_opponent(folder: RunFolder, config: RunConfig, opponent: OpponentLike | None) -> Any:
    copy = folder.opponent_copy()
    if opponent is None:
        return copy
    name, given = describe_opponent(opponent)
    if name != config.opponent:
        played = config.opponent or "itself"
        raise InputError(f"leave out opponent, or give the same: {folder.path} plays {played}")
    return given


def _unsaved(config: RunConfig) -> str:
    who = config.learner + " or its opponent" * (config.opponent is not None)
    return f"{who} lists nothing in `saved`"


def _play(run: Run, folder: RunFolder, records: list[Record], progress: bool) -> dict[str, Any]:
    again = suggested("train", "--resume", folder.path)
    advice = f". Once that is mended: {again}" if run.resumable else ""
    try:
        with deferred_interrupts() as interrupts:
            _play_with_checkpoints(run, folder, records, interrupts, progress)
            metrics.append(folder.metrics, run.closing_records(), sync=True)
            summary = run.write_results(folder.path)
            _record_refutation(run, folder)
            folder.write_summary(summary)
            if not run.finished and run.resumable:
                _note(f"saved at episode {run.learner.episodes:,}. To go on: {again}")
        _plot(run, folder)
    except (ModelMismatch, OpponentError) as error:
        # Part of an episode has been played, so this state is no checkpoint.
        metrics.append(folder.metrics, records)
        _record_refutation(run, folder)
        run.returned_policy().save(folder.path / POLICY)
        if run.resumable:
            run.learner.save(folder.path / MISMATCH)
        _note(f"what was learned so far is in {folder.path}")
        if isinstance(error, OpponentError):
            raise RunFailed(f"{error}{advice}") from error
        raise
    except InputError as error:
        if not isinstance(error.__cause__, OSError):
            raise
        raise RunFailed(f"{error}{advice}") from error
    return summary | {"folder": str((folder.home if run.finished else folder).path)}


def _play_with_checkpoints(
    run: Run, folder: RunFolder, records: list[Record], interrupts: list[int], progress: bool
) -> None:
    due, recorded = time.monotonic() + CHECKPOINT_SECONDS, False
    with progress_bar(run.config.episodes, run.learner.episodes, progress) as show:
        while True:
            run.advance(records, STRETCH_SECONDS)
            metrics.append(folder.metrics, records)
            records.clear()
            if not recorded:
                recorded = _record_refutation(run, folder)
            show(run.learner.episodes, _status(run))
            stopping, now = run.finished or bool(interrupts), time.monotonic()
            if run.resumable and (stopping or now >= due):
                folder.write_checkpoint(run.checkpoint())
                cost = time.monotonic() - now
                due = now + max(CHECKPOINT_SECONDS, cost / _CHECKPOINT_SHARE)
            if stopping:
                return


def _record_refutation(run: Run, folder: RunFolder) -> bool:
    """Put it in run.json at once, as a run that is cut short leaves no summary."""
    if why := fit_test_of(run.learner).refutation:
        folder.write_about(folder.read_about()[0] | {"fits": False, "refutation": why})
    return bool(why)


def _status(run: Run) -> str:
    shown = zip(("gap", "certificate"), (run.last or ())[1:], strict=False)
    return "  ".join(f"{name} {value:<7.3g}" for name, value in shown if value is not None)


def _plot(run: Run, folder: RunFolder) -> None:
    from learners.experiments.reports.plots import plot_run  # matplotlib is slow to import

    config = run.config
    confidence = config.settings.get("confidence")
    learner = f"{config.learner} ({confidence})" if confidence else config.learner
    title = f"{learner} on {run.game.name}, seed {config.seed}"
    one_sided = config.opponent is not None
    if one_sided:
        title += f", as {config.side} against {config.opponent}"
    picture = plot_run(metrics.read(folder.metrics), title, run.learner.guaranteed, one_sided)
    folders.write_bytes(folder.path / PLOT, picture)


def _note_new_versions(then: dict[str, str]) -> None:
    now = versions()
    changed = [f"{k} {v} (now {now[k]})" for k, v in then.items() if now.get(k, v) != v]
    if changed:
        _note(
            f"the run began under {', '.join(changed)}, "
            "so its numbers may differ from an unbroken run's"
        )


def _note(message: str) -> None:
    warnings.warn(message, InputNote, stacklevel=2)
