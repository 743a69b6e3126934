"""`lmmg draft`: write the table of transitions that a log suggests."""

from pathlib import Path
from typing import Any

import click

from learners.experiments.cli.options import (
    column_option,
    few_names,
    json_option,
    key_value_option,
    print_fields,
    print_json,
    refuse_to_replace,
    refuse_to_replace_input,
)
from lmmg_envs import draft
from lmmg_envs.formats.tables.sheet import SUFFIXES
from lmmg_envs.support.checks import choice
from lmmg_envs.support.outputs import check_output


@click.command("draft")
@click.argument("log")
@click.option(
    "--rewards",
    type=(float, float),
    required=True,
    metavar="LOW HIGH",
    help="The least and the most that one step can pay, seen or not.",
)
@click.option("--out", required=True, metavar="GAME.csv", help="The table to write.")
@column_option
@key_value_option("--set", "params", "horizon or discount.  [default: the longest episode]")
@click.option("--force", is_flag=True, help="Replace the table if it exists.")
@json_option
def command(
    log: str,
    rewards: tuple[float, float],
    out: str,
    columns: dict[str, str] | None,
    params: dict[str, Any],
    force: bool,
    as_json: bool,
) -> None:
    """Write the game that LOG suggests, as a table to read and edit, for lmmg certify.

    Each move lists the outcomes that were seen, and "anything else". So the bounds stay guaranteed
    although a rare outcome was missed. They hold against the actions that LOG shows.
    """
    for key in params:
        choice("parameter", key, ("horizon", "discount"))
    check_output(out, choice("file ending", Path(out).suffix.lower(), SUFFIXES))
    refuse_to_replace_input(out, log)
    refuse_to_replace(out, force)
    found = draft(log, out, rewards=rewards, columns=columns, **params)
    if as_json:
        print_json({"file": out} | found._asdict())
        return
    each_row = ", each an episode" * (found.episodes == found.rows)
    lines = {
        "wrote": click.format_filename(out),
        "log": f"{found.rows:,} moves{each_row or f' in {found.episodes:,} episodes'}",
        "horizon": found.horizon or "none",
        "states": f"{found.states:,}, each taken to behave alike at every step",
        "moves": f"{found.moves:,}, of which {found.unseen_moves:,} were never played",
        "max_actions": few_names(found.max_actions),
        "min_actions": few_names(found.min_actions),
    }
    if found.terminal:
        lines["terminal"] = f"{few_names(found.terminal)}: every episode stopped there"
    if found.unexplored and found.horizon != 1:
        lines["unexplored"] = f"{few_names(found.unexplored)}: delete the row of any that ends play"
    print_fields(lines)
