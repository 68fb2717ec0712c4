"""Estimators of the false discovery rate, and the table of all corrections for many tests.

Storey's q-value follows Storey and Tibshirani 2003, and Storey, Taylor and Siegmund 2004. Pounds and
Cheng's estimate follows the rules in docs/specification/provenance.md.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Literal

import numpy as np
import scipy
from numpy.typing import ArrayLike

from dige_compare.common.arrays import (
    Floats,
    as_p_values,
    blocks,
    keeps_ids,
    mid_ranks,
    quantile,
    scatter,
)
from dige_compare.common.errors import InputError, unknown, warn
from dige_compare.stats import adjust as rules
from dige_compare.stats.adjust import Adjusted, Adjustment, Estimation, NullFit
from dige_compare.stats.kinds import table
from dige_compare.stats.strimmer import false_discovery_rates

__all__ = ["Adjusted", "Estimation"]

MIN_SPOTS = 50
_LAMBDAS = np.minimum(0.05 + np.arange(19) * 0.05, 0.95)
_SLOPES = 400


@dataclass(frozen=True)
class StoreyFit:
    """Each spot's q-value, and the estimated share of unchanged spots."""

    q_value: Floats
    pi0: float


@cache
def _spline_weights() -> Floats:
    """The weights that give a cubic smoothing spline with 3 df at the last lambda.

    The smoother is (I + penalty K)^-1, with K the roughness matrix of a natural spline on evenly
    spaced knots (Green and Silverman 1994, section 2.1).
    """
    n = len(_LAMBDAS)
    second = np.diff(np.eye(n), 2, axis=0)
    overlap = (4 * np.eye(n - 2) + np.eye(n - 2, k=1) + np.eye(n - 2, k=-1)) / 6
    roughness, basis = np.linalg.eigh(second.T @ np.linalg.solve(overlap, second))
    penalty = scipy.optimize.brentq(
        lambda value: (1 / (1 + value * roughness)).sum() - 3, 1e-3, 1e6
    )
    return basis @ (basis[-1] / (1 + penalty * roughness))


def _fall_back(reason: str) -> float:
    warn(
        f"Storey's pi0 cannot be estimated, because {reason}. It is set to 1, which equals BH.",
        code="pi0-not-estimated",
    )
    return 1.0


def _pi0(p: Floats, method: str) -> float:
    m = len(p)
    if m < MIN_SPOTS:
        return _fall_back(f"there are only {m} p-values")
    above = m - p.searchsorted(_LAMBDAS)
    if above[-1] == 0:
        return _fall_back("no p-value reaches 0.95")
    estimates = above / (m * (1 - _LAMBDAS))
    if method == "smoother":
        pi0 = _spline_weights() @ estimates
    else:  # the bootstrap's mean squared error has a closed form: binomial variance plus bias
        variance = above * (1 - above / m) / (m * (1 - _LAMBDAS)) ** 2
        error = variance + (estimates - quantile(np.sort(estimates), 0.1)) ** 2
        pi0 = estimates[error == error.min()].min()
    return min(1.0, float(pi0)) if pi0 > 0 else _fall_back("the estimate is not positive")


def _by_storey(null: NullFit, how: Estimation) -> Adjusted:
    pi0 = _pi0(null.ranked, how.pi0_method)
    rules.warn_if_few_unchanged("Storey's q-value", pi0)
    return Adjusted(null.by_spot(pi0 * rules.bh(null.ranked)), pi0)


@keeps_ids
def storey(p: ArrayLike, *, pi0_method: Literal["smoother", "bootstrap"] = "smoother") -> StoreyFit:
    """Storey's q-values: Benjamini and Hochberg's adjusted p-values, times pi0.

    pi0, the share of unchanged spots, is estimated from how many p-values exceed each of 0.05, 0.1,
    ..., 0.95 (Storey and Tibshirani 2003). Where it cannot be, as from under 50 p-values, it is 1,
    with a warning. No q-value exceeds pi0, so an estimate under 0.2 gets a warning too.

    Args:
        p: A p-value for each spot. NaN stays NaN, and does not count as a test.
        pi0_method: "smoother" reads a spline through those estimates at 0.95, and "bootstrap"
            takes the one with the least mean squared error.

    Returns:
        An object with the array ``q_value``, in the order of ``p``, and the number ``pi0``.

    Examples:
        A fifth of these spots have changed, and the others have uniform p-values.

        >>> import numpy as np
        >>> import dige_compare as dc
        >>> fit = dc.storey([*[1e-6] * 200, *(np.arange(800) + 0.5) / 800])
        >>> round(fit.pi0, 2)
        0.8
        >>> int((fit.q_value < 0.001).sum())
        200
    """
    if pi0_method not in ("smoother", "bootstrap"):
        raise unknown("pi0 method", pi0_method, ["smoother", "bootstrap"])
    q_value, pi0, _ = _by_storey(theoretical(as_p_values(p)), Estimation(pi0_method))
    return StoreyFit(q_value, pi0)


@dataclass(frozen=True)
class PoundsChengFit:
    """Each spot's raw and smoothed FDR estimate and q-value, and the share of unchanged spots."""

    raw: Floats
    smoothed: Floats
    q_value: Floats
    pi0: float


