"""The table of values: checking it, telling its scale, and bringing it to the linear scale."""

import numpy as np
import pandas as pd
from scipy import special

from dige_compare.common.arrays import Flags, Floats, Ints, filled, moments
from dige_compare.common.errors import InputError, listing, warn
from dige_compare.design.names import codes, tidy

_LARGEST_LOG = 64  # even as a log2, more than this is no volume or intensity
_LOG2_OF_BASE = {"log2": 1.0, "log10": float(np.log2(10)), "ln": float(np.log2(np.exp(1)))}

# For recognising a table that was rescaled for a heat map.
_MOST_SPOTS = 2000
_FEWEST_ROWS, _FEWEST_FOR_CHANCE = 5, 30
_ROUNDING = 0.02  # of an SD. Z-scores with one decimal are off by less


def finite_numbers(values: pd.DataFrame) -> Floats:
    if values.empty:
        raise InputError(
            "The table has no spots. It needs a row per spot and a column per image.",
            code="no-spots",
        )
    try:
        numbers = values.to_numpy(dtype=float, na_value=np.nan)
        bad = np.isinf(numbers)
    except (TypeError, ValueError):
        numbers = values.apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float)
        bad = ~np.isfinite(numbers) & values.notna().to_numpy()
    if bad.any():
        row, column = np.argwhere(bad)[0]
        raise InputError(
            f"Spot {tidy(values.index[row])!r} on {values.columns[column]!r} holds "
            f"{str(values.iat[row, column])!r}, which is not a finite number. Use NaN for missing.",
            code="not-a-number",
        )
    return numbers


def check_volumes(volumes: pd.DataFrame) -> None:
    empty = volumes.columns[np.isnan(volumes.to_numpy()).all(axis=0)]
    if len(empty):
        raise InputError(
            f"The table's column {listing(empty)} has no values. Leave it out with `--ignore NAME`.",
            code="empty-image",
            fix={"ignore": tuple(empty)},
        )
    if not volumes.index.is_unique:
        twice = volumes.index[volumes.index.duplicated()].unique()
        warn(
            f"Spot id {listing(twice)} is repeated. Each row is analysed as a spot of its own.",
            code="duplicate-ids",
        )


def copies(volumes: pd.DataFrame) -> Ints:
    """A number for each image, which identical images share."""
    return codes([hash(image.tobytes()) for image in filled(volumes.to_numpy()).T])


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


