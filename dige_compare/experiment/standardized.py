"""Recognising a table that was rescaled for a heat map, and so has lost its fold changes."""

import numpy as np
from scipy import special

from dige_compare.common.arrays import Floats, moments

_MOST_SPOTS = 2000
_FEWEST_ROWS, _FEWEST_FOR_CHANCE = 5, 30
_ROUNDING = 0.02  # of an SD, which values with one decimal keep to


def _z_scores(values: Floats) -> bool:
    """Whether each row has mean 0 and all have one SD, exactly or but for some columns left out.

    Without those columns the SDs differ a little, but still far less than chance makes them.
    """
    rows = moments(values)
    usable = (rows.n > 2) & (rows.variance > 0)
    if usable.sum() < _FEWEST_ROWS:
        return False
    sd, n = np.sqrt(rows.variance[usable]), rows.n[usable]
    off_centre = np.median(np.abs(rows.mean[usable]) / sd)
    spread = np.median(np.abs(np.log(sd / np.median(sd))))
    if off_centre < _ROUNDING and spread < _ROUNDING:
        return True
    by_chance = 0.6745 * np.sqrt(special.polygamma(1, (np.median(n) - 1) / 2)) / 2
    # Large differences in loading give every row the same SD too.
    of_loading = moments(moments(values[usable].T).mean[None]).variance[0] / np.median(sd) ** 2
    return bool(
        len(sd) >= _FEWEST_FOR_CHANCE
        and off_centre < 0.25
        and spread < by_chance / 2
        and of_loading < 0.25
        and abs(np.median(sd) - 1) < 0.2
    )


def _images_z_scored(values: Floats) -> bool:
    images = moments(values.T)
    exact = (np.abs(images.mean) < _ROUNDING / 4) & (np.abs(images.variance - 1) < _ROUNDING)
    return len(values) >= _FEWEST_FOR_CHANCE and bool(exact.all())


def _from_0_to_1(values: Floats) -> bool:
    low, high = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
    return len(values) >= _FEWEST_ROWS and bool(np.mean((low == 0) & (high == 1)) > 0.9)


def rescaling(values: Floats) -> str | None:
    """What shows that the values were rescaled, as a sentence. None if nothing does."""
    some = values[:: len(values) // _MOST_SPOTS + 1]
    if _z_scores(some):
        sign = "The values are z-scores: each spot was scaled to mean 0 and the same SD"
    elif _from_0_to_1(some):
        sign = "Each spot's values were scaled to run from 0 to 1"
    elif np.nanmin(some, initial=0) < 0 and _images_z_scored(values):
        sign = "The values are z-scores: each image was scaled to mean 0 and SD 1"
    else:
        return None
    return f"{sign}. Such values give no fold changes. Export the table as it was before scaling."


def rescaling_of_logs(linear: Floats) -> str | None:
    some = linear[:: len(linear) // _MOST_SPOTS + 1]
    return rescaling(np.log2(np.where(some > 0, some, np.nan)))
