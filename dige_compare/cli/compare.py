"""dige-compare compare"""

from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

from typer import Option

from dige_compare.cli.console import say
from dige_compare.cli.modelling import ComparedSteps
from dige_compare.cli.options import (
    DEFAULT_OUT,
    Code,
    Figures,
    Out,
    Overwrite,
    Repeat,
    Seed,
    given,
    one_of,
)
from dige_compare.cli.reading import Reading
from dige_compare.common.process import cores
from dige_compare.common.progress import progress

_FOR_THE_HELPER = "dige_compare.report.figures.comparison", "matplotlib.backends.backend_svg"


def compare(
    reading: Reading,
    steps: ComparedSteps,
    trials: Annotated[
        str | None, one_of(("scenarios", "shuffles"), "How pipelines are judged:")
    ] = None,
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
    from dige_compare.comparison.parallel import started_early

    processes = min(cores(), 8) if jobs is None else jobs
    with started_early(*_FOR_THE_HELPER) if processes > 1 else nullcontext() as helper:
        # Only now, so that the helper loads its code meanwhile.
        from dige_compare.cli.next_step import analyze_command
        from dige_compare.cli.runs import claim, printed_warnings, publish, warn_of_images
        from dige_compare.comparison import compare as library
        from dige_compare.runs.contents import possible_files
        from dige_compare.runs.request import Request
        from dige_compare.runs.saving import files_of

        own = {"trials": trials, "shuffles": shuffles, "truth": truth, "truth_label": truth_label}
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
                    jobs=processes,
                    scheduler=scheduler,
                    progress=advance,
                )
            warn_of_images(found.result)
        say(found)
        command = (
            "" if found.recommended is None else analyze_command(request, found.recommended, out)
        )
        if command:
            say(f"Next: {command}")
        files = files_of(found, request, out, figures, command=command, helper=helper)
    publish(destination, files)
