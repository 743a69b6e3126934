"""`lmmg export`: write a game to a file."""

import os
from pathlib import Path
from typing import Any

import click

from learners.experiments.cli.options import (
    json_option,
    print_json,
    refuse_to_replace,
    set_option,
)
from lmmg_envs import save_game
from lmmg_envs.formats.game_file import SUFFIXES
from lmmg_envs.registry import load_game_or_model
from lmmg_envs.support.checks import choice
from lmmg_envs.support.outputs import check_output


@click.command("export")
@click.argument("game")
@click.argument("file")
@set_option
@click.option("--force", is_flag=True, help="Replace FILE if it exists.")
@json_option
def command(game: str, file: str, params: dict[str, Any], force: bool, as_json: bool) -> None:
    """Write a game to a .json or .npz FILE, from which it loads back equal; or to a table.

    The file holds the hidden weights too. It does not hold the game's drawings. A .csv or .tsv
    FILE has a row for each transition, with its true chance or its named unknowns.
    """
    check_output(file, choice("file ending", Path(file).suffix.lower(), SUFFIXES))
    refuse_to_replace(file, force)
    loaded = load_game_or_model(game, params)
    refuse_to_replace(file, force)  # a large game takes long enough for one to appear
    save_game(loaded, file)
    if as_json:
        print_json({"file": file, "bytes": os.path.getsize(file)})
    else:
        click.echo(f"Wrote {click.format_filename(file)}")
