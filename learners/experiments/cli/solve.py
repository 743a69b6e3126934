"""`lmmg solve`."""

import math
import warnings
from pathlib import Path
from typing import Any

import click

import lmmg_envs
from learners.experiments.cli.options import (
    check_policy_output,
    json_option,
    print_fields,
    print_json,
    refuse_to_replace,
    set_option,
)
from learners.experiments.cli.precision import unresolved_gap
from lmmg_envs.exact.sensitivity import Curve, value_curves
from lmmg_envs.support.checks import choice
from lmmg_envs.support.outputs import check_output
from lmmg_envs.support.storage import atomic_writer

_PICTURES = (".png", ".pdf", ".svg")


@click.command("solve")
@click.argument("game")
@set_option
@click.option(
    "--out", type=click.Path(), metavar="POLICY", help="Save a Nash policy, as .npz, .csv or .tsv."
)
@click.option("--sensitivity", is_flag=True, help="Show how the value moves with each unknown.")
@click.option("--vary", multiple=True, metavar="NAME", help="The same for this one; repeatable.")
@click.option("--plot", metavar="FILE", help="Also draw that, as .png, .pdf or .svg.")
@click.option("--force", is_flag=True, help="Replace files that exist.")
@json_option
def command(
    game: str,
    params: dict[str, Any],
    out: str | None,
    sensitivity: bool,
    vary: tuple[str, ...],
    plot: str | None,
    force: bool,
    as_json: bool,
) -> None:
    """Find GAME's exact Nash value, using its hidden weights.

    --set discount=0.9, --set criterion=until_end or --set criterion=average solves it with no
    horizon. A discount given together with a horizon weighs the steps within it.
    """
    if out is not None:
        check_policy_output(out, force, game)
    if plot is not None:
        check_output(plot, choice("ending of --plot", Path(plot).suffix.lower(), _PICTURES))
        refuse_to_replace(plot, force)
    loaded = lmmg_envs.load(game, **params)
    model = loaded.model
    with unresolved_gap() as unresolved:
        curves = value_curves(loaded, vary) if sensitivity or vary or plot else []
        solution = lmmg_envs.solve(loaded)
        uniform_gap = _uniform_gap(loaded)
    if plot is not None:
        from learners.experiments.reports.sensitivity import as_plot  # slow to import

        picture = as_plot(curves, solution.value, loaded.name, Path(plot).suffix.lower()[1:])
        with atomic_writer(plot) as file:
            file.write(picture)
    if out is not None:
        refuse_to_replace(out, force)  # a large game takes long enough for one to appear
        solution.policy.save(out, model)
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
    if as_json:
        print_json(fields | unresolved | ({"sensitivity": _listed(curves)} if curves else {}))
        return
    print_fields(fields | unresolved)
    if curves:
        click.echo(
            "\nThe value as one unknown crosses its range, with the others at their true values:"
        )
        print_fields(_table(curves))


def _listed(curves: list[Curve]) -> dict[str, Any]:
    return {
        name: {
            "true": true,
            "points": points.tolist(),
            "values": [None if math.isnan(x) else x for x in values.tolist()],
        }
        for name, true, points, values in curves
    }


def _table(curves: list[Curve]) -> dict[str, str]:
    def line(*cells: Any) -> str:
        texts = (
            x if isinstance(x, str) else "none" if math.isnan(x) else f"{x:.4g}" for x in cells
        )
        return "".join(f"{text:>11}" for text in texts)

    shares = (f"at {share}%" for share in range(0, 101, 20))
    return {"unknown": line("true", "low", "high", *shares)} | {
        f" {name}": line(true, points[0], points[-1], *values[::2])
        for name, true, points, values in curves
    }


def _uniform_gap(game: lmmg_envs.Game) -> float | None:
    """It may have no bound although the value has: careless play can be milked for ever."""
    try:
        return lmmg_envs.duality_gap(game, lmmg_envs.Policy.uniform(game.model))
    except lmmg_envs.InputError as error:
        warnings.warn(f"uniform_gap is left out. {error}", lmmg_envs.InputNote, stacklevel=1)
        return None
