"""A linear model for every spot at once, by least squares or by Huber's M-estimator.

Each spot has its own gaps, and so its own normal equations. Spots lie along the last axis of every
work array. An axis of length 1 means that all spots share that matrix.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy

from dige_compare.common.arrays import (
    Flags,
    Floats,
    Ints,
    blocks,
    divide,
    filled,
    membership,
    row_counts,
    row_origins,
)
from dige_compare.common.errors import warn

_ALIASED = 1e-9

# Of Huber's fit.
_K = 1.345
_MAD_TO_SD = 0.6745
_TOLERANCE = 1e-4
_ROUNDS = 1000

Refit = Callable[[Floats, Floats], Floats]


def invert(gram: Floats) -> tuple[Floats, Flags]:
    """A generalized inverse of each (p, p) matrix by Gauss-Jordan sweeps, and the columns used.

    A column that depends on earlier ones is passed over and gets a zero row and column.
    """
    swept = gram.copy()
    kept = np.empty(gram.shape[1:], dtype=bool)
    for k in range(len(gram)):
        kept[k] = swept[k, k] > _ALIASED * gram[k, k]
        reciprocal = 1 / np.where(kept[k], swept[k, k], np.inf)
        row = swept[k] * reciprocal
        swept -= swept[:, k, None] * row
        swept[k] = swept[:, k] = row
        swept[k, k] = -reciprocal
    return -swept, kept


def independent(design: Floats) -> Flags:
    """The columns that do not depend on earlier ones."""
    return invert((design.T @ design)[..., None])[1][:, 0]


def unscaled_covariance(design: Floats, weights: Floats | None = None) -> Floats:
    """Of the coefficients of a spot without gaps, with 0 for a column that depends on earlier ones."""
    weighed = design if weights is None else design * weights[:, None]
    return invert((design.T @ weighed)[..., None])[0][..., 0]


def correlation_of(covariance: Floats) -> Floats:
    sd = np.sqrt(np.diag(covariance))
    return divide(covariance, np.outer(sd, sd))


def apply(matrix: Floats, vector: Floats) -> Floats:
    """Multiply each spot's matrix by that spot's vector."""
    if matrix.shape[-1] == 1:
        return matrix[..., 0] @ vector
    return np.einsum("ijs,js->is", matrix, vector)


def product(a: Floats, b: Floats) -> Floats:
    """Multiply each spot's two matrices."""
    return np.einsum("ij...,jk...->ik...", a, b)


def compact(matrix: Floats) -> Any:
    """The matrix in the form that multiplies fastest."""
    return scipy.sparse.csr_array(matrix) if 15 * np.count_nonzero(matrix) < matrix.size else matrix


