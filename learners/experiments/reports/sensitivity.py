"""How the value moves with each named unknown, as a plot."""

import io
import warnings
from math import ceil

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from learners.experiments.reports.heatmap import label
from learners.experiments.reports.plots import STYLE
from lmmg_envs.exact.sensitivity import Curve

_COLUMNS = 4


def as_plot(curves: list[Curve], value: float, game: str, file_format: str) -> bytes:
    """The panels share one scale of values, so that the steepest is seen at once."""
    columns, rows = min(len(curves), _COLUMNS), ceil(len(curves) / _COLUMNS)
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = Figure(figsize=(1 + 2.6 * columns, 0.6 + 2.2 * rows), layout="constrained")
        panels = np.ravel(figure.subplots(rows, columns, sharey=True))
        for axes, curve in zip(panels, curves, strict=False):
            axes.plot(curve.points, curve.values, marker=".")
            axes.plot(curve.true, value, "o", color="black")
            axes.set_xlabel(label(curve.name))
        for axes in panels[len(curves) :]:
            axes.remove()
        figure.suptitle(f"{label(game)} (● the true values)")
        figure.supylabel("value to max")
        file = io.BytesIO()
        figure.savefig(file, format=file_format, dpi=130)
    return file.getvalue()
