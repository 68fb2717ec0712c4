"""The robust FDR estimate of Pounds and Cheng 2006, by the rules in docs/provenance.md."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dige_compare.common.arrays import Floats, as_p_values, blocks, mid_ranks, scatter
from dige_compare.common.errors import InputError
from dige_compare.multiplicity.adjust import minimum_from_top

_SLOPES = 400


@dataclass(frozen=True)
class PoundsChengFit:
    """Each spot's raw and smoothed FDR estimate and q-value, and the share of unchanged spots."""

    raw: Floats
    smoothed: Floats
    q_value: Floats
    pi0: float


def _trimmed_line(y: Floats) -> Floats:
    """Fit y to 1, 2, 3, ... by least trimmed squares, keeping just over half of the residuals.

    Slopes come from pairs of points: all pairs if they are few, or else an even, fixed sample,
    with slope 1 always tried. For each slope the best intercept is found exactly, as the mean of
    the tightest window of sorted residuals.
    """
    n = len(y)
    if n < 3:
        return y
    x = np.arange(1.0, n + 1)
    if n <= 100:
        first, second = np.triu_indices(n, 1)
    else:  # a two-dimensional low-discrepancy sequence, from the plastic number
        spread = np.outer([0.7548776662466927, 0.5698402909980532], np.arange(1, _SLOPES + 1))
        first, second = (spread % 1 * n).astype(np.intp)
        first, second = first[first != second], second[first != second]
    slopes = np.append(1.0, np.unique((y[second] - y[first]) / (second - first)))
    kept = n // 2 + 1
    losses, intercepts = np.empty(len(slopes)), np.empty(len(slopes))
    for block in blocks(len(slopes), 8 * n):
        residuals = np.sort(y - slopes[block, None] * x, axis=1)
        middle = residuals[:, n // 2].copy()
        residuals -= middle[:, None]
        running = np.zeros((2, len(residuals), n + 1))
        np.cumsum(residuals, axis=1, out=running[0, :, 1:])
        np.cumsum(residuals**2, axis=1, out=running[1, :, 1:])
        sums, squares = running[..., kept:] - running[..., :-kept]
        loss = squares - sums**2 / kept
        window = (np.arange(len(loss)), loss.argmin(axis=1))
        losses[block], intercepts[block] = loss[window], middle + sums[window] / kept
    best = losses.argmin()
    return np.asarray(intercepts[best] + slopes[best] * x)


def pounds_cheng(p: ArrayLike, *, sides: int = 2, discrete: bool = False) -> PoundsChengFit:
    """Pounds and Cheng's (2006) estimate of the false discovery rate at each p-value.

    For two-sided p-values the raw estimate is pi0 p / F(p), where pi0 = min(1, 2 mean(p)) and F is
    their empirical distribution function. It is smoothed by least trimmed squares on ranks. This is
    an estimate and no bound: unlike ``p_adjust(p, "bh")``, it often calls spots in pure noise.

    Args:
        p: A p-value for each spot. NaN stays NaN, and does not count as a test.
        sides: 2 for two-sided p-values, or 1 for one-sided ones.
        discrete: Whether one-sided p-values take few distinct values, as from a rank test.

    Returns:
        An object with the arrays ``raw``, ``smoothed`` and ``q_value`` in the order of ``p``, and
        the number ``pi0``. A q-value is the least smoothed estimate at that or any larger p-value.

    Examples:
        >>> import dige_compare as dc
        >>> fit = dc.pounds_cheng([0.01, 0.09, 0.3, 0.6])
        >>> round(fit.pi0, 2), fit.raw.round(2)
        (0.5, array([0.02, 0.09, 0.2 , 0.3 ]))
    """
    if sides not in (1, 2):
        raise InputError(f"sides must be 1 or 2, not {sides!r}.")
    values = as_p_values(p)
    known = ~np.isnan(values)
    if not known.any():
        return PoundsChengFit(values, values, values, 1.0)
    values = values[known]
    distinct, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    cdf = np.cumsum(counts) / len(values)
    if sides == 2:
        pi0 = min(1.0, 2 * values.mean())
        expected = pi0 * distinct
    else:
        pi0 = min(1.0, (16 if discrete else 4) * np.minimum(values, 1 - values).mean())
        expected = np.where(distinct <= 0.5, pi0 * distinct, pi0 / 2 + cdf - np.mean(values <= 0.5))
    raw = expected / cdf
    rank = mid_ranks(raw)
    smoothed = np.minimum(np.interp(_trimmed_line(rank), np.sort(rank), np.sort(raw)), 1)
    raw, smoothed, q = (
        scatter(column[which], known) for column in (raw, smoothed, minimum_from_top(smoothed))
    )
    return PoundsChengFit(raw, smoothed, q, float(pi0))
