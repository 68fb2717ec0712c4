"""Imputation of normalized logs, and the table of imputations.

Every method takes the values and a Setting, and may leave a gap that it cannot fill. Random methods
are plain functions of the uniform numbers in the Setting, so that R can repeat them.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from dige_compare.common.arrays import Flags, Floats, Ints, divide, moments, row_means, row_origins
from dige_compare.common.errors import warn
from dige_compare.stats.kinds import Method, table

ROUNDS = 20
_COMPONENTS = 3
_REFITS = 5
# Neighbours are sought in blocks of distances, and batches of pairs, that fit the processor's cache.
_BLOCK_CELLS, _PAIRS = 200_000, 2500


@dataclass(frozen=True)
class Setting:
    """Each sample's group, the number of neighbours, and the seed of the random numbers."""

    groups: Ints
    k: int = 10
    seed: tuple[int, ...] = (0,)

    def uniform(self, spots: int, columns: int) -> Floats:
        return np.random.default_rng(self.seed).random((spots, columns))


@dataclass(frozen=True, kw_only=True)
class Imputation(Method):
    function: Callable[[Floats, Setting], Floats]
    below_detection: bool = False  # takes a gap for a value too low to be seen
    repeats: bool = False  # random, and repeated to see how often each spot is called
    uses_groups: bool = False
    uses_neighbours: bool = False
    uses_seed: bool = False
    bootstraps: bool = False  # takes the mean over random weightings of the spots


def finish(imputed: Floats, values: Floats) -> tuple[Floats, Flags]:
    """What follows every method: no gap is left, and a constant spot stays exactly constant.

    A gap that the method left gets the spot's own mean. The flags say which spots needed that.
    """
    left = np.isnan(imputed)
    if left.any():
        imputed = np.where(left, row_means(values)[:, None], imputed)
    first = row_origins(values)[:, None]  # a test would take rounding around it for spread
    same = np.isnan(values) & (np.abs(imputed - first) <= 1e-11 * np.abs(first))
    return np.where(same, first, imputed), np.asarray(left.any(axis=1))


def warn_of_fallback(spots: int) -> None:
    warn(
        f"{spots} spot(s) had no usable neighbour, and were filled with their own mean.",
        code="no-neighbours",
    )


def _draw_minima(values: Floats, setting: Setting, *, by_group: bool) -> Floats:
    """Meleth's methods 2 and 3: the minimum of a random gel, of the same group or of any."""
    pools = setting.groups if by_group else np.zeros_like(setting.groups)
    minima = np.fmin.reduce(values, axis=0)
    uniform = setting.uniform(*values.shape)
    drawn = np.empty(values.shape)
    for pool in np.unique(pools):
        gels = pools == pool
        drawn[:, gels] = minima[gels][(uniform[:, gels] * gels.sum()).astype(np.intp)]
    return np.where(np.isnan(values), drawn, values)


def _component_regression(values: Floats, weights: Floats) -> Floats:
    """Regress each spot's observed values on the leading patterns across gels, and predict.

    The patterns are the principal components of the centred spots. Each coefficient is shrunk by
    its component's ratio of noise to signal (Tipping and Bishop 1999), which keeps the regression
    defined for a spot with very few values. Gaps start at the spot's mean, and are refitted.
    """
    gaps = np.isnan(values)
    gels = values.shape[1]
    count = min(_COMPONENTS, gels - 2)
    filled = np.where(gaps, row_means(values)[:, None], values)
    rows = gaps.any(axis=1)
    seen, observed = (~gaps[rows]).astype(float), np.nan_to_num(values[rows])
    for _ in range(_REFITS if count > 0 else 0):
        centred = filled - filled.mean(axis=1, keepdims=True)
        sizes, patterns = np.linalg.eigh((centred.T * weights) @ centred / weights.sum())
        if sizes[-1] <= 0:
            break
        noise = max(sizes[1:-count].mean(), 1e-9 * sizes[-1])
        loadings = patterns[:, -count:] * np.sqrt(np.maximum(sizes[-count:] - noise, 0) / noise)
        design = np.column_stack([np.ones(gels), loadings])
        gram = np.tensordot(seen, design[:, :, None] * design[:, None], 1)
        gram += np.diag([0.0] + [1.0] * count)
        predicted = np.linalg.solve(gram, (observed @ design)[..., None])[..., 0] @ design.T
        filled[rows] = np.where(gaps[rows], predicted, observed)
    return filled


