"""Excel and OpenDocument workbooks."""

import io
import zipfile
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, partial
from typing import Any

from dige_compare.common.errors import InputError, listing
from dige_compare.io import limits
from dige_compare.io.formats.grid import Grid, from_values
from dige_compare.io.formats.markup import Markup, read_xls
from dige_compare.io.formats.ods import Ods
from dige_compare.io.formats.parts import Loader
from dige_compare.io.formats.unread_formats import not_read
from dige_compare.io.formats.xlsx import Xlsx

MAGIC = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
Rows = list[list[Any]]
Corner = tuple[int, int]


@contextmanager
def _explained(name: str) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError, KeyboardInterrupt):
        raise
    except BaseException as error:  # a panic in the reader is not an Exception
        raise InputError(
            f"{name} cannot be opened as a workbook ({error}). If it is damaged or has a "
            "password, save it again as .xlsx or CSV."
        ) from None


class _Cells:
    """A worksheet's values, with the place that each row and column has in the file, from 0."""

    def __init__(self, sheet: Any, markup: Markup) -> None:
        self.rows: Rows = sheet.to_python(skip_empty_area=True)
        top, left = sheet.start or (0, 0)
        self.down = markup.row_places[top : top + len(self.rows)]
        self.across = markup.column_places[left : left + len(self.rows and self.rows[0])]

    def unmerge(self, ranges: list[tuple[Corner, Corner]]) -> None:
        """Write merged text into each cell that it covers, unless it is alone in its row: a title."""
        for (top, left), (bottom, right) in ranges:
            rows, columns = _span(self.down, top, bottom), _span(self.across, left, right)
            if top in self.down[rows][:1] and left in self.across[columns][:1]:
                row = self.rows[rows.start]
                if isinstance(text := row[columns.start], str) and len(row) - row.count("") > 1:
                    for covered in self.rows[rows]:
                        covered[columns] = [text] * (columns.stop - columns.start)

    def filled(self) -> Iterator[tuple[int, list[Any]]]:
        """The rows that hold something, by their number from 1."""
        for place, row in zip(self.down, self.rows, strict=True):
            if row.count("") < len(row):
                yield place + 1, row


def _span(places: Sequence[int], first: int, last: int) -> slice:
    return slice(bisect_left(places, first), bisect_right(places, last))


def _doubts(where: str, cells: _Cells, markup: Markup) -> list[str]:
    """What a person who looks at the worksheet does not see."""
    hidden_rows = [f"{number}" for number, _ in cells.filled() if number - 1 in markup.hidden_rows]
    firsts = (
        next((row[index] for row in cells.rows if row[index] != ""), "")
        for index, place in enumerate(cells.across)
        if place in markup.hidden_columns
    )
    hidden_columns = [first for first in firsts if first != ""]
    doubts = []
    if far := markup.far_cell():
        doubts.append(
            f"Cell {far} of {where} lies far from the cells before it, and is read with them. "
            "If it is a stray, delete it."
        )
    if hidden_rows:
        doubts.append(
            f"{len(hidden_rows)} row(s) of {where} are hidden or filtered out "
            f"({listing(hidden_rows, 5).replace(chr(39), '')}). They are read and analysed like "
            "the others. To leave them out, delete them."
        )
    if hidden_columns:
        doubts.append(
            f"{len(hidden_columns)} column(s) of {where} are hidden ({listing(hidden_columns)}). "
            "They are read like the others. To leave an image out, pass `--ignore NAME`."
        )
    if markup.errors:
        doubts.append(
            f"{markup.errors.total()} cell(s) of {where} hold {' or '.join(markup.errors)}, and are "
            "read as missing. Recalculate and save it to be sure."
        )
    return doubts


def _open(name: str, data: bytes) -> Xlsx | Ods:
    archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(member.file_size for member in archive.infolist()) > limits.BYTES:
        raise limits.too_large(name, f"{limits.BYTES // 2**20:,} MiB when unpacked")
    members = archive.namelist()
    if "content.xml" in members:
        return Ods(archive)
    if not any(member.lower().startswith("xl/") for member in members):
        raise not_read(name, "a zip archive or a document", "Give the table's own file.")
    return Xlsx(archive)


def open_workbook(name: str, data: bytes) -> dict[str, Loader]:
    """What reads each worksheet, by its title.

    Calamine lays out the whole rectangle between a worksheet's first and last cell. So each is
    measured first, and a copy without its gaps is read where that is far smaller.
    """
    from python_calamine import CalamineWorkbook

    whole = cache(lambda: CalamineWorkbook.from_filelike(io.BytesIO(data)))
    with _explained(name):
        book = _open(name, data) if data.startswith(b"PK") else read_xls(name, data)
        titles = book.titles or whole().sheet_names

    def load(title: str, most: int | None) -> Grid:
        where = f"worksheet {title!r} in {name}"
        with _explained(name):
            markup, copy = book.worksheet(where, title, most)
            source = whole() if copy is None else CalamineWorkbook.from_filelike(io.BytesIO(copy))
            merges = not isinstance(book, Ods)  # calamine cannot tell those of an .ods file
            sheet = source.get_sheet_by_name(title, load_merged_cells=merges)
            cells = _Cells(sheet, markup)
            cells.unmerge(sheet.merged_cell_ranges if merges else [])
        del sheet, source, copy
        limits.check_shape(f"The {where}", len(cells.down), len(cells.across))
        grid = from_values(name, f"worksheet {title!r}", cells.filled())
        return replace(grid, doubts=tuple(_doubts(where, cells, markup)), partial=markup.partial)

    return {title: partial(load, title) for title in titles}
