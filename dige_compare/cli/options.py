"""Options that several commands share, and the means to pass options in groups."""

import inspect
from collections.abc import Callable, Iterable
from dataclasses import fields, is_dataclass
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from dige_compare.runs.names import FIGURE_FORMATS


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
