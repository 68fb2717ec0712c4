"""Excel and OpenDocument workbooks, with their hidden rows, error cells and merged cells.

Only the cells that hold a value are kept, so a stray one far from the table costs nothing.
"""

# Only its private parser lets openpyxl tell hidden and merged cells without loading a whole workbook.
# ruff: noqa: PLC2701, SLF001

import io
import zipfile
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime, time
from functools import partial
from itertools import pairwise
from typing import Any
from xml.etree.ElementTree import Element, iterparse

import openpyxl
import xlrd
from openpyxl.utils import get_column_letter
from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser

from dige_compare.common.display import watched_if_slow
from dige_compare.common.errors import InputError, Notice, listing, notice
from dige_compare.io import limits
from dige_compare.io.formats.grid import Grid, Loader, from_values
from dige_compare.io.formats.unread import damage_explained, not_read

_FAR_ROWS, _FAR_COLUMNS = 1000, 100  # a gap that nobody leaves within a table
_MOSTLY_EMPTY = 10  # cells for each one with a value
_WORTH_CLOSING = 200_000  # cells in the empty columns
_LONGEST_TEXT = 32_767  # characters in a cell, as in Excel
_OFFICE, _TABLE, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}" for name in ("office", "table", "text")
)
_CALC_TYPE = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"
_Range = tuple[int, int, int, int]  # the first and last row, and the first and last column


class _Error(str):
    """What a cell shows in place of a value, such as #DIV/0!."""


@dataclass
class _Worksheet:
    """A worksheet, as far as it has been read. Rows and columns count from 0."""

    where: str
    preview: int | None  # about how many cells are enough, or None for all
    rows: dict[int, dict[int, object]] = field(default_factory=dict)  # the values, by column
    columns: dict[int, int] = field(default_factory=dict)  # the first row with a value in each
    filled: int = 0
    hidden_rows: set[int] = field(default_factory=set)
    hidden_columns: list[range] = field(default_factory=list)
    merged: list[_Range] = field(default_factory=list)
    errors: Counter[str] = field(default_factory=Counter)

    @property
    def has_enough(self) -> bool:
        return len(self.rows) > limits.rows_within(self.preview, len(self.rows), len(self.columns))

    def add_row(self, row: int, cells: dict[int, object], *, hidden: bool) -> None:
        """Refuses the worksheet as soon as it has grown too large or too empty."""
        values = {}
        for column, value in cells.items():
            if isinstance(value, _Error):
                self.errors.update([value] if value != "#N/A" else [])  # which means missing
            elif value is not None and value != "":
                is_day = isinstance(value, datetime) and value.time() == time.min
                values[column] = f"{value:%Y-%m-%d}" if is_day else value
                self.columns.setdefault(column, row)
        if not values:
            return
        self.rows.setdefault(row, {}).update(values)
        self.filled += len(values)
        if hidden:
            self.hidden_rows.add(row)
        area = len(self.rows) * len(self.columns)
        if area > max(self.filled + limits.EMPTY_CELLS, _MOSTLY_EMPTY * self.filled):
            raise InputError(
                f"The values of {self.where} are scattered as far as cell "
                f"{self._far_cell() or _cell_name(row, max(values))}, which makes over "
                f"{limits.EMPTY_CELLS:,} empty cells to read. Delete what is not part of the "
                "table, or copy the table to a new workbook.",
                code="scattered-cells",
            )
        limits.check_shape(f"The {self.where}", len(self.rows), len(self.columns))

    def _far_cell(self) -> str | None:
        """The first cell with a value after a wide gap."""
        for before, row in pairwise(sorted(self.rows)):
            if row - before > _FAR_ROWS:
                return _cell_name(row, max(self.rows[row]))
        for before, column in pairwise(sorted(self.columns)):
            if column - before > _FAR_COLUMNS:
                return _cell_name(self.columns[column], column)
        return None

    def laid_out(self) -> tuple[list[int], Iterator[list[object]]]:
        """The rows' numbers from 1, and their cells. If wide gaps would fill the memory, each is one column."""
        rows, used = sorted(self.rows), sorted(self.columns)
        gaps = [range(left + 1, right) for left, right in pairwise(used)]
        wide = len(rows) * (sum(map(len, gaps)) - len(used)) > _WORTH_CLOSING
        columns = sorted([*used, *(x for gap in gaps for x in (gap[:1] if wide else gap))])
        limits.check_shape(f"The {self.where}", len(rows), len(columns))
        for top, bottom, left, right in self.merged:
            cells = self.rows.get(top, {})
            # Merged text goes into each cell that it covers. Alone in its row, it is a title.
            if isinstance(cells.get(left), str) and len(cells) > 1:
                covered = dict.fromkeys(_between(columns, left, right), cells[left])
                for row in _between(rows, top, bottom):
                    self.rows[row] |= covered
        return [row + 1 for row in rows], (list(map(self.rows[row].get, columns)) for row in rows)

    def doubts(self) -> Iterator[Notice]:
        """What a person who looks at the worksheet does not see."""
        if far := self._far_cell():
            yield notice(
                f"Cell {far} of {self.where} lies far from the cells before it, and is read with "
                "them. If it is a stray, delete it.",
                code="stray-cell",
            )
        if rows := [row + 1 for row in sorted(self.hidden_rows)]:
            numbers = listing(rows, 5).replace("'", "")
            yield notice(
                f"{len(rows)} row(s) of {self.where} are hidden or filtered out ({numbers}). They "
                "are read and analysed like the others. To leave them out, delete them.",
                code="hidden-rows",
            )
        if headings := [
            self.rows[row][column]
            for column, row in sorted(self.columns.items())
            if any(column in hidden for hidden in self.hidden_columns)
        ]:
            yield notice(
                f"{len(headings)} column(s) of {self.where} are hidden ({listing(headings)}). "
                "They are read like the others. To leave an image out, use `--ignore NAME`.",
                code="hidden-columns",
            )
        if self.errors:
            yield notice(
                f"{self.errors.total()} cell(s) of {self.where} hold {' or '.join(self.errors)}, "
                "and are read as missing. Recalculate and save it to be sure.",
                code="error-cells",
            )


