"""One likelihood for a spot's seen values and its gaps, and the climb to its peaks.

Samples are the rows of every array here, and spots the columns.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from dige_compare.common.arrays import Flags, Floats, Ints
from dige_compare.stats.gap_equations import Design

CERTAIN = 5.0  # so many widths below its limit, a gap needs no loss to explain it
_FAR = 30.0  # widths below the limit, where a mean starts that no seen value holds
_TOLERANCE = 1e-11  # of the deviance
_ROUNDS = 100
_LEAST_DAMPING = 3e-6  # after that come Newton's own steps again, which converge much faster
_CONCAVE = -0.5  # widths below its limit, from which on a gap makes no second peak
_CONVEX = 0.4  # times -log(lost), it bounds how convex a gap's log likelihood is in z
_JOINT = 0.99  # as the squared correlation of the variance with the means

# Where a climb stands: the deviance, each reading's slope, and whatever else its next step takes.
_State = Sequence[Floats]


def density(z: Floats) -> Floats:
    return np.exp(-0.5 * z * z) / np.sqrt(2 * np.pi)


def _gap_terms(z: Floats, lost: Floats) -> tuple[Floats, Floats, Floats]:
    """A gap's deviance, and the slope and curvature in z of its log likelihood."""
    chance = lost + (1 - lost) * scipy.special.ndtr(z)
    pull = (1 - lost) * density(z) / chance
    return -2 * np.log(chance), pull, pull * (pull + z)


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
        return Readings(*[x.take(spots, axis=1) for x in self])  # type: ignore[arg-type]

    def with_priors(self, count: int, precision: float = 1.0) -> "Readings":
        """A coefficient gets its normal prior from one more sample, which is seen and is 0."""
        rows = zip(self, (0.0, precision, False, 1.0, 0.0), strict=True)
        return Readings(*[np.vstack([x, np.full((count, x.shape[1]), y)]) for x, y in rows])

    def terms(self, means: Floats) -> tuple[Floats, Floats, Floats]:
        """Each spot's deviance, and each reading's slope and curvature of the log likelihood."""
        residual = self.value - means
        slope, curvature = residual * self.precision, self.precision.copy()
        deviance, at = residual * slope, np.flatnonzero(self.gap)
        sharpness = self.sharpness.take(at)
        misfit, pull, bend = _gap_terms(residual.take(at) * sharpness, self.lost.take(at))
        deviance.put(at, misfit)
        slope.put(at, -pull * sharpness)
        curvature.put(at, bend * sharpness**2)
        return deviance.sum(axis=0), slope, curvature

    def at(self, design: Design, coefficients: Floats) -> _State:
        return self.terms(design.means(coefficients))

    def step(self, design: Design, here: _State, damping: Floats) -> tuple[Floats, Floats]:
        """Newton's step or a damped one, and the gradient."""
        gradient = design.moments(here[1])
        return design.solve(self.damped(here[2], damping), gradient)[0], gradient

    def damped(self, curvature: Floats, damping: Floats) -> Floats:
        """A damping of 1 gives the weights of the EM step, which cannot go downhill."""
        if not damping.any():
            return curvature
        weights = np.where(damping > 0, np.maximum(curvature, 0), curvature)
        steepest = self.precision + self.gap * self.sharpness**2
        return weights + damping * (steepest - weights)


class Peak(NamedTuple):
    """Minus twice the highest log likelihood, and its coefficients."""

    deviance: Floats
    coefficients: Floats


def climb(
    surface: "Readings | FreeVariance", design: Design, start: Floats, tolerance: float = _TOLERANCE
) -> Peak:
    """Newton's method, damped where it fails."""
    coefficients, here = start.copy(), surface.at(design, start)
    peak, active = Peak(here[0].copy(), start.copy()), np.arange(len(here[0]))
    damping = np.zeros(len(active))
    for _ in range(_ROUNDS):
        step, gradient = surface.step(design, here, damping)
        going = (np.abs((step * gradient).sum(axis=0)) > tolerance).nonzero()[0]
        if not len(going):
            break
        if len(going) < len(active):
            surface, active, damping = surface.of(going), active[going], damping[going]
            coefficients, step = coefficients.take(going, axis=1), step.take(going, axis=1)
        tried, before = surface.at(design, coefficients + step), here[0][going]
        better = tried[0] <= before + 1e-13 * np.abs(before)
        coefficients += np.where(better, step, 0)
        if len(worse := (~better).nonzero()[0]):
            for new, old in zip(tried, here, strict=True):
                new[..., worse] = old.take(going[worse], axis=-1)
        eased = damping / 10 * (damping > _LEAST_DAMPING)
        here, damping = tried, np.where(better, eased, np.maximum(damping * 10, 0.01))
        peak.deviance[active], peak.coefficients[:, active] = here[0], coefficients
    return peak


