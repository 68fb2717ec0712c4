"""One likelihood for a spot's seen values and its gaps: its peak, its ratios and their intervals.

Samples are the rows of every array here, and spots the columns.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from dige_compare.common.arrays import Flags, Floats, Ints
from dige_compare.stats.linear import column_products, independent, weighted_gram

_CERTAIN = 5.0  # so many widths below its limit, a gap needs no loss to explain it
_FAR = 30.0  # widths below the limit, where a mean starts that no seen value holds
_TINY = 1e-9  # the weight that keeps equations solvable where the samples leave a mean open
_OPEN = 1e5  # a mean whose variance is so many times a value's has only that weight behind it
_TOLERANCE = 1e-11  # of the deviance
_ROUNDS = 100
_JOINT = 0.99  # as the squared correlation of the variance with the means

# The search for the limits of an interval.
_FURTHEST = 64.0  # log2; a limit that lies further out is none
_INTERVAL_ROUNDS = 60
_FLAT = 1e-8  # a smaller ratio is rounding, and has no slope
_APART = 1e-3  # log2; peaks whose effects are closer are the same one
_HUGE = 200.0  # as an exponent

# Where a climb stands: the deviance, each reading's slope, and whatever else its next step takes.
_State = Sequence[Floats]


def density(z: Floats) -> Floats:
    return np.exp(-0.5 * z * z) / np.sqrt(2 * np.pi)


class Readings(NamedTuple):
    """What is known of some spots, in units of each spot's SD.

    Attributes:
        value: The value if it was seen, and the limit of detection if not.
        precision: Of a seen value; 0 in a gap.
        gap: The gaps that count as evidence.
        sharpness: One over the SD of a value's distance from the limit.
        lost: The chance of a gap at any strength.
    """

    value: Floats
    precision: Floats
    gap: Flags
    sharpness: Floats
    lost: Floats

    def of(self, spots: Ints) -> "Readings":
        return Readings(*(x.take(spots, axis=1) for x in self))  # type: ignore[arg-type]

    def with_priors(self, count: int, precision: float = 1.0) -> "Readings":
        """A coefficient gets its normal prior from one more sample, which is seen and is 0."""
        rows = zip(self, (0.0, precision, False, 1.0, 0.0), strict=True)
        return Readings(*[np.vstack([x, np.full((count, x.shape[1]), y)]) for x, y in rows])

    def terms(self, means: Floats) -> tuple[Floats, Floats, Floats]:
        """Each spot's deviance, and each reading's slope and curvature of the log likelihood."""
        residual = self.value - means
        slope, curvature = residual * self.precision, self.precision.copy()
        deviance, at = residual * slope, np.flatnonzero(self.gap)
        sharpness, lost = self.sharpness.take(at), self.lost.take(at)
        z = residual.take(at) * sharpness
        chance = lost + (1 - lost) * scipy.special.ndtr(z)
        pull = (1 - lost) * density(z) / chance
        deviance.put(at, -2 * np.log(chance))
        slope.put(at, -pull * sharpness)
        curvature.put(at, pull * (pull + z) * sharpness**2)
        return deviance.sum(axis=0), slope, curvature

    def at(self, design: Floats, coefficients: Floats) -> _State:
        return self.terms(design @ coefficients)

    def step(self, design: Floats, here: _State, damping: Floats) -> tuple[Floats, Floats]:
        """Newton's step or a damped one, and the gradient."""
        gradient = design.T @ here[1]
        return solve(design, self.damped(here[2], damping), gradient), gradient

    def damped(self, curvature: Floats, damping: Floats) -> Floats:
        """A damping of 1 gives the weights of the EM step, which cannot go downhill."""
        if not damping.any():
            return curvature
        weights = np.where(damping > 0, np.maximum(curvature, 0), curvature)
        steepest = self.precision + self.gap * self.sharpness**2
        return weights + damping * (steepest - weights)


class Peak(NamedTuple):
    """Minus twice the highest log likelihood, with the coefficients and each reading's slope."""

    deviance: Floats
    coefficients: Floats
    slope: Floats


