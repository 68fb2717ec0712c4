"""Tables with a row per spot and image."""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from dige_compare.common.arrays import Flags, Ints
from dige_compare.common.errors import InputError, listing, unknown, warn
from dige_compare.common.offers import offer
from dige_compare.common.spelling import setting
from dige_compare.design import names
from dige_compare.design.names import codes, fold
from dige_compare.design.places import kind_of_place
from dige_compare.design.sheet import KNOWN_COLUMNS
from dige_compare.io import limits
from dige_compare.io.formats.grid import Cells, Grid
from dige_compare.io.layouts import columns, numbers
from dige_compare.io.layouts.columns import spot_column
from dige_compare.io.layouts.header import WORDS_OF_A_NOTE, EndRows, non_spots
from dige_compare.io.layouts.table import MOST_NAMED, Table, annotations_of, assemble
from dige_compare.io.request import ReadRequest
from dige_compare.io.roster import match_images

_DESIGN = (*KNOWN_COLUMNS, "batch")


def _named_rows(body: Grid, spot: int, image: int) -> slice:
    """The rows of a long table, less the notes and totals at its ends, which name no image."""
    whole = (body.cells[:, [spot, image]] != "").all(axis=1)
    first, last = int(whole.argmax()), len(whole) - int(whole[::-1].argmax())
    notes = np.flatnonzero(~whole).tolist()
    for row in notes:
        name, image_name = body.cells[row, [spot, image]].tolist()
        like_an_id = re.search(r"\d", name) and len(name.split()) < WORDS_OF_A_NOTE
        if first <= row < last or image_name or like_an_id:
            raise InputError(
                f"{body.place(row)} lacks its spot or its image. Fill it in.", code="incomplete-row"
            )
    if notes:
        more = f", with {len(notes) - 1} more such row(s)" * (len(notes) > 1)
        warn(
            f"{body.place(notes[0])} names no image, so it is taken for a note or a summary. It is "
            f"left out{more}.",
            code="note-left-out",
        )
    return slice(first, last)


def _firsts(code: Ints) -> Ints:
    return np.unique(code, return_index=True)[1]


def _label_of_each(cells: Cells, image: Ints) -> tuple[Cells, int | None]:
    """Each image's first label, which may be written only once, and a row that contradicts one."""
    written = np.flatnonzero(cells != "")
    labels = np.zeros(image.max() + 1, dtype=cells.dtype)
    first = written[_firsts(image[written])]
    labels[image[first]] = cells[first]
    odd = written[cells[written] != labels[image[written]]]
    # A column of values differs in nearly every row, so the first that truly differs is enough.
    return labels, next((int(x) for x in odd if fold(cells[x]) != fold(labels[image[x]])), None)


def _describe_images(
    table: Table, body: Grid, columns: dict[int, str], image: Ints, request: ReadRequest
) -> list[int]:
    """Give the table the columns that are constant for each image, and return those."""
    constant, used = [], np.unique(image)
    for index, name in columns.items():
        labels, odd = _label_of_each(body.cells[:, index], image)
        wanted = names.group(name) or request.mentions(name)
        if odd is None and name:
            (table.labels if wanted else table.further_labels)[name] = labels[used].tolist()
            table.exported |= wanted
            constant.append(index)
        elif odd is not None and (wanted or fold(name) in _DESIGN or names.individual(name)):
            conflict = (
                f"{body.place(odd)} has {name} {str(body.cells[odd, index])!r}, where an earlier row "
                f"of the same image has {str(labels[image[odd]])!r}."
            )
            in_sheet = request.sheet and any(map(names.individual, request.sheet.header))
            if names.individual(name) and not in_sheet:  # or repeats would count as samples
                raise InputError(
                    f"{conflict} Make the rows agree, or use {setting('ignore', name)}.",
                    code="conflicting-labels",
                    fix={"ignore": (*request.ignore, name)},
                )
            remedy = "So the column is not used. If it describes the images, make the rows agree."
            table.conflicts.append(f"{conflict} {remedy}")
            warn(table.conflicts[-1], code="conflicting-labels")
    return constant


def long_table(
    format_name: str,
    body: Grid,
    header: list[str],
    columns: tuple[int, int, int],
    request: ReadRequest,
    absent: Flags | None = None,
) -> Table:
    """Spread rows of spot, image and value. Columns that depend on one of the first two are kept."""
    named = _named_rows(body, columns[0], columns[1])
    body, absent = body.take(named), None if absent is None else absent[named]
    spots, images = (body.cells[:, index].tolist() for index in columns[:2])
    spot, image = codes(" ".join(x.split()) for x in spots), codes(map(fold, images))
    first_spot, image_names = _firsts(spot), [images[row] for row in _firsts(image)]
    roster = match_images(body.name, image_names, request)
    used = np.array([name in roster.names for name in image_names])
    limits.check_shape(body.name, len(first_spot), int(used.sum()))
    at = np.flatnonzero(used[image])
    in_use = body if used.all() else body.take(at)
    cell = spot[at], np.cumsum(used)[image[at]] - 1

    def label(row: int, _: int = 0) -> str:
        return f"spot {spots[at[row]]!r} on {images[at[row]]!r}"

    if (twice := np.flatnonzero(pd.Index(cell[0] * len(used) + cell[1]).duplicated())).size:
        text = f"{in_use.place(twice[0])} repeats {label(twice[0])}. Keep one row."
        raise InputError(text, code="repeated-row")
    read = numbers.parse(in_use, [columns[2]], label, request)[:, 0]
    values = np.full((len(first_spot), used.sum()), np.nan)
    values[cell] = read if absent is None else np.where(absent[at], np.nan, read)
    ids = [spots[row] for row in first_spot]
    rest = {i: body.cells[:, i] for i in range(len(header)) if i not in columns}
    kept = [index for index, cells in rest.items() if (cells == cells[first_spot][spot]).all()]
    of_spots = body.take(first_spot)
    no_spots = non_spots(EndRows(ids), values, of_spots, [])
    annotations = annotations_of(of_spots, header, kept, request.decimal)
    table = assemble(body.name, format_name, ids, values, annotations, roster, no_spots)
    ignored = request.sparing(image_names).ignores
    table.roster.aliases += [header[index] for index in rest if ignored(header[index])]
    others = {i: header[i] for i in rest if i not in kept and not ignored(header[i])}
    placed = [index for index, name in others.items() if kind_of_place(name) in ("x", "y")]
    for index in placed:
        places = np.full(values.shape, np.nan)
        places[cell] = numbers.by_image(body, in_use.cells[:, index], request.decimal)
        table.add_coordinate(others.pop(index), places[table.rows])
    of_images = _describe_images(table, in_use, others, image[at], request)
    unread = [header[i] or f"column {i + 1}" for i in rest if i not in {*kept, *placed, *of_images}]
    if named_unread := listing(unread, MOST_NAMED):
        table.remark(f"Columns that are not read: {named_unread}.", code="unread-columns")
    return table


