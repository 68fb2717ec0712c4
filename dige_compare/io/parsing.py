"""From files to a table: choosing the worksheet or object, its layout, and its sample sheet."""

from contextlib import ExitStack
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from dige_compare.common.errors import (
    suggestion,
    warn,
)
from dige_compare.common.spelling import setting
from dige_compare.experiment.options import Options
from dige_compare.io import anndata
from dige_compare.io.formats.containers import Container
from dige_compare.io.formats.files import open_file
from dige_compare.io.formats.frames import frame_as_grid
from dige_compare.io.formats.parts import Part, Parts
from dige_compare.io.layouts import maxquant, vendors
from dige_compare.io.layouts.assays import read_container
from dige_compare.io.layouts.plain import read_plain
from dige_compare.io.layouts.table import Table
from dige_compare.io.request import ReadRequest, fits
from dige_compare.io.sheets import samples as sheets
from dige_compare.io.sheets.worksheets import worksheet_of_samples, worksheet_of_values

if TYPE_CHECKING:
    from anndata import AnnData


_VENDORS = (
    vendors.decyder,
    vendors.progenesis,
    vendors.pdquest,
    maxquant.perseus,
    maxquant.maxquant,
)


def _parse(part: Part, request: ReadRequest) -> Table:
    if isinstance(part, Container):
        table = read_container(part, request)
    else:
        found = next(filter(None, (reader(part, request) for reader in _VENDORS)), None)
        table = found or read_plain(part, request)
    table.factors = part.factors
    return table


def _check_ignored(table: Table, request: ReadRequest) -> None:
    known = [*table.roster.ignored, *table.roster.aliases, *table.annotations.columns]
    for pattern in request.ignore:
        if not any(fits(pattern, name) for name in known):
            warn(
                f"{setting('ignore', pattern)} matches nothing that can be left out, so it has no effect."
                f"{suggestion(pattern, table.values.columns)}"
            )


def _over_stored(container: Container, request: ReadRequest) -> dict[str, Any]:
    """Fill in the options that the container stored. Any design that is given replaces its own."""
    given, defaults = request.options, {"scale": "auto", **vars(Options())}
    unset = {key for key, value in given.items() if value == defaults.get(key)}
    wanted = unset if request.block in (None, "X") else unset - {"scale", "ratios"}
    if request.sheet is not None or request.names_groups:
        wanted &= {"scale", "ratios"}
    elif request.levels:
        wanted -= {"control", "treatment", "contrast"}
    return given | {key: x for key, x in container.options.items() if key in {*wanted, "order"}}


class Parsed(NamedTuple):
    """The table under its name, and the request with all that the files add to it."""

    name: str
    table: Table
    request: ReadRequest
    files: dict[str, dict[str, str]]
    remarks: list[str]


def parse_files(
    table: "str | PathLike[str] | pd.DataFrame | AnnData",
    samples: str | PathLike[str] | pd.DataFrame | None,
    request: ReadRequest,
    worksheet: str | None,
    samples_worksheet: str | None,
    encoding: str | None,
) -> Parsed:
    """The part of read() that needs no design."""
    files, remarks = {}, []
    with ExitStack() as opened:
        if isinstance(table, str | PathLike):
            parts, files["table"] = opened.enter_context(open_file(Path(table), encoding))
        else:
            given = (
                frame_as_grid(table)
                if isinstance(table, pd.DataFrame)
                else anndata.from_anndata(table)
            )
            parts = Parts(given.name, {"": lambda _: given})
        if isinstance(samples, pd.DataFrame):
            request = replace(request, sheet=sheets.from_frame("the sample sheet", samples))
        elif samples is not None:
            others, files["samples"] = opened.enter_context(open_file(Path(samples), encoding))
            request = replace(request, sheet=sheets.choose_sheet(others, samples_worksheet))
        part = parts.read(title := worksheet_of_values(parts, worksheet, request))
        if isinstance(part, Container):  # a sheet is given to replace the container's own
            request = replace(request, options=_over_stored(part, request), table_design="named")
        if samples is None and (
            other := samples_worksheet or worksheet_of_samples(parts, title, part, request)
        ):
            sheet = replace(sheets.choose_sheet(parts, other), name=f"its sample sheet {other!r}")
            request = replace(request, sheet=sheet)
            remarks.append(f"The sample sheet is {other!r}, in the same file.")
        found = _parse(part, request)
    _check_ignored(found, request)
    return Parsed(part.name, found, request, files, remarks)
