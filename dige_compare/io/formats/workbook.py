"""Excel and OpenDocument workbooks."""

import io
import math
import re
import zipfile
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cache, partial
from html import unescape
from itertools import pairwise
from typing import Any

from dige_compare.common.errors import InputError, Notice, listing, notice
from dige_compare.io import limits
from dige_compare.io.formats.grid import Grid, Loader, from_values
from dige_compare.io.formats.unread import not_read

# --- What a workbook holds besides its values: its true size, hidden rows and columns, and errors.


_CHUNK = 2**22
_EVERY_PLACE = range(2**32)
_FAR_ROWS, _FAR_COLUMNS = 1000, 100  # a gap that nobody leaves within a table
_MOSTLY_EMPTY = 10  # cells for each one with a value
BYTES_A_CELL = 40  # of XML, roughly


def cell_name(row: int, column: int) -> str:
    """As a spreadsheet names it. Rows and columns count from 0."""
    letters, rest = "", column + 1
    while rest:
        rest, letter = divmod(rest - 1, 26)
        letters = chr(ord("A") + letter) + letters
    return f"{letters}{row + 1}"


@dataclass
class Markup:
    """Of one worksheet. Rows and columns count from 0.

    Attributes:
        rows: Each row that holds a value, with the column of one such value.
        columns: Each column that holds a value, with the row of one such value.
        filled: How many cells hold a value.
        row_places: For each row of the copy that is read, its row in the file.
        partial: Whether only the first rows were looked at.
    """

    rows: dict[int, int] = field(default_factory=dict)
    columns: dict[int, int] = field(default_factory=dict)
    filled: int = 0
    row_places: Sequence[int] = _EVERY_PLACE
    column_places: Sequence[int] = _EVERY_PLACE
    partial: bool = False
    hidden_rows: set[int] = field(default_factory=set)
    hidden_columns: set[int] = field(default_factory=set)
    errors: Counter[str] = field(default_factory=Counter)

    @property
    def extent(self) -> tuple[int, int]:
        """The rows and columns up to the last value."""
        return max(self.rows, default=-1) + 1, max(self.columns, default=-1) + 1

    def far_cell(self) -> str | None:
        """The first cell with a value after a wide gap."""
        for before, row in pairwise(sorted(self.rows)):
            if row - before > _FAR_ROWS:
                return cell_name(row, self.rows[row])
        for before, column in pairwise(sorted(self.columns)):
            if column - before > _FAR_COLUMNS:
                return cell_name(self.columns[column], column)
        return None

    def scattered(self, where: str) -> InputError:
        right = max(self.columns)
        return InputError(
            f"The values of {where} are scattered as far as cell "
            f"{self.far_cell() or cell_name(self.columns[right], right)}, which makes over "
            f"{limits.EMPTY_CELLS:,} empty cells to read. Delete what is not part of the table, or "
            "copy the table to a new workbook.",
            code="scattered-cells",
        )

    def check_size(self, where: str, rows: int, columns: int) -> None:
        """Refuse to lay out a rectangle of this size, if it is too empty or too large."""
        if _too_empty(rows * columns, self.filled):
            raise self.scattered(where)
        limits.check_shape(f"The {where}", rows, columns)


def _too_empty(area: int, filled: int) -> bool:
    return area > max(filled + limits.EMPTY_CELLS, _MOSTLY_EMPTY * filled)


def attributes(tag: bytes) -> dict[str, str]:
    pairs = re.findall(r"""([\w-]+)=(?:"([^"]*)"|'([^']*)')""", tag.decode())
    return {key: unescape(double or single) for key, double, single in pairs}


def whole_rows(archive: zipfile.ZipFile, member: str, cells: int | None = None) -> Iterator[bytes]:
    """A member in pieces that end with a row, and then the rest. Each has about ``cells`` cells."""
    pending: list[bytes] = []
    with archive.open(member) as stream:
        while chunk := stream.read(_CHUNK if cells is None else cells * BYTES_A_CELL):
            start = chunk.rfind(b"row>")
            while start > 0 and not re.search(rb"</[\w:-]*$", chunk[max(0, start - 20) : start]):
                start = chunk.rfind(b"row>", 0, start)  # a row's opening tag ends alike
            if start > 0:
                yield b"".join([*pending, chunk[: start + 4]])
                pending, chunk = [], chunk[start + 4 :]
            pending.append(chunk)
    yield b"".join(pending)


