"""The correlation between a subject's visits, fitted to all spots together.

One spot of a few subjects says too little about it. The fit is by REML on the differences within
subjects, and each spot has a scale of its own. Work arrays are (spot, subject, visit, column).
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from dige_compare.common.arrays import Floats
from dige_compare.inference.linear import centre, cross_products, least_squares
from dige_compare.inference.model import Model

# From a covariance of the visits: the deviance per spot, and its slope in each cell.
Deviance = Callable[[Floats], tuple[float, Floats]]

_AR1_RANGE = (-0.95, 0.95)
_UNEQUAL = 0.02  # a smaller departure hardly moves the error rate
_MOST_VISITS = 12
_FEWEST_DF = 100  # with less to go on, the visits are taken as equally correlated


def _deviance(values: Floats, model: Model, root: Floats) -> tuple[Deviance, Floats] | None:
    """The deviance, and the df of the spots in it. ``root`` is the square root of each sample's weight."""
    assert model.subject is not None and model.visit is not None
    design, subjects = model.matrix, np.eye(model.subject.max() + 1)[model.subject]
    y, p = centre(values, design), design.shape[1]
    plain = least_squares(y, np.hstack([subjects, design]))
    usable = (plain.variance > 0) & (plain.df > 1)
    if (plain.df[usable] - 1).sum() < _FEWEST_DF:
        return None
    kept = np.broadcast_to(plain.inverse[1][-p:], (p, len(y))).T[usable]
    y, df = y[usable], plain.df[usable]
    seen = np.zeros((len(y), subjects.shape[1], model.visit.max() + 1))
    seen[:, model.subject, model.visit] = ~np.isnan(y) * root
    z = np.zeros((*seen.shape, p + 1))
    z[:, model.subject, model.visit, :-1] = design * kept[:, None]
    z[:, model.subject, model.visit, -1] = np.nan_to_num(y)
    z *= seen[..., None]
    patterns, which, counts = np.unique(
        seen.reshape(-1, seen.shape[2]), axis=0, return_inverse=True, return_counts=True
    )
    both = patterns[:, :, None] * patterns[:, None] > 0

    def deviance(covariance: Floats) -> tuple[float, Floats]:
        own = np.where(both, covariance, np.eye(len(covariance)))
        precision = np.linalg.inv(own) * both
        sums = precision @ patterns[..., None]
        size = patterns[:, None] @ sums + ~both.any(axis=(1, 2), keepdims=True)
        within = precision - sums @ sums.swapaxes(1, 2) / size
        wz = within[which.reshape(seen.shape[:2])] @ z
        cross, wx = cross_products(z, wz), wz[..., :-1]
        gram = cross[:, :-1, :-1] + np.eye(p) * ~kept[:, None]
        inverse = np.linalg.inv(gram)
        u = wz[..., -1:] - wx @ (inverse @ cross[:, :-1, -1:])[:, None]
        squares = (u * z[..., -1:]).sum(axis=(1, 2, 3))
        total = counts @ (np.linalg.slogdet(own)[1] + np.log(size.ravel()))
        total += np.linalg.slogdet(gram)[1].sum() + df @ np.log(squares)
        left = np.concatenate([wx @ inverse[:, None], u * (df / squares)[:, None, None, None]], 3)
        slope = np.tensordot(left, np.concatenate([wx, u], 3), ([0, 1, 3], [0, 1, 3]))
        return total / len(y), (np.tensordot(counts, within, 1) - slope) / len(y)

    return deviance, df


def _autoregressive(deviance: Deviance, visits: int) -> Floats:
    lags = np.abs(np.arange(visits) - np.arange(visits)[:, None])
    best = scipy.optimize.minimize_scalar(
        lambda phi: deviance(phi**lags)[0], bounds=_AR1_RANGE, options={"xatol": 1e-8}
    )
    return np.asarray(best.x**lags)


def _unstructured(deviance: Deviance, visits: int) -> Floats:
    """Any covariance of the differences between visits, scaled to a mean variance of 1."""
    mean = np.full((visits, visits), 1 / visits)
    centring = np.eye(visits) - mean

    def pattern(cells: Floats) -> tuple[Floats, Floats, float]:
        factor = centring @ cells.reshape(visits, visits)
        scale = (visits - 1) / float((factor**2).sum())
        return scale * factor @ factor.T + mean + 1e-9 * centring, factor, scale

    def objective(cells: Floats) -> tuple[float, Floats]:
        covariance, factor, scale = pattern(cells)
        value, slope = deviance(covariance)
        pull = centring @ slope @ factor
        pull -= factor * (pull * factor).sum() / (factor**2).sum()  # the scale is fixed
        return value, 2 * scale * pull.ravel()

    options: Any = {"ftol": 1e-15, "gtol": 1e-8}
    best = scipy.optimize.minimize(
        objective, centring.ravel(), jac=True, method="L-BFGS-B", options=options
    )
    return pattern(best.x)[0]


def visits_unequal(values: Floats, model: Model) -> bool:
    """Whether the spots together show that some visits are more alike than others.

    Equally alike visits give the deviance no slope. Scaled as here, its squared length is about
    1 / epsilon - 1, with Box's epsilon.
    """
    if (
        not model.timed
        or model.visit is None
        or not 2 < (visits := model.visit.max() + 1) <= _MOST_VISITS
    ):
        return False
    found = _deviance(values, model, np.ones(len(model.visit)))
    if found is None:
        return False
    deviance, df = found
    departure = (visits - 1) * (deviance(np.eye(visits))[1] ** 2).sum() / df.mean() ** 2
    return bool(departure > _UNEQUAL + 3 * visits * (visits - 1) / df.sum())


def pooled_correlation(values: Floats, model: Model, weights: Floats | None) -> Floats:
    """The covariance of the samples, apart from the subjects' own effects and a spot's scale."""
    assert model.subject is not None and model.visit is not None
    visits, samples = int(model.visit.max() + 1), len(model.visit)
    root = np.ones(samples) if weights is None else np.sqrt(weights)
    found = _deviance(values, model, root) if visits > 2 else None
    if found is None:
        return np.eye(samples)
    pattern = (_autoregressive if model.correlation == "ar1" else _unstructured)(found[0], visits)
    return np.asarray(
        pattern[np.ix_(model.visit, model.visit)] * (model.subject == model.subject[:, None])
    )
