"""results.xlsx: the tables of a result, for a spreadsheet."""

import io
import math
import re
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from typing import Any
from xml.sax.saxutils import escape

import pandas as pd
import xlsxwriter
from xlsxwriter.utility import xl_col_to_name

from dige_compare.analysis.checks.findings import findings, other_warnings
from dige_compare.analysis.result import Result
from dige_compare.common.arrays import TEXT_CELL, blocks
from dige_compare.report import headline, worksheets
from dige_compare.report.prose import methods_paragraph
from dige_compare.report.scene import Scene
from dige_compare.report.worksheets import Sheet, sheets

# --- A table's rows in a worksheet's XML (ECMA-376, part 1, section 18.3).
#
# XlsxWriter takes many steps for each cell, which would be two thirds of the time of a large
# run. It writes everything but these rows, which are formed by column and put in afterwards.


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


# --- results.xlsx: the tables of a result, for a spreadsheet.


MOST_ROWS, MOST_COLUMNS, LONGEST_TEXT = 1_048_576, 16_384, 32_767  # Excel's limits


def _write_text(sheet: Any, row: int, column: int, text: str, *style: Any) -> None:
    text = text[:LONGEST_TEXT].encode(errors="replace").decode()
    if text.startswith("<r>") and text.endswith("</r>"):  # XlsxWriter would take it for its own XML
        sheet.write_rich_string(row, column, text[0], text[1], text[2:], *style)
    else:
        sheet.write_string(row, column, text, *style)


def _fitted(name: str, table: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """What fits on a sheet, and in sentences what does not."""
    fits, cut = table.iloc[: MOST_ROWS - 1, :MOST_COLUMNS].copy(), 0
    for index, (_, column) in enumerate(fits.items()):
        cells = [] if pd.api.types.is_numeric_dtype(column) else column.tolist()
        if long := sum(isinstance(x, str) and len(x) > LONGEST_TEXT for x in cells):
            fits.isetitem(index, [x[:LONGEST_TEXT] if isinstance(x, str) else x for x in cells])
            cut += long
    notes = [
        f"The sheet {name!r} holds only the first {kept:,} of {total:,} {what}, which is Excel's limit."
        for what, kept, total in zip(("rows", "columns"), fits.shape, table.shape, strict=True)
        if kept < total
    ]
    if cut:
        notes.append(
            f"In the sheet {name!r}, {cut:,} text(s) are cut at Excel's limit of {LONGEST_TEXT:,} characters."
        )
    return fits, notes


def _add_headings(book: Any, name: str, fits: pd.DataFrame, scene: Scene) -> None:
    sheet = book.add_worksheet(name)
    bold = book.add_format({"bold": True, "bottom": 1, "bg_color": "#EEF3F7"})
    for index, (heading, column) in enumerate(fits.items()):
        texts = (
            [] if pd.api.types.is_numeric_dtype(column) else column.head(200).dropna().astype(str)
        )
        shown = column.dtype.kind == "f" and worksheets.number_format(scene, str(heading))
        width = min(45, 4 + max(8, len(str(heading)), *map(len, texts)))
        sheet.set_column(
            index, index, width, book.add_format({"num_format": shown}) if shown else None
        )
        _write_text(sheet, 0, index, str(heading), bold)
    sheet.freeze_panes(1, 1)
    sheet.autofilter(0, 0, len(fits), fits.shape[1] - 1)


def _add_text(book: Any, name: str, lines: list[tuple[str, str]], width: int) -> Any:
    """A sheet of headed paragraphs."""
    sheet = book.add_worksheet(name)
    bold, wrapped = (book.add_format({x: True, "valign": "top"}) for x in ("bold", "text_wrap"))
    sheet.set_column(0, 0, width)
    sheet.set_column(1, 1, 110)
    for row, (what, line) in enumerate([("Item", "Text"), *lines]):
        _write_text(sheet, row, 0, what, bold)
        _write_text(sheet, row, 1, line, wrapped if row else bold)
    sheet.freeze_panes(1, 0)
    return sheet


def _add_legend(book: Any, scene: Scene, tables: dict[str, Sheet]) -> None:
    lines = [(f"Sheet {name}", sheet.meaning) for name, sheet in tables.items()]
    names = [str(x) for name, sheet in tables.items() if name != "Samples" for x in sheet.table]
    _add_text(book, "Legend", [*lines, *worksheets.legend(scene, names)], 28)


def _add_methods(book: Any, scene: Scene, left_out: list[str]) -> None:
    result = scene.result
    text, references = methods_paragraph(result)
    parts = {
        "Left out": left_out,
        "Result": [f"{headline.title(scene)}."],
        "Verdict": [] if result.comparison is None else headline.trust(scene),
        "Methods": [text],
        "Reference": references,
        "Warning": [*map(str, findings(result)), *other_warnings(result)],
        "What was read": result.experiment.describe(),
    }
    sheet = _add_text(book, "Methods", [(what, x) for what, own in parts.items() for x in own], 16)
    if left_out:
        sheet.activate()  # so that the workbook opens on that news


def workbook(result: Result, scene: Scene | None = None) -> bytes:
    """``scene`` is the result's, if there is one already."""
    scene = scene or Scene(result)
    tables = sheets(scene)
    fitted = {name: _fitted(name, sheet.table) for name, sheet in tables.items()}
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"in_memory": True}) as book:
        book.set_properties({"created": datetime(2000, 1, 1)})  # the same run gives the same bytes
        for name, (fits, _) in fitted.items():
            _add_headings(book, name, fits, scene)
        _add_legend(book, scene, tables)
        _add_methods(book, scene, [note for _, notes in fitted.values() for note in notes])
    return with_rows(buffer, [fits for fits, _ in fitted.values()])
