"""Normalizations and transforms, and their tables. ``stable`` and VSN have modules of their own."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dige_compare.common import arrays
from dige_compare.common.arrays import Floats, Ints, median, row_means
from dige_compare.common.errors import InputError
from dige_compare.stats.kinds import Method, table
from dige_compare.stats.stable import Gels, Normalized, stable
from dige_compare.stats.vsn import vsn, vsn_converged

# Of cyclic loess and its smoother.
_SPAN = 0.7
_CYCLES = 3
_REFITS = 3
_STRIDE = 0.01  # lines are fitted at points about this share of the range apart


@dataclass(frozen=True, kw_only=True)
class Normalization(Method):
    function: Callable[[Floats, Gels], Normalized]
    gives_logs: bool = False
    gives_fractions: bool = False
    uses_groups: bool = False
    centres_ratios: bool = False  # with an internal standard, it acts on the ratios to it
    matches_gels: bool = True  # which takes enough spots that do not change
    takes_reference: bool = False  # spots that are known not to change
    label_free_form: str | None = None  # the nearest method that does not use the groups


@dataclass(frozen=True, kw_only=True)
class Transform(Method):
    function: Callable[[Floats], Floats]
    logarithm: bool = False  # so it needs positive values, and turns ratios into differences
    linear_near_zero: bool = False  # and logarithmic only for large values


def _positive(sizes: Floats, what: str) -> Floats:
    bad = np.flatnonzero(~(sizes > 0))
    if bad.size:
        raise InputError(
            f"The {what} of gel number {bad[0] + 1} is not positive, so it cannot be scaled. "
            "Check that column, or use `--normalize vsn`.",
            code="gel-not-positive",
            fix={"normalize": "vsn"},
        )
    return sizes


def _totals(volumes: Floats) -> Floats:
    return _positive(np.nansum(volumes, axis=0), "total volume")


def _by_median(volumes: Floats) -> Floats:
    """Scale each gel so that its median is the geometric mean of all gels' medians."""
    medians = _positive(arrays.row_medians(volumes.T), "median volume")
    return volumes * (np.exp(np.log(medians).mean()) / medians)


def _by_median_log(logs: Floats) -> Floats:
    medians = arrays.row_medians(logs.T)
    return logs - medians + np.nanmean(medians)


def _on_logs(method: Callable[[Floats], Floats]) -> Callable[[Floats, Gels], Normalized]:
    return lambda volumes, _: Normalized(np.exp2(method(log2(volumes))))


def _group_total(volumes: Floats, groups: Ints) -> Floats:
    """Meleth's normalization 2: scale gels to their group's median total, over the grand total."""
    totals = _totals(volumes)
    target = np.empty_like(totals)
    for group in np.unique(groups):
        target[groups == group] = np.median(totals[groups == group])
    return volumes * (target / totals) / totals.sum()


def log2(volumes: Floats) -> Floats:
    if (volumes <= 0).any():
        raise InputError(
            "Some volumes are zero or negative, and have no logarithm. "
            "Use `--normalize vsn` or `--transform arsinh`, which accept them.",
            code="no-logarithm",
            fix=[{"normalize": "vsn"}, {"transform": "arsinh"}],
        )
    return np.log2(volumes)


def _arsinh(volumes: Floats) -> Floats:
    """arsinh in log2 units: it equals log2 for large volumes, and is linear near zero."""
    return np.arcsinh(volumes) / np.log(2) - 1


def _read_off(ordered: Floats, position: Floats) -> Floats:
    """Interpolate a sorted vector at fractional positions."""
    low = position.astype(np.intp)
    below = ordered[low]
    return below + (ordered.take(low + 1, mode="clip") - below) * (position - low)


