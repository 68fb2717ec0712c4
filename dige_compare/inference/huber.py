"""Huber's M-estimate of a linear model, for every spot at once. Spots are columns here."""

from collections.abc import Callable

import numpy as np

from dige_compare.common.arrays import Flags, Floats, Ints, membership
from dige_compare.common.errors import warn
from dige_compare.inference.linear import LinearFit, apply, centre, invert, weighted_gram

_K = 1.345
_MAD_TO_SD = 0.6745
_TOLERANCE = 1e-4
_ROUNDS = 1000

Refit = Callable[[Floats, Floats], Floats]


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
            warn(f"The Huber fit of {moving} spot(s) had not settled after {_ROUNDS} rounds.")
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
    return LinearFit(weighted_gram(design, weights), design.T @ (weights * y), variance, df)
