"""Options and output that the subcommands share."""

import json
import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from lmmg_envs.errors import InputError, InputNote, shown
from lmmg_envs.formats.tables.sheet import SUFFIXES as TABLES
from lmmg_envs.support.outputs import check_output, promises_another

_WORDS = {"true": True, "false": False, "none": None}


def _pairs(items: tuple[str, ...]) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for item in items:
        key, equals, text = (part.strip() for part in item.partition("="))
        if not equals or not key:
            raise InputError(f"expected key=value, not {shown(item)}")
        if key in pairs:
            raise InputError(f"{shown(key)} is set twice")
        pairs[key] = text
    return pairs


def _parse_settings(
    _: click.Context, __: click.Parameter, items: tuple[str, ...]
) -> dict[str, Any]:
    if "source" in (pairs := _pairs(items)):  # it would collide with the first argument of `load`
        raise InputError("unknown parameter 'source'")
    return {key: _parse_value(text) for key, text in pairs.items()}


def _parse_value(text: str) -> Any:
    for parse in (json.loads, float):  # JSON has no ".5"
        try:
            return parse(text)
        except (ValueError, RecursionError):
            continue
    return _WORDS.get(text.lower(), text)


def key_value_option(flag: str, name: str, help: str) -> Callable[[Any], Any]:
    """A repeatable `flag key=value`, passed on as one dict."""
    return click.option(
        flag, name, multiple=True, metavar="KEY=VALUE", callback=_parse_settings, help=help
    )


set_option = key_value_option("--set", "params", "A parameter of the game; may be repeated.")
column_option = click.option(
    "--column",
    "columns",
    multiple=True,
    metavar="KEY=HEADING",
    callback=lambda _, __, items: _pairs(items) or None,
    help="The log's own heading for a column, as in max_action=Side; may be repeated.",
)
json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print one JSON value and nothing else."
)


def refuse_to_replace(file: str, force: bool) -> None:
    if os.path.lexists(file) and not force:
        raise InputError(f"{file} already exists; add --force to replace it")


def refuse_to_replace_input(file: str, *inputs: str | None) -> None:
    """Even with --force: a log, a game and a policy may all end in .csv."""
    for path in filter(None, inputs):
        if os.path.exists(file) and os.path.exists(path) and os.path.samefile(file, path):
            raise InputError(f"--out would replace the input {path}; give another name")


def check_policy_output(file: str, force: bool, *inputs: str | None) -> None:
    """A policy is written as a table if the name asks for one, and else as an .npz file."""
    suffix = Path(file).suffix.lower()
    check_output(file, suffix if suffix in TABLES else ".npz")
    if suffix in TABLES:
        refuse_to_replace_input(file, *inputs)
    refuse_to_replace(file, force)


def check_folder_name(out: str, source: str) -> None:
    """Note a new folder with a file's name, unless it is named after the file that is played."""
    if not out:
        raise InputError("--out is empty")
    path = Path(out).expanduser()
    if out.endswith(("/", os.sep)) or os.path.isdir(path) or path.name == Path(source).name:
        return
    if promises_another(path, ""):  # a folder has no format
        message = f"--out names a folder, so {out} will be one, and not a {path.suffix} file"
        warnings.warn(message, InputNote, stacklevel=2)


def few_names(names: list[str], most: int = 12) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(shown, names[:most])) + more


def print_json(value: Any) -> None:
    click.echo(json.dumps(value, allow_nan=False))


def print_fields(fields: dict[str, Any]) -> None:
    """One aligned line for each field, numbers to six figures."""
    width = max(map(len, fields))
    for key, value in fields.items():
        text = f"{value:.6g}" if isinstance(value, float) else value
        heading = key if key.startswith(" ") else key.replace("_", " ")  # or a name of the user's
        click.echo(f"{heading:<{width}}  {text}")
