"""The options that the commands and the app share, and their way to and from a command line."""

import os
from collections.abc import Callable, Collection, Mapping
from functools import wraps
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Annotated, Any, NamedTuple, get_args

from typer import Argument, Option

from dige_compare.analysis.settings import BY_TEST, COMPARED, OPTIONS
from dige_compare.common.spelling import quoted
from dige_compare.design.options import DESIGN_OPTIONS, FLOORS, SCALES, Options
from dige_compare.report.style import FIGURE_FORMATS
from dige_compare.stats.methods import set_by_a_preset

DEFAULT_OUT = Path("dige-results")
_METAVARS = {str: "NAME", list[str]: "NAME", int: "N", float: "X", Path: "FILE", list[Path]: "FILE"}


def valued(help: str, metavar: str = "X") -> Any:
    return Option(help=help, metavar=metavar)


def one_of(names: Collection[str], lead: str = "") -> Any:
    return valued(f"{lead} One of {', '.join(names)}.".strip(), "NAME")


class Declared(NamedTuple):
    """An option, from which the command makes its parameter and the app its field.

    Attributes:
        kind: str, int, float, Path, bool, or a list of str or Path.
        metavar: What stands for the value in --help, if not the usual word for its kind.
        flags: For a bool, the flag that sets it, and after a slash the one that clears it.
    """

    kind: Any
    help: str
    metavar: str = ""
    choices: Collection[str] = ()
    default: Any = None
    flags: str = ""

    def for_typer(self) -> Any:
        if self.kind is bool:
            return Option(self.flags, help=self.help)
        if self.choices:
            return one_of(self.choices, self.help)
        repeatable = " Repeatable." * (self.kind in (list[str], list[Path]))
        return valued(self.help + repeatable, self.metavar or _METAVARS[self.kind])


def _of_the_design(name: str) -> Declared:
    option, default = DESIGN_OPTIONS[name], getattr(Options, name)
    kind = list[str] if default == () else str
    return Declared(kind, option.help, option.metavar, option.choices, default or None)


def _of_a_pipeline(name: str) -> Declared:
    """None is the default where giving even the default value changes the grid or a preset."""
    option = OPTIONS[name]
    if option.metavar == "FILE":
        return Declared(Path, option.description(name))
    kind = str if option.axis or option.choices else type(option.default)
    default = None if option.axis or name in BY_TEST or set_by_a_preset(name) else option.default
    return Declared(kind, option.description(name), option.metavar, default=default)


INPUTS = {
    "table": Declared(Path, "Spot volumes: spots in rows, gel images in columns."),
    "samples": Declared(Path, "The sample sheet: image names, then group and more.", "SHEET"),
    "example": Declared(bool, "Use a simulated experiment.", default=False, flags="--example"),
}
READING = {
    "scale": Declared(str, "The scale of the table.", choices=SCALES, default="auto"),
    "ratios": Declared(bool, "Whether the values are ready ratios.", flags="--ratios/--volumes"),
    "floor": Declared(
        str, "Whether a much repeated lowest value is a gap.", choices=FLOORS, default="auto"
    ),
    "block": Declared(str, "Which values, of several: raw, normalized or a name."),
    "worksheet": Declared(str, "The worksheet or R object of the table."),
    "samples_worksheet": Declared(str, "The same for the sample sheet."),
    "decimal": Declared(str, "The decimal mark.", choices=("point", "comma")),
    "encoding": Declared(str, "The code page of text that is not Unicode."),
    "ignore": Declared(list[str], "A column or image to leave out; * matches any text."),
    "missing": Declared(list[str], "Another word or number that means missing.", "WORD"),
    "id": Declared(str, "The table's column of spot ids.", "COLUMN"),
    "samples_id": Declared(str, "The sheet's column of image names.", "COLUMN"),
}
DESIGN = {name: _of_the_design(name) for name in DESIGN_OPTIONS}
STEPS = {name: _of_a_pipeline(name) for name in OPTIONS}
# These can also be added to a finished run, with --from.
ADDITIONS = {
    "annotations": Declared(
        list[Path], "A table of proteins, genes or coordinates, to join by spot id."
    ),
    "gel_image": Declared(Path, "A scan to draw the spots on: TIFF, .gel, PNG or JPEG."),
    "gel_image_of": Declared(
        str, "The image that the scan shows, if each has its own coordinates.", "IMAGE"
    ),
}
RUNNING = {
    "choose": Declared(
        bool,
        "Try many pipelines on these gels, and run the one that they support.",
        flags="--choose",
    ),
    "shuffles": Declared(int, "The trials with no change, when a pipeline is chosen."),
    "seed": Declared(int, "The seed of every random step.", default=0),
    "figures": Declared(
        str, "The format of the figure files.", choices=FIGURE_FORMATS, default="svg"
    ),
}