def quantile_normalize(values: Floats) -> Floats:
    """Give every gel the mean of all gels' quantile functions (Bolstad et al. 2003).

    A gel with gaps contributes the quantiles of what it has, and keeps its gaps. Tied values
    share their mean rank, so they stay tied.
    """
    spots, gels = values.shape
    columns = np.array(values.T, order="C")
    gaps = np.isnan(columns)
    counts = spots - gaps.sum(axis=1)
    if counts.min() < 2:
        raise InputError(
            f"Quantile normalization needs two values on every gel, and gel number "
            f"{counts.argmin() + 1} has {counts.min()}. Remove it, or use `--normalize none`.",
            code="empty-gel",
            fix={"normalize": "none"},
        )
    columns[gaps] = np.inf  # sorts last like NaN, but keeps NumPy on its fast sort
    steps = np.arange(spots, dtype=float)
    reference = np.zeros(spots)
    placed = []
    for column, n in zip(columns, counts, strict=True):
        order = np.argsort(column)[:n]
        ordered = column[order]
        reference += ordered if n == spots else _read_off(ordered, steps * (n - 1) / (spots - 1))
        tied = (ordered[1:] == ordered[:-1]).any()
        placed.append((order, np.add(*arrays.tie_runs(ordered)) / 2 if tied else steps[:n], tied))
    reference /= gels

    columns.fill(np.nan)
    for column, (order, rank, tied) in zip(columns, placed, strict=True):
        n = len(order)
        exact = n == spots and not tied
        column[order] = reference if exact else _read_off(reference, rank * (spots - 1) / (n - 1))
    return columns.T


def _anchors(x: Floats) -> Ints:
    """From each anchor, the next is the last point within a stride, or else the next point."""
    stride = _STRIDE * (x[-1] - x[0])
    after_ties, reach = x.searchsorted(x, "right"), x.searchsorted(x + stride, "right") - 1
    following = np.maximum(after_ties, reach).tolist()
    anchors = [0]
    while following[anchors[-1]] < len(x):
        anchors.append(following[anchors[-1]])
    return np.array(anchors)


def _tapered(distance: Floats, power: int) -> Floats:
    """(1 - d^power)^power, taken as 1 and as 0 within a thousandth of either end.

    The distances are overwritten.
    """
    distance[distance <= 0.001], distance[distance > 0.999] = 0, 1
    inner = distance * distance
    if power == 3:
        inner *= distance
    np.subtract(1, inner, out=inner)
    weight = np.multiply(inner, inner, out=distance)
    if power == 3:
        weight *= inner
    return weight


def _neighbourhoods(x: Floats, at: Floats, span: float) -> Floats:
    """Each anchor's tricube weights on its nearest points."""
    count = min(max(int(span * len(x) + 1e-7), 2), len(x))
    first = (x[: len(x) - count] + x[count:]).searchsorted(2 * at)
    radius = np.maximum(at - x[first], x[first + count - 1] - at)
    distance = x - at[:, None]
    distance /= np.maximum(radius, 1e-300)[:, None]
    return _tapered(np.abs(distance, out=distance), 3)


def lowess(x: Floats, y: Floats, span: float = _SPAN, refits: int = _REFITS) -> Floats:
    """Smooth each row of ``y`` over the sorted ``x``, by Cleveland's (1979) robust smoother."""
    anchors = _anchors(x)
    x = x - x.mean()
    at, near = x[anchors], _neighbourhoods(x, x[anchors], span)
    terms = np.empty((5, *y.shape))
    terms[0], terms[1], terms[2], terms[3], terms[4] = 1, x, x * x, y, x * y
    weighted, fitted, going = terms, np.empty(y.shape), np.ones(len(y), dtype=bool)
    for left in reversed(range(refits + 1)):
        sums = (weighted.reshape(-1, len(x)) @ near.T).reshape(5, len(y), -1)
        mean_x, square, mean_y, product = arrays.divide(sums[1:], sums[0])
        spread = square - mean_x**2
        spread[spread <= (0.001 * (x[-1] - x[0])) ** 2] = np.inf  # too narrow for a slope
        line = mean_y + (product - mean_x * mean_y) / spread * (at - mean_x)
        line = np.where(sums[0] > 0, line, y[:, anchors])
        for gel in going.nonzero()[0]:
            fitted[gel] = np.interp(x, at, line[gel])
        if left:
            size = np.abs(y - fitted)
            limit = 6 * np.array([median(gel) for gel in size])
            going &= limit > 1e-7 * row_means(size)  # otherwise most points are fitted exactly
            weighted = terms * _tapered(size / np.where(going, limit, np.inf)[:, None], 2)
    return fitted