def _pcr(values: Floats, setting: Setting) -> Floats:
    return _component_regression(values, np.ones(len(values)))


def _multiple(values: Floats, setting: Setting) -> Floats:
    """The mean of repeated component regressions, each on a Bayesian bootstrap of the spots."""
    weights = -np.log1p(-setting.uniform(len(values), ROUNDS))
    total = sum(_component_regression(values, column) for column in weights.T)
    return np.where(np.isnan(values), total / ROUNDS, values)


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
            rows, columns = map(np.concatenate, zip(*batch, strict=True))
            yield rows, columns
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


def _on_usable_spots(guess: Callable[..., Floats], values: Floats, setting: Setting) -> Floats:
    """A spot that lacks over half of its values is neither a neighbour nor given any.

    That rule and the plain mean of the neighbours are the R package impute's; see docs/specification/provenance.md.
    """
    gaps = np.isnan(values)
    usable = 2 * gaps.sum(axis=1) <= values.shape[1]
    imputed = values.copy()
    if usable.any():
        imputed[usable] = np.where(gaps[usable], guess(values[usable], setting), values[usable])
    return imputed


def knn(y: Floats, setting: Setting) -> Floats:
    """Neighbours by the mean squared difference over the gels that two spots share (Troyanskaya 2001)."""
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


def _knn_correlation(y: Floats, setting: Setting) -> Floats:
    """Neighbours by Pearson correlation over at least three shared gels.

    Correlated spots can differ widely in volume, so a gap gets the spot's own mean plus its
    neighbours' deviations from theirs. Only a positive correlation makes a neighbour.
    """
    seen = (~np.isnan(y)).astype(float)
    _, mean, x, _ = moments(y)
    squared = x**2

    def screen(spots: Ints) -> Floats:
        n = seen[spots] @ seen.T
        sums, others = x[spots] @ seen.T, seen[spots] @ x.T
        spread = (n * (squared[spots] @ seen.T) - sums**2) * (
            n * (seen[spots] @ squared.T) - others**2
        )
        r = divide(n * (x[spots] @ x.T) - sums * others, np.sqrt(np.maximum(spread, 0)))
        return np.where((n >= 3) & (r > 0), -r, np.inf)

    def measure(i: Ints, j: Ints) -> Floats:
        a, b = moments(y[i] + 0 * y[j]), moments(y[j] + 0 * y[i])
        r = divide((a.centred * b.centred).sum(axis=1), np.sqrt(a.squares * b.squares))
        r = r.round(12)  # so that rounding does not decide between equal correlations
        return np.where((a.n >= 3) & (r > 0), -r, np.nan)

    return mean[:, None] + _from_neighbours(y - mean[:, None], setting.k, screen, 1e-6, measure)


IMPUTATIONS = table(
    Imputation("none", "no imputation", function=lambda x, _: x),
    Imputation(
        "knn",
        "the nearest spots by distance",
        "troyanskaya",
        function=partial(_on_usable_spots, knn),
        uses_neighbours=True,
    ),
    Imputation(
        "knn-correlation",
        "the nearest spots by correlation",
        "troyanskaya",
        function=partial(_on_usable_spots, _knn_correlation),
        uses_neighbours=True,
    ),
    Imputation("pcr", "principal component regression", function=_pcr),
    Imputation(
        "multiple",
        "the mean of 20 bootstrapped principal component regressions",
        function=_multiple,
        bootstraps=True,
        uses_seed=True,
    ),
    Imputation(
        "minimum",
        "the lowest value of the experiment",
        "meleth",
        function=lambda x, _: np.where(np.isnan(x), np.nanmin(x), x),  # Meleth's method 1
        below_detection=True,
    ),
    Imputation(
        "group-minima",
        "random draws from the gel minima of the same group",
        "meleth",
        function=partial(_draw_minima, by_group=True),
        uses_seed=True,
        below_detection=True,
        repeats=True,
        uses_groups=True,
    ),
    Imputation(
        "gel-minima",
        "random draws from the minima of all gels",
        "meleth",
        function=partial(_draw_minima, by_group=False),
        uses_seed=True,
        below_detection=True,
        repeats=True,
    ),
)