class _Columns:
    """Counts the distinct values of a long table's columns."""

    def __init__(self, body: Grid) -> None:
        self._rows = len(body.cells)
        self._codes = cache(lambda index: pd.factorize(body.cells[:, index].astype(object))[0])

    def distinct(self, first: int, second: int | None = None) -> int:
        """How many values, or pairs of values, there are."""
        if second is None:
            return int(self._codes(first).max()) + 1
        return len(pd.unique(self._codes(first) * self._rows + self._codes(second)))

    def varies_within(self, index: int, other: int) -> bool:
        return self.distinct(index, other) > self.distinct(other)


def _spots(header: list[str], body: Grid, image: int, seen: _Columns, request: ReadRequest) -> int:
    """The likeliest column whose values come again, and differ within an image."""
    free = [index for index in range(len(header)) if index != image]
    left = [index for index in free if request.id or not request.ignores(header[index])]
    while left:
        spot = spot_column(header, body, left, request, unique=False)
        spot = left[0] if spot is None else spot
        repeats = seen.distinct(spot) < len(body.cells) and not names.volume(header[spot])
        if request.id or (repeats and seen.varies_within(spot, image)):
            return spot
        left.remove(spot)
    raise InputError(
        f"{body.name} has several rows for each image, but no column in which the spots come "
        "again. Name the column of spot ids with `--id`.",
        code="no-id-column",
    )


def _by_gel_and_dye(header: list[str], body: Grid, gel: int, dye: int) -> tuple[list[str], Grid]:
    """With a last column that names each image by its gel and its dye."""
    images = np.strings.add(np.strings.add(body.cells[:, gel], "_"), body.cells[:, dye])
    images[body.cells[:, gel] == ""] = ""
    cells, typed = np.column_stack([body.cells, images]), np.pad(body.typed, ((0, 0), (0, 1)))
    return [*header, "image"], replace(body, cells=cells, typed=typed)


def _values(header: list[str], body: Grid, measured: list[int], request: ReadRequest) -> int:
    measured = [index for index in measured if not request.ignores(header[index])]
    measured = [i for i in measured if header[i] and not names.row_number(header[i])] or measured
    chosen = [index for index in measured if names.volume(header[index])]
    chosen = chosen or [index for index in measured if not names.annotation(header[index])]
    if len(chosen) != 1:
        raise InputError(
            f"{body.name} has a row per spot and image, but its column of volumes is unclear "
            f"({listing(header[i] for i in measured) or 'none holds numbers'}). Name it with `--block`.",
            code="unclear-volumes",
        )
    return chosen[0]


def read_long(header: list[str], body: Grid, image: int, request: ReadRequest) -> Table:
    """The block is a column of values or else, as after melting a wide table, part of the names."""
    seen, images = _Columns(body), list(dict.fromkeys(body.cells[:, image].tolist()))
    of_columns = request.sparing(images)
    spot = _spots(header, body, image, seen, of_columns)
    # Without a sheet, a column such as gel gives way to a finer one, where it holds a spot twice.
    if request.sheet is None and seen.distinct(spot, image) < len(body.cells):
        for index, name in enumerate(header):
            finer = names.image_down_a_column(name) and not seen.varies_within(image, index)
            if finer and seen.distinct(image) < seen.distinct(index) <= len(body.cells) / 2:
                image = index
        spot = _spots(header, body, image, seen, of_columns)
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
        members = {images[i]: x for i, x in columns.members(images, request.block).items()}
        if not members:
            choices = (header[index] for index in measured)
            raise unknown(f"column of values in {body.name}", request.block, choices)
        body = body.take(np.array([name in members for name in body.cells[:, image].tolist()]))
        body.cells[:, image] = [members[name] for name in body.cells[:, image].tolist()]  # a copy
        request = columns.ignoring_in_block(request, {name: full for full, name in members.items()})
    values = named[-1] if named else _values(header, body, measured, of_columns)
    table = long_table(f"long table, {body.format}", body, header, (spot, image, values), request)
    in_names = "" if named else request.block or ""
    table.block = in_names or (header[values] if len(measured) > 1 else "")
    of = f", for the names with {in_names!r}" if in_names else ""
    table.remark(f"Read the values in {header[values]!r}{of}.", code="block-read")
    table.remark_on_ids(header[spot])
    return table
