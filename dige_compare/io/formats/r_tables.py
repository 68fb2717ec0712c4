"""The tables and Bioconductor's containers in .RData and .rds files, read without R."""

from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from typing import IO, Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api.types import is_numeric_dtype

from dige_compare.common.arrays import Floats
from dige_compare.common.errors import InputError
from dige_compare.io import limits
from dige_compare.io.formats.grid import Container, Grid, Loader, frame_as_grid
from dige_compare.io.formats.r_stream import NULL, RObject, Vector, unserialize
from dige_compare.io.formats.unread import damage_explained

_MOST_CLASSES = 50
_FRAMES_IN_FRAMES = 10  # levels
_CALENDAR = 2e6  # days from 1970. A date that is further off has no year of four digits.
_DAY = 86_400  # seconds
_LIST_DEPTH = 2


def _classes(item: RObject) -> list[str]:
    return item["class"].head(_MOST_CLASSES)


def _dates(days: Floats) -> NDArray[Any]:
    known = np.abs(days) < _CALENDAR
    dates = np.floor(np.where(known, days, 0)).astype(np.int64).astype("datetime64[D]")
    return np.where(known, dates.astype(str), np.array(None))


def _times(seconds: Floats, zone_name: str | None) -> NDArray[Any]:
    """In their own time zone or else this machine's. If all are at midnight, the days alone."""
    try:
        zone = ZoneInfo(zone_name) if zone_name else None
    except (LookupError, ValueError, OSError):
        zone = None
    times = [
        f"{datetime.fromtimestamp(x, zone):%Y-%m-%d %H:%M:%S}" if abs(x) < _CALENDAR * _DAY else ""
        for x in seconds.tolist()
    ]
    if all(time.endswith("00:00:00") for time in times if time):
        times = [time.partition(" ")[0] for time in times]
    return np.array(times, dtype=object)


def _levels(item: RObject) -> list[Any]:
    return item["levels"].head(limits.ROWS)


def _shown(item: RObject, rows: int, columns: int = 1) -> NDArray[Any]:
    """The first rows of a vector as R shows it, which for some classes is not as R stores it."""
    kinds = _classes(item)
    if "Rle" in kinds:
        ends = np.minimum(np.cumsum(item["lengths"].head(rows)), rows).astype(int)
        return _shown(item["values"], len(ends)).repeat(np.diff(ends, prepend=0))
    values: NDArray[Any] = item.value.read(rows, columns)
    if "integer64" in kinds:  # the bits of an integer, in the place of a double
        whole = values.view(np.int64)
        return np.where(whole == np.iinfo(np.int64).min, np.nan, whole)
    if "factor" in kinds:
        return np.array([None, *_levels(item)], dtype=object)[np.nan_to_num(values).astype(int)]
    if "Date" in kinds:
        return _dates(values)
    if "POSIXct" in kinds:
        return _times(values, [*item["tzone"].head(1), None][0])
    # R's NA is a signalling NaN, which NumPy would warn about.
    return np.where(np.isnan(values), np.nan, values) if values.dtype.kind == "f" else values


def _names(item: RObject, most: int) -> "pd.Index[Any] | None":
    """Row or column names. R's automatic 1, 2, 3 are stored as NA and a count."""
    values = item.head(most)
    if not values or (isinstance(values[0], float) and np.isnan(values[0])):
        return None
    return pd.Index(np.array(values, dtype=int if isinstance(values[0], float) else object))


@dataclass(frozen=True)
class _Columns:
    """A vector with its name, or a matrix with the object that holds its column names."""

    name: str | RObject
    values: RObject
    height: int
    width: int = 1

    def read(self, rows: int) -> pd.DataFrame:
        values = _shown(self.values, rows, self.width).reshape((rows, self.width), order="F")
        if isinstance(self.name, RObject):
            return pd.DataFrame(values, columns=_names(self.name, self.width), copy=False)
        if "factor" in _classes(self.values):
            levels = list(dict.fromkeys(x for x in _levels(self.values) if x is not None))
            return pd.DataFrame({self.name: pd.Categorical(values[:, 0], levels)})
        return pd.DataFrame(values, columns=[self.name], copy=False)


@dataclass(frozen=True)
class _Frame:
    """A matrix, a data frame or Bioconductor's DataFrame that has not been read."""

    columns: list[_Columns]
    row_names: RObject

    @property
    def height(self) -> int:
        return self.columns[0].height if self.columns else 0

    @property
    def width(self) -> int:
        return sum(x.width for x in self.columns)

    def read(self, file: str, cells: int | None = None) -> pd.DataFrame:
        """All of it, or as many rows as hold about ``cells`` values."""
        if len({x.height for x in self.columns}) > 1:
            raise ValueError("the columns of a data frame differ in length")
        rows = limits.rows_within(cells, self.height, self.width)
        limits.check_shape(file, rows, self.width)
        if not self.columns:
            return pd.DataFrame(index=_names(self.row_names, limits.ROWS))
        parts = [columns.read(rows) for columns in self.columns]
        frame = parts[0] if len(parts) == 1 else pd.concat(parts, axis=1)
        if (index := _names(self.row_names, rows)) is not None:
            frame.index = index
        return frame


def _matrix(item: RObject) -> _Frame | None:
    if "dgeMatrix" in _classes(item):
        item = RObject(item["x"].value, {"dim": item["Dim"], "dimnames": item["Dimnames"]})
    if not isinstance(item.value, Vector) or len(shape := item["dim"].head(3)) != 2:
        return None
    height, width = map(int, shape)
    if min(height, width) < 0 or height * width != item.value.size:
        raise ValueError("a matrix does not fit its dimensions")
    rows, columns = item["dimnames"].value or (NULL, NULL)
    return _Frame([_Columns(columns, item, height, width)] if width else [], rows)


