"""`lmmg score`."""

import os
import textwrap
import warnings
from typing import Any

import click

import lmmg_envs
from learners.experiments.cli.bounds import budget_option, with_bounds
from learners.experiments.cli.options import json_option, print_fields, print_json, set_option
from learners.experiments.cli.precision import unresolved_gap
from learners.experiments.console import action_name, mixed_action, one_line
from lmmg_envs import Bounds, Game, InputError, InputNote, Population
from lmmg_envs.envs.rendering import describe
from lmmg_envs.exact.explanation import Explanation, Loss
from lmmg_envs.exact.named_policies import named_policy
from lmmg_envs.exact.precision import NoBoundError
from lmmg_envs.formats.tables.sheet import is_table
from lmmg_envs.population import AnyPolicy, load_policy
from lmmg_envs.strategies import SIDES
from lmmg_envs.support.storage import naming

_SHOWN = 5


@click.command("score")
@click.argument("game")
@click.argument("policy")
@set_option
@click.option("--explain", is_flag=True, help="Also list the states at which each side loses most.")
@click.option(
    "--top",
    type=click.IntRange(min=1),
    help=f"How many states to list.  [default: {_SHOWN}, or all with --json]",
)
@budget_option
@json_option
def command(
    game: str,
    policy: str,
    params: dict[str, Any],
    explain: bool,
    top: int | None,
    budget: int,
    as_json: bool,
) -> None:
    """Give the exact duality gap of POLICY in GAME.

    POLICY is the file of a policy or a population, or uniform, or nash.
    """
    if top is not None and not explain:
        raise InputError("--top says how many states --explain lists; add --explain")
    loaded = lmmg_envs.load(game, **params)
    is_file = os.path.isfile(policy) and not is_table(policy)
    played = load_policy(policy) if is_file else named_policy(loaded, "policy", policy)
    with naming(policy), unresolved_gap() as unresolved:
        fields = _score(loaded, played, budget)
        if explain and isinstance(fields["gap"], Bounds):
            warnings.warn("--explain needs an exact score, so it lists nothing", InputNote, 1)
            explain = False
        losses = lmmg_envs.explain(loaded, played, budget=budget) if explain else None
    if as_json:
        fields = with_bounds(fields, unresolved) if isinstance(played, Population) else fields
        print_json(fields | unresolved | (_as_json(loaded, losses, top) if losses else {}))
        return
    print_fields(fields | unresolved)
    if losses and isinstance(played, Population):
        click.echo("\nAt each state, the play shown is that after the past that loses most.")
    for side, own in enumerate(losses or ()):
        _print_losses(loaded, side, own, top or _SHOWN)


def _score(game: Game, policy: AnyPolicy, budget: int) -> dict[str, Any]:
    """Until the end a policy may have a gap, although the game's value is not known."""
    try:
        return vars(lmmg_envs.score(game, policy, budget=budget))
    except NoBoundError as error:
        gap = lmmg_envs.duality_gap(game, policy, budget=budget)
        warnings.warn(f"only the gap is given. {error}", InputNote, stacklevel=1)
        return {"gap": gap, "max_exploitability": None, "min_exploitability": None, "value": None}


def _as_json(game: Game, losses: Explanation, top: int | None) -> dict[str, Any]:
    def fields(loss: Loss) -> dict[str, Any]:
        plays = {"played": loss.played.tolist(), "better": loss.better.tolist()}
        return vars(loss) | plays | {"name": game.model.state_name(loss.state)}

    sides = zip(SIDES, losses, strict=True)
    return {"explain": {side: list(map(fields, own[:top])) for side, own in sides}}


def _print_losses(game: Game, side: int, losses: list[Loss], top: int) -> None:
    model, total = game.model, sum(loss.share for loss in losses)
    if not losses:
        click.echo(f"\n{SIDES[side]} loses nothing.")
        return
    click.echo(f"\nWhere {SIDES[side]} loses {total:.6g}:")
    for loss in losses[:top]:
        when = "" if loss.step is None else f"step {loss.step}, "
        where = f"{when}state {one_line(model.state_name(loss.state))}"
        click.echo(f"\n  {loss.share:.6g} ({loss.share / total:.1%}) at {where}")
        if game.view.text is not None:
            drawing = describe(game, loss.step or 0, loss.state).partition("\n")[2]
            click.echo(textwrap.indent(drawing, " " * 6))
        click.echo(f"    played  {mixed_action(model, side, loss.played)}")
        click.echo(f"    better  {mixed_action(model, side, loss.better)}")
        if (model.legal_min, model.legal_max)[side][loss.state].sum() > 1:
            click.echo(f"    reply   {action_name(model, 1 - side, loss.reply)}")
    if rest := losses[top:]:
        share = sum(loss.share for loss in rest)
        click.echo(f"\n  {share:.6g} ({share / total:.1%}) at {len(rest):,} more")
