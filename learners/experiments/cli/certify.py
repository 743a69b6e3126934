"""`lmmg certify`: what a log of play proves about a policy."""

import os
from typing import Any

import click
import numpy as np
from click.core import ParameterSource

from learners.experiments.cli.options import (
    check_policy_output,
    column_option,
    few_names,
    json_option,
    print_fields,
    print_json,
    set_option,
)
from learners.experiments.runs import summary
from learners.offline import LOGGED, Certification, certify
from learners.planning.shortfalls import Need
from lmmg_envs import InputError, load
from lmmg_envs.drafted import DraftedModel
from lmmg_envs.exact.named_policies import named_policy
from lmmg_envs.formats.tables.sheet import SUFFIXES as TABLES
from lmmg_envs.model import Model
from lmmg_envs.registry import load_model

_SHOWN_WEIGHTS = 60
_ASSUMED = (
    "no row was dropped or sorted by its state or outcome, and the players knew no more than the "
    "log shows"
)


@click.command("certify")
@click.argument("game")
@click.argument("log", required=False)
@set_option
@column_option
@click.option(
    "--policy",
    metavar="POLICY",
    help="uniform, nash, a file, or logged for the frequencies of the log's own players.  "
    "[default: the best-certified policy is found]",
)
@click.option("--safe", is_flag=True, help="Find the policy that is sure to get the most.")
@click.option(
    "--delta",
    type=float,
    default=0.05,
    show_default=True,
    metavar="X",
    help="The chance that a guarantee may fail.",
)
@click.option("--out", metavar="POLICY", help="Save the policy, as .npz, .csv or .tsv.")
@click.option("--force", is_flag=True, help="Replace that file if it exists.")
@json_option
def command(
    game: str,
    log: str | None,
    params: dict[str, Any],
    columns: dict[str, str] | None,
    policy: str | None,
    safe: bool,
    delta: float,
    out: str | None,
    force: bool,
    as_json: bool,
) -> None:
    """Bound a policy's duality gap in GAME from LOG, a CSV, TSV or Parquet file of play.

    GAME's hidden weights are not used, and its file may leave them out. The bounds hold only if no
    row was dropped or sorted by its state or outcome, and the players knew no more than LOG shows.

    A game with named unknowns needs no LOG: the bounds then hold throughout their stated ranges.
    """
    source = click.get_current_context().get_parameter_source("delta")
    if log is None and source is not ParameterSource.DEFAULT:
        raise InputError("--delta needs a LOG: the bounds over the stated ranges cannot fail")
    if out is not None:
        if not out.lower().endswith((".npz", *TABLES)):
            raise InputError(f"--out must name an .npz, .csv or .tsv file, not {out!r}")
        check_policy_output(out, force, game, log)
    model = load_model(game, **params)
    given: Any = policy
    if policy is not None and (policy != LOGGED or os.path.isfile(policy)):
        # Only "nash" needs the weights, and only to say which policy is meant.
        known = load(game, **params) if policy == "nash" else model
        given = named_policy(known, "policy", policy, LOGGED)
    result = certify(model, log, given, delta=delta, safe=safe, columns=columns)
    if out is not None:
        result.policy.save(out, model)
    if as_json:
        print_json(_as_json(result) | {"out": out})
    else:
        found = "the safe one" if safe or log is None else "the best-certified one found"
        saved = f", saved in {out}" if out else "" if policy else "; --out saves it"
        lines = _lines(result, model) if log is not None else _lines_with_no_log(result, model)
        print_fields({"policy": click.format_filename((policy or found) + saved)} | lines)
        _print_lacks(result)


def _as_json(result: Certification) -> dict[str, Any]:
    fields = {key: value for key, value in vars(result).items() if key != "policy"}
    return fields | {
        "weights": summary.weight_tables(result.weights),
        "unknowns": _unknowns(result),
        "lacks": [each._asdict() for each in result.lacks],
    }


