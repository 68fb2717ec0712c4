"""Learning one covariance of the units from the spots that do not change.

docs/specification/hidden.md has the definition.
"""

from collections.abc import Callable, Sequence
from math import ceil
from typing import NamedTuple

import numpy as np
import scipy

from dige_compare.common.arrays import Flags, Floats, Ints, filled, median, row_counts, stable_order
from dige_compare.stats.hidden_model import Problem
from dige_compare.stats.linear import centre, in_blocks, least_squares
from dige_compare.stats.prior import moment_prior

FEWEST_SPOTS, _MOST_SPOTS = 30, 3000
_MOST_GAPS = 30  # the work grows with their cube. A quarter of the spots is used in any case
JUST = 1 + 1e-9  # a factor that outweighs rounding
MARGIN = 1.1  # over the largest eigenvalue of pure noise, which varies from table to table
_SPOTS_PER_PATTERN = 10
_STRONGEST = 1e4  # beyond it a fit hardly changes, and precision is lost
_DIFFERING = 0.02  # the chance that a quiet, unchanged spot seems to differ


def usable_spots(problem: Problem) -> tuple[Ints, Floats]:
    """The spots that vary and have at least half of the df, and their variances."""
    values, (units, columns) = problem.values, problem.design.shape
    gaps = units - row_counts(values)
    rows = np.flatnonzero(
        gaps <= min((units - columns) / 2, max(_MOST_GAPS, np.quantile(gaps, 0.25)))
    )
    if not len(rows):
        return rows, np.empty(0)
    fits = in_blocks(least_squares, values[rows], problem.design)
    variance = np.concatenate([np.where(x.inverse[1].all(axis=0), x.variance, 0) for x in fits])
    return rows[variance > 1e-20], variance[variance > 1e-20]


def informative(problem: Problem) -> Problem:
    """The usable spots, evenly thinned by their variance."""
    rows, variance = usable_spots(problem)
    if len(rows) > _MOST_SPOTS:
        rows = rows[stable_order(variance)][:: ceil(len(rows) / _MOST_SPOTS)]
    return problem.of(rows)


