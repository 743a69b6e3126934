"""`lmmg train`: learn a game by self-play or against an opponent, into a run folder."""

from typing import Any

import click

from learners.errors import ModelMismatch
from learners.experiments.cli.options import (
    check_folder_name,
    column_option,
    json_option,
    key_value_option,
    print_fields,
    print_json,
    set_option,
)
from learners.experiments.runs import summary as wording
from learners.experiments.runs import training
from learners.experiments.runs.config import DEFAULT_EPISODES, DEFAULT_LEARNER
from lmmg_envs.errors import InputError

_SETTING_FLAGS = ("confidence", "bonus_scale", "backend", "replan", "delta", "floor")
_FLAG_OF = {
    "columns": "column",
    "params": "set",
    "settings": "option",
    "opponent_settings": "opponent-option",
}


@click.command("train")
@click.argument("game", required=False)
@set_option
@click.option("--episodes", type=int, metavar="K", help=f"In total.  [default: {DEFAULT_EPISODES}]")
@click.option("--seed", type=int, metavar="N", help="Of the learner and of chance.  [default: 0]")
@click.option("--out", metavar="DIR", help="The run folder.  [default: a new one under runs/]")
@click.option("--overwrite", is_flag=True, default=None, help="Replace the run in --out when done.")
@click.option("--resume", metavar="DIR", help="Go on with the run in DIR, or extend it.")
@click.option(
    "--learner",
    metavar="NAME",
    help=f"A name, or package.module:Class.  [default: {DEFAULT_LEARNER}]",
)
@click.option(
    "--confidence",
    metavar="NAME",
    help="scaled (the default) proves nothing. Guaranteed are paper, tight, likelihood, counts "
    "and unknowns.",
)
@click.option("--bonus-scale", type=float, metavar="X", help="Multiplies an unguaranteed bonus.")
@click.option("--backend", metavar="NAME", help="cvxpy (the default), or compiled (extra 'fast').")
@click.option("--replan", metavar="WHEN", help="every episode, or lazy: when the data has grown.")
@click.option("--delta", type=float, metavar="X", help="The chance that a guarantee may fail.")
@key_value_option("--option", "settings", "Another setting of the learner; may be repeated.")
@click.option("--side", metavar="SIDE", help="max (the default) or min, against --opponent.")
@click.option(
    "--opponent",
    metavar="WHO",
    help="uniform, nash, best-response, the file of a policy or population, a learner, or "
    "package.module:name.  [default: self-play]",
)
@key_value_option("--opponent-option", "opponent_settings", "A setting of the opponent.")
@click.option("--floor", type=float, metavar="X", help="The return that exploiter must prove.")
@click.option("--target-gap", type=float, metavar="X", help="Stop at a certificate of at most X.")
@click.option("--from-log", metavar="LOG", help="Start from this log of play, then play on.")
@column_option
@click.option("--log-every", type=int, metavar="N", help="In episodes.  [default: log-spaced]")
@json_option
def command(game: str | None, resume: str | None, as_json: bool, **flags: Any) -> None:
    """Learn GAME by self-play or against an opponent, and write the results to a run folder.

    Ctrl-C saves the run, and --resume goes on to exactly the result of an unbroken one.
    """
    given = {key: value for key, value in flags.items() if value is not None and value != {}}
    try:
        summary = _start(game, given) if resume is None else _resume(resume, game, given)
    except (ModelMismatch, training.RunFailed) as error:
        raise click.ClickException(str(error)) from error
    if as_json:
        print_json(summary)
    else:
        print_fields(wording.fields(summary))
    if note := wording.note(summary):
        click.echo(f"Note: {note}.", err=True)


def _start(game: str | None, given: dict[str, Any]) -> dict[str, Any]:
    if game is None:
        raise InputError("give a GAME (`lmmg list` names them), or --resume DIR")
    settings = given.pop("settings", {})
    for key in _SETTING_FLAGS:
        if key in given:
            if key in settings:
                raise InputError(f"{key} is set twice, by {_flag(key)} and by --option")
            settings[key] = given.pop(key)
    if "out" in given:
        check_folder_name(given["out"], game)
    return training.train(game, settings=settings, progress=True, **given)


def _resume(folder: str, game: str | None, given: dict[str, Any]) -> dict[str, Any]:
    for key in given:
        if key not in ("episodes", "target_gap"):
            raise InputError(
                f"{_flag(key)} cannot go with --resume: a run keeps its configuration, "
                "except for --episodes and --target-gap"
            )
    return training.resume(folder, game=game, progress=True, **given)


def _flag(key: str) -> str:
    return "--" + _FLAG_OF.get(key, key).replace("_", "-")
