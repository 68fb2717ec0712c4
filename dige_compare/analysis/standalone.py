"""Each method on plain arrays, without an experiment."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dige_compare.analysis.fitting import check_tuning, tuning_for
from dige_compare.analysis.settings import Settings
from dige_compare.common.arrays import (
    Floats,
    Ints,
    aligned,
    as_floats,
    as_p_values,
    keeps_ids,
    row_counts,
    scatter,
)
from dige_compare.common.errors import InputError, check_whole
from dige_compare.design.names import codes
from dige_compare.stats import methods
from dige_compare.stats.fdr import adjust, theoretical
from dige_compare.stats.gel_weights import gel_weights
from dige_compare.stats.impute import Setting, finish, warn_of_fallback
from dige_compare.stats.methods import Step, name_of
from dige_compare.stats.moderation import two_group_problem
from dige_compare.stats.stable import Gels

_COLUMNS = pd.Index(["effect", "statistic", "df", "p_value"])


def _matrix(values: ArrayLike, what: str) -> Floats:
    matrix = as_floats(values, what, 2)
    if not matrix.size:
        raise InputError(
            f"The {what} are empty. They need a row per spot and a column per gel.",
            code="bad-array",
        )
    return matrix


def _groups(groups: ArrayLike | None, values: ArrayLike, method: Step) -> Ints:
    gels = np.shape(values)[1]
    groups = aligned(groups, values, "the groups and the columns", like_axis=1)
    if groups is None or np.shape(groups) != (gels,):
        raise InputError(
            f"The method {name_of(method)!r} needs groups: a label for each of the {gels} gels.",
            code="needs-groups",
        )
    return codes(np.asarray(groups).tolist())


@keeps_ids
def normalize(
    volumes: ArrayLike, method: Step = "quantile", *, groups: ArrayLike | None = None
) -> Floats:
    """Remove the differences between gels that come from loading, staining and scanning.

    Args:
        volumes: Linear volumes, with a row per spot and a column per gel. NaN is missing.
        method: "quantile" gives all gels one distribution, and "median" one median.
            "quantile-log" and "median-log" do that on the logs. "stable"
            rests on the spots that do not change. The others are "cyclic-loess", "total",
            "experiment-total", "group-total", "vsn", "vsn-converged" and "none". A function
            of your own gets the volumes and returns the same shape.
        groups: Each gel's group, which "stable" and "group-total" need.

    Returns:
        A new array of the same shape, or a DataFrame with the same ids. It holds linear volumes, or from VSN logs.

    Examples:
        The second gel was loaded with four times as much.

        >>> import dige_compare as dc
        >>> dc.normalize([[10, 40], [20, 80], [30, 120]], "median").round(1)
        array([[20., 20.],
               [40., 40.],
               [60., 60.]])
    """
    entry = methods.normalization(method)
    matrix = _matrix(volumes, "volumes")
    gels = matrix.shape[1]
    level = _groups(groups if entry.uses_groups else [0] * gels, volumes, method)
    normalized = entry.function(matrix, Gels(level)).values
    return np.asarray(normalized.copy() if normalized is matrix else normalized)


@keeps_ids
def impute(
    values: ArrayLike,
    method: Step = "knn",
    *,
    groups: ArrayLike | None = None,
    neighbours: int = 10,
    seed: int = 0,
) -> Floats:
    """Fill the gaps in normalized logs.

    Args:
        values: Logs, with a row per spot and a column per gel. NaN is missing.
        method: "knn" and "knn-correlation" borrow from similar spots, and "pcr" and "multiple"
            from the leading patterns across gels. "minimum", "group-minima" and "gel-minima"
            take a gap as too faint to detect. "none" fills nothing. A function of your own
            gets the values and returns the same shape.
        groups: Each gel's group, which "group-minima" needs.
        neighbours: How many similar spots the two kNN methods use.
        seed: The seed of the methods that draw at random.

    Returns:
        A new array or DataFrame. A gap that the method cannot fill gets its spot's mean,
        with a warning. A spot with no values at all stays empty.

    Examples:
        The first spot's gap is filled from the second, which is nearest to it.

        >>> import dige_compare as dc
        >>> logs = [[20, 21, float("nan")], [20, 21, 22], [15, 15, 15]]
        >>> dc.impute(logs, "knn", neighbours=1)[0]
        array([20., 21., 22.])
    """
    entry = methods.imputation(method)
    check_whole("neighbours", neighbours, 1)
    check_whole("The seed", seed, 0)
    matrix = _matrix(values, "values")
    gels, known = matrix.shape[1], row_counts(matrix) > 0
    if method == "none" or not known.any():
        return matrix.copy()
    level = _groups(groups if entry.uses_groups else [0] * gels, values, method)
    guessed = entry.function(matrix[known], Setting(level, neighbours, (seed, 0)))
    guessed, fell_back = finish(guessed, matrix[known])
    if fell_back.any():
        warn_of_fallback(int(fell_back.sum()))
    return scatter(guessed, known)


def two_group_test(
    control: ArrayLike,
    treatment: ArrayLike,
    method: Step = "moderated",
    *,
    paired: bool = False,
    s0: float | None = None,
    prior: str = "constant",
    weights: str = "none",
    min_fold: float = 1.0,
) -> pd.DataFrame:
    """Test every spot for a difference between two groups.

    Args:
        control: Normalized log2 values, with a row per spot and a column per sample. NaN is missing.
        treatment: The same spots in the other group. Two DataFrames are matched by their ids.
        method: "moderated" is limma's t, which draws each spot's variance towards that of all
            spots. The others are "moderated-huber", "student", "welch", "mann-whitney",
            "signed-rank", "sam", "efron", "shrinkage" and "shrinkage-pooled". A function of
            your own gets both matrices and returns a p-value for each spot.
        paired: Whether column j of both matrices is one pair.
        s0: A fixed value for SAM's constant, which is otherwise estimated.
        prior: The moderated tests' prior on the variances: "constant", "trend" with intensity,
            "robust" to very noisy spots, "robust-trend" or "unequal-df".
        weights: "gels" makes the moderated tests give noisy gels less weight.
        min_fold: The moderated tests ask whether a change exceeds this fold.

    Returns:
        A DataFrame with a row per spot: ``effect`` (treatment minus control), ``statistic``,
        ``df`` and the two-sided, unadjusted ``p_value``. SAM's, Efron's and the shrinkage
        statistics have empty p-values: pass them to ``strimmer(..., statistic="normal")``.
        ``attrs`` has the numbers fitted across spots. Gel weights are in ``attrs["weights"]``:
        the control's and then the treatment's, or each pair's.

    Examples:
        >>> import dige_compare as dc
        >>> dc.two_group_test([[1, 2, 3], [5, 6, 7]], [[4, 5, 6], [5, 6, 7]], "student").round(3)
           effect  statistic   df  p_value
        0     3.0      3.674  4.0    0.021
        1     0.0      0.000  4.0    1.000
    """
    kind = "paired" if paired else "independent"
    entry = methods.test(method)
    entry = methods.test(dict(entry.counterparts).get(kind, method))
    treatment = aligned(treatment, control, "the two groups' spots")
    a, b = _matrix(control, "control values"), _matrix(treatment, "treatment values")
    if kind not in entry.paths:
        raise InputError(
            f"The test {name_of(method)!r} is not for two {kind} groups.", code="test-unsuited"
        )
    if len(a) != len(b) or (paired and a.shape != b.shape):
        raise InputError(
            f"The groups' shapes do not fit together: {a.shape} and {b.shape}.", code="bad-array"
        )
    if s0 is not None and (not entry.takes_s0 or not s0 >= 0):
        raise InputError("s0 belongs to the test 'sam', and cannot be negative.", code="bad-s0")
    settings = Settings(test=method, prior=prior, weights=weights, min_fold=min_fold)
    check_tuning(settings)
    tuning = replace(tuning_for(settings), s0=s0, guarded=False)
    if weights == "gels":
        tuning = replace(tuning, weights=gel_weights(*two_group_problem(a, b, paired=paired)[:2]))
    test = entry.of_two_groups(kind)(a, b, tuning)
    columns = test.effect, test.statistic, test.df, test.p_value
    numbers = np.array([np.full(len(a), np.nan) if x is None else x for x in columns])
    ids = (x.index for x in (control, treatment) if isinstance(x, pd.DataFrame))
    table = pd.DataFrame(numbers.T, next(ids, None), _COLUMNS.copy(), copy=False)
    table.attrs.update(test.details)
    if tuning.weights is not None:
        table.attrs["weights"] = tuple(tuning.weights.tolist())
    return table


@keeps_ids
def p_adjust(p: ArrayLike, method: Step = "bh", n: int | None = None) -> Floats:
    """Adjust p-values for multiple testing.

    Args:
        p: A p-value for each spot. NaN stays NaN, and does not count as a test.
        method: "bh" or "fdr" (Benjamini and Hochberg) and "by" bound the false discovery rate, and
            "storey", "strimmer" and "pounds-cheng" estimate it. "bonferroni", "holm",
            "hochberg" and "hommel" bound the chance of any false call. "none" adjusts nothing.
            A function of your own gets the p-values without NaN, and returns one for each.
        n: The number of tests, if there were more than these. The others count as p = 1.

    Returns:
        The adjusted p-values, in the same order, and with a Series's ids.
        Call the spots where they are at most alpha.

    Examples:
        >>> import dige_compare as dc
        >>> dc.p_adjust([0.01, 0.04, float("nan"), 0.9], "bh")
        array([0.03, 0.06,  nan, 0.9 ])
    """
    method = method.lower() if isinstance(method, str) else method
    entry, given = methods.adjustment("bh" if method == "fdr" else method), as_p_values(p)
    others = 0
    if n is not None:
        check_whole("n", n, known := int((~np.isnan(given)).sum()))
        if (others := n - known) and entry.fits_pi0:
            raise InputError(
                f"{name_of(method)!r} estimates pi0 from all p-values. Give them, and leave out n.",
                code="conflicting-options",
            )
    every = np.append(given, np.ones(others))
    return adjust(entry.function, theoretical(every)).p_adjusted[: len(given)]