def zipped(members: Mapping[str, bytes]) -> bytes:
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for member, content in members.items():
            archive.writestr(member, content)
    return file.getvalue()


@dataclass
class Xls:
    """Excel's old format, whose worksheets can only be read all at once."""

    sheets: dict[str, Markup]

    @property
    def titles(self) -> list[str]:
        return list(self.sheets)

    def worksheet(self, where: str, title: str, cells: int | None) -> tuple[Markup, None]:
        return self.sheets[title], None


def read_xls(name: str, data: bytes) -> Xls:
    import xlrd

    book = xlrd.open_workbook(
        file_contents=data,
        formatting_info=True,
        ragged_rows=True,
        logfile=io.StringIO(),
        ignore_workbook_corruption=True,
        on_demand=True,
    )
    sheets: dict[str, Markup] = {}
    area = filled = 0
    for title in book.sheet_names():
        sheet, markup = book.sheet_by_name(title), sheets.setdefault(title, Markup())
        markup.hidden_rows = {index for index, row in sheet.rowinfo_map.items() if row.hidden}
        markup.hidden_columns = {index for index, x in sheet.colinfo_map.items() if x.hidden}
        for row in range(sheet.nrows):
            for column, kind in enumerate(sheet.row_types(row)):
                if kind not in (xlrd.XL_CELL_EMPTY, xlrd.XL_CELL_BLANK):
                    markup.rows[row], markup.columns[column] = column, row
                    markup.filled += 1
                if kind == xlrd.XL_CELL_ERROR:
                    code = sheet.cell_value(row, column)
                    markup.errors[xlrd.error_text_from_code.get(code, "an error")] += 1
        book.unload_sheet(title)
        area, filled = area + math.prod(markup.extent), filled + markup.filled
        if _too_empty(area, filled):
            worst = max(sheets, key=lambda x: math.prod(sheets[x].extent) - sheets[x].filled)
            raise sheets[worst].scattered(f"worksheet {worst!r} in {name}")
    return Xls(sheets)


# --- Measuring a worksheet of an .ods file, and copying its filled rows to a workbook of their own.


_TAG = rb'(?=[\s>/])((?:[^>"/]|"[^"]*")*+)'
_TABLE = re.compile(rb"<table:table%b/?>" % _TAG)
_COLUMN = re.compile(rb"<table:table-column%b" % _TAG)
_ODS_ROW = re.compile(rb"<table:table-row%b(?:/>|>(.*?)</table:table-row>)" % _TAG, re.DOTALL)
_ODS_CELL = re.compile(rb"<table:(?:covered-)?table-cell%b(?:/>|>(<text:)?)" % _TAG)
_REPEATED = re.compile(rb'-repeated="(\d+)"')
_ODS_HIDDEN = re.compile(rb'visibility="(?!visible)')
_END = b"</table:table></office:spreadsheet></office:body></office:document-content>"


def _repeats(tag: bytes) -> int:
    return int(found[1]) if (found := _REPEATED.search(tag)) else 1


def _filled_columns(where: str, cells: bytes, markup: Markup) -> list[int]:
    columns: list[int] = []
    reached = 0
    for tag, text in _ODS_CELL.findall(cells):
        start, reached = reached, reached + _repeats(tag)
        if text or b"value" in tag:
            limits.check_shape(f"The {where}", 1, reached)
            columns += range(start, reached)
        if b'type="error"' in tag:
            markup.errors["an error such as #DIV/0!"] += 1
    return columns


