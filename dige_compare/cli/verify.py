"""dige-compare verify"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

import dige_compare as dc
from dige_compare.cli import options as shared
from dige_compare.cli.console import claim, printed_warnings, publish, say
from dige_compare.cli.options import DEFAULT_OUT, analyze_command, valued, with_groups
from dige_compare.common.display import progress
from dige_compare.common.errors import InputError, listing
from dige_compare.stats.methods import with_preset

if TYPE_CHECKING:
    from pandas import DataFrame

    from dige_compare.store.request import Request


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


def _against(request: "Request", path: Path, out: Path, overwrite: bool) -> None:
    """Exit with 1 unless the user's table is reproduced."""
    from dige_compare.io.results import read_results
    from dige_compare.io.write import to_csv
    from dige_compare.r import against, search
    from dige_compare.store.request import open_experiment

    reading, settings = dict(request.reading or {}), with_preset(request.arguments())
    searched = not settings.keys() - {"alpha"}
    destination = claim(out, "verify", ["against.csv"], [*request.files.values(), path], overwrite)
    with printed_warnings():
        experiments: dict[str | None, dc.Experiment] = {None: (experiment := request.experiment())}
        theirs = read_results(path, experiment.volumes.index, reading.get("encoding"))
        if not searched:
            result = dc.Pipeline(**settings).run(experiment, seed=request.seed)
            match = search.match_of(theirs, dict(request.settings), result, either_way=False)
        else:
            if any(x.code == "floor-value" for x in experiment.warnings):
                experiments["measured"] = open_experiment(reading | {"floor": "measured"})
            match = search.Search(experiments, theirs, dc.Pipeline(**settings).alpha).nearest()
    lines, nearest = against.verdict(match, experiments if searched else None)
    command = analyze_command(reading | nearest.options | dict(request.settings))
    say("\n".join([*lines, f"  {command}"]))
    publish(destination, {"against.csv": to_csv(against.side_by_side(match))})
    if not match.reproduces:
        raise Exit(1)


@with_groups
def verify(
    reading: shared.Reading,
    steps: shared.ComparedSteps,
    against: Annotated[
        Path | None,
        valued("Compare with your own table of results, and find the settings for it.", "FILE"),
    ] = None,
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
    out: shared.Out = DEFAULT_OUT,
    overwrite: shared.Overwrite = False,
    seed: shared.Seed = 0,
    figures: shared.Figures = "svg",
) -> None:
    """Check whole analyses and each method against R, or compare with your own results."""
    from dige_compare.io.write import to_csv
    from dige_compare.r import bridge, recorded
    from dige_compare.r.end_to_end import STEP
    from dige_compare.r.verify import about_versions, counts, verdict
    from dige_compare.report.figures.chart import Canvas
    from dige_compare.report.pages.verification import verification_report
    from dige_compare.report.style import report_files
    from dige_compare.store.record import read_record
    from dige_compare.store.request import Request

    if record:
        destination = claim(out, "record", ["recorded.json"], [], overwrite)
        publish(destination, {"recorded.json": recorded.record()})
        say(f"It is used once it replaces {recorded.PATH}.")
        return
    if against is not None:
        if only or stored is not None:
            raise InputError(
                "--against compares one table of yours. Leave out --only and --from.",
                code="conflicting-options",
            )
        _against(Request("analyze", reading, steps, seed), against, out, overwrite)
        return
    if stored is not None and only:
        raise InputError(
            "--from checks the stored analysis as a whole. Leave out --only.", code="not-with-from"
        )
    if stored is not None and (functions := read_record(stored).get("functions")):
        raise InputError(
            f"{stored} used your own function(s) {listing(functions)}, which verify cannot check: "
            "R has no second version of them. Verify the table without --from for the other steps.",
            code="own-functions",
        )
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
    versions = about_versions(table)
    say("\n".join(filter(None, [f"Against R {r_version}:", *counts(table), versions])))
    report = verification_report(table, name, r_version, versions, Canvas(figures))
    publish(destination, {"equivalence.csv": to_csv(table), **report})
    _conclude(table, stored=stored is not None)