def _unknowns(result: Certification) -> dict[str, dict[str, float]]:
    return {name: each._asdict() for name, each in result.unknowns.items()}


def _lines(result: Certification, model: Model) -> dict[str, str]:
    fit = {
        True: "the log does not refute the model",
        False: f"the log refutes the model: {result.refutation}",
        None: "not tested: the log has nothing that could refute the model",
    }
    return {
        "log": f"{result.episodes:,} episodes, {result.rows:,} moves with a known outcome",
        **_bound_lines(result),
        **_guarantee_lines(result),
        **_coverage_lines(result, model),
        "fit": fit[result.fits],
    } | _weight_lines(result)


def _lines_with_no_log(result: Certification, model: Model) -> dict[str, str]:
    ranges = {"guaranteed": "yes, if each unknown lies in its stated range"}
    return {"log": "none", **_bound_lines(result), **ranges, **_coverage_lines(result, model)}


def _coverage_lines(result: Certification, model: Model) -> dict[str, str]:
    if not isinstance(model, DraftedModel):
        return {}
    by_state = list(result.covers.values())
    alike = all(each == by_state[0] for each in by_state)
    where = "" if alike else ", which differ by state; --json has each state's"
    lines = {"covers": f"only the actions that the table lists{where}"}
    for side in ("max", "min"):
        lines[f"  {side}"] = few_names([*dict.fromkeys(a for each in by_state for a in each[side])])
    lines["  rewards"] = "from {:g} to {:g} a step, seen or not".format(*model.reward_range)
    if model.horizon != 1:
        lines["  chances"] = "those of a move are taken to be the same at every step"
    if model.horizon is not None:
        lines["  steps"] = f"the first {model.horizon:,} of an episode"
    if model.terminal.any():
        ends = [model.state_name(state) for state in np.flatnonzero(model.terminal).tolist()]
        lines["  ends"] = f"the game is taken to end in {few_names(ends)}"
    return lines


def _bound_lines(result: Certification) -> dict[str, str]:
    return {
        "gap": f"at least {result.gap_low:.6g}, at most {result.certificate:.6g}",
        "floor": f"{result.floor:.6g} (the max player expects at least this, against anyone)",
        "ceiling": f"{result.ceiling:.6g} (the min player concedes at most this, against anyone)",
    }


def _guarantee_lines(result: Certification) -> dict[str, str]:
    if result.guaranteed:
        return {
            "guaranteed": f"yes, except with probability {result.delta:g}",
            "assuming": _ASSUMED,
        }
    return {"guaranteed": f"no: {result.unproven or 'none of these bounds can be trusted'}"}


def _weight_lines(result: Certification) -> dict[str, str]:
    if (count := len(result.unknowns)) > _SHOWN_WEIGHTS:
        return {"unknowns": f"{count:,}, which --json lists with their intervals"}
    if count:
        return summary.unknown_lines(_unknowns(result), result.guaranteed)
    tables = summary.weight_tables(result.weights)
    if (count := np.size(tables["estimate"])) > _SHOWN_WEIGHTS:
        return {"weights": f"{count:,}, which --json lists with their intervals"}
    return summary.weight_lines(tables, result.guaranteed)


def _print_lacks(result: Certification) -> None:
    if result.lacks:
        wanted = (
            "These unknowns most need data" if result.unknowns else "The log most lacks these moves"
        )
        click.echo(f"\nThe interval is wide. {wanted}:")
    for each in result.lacks:
        move = f"state {each.state!r}, actions {each.max_action!r} and {each.min_action!r}"
        rows = f"in {each.visits:,} rows, " if result.episodes else ""
        seen = f"{rows}{each.share:.0%} of the uncertainty"
        if isinstance(each, Need):
            click.echo(f"  {each.name}: {seen}; most of all at {move}")
        else:
            click.echo(f"  {'' if each.step is None else f'step {each.step}, '}{move}: {seen}")
