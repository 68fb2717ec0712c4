"""A file's cells as text, whatever the file's format."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
from numpy.dtypes import StringDType
from numpy.typing import NDArray

from dige_compare.common.arrays import Flags, Ints
from dige_compare.experiment.names import fold

Cells = NDArray[Any]
_NUMBERS = (int, float)
HEADER_WITHIN = 60  # rows
CHUNK_CELLS = 200_000  # as Python's objects, cells take several times the memory of an array


@dataclass(frozen=True)
class Grid:
    """Trimmed cells, without blank rows.

    Attributes:
        lines: Each row's number in the file.
        lengths: How many cells each row had in a text file. Other formats have no ragged rows.
        typed: The cells that the file stored as numbers, whose decimal mark is not in doubt.
        unit: What ``lines`` counts: lines, rows or, once transposed, columns.
        doubts: What to warn of if this grid is read, such as hidden rows.
        partial: Whether these are only the first rows.
        factors: The levels of each column that R stored as a factor, by its name.
    """

    name: str
    format: str
    cells: Cells
    lines: Ints
    lengths: Ints | None = None
    typed: Flags | None = None
    delimiter: str = ""
    unit: str = "row"
    doubts: tuple[str, ...] = ()
    partial: bool = False
    factors: Mapping[str, list[str]] = field(default_factory=dict)

    def row(self, index: int) -> list[str]:
        return list(self.cells[index].tolist()) if index < len(self.cells) else []

    @cached_property
    def folded_top(self) -> list[list[str]]:
        """The rows among which a header may be, ready for matching."""
        return [[fold(cell) for cell in row] for row in self.cells[:HEADER_WITHIN].tolist()]

    def take(self, rows: slice | Flags | Ints) -> "Grid":
        lengths = None if self.lengths is None else self.lengths[rows]
        typed = None if self.typed is None else self.typed[rows]
        return replace(
            self, cells=self.cells[rows], lines=self.lines[rows], lengths=lengths, typed=typed
        )

    def transposed(self, header: list[str]) -> "Grid":
        """Each column as a row, which starts with the column's name."""
        cells = np.vstack([as_cells([header], len(header)), self.cells]).T
        typed = None if self.typed is None else np.insert(self.typed, 0, False, axis=0).T
        lines = np.arange(1, len(header) + 1)
        return replace(self, cells=cells, lines=lines, lengths=None, typed=typed, unit="column")

    def place(self, row: int) -> str:
        return f"{self.name}, {self.unit} {self.lines[row]}"

    def trimmed(self) -> "Grid":
        """Without blank rows, and without blank columns at the right or, in a sheet, the left."""
        filled = self.cells != ""
        used = np.flatnonzero(filled.any(axis=0))
        if not used.size:
            return self.take(slice(0))
        span = slice(used[0], used[-1] + 1)
        grid = replace(
            self,
            cells=self.cells[:, span],
            lengths=None if self.lengths is None else self.lengths - used[0],
            typed=None if self.typed is None else self.typed[:, span],
        )
        return grid if filled.any(axis=1).all() else grid.take(filled.any(axis=1))


def as_cells(rows: Sequence[Sequence[str]], width: int) -> Cells:
    padded = [row if len(row) == width else [*row, *[""] * (width - len(row))] for row in rows]
    return np.strings.strip(np.array(padded, dtype=StringDType()).reshape(len(rows), width))


def _text(value: object) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else repr(float(value)).removesuffix(".0")
    return "" if value is None else str(value)


def stacked(chunks: list[Cells], width: int) -> Cells:
    """The chunks of rows as one array. The list is emptied, so that they are not held twice."""
    cells, start = np.zeros((sum(map(len, chunks)), width), dtype=StringDType()), 0
    while chunks:
        chunk = chunks.pop(0)
        cells[start : start + len(chunk), : chunk.shape[1]] = chunk
        start += len(chunk)
    return cells


def from_values(name: str, format_name: str, rows: Iterable[tuple[int, Sequence[object]]]) -> Grid:
    """A grid from a format whose cells have types. The rows are numbered, and equally long."""
    rest, chunks, typed, lines, width = iter(rows), [], [], [], 0
    while some := list(islice(rest, 1 + (width and CHUNK_CELLS // width))):
        width = len(some[0][1])
        lines += [line for line, _ in some]
        chunks.append(as_cells([list(map(_text, row)) for _, row in some], width))
        typed.append(np.array([[isinstance(x, _NUMBERS) for x in row] for _, row in some], bool))
    flags = np.concatenate(typed) if typed else np.zeros((0, 0), bool)
    cells = stacked(chunks, width)
    return Grid(name, format_name, cells, np.array(lines, dtype=np.intp), typed=flags).trimmed()
