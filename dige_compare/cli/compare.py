"""dige-compare compare, and the analyze command that it prints as the next step."""

import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option, Typer
from typer.main import get_command

from dige_compare.analysis.settings import OPTIONS
from dige_compare.cli.analyze import analyze
from dige_compare.cli.console import say
from dige_compare.cli.options import (
    DEFAULT_OUT,
    Code,
    ComparedSteps,
    Figures,
    Out,
    Overwrite,
    Reading,
    Repeat,
    Seed,
    given,
    processes,
    with_groups,
)
from dige_compare.common.display import progress
from dige_compare.common.spelling import quoted
from dige_compare.stats.methods import set_by_a_preset

if TYPE_CHECKING:
    from dige_compare.analysis.pipeline import Pipeline
    from dige_compare.store.request import Request


# --- The analyze command that compare prints, quoted for the user's shell.


def analyze_words(options: dict[str, Any]) -> Iterator[str]:
    """Each option as analyze itself spells it."""
    app = Typer()
    app.command()(with_groups(analyze))
    parameters = {parameter.name: parameter for parameter in get_command(app).params}
    for name, value in options.items():
        parameter = parameters[name]
        if name == "table":
            yield os.path.join(".", value) if str(value).startswith("-") else str(value)
        elif isinstance(value, bool):
            yield from (parameter.opts if value else parameter.secondary_opts)[:1]
        else:
            for item in value if isinstance(value, list | tuple) else [value]:
                yield from (parameter.opts[0], str(item))


def analyze_command(request: "Request", pipeline: "Pipeline", out: Path) -> str:
    """It runs one pipeline on the same input, and writes elsewhere than the comparison in ``out``.

    It is empty if the input came from Python, and so has no command line.
    """
    if request.reading is None:
        return ""
    options = dict(request.reading) | {
        name: getattr(pipeline, name)
        for name, own in OPTIONS.items()
        if own.always_named or set_by_a_preset(name) or getattr(pipeline, name) != own.default
    }
    if "reference_spots" in options:
        options["reference_spots"] = request.settings["reference_spots"]
    if any(map(callable, options.values())):
        options["code"] = request.code
    if request.seed:
        options["seed"] = request.seed
    if out.resolve() == DEFAULT_OUT.resolve():
        options["out"] = DEFAULT_OUT / "analysis"
    return " ".join(["dige-compare", "analyze", *map(quoted, analyze_words(options))])


# --- dige-compare compare


def compare(
    reading: Reading,
    steps: ComparedSteps,
    shuffles: Annotated[
        int | None, Option(help="Trials of each scenario; 60. With 0, counts only.", metavar="N")
    ] = None,
    truth: Annotated[
        Path | None, Option(help="Score against this list of changed spots.", metavar="FILE")
    ] = None,
    truth_label: Annotated[
        str | None, Option(help="The label of the changed spots in it.", metavar="LABEL")
    ] = None,
    jobs: Annotated[
        int | None, Option(help="Processes to use; one per core, up to 8.", metavar="N")
    ] = None,
    scheduler: Annotated[
        str | None, Option(help="Run on this Dask scheduler.", metavar="ADDRESS")
    ] = None,
    code: Code = None,
    repeat: Repeat = None,
    out: Out = DEFAULT_OUT,
    overwrite: Overwrite = False,
    seed: Seed = 0,
    figures: Figures = "svg",
) -> None:
    """Run many pipelines and say which hold their error rate: grid.csv, report.html and run.json.

    The method options take comma-separated lists. Without any, about 280 usual pipelines are run.
    """
    from dige_compare.analysis.checks.findings import checked
    from dige_compare.cli.runs import claim, printed_warnings, publish
    from dige_compare.store.contents import possible_files
    from dige_compare.store.request import Request
    from dige_compare.store.saving import files_of
    from dige_compare.study import compare as library

    own = {"shuffles": shuffles, "truth": truth, "truth_label": truth_label}
    settings = given(steps) | {name: x for name, x in own.items() if x is not None}
    with printed_warnings():
        request = Request("compare", given(reading), settings, seed, tuple(code or ()))
        request = request.repeating(repeat)
        names = possible_files("compare", request.settings, figures)
        destination = claim(out, "compare", names, [*request.files.values(), repeat], overwrite)
        arguments, experiment = request.arguments(), request.experiment()
        say(experiment)
        with progress("Trials") as advance:
            found = library.compare(
                experiment,
                **arguments,
                seed=request.seed,
                jobs=processes(jobs),
                scheduler=scheduler,
                progress=advance,
            )
        found = replace(found, result=checked(found.result))
    say(found)
    command = "" if found.recommended is None else analyze_command(request, found.recommended, out)
    if command:
        say(f"Next: {command}")
    files = files_of(found, request, out, figures, command=command)
    publish(destination, files)
