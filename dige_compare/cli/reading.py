"""The options that say which files to read, and how."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from dige_compare.cli.modelling import Designing
from dige_compare.cli.options import one_of, valued
from dige_compare.methods import choices


@dataclass
class Reading(Designing):
    """Which experiment to read, and how. Apart from the files and --example, these are arguments of read()."""

    table: Annotated[
        Path | None,
        Argument(help="Spot volumes: spots in rows, gel images in columns.", metavar="[TABLE]"),
    ] = None
    samples: Annotated[
        Path | None, valued("The sample sheet: image names, then group and more.", "SHEET")
    ] = None
    example: Annotated[bool, Option("--example", help="Use a simulated experiment.")] = False
    scale: Annotated[str, one_of(choices.SCALES, "The scale of the table:")] = "auto"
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
    table_design: Annotated[
        str, one_of(choices.TABLE_DESIGNS, "Which of the table's own sample columns to use:")
    ] = "all"
