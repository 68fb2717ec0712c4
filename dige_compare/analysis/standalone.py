"""Each method on plain arrays, without an experiment."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dige_compare import methods
from dige_compare.analysis.fitting import check_tuning, tuning_for
from dige_compare.analysis.settings import Settings
from dige_compare.common.arguments import check_whole
from dige_compare.common.arrays import Floats, Ints, as_floats, as_p_values, row_counts, scatter
from dige_compare.common.errors import InputError
from dige_compare.experiment.names import codes
from dige_compare.inference.gel_weights import gel_weights
from dige_compare.inference.moderation import two_group_problem
from dige_compare.methods import Step, name_of
from dige_compare.multiplicity.estimators import adjust, theoretical
from dige_compare.preprocess.gels import Gels
from dige_compare.preprocess.impute import Setting, finish, warn_of_fallback

_COLUMNS = pd.Index(["effect", "statistic", "df", "p_value"])


def _matrix(values: ArrayLike, what: str) -> Floats:
    matrix = as_floats(values, what, 2)
    if not matrix.size:
        raise InputError(f"The {what} are empty. They need a row per spot and a column per gel.")
    return matrix


def _groups(groups: ArrayLike | None, gels: int, method: Step) -> Ints:
    if groups is None or np.shape(groups) != (gels,):
        raise InputError(
            f"The method {name_of(method)!r} needs groups: a label for each of the {gels} gels."
        )
    return codes(np.asarray(groups).tolist())


def normalize(
    volumes: ArrayLike, method: Step = "quantile", *, groups: ArrayLike | None = None
) -> Floats:
    """Normalize linear volumes, with spots in rows. VSN returns logs; the others stay linear."""
    entry = methods.normalization(method)
    matrix = _matrix(volumes, "volumes")
    gels = matrix.shape[1]
    level = _groups(groups if entry.uses_groups else [0] * gels, gels, method)
    normalized = entry.function(matrix, Gels(level)).values
    return np.asarray(normalized.copy() if normalized is matrix else normalized)


def impute(
    values: ArrayLike,
    method: Step = "knn",
    *,
    groups: ArrayLike | None = None,
    neighbours: int = 10,
    seed: int = 0,
) -> Floats:
    """Fill the gaps in normalized logs. A spot with no values at all stays empty."""
    entry = methods.imputation(method)
    check_whole("neighbours", neighbours, 1)
    check_whole("The seed", seed, 0)
    matrix = _matrix(values, "values")
    gels, known = matrix.shape[1], row_counts(matrix) > 0
    if method == "none" or not known.any():
        return matrix.copy()
    level = _groups(groups if entry.uses_groups else [0] * gels, gels, method)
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
    """Test every spot (row) of two matrices of logs.

    Returns the columns ``effect`` (treatment minus control), ``statistic``, ``df`` and
    ``p_value``, with the numbers fitted across spots in ``attrs``. A statistic without a
    theoretical null has empty p-values: pass it to ``strimmer(..., statistic="normal")``.
    With ``paired``, column j of both matrices is one pair. ``s0`` fixes SAM's constant.
    ``prior``, ``weights`` and ``min_fold`` are as in Pipeline. Gel weights are in
    ``attrs["weights"]``: the control's and then the treatment's, or each pair's.
    """
    kind = "paired" if paired else "independent"
    entry = methods.test(method)
    entry = methods.test(dict(entry.counterparts).get(kind, method))
    a, b = _matrix(control, "control values"), _matrix(treatment, "treatment values")
    if kind not in entry.paths:
        raise InputError(f"The test {name_of(method)!r} is not for two {kind} groups.")
    if len(a) != len(b) or (paired and a.shape != b.shape):
        raise InputError(f"The groups' shapes do not fit together: {a.shape} and {b.shape}.")
    if s0 is not None and (method != "sam" or not s0 >= 0):
        raise InputError("s0 belongs to the test 'sam', and cannot be negative.")
    settings = Settings(test=method, prior=prior, weights=weights, min_fold=min_fold)
    check_tuning(settings)
    tuning = replace(tuning_for(settings), s0=s0, guarded=False)
    if weights == "gels":
        tuning = replace(tuning, weights=gel_weights(*two_group_problem(a, b, paired=paired)))
    found = entry.of_two_groups(kind)(a, b, tuning)
    columns = found.effect, found.statistic, found.df, found.p_value
    numbers = np.array([np.full(len(a), np.nan) if x is None else x for x in columns])
    table = pd.DataFrame(numbers.T, columns=_COLUMNS.copy(), copy=False)
    table.attrs.update(found.details)
    if tuning.weights is not None:
        table.attrs["weights"] = tuple(tuning.weights.tolist())
    return table


def p_adjust(p: ArrayLike, method: Step = "bh") -> Floats:
    """Adjust p-values for multiple testing. NaN stays NaN, and does not count as a test."""
    entry = methods.adjustment(method.lower() if isinstance(method, str) else method)
    return adjust(entry.function, theoretical(as_p_values(p))).p_adjusted
