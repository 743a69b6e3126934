"""Tune and run the benchmark's references, and renew the shipped curves and docs/benchmark.md.

    python scripts/measure references [METHOD ...] [--size SIZE] [--out DIR]

Finished runs are kept, so a second call goes on where the first stopped. The shipped results of
other methods and sizes stay as they are. The networks need torch, and our learners the extra
`fast`.
"""

from pathlib import Path

import click

from learners.experiments.protocol import BUDGETS, SEEDS
from measure.references import running, shipping
from measure.references.methods import METHODS
from measure.references.tables import tables
from measure.shared import ROOT, replace_table

PAGE = ROOT / "docs" / "benchmark.md"


@click.command(help=__doc__)
@click.argument("methods", nargs=-1, type=click.Choice(list(METHODS)))
@click.option(
    "--size",
    "sizes",
    multiple=True,
    type=click.Choice(list(BUDGETS)),
    help="By default those on which the method has shipped results.",
)
@click.option(
    "--out", type=Path, default="runs/references", show_default=True, help="For the runs."
)
@click.option("--no-runs", is_flag=True, help="Only write down what has finished.")
def main(methods: tuple[str, ...], sizes: tuple[str, ...], out: Path, no_runs: bool) -> None:
    for method in () if no_runs else methods or METHODS:
        for size in sizes or shipping.shipped_sizes(method) or ["small"]:
            running.run(out, method, size, range(SEEDS))
    shipping.ship(out)
    for key, table in tables().items():
        replace_table(PAGE, key, table)
