"""dige-compare analyze"""

from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Option

from dige_compare.cli.console import say
from dige_compare.cli.options import (
    DEFAULT_OUT,
    Code,
    Figures,
    Out,
    Overwrite,
    Reading,
    Repeat,
    Seed,
    Steps,
    given,
    valued,
)
from dige_compare.common.display import progress
from dige_compare.common.errors import InputError
from dige_compare.common.process import Process, cores

_FOR_THE_HELPER = (
    "dige_compare.report.workbook",
    "dige_compare.report.figures.plots",
    "matplotlib.backends.backend_svg",
)


@dataclass
class Additions:
    """What can be added to a run, also afterwards with --from."""

    annotations: Annotated[
        Path | None,
        valued("A table of proteins, genes or coordinates, to join by spot id.", "FILE"),
    ] = None
    gel_image: Annotated[
        Path | None, valued("A scan to draw the spots on: TIFF, .gel, PNG or JPEG.", "FILE")
    ] = None
    gel_image_of: Annotated[
        str | None,
        valued("The image that the scan shows, if each has its own coordinates.", "IMAGE"),
    ] = None


def analyze(
    reading: Reading,
    steps: Steps,
    additions: Additions,
    choose: Annotated[
        bool,
        Option(
            "--choose", help="Try many pipelines on these gels, and run the one that they support."
        ),
    ] = False,
    shuffles: Annotated[
        int | None, valued("With --choose, the trials of each scenario.", "N")
    ] = None,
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
        int | None, Option(help="Processes to use; one per core, up to 8.", metavar="N")
    ] = None,
) -> None:
    """Find the spots that changed: report.html, results.xlsx, pick-list.csv and more."""
    if choose and repeat is not None:
        raise InputError(
            "--from repeats the pipeline that was chosen, with its verdict. Leave out --choose."
        )
    processes = min(cores(), 8) if jobs is None else jobs
    alone = no_report or processes < 2
    with nullcontext() if alone else Process(*_FOR_THE_HELPER) as helper:
        # Only now, so that the helper loads its code meanwhile.
        from dige_compare.analysis.pipeline import Pipeline
        from dige_compare.cli.runs import claim, printed_warnings, publish, warn_of_images
        from dige_compare.report.headline import in_the_terminal
        from dige_compare.store.contents import COMPARISON, possible_files
        from dige_compare.store.request import Request
        from dige_compare.store.saving import files_of
        from dige_compare.study.analyze import chosen_result, needs_choose

        if shuffles is not None and not choose:
            raise needs_choose()
        with printed_warnings():
            request = Request(
                "analyze", given(reading), given(steps), seed, tuple(code or ()), given(additions)
            ).repeating(repeat)
            names = possible_files("analyze", request.settings, figures, report=not no_report)
            if choose or request.chosen:
                inner = possible_files("compare", request.settings, figures, report=not no_report)
                names += [f"{COMPARISON}/{name}" for name in inner]
            # A run that gains annotations or a scan may take the place of the one that it repeats.
            inputs = [*request.files.values(), None if given(additions) else repeat]
            destination = claim(out, "analyze", names, inputs, overwrite)
            arguments = request.arguments(with_preset=not choose)
            pipeline = None if choose else Pipeline(**arguments)
            experiment = request.experiment()
            say(experiment)
            if pipeline is None:
                trials = {} if shuffles is None else {"shuffles": shuffles}
                with progress("Trials") as advance:
                    result = chosen_result(
                        experiment, arguments, seed, jobs=processes, progress=advance, **trials
                    )
            else:
                result = request.with_stored_choice(pipeline.run(experiment, seed=request.seed))
                request.check_repeated(result)
            warn_of_images(result)
        say(in_the_terminal(result))
        files = files_of(result, request, out, figures, report=not no_report, helper=helper)
    publish(destination, files)
