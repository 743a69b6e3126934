"""Run the studies of docs/results.md, and renew that page's figures and tables from their output.

    python scripts/measure results [STUDY ...] [--out DIR] [--workers N]

Finished runs are kept, so a second call only draws.
"""

import sys
from pathlib import Path

import click

from learners.experiments.sweeps.driver import sweep
from lmmg_envs import InputError
from measure.results import drawing
from measure.results.outcomes import read_runs
from measure.results.sections import SECTIONS
from measure.shared import ROOT, replace_table

STUDIES = ROOT / "scripts" / "measure" / "studies"


@click.command(help=__doc__)
@click.argument("studies", nargs=-1, type=click.Choice(list(SECTIONS)))
@click.option("--out", type=Path, default="runs/paper", show_default=True, help="For the runs.")
@click.option("--workers", type=int, help="Processes; by default one for each core.")
@click.option("--docs", type=click.Path(exists=True, path_type=Path), default=ROOT / "docs")
def main(studies: tuple[str, ...], out: Path, workers: int | None, docs: Path) -> None:
    for name in studies or SECTIONS:
        study = STUDIES / f"{name}.toml"
        try:
            failed = sweep(study, out / name, workers=workers, progress=True)["failed"]
        except InputError as error:
            raise click.UsageError(str(error)) from None
        if failed:
            sys.exit(f"{len(failed)} runs of {name} failed; the first: {failed[0]}")
        runs = read_runs(out / name, study.parent)
        figure, tables = SECTIONS[name](runs)
        if figure is not None:
            drawing.save(figure, docs / "images" / f"results-{name}.png")
        for key, table in tables.items():
            replace_table(docs / "results.md", key, table)
        click.echo(f"{name}: {len(runs)} runs")
