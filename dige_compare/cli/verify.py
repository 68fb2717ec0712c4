"""dige-compare verify"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

import dige_compare as dc
from dige_compare.cli.console import claim, printed_warnings, publish, say
from dige_compare.cli.options import (
    DEFAULT_OUT,
    ComparedSteps,
    Figures,
    Out,
    Overwrite,
    Reading,
    Seed,
    valued,
    with_groups,
)
from dige_compare.common.display import progress
from dige_compare.common.errors import InputError, listing
from dige_compare.stats.methods import with_preset

if TYPE_CHECKING:
    from pandas import DataFrame

    from dige_compare.store.request import Request


def _record(out: Path, overwrite: bool) -> None:
    from dige_compare.r import recorded

    destination = claim(out, "record", ["recorded.json"], [], overwrite)
    publish(destination, {"recorded.json": recorded.record()})
    say(f"It is used once it replaces {recorded.PATH}.")


def _refuse_own_functions(stored: Path) -> None:
    from dige_compare.store.record import read_record

    if names := read_record(stored).get("functions"):
        raise InputError(
            f"{stored} used your own function(s) {listing(names)}, which verify cannot check: R "
            "has no second version of them. Verify the table without --from for the other steps.",
            code="own-functions",
        )


def _run(request: "Request", only: list[str]) -> tuple["DataFrame", str]:
    """The table of checks, and the name of what was checked."""
    from dige_compare.r import end_to_end

    pipeline = dc.Pipeline(**with_preset(request.arguments())) if request.settings else None
    if request.record is not None:
        result = (pipeline or dc.Pipeline()).run(request.experiment(), seed=request.seed)
        return end_to_end.verify_stored(result, request.record.parent), "the stored run"
    experiment = request.experiment() if request.reading else None
    if experiment is not None:
        say(experiment)
    with progress("Checks") as advance:
        table = dc.verify(experiment, pipeline, seed=request.seed, only=only, progress=advance)
    return table, "the built-in cases" if experiment is None else experiment.source.name


def _conclude(table: "DataFrame", *, stored: bool) -> None:
    """Exit with 1 on a disagreement, and with 2 if what was asked for could not be checked."""
    from dige_compare.r import bridge

    if (table["status"] == "fail").any():
        raise Exit(1)
    if missing := [x for x in bridge.BIOCONDUCTOR + bridge.CRAN if x in set(table["missing"])]:
        raise InputError(
            f"The verification is incomplete. Run: {bridge.install_command(missing)}",
            code="r-package-missing",
        )
    if stored and (table["status"] == "skipped").any():
        raise InputError(
            "The stored run could not be compared with R, for the reason above.",
            code="not-verified",
        )


@with_groups
def verify(
    reading: Reading,
    steps: ComparedSteps,
    only: Annotated[
        str, valued("Check only these methods, or end-to-end, separated by commas.", "NAMES")
    ] = "",
    stored: Annotated[
        Path | None,
        Option("--from", help="Check the tables beside this run.json.", metavar="FILE"),
    ] = None,
    record: Annotated[
        bool, Option("--record", help="Record the packages that Debian lacks, as recorded.json.")
    ] = False,
    out: Out = DEFAULT_OUT,
    overwrite: Overwrite = False,
    seed: Seed = 0,
    figures: Figures = "svg",
) -> None:
    """Check whole analyses and each method against R: equivalence.csv and report.html."""
    from dige_compare.io.write import to_csv
    from dige_compare.r import bridge
    from dige_compare.r.end_to_end import STEP
    from dige_compare.r.verify import about_limma, counts, verdict
    from dige_compare.report.figures.chart import Canvas
    from dige_compare.report.pages.verification import verification_report
    from dige_compare.report.style import report_files
    from dige_compare.store.request import Request

    if record:
        _record(out, overwrite)
        return
    if stored is not None:
        if only:
            raise InputError(
                "--from checks the stored analysis as a whole. Leave out --only.",
                code="not-with-from",
            )
        _refuse_own_functions(stored)
    names = ["equivalence.csv", *report_files(["differences"], figures)]
    with printed_warnings():
        request = Request("analyze", reading, steps, seed).repeating(stored)
        destination = claim(out, "verify", names, [*request.files.values(), stored], overwrite)
        r_version = bridge.version("base") or ""
        table, name = _run(request, [x.strip() for x in only.split(",") if x.strip()])

    for row in table.itertuples():
        if row.status == "fail":
            off = f"off by {row.max_difference:.2g}, against {row.tolerance:g}"
            say(f"FAIL {row.method}: {off}. {row.worst}")
        elif row.set_aside or (row.step == STEP and row.note):
            say(f"{row.method}: {verdict(row)}.{f' {row.note}' * (row.step == STEP)}")
    for package in filter(None, table["missing"].unique()):
        say(f"Skipped what needs the R package {package}: {bridge.install_command([package])}")
    limma = about_limma(table)
    say("\n".join(filter(None, [f"Against R {r_version}:", *counts(table), limma])))
    report = verification_report(table, name, r_version, limma, Canvas(figures))
    publish(destination, {"equivalence.csv": to_csv(table), **report})
    _conclude(table, stored=stored is not None)
