"""`lmmg sweep`: do the runs of a study file."""

import click

from learners.experiments.cli.options import (
    check_folder_name,
    json_option,
    print_fields,
    print_json,
)
from learners.experiments.console import suggested

_FAILURES_SHOWN = 10


@click.command("sweep")
@click.argument("study")
@click.option("--out", required=True, metavar="DIR", help="A new folder, or this study's own.")
@click.option("--workers", type=int, metavar="N", help="Local processes.  [default: one a core]")
@click.option("--scheduler", metavar="ADDRESS", help="Use this Dask cluster (extra 'cluster').")
@json_option
def command(
    study: str, out: str, workers: int | None, scheduler: str | None, as_json: bool
) -> None:
    """Run the grids of games, learners and seeds in a TOML STUDY file.

    Run again, it does only what is missing. Exits 1 if any run failed.
    """
    from learners.experiments.sweeps.cluster import ClusterLost
    from learners.experiments.sweeps.driver import sweep

    check_folder_name(out, study)
    try:
        result = sweep(study, out, workers=workers, scheduler=scheduler, progress=True)
    except ClusterLost as error:
        raise click.ClickException(f"{error}. The same command goes on from here") from error
    except KeyboardInterrupt:
        click.echo("Note: the same command goes on from here", err=True)
        raise
    failed = result["failed"]
    for failure in failed[:_FAILURES_SHOWN]:
        click.echo(f"Failed: {failure['folder']}: {failure['error']}", err=True)
    if as_json:
        print_json(result)
    else:
        fields = {
            "finished": f"{result['finished']:,} of {result['runs']:,} runs"
            f" ({result['already_finished']:,} were already there)",
            "failed": f"{len(failed):,}" + (": see error.txt in their folders" if failed else ""),
            "seconds": f"{result['seconds']:.1f}",
            "next": suggested("report", result["folder"]),
        }
        print_fields(fields)
    click.get_current_context().exit(1 if failed else 0)
