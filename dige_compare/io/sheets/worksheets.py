"""Finding the table, and a sample sheet beside it, among a file's worksheets or R objects."""

from contextlib import suppress
from dataclasses import replace

from dige_compare.common.errors import InputError, collect_warnings, listing, warn
from dige_compare.common.offers import offer
from dige_compare.experiment import words
from dige_compare.io import limits
from dige_compare.io.formats.grid import Grid
from dige_compare.io.formats.parts import Part, Parts
from dige_compare.io.layouts.plain import locate
from dige_compare.io.request import RawSheet, ReadRequest
from dige_compare.io.sheets.samples import (
    from_grid,
    has_known_header,
    holds_values,
    titled_as_sheet,
)


def _names_images(sheet: RawSheet, grid: Grid, request: ReadRequest) -> bool:
    """Whether it names the images. A list of identifications names the spots, down a column."""
    with suppress(InputError):
        at, column, fitting = locate(grid, replace(request, sheet=sheet))
        return fitting and (column is None or words.image_down_a_column(grid.cells[at, column]))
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
        if any(map(words.group, sheet.header)):
            return titled_as_sheet(title) or _names_images(sheet, grid, request)
        columns = zip(sheet.header, sheet.columns, strict=True)
        factors = any(words.could_be_groups(name, cells) for name, cells in columns)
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
            "sheet. If one is, name it with `--samples-worksheet`."
        )
    found = list(filter(titled_as_sheet, found)) or found
    if len(found) > 1:
        offer("samples_worksheet", found)
        raise InputError(
            f"In {grid.name}, {listing(found)} could each be the sample sheet. Choose one with "
            "`--samples-worksheet`."
        )
    return found[0] if found else None
