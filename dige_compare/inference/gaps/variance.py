"""A spot's likelihood with its variance as one more unknown.

A gap that the blur or a loss explains does not hang on the variance, and so does not share its doubt.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dige_compare.common.arrays import Flags, Floats, Ints
from dige_compare.inference.gaps.likelihood import Peak, Readings, climb, highest, solve, starts

_JOINT = 0.99  # as the squared correlation of the variance with the means


def seen_peak(readings: Readings, design: Floats) -> Peak:
    """The least squares of the seen values alone."""
    value, precision = readings.value, readings.precision
    coefficients = solve(design, precision, design.T @ (precision * value))
    residual = value - design @ coefficients
    return Peak((precision * residual**2).sum(axis=0), coefficients, precision * residual)


class FreeVariance(NamedTuple):
    """Its last coefficient is the log of the variance over the moderated one.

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
        own, growth = self.readings, 1 + self.share * (factor - 1)
        own = own._replace(
            precision=own.precision / factor, sharpness=own.sharpness / np.sqrt(growth)
        )
        return own, self.share * factor / growth

    def at(self, design: Floats, coefficients: Floats) -> Sequence[Floats]:
        means, log = design @ coefficients[:-1], coefficients[-1]
        own, share = self._scaled(factor := np.exp(log))
        deviance, slope, curvature = own.terms(means)
        lever, prior = (own.value - means) * share / 2, (self.df - self.least) / factor / 2
        cross = curvature * lever + slope * share / 2
        deviance += self.df * (log + np.expm1(-log)) - self.least / factor
        pull = (slope * lever).sum(axis=0) + prior - self.df / 2
        bend = (lever * (cross - slope * (1 - share))).sum(axis=0) + prior
        return deviance, slope, curvature, design.T @ cross, pull, bend, factor

    def step(
        self, design: Floats, here: Sequence[Floats], damping: Floats
    ) -> tuple[Floats, Floats]:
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
        spots, start, placed = starts(self.readings, design, unknown)
        each = self.of(spots)
        value, precision, _, sharpness, _ = each.readings
        squares = ((precision + placed * sharpness**2) * (value - design @ start) ** 2).sum(axis=0)
        log = np.log1p(np.maximum(squares - each.least, 0) / each.df)
        found = climb(each, design, np.vstack([start, log]))
        return found._replace(coefficients=found.coefficients[:-1]), spots

    def highest_peak(self, design: Floats, unknown: Flags) -> Peak:
        return highest(*self.peaks(design, unknown))
