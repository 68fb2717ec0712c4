"""The workbook's tables, and what each of them holds."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dige_compare.analysis.picks import with_annotations
from dige_compare.analysis.views import TECHNICAL
from dige_compare.common.arrays import Ints, row_means
from dige_compare.experiment.experiment import Experiment
from dige_compare.preprocess.replicates import average
from dige_compare.report.content.scene import Scene
from dige_compare.report.figures.matching import RESTED
from dige_compare.report.workbook.columns import MEAN

# As a program writes a number. An id such as 007 or 2310009E13 is not one.
_NUMBER = re.compile(r"(-?(0|[1-9]\d{0,14})(\.\d+([eE][+-]?\d\d?)?|[eE]-\d\d?)?)?")


class Sheet(NamedTuple):
    """A table, and a sentence about it for the legend."""

    table: pd.DataFrame
    meaning: str


def group_means(scene: Scene) -> pd.DataFrame:
    """For each level of each factor, the mean over the samples that have the spot."""
    result, design = scene.result, scene.result.experiment.design
    values = average(result.normalized.to_numpy(), design.sample)
    sheet = design.sheet.iloc[np.unique(design.sample, return_index=True)[1]]
    factors = {
        name: levels
        for name, levels in design.fitted_formula.levels.items()
        if name == design.group or name.casefold() not in TECHNICAL
    }
    means = {
        f"{MEAN}{f'{name} ' * (len(factors) > 1)}{level}": row_means(values[:, own])
        for name, levels in factors.items()
        for level in levels
        if (own := (sheet[name] == level).to_numpy()).any()
    }
    return pd.DataFrame(means, pd.RangeIndex(len(values)))


def _spots_of(table: pd.DataFrame, experiment: Experiment) -> Ints:
    """Each row's position among the spots, or -1 for a row of the file that is no spot."""
    real = np.ones(len(experiment.volumes) + len(experiment.source.excluded), dtype=bool)
    real[experiment.source.excluded.index.to_numpy(dtype=np.intp)] = False
    return np.repeat(np.where(real, real.cumsum() - 1, -1), len(table) // len(real))


def _beside(table: pd.DataFrame, means: pd.DataFrame, spots: Ints, at: int) -> pd.DataFrame:
    """Put the group means before the column ``at``."""
    own = means.reindex(spots).set_axis(table.index)
    return pd.concat([table.iloc[:, :at], own, table.iloc[:, at:]], axis=1)


def _called(scene: Scene, ours: list[str]) -> tuple[pd.DataFrame, Ints]:
    """Comparison by comparison, those with fold changes first, and each from its smallest p-value."""
    views = sorted(scene.views, key=lambda view: not view.has_folds)
    spots = [view.by_evidence[: view.called.sum()] for view in views]
    parts = [x.rows.iloc[own].reindex(columns=ours) for x, own in zip(views, spots, strict=True)]
    table = pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
    if scene.result.experiment.design.formula is not None:
        names = [x.title if x.has_folds else f"any difference by {x.title}" for x in views]
        table.insert(1, "comparison", np.repeat(names, list(map(len, spots))))
    return table, np.concatenate(spots)


def _numbers_as_numbers(table: pd.DataFrame, experiment: Experiment) -> pd.DataFrame:
    """Annotations are read as text. A column of numbers, such as pI, must sort as numbers do."""
    names, table = set(map(str, experiment.annotations.columns)), table.copy(deep=False)
    for index, (name, column) in enumerate(table.items()):
        if index and re.sub("^(input_)+", "", str(name)) in names and column.dtype.kind == "O":
            cells = column.to_numpy(object, na_value="").tolist()
            if all(isinstance(x, str) and _NUMBER.fullmatch(x) for x in cells):
                table.isetitem(index, np.array([float(x or "nan") for x in cells]))
    return table


def _of_spots(scene: Scene) -> dict[str, Sheet]:
    result, experiment, means = scene.result, scene.result.experiment, group_means(scene)
    every, ours = np.arange(len(means)), result.spots.shape[1] - experiment.annotations.shape[1]

    def annotated(table: pd.DataFrame, spots: Any, *, with_means: bool = False) -> pd.DataFrame:
        table = _beside(table, means, spots, table.shape[1]) if with_means else table
        return with_annotations(table, experiment, spots)

    sheets = {
        "Called spots": Sheet(
            annotated(*_called(scene, list(result.spots.columns[:ours])), with_means=True),
            "A row for each spot and each comparison that calls it.",
        ),
        "Pick list": Sheet(
            scene.picks, "A row for each called or on/off spot, as in pick-list.csv."
        ),
        "All spots": Sheet(
            _beside(result.spots, means, _spots_of(result.spots, experiment), ours),
            "A row for each spot, and with a model for each of its terms, as in spots.csv.",
        ),
    }
    if result.contrasts is not None:
        sheets["Contrasts"] = Sheet(
            annotated(result.contrasts, _spots_of(result.contrasts, experiment)),
            "A row for each spot and each pair of levels, as in contrasts.csv.",
        )
    sheets["On-off spots"] = Sheet(
        annotated(scene.on_off, scene.on_off.index.to_numpy(), with_means=True),
        "The spots that most samples of one group have, and no sample of another.",
    )
    sheets["Normalized values"] = Sheet(
        annotated(result.normalized.reset_index(names="spot", allow_duplicates=True), every),
        f"A column for each image. {scene.value_label}s, empty where the spot is missing.",
    )
    if result.corrected is not None:
        sheets["Corrected, for figures only"] = Sheet(
            annotated(result.corrected.reset_index(names="spot", allow_duplicates=True), every),
            "The normalized values without the hidden patterns. They are for figures, and not for "
            "another test, which would overstate the evidence.",
        )
    if result.matching is not None:
        rested = np.flatnonzero(result.matching.support >= RESTED)
        support = {
            "spot": result.normalized.index[rested],
            "support": result.matching.support[rested],
        }
        sheets["Stable spots"] = Sheet(
            annotated(pd.DataFrame(support), rested),
            "The spots that the gels were mainly normalized on.",
        )
    return {
        name: sheet._replace(table=_numbers_as_numbers(sheet.table, experiment))
        for name, sheet in sheets.items()
    }


def _of_images(scene: Scene) -> dict[str, Sheet]:
    result, quality = scene.result, scene.quality
    sheets = {
        "Samples": Sheet(
            result.experiment.samples.reset_index(names="sample", allow_duplicates=True),
            "The sample sheet, for the images in use.",
        ),
        "Image checks": Sheet(
            quality.images.reset_index(names="sample"), "A row for each sample image."
        ),
    }
    if len(quality.resolved):
        sheets["Replicates"] = Sheet(
            quality.resolved, "A row for each sample with technical replicates."
        )
        sheets["Agreement"] = Sheet(
            quality.agreement, "A row for each pair of technical replicates."
        )
    if result.hidden is not None and result.hidden.shape[1]:
        sheets["Hidden patterns"] = Sheet(
            result.hidden.reset_index(names="sample"),
            "Each image's score on each pattern that the tests allow for, as in hidden.csv.",
        )
    if result.weights is not None:
        sheets["Weights"] = Sheet(
            result.weights.rename_axis("sample").reset_index(name="weight"),
            "A row for each sample or pair, as in weights.csv.",
        )
    return sheets


def sheets(scene: Scene) -> dict[str, Sheet]:
    return _of_spots(scene) | _of_images(scene)