@dataclass(frozen=True)
class LinearFit:
    """The normal equations X'WX b = X'Wy of each spot, with its residual variance and df.

    With several error strata, ``strata`` has each one's part of X'WX, and ``variance`` and ``df``
    have a row for each.
    """

    gram: Floats
    moment: Floats
    variance: Floats
    df: Floats
    inverse: tuple[Floats, Flags]
    deviance: Floats | None = None  # of an unstructured REML fit, as -2 log likelihood
    strata: tuple[Floats, ...] = ()

    @classmethod
    def of(
        cls, gram: Floats, moment: Floats, squares: Floats, count: Floats, rounding: Floats | float
    ) -> "LinearFit":
        """From ``count`` values with this sum of squares. What is left within rounding is 0."""
        inverse, kept = invert(gram)
        beta, df = apply(inverse, moment), count - kept.sum(axis=0)
        # In this form an error in beta counts only squared, which matters if the gram is nearly singular.
        left = squares - (beta * (2 * moment - apply(gram, beta))).sum(axis=0)
        return cls(gram, moment, divide(left * (left > rounding), df), df, (inverse, kept))

    def restricted(self, columns: list[int]) -> "LinearFit":
        """The equations of a smaller model, still with the full model's variance."""
        if columns == list(range(len(self.gram))):
            return self
        gram, *strata = (part[np.ix_(columns, columns)] for part in (self.gram, *self.strata))
        moment = self.moment[columns]
        return replace(self, gram=gram, moment=moment, inverse=invert(gram), strata=tuple(strata))

    def contrasts(self, weights: Floats) -> tuple[Floats, Floats]:
        """The estimate of each contrast (row), and its variance over each stratum's variance.

        Both are NaN for a spot whose observed values do not determine this very contrast.
        """
        inverse = self.inverse[0]
        directions = (weights @ inverse.reshape(len(inverse), -1)).reshape(-1, *inverse.shape[1:])
        # The weights must come back through X'WX, measured in each column's own unit.
        units = np.sqrt(np.einsum("iis->is", self.gram))
        size = np.fmax.reduce(divide(np.abs(weights)[..., None], units), axis=1, keepdims=True)
        missed = np.abs(product(directions, self.gram) - weights[..., None])
        determined = (missed <= 1e-6 * size * units).all(axis=1, keepdims=True)
        directions = np.where(determined, directions, np.nan)
        images = [product(directions, part) for part in self.strata] or [weights[..., None]]
        unscaled = np.array([(image * directions).sum(axis=1) for image in images])
        return apply(directions, self.moment), unscaled

    def coefficients(self) -> tuple[Floats, Floats]:
        """Each one, and its standard error over the spot's SD, as R's lm gives them.

        Both are NaN where a spot's gaps make the column depend on earlier ones.
        """
        inverse, kept = self.inverse
        unscaled = np.where(kept, np.einsum("iis->is", inverse), np.nan)
        return np.where(kept, apply(inverse, self.moment), np.nan), np.sqrt(unscaled)

    def last(self, count: int) -> tuple[Floats, Floats]:
        """The last coefficients, and their covariance over each stratum's variance.

        One that a spot's gaps leave undetermined is 0, and so are its row and column.
        """
        first = len(self.gram) - count
        rows = self.inverse[0][first:]
        parts = [product(product(rows, part), rows.swapaxes(0, 1)) for part in self.strata]
        return apply(rows, self.moment), np.array(parts or [rows[:, first:]])


Fitter = Callable[[Floats, Floats], LinearFit]


def weighted(fit: Fitter, weights: Floats | None) -> Fitter:
    """The same fit, for samples whose precisions are in proportion to the weights."""
    if weights is None:
        return fit
    root = np.sqrt(weights)
    return lambda values, design: fit(centre(values, design) * root, design * root[:, None])


def in_blocks(fit: Fitter, values: Floats, design: Floats) -> Iterator[LinearFit]:
    """Fit so many spots at a time that their matrices stay small."""
    cells = sum(design.shape) ** 2 // 2
    return (fit(values[block], design) for block in blocks(len(values), cells))


def has_intercept(design: Floats) -> bool:
    return design.shape[1] > 1 and bool((design[:, 0] == 1).all())


def centre(values: Floats, design: Floats) -> Floats:
    """Shift each spot to start at 0 if the first column is an intercept, to keep precision."""
    return values - row_origins(values)[:, None] if has_intercept(design) else values.copy()


def column_products(design: Floats, other: Floats | None = None) -> Floats:
    """Products of all pairs of columns: times the weights, they give X'WX or X'WZ."""
    return (design.T[:, None] * (design if other is None else other).T).reshape(-1, len(design))


def weighted_gram(design: Floats, weights: Floats | Flags) -> Floats:
    """Each spot's X'WX, from weights with a row per sample."""
    p = design.shape[1]
    return (column_products(design) @ weights).reshape(p, p, -1)


