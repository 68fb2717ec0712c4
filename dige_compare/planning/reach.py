"""How large a change an experiment could have shown, and what a smaller one would take.

Both are for one changed spot among the unchanged, with the median standard error. That is the
cautious case: where many spots change, a false discovery rate lets smaller changes through.
"""

from bisect import bisect_left
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from dige_compare import methods
from dige_compare.analysis.views import Views
from dige_compare.common.errors import InputError, collect_warnings

POWER = 0.8
_FOLDS = (3.0, 2.0, 1.5, 1.25, 1.1)
_CLEARLY_SMALLER = 0.8  # on the log scale
_MOST_SAMPLES = 10_000


class Reach(NamedTuple):
    """A change of ``fold`` is called with POWER, and one of ``smaller`` with ``samples`` a group.

    ``own_test`` is false where the pipeline has no standard errors, and the default test stood in.
    """

    fold: float
    smaller: float | None
    samples: int | None
    own_test: bool


def _detectable(error: float, df: float, threshold: float) -> float:
    """The log2 change at which a two-sided t-test at this threshold has the POWER."""
    critical = -special.stdtrit(df, threshold / 2)
    return float(error * special.nctdtrinc(df, 1 - POWER, critical))


def _with_errors(shown: Views) -> Views | None:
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
    """For the comparison in view. None unless it is between two levels, with tested spots.

    None also for a correction of the user's own, whose threshold is unknown.
    """
    known = shown.view.levels and isinstance(shown.result.pipeline.adjust, str)
    found = _with_errors(shown) if known else None
    if found is None or not len(rows := found.view.rows.dropna(subset=["log2_fc", "ci_low", "df"])):
        return None
    pipeline = found.result.pipeline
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
    residual = max(1.0, df - found.result.fitted.get("prior_df", 0))

    def enough(samples: int) -> bool:
        times = samples / size
        needed = _detectable(error / np.sqrt(times), df + (times - 1) * residual, threshold)
        return bool(smaller and needed <= np.log2(smaller))

    samples = size + bisect_left(range(size, _MOST_SAMPLES), True, key=enough)
    return Reach(2**change, smaller, samples if samples < _MOST_SAMPLES else None, found is shown)
