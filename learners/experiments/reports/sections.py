"""A report's contents: for each game, our runs and the recorded ones, summed up over seeds."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from learners.experiments.generalisation import track_sizes
from learners.experiments.protocol import task_sizes
from learners.experiments.recording import Recording
from learners.experiments.reports.comparison import Group, summarise_recordings, summarise_runs
from learners.experiments.reports.episodes_csv import EpisodesCsv
from learners.experiments.reports.held_out import HeldOutRow, learner_row, yardstick_rows
from learners.experiments.reports.references import fingerprints, free_mark, reference_standings
from learners.experiments.reports.run_index import IndexedRun, RunResult, group_runs, read_result
from learners.experiments.reports.standings import (
    GIVEN_THE_MODEL,
    Baselines,
    Standing,
    by_size,
    recorded_trace,
    standing,
)
from lmmg_envs.errors import InputError, InputNote
from lmmg_envs.exact.bounds import Bounds


@dataclass
class Section:
    game: str
    groups: list[Group] = field(default_factory=list)
    standings: list[Standing] = field(default_factory=list)
    pictures: list[tuple[str, bytes]] = field(default_factory=list)  # what each shows, and a PNG
    one_sided: bool = False  # if so, a gap is one side's exploitability
    held_out: list[HeldOutRow] = field(default_factory=list)  # if the game is an ensemble
    references: list[Standing] = field(default_factory=list)  # if it is a task, or a size of them
    first_runs: dict[str, IndexedRun] = field(default_factory=dict)  # by learner
    finals: dict[str, dict[int, Any]] = field(default_factory=dict)  # by learner and seed

    @property
    def has_bounds(self) -> bool:
        """Whether a table shows bounds in place of a number."""
        averages = [g.figures.get("gap") for g in self.groups]
        averages += [s.share for s in (*self.standings, *self.references)]
        return any(each is not None and isinstance(each.mean, Bounds) for each in averages)


def read_recordings(files: list[Path]) -> list[Recording]:
    """Less the damaged ones, each of which gets a note."""
    found: dict[tuple[str, str, int], Recording] = {}
    for file in files:
        try:
            recording = Recording.read(file)
        except InputError as error:
            warnings.warn(f"counted as failed: {error}", InputNote, stacklevel=2)
            continue
        first = found.setdefault(
            (recording.fingerprint, recording.learner, recording.seed), recording
        )
        if first is not recording:
            raise InputError(
                f"{first.path} and {file} record the same game, learner and seed; keep one of them"
            )
    return list(found.values())


def read_sections(
    runs: list[IndexedRun], recordings: list[Recording], csv: EpisodesCsv, with_references: bool
) -> list[Section]:
    """Each run is read once, and goes into `csv` on the way."""
    baselines = Baselines(recordings)
    found: list[Section] = []
    homes: dict[str | None, Section] = {}  # by fingerprint: names do not tell games apart
    for game, learners in group_runs(runs).items():
        found.append(section := Section(game))
        for learner, seeds in learners.items():
            section.first_runs[learner], section.one_sided = seeds[0], seeds[0].side is not None
            results = [read_result(run) for run in seeds]
            for result in results:
                csv.add(result)
                if not section.one_sided:
                    homes.setdefault(result.fingerprint, section)
            section.groups.append(summarise_runs(learner, results))
            section.finals[learner] = _finals(results)
            traces = [baselines.trace(result) for result in results if result.fingerprint]
            if traces and all(traces):
                known = [trace for trace in traces if trace]
                section.standings.append(standing(learner, GIVEN_THE_MODEL, known, len(seeds)))
    unbegun = {s.game: s for s in found if not any(s is home for home in homes.values())}
    order = {task: number for number, task in enumerate(task_sizes() | track_sizes())}
    for recording in sorted(recordings, key=lambda r: order.get(r.baseline.task or "", len(order))):
        csv.add_recording(recording)
        if recording.fingerprint not in homes:
            waiting = unbegun.get(recording.baseline.task or "")
            homes[recording.fingerprint] = waiting or _added(found, recording)
    for section in found:
        own = [recording for recording in recordings if homes[recording.fingerprint] is section]
        for learner, given, kept in _by_learner(own, {group.learner for group in section.groups}):
            section.groups.append(summarise_recordings(learner, kept))
            traces_kept = list(map(recorded_trace, kept))
            section.standings.append(standing(learner, given, traces_kept, len(kept)))
            section.held_out += learner_row(learner, kept)
        section.held_out += yardstick_rows(own)
    mark = free_mark({group.learner for section in found for group in section.groups})
    for task, fingerprint in fingerprints().items() if with_references else ():
        home = homes.get(fingerprint)
        if home and any(each.task == task for each in home.standings):
            home.references = reference_standings(task, mark)
    overall = by_size([standing for section in found for standing in section.standings])
    theirs = by_size([standing for section in found for standing in section.references])
    sizes = [Section(n, standings=own, references=theirs.get(n, [])) for n, own in overall.items()]
    return sizes + found


def _finals(results: list[RunResult]) -> dict[int, Any]:
    """A run whose guarantee was withdrawn has reached no target."""
    return {
        r.run.seed: r.final | {"reached_target": r.final.get("reached_target") and not r.withdrawn}
        for r in results
        if r.final is not None
    }


def _added(found: list[Section], recording: Recording) -> Section:
    taken = any(section.game == recording.game for section in found)
    mark = f" (fingerprint {recording.fingerprint[:8]})" if taken else ""
    found.append(Section(recording.game + mark))
    return found[-1]


def _by_learner(
    recordings: list[Recording], ours: set[str]
) -> Iterator[tuple[str, str, list[Recording]]]:
    """Runs that were given different things are never averaged, whatever their names."""
    groups: dict[tuple[str, str], list[Recording]] = {}
    for recording in recordings:
        groups.setdefault((recording.learner, recording.given), []).append(recording)
    names = [*ours, *(learner for learner, _ in groups)]
    for (learner, given), kept in groups.items():
        yield learner if names.count(learner) == 1 else f"{learner} ({given})", given, kept
