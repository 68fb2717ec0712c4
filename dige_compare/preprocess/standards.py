"""Averaging the internal standards of one gel."""

from collections.abc import Sequence

import numpy as np

from dige_compare.common.arrays import Floats, row_means, row_medians


def _mean_standard(volumes: Floats) -> Floats:
    """Each spot's geometric mean, or its plain mean if a volume is negative.

    The images are first brought to their common level, on the spots that all of them have. A spot
    that one of them lacks would otherwise take on the loading of the others.
    """
    logs = np.log2(np.where(volumes > 0, volumes, np.nan))
    complete = logs[~np.isnan(logs).any(axis=1)]
    loading = np.zeros(volumes.shape[1])
    if len(complete):
        loading = row_medians((complete - complete.mean(axis=1, keepdims=True)).T)
        loading -= loading.mean()
    plain = row_means(volumes / np.exp2(loading))
    return np.where((volumes < 0).any(axis=1), plain, np.exp2(row_means(logs - loading)))


def with_mean_standards(volumes: Floats, sets: Sequence[Sequence[int]]) -> Floats:
    """The volumes, with each of the columns in a set replaced by the mean of that set."""
    if not sets:
        return volumes
    merged = volumes.copy()
    for columns in map(list, sets):
        merged[:, columns] = _mean_standard(volumes[:, columns])[:, None]
    return merged
