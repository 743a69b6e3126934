"""Gap, certificate and regret against episodes or a parameter; the gap's share against steps."""

import contextlib
import io
import math
import warnings
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from learners.experiments.protocol import Average
from learners.experiments.reports.cells import printable
from lmmg_envs.support.arrays import Floats

METRICS = ("gap", "certificate", "regret")
# Okabe and Ito's colours, without the yellow. Markers tell the curves apart without colour too.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = "os^DvPX<>*hd"
MOST_CURVES = len(MARKERS)

_TITLES = ("Duality gap of the policy played", "Certificate", "Regret")
_ONE_SIDED_TITLES = ("Exploitability of the side played", "Certificate", "Regret against the value")
_AXES = ("duality gap", "bound on the gap", "regret", "episodes")
_FINAL_TITLES = (
    "Policy returned",
    "Certificate",
    "Regret of the whole run",
    "Episodes to the target",
)
_BY_CERTIFICATE = (1, 3)  # these metrics; a run stops when its certificate meets the target
_FLAT = 0.05  # a curve is flat until it has moved by this share of its first value
_ROW = 0.19  # of a legend, in inches
_BARS = " (bars: only bounds are known)"
_MOST_POINTS = 1_000
# Names from users' files are drawn as they are, never as TeX.
STYLE = {"text.parse_math": False, "text.usetex": False, "font.size": 9, "pdf.fonttype": 42}


class Curve(NamedTuple):
    label: str
    episodes: Floats  # (n,); or steps, or a parameter's values
    middle: Floats  # (n, metrics); NaN where there is none
    low: Floats
    high: Floats
    guaranteed: bool
    style: int = 0  # chooses the colour and the marker
    one_sided: bool = False
    bounds: Floats | None = None  # (n, 2): on the median where `middle` is not known, else NaN
    given: str = ""
    reference: bool = False  # one of the benchmark's own, and not the user's
    fitted: Floats | None = None  # (n, metrics): a power law; NaN where none fits
    slopes: tuple[Average | None, ...] = ()  # of those laws

    @classmethod
    def over_seeds(cls, label: str, x: Floats, seeds: list[Floats], guaranteed: bool) -> "Curve":
        with np.errstate(invalid="ignore"):  # an infinite certificate is not drawn
            low, middle, high = np.quantile(seeds, [0.1, 0.5, 0.9], axis=0)
        return cls(label, x, middle, low, high, guaranteed)

    @classmethod
    def over_bounds(cls, label: str, x: Floats, seeds: list[Floats]) -> "Curve":
        """Of one metric, given for each seed as (n, 2): a lower and an upper bound."""
        both = cls.over_seeds(label, x, seeds, guaranteed=False)
        lower, upper = np.hsplit(both.middle, 2)
        middle = np.where(lower < upper, np.nan, lower)
        bounds = np.where(lower < upper, both.middle, np.nan) if (lower < upper).any() else None
        return cls(label, x, middle, both.low[:, :1], both.high[:, 1:], False, bounds=bounds)

    @property
    def has_certificate(self) -> bool:
        return bool(np.isfinite(self.middle[:, 1::2]).any())  # the columns _BY_CERTIFICATE

    @property
    def guarantee(self) -> str:
        return guarantee(self.has_certificate, self.guaranteed)


def guarantee(has_certificate: bool, guaranteed: bool) -> str:
    if not has_certificate:
        return "no certificate"
    return "guaranteed" if guaranteed else "not guaranteed"


def subsample(rows: Floats) -> Floats:
    """At most about a thousand of the rows of metrics.csv, evenly spread on a log axis."""
    if len(rows) <= _MOST_POINTS:
        return rows
    return rows[np.unique(np.geomspace(1, len(rows), _MOST_POINTS).round().astype(int)) - 1]


def plot_run(rows: Floats, title: str, guaranteed: bool, one_sided: bool = False) -> bytes:
    """One run's metrics, as PNG."""
    rows = subsample(rows)
    values = rows[:, 1:]
    curve = Curve("", rows[:, 0], values, values, values, guaranteed, one_sided=one_sided)
    return draw(title, [curve], ["png"])[0]


def draw(title: str, curves: Sequence[Curve], formats: Sequence[str]) -> list[bytes]:
    """The three panels side by side, once in each file format."""
    labelled = len(curves) > 1 or bool(curves[0].label)
    labels = [f"{_short(curve.label, 140)} ({curve.guarantee})" for curve in curves if labelled]
    columns = 2 if max(len(curve.label) for curve in curves) <= 55 else 1
    with _figure(title, math.ceil(len(labels) / columns)) as figure:
        panels, shown = figure.subplots(1, 3, sharex=True), without_flat_start(curves)
        for metric, axes in enumerate(panels):
            _panel(axes, metric, shown, "episodes", _axis(metric, curves[0].one_sided))
            axes.set_title((_ONE_SIDED_TITLES if curves[0].one_sided else _TITLES)[metric])
        panels[1].set_title(_with_guarantee(_TITLES[1], curves))
        if labelled:
            figure.legend(panels[0].lines, labels, loc="lower center", ncols=columns, frameon=False)
        return [_saved(figure, format) for format in formats]


