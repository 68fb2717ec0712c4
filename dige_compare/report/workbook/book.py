"""results.xlsx: the tables of a result, for a spreadsheet."""

import io
from datetime import datetime
from typing import Any

import pandas as pd
import xlsxwriter

from dige_compare.analysis.result import Result
from dige_compare.exploration.findings import findings, other_warnings
from dige_compare.report.content.prose import methods_paragraph
from dige_compare.report.content.scene import Scene
from dige_compare.report.workbook import columns
from dige_compare.report.workbook.rows import with_rows
from dige_compare.report.workbook.sheets import Sheet, sheets
from dige_compare.summary import headline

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
        shown = column.dtype.kind == "f" and columns.number_format(scene, str(heading))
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
    _add_text(book, "Legend", [*lines, *columns.legend(scene, names)], 28)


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
