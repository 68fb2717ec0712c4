"""The highest peak of each spot's likelihood in one parameter, for all spots at once.

The parameter u is a correlation, stretched over the whole line by the inverse of tanh.
"""

from collections.abc import Callable

import numpy as np

from dige_compare.common.arrays import Flags, Floats, Ints

# Given a parameter for each of some spots: -2 times their log likelihood, less a constant.
Deviance = Callable[[Floats, Ints], Floats]

_COARSE = np.array([-7, -4, -2, -1, -0.4, 0.1, 0.5, 1, 2, 4, 7])
# Beyond 4 either way, the correlation matrix is as good as singular.
_FINE = np.unique(np.linspace(_COARSE[1:-2], _COARSE[2:-1], 5).round(3))
_SURVEYED = np.union1d(_COARSE, _FINE)


def _climb(deviance: Deviance, grid: Floats, at: Ints, spots: Ints) -> tuple[Floats, Floats]:
    """The peak between the neighbours of each grid point, and its deviance. NaN and inf if none."""
    from scipy.optimize.elementwise import find_minimum

    found = find_minimum(
        lambda u, which: deviance(u, which.astype(np.intp)),
        (grid[at - 1], grid[at], grid[at + 1]),
        args=(spots,),
        tolerances={"xatol": 1e-7, "frtol": 0},
    )
    return np.where(found.success, found.x, np.nan), np.where(found.success, found.f_x, np.inf)


def _climb_others(
    deviance: Deviance, peaks: Flags, best: Floats, lowest: Floats
) -> tuple[Floats, Floats]:
    """Climb the peaks of the fine grid that are not the best so far, and keep the highest."""
    best, lowest = best.copy(), lowest.copy()
    climbed = (_FINE[:-2, None] < best) & (best < _FINE[2:, None])
    before, spots = np.nonzero(peaks & ~climbed)
    if spots.size:
        for spot, u, found in zip(spots, *_climb(deviance, _FINE, before + 1, spots), strict=True):
            if found < lowest[spot] - 1e-7:
                best[spot], lowest[spot] = u, found
    return best, lowest


def _polish(deviance: Deviance, best: Floats, lowest: Floats) -> Floats:
    """On a flat peak, rounding misleads a search by heights. A parabola through wider points is surer."""
    left, right = (deviance(best + side, np.arange(len(best))) - lowest for side in (-1e-3, 1e-3))
    step = 1e-3 * (left - right) / (2 * (left + right))
    return best + np.where((np.abs(step) > 1e-5) & (np.abs(step) < 1e-3), step, 0)


def highest_peak(deviance: Deviance, count: int) -> tuple[Floats, Flags]:
    """Each of ``count`` spots' best parameter, and whether it was one of several peaks.

    The parameter is NaN if the likelihood is flat, or highest at the correlation's limit.
    """
    spots = np.arange(count)
    survey = np.array([deviance(np.full(count, u), spots) for u in _SURVEYED])
    coarse, fine = (survey[_SURVEYED.searchsorted(grid)] for grid in (_COARSE, _FINE))
    informative = np.ptp(coarse, axis=0) > 1e-6
    peaks = (fine[1:-1] < fine[:-2]) & (fine[1:-1] <= fine[2:]) & informative

    # The last digits of stored runs depend on the bracket of this first climb.
    start = np.clip(coarse.argmin(axis=0), 1, len(_COARSE) - 2)
    best, lowest = _climb(deviance, _COARSE, start, spots)
    best, lowest = _climb_others(deviance, peaks, best, np.minimum(lowest, coarse.min(axis=0)))
    several = (peaks.sum(axis=0) > 1) & ~np.isnan(best)
    return np.where(informative, _polish(deviance, best, lowest), np.nan), several
