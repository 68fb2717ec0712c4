"""One likelihood for a spot's seen values and its gaps, and its highest peak.

Samples are the rows of every array here, and spots the columns.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol, Self

import numpy as np
from scipy import special

from dige_compare.common.arrays import Flags, Floats, Ints
from dige_compare.inference.linear import column_products, weighted_gram

CERTAIN = 5.0  # so many widths below its limit, a gap needs no loss to explain it
_FAR = 30.0  # widths below the limit, where a mean starts that no seen value holds
_TINY = 1e-9  # the weight that keeps equations solvable where the samples leave a mean open
_OPEN = 1e5  # a mean whose variance is so many times a value's has only that weight behind it
_TOLERANCE = 1e-11  # of the deviance
_ROUNDS = 100


def density(z: Floats) -> Floats:
    return np.asarray(np.exp(-0.5 * z * z) / np.sqrt(2 * np.pi))


class Surface(Protocol):
    """The likelihoods of some spots, as far as a climb needs them."""

    def of(self, spots: Ints) -> Self: ...

    def at(self, design: Floats, coefficients: Floats) -> Sequence[Floats]:
        """The deviance, each reading's slope, and whatever else a step from here takes."""

    def step(
        self, design: Floats, here: Sequence[Floats], damping: Floats
    ) -> tuple[Floats, Floats]:
        """Newton's step or a damped one, and the gradient."""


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

    def less(self, shift: Floats) -> "Readings":
        return self._replace(value=self.value - shift)

    def terms(self, means: Floats) -> tuple[Floats, Floats, Floats]:
        """Each spot's deviance, and each reading's slope and curvature of the log likelihood."""
        residual = self.value - means
        slope, curvature = residual * self.precision, self.precision.copy()
        deviance, at = residual * slope, np.flatnonzero(self.gap)
        sharpness, lost = self.sharpness.take(at), self.lost.take(at)
        z = residual.take(at) * sharpness
        chance = lost + (1 - lost) * special.ndtr(z)
        pull = (1 - lost) * density(z) / chance
        deviance.put(at, -2 * np.log(chance))
        slope.put(at, -pull * sharpness)
        curvature.put(at, pull * (pull + z) * sharpness**2)
        return deviance.sum(axis=0), slope, curvature

    def at(self, design: Floats, coefficients: Floats) -> Sequence[Floats]:
        return self.terms(design @ coefficients)

    def step(
        self, design: Floats, here: Sequence[Floats], damping: Floats
    ) -> tuple[Floats, Floats]:
        gradient = design.T @ here[1]
        return solve(design, self.damped(here[2], damping), gradient), gradient

    def damped(self, curvature: Floats, damping: Floats) -> Floats:
        """A damping of 1 gives the weights of the EM step, which cannot go downhill."""
        if not damping.any():
            return curvature
        weights = np.where(damping > 0, np.maximum(curvature, 0), curvature)
        steepest = self.precision + self.gap * self.sharpness**2
        return np.asarray(weights + damping * (steepest - weights))


class Peak(NamedTuple):
    """Minus twice the highest log likelihood, with the coefficients and each reading's slope."""

    deviance: Floats
    coefficients: Floats
    slope: Floats


def solve(design: Floats, weights: Floats, moment: Floats) -> Floats:
    """Each spot's weighted normal equations. Several moments may be stacked on a first axis."""
    if design.shape[1] == 1:  # as under every null hypothesis of two groups
        return np.asarray(moment / (design.T**2 @ (weights + _TINY)))
    gram = weighted_gram(design, weights + _TINY).transpose(2, 0, 1)
    return np.asarray(np.linalg.solve(gram, np.atleast_3d(moment.T)).T.reshape(moment.shape))


def leverages(design: Floats, weights: Floats | Flags) -> Floats:
    """The variance of each fitted mean. It is infinite where the weights leave the mean open."""
    gram = weighted_gram(design, weights.astype(float) + _TINY)
    inverse = np.linalg.inv(gram.transpose(2, 0, 1))
    variance = column_products(design).T @ inverse.reshape(len(inverse), -1).T
    return np.where(variance < _OPEN, variance, np.inf)


def climb(surface: Surface, design: Floats, start: Floats) -> Peak:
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


def left_open(readings: Readings, design: Floats) -> Flags:
    """The means that the seen values do not determine."""
    return np.isinf(leverages(design, readings.precision > 0))


def _start(readings: Readings, design: Floats, placed: Flags) -> Floats:
    """With the ``placed`` gaps at their limits, and the others far below where the values allow."""
    alone = readings.gap & ~placed
    weights = readings.precision + placed * readings.sharpness**2 + alone * 1e-5
    far = _FAR / readings.sharpness + 2 * np.abs(readings.value * (weights > 0)).max(axis=0)
    return solve(design, weights, design.T @ (weights * (readings.value - alone * far)))


def starts(readings: Readings, design: Floats, unknown: Flags) -> tuple[Ints, Floats, Flags]:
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
    if len(some := np.flatnonzero((gap & unknown & (below < CERTAIN)).any(axis=0))):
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
    spots, start, _ = starts(readings, design, unknown)
    return highest(climb(readings.of(spots), design, start), spots)
