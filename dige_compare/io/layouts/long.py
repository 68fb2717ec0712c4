"""Tables with a row per spot and image."""

import re

import numpy as np
import pandas as pd

from dige_compare.common.arrays import Flags, Floats, Ints
from dige_compare.common.errors import InputError, listing, warn
from dige_compare.experiment import words
from dige_compare.experiment.names import codes, fold
from dige_compare.experiment.places import kind_of_place
from dige_compare.experiment.sheet import KNOWN_COLUMNS
from dige_compare.io import limits
from dige_compare.io.formats.grid import Cells, Grid
from dige_compare.io.layouts import numbers, rows
from dige_compare.io.layouts.by_image import add_coordinate
from dige_compare.io.layouts.header import WORDS_OF_A_NOTE
from dige_compare.io.layouts.table import NAMED, Table, annotations_of, assemble
from dige_compare.io.request import ReadRequest
from dige_compare.io.sheets.roster import match_images

_DESIGN = (*KNOWN_COLUMNS, "batch")


def _named_rows(body: Grid, spot: int, image: int) -> slice:
    """The rows of a long table, less the notes and totals at its ends, which name no image."""
    whole = (body.cells[:, [spot, image]] != "").all(axis=1)
    first, last = int(whole.argmax()), len(whole) - int(whole[::-1].argmax())
    for row in np.flatnonzero(~whole).tolist():
        name, of = body.cells[row, [spot, image]].tolist()
        if (
            first <= row < last
            or of
            or (re.search(r"\d", name) and len(name.split()) < WORDS_OF_A_NOTE)
        ):
            raise InputError(f"{body.place(row)} lacks its spot or its image. Fill it in.")
    if notes := np.flatnonzero(~whole).tolist():
        more = f", with {len(notes) - 1} more such row(s)" * (len(notes) > 1)
        warn(
            f"{body.place(notes[0])} names no image, so it is taken for a note or a summary. It is "
            f"left out{more}."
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
    found, used = [], np.unique(image)
    for index, name in columns.items():
        labels, odd = _label_of_each(body.cells[:, index], image)
        wanted = words.group(name) or request.mentions(name)
        if odd is None and name:
            (table.labels if wanted else table.further_labels)[name] = labels[used].tolist()
            table.exported |= wanted
            found.append(index)
        elif odd is not None and (wanted or fold(name) in _DESIGN or words.individual(name)):
            table.conflicts.append(
                f"{body.place(odd)} has {name} {str(body.cells[odd, index])!r}, where an earlier row "
                f"of the same image has {str(labels[image[odd]])!r}. So the column is not used. If "
                "it describes the images, make the rows agree."
            )
            warn(table.conflicts[-1])
    return found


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
    first_spot, names = _firsts(spot), [images[row] for row in _firsts(image)]
    roster = match_images(body.name, names, request)
    used = np.array([name in roster.names for name in names])
    limits.check_shape(body.name, len(first_spot), int(used.sum()))
    at = np.flatnonzero(used[image])
    in_use = body if used.all() else body.take(at)
    if (twice := at[pd.Series(spot[at] * len(names) + image[at]).duplicated().to_numpy()]).size:
        raise InputError(
            f"{body.place(twice[0])} repeats spot {spots[twice[0]]!r} on "
            f"{images[twice[0]]!r}. Keep one row."
        )
    read: Floats = numbers.parse(
        in_use,
        [columns[2]],
        lambda row, _: f"spot {spots[at[row]]!r} on {images[at[row]]!r}",
        request.decimal,
        request.missing,
    )[:, 0]
    values = np.full((len(first_spot), used.sum()), np.nan)
    cell = spot[at], np.cumsum(used)[image[at]] - 1
    values[cell] = read if absent is None else np.where(absent[at], np.nan, read)
    ids = [spots[row] for row in first_spot]
    rest = {i: body.cells[:, i] for i in range(len(header)) if i not in columns}
    kept = [index for index, cells in rest.items() if (cells == cells[first_spot][spot]).all()]
    ends = rows.EndRows(ids)
    no_spots = rows.non_spots(ends, values)
    rows.warn_of_rows(ends, no_spots, lambda row: body.place(first_spot[row]))
    annotations = annotations_of(body.take(first_spot), header, kept)
    table = assemble(format_name, ids, values, annotations, roster, no_spots)
    ignored = request.sparing(names).ignores
    table.roster.aliases += [header[index] for index in rest if ignored(header[index])]
    others = {i: header[i] for i in rest if not ignored(header[i])}
    others = {i: name for i, name in others.items() if i not in kept}
    placed = [index for index, name in others.items() if kind_of_place(name) in ("x", "y")]
    for index in placed:
        places = np.full(values.shape, np.nan)
        places[cell] = numbers.rough(in_use.cells[:, index])
        add_coordinate(table, others.pop(index), places[table.rows])
    of_images = _describe_images(table, in_use, others, image[at], request)
    if unread := [header[i] for i in rest if i not in {*kept, *placed, *of_images} and header[i]]:
        table.remarks.append(f"Columns that are not read: {listing(unread, NAMED)}.")
    return table
