"""Plain tables with a row per spot and a column per image."""

from collections import Counter
from dataclasses import replace

from dige_compare.common.errors import InputError, listing, warn
from dige_compare.experiment import words
from dige_compare.experiment.sheet import repeated
from dige_compare.io.formats.grid import Grid
from dige_compare.io.layouts import blocks, numbers
from dige_compare.io.layouts.columns import image_columns, spot_column
from dige_compare.io.layouts.header import labels_above
from dige_compare.io.layouts.table import Table, Wide, wide_table
from dige_compare.io.request import ReadRequest
from dige_compare.io.sheets.roster import listed_images


def sheet_columns(file: str, header: list[str], request: ReadRequest) -> list[int]:
    """The columns that the sample sheet names."""
    names = listed_images(file, header, request)
    return [index for index, name in enumerate(header) if name in names]


def _block_columns(file: str, header: list[str], request: ReadRequest) -> dict[int, str]:
    assert request.block is not None
    return blocks.require_members(file, header, request.block)


def in_block(format_name: str, wide: Wide, request: ReadRequest) -> Table:
    """Read the block that the request names. The other blocks' columns are named, and left out."""
    header, images = wide.header, _block_columns(wide.body.name, wide.header, request)
    starred = blocks.starred(header, images.values())
    of_blocks = {index for index, name in enumerate(starred) if name != header[index]}
    others = [i for i in sorted({*wide.others, *wide.images}) if i not in {*of_blocks, *images}]
    sizes = Counter(starred[index] for index in of_blocks - set(images))
    patterns = [pattern for pattern, size in sizes.items() if size > 1]
    absent = blocks.in_others_only(header, patterns, images.values())
    if absent := [name for name in absent if not request.ignores(name)]:
        warn(
            f"In {wide.body.name}, {listing(absent)} is in other blocks only, and not in {request.block!r}."
        )
    request = blocks.by_image(request, {name: header[index] for index, name in images.items()})
    table = wide_table(format_name, replace(wide, images=images, others=others), request)
    table.roster.aliases += [x for i, x in enumerate(header) if i in of_blocks or i in images]
    table.remarks.insert(0, f"Read the values in {starred[min(images)]!r}.")
    table.name_left_out(replace(wide, header=starred).numeric_besides(images.__contains__))
    return table


def read_wide(grid: Grid, at: int, header: list[str], body: Grid, request: ReadRequest) -> Table:
    if request.block is None:
        columns = image_columns(header, body, sheet_columns(grid.name, header, request), request)
    else:
        columns = list(_block_columns(grid.name, header, request))
    free = sorted(set(range(len(header))) - set(columns))
    numeric = [index for index in free if numbers.mostly_numbers(body.cells[:, index])]
    if not request.ignores("") and (unnamed := [i for i in numeric if i and not header[i]]):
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
    wide = Wide(header, body, spot, images, others, labels)
    read = wide_table if request.block is None else in_block
    table = read(f"plain table, {grid.format}", wide, request)
    if spot is None:
        table.remarks.append("The table has no spot ids, so spots are numbered by row.")
    elif header[spot] and (spot or spot in numeric) and not words.spot_id(header[spot]):
        table.remarks.append(f"The spot ids are in {header[spot]!r}. `--id` can choose another.")
    if request.block is None:
        table.name_left_out([header[index] for index in numeric if index != spot and header[index]])
    return table
