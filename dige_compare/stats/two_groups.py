"""Tests of two groups. Each takes the two groups' values, with a row per spot.

Student's, Welch's and the paired t have a theoretical null. SAM, Efron's t and the shrinkage t
steady their denominators, and have none.
"""

import numpy as np

from dige_compare.common import arrays
from dige_compare.common.arrays import EPSILON, Floats, Ints, Moments, divide, moments
from dige_compare.stats.model import Statistic, t_test

_SAM_SEARCH_SPOTS = 500
_PERCENTILES, _CANDIDATES = np.linspace(0, 1, 101), np.linspace(0, 1, 21)


def _pooled_se(a: Moments, b: Moments) -> Floats:
    """The standard error of the difference of means, from the pooled variance."""
    return np.sqrt(divide(a.squares + b.squares, a.n + b.n - 2) * divide(a.n + b.n, a.n * b.n))


def _unless_rounding(se: Floats, *means: Floats) -> Floats:
    """A standard error within rounding of the values is no spread at all, and allows no test."""
    return np.where(se > 10 * EPSILON * np.abs(means).max(axis=0), se, np.nan)


def student(control: Floats, treatment: Floats) -> Statistic:
    a, b = moments(control), moments(treatment)
    se = _unless_rounding(_pooled_se(a, b), a.mean, b.mean)
    return t_test(b.mean - a.mean, se, a.n + b.n - 2.0)


def welch(control: Floats, treatment: Floats) -> Statistic:
    a, b = moments(control), moments(treatment)
    from_a, from_b = divide(a.variance, a.n), divide(b.variance, b.n)
    se = _unless_rounding(np.sqrt(from_a + from_b), a.mean, b.mean)
    # Jung 2009, equation 3, in shares of the variance so that tiny variances do not underflow.
    df = 1 / (divide((from_a / se**2) ** 2, a.n - 1) + divide((from_b / se**2) ** 2, b.n - 1))
    return t_test(b.mean - a.mean, se, df)


def paired(control: Floats, treatment: Floats) -> Statistic:
    """Column j of both groups is one pair. A pair with a gap is left out of that spot."""
    d = moments(treatment - control)
    se = _unless_rounding(np.sqrt(divide(d.variance, d.n)), d.mean)
    return t_test(d.mean, se, (d.n - 1).astype(float))


def _ratio(effect: Floats, denominator: Floats, **details: float) -> Statistic:
    t = divide(effect, denominator)
    return Statistic(effect, t, t, details=details)


def _percentile(se: Floats, probability: float) -> float:
    known = np.sort(se[~np.isnan(se)])
    return arrays.quantile(known, probability) if known.size else np.nan


def _sam_s0(effect: Floats, se: Floats) -> float:
    """The percentile of se that makes the statistic's spread least dependent on se (Tusher 2001).

    Spots are binned by percentiles of se. The spread in a bin is the median absolute deviation,
    and the dependence is the coefficient of variation of the spreads. Under 500 spots there are
    too few to bin, and s0 is the 5th percentile. The bins, the candidates and that rule are
    samr's; see docs/specification/provenance.md.
    """
    known = ~np.isnan(se)
    if known.sum() < _SAM_SEARCH_SPOTS or not se[known].any():
        return _percentile(se, 0.05)
    order = np.argsort(se)[: known.sum()]
    effect, se = effect[order], se[order]
    edges = np.unique(arrays.quantiles(se, _PERCENTILES))
    bins = np.maximum(np.searchsorted(edges, se) - 1, 0)
    slot = np.arange(len(se)) - np.searchsorted(bins, bins)
    s0 = np.append(0.0, arrays.quantiles(se, _CANDIDATES[1:]))
    binned = np.full((len(s0), bins[-1] + 1, slot.max() + 1), np.nan)
    binned[:, bins, slot] = np.where(se > 0, divide(effect, se + s0[:, None]), np.nan)
    binned = binned.reshape(-1, binned.shape[-1])
    spread = arrays.row_medians(np.abs(binned - arrays.row_medians(binned)[:, None]))
    across = moments(spread.reshape(len(s0), -1))
    dependence = np.nan_to_num(divide(np.sqrt(across.variance), across.mean), nan=np.inf)
    return arrays.quantile(se[se > 0], _CANDIDATES[dependence.argmin()])


def sam(control: Floats, treatment: Floats, *, s0: float | None = None) -> Statistic:
    a, b = moments(control), moments(treatment)
    effect, se = b.mean - a.mean, _pooled_se(a, b)
    s0 = _sam_s0(effect, se) if s0 is None else s0
    return _ratio(effect, se + s0, s0=s0)


def efron(control: Floats, treatment: Floats) -> Statistic:
    a, b = moments(control), moments(treatment)
    se = _pooled_se(a, b)
    a0 = _percentile(se, 0.9)
    return _ratio(b.mean - a.mean, se + a0, a0=a0)


def _shrink_variances(centred: Floats, n: Ints) -> tuple[Floats, float]:
    """Shrink each spot's variance towards the median (Opgen-Rhein and Strimmer 2007).

    ``centred`` has 0 in its gaps. Returns the variances and the shrinkage intensity.
    """
    w = centred**2
    sums = w.sum(axis=1)
    variance = divide(sums, n - 1)
    known = ~np.isnan(variance)
    if not known.any():
        return variance, np.nan
    scatter = (w**2).sum(axis=1) - divide(sums**2, n)
    scatter[scatter < 1e-14 * sums**2] = 0  # as for two values, whose squares are equal
    noise = divide(n * scatter, (n - 1) ** 3)[known].sum()
    target = arrays.median(variance[known])
    distance = ((variance[known] - target) ** 2).sum()
    intensity = float(min(1.0, noise / distance)) if distance > 0 else 1.0
    return intensity * target + (1 - intensity) * variance, intensity


def shrinkage(control: Floats, treatment: Floats) -> Statistic:
    """The unequal-variance form: each group is shrunk alone."""
    a, b = moments(control), moments(treatment)
    variance_a, lambda_a = _shrink_variances(a.centred, a.n)
    variance_b, lambda_b = _shrink_variances(b.centred, b.n)
    se = np.sqrt(divide(variance_a, a.n) + divide(variance_b, b.n))
    return _ratio(b.mean - a.mean, se, lambda_control=lambda_a, lambda_treatment=lambda_b)


def shrinkage_pooled(control: Floats, treatment: Floats) -> Statistic:
    a, b = moments(control), moments(treatment)
    n = a.n + b.n
    variance, intensity = _shrink_variances(np.hstack([a.centred, b.centred]), n)
    se = np.sqrt(variance * divide(n - 1, n - 2) * divide(n, a.n * b.n))
    return _ratio(b.mean - a.mean, se, lambda_pooled=intensity)
