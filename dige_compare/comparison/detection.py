"""The limit of detection, so that a trial's changes can push a spot under it or lift it over.

A gap has the chance lost + (1 - lost) * Phi((limit - mean) / width), where mean is that of its spot
in its group. The gaps that this puts down to faintness get a value under the limit. Each trial then
decides anew which values are too faint to see. The other gaps stay with their images.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from dige_compare.common.arrays import Flags, Floats, Ints, divide, median, membership

_FEWEST_GAPS = 10
_ROUNDS = 6
_BINS = 40
_WIDTHS = np.array([1, 1.2, 1.5, 2, 3, 4.5])  # in standard deviations of a typical spot
_LOST = np.array([0.001, 0.003, 0.01, 0.02, 0.035, 0.05, 0.075, 0.1, 0.15, 0.2, 0.3, 0.4, 0.55])
_PRIOR_DF = 4


class Detection(NamedTuple):
    """Each sample image's limit on the scale of the trials, and the SD by which it is blurred."""

    limits: Floats
    blur: float

    def unseen(self, logs: Floats, source: Ints, rng: np.random.Generator) -> Flags:
        """``source`` names the image whose limit each column has."""
        return np.asarray(logs + rng.normal(0, self.blur, logs.shape) < self.limits[source])


def _curve(means: Floats, gaps: Flags, sd: float) -> tuple[float, float, float]:
    """The likeliest limit, width and share lost, among a grid of them."""
    order = np.argsort(means, kind="stable")
    starts = np.unique(np.arange(_BINS) * len(order) // _BINS)
    sizes = np.diff(starts, append=len(order))
    at, missing = (np.add.reduceat(x[order] * 1.0, starts) for x in (means, gaps))
    at /= sizes
    limits = np.linspace(at[0] - 4 * sd, at[3 * len(at) // 4], 80)
    faint = special.ndtr((limits[:, None, None] - at) / (sd * _WIDTHS[:, None]))[:, :, None]
    chance = np.minimum(_LOST[:, None] + (1 - _LOST[:, None]) * faint, 0.999)
    fit = np.log(chance) @ missing + np.log1p(-chance) @ (sizes - missing)
    limit, width, lost = np.unravel_index(fit.argmax(), fit.shape)
    return float(limits[limit]), float(sd * _WIDTHS[width]), float(_LOST[lost])


def _spread(residuals: Floats, groups: int) -> Floats:
    """Each spot's variance as a column, drawn towards the median of all."""
    df = np.maximum((~np.isnan(residuals)).sum(axis=1) - groups, 0)
    squares = np.nansum(residuals**2, axis=1)
    typical = max(median(divide(squares, df)), 1e-6)
    return np.asarray((squares + _PRIOR_DF * typical) / (df + _PRIOR_DF))[:, None]


def completed(
    logs: Floats, loading: Floats, gaps: Flags, level: Ints, fitted: Callable[[Floats], Floats]
) -> tuple[Floats, Detection | None]:
    """The logs with a value in each gap that is due to faintness, and the limit if there is one.

    Args:
        loading: How far each image reads above the common scale of ``logs``.
        gaps: The missing values that faintness could explain.
        level: Each image's group.
        fitted: Gives the model's mean for each value of a table.
    """
    if gaps.sum() < _FEWEST_GAPS:
        return logs, None
    rng, seen, members = np.random.default_rng(0), ~np.isnan(logs), membership(level)
    # A spot that a whole group lacks starts as faint there. Were its gaps kept, they would carry
    # a real change into the trials, where a call on it counts as false.
    absent = gaps & (seen @ members == 0)[:, level]
    whole, known = np.where(absent, np.nanmin(logs), logs), seen | gaps
    for _ in range(_ROUNDS):
        means = fitted(whole)
        variance = _spread(np.where(absent, np.nan, whole - means), members.shape[1])
        sd = np.sqrt(median(variance))
        limit, width, lost = _curve((means + loading)[known], gaps[known], sd)
        blur = np.sqrt(width**2 - sd**2)
        total = np.sqrt(variance + blur**2)
        chance = np.maximum(special.ndtr((limit - loading - means) / total), 1e-12)
        share = (1 - lost) * chance / (lost + (1 - lost) * chance)
        faint = absent | (gaps & (rng.random(logs.shape) < share))
        # The blurred reading lay under the limit, and the value is drawn given that reading.
        reading = special.ndtri(chance * (1 - rng.random(logs.shape))) * total
        pull = variance / total**2
        drawn = means + pull * reading + rng.normal(0, blur, logs.shape) * np.sqrt(pull)
        whole = np.where(faint, drawn, logs)
    # Each image gets the limit that leaves it as many faint gaps as it has.
    readings = np.sort(whole + rng.normal(0, blur, logs.shape), axis=0)
    limits = readings[faint.sum(axis=0), np.arange(logs.shape[1])]
    return whole, Detection(limits, float(blur))
