"""`lmmg probe`: a conformance test for self-play trainers."""

import contextlib
import sys

import click

from learners.experiments.cli.options import json_option, print_json
from learners.experiments.probes.games import STEPS
from learners.experiments.probes.runner import probe


@click.command("probe")
@click.argument("trainer", metavar="package.module:train")
@click.option("--seed", type=int, default=0, show_default=True, help="Goes to the trainer.")
@click.option("--steps", type=int, default=STEPS, show_default=True, help="For each probe.")
@click.option("--only", metavar="PROBE", multiple=True, help="Run just this one; repeatable.")
@click.option("--skip", metavar="PROBE", multiple=True, help="Leave this one out; repeatable.")
@click.option(
    "--observation", default="box", show_default=True, help="What a returned function is given."
)
@json_option
def command(
    trainer: str,
    seed: int,
    steps: int,
    only: tuple[str, ...],
    skip: tuple[str, ...],
    observation: str,
    as_json: bool,
) -> None:
    """Find the bug in a self-play trainer, on tiny games that are scored exactly.

    train(game, steps, seed) returns a Policy, or a function of observations and masks. Exits 1 if
    a probe fails.
    """
    with contextlib.redirect_stdout(sys.stderr):  # what the trainer prints is no part of the report
        report = probe(
            trainer, seed=seed, steps=steps, only=only or None, skip=skip, observation=observation
        )
    if as_json:
        print_json(report.as_dict())
    else:
        click.echo(str(report))
    click.get_current_context().exit(0 if report.ok else 1)
