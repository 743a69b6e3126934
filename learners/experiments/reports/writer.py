"""Writing the report of a sweep, a run or recordings: a page, figures and tables."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from learners.experiments import folders
from learners.experiments.locks import sole_writer
from learners.experiments.protocol import SEEDS
from learners.experiments.recording import recording_files
from learners.experiments.reports import final_table, plots
from learners.experiments.reports.episodes_csv import EpisodesCsv
from learners.experiments.reports.page import page
from learners.experiments.reports.run_index import read_index
from learners.experiments.reports.sections import Section, read_recordings, read_sections
from learners.experiments.reports.standings import Standing
from learners.experiments.reports.trends import Trend, find_trends, slope_rows
from learners.experiments.runs.folder import slug
from learners.experiments.sweeps.folder import REPORT
from lmmg_envs.errors import InputError
from lmmg_envs.support.checks import choice
from lmmg_envs.support.storage import PathLike, atomic_writer, read_text, writing

PAGE, TABLE = "report.html", "results.csv"
FINAL_CSV, FINAL_LATEX = "final-table.csv", "final-table.tex"
MOST_FIGURES = 60  # of games, and as many again of trends
REFERENCES = ("page", "everywhere", "none")  # where the reference results go

_WRITTEN = ".lmmg-report"  # the names of the report's own files, one a line
_FORMATS = ("png", "pdf")
_ALWAYS = [PAGE, TABLE, FINAL_CSV, FINAL_LATEX]


class _Figure(NamedTuple):
    title: str
    pictures: list[tuple[str, bytes]]  # of its part of the page
    shows: str
    draw: Callable[[str, Sequence[plots.Curve], Sequence[str]], list[bytes]]
    curves: list[plots.Curve]


def report(
    folder: PathLike, out: PathLike | None = None, *, references: str = "page"
) -> dict[str, Any]:
    """What `lmmg report` does; it returns what that prints with `--json`."""
    choice("references", references, REFERENCES)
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
            csv = EpisodesCsv(file, runs, recordings)
            sections = read_sections(runs, recordings, csv, references != "none")
        trends = find_trends(sections)
        kinds = list(_figures(sections)), list(_trend_figures(trends, sections))
        names = _draw(target, [figure for kind in kinds for figure in kind[:MOST_FIGURES]])
        groups = [group for section in sections for group in section.groups]
        total, finished = len(runs) + len(files), sum(group.finished for group in groups)
        failed = sum(group.failed for group in groups) + len(files) - len(recordings)
        notes = []
        if finished < total:
            notes.append(
                f"Unfinished: {finished:,} of {total:,} runs have finished"
                + (f", and {failed:,} failed." if failed else ".")
            )
        notes += [
            f"Only the first {MOST_FIGURES} of {len(kind)} {name} are drawn."
            for name, kind in zip(("figures", "figures of trends"), kinds, strict=True)
            if len(kind) > MOST_FIGURES
        ]
        folders.write_bytes(target / PAGE, page(title, trends, sections, notes))
        if references != "everywhere":  # programs read these files, and expect their own runs
            sections = [replace(section, references=[]) for section in sections]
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
        "slopes": slope_rows(trends),
    }


def _figures(sections: list[Section]) -> Iterator[_Figure]:
    everyone = _everyone(sections)
    rivals = list(dict.fromkeys(s.learner for section in sections for s in section.references))
    for section in sections:
        part = partial(_Figure, section.game, section.pictures)
        references = [
            curve._replace(reference=True, style=rivals.index(name))
            for name, curve in _shares(section.references)
        ]
        for curves in _styled(_shares(section.standings), everyone):
            yield part("The gap's share against steps", plots.draw_shares, curves + references)
        for curves in _styled([(g.learner, g.curve) for g in section.groups if g.curve], everyone):
            yield part("Gap, certificate and regret against episodes", plots.draw, curves)


def _trend_figures(trends: list[Trend], sections: list[Section]) -> Iterator[_Figure]:
    learners = _everyone(sections)
    for trend in trends:
        lines = [(line.learner, line.curve) for line in trend.lines if line.curve]
        draw = partial(plots.draw_trend, parameter=trend.parameter, one_sided=trend.one_sided)
        everyone = list(dict.fromkeys([*learners, *(name for name, _ in lines)]))
        for curves in _styled(lines, everyone):
            yield _Figure(
                trend.title, trend.pictures, "Results with their fitted slopes", draw, curves
            )


def _everyone(sections: list[Section]) -> list[str]:
    return list(dict.fromkeys(g.learner for section in sections for g in section.groups))


def _shares(standings: list[Standing]) -> list[tuple[str, plots.Curve]]:
    return [
        (s.learner, s.curve._replace(label=s.curve.label + _few_seeds(s), given=s.given))
        for s in standings
        if s.curve
    ]


def _few_seeds(standing: Standing) -> str:
    """A figure is read apart from the table that gives the protocol's verdict."""
    seeds = len(standing.shares)
    return f", {seeds} seed{'s' * (seeds > 1)}" if standing.task and 0 < seeds < SEEDS else ""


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
    games = [slug(figure.title, longest=80) for figure in figures]
    stems = [f"figure-{number:02}-{game}" for number, game in enumerate(games, 1)]
    names = [f"{stem}.{format}" for stem in stems for format in _FORMATS]
    _claim(target, names)
    for stem, (title, shown, shows, draw, curves) in zip(stems, figures, strict=True):
        pictures = draw(title, curves, _FORMATS)
        shown.append((shows, pictures[0]))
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