class Ods:
    """A workbook. Its worksheets share one document, in which one tag can stand for many rows."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._content = archive.read("content.xml")
        self._shared = {x: archive.read(x) for x in ("mimetype", "META-INF/manifest.xml")}
        tables = list(_TABLE.finditer(self._content))
        ends = [*(table.start() for table in tables[1:]), len(self._content)]
        self._head = self._content[: tables[0].start()]
        self._tables = {
            attributes(x[1])["name"]: (x, end) for x, end in zip(tables, ends, strict=True)
        }
        self.titles = list(self._tables)

    def worksheet(self, where: str, title: str, cells: int | None) -> tuple[Markup, bytes]:
        """Its markup, and a workbook with its filled rows. With ``cells``, only the first rows."""
        markup, (table, end), reached = Markup(), self._tables[title], 0
        for tag in _COLUMN.findall(self._content, table.end(), end):
            start, reached = reached, reached + _repeats(tag)
            if _ODS_HIDDEN.search(tag):
                markup.hidden_columns.update(range(start, min(reached, limits.COLUMNS)))
        copy, reached = [self._head, b"<table:table%b>" % table[1]], 0
        for row in _ODS_ROW.finditer(self._content, table.end(), end):
            start, reached = reached, reached + _repeats(row[1])
            if not (columns := _filled_columns(where, row[2] or b"", markup)):
                continue
            count = limits.rows_within(cells, reached - start, len(columns))
            limits.check_shape(f"The {where}", len(markup.rows) + count, 1)
            markup.rows |= dict.fromkeys(range(start, start + count), columns[-1])
            markup.columns |= dict.fromkeys(columns, start)
            markup.filled += count * len(columns)
            if _ODS_HIDDEN.search(row[1]):
                markup.hidden_rows.update(range(start, start + count))
            copy.append(b'<table:table-row table:number-rows-repeated="%d">' % count)
            copy += [row[2], b"</table:table-row>"]
            if cells is not None and (markup.filled > cells or start + count < reached):
                markup.partial = True
                break
        markup.check_size(where, len(markup.rows), markup.extent[1])
        markup.row_places = list(markup.rows)
        return markup, zipped(self._shared | {"content.xml": b"".join([*copy, _END])})


# --- Measuring a worksheet of an .xlsx file, and copying it without its gaps or its later rows.


_UNSAVED = "a formula with no saved value"
_FILLED = re.compile(rb'<(?:\w+:)?c [^>]*?r="([A-Z]{1,3})(\d+)"[^>]*(?<!/)>\s*<(?!/)')
_UNPLACED = re.compile(rb'<(?:\w+:)?c(?: (?:(?!\br=")[^>])*)?(?<!/)>')
_ROW = re.compile(rb"<(?:\w+:)?row(?=[ >/])([^>]*)>")
_CELL = re.compile(rb"<(?:\w+:)?c(?=[ >/])([^>]*)>(?=\s*(<[^/])?)")
_PLACE = re.compile(rb'(<(?:\w+:)?c [^>]*?r=")([A-Z]{1,3})(\d+)"')
_ERROR = re.compile(rb"<v>(#(?!N/A)[A-Z/0]+[!?])</v>|</f>(?:<v ?/>|<v></v>)?</c>")
_HIDDEN = re.compile(rb'<(?:\w+:)?(row|col) ([^>]*hidden="(?:1|true)"[^>]*)>')
_SHARED = re.compile(r"(?i).*\.rels|\[Content_Types\]\.xml|xl/[^/]+\.xml")
_WORTH_CLOSING = 200_000  # cells in the empty rows and columns


@cache
def _column(letters: bytes) -> int:
    return sum((x - 64) * 26**i for i, x in enumerate(letters[::-1])) - 1


def _note_hidden_and_errors(chunk: bytes, markup: Markup) -> None:
    markup.errors.update(error.decode() or _UNSAVED for error in _ERROR.findall(chunk))
    for axis, tag in _HIDDEN.findall(chunk) if b"hidden=" in chunk else ():
        found = attributes(tag)
        if axis == b"col":
            last = min(int(found["max"]), limits.COLUMNS)
            markup.hidden_columns.update(range(max(0, int(found["min"]) - 1), last))
        elif "r" in found:
            markup.hidden_rows.add(int(found["r"]) - 1)


def _note_values(chunk: bytes, markup: Markup) -> None:
    cells = _FILLED.findall(chunk)
    markup.filled += len(cells)
    markup.columns |= {_column(letters): int(row) - 1 for letters, row in dict(cells).items()}
    by_row = {row: letters for letters, row in cells}
    markup.rows |= {int(row) - 1: _column(letters) for row, letters in by_row.items()}


def _note_unplaced(chunks: Iterable[bytes], markup: Markup) -> None:
    """Some programs leave out the place of a row or a cell that follows the last one."""
    row, markup.filled = -1, 0
    for chunk in chunks:
        pieces = _ROW.split(chunk)
        for tag, cells in zip(pieces[1::2], pieces[2::2], strict=True):
            row, column = int(attributes(tag).get("r", row + 2)) - 1, -1
            for cell, content in _CELL.findall(cells):
                place = re.search(rb"""\br=["']([A-Z]+)""", cell)
                column = _column(place[1]) if place else column + 1
                if content and not cell.endswith(b"/"):
                    markup.rows[row], markup.columns[column] = column, row
                    markup.filled += 1


