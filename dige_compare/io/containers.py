"""Objects that hold their values, samples and spots apart, as Bioconductor's and AnnData do."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from dige_compare.common.errors import InputError, listing, warn
from dige_compare.experiment.names import require, tidy
from dige_compare.experiment.sheet import repeated
from dige_compare.io import limits, numbers
from dige_compare.io.request import Request
from dige_compare.io.roster import call_roll
from dige_compare.io.table import Table, assemble


@dataclass(frozen=True)
class Container:
    """One object.

    Attributes:
        assays: Its blocks of values, spots by images. The first is the default.
        samples: A row for each image, in their order.
        spots: A row for each spot, in their order.
        options: Arguments of Experiment that were stored with the first block.
    """

    name: str
    format: str
    assays: dict[str, pd.DataFrame]
    samples: pd.DataFrame | None
    spots: pd.DataFrame | None
    options: dict[str, Any] = field(default_factory=dict)

    def images(self) -> list[str]:
        return _names(next(iter(self.assays.values())).columns)

    def described(self) -> pd.DataFrame:
        """The samples' table as text, by image."""
        return _as_text(self.samples, len(self.images())).set_axis(self.images())


def _names(index: "pd.Index[Any]") -> list[str]:
    return list(map(tidy, index + 1 if isinstance(index, pd.RangeIndex) else index))


def _as_text(frame: pd.DataFrame | None, rows: int) -> pd.DataFrame:
    columns = frame.items() if frame is not None and len(frame) == rows else ()
    texts = {tidy(name): list(map(tidy, column)) for name, column in columns}
    return pd.DataFrame(texts, pd.RangeIndex(rows), dtype=object)


def read_container(container: Container, request: Request) -> Table:
    name = container.name
    block = request.choose_block(name, dict.fromkeys(container.assays, ""))
    frame = container.assays[block]
    limits.check_shape(name, *frame.shape)
    images, ids = _names(frame.columns), _names(frame.index)
    if twice := repeated(images):
        raise InputError(f"{name} lists image {listing(twice)} more than once. Rename one.")
    roster = call_roll(name, images, request)
    used = [image in roster.names for image in images]
    try:
        values = frame.loc[:, used].to_numpy(dtype=float, copy=True)
    except (TypeError, ValueError) as error:
        raise InputError(f"In {name}, {block!r} holds more than numbers ({error}).") from None
    gaps = np.isneginf(values) | np.isin(
        values, numbers.rough(np.array(request.missing, dtype=str))
    )
    if gaps.any():
        warn(f"In {name}, {gaps.sum()} cell(s) of {listing(np.unique(values[gaps]))} are missing.")
        values[gaps] = np.nan
    annotations = _as_text(container.spots, len(ids))
    if request.id is not None:
        ids = annotations.pop(require(request.id, annotations, f"id column of {name}")).tolist()
    table = assemble(container.format, ids, values, annotations, roster, {})
    table.labels = {str(x): cells[used].tolist() for x, cells in container.described().items()}
    if others := [title for title in container.assays if title != block]:
        table.remarks.insert(0, f"Read {block!r}. `--block` can choose {listing(others)} instead.")
    return table