def _rescaling(values: Floats) -> str | None:
    """What shows that the values were rescaled, as a sentence. None if nothing does."""
    some = values[:: len(values) // _MOST_SPOTS + 1]
    from_0_to_1 = (np.fmin.reduce(some, axis=1) == 0) & (np.fmax.reduce(some, axis=1) == 1)
    if _z_scores(some):
        sign = "The values are z-scores: each spot was scaled to mean 0 and the same SD"
    elif len(some) >= _FEWEST_ROWS and from_0_to_1.mean() > 0.9:
        sign = "Each spot's values were scaled to run from 0 to 1"
    elif np.nanmin(some, initial=0) < 0 and _images_z_scored(values):
        sign = "The values are z-scores: each image was scaled to mean 0 and SD 1"
    else:
        return None
    return f"{sign}. Such values give no fold changes. Export the table as it was before scaling."


def looks_like_ratios(linear: Floats) -> bool:
    """Ratios to a pooled standard lie around 1 for every spot, whatever its volume."""
    sample = linear[:: max(1, len(linear) // 5000)]
    if (sample < 0).any():
        return False
    logs = moments(np.log2(np.where(sample > 0, sample, np.nan)))
    usable = logs.n > 1
    if not usable.any():
        return False
    noise = np.median(np.sqrt(logs.variance[usable]))
    return bool(np.median(np.abs(logs.mean[usable])) < min(1, noise))


def detect_scale(values: Floats) -> str:
    """Return "linear" where the values show it. The base of a logarithm never shows, so ask."""
    known = values[np.isfinite(values) & (values != 0)]
    if not known.size:
        return "linear"
    if known.max() < _LARGEST_LOG and (sign := _rescaling(values)):
        raise InputError(
            f"{sign} For p-values alone, use `--scale log2` with `--normalize none` and "
            "`--test student`.",
            code="rescaled",
            fix={"scale": "log2", "normalize": "none", "test": "student"},
        )
    low, high = known.min(), known.max()
    signed = np.mean(known < 0) > 0.2 and not (np.abs(known) < 1).any()
    if signed and np.median(np.abs(known)) < 10:
        raise InputError(
            "The values look like DeCyder's signed ratios, where -2 means 0.5: none lies between "
            "-1 and 1. If they are, use `--scale signed-ratio`; if not, `--scale linear`.",
            code="unknown-scale",
            fix=[{"scale": "signed-ratio"}, {"scale": "linear"}],
        )
    if np.mean(known > _LARGEST_LOG) > 0.01:
        return "linear"
    if low > 0:
        # Fractions and percentages of a gel are skewed over orders of magnitude. Logs are not.
        small, middle, large = np.quantile(known, [0.05, 0.5, 0.95])
        if (large > 10 * small and large > 3 * middle) or looks_like_ratios(values):
            return "linear"
    raise InputError(
        f"The table's values run from {low:.4g} to {high:.4g}, so they may be logarithms, and "
        "their base cannot be told from the numbers. Use `--scale log2`, log10 or ln, or "
        "`--scale linear` if they are plain volumes or ratios.",
        code="unknown-scale",
        fix=[{"scale": scale} for scale in (*_LOG2_OF_BASE, "linear")],
    )


def warn_if_rescaled(values: Floats, linear: Floats) -> None:
    """The logarithms count too, since an experiment that is saved or cut down holds linear values."""
    some = linear[:: len(linear) // _MOST_SPOTS + 1]
    if sign := _rescaling(values) or _rescaling(np.log2(np.where(some > 0, some, np.nan))):
        warn(f"{sign} Until then, do not use the fold changes or their intervals.", code="rescaled")


def bears_out(values: Floats, scale: str) -> bool:
    """Whether the values show the scale that a vendor writes: linear or signed-ratio."""
    if scale == "signed-ratio":
        known = values[np.isfinite(values) & (values != 0)]
        return bool((np.abs(known) >= 1).all() and (not known.size or known.min() < 2))
    try:
        return detect_scale(values) == "linear"
    except InputError:
        return False


def logged_among_linear(values: Floats) -> Flags:
    """The images that could be logarithms, while others cannot."""
    largest = np.fmax.reduce(values, axis=0, initial=np.nan)
    small = (largest > 0) & (largest < _LARGEST_LOG)
    return small & bool((largest > 100 * _LARGEST_LOG).any() and len(values) >= 10)


def to_linear(values: Floats, scale: str) -> Floats:
    """Zero means missing on the linear scales, and is an ordinary value on the others."""
    if scale in _LOG2_OF_BASE:
        logs = values * _LOG2_OF_BASE[scale]
        if (np.abs(logs) > 300).any():
            raise InputError(
                f"The table holds {values.flat[np.nanargmax(np.abs(values))]:.6g}, far too large "
                f"for the {scale} scale. If these are plain volumes, use `--scale linear`.",
                code="wrong-scale",
                fix={"scale": "linear"},
            )
        return np.exp2(logs)
    size = np.abs(values)
    if (size > 1e100).any():
        raise InputError(
            f"The table holds {np.nanmax(size):.3g}, which is no volume. Correct it.",
            code="value-too-large",
        )
    linear = np.where(values == 0, np.nan, values)
    if scale == "linear":
        return linear
    if (np.abs(linear) < 1).any():
        raise InputError(
            "Signed ratios never lie between -1 and 1, but some of the table's values do. "
            "Use `--scale linear` for plain ratios, or `--scale log2` or log10 for their logarithms.",
            code="wrong-scale",
            fix=[{"scale": scale} for scale in ("linear", "log2", "log10")],
        )
    return np.where(linear < 0, -1 / linear, linear)
