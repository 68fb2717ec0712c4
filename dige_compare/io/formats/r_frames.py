"""R's matrices and data frames: their size without reading them, and their values as R shows them."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dige_compare.common.arrays import Floats
from dige_compare.io import limits
from dige_compare.io.formats.r_stream import NULL, RObject
from dige_compare.io.formats.r_vectors import Vector

_MOST_CLASSES = 50
_FRAMES_IN_FRAMES = 10  # levels
_CALENDAR = 2e6  # days from 1970. A date that is further off has no year of four digits.
_DAY = 86_400  # seconds


def classes(item: RObject) -> list[str]:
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
    kinds = classes(item)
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
    return values


def names(item: RObject, most: int) -> "pd.Index[Any] | None":
    """Row or column names. R's automatic 1, 2, 3 are stored as NA and a count."""
    found = item.head(most)
    if not found or (isinstance(found[0], float) and np.isnan(found[0])):
        return None
    return pd.Index(np.array(found, dtype=int if isinstance(found[0], float) else object))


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
            return pd.DataFrame(values, columns=names(self.name, self.width), copy=False)
        if "factor" in classes(self.values):
            levels = list(dict.fromkeys(x for x in _levels(self.values) if x is not None))
            return pd.DataFrame({self.name: pd.Categorical(values[:, 0], levels)})
        return pd.DataFrame(values, columns=[self.name], copy=False)


@dataclass(frozen=True)
class Frame:
    """A matrix, a data frame or Bioconductor's DataFrame that has not been read."""

    columns: list[_Columns]
    row_names: RObject

    @property
    def height(self) -> int:
        return self.columns[0].height if self.columns else 0

    @property
    def width(self) -> int:
        return sum(x.width for x in self.columns)

    @property
    def has_column_names(self) -> bool:
        return any(isinstance(x.name, str) or x.name.value is not None for x in self.columns)

    def read(self, file: str, cells: int | None = None) -> pd.DataFrame:
        """All of it, or as many rows as hold about ``cells`` values."""
        if len({x.height for x in self.columns}) > 1:
            raise ValueError("the columns of a data frame differ in length")
        rows = limits.rows_within(cells, self.height, self.width)
        limits.check_shape(file, rows, self.width)
        if not self.columns:
            return pd.DataFrame(index=names(self.row_names, limits.ROWS))
        parts = [columns.read(rows) for columns in self.columns]
        frame = parts[0] if len(parts) == 1 else pd.concat(parts, axis=1)
        if (index := names(self.row_names, rows)) is not None:
            frame.index = index
        return frame


def _matrix(item: RObject) -> Frame | None:
    if "dgeMatrix" in classes(item):
        item = RObject(item["x"].value, {"dim": item["Dim"], "dimnames": item["Dimnames"]})
    if not isinstance(item.value, Vector) or len(shape := item["dim"].head(3)) != 2:
        return None
    height, width = map(int, shape)
    if min(height, width) < 0 or height * width != item.value.size:
        raise ValueError("a matrix does not fit its dimensions")
    rows, columns = item["dimnames"].value or (NULL, NULL)
    return Frame([_Columns(columns, item, height, width)] if width else [], rows)


def frame_of(item: RObject, depth: int = 0) -> Frame | None:
    """None if the object is no table. Columns that are lists or cubes are passed over."""
    if "nrows" in item.attributes:
        members, rows = item["listData"], item["rownames"]
    elif "data.frame" in classes(item):
        members, rows = item, item["row.names"]
    else:
        return _matrix(item)
    items = members.value if isinstance(members.value, list) and depth < _FRAMES_IN_FRAMES else []
    columns = []
    for name, column in zip(members["names"].head(len(items)), items, strict=False):
        if (inner := frame_of(column, depth + 1)) is not None:
            columns += inner.columns
        elif isinstance(column.value, Vector) and len(column["dim"].head(2)) < 2:
            columns.append(_Columns(name or "", column, column.value.size))
        elif "Rle" in classes(column) and isinstance(column["values"].value, Vector):
            height = sum(column["lengths"].head(limits.ROWS))
            columns.append(_Columns(name or "", column, int(height)))
    return Frame(columns, rows)
