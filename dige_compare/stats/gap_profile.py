"""The likelihood of some spots along their contrasts: its ratios, and their intervals.

Samples are the rows of every array here, and spots the columns.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from dige_compare.common.arrays import Flags, Floats, Ints
from dige_compare.stats.gap_equations import Design, rank
from dige_compare.stats.gap_likelihood import CERTAIN, FreeVariance, Peak, Readings, climb, highest
from dige_compare.stats.linear import independent

_FURTHEST = 20.0  # log2; a limit that lies further out is none
_SIDES = np.array([[-1.0], [1.0]])
_ROUNDS = 40
_OFF = 2.0  # of the deviance; so far below the ridge, a search first climbs back to it
_ON = 1e-4  # and so near, it is on the ridge
_ROUGH = 1e-2  # of the deviance, in a climb that only looks for a higher ridge
_CLOSE = 2e-3  # in the root and in log2; one more of Newton's steps squares it
_FLAT = 1e-8  # a smaller ratio is rounding, and has no slope
_STILL = 1e-4  # SDs per log2; a mean that moves less with the effect does not move
_HUGE = 200.0  # as an exponent


class _Origin(NamedTuple):
    """Peaks, from which ridges set out. ``place`` has the coefficients other than the effect."""

    spots: Ints
    effect: Floats
    place: Floats
    root: Floats


class Fit:
    """The highest peak of some spots under one model, whose design is made orthonormal.

    The samples have these ``weights``. Any further rows and as many last columns are random effects.
    ``spent`` is the share of the samples that the fixed effects use up.
    """

    def __init__(
        self, readings: Readings, design: Floats, sd: Floats, df: Floats, weights: Floats
    ) -> None:
        self.readings, self.sd, self.kept = readings, sd, independent(design)
        self.columns, random = design[:, self.kept], len(design) - len(weights)
        self.design = Design(self.columns)
        self.spent = (self.columns.shape[1] - random) / len(weights)
        value, precision, gap, sharpness, _ = readings
        self.seen, self.known = precision > 0, (precision > 0) | gap
        variance = self.design.leverages(self.seen)
        self.open, self.rank = np.isinf(variance), rank(variance, self.seen)
        residual = value - self.design.means(self.design.fit(precision, value)[0])
        share = gap * sharpness**2 / np.pad(weights, (0, random), constant_values=1)[:, None]
        self.surface = FreeVariance(readings, share, df, (precision * residual**2).sum(axis=0))
        self.peaks, self.spot_of_peak = self.surface.peaks(self.design, self.open, every=True)
        self.peak = highest(self.peaks, self.spot_of_peak)


def _under_null(columns: Floats, weights: Floats) -> Design:
    """Each contrast does away with one column, so the others keep their blocks."""
    gone, kept = np.split(scipy.linalg.qr(weights, pivoting=True)[2], [len(weights)])
    ties = np.linalg.pinv(weights[:, gone]) @ weights[:, kept]
    return Design(columns[:, kept] - columns[:, gone] @ ties)


class Profile:
    """A fit's likelihood as a function of some contrasts, the rows of ``weights``.

    Its ratios are divided by ``inflation``, as if the effects' variance were so many times larger.

    Attributes:
        df: How many of them the seen values and the gaps say anything about.
        measured: Whether the seen values determine them all.
    """

    def __init__(self, fit: Fit, weights: Floats, inflation: float = 1) -> None:
        self.fit, self._inflation, count = fit, inflation, len(weights)
        # The contrasts are of the given design's first columns.
        weights = np.pad(weights, ((0, 0), (0, len(fit.kept) - weights.shape[1])))[:, fit.kept]
        self._free = free = _under_null(fit.columns, weights)
        self._weights = weights = weights @ fit.design.given
        self._along = fit.design.means(np.linalg.pinv(weights)[:, 0])
        self.effects = weights @ fit.peak.coefficients[:-1] * fit.sd
        self.df = np.full(len(fit.sd), float(count))
        self.measured: Flags = np.asarray(~fit.open.any(axis=0))
        self._open = np.zeros_like(fit.open)
        if len(some := np.flatnonzero(~self.measured)):
            variance = free.leverages(seen := fit.seen.take(some, axis=1))
            self.measured[some] = fit.rank[some] - rank(variance, seen) == count
            self._open[:, some] = np.isinf(variance)
        if len(some := np.flatnonzero(~self.measured & ~fit.known.all(axis=0))):
            known = fit.known[:, some]
            whole, part = (rank(x.leverages(known), known) for x in (fit.design, free))
            self.df[some] = np.where(whole > part, whole - part, np.nan)
        # For the seen values alone, the residuals are linear in the first effect.
        value, precision = fit.readings[:2]
        along = self._along[:, None] / fit.sd
        at_zero, self._tangent = free.fit(precision, value, along)
        residual, self._shift = value - free.means(at_zero), along - free.means(self._tangent)
        pairs = (residual, residual), (residual, self._shift), (self._shift, self._shift)
        self._squares = np.array([np.einsum("ns,ns,ns->s", precision, *x) for x in pairs])

    @cached_property
    def _null(self) -> Peak:
        return highest(*self.fit.surface.peaks(self._free, self._open))

    def _root(
        self, effect: Floats, spots: Ints, deviance: Floats, slope: Floats | float = 0
    ) -> tuple[Floats, Floats]:
        """How far a peak at this effect lies below the highest, as a t, and the slope of that.

        ``slope`` is that of the log likelihood in the effect.

        Gaps are few and discrete, so their likelihood ratio is too bold by about the share of the
        samples that the means use up. What they add to that of the seen values loses this share.
        """
        df, least = self.fit.surface.df[spots], self.fit.surface.least[spots]
        constant, linear, square = self._squares[:, spots]
        squares = np.maximum(constant - effect * (2 * linear - effect * square) - least, 0)
        gain = np.maximum(deviance - self.fit.peak.deviance[spots], 0)
        by_seen = df * np.log1p(squares / df)
        spent = self.fit.spent * (gain > by_seen)
        rise = np.expm1(np.minimum((gain + spent * (by_seen - gain)) / df, _HUGE))
        slope = slope + spent * ((linear - effect * square) / (1 + squares / df) - slope)
        root = np.sqrt(df * rise / self._inflation)
        return root, -slope * (1 + rise) / self._inflation / np.where(root**2 < _FLAT, np.inf, root)

    @cached_property
    def ratio(self) -> Floats:
        """The likelihood ratio against all contrasts being 0. Without gaps it is F times its df."""
        spots, null = np.arange(len(self.df)), self._null
        return self._root(np.zeros(len(spots)), spots, null.deviance)[0] ** 2 + 0 * self.df

    @cached_property
    def by_loss(self) -> Floats:
        """Where the seen values leave a contrast open, the chance that mere losses do that."""
        value, _, gap, sharpness, lost = self.fit.readings
        expected = (value - self._free.means(self._null.coefficients[:-1])) * sharpness > CERTAIN
        chance = np.where(gap & self.fit.open & ~expected, lost, 1).prod(axis=0)
        return np.where(self.measured, 0, np.minimum((len(self.effects) + 1) * chance, 1))

    def _at(self, effect: Floats, spots: Ints) -> FreeVariance:
        return self.fit.surface.of(spots).less(np.outer(self._along, effect / self.fit.sd[spots]))

    def root(self, effect: Floats, spots: Ints) -> Floats:
        """The root of that ratio against another value of a single effect.

        It is positive where the fitted effect is the larger.
        """
        peak = highest(*self._at(effect, spots).peaks(self._free, self._open[:, spots]))
        return (
            np.sign(self.effects[0, spots] - effect) * self._root(effect, spots, peak.deviance)[0]
        )

    def _step(self, effect: Floats, spots: Ints, place: Floats, most: float) -> tuple[Floats, ...]:
        """Newton's step towards the ridge: where it ends, its gain, and the root and slope there.

        Where it would gain over ``most``, or lose, a climb takes its place. That gain is infinite.
        """
        surface, free = self._at(effect, spots), self._free
        deviance, slope, curvature, cross, *_ = here = surface.at(free, place)
        step, gradient = surface.step(free, here, 0 * effect)
        gain = (step * gradient).sum(axis=0)
        off = np.flatnonzero(~((gain > -_ON) & (gain < most)))
        step[:, off] = gain[off] = 0
        slope = self._along @ (slope - cross * step[-1] - curvature * free.means(step[:-1]))
        root, slope = self._root(effect, spots, deviance - gain, slope / self.fit.sd[spots])
        place = place + step
        if len(off):
            climbed, place[:, off] = climb(surface.of(off), free, place[:, off], _ON)
            gain[off] = np.where(climbed < deviance[off] - _ON, np.inf, 0)
        return place, np.abs(gain), root, slope

    def _set_out(
        self, origin: _Origin, side: Floats, critical: Floats, end: Floats
    ) -> tuple[Floats, Floats]:
        """The first effect to try, times the side, and a place for the other coefficients.

        The move is by the seen values' standard error or else, from far away, takes a gap to its limit.
        """
        spots, effect, place, root = origin
        inner, information = side * effect, np.maximum(self._squares[2, spots], _FLAT)
        move, some = (
            (critical - root) * np.sqrt(self._inflation / information),
            ~self.measured[spots],
        )
        value, _, gap, _, _ = self._at(effect[some], unknown := spots[some]).readings
        rise = side[some] * self._shift[:, unknown] * (gap & ~self._open[:, unknown])
        room = (value - self._free.means(place[:-1, some])) / np.maximum(rise, _STILL)
        move[some] = np.where(rise > _STILL, room, np.inf).min(axis=0).clip(0)
        x = np.minimum(inner + move, _FURTHEST)
        x = np.where(x < end, x, np.maximum(inner / 3, -2))
        log = np.log1p((critical**2 - root**2) / (self.fit.surface.df[spots] + root**2))
        place = place + np.vstack([self._tangent.take(spots, axis=1) * (effect - side * x), log])
        far = some & (x > inner)
        place[:, far] = self._at((side * x)[far], spots[far]).first_start(self._free)
        return x, place

    def _ridge(self, origin: _Origin, side: Floats, critical: Floats, end: Floats) -> Floats:
        """Times the side, where the ridge from a peak has the critical root, short of the ``end``.

        The effect and the other coefficients take their Newton steps together. A point that is
        rejected may lie on a lower ridge, so it bounds nothing, and only shortens the stride.
        """
        (x, place), spots, anchor = (
            self._set_out(origin, side, critical, end),
            origin.spots,
            origin.place,
        )
        inner, stride, active = (
            side * origin.effect,
            critical * self.fit.sd[spots],
            np.arange(len(x)),
        )
        limit = inner.copy()
        for turn in range(1, _ROUNDS):
            place, gain, root, slope = self._step(side * x, spots, place, _OFF / turn**2)
            miss, climbing = root - critical, np.isinf(gain)
            inner, anchor = np.where(miss < -gain, x, inner), np.where(miss < -gain, place, anchor)
            newton = np.where(climbing, x, x - miss / np.maximum(side * slope, 1e-12))
            back, guess = newton < inner, np.minimum(newton, x + stride)
            guess = np.where(back, (inner + x) / 2, np.where(guess < end, guess, x / 2))
            stride = np.where(back, (x - inner) / 4, stride * (1 + (newton > guess)))
            place = np.where(back, anchor, place)
            place[:-1] -= (
                self._tangent.take(spots, axis=1) * side * (guess - np.where(back, inner, x))
            )
            close = (np.abs(miss) < _CLOSE) & (np.abs(newton - x) < _CLOSE) & (gain < _ON)
            limit[active] = np.where(close, guess, np.where(stride > _STILL, end, inner))
            if not len(going := np.flatnonzero(~close & (inner < _FURTHEST) & (stride > _STILL))):
                break
            active, spots = active[going], spots[going]
            state = side, critical, end, inner, guess, stride, place, anchor
            side, critical, end, inner, x, stride, place, anchor = (
                each.take(going, axis=-1) for each in state
            )
        return limit

    @cached_property
    def _peaks(self) -> _Origin:
        """The highest peak and, where the seen values determine the effect, the lower ones."""
        fit, spots = self.fit, self.fit.spot_of_peak
        lower = (fit.peaks.deviance > fit.peak.deviance[spots] + 1e-6) & self.measured[spots]
        deviance, place = (
            np.hstack([x, y[..., lower]]) for x, y in zip(fit.peak, fit.peaks, strict=True)
        )
        spots = np.append(np.arange(len(fit.sd)), spots[lower])
        effect = self._weights[0] @ place[:-1] * fit.sd[spots]
        # The effect's own direction is at right angles to the others.
        place = np.vstack([self._free.moments(fit.design.means(place[:-1])), place[-1]])
        return _Origin(spots, effect, place, self._root(effect, spots, deviance)[0])

    @cached_property
    def _far_roots(self) -> Floats:
        """Of an open effect that is very far below or above 0, where a gap is faint or lost."""
        roots = np.where(_SIDES * self.effects[0] < _FURTHEST, np.inf, 0)
        row, spots = np.nonzero(~self.measured & (_SIDES * self.effects[0] < _FURTHEST))
        surface = self._at(effect := _SIDES[row, 0] * _FURTHEST, spots)
        peak = climb(surface, self._free, surface.first_start(self._free), _ROUGH)
        roots[row, spots] = self._root(effect, spots, peak.deviance)[0]
        return roots

    def limits(self, critical: Floats) -> Floats:
        """The effects below and above the fitted one whose roots are critical.

        The ridge is followed from each peak that is not rejected. It ends short of a rejected 0
        and goes on from an accepted one, so the test and the interval always agree.
        """
        rejected = (_SIDES * self.effects[0] < 0) & (self.ratio > critical**2)
        bounded = (rejected | (self._far_roots > critical)) & np.isfinite(critical + self.df)
        limit, end = (
            np.where(bounded, _SIDES * self.effects[0], np.inf),
            np.where(rejected, 0, np.inf),
        )

        def follow(origin: _Origin, row: Ints, which: Ints) -> None:
            if len(row):
                origin = _Origin(origin.spots[which], *(x.take(which, axis=-1) for x in origin[1:]))
                at = row, origin.spots
                np.maximum.at(
                    limit, at, self._ridge(origin, _SIDES[row, 0], critical[at[1]], end[at])
                )

        spots, effect, _, root = self._peaks
        wanted = bounded[:, spots] & (root < critical[spots]) & (_SIDES * effect < end[:, spots])
        follow(self._peaks, *np.nonzero(wanted))
        # An open effect may have a higher ridge at its limit, and so may any at 0.
        short = (limit < 0) & ~rejected
        limit[short] = 0
        row, spots = np.nonzero((short | ~self.measured) & (limit < _FURTHEST))
        effect = _SIDES[row, 0] * limit[row, spots]
        peak = highest(*self._at(effect, spots).peaks(self._free, self._open[:, spots], _ROUGH))
        root = self._root(effect, spots, peak.deviance)[0]
        higher = np.flatnonzero(root < critical[spots] - _CLOSE * ~short[row, spots])
        follow(_Origin(spots, effect, peak.coefficients, root), row[higher], higher)
        return _SIDES * np.where(limit < _FURTHEST, limit, np.inf)
