"""REML for one variance and a free correlation between every two visits. Arrays are as in gls."""

from collections.abc import Iterator

import numpy as np

from dige_compare.common.arrays import Flags, Floats, Ints
from dige_compare.common.errors import warn
from dige_compare.inference.linear import apply, cross_products, invert

_ROUNDS = 500
_SCATTERED = 16
SEVERAL_PEAKS = (
    "For some spots the likelihood has several peaks in the correlation of visits. The highest "
    "found is used, and R's gls may stop on another."
)


def _climb(z: Floats, seen: Flags, padding: Floats, start: Floats) -> tuple[Floats, Floats]:
    """Average-information REML (Gilmour et al. 1995) from a covariance matrix per spot."""
    t = z.shape[2]
    first, second = np.triu_indices(t, 1)
    basis = np.zeros((1 + len(first), t, t))
    basis[0] = np.eye(t)
    basis[np.arange(1, len(basis)), first, second] = 1
    basis[np.arange(1, len(basis)), second, first] = 1
    both = seen[..., None] & seen[..., None, :]

    def evaluate(theta: Floats, spots: Ints) -> tuple[Floats, Floats, Floats, Floats]:
        """Z'V^-1 Z, the deviance, the next step, and the gain that the step promises."""
        full = np.tensordot(theta, basis, 1)
        valid = np.linalg.eigvalsh(full)[:, 0] > 1e-6 * theta[:, 0]
        v = np.where(both[spots] & valid[:, None, None, None], full[:, None], np.eye(t))
        w = np.linalg.inv(v) * both[spots]
        wz = w @ z[spots]
        cross = cross_products(z[spots], wz)
        gram = cross[:, :-1, :-1] + padding[spots, :-1, :-1]
        inverse = np.linalg.inv(gram)
        wx = wz[..., :-1]
        py = wz[..., -1:] - wx @ (inverse @ cross[:, :-1, -1:])[:, None]
        deviance = np.linalg.slogdet(v)[1].sum(axis=1) + np.linalg.slogdet(gram)[1]
        deviance += (py * z[spots, ..., -1:]).sum(axis=(1, 2, 3))
        slack = py @ py.swapaxes(2, 3) - w + wx @ inverse[:, None] @ wx.swapaxes(2, 3)
        score = np.tensordot(slack.sum(axis=1), basis, ([1, 2], [1, 2]))
        u = np.tensordot(py[..., 0], basis, ([2], [2])).swapaxes(2, 3)
        xu = cross_products(wx, u)
        information = cross_products(u, w @ u) - xu.swapaxes(1, 2) @ inverse @ xu
        # The ridge keeps a direction without curvature from passing for one without slope.
        information += 1e-4 * np.eye(len(basis)) / theta[:, :1, None] ** 2
        step = apply(invert(information.transpose(1, 2, 0))[0], score.T).T
        return cross, np.where(valid, deviance, np.inf), step, (step * score).sum(axis=1)

    theta = np.column_stack([start[:, 0, 0], start[:, first, second]])
    spots = np.arange(len(z))
    cross, deviance, step, gain = evaluate(theta, spots)
    stride = np.ones(len(z))
    for _ in range(_ROUNDS):
        spots = np.flatnonzero((gain > 1e-13) & (stride > 1e-5))
        if not spots.size:
            break
        trial = theta[spots] + stride[spots, None] * step[spots]
        outcome = evaluate(trial, spots)
        # Near the optimum the deviance is flat to rounding, and the promised gain decides.
        change = outcome[1] - deviance[spots]
        better = (change < -1e-7) | ((change < 1e-7) & (outcome[3] < gain[spots]))
        stride[spots] = np.where(better, np.minimum(1, 1.5 * stride[spots]), stride[spots] / 2)
        for kept, new in zip((theta, cross, deviance, step, gain), (trial, *outcome), strict=True):
            kept[spots[better]] = new[better]
    inside = np.linalg.eigvalsh(np.tensordot(theta, basis, 1))[:, 0] > 1e-4 * theta[:, 0]
    converged = inside & (gain < 1e-10)
    return cross * np.where(converged, theta[:, 0], np.nan)[:, None, None], np.where(
        converged, deviance, np.nan
    )


def _usual_starts(visits: int) -> Iterator[Floats]:
    """No correlation; high correlation throughout; and the same with one visit standing apart."""
    yield np.eye(visits)
    for apart in (None, *range(visits)) if visits > 2 else ():
        loading = np.where(np.arange(visits) == apart, 0.2, 0.93)
        yield np.outer(loading, loading) + np.diag(1 - loading**2)


def _scattered_starts(visits: int) -> Iterator[Floats]:
    """Correlation matrices of all shapes, the same on every run."""
    for draw in np.random.RandomState(0).normal(size=(_SCATTERED, visits, visits + 2)):
        draw[:, 0] += 2
        draw /= np.linalg.norm(draw, axis=1, keepdims=True)
        yield draw @ draw.T


def fit_unstructured(
    z: Floats, seen: Flags, padding: Floats, variance: Floats
) -> tuple[Floats, Floats]:
    """Each spot's Z'R^-1 Z and deviance, at the highest peak found. NaN if no start converges.

    With few subjects the likelihood often has several peaks, whose tests can differ widely. Spots
    that show more than one are searched further.
    """
    best, lowest = np.full(padding.shape, np.nan), np.full(len(z), np.nan)
    spots, several = np.arange(len(z)), np.zeros(len(z), dtype=bool)
    for starts in _usual_starts, _scattered_starts:
        for start in starts(z.shape[2]) if spots.size else ():
            cross, deviance = _climb(
                z[spots], seen[spots], padding[spots], variance[spots, None, None] * start
            )
            several[spots] |= np.abs(deviance - lowest[spots]) > 1e-5
            better = np.isnan(lowest[spots]) | (deviance < lowest[spots] - 1e-7)
            best[spots[better]], lowest[spots[better]] = cross[better], deviance[better]
        spots = np.flatnonzero(several)
    if spots.size:
        warn(SEVERAL_PEAKS)
    return best, lowest
