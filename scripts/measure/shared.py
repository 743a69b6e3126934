"""What the measurements share: their games and seeds, a command line, and Markdown tables."""

import argparse
import re
import sys
from collections.abc import Callable, Collection, Iterable, Sequence
from pathlib import Path

import numpy as np

import lmmg_envs
from lmmg_envs import Game, Policy

ROOT = Path(__file__).resolve().parents[2]
BENCHMARK_GAME = ROOT / "tests" / "data" / "benchmark.json"
RESULTS = ROOT / "docs" / "results.md"
SEEDS = range(10)


def no_flags(description: str | None) -> None:
    """Answer --help, and refuse anything else."""
    argparse.ArgumentParser(description=description).parse_args()


def chosen(description: str | None, names: Collection[str]) -> list[str]:
    """Those of `names` that the command line gives, or all of them."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(names))
    given = parser.parse_args().names
    for name in given:
        if name not in names:
            parser.error(f"no part is named {name!r}; there are {', '.join(names)}")
    return given or list(names)


def uniform_gap(game: Game) -> float:
    return lmmg_envs.duality_gap(game, Policy.uniform(game.model))


def spread(values: Sequence[float], digits: int, centre: Callable = np.mean) -> str:
    """As in "0.20 (0.10 to 0.35)"."""
    middle, low, high = (f"{each(values):,.{digits}f}" for each in (centre, np.min, np.max))
    return f"{middle} ({low} to {high})"


def row(*cells: object) -> str:
    return f"| {' | '.join(map(str, cells))} |\n"


def table(heading: Sequence[str], rows: Iterable[Sequence[object]] = ()) -> str:
    return "".join(row(*cells) for cells in (heading, ["---"] * len(heading), *rows))


def print_row(*cells: object) -> None:
    print(row(*cells), end="", flush=True)


def print_heading(*cells: str) -> None:
    print(f"\n{table(cells)}", end="", flush=True)


def replace_table(page: Path, key: str, table: str) -> None:
    """Put `table` in place of the one that follows the comment with its key."""
    marker = f"<!-- table: {key} -->\n"
    pattern = re.escape(marker) + r"(?:\|.*\n)*"
    text, count = re.subn(pattern, lambda _: marker + table, page.read_text(encoding="utf-8"))
    if count != 1:
        sys.exit(f"{page} must have the line {marker.strip()} once")
    page.write_text(text, encoding="utf-8")


def write_table(
    key: str,
    heading: Sequence[str],
    rows: Iterable[Sequence[object]],
    *,
    whole: bool = True,
    page: Path = RESULTS,
) -> None:
    """Print each row as it is measured. If they are the `whole` table, put them in the page too."""
    print_heading(*heading)
    measured = []
    for cells in rows:
        print_row(*cells)
        measured.append(cells)
    if whole:
        replace_table(page, key, table(heading, measured))
        print(f"Written into {page}")