def _start(readings: Readings, design: Design, placed: Flags | bool) -> Floats:
    """With the ``placed`` gaps at their limits, and the others far below where the values allow."""
    alone = readings.gap > placed
    weights = readings.precision + placed * readings.sharpness**2 + alone * 1e-5
    far = _FAR / readings.sharpness + 2 * np.abs(readings.value * (weights > 0)).max(axis=0)
    return design.fit(weights, readings.value - alone * far)[0]


def _later_starts(readings: Readings, design: Design, unknown: Flags) -> tuple[Ints, Floats, Flags]:
    """A spot's gaps may be losses or faintness, and each reading can make a peak of its own.

    The first climb starts from the seen values alone, and the second with each gap at its limit.
    The means that the seen values leave ``unknown`` start far below the limit in both. Where the
    design lets some of those fall only as others rise, a third puts them at their limits too.

    Returns:
        The spot of each later start, its coefficients, and the gaps that it puts at their limits.
    """
    gap = readings.gap
    spots, placed = np.arange(gap.shape[1]), gap & ~unknown
    start = _start(readings, design, placed)
    below = (readings.value - design.means(start)) * readings.sharpness
    if len(some := np.flatnonzero((gap & unknown & (below < CERTAIN)).any(axis=0))):
        spots, placed = np.append(spots, some), np.hstack([placed, gap[:, some]])
        start = np.hstack([start, _start(readings.of(some), design, gap[:, some])])
    return spots, start, placed


def highest(peaks: Peak, spots: Ints) -> Peak:
    """Of each spot's peaks, which come start after start. A tie goes to the earlier one."""
    best, *others = np.split(np.arange(len(spots)), np.flatnonzero(np.diff(spots) <= 0) + 1)
    for later in others:
        better = later[peaks.deviance[later] < peaks.deviance[best[spots[later]]] - 1e-6]
        best[spots[better]] = better
    return Peak(*(x.take(best, axis=-1) for x in peaks))


def highest_peak(readings: Readings, design: Design, unknown: Flags) -> Peak:
    """With each spot's variance taken as known."""
    spots, start, _ = _later_starts(readings, design, unknown)
    spots = np.append(np.arange(unknown.shape[1]), spots)
    start = np.hstack([_start(readings, design, False), start])
    return highest(climb(readings.of(spots), design, start), spots)


