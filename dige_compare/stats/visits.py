"""The correlation between a subject's visits.

One spot of a few subjects says too little about it, so all spots are fitted together, each with a
scale of its own. The fit is by REML on the differences within subjects.
"""

import numpy as np
import scipy

from dige_compare.common.arrays import Floats, Ints, divide, filled, membership
from dige_compare.stats.linear import Blocked, LinearFit, Precision, apply, centre, column_products
from dige_compare.stats.model import Model

_AR1_LIMIT = 0.95
_UNEQUAL = 0.02  # a smaller departure hardly moves the error rate
_MOST_VISITS = 12
_FEWEST_DF = 100  # with less to go on, the visits are taken as equally correlated
_ROUNDS, _SETTLED = 1000, 1e-8


class Visits:
    """Some spots' subjects, of which those with the same gaps and weights share their arithmetic."""

    def __init__(self, values: Floats, model: Model, weights: Floats) -> None:
        assert model.subject is not None and model.visit is not None
        subject, visit, count = model.subject, model.visit, model.visit.max() + 1
        self._subject, self._visit, self._design = subject, visit, model.matrix
        self._values = centre(values, self._design)
        roots = np.zeros((subject.max() + 1, len(values), count))
        roots[subject, :, visit] = ~np.isnan(values.T) * np.sqrt(weights)[:, None]
        kinds, which, self._counts = np.unique(
            roots.view(f"V{roots.itemsize * count}"), return_inverse=True, return_counts=True
        )
        kinds = kinds.view(float).reshape(-1, count)
        self._scales = kinds[:, :, None] * kinds[:, None]
        self._pairs = first, second = np.nonzero(subject == subject[:, None])
        self._cells = which[subject[first], :, 0] * count**2
        self._cells += (visit[first] * count + visit[second])[:, None]
        self.subjects = int(self._counts @ ((kinds > 0).sum(axis=1) > 1))  # that have a difference

    def of_samples(self, pattern: Floats) -> Floats:
        return pattern[np.ix_(self._visit, self._visit)] * (self._subject == self._subject[:, None])

    def _inverses(self, pattern: Floats) -> Floats:
        padded = np.where(self._scales > 0, pattern, np.eye(len(pattern)))
        return np.linalg.inv(padded) * self._scales

    def precision(self, pattern: Floats) -> Precision:
        first, second = self._pairs
        return Precision(first, second, self._inverses(pattern).take(self._cells))

    def slope(self, pattern: Floats) -> Floats:
        """Of all spots' deviance, in each cell of the visits' covariance."""
        precision, (first, second) = self.precision(pattern), self._pairs
        fit = _within(self._values, self._design, self._subject, precision)
        inverse, inverses = fit.inverse[0], self._inverses(pattern)
        left = filled(self._values.T) - self._design @ apply(inverse, fit.moment)
        left = filled(divide(left, np.sqrt(fit.variance)))
        squares = column_products(self._design[first], self._design[second]).T @ inverse.reshape(
            -1, len(fit.df)
        )
        squares += left[first] * left[second]
        found = np.bincount(self._cells.ravel(), squares.ravel(), inverses.size).reshape(
            inverses.shape
        )
        sums = inverses.sum(axis=2, keepdims=True)
        within = inverses - filled(divide(sums * sums.mT, sums.sum(axis=1, keepdims=True)))
        slopes = self._counts[:, None, None] * within - within @ found @ within
        return filled(divide(slopes, self._scales)).sum(axis=0)


def _within(values: Floats, design: Floats, subject: Ints, precision: Precision) -> LinearFit:
    return Blocked(values, design, membership(subject), precision).fit(np.inf)


def _telling(values: Floats, model: Model, weights: Floats) -> tuple[Visits, Floats] | None:
    """The spots that say something of the correlation, and their df. None if that is too little."""
    assert model.subject is not None
    precision = Precision.independent(values, weights)
    plain = _within(centre(values, model.matrix), model.matrix, model.subject, precision)
    usable = (plain.variance > 0) & (plain.df > 1)
    if (plain.df[usable] - 1).sum() < _FEWEST_DF:
        return None
    return Visits(values[usable], model, weights), plain.df[usable]


def _autoregressive(visits: Visits, count: int) -> Floats:
    lags = np.abs(np.arange(count) - np.arange(count)[:, None])

    def slope(phi: float) -> float:
        """Beyond the limits it leads back to them."""
        if abs(phi) > _AR1_LIMIT:
            return float(np.sign(phi))
        return float((visits.slope(phi**lags) * lags * phi ** np.maximum(lags - 1, 0)).sum())

    return scipy.optimize.brentq(slope, -1, 1, xtol=_SETTLED) ** lags


def _unstructured(visits: Visits, count: int) -> Floats:
    """Any covariance of the differences between visits, with a mean variance of 1, by EM."""
    mean = np.full((count, count), 1 / count)
    apart = centring = np.eye(count) - mean
    for _ in range(_ROUNDS):
        slope = visits.slope(apart + mean + 1e-9 * centring) / visits.subjects
        slope -= centring * (slope * apart).sum() / (count - 1)  # the scale is fixed
        last, apart = apart, apart - apart @ slope @ apart
        apart = centring @ (apart + apart.T) @ centring
        apart *= (count - 1) / apart.trace()
        if np.abs(apart - last).max() < _SETTLED:
            break
    return apart + mean + 1e-9 * centring


def visits_unequal(values: Floats, model: Model) -> bool:
    """Whether the spots together show that some visits are more alike than others.

    Equally alike visits give the deviance no slope. Scaled as here, its squared length is about
    1 / epsilon - 1, with Box's epsilon.
    """
    count = model.visit.max() + 1 if model.timed and model.visit is not None else 0
    if not 2 < count <= _MOST_VISITS:
        return False
    if not (telling := _telling(values, model, np.ones(values.shape[1]))):
        return False
    visits, df = telling
    departure = (count - 1) * (visits.slope(np.eye(count)) ** 2).sum() / df.sum() ** 2
    return bool(departure > _UNEQUAL + 3 * count * (count - 1) / df.sum())


def pooled_correlation(values: Floats, model: Model, weights: Floats) -> Floats:
    """The covariance of the visits, apart from the subjects' own effects and a spot's scale."""
    assert model.visit is not None
    count = int(model.visit.max() + 1)
    if count < 3 or not (telling := _telling(values, model, weights)):
        return np.eye(count)
    return (_autoregressive if model.correlation == "ar1" else _unstructured)(telling[0], count)
