"""From files to a table: choosing the worksheet or object, its layout, and its sample sheet."""

from contextlib import ExitStack, suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from dige_compare.common.errors import (
    InputError,
    collect_warnings,
    listing,
    notice,
    suggestion,
    warn,
)
from dige_compare.common.offers import offer
from dige_compare.common.spelling import setting
from dige_compare.design import names
from dige_compare.design.options import Options
from dige_compare.io import anndata, limits
from dige_compare.io import samples as sheets
from dige_compare.io.formats.files import open_file
from dige_compare.io.formats.grid import Container, Grid, Part, Parts, frame_as_grid
from dige_compare.io.layouts import maxquant, vendors
from dige_compare.io.layouts.plain import locate, read_plain
from dige_compare.io.layouts.table import Table, read_container
from dige_compare.io.request import RawSheet, ReadRequest, fits
from dige_compare.io.samples import from_grid, has_known_header, holds_values, titled_as_sheet

if TYPE_CHECKING:
    from anndata import AnnData


# --- Finding the table, and a sample sheet beside it, among a file's worksheets or R objects.


def _names_images(sheet: RawSheet, grid: Grid, request: ReadRequest) -> bool:
    """Whether it names the images. A list of identifications names the spots, down a column."""
    with suppress(InputError):
        at, column, fitting = locate(grid, replace(request, sheet=sheet))
        return fitting and (column is None or names.image_down_a_column(grid.cells[at, column]))
    return False


def _has_a_row_per_image(sheet: RawSheet, grid: Grid) -> bool:
    """A long list, such as one of peptides, may also name the images and their groups."""
    return len(sheet.columns[0]) <= max(grid.cells.shape) and any(
        len(set(cells)) == len(cells) for cells in sheet.columns
    )


def _is_sheet(title: str, part: Part | None, grid: Grid, request: ReadRequest) -> bool:
    if not isinstance(part, Grid) or len(part.cells) > limits.COLUMNS:
        return False
    with collect_warnings(), suppress(InputError):
        sheet = from_grid(part)
        if part.partial and not titled_as_sheet(title) and not _has_a_row_per_image(sheet, grid):
            return False
        if any(map(names.group, sheet.header)):
            return titled_as_sheet(title) or _names_images(sheet, grid, request)
        columns = zip(sheet.header, sheet.columns, strict=True)
        factors = any(names.could_be_groups(name, cells) for name, cells in columns)
        return (factors or any(map(request.mentions, sheet.header))) and _names_images(
            sheet, grid, request
        )
    return False


def worksheet_of_values(parts: Parts, title: str | None, request: ReadRequest) -> str:
    def has_the_images(part: Part) -> bool:
        if request.sheet is None or not isinstance(part, Grid):
            return True
        with collect_warnings():
            return _names_images(request.sheet, part, request)

    offer("worksheet", parts.titles)
    tests = holds_values, lambda part: not has_known_header(part), has_the_images
    return parts.choose(title, "worksheet", *tests)


def worksheet_of_samples(parts: Parts, title: str, grid: Part, request: ReadRequest) -> str | None:
    """The other worksheet that sorts the images of worksheet ``title`` into groups, if any does."""
    if not isinstance(grid, Grid):
        return None
    others = [key for key in parts.searched if key != title]
    found = [key for key in others if _is_sheet(key, parts.preview(key), grid, request)]
    if not found and len(parts.searched) < len(parts.titles):
        warn(
            f"{grid.name} holds over {limits.TABLES} tables, and not all were searched for a sample "
            "sheet. If one is, name it with `--samples-worksheet`.",
            code="not-all-searched",
        )
    found = list(filter(titled_as_sheet, found)) or found
    if len(found) > 1:
        offer("samples_worksheet", found)
        raise InputError(
            f"In {grid.name}, {listing(found)} could each be the sample sheet. Choose one with "
            "`--samples-worksheet`.",
            code="several-sheets",
        )
    return found[0] if found else None


# --- From files to a table: choosing the worksheet or object, its layout, and its sample sheet.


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
                f"{suggestion(pattern, table.values.columns)}",
                code="ignore-matches-nothing",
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
            remarks.append(
                notice(f"The sample sheet is {other!r}, in the same file.", code="sheet-in-file")
            )
        found = _parse(part, request)
    _check_ignored(found, request)
    return Parsed(part.name, found, request, files, remarks)
