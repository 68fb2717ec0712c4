"""Confidence intervals adjusted for many tests (Jung et al. 2009).

Each rule gives the alpha of the interval from the nominal alpha, the number of spots tested (m)
and the number called (k).
"""

import numpy as np

from dige_compare.common.arrays import Flags, Floats
from dige_compare.multiplicity.adjust import harmonic


def unadjusted_alpha(alpha: float, m: int, k: int) -> float:
    return alpha


def bonferroni_alpha(alpha: float, m: int, k: int) -> float:
    return alpha / m


def bh_alpha(alpha: float, m: int, k: int) -> float:
    return alpha * max(k, 1) / m


def by_alpha(alpha: float, m: int, k: int) -> float:
    return bh_alpha(alpha, m, k) / harmonic(m)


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
