"""Repeated measures by generalized least squares, with each spot's correlation fitted by REML.

All visits share one variance. Work arrays are (spot, subject, visit, column), where the columns
are the design's and then the response, and a missing visit is a row of zeros.
"""

from collections.abc import Callable

import numpy as np

from dige_compare.common.arrays import Flags, Floats, Ints, blocks
from dige_compare.common.errors import warn
from dige_compare.inference.linear import (
    LinearFit,
    centre,
    cross_products,
    explained_squares,
    least_squares,
)
from dige_compare.inference.model import Model
from dige_compare.inference.peak_search import highest_peak
from dige_compare.inference.unstructured import SEVERAL_PEAKS, fit_unstructured

# Given a parameter for each of some spots: their Z'R^-1 Z, and the log determinant of R.
Structure = Callable[[Floats, Ints], tuple[Floats, Floats]]


def _compound(z: Floats, seen: Flags) -> Structure:
    n = seen.sum(axis=2)
    sums, plain = z.sum(axis=2), cross_products(z, z)
    lowest = -1 / np.maximum(n.max(axis=1) - 1, 1)

    def structure(u: Floats, spots: Ints) -> tuple[Floats, Floats]:
        rho = lowest[spots] + (1 - lowest[spots]) * (1 + np.tanh(u)) / 2
        within, between = 1 - rho[:, None], 1 + (n[spots] - 1) * rho[:, None]
        shared = cross_products(sums[spots] * (rho[:, None] / between)[..., None], sums[spots])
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
    plain, products = cross_products(z, z), []
    for step in lags:
        now, then = (part * (lag == step)[..., None] for part in (z, previous))
        mixed = cross_products(now, then)
        products += [
            cross_products(now, now) + cross_products(then, then),
            -mixed - mixed.transpose(0, 2, 1),
        ]
    stacked = np.stack(products, axis=1).reshape(len(z), 2 * len(lags), -1)
    counts = np.stack([(lag == step).sum(axis=(1, 2)) for step in lags], axis=1)

    def structure(u: Floats, spots: Ints) -> tuple[Floats, Floats]:
        phi = np.tanh(u)[:, None] ** lags
        weights = np.stack([phi**2, phi], axis=2) / (1 - phi**2)[..., None]
        extra = weights.reshape(len(u), 1, -1) @ stacked[spots]
        log_det = (counts[spots] * np.log1p(-(phi**2))).sum(axis=1)
        return plain[spots] + extra.reshape(-1, *plain.shape[1:]), log_det

    return structure


def _one_parameter(structure: Structure, padding: Floats, df: Floats) -> Floats:
    """Z'R^-1 Z at the likelihood's highest peak. NaN if that is the correlation's limit."""

    def deviance(u: Floats, spots: Ints) -> Floats:
        cross, log_det = structure(u, spots)
        cross += padding[spots]
        of_design = np.linalg.slogdet(cross[:, :-1, :-1])[1]
        log_rss = np.linalg.slogdet(cross)[1] - of_design
        return np.asarray(log_det + of_design + df[spots] * log_rss)

    best, several = highest_peak(deviance, len(df))
    if several.any():
        warn(SEVERAL_PEAKS)
    return structure(best, np.arange(len(df)))[0]


def generalized_least_squares(model: Model, values: Floats, design: Floats) -> LinearFit:
    """Fit each spot under the model's correlation. One that does not converge has no variance."""
    assert model.subject is not None and model.visit is not None
    p = design.shape[1]
    plain = least_squares(values, design)
    used = np.broadcast_to(plain.inverse[1], (p, len(values))).T
    fittable = np.flatnonzero(plain.variance > 0)
    grid = (model.subject.max() + 1, model.visit.max() + 1)
    cross = np.full((len(values), p + 1, p + 1), np.nan)
    deviance = plain.df * np.nan
    cells = 4 * int(np.prod(grid)) * max(p, grid[1] ** 2 // 2)
    for block in blocks(len(fittable), cells) if fittable.size else ():
        spots = fittable[block]
        y = centre(values[spots], design)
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
                cross[spots], deviance[spots] = fit_unstructured(
                    z, seen, padding, plain.variance[spots]
                )
            else:
                structure = _autoregressive if model.correlation == "ar1" else _compound
                cross[spots] = _one_parameter(structure(z, seen), padding, plain.df[spots])
    gram, moment = cross[:, :-1, :-1].transpose(1, 2, 0), cross[:, :-1, -1].T
    variance = (cross[:, -1, -1] - explained_squares(gram, moment)[0]) / plain.df
    return LinearFit(gram, moment, variance, plain.df, deviance + plain.df * np.log(2 * np.pi))
