"""A prior on the variances that outlying spots neither distort nor share (Phipson et al. 2016).

The numbered rules are those under "Robust" in docs/models.md, which credits them to limma.
"""

from functools import cache

import numpy as np
import scipy

from dige_compare.common.arrays import Floats, median, quantiles, stable_order, tie_runs
from dige_compare.common.errors import warn
from dige_compare.inference.log_f import LogF
from dige_compare.inference.prior import Prior, moment_prior
from dige_compare.preprocess.loess import lowess

_MIN_SPOTS = 10
_MIN_SPOTS_FOR_TREND = 20
_TRIMMED = 0.1
_SPAN = 0.4
_WINSORIZED_AT = np.array([0.05, 0.9])


def _log_variances(variance: Floats, df: Floats, scale: float | Floats, plain_df: float) -> Floats:
    """Rule 1: each log variance as it would be with the largest df."""
    logs, largest = np.log(np.maximum(variance, 1e-12 * median(variance))), float(df.max())
    if df.min() < largest:
        offset = np.broadcast_to(np.log(scale), logs.shape)
        for fewer in np.unique(df[df < largest]):
            own = (df == fewer).nonzero()[0]
            z = logs[own] - offset[own]
            logs[own] = offset[own] + LogF(fewer, plain_df).moved(z, LogF(largest, plain_df))
    return logs


def _trimmed_mean(values: Floats) -> float:
    cut = int(_TRIMMED * len(values))
    return float(np.sort(values)[cut : len(values) - cut].mean())


def _smooth(logs: Floats, intensity: Floats) -> Floats:
    if len(logs) < _MIN_SPOTS_FOR_TREND:
        warn(
            f"A robust trend through only {len(logs)} spots follows most of them exactly, and is "
            "not to be trusted. Use `--prior constant`."
        )
    order, smooth = stable_order(intensity), np.empty(len(logs))
    smooth[order] = lowess(intensity[order], logs[None, order], _SPAN)[0]
    return smooth


def _match_moments(residuals: Floats, d: float, plain_df: float) -> tuple[LogF, float] | None:
    """Rules 2 and 3: the distribution of the residuals and its offset, if any fits."""
    clipped = residuals.clip(*quantiles(np.sort(residuals), _WINSORIZED_AT))
    mean = float(clipped.mean())
    clipped -= mean
    variance = float(clipped @ clipped) / (len(clipped) - 1)

    # The search is over 1 / d0, in which the variance is nearly linear and infinite df are a point.
    def distribution(inverse_df: float) -> LogF:
        return LogF(d, 1 / inverse_df if inverse_df else np.inf)

    @cache
    def moments(inverse_df: float) -> tuple[float, float]:
        return distribution(inverse_df).winsorized_moments(_WINSORIZED_AT)

    def excess(inverse_df: float) -> float:
        return variance - moments(inverse_df)[1]

    if excess(0.0) <= 0:
        root = 0.0
    elif plain_df == np.inf:
        return None
    elif excess(1 / plain_df) >= 0:
        root = 1 / plain_df
    else:
        root = scipy.optimize.brentq(excess, 0.0, 1 / plain_df, xtol=1e-14, rtol=1e-10)
    return distribution(root), mean - moments(root)[0]


def _outlier_df(largest: float, bulk: LogF) -> float:
    """Rule 4's d1: about the prior df under which the largest log F would be the median."""
    df = bulk.d0
    for _ in range(2):
        df *= np.log(0.5) / LogF(bulk.d, df).log_upper_tail(largest)
    return float(df)


def _prior_df(z: Floats, bulk: LogF) -> Floats:
    """Rules 4 and 5: each spot's prior df, from its log F."""
    spots, order = len(z), (-z).argsort()
    z, places = z[order], np.arange(1.0, spots + 1)
    ranks = np.add(*tie_runs(z)) / 2 + 1 if (z[1:] == z[:-1]).any() else places
    ordinary = np.minimum(1, bulk.tail(z) * spots / (ranks - 0.5))
    if ordinary.min() == 1:
        return np.full(spots, bulk.d0)
    if bulk.d0 == np.inf:
        df = np.where(ordinary < 1, ordinary * spots * bulk.d, np.inf)
    else:
        df = ordinary * bulk.d0 + (1 - ordinary) * _outlier_df(z[0], bulk)
        running_mean = df.cumsum() / places
        lowest = running_mean.argmin()
        df[: lowest + 1] = running_mean[lowest]
    by_spot = np.empty(spots)
    by_spot[order] = np.maximum.accumulate(df)
    return by_spot


def _fit(variance: Floats, df: Floats, intensity: Floats | None) -> Prior:
    """Rules 1 to 5, for spots that all have df."""
    plain = moment_prior(variance, df, intensity)
    if len(variance) < _MIN_SPOTS:
        return plain
    logs = _log_variances(variance, df, plain.variance, float(plain.df))
    centre = _trimmed_mean(logs) if intensity is None else _smooth(logs, intensity)
    residuals = logs - centre
    matched = _match_moments(residuals, float(df.max()), float(plain.df))
    if matched is None:
        return plain
    bulk, offset = matched
    return Prior(_prior_df(residuals - offset, bulk), np.exp(centre + offset))


def robust_prior(variance: Floats, df: Floats, intensity: Floats | None = None) -> Prior:
    """Fit the prior to the bulk of the variances, and give spots far above it fewer prior df.

    With ``intensity`` the prior's variance follows a trend in it. Spots without df have no say in
    the fit. They count as no outliers, and take the trend of their neighbours (rule 6).
    """
    usable = (df > 0) & ~np.isnan(variance)
    if usable.all():
        return _fit(variance, df, intensity)
    fit = _fit(variance[usable], df[usable], None if intensity is None else intensity[usable])
    prior_df, scale = np.full(len(df), np.max(fit.df)), fit.variance
    prior_df[usable] = fit.df
    if intensity is not None and isinstance(scale, np.ndarray):
        own = intensity[usable]
        order = own.argsort()
        scale = np.exp(np.interp(intensity, own[order], np.log(scale[order])))
    return Prior(prior_df, scale)
