"""Finding a table's header, and the rows of labels above it."""

import re
from collections import Counter
from itertools import accumulate, pairwise

import numpy as np

from dige_compare.common.errors import InputError, listing, warn
from dige_compare.experiment import words
from dige_compare.io.formats.grid import HEADER_WITHIN, Grid
from dige_compare.io.layouts import numbers

Labels = dict[str, list[str]]
FULL_ROW = 0.75  # of the cells of the fullest row
WORDS_OF_A_NOTE = 3  # at the least. A shorter text may be a name.
_LABEL_ROWS = 12
_SAMPLED_COLUMNS = 60
_IDS_WITHIN = 3  # columns from the left
_UNNAMED_LAST_COLUMN = 0.3  # the share of rows that must reach past a header that is one short
# What a row has of a header, from the least to the most.
_FULL, _HEADS_IDS, _DISTINCT_WORDS, _HEADS_IDS_AND_DISTINCT = range(4)
_WRITTEN_OUT = 2 / 3  # of the images. If more have a label, the others were left blank.


def first_full_row(grid: Grid) -> int:
    """The first row that is about as full as the table: titles above it are shorter."""
    filled = (grid.cells[:HEADER_WITHIN] != "").sum(axis=1)
    return int(
        np.argmax(
            filled >= max(min(2, filled.max()), min(filled.max() - 1, FULL_ROW * filled.max()))
        )
    )


def heads_ids(cell: str) -> bool:
    return words.spot_id(cell) or words.protein_id(cell)


def header_row(grid: Grid) -> int:
    """The row that names the columns of numbers. Rows of labels may be as full, but repeat."""
    start = first_full_row(grid)
    some = grid.cells[start:, :: max(1, grid.cells.shape[1] // _SAMPLED_COLUMNS)]
    numeric = [index for index, column in enumerate(some[1:].T) if numbers.mostly_numbers(column)]
    merits = {start: _FULL}
    for at, row in enumerate(some[:-1][:_LABEL_ROWS, numeric].tolist(), start):
        cells, first = list(filter(None, row)), grid.cells[at, 0]
        distinct = len(set(cells)) == len(cells) >= len(row) - 1
        worded = 2 * sum(map(numbers.is_text, cells)) > len(cells)
        if not worded and (max(merits.values()) > _HEADS_IDS or re.search(r"\d", first)):
            break  # the values have begun
        if any(map(heads_ids, grid.row(at)[: _IDS_WITHIN if distinct else 1])):
            merits[at] = _HEADS_IDS_AND_DISTINCT if distinct else _HEADS_IDS
        elif distinct and worded:
            merits[at] = _DISTINCT_WORDS
    best = [at for at, merit in merits.items() if merit == max(merits.values())]
    return best[-1] if merits[best[0]] == _HEADS_IDS else best[0]


def _is_remark(row: list[str]) -> bool:
    """Whether a line that is too short for the table is prose, and not a row that was cut off."""
    prose = re.search(r"\s|^[#*]|^\D*$", row[0]) and not any(map(numbers.is_number, row[1:]))
    return bool(prose) or row[0].endswith(":")


def _without_remarks(body: Grid, width: int) -> Grid:
    if body.lengths is None:
        return body
    keep = np.ones(len(body.cells), dtype=bool)
    for rows in range(len(keep)), reversed(range(len(keep))):
        for row in rows:
            if body.lengths[row] >= width or not _is_remark(body.row(row)):
                break
            keep[row] = False
            warn(f"{body.place(row)} is a note ({listing(body.row(row)[:1])}), and is left out.")
    return body if keep.all() else body.take(keep)


def split_header(grid: Grid, at: int, *, may_lack_first: bool = True) -> tuple[list[str], Grid]:
    """Return the header in row ``at`` and the rows below it, which must fit it cell for cell."""
    header = grid.row(at)
    named = max(index for index, cell in enumerate(header) if cell) + 1
    body = _without_remarks(grid.take(slice(at + 1, None)), named)
    if not len(body.cells):
        raise InputError(f"{grid.name} has no rows under its header. Export the table again.")
    filled = body.cells != ""
    used = int(np.flatnonzero(filled.any(axis=0))[-1]) + 1
    # R leaves the column of row names without a header cell.
    if (
        may_lack_first
        and header[0]
        and used == named + 1
        and filled[:, named].mean() > _UNNAMED_LAST_COLUMN
    ):
        header, named = ["", *header[:-1]], named + 1
    if body.lengths is not None and grid.lengths is not None:
        room = max(named, grid.lengths[at])
        spilled = filled[:, room:].any(axis=1)
        bad = np.flatnonzero((body.lengths < named) | spilled)
        if bad.size:
            raise InputError(
                f"{body.place(bad[0])} has {body.lengths[bad[0]]} cells, but the header has "
                f"{named}. Look there for a missing or stray separator, or a file cut short."
            )
    return header, body


def carried(row: list[str]) -> list[str]:
    """A heading that was merged over several columns is saved over the first of them only."""
    return list(accumulate(row, lambda last, cell: cell or last, initial=""))[1:]


def spread(row: list[str], images: list[int], body: Grid) -> tuple[str, list[str]]:
    """A row's own name, and its label for each column.

    Labels are carried to the right if each is written once. In a row that writes them out, a blank
    stays one.
    """
    start = images[0]
    before = [index for index in range(start) if row[index]]
    if (
        not row[start]
        and before
        and before[-1]
        and numbers.mostly_numbers(body.cells[:, before[-1]])
    ):
        start = before.pop()  # the first heading begins over a column that is left out
    name = row[before[-1]].rstrip(":") if before else ""
    places = [place for place, index in enumerate(images) if row[index]]
    written = [row[images[place]] for place in places]
    if len(places) > _WRITTEN_OUT * len(images) or any(a == b for a, b in pairwise(written)):
        return name, row
    size = len(images) // max(1, len(places))
    if not row[start] and places and places == list(range(places[0], len(images), size)):
        centred = {
            index: written[place // size]
            for place, index in enumerate(images[: size * len(places)])
        }
        return name, [centred.get(index, "") for index in range(len(row))]
    return name, [""] * start + carried(row[start:])


def labels_above(grid: Grid, at: int, images: list[int], *, warning: bool) -> Labels:
    """The rows above the header that sort the images into sets, by each row's own name."""
    found: Labels = {}
    body = grid.take(slice(at + 1, None))
    for index in range(max(0, at - _LABEL_ROWS), at) if images else ():
        name, row = spread(grid.row(index), images, body)
        sizes = Counter(row[image] for image in images)
        labels = list(filter(None, sizes))
        title = any(words.date(label) or label.endswith(":") for label in labels)
        if (
            len(labels) < 2
            or all(map(words.generic, labels))
            or (title and not words.describes_samples(name))
        ):
            continue  # a title, or headings such as Raw and Normalized
        if words.describes_samples(name) or (min(sizes.values()) > 1 and row[images[0]]):
            unnamed = not name or heads_ids(name) or name in grid.row(at)
            found[f"row {grid.lines[index]}" if unnamed else name] = row
        elif warning and len(sizes) < len(images):
            warn(
                f"{grid.place(index)} has headings ({listing(labels, 4)}) that do not sort the "
                "images into groups, and are not used. If they are the groups, put each over its "
                "first image, or give a sample sheet with `--samples`."
            )
    return found