def most_patterns(df: int, spots: int) -> int:
    return min(df - 1, spots // _SPOTS_PER_PATTERN)


class Residuals:
    """Usable spots, whose contrasts among the residuals are uncorrelated if there is no pattern.

    A gap is an unknown value. It takes the place that makes the spot's residuals likeliest, and
    what that leaves uncertain is carried along, as in the EM algorithm.
    """

    def __init__(self, problem: Problem) -> None:
        gaps = np.isnan(problem.values)
        self.values = filled(centre(problem.values, problem.design))
        self.df = (problem.df - gaps.sum(axis=1)).astype(float)
        counts = gaps.sum(axis=1)
        # The spots with one number of gaps are worked out together: their rows, and their gaps' units.
        batches = (np.flatnonzero(counts == count) for count in np.unique(counts[counts > 0]))
        self.batches = [(x, gaps[x].nonzero()[1].reshape(len(x), -1)) for x in batches]

    def completed(self, precision: Floats) -> tuple[Floats, list[Floats]]:
        """The values with each gap at its expectation, and by batch the covariance among a spot's gaps."""
        values = self.values.copy()
        doubts: list[Floats] = []
        for rows, places in self.batches:
            doubts.append(
                np.asarray(np.linalg.inv(precision[places[:, :, None], places[:, None]]), float)
            )
            pull = np.take_along_axis(values[rows] @ precision, places, axis=1)
            values[rows[:, None], places] -= np.einsum("sij,sj->si", doubts[-1], pull)
        return values, doubts

    def summed(self, doubts: list[Floats], spots: Flags) -> Floats:
        """The covariances among the gaps, summed over some spots, for each two units."""
        units = self.values.shape[1]
        sums = np.zeros(units**2)
        for (rows, places), doubt in zip(self.batches, doubts, strict=True):
            chosen = places[spots[rows]]
            cells = chosen[:, :, None] * units + chosen[:, None]
            np.add.at(sums, cells.ravel(), doubt[spots[rows]].ravel())
        return sums.reshape(units, units)

    def spread(self, doubts: list[Floats], weights: Floats) -> Floats:
        """What its gaps add to the variance of each weighted sum (row) of each spot's values."""
        added = np.zeros((len(self.values), len(weights)))
        for (rows, places), doubt in zip(self.batches, doubts, strict=True):
            of_gaps = weights.T[places]
            added[rows] = (of_gaps * (doubt @ of_gaps)).sum(axis=1)
        return added.T


class Spectrum(NamedTuple):
    """The covariance of an unchanged spot's residuals and effects.

    Attributes:
        axes: Weights on the units, a column for each direction among the residuals. The patterns
            come first.
        strength: The variance along each pattern, over that along the other directions.
        slopes: How each effect (row) follows a spot's loadings on the patterns, and an intercept.
    """

    axes: Floats
    strength: Floats
    slopes: Floats

    @property
    def directions(self) -> Floats:
        return self.axes[:, : len(self.strength)]

    @property
    def whitening(self) -> Floats:
        """The axes, scaled so that a spot's values along them have one variance."""
        others = np.ones(self.axes.shape[1] - len(self.strength))
        return self.axes / np.sqrt(np.append(self.strength, others))


class Seen(NamedTuple):
    """The spots under a spectrum.

    Attributes:
        values: With each gap at its expectation. ``doubt`` is as in Residuals.
        white: Their residuals along the scaled axes.
        variance: Each spot's moderated variance beyond the patterns. It rests on ``df`` of its own.
        effects: What the patterns leave of each effect (row), whose standard error is ``se``.
    """

    values: Floats
    doubt: list[Floats]
    white: Floats
    variance: Floats
    df: Floats
    effects: Floats
    se: Floats


def everything(seen: Seen) -> Flags:
    return np.ones(len(seen.df), dtype=bool)


def quietest(seen: Seen) -> Flags:
    """The half of the spots that vary least, in their residuals and their effects together."""
    squares = np.vecdot(seen.white, seen.white)
    squares += ((seen.effects / seen.se) ** 2).sum(axis=0) * seen.variance
    squares /= seen.df + len(seen.se)
    return squares <= median(squares) * JUST


def alike(seen: Seen) -> Flags:
    """The spots that give little sign of a change, and at least half of all.

    A spot whose change is unequal in the samples has a large error, so none counts as above the median.
    """
    se = np.minimum(seen.se, np.median(seen.se, axis=1, keepdims=True))
    size = np.abs(seen.effects / se).max(axis=0, initial=0)
    limit = -scipy.special.ndtri(_DIFFERING / 2 / max(len(se), 1))
    return np.asarray(size <= max(limit, median(size)) * JUST)


Choice = Callable[[Seen], Flags]


def _count(sizes: Floats, spots: int) -> int:
    """How many leading eigenvalues each stand out from the rest, by Marchenko and Pastur's edge.

    Only the first needs a margin: where gels share one pattern, weaker ones are the rule.
    """
    left = np.arange(len(sizes), 0, -1)
    edge = np.cumsum(sizes[::-1])[::-1] / left * (1 + np.sqrt(left / spots)) ** 2
    edge[0] *= MARGIN
    return int(np.argmin(sizes > edge))


class Learner:
    """Fits a spectrum to a choice of usable spots, and judges all of them by it.

    ``wanted`` fixes the number of patterns. Without ``recentre`` the effects get no intercept.
    """

    def __init__(
        self, problem: Problem, wanted: int | None = None, *, recentre: bool = False
    ) -> None:
        self.problem, self._wanted, self._recentre = problem, wanted, recentre
        self._residuals, self._estimators = Residuals(problem), problem.estimators[problem.effects]
        self.unscaled = self._estimators @ problem.covariance @ self._estimators.T
        self.plain = Spectrum(problem.contrasts, np.empty(0), np.zeros((len(self.unscaled), 1)))

    def seen(self, spectrum: Spectrum) -> Seen:
        residuals, whitening, df = self._residuals, spectrum.whitening, self._residuals.df
        values, doubt = residuals.completed(whitening @ whitening.T)
        white = values @ whitening
        raw = np.vecdot(white, white) / df
        variance = moment_prior(raw, df).posterior(raw, df)
        weights = self._estimators - spectrum.slopes[:, :-1] @ spectrum.directions.T
        of_gaps = residuals.spread(doubt, self._estimators)
        se = np.sqrt((self.unscaled.diagonal()[:, None] + of_gaps) * variance)
        effects = weights @ values.T - spectrum.slopes[:, -1:]
        return Seen(values, doubt, white, variance, df, effects, se)

    def _fitted(self, seen: Seen, chosen: Flags) -> Spectrum:
        contrasts, values = self.problem.contrasts, seen.values[chosen]
        scaled = values @ contrasts / np.sqrt(seen.variance[chosen])[:, None]
        of_gaps = contrasts.T @ self._residuals.summed(seen.doubt, chosen) @ contrasts
        sizes, axes = (x[..., ::-1] for x in np.linalg.eigh(scaled.T @ scaled + of_gaps))
        count = _count(sizes, len(values)) if self._wanted is None else self._wanted
        # Copied gels leave directions with no variance at all, and those are no yardstick.
        count = min(count, most_patterns(int((sizes > 1e-9 * sizes[0]).sum()), len(chosen)))
        axes, slopes = contrasts @ axes, np.zeros((len(seen.se), count + 1))
        loadings = np.vstack([axes[:, :count].T @ values.T, np.ones(len(values))])
        loadings = loadings[: count + self._recentre]
        for row, effect, se in zip(slopes, self._estimators @ values.T, seen.se, strict=True):
            weighted = loadings / se[chosen] ** 2
            row[: len(loadings)] = np.linalg.solve(weighted @ loadings.T, weighted @ effect)
        return Spectrum(axes, np.minimum(sizes[:count] / sizes[count:].mean(), _STRONGEST), slopes)

    def learn(self, spectrum: Spectrum, rounds: Sequence[Choice]) -> Spectrum:
        """The spots' variances, their choice and the spectrum depend on each other, so take turns."""
        for choose in rounds:
            seen = self.seen(spectrum)
            spectrum = self._fitted(seen, choose(seen))
            del seen  # with many gaps it is large
        return spectrum
