"""The power of a t-test on log2 values: sample sizes, and what an experiment could have shown."""

from bisect import bisect_left
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from dige_compare.analysis.normalizing import label_free
from dige_compare.analysis.pipeline import Pipeline
from dige_compare.analysis.stages import group_counts
from dige_compare.analysis.views import Views
from dige_compare.common.arrays import Floats, moments
from dige_compare.common.errors import (
    InputError,
    check_share,
    check_whole,
    collect_warnings,
    unknown,
)
from dige_compare.design.experiment import Experiment
from dige_compare.stats import methods
from dige_compare.stats.linear import least_squares

CRITERIA = {"none": "per test", "bonferroni": "Bonferroni", "bh": "FDR"}
_CURVES = (3, 6, 10, 20)
_MOST_SAMPLES = 1_000_000

# For the reach of a finished experiment.
_POWER = 0.8
_FOLDS = (3.0, 2.0, 1.5, 1.25, 1.1)
_CLEARLY_SMALLER = 0.8  # on the log scale
_MOST_ADVISED = 10_000


def _positive(name: str, value: ArrayLike) -> Floats:
    array = np.asarray(value, dtype=float)
    if not (np.isfinite(array) & (array > 0)).all():
        raise InputError(
            f"The {name} must be a positive number, not {array.min()}.", code="bad-number"
        )
    return array


def _error_and_df(n: ArrayLike, variance: ArrayLike, paired: bool) -> tuple[Floats, Floats]:
    size, groups = _positive("sample size", n), 1 if paired else 2
    if (size < 2).any():
        raise InputError("A t-test needs at least 2 samples in each group.", code="bad-number")
    return np.sqrt(groups * _positive("variance", variance) / size), groups * (size - 1)


def _per_test_alpha(
    adjust: str, alpha: float, spots: int, changed: float, reached: Floats
) -> Floats:
    """The threshold on a raw p-value. BH settles where t = alpha (pi0 t + pi1 power)."""
    check_share("alpha", alpha)
    check_share("The share of changed spots", changed)
    check_whole("spots", spots, 1)
    if adjust not in list(CRITERIA):
        raise unknown("adjustment for planning", adjust, CRITERIA)
    if adjust == "bh":
        return np.maximum(alpha * changed * reached / (1 - alpha * (1 - changed)), alpha / spots)
    return np.full(reached.shape, alpha / spots if adjust == "bonferroni" else alpha)


def power(
    n: ArrayLike,
    fold_change: ArrayLike,
    variance: ArrayLike,
    *,
    alpha: float = 0.05,
    adjust: str = "none",
    spots: int = 1000,
    changed: float = 0.1,
    paired: bool = False,
) -> Floats:
    """The chance that a two-sided t-test calls a spot with this true fold change.

    Args:
        n: Samples in each group, or pairs.
        fold_change: The true ratio of the groups, such as 1.5.
        variance: Of the log2 values within a group, or of the log2 differences within pairs.
            ``pilot_variances`` finds it from a pilot.
        alpha: The error rate that is allowed.
        adjust: "none" for a single test, "bonferroni", or "bh" for an FDR of alpha.
        spots: The number of spots tested.
        changed: For "bh", the share of spots that have this fold change.
        paired: Whether the test is on differences within pairs.

    Returns:
        An array of chances between 0 and 1. The first three arguments broadcast to its shape.

    Examples:
        >>> import dige_compare as dc
        >>> dc.power([4, 6, 8], fold_change=2, variance=0.25).round(2)
        array([0.66, 0.88, 0.96])
    """
    se, df = _error_and_df(n, variance, paired)
    shift = np.abs(np.log2(_positive("fold change", fold_change))) / se
    reached = np.ones(shift.shape)
    for _ in range(500):  # from above, to the largest fixed point; only "bh" takes a second step
        critical = -special.stdtrit(df, _per_test_alpha(adjust, alpha, spots, changed, reached) / 2)
        # The two tails of the noncentral t. SciPy gives NaN for some far ones, all below 1e-15.
        near, far = special.nctdtr(df, -shift, -critical), special.nctdtr(df, shift, -critical)
        previous, reached = reached, np.minimum(near + np.nan_to_num(far), 1)
        if adjust != "bh" or np.abs(previous - reached).max() < 1e-10:
            break
    return reached


def _fewest(enough: Callable[[int], bool]) -> int:
    n = 2 + bisect_left(range(2, _MOST_SAMPLES + 1), True, key=enough)
    if n > _MOST_SAMPLES:
        raise InputError(
            "Not even a million samples a group reach this target. Aim for a larger change.",
            code="target-out-of-reach",
        )
    return n


