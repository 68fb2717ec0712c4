"""results.xlsx: the tables of a result, for a spreadsheet."""

import io
from datetime import datetime
from typing import Any

import pandas as pd
import xlsxwriter

from dige_compare.analysis.result import Result
from dige_compare.exploration.findings import findings, other_warnings
from dige_compare.report.prose import methods_paragraph
from dige_compare.report.sheet_rows import with_rows

MOST_ROWS, MOST_COLUMNS, LONGEST_TEXT = 1_048_576, 16_384, 32_767  # Excel's limits


def _tables(result: Result) -> dict[str, pd.DataFrame]:
    spots, samples = result.spots, result.experiment.samples
    tables = {
        "Called spots": spots[spots["call"] != "none"].sort_values("p_value", kind="stable"),
        "All spots": spots,
        "Contrasts": result.contrasts,
        "On-off spots": result.on_off,
        "Normalized values": result.normalized.reset_index(names="spot", allow_duplicates=True),
        "Samples": samples.reset_index(names="sample", allow_duplicates=True),
        "Weights": None
        if result.weights is None
        else result.weights.rename_axis("sample").reset_index(name="weight"),
    }
    return {name: table for name, table in tables.items() if table is not None}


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


def _add_headings(book: Any, name: str, fits: pd.DataFrame) -> None:
    sheet = book.add_worksheet(name)
    bold = book.add_format({"bold": True, "bottom": 1, "bg_color": "#EEF3F7"})
    for index, (heading, column) in enumerate(fits.items()):
        texts = (
            [] if pd.api.types.is_numeric_dtype(column) else column.head(200).dropna().astype(str)
        )
        sheet.set_column(index, index, min(45, 4 + max(8, len(str(heading)), *map(len, texts))))
        _write_text(sheet, 0, index, str(heading), bold)
    sheet.freeze_panes(1, 1)
    sheet.autofilter(0, 0, len(fits), fits.shape[1] - 1)


def _add_methods(book: Any, result: Result, left_out: list[str]) -> None:
    sheet, (text, references) = book.add_worksheet("Methods"), methods_paragraph(result)
    parts = {
        "Left out": left_out,
        "Methods": [text],
        "Reference": references,
        "Warning": [*map(str, findings(result)), *other_warnings(result)],
        "What was read": result.experiment.describe(),
    }
    bold, wrapped = (book.add_format({x: True, "valign": "top"}) for x in ("bold", "text_wrap"))
    sheet.set_column(0, 0, 16)
    sheet.set_column(1, 1, 110)
    lines = [("Item", "Text"), *((what, line) for what, own in parts.items() for line in own)]
    for row, (what, line) in enumerate(lines):
        _write_text(sheet, row, 0, what, bold)
        _write_text(sheet, row, 1, line, wrapped if row else bold)
    sheet.freeze_panes(1, 0)
    if left_out:
        sheet.activate()  # so that the workbook opens on that news


def workbook(result: Result) -> bytes:
    sheets = {name: _fitted(name, table) for name, table in _tables(result).items()}
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"in_memory": True}) as book:
        book.set_properties({"created": datetime(2000, 1, 1)})  # the same run gives the same bytes
        for name, (fits, _) in sheets.items():
            _add_headings(book, name, fits)
        _add_methods(book, result, [note for _, notes in sheets.values() for note in notes])
    return with_rows(buffer, [fits for fits, _ in sheets.values()])
