"""The difference that the unchanged spots share: the mode of all spots' differences, by intensity."""

from typing import NamedTuple

import numpy as np

from dige_compare.common.arrays import Floats, distinct, median, quantiles

_CANDIDATES = np.linspace(0.02, 0.98, 49)
_SURVEYED = 1000  # spots, evenly spaced in intensity, among which the peak is looked for
_STEPS = 16
_WIDTH = 0.6  # in standard errors; narrow, so that small changes close by pull little
_FLOOR = 20  # no spot weighs less than exp(-20), so that some spot always holds the curve
_TETHER = 30  # spots' worth of pull that keeps the curve's shape where no spot is near it


def _highest(densities: Floats) -> int:
    """The first of those that are equally high, so that rounding does not choose between them."""
    return int((densities >= densities.max() * (1 - 1e-9)).argmax())


class Differences(NamedTuple):
    """Per spot, from faint to strong: its level, its log2 difference and that one's variance."""

    level: Floats
    effect: Floats
    variance: Floats

    def part(self, spots: slice) -> "Differences":
        return Differences(self.level[spots], self.effect[spots], self.variance[spots])

    def surveyed(self) -> "Differences":
        return self.part(slice(None, None, -(-len(self.level) // _SURVEYED)))

    def less(self, curve: Floats) -> "Differences":
        return self._replace(effect=self.effect - curve)

    def density(self, at: Floats) -> Floats:
        """The sum over spots of a normal density around each spot's difference."""
        squares = self.effect - at[:, None]
        squares *= squares
        squares *= -0.5 / self.variance
        return np.exp(np.maximum(squares, -50, out=squares), out=squares) @ (
            1 / np.sqrt(self.variance)
        )

    def profile(self) -> tuple[Floats, Floats]:
        """Candidate differences, and the density at each."""
        ordered = np.sort(self.effect)
        at = np.interp(_CANDIDATES * (len(ordered) - 1), np.arange(len(ordered)), ordered)
        return at, self.density(at)

    def peak(self) -> float:
        at, density = self.profile()
        return float(at[_highest(density)])


def knots_of(level: Floats, count: int) -> Floats:
    """Evenly spaced quantiles of the sorted levels, without repeats."""
    return distinct(quantiles(level, 0.01 + np.arange(count) * (0.98 / max(count - 1, 1))))


def first_guess(spots: Differences, knots: Floats) -> Floats:
    """At the knots, a constant or else the line through the peaks of the faint and the strong half.

    The one with more spots near it wins.
    """
    spots = spots.surveyed()
    guesses = [np.full(len(knots), spots.peak())]
    if len(knots) > 1:
        middle = len(spots.level) // 2
        faint, strong = spots.part(slice(middle)), spots.part(slice(middle, None))
        low, high = faint.level.mean(), strong.level.mean()
        start = faint.peak()
        guesses.append(start + (strong.peak() - start) * (knots - low) / max(high - low, 1e-9))
    left = [spots.less(np.interp(spots.level, knots, guess)) for guess in guesses]
    return guesses[_highest(np.concatenate([own.density(np.zeros(1)) for own in left]))]


def climb(spots: Differences, knots: Floats, start: Floats) -> Floats:
    """From ``start``, move a curve that is linear between the knots up the density, by mean shift."""
    count = len(knots)
    basis = np.array([np.interp(spots.level, knots, unit) for unit in np.eye(count)])
    away, precision = spots.effect - start @ basis, 1 / spots.variance
    # Each step solves weighted normal equations, whose right side is the last column.
    products = (basis * precision)[:, None] * np.concatenate([basis, away[None]])
    products, falloff = products.reshape(-1, len(away)), precision / (-2 * _WIDTH**2)
    bends = np.eye(count - 1, count + 1, 1) - np.eye(count - 1, count + 1)
    tether = bends.T[:count] @ bends * (_TETHER * median(precision))
    step = np.zeros(count)
    for _ in range(_STEPS):
        exponent = away - step.dot(basis)
        exponent *= exponent
        exponent *= falloff
        weights = np.exp(np.maximum(exponent, -_FLOOR, out=exponent), out=exponent)
        equations = products.dot(weights).reshape(count, -1) + tether
        step = np.linalg.solve(equations[:, :count], equations[:, count])
    return start + step


def rival(spots: Differences) -> float:
    """The height of the next peak over that of the highest; 0 if no valley parts them."""
    density = spots.surveyed().profile()[1]
    top = int(density.argmax())
    sides = density[top::-1], density[top:]
    apart = [side[np.minimum.accumulate(side) < 0.8 * side] for side in sides]
    return float(np.concatenate(apart).max(initial=0) / density[top])
