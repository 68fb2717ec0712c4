"""Finding a table's header, and the rows that are no spots: labels, units, summaries and notes.

A row at either end is looked at if its id is unlike a spot's. Its values decide, or a name that no
protein has.
"""

import re
import warnings
from collections import Counter
from collections.abc import Sequence
from itertools import accumulate, dropwhile, pairwise, takewhile

import numpy as np

from dige_compare.common.arrays import Flags, Floats
from dige_compare.common.errors import InputError, listing, warn
from dige_compare.design import names
from dige_compare.io.formats.grid import HEADER_WITHIN, Grid, Labels
from dige_compare.io.layouts import numbers
from dige_compare.io.layouts.row_names import has_row_names

SUMMARY, LABELS, _NOTE = "a summary", "a row of labels", "a note"
DEPTH = 25  # rows from either end
_FEWEST_ROWS = 8  # other rows, for values alone to decide
_FEWEST_SUMMARIZED = 3  # rows
_SAMPLED_NAMES, _SAMPLED_SPOTS = 300, 2000
# How far a summary may be off through rounding: to whole numbers if it is named, or else to two
# decimals, but by no more than a hundredth of itself. A thousandth of itself is always allowed.
_WHOLE, _TWO_DECIMALS, _MOST_ROUNDING, _LEAST_ROUNDING = 0.51, 0.0051, 0.01, 1e-3
_FAR_BELOW, _FAR_ABOVE = 4, 2  # factors beyond the range of all spots
_CODED_SPOTS = 0.02  # the share of spots that may look like codes, for a row of codes to stand out
_NAME_IN_A_MESSAGE = 80  # characters
_STARTS_A_NOTE = re.compile(r"[#*]|(foot)?notes?\b|summary|legend|.*:$|$", re.IGNORECASE)

FULL_ROW = 0.75  # of the cells of the fullest row
WORDS_OF_A_NOTE = 3  # at the least. A shorter text may be a name.
_LABEL_ROWS = 12
_SAMPLED_COLUMNS = 60
_IDS_WITHIN = 3  # columns from the left
# What a row has of a header, from the least to the most.
_FULL, _HEADS_IDS, _DISTINCT_WORDS, _HEADS_IDS_AND_DISTINCT = range(4)
_WRITTEN_OUT = 2 / 3  # of the images. If more have a label, the others were left blank.


def _has_digit(name: str) -> bool:
    return bool(re.search(r"\d", name))


def _hinted(name: str) -> bool:
    return names.generic(name) or names.describes_samples(name) or bool(_STARTS_A_NOTE.match(name))