def solve(design: Floats, weights: Floats, moment: Floats) -> Floats:
    """Each spot's weighted normal equations. Several moments may be stacked on a first axis."""
    if design.shape[1] == 1:  # as under every null hypothesis of two groups
        return moment / (design.T**2 @ (weights + _TINY))
    gram = weighted_gram(design, weights + _TINY).transpose(2, 0, 1)
    return np.asarray(np.linalg.solve(gram, np.atleast_3d(moment.T)).T.reshape(moment.shape))


def leverages(design: Floats, weights: Floats | Flags) -> Floats:
    """The variance of each fitted mean. It is infinite where the weights leave the mean open."""
    gram = weighted_gram(design, weights.astype(float) + _TINY)
    inverse = np.linalg.inv(gram.transpose(2, 0, 1))
    variance = column_products(design).T @ inverse.reshape(len(inverse), -1).T
    return np.where(variance < _OPEN, variance, np.inf)


def climb(surface: "Readings | FreeVariance", design: Floats, start: Floats) -> Peak:
    """Newton's method, damped where it fails."""
    coefficients, here = start.copy(), surface.at(design, start)
    peak, active = Peak(here[0].copy(), start, here[1].copy()), np.arange(len(here[0]))
    damping = np.zeros(len(active))
    for _ in range(_ROUNDS):
        step, gradient = surface.step(design, here, damping)
        going = np.flatnonzero(np.abs((step * gradient).sum(axis=0)) > _TOLERANCE)
        if not len(going):
            break
        if len(going) < len(active):
            surface, active = surface.of(going), active[going]
            coefficients, step, damping, *here = (
                x.take(going, axis=-1) for x in (coefficients, step, damping, *here)
            )
        tried = surface.at(design, coefficients + step)
        better = tried[0] <= here[0] + 1e-13 * np.abs(here[0])
        coefficients += step * better
        if len(worse := np.flatnonzero(~better)):
            for new, old in zip(tried, here, strict=True):
                new[..., worse] = old[..., worse]
        here, damping = tried, np.where(better, damping / 10, np.maximum(damping * 10, 0.01))
        peak.deviance[active], peak.slope[:, active] = here[:2]
        peak.coefficients[:, active] = coefficients
    return peak


def _left_open(readings: Readings, design: Floats) -> Flags:
    """The means that the seen values do not determine."""
    return np.isinf(leverages(design, readings.precision > 0))


def _start(readings: Readings, design: Floats, placed: Flags) -> Floats:
    """With the ``placed`` gaps at their limits, and the others far below where the values allow."""
    alone = readings.gap & ~placed
    weights = readings.precision + placed * readings.sharpness**2 + alone * 1e-5
    far = _FAR / readings.sharpness + 2 * np.abs(readings.value * (weights > 0)).max(axis=0)
    return solve(design, weights, design.T @ (weights * (readings.value - alone * far)))


def _starts(readings: Readings, design: Floats, unknown: Flags) -> tuple[Ints, Floats, Flags]:
    """A spot's gaps may be losses or faintness, and each reading can make a peak of its own.

    One climb starts from the seen values alone, and another with each gap at its limit. The
    means that the seen values leave ``unknown`` start far below the limit in both. Where the
    design lets some of those fall only as others rise, a third puts them at their limits too.

    Returns:
        The spot of each start, its coefficients, and the gaps that it puts at their limits.
    """
    gap, count = readings.gap, readings.gap.shape[1]
    spots, placed = np.tile(np.arange(count), 2), np.hstack([np.zeros_like(gap), gap & ~unknown])
    start = _start(readings.of(spots), design, placed)
    below = (readings.value - design @ start[:, count:]) * readings.sharpness
    if len(some := np.flatnonzero((gap & unknown & (below < _CERTAIN)).any(axis=0))):
        spots, placed = np.append(spots, some), np.hstack([placed, gap[:, some]])
        start = np.hstack([start, _start(readings.of(some), design, gap[:, some])])
    return spots, start, placed


