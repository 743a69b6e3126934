"""Writing the report of a sweep, a run or recordings: a page, figures and tables."""

import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from learners.experiments import folders
from learners.experiments.locks import sole_writer
from learners.experiments.recording import recording_files
from learners.experiments.reports import final_table, plots
from learners.experiments.reports.episodes_csv import EpisodesCsv
from learners.experiments.reports.page import page
from learners.experiments.reports.run_index import read_index
from learners.experiments.reports.sections import Section, read_recordings, read_sections
from learners.experiments.runs.folder import slug
from learners.experiments.sweeps.folder import REPORT
from lmmg_envs.errors import InputError
from lmmg_envs.support.storage import PathLike, atomic_writer, read_text, writing

PAGE, TABLE = "report.html", "results.csv"
FINAL_CSV, FINAL_LATEX = "final-table.csv", "final-table.tex"
MOST_FIGURES = 60

_WRITTEN = ".lmmg-report"  # the names of the report's own files, one a line
_FORMATS = ("png", "pdf")
_ALWAYS = [PAGE, TABLE, FINAL_CSV, FINAL_LATEX]


class _Figure(NamedTuple):
    section: Section
    shows: str
    draw: Callable[[str, Sequence[plots.Curve], Sequence[str]], list[bytes]]
    curves: list[plots.Curve]


def report(folder: PathLike, out: PathLike | None = None) -> dict[str, Any]:
    """What `lmmg report` does; it returns what that prints with `--json`."""
    title, runs = read_index(folder)
    files = recording_files(folder)
    recordings = read_recordings(files)
    target = (Path(folder, REPORT) if out is None else Path(out)).expanduser()
    folders.check_writable(target)
    _check_free(target, _ALWAYS)
    with sole_writer(target):
        folders.remove_partial_files(target)
        _claim(target, _ALWAYS)
        with atomic_writer(target / TABLE) as file:
            sections = read_sections(runs, recordings, EpisodesCsv(file, runs, recordings))
        figures = list(_figures(sections))
        names = _draw(target, figures[:MOST_FIGURES])
        groups = [group for section in sections for group in section.groups]
        total, finished = len(runs) + len(files), sum(group.finished for group in groups)
        failed = sum(group.failed for group in groups) + len(files) - len(recordings)
        notes = []
        if finished < total:
            notes.append(
                f"Unfinished: {finished:,} of {total:,} runs have finished"
                + (f", and {failed:,} failed." if failed else ".")
            )
        if len(figures) > MOST_FIGURES:
            notes.append(f"Only the first {MOST_FIGURES} of {len(figures)} figures are drawn.")
        folders.write_bytes(target / PAGE, page(title, sections, notes))
        folders.write_bytes(target / FINAL_CSV, final_table.as_csv(sections))
        folders.write_bytes(target / FINAL_LATEX, final_table.as_latex(sections))
        _remove_stale(target, [*_ALWAYS, *names])
    return {
        "page": str(target / PAGE),
        "csv": str(target / TABLE),
        "final_csv": str(target / FINAL_CSV),
        "final_latex": str(target / FINAL_LATEX),
        "figures": [str(target / name) for name in names],
        "runs": total,
        "finished": finished,
        "failed": failed,
    }


def _figures(sections: list[Section]) -> Iterator[_Figure]:
    everyone = list(dict.fromkeys(g.learner for section in sections for g in section.groups))
    for section in sections:
        shares = [
            (s.learner, s.curve._replace(label=f"{s.curve.label}, given {s.given}"))
            for s in section.standings
            if s.curve
        ]
        for curves in _styled(shares, everyone):
            yield _Figure(section, "The gap's share against steps", plots.draw_shares, curves)
        for curves in _styled([(g.learner, g.curve) for g in section.groups if g.curve], everyone):
            shows = "Gap, certificate and regret against episodes"
            yield _Figure(section, shows, plots.draw, curves)


def _styled(
    drawn: list[tuple[str, plots.Curve]], everyone: list[str]
) -> Iterator[list[plots.Curve]]:
    """A learner has one colour and marker in all figures, if there are enough to go round."""
    parts = math.ceil(len(drawn) / plots.MOST_CURVES)
    for part in range(parts):
        chosen = drawn[part * len(drawn) // parts : (part + 1) * len(drawn) // parts]
        order = everyone if len(everyone) <= plots.MOST_CURVES else [n for n, _ in chosen]
        yield [curve._replace(style=order.index(name)) for name, curve in chosen]


def _draw(target: Path, figures: list[_Figure]) -> list[str]:
    games = [slug(figure.section.game, longest=80) for figure in figures]
    stems = [f"figure-{number:02}-{game}" for number, game in enumerate(games, 1)]
    names = [f"{stem}.{format}" for stem in stems for format in _FORMATS]
    _claim(target, names)
    for stem, (section, shows, draw, curves) in zip(stems, figures, strict=True):
        pictures = draw(section.game, curves, _FORMATS)
        section.pictures.append((shows, pictures[0]))
        for format, picture in zip(_FORMATS, pictures, strict=True):
            folders.write_bytes(target / f"{stem}.{format}", picture)
    return names


def _written(target: Path) -> list[str]:
    return read_text(target / _WRITTEN).split() if (target / _WRITTEN).exists() else []


def _check_free(target: Path, names: list[str]) -> None:
    for name in sorted({*names} & {*folders.contents(target)} - {*_written(target)}):
        raise InputError(f"{target / name} is not from an earlier report; choose another --out")


def _claim(target: Path, names: list[str]) -> None:
    """List files before writing them, so that a report cut short can be made again."""
    _check_free(target, names)
    _list(target, [*_written(target), *names])


def _remove_stale(target: Path, names: list[str]) -> None:
    with writing(target):
        for name in {*_written(target)} & {*folders.contents(target)} - {*names}:
            (target / name).unlink()
    _list(target, names)


def _list(target: Path, names: list[str]) -> None:
    folders.write_bytes(target / _WRITTEN, "\n".join(sorted({*names})).encode())