# Groups of options, for ``with_groups``.
Reading = Annotated[dict[str, Any], INPUTS | READING | DESIGN]
Steps = Annotated[dict[str, Any], STEPS]
ComparedSteps = Annotated[dict[str, Any], {name: STEPS[name] for name in COMPARED}]
Additions = Annotated[dict[str, Any], ADDITIONS]

Out = Annotated[Path, valued("The folder for the results.", "DIR")]
Overwrite = Annotated[
    bool, Option("--overwrite", help="Also replace files that no run wrote, or that were edited.")
]
Code = Annotated[
    list[Path] | None,
    Option(
        "--with",
        help="Run this Python or R file, so that its functions can be named as methods.",
        metavar="FILE",
    ),
]
Repeat = Annotated[
    Path | None, Option("--from", help="Repeat the run stored in this run.json.", metavar="FILE")
]
Seed = Annotated[int, Option(help=RUNNING["seed"].help, min=0, metavar="N")]
Figures = Annotated[str, RUNNING["figures"].for_typer()]
Jobs = Annotated[
    int | None, Option(help="Processes for the trials; one per core, up to 8.", min=1, metavar="N")
]


def processes(jobs: int | None) -> int:
    from joblib import cpu_count

    return jobs or min(cpu_count(), 8)


def _parameter(name: str, option: Declared) -> Parameter:
    shown = Argument(help=option.help, metavar="[TABLE]") if name == "table" else option.for_typer()
    shown.show_default = name not in STEPS  # the description of a step names its default
    hint = Annotated[option.kind | None, shown]  # type: ignore[name-defined]
    return Parameter(name, Parameter.KEYWORD_ONLY, default=option.default, annotation=hint)


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options of each group as parameters of their own.

    In place of a group, it receives those of its options that differ from their defaults.
    Its keyword-only parameters are for callers in Python, and Typer does not see them.
    """
    groups: dict[str, Mapping[str, Declared]] = {}
    shown: dict[str, Parameter] = {}
    for name, parameter in signature(command).parameters.items():
        if parameter.default is parameter.empty:
            groups[name] = get_args(parameter.annotation)[1]
            shown |= {key: _parameter(key, option) for key, option in groups[name].items()}
        elif parameter.kind is not Parameter.KEYWORD_ONLY:
            shown[name] = parameter.replace(kind=Parameter.KEYWORD_ONLY)
    # Every command accepts these, so that scripts can always pass them, even where they do nothing.
    idle = [name for name in ("jobs", "seed") if name not in shown]
    hidden = Annotated[int, Option(hidden=True)]
    shown |= {x: Parameter(x, Parameter.KEYWORD_ONLY, default=0, annotation=hidden) for x in idle}

    @wraps(command)
    def grouped(**options: Any) -> None:
        for name, group in groups.items():
            values = {key: options.pop(key) for key in group if key in options}
            options[name] = {k: x for k, x in values.items() if x not in (group[k].default, [])}
        command(**{name: value for name, value in options.items() if name not in idle})

    grouped.__signature__ = Signature(list(shown.values()))  # type: ignore[attr-defined]
    grouped.__annotations__ = {name: parameter.annotation for name, parameter in shown.items()}
    return grouped


def analyze_command(options: Mapping[str, Any]) -> str:
    """The command that runs analyze with these options, quoted for the user's shell."""
    words = ["dige-compare", "analyze"]
    for name, value in options.items():
        if name == "table":
            words.append(os.path.join(".", value) if str(value).startswith("-") else str(value))
        elif isinstance(value, bool):
            sets, _, clears = (INPUTS | READING | RUNNING)[name].flags.partition("/")
            words += filter(None, [sets if value else clears])
        else:
            for item in value if isinstance(value, list | tuple) else [value]:
                words += f"--{name.replace('_', '-')}", str(item)
    return " ".join(map(quoted, words))
