"""The variance prior for spots with unequal degrees of freedom (Chen et al. 2025).

The numbered rules are those of docs/provenance.md, which credits them to limma.
"""

import numpy as np
import scipy
from scipy import special

from dige_compare.common.arrays import EPSILON, Floats, median

_STIRLING = (-1 / 1680, 1 / 1260, -1 / 360, 1 / 12)
_LARGE = 20  # from here on, these terms of the series are as exact as a float
# Brent's shortest step is u √ε + tolerance / 3, but SciPy rounds ε to 2.2e-16. This makes up for
# that near u = 1, where d0 magnifies the difference.
_TOLERANCE = EPSILON**0.25 + 3 * (EPSILON**0.5 - 2.2e-16**0.5)


def unequal(df: Floats) -> bool:
    """Rule 1: whether this estimator applies. If not, Smyth's does."""
    return len(np.unique(df[df > 0])) > 1


def _log_bias(half_df: Floats | float) -> Floats:
    """The expected log of a chi-squared variable over its degrees of freedom."""
    return np.asarray(special.digamma(half_df) - np.log(half_df))


def _log_rise(a: float, h: Floats) -> Floats:
    """log(Γ(a + h) / Γ(a)) - h log a. For a large a, the difference of the logs would lose digits."""
    if a < _LARGE:
        return np.asarray(special.gammaln(a + h) - special.gammaln(a) - h * np.log(a))
    above, below = (np.polyval(_STIRLING, 1 / x**2) / x for x in (a + h, a))
    return np.asarray((a + h - 0.5) * np.log1p(h / a) - h + above - below)


def fit_unequal_df(variance: Floats, df: Floats) -> tuple[float, float]:
    """The prior's degrees of freedom by profile likelihood, and its variance by weighted moments."""
    usable = (df > 0) & ~np.isnan(variance)
    variance, df = variance[usable], df[usable]
    if len(variance) < 3 or not variance.any():
        return 0.0, np.nan
    variance = np.maximum(variance, 1e-12 * median(variance[variance > 0]))  # rule 2
    halves, which, counts = np.unique(df / 2, return_inverse=True, return_counts=True)
    centre = np.average(
        np.log(variance) - _log_bias(halves)[which], weights=1 / special.zeta(2, halves)[which]
    )

    def prior(share: float) -> tuple[float, float]:
        """Rule 3, for d0 / (2 + d0)."""
        half = share / (1 - share)
        return 2 * half, float(np.exp(centre + _log_bias(half)))

    def misfit(share: float) -> float:
        """The negative log-likelihood of scaled F variables, less what is free of the prior."""
        d0, s0 = prior(share)
        kernel = (df + d0) @ np.log1p(df * variance / (d0 * s0)) + df.sum() * _log_bias(d0 / 2)
        return float(kernel / 2 - counts @ _log_rise(d0 / 2, halves))

    share = scipy.optimize.fminbound(misfit, 0.5, 0.9998, xtol=_TOLERANCE)  # rule 4
    return prior(float(share))
