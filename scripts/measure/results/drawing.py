"""Means with their intervals on log axes, as small PNG files."""

import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator
from PIL import Image

from learners.experiments.reports.plots import COLOURS, MARKERS
from lmmg_envs.support.arrays import Floats
from measure.results.outcomes import interval

_PLAIN = FuncFormatter(lambda value, _: f"{value:,.0f}" if value >= 1 else f"{value:g}")


def panels(count: int, width: float = 9.0) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(width, 3.6), layout="constrained")
    return figure, list(figure.subplots(1, count, squeeze=False)[0])


def band(axes: Axes, x: Sequence[float], samples: Sequence[Floats], name: str, style: int) -> None:
    """`samples` holds, for each x, one value for each seed."""
    mean, reach = np.array([interval(sample) for sample in samples]).T
    colour, marker = COLOURS[style], MARKERS[style]
    every = None if len(x) < 10 else (0.03 * style, 0.2)
    axes.plot(x, mean, color=colour, marker=marker, markersize=4, markevery=every, label=name)
    low = np.maximum(mean - reach, mean / 10)  # a log axis cannot show an interval that reaches 0
    axes.fill_between(x, low, mean + reach, color=colour, alpha=0.15, linewidth=0)


def guide(axes: Axes, x: Sequence[float], y: Sequence[float], name: str, dashes: str) -> None:
    axes.plot(x, y, dashes, color="0.35", linewidth=1.2, label=name)


def finish(axes: Axes, title: str, x: str, y: str, ticks: Sequence[float] | None = None) -> None:
    axes.set(title=title, xlabel=x, ylabel=y, xscale="log", yscale="log")
    if ticks is not None:
        axes.set_xticks(ticks)
    bottom, top = axes.get_ylim()
    if top < 300 * bottom:
        subs = (1, 2, 3, 4, 6) if top < 20 * bottom else (1, 2, 5)
        axes.yaxis.set_major_locator(LogLocator(subs=subs))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(_PLAIN)
        axis.set_minor_locator(NullLocator())
    axes.grid(alpha=0.25)


def save(figure: Figure, path: Path) -> None:
    lines, names = figure.axes[0].get_legend_handles_labels()
    columns = len(names) if len(names) < 4 else 3
    figure.legend(lines, names, loc="outside lower center", ncols=columns, frameon=False)
    buffer = io.BytesIO()
    figure.savefig(buffer, dpi=100)
    path.parent.mkdir(exist_ok=True)
    image = Image.open(buffer).convert("RGB")
    image.quantize(256, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)
