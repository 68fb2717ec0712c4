"""The directions among the residuals in which the spots vary together."""

from typing import NamedTuple

import numpy as np

from dige_compare.common.arrays import Floats, filled
from dige_compare.inference.prior import moment_prior

_ROUNDS = 5
_MARGIN = 1.1  # over the largest eigenvalue of pure noise, which varies from table to table
_SPOTS_PER_PATTERN = 10


class Residuals:
    """Spots as their contrasts among the residuals, which are uncorrelated if there is no pattern.

    A gap is an unknown value. It takes the place that makes the spot's residuals likeliest, and
    what that leaves uncertain is carried along, as in the EM algorithm.
    """

    def __init__(self, values: Floats, contrasts: Floats) -> None:
        self.contrasts, self.values = contrasts, filled(values)
        gaps = np.isnan(values)
        self.df = (contrasts.shape[1] - gaps.sum(axis=1)).astype(float)
        self.gapped = np.flatnonzero(gaps.any(axis=1))
        # Each spot's gaps come first. Those with fewer than the most are padded.
        self.places = np.argsort(~gaps[self.gapped], kind="stable")[:, : gaps.sum(axis=1).max()]
        self.real = np.take_along_axis(gaps[self.gapped], self.places, axis=1)
        self._pairs = self.places[:, :, None], self.places[:, None]
        self._both = self.real[:, :, None] & self.real[:, None]

    def _among_gaps(self, matrix: Floats) -> Floats:
        return np.where(self._both, matrix[self._pairs], np.eye(self.places.shape[1]))

    def completed(self, whitening: Floats) -> tuple[Floats, Floats]:
        """The values with each gap at its expectation, and the covariance among a spot's gaps."""
        if not len(self.gapped):
            return self.values, np.zeros((0, 0, 0))
        precision = whitening @ whitening.T
        doubt = np.linalg.inv(self._among_gaps(precision)) * self._both
        values, rows = self.values.copy(), self.gapped[:, None]
        pull = np.take_along_axis(values[self.gapped] @ precision, self.places, axis=1)
        values[rows, self.places] -= np.einsum("sij,sj->si", doubt, pull)
        return values, doubt

    def summed(self, doubt: Floats) -> Floats:
        """The covariances among the gaps, summed over the spots, for each two units."""
        units = len(self.contrasts)
        cells = self._pairs[0] * units + self._pairs[1]
        sums = np.bincount(cells.ravel(), doubt.ravel(), units**2)
        return np.asarray(sums, dtype=float).reshape(units, units)

    def spread(self, doubt: Floats, weights: Floats) -> Floats:
        """What its gaps add to the variance of a weighted sum of each spot's values."""
        own, added = weights[self.places], np.zeros(len(self.values))
        added[self.gapped] = np.einsum("si,sij,sj->s", own, doubt, own)
        return added


class Spectrum(NamedTuple):
    """The leading directions, and the spots as seen through them.

    Attributes:
        directions: Weights on the units, a column for each pattern.
        strength: The variance along each, over that along the directions without a pattern.
        values: With each gap at its expectation. ``doubt`` is as in Residuals.
        variance: Each spot's moderated variance beyond the patterns, with its ``df``.
    """

    directions: Floats
    strength: Floats
    values: Floats
    doubt: Floats
    variance: Floats
    df: Floats


def _count(sizes: Floats, spots: int) -> int:
    """How many leading eigenvalues each stand out from the rest, by Marchenko and Pastur's edge.

    Only the first needs a margin: where gels share one pattern, weaker ones are the rule.
    """
    left = np.arange(len(sizes), 0, -1)
    edge = np.cumsum(sizes[::-1])[::-1] / left * (1 + np.sqrt(left / spots)) ** 2
    edge[0] *= _MARGIN
    return int(np.argmin(sizes > edge))


def most_patterns(df: int, spots: int) -> int:
    return min(df - 1, spots // _SPOTS_PER_PATTERN)


def spectrum(residuals: Residuals, wanted: int | None) -> Spectrum:
    """The spots' variances and the patterns depend on each other, so they are fitted in turn."""
    contrasts, df, spots = residuals.contrasts, residuals.df, len(residuals.df)
    directions, strength, count = contrasts, np.ones(contrasts.shape[1]), 0
    for done in range(_ROUNDS + 1):
        whitening = directions / np.sqrt(strength)
        values, doubt = residuals.completed(whitening)
        white = values @ whitening
        own = np.vecdot(white, white) / df
        prior = moment_prior(own, df)
        variance = prior.posterior(own, df)
        if done == _ROUNDS or (done and not count):
            break
        scaled = values @ contrasts / np.sqrt(variance)[:, None]
        squares = scaled.T @ scaled + contrasts.T @ residuals.summed(doubt) @ contrasts
        sizes, axes = (x[..., ::-1] for x in np.linalg.eigh(squares))
        count = _count(sizes, spots) if wanted is None else wanted
        # Copied gels leave directions with no variance at all, and those are no yardstick.
        count = min(count, most_patterns(int((sizes > 1e-9 * sizes[0]).sum()), spots))
        directions = contrasts @ axes
        strength = np.where(np.arange(len(sizes)) < count, sizes / sizes[count:].mean(), 1)
    return Spectrum(directions[:, :count], strength[:count], values, doubt, variance, df + prior.df)
