"""Variance-stabilizing normalization (Huber et al. 2002): h = arsinh(a + exp(b) y) for each gel.

docs/specification/provenance.md states the rules, and credits them to the R package vsn.
Arrays here have gels in rows, so that each gel's values lie together in memory.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy

from dige_compare.common.arrays import Floats, mid_ranks, quantile, row_means, row_medians
from dige_compare.common.errors import InputError, warn

_MIN_SPOTS = 42
_FITS = 7
_SLICES = 5
_KEPT = 0.9
_B_LIMIT = 100.0


class _Likelihood:
    """The negative profile log-likelihood of (a, b) on some spots, with its gradient."""

    def __init__(self, y: Floats) -> None:
        seen = ~np.isnan(y)
        self.y = np.ascontiguousarray(np.where(seen, y, 0.0))
        self.seen = np.ascontiguousarray(seen, dtype=float)
        self.per_gel = seen.sum(axis=1)
        self.per_spot = seen.sum(axis=0)
        self.n = int(self.per_gel.sum())
        self.z, self.h, self.root = (np.empty(y.shape) for _ in range(3))
        self.variance = np.nan

    def __call__(self, parameters: Floats) -> tuple[float, Floats]:
        a, b = parameters.reshape(2, -1)
        z, h, root = self.z, self.h, self.root
        gain = np.exp(b)
        np.multiply(self.y, gain[:, None], out=z)
        z += a[:, None]
        z *= self.seen  # z = 0 adds nothing to any sum below
        np.multiply(z, z, out=root)
        root += 1
        np.sqrt(root, out=root)
        jacobian = np.log(root, out=h).sum() - self.per_gel @ b
        np.arcsinh(z, out=h)
        h -= h.sum(axis=0) / self.per_spot
        h *= self.seen
        self.variance = np.einsum("ij,ij->", h, h) / self.n
        value = self.n / 2 * (np.log(2 * np.pi * self.variance) + 1) + jacobian
        # The derivative in z is (residual / variance + z / root) / root.
        z /= root
        h *= 1 / self.variance
        h += z
        h /= root
        slope = gain * np.einsum("ij,ij->i", h, self.y) - self.per_gel
        return float(value), np.concatenate([h.sum(axis=1), slope])

    def offset_score(self, parameters: Floats) -> float:
        """The score statistic of the offsets, per gel: 0 at the optimum, large far from it."""
        gradient = self(parameters)[1][: len(self.y)]
        weights = self.seen / self.root**2
        return float(np.mean(gradient**2 * self.variance / weights.sum(axis=1)))


def _search(
    objective: Callable[[Floats], tuple[float, Floats]], start: Floats, **options: float
) -> Floats:
    gels = len(start) // 2
    bounds = [(None, None)] * gels + [(-_B_LIMIT, _B_LIMIT)] * gels
    options |= {"maxiter": 60_000, "maxfun": 120_000}
    with np.errstate(all="ignore"):
        result = scipy.optimize.minimize(
            objective, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
    if not (np.isfinite(result.fun) and np.isfinite(result.x).all()):
        raise InputError(
            "VSN has no fit: the gels are constant, or multiples of each other. "
            "Use `--normalize quantile` or median.",
            code="vsn-no-fit",
            fix=[{"normalize": "quantile"}, {"normalize": "median"}],
        )
    return result.x


def _fit_to_optimum(likelihood: _Likelihood, start: Floats) -> Floats:
    """Search over c = a / exp(b), which stays finite when the best transform is a shifted log."""

    def objective(point: Floats) -> tuple[float, Floats]:
        c, b = point.reshape(2, -1)
        gain = np.exp(b)
        value, gradient = likelihood(np.concatenate([c * gain, b]))
        in_a, in_b = gradient.reshape(2, -1)
        return value, np.concatenate([in_a * gain, in_b + in_a * c * gain])

    a, b = start.reshape(2, -1)
    optimum = _search(objective, np.concatenate([a / np.exp(b), b]), maxcor=40, ftol=0, gtol=1e-9)
    c, b = optimum.reshape(2, -1)
    return np.concatenate([c * np.exp(b), b])


def _transform(y: Floats, parameters: Floats) -> Floats:
    a, b = parameters.reshape(2, -1)
    return np.arcsinh(a[:, None] + np.exp(b)[:, None] * y)


def _trim(y: Floats, parameters: Floats) -> Floats:
    """Keep the lowest slice of spots by intensity, and the best-fitting 90% of each other slice."""
    h = _transform(y, parameters)
    mean = row_means(h.T)
    misfit = ((h - mean) ** 2).sum(axis=0)  # NaN for a spot with a gap, which is then not kept
    rank = mid_ranks(mean)
    slices = np.searchsorted(np.linspace(rank.min(), rank.max(), _SLICES + 1)[1:-1], rank)
    keep = slices == 0
    for index in range(1, _SLICES):
        members = (slices == index) & ~np.isnan(misfit)
        if members.any():
            keep |= members & (misfit <= quantile(np.sort(misfit[members]), _KEPT))
    return y[:, keep]


def _robust_fit(y: Floats, fit: Callable[..., Floats]) -> tuple[Floats, _Likelihood]:
    y = y[:, ~np.isnan(y).all(axis=0)]
    if y.shape[1] < _MIN_SPOTS or len(y) < 2:
        raise InputError(
            f"VSN needs at least {_MIN_SPOTS} spots on 2 gels, and there are {y.shape[1]} on "
            f"{len(y)}. Use `--normalize median` instead.",
            code="vsn-few-spots",
            fix={"normalize": "median"},
        )
    likelihood = _Likelihood(y)
    parameters = fit(likelihood, np.repeat([0.0, 1.0], len(y)))
    for _ in range(_FITS - 1):
        likelihood = _Likelihood(_trim(y, parameters))
        parameters = fit(likelihood, parameters)
    if len(likelihood.per_spot) < y.shape[1] / 2:
        warn(
            f"VSN was fitted to only {len(likelihood.per_spot)} of {y.shape[1]} spots, because "
            "it leaves out most spots with gaps. Prefer `--normalize quantile` or median.",
            code="vsn-many-gaps",
            fix=[{"normalize": "quantile"}, {"normalize": "median"}],
        )
    return parameters, likelihood


def _in_log2_units(y: Floats, parameters: Floats) -> Floats:
    b = parameters[len(y) :]
    return ((_transform(y, parameters) - b.mean()) / np.log(2) - 1).T


def vsn(volumes: Floats) -> Floats:
    """VSN with R's starting point and stopping rule. Returns values on a log2-like scale."""
    like_r = partial(_search, maxcor=5, ftol=5e7 * np.finfo(float).eps, gtol=2e-4)
    parameters, likelihood = _robust_fit(volumes.T, like_r)
    if likelihood.offset_score(parameters) > 0.1:
        warn(
            "VSN stopped short of its optimum, as R's vsn does on volumes of this size, so the "
            "result depends on the unit of volume. `--normalize vsn-converged` runs to the optimum.",
            code="vsn-not-converged",
            fix={"normalize": "vsn-converged"},
        )
    return _in_log2_units(volumes.T, parameters)


def vsn_converged(volumes: Floats) -> Floats:
    """VSN run to its optimum on rescaled gels. A change of unit only adds a constant."""
    units = row_medians(np.where(volumes == 0, np.nan, np.abs(volumes)).T)
    y = volumes.T / units[:, None]
    parameters, _ = _robust_fit(y, _fit_to_optimum)
    a, b = parameters.reshape(2, -1)
    # With b this large the fit is a shifted log, which has no meaning at or below its zero.
    if b.mean() > 12 and np.nanmin(y + (a / np.exp(b))[:, None]) < 1e-6:
        raise InputError(
            "VSN has no finite optimum on these volumes, as happens when the lowest values are "
            "filled in or tied. Use `--normalize quantile` or median.",
            code="vsn-no-fit",
            fix=[{"normalize": "quantile"}, {"normalize": "median"}],
        )
    return _in_log2_units(y, parameters) + np.log2(units).mean()
