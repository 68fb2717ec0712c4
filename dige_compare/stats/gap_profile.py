"""The likelihood of some spots along their contrasts: its ratios, and their intervals.

Samples are the rows of every array here, and spots the columns. A profile has a spot once for
each of its contrasts, so that the few slow climbs of all contrasts run side by side.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from dige_compare.common.arrays import Flags, Floats, Ints
from dige_compare.stats.gap_equations import Design, Held, rank
from dige_compare.stats.gap_likelihood import Likelihood, Peak, Readings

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


class _Search(NamedTuple):
    """For limits: each one's spot, side and critical root and, times the side, where it must end."""

    spots: Ints
    side: Floats
    critical: Floats
    end: Floats

    def of(self, some: Ints) -> "_Search":
        return _Search(self.spots[some], *(x[some] for x in self[1:]))


class Fit:
    """The peaks of some spots under a design, whose rows beyond the samples are priors of random effects.

    ``spent`` is the share of the samples that the fixed effects use up.
    """

    def __init__(self, readings: Readings, design: Design, sd: Floats, df: Floats) -> None:
        random = len(design.matrix) - len(readings.value)
        self.sd, self.spent = sd, (design.rank - random) / len(readings.value)
        self.surface = Likelihood.of_all(readings := readings.with_priors(random), design, df)
        self.seen, self.known = readings.precision > 0, (readings.precision > 0) | readings.gap
        self.open = np.isinf(variance := design.leverages(self.seen))
        self.ranks = rank(variance, self.seen), rank(design.leverages(self.known), self.known)
        self.peaks = self.surface.peaks(self.open, every=True)
        self.peak = self.peaks.highest()


class Null:
    """Some spots of a fit, under the smaller design that is left ``free`` if some contrasts are 0.

    Its ratios are divided by ``inflation``, as if the effects' variance were so many times larger.

    Attributes:
        df: How many of the contrasts the seen values and the gaps say anything about.
        measured: Whether the seen values determine them all.
        ratio: The likelihood ratio against them being 0. Without gaps it is F times its df.
        by_loss: Where the seen values leave a contrast open, the chance that mere losses do that.
    """

    def __init__(self, fit: Fit, spots: Ints, free: Design, inflation: Floats) -> None:
        self._fit, self._spots, self._inflation = fit, spots, inflation
        surface = fit.surface.of(spots)._replace(design=free)
        count = fit.surface.design.rank - free.rank
        self.df, self._open = np.full(len(spots), float(count)), fit.open.take(spots, axis=1)
        self.measured: Flags = np.asarray(~self._open.any(axis=0))
        if len(some := np.flatnonzero(~self.measured)):
            variance = free.of(some).leverages(seen := fit.seen.take(spots[some], axis=1))
            self.measured[some] = fit.ranks[0][spots[some]] - rank(variance, seen) == count
            self._open[:, some] = np.isinf(variance)
        if len(some := np.flatnonzero(~self.measured & ~fit.known[:, spots].all(axis=0))):
            known = fit.known[:, spots[some]]
            df = fit.ranks[1][spots[some]] - rank(free.of(some).leverages(known), known)
            self.df[some] = np.where(df > 0, df, np.nan)
        self._squares, self._tangent = np.split(surface.seen_fit(spots), [3])
        null = surface.peaks(self._open).highest()
        self.ratio = self._root(0 * self.df, np.arange(len(spots)), null.deviance)[0] ** 2
        self.by_loss, some = np.zeros(len(spots)), np.flatnonzero(~self.measured)
        telling = fit.open[:, spots[some]] & surface.of(some).uncertain(null.coefficients[:, some])
        chance = np.where(telling, surface.readings.lost[:, spots[some]], 1).prod(axis=0)
        self.by_loss[some] = np.minimum((count + 1) * chance, 1)

    def _root(
        self, effect: Floats, spots: Ints, deviance: Floats, slope: Floats | float = 0
    ) -> tuple[Floats, Floats]:
        """How far a peak at this effect lies below the highest, as a t, and the slope of that.

        ``slope`` is that of the log likelihood in the effect.

        Gaps are few and discrete, so their likelihood ratio is too bold by about the share of the
        samples that the means use up. What they add to that of the seen values loses this share.
        """
        fit, own, inflation = self._fit, self._spots[spots], self._inflation[spots]
        df, (constant, linear, square) = fit.surface.df[own], self._squares.take(spots, axis=1)
        squares = constant - effect * (2 * linear - effect * square) - fit.surface.least[own]
        squares, gain = np.maximum([squares, deviance - fit.peak.deviance[own]], 0)
        by_seen = df * np.log1p(squares / df)
        spent = fit.spent * (gain > by_seen)
        rise = np.expm1(np.minimum((gain + spent * (by_seen - gain)) / df, _HUGE))
        slope = slope + spent * ((linear - effect * square) / (1 + squares / df) - slope)
        root = np.sqrt(df * rise / inflation)
        return root, -slope * (1 + rise) / inflation / np.where(root**2 < _FLAT, np.inf, root)


