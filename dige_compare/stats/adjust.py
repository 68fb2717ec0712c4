"""P-values under a null, and the classical adjustments of p-values and intervals for many tests.

Each rule takes p-values without gaps, sorted from the smallest. The adjusted intervals are those of
Jung et al. 2009. The methods that estimate the false discovery rate are in ``fdr``.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache, partial
from typing import Literal, NamedTuple

import numpy as np
import scipy

from dige_compare.common.arrays import Flags, Floats, Ints
from dige_compare.common.errors import warn
from dige_compare.stats.kinds import Method

_LEAST_PI0 = 0.2


@dataclass(frozen=True)
class NullFit:
    """A fitted null: each spot's p-value, the null's SD (NaN for p-value input), and pi0."""

    p_value: Floats
    scale: float
    pi0: float
    # The adjusted p-values that the test itself gave.
    own: Floats | None = field(default=None, kw_only=True, repr=False)

    @cached_property
    def _order(self) -> Ints:
        known = (~np.isnan(self.p_value)).nonzero()[0]
        return known[self.p_value[known].argsort()]

    @cached_property
    def ranked(self) -> Floats:
        """The p-values that are not NaN, from the smallest."""
        return self.p_value[self._order]

    def by_spot(self, values: Floats) -> Floats:
        """Put a value for each ranked p-value in its spot's place, with NaN for the other spots."""
        placed = np.full(len(self.p_value), np.nan)
        placed[self._order] = values
        return placed


class Adjusted(NamedTuple):
    """Adjusted p-values, with pi0 and the local fdr if the method estimates them."""

    p_adjusted: Floats
    pi0: float = np.nan
    local_fdr: Floats | None = None


class Estimation(NamedTuple):
    """The options of the estimators. Without ``monotone``, Pounds and Cheng's smoothed value is cut."""

    pi0_method: Literal["smoother", "bootstrap"] = "smoother"
    sides: int = 2
    discrete: bool = False
    monotone: bool = True


@dataclass(frozen=True, kw_only=True)
class Adjustment(Method):
    """A correction for many tests.

    Attributes:
        interval: The alpha of the matching interval, from the nominal alpha, the number of spots
            tested (m) and the number called (k).
        family_wise: Whether it bounds the chance of any false call, and not their share.
        divisor: Where the cut-off for m spots is alpha over a number, that number.
        steps_up: Whether k spots that pass k times this cut-off are all called.
    """

    function: Callable[[NullFit, Estimation], Adjusted]
    fits_pi0: bool = False
    interval: Callable[[float, int, int], float] | None = None
    corrects: bool = True
    family_wise: bool = False
    divisor: Callable[[int], float] | None = None
    steps_up: bool = False


def warn_if_few_unchanged(method: str, pi0: float) -> None:
    """For q-values that cannot exceed pi0, which is estimated from the p-values near 1.

    Those are scarce if nearly all spots change, but also if the test's null does not fit.
    """
    if pi0 < _LEAST_PI0:
        warn(
            f"{method} takes only {pi0:.1%} of the spots for unchanged, as few p-values are near 1. "
            "No adjusted p-value exceeds that share, so it can call spots whatever their p-values. "
            "Unless nearly all spots do change, use `--adjust bh`.",
            code="low-pi0",
            fix={"adjust": "bh"},
        )


def minimum_from_top(values: Floats) -> Floats:
    return np.minimum.accumulate(values[::-1])[::-1]


@lru_cache(8)
def harmonic(m: int) -> float:
    return float((1 / np.arange(1, m + 1)).sum())


def _bonferroni(p: Floats) -> Floats:
    return np.minimum(len(p) * p, 1)


def _holm(p: Floats) -> Floats:
    return np.minimum(np.maximum.accumulate(np.arange(len(p), 0, -1) * p), 1)


def _hochberg(p: Floats) -> Floats:
    return minimum_from_top(np.arange(len(p), 0, -1) * p)


def bh(p: Floats) -> Floats:
    return minimum_from_top(len(p) / np.arange(1.0, len(p) + 1) * p)


