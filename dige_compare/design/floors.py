"""Gaps that a program filled with one low value: for the whole table, for each image or for each spot.

Rounded values and counts tie too, but then so do those just above the lowest.
"""

import numpy as np

from dige_compare.common.arrays import Flags, Floats
from dige_compare.common.errors import warn

_NEIGHBOURS = 10  # distinct values above the lowest, whose ties show what chance gives
_MORE_CELLS = 5  # times as many as hold any one of those values
_FAR_BELOW = 8  # times smaller than the next value
_FEWEST_SPOTS = 5  # whose lowest value is repeated
_MORE_TIES = 10  # times as often as the spots' other values are
_ONE_FRACTION = 0.01  # how far rounding may move the ratio of a fill to the lowest measured value


def _repeats_its_lowest(values: Floats, times: int = _MORE_CELLS) -> bool:
    """Whether far more cells hold the lowest value than any of the next."""
    lowest = np.fmin.reduce(values, axis=None)
    if (values == lowest).sum() < min(times, 3):
        return False
    levels, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    if len(levels) <= _NEIGHBOURS or np.allclose(levels[:3], lowest * np.arange(1, 4), rtol=0.01):
        return False  # too few to judge by, or counts, of which 1 may be by far the commonest
    times = 2 if 0 < _FAR_BELOW * lowest < levels[1] else times
    return bool(counts[0] >= times * counts[1 : _NEIGHBOURS + 1].max())


def _lowest_of(rows: Floats, filled: Flags) -> Flags:
    """The lowest cells of the ``filled`` rows, and the single gaps of other rows.

    Those show only if each fill is one fraction, such as half, of its row's lowest measured value.
    """
    lowest = np.fmin.reduce(rows, axis=1, keepdims=True)
    with np.errstate(invalid="ignore"):
        ratio = lowest[:, 0] / rows.min(axis=1, where=rows > lowest, initial=np.inf)
    seen = ratio[filled & (ratio > 0)]
    if len(seen) > 2 and (usual := np.median(seen)) < 0.9:
        rounding = np.quantile(np.abs(seen / usual - 1), 0.9)
        if rounding < _ONE_FRACTION:
            filled = filled | (np.abs(ratio / usual - 1) <= 2 * rounding + 1e-9)
    return (rows == lowest) & filled[:, None]


def _of_table(values: Floats) -> Flags:
    floor = values == np.fmin.reduce(values, axis=None)
    return floor & (floor.any(axis=1).sum() > 1 and _repeats_its_lowest(values))


def _of_images(values: Floats) -> Flags:
    """Once two images leave no doubt, two equal cells are enough in the others."""
    filled = np.array([_repeats_its_lowest(image) for image in values.T])
    if filled.sum() > 1:
        filled = np.array([_repeats_its_lowest(image, 2) for image in values.T])
    return _lowest_of(values.T, filled).T


def _of_spots(values: Floats) -> Flags:
    ordered = np.sort(values, axis=1)
    lower, upper = ordered[:, :-1], ordered[:, 1:]
    tied = (lower == upper)[:, :1].any(axis=1)
    telling = tied & (np.fmax.reduce(ordered, axis=1) > ordered[:, 0])
    above = (lower > ordered[:, :1]) & ~np.isnan(upper)
    by_chance = len(values) * ((lower == upper) & above).sum() / max(1, above.sum())
    if not above.any() or telling.sum() < max(_FEWEST_SPOTS, _MORE_TIES * by_chance):
        return np.zeros(values.shape, dtype=bool)
    return _lowest_of(values, tied)


def without_fills(values: Floats) -> Floats:
    """The linear values, with NaN in the cells that were filled in.

    The references of a table of ratios, which are 1 for every spot, are no fills.
    """
    varied = np.where(np.fmin.reduce(values) < np.fmax.reduce(values), values, np.nan)
    of_table = _of_table(varied)
    filled = of_table | _of_images(varied)
    of_spots = _of_spots(np.where(filled, np.nan, varied))
    if not (filled := filled | of_spots).any():
        return values
    what = f"their {'spot' if of_spots.any() else 'image'}'s lowest value"
    if len(np.unique(values[filled])) == 1 and of_table.any():
        what = "one value, the table's lowest"
    warn(
        f"{filled.sum():,} cells ({filled.mean():.1%}) hold {what}, far more than chance gives. They "
        "are read as gaps that were filled in. If they were measured, use `--floor measured`.",
        code="floor-value",
        fix={"floor": "measured"},
    )
    return np.where(filled, np.nan, values)