def sample_size(
    fold_change: float,
    variance: float,
    *,
    target: float = 0.8,
    alpha: float = 0.05,
    adjust: str = "none",
    spots: int = 1000,
    changed: float = 0.1,
    paired: bool = False,
) -> int:
    """How many samples a two-sided t-test needs to call a spot with this true fold change.

    Args:
        fold_change: The true ratio of the groups, such as 1.5.
        variance: Of the log2 values within a group, or of the log2 differences within pairs.
            ``pilot_variances`` finds it from a pilot.
        target: The power to reach: the chance that such a spot is called.
        alpha: The error rate that is allowed.
        adjust: "none" for a single test, "bonferroni", or "bh" for an FDR of alpha.
        spots: The number of spots tested.
        changed: For "bh", the share of spots that have this fold change.
        paired: Whether the test is on differences within pairs.

    Returns:
        The fewest samples in each group, or pairs, whose ``power`` is at least ``target``.

    Examples:
        >>> import dige_compare as dc
        >>> dc.sample_size(fold_change=2, variance=0.25)
        6
        >>> dc.sample_size(fold_change=2, variance=0.25, adjust="bonferroni", spots=1000)
        17
    """
    check_share("The target power", target)
    planned = partial(
        power, alpha=alpha, adjust=adjust, spots=spots, changed=changed, paired=paired
    )
    return _fewest(lambda n: bool(planned(n, fold_change, variance) >= target))


def sample_size_for_interval(
    length: float, variance: float, *, alpha: float = 0.05, paired: bool = False
) -> int:
    """How many samples it takes to measure a fold change to a given precision.

    Args:
        length: The longest acceptable confidence interval, from end to end in log2 units.
        variance: Of the log2 values within a group, or of the log2 differences within pairs.
        alpha: The interval has confidence 1 - alpha, with no adjustment for many spots.
        paired: Whether the interval is from differences within pairs.

    Returns:
        The fewest samples in each group, or pairs, whose t interval is at most that long, if
        the samples show this variance.

    Examples:
        >>> import dige_compare as dc
        >>> dc.sample_size_for_interval(length=1, variance=0.25)
        9
    """
    check_share("alpha", alpha)

    def enough(n: int) -> bool:
        se, df = _error_and_df(n, variance, paired)
        longest = _positive("interval length", length)
        return bool(-2 * special.stdtrit(df, alpha / 2) * se <= longest)

    return _fewest(enough)


def pilot_variances(experiment: Experiment) -> dict[str, float]:
    """The spots' variances in a pilot experiment, as ``power`` and ``sample_size`` take them.

    They are those of the normalized log2 values within groups or, for a paired pilot, of the
    differences within pairs. Spots that do not vary are left out.

    Args:
        experiment: The pilot, as from ``read``.

    Returns:
        A dict of the "minimum", "median" and "maximum" over the spots.

    Examples:
        >>> import dige_compare as dc
        >>> pilot = dc.simulate(spots=200, per_group=4, seed=1).experiment
        >>> variances = dc.pilot_variances(pilot)
        >>> list(variances)
        ['minimum', 'median', 'maximum']
        >>> dc.sample_size(fold_change=2, variance=variances["median"])
        4
    """
    pipeline = Pipeline(normalize=label_free(experiment), test="student")
    with collect_warnings():
        prepared = pipeline.run(experiment).prepared
    layout, values = experiment.design.layout(), prepared.tested_values
    if experiment.design.has_groups:  # a spot that a group lacks says little of the noise in all
        values = values[(group_counts(~np.isnan(values), layout.level) >= 2).all(axis=1)]
    if layout.kind == "paired" and layout.sides is not None:
        variance = moments(values[:, layout.sides[1]] - values[:, layout.sides[0]]).variance
    else:
        design = np.eye(2)[layout.level] if layout.model is None else layout.model.matrix
        variance = least_squares(values, design).variance
    variance = variance[variance > 1e-20]
    if not variance.size:
        raise InputError(
            "No spot of the pilot varies within its groups. Give `--variance` instead.",
            code="no-variation",
        )
    return {
        "minimum": float(variance.min()),
        "median": float(np.median(variance)),
        "maximum": float(variance.max()),
    }


