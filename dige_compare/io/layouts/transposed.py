"""Tables with a row per image. They are turned round, and then read as wide ones are."""

import numpy as np

from dige_compare.common.errors import InputError, listing, warn
from dige_compare.experiment import words
from dige_compare.experiment.names import fold
from dige_compare.io.formats.grid import Cells, Grid
from dige_compare.io.layouts import blocks, numbers
from dige_compare.io.layouts.columns import image_columns
from dige_compare.io.layouts.header import FULL_ROW
from dige_compare.io.layouts.table import Table, Wide, wide_table
from dige_compare.io.layouts.wide import in_block, sheet_columns
from dige_compare.io.request import ReadRequest


def _rows_about_spots(grid: Grid, at: int, image: int) -> list[int]:
    """The named rows above the header, such as a panel's assays. Titles are shorter."""
    filled = grid.cells[: at + 1] != ""
    full = filled.sum(axis=1) >= FULL_ROW * filled[at].sum()
    return [row for row in range(at) if full[row] and filled[row, image]]


def _is_worded(column: Cells) -> bool:
    cells = numbers.thinned(column).tolist()
    return not any(map(numbers.is_number, cells)) and any(map(numbers.is_text, cells))


def _images(names: list[str], turned: Grid, first: int, request: ReadRequest) -> list[int]:
    """The rows from ``first`` on that hold values, less those that a sheet shows to be no images."""
    rows = range(first, len(names))
    found = [i for i in rows if fold(names[i]) not in ("", fold(request.id))]
    found = [i for i in found if not _is_worded(turned.cells[:, i])]
    if request.sheet is None or request.block is not None:
        return found
    listed = [first + index for index in sheet_columns(turned.name, names[first:], request)]
    if not set(found) - set(listed):
        return listed
    alike = set(image_columns(names, turned, listed, request))
    return sorted({*listed, *(i for i in found if i in alike or request.ignores(names[i]))})


def read_transposed(
    grid: Grid, at: int, header: list[str], body: Grid, image: int, request: ReadRequest
) -> Table:
    """Columns about the samples go first, where rows of labels are sought."""
    names = body.cells[:, image].tolist()
    described = set(map(fold, request.sheet.header)) if request.sheet else set()
    of_block = blocks.members(names, request.block or "").values()
    ignored = request.sparing([*names, *of_block]).ignores
    columns = [index for index, name in enumerate(header) if index != image and name]
    if left := [i for i in columns if fold(header[i]) in described or ignored(header[i])]:
        warn(
            f"In {body.name}, column {listing(header[i] for i in left)} is not taken for a spot, "
            "and is left out."
        )
    order = sorted(set(columns) - set(left))
    if not order:
        raise InputError(f"{body.name} has a row per image, but no column of a spot is left.")
    # Rows of text, such as further ids, would make every column look like labels.
    values = body.cells[[not _is_worded(row[order]) for row in body.cells]]
    order.sort(
        key=lambda index: (
            not (words.describes_samples(header[index]) or _is_worded(values[:, index]))
        )
    )
    above = _rows_about_spots(grid, at, image) if header == grid.row(at) else []
    rows = grid.take(np.concatenate([above, np.searchsorted(grid.lines, body.lines)]).astype(int))
    turned = rows.transposed(header).take(np.array(order, dtype=np.intp))
    names = [header[image], *rows.cells[:, image].tolist()]
    images = {index: names[index] for index in _images(names, turned, len(above) + 1, request)}
    others = [index for index in range(1, len(names)) if index not in images]
    wide, format_name = Wide(names, turned, 0, images, others), f"transposed table, {body.format}"
    unnamed = [] if request.ignores("") else [i for i, x in enumerate(names) if i and not x]
    if unnamed := [i for i in unnamed if numbers.mostly_numbers(turned.cells[:, i])]:
        raise InputError(
            f"{rows.place(unnamed[0] - 1)} holds numbers but names no image. Name it, or remove it."
        )
    if request.block is None:
        table = wide_table(format_name, wide, request)
        table.name_left_out(
            [names[i] for i in others if numbers.mostly_numbers(turned.cells[:, i])]
        )
    else:
        table = in_block(format_name, wide, request)
    table.roster.aliases += [header[index] for index in left]
    return table
