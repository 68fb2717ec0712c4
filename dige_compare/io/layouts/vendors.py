"""Exports of gel software and of Progenesis QI. Each reader returns None for another's file."""

import re
from collections.abc import Callable

import numpy as np

from dige_compare.common.errors import InputError, listing, notice, warn
from dige_compare.design import names
from dige_compare.design.names import fold
from dige_compare.design.places import kind_of_place
from dige_compare.io.formats.grid import Grid
from dige_compare.io.layouts import numbers
from dige_compare.io.layouts.columns import Likeness, named_column
from dige_compare.io.layouts.header import carried, split_header
from dige_compare.io.layouts.long import long_table
from dige_compare.io.layouts.table import Table, Wide, add_coordinate, add_raw_volumes, wide_table
from dige_compare.io.request import ReadRequest

_ZERO = re.compile(r"(-?[0.,]+([eE][+-]?\d+)?( ?[a-zA-Z]+)?)?")
_PROGENESIS = {
    "normalized volume": "normalized",
    "normalised volume": "normalized",
    "normalized abundance": "normalized",
    "normalised abundance": "normalized",
    "volume": "raw",
    "raw volume": "raw",
    "raw abundance": "raw",
}


def _find(grid: Grid, test: Callable[[list[str]], bool]) -> int | None:
    return next((index for index, row in enumerate(grid.folded_top) if test(row)), None)


def warn_of_absent(file: str, block: str, names: dict[str, list[str]]) -> None:
    """``names`` are the images of each block. One that only other blocks have is lost."""
    absent = [name for images in names.values() for name in images if name not in names[block]]
    if absent := list(dict.fromkeys(absent)):
        warn(
            f"In {file}, {listing(absent)} is in another block only, and not in {block!r}.",
            code="image-not-in-block",
        )


def decyder(grid: Grid, request: ReadRequest) -> Table | None:
    """DeCyder BVA: rows of images and groups, over a pair of columns per image."""
    kinds = {"std abund.": "normalized", "volume": "raw"}
    at = _find(grid, lambda row: "master no." in row and sum(cell in kinds for cell in row) > 1)
    if at is None:
        return None
    top = grid.folded_top[:at]
    rows = {key: carried(grid.row(i)) for i, row in enumerate(top) for key in row[:3]}
    if "image" not in rows:
        raise InputError(
            f"{grid.name} is a DeCyder export without its row of image names. Export it again.",
            code="no-image-names",
        )
    header, body = split_header(grid, at, may_lack_first=False)
    blocks = {name: kind for key, kind in kinds.items() for name in header if fold(name) == key}
    block = request.choose_block(grid.name, blocks)
    members = {x: {i: rows["image"][i] for i, y in enumerate(header) if y == x} for x in blocks}
    warn_of_absent(grid.name, block, {x: list(names.values()) for x, names in members.items()})
    spot = [fold(name) for name in header].index("master no.")
    others = [index for index, name in enumerate(header) if header.count(name) == 1]
    labels = {"group": rows["group"]} if "group" in rows else {}
    wide = Wide(header, body, spot, members[block], others, labels)
    table = wide_table("DeCyder BVA export", wide, request)
    table.came_from(block, blocks)
    if table.normalized:
        table.scale = "signed-ratio"
    for name in dict.fromkeys(header):
        columns = {rows["image"][i]: i for i, other in enumerate(header) if other == name}
        raw = table.normalized and blocks.get(name) == "raw"
        if not raw and kind_of_place(name) not in ("x", "y"):
            continue
        if len(columns) > 1 and set(table.roster.names) <= set(columns):
            cells = body.cells[table.rows][:, [columns[image] for image in table.roster.names]]
            if raw:
                add_raw_volumes(table, numbers.rough(cells))
            else:
                add_coordinate(table, name, numbers.rough(cells))
    read = {*blocks, *table.by_image}
    table.name_left_out(wide.numeric_besides(lambda index: header[index] in read))
    return table


