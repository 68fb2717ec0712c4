"""Excel and OpenDocument workbooks."""

import io
from dataclasses import replace
from typing import Any

from dige_compare.common.errors import InputError, listing
from dige_compare.io.grid import Grid, from_values
from dige_compare.io.markup import Markup, read_markup

MAGIC = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
Rows = list[list[Any]]
Corner = tuple[int, int]


def _unmerge(rows: Rows, ranges: list[tuple[Corner, Corner]]) -> None:
    """Write merged text into each cell that it covers, unless it is alone in its row: a title."""
    for (top, left), (bottom, right) in ranges:
        row = rows[top] if top < len(rows) else []
        text = row[left] if left < len(row) else None
        if isinstance(text, str) and sum(cell != "" for cell in row) > 1:
            for covered in rows[top : bottom + 1]:
                covered[left : right + 1] = [text] * len(covered[left : right + 1])


def _doubts(where: str, rows: Rows, markup: Markup) -> list[str]:
    """What a person who looks at the worksheet does not see."""
    hidden_rows = [
        f"{index + 1}"
        for index in sorted(markup.hidden_rows)
        if index < len(rows) and any(cell != "" for cell in rows[index])
    ]
    filled = (
        [row[index] for row in rows if row[index] != ""]
        for index in sorted(markup.hidden_columns)
        if rows and index < len(rows[0])
    )
    hidden_columns = [cells[0] for cells in filled if cells]
    doubts = []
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


def read_workbook(name: str, data: bytes) -> dict[str, Grid]:
    from python_calamine import CalamineWorkbook

    try:
        markup = read_markup(name, data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = {}
        for title in book.sheet_names:
            sheet = book.get_sheet_by_name(title)
            sheets[title] = sheet.to_python(skip_empty_area=False)
            _unmerge(sheets[title], sheet.merged_cell_ranges or [])
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException as error:  # a panic in the reader is not an Exception
        raise InputError(
            f"{name} cannot be opened as a workbook ({error}). If it is damaged or has a "
            "password, save it again as .xlsx or CSV."
        ) from None
    return {
        title: replace(
            from_values(name, f"worksheet {title!r}", rows),
            doubts=tuple(_doubts(f"worksheet {title!r} in {name}", rows, markup[title])),
        )
        for title, rows in sheets.items()
    }