def _cell_name(row: int, column: int) -> str:
    return f"{get_column_letter(column + 1)}{row + 1}"


def _between(places: list[int], first: int, last: int) -> list[int]:
    return places[bisect_left(places, first) : bisect_right(places, last)]


class _XlsxParser(WorkSheetParser):  # type: ignore[misc]
    """The parser of openpyxl's read-only mode. The mode itself drops what is hidden or merged."""

    def parse_cell(self, element: Element) -> tuple[int, object]:
        cell = super().parse_cell(element)
        value, kind = cell["value"], cell["data_type"]
        if value is None:
            if kind == "n" and element.find(FORMULA_TAG) is not None:
                value = _Error("a formula with no saved value")
        elif kind == "e":
            value = _Error(value)
        elif kind == "s":
            value = value.replace("_x000D_", "\r")  # as Excel writes a carriage return
        return cell["column"] - 1, value


def _read_xlsx(source: Any, sheet: _Worksheet) -> None:
    book, true = source.parent, ("1", "true")
    bar = watched_if_slow(f"Reading {sheet.where}", source.max_row or 0)
    with source._get_source() as stream, bar as advance:
        formats = book.epoch, book._date_formats, book._timedelta_formats
        parser = _XlsxParser(stream, source._shared_strings, True, *formats)
        for number, cells in parser.parse():
            hidden = parser.row_dimensions.pop(str(number), {}).get("hidden") in true
            sheet.add_row(number - 1, dict(cells), hidden=hidden)
            advance(number)
            if sheet.has_enough:
                break
    for columns in parser.column_dimensions.values():
        if columns.get("hidden") in true:
            sheet.hidden_columns.append(range(int(columns["min"]) - 1, int(columns["max"])))
    for x in parser.merged_cells.mergeCell if parser.merged_cells else ():
        sheet.merged.append((x.min_row - 1, x.max_row - 1, x.min_col - 1, x.max_col - 1))


def _xls_value(cell: Any, datemode: int) -> object:
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return _Error(xlrd.error_text_from_code.get(cell.value, "an error"))
    if cell.ctype == xlrd.XL_CELL_DATE:
        with suppress(OverflowError):  # a number beyond the calendar is no date
            moment = xlrd.xldate_as_datetime(cell.value, datemode)
            return moment.time() if 0 <= cell.value < 1 else moment
    return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value


def _read_xls(book: Any, title: str, sheet: _Worksheet) -> None:
    """xlrd loads a worksheet whole, so even a preview has all its rows."""
    source, sheet.preview = book.sheet_by_name(title), None
    hidden = {row for row, about in source.rowinfo_map.items() if about.hidden}
    for row, cells in enumerate(source.get_rows()):
        values = {column: _xls_value(cell, book.datemode) for column, cell in enumerate(cells)}
        sheet.add_row(row, values, hidden=row in hidden)
    sheet.hidden_columns = [range(i, i + 1) for i, x in source.colinfo_map.items() if x.hidden]
    sheet.merged = [(a, b - 1, c, d - 1) for a, b, c, d in source.merged_cells]
    book.unload_sheet(title)


def _count(element: Element, what: str) -> int:
    return int(element.get(f"{_TABLE}number-{what}", 1))


def _is_hidden(element: Element) -> bool:
    return element.get(f"{_TABLE}visibility", "visible") != "visible"