def highest(peaks: Peak, spots: Ints) -> Peak:
    """Of each spot's peaks, which come start after start. A tie goes to the earlier one."""
    count = spots.max(initial=-1) + 1
    best, *others = np.split(np.arange(len(spots)), [count, 2 * count])
    for later in others:
        better = later[peaks.deviance[later] < peaks.deviance[best[spots[later]]] - 1e-6]
        best[spots[better]] = better
    return Peak(*(x[..., best] for x in peaks))


def highest_peak(readings: Readings, design: Floats, unknown: Flags) -> Peak:
    """With each spot's variance taken as known."""
    spots, start, _ = _starts(readings, design, unknown)
    return highest(climb(readings.of(spots), design, start), spots)


def _seen_peak(readings: Readings, design: Floats) -> Peak:
    """The least squares of the seen values alone."""
    value, precision = readings.value, readings.precision
    coefficients = solve(design, precision, design.T @ (precision * value))
    residual = value - design @ coefficients
    return Peak((precision * residual**2).sum(axis=0), coefficients, precision * residual)


class FreeVariance(NamedTuple):
    """A spot's likelihood with one more coefficient: the log of its variance over the moderated one.

    A gap that the blur or a loss explains does not depend on the variance, so the variance's
    uncertainty does not weaken it.

    Attributes:
        share: The part of each reading's squared width that is the spot's variance. The rest is blur.
        df: Of the moderated variance.
        least: The seen values' least sum of squares, which that variance already holds.
    """

    readings: Readings
    share: Floats
    df: Floats
    least: Floats

    def of(self, spots: Ints) -> "FreeVariance":
        return FreeVariance(self.readings.of(spots), *(x.take(spots, axis=-1) for x in self[1:]))

    def _scaled(self, factor: Floats) -> tuple[Readings, Floats]:
        """The readings, and their shares, under so many times the variance."""
        value, precision, gap, sharpness, lost = self.readings
        growth = 1 + self.share * (factor - 1)
        readings = Readings(value, precision / factor, gap, sharpness / np.sqrt(growth), lost)
        return readings, self.share * factor / growth

    def at(self, design: Floats, coefficients: Floats) -> _State:
        means, log = design @ coefficients[:-1], coefficients[-1]
        readings, share = self._scaled(factor := np.exp(log))
        deviance, slope, curvature = readings.terms(means)
        lever, prior = (readings.value - means) * share / 2, (self.df - self.least) / factor / 2
        cross = curvature * lever + slope * share / 2
        deviance += self.df * (log + np.expm1(-log)) - self.least / factor
        pull = (slope * lever).sum(axis=0) + prior - self.df / 2
        bend = (lever * (cross - slope * (1 - share))).sum(axis=0) + prior
        return deviance, slope, curvature, design.T @ cross, pull, bend, factor

    def step(self, design: Floats, here: _State, damping: Floats) -> tuple[Floats, Floats]:
        _, slope, curvature, cross, pull, bend, factor = here
        if damping.any():
            curvature = self._scaled(factor)[0].damped(curvature, damping)
        gradient, bend = design.T @ slope, np.maximum(bend, self.df / 100) + damping * self.df
        plain, along = solve(design, curvature, np.array([gradient, cross]))
        # Far from a peak, the means and the variance each take their own step.
        joint = (cross * along).sum(axis=0) < _JOINT * bend
        cross, along = cross * joint, along * joint
        newton = (pull - (cross * plain).sum(axis=0)) / (bend - (cross * along).sum(axis=0))
        log = -np.log(np.maximum(1 - newton, 0.1))  # exact for seen values
        return np.vstack([plain - along * log, log]), np.vstack([gradient, pull])

    def peaks(self, design: Floats, unknown: Flags) -> tuple[Peak, Ints]:
        """The peak from each start, with the means' coefficients, and its spot.

        Each start has the variance that its residuals suggest.
        """
        spots, start, placed = _starts(self.readings, design, unknown)
        each = self.of(spots)
        value, precision, _, sharpness, _ = each.readings
        squares = ((precision + placed * sharpness**2) * (value - design @ start) ** 2).sum(axis=0)
        log = np.log1p(np.maximum(squares - each.least, 0) / each.df)
        peaks = climb(each, design, np.vstack([start, log]))
        return peaks._replace(coefficients=peaks.coefficients[:-1]), spots

    def highest_peak(self, design: Floats, unknown: Flags) -> Peak:
        return highest(*self.peaks(design, unknown))


