"""dige-compare analyze"""

from contextlib import nullcontext
from typing import Annotated

from typer import Option

from dige_compare.cli.console import say
from dige_compare.cli.modelling import Steps
from dige_compare.cli.options import (
    DEFAULT_OUT,
    Code,
    Figures,
    Out,
    Overwrite,
    Repeat,
    Seed,
    given,
)
from dige_compare.cli.reading import Reading
from dige_compare.common.process import Process, cores


def analyze(
    reading: Reading,
    steps: Steps,
    code: Code = None,
    repeat: Repeat = None,
    out: Out = DEFAULT_OUT,
    overwrite: Overwrite = False,
    seed: Seed = 0,
    figures: Figures = "svg",
    no_report: Annotated[
        bool, Option("--no-report", help="Write only the CSV tables and run.json.")
    ] = False,
    jobs: Annotated[
        int | None, Option(help="With 1, no second process helps to write the report.", metavar="N")
    ] = None,
) -> None:
    """Run one pipeline: spots.csv, report.html, run.json and reproduce.R."""
    settings = given(steps)
    alone = no_report or (jobs or cores()) < 2
    with nullcontext() if alone else Process("dige_compare.report.analysis") as helper:
        # Only now, so that the helper loads its code meanwhile.
        from dige_compare.analysis.pipeline import Pipeline
        from dige_compare.cli.runs import claim, printed_warnings, publish, warn_of_images
        from dige_compare.runs.contents import possible_files
        from dige_compare.runs.request import Request
        from dige_compare.runs.saving import files_of

        with printed_warnings():
            request = Request("analyze", given(reading), settings, seed, tuple(code or ()))
            request = request.repeating(repeat)
            names = possible_files("analyze", request.settings, figures, report=not no_report)
            destination = claim(out, "analyze", names, [*request.files.values(), repeat], overwrite)
            pipeline = Pipeline(**request.arguments())
            experiment = request.experiment()
            say(experiment)
            result = pipeline.run(experiment, seed=request.seed)
            request.check_repeated(result)
            warn_of_images(result)
        say(result)
        files = files_of(result, request, out, figures, report=not no_report, helper=helper)
    publish(destination, files)
