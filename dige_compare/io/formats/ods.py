"""Measuring a worksheet of an .ods file, and copying its filled rows to a workbook of their own."""

import re
import zipfile

from dige_compare.io import limits
from dige_compare.io.formats.markup import Markup, attributes, zipped

_TAG = rb'(?=[\s>/])((?:[^>"/]|"[^"]*")*+)'
_TABLE = re.compile(rb"<table:table%b/?>" % _TAG)
_COLUMN = re.compile(rb"<table:table-column%b" % _TAG)
_ROW = re.compile(rb"<table:table-row%b(?:/>|>(.*?)</table:table-row>)" % _TAG, re.DOTALL)
_CELL = re.compile(rb"<table:(?:covered-)?table-cell%b(?:/>|>(<text:)?)" % _TAG)
_REPEATED = re.compile(rb'-repeated="(\d+)"')
_HIDDEN = re.compile(rb'visibility="(?!visible)')
_END = b"</table:table></office:spreadsheet></office:body></office:document-content>"


def _repeats(tag: bytes) -> int:
    return int(found[1]) if (found := _REPEATED.search(tag)) else 1


def _filled_columns(where: str, cells: bytes, markup: Markup) -> list[int]:
    columns: list[int] = []
    reached = 0
    for tag, text in _CELL.findall(cells):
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
            if _HIDDEN.search(tag):
                markup.hidden_columns.update(range(start, min(reached, limits.COLUMNS)))
        copy, reached = [self._head, b"<table:table%b>" % table[1]], 0
        for row in _ROW.finditer(self._content, table.end(), end):
            start, reached = reached, reached + _repeats(row[1])
            if not (columns := _filled_columns(where, row[2] or b"", markup)):
                continue
            count = limits.rows_within(cells, reached - start, len(columns))
            limits.check_shape(f"The {where}", len(markup.rows) + count, 1)
            markup.rows |= dict.fromkeys(range(start, start + count), columns[-1])
            markup.columns |= dict.fromkeys(columns, start)
            markup.filled += count * len(columns)
            if _HIDDEN.search(row[1]):
                markup.hidden_rows.update(range(start, start + count))
            copy.append(b'<table:table-row table:number-rows-repeated="%d">' % count)
            copy += [row[2], b"</table:table-row>"]
            if cells is not None and (markup.filled > cells or start + count < reached):
                markup.partial = True
                break
        markup.check_size(where, len(markup.rows), markup.extent[1])
        markup.row_places = list(markup.rows)
        return markup, zipped(self._shared | {"content.xml": b"".join([*copy, _END])})