def sample_sizes(
    variances: Mapping[str, float],
    fold_change: float,
    target: float,
    length: float | None,
    **test: Any,
) -> pd.DataFrame:
    """The sample size for each variance, under each criterion."""
    rows = []
    for basis, variance in variances.items():
        for adjust, criterion in CRITERIA.items():
            n = sample_size(fold_change, variance, target=target, adjust=adjust, **test)
            reached = float(power(n, fold_change, variance, adjust=adjust, **test))
            rows.append((basis, variance, criterion, n, reached))
        if length is not None:
            n = sample_size_for_interval(
                length, variance, alpha=test["alpha"], paired=test["paired"]
            )
            rows.append((basis, variance, "interval length", n, np.nan))
    return pd.DataFrame(rows, columns=["basis", "variance", "criterion", "n", "power"])


def power_curves(sizes: pd.DataFrame, fold_change: float, adjust: str, **test: Any) -> pd.DataFrame:
    """Power against fold change, at usual sample sizes and at the planned one."""
    folds, curves = np.geomspace(1, max(5, fold_change, 1 / fold_change), 41), []
    for row in sizes[sizes["criterion"] == CRITERIA[adjust]].to_dict("records"):
        for n in sorted({*_CURVES, row["n"]}):
            reached = power(n, folds, row["variance"], adjust=adjust, **test)
            labels = {"basis": row["basis"], "variance": row["variance"], "n": n}
            curves.append(pd.DataFrame(labels | {"fold_change": folds, "power": reached}))
    return pd.concat(curves, ignore_index=True)


class Reach(NamedTuple):
    """A change of ``fold`` is called with 80% power, and one of ``smaller`` with ``samples`` a group.

    ``own_test`` is false where the pipeline has no standard errors, and the default test stood in.
    """

    fold: float
    smaller: float | None
    samples: int | None
    own_test: bool


def _detectable(error: float, df: float, threshold: float) -> float:
    """The log2 change at which a two-sided t-test at this threshold has 80% power."""
    critical = -special.stdtrit(df, threshold / 2)
    return float(error * special.nctdtrinc(df, 1 - _POWER, critical))


def _with_errors(shown: Views) -> Views | None:
    """The same view, of the moderated test if the result has no standard errors."""
    result = shown.result
    if shown.view.rows["ci_low"].notna().any() and result.pipeline.min_fold == 1:
        return shown
    plain = replace(
        result.pipeline, test="moderated", null="theoretical", transform="log2", min_fold=1, draws=1
    )
    try:
        with collect_warnings():
            return Views(plain.run(result.experiment, seed=result.seed), shown.name(shown.view))
    except InputError:
        return None


def reach(shown: Views) -> Reach | None:
    """How large a change the comparison in view could have shown, and what a smaller one takes.

    Both are for one changed spot among the unchanged, with the median standard error. That is the
    cautious case: where many spots change, a false discovery rate lets smaller changes through.
    None unless two levels are compared on some spots, under a correction whose threshold we know.
    """
    known = shown.view.levels and isinstance(shown.result.pipeline.adjust, str)
    source = _with_errors(shown) if known else None
    if source is None:
        return None
    rows = source.view.rows.dropna(subset=["log2_fc", "ci_low", "df"])
    if rows.empty:
        return None
    pipeline = source.result.pipeline
    limits = np.log2(rows[["ci_low", "ci_high"]].to_numpy().clip(1e-300, 1e300))
    quantile = -special.stdtrit(rows["df"].to_numpy(), pipeline.alpha / 2)
    error = float(np.median((limits[:, 1] - limits[:, 0]) / (2 * quantile)))
    df = float(min(rows["df"].median(), 1e6))
    adjustment = methods.adjustment(pipeline.adjust)
    divisor = (adjustment.divisor or float)(len(rows)) if adjustment.corrects else 1
    threshold = pipeline.alpha / divisor
    change = _detectable(error, df, threshold)
    if not 0 < change < 30:
        return None
    smaller = next((x for x in _FOLDS if np.log2(x) < _CLEARLY_SMALLER * change), None)
    size = max(1, int(rows[["n_control", "n_treatment"]].min(axis=1).median()))
    residual = max(1.0, df - source.result.fitted.get("prior_df", 0))

    def enough(samples: int) -> bool:
        times = samples / size
        needed = _detectable(error / np.sqrt(times), df + (times - 1) * residual, threshold)
        return bool(smaller and needed <= np.log2(smaller))

    samples = size + bisect_left(range(size, _MOST_ADVISED), True, key=enough)
    return Reach(2**change, smaller, samples if samples < _MOST_ADVISED else None, source is shown)
