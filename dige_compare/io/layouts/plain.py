"""Plain tables: telling their layout, and reading the wide and the transposed one."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dige_compare.common.errors import InputError, listing, warn
from dige_compare.design import names
from dige_compare.design.names import fold, repeated
from dige_compare.io import limits
from dige_compare.io.formats.grid import HEADER_WITHIN, Cells, Grid
from dige_compare.io.layouts import columns, numbers
from dige_compare.io.layouts.columns import image_columns, members, require_members, spot_column
from dige_compare.io.layouts.header import FULL_ROW, header_row, labels_above, split_header
from dige_compare.io.layouts.long import read_long
from dige_compare.io.layouts.table import Table, Wide, warn_of_absent, wide_table
from dige_compare.io.request import RawSheet, ReadRequest
from dige_compare.io.roster import candidates, listed_images

_NEAR_HEADER = 2  # rows from the likeliest one
_NAMES_PER_LISTED_IMAGE = 4  # in a column that nothing else shows to hold image names


def _table(format_name: str, wide: Wide, request: ReadRequest) -> Table:
    """Read the images, or those of the block that is asked for, and name what is left out."""
    if request.block is None:
        table = wide_table(format_name, wide, request)
        table.name_left_out(wide.numeric_besides(wide.images.__contains__))
        return table
    header, block = wide.header, request.block
    images = require_members(wide.body.name, header, block)
    starred = columns.starred(header, images.values())
    of_blocks = {index for index, name in enumerate(starred) if name != header[index]}
    others = [i for i in sorted({*wide.others, *wide.images}) if i not in {*of_blocks, *images}]
    sizes = Counter(starred[index] for index in of_blocks - set(images))
    patterns = [pattern for pattern, size in sizes.items() if size > 1]
    absent = columns.in_others_only(header, patterns, images.values())
    warn_of_absent(wide.body.name, (x for x in absent if not request.ignores(x)), block)
    request = columns.ignoring_in_block(request, {name: header[i] for i, name in images.items()})
    table = wide_table(format_name, replace(wide, images=images, others=others), request)
    table.roster.aliases += [x for i, x in enumerate(header) if i in of_blocks or i in images]
    table.block = block
    table.remark_on_block(f"the values in {starred[min(images)]!r}")
    table.name_left_out(replace(wide, header=starred).numeric_besides(images.__contains__))
    return table


def _check_named(
    header: list[str], body: Grid, request: ReadRequest, place: Callable[[int], str]
) -> None:
    for index, name in enumerate(header if not request.ignores("") else ()):
        if index and not name and numbers.mostly_numbers(body.cells[:, index]):
            text = f"{place(index)} holds numbers but has no name. Name it, or remove it."
            raise InputError(text, code="unnamed-image")


def _read_wide(grid: Grid, at: int, header: list[str], body: Grid, request: ReadRequest) -> Table:
    if request.block is None:
        columns = image_columns(header, body, listed_images(grid.name, header, request), request)
    else:
        columns = list(require_members(grid.name, header, request.block))
    free = sorted(set(range(len(header))) - set(columns))
    _check_named(header, body, request, lambda index: f"{grid.place(at)}: column {index + 1}")
    spot = spot_column(header, body, free, request)
    labels = labels_above(grid, at, columns, warning=request.sheet is None)
    images = {index: header[index] for index in columns}
    if labels and repeated(images.values()) and all(map(names.replicate, images.values())):
        images = {i: " ".join([*(row[i] for row in labels.values()), x]) for i, x in images.items()}
    others = [index for index in free if index != spot]
    wide = Wide(header, body, spot, images, others, labels)
    table = _table(f"plain table, {grid.format}", wide, request)
    if spot is None:
        table.remark(
            "The table has no spot ids, so spots are numbered by row.", code="numbered-spots"
        )
    elif spot or numbers.mostly_numbers(body.cells[:, spot]):
        table.remark_on_ids(header[spot])
    return table


def _rows_about_spots(grid: Grid, at: int, image: int) -> list[int]:
    """The named rows above the header, such as a panel's assays. Titles are shorter."""
    filled = grid.cells[: at + 1] != ""
    full = filled.sum(axis=1) >= FULL_ROW * filled[at].sum()
    return [row for row in range(at) if full[row] and filled[row, image]]