class FreeVariance(NamedTuple):
    """A spot's likelihood with one more coefficient: the log of its variance over the moderated one.

    A gap that the blur or a loss explains does not depend on the variance, so the variance's
    uncertainty does not weaken it.

    Attributes:
        share: The part of each gap's squared width that is the spot's variance. The rest is blur.
        df: Of the moderated variance.
        least: The seen values' least sum of squares, which that variance already holds.
    """

    readings: Readings
    share: Floats
    df: Floats
    least: Floats

    def of(self, spots: Ints) -> "FreeVariance":
        return FreeVariance(self.readings.of(spots), *(x.take(spots, axis=-1) for x in self[1:]))

    def less(self, offset: Floats) -> "FreeVariance":
        return self._replace(readings=self.readings._replace(value=self.readings.value - offset))

    def scaled(self, factor: Floats) -> Readings:
        """The readings under so many times the variance."""
        value, precision, gap, sharpness, lost = self.readings
        growth = 1 + self.share * (factor - 1)
        return Readings(value, precision / factor, gap, sharpness / np.sqrt(growth), lost)

    def at(self, design: Design, coefficients: Floats) -> _State:
        value, precision, gap, sharpness, lost = self.readings
        factor, at = np.exp(log := coefficients[-1]), np.flatnonzero(gap)
        residual, curvature = value - design.means(coefficients[:-1]), precision / factor
        slope = residual * curvature
        cross, seen = slope.copy(), np.einsum("ns,ns->s", residual, slope)
        seen += (self.df - self.least) / factor
        # The rest concerns the gaps alone.
        spot, share = at - at // len(log) * len(log), self.share.take(at)
        own = share * factor.take(spot)
        growth = 1 - share + own
        sharpness, half = sharpness.take(at) / np.sqrt(growth), own / growth / 2
        misfit, pull, bend = _gap_terms(z := residual.take(at) * sharpness, lost.take(at))
        mixed = (bend * z - pull) * half
        for whole, part in (slope, -pull), (curvature, bend * sharpness), (cross, mixed):
            whole.reshape(-1)[at] = part * sharpness
        z *= half
        misfit, fall, bend = (
            np.bincount(spot, x, len(log)).astype(float)
            for x in (misfit, z * pull, z * (mixed + pull * (1 - 2 * half)))
        )
        deviance = seen + misfit + self.df * (log - 1)
        return (
            deviance,
            slope,
            curvature,
            cross,
            (seen - self.df) / 2 - fall,
            seen / 2 + bend,
            factor,
        )

    def step(self, design: Design, here: _State, damping: Floats) -> tuple[Floats, Floats]:
        _, slope, curvature, cross, pull, bend, factor = here
        if len(some := np.flatnonzero(damping)):
            curvature, readings = curvature.copy(), self.of(some).scaled(factor[some])
            curvature[:, some] = readings.damped(curvature[:, some], damping[some])
        gradient, cross = design.moments(slope), design.moments(cross)
        plain, along = design.solve(curvature * factor, gradient * factor, cross * factor)
        bend = np.maximum(bend, self.df / 100) + damping * self.df
        # Far from a peak, the means and the variance each take their own step.
        joint = (cross * along).sum(axis=0) < _JOINT * bend
        cross, along = cross * joint, along * joint
        newton = (pull - (cross * plain).sum(axis=0)) / (bend - (cross * along).sum(axis=0))
        log = -np.log(np.maximum(1 - newton, 0.1))  # exact for seen values
        return np.vstack([plain - along * log, log]), np.vstack([gradient, pull])

    def _doubtful(self, design: Design, unknown: Flags, start: Floats, peak: Floats) -> Flags:
        """Whether another climb may find a higher peak than the first one did.

        That takes gaps that look like losses, at its start or its peak. There is no doubt if their
        deviance can pay for little more variance, and the seen values then still outweigh them.
        """
        value, _, gap, sharpness, _ = self.readings
        below = (value - np.maximum(design.means(start[:-1]), design.means(peak[:-1]))) * sharpness
        doubtful, losses = (gap & unknown & (below < CERTAIN)).any(axis=0), gap & (below < _CONCAVE)
        if len(some := np.flatnonzero(losses.any(axis=0) & ~doubtful)):
            each = self.of(some)
            surprise = -np.log(np.where(losses[:, some], each.readings.lost, 1))
            rise = np.minimum(2 * surprise.sum(axis=0) / each.df, 1)  # of the log variance
            _, precision, _, sharpness, _ = each.scaled(factor := np.exp(peak[-1, some] + rise))
            weights = precision - _CONVEX * surprise * sharpness**2
            doubtful[some] = (rise == 1) | ~design.is_convex(weights * factor)
        return doubtful

    def with_variance(self, design: Design, start: Floats, placed: Flags | bool) -> Floats:
        """Each start has the variance that its residuals suggest."""
        value, precision, _, sharpness, _ = self.readings
        squares = (precision + placed * sharpness**2) * (value - design.means(start)) ** 2
        log = np.log1p(np.maximum(squares.sum(axis=0) - self.least, 0) / self.df)
        return np.vstack([start, log])

    def first_start(self, design: Design) -> Floats:
        return self.with_variance(design, _start(self.readings, design, False), False)

    def peaks(
        self, design: Design, unknown: Flags, tolerance: float = _TOLERANCE, *, every: bool = False
    ) -> tuple[Peak, Ints]:
        """The peak from each start that may matter, or from ``every`` one, and its spot."""
        start, spots = self.first_start(design), np.arange(len(self.df))
        first = climb(self, design, start, tolerance)
        some = spots if every else spots[self._doubtful(design, unknown, start, first.coefficients)]
        if not len(some):
            return first, spots
        which, start, placed = _later_starts(self.readings.of(some), design, unknown[:, some])
        each = self.of(some[which])
        later = climb(each, design, each.with_variance(design, start, placed), tolerance)
        return Peak(*map(np.hstack, zip(first, later, strict=True))), np.append(spots, some[which])
