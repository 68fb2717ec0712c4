"""The options that say how a sample sheet is read, each declared once.

Experiment, read, the commands and the app's fields all follow from these declarations. The command
line starts with this module, so it must not import pandas.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from inspect import cleandoc, signature
from typing import Any, NamedTuple, TypeVar

from dige_compare.common.errors import unknown
from dige_compare.common.spelling import setting

F = TypeVar("F", bound=Callable[..., Any])

SCALES = ("auto", "linear", "log2", "log10", "ln", "signed-ratio")
FLOORS = ("auto", "measured")


class Option(NamedTuple):
    """``metavar`` stands for the value in --help. With COLUMN or LEVEL, the app suggests values."""

    help: str
    metavar: str
    choices: tuple[str, ...]


def option(default: Any, help: str, metavar: str = "NAME", choices: tuple[str, ...] = ()) -> Any:
    return field(default=default, metadata={"option": Option(help, metavar, choices)})


@dataclass(frozen=True, kw_only=True)
class Options:
    """How to read the sample sheet."""

    group: str | None = option(None, "The sheet's column of groups.", "COLUMN")
    control: str | None = option(None, "The group that fold changes are relative to.", "LEVEL")
    treatment: str | None = option(
        None, "The group to compare with it. Others are left out.", "LEVEL"
    )
    reference_level: str | Sequence[str] = option(
        (), "The level that a factor's others are compared with, as in 'sex=female'.", "TEXT"
    )
    subject: str | None = option(
        None,
        "The column that names each animal or person; group:COLUMN if each group numbers its own.",
        "COLUMN",
    )
    standard: str | None = option(None, "The group that marks internal standards.", "LEVEL")
    formula: str | None = option(None, "A model, such as '~ group + batch'.", "TEXT")
    time: str | None = option(None, "The column of visits, for repeated measures.", "COLUMN")
    correlation: str | None = option(
        None, "The correlation of repeated measures.", choices=("compound", "ar1", "unstructured")
    )
    contrast: str | Sequence[str] = option(
        (),
        "Contrasts in place of all pairs, such as '(a + b)/2 - control' or 'a - b | day7'.",
        "TEXT",
    )
    nested: str = option(
        "random",
        "Whether '~ group / tank' tests against the tanks (random) or single samples.",
        choices=("random", "fixed"),
    )
    gel_effect: str = option(
        "random",
        "Whether to allow for the noise that the samples on a DIGE gel share.",
        choices=("random", "none"),
    )
    guess: str = option(
        "labels",
        "Whether to take columns such as patient, tank or batch for what they say.",
        choices=("labels", "none"),
    )
    keep: str | Sequence[str] = option(
        (), "An unused column of the sheet to copy into the results; * matches any text.", "COLUMN"
    )

    def __post_init__(self) -> None:
        for name, declared in DESIGN_OPTIONS.items():
            value, default = getattr(self, name), getattr(Options, name)
            if default == ():
                several = (value,) if isinstance(value, str) else tuple(value or ())
                object.__setattr__(self, name, several)
            if declared.choices and value not in (*declared.choices, default):
                raise unknown(f"value of {setting(name)}", value, declared.choices)


DESIGN_OPTIONS: dict[str, Option] = {x.name: x.metadata["option"] for x in fields(Options)}


def documented(docstring: str | None, section: str, entries: Mapping[str, str]) -> str:
    """The docstring with more entries at the end of a section, such as "Args"."""
    lines = "".join(f"    {name}: {text}\n" for name, text in entries.items())
    whole_section = rf"(?m)^{section}:\n(    .*\n)*"
    return re.sub(whole_section, lambda old: old[0] + lines, f"{cleandoc(docstring or '')}\n")


def with_design_options(target: F) -> F:
    """Show each option in the signature and docstring of a callable that ends in ``**design``."""
    old = signature(target)
    parameters = [*[*old.parameters.values()][:-1], *signature(Options).parameters.values()]
    target.__signature__ = old.replace(parameters=parameters)  # type: ignore[attr-defined]
    helps = {name: declared.help for name, declared in DESIGN_OPTIONS.items()}
    target.__doc__ = documented(target.__doc__, "Args", helps)
    return target
