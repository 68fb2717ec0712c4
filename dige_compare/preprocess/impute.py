"""Imputation of normalized logs.

Every method takes the values and a Setting, and may leave a gap that it cannot fill. Random
methods are plain functions of the uniform numbers in the Setting, so that R can repeat them.
"""

from dataclasses import dataclass

import numpy as np

from dige_compare.common.arrays import Flags, Floats, Ints, row_means, row_origins
from dige_compare.common.errors import warn

ROUNDS = 20
_COMPONENTS = 3
_REFITS = 5


@dataclass(frozen=True)
class Setting:
    """Each sample's group, the number of neighbours, and the seed of the random numbers."""

    groups: Ints
    k: int = 10
    seed: tuple[int, ...] = (0,)

    def uniform(self, spots: int, columns: int) -> Floats:
        return np.random.default_rng(self.seed).random((spots, columns))


def _keep_constant(imputed: Floats, values: Floats) -> Floats:
    """A constant spot must stay so to the last digit, or a test would take rounding for spread."""
    first = row_origins(values)[:, None]
    same = np.isnan(values) & (np.abs(imputed - first) <= 1e-11 * np.abs(first))
    return np.where(same, first, imputed)


def finish(imputed: Floats, values: Floats) -> tuple[Floats, Flags]:
    """What follows every method: no gap is left, and a constant spot stays exactly constant.

    A gap that the method left gets the spot's own mean. The flags say which spots needed that.
    """
    left = np.isnan(imputed)
    if left.any():
        imputed = np.where(left, row_means(values)[:, None], imputed)
    return _keep_constant(imputed, values), np.asarray(left.any(axis=1))


def warn_of_fallback(spots: int) -> None:
    warn(f"{spots} spot(s) had no usable neighbour, and were filled with their own mean.")


def minimum(values: Floats, setting: Setting) -> Floats:
    """Meleth's method 1: the lowest value of the experiment."""
    return np.where(np.isnan(values), np.nanmin(values), values)


def _draw_minima(values: Floats, pools: Ints, setting: Setting) -> Floats:
    minima = np.fmin.reduce(values, axis=0)
    uniform = setting.uniform(*values.shape)
    drawn = np.empty(values.shape)
    for pool in np.unique(pools):
        own = pools == pool
        drawn[:, own] = minima[own][(uniform[:, own] * own.sum()).astype(np.intp)]
    return np.where(np.isnan(values), drawn, values)


def group_minima(values: Floats, setting: Setting) -> Floats:
    """Meleth's method 2: the minimum of a gel drawn at random from the same group."""
    return _draw_minima(values, setting.groups, setting)


def gel_minima(values: Floats, setting: Setting) -> Floats:
    """Meleth's method 3: the minimum of a gel drawn at random from all gels."""
    return _draw_minima(values, np.zeros_like(setting.groups), setting)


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


def pcr(values: Floats, setting: Setting) -> Floats:
    """Principal component regression."""
    return _component_regression(values, np.ones(len(values)))


def multiple(values: Floats, setting: Setting) -> Floats:
    """The mean of repeated component regressions, each on a Bayesian bootstrap of the spots."""
    weights = -np.log1p(-setting.uniform(len(values), ROUNDS))
    total = sum(_component_regression(values, column) for column in weights.T)
    return np.where(np.isnan(values), total / ROUNDS, values)
