"""Plain tables: wide, long or transposed."""

from collections.abc import Iterator

import numpy as np

from dige_compare.common.errors import InputError, listing, unknown, warn
from dige_compare.common.offers import offer
from dige_compare.experiment.names import fold
from dige_compare.experiment.sheet import repeated
from dige_compare.io import numbers, words
from dige_compare.io.columns import image_columns, spot_column
from dige_compare.io.grid import HEADER_WITHIN, Grid
from dige_compare.io.header import header_row, labels_above, split_header
from dige_compare.io.long import long_table
from dige_compare.io.name_column import candidates
from dige_compare.io.request import RawSheet, Request
from dige_compare.io.roster import listed_images
from dige_compare.io.table import Table, Wide, wide_table


def _split(grid: Grid, at: int) -> tuple[list[str], Grid]:
    first = grid.cells[at, 0]
    return split_header(grid, at, may_lack_first=not words.spot_id(first))


def _wide(grid: Grid, at: int, request: Request, format_name: str) -> Table:
    header, body = _split(grid, at)
    names = listed_images(grid.name, header, request)
    listed = [index for index, name in enumerate(header) if name in names]
    columns = image_columns(header, body, listed, request)
    free = sorted(set(range(len(header))) - set(columns))
    numeric = [index for index in free if numbers.mostly_numbers(body.cells[:, index])]
    if unnamed := [index for index in numeric if index and not header[index]]:
        raise InputError(
            f"{grid.place(at)}: column {unnamed[0] + 1} holds numbers but has no name. Name "
            "it, or remove it."
        )
    spot = spot_column(header, body, free, request)
    labels = labels_above(grid, at, columns, warning=request.sheet is None)
    images = {index: header[index] for index in columns}
    if labels and repeated(list(images.values())) and all(map(words.replicate, images.values())):
        images = {i: " ".join([*(row[i] for row in labels.values()), x]) for i, x in images.items()}
    others = [index for index in free if index != spot]
    table = wide_table(format_name, Wide(header, body, spot, images, others, labels), request)
    if spot is None:
        table.remarks.append("The table has no spot ids, so spots are numbered by row.")
    elif header[spot] and (spot or spot in numeric) and not words.spot_id(header[spot]):
        table.remarks.append(f"The spot ids are in {header[spot]!r}. `--id` can choose another.")
    table.name_left_out([header[index] for index in numeric if index != spot and header[index]])
    return table


def _long(header: list[str], body: Grid, image: int, request: Request) -> Table:
    free = [index for index in range(len(header)) if index != image]
    spot = spot_column(header, body, free, request, unique=False)
    spot = free[0] if spot is None else spot
    values = {
        fold(header[index]): index
        for index in free
        if index != spot and numbers.mostly_numbers(body.cells[:, index])
    }
    offer("block", (header[index] for index in values.values()))
    if request.block is not None and fold(request.block) not in values:
        raise unknown(f"column of values in {body.name}", request.block, values)
    wish = [fold(request.block)] if request.block else list(filter(words.volume, values))
    chosen = wish or [name for name in values if not words.annotation(name)]
    if len(chosen) != 1:
        raise InputError(
            f"{body.name} has a row per spot and image, but its column of volumes is unclear "
            f"({listing(values) or 'none holds numbers'}). Name it with `--block`."
        )
    table = long_table(
        f"long table, {body.format}", body, header, (spot, image, values[chosen[0]]), request
    )
    table.remarks.append(f"Read the values in {header[values[chosen[0]]]!r}.")
    return table


def _transposed(header: list[str], body: Grid, image: int, request: Request) -> Table:
    """Turn the table round. Columns about the samples go first, where rows of labels are sought."""
    described = set(map(fold, request.sheet.header)) if request.sheet else set()
    columns = [index for index, name in enumerate(header) if index != image and name]
    if left := [i for i in columns if fold(header[i]) in described or request.ignores(header[i])]:
        warn(
            f"In {body.name}, column {listing(header[i] for i in left)} is not taken for a spot, "
            "and is left out."
        )
    columns = [index for index in columns if index not in left]
    order = sorted(columns, key=lambda index: not words.label(header[index]))
    names = ["", *body.cells[:, image].tolist()]
    turned = body.transposed(header).take(np.array(order, dtype=np.intp))
    images = {index: name for index, name in enumerate(names) if index}
    if not order or "" in images.values():
        raise InputError(f"{body.name} has a row per image, but lacks their names or their spots.")
    table = wide_table(
        f"transposed table, {body.format}", Wide(names, turned, 0, images, []), request
    )
    table.roster.aliases += [header[index] for index in left]
    return table


def _rows_of_names(grid: Grid, at: int, sheet: RawSheet) -> list[int]:
    """The rows that could be the header: the likeliest, its neighbours, and any with the sheet's words."""
    cells = {cell for column in sheet.columns for cell in column if numbers.is_text(cell)}
    top = grid.cells[:HEADER_WITHIN].tolist()
    near = [i for i, row in enumerate(top) if abs(i - at) < 3 or len(cells.intersection(row)) > 1]
    return sorted(near, key=lambda index: index != at)


def _fit(sheet: RawSheet, names: list[str], request: Request) -> int:
    """How many images the sheet's best column names."""
    found = candidates(sheet, names, request)
    return max((len(x.found) or len(set(sheet.columns[i])) for i, x in found.items()), default=0)


def _columns_of_names(body: Grid, most: int) -> Iterator[tuple[int, list[str]]]:
    width = range(body.cells.shape[1])
    for index in sorted({*width[:HEADER_WITHIN], *width[-HEADER_WITHIN:]}):
        column = body.cells[:, index]
        if len(set(numbers.thinned(column).tolist())) <= most:
            names = list(dict.fromkeys(column.tolist()))
            if len(names) <= most:
                yield index, names


def locate(grid: Grid, request: Request) -> tuple[int, int | None, bool]:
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
        pools = _columns_of_names(body, 4 * len(sheet.columns[0]))
        down = {index: _fit(sheet, names, request) for index, names in pools}
        if max(down.values(), default=0) > best:
            fitting = [index for index, fit in down.items() if fit == max(down.values())]
            return at, max(fitting, key=lambda i: words.image_down_a_column(header[i])), True
        return (max(fits, key=lambda row: fits[row]) if best else at), None, bool(best)
    for index, name in enumerate(header[:HEADER_WITHIN]):
        if words.image_down_a_column(name):
            images, ids = (len(set(body.cells[:, x].tolist())) for x in (index, 0))
            row_each = ids == len(body.cells) and header[0] and not words.counter(header[0])
            grouped = any(words.group(x) or fold(x) == "label" for x in header)
            if (1 < images <= len(body.cells) / 2 and not row_each) or (
                index == 0 and grouped and len(header) > len(body.cells)
            ):
                return at, index, False
    return at, None, False


def read_plain(grid: Grid, request: Request) -> Table:
    at, image, _ = locate(grid, request)
    if image is not None:
        header, body = _split(grid, at)
        once = len(set(body.cells[:, image].tolist())) > len(body.cells) / 2
        return (_transposed if once else _long)(header, body, image, request)
    if request.block is not None:
        raise InputError(
            f"{grid.name} is a plain table with one block of values. Leave out `--block`."
        )
    return _wide(grid, at, request, f"plain table, {grid.format}")
