"""Which columns of a plain long table hold the spots, the images and the values."""

from dataclasses import replace

import numpy as np
import pandas as pd

from dige_compare.common.arrays import Ints
from dige_compare.common.errors import InputError, listing, unknown
from dige_compare.common.offers import offer
from dige_compare.experiment import words
from dige_compare.experiment.names import fold
from dige_compare.io.formats.grid import Grid
from dige_compare.io.layouts import blocks, numbers
from dige_compare.io.layouts.columns import spot_column
from dige_compare.io.layouts.long import long_table
from dige_compare.io.layouts.table import Table
from dige_compare.io.request import ReadRequest


class _Columns:
    """Each column's cells as numbers that count its distinct values, worked out once."""

    def __init__(self, body: Grid) -> None:
        self._cells = body.cells
        self._codes: dict[int, Ints] = {}

    def _of(self, index: int) -> Ints:
        if index not in self._codes:
            self._codes[index] = pd.factorize(self._cells[:, index].astype(object))[0]
        return self._codes[index]

    def distinct(self, first: int, second: int | None = None) -> int:
        """How many values, or pairs of values, there are."""
        if second is None:
            return int(self._of(first).max()) + 1
        return len(pd.unique(self._of(first) * len(self._cells) + self._of(second)))

    def varies_within(self, index: int, other: int) -> bool:
        return self.distinct(index, other) > self.distinct(other)


def _spots(header: list[str], body: Grid, image: int, seen: _Columns, request: ReadRequest) -> int:
    """The likeliest column whose values come again, and differ within an image."""
    free = [index for index in range(len(header)) if index != image]
    left = [index for index in free if request.id or not request.ignores(header[index])]
    while left:
        spot = spot_column(header, body, left, request, unique=False)
        spot = left[0] if spot is None else spot
        repeats = seen.distinct(spot) < len(body.cells) and not words.volume(header[spot])
        if request.id or (repeats and seen.varies_within(spot, image)):
            return spot
        left.remove(spot)
    raise InputError(
        f"{body.name} has several rows for each image, but no column in which the spots come "
        "again. Name the column of spot ids with `--id`."
    )


def _spots_and_images(
    header: list[str], body: Grid, image: int, seen: _Columns, request: ReadRequest
) -> tuple[int, int]:
    """Without a sheet, a column such as gel gives way to a finer one, where it holds a spot twice."""
    spot = _spots(header, body, image, seen, request)
    if request.sheet is None and seen.distinct(spot, image) < len(body.cells):
        for index, name in enumerate(header):
            finer = words.image_down_a_column(name) and not seen.varies_within(image, index)
            if finer and seen.distinct(image) < seen.distinct(index) <= len(body.cells) / 2:
                image = index
        spot = _spots(header, body, image, seen, request)
    return spot, image


def _by_gel_and_dye(header: list[str], body: Grid, gel: int, dye: int) -> tuple[list[str], Grid]:
    """With a last column that names each image by its gel and its dye."""
    names = np.strings.add(np.strings.add(body.cells[:, gel], "_"), body.cells[:, dye])
    names[body.cells[:, gel] == ""] = ""
    typed = None if body.typed is None else np.pad(body.typed, ((0, 0), (0, 1)))
    return [*header, "image"], replace(
        body, cells=np.column_stack([body.cells, names]), typed=typed
    )


def _values(header: list[str], body: Grid, measured: list[int], request: ReadRequest) -> int:
    measured = [index for index in measured if not request.ignores(header[index])]
    measured = [i for i in measured if header[i] and not words.row_number(header[i])] or measured
    chosen = [index for index in measured if words.volume(header[index])]
    chosen = chosen or [index for index in measured if not words.annotation(header[index])]
    if len(chosen) != 1:
        raise InputError(
            f"{body.name} has a row per spot and image, but its column of volumes is unclear "
            f"({listing(header[i] for i in measured) or 'none holds numbers'}). Name it with `--block`."
        )
    return chosen[0]


def _rows_of_block(body: Grid, image: int, members: dict[str, str]) -> Grid:
    """``members`` has each image of the block, by its name with the block's words."""
    body = body.take(np.array([name in members for name in body.cells[:, image].tolist()]))
    cells = body.cells.copy()
    cells[:, image] = [members[name] for name in cells[:, image].tolist()]
    return replace(body, cells=cells)


def read_long(header: list[str], body: Grid, image: int, request: ReadRequest) -> Table:
    """The block is a column of values or else, as after melting a wide table, part of the names."""
    seen, names = _Columns(body), list(dict.fromkeys(body.cells[:, image].tolist()))
    of_columns = request.sparing(names)
    spot, image = _spots_and_images(header, body, image, seen, of_columns)
    folded = list(map(fold, header))
    if request.sheet is None and folded[image] == "gel" and "dye" in folded:
        dye = folded.index("dye")
        if seen.varies_within(dye, image) and seen.distinct(spot, image) < len(body.cells):
            return read_long(*_by_gel_and_dye(header, body, image, dye), len(header), request)
    rest = (index for index in range(len(header)) if index not in (spot, image))
    numeric = [index for index in rest if numbers.mostly_numbers(body.cells[:, index])]
    measured = [i for i in numeric if seen.varies_within(i, spot) and seen.varies_within(i, image)]
    measured = measured or numeric
    offer("block", (header[index] for index in measured))
    named = [index for index in numeric if fold(header[index]) == fold(request.block) != ""]
    if request.block is not None and not named:
        members = {names[i]: x for i, x in blocks.members(names, request.block).items()}
        if not members:
            choices = (header[index] for index in measured)
            raise unknown(f"column of values in {body.name}", request.block, choices)
        body = _rows_of_block(body, image, members)
        request = blocks.by_image(request, {name: full for full, name in members.items()})
    values = named[-1] if named else _values(header, body, measured, of_columns)
    table = long_table(f"long table, {body.format}", body, header, (spot, image, values), request)
    of = "" if named or request.block is None else f", for the names with {request.block!r}"
    table.remarks.append(f"Read the values in {header[values]!r}{of}.")
    if header[spot] and not words.spot_id(header[spot]):
        table.remarks.append(f"The spot ids are in {header[spot]!r}. `--id` can choose another.")
    return table
