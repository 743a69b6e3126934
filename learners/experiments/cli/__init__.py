"""The `lmmg` command."""

import importlib
import sys
import warnings
from typing import Any

import click

from learners.experiments.console import tolerate_any_text
from lmmg_envs.errors import InputError, InputNote, unknown
from lmmg_envs.version import __version__

COMMANDS = (
    "list",
    "solve",
    "train",
    "score",
    "match",
    "check",
    "probe",
    "export",
    "play",
    "collect",
    "draft",
    "certify",
    "sweep",
    "report",
)


class _Commands(click.Group):
    """Imports a subcommand only when it is asked for."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return [*COMMANDS]  # once imported, the submodule `list` hides the built-in

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        if cmd_name not in COMMANDS:
            raise unknown("command", cmd_name, COMMANDS)
        return importlib.import_module(f"learners.experiments.cli.{cmd_name}").command


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__)
def lmmg() -> None:
    """Zero-sum linear mixture Markov games: solve them, learn them, and score any policy.

    GAME is the name of a game or a task, a .json, .npz, .csv or .tsv file, openspiel:<game string>
    or pettingzoo:package.module:factory.
    """


def main(args: list[str] | None = None) -> None:
    """Exit 0 on success, 1 if the work failed, 2 on bad input and 130 if interrupted."""
    tolerate_any_text()
    with warnings.catch_warnings():
        show_warning = warnings.showwarning

        def show(message: Any, category: type[Warning], *rest: Any, **options: Any) -> None:
            if issubclass(category, InputNote):
                click.echo(f"Note: {message}", err=True)
            else:
                show_warning(message, category, *rest, **options)

        warnings.showwarning = show
        try:
            status = lmmg.main(args, prog_name="lmmg", standalone_mode=False)
        except InputError as error:
            click.echo(f"Error: {error}", err=True)
            status = 2
        except click.ClickException as error:
            error.show()
            status = error.exit_code
        except click.Abort:
            click.echo("Interrupted.", err=True)
            status = 130
    sys.exit(status or 0)
