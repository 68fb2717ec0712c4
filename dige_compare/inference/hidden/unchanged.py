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
    return np.asarray(np.linalg.solve((loadings * weights).dot(loadings.T), loadings.dot(weighted)))


def unchanged(effect: Floats, se: Floats, df: Floats, loadings: Floats) -> Unchanged:
    """Fit by EM. ``loadings`` has a row for each pattern, in the unit of ``effect``, or none.

    A change has its size on the scale of the values, and noise on that of the spot's own error. So
    the noisy spots show how wide the null is, even where many spots change.
    """
    z, loadings, df = effect / se, loadings / se, np.minimum(df, _MOST_DF)
    weights = np.ones(len(z))
    for _ in range(_STARTS if len(loadings) else 1):
        slopes = _regression(loadings, weights, weights * z)
        squares = (z - slopes.dot(loadings)) ** 2
        weights = 1 / (1 + squares / (4 * max(median(squares), 1e-12)))
    variance = max(1.0, median(squares))
    centres = _CENTRES * (np.sqrt(variance) * median(se) / se)
    widths, away = (_WIDTH * centres) ** 2, z - centres
    shares = np.where(_CENTRES[:, 0] == 0, _UNCHANGED, (1 - _UNCHANGED) / (len(_CENTRES) - 1))
    squares, half = away**2, (df + 1) / 2
    for _ in range(_ROUNDS):
        if len(slopes):
            squares = np.square(away - slopes.dot(loadings))
        precision = 1 / (variance + widths)
        tails = squares * precision
        tails += df
        # Densities of t, over the spot's highest, so that no outlier underflows.
        least = tails.min(axis=0)
        near = np.divide(least, tails, out=tails)
        density = near**half
        density *= np.sqrt(precision)
        # A spot's chance of each size is shares * density * per_spot. That table is never formed.
        per_spot = 1 / (shares.dot(density))
        counts = shares * density.dot(per_spot)
        density *= near
        per_spot *= (df + 1) / least
        noise = shares[0] * (density[0] * per_spot).dot(squares[0])
        variance = float(noise + 1e-9) / max(counts[0] - len(slopes), 1)
        if len(slopes):
            density *= precision
            weights, weighted = shares.dot(density), shares.dot(density * away)
            slopes = _regression(loadings, weights * per_spot, weighted * per_spot)
        shares = counts / len(z)
    return Unchanged(slopes, variance)
