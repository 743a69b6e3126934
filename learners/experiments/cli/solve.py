"""`lmmg solve`."""

import warnings
from typing import Any

import click

import lmmg_envs
from learners.experiments.cli.options import (
    json_option,
    print_fields,
    print_json,
    refuse_to_replace,
    set_option,
)
from learners.experiments.cli.precision import unresolved_gap
from lmmg_envs.support.outputs import check_output


@click.command("solve")
@click.argument("game")
@set_option
@click.option(
    "--out", type=click.Path(), metavar="POLICY.npz", help="Save a Nash policy to this file."
)
@click.option("--force", is_flag=True, help="Replace that file if it exists.")
@json_option
def command(game: str, params: dict[str, Any], out: str | None, force: bool, as_json: bool) -> None:
    """Find GAME's exact Nash value, using its hidden weights.

    --set discount=0.9, --set criterion=until_end or --set criterion=average solves it with no
    horizon. A discount given together with a horizon weighs the steps within it.
    """
    if out is not None:
        check_output(out, ".npz")
        refuse_to_replace(out, force)
    loaded = lmmg_envs.load(game, **params)
    model = loaded.model
    with unresolved_gap() as unresolved:
        solution = lmmg_envs.solve(loaded)
        uniform_gap = _uniform_gap(loaded)
    if out is not None:
        refuse_to_replace(out, force)  # a large game takes long enough for one to appear
        solution.policy.save(out)
    fields = {
        "value": solution.value,
        "uniform_gap": uniform_gap,
        "states": model.num_states,
        "actions": model.num_actions,
        "horizon": model.horizon,
        **{key: value for key, value in model.objective.parts().items() if value is not None},
        "dimension": model.dimension,
        "turn_based": model.turn_based,
    }
    (print_json if as_json else print_fields)(fields | unresolved)


def _uniform_gap(game: lmmg_envs.Game) -> float | None:
    """It may have no bound although the value has: careless play can be milked for ever."""
    try:
        return lmmg_envs.duality_gap(game, lmmg_envs.Policy.uniform(game.model))
    except lmmg_envs.InputError as error:
        warnings.warn(f"uniform_gap is left out. {error}", lmmg_envs.InputNote, stacklevel=1)
        return None
