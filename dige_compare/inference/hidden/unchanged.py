"""The spots that do not change, told from the others by a mixture (after Gerard and Stephens 2020)."""

from typing import NamedTuple

import numpy as np

from dige_compare.common.arrays import Floats, median

# The sizes of change that the mixture knows, in typical standard errors, up and down. Smaller
# changes cannot be told from noise, and count as noise.
_SIZES = np.array([2.5, 4, 6.5, 11, 20])
_CENTRES = np.concatenate([[0], _SIZES, -_SIZES])[:, None]
_WIDTH = 0.3  # of each size, as a share of it
_UNCHANGED = 0.8  # the share at the start
_STARTS, _ROUNDS = 3, 25
_MOST_DF = 1000


class Unchanged(NamedTuple):
    """How their standardized effects follow the loadings, and the variance that is left."""

    slopes: Floats
    variance: float


def _regression(loadings: Floats, weights: Floats, weighted: Floats) -> Floats:
    return np.asarray(np.linalg.solve((loadings.T * weights) @ loadings, loadings.T @ weighted))


def unchanged(effect: Floats, se: Floats, df: Floats, loadings: Floats) -> Unchanged:
    """Fit by EM. ``loadings`` has a row for each spot, in the unit of ``effect``, and may be empty.

    A change has its size on the scale of the values, and noise on that of the spot's own error. So
    the noisy spots show how wide the null is, even where many spots change.
    """
    z, loadings, df = effect / se, loadings / se[:, None], np.minimum(df, _MOST_DF)
    weights = np.ones(len(z))
    for _ in range(_STARTS):
        slopes = _regression(loadings, weights, weights * z)
        squares = (z - loadings @ slopes) ** 2
        weights = 1 / (1 + squares / (4 * max(median(squares), 1e-12)))
    variance = max(1.0, median(squares))
    centres = _CENTRES * (np.sqrt(variance) * median(se) / se)
    widths, away = (_WIDTH * centres) ** 2, z - centres
    shares = np.where(_CENTRES == 0, _UNCHANGED, (1 - _UNCHANGED) / (len(_CENTRES) - 1))
    for _ in range(_ROUNDS):
        left, spread = away - loadings @ slopes, variance + widths
        tails = df + left**2 / spread
        # Densities of t, over the spot's highest, so that no outlier underflows.
        chance = shares * (tails.min(axis=0) / tails) ** ((df + 1) / 2) / np.sqrt(spread)
        chance /= chance.sum(axis=0)
        shares = chance.mean(axis=1, keepdims=True)
        weights = chance * (df + 1) / tails
        variance = float(weights[0] @ left[0] ** 2 + 1e-9) / max(chance[0].sum() - len(slopes), 1)
        weights /= spread
        slopes = _regression(loadings, weights.sum(axis=0), (weights * away).sum(axis=0))
    return Unchanged(slopes, variance)
