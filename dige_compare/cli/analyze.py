"""dige-compare analyze and compare, the two commands whose runs can be repeated with --from."""

from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

import dige_compare as dc
from dige_compare.analysis.settings import OPTIONS
from dige_compare.cli import options as shared
from dige_compare.cli.console import claim, printed_warnings, publish, say
from dige_compare.cli.options import DEFAULT_OUT, analyze_command, processes, valued, with_groups
from dige_compare.common.display import Progress, progress
from dige_compare.common.errors import InputError
from dige_compare.stats.methods import preset

if TYPE_CHECKING:
    from dige_compare.store.request import Request


@with_groups
def analyze(
    reading: shared.Reading,
    steps: shared.Steps,
    additions: shared.Additions,
    choose: Annotated[bool, shared.RUNNING["choose"].for_typer()] = False,
    shuffles: Annotated[int | None, shared.RUNNING["shuffles"].for_typer()] = None,
    code: shared.Code = None,
    repeat: shared.Repeat = None,
    out: shared.Out = DEFAULT_OUT,
    overwrite: shared.Overwrite = False,
    seed: shared.Seed = 0,
    figures: shared.Figures = "svg",
    no_report: Annotated[
        bool, Option("--no-report", help="Write only the CSV tables and run.json.")
    ] = False,
    jobs: shared.Jobs = None,
    *,
    on_progress: Progress | None = None,
) -> None:
    """Find the spots that changed: report.html, results.xlsx, pick-list.csv and more."""
    from dige_compare.analysis.pipeline import as_shown
    from dige_compare.report.headline import in_the_terminal
    from dige_compare.store.contents import COMPARISON, possible_files
    from dige_compare.store.record import RECORD
    from dige_compare.store.request import Request
    from dige_compare.store.saving import files_of
    from dige_compare.studies.analyze import check_shuffles

    if repeat is not None and (choose or shuffles is not None):
        raise InputError(
            "--from repeats the pipeline that was chosen, with its verdict. "
            f"Leave out {'--choose' if choose else '--shuffles'}.",
            code="not-with-from",
        )
    check_shuffles(shuffles, choose=choose)
    with printed_warnings():
        request = Request("analyze", reading, steps, seed, tuple(code or ()), additions)
        request = request.repeating(repeat)
        arguments = request.arguments()
        names = possible_files("analyze", arguments, figures, report=not no_report)
        if choose or request.chosen:
            inner = possible_files("compare", arguments, figures, report=not no_report)
            names += [f"{COMPARISON}/{name}" for name in inner]
        # A run that gains annotations or a scan may take the place of the one that it repeats.
        inputs = [*request.files.values(), None if additions else repeat]
        destination = claim(out, "analyze", names, inputs, overwrite)
        # A bad value is refused before a long read.
        pipeline = dc.Pipeline(**({} if choose else arguments))
        experiment, named = request.experiment(), choose and "test" in arguments
        say(experiment if named else as_shown(pipeline, experiment)[0])
        shown = progress("Comparing" if choose else "Analysing")
        with nullcontext(on_progress) if on_progress else shown as advance:
            arguments |= {"shuffles": shuffles, "jobs": processes(jobs), "progress": advance}
            result = dc.analyze(experiment, choose=choose, seed=request.seed, **arguments)
        result = request.with_stored_choice(result)
        in_place = repeat is not None and repeat.resolve() == (out / RECORD).resolve()
        request.check_repeated(result, replacing=in_place and not overwrite)
    say(in_the_terminal(result))
    publish(destination, files_of(result, request, out, figures, report=not no_report))


def _next_step(
    request: "Request", pipeline: "dc.Pipeline | None", out: Path, *, public: bool = False
) -> str:
    """The command that runs the pipeline on the same input, and leaves the comparison in ``out``.

    It is empty without a pipeline, or if the input came from Python and so has no command line.
    One that is ``public`` names no folder of the inputs, and so is to be run where they are.
    """
    if pipeline is None or request.reading is None:
        return ""
    of_preset = preset(pipeline.preset).settings
    options = dict(request.reading) | {
        name: getattr(pipeline, name)
        for name, option in OPTIONS.items()
        if option.always_named
        or name in of_preset
        or getattr(pipeline, name) != pipeline.implied(name)
    }
    if "reference_spots" in options:
        options["reference_spots"] = request.settings["reference_spots"]
    if any(map(callable, options.values())):
        options["with"] = request.code
    if request.seed:
        options["seed"] = request.seed
    if out.resolve() == DEFAULT_OUT.resolve():
        options["out"] = DEFAULT_OUT / "analysis"
    if public:
        options |= {name: x.name for name, x in options.items() if isinstance(x, Path)}
        options["with"] = [path.name for path in options.get("with", ())]
    return analyze_command(options)


@with_groups
def compare(
    reading: shared.Reading,
    steps: shared.ComparedSteps,
    shuffles: Annotated[
        int | None,
        valued("Trials with no change; 60. Other scenarios get a third. With 0, counts only.", "N"),
    ] = None,
    truth: Annotated[
        Path | None, valued("Score against this list of changed spots.", "FILE")
    ] = None,
    truth_label: Annotated[
        str | None, valued("The label of the changed spots in it.", "LABEL")
    ] = None,
    jobs: shared.Jobs = None,
    scheduler: Annotated[str | None, valued("Run on this Dask scheduler.", "ADDRESS")] = None,
    code: shared.Code = None,
    repeat: shared.Repeat = None,
    out: shared.Out = DEFAULT_OUT,
    overwrite: shared.Overwrite = False,
    seed: shared.Seed = 0,
    figures: shared.Figures = "svg",
) -> None:
    """Run many pipelines and say which hold their error rate: grid.csv, report.html and run.json.

    The method options take comma-separated lists. Without any, about 35 usual pipelines are run.
    """
    from dige_compare.analysis.checks.findings import checked
    from dige_compare.store.contents import possible_files
    from dige_compare.store.request import Request
    from dige_compare.store.saving import files_of

    scoring = {"shuffles": shuffles, "truth": truth, "truth_label": truth_label}
    settings = steps | {name: value for name, value in scoring.items() if value is not None}
    with printed_warnings():
        request = Request("compare", reading, settings, seed, tuple(code or ())).repeating(repeat)
        names = possible_files("compare", arguments := request.arguments(), figures)
        destination = claim(out, "compare", names, [*request.files.values(), repeat], overwrite)
        say(experiment := request.experiment())
        with progress("Comparing") as advance:
            arguments |= {"jobs": processes(jobs), "scheduler": scheduler, "progress": advance}
            comparison = dc.compare(experiment, seed=request.seed, **arguments)
        comparison = replace(comparison, result=checked(comparison.result))
        request.check_repeated(comparison)
    say(comparison)
    if command := _next_step(request, comparison.recommended, out):
        say(f"Next: {command}")
    command = _next_step(request, comparison.recommended, out, public=True)
    publish(destination, files_of(comparison, request, out, figures, command=command))
