"""A report's final table, with a row for each learner on each game, as CSV and as LaTeX."""

from collections.abc import Iterable, Iterator
from typing import Any

from learners.experiments.protocol import Average
from learners.experiments.reports.cells import (
    bound_columns,
    csv_line,
    number_columns,
    number_or_bounds,
    rounded,
)
from learners.experiments.reports.comparison import FIGURES
from learners.experiments.reports.held_out import HEADINGS
from learners.experiments.reports.latex import latex_text
from learners.experiments.reports.sections import Section
from learners.experiments.reports.standings import GIVEN_THE_MODEL, Standing
from lmmg_envs.exact.bounds import Bounds

Row = dict[str, Any]

_AVERAGES = (*FIGURES, "share")
_PLAIN = ("game", "learner", "given", "runs", "finished", "failed", "episodes", "steps")
_VERDICTS = ("guarantee", "held", "protocol")
_LATEX_COLUMNS = {
    "learner": "Learner",
    "finished": "Seeds",
    "episodes": "Episodes",
    "steps": "Steps",
    "gap": "Gap",
    "share": "Share",
    **HEADINGS,
    "certificate": "Certificate",
    "guarantee": "Guarantee",
    "regret": "Regret",
    "protocol": "Protocol",
}
_WORDS = ("learner", "guarantee", "protocol")
_ONE_SIDED_NOTE = "Against an opponent, the gap is one side's, and regret is against the value."
_BOUNDS_NOTE = r"$^\dagger$ Only bounds: the exact gap was past the budget of work."
_LATEX_HEAD = """\
% Finished runs only. Gap, certificate and regret: means over seeds, with 95% Student t intervals.
% A share is the gap over uniform play's: the interquartile mean, with a 95% bootstrap interval.
"""


def as_csv(sections: list[Section]) -> bytes:
    columns = [*_PLAIN, *_with_intervals(_AVERAGES), *_VERDICTS]
    if any(section.has_bounds for section in sections):
        columns += bound_columns("gap", "share")
    if any(section.held_out for section in sections):
        columns += [*_with_intervals(HEADINGS), "beat_baseline"]
    lines: list[list[Any]] = [columns]
    for row in (row for section in sections for row in _rows(section)):
        for key in (*_AVERAGES, *HEADINGS):
            if (average := row.pop(key, None)) is not None:
                row |= number_columns(key, average.mean)
                row[f"{key}_low"], row[f"{key}_high"] = average.interval or (None, None)
        lines.append([row.get(column) for column in columns])
    return "".join(csv_line(line) + "\n" for line in lines).encode(errors="replace")


def _with_intervals(keys: Iterable[str]) -> list[str]:
    return [f"{key}{end}" for key in keys for end in ("", "_low", "_high")]


def as_latex(sections: list[Section]) -> bytes:
    """One tabular that needs no package, without the columns that would say nothing."""
    games = [(section.game, list(_rows(section))) for section in sections]
    every = [row for _, rows in games for row in rows]
    keys = [key for key in _LATEX_COLUMNS if any(row.get(key) is not None for row in every)]
    keys = keys or ["learner"]
    givens = dict.fromkeys(row["given"] for row in every if "protocol" in row)
    marks = {given: f"$^{{{number}}}$" for number, given in enumerate(givens, 1)}

    def across(text: str) -> str:
        return rf"\multicolumn{{{len(keys)}}}{{l}}{{{text}}} \\"

    lines = [
        rf"\begin{{tabular}}{{{''.join('l' if key in _WORDS else 'r' for key in keys)}}}",
        r"\hline",
        " & ".join(_LATEX_COLUMNS[key] for key in keys) + r" \\",
    ]
    for game, rows in games:
        lines += [r"\hline", across(rf"\textbf{{{latex_text(game)}}}")]
        for row in rows:
            learner, *rest = (_latex_cell(row.get(key)) for key in keys)
            lines.append(" & ".join([learner + marks.get(row["given"], ""), *rest]) + r" \\")
    notes = [across(f"{mark} Given {latex_text(given)}") for given, mark in marks.items()]
    if any(section.one_sided for section in sections):
        notes.append(across(_ONE_SIDED_NOTE))
    if any(section.has_bounds for section in sections):
        notes.append(across(_BOUNDS_NOTE))
    return (_LATEX_HEAD + "\n".join([*lines, r"\hline", *notes, "\\end{tabular}\n"])).encode()


def _rows(section: Section) -> Iterator[Row]:
    rows: dict[str, Row] = {}
    for group in section.groups:
        rows[group.learner] = group.figures | {
            "given": GIVEN_THE_MODEL,
            "runs": group.runs,
            "finished": group.finished,
            "failed": group.failed,
            "episodes": group.episodes[1] if group.episodes and group.finished else None,
            "guarantee": group.guarantee,
            "held": group.held,
        }
    for standing in section.standings:
        row = rows.get(standing.learner, {})
        rows[standing.learner] = _standing(standing) | row | {"given": standing.given}
    listed = list(rows.items()) + [(each.learner, _standing(each)) for each in section.references]
    for each in section.held_out:
        if each.wins is None:
            listed.append((each.learner, {"given": None} | each.figures))
        else:
            rows[each.learner].update(each.figures, beat_baseline=each.wins)
    return ({"game": section.game, "learner": learner} | row for learner, row in listed)


def _standing(standing: Standing) -> Row:
    counts = dict.fromkeys(("runs", "finished"), len(standing.shares))
    figures = {"steps": standing.steps, "share": standing.share, "protocol": standing.verdict}
    return counts | figures | {"given": standing.given}


def _latex_cell(value: Average | str | int | None) -> str:
    if value is None:
        return "--"
    if not isinstance(value, Average):
        return latex_text(value) if isinstance(value, str) else f"{value:,}"
    mean = number_or_bounds(value.mean) + r"$^\dagger$" * isinstance(value.mean, Bounds)
    if value.interval is None:
        return mean
    return rf"{mean} {{\scriptsize [{', '.join(map(rounded, value.interval))}]}}"
