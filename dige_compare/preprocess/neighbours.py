"""Imputation from the k nearest spots (Troyanskaya et al. 2001), in blocks of bounded memory.

A spot that lacks over half of its values is neither a neighbour nor given any.
"""

from collections.abc import Callable

import numpy as np

from dige_compare.arrays import Floats, Ints, divide, moments, row_means
from dige_compare.preprocess.impute import Setting

_BLOCK_CELLS = 250_000  # small enough for the processor's cache
_SPARE = 6


def _from_neighbours(
    values: Floats,
    k: int,
    screen: Callable[[Ints], Floats],
    measure: Callable[[Ints, Ints], Floats],
) -> Floats:
    """For each gap, the mean of the neighbours that have a value on that gel.

    ``screen`` gives rough distances from some spots to all, by matrix products. ``measure`` then
    gives exact ones to the nearest few. Of equally distant spots, the earlier is the nearer.
    """
    guess = np.full(values.shape, np.nan)
    needy = np.flatnonzero(np.isnan(values).any(axis=1))
    most = min(k + _SPARE, len(values)) - 1
    step = max(16, _BLOCK_CELLS // len(values))
    for start in range(0, len(needy), step):
        spots = needy[start : start + step]
        rough = screen(spots)
        rough[np.arange(len(spots)), spots] = np.inf
        reach = np.partition(rough, most, axis=1)[:, most, None]
        rows, columns = np.divmod(np.flatnonzero(rough <= reach), len(values))
        exact = np.where(spots[rows] == columns, np.nan, measure(spots[rows], columns))
        order = np.lexsort((exact, rows))
        place = np.arange(len(order)) - np.searchsorted(rows, rows)
        chosen = (place < k) & ~np.isnan(exact[order])
        donors = np.full((len(spots), values.shape[1], min(k, len(values))), np.nan)
        donors[rows[chosen], :, place[chosen]] = values[columns[order][chosen]]
        guess[spots] = row_means(donors.reshape(-1, donors.shape[2])).reshape(len(spots), -1)
    return guess


def _on_usable_spots(values: Floats, guess: Callable[[Floats], Floats]) -> Floats:
    gaps = np.isnan(values)
    usable = 2 * gaps.sum(axis=1) <= values.shape[1]
    imputed = values.copy()
    if usable.any():
        imputed[usable] = np.where(gaps[usable], guess(values[usable]), values[usable])
    return imputed


def knn(values: Floats, setting: Setting) -> Floats:
    """Neighbours by the mean squared difference over the gels that two spots share."""

    def guess(y: Floats) -> Floats:
        seen = (~np.isnan(y)).astype(float)
        x = np.nan_to_num(y - np.nanmean(y))
        left, right = np.hstack([x**2, seen, -2 * x]), np.hstack([seen, x**2, x]).T.copy()
        seen_by_gel = seen.T.copy()

        def screen(spots: Ints) -> Floats:
            squares = left[spots] @ right
            with np.errstate(invalid="ignore"):
                squares /= seen[spots] @ seen_by_gel
            return np.fmin(squares, np.inf, out=squares)

        return _from_neighbours(y, setting.k, screen, lambda i, j: row_means((y[i] - y[j]) ** 2))

    return _on_usable_spots(values, guess)


def knn_correlation(values: Floats, setting: Setting) -> Floats:
    """Neighbours by Pearson correlation over at least three shared gels.

    Correlated spots can differ widely in volume, so a gap gets the spot's own mean plus its
    neighbours' deviations from theirs. Only a positive correlation makes a neighbour.
    """

    def guess(y: Floats) -> Floats:
        seen = (~np.isnan(y)).astype(float)
        _, mean, x, _ = moments(y)
        squared = x**2

        def screen(spots: Ints) -> Floats:
            n = seen[spots] @ seen.T
            own, other = x[spots] @ seen.T, seen[spots] @ x.T
            spread = (n * (squared[spots] @ seen.T) - own**2) * (
                n * (seen[spots] @ squared.T) - other**2
            )
            r = divide(n * (x[spots] @ x.T) - own * other, np.sqrt(np.maximum(spread, 0)))
            return np.where((n >= 3) & (r > 0), -r, np.inf)

        def measure(i: Ints, j: Ints) -> Floats:
            a, b = moments(y[i] + 0 * y[j]), moments(y[j] + 0 * y[i])
            r = divide((a.centred * b.centred).sum(axis=1), np.sqrt(a.squares * b.squares))
            r = r.round(12)  # so that rounding does not decide between equal correlations
            return np.where((a.n >= 3) & (r > 0), -r, np.nan)

        return mean[:, None] + _from_neighbours(y - mean[:, None], setting.k, screen, measure)

    return _on_usable_spots(values, guess)