class Profile(Null):
    """The same for one contrast of each spot, at any value. ``weights`` has a column for each."""

    def __init__(self, fit: Fit, spots: Ints, weights: Floats, inflation: Floats) -> None:
        self._weights = np.ascontiguousarray(weights) * fit.sd[spots]
        self._along = self._weights / (self._weights**2).sum(axis=0)  # what adds 1 to the effect
        self.effect = self._effect(fit.peak.coefficients[:, spots], np.arange(len(spots)))
        super().__init__(fit, spots, Held(fit.surface.design, self._along, 0 * weights), inflation)

    def _effect(self, place: Floats, spots: Ints) -> Floats:
        return np.einsum("ps,ps->s", self._weights.take(spots, axis=1), place[:-1])

    def _at(self, effect: Floats, spots: Ints) -> Likelihood:
        surface, along = self._fit.surface.of(self._spots[spots]), self._along.take(spots, axis=1)
        return surface._replace(design=Held(surface.design, along, along * effect))

    def root(self, effect: Floats, spots: Ints) -> Floats:
        """The root of the ratio against these effects, positive where the fitted one is larger."""
        peak = self._at(effect, spots).peaks(self._open[:, spots]).highest()
        return np.sign(self.effect[spots] - effect) * self._root(effect, spots, peak.deviance)[0]

    def _step(self, effect: Floats, spots: Ints, place: Floats, most: float) -> tuple[Floats, ...]:
        """Newton's step towards the ridge: where it ends, its gain, and the root and slope there.

        Where it would gain over ``most``, or lose, a climb takes its place. That gain is infinite.
        """
        found = (surface := self._at(effect, spots)).newton(place, 0 * effect)
        (deviance, gain, before, slope), step = found[:4], found[4:]
        off = np.flatnonzero(~((gain > -_ON) & (gain < most)))
        step[:, off], gain[off], slope[off] = 0, 0, before[off]
        root, slope = self._root(effect, spots, deviance - gain, slope)
        place = place + step
        if len(off):
            climbed, place[:, off] = surface.of(off).climb(place[:, off], _ON)
            gain[off] = np.where(climbed < deviance[off] - _ON, np.inf, 0)
        return place, np.abs(gain), root, slope

    def _set_out(self, search: _Search, peak: Floats, root: Floats) -> tuple[Floats, Floats]:
        """The first effect to try, times the side, and the coefficients there.

        The move is by the seen values' standard error or else, from far away, takes a gap to its limit.
        """
        (spots, side, critical, end), fit = search, self._fit
        inner, tangent = side * self._effect(peak, spots), side * self._tangent.take(spots, axis=1)
        information, some = np.maximum(self._squares[2, spots], _FLAT), ~self.measured[spots]
        move = (critical - root) * np.sqrt(self._inflation[spots] / information)
        readings = fit.surface.readings.of(self._spots[spots[some]])
        means = fit.surface.design.means
        rise = means(tangent[:, some]) * (readings.gap & ~self._open[:, spots[some]])
        room = (readings.value - means(peak[:-1, some])) / np.maximum(rise, _STILL)
        move[some] = np.where(rise > _STILL, room, np.inf).min(axis=0).clip(0)
        x = np.minimum(inner + move, _FURTHEST)
        x = np.where(x < end, x, np.maximum(inner / 3, -2))
        log = np.log1p((critical**2 - root**2) / (fit.surface.df[self._spots[spots]] + root**2))
        place, far = peak + np.vstack([tangent * (x - inner), log]), some & (x > inner)
        place[:, far] = self._at((side * x)[far], spots[far]).start()
        return x, place

    def _ridge(self, search: _Search, anchor: Floats, root: Floats) -> Floats:
        """Times the side, where the ridge from a peak with this root has the critical one.

        The effect and the other coefficients take their Newton steps together. A point that is
        rejected may lie on a lower ridge, so it bounds nothing, and only shortens the stride.
        """
        x, place = self._set_out(search, anchor, root)
        inner, active = search.side * self._effect(anchor, search.spots), np.arange(len(x))
        limit, stride = inner.copy(), search.critical * self._fit.sd[self._spots[search.spots]]
        for turn in range(1, _ROUNDS):
            spots, side, critical, end = search.of(active)
            place, gain, root, slope = self._step(side * x, spots, place, _OFF / turn**2)
            miss, climbing = root - critical, np.isinf(gain)
            inner, anchor = np.where(miss < -gain, x, inner), np.where(miss < -gain, place, anchor)
            newton = np.where(climbing, x, x - miss / np.maximum(side * slope, 1e-12))
            back, guess = newton < inner, np.minimum(newton, x + stride)
            guess = np.where(back, (inner + x) / 2, np.where(guess < end, guess, x / 2))
            stride = np.where(back, (x - inner) / 4, stride * (1 + (newton > guess)))
            place, move = np.where(back, anchor, place), guess - np.where(back, inner, x)
            place[:-1] += self._tangent.take(spots, axis=1) * (side * move)
            close = (np.abs(miss) < _CLOSE) & (np.abs(newton - x) < _CLOSE) & (gain < _ON)
            limit[active] = np.where(close, guess, np.where(stride > _STILL, end, inner))
            if not len(going := np.flatnonzero(~close & (inner < _FURTHEST) & (stride > _STILL))):
                break
            active, state = active.take(going), (inner, guess, stride, place, anchor)
            inner, x, stride, place, anchor = (each.take(going, axis=-1) for each in state)
        return limit

    @cached_property
    def _far_roots(self) -> Floats:
        """Of an open effect that is very far below or above 0, where a gap is faint or lost."""
        roots = np.where(_SIDES * self.effect < _FURTHEST, np.inf, 0)
        row, spots = np.nonzero(~self.measured & (_SIDES * self.effect < _FURTHEST))
        surface = self._at(effect := _SIDES[row, 0] * _FURTHEST, spots)
        peak = surface.climb(surface.start(), _ROUGH)
        roots[row, spots] = self._root(effect, spots, peak.deviance)[0]
        return roots

    def limits(self, spots: Ints, critical: Floats) -> Floats:
        """The effects below and above the fitted one whose roots are critical.

        The ridge is followed from the highest peak and, where the seen values determine the effect,
        from each other one that is not rejected. It ends short of a rejected 0 and goes on from an
        accepted one, so the test and the interval always agree.
        """
        side, far = _SIDES.repeat(len(spots)), self._far_roots[:, spots].ravel()
        spots, critical = np.tile(spots, 2), np.tile(critical, 2)
        rejected = (side * self.effect[spots] < 0) & (self.ratio[spots] > critical**2)
        bounded = (rejected | (far > critical)) & np.isfinite(critical + self.df[spots])
        limit = np.where(bounded, side * self.effect[spots], np.inf)
        search = _Search(spots, side, critical, np.where(rejected, 0, np.inf))

        def follow(some: Ints, peak: Peak, margin: Floats | float = 0) -> None:
            effect = self._effect(peak.coefficients, spots[some])
            root = self._root(effect, spots[some], peak.deviance)[0]
            wanted = (root < critical[some] - margin) & (side[some] * effect < search.end[some])
            if len(some := some[wanted]):
                found = self._ridge(
                    search.of(some), peak.coefficients.compress(wanted, axis=1), root[wanted]
                )
                np.maximum.at(limit, some, found)

        fit, own = self._fit, self._spots[spots]
        above = fit.peaks.deviance[:, own] - fit.peak.deviance[own]
        tried = (above > 1e-6) & (above < np.inf) & self.measured[spots]
        tried[(above == 0).argmax(axis=0), np.arange(len(own))] = True
        turn, some = np.nonzero(tried & bounded)
        follow(some, Peak(*(x[..., turn, own[some]] for x in fit.peaks)))
        # An open effect may have a higher ridge at its limit, and so may any at 0.
        short = (limit < 0) & ~rejected
        limit[short] = 0
        some = np.flatnonzero((short | ~self.measured[spots]) & (limit < _FURTHEST))
        peaks = self._at((side * limit)[some], spots[some]).peaks(
            self._open[:, spots[some]], _ROUGH
        )
        follow(some, peaks.highest(), _CLOSE * ~short[some])
        return _SIDES * np.where(limit < _FURTHEST, limit, np.inf).reshape(2, -1)
