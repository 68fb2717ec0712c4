"""Array types, and row-wise summaries that skip gaps. Spots are rows and NaN is missing."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import wraps
from inspect import signature
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dige_compare.common.errors import InputError, listing

F = TypeVar("F", bound=Callable[..., Any])
Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Flags = NDArray[np.bool_]

EPSILON = float(np.finfo(float).eps)
_BLOCK_CELLS = 4_000_000
TEXT_CELL = 40  # a cell on its way to a file takes about the memory of so many numbers


def as_floats(values: ArrayLike, what: str, ndim: int) -> Floats:
    """Check a caller's array: numbers or NaN, in the given number of dimensions."""
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The {what} must be numbers, with NaN for missing: {error}.", code="bad-array"
        ) from None
    if array.ndim != ndim:
        shape = "a matrix with a row per spot" if ndim == 2 else "a flat list"
        raise InputError(
            f"The {what} must be {shape}; got {array.ndim} dimension(s).", code="bad-array"
        )
    if np.isinf(array).any():
        raise InputError(
            f"The {what} hold an infinite value. Use NaN for missing.", code="bad-array"
        )
    return array


def keeps_ids(function: F) -> F:
    """If its first argument is a DataFrame or a Series, so are its results of that shape."""
    first = next(iter(signature(function).parameters))

    @wraps(function)
    def with_ids(*args: Any, **kwargs: Any) -> Any:
        result, given = function(*args, **kwargs), args[0] if args else kwargs[first]
        if not hasattr(given, "iloc"):
            return result
        if isinstance(result, np.ndarray):
            return type(given)(result, *given.axes)
        by_spot = {name: x for name, x in vars(result).items() if np.shape(x) == given.shape}
        return replace(result, **{name: type(given)(x, *given.axes) for name, x in by_spot.items()})

    return cast(F, with_ids)


def aligned(table: Any, like: Any, what: str, axis: int = 0, like_axis: int = 0) -> Any:
    """``table`` with the ids of one axis in the order of ``like``'s, if both are pandas'."""
    if not hasattr(table, "iloc") or not hasattr(like, "iloc"):
        return table
    ids, wanted = table.axes[axis], like.axes[like_axis]
    if ids.equals(wanted):
        return table
    if ids.is_unique and wanted.is_unique and set(ids) == set(wanted):
        return table.reindex(wanted, axis=axis)
    # A table about the gels often has only row numbers, beside values whose gels have names.
    if like_axis and any(x.tolist() == list(range(len(x))) for x in (ids, wanted)):
        return table
    odd = [x for x in (*ids, *wanted) if x not in ids or x not in wanted]
    why = f"only one has {listing(odd)}" if odd else "some are repeated, and their order differs"
    raise InputError(
        f"The ids of {what} cannot be matched: {why}. Give both the same ids or, to pair them by "
        "position, pass one as an array with .to_numpy().",
        code="ids-differ",
    )


def as_p_values(p: ArrayLike) -> Floats:
    """Check a caller's p-values. NaN is allowed."""
    array = as_floats(p, "p-values", 1)
    outside = np.flatnonzero((array < 0) | (array > 1))
    if outside.size:
        raise InputError(
            f"P-values lie between 0 and 1, but number {outside[0] + 1} is {array[outside[0]]}.",
            code="bad-p-value",
        )
    return array


def divide(numerator: Any, denominator: Any) -> Floats:
    """Divide, giving NaN where the denominator is not positive."""
    return np.asarray(numerator / np.where(denominator > 0, denominator, np.nan), dtype=float)


def scatter(values: Floats, where: Flags) -> Floats:
    """Spread ``values`` over the true places of ``where``, with NaN in the others."""
    if where.all():
        return values
    full = np.full(where.shape + values.shape[1:], np.nan)
    full[where] = values
    return full


