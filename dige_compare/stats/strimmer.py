"""The empirical null, and the tail-area and local false discovery rates of Strimmer (2008).

The numbered rules are those of docs/specification/provenance.md, which credits them to fdrtool.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy
from numpy.typing import ArrayLike

from dige_compare.common.arrays import EPSILON, Floats, as_floats, as_p_values, keeps_ids, quantile
from dige_compare.common.errors import InputError, unknown, warn
from dige_compare.stats.adjust import Adjusted, NullFit, warn_if_few_unchanged

_MIN_SPOTS = 200
_LAMBDAS = 0.05 * np.arange(19)
_TINY = float(np.finfo(float).tiny)  # a slope much over its inverse would overflow

_Distribution = Callable[[float], float]


@dataclass(frozen=True)
class StrimmerFit(NullFit):
    """A fitted null, with each spot's tail-area Fdr as ``q_value``, and its local fdr."""

    q_value: Floats
    local_fdr: Floats


def _warn_if_few(spots: int) -> None:
    if spots < _MIN_SPOTS:
        warn(
            f"An empirical null or Strimmer's Fdr is unreliable on under {_MIN_SPOTS} spots, and "
            f"there are {spots}. Prefer `--null theoretical` with `--adjust bh`.",
            code="null-few-spots",
            fix={"null": "theoretical", "adjust": "bh"},
        )


def _half_normal(scale: float) -> _Distribution:
    """G, the distribution function of a statistic's size under the null."""
    return lambda size: 2 * float(scipy.special.ndtr(size / scale)) - 1


def _p_values(sizes: Floats, scale: float) -> Floats:
    """Rule 1."""
    return np.maximum(2 - 2 * scipy.special.ndtr(sizes / scale), EPSILON)


def _rough_scale(ordered: Floats) -> float:
    """Rule 2, for sorted statistics."""
    spread = quantile(ordered, 0.75) - quantile(ordered, 0.25) if len(ordered) else 0.0
    if not 0 < spread < np.inf:
        raise InputError(
            "An empirical null cannot be fitted, because there are too few spots or most have "
            "the same statistic. Use `--test moderated` with `--null theoretical`.",
            code="null-not-fitted",
            fix={"test": "moderated", "null": "theoretical"},
        )
    return spread / (2 * float(scipy.special.ndtri(0.75)))  # over that of the standard normal


def _cut_off(sizes: Floats, p: Floats, null: _Distribution) -> float:
    """Rules 3 and 4, for sorted sizes and sorted p-values.

    Rounding decides between candidates that tie, so the arithmetic keeps the order of the rules.
    """
    spots = len(p)
    estimates = np.minimum(1, (spots - p.searchsorted(_LAMBDAS)) / spots / (1 - _LAMBDAS))
    rough_pi0 = quantile(np.sort(estimates), 0.1)

    def non_discovery_rate(cut: float) -> float:
        below = int(sizes.searchsorted(cut)) / spots
        return max(0.0, (below - rough_pi0 * null(cut)) / below) if below else 0.0

    cut = quantile(sizes, min(rough_pi0, 0.99))
    rate = non_discovery_rate(cut)
    while (next_rate := non_discovery_rate(0.9 * cut)) < rate:
        cut, rate = 0.9 * cut, next_rate
    return cut


def _truncated_scale(kept: Floats, cut: float) -> float:
    """Rule 5, for the sorted statistics whose size is at most the cut-off."""
    rough, count, squares = _rough_scale(kept), len(kept), float(kept @ kept)

    def misfit(scale: float) -> float:
        return count * math.log(scale * _half_normal(scale)(cut)) + squares / (2 * scale * scale)

    return float(scipy.optimize.fminbound(misfit, rough / 1000, rough * 1000, xtol=EPSILON**0.25))


def _pi0(observed: float, expected: float) -> float:
    """Rule 6, from the shares of the spots and of the null that lie within the cut-off."""
    return min(1.0, observed / expected) if expected else 1.0


def fit_normal_null(z: Floats) -> NullFit:
    """Fit a normal null around 0 to the statistics that are not NaN, by rules 1 to 6."""
    ordered = np.sort(z)[: len(z) - np.count_nonzero(np.isnan(z))]  # NaN sorts last
    _warn_if_few(len(ordered))
    rough, sizes = _rough_scale(ordered), np.sort(np.abs(ordered))
    cut = _cut_off(sizes, _p_values(sizes[::-1], rough), _half_normal(rough))
    kept = ordered[ordered.searchsorted(-cut) : ordered.searchsorted(cut, "right")]
    scale = _truncated_scale(kept, cut)
    if scale > 10 * rough:
        warn(
            f"The empirical null is over ten times as wide as the statistics (SD {scale:.3g}), so "
            "its fit has failed and it will call almost nothing. Use `--null theoretical`.",
            code="null-too-wide",
            fix={"null": "theoretical"},
        )
    pi0 = _pi0(len(kept) / len(ordered), min(_half_normal(scale)(cut), 1 - EPSILON))
    return NullFit(_p_values(np.abs(z), scale), scale, pi0)


