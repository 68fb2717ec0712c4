"""The options that commands share, and the means to pass options in groups."""

import inspect
from collections.abc import Callable, Iterable
from dataclasses import Field, dataclass, fields, is_dataclass, make_dataclass
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias

from typer import Argument, Option

from dige_compare.analysis.settings import COMPARED, OPTIONS
from dige_compare.design.options import DESIGN_OPTIONS, SCALES, Options
from dige_compare.report.style import FIGURE_FORMATS
from dige_compare.stats import methods

# --- Options that several commands share, and the means to pass options in groups.


def one_of(names: Iterable[str], lead: str = "") -> Any:
    """The names are also its completions, where the app finds them."""
    choices = list(names)
    help_text = f"{lead} {', '.join(choices)}.".strip()
    return Option(help=help_text, metavar="NAME", autocompletion=lambda: choices)


def valued(help_text: str, metavar: str) -> Any:
    return Option(help=help_text, metavar=metavar)


Out = Annotated[Path, valued("The folder for the results.", "DIR")]
Overwrite = Annotated[
    bool,
    Option("--overwrite", help="Also replace files that no run wrote, or that were edited."),
]
Code = Annotated[
    list[Path] | None,
    Option(
        "--with",
        help="Run this Python or R file, so that its functions can be named as methods.",
        metavar="FILE",
    ),
]
Seed = Annotated[int, Option(help="The seed of every random step.", min=0, metavar="N")]
Figures = Annotated[str, one_of(FIGURE_FORMATS, "The format of the figure files:")]
Repeat = Annotated[
    Path | None, Option("--from", help="Repeat the run stored in this run.json.", metavar="FILE")
]
DEFAULT_OUT = Path("dige-results")


def processes(jobs: int | None) -> int:
    from joblib import cpu_count

    return min(cpu_count(), 8) if jobs is None else jobs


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


# --- The options that say what the design is, and how it is analysed.


def _design_field(own: "Field[Any]") -> tuple[str, Any, Any]:
    declared, several = DESIGN_OPTIONS[own.name], own.default == ()
    text = declared.help + " Repeatable." * several
    shown = (
        one_of(declared.choices, f"{text} One of:")
        if declared.choices
        else valued(text, declared.metavar)
    )
    return own.name, Annotated[(list[str] if several else str) | None, shown], own.default or None


def _field(name: str) -> tuple[str, Any, Any]:
    """An option of a pipeline, for Typer. It is unset by default where that differs from given."""
    own = OPTIONS[name]
    kind = Path if own.metavar == "FILE" else str if own.axis or own.choices else type(own.default)
    unset = own.axis or kind is Path or methods.set_by_a_preset(name)
    shown = Option(help=own.description, metavar=own.metavar, show_default=False)
    hint = Annotated[kind | None, shown]  # type: ignore[valid-type]
    return name, hint, None if unset else own.default


if TYPE_CHECKING:
    Designing: TypeAlias = Any
    Steps: TypeAlias = Any
    ComparedSteps: TypeAlias = Any
else:
    Designing = make_dataclass("Designing", map(_design_field, fields(Options)), kw_only=True)
    Steps = make_dataclass("Steps", map(_field, OPTIONS))
    ComparedSteps = make_dataclass("ComparedSteps", map(_field, COMPARED))


# --- The options that say which files to read, and how.


@dataclass
class Reading(Designing):  # type: ignore[misc]
    """Which experiment to read, and how. Apart from the files and --example, these are arguments of read()."""

    table: Annotated[
        Path | None,
        Argument(help="Spot volumes: spots in rows, gel images in columns.", metavar="[TABLE]"),
    ] = None
    samples: Annotated[
        Path | None, valued("The sample sheet: image names, then group and more.", "SHEET")
    ] = None
    example: Annotated[bool, Option("--example", help="Use a simulated experiment.")] = False
    scale: Annotated[str, one_of(SCALES, "The scale of the table:")] = "auto"
    ratios: Annotated[
        bool | None, Option("--ratios/--volumes", help="Whether the values are ready ratios.")
    ] = None
    block: Annotated[
        str | None, valued("Which values, of several: raw, normalized or a name.", "NAME")
    ] = None
    worksheet: Annotated[str | None, valued("The worksheet or R object of the table.", "NAME")] = (
        None
    )
    samples_worksheet: Annotated[str | None, valued("The same for the sample sheet.", "NAME")] = (
        None
    )
    decimal: Annotated[str | None, one_of(("point", "comma"), "The decimal mark:")] = None
    encoding: Annotated[
        str | None, valued("The code page of text that is not Unicode.", "NAME")
    ] = None
    ignore: Annotated[
        list[str] | None,
        valued("A column or image to leave out; * matches any text. Repeatable.", "NAME"),
    ] = None
    missing: Annotated[
        list[str] | None, valued("Another word or number that means missing. Repeatable.", "WORD")
    ] = None
    id: Annotated[str | None, valued("The table's column of spot ids.", "COLUMN")] = None
    samples_id: Annotated[str | None, valued("The sheet's column of image names.", "COLUMN")] = None