def _is_worded(column: Cells) -> bool:
    cells = numbers.thinned(column).tolist()
    return not any(map(numbers.is_number, cells)) and any(map(numbers.is_text, cells))


def _images(headings: list[str], turned: Grid, first: int, request: ReadRequest) -> list[int]:
    """The rows from ``first`` on that hold values, less those that a sheet shows to be no images."""
    rows = range(first, len(headings))
    valued = [i for i in rows if fold(headings[i]) not in ("", fold(request.id))]
    valued = [i for i in valued if not _is_worded(turned.cells[:, i])]
    if request.sheet is None or request.block is not None:
        return valued
    listed = [first + index for index in listed_images(turned.name, headings[first:], request)]
    if not set(valued) - set(listed):
        return listed
    alike = set(image_columns(headings, turned, listed, request))
    return sorted({*listed, *(i for i in valued if i in alike or request.ignores(headings[i]))})


def _read_transposed(
    grid: Grid, at: int, header: list[str], body: Grid, image: int, request: ReadRequest
) -> Table:
    """A table with a row per image is turned round, and then read as a wide one.

    Its columns about the samples go first, since rows of labels are sought at the top.
    """
    headings = body.cells[:, image].tolist()
    described = set(map(fold, request.sheet.header)) if request.sheet else set()
    of_block = members(headings, request.block or "").values()
    ignored = request.sparing([*headings, *of_block]).ignores
    columns = [index for index, name in enumerate(header) if index != image and name]
    if left := [i for i in columns if fold(header[i]) in described or ignored(header[i])]:
        warn(
            f"In {body.name}, column {listing(header[i] for i in left)} is not taken for a spot, "
            "and is left out.",
            code="column-left-out",
        )
    order = sorted(set(columns) - set(left))
    if not order:
        raise InputError(
            f"{body.name} has a row per image, but no column of a spot is left.", code="empty-table"
        )
    # Rows of text, such as further ids, would make every column look like labels.
    values = body.cells[[not _is_worded(row[order]) for row in body.cells]]
    order.sort(key=lambda i: not (names.describes_samples(header[i]) or _is_worded(values[:, i])))
    above = _rows_about_spots(grid, at, image) if header == grid.row(at) else []
    rows = grid.take(np.concatenate([above, np.searchsorted(grid.lines, body.lines)]).astype(int))
    turned = rows.transposed(header).take(np.array(order, dtype=np.intp))
    headings = [header[image], *rows.cells[:, image].tolist()]
    images = {i: headings[i] for i in _images(headings, turned, len(above) + 1, request)}
    others = [index for index in range(1, len(headings)) if index not in images]
    _check_named(headings, turned, request, lambda index: rows.place(index - 1))
    wide = Wide(headings, turned, 0, images, others)
    table = _table(f"transposed table, {body.format}", wide, request)
    table.roster.aliases += [header[index] for index in left]
    return table


def _rows_of_names(grid: Grid, at: int, sheet: RawSheet) -> list[int]:
    """The rows that could be the header: the likeliest, its neighbours, and any with the sheet's words."""
    cells = {cell for column in sheet.columns for cell in column if numbers.is_text(cell)}
    top = enumerate(grid.cells[:HEADER_WITHIN].tolist())
    near = [i for i, row in top if abs(i - at) <= _NEAR_HEADER or len(cells.intersection(row)) > 1]
    return sorted(near, key=lambda index: index != at)


def _fit(sheet: RawSheet, images: list[str], request: ReadRequest) -> int:
    """How many images the sheet's best column names."""
    fitting = candidates(sheet, images, request)
    return max((len(x.found) or len(set(sheet.columns[i])) for i, x in fitting.items()), default=0)


