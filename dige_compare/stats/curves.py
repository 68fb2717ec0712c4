"""A difference between the groups that all spots of like intensity share, as saturation gives.

docs/specification/auto.md has the definition.
"""

from typing import NamedTuple

import numpy as np
import scipy

from dige_compare.common.arrays import Floats, Ints, median, stable_order
from dige_compare.stats.hidden_model import Problem, spans
from dige_compare.stats.spectrum import Learner, usable_spots

_FEWEST_SPOTS = 100
_END, _BANDS = 8, 12  # the spots in the outermost bands, and the share of all in the widest
_KERNEL, _STEPS = 1.3, 5  # its width is in standard errors
_TYPICAL = 0.9  # a larger median of the deviations, in standard errors, widens them
_FURTHEST = 2.5, 1.5  # standard errors, or SDs of a value, for a curve that no loading explains
_FLATTENED = 1.5  # times the difference in loading
_CLEARLY, _MOST = 2.0, 0.4  # the spots near a far mode, over those near 0 and over all in the band
_MORE_GAPS = 0.03
_INEFFICIENCY = 1.2  # of a mode, against a mean
_CHANCE = 0.001
_DOUBT_OF_STEP, _DOUBT_OF_SIZE = 0.3, 0.15


class Curves(NamedTuple):
    """What to take from each value, and what each spot's error variance gains for the doubt."""

    taken: Floats
    added: Floats


def _edges(spots: int) -> Ints:
    """Bands double in size from either end, since curves bend most where spots are fewest."""
    widest, sizes = max(spots // _BANDS, 2 * _END), [_END]
    while 2 * sizes[-1] < widest:
        sizes.append(2 * sizes[-1])
    ends = np.cumsum([0, *sizes])
    inner = spots - 2 * ends[-1]
    count = max(1, inner // widest)
    middle = ends[-1] + np.arange(1, count) * inner // count
    return np.concatenate([ends, middle, spots - ends[::-1]])


class _Bands:
    """One effect of spots that are sorted by intensity."""

    def __init__(self, effect: Floats, variance: Floats) -> None:
        self._edges, self.effect = _edges(len(effect)), effect
        self.sizes = np.diff(self._edges)
        # Saturated spots are quiet, but that does not place a curve more exactly.
        variance = np.maximum(variance, median(variance))
        spread = median(np.abs(self._away(self.medians(effect))) / np.sqrt(variance))
        self.variance = variance * max(1, spread / _TYPICAL) ** 2

    def sums(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self._edges[:-1])

    def medians(self, values: Floats) -> Floats:
        return np.array([median(band) for band in np.split(values, self._edges[1:-1])])

    def _away(self, centres: Floats) -> Floats:
        return self.effect - np.repeat(centres, self.sizes)

    def near(self, centres: Floats) -> Floats:
        """From 0 to 1, how near each spot is to its band's centre."""
        return np.exp(np.maximum(self._away(centres) ** 2 / self.variance / (-2 * _KERNEL**2), -50))

    def errors(self, centres: Floats) -> Floats:
        """The variance of each mode. Many real changes flatten the peaks, as the sandwich shows."""
        near, squares = self.near(centres), self._away(centres) ** 2 / self.variance
        peak = max(float(near @ (1 - squares / _KERNEL**2)), 1)
        sandwich = (near**2 @ squares) * near.sum() / peak**2
        return _INEFFICIENCY * max(1, sandwich) / self.sums(near / self.variance)

    def modes(self, centres: Floats) -> Floats:
        for _ in range(_STEPS):
            weights = self.near(centres) / self.variance
            centres = self.sums(weights * self.effect) / self.sums(weights)
        return centres


def _curve(
    bands: _Bands, unscaled: float, load: float, gaps: Floats
) -> tuple[Floats, Floats] | None:
    """Each band's centre, and the variance of its error. None if they are alike by chance.

    A band's unchanged spots are those near 0. Only saturation or a background puts them far away: it
    hides a difference in ``load``, which normalizing then takes out where it is not. Bands with more
    ``gaps`` than strong spots have are left alone, as their seen values are biased.
    """
    typical, far = bands.medians(bands.variance), bands.modes(bands.medians(bands.effect))
    near = bands.modes(np.zeros(len(far)))
    near *= near**2 < typical * max(_FURTHEST[0] ** 2, _FURTHEST[1] ** 2 / unscaled)
    at_near, at_far = (bands.sums(bands.near(x)) for x in (near, far))
    flattened = (far * load < 0) & (np.abs(far) < _FLATTENED * abs(load))
    flattened &= (at_far > _CLEARLY * at_near) & (at_far > _MOST * bands.sizes)
    centre = np.where(flattened, far, near)
    strong = gaps[len(gaps) // 2 :]
    most = strong.mean() + _MORE_GAPS + 3 * strong.std() / np.sqrt(bands.sizes)
    centre[bands.sums(gaps) > most * bands.sizes] = 0
    error = np.minimum(bands.errors(centre), typical)
    scatter = (centre - np.average(centre, None, 1 / error)) ** 2 / error
    if scipy.special.chdtrc(len(centre) - 1, scatter.sum()) > _CHANCE:
        return None
    centre *= 1 - error / np.maximum(centre**2, error)
    steps = np.abs(np.diff(np.pad(centre, 1, "edge")))
    doubt = (_DOUBT_OF_STEP * np.maximum(steps[1:], steps[:-1])) ** 2 + (
        _DOUBT_OF_SIZE * centre
    ) ** 2
    return centre, doubt + error * (centre != 0)


def curves(problem: Problem, intensity: Floats, load: Floats) -> Curves | None:
    """``load`` is what normalizing took from each unit. None if no effect shows a curve."""
    rows = usable_spots(problem)[0]
    if len(rows) < _FEWEST_SPOTS:
        return None
    rows = rows[stable_order(intensity[rows])]
    values, level = problem.values[rows], intensity[rows]
    learner, gaps = Learner(problem.of(rows)), np.isnan(values).mean(axis=1)
    seen, loads = learner.seen(learner.plain), problem.estimators[problem.effects] @ load
    ranges = spans(problem.design[:, problem.effects])
    shifts, added = np.zeros((2, len(loads), len(intensity)))
    for k, (effect, se) in enumerate(zip(seen.effects, seen.se, strict=True)):
        bands = _Bands(effect, se**2)
        if curve := _curve(bands, learner.unscaled[k, k] * ranges[k] ** 2, loads[k], gaps):
            shifts[k], added[k] = (np.interp(intensity, bands.medians(level), x) for x in curve)
    if not shifts.any():
        return None
    added /= learner.unscaled.diagonal()[:, None]
    return Curves(problem.on_units(shifts).T, added.max(axis=0))
