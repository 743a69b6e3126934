"""The budget's option, and answers past it in JSON, where bounds never stand for a number."""

from typing import Any

import click
import numpy as np

from lmmg_envs.exact.bounds import BUDGET, Bounds, ends

budget_option = click.option(
    "--budget",
    type=click.IntRange(min=0),
    default=BUDGET,
    show_default=True,
    help="The work past which an answer is given as proven bounds.",
)


def with_bounds(answers: dict[str, Any], unresolved: dict[str, float]) -> dict[str, Any]:
    """Numbers and tables as JSON. Bounds become null, with [low, high] under `KEY_bounds`.

    They are `exact` if none is bounds, and no note has left a gap `unresolved`.
    """
    fields, exact = {}, not unresolved
    for key, answer in answers.items():
        table = np.array(answer, dtype=object)
        is_bounds = np.reshape([isinstance(each, Bounds) for each in table.flat], table.shape)
        fields[key] = np.where(is_bounds, np.array(None), table).tolist()
        if is_bounds.any():
            limits = np.reshape(list(map(ends, table.flat)), (*table.shape, 2))
            fields[f"{key}_bounds"], exact = limits.tolist(), False
    return fields | {"exact": exact} | unresolved
