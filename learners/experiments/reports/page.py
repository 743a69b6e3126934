"""A report as one HTML page. Every name passes through `escape`, and nothing is fetched."""

import base64
from html import escape

from learners.experiments.protocol import Average
from learners.experiments.reports.cells import number_or_bounds, rounded
from learners.experiments.reports.comparison import FIGURES, Group
from learners.experiments.reports.held_out import HEADINGS, HeldOutRow
from learners.experiments.reports.sections import Section
from learners.experiments.reports.standings import Standing
from learners.experiments.reports.trends import MEASURES, Line, Trend
from lmmg_envs.exact.bounds import Bounds

_HEAD = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>
body { font: 15px/1.45 system-ui, sans-serif; color: #1a1a1a; background: #fff;
       max-width: 72rem; margin: 2rem auto; padding: 0 1rem; }
h1, h2, li { overflow-wrap: anywhere; }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #ccc; }
img { width: 100%; }
a { color: #0060a0; }
nav ul { columns: 20rem; }
.warning { border-left: 4px solid #e69f00; background: #fdf4e0; padding: .5rem .8rem; }
.table { overflow-x: auto; margin-bottom: 1rem; }
table { border-collapse: collapse; width: 100%; font-size: 14px; }
th, td { padding: .3rem .55rem; border-bottom: 1px solid #e2e2e2; text-align: right;
         vertical-align: top; font-variant-numeric: tabular-nums; }
td { white-space: nowrap; }
thead th { border-bottom: 2px solid #888; vertical-align: bottom; }
tr > :first-child { text-align: left; }
tbody th { font-weight: normal; }
small { display: block; color: #555; }
dt { font-weight: bold; }
dd { margin: 0 0 .5rem; }
</style>"""
_COLUMNS = (
    "Learner",
    "Finished",
    "Episodes",
    "Gap",
    "Certificate",
    "Guarantee",
    "Held",
    "Regret",
    "Regret exponent",
    "Seconds",
)
_ONE_SIDED_COLUMNS = tuple("Exploitability" if name == "Gap" else name for name in _COLUMNS)
_STANDING_COLUMNS = ("Learner", "Steps", "Share of uniform play's gap", "Protocol")
_KEY = """<h2 id="key">How to read this</h2>
<dl>
<dt>Figures<dd>The policy played in each episode. A curve is the median over seeds, and its band
runs from the 10th to the 90th percentile. It uses a learner's finished runs if it has any, and ends
with the shortest of them. A figure leaves out the start, as far as no gap or certificate has moved
by a twentieth.
<dt>Tables<dd>Finished runs only. Gap and certificate are those of the returned policy. Each figure
is a mean over seeds, above its 95% Student t interval, which is cut off at zero.
<dt>Guarantee<dd>A guaranteed certificate is proven to bound the gap at every episode of a run,
except with probability δ. No proof covers the others. The proof assumes the Model, so a run
whose data refute that has its guarantee withdrawn.
<dt>Held<dd>The runs whose gap was within the certificate at every logged episode.
<dt>Regret exponent<dd>The slope of log regret against log episode, from a tenth of the run to its
end: 0.5 for regret that grows as √K, and 1 for no learning.
"""
_STANDING_KEY = """<dt>Share<dd>The gap of the returned policy over that of uniform play: 0 is an
equilibrium, and 1 is no better than uniform play. The figure is the interquartile mean over seeds,
above its 95% bootstrap interval. There is none where uniform play is an equilibrium.
<dt>Steps<dd>The most that a run took. A learner that is given the Model is charged a whole horizon
for each episode, even if that ends sooner. Other steps, and what was given, are as recorded.
<dt>Protocol<dd>It asks for one of the benchmark's tasks, five seeds or more, all finished, and no
more steps than the task's budget.
"""
_REFERENCE_KEY = """<dt>Reference<dd>A result that comes with lmmg. The manual's page on the
benchmark says how it was tuned. Its curve is the median over its seeds, thin and dashed, with no
band.
"""
_TREND_KEY = """<dt>Slope<dd>Of the logarithm of a result against that of the parameter: 1 for a
result that grows in proportion. It is the mean of each seed's least-squares slope, above its 95%
Student t interval, and is drawn as a dotted line. It describes these values, and is no asymptotic
rate. Runs that all stopped at their target are compared by their episodes; it is the certificate
that meets a target. There is no slope if a result or a value is zero or negative.
"""
_ONE_SIDED_KEY = """<dt>Against an opponent<dd>Exploitability takes the place of the gap: what the
learner's side loses to a best response, against the game's value. Regret is that value less the
learner's expected return, summed. It can be negative, and is not the regret of self-play.
"""
_BOUNDS_KEY = """<dt>Only bounds<dd>The exact gap of a population or a policy with memory was past
the budget of work. The value lies anywhere between the two numbers, which are rounded outwards, and
the result is left out of the total for its size. A figure draws such bounds as a bar.
"""
_HELD_OUT_KEY = """<dt>Held-out weights<dd>The learner trained on some members of an ensemble. Its
gap is the mean over other members, and its share is that over uniform play's mean. The last table
gives the mean and the worst gap over the members of both sets. The baseline to beat is the Nash
policy of the mean training weights; a seed beats it with a lower mean on the held-out members.
"""
_NONE = "–"


def page(title: str, trends: list[Trend], sections: list[Section], notes: list[str]) -> bytes:
    parts = [_HEAD, f"<title>{escape(title)}</title>", f"<h1>{escape(title)}</h1>"]
    parts += [f'<p class="warning">{escape(note)}</p>' for note in notes]
    parts.append(
        "<p>Curves are medians over seeds, with bands from the 10th to the 90th percentile. Tables "
        'give means and 95% intervals. <a href="#key">How to read this</a>.</p>'
    )
    anchors = {f"t{number}": trend.title for number, trend in enumerate(trends)}
    anchors |= {f"g{number}": section.game for number, section in enumerate(sections)}
    if len(anchors) > 3:
        links = (f'<li><a href="#{key}">{escape(name)}</a></li>' for key, name in anchors.items())
        parts.append(f"<nav><ul>{''.join(links)}</ul></nav>")
    parts += _given(sections)
    for number, trend in enumerate(trends):
        parts += [*_opening(f"t{number}", trend.title, trend.pictures), _slope_table(trend)]
    for number, section in enumerate(sections):
        parts += _opening(f"g{number}", section.game, section.pictures)
        if section.groups:
            columns = _ONE_SIDED_COLUMNS if section.one_sided else _COLUMNS
            parts.append(_table(columns, [_row(group) for group in section.groups]))
        if section.standings:
            standings = section.standings + section.references
            parts.append(_table(_STANDING_COLUMNS, list(map(_standing_row, standings))))
        if section.held_out:
            columns = ("Learner", *HEADINGS.values(), "Seeds that beat the baseline")
            parts.append(_table(columns, list(map(_held_out_row, section.held_out))))
    key = _KEY + _STANDING_KEY * any(section.standings for section in sections)
    key += _REFERENCE_KEY * any(section.references for section in sections)
    key += _TREND_KEY * bool(trends)
    key += _BOUNDS_KEY * any(section.has_bounds for section in sections)
    key += _HELD_OUT_KEY * any(section.held_out for section in sections)
    key += _ONE_SIDED_KEY * any(section.one_sided for section in sections)
    return "\n".join([*parts, f"{key}</dl>", "</html>\n"]).encode(errors="replace")


def _opening(anchor: str, title: str, pictures: list[tuple[str, bytes]]) -> list[str]:
    return [f'<h2 id="{anchor}">{escape(title)}</h2>'] + [
        f'<img alt="{shows} on {escape(title)}" '
        f'src="data:image/png;base64,{base64.b64encode(picture).decode()}">'
        for shows, picture in pictures
    ]


def _given(sections: list[Section]) -> list[str]:
    """Each thing given, once. A name that stands for different things says on which games."""
    games: dict[str, dict[str, list[str]]] = {}
    for section in sections:
        for each in section.standings + section.references:
            games.setdefault(each.learner, {}).setdefault(each.given, []).append(section.game)
    learners: dict[str, list[str]] = {}
    for learner, givens in games.items():
        for given, own in givens.items():
            where = f" on {', '.join(own)}" if len(givens) > 1 else ""
            learners.setdefault(given, []).append(learner + where)
    items = "".join(
        f"<dt>{escape('; '.join(names))}<dd>{escape(given)}" for given, names in learners.items()
    )
    return [f"<h2>What each learner was given</h2><dl>{items}</dl>"] if items else []


def _slope_table(trend: Trend) -> str:
    measures = [key for key in MEASURES if any(key in line.slopes for line in trend.lines)]
    names = ("exploitability" if trend.one_sided and key == "gap" else key for key in measures)

    def row(line: Line) -> list[str]:
        seeds = f"<small>left out: {line.left_out}</small>" if line.left_out else str(line.seeds)
        episodes = "to the target" if line.episodes is None else f"{line.episodes:,}"
        about = [episodes, line.curve.guarantee] if line.curve else [_NONE, _NONE]
        slopes = (_average(line.slopes.get(key)) for key in measures)
        return [escape(line.learner), seeds, *about, *slopes]

    columns = ("Learner", "Seeds", "Episodes", "Guarantee", *(f"Slope of {name}" for name in names))
    return _table(columns, list(map(row, trend.lines)))


def _table(columns: tuple[str, ...], rows: list[list[str]]) -> str:
    head = "".join(f'<th scope="col">{column}</th>' for column in columns)
    body = "\n".join(
        f'<tr><th scope="row">{name}</th>{"".join(f"<td>{cell}</td>" for cell in cells)}</tr>'
        for name, *cells in rows
    )
    return (
        f'<div class="table"><table><thead><tr>{head}</tr></thead>\n'
        f"<tbody>{body}</tbody></table></div>"
    )


def _standing_row(standing: Standing) -> list[str]:
    steps = _NONE if standing.steps is None else f"{standing.steps:,}"
    return [escape(standing.learner), steps, _average(standing.share), standing.verdict]


def _held_out_row(row: HeldOutRow) -> list[str]:
    wins = _NONE if row.wins is None else f"{row.wins} of {row.seeds}"
    return [escape(row.learner), *(_average(row.figures[key]) for key in HEADINGS), wins]


def _row(group: Group) -> list[str]:
    figures = {key: _average(group.figures.get(key)) for key in FIGURES}
    claim, _, reason = escape(group.guarantee or _NONE).partition(": ")
    claim += f"<small>{reason}</small>" if reason else ""
    return [
        escape(group.learner),
        f"{group.finished} of {group.runs}"
        + (f"<small>{group.failed} failed</small>" if group.failed else ""),
        _episodes(group),
        figures["gap"],
        figures["certificate"],
        f"<b>{claim}</b>" if claim.startswith("guaranteed") else claim,
        _NONE if group.held is None else f"{group.held} of {group.finished}",
        figures["regret"],
        figures["exponent"],
        figures["seconds"],
    ]


def _episodes(group: Group) -> str:
    if group.episodes is None:
        return _NONE
    fewest, most = group.episodes
    text = f"{most:,}" if fewest == most else f"{fewest:,} to {most:,}"
    if not group.finished:
        return f"{text}<small>so far</small>"
    if group.reached_target is not None:
        return f"{text}<small>{group.reached_target} reached the target</small>"
    return text


def _average(value: Average | None) -> str:
    if value is None:
        return _NONE
    text = number_or_bounds(value.mean)
    if isinstance(value.mean, Bounds):
        text += "<small>only bounds</small>"
    if value.interval is not None:
        text += f"<small>{' to '.join(map(rounded, value.interval))}</small>"
    return text
