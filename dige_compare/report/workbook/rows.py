"""A table's rows in a worksheet's XML (ECMA-376, part 1, section 18.3).

XlsxWriter takes many steps for each cell, which would be two thirds of the time of a large
run. It writes everything but these rows, which are formed by column and put in afterwards.
"""

import io
import math
import re
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from typing import Any
from xml.sax.saxutils import escape

import pandas as pd
from xlsxwriter.utility import xl_col_to_name

from dige_compare.common.arrays import TEXT_CELL, blocks

# What XML cannot hold or would change, and an underscore that would be read as such a code's start.
_CODED = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4})")
_TEXTS = "xl/sharedStrings.xml"


class _Texts:
    """The workbook's list of texts, to which cells refer by number."""

    def __init__(self, xml: bytes) -> None:
        self._given = re.findall(b"<si>.*?</si>", xml, re.DOTALL)
        self._added: dict[str, int] = {}

    def number(self, text: str) -> int:
        return self._added.setdefault(text, len(self._given) + len(self._added))

    def xml(self) -> Iterator[bytes]:
        yield b'<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n'
        yield b'<sst xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main">'
        yield b"".join(self._given)
        coded = (_CODED.sub(lambda x: f"_x{ord(x[0]):04X}_", escape(text)) for text in self._added)
        added = "".join(f'<si><t xml:space="preserve">{text}</t></si>' for text in coded)
        yield added.encode(errors="replace") + b"</sst>"


def _content(cell: Any, texts: _Texts) -> str:
    """What follows a cell's address. Numbers are numbers, and all else is text, never a formula."""
    if isinstance(cell, str):
        return cell and f' t="s"><v>{texts.number(cell)}</v>'
    if isinstance(cell, bool):
        return f' t="b"><v>{cell:d}</v>'
    if isinstance(cell, float | int) and math.isfinite(cell):
        return f"><v>{cell:.16G}</v>"
    return "" if pd.isna(cell) else _content(str(cell), texts)


def _cells(
    column: "pd.Series[Any]", letters: str, style: str, rows: Sequence[str], texts: _Texts
) -> list[str]:
    start, middle = f'<c r="{letters}', f'"{style}><v>'
    if column.dtype.kind in "fi" and not pd.api.types.is_extension_array_dtype(column):
        pairs = zip(rows, column.tolist(), strict=True)
        return [
            f"{start}{row}{middle}{cell:.16G}</v></c>"  # the usual case, without a call
            if cell - cell == 0
            else ""
            if cell != cell
            else f'{start}{row}"{_content(cell, texts)}</c>'
            for row, cell in pairs
        ]
    contents = (_content(cell, texts) for cell in column.astype(object).tolist())
    return [x and f'{start}{row}"{style}{x}</c>' for row, x in zip(rows, contents, strict=True)]


def _styles(head: bytes) -> dict[int, str]:
    """The attribute that gives a cell its column's format, for the columns that have one."""
    spans = re.findall(rb'<col min="(\d+)" max="(\d+)"[^>]* style="(\d+)"', head)
    return {
        index: f' s="{int(style)}"'
        for first, last, style in spans
        for index in range(int(first) - 1, int(last))
    }


def _rows(table: pd.DataFrame, styles: dict[int, str], texts: _Texts) -> Iterator[bytes]:
    for part in blocks(len(table), TEXT_CELL * table.shape[1]):
        block = table.iloc[part]
        rows = [str(part.start + 2 + index) for index in range(len(block))]
        columns = [
            _cells(column, xl_col_to_name(index), styles.get(index, ""), rows, texts)
            for index, (_, column) in enumerate(block.items())
        ]
        lines = zip(rows, map("".join, zip(*columns, strict=True)), strict=True)
        yield "".join(f'<row r="{row}">{cells}</row>' for row, cells in lines).encode()


def _sheet(xml: bytes, table: pd.DataFrame, texts: _Texts) -> Iterator[bytes]:
    head, end, tail = xml.partition(b"</sheetData>")
    extent = f'<dimension ref="A1:{xl_col_to_name(table.shape[1] - 1)}{len(table) + 1}"'
    yield re.sub(b'<dimension ref="[^"]*"', extent.encode(), head, count=1)
    yield from _rows(table, _styles(head), texts)
    yield end + tail


def with_rows(book: io.BytesIO, tables: Sequence[pd.DataFrame]) -> bytes:
    """Add a table's rows to each of the first sheets, which hold only their headings."""
    filled = io.BytesIO()
    # Zip's form for parts over 2 GB is used only if need be, since not all programs read it.
    huge = any(table.size > 20_000_000 for table in tables)
    with (
        zipfile.ZipFile(book) as old,
        zipfile.ZipFile(filled, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as new,
    ):
        parts: dict[str, Iterable[bytes]] = {name: [old.read(name)] for name in old.namelist()}
        texts = _Texts(old.read(_TEXTS))
        for number, table in enumerate(tables, 1):
            name = f"xl/worksheets/sheet{number}.xml"
            parts[name] = _sheet(old.read(name), table, texts)
        del parts[_TEXTS]  # it comes last, when the sheets have added to it
        for name, pieces in (*parts.items(), (_TEXTS, texts.xml())):
            with new.open(name, "w", force_zip64=huge) as part:
                part.writelines(pieces)
    return filled.getvalue()
