"""Normalizations that multiply each gel by one factor, and the transforms that follow them."""

import numpy as np

from dige_compare.common.arrays import Floats, Ints, row_medians
from dige_compare.common.errors import InputError


def _positive(sizes: Floats, what: str) -> Floats:
    bad = np.flatnonzero(~(sizes > 0))
    if bad.size:
        raise InputError(
            f"The {what} of gel number {bad[0] + 1} is not positive, so it cannot be scaled. "
            "Check that column, or use `--normalize vsn`."
        )
    return sizes


def _totals(volumes: Floats) -> Floats:
    return _positive(np.nansum(volumes, axis=0), "total volume")


def median(volumes: Floats) -> Floats:
    """Scale each gel so that its median is the geometric mean of all gels' medians."""
    medians = _positive(row_medians(volumes.T), "median volume")
    return np.asarray(volumes * (np.exp(np.log(medians).mean()) / medians))


def total(volumes: Floats) -> Floats:
    """Divide each gel by its own total, as PDQuest does."""
    return volumes / _totals(volumes)


def experiment_total(volumes: Floats) -> Floats:
    """Meleth's normalization 1: divide everything by the experiment's total."""
    return np.asarray(volumes / _totals(volumes).sum())


def group_total(volumes: Floats, groups: Ints) -> Floats:
    """Meleth's normalization 2: scale gels to their group's median total, then as in 1."""
    totals = _totals(volumes)
    target = np.empty_like(totals)
    for group in np.unique(groups):
        target[groups == group] = np.median(totals[groups == group])
    return np.asarray(volumes * (target / totals) / totals.sum())


def log2(volumes: Floats) -> Floats:
    if (volumes <= 0).any():
        raise InputError(
            "Some volumes are zero or negative, and have no logarithm. "
            "Use `--normalize vsn` or `--transform arsinh`, which accept them."
        )
    return np.log2(volumes)


def arsinh(volumes: Floats) -> Floats:
    """arsinh in log2 units: it equals log2 for large volumes, and is linear near zero."""
    return np.asarray(np.arcsinh(volumes) / np.log(2) - 1)
