"""Tables as CSV text that is safe to open in a spreadsheet, and back."""

import re
from collections.abc import Container
from pathlib import Path
from typing import Any

import pandas as pd

from dige_compare.common.arrays import TEXT_CELL, blocks
from dige_compare.common.display import watched_if_slow
from dige_compare.io.layouts.numbers import is_number

_NEEDS_QUOTES = re.compile('[,"\r\n]')
_STARTS_FORMULA = ("=", "+", "-", "@", "\t", "\r")


def guard(cell: object) -> object:
    """A leading apostrophe keeps a spreadsheet from running text as a formula."""
    if isinstance(cell, str) and cell.startswith(_STARTS_FORMULA) and not is_number(cell):
        return f"'{cell}"
    return cell


def unguard(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(_STARTS_FORMULA) else cell


def _field(cell: object) -> str:
    text = "" if cell is None else str(guard(cell))
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _fields(column: "pd.Series[Any]") -> list[str]:
    if pd.api.types.is_bool_dtype(column):
        column = column.map({True: "true", False: "false"})
    if pd.api.types.is_numeric_dtype(column):
        return list(map(str, column.to_numpy(object, na_value="").tolist()))
    return list(map(_field, column.to_numpy(object, na_value=None).tolist()))


def to_csv(table: pd.DataFrame) -> str:
    """Numbers at full precision, flags as true and false, and missing values as empty cells.

    Text beyond ASCII gets a byte order mark, without which Excel on Windows garbles µ and °.
    """
    lines = [",".join(map(_field, table.columns))]
    with watched_if_slow("Writing a table", len(table)) as advance:
        for block in blocks(len(table), TEXT_CELL * table.shape[1]):
            columns = (_fields(column) for _, column in table.iloc[block].items())
            lines += map(",".join, zip(*columns, strict=True))
            advance(block.stop)
    text = "\n".join(line or '""' for line in lines) + "\n"  # a reader would skip a blank line
    return text if text.isascii() else f"\ufeff{text}"


def _typed(cells: "pd.Series[str]") -> "pd.Series[Any]":
    """Numbers only if they are spelled as we write them, so that an id like 007 stays text."""
    filled = cells[cells != ""]
    if len(filled) and filled.isin(["true", "false"]).all() and len(filled) == len(cells):
        return cells == "true"
    if len(filled) and filled.str.fullmatch(r"0|-?[1-9]\d{0,17}").all():
        whole = pd.Series([int(x) if x else None for x in cells], dtype="Int64")
        return whole if whole.hasnans else whole.astype("int64")
    if filled.str.fullmatch(r"-?((0|[1-9]\d*)(\.\d+)?([eE][+-]?\d+)?|inf)").all():
        return cells.map(lambda cell: float(cell or "nan")).astype(float)
    return cells


def from_csv(path: Path, text: Container[str]) -> pd.DataFrame:
    """Read back what to_csv wrote. The columns in ``text`` stay text whatever they hold."""
    table = pd.read_csv(path, dtype=str, na_filter=False).rename(columns=unguard)
    cells = {str(name): column.map(unguard).astype(column.dtype) for name, column in table.items()}
    return pd.DataFrame({name: x if name in text else _typed(x) for name, x in cells.items()})
