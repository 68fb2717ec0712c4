"""Repeated measures by generalized least squares, with each spot's correlation fitted by REML.

All visits share one variance. Work arrays are (spot, subject, visit, column), where the columns are
the design's and then the response, and a missing visit is a row of zeros. Where the correlation has
one parameter, that is u: the correlation, stretched over the whole line by the inverse of tanh.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from dige_compare.common.arrays import Flags, Floats, Ints, blocks
from dige_compare.common.errors import warn
from dige_compare.stats import linear
from dige_compare.stats.linear import LinearFit, apply, invert
from dige_compare.stats.model import Model

# Beyond 4 either way, the correlation matrix is as good as singular.
_STRETCHES = [-4, -2, -1, -0.4, 0.1, 0.5, 1, 2, 4]
_GRID = np.union1d([-7, 7], np.linspace(_STRETCHES[:-1], _STRETCHES[1:], 5).round(3))
# Of the search for an unstructured correlation.
_ROUNDS, _SCATTERED = 500, 16

# Given a parameter for each of some spots: -2 times their log likelihood, less a constant.
Deviance = Callable[[Floats, Ints], Floats]
# Given a parameter for each of some spots: their Z'R^-1 Z, and the log determinant of R.
Structure = Callable[[Floats, Ints], tuple[Floats, Floats]]


def _cross_products(a: Floats, b: Floats) -> Floats:
    """Sum the outer products of the last axis over subjects and visits."""
    shape = (len(a), int(np.prod(a.shape[1:-1])), -1)
    return a.reshape(shape).transpose(0, 2, 1) @ b.reshape(shape)


def _highest_peak(deviance: Deviance, count: int) -> tuple[Floats, Flags]:
    """Each of ``count`` spots' best parameter, and whether it was one of several peaks.

    The parameter is NaN if the likelihood is flat, or highest at the correlation's limit.
    """
    from scipy.optimize.elementwise import find_minimum  # not loaded by `import scipy`

    spots = np.arange(count)
    survey = np.array([deviance(np.full(count, u), spots) for u in _GRID])
    peaks = (survey[1:-1] < survey[:-2]) & (survey[1:-1] <= survey[2:])
    at, some = np.nonzero(peaks & (np.ptp(survey, axis=0) > 1e-6))
    found = find_minimum(
        lambda u, which: deviance(u, which.astype(np.intp)),
        (_GRID[at], _GRID[at + 1], _GRID[at + 2]),
        args=(some,),
        tolerances={"xatol": 1e-7, "frtol": 0},
    )
    places, heights = np.full((2, *peaks.shape), np.inf)
    places[at, some], heights[at, some] = found.x, np.where(found.success, found.f_x, np.inf)
    lowest, limits = heights.min(axis=0), survey[[0, -1]].min(axis=0)
    best = np.where(heights < lowest + 1e-7, places, -np.inf).max(axis=0)  # of a tie, the largest
    best[~(lowest < limits - 1e-7)] = np.nan

    # On a flat peak, rounding misleads a search by heights. A parabola through wider points is surer.
    left, right = (deviance(best + side, spots) - lowest for side in (-1e-3, 1e-3))
    step = 1e-3 * (left - right) / (2 * (left + right))
    best += np.where((np.abs(step) > 1e-5) & (np.abs(step) < 1e-3), step, 0)
    return best, (peaks.sum(axis=0) > 1) & ~np.isnan(best)


def _climb_correlations(
    z: Floats, seen: Flags, padding: Floats, start: Floats
) -> tuple[Floats, Floats]:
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
        cross = _cross_products(z[spots], wz)
        gram = cross[:, :-1, :-1] + padding[spots, :-1, :-1]
        inverse = np.linalg.inv(gram)
        wx = wz[..., :-1]
        py = wz[..., -1:] - wx @ (inverse @ cross[:, :-1, -1:])[:, None]
        deviance = np.linalg.slogdet(v)[1].sum(axis=1) + np.linalg.slogdet(gram)[1]
        deviance += (py * z[spots, ..., -1:]).sum(axis=(1, 2, 3))
        slack = py @ py.swapaxes(2, 3) - w + wx @ inverse[:, None] @ wx.swapaxes(2, 3)
        score = np.tensordot(slack.sum(axis=1), basis, ([1, 2], [1, 2]))
        u = np.tensordot(py[..., 0], basis, ([2], [2])).swapaxes(2, 3)
        xu = _cross_products(wx, u)
        information = _cross_products(u, w @ u) - xu.swapaxes(1, 2) @ inverse @ xu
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
    variance = np.where(converged, theta[:, 0], np.nan)
    return cross * variance[:, None, None], np.where(converged, deviance, np.nan)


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


def _fit_unstructured(
    z: Floats, seen: Flags, padding: Floats, variance: Floats
) -> tuple[Floats, Floats, Flags]:
    """Each spot's Z'R^-1 Z and deviance, at the highest peak found. NaN if no start converges.

    With few subjects the likelihood often has several peaks, whose tests can differ widely. Spots
    that show more than one are searched further, and flagged.
    """
    best, lowest = np.full(padding.shape, np.nan), np.full(len(z), np.nan)
    spots, several = np.arange(len(z)), np.zeros(len(z), dtype=bool)
    for starts in _usual_starts, _scattered_starts:
        for start in starts(z.shape[2]) if spots.size else ():
            cross, deviance = _climb_correlations(
                z[spots], seen[spots], padding[spots], variance[spots, None, None] * start
            )
            several[spots] |= np.abs(deviance - lowest[spots]) > 1e-5
            better = np.isnan(lowest[spots]) | (deviance < lowest[spots] - 1e-7)
            best[spots[better]], lowest[spots[better]] = cross[better], deviance[better]
        spots = np.flatnonzero(several)
    return best, lowest, several


def _compound(z: Floats, seen: Flags) -> Structure:
    n = seen.sum(axis=2)
    sums, plain = z.sum(axis=2), _cross_products(z, z)
    lowest = -1 / np.maximum(n.max(axis=1) - 1, 1)

    def structure(u: Floats, spots: Ints) -> tuple[Floats, Floats]:
        rho = lowest[spots] + (1 - lowest[spots]) * (1 + np.tanh(u)) / 2
        within, between = 1 - rho[:, None], 1 + (n[spots] - 1) * rho[:, None]
        shared = _cross_products(sums[spots] * (rho[:, None] / between)[..., None], sums[spots])
        log_det = ((n[spots] - 1) * np.log(within) + np.log(between)).sum(axis=1)
        return (plain[spots] - shared) / within[..., None], log_det

    return structure


def _autoregressive(z: Floats, seen: Flags) -> Structure:
    """Each value depends on the last one observed, with correlation rho to the power of the lag.

    So Z'R^-1 Z is a weighted sum of a few cross-products per lag, which are formed only once.
    """
    visits = np.arange(z.shape[2])
    latest = np.maximum.accumulate(np.where(seen, visits, -1), axis=2)
    before = np.concatenate([np.full_like(latest[..., :1], -1), latest[..., :-1]], axis=2)
    lag = np.where(seen & (before >= 0), visits - before, 0)
    previous = np.take_along_axis(z, np.maximum(before, 0)[..., None], axis=2)
    lags = np.unique(np.append(lag[lag > 0], 1))
    plain, products = _cross_products(z, z), []
    for step in lags:
        now, then = (part * (lag == step)[..., None] for part in (z, previous))
        mixed = _cross_products(now, then)
        squares = _cross_products(now, now) + _cross_products(then, then)
        products += [squares, -mixed - mixed.transpose(0, 2, 1)]
    stacked = np.stack(products, axis=1).reshape(len(z), 2 * len(lags), -1)
    counts = np.stack([(lag == step).sum(axis=(1, 2)) for step in lags], axis=1)

    def structure(u: Floats, spots: Ints) -> tuple[Floats, Floats]:
        phi = np.tanh(u)[:, None] ** lags
        weights = np.stack([phi**2, phi], axis=2) / (1 - phi**2)[..., None]
        extra = weights.reshape(len(u), 1, -1) @ stacked[spots]
        log_det = (counts[spots] * np.log1p(-(phi**2))).sum(axis=1)
        return plain[spots] + extra.reshape(-1, *plain.shape[1:]), log_det

    return structure


def _one_parameter(structure: Structure, padding: Floats, df: Floats) -> tuple[Floats, Flags]:
    """Z'R^-1 Z at the highest peak, or NaN at the correlation's limit, and the spots with several."""

    def deviance(u: Floats, spots: Ints) -> Floats:
        cross, log_det = structure(u, spots)
        cross += padding[spots]
        of_design = np.linalg.slogdet(cross[:, :-1, :-1])[1]
        log_rss = np.linalg.slogdet(cross)[1] - of_design
        return log_det + of_design + df[spots] * log_rss

    best, several = _highest_peak(deviance, len(df))
    return structure(best, np.arange(len(df)))[0], several


def generalized_least_squares(model: Model, values: Floats, design: Floats) -> LinearFit:
    """Fit each spot under the model's correlation. One that does not converge has no variance."""
    assert model.subject is not None and model.visit is not None
    p = design.shape[1]
    plain = linear.least_squares(values, design)
    used = np.broadcast_to(plain.inverse[1], (p, len(values))).T
    fittable = np.flatnonzero(plain.variance > 0)
    grid = (model.subject.max() + 1, model.visit.max() + 1)
    cross = np.full((len(values), p + 1, p + 1), np.nan)
    deviance = plain.df * np.nan
    cells = 4 * int(np.prod(grid)) * max(p, grid[1] ** 2 // 2)
    for block in blocks(len(fittable), cells) if fittable.size else ():
        spots = fittable[block]
        y = linear.centre(values[spots], design)
        seen = np.zeros((len(y), *grid), dtype=bool)
        seen[:, model.subject, model.visit] = ~np.isnan(y)
        z = np.zeros((*seen.shape, p + 1))
        z[:, model.subject, model.visit, :-1] = design
        z[:, model.subject, model.visit, -1] = y
        z[~seen] = 0
        # Adding 1 to the diagonal of each aliased column scales the determinant by a constant.
        padding = np.eye(p + 1) * np.pad(~used[spots], ((0, 0), (0, 1)))[:, None]
        with np.errstate(all="ignore"):
            if model.correlation == "unstructured":
                cross[spots], deviance[spots], several = _fit_unstructured(
                    z, seen, padding, plain.variance[spots]
                )
            else:
                structure = _autoregressive if model.correlation == "ar1" else _compound
                cross[spots], several = _one_parameter(structure(z, seen), padding, plain.df[spots])
        if several.any():
            warn(
                "For some spots the likelihood has several peaks in the correlation of visits. The "
                "highest found is used, and R's gls may stop on another.",
                code="several-peaks",
            )
    gram, moment = cross[:, :-1, :-1].transpose(1, 2, 0), cross[:, :-1, -1].T
    fit = LinearFit.of(gram, moment, cross[:, -1, -1], plain.df + used.sum(axis=1), 0)
    return replace(fit, df=plain.df, deviance=deviance + plain.df * np.log(2 * np.pi))