def blocks(rows: int, cells_per_row: int) -> Iterator[slice]:
    """Cut the rows into blocks whose work arrays take about 32 MB each."""
    step = max(1, _BLOCK_CELLS // max(1, cells_per_row))
    return (slice(start, start + step) for start in range(0, max(rows, 1), step))


def membership(codes: Ints) -> Floats:
    """A row for each entry, with a 1 in the column of its code."""
    return np.eye(codes.max() + 1)[codes]


def filled(values: Floats) -> Floats:
    """A copy with 0 in the gaps."""
    return np.where(np.isnan(values), 0.0, values)


def row_counts(values: Floats) -> Ints:
    gaps = np.isnan(values)
    return values.shape[1] - (gaps.sum(axis=1) if gaps.any() else np.zeros(len(gaps), np.intp))


def row_means(values: Floats) -> Floats:
    if values.size and not np.isnan(values).any():
        return np.asarray(values.sum(axis=1) / values.shape[1])
    return divide(filled(values).sum(axis=1), row_counts(values))


def median(values: Floats) -> float:
    """Of all values that are not NaN. NumPy's gives the same, but is several times slower."""
    parted = values[~np.isnan(values)]
    half = len(parted) // 2
    parted.partition(half)
    return float(parted[half] if len(parted) % 2 else (parted[:half].max() + parted[half]) / 2)


def sorted_medians(ordered: Floats, counts: Ints) -> Floats:
    """The median of each sorted row, whose first ``counts`` values are the observed ones."""
    rows = np.arange(len(ordered))
    return np.asarray((ordered[rows, (counts - 1) // 2] + ordered[rows, counts // 2]) / 2)


def row_medians(values: Floats) -> Floats:
    return sorted_medians(np.sort(values, axis=1), row_counts(values))


def row_origins(values: Floats) -> Floats:
    """The first observed value of each row.

    Subtracting it makes a constant row exactly zero, which subtracting a rounded mean does not.
    """
    first = values[:, 0]
    if not np.isnan(first).any():
        return first
    return np.asarray(values[np.arange(len(values)), np.argmax(~np.isnan(values), axis=1)])


class Moments(NamedTuple):
    """Per row: the count, the mean, and the deviations from it (0 in gaps) with their squares."""

    n: Ints
    mean: Floats
    centred: Floats
    squares: Floats

    @property
    def variance(self) -> Floats:
        return divide(self.squares, self.n - 1)


def moments(values: Floats) -> Moments:
    gaps, n, origin = np.isnan(values), row_counts(values), row_origins(values)
    centred = values - origin[:, None]
    centred[gaps] = 0.0
    shift = divide(np.einsum("ij->i", centred), n)
    centred -= shift[:, None]
    centred[gaps] = 0.0
    return Moments(n, origin + shift, centred, np.einsum("ij,ij->i", centred, centred))


def stable_order(values: Floats) -> Ints:
    """What sorts a vector and keeps ties in their order. The faster sort serves if there are none."""
    order = values.argsort()
    ordered = values[order]
    return order if (ordered[1:] > ordered[:-1]).all() else values.argsort(kind="stable")


def tie_runs(ordered: Floats) -> tuple[Ints, Ints]:
    """For sorted rows, the first and last position of the run of equal values around each."""
    position = np.arange(ordered.shape[-1])
    starts = np.ones(ordered.shape, dtype=bool)
    starts[..., 1:] = ordered[..., 1:] != ordered[..., :-1]
    first = np.maximum.accumulate(np.where(starts, position, 0), axis=-1)
    ends = np.where(np.roll(starts, -1, axis=-1), position, position.size)
    return first, np.minimum.accumulate(ends[..., ::-1], axis=-1)[..., ::-1]


def row_ranks(values: Floats) -> tuple[Floats, Floats]:
    """Mid-ranks within each row (NaN in gaps), and the row's sum of t^3 - t over ties of size t."""
    order = np.argsort(values, axis=1)
    order += values.shape[1] * np.arange(len(values))[:, None]
    ordered, ranks, ties = values.take(order), np.empty(values.size), np.zeros(len(values))
    ranks[order] = np.arange(1.0, values.shape[1] + 1)
    same = ordered[:, 1:] == ordered[:, :-1]
    if same.any():
        tied = same.any(axis=1)
        first, last = tie_runs(ordered[tied])
        ranks[order[tied]] = (first + last) / 2 + 1
        ties[tied] = ((last - first + 1.0) ** 2 - 1).sum(axis=1)
    return np.where(np.isnan(values), np.nan, ranks.reshape(values.shape)), ties


def mid_ranks(values: Floats) -> Floats:
    """Ranks of a vector from 1, with ties given their mean rank."""
    return np.asarray(row_ranks(values[None, :])[0][0])


def quantile(ordered: Floats, probability: float) -> float:
    """R's default (type 7) quantile of a sorted vector."""
    position = 1 + (len(ordered) - 1) * probability  # counted from 1, to round as in R
    low = int(position)
    below, above = ordered[low - 1], ordered[min(low, len(ordered) - 1)]
    weight = position - low
    return float(below if above == below else (1 - weight) * below + weight * above)


def quantiles(ordered: Floats, probabilities: Floats) -> Floats:
    """The same, for many probabilities at once."""
    position = 1 + (len(ordered) - 1) * probabilities
    low = position.astype(np.intp)
    below, above, weight = ordered[low - 1], ordered.take(low, mode="clip"), position - low
    return np.where(above == below, below, (1 - weight) * below + weight * above)


def distinct(ordered: Floats) -> Floats:
    """A sorted vector without its repeats."""
    first = np.ones(len(ordered), dtype=bool)
    first[1:] = ordered[1:] != ordered[:-1]
    return ordered[first]
