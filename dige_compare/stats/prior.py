"""Priors on the spots' variances (Smyth 2004): constant, with a trend, robust, and for unequal df.

The trend follows Law et al. 2014. The robust prior follows Phipson et al. 2016, with the numbered
rules under "Robust" in docs/specification/models.md. The prior for unequal df follows Chen et al. 2025, with the
numbered rules of docs/specification/provenance.md. Those pages credit the rules to limma.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
import scipy

from dige_compare.common import arrays
from dige_compare.common.arrays import EPSILON, Flags, Floats, median
from dige_compare.common.errors import warn
from dige_compare.stats.adjust import bh
from dige_compare.stats.normalize import lowess

# The tails of log F.
_FAR = 1e-250  # SciPy's tails and quantiles lose their digits on the way to underflow
_NEWTON_STEPS = 100

# A trend that is fitted only where the spots show one.
_SPOTS_FOR_TREND, _TREND_CHANCE = 30, 0.001
_QUIETEST = 4.0  # a log variance counts as at most so far below the median
_TREND_FLOOR = 0.5  # of the median. Strong spots are quiet, but no less prone to small biases

# The robust prior.
_MIN_SPOTS = 10
_MIN_SPOTS_FOR_TREND = 20
_TRIMMED = 0.1
_SPAN = 0.4
_WINSORIZED_AT = np.array([0.05, 0.9])

# The prior for unequal df.
_ANCHORS = 200
_STIRLING = (-1 / 1680, 1 / 1260, -1 / 360, 1 / 12)
_LARGE = 20  # from here on, these terms of the series are as exact as a float
# Brent's shortest step is u √ε + tolerance / 3, but SciPy rounds ε to 2.2e-16. This makes up for
# that near u = 1, where d0 magnifies the difference.
_TOLERANCE = EPSILON**0.25 + 3 * (EPSILON**0.5 - 2.2e-16**0.5)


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
        return np.where(df > 0, share * variance, 0.0) + (1 - share) * self.variance

    @property
    def details(self) -> dict[str, float]:
        """The df of a spot that is no outlier, and the median of a trend."""
        middle = median(self.variance) if isinstance(self.variance, np.ndarray) else self.variance
        return {"prior_df": float(np.max(self.df)), "prior_variance": float(middle)}


def _inverse_trigamma(value: float) -> float:
    """By Newton's method on 1 / trigamma, which falls to the root from above (Smyth 2004, appendix)."""
    x = 0.5 + 1 / value
    while True:
        trigamma, slope = scipy.special.zeta((2, 3), x).tolist()
        step = trigamma * (trigamma / value - 1) / (2 * slope)
        x += step
        if not -step > 1e-9 * x:
            return x


def _log_bias(half_df: Floats | float) -> Floats:
    """The expected log of a chi-squared variable over its degrees of freedom."""
    return scipy.special.digamma(half_df) - np.log(half_df)


def log_variances(variance: Floats, df: Floats) -> tuple[Floats, float]:
    """Each log variance without its bias, and the mean variance that sampling gives them."""
    # A constant spot has no log variance. It is raised for the prior's fit, and only there.
    raised = np.maximum(variance, 1e-5 * median(variance))
    which = df.astype(np.intp)
    if (which == df).all():  # then the functions are quickly tabulated
        halves = np.maximum(np.arange(which.max() + 1), 1) / 2
    else:
        halves, which = np.unique(df / 2, return_inverse=True)
    unbiased = np.log(raised) - _log_bias(halves)[which]
    return unbiased, float(scipy.special.zeta(2, halves)[which].mean())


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
    count = min(1 + (spots >= 3) + (spots >= 6) + (spots >= 30), len(arrays.distinct(ordered)))
    return arrays.distinct(arrays.quantiles(ordered, np.linspace(0, 1, count)))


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
        known = variance[usable]
        return Prior(np.inf, float(np.maximum(known, 1e-5 * median(known)).mean()))
    if excess <= 0:
        return Prior(np.inf, np.exp(centre))
    shape = _inverse_trigamma(excess)
    return Prior(2 * shape, np.exp(centre + scipy.special.digamma(shape) - np.log(shape)))