def least_squares(values: Floats, design: Floats, precision: Floats | None = None) -> LinearFit:
    """Fit ``design`` (samples by columns) to each row of ``values``, skipping gaps.

    ``precision`` has a positive weight for each value.
    """
    y = centre(values, design)
    gaps = np.isnan(y)
    incomplete = gaps.any()
    weights = (~gaps).astype(float) if incomplete else np.ones((1, len(design)))
    if incomplete:
        y[gaps] = 0.0
    gram = weighted_gram(design, (weights if precision is None else weights * precision).T)
    moment = design.T @ (y if precision is None else y * precision).T
    inverse, kept = invert(gram)
    coefficients = apply(inverse, moment)
    y -= coefficients.T @ design.T
    if incomplete:
        y *= weights
    df = np.full(len(y), np.einsum("ij->i", weights) - kept.sum(axis=0))
    squares = np.einsum("ij,ij->i", y, y if precision is None else y * precision)
    squares[squares < 1e-26 * np.einsum("is,is->s", coefficients, moment)] = 0  # an exact fit
    return LinearFit(gram, moment, divide(squares, df), df, (inverse, kept))


class Precision(NamedTuple):
    """The inverse of each spot's covariance, with a row of ``cells`` for each two samples that it links."""

    first: Ints
    second: Ints
    cells: Floats

    @classmethod
    def independent(cls, values: Floats, weights: Floats) -> "Precision":
        seen, samples = ~np.isnan(values.T), np.arange(len(weights))
        return cls(samples, samples, (seen[:, :1] if seen.all() else seen) * weights[:, None])


class Blocked:
    """The normal equations of samples in blocks, each marked by a column of ``members``.

    The blocks' effects are never solved for, so the cost grows only in step with their number.
    The design's first ``random`` columns have effects with the variance of an error.
    """

    def __init__(
        self, values: Floats, design: Floats, members: Floats, precision: Precision, random: int = 0
    ) -> None:
        (first, second, cells), y, (n, p) = precision, filled(values.T), design.shape
        by_sample = compact(1.0 * (first == np.arange(n)[:, None]))
        weights, weighed = by_sample @ cells, by_sample @ (cells * y[second])
        self._gram = (column_products(design[first], design[second]) @ cells).reshape(p, p, -1)
        self._gram[range(random), range(random)] += 1
        self._moment, self._squares = design.T @ weighed, np.einsum("ns,ns->s", y, weighed)
        self._sizes, self._totals = compact(members.T**2) @ weights, compact(members.T) @ weighed
        sums = compact(column_products(design, members)) @ weights
        self._sums = sums.reshape(p, *self._sizes.shape)
        self._count, self._rounding = row_counts(values) + random, 1e-12 * self._squares

    def fit(self, ratio: float) -> LinearFit:
        """The blocks' effects have ``ratio`` times the errors' variance. If infinite, they are fixed."""
        weight = filled(divide(1, self._sizes + (1 / ratio if ratio else np.inf)))
        weighed = self._sums * weight
        gram = self._gram - product(weighed, self._sums.swapaxes(0, 1))
        varies = np.einsum("iis->is", gram) > _ALIASED * np.einsum("iis->is", self._gram)
        moment = (self._moment - apply(weighed, self._totals)) * varies
        squares = self._squares - (weight * self._totals**2).sum(axis=0)
        count = 1.0 * self._count - (ratio == np.inf) * (self._sizes > 0).sum(axis=0)
        return LinearFit.of(gram * varies * varies[:, None], moment, squares, count, self._rounding)

    def in_strata(self, ratio: float, within: LinearFit) -> LinearFit:
        """What this fit leaves unexplained, beyond the residuals ``within`` blocks, is between them."""
        whole = self.fit(ratio)
        left = filled(whole.variance * whole.df) - filled(within.variance * within.df)
        df = np.array([within.df, whole.df - within.df])
        variance = np.array([within.variance, divide(left * (left > self._rounding), df[1])])
        strata = within.gram, whole.gram - within.gram
        return replace(whole, variance=variance, df=df, strata=strata)


