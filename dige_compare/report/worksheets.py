"""The workbook's tables, and what each of their columns means."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dige_compare.analysis.views import TECHNICAL, with_annotations
from dige_compare.common.arrays import Ints, row_means
from dige_compare.design.experiment import Experiment
from dige_compare.report.scene import STABLE_SUPPORT, Scene
from dige_compare.stats.replicates import average

MEAN = "mean "
_PATTERN = re.compile(r"pattern_\d+")
# As a program writes a number. An id such as 007 or 2310009E13 is not one.
_NUMBER = re.compile(r"(-?(0|[1-9]\d{0,14})(\.\d+([eE][+-]?\d\d?)?|[eE]-\d\d?)?)?")
# A format changes what a spreadsheet shows. The cell keeps all its digits.
P = "[<0.001]0.0E+00;0.0000"
FOLD = "[<0.01]0.0E+00;[<1]0.000;0.00"
DECIMAL, SHARE, VOLUME = "0.00", "0.0%", "[>=1000]#,##0;[>=1]0.00;0.00E+00"


class Sheet(NamedTuple):
    """A table, and a sentence about it for the legend."""

    table: pd.DataFrame
    meaning: str


class Column(NamedTuple):
    """``meaning`` may name {alpha}, and the {level} of the intervals."""

    meaning: str
    format: str = ""


COLUMNS = {
    "spot": Column("The spot's id."),
    "comparison": Column("The comparison that the row's numbers are for."),
    "term": Column("The term of the model that was tested."),
    "control": Column("The level that the fold change is relative to."),
    "treatment": Column("The level that is compared with it."),
    "contrast": Column("The contrast, as it was asked for."),
    "n_control": Column(
        "The samples with a value in the control or first level, or the complete pairs if gaps are ignored."
    ),
    "n_treatment": Column("The same for the treatment, or for all other levels."),
    "log2_fc": Column("The log2 of the fold change: 1 is doubled, and -1 is halved.", DECIMAL),
    "fold_change": Column(
        "Treatment over control: 2 is doubled, and 0.5 is halved. For a covariate, per unit. It is "
        "empty for a term of many levels, and where a group lacks the spot.",
        FOLD,
    ),
    "ci_low": Column(
        "The lower end of the {level} interval of the fold change, for this spot alone.", FOLD
    ),
    "ci_high": Column(
        "The upper end of that interval. One that ends in 0 or inf is a bound: one side lacks the spot.",
        FOLD,
    ),
    "ci_low_adjusted": Column(
        "The lower end of the interval that allows for testing many spots. Quote this one for a "
        "spot that you chose because it was called.",
        FOLD,
    ),
    "ci_high_adjusted": Column("The upper end of that interval.", FOLD),
    "statistic": Column("The test statistic, such as t or F.", DECIMAL),
    "df": Column("Its degrees of freedom; for F, those of the denominator.", "0.0"),
    "df_term": Column("The degrees of freedom of the term."),
    "p_value": Column("The two-sided p-value, for this spot alone.", P),
    "p_adjusted": Column(
        "The p-value after the correction for many spots. Up to {alpha}, the spot is called.", P
    ),
    "local_fdr": Column("The estimated chance that this very spot is unchanged.", P),
    "call": Column(
        "up, down or none. None does not mean unchanged. For a term of many levels, the sign of "
        "its largest effect."
    ),
    "note": Column(
        "Why the spot was not tested, or what to know about its test, such as the bound on its change."
    ),
    "n_imputed": Column("How many of its values were filled in."),
    "call_frequency": Column("The share of the random imputations in which it was called.", SHARE),
    "reason": Column("Why the spot is on the pick list: it is called, on/off, or both."),
    "called_in": Column("Every comparison that calls the spot."),
    "present_in": Column("For an on/off spot, the groups in which most samples have it."),
    "absent_from": Column("For an on/off spot, the groups in which no sample has it."),
    "n_present": Column("The samples that have it, in the groups where it is present."),
    "n_samples": Column("All samples of those groups."),
    "abundance": Column(
        "Its mean volume as read, over the images that have it. Empty if the table has only ratios.",
        VOLUME,
    ),
    "abundance_percentile": Column("The percentage of the spots that are no more abundant.", "0"),
    "strongest_image": Column("The image with its highest normalized value."),
    "strongest_gel": Column("The gel of that image."),
    "strongest_group": Column("The group of that image."),
    "strongest_x": Column("The spot's x on that image.", DECIMAL),
    "strongest_y": Column("The spot's y on that image.", DECIMAL),
    "support": Column(
        "How fully the spot counted as unchanged in the normalization, up to 1.", DECIMAL
    ),
    "sample": Column("The name of the image, or of the images of one sample or pair."),
    "group": Column("The image's group."),
    "spots": Column("The spots that it has a value for."),
    "missing": Column("The share of the spots that it lacks.", SHARE),
    "total": Column("The sum of its values, as read.", VOLUME),
    "ad_before": Column(
        "The Anderson-Darling statistic of its values as read. Smaller is closer to normal.",
        DECIMAL,
    ),
    "ad_p_before": Column("The p-value of that statistic.", P),
    "ad_after": Column(
        "The Anderson-Darling statistic after normalizing and transforming.", DECIMAL
    ),
    "ad_p_after": Column("The p-value of that statistic.", P),
    "pc1": Column("Its score on the first principal component.", DECIMAL),
    "pc2": Column("Its score on the second.", DECIMAL),
    "noise": Column("Its noise, as a standard deviation in log2 units.", "0.000"),
    "replicates": Column("The images of the sample."),
    "on_any": Column("The spots that any of them has."),
    "on_all": Column("The spots that all of them have."),
    "on_one": Column("The spots that only one of them has."),
    "first": Column("An image."),
    "second": Column("Its technical replicate."),
    "r": Column("Pearson's correlation of their normalized values.", "0.000"),
    "kappa": Column(
        "Their agreement on which spots are present: 1 is perfect, and 0 is chance.", DECIMAL
    ),
    "kappa_low": Column("The lower end of its 95% interval.", DECIMAL),
    "kappa_high": Column("The upper end of that interval.", DECIMAL),
    "weight": Column(
        "How much the sample or pair counts in the test. A typical one has 1.", DECIMAL
    ),
}
_OF_A_MEAN = (
    "The mean {value} of the samples of {level} that have the spot. With pairs, gaps, weights or "
    "other terms, the fold change can differ from what two means give."
)


def _is_annotation(scene: Scene, name: str) -> bool:
    """An annotation that is named like one of our columns has a prefix in the tables."""
    given = scene.result.experiment.annotations.columns
    return name in given or (name.startswith("input_") and _is_annotation(scene, name[6:]))


def number_format(scene: Scene, name: str) -> str:
    """Annotations are shown as they were given."""
    if name in scene.result.normalized.columns or (
        name.startswith(MEAN) and not _is_annotation(scene, name)
    ):
        return VOLUME if scene.result.pipeline.transform == "none" else DECIMAL
    if _PATTERN.fullmatch(name):
        return DECIMAL
    return COLUMNS[name].format if name in COLUMNS else ""


def legend(scene: Scene, names: list[str]) -> Iterator[tuple[str, str]]:
    """Each of these columns with its meaning. Those of images and of the sample sheet need none."""
    alpha, value = scene.result.pipeline.alpha, scene.value_label.lower()
    level = f"{100 * (1 - alpha):g}%"
    for name in dict.fromkeys(names):
        if name in COLUMNS:
            yield name, COLUMNS[name].meaning.format(level=level, alpha=f"{alpha:g}")
        elif _is_annotation(scene, name):
            yield name, "An annotation from your own files. No test here used or made it."
        elif _PATTERN.fullmatch(name):
            yield name, "The image's score on this pattern. Images with like scores share it."
        elif name.startswith(MEAN):
            yield name, _OF_A_MEAN.format(value=value, level=name.removeprefix(MEAN))


def _group_means(scene: Scene) -> pd.DataFrame:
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
        f"{MEAN}{f'{name} ' * (len(factors) > 1)}{level}": row_means(values[:, members])
        for name, levels in factors.items()
        for level in levels
        if (members := (sheet[name] == level).to_numpy()).any()
    }
    return pd.DataFrame(means, pd.RangeIndex(len(values)))


def _spots_of(table: pd.DataFrame, experiment: Experiment) -> Ints:
    """Each row's position among the spots, or -1 for a row of the file that is no spot."""
    real = np.ones(len(experiment.volumes) + len(experiment.source.excluded), dtype=bool)
    real[experiment.source.excluded.index.to_numpy(dtype=np.intp)] = False
    return np.repeat(np.where(real, real.cumsum() - 1, -1), len(table) // len(real))


def _beside(table: pd.DataFrame, means: pd.DataFrame, spots: Ints, at: int) -> pd.DataFrame:
    """Put the group means before the column ``at``."""
    aligned = means.reindex(spots).set_axis(table.index)
    return pd.concat([table.iloc[:, :at], aligned, table.iloc[:, at:]], axis=1)


def _called(scene: Scene, ours: list[str]) -> tuple[pd.DataFrame, Ints]:
    """Comparison by comparison, those with fold changes first, and each from its smallest p-value."""
    views = sorted(scene.views, key=lambda view: not view.has_folds)
    spots = [view.by_evidence[: view.called.sum()] for view in views]
    parts = [x.rows.iloc[i].reindex(columns=ours) for x, i in zip(views, spots, strict=True)]
    table = pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
    if scene.result.experiment.design.formula is not None:
        names = [x.title if x.has_folds else f"any difference by {x.title}" for x in views]
        table.insert(1, "comparison", np.repeat(names, list(map(len, spots))))
    return table, np.concatenate(spots)


def _numbers_as_numbers(table: pd.DataFrame, scene: Scene) -> pd.DataFrame:
    """Annotations are read as text. A column of numbers, such as pI, must sort as numbers do."""
    table = table.copy(deep=False)
    for index, (name, column) in enumerate(table.items()):
        if index and _is_annotation(scene, str(name)) and column.dtype.kind == "O":
            cells = column.to_numpy(object, na_value="").tolist()
            if all(isinstance(x, str) and _NUMBER.fullmatch(x) for x in cells):
                table.isetitem(index, np.array([float(x or "nan") for x in cells]))
    return table


def _of_spots(scene: Scene) -> dict[str, Sheet]:
    result, experiment, means = scene.result, scene.result.experiment, _group_means(scene)
    ours = result.spots.shape[1] - experiment.annotations.shape[1]

    def annotated(table: pd.DataFrame, spots: Any, *, with_means: bool = False) -> pd.DataFrame:
        table = _beside(table, means, spots, table.shape[1]) if with_means else table
        return with_annotations(table, experiment, spots)

    def by_image(values: pd.DataFrame) -> pd.DataFrame:
        table = values.reset_index(names="spot", allow_duplicates=True)
        return annotated(table, np.arange(len(table)))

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
        by_image(result.normalized),
        f"A column for each image. {scene.value_label}s, empty where the spot is missing.",
    )
    if result.corrected is not None:
        sheets["Corrected, for figures only"] = Sheet(
            by_image(result.corrected),
            "The normalized values without the hidden patterns. They are for figures, and not for "
            "another test, which would overstate the evidence.",
        )
    if result.matching is not None:
        stable = np.flatnonzero(result.matching.support >= STABLE_SUPPORT)
        support = {"spot": result.normalized.index, "support": result.matching.support}
        sheets["Stable spots"] = Sheet(
            annotated(pd.DataFrame(support).iloc[stable], stable),
            "The spots that the gels were mainly normalized on.",
        )
    return {
        name: sheet._replace(table=_numbers_as_numbers(sheet.table, scene))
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
    """The tables by the names of their sheets, in order."""
    return _of_spots(scene) | _of_images(scene)
