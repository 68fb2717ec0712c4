"""Technical replicates: averaging them, and deciding in which samples a spot is present."""

import numpy as np

from dige_compare.common.arrays import Flags, Floats, Ints, membership, row_means


def average(values: Floats, sample: Ints) -> Floats:
    """The mean of each sample's observed replicates. ``sample`` numbers the columns' samples."""
    if sample.max() + 1 == len(sample):
        return values
    # Rank tests must see a tie in the same replicates, whatever their order and whichever sample's.
    means = np.full((len(values), sample.max() + 1), np.nan)
    for number in np.unique(sample):
        own = np.sort(values[:, sample == number], axis=1)
        means[:, number] = own[:, 0] + row_means(own - own[:, :1])
    return means


def observed(values: Floats, sample: Ints) -> Flags:
    """Whether a spot has a value on any of a sample's replicates."""
    if sample.max() + 1 == len(sample):
        return ~np.isnan(values)
    return np.asarray(~np.isnan(values) @ membership(sample) > 0)


def present(values: Floats, sample: Ints) -> Flags:
    """Meleth's rule: a spot is present on 2 of 2, 2 of 3 or 3 of 4 replicates, so on most."""
    members = membership(sample)
    return np.asarray(2 * (~np.isnan(values) @ members) > members.sum(axis=0))
