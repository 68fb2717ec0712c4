"""Likelihood ratios for the effects of one model, and the intervals that invert them."""

from functools import cached_property

import numpy as np

from dige_compare.common.arrays import Flags, Floats, Ints
from dige_compare.inference.gaps.likelihood import (
    CERTAIN,
    Peak,
    Readings,
    highest,
    left_open,
    leverages,
)
from dige_compare.inference.gaps.variance import FreeVariance, seen_peak
from dige_compare.inference.linear import independent

_FURTHEST = 64.0  # log2; a limit that lies further out is none
_ROUNDS = 60
_FLAT = 1e-8  # a smaller ratio is rounding, and has no slope
_APART = 1e-3  # log2; peaks whose effects are closer are the same one
_HUGE = 200.0  # as an exponent


class Fit:
    """The highest peak of some spots under one model, whose design is made orthonormal.

    The samples have these ``weights``. Any further rows and as many last columns are random effects.

    Attributes:
        spent: The share of the samples that the fixed effects use up.
    """

    def __init__(
        self, readings: Readings, design: Floats, sd: Floats, df: Floats, weights: Floats
    ) -> None:
        self.readings, self.sd, self._kept = readings, sd, independent(design)
        self.design, self._triangle = np.linalg.qr(design[:, self._kept])
        self.seen, self.open = readings.precision > 0, left_open(readings, self.design)
        random = len(design) - len(weights)
        self.spent = (self.design.shape[1] - random) / len(weights)
        share = readings.sharpness**2 / np.pad(weights, (0, random), constant_values=1)[:, None]
        least = seen_peak(readings, self.design).deviance
        self.surface = FreeVariance(readings, np.where(self.seen, 1, share), df, least)
        self.peaks, self.spot_of_peak = self.surface.peaks(self.design, self.open)
        self.peak = highest(self.peaks, self.spot_of_peak)

    def rotated(self, weights: Floats) -> Floats:
        """Contrasts of the given design's first columns, as contrasts of the orthonormal one."""
        weights = np.pad(weights, ((0, 0), (0, len(self._kept) - weights.shape[1])))
        return np.asarray(np.linalg.solve(self._triangle.T, weights[:, self._kept].T).T)


def _rank(design: Floats, known: Flags) -> Floats:
    return np.asarray(np.rint(np.where(known, leverages(design, known), 0).sum(axis=0)))


class Profile:
    """A fit's likelihood as a function of some contrasts, the rows of ``weights``.

    Its ratios are divided by ``inflation``, as if the effects' variance were so many times larger.

    Attributes:
        df: How many of them the seen values and the gaps say anything about.
        measured: Whether the seen values determine them all.
    """

    def __init__(self, fit: Fit, weights: Floats, inflation: float = 1) -> None:
        self._inflation = inflation
        self.fit, count, weights = fit, len(weights), fit.rotated(weights)
        self._first = weights[0]
        self._free = fit.design @ np.linalg.svd(weights)[2][count:].T
        self._along = fit.design @ np.linalg.pinv(weights)[:, :1]
        self.effects = weights @ fit.peak.coefficients * fit.sd
        self.df = np.full(len(fit.sd), float(count))
        self.measured: Flags = np.asarray(~fit.open.any(axis=0))
        self._open = np.zeros_like(fit.open)
        if len(some := np.flatnonzero(~self.measured)):
            own, seen = fit.readings.of(some), fit.seen[:, some]
            shown, known = (
                _rank(fit.design, x) - _rank(self._free, x) for x in (seen, seen | own.gap)
            )
            self.measured[some], self.df[some] = shown == count, np.where(known, known, np.nan)
            self._open[:, some] = left_open(own, self._free)

    @cached_property
    def _null(self) -> Peak:
        return self.fit.surface.highest_peak(self._free, self._open)

    def _ratio(self, surface: FreeVariance, peak: Peak, highest: Floats) -> tuple[Floats, Floats]:
        """How far a peak lies below the ``highest``, as a squared t, and each reading's slope.

        Gaps are few and discrete, so their likelihood ratio is too bold by about the share of the
        samples that the means use up. What they add to that of the seen values loses this share.
        """
        df, seen = surface.df, seen_peak(surface.readings, self._free)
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
        expected = (value - self._free @ self._null.coefficients) * sharpness > CERTAIN
        chance = np.where(gap & self.fit.open & ~expected, lost, 1).prod(axis=0)
        return np.where(self.measured, 0, np.minimum((len(self.effects) + 1) * chance, 1))

    def root(self, effect: Floats, spots: Ints) -> tuple[Floats, Floats]:
        """The root of that ratio against another value of a single effect, and its slope.

        It is positive where the fitted effect is the larger.
        """
        sd, surface = self.fit.sd[spots], self.fit.surface.of(spots)
        surface = surface._replace(readings=surface.readings.less(self._along * effect / sd))
        peak = surface.highest_peak(self._free, self._open[:, spots])
        ratio, slope = self._ratio(surface, peak, self.fit.peak.deviance[spots])
        root = np.sqrt(ratio) * np.sign(self.effects[0, spots] - effect)
        return root, -(self._along[:, 0] @ slope) / sd / np.where(ratio < _FLAT, np.inf, root)

    def _furthest_peak(self, critical: Floats, side: int, outer: Floats) -> Floats:
        """Times the side, the furthest effect of a peak, short of ``outer``, that is not rejected."""
        furthest, spots = side * self.effects[0], self.fit.spot_of_peak
        effect = side * (self._first @ self.fit.peaks.coefficients * self.fit.sd[spots])
        further = (
            self.measured[spots] & (effect > furthest[spots] + _APART) & (effect < outer[spots])
        )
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
        for _ in range(_ROUNDS):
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
