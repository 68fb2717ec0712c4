"""Objects that hold their values, samples and spots apart, as Bioconductor's and AnnData do."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from dige_compare.common.errors import InputError, listing, warn
from dige_compare.experiment.names import require, tidy
from dige_compare.experiment.sheet import factor_levels
from dige_compare.io import limits, numbers
from dige_compare.io.request import Request
from dige_compare.io.roster import match_images
from dige_compare.io.table import Table, assemble


@dataclass(frozen=True)
class Container:
    """One object.

    Attributes:
        assays: What reads each block of values, spots by images. The first is the default.
        samples: A row for each image, in their order.
        spots: A row for each spot, in their order.
        options: Arguments of Experiment that were stored with the first block.
    """

    name: str
    format: str
    assays: Mapping[str, Callable[[], pd.DataFrame]]
    samples: pd.DataFrame | None
    spots: pd.DataFrame | None
    options: dict[str, Any] = field(default_factory=dict)

    def images(self) -> list[str]:
        return _names(next(iter(self.assays.values()))().columns)

    def described(self, images: list[str]) -> pd.DataFrame:
        """The samples' table as text, by image."""
        return _as_text(self.samples, len(images)).set_axis(images)

    @property
    def factors(self) -> dict[str, list[str]]:
        return {} if self.samples is None else factor_levels(self.samples)


def _names(index: "pd.Index[Any]") -> list[str]:
    return list(map(tidy, index + 1 if isinstance(index, pd.RangeIndex) else index))


def _as_text(frame: pd.DataFrame | None, rows: int) -> pd.DataFrame:
    columns = frame.items() if frame is not None and len(frame) == rows else ()
    texts = {tidy(name): list(map(tidy, column)) for name, column in columns}
    return pd.DataFrame(texts, pd.RangeIndex(rows), dtype=object)


def read_container(container: Container, request: Request) -> Table:
    name = container.name
    block = request.choose_block(name, dict.fromkeys(container.assays, ""))
    frame = container.assays[block]()
    limits.check_shape(name, *frame.shape)
    images, ids = _names(frame.columns), _names(frame.index)
    roster = match_images(name, images, request)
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
    ignored, described = request.sparing(images).ignores, container.described(images)
    table.roster.aliases += filter(ignored, described)
    table.labels = {str(x): y[used].tolist() for x, y in described.items() if not ignored(str(x))}
    if others := [title for title in container.assays if title != block]:
        table.remarks.insert(0, f"Read {block!r}. `--block` can choose {listing(others)} instead.")
    return table
