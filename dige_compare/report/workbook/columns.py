"""What each column of the workbook means, and how its numbers are shown."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from dige_compare.report.content.scene import Scene

MEAN = "mean "
_PATTERN = re.compile(r"pattern_\d+")
# A format changes what a spreadsheet shows. The cell keeps all its digits.
P = "[<0.001]0.0E+00;0.0000"
FOLD = "[<0.01]0.0E+00;[<1]0.000;0.00"
DECIMAL, SHARE, VOLUME = "0.00", "0.0%", "[>=1000]#,##0;[>=1]0.00;0.00E+00"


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


def _is_annotation(scene: Scene, name: str) -> bool:
    own = scene.result.experiment.annotations.columns
    return name in own or (name.startswith("input_") and _is_annotation(scene, name[6:]))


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
    for name in dict.fromkeys(names):
        if name in COLUMNS:
            yield (
                name,
                COLUMNS[name].meaning.format(level=f"{100 * (1 - alpha):g}%", alpha=f"{alpha:g}"),
            )
        elif _is_annotation(scene, name):
            yield name, "An annotation from your own files. No test here used or made it."
        elif _PATTERN.fullmatch(name):
            yield name, "The image's score on this pattern. Images with like scores share it."
        elif name.startswith(MEAN):
            yield (
                name,
                (
                    f"The mean {value} of the samples of {name.removeprefix(MEAN)} that have the spot. "
                    "With pairs, gaps, weights or other terms, the fold change can differ from what two means give."
                ),
            )
