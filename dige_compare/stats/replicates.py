"""Technical replicates: their means, and where a spot is present. Also the mean of several standards."""

from collections.abc import Sequence

import numpy as np

from dige_compare.common.arrays import Flags, Floats, Ints, membership, row_means, row_medians


def average(values: Floats, sample: Ints) -> Floats:
    """The mean of each sample's observed replicates. ``sample`` numbers the columns' samples."""
    if sample.max() + 1 == len(sample):
        return values
    # Rank tests must see a tie in the same replicates, whatever their order and whichever sample's.
    means = np.full((len(values), sample.max() + 1), np.nan)
    for number in np.unique(sample):
        replicates = np.sort(values[:, sample == number], axis=1)
        means[:, number] = replicates[:, 0] + row_means(replicates - replicates[:, :1])
    return means


def observed(values: Floats, sample: Ints) -> Flags:
    """Whether a spot has a value on any of a sample's replicates."""
    if sample.max() + 1 == len(sample):
        return ~np.isnan(values)
    return ~np.isnan(values) @ membership(sample) > 0


def present(values: Floats, sample: Ints) -> Flags:
    """Meleth's rule: a spot is present on 2 of 2, 2 of 3 or 3 of 4 replicates, so on most."""
    members = membership(sample)
    return 2 * (~np.isnan(values) @ members) > members.sum(axis=0)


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
