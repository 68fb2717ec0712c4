"""Telling a plain table's layout: wide, long or transposed."""

from collections.abc import Iterator

from dige_compare.common.errors import InputError
from dige_compare.experiment import words
from dige_compare.experiment.names import fold
from dige_compare.io import limits
from dige_compare.io.formats.grid import HEADER_WITHIN, Grid
from dige_compare.io.layouts import numbers
from dige_compare.io.layouts.header import header_row, heads_ids, split_header
from dige_compare.io.layouts.long_columns import read_long
from dige_compare.io.layouts.table import Table
from dige_compare.io.layouts.transposed import read_transposed
from dige_compare.io.layouts.wide import read_wide
from dige_compare.io.request import RawSheet, ReadRequest
from dige_compare.io.sheets.name_column import candidates

_NEAR_HEADER = 2  # rows from the likeliest one
_NAMES_A_LISTED_ONE = 4  # in a column that nothing else shows to hold image names


def _split(grid: Grid, at: int) -> tuple[list[str], Grid]:
    first = grid.cells[at, 0]
    return split_header(grid, at, may_lack_first=not words.spot_id(first))


def _rows_of_names(grid: Grid, at: int, sheet: RawSheet) -> list[int]:
    """The rows that could be the header: the likeliest, its neighbours, and any with the sheet's words."""
    cells = {cell for column in sheet.columns for cell in column if numbers.is_text(cell)}
    top = grid.cells[:HEADER_WITHIN].tolist()
    near = [
        i
        for i, row in enumerate(top)
        if abs(i - at) <= _NEAR_HEADER or len(cells.intersection(row)) > 1
    ]
    return sorted(near, key=lambda index: index != at)


def _fit(sheet: RawSheet, names: list[str], request: ReadRequest) -> int:
    """How many images the sheet's best column names."""
    found = candidates(sheet, names, request)
    return max((len(x.found) or len(set(sheet.columns[i])) for i, x in found.items()), default=0)


def _columns_of_names(
    header: list[str], body: Grid, sheet: RawSheet, request: ReadRequest
) -> Iterator[tuple[int, list[str]]]:
    """The columns that could name the images, of which the sheet may list only a few."""
    # Any long column of numbers holds a sheet's numbers, so these need the heading to agree.
    worded = not any(map(str.isdigit, sheet.columns[sheet.usual]))
    width = range(body.cells.shape[1])
    for index in sorted({*width[:HEADER_WITHIN], *width[-HEADER_WITHIN:]}):
        column = body.cells[:, index]
        likely = words.image_down_a_column(header[index]) or (
            worded and bool(request.ignore) and not numbers.mostly_numbers(column)
        )
        most = limits.COLUMNS if likely else _NAMES_A_LISTED_ONE * len(sheet.columns[0])
        if len(set(numbers.thinned(column).tolist())) <= most:
            names = list(dict.fromkeys(column.tolist()))
            if len(names) <= most:
                yield index, names


def _has_a_row_per_spot(header: list[str], body: Grid, request: ReadRequest) -> bool:
    """Whether the ids are all different. The numbers of the rows are so in any layout."""
    named = [index for index, name in enumerate(header) if name and fold(name) == fold(request.id)]
    # A database calls its row numbers "id".
    keyed = (
        fold(header[0]) == "id"
        and any(map(heads_ids, header[1:]))
        and any(map(words.volume, header))
    )
    if not named and (
        not header[0] or keyed or words.row_number(header[0]) or request.ignores(header[0])
    ):
        return False
    return len(set(body.cells[:, named[0] if named else 0].tolist())) == len(body.cells)


def _over_further_ids(grid: Grid, at: int, image: int) -> int | None:
    """A row per image may have its header above a row of further ids, which then looks like it."""
    filled = (grid.cells[: at + 1] != "").sum(axis=1)
    heads = (words.image_down_a_column(cell) for cell in grid.cells[:at, image].tolist())
    return next((row for row, x in enumerate(heads) if x and filled[row] >= filled[at]), None)


def _has_groups(header: list[str]) -> bool:
    return any(words.group(name) or fold(name) == "label" for name in header)


def locate(grid: Grid, request: ReadRequest) -> tuple[int, int | None, bool]:
    """The header's row; the column of image names, if they run down one; whether the sheet fits."""
    at, sheet = header_row(grid), request.sheet
    if sheet is not None:
        fits = {row: _fit(sheet, grid.row(row), request) for row in _rows_of_names(grid, at, sheet)}
        best = max(fits.values())
        if 2 * best > len(set(sheet.columns[sheet.usual])):
            return next(row for row, fit in fits.items() if 2 * fit > best), None, True
    if grid.cells.shape[1] < 3:
        raise InputError(
            f"{grid.name} has only {grid.cells.shape[1]} column(s). It needs a column for each "
            "gel image, separated by commas, semicolons or tabs."
        )
    header, body = _split(grid, at)
    if sheet is not None:
        pools = _columns_of_names(header, body, sheet, request)
        down = {index: _fit(sheet, names, request) for index, names in pools}
        if max(down.values(), default=0) > best:
            fitting = [index for index, fit in down.items() if fit == max(down.values())]
            image = max(fitting, key=lambda index: words.image_down_a_column(header[index]))
            above = _over_further_ids(grid, at, image)
            return at if above is None else above, image, True
        return (max(fits, key=lambda row: fits[row]) if best else at), None, bool(best)
    if (above := _over_further_ids(grid, at, 0)) is not None and _has_groups(
        [name for name, below in zip(grid.row(above), header, strict=True) if not below]
    ):
        return above, 0, False
    for index, name in enumerate(header[:HEADER_WITHIN]):
        if words.image_down_a_column(name):
            repeats = 1 < len(set(body.cells[:, index].tolist())) <= len(body.cells) / 2
            if (repeats and not _has_a_row_per_spot(header, body, request)) or (
                index == 0 and _has_groups(header) and len(header) > len(body.cells)
            ):
                return at, index, False
    return at, None, False


def read_plain(grid: Grid, request: ReadRequest) -> Table:
    at, image, _ = locate(grid, request)
    header, body = _split(grid, at)
    if image is None:
        return read_wide(grid, at, header, body, request)
    if len(set(body.cells[:, image].tolist())) > len(body.cells) / 2:
        return read_transposed(grid, at, header, body, image, request)
    return read_long(header, body, image, request)