def _refit(design: Floats, rank: int) -> Refit:
    """Gives the fitted values under weights: the cells' means, if the model has one for each."""
    rows: dict[bytes, int] = {}
    cell = np.array([rows.setdefault(row.tobytes(), len(rows)) for row in design])
    members = membership(cell).T.copy()

    def by_cell(y: Floats, weights: Floats) -> Floats:
        means = members.dot(weights * y)
        means /= members.dot(weights) + 1e-300  # an empty cell has no residuals to spoil
        return means.take(cell, axis=0)

    def by_equations(y: Floats, weights: Floats) -> Floats:
        return design @ apply(invert(weighted_gram(design, weights))[0], design.T @ (weights * y))

    return by_cell if len(rows) == rank else by_equations


def _middles(n: Ints, samples: int) -> Ints:
    """Where the two middle values of each spot lie, among all spots' sorted values."""
    return np.array([(n - 1) // 2, n // 2]) + samples * np.arange(len(n))


def _reweigh(y: Floats, seen: Floats, going: Flags, refit: Refit) -> tuple[Floats, Floats]:
    """Each value's last weight, and each spot's last median residual.

    A few spots take many rounds, so the rounds make few calls and drop the spots that are done.
    """
    last_weights, last_median = seen.copy(), np.zeros(len(going))
    spots, complete = np.flatnonzero(going), bool(seen.all())
    y, seen = y.take(spots, axis=1), seen.take(spots, axis=1)
    n, rounding = seen.sum(axis=0).astype(np.intp), 2e-12 * _MAD_TO_SD * np.abs(y).max(axis=0)
    weights, hidden, ones = seen, np.where(seen, 0, np.inf), np.ones(len(y))
    residual, middles = (y - refit(y, weights)) * seen, _middles(n, len(y))
    for left in reversed(range(_ROUNDS if spots.size else 0)):
        size = np.abs(residual)
        if not complete:
            size += hidden
        ordered = size.T.copy()
        ordered.sort()
        middle = ordered.take(middles)
        twice = middle[0] + middle[1]
        bend, exact = twice * (_K / _MAD_TO_SD / 2), twice <= rounding
        if np.count_nonzero(exact):  # over half are fitted exactly: nothing is left to weigh
            twice[exact], bend[exact] = 0, 1
            weights = np.where(exact, weights, bend / np.maximum(size, bend))
        else:
            weights = np.divide(bend, np.maximum(size, bend, out=size), out=size)
        change, residual = residual, y - refit(y, weights)
        if not complete:
            residual *= seen
        length = ones.dot(change * change)
        change -= residual
        going = ones.dot(change * change) * _TOLERANCE**-2 > length
        going[exact] = False
        moving = np.count_nonzero(going)
        if moving and not left:
            warn(
                f"The Huber fit of {moving} spot(s) had not settled after {_ROUNDS} rounds.",
                code="huber-not-converged",
            )
        elif moving == len(spots):
            continue
        last_weights[:, spots], last_median[spots] = weights, twice / 2
        if not moving:
            break
        kept = going.nonzero()[0]
        spots, n, rounding, y, weights, residual = [
            x.take(kept, axis=-1) for x in (spots, n, rounding, y, weights, residual)
        ]
        middles = _middles(n, len(y))
        if not complete:
            seen, hidden = seen.take(kept, axis=1), hidden.take(kept, axis=1)
    return last_weights, last_median


def huber(values: Floats, design: Floats) -> LinearFit:
    """By reweighted least squares, with the scale from the median residual.

    A spot stops when its residuals change by less than 1e-4 of their length. Its variance is the
    square of the last scale, and its normal equations are the last weighted ones.
    """
    y = np.ascontiguousarray(centre(values, design).T)
    gaps = np.isnan(y)
    y[gaps] = 0
    seen = 1.0 - gaps
    rank = invert(weighted_gram(design, np.column_stack([np.ones(len(y)), seen])))[1].sum(axis=0)
    df = seen.sum(axis=0) - rank[1:]
    weights, median = _reweigh(y, seen, df > 0, _refit(design, rank[0]))
    variance = np.where(df > 0, (median / _MAD_TO_SD) ** 2, np.nan)
    gram = weighted_gram(design, weights)
    return LinearFit(gram, design.T @ (weights * y), variance, df, invert(gram))
