"""A prior that outlying variances neither distort nor hide behind (Phipson et al. 2016).

docs/models.md states the rules that the paper leaves to limma.
"""

from functools import cache

import numpy as np
import scipy
from scipy import special

from dige_compare.common.arrays import Floats, median, mid_ranks, quantile, stable_order
from dige_compare.common.errors import warn
from dige_compare.inference.prior import Prior, moment_prior
from dige_compare.preprocess.loess import lowess

_TAILS = np.array([0.05, 0.1])  # the shares that are winsorized, below and above
_SPAN = 0.4
_SPOTS_TO_SMOOTH = 20


def _upper_tail(f: Floats, df: float, prior_df: float) -> Floats:
    if np.isinf(prior_df):
        return np.asarray(special.chdtrc(df, df * f))
    return np.asarray(special.fdtrc(df, prior_df, f))


def _with_df(f: Floats, df: Floats, wanted: float, prior_df: float) -> Floats:
    """Move F ratios to the same quantiles under other df, each by way of its nearer tail."""
    if np.isinf(prior_df):
        lower, upper = special.gammainc(df / 2, df * f / 2), special.gammaincc(df / 2, df * f / 2)
        low, high = special.gammaincinv(wanted / 2, lower), special.gammainccinv(wanted / 2, upper)
        moved = np.where(upper < lower, high, low) * 2 / wanted
    else:
        lower, upper = special.fdtr(df, prior_df, f), special.fdtrc(df, prior_df, f)
        high = upper < lower
        moved = np.empty(len(f))
        moved[~high] = special.fdtri(wanted, prior_df, lower[~high])
        with np.errstate(divide="ignore"):
            moved[high] = 1 / special.fdtri(prior_df, wanted, upper[high])
    return np.where(np.isfinite(moved) & (moved > 0), moved, f)


@cache
def _quadrature() -> tuple[Floats, Floats]:
    nodes, weights = special.roots_legendre(128)
    return (nodes + 1) / 2, weights / 2


def _winsorized_moments(df: float, prior_df: float) -> tuple[float, float]:
    """The mean and variance of log F, with its tails drawn in to their quantiles."""
    shares, a, b = np.array([_TAILS[0], 1 - _TAILS[1]]), df / 2, prior_df / 2
    unbounded = np.isinf(prior_df)
    ends = np.log(
        special.gammaincinv(a, shares) / a if unbounded else special.fdtri(df, prior_df, shares)
    )
    nodes, weights = _quadrature()
    z = ends[0] + (ends[1] - ends[0]) * nodes
    decay = a * np.exp(z) if unbounded else (a + b) * np.log1p(a / b * np.exp(z))
    log_density = a * z - decay
    mass = weights * np.exp(log_density - log_density.max())
    mass *= (shares[1] - shares[0]) / mass.sum()
    mean = float(mass @ z + _TAILS @ ends)
    return mean, float(mass @ (z - mean) ** 2 + _TAILS @ (ends - mean) ** 2)


def _location(z: Floats, intensity: Floats | None) -> float | Floats:
    """A trimmed mean of the log variances, or their robust smooth over the intensity."""
    if intensity is None:
        trimmed = int(_TAILS[1] * len(z))
        return float(np.sort(z)[trimmed : len(z) - trimmed].mean())
    if len(z) < _SPOTS_TO_SMOOTH:
        warn(
            f"A robust trend through only {len(z)} spots follows most of them exactly, and is not "
            "to be trusted. Use --prior constant."
        )
    order, trend = stable_order(intensity), np.empty(len(z))
    trend[order] = lowess(intensity[order], z[None, order], _SPAN)[0]
    return trend


def _prior_df(spread: float, df: float, least: float) -> float:
    """The df, from ``least`` up, at which winsorized log F has this variance."""

    @cache  # the search starts from the two ends again
    def excess(reciprocal: float) -> float:
        return spread - _winsorized_moments(df, 1 / reciprocal if reciprocal else np.inf)[1]

    if excess(0.0) <= 0:
        return np.inf
    if excess(1 / least) >= 0:
        return least
    return 1 / float(scipy.optimize.brentq(excess, 0, 1 / least, xtol=1e-12))


def _spot_df(f: Floats, df: float, prior_df: float) -> Floats:
    """Lower the prior df of each spot by the chance that it is an outlier (section 3.4)."""
    tail, spots = _upper_tail(f, df, prior_df), len(f)
    ordinary = np.minimum(tail * spots / (spots - mid_ranks(f) + 0.5), 1)
    order, own = stable_order(tail), np.full(spots, prior_df)
    if (ordinary == 1).all():
        return own
    if np.isinf(prior_df):
        ordered = np.where(ordinary < 1, ordinary * spots * df, np.inf)[order]
    else:
        outlier_df = prior_df  # two steps towards the df that make the largest F a median
        for _ in range(2):
            extreme = max(float(_upper_tail(f.max(), df, outlier_df)), np.finfo(float).tiny)
            outlier_df *= np.log(0.5) / np.log(extreme)
        ordered = (ordinary * prior_df + (1 - ordinary) * outlier_df)[order]
        running = np.cumsum(ordered) / np.arange(1, spots + 1)
        ordered[: running.argmin() + 1] = running.min()
    own[order] = np.maximum.accumulate(ordered)
    return own


def _fit(variance: Floats, df: Floats, intensity: Floats | None) -> Prior:
    variance = np.maximum(variance, 1e-12 * median(variance))
    plain, most = moment_prior(variance, df, intensity), float(df.max())
    if len(variance) * _TAILS.max() < 1:
        return plain
    plain_df, short = float(plain.df), df < most
    if short.any():
        scale = np.broadcast_to(plain.variance, df.shape)[short]
        variance[short] = scale * _with_df(variance[short] / scale, df[short], most, plain_df)
    z = np.log(variance)
    centre = _location(z, intensity)
    ordered = np.sort(z - centre)
    drawn_in = np.clip(ordered, quantile(ordered, _TAILS[0]), quantile(ordered, 1 - _TAILS[1]))
    spread = float(drawn_in.var(ddof=1))
    if np.isinf(plain_df) and spread > _winsorized_moments(most, np.inf)[1]:
        return plain
    prior_df = _prior_df(spread, most, plain_df)
    centre = centre + drawn_in.mean() - _winsorized_moments(most, prior_df)[0]
    return Prior(_spot_df(np.exp(z - centre), most, prior_df), np.exp(centre))


def robust_prior(variance: Floats, df: Floats, intensity: Floats | None = None) -> Prior:
    """Spots without df count as no outliers, and take the trend of their neighbours."""
    usable = (df > 0) & ~np.isnan(variance)
    known = None if intensity is None else intensity[usable]
    prior = _fit(variance[usable], df[usable], known)
    if usable.all():
        return prior
    spot_df = np.full(len(df), np.max(prior.df))
    spot_df[usable] = prior.df
    if intensity is None or known is None or not np.ndim(prior.variance):
        return Prior(spot_df, prior.variance)
    order = np.argsort(known)
    return Prior(spot_df, np.exp(np.interp(intensity, known[order], np.log(prior.variance)[order])))
