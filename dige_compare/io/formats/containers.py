"""Objects that hold their values, samples and spots apart, as Bioconductor's and AnnData do."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from dige_compare.experiment.names import tidy
from dige_compare.experiment.sheet import factor_levels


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
        return names_of(next(iter(self.assays.values()))().columns)

    def described(self, images: list[str]) -> pd.DataFrame:
        """The samples' table as text, by image."""
        return as_text(self.samples, len(images)).set_axis(images)

    @property
    def factors(self) -> dict[str, list[str]]:
        return {} if self.samples is None else factor_levels(self.samples)


def names_of(index: "pd.Index[Any]") -> list[str]:
    return list(map(tidy, index + 1 if isinstance(index, pd.RangeIndex) else index))


def as_text(frame: pd.DataFrame | None, rows: int) -> pd.DataFrame:
    columns = frame.items() if frame is not None and len(frame) == rows else ()
    texts = {tidy(name): list(map(tidy, column)) for name, column in columns}
    return pd.DataFrame(texts, pd.RangeIndex(rows), dtype=object)