def _closed_up(chunks: Iterable[bytes], markup: Markup) -> Iterator[bytes]:
    """Move the cells, so that no row or column is empty. Those without a value go anywhere."""
    markup.row_places, markup.column_places = sorted(markup.rows), sorted(markup.columns)
    rows, columns = (
        {place: index for index, place in enumerate(places)}
        for places in (markup.row_places, markup.column_places)
    )

    def moved(cell: re.Match[bytes]) -> bytes:
        name = cell_name(rows.get(int(cell[3]) - 1, 0), columns.get(_column(cell[2]), 0))
        return b'%b%b"' % (cell[1], name.encode())

    return (_PLACE.sub(moved, chunk) for chunk in chunks)


class Xlsx:
    """A workbook. It has no titles if it is not laid out as usual, and is then read unmeasured."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        files = {
            link["Id"]: f"xl/{link['Target'].removeprefix('/').removeprefix('xl/')}".lower()
            for link in self._tags("xl/_rels/workbook.xml.rels", b"Relationship")
        }
        members = {member.lower(): member for member in archive.namelist()}
        self._members = {
            sheet["name"]: members.get(files.get(sheet.get("id", ""), ""))
            for sheet in self._tags("xl/workbook.xml", b"sheet")
        }
        self.titles = list(self._members)

    def _tags(self, member: str, tag: bytes) -> Iterator[dict[str, str]]:
        text = self._archive.read(member) if member in self._archive.namelist() else b""
        return map(attributes, re.findall(rb'<(?:\w+:)?%b\s(?:[^>"]|"[^"]*")*+>' % tag, text))

    def _chunks(self, member: str, cells: int | None) -> Iterator[bytes]:
        """The worksheet's XML. With ``cells``, that of its first rows alone."""
        for chunk in whole_rows(self._archive, member, cells):
            yield chunk
            if cells is not None and (end := re.search(rb"</(\w+:)?row>$", chunk[-20:])):
                yield b"</%bsheetData></%bworksheet>" % ((end[1] or b"",) * 2)
                return

    def worksheet(self, where: str, title: str, cells: int | None) -> tuple[Markup, bytes | None]:
        """Its markup and, if it is not to be read from the file itself, a workbook with its copy."""
        markup, placed = Markup(), True
        if (member := self._members.get(title)) is None:
            return markup, None
        if cells is not None and self._archive.getinfo(member).file_size <= cells * BYTES_A_CELL:
            cells = None
        markup.partial = cells is not None
        for chunk in self._chunks(member, cells):
            _note_hidden_and_errors(chunk, markup)
            _note_values(chunk, markup)
            placed = placed and not _UNPLACED.search(chunk)
        if not placed:
            _note_unplaced(self._chunks(member, cells), markup)
        used = len(markup.rows), len(markup.columns)
        closing = placed and math.prod(markup.extent) > 2 * math.prod(used) + _WORTH_CLOSING
        markup.check_size(where, *(used if closing else markup.extent))
        if not closing and not markup.partial:
            return markup, None
        chunks = self._chunks(member, cells)
        shared = {
            x: self._archive.read(x) for x in self._archive.namelist() if _SHARED.fullmatch(x)
        }
        content = b"".join(_closed_up(chunks, markup) if closing else chunks)
        return markup, zipped(shared | {member: content})


# --- Excel and OpenDocument workbooks.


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
            "password, save it again as .xlsx or CSV.",
            code="damaged-file",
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


def _doubts(where: str, cells: _Cells, markup: Markup) -> list[Notice]:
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
            notice(
                f"Cell {far} of {where} lies far from the cells before it, and is read with them. "
                "If it is a stray, delete it.",
                code="stray-cell",
            )
        )
    if hidden_rows:
        doubts.append(
            notice(
                f"{len(hidden_rows)} row(s) of {where} are hidden or filtered out "
                f"({listing(hidden_rows, 5).replace(chr(39), '')}). They are read and analysed like "
                "the others. To leave them out, delete them.",
                code="hidden-rows",
            )
        )
    if hidden_columns:
        doubts.append(
            notice(
                f"{len(hidden_columns)} column(s) of {where} are hidden ({listing(hidden_columns)}). "
                "They are read like the others. To leave an image out, use `--ignore NAME`.",
                code="hidden-columns",
            )
        )
    if markup.errors:
        doubts.append(
            notice(
                f"{markup.errors.total()} cell(s) of {where} hold {' or '.join(markup.errors)}, and are "
                "read as missing. Recalculate and save it to be sure.",
                code="error-cells",
            )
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