def _trimmed_line(y: Floats) -> Floats:
    """Fit y to 1, 2, 3, ... by least trimmed squares, keeping just over half of the residuals.

    Slopes come from pairs of points: all pairs if they are few, or else an even, fixed sample,
    with slope 1 always tried. For each slope the best intercept is found exactly, as the mean of
    the tightest window of sorted residuals.
    """
    n = len(y)
    if n < 3:
        return y
    x = np.arange(1.0, n + 1)
    if n <= 100:
        first, second = np.triu_indices(n, 1)
    else:  # a two-dimensional low-discrepancy sequence, from the plastic number
        spread = np.outer([0.7548776662466927, 0.5698402909980532], np.arange(1, _SLOPES + 1))
        first, second = (spread % 1 * n).astype(np.intp)
        first, second = first[first != second], second[first != second]
    slopes = np.append(1.0, np.unique((y[second] - y[first]) / (second - first)))
    kept = n // 2 + 1
    losses, intercepts = np.empty(len(slopes)), np.empty(len(slopes))
    for block in blocks(len(slopes), 8 * n):
        residuals = np.sort(y - slopes[block, None] * x, axis=1)
        middle = residuals[:, n // 2].copy()
        residuals -= middle[:, None]
        running = np.zeros((2, len(residuals), n + 1))
        np.cumsum(residuals, axis=1, out=running[0, :, 1:])
        np.cumsum(residuals**2, axis=1, out=running[1, :, 1:])
        sums, squares = running[..., kept:] - running[..., :-kept]
        loss = squares - sums**2 / kept
        window = (np.arange(len(loss)), loss.argmin(axis=1))
        losses[block], intercepts[block] = loss[window], middle + sums[window] / kept
    best = losses.argmin()
    return intercepts[best] + slopes[best] * x


@keeps_ids
def pounds_cheng(p: ArrayLike, *, sides: int = 2, discrete: bool = False) -> PoundsChengFit:
    """Pounds and Cheng's (2006) estimate of the false discovery rate at each p-value.

    For two-sided p-values the raw estimate is pi0 p / F(p), where pi0 = min(1, 2 mean(p)) and F is
    their empirical distribution function. It is smoothed by least trimmed squares on ranks. This is
    an estimate and no bound: unlike ``p_adjust(p, "bh")``, it often calls spots in pure noise.

    Args:
        p: A p-value for each spot. NaN stays NaN, and does not count as a test.
        sides: 2 for two-sided p-values, or 1 for one-sided ones.
        discrete: Whether one-sided p-values take few distinct values, as from a rank test.

    Returns:
        An object with the arrays ``raw``, ``smoothed`` and ``q_value`` in the order of ``p``, and
        the number ``pi0``. A q-value is the least smoothed estimate at that or any larger p-value.

    Examples:
        >>> import dige_compare as dc
        >>> fit = dc.pounds_cheng([0.01, 0.09, 0.3, 0.6])
        >>> round(fit.pi0, 2), fit.raw.round(2)
        (0.5, array([0.02, 0.09, 0.2 , 0.3 ]))
    """
    if sides not in (1, 2):
        raise InputError(f"sides must be 1 or 2, not {sides!r}.", code="bad-number")
    values = as_p_values(p)
    known = ~np.isnan(values)
    if not known.any():
        return PoundsChengFit(values, values, values, 1.0)
    values = values[known]
    distinct, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    cdf = np.cumsum(counts) / len(values)
    if sides == 2:
        pi0 = min(1.0, 2 * values.mean())
        expected = pi0 * distinct
    else:
        pi0 = min(1.0, (16 if discrete else 4) * np.minimum(values, 1 - values).mean())
        expected = np.where(distinct <= 0.5, pi0 * distinct, pi0 / 2 + cdf - np.mean(values <= 0.5))
    raw = expected / cdf
    rank = mid_ranks(raw)
    smoothed = np.minimum(np.interp(_trimmed_line(rank), np.sort(rank), np.sort(raw)), 1)
    q = rules.minimum_from_top(smoothed)
    raw, smoothed, q = (scatter(column[which], known) for column in (raw, smoothed, q))
    return PoundsChengFit(raw, smoothed, q, float(pi0))


def theoretical(p: Floats, own: Floats | None = None) -> NullFit:
    """P-values that are taken as they are: the null has its own scale, and pi0 is not yet known."""
    return NullFit(p, 1.0, np.nan, own=own)


def _by_pounds_cheng(null: NullFit, how: Estimation) -> Adjusted:
    fit = pounds_cheng(null.p_value, sides=how.sides, discrete=how.discrete)
    return Adjusted(fit.q_value if how.monotone else fit.smoothed, fit.pi0)


def adjust(
    function: Callable[[NullFit, Estimation], Adjusted],
    null: NullFit,
    how: Estimation | None = None,
) -> Adjusted:
    """Apply an adjustment, if there is any p-value to adjust."""
    if not len(null.ranked):
        return Adjusted(null.p_value.copy())
    return function(null, how or Estimation())


ADJUSTMENTS = table(
    *rules.CLASSICAL,
    Adjustment(
        "strimmer",
        "Strimmer's tail-area Fdr",
        "strimmer",
        function=lambda null, _: false_discovery_rates(null),
        fits_pi0=True,
    ),
    Adjustment("storey", "Storey's q-value", "storey", function=_by_storey, fits_pi0=True),
    Adjustment(
        "pounds-cheng",
        "the robust FDR of Pounds and Cheng",
        "pounds",
        function=_by_pounds_cheng,
        fits_pi0=True,
    ),
    Adjustment(
        "none",
        "no correction",
        function=partial(rules.by_rule, np.copy),
        interval=lambda alpha, m, k: alpha,
        corrects=False,
    ),
)
