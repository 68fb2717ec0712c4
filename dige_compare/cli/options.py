"""Groups of options that several commands share."""

import inspect
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields, is_dataclass
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from dige_compare import methods

FIGURE_FORMATS = ("svg", "pdf", "png")


def one_of(names: Iterable[str], lead: str = "") -> Any:
    return Option(help=f"{lead} {', '.join(names)}.".strip(), metavar="NAME")


def _text(help_text: str, metavar: str) -> Any:
    return Option(help=help_text, metavar=metavar)


Out = Annotated[Path, _text("The folder for the results.", "DIR")]
Seed = Annotated[int, Option(help="The seed of every random step.", min=0, metavar="N")]
Figures = Annotated[str, one_of(FIGURE_FORMATS, "The format of the figure files:")]
Repeat = Annotated[
    Path | None, Option("--from", help="Repeat the run stored in this run.json.", metavar="FILE")
]
Preset = Annotated[str | None, one_of(methods.PRESETS, "The settings of a paper:")]
DEFAULT_OUT = Path("dige-results")


@dataclass
class Reading:
    """Which experiment to read, and how. Apart from the first three, these are arguments of read()."""

    table: Annotated[
        Path | None,
        Argument(help="Spot volumes: spots in rows, gel images in columns.", metavar="[TABLE]"),
    ] = None
    samples: Annotated[
        Path | None, _text("The sample sheet: image names, then group and more.", "SHEET")
    ] = None
    example: Annotated[bool, Option("--example", help="Use a simulated experiment.")] = False
    group: Annotated[str | None, _text("The sheet's column of groups.", "COLUMN")] = None
    control: Annotated[
        str | None, _text("The group that fold changes are relative to.", "LEVEL")
    ] = None
    treatment: Annotated[
        str | None, _text("The group to compare with it. Others are left out.", "LEVEL")
    ] = None
    subject: Annotated[
        str | None, _text("The column that names each animal or person.", "COLUMN")
    ] = None
    standard: Annotated[str | None, _text("The group that marks internal standards.", "LEVEL")] = (
        None
    )
    formula: Annotated[str | None, _text("A model, such as '~ group + batch'.", "TEXT")] = None
    time: Annotated[str | None, _text("The column of visits, for repeated measures.", "COLUMN")] = (
        None
    )
    correlation: Annotated[str | None, one_of(methods.CORRELATIONS, "Of repeated measures:")] = None
    scale: Annotated[str, one_of(methods.SCALES, "The scale of the table:")] = "auto"
    ratios: Annotated[
        bool | None, Option("--ratios/--volumes", help="Whether the values are ready ratios.")
    ] = None
    block: Annotated[
        str | None, _text("Which values of a vendor export: raw, normalized or a name.", "NAME")
    ] = None
    worksheet: Annotated[str | None, _text("The worksheet or R object of the table.", "NAME")] = (
        None
    )
    samples_worksheet: Annotated[str | None, _text("The same for the sample sheet.", "NAME")] = None
    decimal: Annotated[str | None, one_of(("point", "comma"), "The decimal mark:")] = None
    encoding: Annotated[str | None, _text("The code page of text that is not Unicode.", "NAME")] = (
        None
    )
    ignore: Annotated[
        list[str] | None,
        _text("A column that is no image; * matches any text. Repeatable.", "NAME"),
    ] = None


@dataclass
class Selection:
    """Which spots are tested, and with how many neighbours gaps are filled."""

    min_observed: Annotated[
        int, _text("Values needed in each group for a spot to be tested.", "N")
    ] = 2
    min_gels: Annotated[int, _text("Images that a spot must be on.", "N")] = 0
    select: Annotated[
        str,
        one_of(
            methods.SELECTIONS,
            "With presence, a sample counts only if most replicates have the spot:",
        ),
    ] = "all"
    neighbours: Annotated[int, _text("k of the kNN imputations.", "N")] = 10


@dataclass
class Steps:
    """The methods. Unset ones take their defaults; compare takes comma-separated lists."""

    normalize: Annotated[
        str | None, one_of(methods.NORMALIZATIONS, "By default quantile, or median for ratios:")
    ] = None
    transform: Annotated[str | None, one_of(methods.TRANSFORMS)] = None
    replicates: Annotated[str | None, one_of(methods.REPLICATES, "Technical replicates:")] = None
    impute: Annotated[str | None, one_of(methods.IMPUTATIONS)] = None
    test: Annotated[str | None, one_of(methods.TESTS)] = None
    null: Annotated[str | None, one_of(methods.NULLS)] = None
    adjust: Annotated[str | None, one_of(methods.ADJUSTMENTS)] = None
    alpha: Annotated[
        float | None,
        _text("The error rate at which spots are called; 0.05, or 0.1 with the preset.", "RATE"),
    ] = None
    preset: Preset = None


def given(*groups: Any) -> dict[str, Any]:
    """The options of some groups that differ from their defaults."""
    return {
        field.name: getattr(group, field.name)
        for group in groups
        for field in fields(group)
        if getattr(group, field.name) not in (field.default, [])
    }


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer each field of a dataclass parameter as an option, and pack them up again."""
    groups = {}
    parameters: list[inspect.Parameter] = []
    for parameter in inspect.signature(command).parameters.values():
        if is_dataclass(parameter.annotation):
            groups[parameter.name] = parameter.annotation
            parameters += inspect.signature(parameter.annotation).parameters.values()  # type: ignore[arg-type]
        else:
            parameters.append(parameter)

    # Every command accepts these, so that scripts can always pass them, even where they do nothing.
    idle = sorted({"seed", "jobs"} - {parameter.name for parameter in parameters})
    unused = Annotated[int, Option(hidden=True)]
    parameters += [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=0, annotation=unused)
        for name in idle
    ]

    @wraps(command)
    def packed(**options: Any) -> None:
        options = {name: value for name, value in options.items() if name not in idle}
        for name, group in groups.items():
            options[name] = group(
                **{field.name: options.pop(field.name) for field in fields(group)}
            )  # type: ignore[operator]
        command(**options)

    packed.__signature__ = inspect.Signature([x.replace(kind=x.KEYWORD_ONLY) for x in parameters])  # type: ignore[attr-defined]
    packed.__annotations__ = {x.name: x.annotation for x in parameters}
    return packed
