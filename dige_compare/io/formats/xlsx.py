"""Measuring a worksheet of an .xlsx file, and copying it without its gaps or its later rows."""

import math
import re
import zipfile
from collections.abc import Iterable, Iterator
from functools import cache

from dige_compare.io import limits
from dige_compare.io.formats.markup import (
    BYTES_A_CELL,
    Markup,
    attributes,
    cell_name,
    whole_rows,
    zipped,
)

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
