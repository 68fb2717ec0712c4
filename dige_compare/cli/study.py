"""dige-compare study"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from dige_compare.cli.console import claim, printed_warnings, publish, say
from dige_compare.cli.options import (
    DEFAULT_OUT,
    Figures,
    Jobs,
    Out,
    Overwrite,
    Reading,
    processes,
    valued,
    with_groups,
)
from dige_compare.common.display import progress
from dige_compare.common.errors import collect_warnings

_PLAN = Argument(
    help="A TOML file of data sets and methods, or a paper: artigaud, jung or meleth.",
    metavar="PLAN",
)


@with_groups
def study(
    plan: Annotated[Path, _PLAN] = ...,  # type: ignore[assignment]  # it is required
    replicates: Annotated[int | None, valued("In place of the plan's counts.", "N")] = None,
    out: Out = DEFAULT_OUT,
    overwrite: Overwrite = False,
    seed: Annotated[int | None, valued("In place of the plan's seed.", "N")] = None,
    figures: Figures = "svg",
    no_report: Annotated[
        bool, Option("--no-report", help="Write only the tables and study.json.")
    ] = False,
    jobs: Jobs = None,
    scheduler: Annotated[str | None, valued("Run on this Dask scheduler.", "ADDRESS")] = None,
    *,
    reading: Reading,
) -> None:
    """Compare methods on real, split and simulated data: scores.csv, summary.csv and report.html.

    With a TABLE, a paper's methods run on those gels, and on simulations like them.
    Run it again with the same --out, and it computes only what is new. A plan's 'with' runs code.
    """
    from dige_compare.store import studies
    from dige_compare.store.request import open_experiment

    with printed_warnings(), collect_warnings(forward=True) as warnings:
        table = open_experiment(reading) if reading else None
        checked = studies.open_plan(plan, replicates, seed, table)
    destination = claim(
        out, "study", studies.possible_files(checked, figures), checked.files, overwrite
    )
    total = sum(cell.replicates for cell in checked.cells)
    say(
        f"{len(checked.methods):,} method(s) on {total:,} replicate(s) of {len(checked.cells):,} setting(s)."
    )
    with progress("Replicates") as advance:
        effort = {"jobs": processes(jobs), "scheduler": scheduler, "progress": advance}
        results = studies.carry_out(checked, out, warnings, **effort)
    say(results)
    publish(destination, studies.files_of(results, out, figures, report=not no_report))
