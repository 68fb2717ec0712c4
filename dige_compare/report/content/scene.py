"""What the figures and the page show of a result: its comparisons, and one of them in view."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dige_compare.analysis.picks import pick_list
from dige_compare.analysis.result import Result
from dige_compare.analysis.views import View, Views
from dige_compare.common.arrays import Floats, Ints, row_means
from dige_compare.common.errors import InputError, listing, suggestion
from dige_compare.experiment.names import codes, require, tidy
from dige_compare.exploration.gaps import Survey, survey
from dige_compare.exploration.quality import Quality, quality
from dige_compare.exploration.screening import log_values
from dige_compare.report.drawing.lettering import label as shortened
from dige_compare.report.drawing.lettering import short_names


def _positions(ids: "pd.Index[str]", spot: Any) -> Ints:
    several = isinstance(spot, Iterable) and not isinstance(spot, str)
    asked = list(dict.fromkeys(map(tidy, spot if several else [spot])))
    if not asked:
        raise InputError("No spot was chosen. Give an id, or a list of them.")
    if absent := [name for name in asked if name not in ids]:
        raise InputError(f"There is no spot {listing(absent)}.{suggestion(absent[0], ids[:5000])}")
    return np.asarray(ids.get_indexer_for(asked))


class Scene(Views):
    """A result with a comparison in view, and the numbers that several figures need.

    Attributes:
        chosen: The positions of the spots that the user asked for, if any.
        colour: The sheet's column by which to colour the images, if not by their groups.
    """

    def __init__(
        self,
        result: Result,
        contrast: str | None = None,
        *,
        spot: Any = None,
        label: str | Sequence[str] | None = None,
        colour: str | None = None,
    ) -> None:
        super().__init__(result, contrast)
        experiment = result.experiment
        self.chosen = None if spot is None else _positions(result.normalized.index, spot)
        columns = ["spot", *map(str, experiment.annotations.columns)]
        labels = [label] if isinstance(label, str) else label or ["spot"]
        self._labels = [columns.index(require(x, columns, "annotation")) for x in labels]
        self.colour = colour and require(
            colour, experiment.design.sheet.columns, "column of the sheet"
        )

    def labels(self, spots: Ints, most: int = 18) -> list[str]:
        """Some spots' names on a figure: the annotations that were asked for, or else their ids."""
        ids, about = self.result.normalized.index[spots], self.result.experiment.annotations
        columns = [about.iloc[spots, x - 1] if x else ids for x in self._labels]
        texts = (" ".join(filter(None, map(tidy, row))) for row in zip(*columns, strict=True))
        most += 10 * (self._labels != [0])
        return [shortened(text or spot, most) for text, spot in zip(texts, ids, strict=True)]

    @cached_property
    def picks(self) -> pd.DataFrame:
        """The pick list, indexed by the spots' positions."""
        return pick_list(self)

    @cached_property
    def value_label(self) -> str:
        experiment, transform = self.result.experiment, self.result.pipeline.transform
        ratios = experiment.ratios or experiment.design.standards is not None
        scale = "" if transform == "none" else f"{transform} "
        return f"Normalized {scale}{'ratio' if ratios else 'volume'}"

    @cached_property
    def quality(self) -> Quality:
        return quality(self.result)

    @cached_property
    def gaps(self) -> Survey | None:
        return survey(self.result)

    @cached_property
    def logs(self) -> Floats:
        """The normalized values of each image on a log2 scale."""
        return log_values(self.result)

    @cached_property
    def intensity(self) -> Floats:
        """Each spot's mean log2 value as it was read, before any division by a standard."""
        experiment = self.result.experiment
        volumes = experiment.volumes.to_numpy()[:, experiment.design.images]
        return row_means(np.log2(np.where(volumes > 0, volumes, np.nan)))

    @cached_property
    def image_names(self) -> list[str]:
        return short_names(self.result.normalized.columns)

    @cached_property
    def groups(self) -> tuple[Ints, tuple[str, ...]]:
        """Each image's group, and the groups' names. A regression has one group."""
        design = self.result.experiment.design
        return (design.level, design.levels) if design.has_groups else (0 * design.level, ("all",))

    def effect(self, view: View) -> tuple[Floats, str]:
        """Each spot's size of change, and its label. A term of many levels has no one fold change."""
        if view.has_folds:
            return view.changes, "log2 fold change"
        sheet = self.result.experiment.design.sheet
        cell = codes([0] * len(sheet), *(sheet[name] for name in self.factors(view)))
        means = [row_means(self.logs[:, cell == code]) for code in range(cell.max() + 1)]
        return np.fmax.reduce(means) - np.fmin.reduce(means), "Range of the log2 group means"
