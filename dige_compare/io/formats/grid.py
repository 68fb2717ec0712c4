"""What every format is read into: grids of text, containers of assays, and a file's parts."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, islice
from typing import Any

import numpy as np
import pandas as pd
from numpy.dtypes import StringDType
from numpy.typing import NDArray

from dige_compare.common.arrays import TEXT_CELL, Flags, Ints, blocks
from dige_compare.common.display import watched_if_slow
from dige_compare.common.errors import InputError, Notice, listing, warn
from dige_compare.common.spelling import setting
from dige_compare.design.names import fold, require, spot_id, tidied, tidy
from dige_compare.design.sheet import Factors, factor_levels
from dige_compare.io import limits

Cells = NDArray[Any]
Labels = dict[str, list[str]]  # what a file says of its images, by the name of each row or column
FRAME = "data frame"  # the format of a grid that was made from one
HEADER_WITHIN = 60  # rows
CHUNK_CELLS = 200_000  # as Python's objects, cells take several times the memory of an array

_PREVIEW_CELLS = 100_000
_ALL_PREVIEW_CELLS = 2_000_000


@dataclass(frozen=True)
class Grid:
    """Trimmed cells, without blank rows."""

    name: str
    format: str
    cells: Cells
    lines: Ints  # each row's number in the file
    lengths: Ints  # the cells of each row. Only a text file can have ragged rows.
    typed: Flags  # the cells stored as numbers, whose decimal mark is not in doubt
    delimiter: str = ""
    ends_quoted: bool = False  # whether a line ends in "", which is a cell and no stray separator
    unit: str = "row"  # what ``lines`` counts: lines, rows or, once transposed, columns
    doubts: tuple[Notice, ...] = ()  # what to warn of if this grid is read, such as hidden rows
    partial: bool = False  # whether these are only the first rows
    factors: Factors = field(default_factory=dict)

    def row(self, index: int) -> list[str]:
        return list(self.cells[index].tolist()) if index < len(self.cells) else []

    @cached_property
    def folded_top(self) -> list[list[str]]:
        """The rows among which a header may be, ready for matching."""
        return [[fold(cell) for cell in row] for row in self.cells[:HEADER_WITHIN].tolist()]

    def find(self, test: Callable[[list[str]], object]) -> int | None:
        """The first of these rows that passes the test."""
        return next((index for index, row in enumerate(self.folded_top) if test(row)), None)

    def take(self, rows: slice | Flags | Ints) -> "Grid":
        by_row = {x: getattr(self, x)[rows] for x in ("cells", "lines", "lengths", "typed")}
        return replace(self, **by_row)

    def transposed(self, header: list[str]) -> "Grid":
        """Each column as a row, which starts with the column's name."""
        cells = np.vstack([as_cells([header], len(header)), self.cells]).T
        typed = np.insert(self.typed, 0, False, axis=0).T
        lines, lengths = np.arange(1, len(header) + 1), np.full(len(header), cells.shape[1])
        return replace(self, cells=cells, lines=lines, lengths=lengths, typed=typed, unit="column")

    def place(self, row: int) -> str:
        return f"{self.name}, {self.unit} {self.lines[row]}"

    def warn_of_note(self, row: int) -> None:
        start = listing([next(filter(None, self.row(row)))])
        warn(f"{self.place(row)} is a note ({start}), and is left out.", code="note-left-out")

    def trimmed(self) -> "Grid":
        """Without blank rows, and without blank columns at the right or, in a sheet, the left."""
        filled = self.cells != ""
        used = np.flatnonzero(filled.any(axis=0))
        if not used.size:
            return self.take(slice(0))
        span = slice(used[0], used[-1] + 1)
        cells, typed = self.cells[:, span], self.typed[:, span]
        grid = replace(self, cells=cells, lengths=self.lengths - used[0], typed=typed)
        return grid if filled.any(axis=1).all() else grid.take(filled.any(axis=1))


def as_cells(rows: Sequence[Sequence[str]], width: int) -> Cells:
    padded = (row if len(row) == width else [*row, *[""] * (width - len(row))] for row in rows)
    cells = list(map(str.strip, chain.from_iterable(padded)))
    return np.array(cells, dtype=StringDType()).reshape(len(rows), width)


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


