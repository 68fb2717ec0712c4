"""The largest input that is read. Anything beyond is refused before it fills the memory."""

from dige_compare.common.errors import InputError

BYTES = 2**30
LINE_BYTES = 2**25
ROWS = 2_000_000
COLUMNS = 20_000
CELLS = 50_000_000
EMPTY_CELLS = 20_000_000  # in a worksheet that is mostly empty
TABLES = 200  # in one file, for them to be searched
R_OBJECTS = 2_000_000
R_NESTING = 50_000  # levels
R_LIST = 200_000  # items, for a list to be looked into

_FEWEST_ROWS = 5


def too_large(name: str, what: str) -> InputError:
    return InputError(
        f"{name} is too large: it has over {what}. The limits are {ROWS:,} rows, {COLUMNS:,} "
        f"columns, {CELLS:,} cells and {BYTES // 2**20:,} MiB unpacked. Export fewer rows or columns.",
        code="too-large",
    )


def rows_within(cells: int | None, rows: int, columns: int) -> int:
    """How many of a table's rows to read, if about ``cells`` cells are enough."""
    return rows if cells is None else min(rows, max(_FEWEST_ROWS, cells // max(1, columns)))


def check_shape(name: str, rows: int, columns: int) -> None:
    for size, limit, unit in (
        (rows, ROWS, "rows"),
        (columns, COLUMNS, "columns"),
        (rows * columns, CELLS, "cells"),
    ):
        if size > limit:
            raise too_large(name, f"{limit:,} {unit}")
