"""`lmmg collect`: write a log of play."""

from typing import Any

import click

from learners.experiments.cli.options import json_option, print_json, refuse_to_replace, set_option
from learners.experiments.play.collect import collect
from lmmg_envs import InputError, load
from lmmg_envs.exact.named_policies import named_policies
from lmmg_envs.support.outputs import check_output
from lmmg_envs.support.progress import progress_bar

_POLICY = "uniform (the default), nash, or the file of a policy or a population."


@click.command("collect")
@click.argument("game")
@set_option
@click.option("--max", "max_name", default="uniform", metavar="POLICY", help=_POLICY)
@click.option("--min", "min_name", default="uniform", metavar="POLICY", help=_POLICY)
@click.option("--episodes", type=int, default=1_000, show_default=True, metavar="K")
@click.option("--out", required=True, metavar="LOG.csv", help="The file to write.")
@click.option("--seed", type=int, default=0, show_default=True, metavar="N")
@click.option("--names", is_flag=True, help="Write states and actions by name, not by index.")
@click.option("--max-cycles", type=int, metavar="N", help="Where to cut a game with no horizon.")
@click.option("--force", is_flag=True, help="Replace the file if it exists.")
@json_option
def command(
    game: str,
    params: dict[str, Any],
    max_name: str,
    min_name: str,
    episodes: int,
    out: str,
    force: bool,
    as_json: bool,
    **options: Any,
) -> None:
    """Play two policies against each other in GAME, and write every move to a CSV log."""
    if not out:
        raise InputError("--out is empty")
    check_output(out, ".csv")
    refuse_to_replace(out, force)
    loaded = load(game, **params)
    policies = named_policies(loaded, "policy", (max_name, min_name))
    sides = (policies[max_name], policies[min_name])
    with progress_bar(episodes, 0, True) as show:
        rows = collect(loaded, sides, episodes, out, show=show, **options)
    if as_json:
        print_json({"file": out, "episodes": episodes, "rows": rows})
    else:
        click.echo(f"Wrote {episodes:,} episodes in {rows:,} rows to {click.format_filename(out)}")