def untruncated(variance: Floats, df: Floats, unseen: Floats) -> Floats:
    """Where a spot's low values are missing, the others vary too little, and drag the prior down.

    So undo any fall of the log variance with the share ``unseen``, as far as it is beyond chance.
    """
    usable = (df > 0) & (variance > 0)
    if usable.sum() < _SPOTS_FOR_TREND or not np.ptp(unseen[usable]):
        return variance
    x, logs = unseen[usable], log_variances(variance[usable], df[usable])[0]
    (slope, _), ((doubt, _), _) = np.polyfit(x, logs, 1, cov=True)
    if slope >= -2 * np.sqrt(doubt):
        return variance
    return variance * np.exp((4 * doubt / slope - slope) * unseen)


def shown_trend(variance: Floats, df: Floats, intensity: Floats) -> Floats | None:
    """The variance at each spot's intensity over the typical one, if a spline explains enough."""
    usable = (df > 0) & (variance > 0)
    if usable.sum() < _SPOTS_FOR_TREND or len(knots := _knots(intensity[usable])) < 2:
        return None
    logs = log_variances(variance[usable], df[usable])[0]
    logs = np.maximum(logs, median(logs) - _QUIETEST)
    weights = 1 / (scipy.special.zeta(2, df[usable] / 2) + 0.5)
    ends = np.quantile(intensity[usable], [0.01, 0.99])
    basis, root = _natural_spline(np.clip(intensity, *ends), knots), np.sqrt(weights)
    coefficients, _, rank, _ = np.linalg.lstsq(basis[usable] * root[:, None], logs * root)
    fitted = basis @ coefficients
    left, total = (
        weights @ (logs - x) ** 2 for x in (fitted[usable], np.average(logs, None, weights))
    )
    chance = scipy.special.betainc(
        (len(logs) - rank) / 2, (rank - 1) / 2, arrays.divide(left, total)
    )
    if not chance <= _TREND_CHANCE:
        return None
    return np.maximum(np.exp(fitted - median(fitted)), _TREND_FLOOR)


@cache
def _legendre() -> tuple[Floats, Floats]:
    """Gauss's nodes and weights for an integral from 0 to 1."""
    nodes, weights = np.polynomial.legendre.leggauss(128)
    return (nodes + 1) / 2, weights / 2


