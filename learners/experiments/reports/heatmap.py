"""A match's returns as a heat map."""

import io
import warnings

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from learners.experiments.reports.cells import printable
from learners.experiments.reports.match_tables import figures
from learners.experiments.reports.plots import STYLE
from lmmg_envs.exact.bounds import Bounds
from lmmg_envs.exact.matches import Match

_MOST_WRITTEN = 16  # policies for which the cells still have room for their numbers
_LONGEST_NAME = 40


def as_heatmap(match: Match, game: str, file_format: str) -> bytes:
    """An entry that is only bounded is grey, since any colour would be a guess."""
    returns, count = match.returns, len(match.names)
    known = np.array([[np.nan if isinstance(x, Bounds) else x for x in row] for row in returns])
    reach = np.abs(np.nan_to_num(known)).max() or 1.0
    names = list(map(label, match.names))
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        side = min(2 + 0.6 * count, 14)
        figure = Figure(figsize=(side * 1.2, side))
        axes = figure.add_subplot(facecolor="#bbbbbb")
        image = axes.imshow(known, cmap="RdBu", vmin=-reach, vmax=reach)
        figure.colorbar(image, label="expected return of max")
        axes.set_xticks(range(count), names, rotation=45, ha="right", rotation_mode="anchor")
        axes.set_yticks(range(count), names)
        axes.set(xlabel="min player", ylabel="max player", title=label(game))
        for (row, column), entry in np.ndenumerate(returns if count <= _MOST_WRITTEN else []):
            ink = "white" if abs(known[row, column]) > 0.6 * reach else "black"
            text = figures(entry, 3).replace(" ", "\n")
            axes.text(column, row, text, ha="center", va="center", color=ink, size=8)
        file = io.BytesIO()
        figure.savefig(file, format=file_format, dpi=150, bbox_inches="tight")
    return file.getvalue()


def label(name: str) -> str:
    """Paths differ most at their ends."""
    return printable(name if len(name) <= _LONGEST_NAME else "…" + name[1 - _LONGEST_NAME :])
