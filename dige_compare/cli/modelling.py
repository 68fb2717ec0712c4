"""The options that say what the design is, and how it is analysed."""

from dataclasses import dataclass, make_dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias

from typer import Option

from dige_compare import methods
from dige_compare.analysis.settings import COMPARED, OPTIONS
from dige_compare.cli.options import one_of, valued
from dige_compare.methods import choices


@dataclass(kw_only=True)
class Designing:
    """How to read the sample sheet. These are arguments of Experiment."""

    group: Annotated[str | None, valued("The sheet's column of groups.", "COLUMN")] = None
    control: Annotated[
        str | None, valued("The group that fold changes are relative to.", "LEVEL")
    ] = None
    treatment: Annotated[
        str | None, valued("The group to compare with it. Others are left out.", "LEVEL")
    ] = None
    subject: Annotated[
        str | None,
        valued(
            "The column that names each animal or person; group:COLUMN if each group numbers its own.",
            "COLUMN",
        ),
    ] = None
    standard: Annotated[str | None, valued("The group that marks internal standards.", "LEVEL")] = (
        None
    )
    formula: Annotated[str | None, valued("A model, such as '~ group + batch'.", "TEXT")] = None
    time: Annotated[
        str | None, valued("The column of visits, for repeated measures.", "COLUMN")
    ] = None
    correlation: Annotated[str | None, one_of(choices.CORRELATIONS, "Of repeated measures:")] = None
    contrast: Annotated[
        list[str] | None,
        valued("A contrast, such as '(a + b)/2 - control' or 'a - b | day7'. Repeatable.", "TEXT"),
    ] = None
    nested: Annotated[str, one_of(choices.NESTINGS, "The tanks of '~ group / tank':")] = "random"
    gel_effect: Annotated[
        str, one_of(choices.GEL_EFFECTS, "The noise that the samples on a DIGE gel share:")
    ] = "random"
    guess: Annotated[
        str, one_of(choices.GUESSES, "Take columns such as patient or tank for what they say:")
    ] = "labels"


def _field(name: str) -> tuple[str, Any, Any]:
    """An option of a pipeline, for Typer. It is unset by default where that differs from given."""
    own = OPTIONS[name]
    kind = Path if own.metavar == "FILE" else str if own.axis or own.choices else type(own.default)
    unset = own.axis or kind is Path or methods.set_by_a_preset(name)
    shown = Option(help=own.description, metavar=own.metavar, show_default=False)
    hint = Annotated[kind | None, shown]  # type: ignore[valid-type]
    return name, hint, None if unset else own.default


if TYPE_CHECKING:
    Steps: TypeAlias = Any
    ComparedSteps: TypeAlias = Any
else:
    Steps = make_dataclass("Steps", map(_field, OPTIONS))
    ComparedSteps = make_dataclass("ComparedSteps", map(_field, COMPARED))