class LogF(NamedTuple):
    """The distribution of z = log F(d, d0). With infinite d0, F is chi-squared over its d."""

    d: float
    d0: float

    def _log_kernel(self, z: Floats) -> Floats:
        """The log of the density, less a constant."""
        d, d0 = self
        falling = d * np.exp(z) if d0 == np.inf else (d + d0) * np.log1p(d / d0 * np.exp(z))
        return np.asarray(d * z - falling) / 2

    def _log_density(self, z: Floats) -> Floats:
        a, b = self.d / 2, self.d0 / 2
        if b == np.inf:
            return self._log_kernel(z) + a * np.log(a) - scipy.special.gammaln(a)
        return self._log_kernel(z) + a * np.log(a / b) - scipy.special.betaln(a, b)

    def _log_far_tail(self, z: Floats) -> Floats:
        """The log of the tail beyond each z, away from the mode at 0, for z far from it.

        The density falls almost exponentially there, which suits Gauss and Laguerre's rule.
        """
        slope = self.d / 2 * -np.expm1(z) / (1 + self.d / self.d0 * np.exp(z))
        nodes, weights = np.polynomial.laguerre.laggauss(16)
        terms = self._log_density(z[:, None] - nodes / slope[:, None]) + nodes
        return scipy.special.logsumexp(terms, axis=1, b=weights) - np.log(np.abs(slope))

    def tail(self, z: Floats, *, upper: bool = True) -> Floats:
        """The chance of a value above each z, or else below it."""
        d, d0 = self
        if d0 == np.inf:
            return (scipy.special.chdtrc if upper else scipy.special.chdtr)(d, d * np.exp(z))
        return (scipy.special.fdtrc if upper else scipy.special.fdtr)(d, d0, np.exp(z))

    def log_upper_tail(self, z: float) -> float:
        at = np.array([z])
        tail = self.tail(at)[0]
        return float(np.log(tail) if tail > _FAR else self._log_far_tail(at)[0])

    def quantile(self, tail: Floats, *, upper: bool = False) -> Floats:
        """The z with each chance of a value below it, or else above it."""
        d, d0 = self
        if d0 == np.inf:
            inverse = scipy.special.gammainccinv if upper else scipy.special.gammaincinv
            return np.log(inverse(d / 2, tail) / (d / 2))
        if upper:
            return -np.log(scipy.special.fdtri(d0, d, tail))
        return np.log(scipy.special.fdtri(d, d0, tail))

    def moved(self, z: Floats, target: "LogF") -> Floats:
        """The values that have the same quantiles under a target with more df."""
        moved, tails = z.copy(), np.empty(len(z))
        for upper, side in ((True, z > 0), (False, z <= 0)):  # the outer tail keeps its digits
            tails[side] = tail = self.tail(z[side], upper=upper)
            moved[side] = target.quantile(np.maximum(tail, _FAR), upper=upper)
        if (far := tails < _FAR).any():
            moved[far] = target.far_quantile(self._log_far_tail(z[far]), z[far])
        return moved

    def far_quantile(self, log_tail: Floats, z: Floats) -> Floats:
        """By Newton's method from a z further out. The log tail is concave, so no step overshoots."""
        for _ in range(_NEWTON_STEPS):
            reached = self._log_far_tail(z)
            step = np.sign(z) * (reached - log_tail) * np.exp(reached - self._log_density(z))
            z = z + step
            if np.abs(step).max() < 1e-10:
                break
        return z

    def winsorized_moments(self, shares: Floats) -> tuple[float, float]:
        """The mean and variance once z is clipped to its quantiles at two shares."""
        low, high = self.quantile(shares).tolist()
        below, above = float(shares[0]), 1 - float(shares[1])
        nodes, weights = _legendre()
        z = low + (high - low) * nodes
        kernel = self._log_kernel(z)
        mass = weights * np.exp(kernel - kernel.max())
        mass *= (1 - below - above) / mass.sum()
        mean = float(mass @ z) + below * low + above * high
        ends = below * (low - mean) ** 2 + above * (high - mean) ** 2
        return mean, float(mass @ (z - mean) ** 2) + ends


def _on_largest_df(variance: Floats, df: Floats, scale: float | Floats, plain_df: float) -> Floats:
    """Rule 1: each log variance as it would be with the largest df."""
    logs, largest = np.log(np.maximum(variance, 1e-12 * median(variance))), float(df.max())
    if df.min() < largest:
        offset = np.broadcast_to(np.log(scale), logs.shape)
        for fewer in np.unique(df[df < largest]):
            spots = (df == fewer).nonzero()[0]
            z = logs[spots] - offset[spots]
            logs[spots] = offset[spots] + LogF(fewer, plain_df).moved(z, LogF(largest, plain_df))
    return logs


def _smooth(logs: Floats, intensity: Floats) -> Floats:
    if len(logs) < _MIN_SPOTS_FOR_TREND:
        warn(
            f"A robust trend through only {len(logs)} spots follows most of them exactly, and is "
            "not to be trusted. Use `--prior constant`.",
            code="trend-few-spots",
            fix={"prior": "constant"},
        )
    order, smooth = arrays.stable_order(intensity), np.empty(len(logs))
    smooth[order] = lowess(intensity[order], logs[None, order], _SPAN)[0]
    return smooth


def _match_moments(residuals: Floats, d: float, plain_df: float) -> tuple[LogF, float] | None:
    """Rules 2 and 3: the distribution of the residuals and its offset, if any fits."""
    clipped = residuals.clip(*arrays.quantiles(np.sort(residuals), _WINSORIZED_AT))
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


def _never_falling(df: Floats) -> Floats:
    """Rule 5, for prior df in the order of their tails."""
    running_mean = df.cumsum() / np.arange(1, len(df) + 1)
    lowest = running_mean.argmin()
    df[: lowest + 1] = running_mean[lowest]
    return np.maximum.accumulate(df)