def draw_shares(title: str, curves: Sequence[Curve], formats: Sequence[str]) -> list[bytes]:
    """One panel, of curves whose one metric is a share of uniform play's gap."""
    labels = [
        _short(curve.label, 160) if curve.bounds is None else _short(curve.label, 120) + _BARS
        for curve in curves
    ]
    columns = max(1, 160 // (max(map(len, labels)) + 8))
    legends: dict[str, list[int]] = {}  # one for all the curves that were given the same
    for number, curve in enumerate(curves):
        legends.setdefault(curve.given, []).append(number)
    rows = [1.2 + math.ceil(len(own) / columns) for own in legends.values()]
    with _figure(title, sum(rows)) as figure:
        axes = figure.subplots()
        _panel(axes, 0, without_flat_start(curves), "steps", "gap ÷ uniform play's gap")
        axes.axhline(1, color="grey", linestyle=":", linewidth=1)
        bottom, top = axes.get_ylim()
        if axes.get_yscale() == "log":
            axes.set_ylim(min(bottom, 0.9), max(top, 1.1))
        axes.set_title("Duality gap, as a share of uniform play's (dotted)")
        for number, (given, own) in enumerate(legends.items()):
            figure.legend(
                [axes.lines[each] for each in own],
                [labels[each] for each in own],
                title=f"Given {_short(given, 130)}:" if given else None,
                loc="upper left",
                bbox_to_anchor=(0.06, (0.15 + _ROW * sum(rows[number:])) / figure.get_figheight()),
                ncols=columns,
                alignment="left",
                frameon=False,
            )
        return [_saved(figure, format) for format in formats]


def draw_trend(
    title: str, curves: Sequence[Curve], formats: Sequence[str], parameter: str, one_sided: bool
) -> list[bytes]:
    """A panel for each final result that some curve has, against the values of `parameter`."""
    known = np.isfinite(np.concatenate([curve.middle for curve in curves])).any(axis=0)
    metrics = np.flatnonzero(known).tolist()
    values = np.unique(np.concatenate([curve.episodes for curve in curves]))
    columns = 2 if max(len(curve.label) for curve in curves) <= 70 else 1
    with _figure(title, math.ceil(len(curves) / columns)) as figure:
        panels = figure.subplots(1, len(metrics), sharex=True, squeeze=False)[0]
        for metric, axes in zip(metrics, panels, strict=True):
            scale = "log" if values[0] > 0 else "linear"
            _panel(axes, metric, curves, _short(parameter, 40), _axis(metric, one_sided), scale)
            shown = [curve for curve in curves if np.isfinite(curve.middle[:, metric]).any()]
            axes.set_title(
                _with_guarantee(_FINAL_TITLES[metric], shown if metric in _BY_CERTIFICATE else [])
            )
            axes.set_xticks(values[:: math.ceil(len(values) / 6)])
            _fitted_lines(axes, metric, curves)
        labels = [_short(curve.label, 140) for curve in curves]
        handles = panels[0].lines[: len(curves)]
        figure.legend(handles, labels, loc="lower center", ncols=columns, frameon=False)
        return [_saved(figure, format) for format in formats]


def _fitted_lines(axes: Axes, metric: int, curves: Sequence[Curve]) -> None:
    slopes = []
    for curve, line in zip(curves, list(axes.lines), strict=True):
        line.set(marker=MARKERS[curve.style], markevery=None)
        if curve.fitted is not None and (slope := curve.slopes[metric]):
            y = curve.fitted[:, metric]
            axes.plot(curve.episodes, y, color=line.get_color(), linestyle=":", linewidth=1)
            doubt = "{:z.2f} to {:z.2f}".format(*slope.interval) if slope.interval else "one seed"
            slopes.append((line, f"{slope.mean:z.2f} ({doubt})"))
    if slopes:
        axes.legend(*zip(*slopes, strict=True), title="slope", fontsize=8, framealpha=0.6)


def without_flat_start(curves: Sequence[Curve]) -> list[Curve]:
    """From where some gap or certificate first moves, with at least a tenfold of every curve."""
    start = math.inf
    for curve in curves:
        values = curve.middle[:, :2]
        unmoved = np.isclose(values, values[0], rtol=_FLAT, atol=0, equal_nan=True).all(axis=1)
        flat = 1 if curve.bounds is not None else np.cumprod(unmoved).sum()
        start = min(start, curve.episodes[flat - 1], curve.episodes[-1] / 10)
    kept = []
    for curve in curves:
        rows = slice(max(int(np.searchsorted(curve.episodes, start, side="right")) - 1, 0), None)
        kept.append(Curve(*(x[rows] if isinstance(x, np.ndarray) else x for x in curve)))  # type: ignore[arg-type]
    return kept


def _axis(metric: int, one_sided: bool) -> str:
    names = ("exploitability", "bound on the exploitability") if one_sided else ()
    return names[metric] if metric < len(names) else _AXES[metric]


@contextlib.contextmanager
def _figure(title: str, legend_rows: float) -> Iterator[Figure]:
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        height = 3.6 + _ROW * legend_rows + 0.1 * bool(legend_rows)
        figure = Figure(figsize=(11, height))
        FigureCanvasAgg(figure)
        figure.subplots_adjust(0.07, 1 - 3.1 / height, 0.985, 1 - 0.6 / height, wspace=0.3)
        figure.suptitle(_short(title, 130), y=1 - 0.08 / height, fontsize=11)
        yield figure


def _panel(
    axes: Axes, metric: int, curves: Sequence[Curve], unit: str, measure: str, scale: str = "log"
) -> None:
    drawn = [curve.middle for curve in curves] + [c.low for c in curves if not c.reference]
    values = np.concatenate([y[:, metric] for y in drawn])
    bars = [curve.bounds.ravel() for curve in curves if curve.bounds is not None]
    values = np.concatenate([values, *bars])
    values = values[np.isfinite(values)]
    # Rounding leaves gaps of 1e-16 where the true gap is 0; they must not stretch the axis.
    positive = values[values > 1e-6 * values.max(initial=0.0)]
    floor = float(f"{positive.min() / 2:.0e}") if positive.size else 1.0
    # Regret against an opponent can be negative, which no log axis could show.
    signed = values.min(initial=0.0) < -1e-6 * np.abs(values).max(initial=0.0)
    floor = -np.inf if signed else floor
    for index, curve in enumerate(curves):
        middle, low, high = (np.maximum(y[:, metric], floor) for y in curve[2:5])
        colour = "grey" if curve.reference else COLOURS[curve.style % len(COLOURS)]
        bounded = curve.bounds is not None  # an exact point may then have no line to either side
        marked = len(curves) > 1 or len(middle) == 1 or bounded
        spaced = np.isfinite(middle).sum() > 1 and not bounded
        unproven = metric in _BY_CERTIFICATE and not curve.guaranteed
        axes.plot(
            curve.episodes,
            middle,
            color=colour,
            linewidth=0.8 if curve.reference else 1.3,
            linestyle="--" if curve.reference or unproven else "-",
            marker=MARKERS[curve.style] if marked else "",
            markersize=4,
            markerfacecolor="white" if curve.reference else colour,
            zorder=1.9 if curve.reference else 2,
            markevery=(0.02 * index, 0.25) if spaced and not curve.reference else None,
        )
        if curve.bounds is not None:
            lower, upper = np.maximum(curve.bounds, floor).T
            axes.vlines(curve.episodes, lower, upper, color=colour, linewidth=1)
            axes.scatter(np.tile(curve.episodes, 2), [lower, upper], color=colour, marker="_")
        if (high > low).any() and not curve.reference:
            axes.fill_between(curve.episodes, low, high, color=colour, alpha=0.15, linewidth=0)
    axes.set(xscale=scale, xlabel=unit, ylabel=measure)
    axes.xaxis.set_major_formatter(FuncFormatter(_tick))
    axes.xaxis.set_minor_locator(NullLocator())  # minor ticks take most of the time to draw
    if signed:
        axes.grid(alpha=0.25)
        return
    if not positive.size:
        axes.set(yticks=[], ylim=(2, 3))
        note = "zero throughout" if values.size else "none"
        axes.text(0.5, 0.5, note, ha="center", transform=axes.transAxes)
        return
    axes.set_yscale("log")
    bottom, top = axes.get_ylim()
    if top < 4 * bottom:  # so that there is always a labelled tick or two
        middle_value = bottom**0.5 * top**0.5
        bottom, top = axes.set_ylim(middle_value / 2, middle_value * 2)
    if top < 100 * bottom:
        axes.yaxis.set_major_locator(
            LogLocator(subs=(1, 2, 5) if top > 12 * bottom else (1, 2, 3, 5, 7))
        )
    axes.yaxis.set_major_formatter(FuncFormatter(_tick))
    axes.yaxis.set_minor_locator(NullLocator())
    if positive.size < values.size:
        axes.set_xlabel(f"{unit} (values under {floor:g} are drawn there)")
    axes.grid(alpha=0.25)


def _with_guarantee(title: str, curves: Sequence[Curve]) -> str:
    guarantees = {curve.guarantee for curve in curves} - {"no certificate"}
    if len(guarantees) > 1:
        return f"{title} (dashed: not guaranteed)"
    return f"{title} ({guarantees.pop()})" if guarantees else title


def _tick(value: float, _: int | None) -> str:
    return f"{value:g}" if value < 1e5 else f"{value:.0e}".replace("e+0", "e").replace("e+", "e")


def _short(text: str, most: int) -> str:
    text = printable(text)
    return text if len(text) <= most else f"{text[: most // 2]}…{text[1 - most // 2 :]}"


def _saved(figure: Figure, format: str) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=format, dpi=130)
    return buffer.getvalue()
