"""The empirical null, tail-area Fdr and local fdr of Strimmer 2008 (BMC Bioinformatics 9:303).

The numbered rules are those of docs/provenance.md, which credits them to fdrtool.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import accumulate, pairwise, repeat
from operator import mul
from typing import Literal

import numpy as np
import scipy
from numpy.typing import ArrayLike
from scipy import special

from dige_compare.common.arrays import EPSILON, Floats, as_floats, as_p_values, quantile
from dige_compare.common.errors import InputError, unknown, warn
from dige_compare.multiplicity.null import NullFit, Ranked

MIN_SPOTS = 200
_LAMBDAS = np.arange(19) * 0.05
_TINY = np.finfo(float).tiny
_QUARTILES = 2 * float(special.ndtri(0.75))  # apart, in a standard normal


@dataclass(frozen=True)
class StrimmerFit(NullFit):
    """A fitted null with each spot's tail-area Fdr (``q_value``) and local fdr."""

    q_value: Floats
    local_fdr: Floats


def _warn_if_few(ordered: Floats) -> None:
    if len(ordered) < MIN_SPOTS:
        warn(
            f"An empirical null or Strimmer's Fdr is unreliable on under {MIN_SPOTS} spots, and "
            f"there are {len(ordered)}. Prefer --null theoretical with --adjust bh."
        )


def _normal_mass(size: float, scale: float) -> float:
    """G: the null's chance of a statistic no larger than this."""
    return 2 * float(special.ndtr(size / scale)) - 1


def _p_values(sizes: Floats, scale: float) -> Floats:
    """Rule 1."""
    return np.asarray(np.maximum(2 - 2 * special.ndtr(sizes / scale), EPSILON))


def _rough_scale(z: Floats) -> float:
    """Rule 2, on sorted statistics."""
    if not z.size or (spread := quantile(z, 0.75) - quantile(z, 0.25)) <= 0:
        raise InputError(
            "An empirical null cannot be fitted, because there are too few spots or most have "
            "the same statistic. Use --test moderated with --null theoretical."
        )
    return spread / _QUARTILES


def _rough_pi0(p: Floats) -> float:
    """Rule 3, on sorted p-values."""
    reaching = len(p) - p.searchsorted(_LAMBDAS)
    return quantile(np.sort(np.minimum(1, reaching / len(p) / (1 - _LAMBDAS))), 0.1)


def _cutoff(sizes: Floats, null_mass: Callable[[float], float], rough_pi0: float) -> float:
    """Rule 4, on sorted sizes. The rate falls only while the count does, so the search ends."""

    def with_rate(cut: float) -> tuple[float, float]:
        below = int(sizes.searchsorted(cut)) / len(sizes)
        return cut, max(0.0, (below - rough_pi0 * null_mass(cut)) / below) if below else 0.0

    candidates = accumulate(repeat(0.9), mul, initial=quantile(sizes, min(rough_pi0, 0.99)))
    steps = pairwise(map(with_rate, candidates))
    return next(cut for (cut, rate), (_, next_rate) in steps if next_rate >= rate)


def _truncated_scale(z: Floats, cut: float) -> float:
    """Rule 5, on the sorted statistics within the cut-off."""
    squares, rough = float(z @ z), _rough_scale(z)

    def misfit(scale: float) -> float:
        return float(len(z) * np.log(scale * _normal_mass(cut, scale)) + squares / (2 * scale**2))

    return float(scipy.optimize.fminbound(misfit, rough / 1000, rough * 1000, xtol=EPSILON**0.25))


def _pi0(within: int, count: int, null_mass: float) -> float:
    """Rule 6."""
    return min(1.0, within / count / null_mass) if null_mass > 0 else 1.0


def fit_normal_null(z: Floats) -> NullFit:
    """Fit a zero-centred normal to the statistics below a cut-off, by truncated likelihood."""
    known = np.sort(z[~np.isnan(z)])
    _warn_if_few(known)
    sizes, rough = np.sort(np.abs(known)), _rough_scale(known)
    rough_pi0 = _rough_pi0(_p_values(sizes[::-1], rough))
    cut = _cutoff(sizes, partial(_normal_mass, scale=rough), rough_pi0)
    within = known[known.searchsorted(-cut) : known.searchsorted(cut, side="right")]
    scale = _truncated_scale(within, cut)
    if scale > 10 * rough:
        warn(
            f"The empirical null is over ten times as wide as the statistics (SD {scale:.3g}), so "
            "its fit has failed and it will call almost nothing. Use --null theoretical."
        )
    pi0 = _pi0(len(within), len(known), _normal_mass(cut, scale))
    return NullFit(_p_values(np.abs(z), scale), scale, pi0)


def uniform_pi0(p: Floats) -> float:
    """From the sorted p-values above a cut-off."""
    _warn_if_few(p)
    if not p.size:
        return 1.0
    lowest = 1 - _cutoff(1 - p[::-1], lambda size: size, _rough_pi0(p))
    return _pi0(len(p) - int(p.searchsorted(lowest)), len(p), 1 - lowest)


def _majorant(p: Floats, pi0: float) -> tuple[Floats, Floats]:
    """Rule 7: the corners of F. Its slopes are the decreasing regression of the points' slopes."""
    points = np.concatenate([[0.0], p, [1.0, np.inf]])
    last = (points[1:] != points[:-1]).nonzero()[0]  # of each value; it also counts the p-values
    x = points[last]
    upper = 1 - pi0 * (1 - x)
    y = np.minimum(np.maximum(last / max(len(p), 1), pi0 * x), upper)
    y[-2:] = upper[-2:]
    widths = np.maximum(x[1:] - x[:-1], _TINY)
    slopes = (y[1:] - y[:-1]) / widths
    corners = scipy.optimize.isotonic_regression(slopes, weights=widths, increasing=False).blocks
    return x[corners], y[corners]


def false_discovery_rates(ranked: Ranked, pi0: float) -> tuple[Floats, Floats]:
    """Rule 8: each spot's Fdr and local fdr."""
    p = ranked.p
    x, y = _majorant(p, pi0)
    piece = x[1:-1].searchsorted(np.where(p == EPSILON, 0, p), side="right")
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        local = np.minimum(1, pi0 / ((y[1:] - y[:-1]) / (x[1:] - x[:-1])))[piece]
        tail = np.minimum(1, pi0 * p / np.interp(p, x, y))
    tail[: p.searchsorted(0, side="right")] = 0
    return ranked.by_spot(tail), ranked.by_spot(local)


def strimmer(
    values: ArrayLike, *, statistic: Literal["pvalue", "normal"] = "pvalue"
) -> StrimmerFit:
    """Strimmer's Fdr and local fdr from p-values, or from signed statistics.

    With ``statistic="normal"`` the p-values come from an empirical normal null, fitted to the
    statistics themselves. NaN stays NaN, and does not count.
    """
    if statistic == "normal":
        null = fit_normal_null(as_floats(values, "statistics", 1))
        pi0 = null.pi0
    elif statistic == "pvalue":
        null = NullFit(as_p_values(values), np.nan, np.nan)
        pi0 = uniform_pi0(null.ranked.p)
    else:
        raise unknown("kind of statistic", statistic, ["pvalue", "normal"])
    return StrimmerFit(null.p_value, null.scale, pi0, *false_discovery_rates(null.ranked, pi0))