def _progenesis_header(grid: Grid) -> tuple[int, int] | None:
    """The rows of blocks and of names. A row of groups usually lies between them."""
    top = grid.folded_top
    for at, row in enumerate(top[:-2]):
        if not row[0] and (blocks := set(row) & set(_PROGENESIS)):
            below = next((i for i in range(at + 2, len(top)) if sum(map(bool, top[i])) > 2), at)
            if not top[at + 1][0] and top[below][0] not in ("", *top[below][1:]):
                return at, below
            if top[at + 1][0] and len(blocks) > 1:
                return at, at + 1
    return None


def _block_columns(header: list[str], body: Grid, under: list[int]) -> list[int]:
    """The images under a heading. Notes and the like can follow the last block without one."""
    sure = [index for index in under if header.count(header[index]) > 1]
    lone = [i for i in under if i not in sure and numbers.mostly_numbers(body.cells[:, i])]
    if not sure:
        sure = [index for index in lone if not names.annotation(header[index])] or lone
    trailing = [index for index in lone if index > sure[-1] and under[-1] == len(header) - 1]
    likeness = Likeness(body, sure) if trailing else None
    unlike = [
        index
        for index in trailing
        if likeness and (likeness.alike(index) is False or not likeness.sized(index))
    ]
    return sorted({*sure, *lone} - set(unlike))


def progenesis(grid: Grid, request: ReadRequest) -> Table | None:
    """SameSpots and QI: rows of blocks and groups, over the image names once per block."""
    if (found := _progenesis_header(grid)) is None:
        return None
    first, at = found
    over = carried(grid.row(first))
    header, body = split_header(grid, at, may_lack_first=False)
    blocks = {name: kind for key, kind in _PROGENESIS.items() for name in over if fold(name) == key}
    block = request.choose_block(grid.name, blocks)
    members = {
        x: _block_columns(header, body, [i for i, y in enumerate(over) if y == x and header[i]])
        for x in blocks
    }
    names = {x: [header[index] for index in columns] for x, columns in members.items()}
    warn_of_absent(grid.name, block, names)
    known = {name for images in names.values() for name in images}
    wide = Wide(
        header,
        body,
        0,
        {index: header[index] for index in members[block]},
        [index for index, name in enumerate(header) if name not in known],
        {"group": carried(grid.row(first + 1))} if at > first + 1 else {},
    )
    product = "QI" if "abundance" in fold(block) else "SameSpots"
    table = wide_table(f"Progenesis {product} export", wide, request)
    table.came_from(block, blocks)
    unread = [f"{name} *" for name in over if name and name not in blocks]
    table.name_left_out(wide.numeric_besides(lambda index: header[index] in known) + unread)
    return table


def pdquest(grid: Grid, request: ReadRequest) -> Table | None:
    """PDQuest: a row per spot and gel. It fills in a quantity even for a spot it did not find."""
    kinds = {"quantity": "raw", "norm qty": "normalized", "norm. quantity": "normalized"}
    at = _find(grid, lambda row: {"ssp", "gel name"} <= set(row) and bool(set(kinds) & set(row)))
    if at is None:
        return None
    header, body = split_header(grid, at, may_lack_first=False)
    folded = [fold(name) for name in header]
    blocks = {header[folded.index(x)]: kinds[x] for x in kinds if x in folded}
    block = request.choose_block(grid.name, blocks)
    shape = [index for index, name in enumerate(folded) if name.startswith(("size ", "peak"))]
    sizes = body.cells[:, shape].tolist()
    absent = np.array([bool(row) and all(map(_ZERO.fullmatch, row)) for row in sizes])
    spot = named_column(header, body, request)
    spot = folded.index("ssp") if spot is None else spot
    columns = spot, folded.index("gel name"), header.index(block)
    table = long_table("PDQuest export", body, header, columns, request, absent)
    table.came_from(block, blocks)
    if absent.any():
        table.remarks.append(
            notice(
                f"{absent.sum()} rows have no size or peak: those spots count as missing.",
                code="undetected-spots",
            )
        )
    return table