def _fit_of_columns(
    header: list[str], body: Grid, sheet: RawSheet, request: ReadRequest
) -> dict[int, int]:
    """For the columns that could name the images, of which the sheet may list only a few."""
    # Any long column of numbers holds a sheet's numbers, so these need the heading to agree.
    worded = not any(map(str.isdigit, sheet.columns[sheet.usual]))
    width, fits = range(body.cells.shape[1]), {}
    for index in sorted({*width[:HEADER_WITHIN], *width[-HEADER_WITHIN:]}):
        column = body.cells[:, index]
        likely = names.image_down_a_column(header[index]) or (
            worded and bool(request.ignore) and not numbers.mostly_numbers(column)
        )
        most = limits.COLUMNS if likely else _NAMES_PER_LISTED_IMAGE * len(sheet.columns[0])
        few = len(set(numbers.thinned(column).tolist())) <= most  # a sample rules out most columns
        if few and len(images := list(dict.fromkeys(column.tolist()))) <= most:
            fits[index] = _fit(sheet, images, request)
    return fits


def _has_a_row_per_spot(header: list[str], body: Grid, request: ReadRequest) -> bool:
    """Whether the ids are all different. Row numbers, which may be headed "id", always are."""
    named = [index for index, name in enumerate(header) if name and fold(name) == fold(request.id)]
    first, has_ids = header[0], any(map(names.any_id, header[1:]))
    keyed = fold(first) == "id" and has_ids and any(map(names.volume, header))  # as in a database
    if not named and (not first or keyed or names.row_number(first) or request.ignores(first)):
        return False
    return len(set(body.cells[:, named[0] if named else 0].tolist())) == len(body.cells)


def _over_further_ids(grid: Grid, at: int, image: int) -> int | None:
    """A row per image may have its header above a row of further ids, which then looks like it."""
    filled = (grid.cells[: at + 1] != "").sum(axis=1)
    heads = (names.image_down_a_column(cell) for cell in grid.cells[:at, image].tolist())
    return next((row for row, x in enumerate(heads) if x and filled[row] >= filled[at]), None)


def _has_groups(header: list[str]) -> bool:
    return any(names.group(name) or fold(name) == "label" for name in header)


def _has_a_row_per_image(header: list[str], body: Grid, image: int) -> bool:
    """For a table without a sheet, whose column ``image`` is headed like the images' names."""
    cells = body.cells[:, image].tolist()
    of_spots = any(names.any_id(name) and fold(name) not in ("id", "#") for name in header)
    names_them = image == 0 or (len(set(cells)) == len(cells) and not of_spots)
    return names_them and _has_groups(header) and len(header) > len(cells)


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
            "gel image, separated by commas, semicolons or tabs.",
            code="too-few-columns",
        )
    header, body = split_header(grid, at)
    if sheet is not None:
        down = _fit_of_columns(header, body, sheet, request)
        if max(down.values(), default=0) > best:
            fitting = [index for index, fit in down.items() if fit == max(down.values())]
            image = max(fitting, key=lambda index: names.image_down_a_column(header[index]))
            above = _over_further_ids(grid, at, image)
            return at if above is None else above, image, True
        return (max(fits, key=lambda row: fits[row]) if best else at), None, bool(best)
    if (above := _over_further_ids(grid, at, 0)) is not None and _has_groups(
        [name for name, below in zip(grid.row(above), header, strict=True) if not below]
    ):
        return above, 0, False
    for index, name in enumerate(header):
        if names.image_down_a_column(name):
            repeats = 1 < len(set(body.cells[:, index].tolist())) <= len(body.cells) / 2
            turned = _has_a_row_per_image(header, body, index)
            if turned or (repeats and not _has_a_row_per_spot(header, body, request)):
                return at, index, False
    return at, None, False


def read_plain(grid: Grid, request: ReadRequest) -> Table:
    at, image, _ = locate(grid, request)
    header, body = split_header(grid, at)
    if image is None:
        return _read_wide(grid, at, header, body, request)
    if len(set(body.cells[:, image].tolist())) > len(body.cells) / 2:
        return _read_transposed(grid, at, header, body, image, request)
    return read_long(header, body, image, request)
