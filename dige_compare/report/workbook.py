"""results.xlsx: the tables of a result, for a spreadsheet."""

import io
import math
from collections.abc import Iterator
from datetime import datetime
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
import xlsxwriter

from dige_compare.analysis.checks.findings import findings, other_warnings
from dige_compare.analysis.result import Result
from dige_compare.report import headline, worksheets
from dige_compare.report.prose import methods_paragraph
from dige_compare.report.scene import Scene

MOST_ROWS, MOST_COLUMNS, LONGEST_TEXT = 1_048_576, 16_384, 32_767  # Excel's limits


def _write_text(sheet: Any, row: int, column: int, text: str, *style: Any) -> None:
    """As text, and never as a formula, a number or a link."""
    text = text[:LONGEST_TEXT].encode(errors="replace").decode()
    if text.startswith("<r>") and text.endswith("</r>"):  # XlsxWriter would take it for its own XML
        sheet.write_rich_string(row, column, text[0], text[1], text[2:], *style)
    else:
        sheet.write_string(row, column, text, *style)


def _write_rows(sheet: Any, table: pd.DataFrame) -> None:
    """Excel has no infinity, so that is written as text."""
    for row, cells in enumerate(table.itertuples(index=False, name=None), 1):
        for column, cell in enumerate(cells):
            if isinstance(cell, (bool, np.bool_)):
                sheet.write_boolean(row, column, cell)
            elif isinstance(cell, (float, int, np.number)) and math.isfinite(cell):
                sheet.write_number(row, column, cell)
            elif not pd.isna(cell) and cell != "":
                _write_text(sheet, row, column, str(cell))


def _left_out(name: str, table: pd.DataFrame, kept: pd.DataFrame) -> Iterator[str]:
    """What does not fit on a sheet, in sentences."""
    for what, count, total in zip(("rows", "columns"), kept.shape, table.shape, strict=True):
        if count < total:
            yield (
                f"The sheet {name!r} holds only the first {count:,} of {total:,} {what}, which is "
                "Excel's limit."
            )
    texts = kept.select_dtypes(exclude="number").to_numpy(object).flat
    if cut := sum(isinstance(x, str) and len(x) > LONGEST_TEXT for x in texts):
        yield (
            f"In the sheet {name!r}, {cut:,} text(s) are cut at Excel's limit of "
            f"{LONGEST_TEXT:,} characters."
        )


def _add_table(book: Any, name: str, table: pd.DataFrame, scene: Scene) -> None:
    sheet = book.add_worksheet(name)
    bold = book.add_format({"bold": True, "bottom": 1, "bg_color": "#EEF3F7"})
    for index, (heading, column) in enumerate(table.head(200).items()):
        texts = [] if pd.api.types.is_numeric_dtype(column) else column.dropna().astype(str)
        width = min(45, 4 + max(8, len(str(heading)), *map(len, texts)))
        shown = column.dtype.kind == "f" and worksheets.number_format(scene, str(heading))
        style = book.add_format({"num_format": shown}) if shown else None
        sheet.set_column(index, index, width, style)
        _write_text(sheet, 0, index, str(heading), bold)
    sheet.freeze_panes(1, 1)
    sheet.autofilter(0, 0, len(table), table.shape[1] - 1)
    _write_rows(sheet, table)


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


def _add_legend(book: Any, scene: Scene, tables: dict[str, worksheets.Sheet]) -> None:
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
    sheet = _add_text(book, "Methods", [(what, x) for what in parts for x in parts[what]], 16)
    if left_out:
        sheet.activate()  # so that the workbook opens on that news


def workbook(result: Result, scene: Scene | None = None) -> bytes:
    """``scene`` is the result's, if there is one already."""
    scene = scene or Scene(result)
    tables, buffer, left_out = worksheets.sheets(scene), io.BytesIO(), list[str]()
    # Each row goes to a temporary file once it is written, so a large table takes no more memory.
    options = {"constant_memory": True, "use_zip64": True}
    with (
        TemporaryDirectory() as folder,
        xlsxwriter.Workbook(buffer, options | {"tmpdir": folder}) as book,
    ):
        book.set_properties({"created": datetime(2000, 1, 1)})  # the same run gives the same bytes
        for name, (table, _) in tables.items():
            kept = table.iloc[: MOST_ROWS - 1, :MOST_COLUMNS]
            _add_table(book, name, kept, scene)
            left_out += _left_out(name, table, kept)
        _add_legend(book, scene, tables)
        _add_methods(book, scene, left_out)
    return buffer.getvalue()