def _frame_of(item: RObject, depth: int = 0) -> _Frame | None:
    """None if the object is no table. Columns that are lists or cubes are passed over."""
    if "nrows" in item.attributes:
        members, rows = item["listData"], item["rownames"]
    elif "data.frame" in _classes(item):
        members, rows = item, item["row.names"]
    else:
        return _matrix(item)
    items = members.value if isinstance(members.value, list) and depth < _FRAMES_IN_FRAMES else []
    columns = []
    for name, column in zip(members["names"].head(len(items)), items, strict=False):
        if (inner := _frame_of(column, depth + 1)) is not None:
            columns += inner.columns
        elif isinstance(column.value, Vector) and len(column["dim"].head(2)) < 2:
            columns.append(_Columns(name or "", column, column.value.size))
        elif "Rle" in _classes(column) and isinstance(column["values"].value, Vector):
            height = sum(column["lengths"].head(limits.ROWS))
            columns.append(_Columns(name or "", column, int(height)))
    return _Frame(columns, rows)


def _explained(name: str) -> AbstractContextManager[None]:
    remedy = "In R, save the table again with saveRDS() or write.csv()."
    return damage_explained(f"{name} cannot be read as R data", remedy)


def _assay(name: str, assay: _Frame, ids: RObject, images: RObject) -> pd.DataFrame:
    """A container's own names overrule those of its matrices, which may be stale."""
    with _explained(name):
        frame = assay.read(name)
        if (index := _names(ids, len(frame) + 1)) is not None:
            frame.index = index
        if (columns := _names(images, frame.shape[1] + 1)) is not None:
            frame.columns = columns
        return frame


def _container(name: str, key: str, item: RObject) -> Loader | None:
    kind, images = [*_classes(item), ""][0], NULL
    if "assayData" in item.attributes:  # ExpressionSet, MSnSet and their kin
        assays = dict(sorted(item["assayData"].members().items(), key=lambda x: x[0] != "exprs"))
        samples, spots = item["phenoData"]["data"], item["featureData"]["data"]
        ids = spots["row.names"]
    elif "assays" in item.attributes:  # SummarizedExperiment
        held = item["assays"][".xData"].members().get("data", item["assays"]["data"])
        assays, samples = held["listData"].members(), item["colData"]
        ranged, images = "rowRanges" in item.attributes, samples["rownames"]
        spots = (item["rowRanges"] if ranged else item)["elementMetadata"]
        ids = (item["rowRanges"]["ranges"] if ranged else item)["NAMES"]
    elif kind in ("EList", "EListRaw"):  # limma
        inside = item.members()
        assays, ids = {"E": inside.get("E", NULL)}, NULL
        samples, spots = inside.get("targets", NULL), inside.get("genes", NULL)
    else:
        return None
    readers = {
        title: partial(_assay, name, frame, ids, images)
        for title, assay in assays.items()
        if (frame := _frame_of(assay)) is not None
    }

    def load(cells: int | None) -> Container:
        with _explained(name):
            sheet, annotations = (
                x and x.read(name, cells) for x in map(_frame_of, (samples, spots))
            )
        return Container(name, f"{kind} {key!r}", dict(readers), sheet, annotations)

    return load if readers else None


def _grid(name: str, key: str, table: _Frame, cells: int | None) -> Grid:
    """Row names become the first column, unless they are R's automatic 1, 2, 3."""
    with _explained(name):
        frame = table.read(name, cells)
    # Numbers beside a column of real names are left over from subsetting.
    left_over = frame.index.dtype.kind in "iu" and not is_numeric_dtype(frame.iloc[:, 0])
    if not left_over and not isinstance(frame.index, pd.RangeIndex):
        frame.insert(0, "", list(map(str, frame.index)), allow_duplicates=True)
    grid = frame_as_grid(frame.reset_index(drop=True), name)
    return replace(grid, format=f"R object {key!r}", partial=len(frame) < table.height)


def _tables(
    name: str, key: str, item: RObject, depth: int, visited: set[RObject]
) -> Iterator[tuple[str, Loader]]:
    """The object if it is a table, or else the tables in it if it is a plain list."""
    if container := _container(name, key or "data", item):
        yield key or "data", container
    elif (frame := _frame_of(item)) is not None:
        named = any(isinstance(x.name, str) or x.name.value is not None for x in frame.columns)
        if frame.height and named:  # a matrix without column names cannot be matched to a sheet
            yield key or "data", partial(_grid, name, key or "data", frame)
    elif depth < _LIST_DEPTH and item not in visited and (not key or not _classes(item)):
        visited.add(item)  # one environment can be in many places
        for title, member in item.members().items():
            inner = f"{key}${title}" if key else str(title)
            yield from _tables(name, inner, member, depth + 1, visited)


def open_r_file(name: str, file: IO[bytes]) -> dict[str, Loader]:
    """What reads each table, by its title. The file must stay open until they have been read."""
    with _explained(name):
        tables = dict(_tables(name, "", unserialize(name, file), 0, set()))
    if not tables:
        raise InputError(
            f"{name} holds no data frame, matrix with column names, ExpressionSet, MSnSet or "
            "SummarizedExperiment with its values in memory. Save one in it.",
            code="no-table",
        )
    return tables
