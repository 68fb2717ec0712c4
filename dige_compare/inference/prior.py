"""The prior on the spots' variances (Smyth 2004), constant or with a trend (Law et al. 2014)."""

from typing import NamedTuple

import numpy as np
from scipy import special

from dige_compare.common.arrays import Floats, distinct, median, quantiles


class Prior(NamedTuple):
    """A scaled inverse chi-squared prior, for all spots or for each.

    With infinite df a spot takes the prior's variance, and with none it keeps its own.
    """

    df: float | Floats
    variance: float | Floats

    def posterior(self, variance: Floats, df: Floats) -> Floats:
        if not np.any(self.df):
            return variance
        total = self.df + df
        share = df / np.where(total > 0, total, np.nan)
        return np.asarray(np.where(df > 0, share * variance, 0.0) + (1 - share) * self.variance)

    @property
    def details(self) -> dict[str, float]:
        """The df of a spot that is no outlier, and the median of a trend."""
        middle = median(self.variance) if isinstance(self.variance, np.ndarray) else self.variance
        return {"prior_df": float(np.max(self.df)), "prior_variance": float(middle)}


def _inverse_trigamma(value: float) -> float:
    """By Newton's method on 1 / trigamma, which falls to the root from above (Smyth 2004, appendix)."""
    x = 0.5 + 1 / value
    while True:
        trigamma, slope = special.zeta((2, 3), x).tolist()
        step = trigamma * (trigamma / value - 1) / (2 * slope)
        x += step
        if not -step > 1e-9 * x:
            return x


def log_variances(variance: Floats, df: Floats) -> tuple[Floats, float]:
    """Each log variance without its bias, and the mean variance that sampling gives them."""
    # A constant spot has no log variance. It is raised for the prior's fit, and only there.
    raised = np.maximum(variance, 1e-5 * median(variance))
    which = df.astype(np.intp)
    if (which == df).all():  # then the functions are quickly tabulated
        halves = np.maximum(np.arange(which.max() + 1), 1) / 2
    else:
        halves, which = np.unique(df / 2, return_inverse=True)
    unbiased = np.log(raised) - (special.digamma(halves) - np.log(halves))[which]
    return unbiased, float(special.zeta(2, halves)[which].mean())


def _natural_spline(x: Floats, knots: Floats) -> Floats:
    """A basis of the cubic splines that are straight beyond their outer knots."""
    x, knots = ((points - knots[0]) / (knots[-1] - knots[0]) for points in (x, knots))
    cubes = np.maximum(x - knots[:, None], 0)
    cubes *= cubes * cubes
    slopes = (cubes[:-1] - cubes[-1]) / (1 - knots[:-1, None])
    return np.array([np.ones(len(x)), x, *(slopes[:-1] - slopes[-1])]).T


def _knots(intensity: Floats) -> Floats:
    """Up to four, at evenly spaced quantiles."""
    ordered, spots = np.sort(intensity), len(intensity)
    count = min(1 + (spots >= 3) + (spots >= 6) + (spots >= 30), len(distinct(ordered)))
    return distinct(quantiles(ordered, np.linspace(0, 1, count)))


def moment_prior(variance: Floats, df: Floats, intensity: Floats | None = None) -> Prior:
    """Match the mean and variance of the log variances (Smyth 2004, section 6.2).

    With ``intensity`` their mean is a spline in it. Spots without df get the prior, and have no
    say in it.
    """
    usable = (df > 0) & ~np.isnan(variance)
    e, sampling = log_variances(variance[usable], df[usable])
    centre: float | Floats = float(e.mean())
    excess = e.var(ddof=1) - sampling
    if intensity is not None and len(knots := _knots(intensity[usable])) > 1:
        basis = _natural_spline(intensity, knots)
        coefficients, _, rank, _ = np.linalg.lstsq(basis[usable], e)
        centre = trend = basis @ coefficients
        excess = ((e - trend[usable]) ** 2).sum() / (len(e) - rank) - sampling
    elif excess <= 0:
        own = variance[usable]
        return Prior(np.inf, float(np.maximum(own, 1e-5 * median(own)).mean()))
    if excess <= 0:
        return Prior(np.inf, np.exp(centre))
    shape = _inverse_trigamma(excess)
    return Prior(2 * shape, np.exp(centre + special.digamma(shape) - np.log(shape)))
