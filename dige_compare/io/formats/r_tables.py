"""The tables and Bioconductor's containers in .RData and .rds files, read without R."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import IO

import numpy as np
import pandas as pd

from dige_compare.common.errors import InputError
from dige_compare.experiment.sheet import factor_levels
from dige_compare.io.formats.containers import Container
from dige_compare.io.formats.grid import CHUNK_CELLS, Grid, from_values
from dige_compare.io.formats.parts import Loader
from dige_compare.io.formats.r_frames import Frame, classes, frame_of, names
from dige_compare.io.formats.r_stream import NULL, RObject, unserialize

_LIST_DEPTH = 2


@contextmanager
def _explained(name: str) -> Iterator[None]:
    try:
        with np.errstate(invalid="ignore"):  # R's NA is a signalling NaN
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # damage surfaces as almost any kind of error
        raise InputError(
            f"{name} cannot be read as R data ({error}). In R, save the table again with "
            "saveRDS() or write.csv()."
        ) from None


def _assay(name: str, assay: Frame, ids: RObject, images: RObject) -> pd.DataFrame:
    """A container's own names overrule those of its matrices, which may be stale."""
    with _explained(name):
        frame = assay.read(name)
        if (index := names(ids, len(frame) + 1)) is not None:
            frame.index = index
        if (columns := names(images, frame.shape[1] + 1)) is not None:
            frame.columns = columns
        return frame


def _container(name: str, key: str, item: RObject) -> Loader | None:
    kind, images = [*classes(item), ""][0], NULL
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
        if (frame := frame_of(assay)) is not None
    }

    def load(cells: int | None) -> Container:
        with _explained(name):
            sheet, annotations = (
                x and x.read(name, cells) for x in map(frame_of, (samples, spots))
            )
        return Container(name, f"{kind} {key!r}", dict(readers), sheet, annotations)

    return load if readers else None


def _rows(frame: pd.DataFrame) -> Iterator[list[object]]:
    """Row names become the first column, unless they are R's automatic 1, 2, 3."""
    # Numbers beside a column of real names are left over from subsetting.
    named = not isinstance(frame.index, pd.RangeIndex) and (
        frame.index.dtype.kind not in "iu" or pd.api.types.is_numeric_dtype(frame.iloc[:, 0])
    )
    yield [""] * named + list(frame.columns)
    step = max(1, CHUNK_CELLS // frame.shape[1])
    for start in range(0, len(frame), step):
        chunk = frame.iloc[start : start + step]
        for label, row in zip(chunk.index, chunk.to_numpy(dtype=object).tolist(), strict=True):
            yield [str(label), *row] if named else row


def _grid(name: str, key: str, table: Frame, cells: int | None) -> Grid:
    with _explained(name):
        frame = table.read(name, cells)
    grid = from_values(name, f"R object {key!r}", enumerate(_rows(frame), 1))
    return replace(grid, partial=len(frame) < table.height, factors=factor_levels(frame))


def _tables(
    name: str, key: str, item: RObject, depth: int, visited: set[RObject]
) -> Iterator[tuple[str, Loader]]:
    """The object if it is a table, or else the tables in it if it is a plain list."""
    if container := _container(name, key or "data", item):
        yield key or "data", container
    elif (frame := frame_of(item)) is not None:
        # A matrix without column names cannot be matched to a sheet.
        if frame.height and frame.has_column_names:
            yield key or "data", partial(_grid, name, key or "data", frame)
    elif depth < _LIST_DEPTH and item not in visited and (not key or not classes(item)):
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
            "SummarizedExperiment with its values in memory. Save one in it."
        )
    return tables
