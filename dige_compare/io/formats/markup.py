"""What a workbook holds besides its values: its true size, hidden rows and columns, and errors."""

import io
import math
import re
import zipfile
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from html import unescape
from itertools import pairwise

from dige_compare.common.errors import InputError
from dige_compare.io import limits

_CHUNK = 2**22
_EVERY_PLACE = range(2**32)
_FAR_ROWS, _FAR_COLUMNS = 1000, 100  # a gap that nobody leaves within a table
_MOSTLY_EMPTY = 10  # cells for each one with a value
BYTES_A_CELL = 40  # of XML, roughly


def cell_name(row: int, column: int) -> str:
    """As a spreadsheet names it. Rows and columns count from 0."""
    letters, rest = "", column + 1
    while rest:
        rest, letter = divmod(rest - 1, 26)
        letters = chr(ord("A") + letter) + letters
    return f"{letters}{row + 1}"


@dataclass
class Markup:
    """Of one worksheet. Rows and columns count from 0.

    Attributes:
        rows: Each row that holds a value, with the column of one such value.
        columns: Each column that holds a value, with the row of one such value.
        filled: How many cells hold a value.
        row_places: For each row of the copy that is read, its row in the file.
        partial: Whether only the first rows were looked at.
    """

    rows: dict[int, int] = field(default_factory=dict)
    columns: dict[int, int] = field(default_factory=dict)
    filled: int = 0
    row_places: Sequence[int] = _EVERY_PLACE
    column_places: Sequence[int] = _EVERY_PLACE
    partial: bool = False
    hidden_rows: set[int] = field(default_factory=set)
    hidden_columns: set[int] = field(default_factory=set)
    errors: Counter[str] = field(default_factory=Counter)

    @property
    def extent(self) -> tuple[int, int]:
        """The rows and columns up to the last value."""
        return max(self.rows, default=-1) + 1, max(self.columns, default=-1) + 1

    def far_cell(self) -> str | None:
        """The first cell with a value after a wide gap."""
        for before, row in pairwise(sorted(self.rows)):
            if row - before > _FAR_ROWS:
                return cell_name(row, self.rows[row])
        for before, column in pairwise(sorted(self.columns)):
            if column - before > _FAR_COLUMNS:
                return cell_name(self.columns[column], column)
        return None

    def scattered(self, where: str) -> InputError:
        right = max(self.columns)
        return InputError(
            f"The values of {where} are scattered as far as cell "
            f"{self.far_cell() or cell_name(self.columns[right], right)}, which makes over "
            f"{limits.EMPTY_CELLS:,} empty cells to read. Delete what is not part of the table, or "
            "copy the table to a new workbook."
        )

    def check_size(self, where: str, rows: int, columns: int) -> None:
        """Refuse to lay out a rectangle of this size, if it is too empty or too large."""
        if _too_empty(rows * columns, self.filled):
            raise self.scattered(where)
        limits.check_shape(f"The {where}", rows, columns)


def _too_empty(area: int, filled: int) -> bool:
    return area > max(filled + limits.EMPTY_CELLS, _MOSTLY_EMPTY * filled)


def attributes(tag: bytes) -> dict[str, str]:
    pairs = re.findall(r"""([\w-]+)=(?:"([^"]*)"|'([^']*)')""", tag.decode())
    return {key: unescape(double or single) for key, double, single in pairs}


def whole_rows(archive: zipfile.ZipFile, member: str, cells: int | None = None) -> Iterator[bytes]:
    """A member in pieces that end with a row, and then the rest. Each has about ``cells`` cells."""
    pending: list[bytes] = []
    with archive.open(member) as stream:
        while chunk := stream.read(_CHUNK if cells is None else cells * BYTES_A_CELL):
            start = chunk.rfind(b"row>")
            while start > 0 and not re.search(rb"</[\w:-]*$", chunk[max(0, start - 20) : start]):
                start = chunk.rfind(b"row>", 0, start)  # a row's opening tag ends alike
            if start > 0:
                yield b"".join([*pending, chunk[: start + 4]])
                pending, chunk = [], chunk[start + 4 :]
            pending.append(chunk)
    yield b"".join(pending)


def zipped(members: Mapping[str, bytes]) -> bytes:
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for member, content in members.items():
            archive.writestr(member, content)
    return file.getvalue()


@dataclass
class Xls:
    """Excel's old format, whose worksheets can only be read all at once."""

    sheets: dict[str, Markup]

    @property
    def titles(self) -> list[str]:
        return list(self.sheets)

    def worksheet(self, where: str, title: str, cells: int | None) -> tuple[Markup, None]:
        return self.sheets[title], None


def read_xls(name: str, data: bytes) -> Xls:
    import xlrd

    book = xlrd.open_workbook(
        file_contents=data,
        formatting_info=True,
        ragged_rows=True,
        logfile=io.StringIO(),
        ignore_workbook_corruption=True,
        on_demand=True,
    )
    sheets: dict[str, Markup] = {}
    area = filled = 0
    for title in book.sheet_names():
        sheet, markup = book.sheet_by_name(title), sheets.setdefault(title, Markup())
        markup.hidden_rows = {index for index, row in sheet.rowinfo_map.items() if row.hidden}
        markup.hidden_columns = {index for index, x in sheet.colinfo_map.items() if x.hidden}
        for row in range(sheet.nrows):
            for column, kind in enumerate(sheet.row_types(row)):
                if kind not in (xlrd.XL_CELL_EMPTY, xlrd.XL_CELL_BLANK):
                    markup.rows[row], markup.columns[column] = column, row
                    markup.filled += 1
                if kind == xlrd.XL_CELL_ERROR:
                    code = sheet.cell_value(row, column)
                    markup.errors[xlrd.error_text_from_code.get(code, "an error")] += 1
        book.unload_sheet(title)
        area, filled = area + math.prod(markup.extent), filled + markup.filled
        if _too_empty(area, filled):
            worst = max(sheets, key=lambda x: math.prod(sheets[x].extent) - sheets[x].filled)
            raise sheets[worst].scattered(f"worksheet {worst!r} in {name}")
    return Xls(sheets)
