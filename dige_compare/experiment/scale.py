"""Telling the scale of a table's values, and bringing them to the linear scale."""

import numpy as np

from dige_compare.common.arrays import Flags, Floats, moments
from dige_compare.common.errors import InputError, warn
from dige_compare.experiment.standardized import rescaling, rescaling_of_logs

_LARGEST_LOG = 64  # even as a log2, more than this is no volume or intensity
_LOG2_OF_BASE = {"log2": 1.0, "log10": float(np.log2(10)), "ln": float(np.log2(np.e))}


def looks_like_ratios(linear: Floats) -> bool:
    """Ratios to a pooled standard lie around 1 for every spot, whatever its volume."""
    sample = linear[:: max(1, len(linear) // 5000)]
    if (sample < 0).any():
        return False
    logs = moments(np.log2(np.where(sample > 0, sample, np.nan)))
    usable = logs.n > 1
    if not usable.any():
        return False
    return bool(
        np.median(np.abs(logs.mean[usable])) < min(1, np.median(np.sqrt(logs.variance[usable])))
    )


def detect_scale(values: Floats) -> str:
    """Return "linear" where the values show it. The base of a logarithm never shows, so ask."""
    known = values[np.isfinite(values) & (values != 0)]
    if not known.size:
        return "linear"
    if known.max() < _LARGEST_LOG and (sign := rescaling(values)):
        raise InputError(
            f"{sign} For p-values alone, pass `--scale log2` with `--normalize none` and "
            "`--test student`."
        )
    low, high = known.min(), known.max()
    signed = np.mean(known < 0) > 0.2 and not (np.abs(known) < 1).any()
    if signed and np.median(np.abs(known)) < 10:
        raise InputError(
            "The values look like DeCyder's signed ratios, where -2 means 0.5: none lies between "
            "-1 and 1. If they are, pass `--scale signed-ratio`; if not, `--scale linear`."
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
        "their base cannot be told from the numbers. Pass `--scale log2`, log10 or ln, or "
        "`--scale linear` if they are plain volumes or ratios."
    )


def warn_if_rescaled(values: Floats, linear: Floats) -> None:
    """The logarithms count too, since an experiment that is saved or cut down holds linear values."""
    if sign := rescaling(values) or rescaling_of_logs(linear):
        warn(f"{sign} Until then, do not use the fold changes or their intervals.")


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
                f"for the {scale} scale. If these are plain volumes, pass `--scale linear`."
            )
        return np.exp2(logs)
    size = np.abs(values)
    if (size > 1e100).any():
        raise InputError(f"The table holds {np.nanmax(size):.3g}, which is no volume. Correct it.")
    linear = np.where(values == 0, np.nan, values)
    if scale == "linear":
        return linear
    if (np.abs(linear) < 1).any():
        raise InputError(
            "Signed ratios never lie between -1 and 1, but some of the table's values do. "
            "Pass `--scale linear` for plain ratios, or `--scale log2` or log10 for their logarithms."
        )
    return np.where(linear < 0, -1 / linear, linear)
