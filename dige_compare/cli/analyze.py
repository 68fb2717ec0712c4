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
    processes,
    valued,
)
from dige_compare.common.display import progress
from dige_compare.common.errors import InputError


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
            "--from repeats the pipeline that was chosen, with its verdict. Leave out --choose.",
            code="not-with-from",
        )
    import dige_compare as dc
    from dige_compare.cli.runs import claim, printed_warnings, publish
    from dige_compare.report.headline import in_the_terminal
    from dige_compare.store.contents import COMPARISON, possible_files
    from dige_compare.store.request import Request
    from dige_compare.store.saving import files_of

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
        arguments, experiment = request.arguments(with_preset=False), request.experiment()
        say(experiment)
        with progress("Trials") if choose else nullcontext() as advance:
            result = dc.analyze(
                experiment,
                choose=choose,
                seed=request.seed,
                shuffles=shuffles,
                jobs=processes(jobs),
                progress=advance,
                **arguments,
            )
        result = request.with_stored_choice(result)
        request.check_repeated(result)
    say(in_the_terminal(result))
    files = files_of(result, request, out, figures, report=not no_report)
    publish(destination, files)
