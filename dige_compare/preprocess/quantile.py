"""Quantile normalization (Bolstad et al. 2003), with ties and gaps."""

import numpy as np

from dige_compare.common.arrays import Floats, tie_runs
from dige_compare.common.errors import InputError


def _read_off(ordered: Floats, position: Floats) -> Floats:
    """Interpolate a sorted vector at fractional positions."""
    low = position.astype(np.intp)
    below = ordered[low]
    return np.asarray(below + (ordered.take(low + 1, mode="clip") - below) * (position - low))


def quantile_normalize(values: Floats) -> Floats:
    """Give every gel the mean of all gels' quantile functions.

    A gel with gaps contributes the quantiles of what it has, and keeps its gaps. Tied values
    share their mean rank, so they stay tied.
    """
    spots, gels = values.shape
    columns = np.array(values.T, order="C")
    gaps = np.isnan(columns)
    counts = spots - gaps.sum(axis=1)
    if counts.min() < 2:
        raise InputError(
            f"Quantile normalization needs two values on every gel, and gel number "
            f"{counts.argmin() + 1} has {counts.min()}. Remove it, or use `--normalize none`."
        )
    columns[gaps] = np.inf  # sorts last like NaN, but keeps NumPy on its fast sort
    steps = np.arange(spots, dtype=float)
    reference = np.zeros(spots)
    placed = []
    for column, n in zip(columns, counts, strict=True):
        order = np.argsort(column)[:n]
        ordered = column[order]
        reference += ordered if n == spots else _read_off(ordered, steps * (n - 1) / (spots - 1))
        tied = (ordered[1:] == ordered[:-1]).any()
        placed.append((order, np.add(*tie_runs(ordered)) / 2 if tied else steps[:n], tied))
    reference /= gels

    columns.fill(np.nan)
    for column, (order, rank, tied) in zip(columns, placed, strict=True):
        n = len(order)
        exact = n == spots and not tied
        column[order] = reference if exact else _read_off(reference, rank * (spots - 1) / (n - 1))
    return columns.T