def _cyclic_loess(logs: Floats) -> Floats:
    """Three times, take from each gel the smooth of its log ratio to the spots' means (Ballman 2004)."""
    seen = ~np.isnan(logs)
    if not seen.any(axis=0).all():
        raise InputError(
            f"Gel number {seen.any(axis=0).argmin() + 1} has no values. Remove it.",
            code="empty-gel",
        )
    alike: dict[bytes, list[int]] = {}  # gels with the same gaps share their neighbourhoods
    for gel, present in enumerate(seen.T):
        alike.setdefault(present.tobytes(), []).append(gel)
    for _ in range(_CYCLES):
        means = row_means(logs)
        order = arrays.stable_order(means)
        for gels in alike.values():
            spots = order[seen[order, gels[0]]]
            cells = np.ix_(gels, spots)
            logs.T[cells] -= lowess(means[spots], logs.T[cells] - means[spots])
    return logs


NORMALIZATIONS = table(
    Normalization(
        "stable",
        "normalization on the spots that appear unchanged",
        function=stable,
        takes_reference=True,
        uses_groups=True,
    ),
    Normalization(
        "quantile",
        "quantile normalization",
        "bolstad",
        function=lambda x, _: Normalized(quantile_normalize(x)),
    ),
    Normalization(
        "quantile-log",
        "quantile normalization of the logs",
        "bolstad",
        function=_on_logs(quantile_normalize),
    ),
    Normalization(
        "none", "no normalization", function=lambda x, _: Normalized(x), matches_gels=False
    ),
    Normalization(
        "median",
        "scaling to equal medians",
        function=lambda x, _: Normalized(_by_median(x)),
        centres_ratios=True,
    ),
    Normalization(
        "median-log",
        "shifting the logs to equal medians",
        function=_on_logs(_by_median_log),
        centres_ratios=True,
    ),
    Normalization(
        "total",
        "division by each gel's total volume",
        function=lambda x, _: Normalized(x / _totals(x)),  # as PDQuest does
        gives_fractions=True,
    ),
    Normalization(
        "experiment-total",
        "division by the experiment's total volume",
        "meleth",
        function=lambda x, _: Normalized(x / _totals(x).sum()),  # Meleth's normalization 1
        matches_gels=False,
        gives_fractions=True,
    ),
    Normalization(
        "group-total",
        "scaling to the median gel total of each group",
        "meleth",
        function=lambda x, gels: Normalized(_group_total(x, gels.groups)),
        caution="`--normalize group-total` uses the labels, so a chance difference between the "
        "groups' totals shifts every spot. That gives more false calls than alpha says. Prefer "
        "`--normalize stable`.",
        label_free_form="total",
        gives_fractions=True,
        uses_groups=True,
    ),
    Normalization(
        "cyclic-loess",
        "cyclic loess normalization",
        "ballman",
        function=_on_logs(_cyclic_loess),
    ),
    Normalization(
        "vsn",
        "variance-stabilizing normalization",
        "huber",
        function=lambda x, _: Normalized(vsn(x)),
        gives_logs=True,
    ),
    Normalization(
        "vsn-converged",
        "variance-stabilizing normalization, run to its optimum",
        "huber",
        function=lambda x, _: Normalized(vsn_converged(x)),
        gives_logs=True,
    ),
)

TRANSFORMS = table(
    Transform("log2", "the log2 scale", function=log2, logarithm=True),
    Transform("arsinh", "the arsinh scale, in log2 units", function=_arsinh, linear_near_zero=True),
    Transform("none", "the linear scale", function=lambda x: x),
)