def _prior_df(z: Floats, bulk: LogF) -> Floats:
    """Rules 4 and 5: each spot's prior df, from its log F."""
    spots, order = len(z), (-z).argsort()
    z, places = z[order], np.arange(1.0, spots + 1)
    ranks = np.add(*arrays.tie_runs(z)) / 2 + 1 if (z[1:] == z[:-1]).any() else places
    ordinary = np.minimum(1, bulk.tail(z) * spots / (ranks - 0.5))
    if ordinary.min() == 1:
        return np.full(spots, bulk.d0)
    if bulk.d0 == np.inf:
        df = np.where(ordinary < 1, ordinary * spots * bulk.d, np.inf)
    else:
        d1 = bulk.d0  # becomes about the prior df under which the largest log F is the median
        for _ in range(2):
            d1 *= np.log(0.5) / LogF(bulk.d, d1).log_upper_tail(z[0])
        df = _never_falling(ordinary * bulk.d0 + (1 - ordinary) * d1)
    by_spot = np.empty(spots)
    by_spot[order] = np.maximum.accumulate(df)
    return by_spot


def _robust_fit(variance: Floats, df: Floats, intensity: Floats | None) -> Prior:
    """Rules 1 to 5, for spots that all have df."""
    plain = moment_prior(variance, df, intensity)
    if len(variance) < _MIN_SPOTS:
        return plain
    logs = _on_largest_df(variance, df, plain.variance, float(plain.df))
    cut = int(_TRIMMED * len(logs))
    centre = np.sort(logs)[cut:-cut].mean() if intensity is None else _smooth(logs, intensity)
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
        return _robust_fit(variance, df, intensity)
    known = None if intensity is None else intensity[usable]
    fit = _robust_fit(variance[usable], df[usable], known)
    prior_df, scale = np.full(len(df), np.max(fit.df)), fit.variance
    prior_df[usable] = fit.df
    if intensity is not None and known is not None and isinstance(scale, np.ndarray):
        order = known.argsort()
        scale = np.exp(np.interp(intensity, known[order], np.log(scale[order])))
    return Prior(prior_df, scale)


def unequal(df: Floats) -> bool:
    """Rule 1: whether this estimator applies. If not, Smyth's does."""
    return len(np.unique(df[df > 0])) > 1


def _log_rise(a: float, h: Floats) -> Floats:
    """log(Γ(a + h) / Γ(a)) - h log a. For a large a, the difference of the logs would lose digits."""
    if a < _LARGE:
        return scipy.special.gammaln(a + h) - scipy.special.gammaln(a) - h * np.log(a)
    above, below = (np.polyval(_STIRLING, 1 / x**2) / x for x in (a + h, a))
    return (a + h - 0.5) * np.log1p(h / a) - h + above - below


def _stride(x: Floats) -> float:
    """Rule 6: the least distance between anchors. A wide gap in the sorted x takes just one step."""
    if len(x) <= _ANCHORS:
        return 0.0
    lengths = np.sort(np.diff(x)).cumsum()[::-1][:_ANCHORS]
    return float((lengths / np.arange(_ANCHORS, 0, -1)).min())


def _weighted_lowess(x: Floats, y: Floats, weights: Floats, span: float) -> Floats:
    """Rules 6 and 7, on the sorted x."""
    anchors, stride = [x[0]], _stride(x)
    for point in x[1:].tolist():
        if point - anchors[-1] > stride:
            anchors.append(point)
    at, heights = np.unique([*anchors, x[-1]]), []
    for anchor in at:
        distance = np.abs(x - anchor)
        nearest = distance.argsort(kind="stable")
        enough = weights[nearest].cumsum()[:-1].searchsorted(span * weights.sum())
        radius = distance[nearest[enough]]
        near = weights * (
            np.maximum(1 - (distance / radius) ** 3, 0) ** 3 if radius else x == anchor
        )
        near /= near.sum()
        centred = x - near @ x
        spread = near @ centred**2
        slope = near @ (centred * y) / spread if spread > 1e-14 else 0.0
        heights.append(near @ y + slope * (anchor - near @ x))
    return np.interp(x, at, heights)


