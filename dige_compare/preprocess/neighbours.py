"""Imputation from the k nearest spots (Troyanskaya et al. 2001), in blocks of bounded memory.

A spot that lacks over half of its values is neither a neighbour nor given any. That rule and
the plain mean of the neighbours are the R package impute's; see docs/provenance.md.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from dige_compare.common.arrays import Floats, Ints, divide, moments
from dige_compare.preprocess.impute import Setting

_BLOCK_CELLS = 200_000  # small enough for the processor's cache
_PAIRS = 2500  # likewise


def _candidates(rough: Floats, k: int, error: float) -> tuple[Ints, Ints]:
    """Rows and columns that surely include each row's k smallest, if ``rough`` is off by ``error``.

    The k-th smallest of the minima of some sets of columns bounds the k-th smallest of all, and
    is much cheaper to find.
    """
    rows, columns = rough.shape
    sets = min(columns, 12 * k)
    minima = rough[:, : columns - columns % sets].reshape(rows, -1, sets).min(axis=1)
    kth = min(k, sets) - 1
    reach = np.minimum(np.partition(minima, kth, axis=1)[:, kth, None] + 2 * error, 1e30)
    return np.divmod(np.flatnonzero(rough <= reach), columns)


def _pairs(
    needy: Ints, spots: int, k: int, screen: Callable[[Ints], Floats], error: float
) -> Iterator[tuple[Ints, Ints]]:
    """Spots and their possible neighbours, in batches that hold all pairs of their spots."""
    step, batch = max(32, _BLOCK_CELLS // spots), []
    for start in range(0, len(needy), step):
        block = needy[start : start + step]
        rough = screen(block)
        rough[np.arange(len(block)), block] = np.inf
        rows, columns = _candidates(rough, k, error)
        batch.append((block[rows], columns))
        if sum(len(x) for x, _ in batch) >= _PAIRS or start + step >= len(needy):
            own, others = map(np.concatenate, zip(*batch, strict=True))
            yield own, others
            batch = []


def _from_neighbours(
    values: Floats,
    k: int,
    screen: Callable[[Ints], Floats],
    error: float,
    measure: Callable[[Ints, Ints], Floats],
) -> Floats:
    """For each gap, the mean of the neighbours that have a value on that gel.

    ``screen`` gives distances from some spots to all, to within ``error``, by matrix products.
    ``measure`` then gives exact ones to the nearest few. Of equally distant spots, the earlier is
    the nearer.
    """
    guess = np.full(values.shape, np.nan)
    padded = np.vstack([values, guess[:1]])  # its last row stands in for a lacking neighbour
    seen, filled = (~np.isnan(padded)).astype(float), np.nan_to_num(padded)
    needy = np.flatnonzero(np.isnan(values).any(axis=1))
    for rows, columns in _pairs(needy, len(values), k, screen, error):
        exact = measure(rows, columns)
        order = np.lexsort((exact, rows))
        place = np.arange(len(order)) - np.searchsorted(rows, rows)
        chosen = (place < k) & ~np.isnan(exact[order])
        served, row = np.unique(rows[chosen], return_inverse=True)
        donors = np.full((min(k, len(values)), len(served)), len(values))
        donors[place[chosen], row] = columns[order[chosen]]
        guess[served] = divide(*(x.take(donors, axis=0).sum(axis=0) for x in (filled, seen)))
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
        seen, filled = (~np.isnan(y)).astype(float), np.nan_to_num(y)
        x = np.nan_to_num(y - np.nanmean(y))
        x /= np.abs(x).max() or 1.0
        # The last column makes the distance of spots that share no gel huge, rather than 0 / 0.
        tiny = np.full((len(y), 1), 1e-8)
        left, right, shared = (
            np.hstack(parts).astype(np.float32)
            for parts in ([x**2, seen, -2 * x, tiny], [seen, x**2, x, tiny], [seen, tiny**2])
        )
        right, shared_by_gel = right.T.copy(), shared.T.copy()
        # Each gel adds three terms, of at most 4 in all, and each step rounds by half an epsilon.
        error = 2 * (3 * y.shape[1] + 5) * float(np.finfo(np.float32).eps)

        def screen(spots: Ints) -> Any:
            squares = left[spots] @ right
            squares /= shared[spots] @ shared_by_gel
            return squares

        def measure(i: Ints, j: Ints) -> Floats:
            both, gap = seen.take(i, axis=0), filled.take(i, axis=0)
            both *= seen.take(j, axis=0)
            gap -= filled.take(j, axis=0)
            gap *= both
            return divide(np.einsum("ij,ij->i", gap, gap), np.einsum("ij->i", both))

        return _from_neighbours(y, setting.k, screen, error, measure)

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

        return mean[:, None] + _from_neighbours(y - mean[:, None], setting.k, screen, 1e-6, measure)

    return _on_usable_spots(values, guess)