def _by(p: Floats) -> Floats:
    return np.minimum(harmonic(len(p)) * bh(p), 1)


def _hommel(p: Floats) -> Floats:
    """Hommel's procedure in O(m log m), after Meijer, Krebs and Goeman 2019.

    Let s(j) be the Simes p-value of the j largest p-values. A spot's adjusted p-value is the
    least max(j p, s(j + 1)) over j. s(j) / j is the least slope from the point (m - j, 0) to the
    points (i, p_i), and that line touches their lower convex hull.
    """
    m = len(p)
    hull = scipy.optimize.isotonic_regression(np.diff(p, prepend=0.0))
    corners, height = hull.blocks, np.concatenate([[0.0], p])
    slopes = np.diff(height[corners]) / np.diff(corners)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        meets_axis = np.where(slopes > 0, corners[1:] - height[corners[1:]] / slopes, -np.inf)
    size = np.arange(1, m + 1)
    origin = m - size
    tangent = np.searchsorted(np.maximum.accumulate(meets_axis), origin, side="right")
    touch = corners[np.maximum(tangent, np.searchsorted(corners, origin, side="right"))]
    simes = size * height[touch] / (touch - origin)
    simes = np.append(np.maximum.accumulate(simes[::-1])[::-1], 0.0)
    # j p rises with j and s(j + 1) falls, so the least maximum is where they cross.
    j = np.searchsorted(-simes[1:] / size, -p) + 1
    return np.minimum(np.minimum(j * p, simes[j - 1]), 1)


def bh_alpha(alpha: float, m: int, k: int) -> float:
    return alpha * max(k, 1) / m


def fold_limits(limits: tuple[Floats, Floats], called: Flags) -> tuple[Floats, Floats]:
    """Turn log2 limits into fold changes that exclude 1 exactly for the called spots.

    Test and interval are dual, so they can only disagree by rounding, when a p-value falls on
    its threshold. A limit within rounding of 1 is put on the side that the test decided.
    """
    low, high = limits
    rounding = 1e-9 * np.minimum(high - low, 1e3)  # a bound has no width to round by
    with np.errstate(over="ignore"):
        fold_low, fold_high = np.exp2(low), np.exp2(high)
    up = low > -high
    above = np.where(called, np.maximum(fold_low, np.nextafter(1, 2)), np.minimum(fold_low, 1))
    below = np.where(called, np.minimum(fold_high, np.nextafter(1, 0)), np.maximum(fold_high, 1))
    return (
        np.where(up & (np.abs(low) <= rounding + 1e-15), above, fold_low),
        np.where(~up & (np.abs(high) <= rounding + 1e-15), below, fold_high),
    )


def by_rule(rule: Callable[[Floats], Floats], null: NullFit, how: Estimation) -> Adjusted:
    """A missing p-value stays missing, and is not counted as a test."""
    return Adjusted(null.by_spot(rule(null.ranked)))


CLASSICAL = (
    Adjustment(
        "bh",
        "the Benjamini-Hochberg procedure",
        "bh",
        function=partial(by_rule, bh),
        interval=bh_alpha,
        divisor=float,
        steps_up=True,
    ),
    Adjustment(
        "by",
        "the Benjamini-Yekutieli procedure",
        "by",
        function=partial(by_rule, _by),
        interval=lambda alpha, m, k: bh_alpha(alpha, m, k) / harmonic(m),
        divisor=lambda m: m * harmonic(m),
        steps_up=True,
    ),
    Adjustment(
        "bonferroni",
        "the Bonferroni correction",
        function=partial(by_rule, _bonferroni),
        family_wise=True,
        interval=lambda alpha, m, k: alpha / m,
        divisor=float,
    ),
    Adjustment(
        "holm",
        "Holm's procedure",
        function=partial(by_rule, _holm),
        family_wise=True,
        divisor=float,
    ),
    Adjustment(
        "hochberg", "Hochberg's procedure", function=partial(by_rule, _hochberg), family_wise=True
    ),
    Adjustment(
        "hommel", "Hommel's procedure", function=partial(by_rule, _hommel), family_wise=True
    ),
)
