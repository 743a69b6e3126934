"""`lmmg match`."""

from pathlib import Path
from typing import Any

import click

import lmmg_envs
from learners.experiments.cli.bounds import budget_option, with_bounds
from learners.experiments.cli.options import (
    json_option,
    print_fields,
    print_json,
    refuse_to_replace,
    set_option,
)
from learners.experiments.cli.precision import unresolved_gap
from learners.experiments.reports import match_tables
from lmmg_envs.support.checks import choice
from lmmg_envs.support.outputs import check_output
from lmmg_envs.support.storage import atomic_writer


@click.command("match")
@click.argument("game")
@click.argument("policies", metavar="POLICY...", nargs=-1, required=True)
@set_option
@click.option("--csv", metavar="FILE", help="Also write one row for each pairing.")
@click.option("--heatmap", metavar="FILE", help="Also draw the returns, as .png, .pdf or .svg.")
@click.option("--force", is_flag=True, help="Replace those files if they exist.")
@budget_option
@json_option
def command(
    game: str,
    policies: tuple[str, ...],
    params: dict[str, Any],
    csv: str | None,
    heatmap: str | None,
    force: bool,
    budget: int,
    as_json: bool,
) -> None:
    """Play each POLICY against each, exactly, and solve the table of returns.

    POLICY is the file of a policy or a population, or uniform, or nash.
    """
    for file, endings in ((csv, (".csv",)), (heatmap, (".png", ".pdf", ".svg"))):
        if file is not None:
            check_output(file, choice("file ending", Path(file).suffix.lower(), endings))
            refuse_to_replace(file, force)
    loaded = lmmg_envs.load(game, **params)
    with unresolved_gap() as unresolved:
        result = lmmg_envs.match(loaded, policies, budget=budget)
    tables = {"returns": result.returns}
    if loaded.model.horizon is not None:  # play that may go on for ever has no winner
        tables |= {"wins": result.wins, "draws": result.draws, "losses": result.losses}
    if as_json:
        weights = {"max_weights": result.max_weights, "min_weights": result.min_weights}
        answers = with_bounds(tables | weights | {"value": result.value}, unresolved)
        print_json({"names": result.names} | answers)
    else:
        click.echo(match_tables.as_text(result, tables))
        if unresolved:
            click.echo()
            print_fields(unresolved)
    if csv is not None:
        _write(csv, match_tables.as_csv(result, tables))
    if heatmap is not None:
        from learners.experiments.reports.heatmap import as_heatmap

        _write(heatmap, as_heatmap(result, loaded.name, Path(heatmap).suffix.lower()[1:]))


def _write(path: str, content: bytes) -> None:
    with atomic_writer(path) as file:
        file.write(content)
    click.echo(f"Wrote {click.format_filename(path)}", err=True)