def from_values(
    name: str, format_name: str, lines: Sequence[int], rows: Iterator[Sequence[object]]
) -> Grid:
    """A grid from a format whose cells have types. The rows are equally long."""
    chunks, typed, width = [], bytearray(), 0
    with watched_if_slow(f"Reading {name}", len(lines)) as advance:
        while some := list(islice(rows, 1 + (width and CHUNK_CELLS // width))):
            width = len(some[0])
            chunks.append(as_cells([list(map(_text, row)) for row in some], width))
            typed.extend(isinstance(x, float) or type(x) is int for row in some for x in row)
            advance(sum(map(len, chunks)))
    cells, lengths = stacked(chunks, width), np.full(len(lines), width)
    flags = np.frombuffer(typed, bool).reshape(cells.shape)
    return Grid(name, format_name, cells, np.array(lines, np.intp), lengths, flags).trimmed()


def _with_index(frame: pd.DataFrame) -> pd.DataFrame:
    """The index becomes the first column, unless it only numbers the rows."""
    index = frame.index
    if index.names == [None] and pd.api.types.is_integer_dtype(index):
        has_ids = any(spot_id(tidy(name)) for name in frame.columns)
        if has_ids or index.sort_values().equals(pd.RangeIndex(len(index))):
            return frame
    names = [name or "spot" for name in index.names]
    return frame.reset_index(names=names, allow_duplicates=True)


def frame_as_grid(frame: pd.DataFrame, name: str = "The DataFrame") -> Grid:
    """As a grid, a DataFrame is read by the same rules as a file."""
    if frame.empty:
        raise InputError(f"{name} is empty. It needs rows and columns.", code="empty-table")
    limits.check_shape(name, *frame.shape)
    frame = _with_index(frame)
    levels = range(frame.columns.nlevels)
    header = [tidied(frame.columns.get_level_values(x)) for x in levels]
    if len(header) > 1:  # pandas puts the index's name in the top row, and a file in the lowest
        for column, lowest in enumerate(header[-1]):
            if not lowest:
                header[0][column], header[-1][column] = "", header[0][column]
    chunks = (frame.iloc[some] for some in blocks(len(frame), TEXT_CELL * frame.shape[1]))
    rows = (row for chunk in chunks for row in chunk.to_numpy(object, na_value=None).tolist())
    grid = from_values(name, FRAME, range(1, len(header) + len(frame) + 1), chain(header, rows))
    return replace(grid, factors=factor_levels(frame))


@dataclass(frozen=True)
class Container:
    """An object that holds its values, samples and spots apart, as Bioconductor's and AnnData do."""

    name: str
    format: str
    assays: Mapping[str, Callable[[], pd.DataFrame]]  # spots by images. The first is the default.
    samples: pd.DataFrame | None  # a row for each image, in their order
    spots: pd.DataFrame | None  # a row for each spot, in their order
    options: dict[str, Any] = field(default_factory=dict)  # of Experiment, for the first assay

    def described(self, images: list[str]) -> pd.DataFrame:
        """The samples' table as text, by image."""
        return as_text(self.samples, len(images)).set_axis(images)

    @property
    def factors(self) -> Factors:
        return {} if self.samples is None else factor_levels(self.samples)


def names_of(index: "pd.Index[Any]") -> list[str]:
    return tidied(index + 1 if isinstance(index, pd.RangeIndex) else index)


def as_text(frame: pd.DataFrame | None, rows: int) -> pd.DataFrame:
    columns = frame.items() if frame is not None and len(frame) == rows else ()
    texts = {tidy(name): tidied(column) for name, column in columns}
    return pd.DataFrame(texts, pd.RangeIndex(rows), dtype=object)


Part = Grid | Container
# It is given the number of cells at which it may stop, or None to read all.
Loader = Callable[[int | None], Part]


def _is_empty(part: Part | None) -> bool:
    return isinstance(part, Grid) and not len(part.cells)


class Parts:
    """A file's tables, by title. One is chosen by its first rows, and only that is read whole."""

    def __init__(self, name: str, loaders: Mapping[str, Loader]) -> None:
        self.name, self.titles, self._loaders = name, list(loaders), loaders
        self._previews: dict[str, Part | None] = {}
        # Of very many tables, only those outside of lists are searched, or none at all.
        choices = [self.titles, [title for title in loaders if "$" not in title], []]
        self.searched = next(titles for titles in choices if len(titles) <= limits.TABLES)

    def _empty(self) -> InputError:
        return InputError(f"{self.name} is empty. Export the table again.", code="empty-table")

    def preview(self, title: str) -> Part | None:
        """Its first rows, or None if it cannot be read. That matters only if it is the one wanted."""
        if title not in self._previews:
            cells = min(_PREVIEW_CELLS, _ALL_PREVIEW_CELLS // len(self.searched))
            try:
                self._previews[title] = self._loaders[title](cells)
            except InputError:
                self._previews[title] = None
        return self._previews[title]

    def read(self, title: str) -> Part:
        part = self._previews.get(title)
        if not isinstance(part, Grid) or part.partial:
            part = self._loaders[title](None)
        if _is_empty(part):
            raise self._empty()
        for doubt in part.doubts if isinstance(part, Grid) else ():
            warn(doubt)
        return part

    def read_all(self) -> dict[str, Part]:
        """Those that hold something, for a choice that the first rows cannot settle."""
        every = {title: self._loaders[title](None) for title in self.searched}
        return {title: part for title, part in every.items() if not _is_empty(part)}

    def choose(
        self,
        title: str | None,
        option: str,
        *suits: Callable[[Part], bool],
        titled: Callable[[str], bool] = bool,
    ) -> str:
        """The title that is named, or else the one that is left as each test narrows the choice."""
        if title is not None:
            if self.titles == [""]:
                text = f"{self.name} has no worksheets. Leave out {setting(option)}."
                raise InputError(text, code="no-worksheets")
            return require(title, self.titles, f"worksheet of {self.name}")
        if len(self.titles) == 1:
            return self.titles[0]
        titles = [title for title in self.searched if not _is_empty(self.preview(title))]
        if not (offered := titles if self.searched == self.titles else self.titles):
            raise self._empty()
        for test in suits:
            if len(titles) > 1:
                titles = [x for x in titles if not (y := self.preview(x)) or test(y)] or titles
        titles = list(filter(titled, titles)) or titles
        if len(titles) != 1:
            fix = f"Choose one with {setting(option)}" if option else "Keep only the right one"
            text = f"{self.name} holds several tables: {listing(offered)}. {fix}."
            raise InputError(text, code="several-tables")
        return titles[0]
