"""A report's CSV: one row for each logged episode of each run, and for each recorded gap."""

import math
from typing import IO

from learners.experiments.recording import Recording
from learners.experiments.reports.cells import bound_columns, csv_line, number_columns
from learners.experiments.reports.run_index import IndexedRun, RunResult
from lmmg_envs.exact.bounds import Bounds

_BEFORE = ("run", "game", "learner", "seed", "episode", "gap", "certificate", "regret")
_AFTER = ("guaranteed", "finished", "final_gap", "final_certificate", "seconds", "target_gap")
_LAST = ("label", "fits", "steps")  # after the columns of parameters and settings
_OPPOSED = ("side", "opponent")  # only if some run has them


class EpisodesCsv:
    def __init__(
        self, file: IO[bytes], runs: list[IndexedRun], recordings: list[Recording]
    ) -> None:
        self._file = file
        self._params = sorted({key for run in runs for key in run.params})
        self._settings = sorted({key for run in runs for key in run.settings})
        given = [f"param.{k}" for k in self._params] + [f"setting.{k}" for k in self._settings]
        self._opposed = _OPPOSED if any(run.side for run in runs) else ()
        bounded = any(isinstance(gap, Bounds) for each in recordings for gap in each.gaps)
        self._bounds = bound_columns("gap", "final_gap") if bounded else []
        self._columns = [*_BEFORE, *_AFTER, *given, *_LAST, *self._opposed, *self._bounds]
        self._write(csv_line(self._columns) + "\n")

    def add(self, result: RunResult) -> None:
        run, final = result.run, result.final or {}
        before = csv_line([run.folder.path.resolve().name, run.game, run.learner, run.seed])
        after = csv_line(
            [
                result.guaranteed,
                bool(final),
                *(final.get(key) for key in ("gap", "certificate", "seconds")),
                run.target_gap,
                *(run.params.get(key) for key in self._params),
                *(run.settings.get(key) for key in self._settings),
                *(run.label, result.fits, None),
                *(getattr(run, key) for key in self._opposed),
                *(None for _ in self._bounds),
            ]
        )
        self._write(
            "".join(
                f"{before},{episode:.0f},{_number(gap)},{_number(bound)},{_number(regret)},{after}\n"
                for episode, gap, bound, regret in result.rows.tolist()
            )
        )

    def add_recording(self, recording: Recording) -> None:
        row = {key: getattr(recording, key) for key in ("game", "learner", "seed", "finished")}
        row |= {"run": recording.path.stem, "guaranteed": False}
        if recording.finished:
            row |= number_columns("final_gap", recording.gaps[-1]) | {"seconds": recording.seconds}
        for steps, gap in zip(recording.steps, recording.gaps, strict=True):
            cells = row | {"steps": steps} | number_columns("gap", gap)
            self._write(csv_line([cells.get(column) for column in self._columns]) + "\n")

    def _write(self, text: str) -> None:
        self._file.write(text.encode(errors="replace"))


def _number(value: float) -> str:
    return "" if math.isnan(value) else repr(value)
