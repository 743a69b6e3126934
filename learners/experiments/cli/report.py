"""`lmmg report`: a page, figures and tables from a sweep, a run or recordings."""

import click

from learners.experiments.cli.options import json_option, print_fields, print_json
from lmmg_envs.errors import InputError


@click.command("report")
@click.argument("folder", metavar="DIR")
@click.option("--out", metavar="FOLDER", help="Where to write.  [default: DIR/report]")
@click.option(
    "--references",
    type=click.Choice(["page", "everywhere", "none"]),
    default="page",
    show_default=True,
    help="Where the benchmark's reference results stand beside yours: on the page and in its "
    "figures, in the final table's files too, or nowhere.",
)
@json_option
def command(folder: str, out: str | None, references: str, as_json: bool) -> None:
    """Write an HTML page, figures and tables of the sweep, run or recordings in DIR.

    The sweep need not have finished.
    """
    from learners.experiments.reports.writer import report

    if out == "":
        raise InputError("--out is empty")
    result = report(folder, out, references=references)
    if as_json:
        print_json(result)
        return
    failed = f", {result['failed']:,} failed" if result["failed"] else ""
    fields = {
        "runs": f"{result['finished']:,} of {result['runs']:,} finished{failed}",
        "page": result["page"],
        "csv": result["csv"],
        "final table": f"{result['final_csv']}, and as LaTeX beside it",
        "figures": f"{len(result['figures']) // 2}, as PNG and PDF beside the page",
    }
    print_fields(fields)
