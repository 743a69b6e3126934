"""`lmmg play`: show one episode, or take part in it."""

import secrets
from pathlib import Path
from typing import Any

import click

from learners.experiments.cli.options import (
    json_option,
    print_json,
    refuse_to_replace,
    set_option,
)
from lmmg_envs import load
from lmmg_envs.envs.playing import MAX_CYCLES
from lmmg_envs.envs.rendering import describe
from lmmg_envs.errors import InputError
from lmmg_envs.support.checks import choice
from lmmg_envs.support.outputs import check_output


@click.command("play")
@click.argument("game")
@set_option
@click.option("--max", "max_player", default="nash", metavar="PLAYER", help="The max player.")
@click.option("--min", "min_player", default="nash", metavar="PLAYER", help="The min player.")
@click.option("--seed", type=click.IntRange(min=0), help="Seeds the episode; random if left out.")
@click.option(
    "--max-cycles",
    type=click.IntRange(min=1),
    help=f"Where a game with no horizon is cut short.  [default: {MAX_CYCLES}]",
)
@click.option("--gif", metavar="FILE", help="Also save the episode as an animated GIF.")
@click.option("--force", is_flag=True, help="Replace the GIF if it exists.")
@json_option
def command(
    game: str,
    params: dict[str, Any],
    max_player: str,
    min_player: str,
    seed: int | None,
    max_cycles: int | None,
    gif: str | None,
    force: bool,
    as_json: bool,
) -> None:
    """Show one episode, or take a side in it.

    PLAYER is nash (the default), uniform, best-response, human, or the file of a policy or
    population.
    """
    from learners.experiments.play.episode import players, turns

    if gif is not None:
        _require_writable(gif, force)
    loaded = load(game, **params)
    horizon = loaded.model.horizon
    if horizon is not None and max_cycles is not None:
        raise InputError("--max-cycles is for a game with no horizon; use --set horizon=N")
    if gif is not None:
        from learners.experiments.play.gif import MAX_STEPS, write_gif

        if (horizon or max_cycles or MAX_CYCLES) > MAX_STEPS:
            option = "--set horizon=N" if horizon else "--max-cycles N"
            raise InputError(f"a GIF holds at most {MAX_STEPS:,} steps; use {option}")
    seed = secrets.randbelow(10**6) if seed is None else seed
    sides = players(loaded, (max_player, min_player), err=as_json)
    played = []
    for turn in turns(loaded, sides, seed, max_cycles):
        played.append(turn)
        if not as_json or "human" in (max_player, min_player):
            move = f"{turn.moves}; max gets {turn.reward + 0.0:.6g}\n\n" if turn.step else ""
            click.echo(move + describe(loaded, turn.step, turn.state), err=as_json)
    cut = horizon is None and not loaded.model.terminal[played[-1].state]
    if not as_json:
        kind = "discounted return" if loaded.model.discount < 1 else "return"
        kind = "average reward" if loaded.model.criterion == "average" else kind
        ending = f", cut short after {played[-1].step:,} steps" if cut else ""
        click.echo(f"\nmax's {kind}: {played[-1].total:.6g} (seed {seed}{ending})")
    if gif is not None:
        _require_writable(gif, force)  # a person takes long enough for one to appear
        write_gif(gif, loaded, played)
        click.echo(f"Wrote {click.format_filename(gif)}", err=as_json)
    if as_json:
        print_json(
            {
                "seed": seed,
                "return": played[-1].total,
                "states": [turn.state for turn in played],
                "actions": [turn.actions for turn in played[1:]],
                "rewards": [turn.reward for turn in played[1:]],
            }
            | ({} if horizon else {"truncated": cut})
        )


def _require_writable(gif: str, force: bool) -> None:
    """Asked before the episode too, so that nobody plays one only to lose it."""
    choice("file ending", Path(gif).suffix.lower(), (".gif",))
    check_output(gif, ".gif")
    refuse_to_replace(gif, force)
