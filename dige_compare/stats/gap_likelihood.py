"""One likelihood for a spot's seen values and its gaps, and the climb to its peaks.

Samples are the rows of every array here, and spots the columns.
"""

from typing import NamedTuple

import numpy as np
import scipy

from dige_compare.common.arrays import Flags, Floats, Ints
from dige_compare.stats.gap_equations import Design, in_pieces

_CERTAIN = 5.0  # so many widths below its limit, a gap needs no loss to explain it
_SURE = 8.5  # and so many below, its chance rounds to 1
_KNOWN = 1e12  # the df of a variance that is taken as known
_FAR = 30.0  # widths below the limit, where a mean starts that no seen value holds
_TOLERANCE = 1e-11  # of the deviance
_ROUNDS = 150
_LEAST_DAMPING = 3e-6  # after that come Newton's own steps again, which converge much faster
_CONCAVE = -0.5  # widths below its limit, from which on a gap makes no second peak
_CONVEX = 0.4  # times -log(lost), it bounds how convex a gap's log likelihood is in z
_JOINT = 0.99  # as the squared correlation of the variance with the means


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
        share: The part of that SD's square that is the spot's variance. The rest is blur.
    """

    value: Floats
    precision: Floats
    gap: Flags
    sharpness: Floats
    lost: Floats
    share: Floats

    def of(self, spots: Ints) -> "Readings":
        return Readings(*[x.take(spots, axis=1) for x in self])  # type: ignore[arg-type]

    def with_priors(self, count: int, precision: float = 1.0) -> "Readings":
        """A coefficient gets its normal prior from one more sample, which is seen and is 0."""
        rows = zip(self, (0.0, precision, False, 1.0, 0.0, 0.0), strict=True)
        return Readings(*[np.vstack([x, np.full((count, x.shape[1]), y)]) for x, y in rows])


class Peak(NamedTuple):
    """Minus twice the log likelihood, and its coefficients. Several peaks have an axis before the spots."""

    deviance: Floats
    coefficients: Floats

    def highest(self) -> "Peak":
        """Of each spot's peaks. A tie goes to the earlier one."""
        deviance, coefficients = self.deviance[0], self.coefficients[:, 0]
        for turn, later in enumerate(self.deviance):
            better = later < deviance - 1e-6
            deviance = np.where(better, later, deviance)
            coefficients = np.where(better, self.coefficients[:, turn], coefficients)
        return Peak(deviance, coefficients)


class Point(NamedTuple):
    """The deviance at some coefficients, and the derivatives of the log likelihood.

    ``slope`` and ``curvature`` are in each mean, ``pull`` and ``bend`` in the log of the variance's
    factor, and ``cross`` in both. Those in the means are multiplied by that factor.
    """

    deviance: Floats
    slope: Floats
    curvature: Floats
    cross: Floats
    pull: Floats
    bend: Floats


