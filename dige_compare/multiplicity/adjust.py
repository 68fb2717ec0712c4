"""Adjusted p-values. Each function takes p-values without gaps, sorted from the smallest."""

from functools import lru_cache

import numpy as np
import scipy

from dige_compare.common.arrays import Floats


def minimum_from_top(values: Floats) -> Floats:
    return np.minimum.accumulate(values[::-1])[::-1]


@lru_cache(8)
def harmonic(m: int) -> float:
    return float((1 / np.arange(1, m + 1)).sum())


def none(p: Floats) -> Floats:
    return p.copy()


def bonferroni(p: Floats) -> Floats:
    return np.minimum(len(p) * p, 1)


def holm(p: Floats) -> Floats:
    return np.minimum(np.maximum.accumulate(np.arange(len(p), 0, -1) * p), 1)


def hochberg(p: Floats) -> Floats:
    return minimum_from_top(np.arange(len(p), 0, -1) * p)


def bh(p: Floats) -> Floats:
    return minimum_from_top(len(p) / np.arange(1.0, len(p) + 1) * p)


def by(p: Floats) -> Floats:
    return np.minimum(harmonic(len(p)) * bh(p), 1)


def hommel(p: Floats) -> Floats:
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