def _uniform_pi0(p: Floats) -> float:
    """The share of unchanged spots from their sorted p-values, by rules 3, 4 and 6."""
    _warn_if_few(len(p))
    if not len(p):
        return 1.0
    least = 1 - _cut_off(1 - p[::-1], p, lambda size: size)
    return _pi0((len(p) - int(p.searchsorted(least))) / len(p), 1 - least)


def _majorant(p: Floats, pi0: float) -> tuple[Floats, Floats, Floats]:
    """Rule 7, for sorted p-values: the corners of F, its heights there and its slopes between."""
    # Each distinct value is taken at its last place, which counts the p-values up to it.
    padded = np.concatenate(([0.0], p, [1.0]))
    counts = np.concatenate((padded[:-1] < padded[1:], [True])).nonzero()[0]
    x = padded[counts]
    upper = 1 - pi0 * (1 - x)
    y = np.minimum(np.maximum(counts / len(p), pi0 * x), upper)
    y[-2:] = upper[-2:]
    # The majorant's slopes are the falling regression of the chords' slopes, weighted by width.
    rises = y[1:] - y[:-1]
    widths = np.maximum(x[1:] - x[:-1], _TINY * rises)
    fit = scipy.optimize.isotonic_regression(rises / widths, weights=widths, increasing=False)
    return x[fit.blocks], y[fit.blocks], fit.x[fit.blocks[:-1]]


def false_discovery_rates(null: NullFit) -> Adjusted:
    """Each spot's tail-area Fdr and local fdr, by rules 7 and 8.

    An empirical null has fitted pi0 already. Otherwise it comes from the p-values.
    """
    p = null.ranked
    pi0 = _uniform_pi0(p) if np.isnan(null.pi0) else null.pi0
    if not len(p):
        return Adjusted(null.by_spot(p), pi0, null.by_spot(p))
    warn_if_few_unchanged("Strimmer's Fdr", pi0)
    corners, heights, slopes = _majorant(p, pi0)
    piece = corners[1:-1].searchsorted(p, "right")
    distribution = heights.take(piece) + slopes.take(piece) * (p - corners.take(piece))
    tail = np.divide(pi0 * p, distribution, out=np.zeros(len(p)), where=p > 0)
    piece[p == EPSILON] = 0
    with np.errstate(divide="ignore", invalid="ignore"):  # a slope can be 0 only if pi0 is
        local = np.minimum(1, pi0 / slopes)
    return Adjusted(null.by_spot(np.minimum(1, tail)), pi0, null.by_spot(local.take(piece)))


@keeps_ids
def strimmer(
    values: ArrayLike, *, statistic: Literal["pvalue", "normal"] = "pvalue"
) -> StrimmerFit:
    """Estimate each spot's false discovery rates from the distribution of all spots.

    The tail-area Fdr is pi0 p / F(p), and the local fdr is pi0 / F'(p). Here pi0 is the share of
    unchanged spots, and F a concave estimate of the distribution function of the p-values
    (Strimmer 2008, BMC Bioinformatics 9:303). There is a warning under 200 spots, and if pi0 is
    under 0.2, since no Fdr exceeds pi0.

    Args:
        values: A number for each spot. NaN stays NaN, and does not count as a test.
        statistic: "pvalue" takes the values as p-values. "normal" takes them as statistics, such
            as z-scores, and fits an empirical null to those near 0: a normal curve of unknown SD.

    Returns:
        An object with the arrays ``p_value``, ``q_value`` (the tail-area Fdr) and ``local_fdr``
        in the order of the values, and the numbers ``pi0`` and ``scale``. The scale is the null's
        SD, or NaN for p-values.

    Raises:
        InputError: If the statistics are too few or too alike to fit a null.

    Examples:
        A thousand statistics follow a null with SD 2, and two more lie far outside it.

        >>> import numpy as np
        >>> from scipy.stats import norm
        >>> import dige_compare as dc
        >>> unchanged = norm.ppf((np.arange(1000) + 0.5) / 1000, scale=2)
        >>> fit = dc.strimmer([*unchanged, -12, 15], statistic="normal")
        >>> round(fit.scale, 1)
        2.0
        >>> np.flatnonzero(fit.q_value < 0.05).tolist()
        [1000, 1001]
    """
    if statistic == "normal":
        null = fit_normal_null(as_floats(values, "statistics", 1))
    elif statistic == "pvalue":
        null = NullFit(as_p_values(values), np.nan, np.nan)
    else:
        raise unknown("kind of statistic", statistic, ["pvalue", "normal"])
    tail, pi0, local = false_discovery_rates(null)
    assert local is not None
    return StrimmerFit(null.p_value, null.scale, pi0, tail, local)
