"""A DataFrame as a grid, so that it is read by the same rules as a file."""

from dataclasses import replace

import pandas as pd

from dige_compare.common.errors import InputError
from dige_compare.experiment import words
from dige_compare.experiment.names import tidy
from dige_compare.experiment.sheet import factor_levels
from dige_compare.io import limits
from dige_compare.io.formats.grid import Grid, from_values

_NAME = "The DataFrame"


def with_index(frame: pd.DataFrame) -> pd.DataFrame:
    """The index becomes the first column, unless it only numbers the rows."""
    index = frame.index
    if index.names == [None] and pd.api.types.is_integer_dtype(index):
        has_ids = any(words.spot_id(tidy(name)) for name in frame.columns)
        if has_ids or index.sort_values().equals(pd.RangeIndex(len(index))):
            return frame
    names = [name or "spot" for name in index.names]
    return frame.reset_index(names=names, allow_duplicates=True)


def frame_as_grid(frame: pd.DataFrame) -> Grid:
    if frame.empty:
        raise InputError(f"{_NAME} is empty. It needs a row for each spot.")
    limits.check_shape(_NAME, *frame.shape)
    frame = with_index(frame)
    levels = range(frame.columns.nlevels)
    header = [[tidy(name) for name in frame.columns.get_level_values(x)] for x in levels]
    if len(header) > 1:  # pandas puts the index's name in the top row, and a file in the lowest
        for column, name in enumerate(header[-1]):
            if not name:
                header[0][column], header[-1][column] = "", header[0][column]
    rows = header + frame.to_numpy(object, na_value=None).tolist()
    grid = from_values(_NAME, "data frame", enumerate(rows, 1))
    return replace(grid, factors=factor_levels(frame))
