"""Cyclic loess normalization (Ballman et al. 2004), on Cleveland's (1979) robust smoother."""

import numpy as np

from dige_compare.common.arrays import Floats, Ints, divide, median, row_means, stable_order
from dige_compare.common.errors import InputError
from dige_compare.preprocess.scaling import log2

_SPAN = 0.7
_CYCLES = 3
_REFITS = 3
_STRIDE = 0.01  # lines are fitted at points about this share of the range apart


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


def lowess(x: Floats, y: Floats, span: float = _SPAN) -> Floats:
    """Smooth each row of ``y`` over the sorted ``x``."""
    anchors = _anchors(x)
    x = x - x.mean()
    at, near = x[anchors], _neighbourhoods(x, x[anchors], span)
    terms = np.empty((5, *y.shape))
    terms[0], terms[1], terms[2], terms[3], terms[4] = 1, x, x * x, y, x * y
    weighted, fitted, going = terms, np.empty(y.shape), np.ones(len(y), dtype=bool)
    for left in reversed(range(_REFITS + 1)):
        sums = (weighted.reshape(-1, len(x)) @ near.T).reshape(5, len(y), -1)
        mean_x, square, mean_y, product = divide(sums[1:], sums[0])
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


def cyclic_loess(volumes: Floats) -> Floats:
    """Three times, take from each gel the smooth of its log ratio to the spots' means."""
    logs = log2(volumes)
    seen = ~np.isnan(logs)
    if not seen.any(axis=0).all():
        raise InputError(f"Gel number {seen.any(axis=0).argmin() + 1} has no values. Remove it.")
    alike: dict[bytes, list[int]] = {}  # gels with the same gaps share their neighbourhoods
    for gel, own in enumerate(seen.T):
        alike.setdefault(own.tobytes(), []).append(gel)
    for _ in range(_CYCLES):
        means = row_means(logs)
        order = stable_order(means)
        for gels in alike.values():
            spots = order[seen[order, gels[0]]]
            cells = np.ix_(gels, spots)
            logs.T[cells] -= lowess(means[spots], logs.T[cells] - means[spots])
    return np.exp2(logs)