class Fit:
    """The highest peak of some spots under one model, whose design is made orthonormal.

    The samples have these ``weights``. Any further rows and as many last columns are random effects.
    ``spent`` is the share of the samples that the fixed effects use up.
    """

    def __init__(
        self, readings: Readings, design: Floats, sd: Floats, df: Floats, weights: Floats
    ) -> None:
        self.readings, self.sd, self.kept = readings, sd, independent(design)
        self.design, self.triangle = np.linalg.qr(design[:, self.kept])
        self.seen, self.open = readings.precision > 0, _left_open(readings, self.design)
        random = len(design) - len(weights)
        self.spent = (self.design.shape[1] - random) / len(weights)
        share = readings.sharpness**2 / np.pad(weights, (0, random), constant_values=1)[:, None]
        least = _seen_peak(readings, self.design).deviance
        self.surface = FreeVariance(readings, np.where(self.seen, 1, share), df, least)
        self.peaks, self.spot_of_peak = self.surface.peaks(self.design, self.open)
        self.peak = highest(self.peaks, self.spot_of_peak)


def _rank(design: Floats, known: Flags) -> Floats:
    return np.rint(np.where(known, leverages(design, known), 0).sum(axis=0))


class Profile:
    """A fit's likelihood as a function of some contrasts, the rows of ``weights``.

    Its ratios are divided by ``inflation``, as if the effects' variance were so many times larger.

    Attributes:
        df: How many of them the seen values and the gaps say anything about.
        measured: Whether the seen values determine them all.
    """

    def __init__(self, fit: Fit, weights: Floats, inflation: float = 1) -> None:
        self.fit, self._inflation, count = fit, inflation, len(weights)
        # The contrasts are of the given design's first columns, and become those of the orthonormal one.
        weights = np.pad(weights, ((0, 0), (0, len(fit.kept) - weights.shape[1])))
        weights = np.linalg.solve(fit.triangle.T, weights[:, fit.kept].T).T
        self._first = weights[0]
        self._free = fit.design @ np.linalg.svd(weights)[2][count:].T
        self._along = fit.design @ np.linalg.pinv(weights)[:, :1]
        self.effects = weights @ fit.peak.coefficients * fit.sd
        self.df = np.full(len(fit.sd), float(count))
        self.measured: Flags = np.asarray(~fit.open.any(axis=0))
        self._open = np.zeros_like(fit.open)
        if len(some := np.flatnonzero(~self.measured)):
            readings, seen = fit.readings.of(some), fit.seen[:, some]
            shown, known = (
                _rank(fit.design, x) - _rank(self._free, x) for x in (seen, seen | readings.gap)
            )
            self.measured[some], self.df[some] = shown == count, np.where(known, known, np.nan)
            self._open[:, some] = _left_open(readings, self._free)

    @cached_property
    def _null(self) -> Peak:
        return self.fit.surface.highest_peak(self._free, self._open)

    def _ratio(self, surface: FreeVariance, peak: Peak, highest: Floats) -> tuple[Floats, Floats]:
        """How far a peak lies below the ``highest``, as a squared t, and each reading's slope.

        Gaps are few and discrete, so their likelihood ratio is too bold by about the share of the
        samples that the means use up. What they add to that of the seen values loses this share.
        """
        df, seen = surface.df, _seen_peak(surface.readings, self._free)
        squares = np.maximum(seen.deviance - surface.least, 0)
        gain, by_seen = np.maximum(peak.deviance - highest, 0), df * np.log1p(squares / df)
        spent = self.fit.spent * (gain > by_seen)
        rise = np.expm1(np.minimum((gain + spent * (by_seen - gain)) / df, _HUGE))
        slope = peak.slope + spent * (seen.slope / (1 + squares / df) - peak.slope)
        return df * rise / self._inflation, slope * (1 + rise) / self._inflation

    @cached_property
    def ratio(self) -> Floats:
        """The likelihood ratio against all contrasts being 0. Without gaps it is F times its df."""
        return self._ratio(self.fit.surface, self._null, self.fit.peak.deviance)[0] + 0 * self.df

    @cached_property
    def by_loss(self) -> Floats:
        """Where the seen values leave a contrast open, the chance that mere losses do that."""
        value, _, gap, sharpness, lost = self.fit.readings
        expected = (value - self._free @ self._null.coefficients) * sharpness > _CERTAIN
        chance = np.where(gap & self.fit.open & ~expected, lost, 1).prod(axis=0)
        return np.where(self.measured, 0, np.minimum((len(self.effects) + 1) * chance, 1))

    def root(self, effect: Floats, spots: Ints) -> tuple[Floats, Floats]:
        """The root of that ratio against another value of a single effect, and its slope.

        It is positive where the fitted effect is the larger.
        """
        sd, surface = self.fit.sd[spots], self.fit.surface.of(spots)
        shifted = surface.readings.value - self._along * effect / sd
        surface = surface._replace(readings=surface.readings._replace(value=shifted))
        peak = surface.highest_peak(self._free, self._open[:, spots])
        ratio, slope = self._ratio(surface, peak, self.fit.peak.deviance[spots])
        root = np.sqrt(ratio) * np.sign(self.effects[0, spots] - effect)
        return root, -(self._along[:, 0] @ slope) / sd / np.where(ratio < _FLAT, np.inf, root)

    def _furthest_peak(self, critical: Floats, side: int, outer: Floats) -> Floats:
        """Times the side, the furthest effect of a peak, short of ``outer``, that is not rejected."""
        furthest, spots = side * self.effects[0], self.fit.spot_of_peak
        effect = side * (self._first @ self.fit.peaks.coefficients * self.fit.sd[spots])
        further = (effect > furthest[spots] + _APART) & (effect < outer[spots])
        further &= self.measured[spots]
        if further.any():
            spots, effect = spots[further], effect[further]
            kept = np.abs(self.root(side * effect, spots)[0]) <= critical[spots]
            np.maximum.at(furthest, spots[kept], effect[kept])
        return furthest

    def limit(self, critical: Floats, side: int) -> Floats:
        """The effect below the fitted one (side -1), or above it (1), whose root is critical.

        The search keeps to the side of 0 that the test of 0 points to, so the two always agree.
        It sets out from the furthest peak that is not rejected, since values between peaks may be.
        """
        excluded = (side * self.effects[0] < 0) & (self.ratio > critical**2)
        outer, limit = np.where(excluded, 0, np.inf), np.full(len(critical), np.inf)
        fitted = self._furthest_peak(critical, side, outer)
        inner = np.where(excluded, fitted, np.maximum(fitted, 0))
        guess = fitted + critical * self.fit.sd * 1.2 / np.linalg.norm(self._along)
        fallback = np.where(excluded, np.maximum(inner / 3, -2), inner + self.fit.sd)
        guess = np.where(self.measured & (guess > inner) & (guess < outer), guess, fallback)
        spots = np.flatnonzero(np.isfinite(critical + self.df))
        for _ in range(_INTERVAL_ROUNDS):
            if not len(spots):
                break
            x = guess[spots]
            root, slope = self.root(side * x, spots)
            miss = -side * root - critical[spots]
            low = inner[spots] = np.where(miss <= 0, x, inner[spots])
            high = outer[spots] = np.where(miss > 0, x, outer[spots])
            newton = x + miss / np.minimum(slope, -1e-12)
            reach = np.where(np.isinf(high), 3 * np.abs(x) + 4, high)
            usable = (newton >= low) & (newton <= reach)
            guess[spots] = np.where(usable, newton, np.minimum((low + high) / 2, reach))
            close = (np.abs(miss) < 1e-3) & (np.abs(newton - x) < 1e-3)  # the root can be flat
            done = (usable & close) | (high - low < 1e-6)
            limit[spots[done]] = guess[spots[done]]
            spots = spots[~done & (low < _FURTHEST)]
        limit[spots] = outer[spots]
        return side * limit
