"""The analyze command that compare prints, quoted for the user's shell."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from typer import Typer
from typer.main import get_command

from dige_compare.analysis.settings import OPTIONS
from dige_compare.cli.analyze import analyze
from dige_compare.cli.options import DEFAULT_OUT, with_groups
from dige_compare.common.shell import quoted
from dige_compare.methods import set_by_a_preset

if TYPE_CHECKING:
    from dige_compare.analysis.pipeline import Pipeline
    from dige_compare.runs.request import Request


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