def _weighted_trend(e: Floats, weights: Floats, intensity: Floats) -> Floats:
    """Rule 5."""
    span = min(1.0, 0.3 + 0.7 * (500 / len(e)) ** (1 / 3))
    weights = np.clip(weights / (np.quantile(weights, 0.75) or weights.max()), 1e-8, 100)
    order, trend = arrays.stable_order(intensity), np.empty(len(e))
    x, y = intensity[order], e[order]
    if np.ptp(weights) < 1e-15:
        trend[order] = lowess(x, y[None], span, refits=0)[0]
    elif len(e) < 4 + 1 / span:
        trend[:] = np.polyval(np.polyfit(intensity, e, 1, w=np.sqrt(weights)), intensity)
    else:
        trend[order] = _weighted_lowess(x, y, weights[order], span)
    return trend


def _by_likelihood(variance: Floats, df: Floats, say: Floats, intensity: Floats | None) -> Prior:
    """Rules 2 to 5. Each spot counts as much as its ``say``."""
    variance = np.maximum(variance, 1e-12 * median(variance[(variance > 0) & (say > 0)]))  # rule 2
    halves, which = np.unique(df / 2, return_inverse=True)
    e = np.log(variance) - _log_bias(halves)[which]
    weights, counts = say * (1 / scipy.special.zeta(2, halves))[which], np.bincount(which, say)
    centre: float | Floats = np.average(e, weights=weights)
    if intensity is not None:
        centre = _weighted_trend(e, weights, intensity)

    def prior(share: float) -> tuple[float, Floats]:
        """Rule 3, for d0 / (2 + d0)."""
        half = share / (1 - share)
        return 2 * half, np.exp(centre + _log_bias(half))

    def misfit(share: float) -> float:
        """The negative log-likelihood of scaled F variables, less what is free of the prior."""
        d0, s0 = prior(share)
        kernel = (say * (df + d0)) @ np.log1p(df * variance / (d0 * s0))
        kernel += (say * df).sum() * _log_bias(d0 / 2)
        return float(kernel / 2 - counts @ _log_rise(d0 / 2, halves))

    d0, s0 = prior(float(scipy.optimize.fminbound(misfit, 0.5, 0.9998, xtol=_TOLERANCE)))  # rule 4
    return Prior(d0, float(s0) if intensity is None else s0)


def _padded(values: float | Floats, known: Flags) -> float | Floats:
    if not isinstance(values, np.ndarray):
        return values
    return np.where(known, arrays.scatter(values, known), values.max())


def likelihood_prior(
    variance: Floats, df: Floats, intensity: Floats | None = None, *, robust: bool = False
) -> Prior:
    """The prior for unequal df: its df by profile likelihood, and its variance by weighted moments.

    It can have a trend in ``intensity``, and be robust to outlying variances.
    """
    usable = (df > 0) & ~np.isnan(variance)
    if usable.sum() < 3 or not variance[usable].any():
        return Prior(0.0, np.nan)
    if intensity is not None and not (known := ~np.isnan(intensity)).all():  # spots with no value
        fit = likelihood_prior(variance[known], df[known], intensity[known], robust=robust)
        return Prior(*(_padded(x, known) for x in fit))
    variance, df = np.where(usable, variance, 0.0), np.where(usable, df, 1.0)  # rule 8
    plain = _by_likelihood(variance, df, usable.astype(float), intensity)
    if not robust:
        return plain
    f = variance / plain.variance
    upper, lower = scipy.special.fdtrc(df, plain.df, f), scipy.special.fdtr(df, plain.df, f)
    both = 2 * np.minimum(upper, lower)
    order, say = both.argsort(), np.empty(len(f))
    say[order] = bh(both[order])
    say[say > 0.3] = 1  # rule 9
    if say.min() == 1:
        return plain
    bulk = _by_likelihood(variance, df, say, intensity)
    ordinary = np.minimum(1, upper * len(f) / (arrays.mid_ranks(-f) - 0.5))  # rule 10
    if ordinary.min() == 1:
        return bulk
    order, d0, d1 = upper.argsort(kind="stable"), float(bulk.df), 0.0
    if upper[worst := order[0]] > 0:
        d1 = d0 * np.log(0.5) / np.log(upper[worst])
        d1 *= np.log(0.5) / LogF(df[worst], d1).log_upper_tail(np.log(f[worst]))
    by_spot = np.empty(len(f))
    by_spot[order] = _never_falling((ordinary * d0 + (1 - ordinary) * d1)[order])
    return Prior(by_spot, bulk.variance)
