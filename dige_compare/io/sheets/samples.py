"""Sample sheets and lists of known truth: small tables of text."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from dige_compare.common.errors import InputError, listing, warn
from dige_compare.experiment import words
from dige_compare.experiment.names import fold, tidy
from dige_compare.experiment.sheet import KNOWN_COLUMNS, factor_levels
from dige_compare.io.formats.files import open_file
from dige_compare.io.formats.grid import HEADER_WITHIN, Grid
from dige_compare.io.formats.parts import Part, Parts
from dige_compare.io.layouts import numbers
from dige_compare.io.layouts.header import WORDS_OF_A_NOTE, first_full_row, split_header
from dige_compare.io.request import RawSheet
from dige_compare.io.write import unguard

_SAMPLED_COLUMNS = 50
_FEWEST_IMAGES = 4  # two groups of two
_NAME_COLUMNS = ("sample", "image", "spot")
titled_as_sheet = words.Words(
    r"(.*\$)?(samples?( ?(sheet|info\w*|data))?|design|groups|sdrf|targets)"
)


def holds_values(part: Part) -> bool:
    """Whether a worksheet could be the table, rather than notes or the sample sheet."""
    if not isinstance(part, Grid):
        return True
    numeric = sum(map(numbers.mostly_numbers, part.cells.T[:_SAMPLED_COLUMNS]))
    repeats = len(set(part.cells[:, 0].tolist())) < len(part.cells) / 2
    long = numeric > 0 and (repeats or part.partial)
    return len(part.cells) > 2 and (numeric >= _FEWEST_IMAGES or long)


def _known_header(grid: Grid) -> int | None:
    """A row with a known column name and no shorter than the table, as a title would be."""
    top = grid.folded_top
    width = sorted(sum(map(bool, row)) for row in top)[len(top) // 2]
    known = (
        i
        for i, row in enumerate(top)
        if set(row) & {*KNOWN_COLUMNS, "source name"} and sum(map(bool, row)) >= width - 1
    )
    return next(known, None)


def has_known_header(part: Part) -> bool:
    return isinstance(part, Grid) and _known_header(part) is not None


def _usual(header: list[str], columns: list[list[str]]) -> int:
    """The names come first, unless row numbers or a column of labels stand before them."""
    named = [index for index, name in enumerate(header) if fold(name) in _NAME_COLUMNS]
    repeats = [len(set(cells)) < len(cells) for cells in columns]
    if named and (not header[0] or words.count_up(columns[0]) or repeats[0]):
        return named[0]
    labels_first = 2 * len(set(columns[0])) <= len(columns[0])
    distinct = [i for i, x in enumerate(header) if not repeats[i] and not words.counter(x)]
    return distinct[0] if distinct and labels_first else 0


def from_grid(grid: Grid) -> RawSheet:
    if grid.cells.shape[1] < 2:
        raise InputError(
            f"{grid.name} has one column. It needs the names, and then a column such as group."
        )
    down = list(map(fold, grid.cells[:HEADER_WITHIN, 0].tolist()))
    if "group" in down[1:] and grid.cells.shape[1] > 2 * len(grid.cells):  # a column per image
        grid = grid.take(slice(1, None)).transposed(grid.row(0))
    at = _known_header(grid)
    if at is None:
        at = first_full_row(grid)
        # A label that comes again below it is data. The header is then a shorter row above.
        if grid.cells[at, -1] in grid.cells[at + 1 :, -1].tolist():
            at -= 1
    if at < 0:
        raise InputError(f"{grid.name} has no header. Add a first row such as: sample,group")
    header, body = split_header(grid, at, may_lack_first=fold(grid.row(at)[0]) not in _NAME_COLUMNS)
    rows = [[unguard(cell) for cell in row] for row in body.cells.tolist()]
    usual_words = max(len(" ".join(row).split()) for row in rows[: len(rows) // 2 + 1])
    while len(rows) > 1 and len(cells := list(filter(None, rows[-1]))) == 1:
        if len(cells[0].split()) < min(WORDS_OF_A_NOTE, usual_words) and not cells[0].startswith(
            ("#", "*")
        ):
            break
        rows.pop()
        warn(f"{body.place(len(rows))} is a note ({listing(cells)}), and is left out.")
    columns = [list(column) for column in zip(*rows, strict=True)]
    return RawSheet(grid.name, header, columns, _usual(header, columns), grid.factors)


def from_frame(name: str, frame: pd.DataFrame) -> RawSheet:
    """The index is one more column, unless it only numbers the rows."""
    header = [tidy(column) for column in frame.columns]
    columns = [[tidy(cell) for cell in column] for _, column in frame.items()]
    named = [index for index, column in enumerate(header) if fold(column) in _NAME_COLUMNS]
    if named and pd.api.types.is_integer_dtype(frame.index) and frame.index.name is None:
        return RawSheet(name, header, columns, named[0], factor_levels(frame))
    names = [tidy(cell) for cell in frame.index]
    return RawSheet(
        name, [tidy(frame.index.name), *header], [names, *columns], 0, factor_levels(frame)
    )


def choose_sheet(parts: Parts, worksheet: str | None) -> RawSheet:
    tests = has_known_header, lambda x: not holds_values(x)
    part = parts.read(parts.choose(worksheet, "samples_worksheet", *tests, titled=titled_as_sheet))
    if isinstance(part, Grid):
        return from_grid(part)
    return replace(from_frame(part.name, part.described(part.images())), factors=part.factors)


def read_labels(path: Path) -> tuple[pd.DataFrame, dict[str, str]]:
    """Return the table as text, indexed by its names, and the file's path and hash."""
    with open_file(path, None) as (parts, file):
        sheet = choose_sheet(parts, None)
    frame = pd.DataFrame(dict(enumerate(sheet.columns)), dtype=object).set_index(sheet.usual)
    if "" in frame.index:
        raise InputError(f"{path.name} has a row without a name. Fill it in.")
    frame = frame[[index for index in frame if sheet.header[index]]].rename_axis(None)
    return frame.rename(columns=lambda index: sheet.header[index]), file