class Likelihood(NamedTuple):
    """In a design's coefficients and one more: the log of the spot's variance over the moderated one.

    A gap that the blur or a loss explains does not depend on the variance, so the variance's
    uncertainty does not weaken it.

    Attributes:
        df: Of the moderated variance.
        least: The seen values' least sum of squares, which that variance already holds.
        spots: Each one's place among the readings. Several may have the same.
    """

    readings: Readings
    design: Design
    df: Floats
    least: Floats
    spots: Ints

    @classmethod
    def of_all(cls, readings: Readings, design: Design, df: Floats | None = None) -> "Likelihood":
        """Without ``df``, the variance is taken as known."""
        readings = Readings._make(map(np.ascontiguousarray, readings))
        (value, precision, *_), spots = readings, np.arange(readings.value.shape[1])
        if df is None:
            return cls(readings, design, np.full(len(spots), _KNOWN), np.zeros(len(spots)), spots)
        residual = value - design.means(design.fit(precision, value)[0])
        return cls(readings, design, df, (precision * residual**2).sum(axis=0), spots)

    def of(self, some: Ints) -> "Likelihood":
        readings, design, df, least, spots = self
        return Likelihood(readings, design.of(some), df[some], least[some], spots[some])

    @property
    def cells(self) -> int:
        return self.design.cells

    def at(self, coefficients: Floats) -> Point:
        residual, curvature = (x.take(self.spots, axis=1) for x in self.readings[:2])
        residual -= self.design.means(coefficients[:-1])
        factor, slope = np.exp(log := coefficients[-1]), residual * curvature
        cross, seen = slope.copy(), (np.einsum("ns,ns->s", residual, slope) - self.least) / factor
        # The rest concerns the gaps alone.
        gap = self.readings.gap.take(self.spots, axis=1)
        sharpness = self.readings.sharpness.take(self.spots, axis=1)
        gap &= residual * sharpness < _SURE * np.sqrt(np.maximum(factor, 1))
        sample = (at := np.flatnonzero(gap)) // len(log)
        spot = at - sample * len(log)
        cell = sample * self.readings.gap.shape[1] + self.spots.take(spot)
        lost, share = (x.take(cell) for x in self.readings[4:])
        own = share * (factor := factor.take(spot))
        growth = 1 - share + own
        sharpness, half = sharpness.take(at) / np.sqrt(growth), own / growth / 2
        z, kept = residual.take(at) * sharpness, 1 - lost
        chance = lost + kept * scipy.special.ndtr(z)
        pull = kept * density(z) / chance
        bend = pull * (pull + z)
        mixed, scale = (bend * z - pull) * half, sharpness * factor
        for whole, part in (slope, -pull), (curvature, bend * sharpness), (cross, mixed):
            whole.reshape(-1)[at] = part * scale
        z *= half
        chances, fall, bend = (
            np.bincount(spot, x, len(log))
            for x in (np.log(chance), z * pull, z * (mixed + pull * (1 - 2 * half)))
        )
        seen += self.df * np.expm1(-log)
        deviance = seen - 2 * chances + self.df * log
        return Point(
            deviance, slope, curvature, cross, seen / 2 - fall, (seen + self.df) / 2 + bend
        )

    def _steepest(self, some: Ints, factor: Floats) -> tuple[Floats, Floats]:
        """Times the variance's factor: the precision of each seen value, and of each gap if it were one."""
        _, precision, gap, sharpness, _, share = self.readings.of(self.spots[some])
        return precision, gap * sharpness**2 * factor / (1 + share * (factor - 1))

    @in_pieces
    def newton(self, coefficients: Floats, damping: Floats) -> Floats:
        """A damping of 1 gives the step of EM, which cannot go downhill.

        Returns:
            Rows: the deviance, the gain that the step promises, the slope along a held contrast
            before the step and after it, and then the step.
        """
        deviance, slope, weights, cross, pull, bend = self.at(coefficients)
        factor, design = np.exp(coefficients[-1]), self.design
        if len(some := np.flatnonzero(damping)):
            convex, steepest = np.maximum(weights[:, some], 0), self._steepest(some, factor[some])
            weights[:, some] = convex + damping[some] * (sum(steepest) - convex)
        moments = np.array([design.moments(slope), design.moments(cross)])
        solutions, (left, follows) = design.solve(weights, *moments)
        moments /= factor
        (own, mixed), (_, shared) = np.einsum("ips,jps->ijs", solutions, moments)
        bend = np.maximum(bend, self.df / 100) + damping * self.df
        # Far from a peak, the means and the variance each take their own step.
        joint = shared < _JOINT * bend
        newton = (pull - joint * mixed) / (bend - joint * shared)
        log = -np.log1p(-np.minimum(newton, 0.9))  # exact for seen values
        before, across = (moments * design.along).sum(axis=1)
        after = left / factor - log * np.where(joint, follows / factor, across)
        gain, step = own + log * (pull - joint * mixed), solutions[0] - solutions[1] * (joint * log)
        return np.vstack([deviance, gain, before, after, step, log])

    def climb(self, start: Floats, tolerance: float = _TOLERANCE) -> Peak:
        """Newton's method. After a step that fails, a round goes to finding a more damped one."""
        active, tried = np.arange(start.shape[1]), start
        peak, stayed = Peak(np.zeros(len(active)), start.copy()), np.ones(len(active), dtype=bool)
        damping, eased = np.zeros((2, len(active)))
        for _ in range(_ROUNDS):
            found, before = self.of(active).newton(tried, eased), peak.deviance[active]
            better = stayed | (found[0] <= before + 1e-13 * np.abs(before))
            peak.deviance[active[better]] = found[0, better]
            peak.coefficients[:, active[better]] = tried[:, better]
            damping = np.where(better, eased, np.maximum(damping * 10, 0.01))
            eased = np.where(better, damping / 10 * (damping > _LEAST_DAMPING), damping)
            if not len(going := np.flatnonzero(~better | (np.abs(found[1]) > tolerance))):
                break
            active, stayed = active.take(going), ~better[going]
            damping, eased, step = damping[going], eased[going], found[4:].take(going, axis=1)
            tried = peak.coefficients.take(active, axis=1) + np.where(stayed, 0, step)
        return peak

    @in_pieces
    def _start(self, placed: Flags) -> Floats:
        (value, precision, gap, sharpness, *_), design = self.readings.of(self.spots), self.design
        value -= design.means(design.origin)
        alone, firm = gap > placed, precision + placed * sharpness**2
        far = _FAR / sharpness + 2 * np.abs(value * (gap | (precision > 0))).max(axis=0)
        (start,) = design.fit(firm + alone * 1e-5, value - alone * far)
        squares = (firm * (value - design.means(start)) ** 2).sum(axis=0)
        log = np.log1p(np.maximum(squares - self.least, 0) / self.df)
        return np.vstack([start + design.origin, log])

    def start(self, placed: Flags | None = None) -> Floats:
        """With the ``placed`` gaps at their limits, and the others far below where the values allow.

        It has the variance that its residuals suggest.
        """
        return self._start(np.zeros((1, len(self.spots)), bool) if placed is None else placed)

    @in_pieces
    def seen_fit(self, spots: Ints) -> Floats:
        """How the seen values' fit depends on the held effect x, which must be 0.

        Returns:
            Rows: a, b and c of their sum of squares a - 2 b x + c x², and the coefficients' slopes in x.
        """
        design, (value, precision) = self.design, (x.take(spots, axis=1) for x in self.readings[:2])
        at_zero, follows = design.fit(precision, value, design.means(design.along) + 0 * value)
        residual, shift = value - design.means(at_zero), design.means(design.along - follows)
        pairs = (residual, residual), (residual, shift), (shift, shift)
        squares = [np.einsum("ns,ns,ns->s", precision, *x) for x in pairs]
        return np.vstack([squares, design.along - follows])

    def _below(self, coefficients: Floats) -> Floats:
        """How many widths each gap's mean lies below its limit. Elsewhere it is infinite."""
        value, _, gap, sharpness, *_ = self.readings.of(self.spots)
        return np.where(gap, (value - self.design.means(coefficients[:-1])) * sharpness, np.inf)

    @in_pieces
    def uncertain(self, coefficients: Floats) -> Flags:
        """The gaps that may need a loss to explain them."""
        return self._below(coefficients) < _CERTAIN

    @in_pieces
    def _doubtful(self, unknown: Flags, start: Floats, peak: Floats) -> Flags:
        """Whether another climb may find a higher peak than the first one did.

        That takes gaps that look like losses, at its start or its peak. There is no doubt if their
        deviance can pay for little more variance, and the seen values then still outweigh them.
        """
        below = np.minimum(self._below(start), self._below(peak))
        doubtful, losses = np.asarray((unknown & (below < _CERTAIN)).any(axis=0)), below < _CONCAVE
        if len(some := np.flatnonzero(losses.any(axis=0) & ~doubtful)):
            surprise = -np.log(
                np.where(losses[:, some], self.readings.lost[:, self.spots[some]], 1)
            )
            rise = np.minimum(2 * surprise.sum(axis=0) / self.df[some], 1)  # of the log variance
            seen, unseen = self._steepest(some, np.exp(peak[-1, some] + rise))
            doubtful[some] = (rise == 1) | ~self.design.is_convex(
                seen - _CONVEX * surprise * unseen
            )
        return doubtful

    def peaks(self, unknown: Flags, tolerance: float = _TOLERANCE, *, every: bool = False) -> Peak:
        """From each start that may matter, or from ``every`` one. The others have an infinite deviance.

        A spot's gaps may be losses or faintness, and each reading can make a peak of its own. The
        first climb starts from the seen values alone, and the second with each gap at its limit. The
        means that the seen values leave ``unknown`` start far below the limit in both. Where the
        design lets some of those fall only as others rise, a third puts them at their limits too.
        """
        first = self.climb(start := self.start(), tolerance)
        peaks = Peak(*(np.stack([x, x + np.inf, x + np.inf], axis=-2) for x in first))
        doubtful = np.full(len(self.df), every or self._doubtful(unknown, start, first[1]))
        if len(some := np.flatnonzero(doubtful)):
            each, unknown = self.of(some), unknown[:, some]
            gap = self.readings.gap[:, each.spots]
            start = each.start(gap & ~unknown)
            stuck = np.flatnonzero((unknown & each.uncertain(start)).any(axis=0))
            start = np.hstack([start, each.of(stuck).start(gap[:, stuck])])
            turn, some = np.repeat([1, 2], [len(some), len(stuck)]), np.append(some, some[stuck])
            later = self.of(some).climb(start, tolerance)
            peaks.deviance[turn, some], peaks.coefficients[:, turn, some] = later
        return peaks