def _some(ids: Sequence[str]) -> Sequence[str]:
    return ids[:: max(1, len(ids) // _SAMPLED_NAMES)]


class EndRows:
    """The rows at either end whose ids are unlike a spot's."""

    def __init__(self, ids: Sequence[str]) -> None:
        usual = int(np.median([len(name.split()) for name in _some(ids)]))

        def unlike(row: int) -> bool:
            name = ids[row]
            wordy = len(name.split()) > (2 if _STARTS_A_NOTE.match(name) else usual + (usual > 1))
            telling = names.describes_samples(name) or names.statistic(name)
            return wordy or telling or not _has_digit(name)

        rows = range(len(ids))
        top = list(takewhile(unlike, rows[: min(DEPTH, len(ids) // 2)]))
        bottom = list(takewhile(unlike, rows[len(top) :][::-1][:DEPTH]))
        inner = ids[len(top) : len(ids) - len(bottom)]
        self.ids, self.rows = ids, top + bottom
        self.runs = top[::-1], bottom[::-1]  # each with its innermost row first
        # If all other ids have a digit, one without stands out.
        self.numbered = bool(inner) and all(map(_has_digit, _some(inner)))


def _statistics(values: Floats, named: bool) -> Floats:
    """Of each column. A real spot can equal a quantile or a count, so those need a named row."""
    with warnings.catch_warnings(action="ignore"):
        n, total = (~np.isnan(values)).sum(axis=0), np.nansum(values, axis=0)
        mean, sd = np.nanmean(values, axis=0), np.nanstd(values, axis=0, ddof=1)
        spreads = sd, sd**2, sd / n**0.5, np.nanstd(values, axis=0), sd / mean, 100 * sd / mean
        statistics = [total, mean, *spreads]
        if named:
            quartiles = np.nanquantile(values, [0, 0.25, 0.5, 0.75, 1], axis=0)
            statistics += [*quartiles, n, len(values) - n]
    return np.array(statistics if named or len(values) >= _FEWEST_ROWS else statistics[:1])


def _summarizes(row: Floats, values: Floats, others: Flags, named: bool) -> bool:
    """Whether the row is a statistic of the others, as far as its rounding shows."""
    if np.isnan(row).any() or not (named or np.ptp(row)) or others.sum() < _FEWEST_SUMMARIZED:
        return False
    rounding = np.minimum(_WHOLE if named else _TWO_DECIMALS, _MOST_ROUNDING * np.abs(row))
    slack = np.maximum(_LEAST_ROUNDING * np.abs(row), rounding)
    return all(  # the first column rules out most rows at little cost
        (np.abs(_statistics(values[others, at], named) - row[at]) <= slack[at]).all(axis=1).any()
        for at in (slice(1), slice(None))
    )


def _are_codes(row: Floats) -> bool:
    """Whole numbers that are small, or that each repeat."""
    if (row % 1 != 0).any() or np.count_nonzero(row) < 2:
        return False
    return bool(np.abs(row).max() <= len(row) or min(Counter(row.tolist()).values()) > 1)


def _by_name_and_size(name: str, row: Floats, spots: Floats, numbered: bool) -> str | None:
    """What a row is, beside a sample of the real ``spots``."""
    generic, describes_samples = names.generic(name), names.describes_samples(name)
    if generic and names.statistic(name):
        return SUMMARY
    if np.isnan(row).all():
        return _NOTE if numbered or _STARTS_A_NOTE.match(name) or describes_samples else None
    if describes_samples and (numbered or not name.isupper()):  # AGE may be a gene
        return LABELS
    sizes, row_sizes = np.abs(spots[np.isfinite(spots) & (spots != 0)]), np.abs(row[~np.isnan(row)])
    if not sizes.size:
        return None
    below = 0 < _FAR_BELOW * row_sizes.max() < sizes.min()
    above = row_sizes.min() > _FAR_ABOVE * sizes.max()
    coded = _are_codes(row) and np.mean(list(map(_are_codes, spots))) < _CODED_SPOTS
    if (coded or below or above) and (describes_samples or generic):
        return LABELS if describes_samples else SUMMARY
    unlike = coded or (below and numbered and not _has_digit(name))
    return LABELS if unlike and len(spots) >= _FEWEST_ROWS else None


def _by_place(ends: EndRows, values: Floats, run: list[int], kinds: dict[int, str]) -> None:
    """Add the rows that summarize those further in, and the footer that follows a summary or note."""
    footer = False
    for place, row in enumerate(run):
        name, empty = ends.ids[row], np.isnan(values[row]).all()
        named = names.summary(name)
        if row not in kinds and footer and (ends.numbered or empty or names.generic(name)):
            kinds[row] = _NOTE if empty else SUMMARY
        elif row not in kinds and (named or ends.numbered or len(run) - place <= _FEWEST_ROWS):
            others = np.ones(len(values), dtype=bool)
            others[[*kinds, *run[place:]]] = False
            if _summarizes(values[row], values, others, named):
                kinds[row] = SUMMARY
        if run is ends.runs[1] and (kind := kinds.get(row)):
            footer |= kind == SUMMARY or (kind == _NOTE and bool(_STARTS_A_NOTE.match(name)))


def non_spots(ends: EndRows, values: Floats, body: Grid, worded: Sequence[int]) -> dict[int, str]:
    """The kind of each row that is no spot. The ``worded`` rows hold text in place of numbers."""
    ids = ends.ids
    kinds = {row: SUMMARY if names.summary(ids[row]) else LABELS for row in worded}
    doubted = [row for row in ends.rows if ends.numbered or _hinted(ids[row])]
    spots = np.delete(np.arange(len(values)), [*worded, *doubted])
    spots = spots[:: max(1, len(values) // _SAMPLED_SPOTS)]
    for row in (row for row in ends.rows if row not in kinds):
        others = values[spots[spots != row]]
        if kind := _by_name_and_size(ids[row], values[row], others, ends.numbered):
            kinds[row] = kind
    for run in ends.runs:
        _by_place(ends, values, run, kinds)
        # Among ids like its own, a row that only its values set apart must also lie beyond all spots.
        for row in () if ends.numbered else dropwhile(kinds.__contains__, run[::-1]):
            if row not in worded and not _hinted(ids[row]):
                kinds.pop(row, None)
    last = len(values) - 1  # a last row of sums is one, whatever its id
    if last > 2 and last not in kinds and np.ptp(values[last]):
        total = np.nansum(np.delete(values, [*kinds, last], axis=0), axis=0)
        if np.allclose(values[last], total, rtol=1e-6, atol=0):
            kinds[last] = SUMMARY
    kinds = dict(sorted(kinds.items()))
    _warn_of_rows(ends, kinds, body)
    return kinds


def _warn_of_rows(ends: EndRows, kinds: dict[int, str], body: Grid) -> None:
    """One warning names all the rows that are left out, and another each doubtful one that stays."""
    ids = {row: ends.ids[row][:_NAME_IN_A_MESSAGE] for row in sorted({*ends.rows, *kinds})}
    if each := "; ".join(
        f"{body.unit} {body.lines[row]} is {kind}" + f" ({ids[row]!r})" * bool(ids[row])
        for row, kind in kinds.items()
    ):
        warn(f"In {body.name}, {each}. Such a row is not taken for a spot.", code="rows-left-out")
    for row, name in ids.items():
        odd = names.generic(name) or names.describes_samples(name)
        if name and row not in kinds and (odd or (ends.numbered and not _has_digit(name))):
            warn(
                f"{body.place(row)}: {name!r} is analysed as a spot, since its values could be one's. If "
                "it is a label or a summary, remove it.",
                code="doubtful-row",
            )


def first_full_row(grid: Grid) -> int:
    """The first row that is about as full as the table: titles above it are shorter."""
    filled = (grid.cells[:HEADER_WITHIN] != "").sum(axis=1)
    most = filled.max()
    return int(np.argmax(filled >= max(min(2, most), min(most - 1, FULL_ROW * most))))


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
        if any(map(names.any_id, grid.row(at)[: _IDS_WITHIN if distinct else 1])):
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
    keep = np.ones(len(body.cells), dtype=bool)
    for rows in range(len(keep)), reversed(range(len(keep))):
        for row in rows:
            if body.lengths[row] >= width or not _is_remark(body.row(row)):
                break
            keep[row] = False
            body.warn_of_note(row)
    return body if keep.all() else body.take(keep)


def split_header(grid: Grid, at: int, *, may_lack_first: bool = True) -> tuple[list[str], Grid]:
    """Return the header in row ``at`` and the rows below it, which must fit it cell for cell."""
    header = grid.row(at)
    named = max(index for index, cell in enumerate(header) if cell) + 1
    body = _without_remarks(grid.take(slice(at + 1, None)), named)
    if not len(body.cells):
        raise InputError(
            f"{grid.name} has no rows under its header. Export the table again.", code="empty-table"
        )
    if may_lack_first and has_row_names(grid, at, body, named):
        header, named = ["", *header[:-1]], named + 1
    spilled = (body.cells[:, max(named, grid.lengths[at]) :] != "").any(axis=1)
    if (bad := np.flatnonzero((body.lengths < named) | spilled)).size:
        raise InputError(
            f"{body.place(bad[0])} has {body.lengths[bad[0]]} cells, but the header has "
            f"{named}. Look there for a missing or stray separator, or a file cut short.",
            code="ragged-row",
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
    last = before[-1] if before else 0
    if not row[start] and last and numbers.mostly_numbers(body.cells[:, last]):
        start = before.pop()  # the first heading begins over a column that is left out
    name = row[before[-1]].rstrip(":") if before else ""
    places = [place for place, index in enumerate(images) if row[index]]
    written = [row[images[place]] for place in places]
    if len(places) > _WRITTEN_OUT * len(images) or any(a == b for a, b in pairwise(written)):
        return name, row
    size = len(images) // max(1, len(places))
    if not row[start] and places and places == list(range(places[0], len(images), size)):
        centred = {i: written[k // size] for k, i in enumerate(images[: size * len(places)])}
        return name, [centred.get(index, "") for index in range(len(row))]
    return name, [""] * start + carried(row[start:])


def labels_above(grid: Grid, at: int, images: list[int], *, warning: bool) -> Labels:
    """The rows above the header that sort the images into sets, by each row's own name."""
    by_name = {}
    body = grid.take(slice(at + 1, None))
    for index in range(max(0, at - _LABEL_ROWS), at) if images else ():
        name, row = spread(grid.row(index), images, body)
        sizes = Counter(row[image] for image in images)
        labels = list(filter(None, sizes))
        of_samples = names.describes_samples(name)
        title = not of_samples and any(names.date(x) or x.endswith(":") for x in labels)
        if len(labels) < 2 or title or all(map(names.generic, labels)):
            continue  # a title, or headings such as Raw and Normalized
        if of_samples or (min(sizes.values()) > 1 and row[images[0]]):
            unnamed = not name or names.any_id(name) or name in grid.row(at)
            by_name[f"row {grid.lines[index]}" if unnamed else name] = row
        elif warning and len(sizes) < len(images):
            warn(
                f"{grid.place(index)} has headings ({listing(labels, 4)}) that do not sort the "
                "images into groups, and are not used. If they are the groups, put each over its "
                "first image, or give a sample sheet with `--samples`.",
                code="unused-headings",
            )
    return by_name