def _ods_value(cell: Element) -> object:
    kind = cell.get(f"{_OFFICE}value-type")
    if not len(cell) and kind is None:
        return None
    if cell.get(_CALC_TYPE) != "error":
        if (number := cell.get(f"{_OFFICE}value")) is not None:
            return float(number)
        if kind == "boolean":
            return cell.get(f"{_OFFICE}boolean-value", "").lower() == "true"
        if kind == "date":
            return datetime.fromisoformat(cell.attrib[f"{_OFFICE}date-value"])
    for spaces in cell.iter(f"{_TEXT}s"):
        spaces.text = " " * min(int(spaces.get(f"{_TEXT}c", 1)), _LONGEST_TEXT)
    text = "\n".join("".join(line.itertext()) for line in cell.findall(f"{_TEXT}p"))
    if cell.get(_CALC_TYPE) == "error":
        return _Error(text or "an error")
    return cell.get(f"{_OFFICE}string-value", text)


@dataclass
class _OdsTable:
    """A worksheet as an .ods file has it, where one row or cell can stand for many that are alike."""

    # The rows that each stands for, whether it is hidden, and its values with their columns.
    rows: list[tuple[range, bool, list[tuple[range, object]]]] = field(default_factory=list)
    hidden_columns: list[range] = field(default_factory=list)
    merged: list[_Range] = field(default_factory=list)

    def add_row(self, rows: range, element: Element) -> None:
        values, columns = [], range(0)
        for cell in element:
            columns = range(columns.stop, columns.stop + _count(cell, "columns-repeated"))
            if (value := _ods_value(cell)) is not None and value != "":
                values.append((columns, value))
                down, across = _count(cell, "rows-spanned") - 1, _count(cell, "columns-spanned") - 1
                if down or across:
                    self.merged.append((rows[0], rows[-1] + down, columns[0], columns[0] + across))
        if values:
            self.rows.append((rows, _is_hidden(element), values))

    def read(self, sheet: _Worksheet) -> None:
        sheet.hidden_columns, sheet.merged = self.hidden_columns, self.merged
        for rows, hidden, values in self.rows:
            limits.check_shape(f"The {sheet.where}", 1, sum(len(columns) for columns, _ in values))
            cells = {column: value for columns, value in values for column in columns}
            height = limits.rows_within(sheet.preview, len(rows), len(cells))
            limits.check_shape(f"The {sheet.where}", height, len(cells))
            for row in rows:
                sheet.add_row(row, cells, hidden=hidden)
                if sheet.has_enough:
                    return


def _ods_tables(archive: zipfile.ZipFile) -> Iterator[tuple[str, _OdsTable]]:
    """No library keeps to our limits: calamine lays out each whole rectangle, and odfpy each tag."""
    table, rows, columns = _OdsTable(), range(0), range(0)
    for _, element in iterparse(archive.open("content.xml")):
        if element.tag == f"{_TABLE}table-row":
            rows = range(rows.stop, rows.stop + _count(element, "rows-repeated"))
            table.add_row(rows, element)
            element.clear()
        elif element.tag == f"{_TABLE}table-column":
            columns = range(columns.stop, columns.stop + _count(element, "columns-repeated"))
            table.hidden_columns += [columns] * _is_hidden(element)
        elif element.tag == f"{_TABLE}table":
            if title := element.get(f"{_TABLE}name"):  # the cache of a link has none
                yield title, table
            table, rows, columns = _OdsTable(), range(0), range(0)


def _readers(name: str, data: bytes) -> dict[str, Callable[[_Worksheet], None]]:
    if not data.startswith(b"PK"):
        book = xlrd.open_workbook(
            file_contents=data,
            formatting_info=True,
            ragged_rows=True,
            logfile=io.StringIO(),
            ignore_workbook_corruption=True,
            on_demand=True,
        )
        return {title: partial(_read_xls, book, title) for title in book.sheet_names()}
    archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(member.file_size for member in archive.infolist()) > limits.BYTES:
        raise limits.too_large(name, f"{limits.BYTES // 2**20:,} MiB when unpacked")
    if "content.xml" in archive.namelist():
        return {title: table.read for title, table in _ods_tables(archive)}
    if not any(member.lower().startswith("xl/") for member in archive.namelist()):
        raise not_read(name, "a zip archive or a document", "Give the table's own file.")
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, keep_links=False)
    return {source.title: partial(_read_xlsx, source) for source in book.worksheets}


def open_workbook(name: str, data: bytes) -> dict[str, Loader]:
    """What reads each worksheet, by its title."""
    remedy = (
        "If it is damaged, has a password, or is .xlsb or Strict Open XML, save it again as plain "
        ".xlsx or CSV."
    )
    explained = partial(damage_explained, f"{name} cannot be opened as a workbook", remedy)
    with explained():
        if not (readers := _readers(name, data)):
            raise ValueError("no worksheet was found")

    def load(title: str, preview: int | None) -> Grid:
        sheet = _Worksheet(f"worksheet {title!r} in {name}", preview)
        with explained():
            readers[title](sheet)
            grid = from_values(name, f"worksheet {title!r}", *sheet.laid_out())
            return replace(grid, doubts=tuple(sheet.doubts()), partial=sheet.has_enough)

    return {title: partial(load, title) for title in readers}
