"""Images of one group that are far more alike than the others. On plain arrays."""

from typing import NamedTuple

import numpy as np

from dige_compare.common.arrays import Flags, Floats, Ints, divide, filled, membership, row_means
from dige_compare.exploration.outliers import distances

# Each limit is a variance of differences, over that of unrelated images. Independent real gels can
# be very alike, so a set or two need more than _ALIKE. reports/image-checks.md has the false alarms.
_ALIKE = 0.6
_MANY_SETS = 3  # which would hardly all fall within groups by chance
_ON_THEIR_OWN = 0.45  # for a set that also departs from all others in a way of its own
_UNMISTAKABLE, _MANY_UNITS = 0.2, 12  # among so many, a batch would have a member in another group
_WORTH_A_LOOK = 0.85
_CHANCE = 8.0  # over the root of the number of spots, about four SDs of the ratio's logarithm
_SPOTS_PER_PATTERN = 5


class Cluster(NamedTuple):
    """Some images, and the variance of their differences over that of unrelated images."""

    images: Ints
    ratio: float


def median(values: Floats) -> float:
    """Of the values that are known. NaN if none is."""
    known = values[np.isfinite(values)]
    return float(np.median(known)) if known.size else np.nan


def beyond_chance(values: Floats) -> float:
    """A ratio of two distances that chance hardly goes below, with so many spots."""
    spots = max(1.0, float(np.median(np.isfinite(values).sum(axis=0))))
    return float(np.exp(-_CHANCE / np.sqrt(spots)))


def between_units(values: Floats, unit: Ints, usual: Floats) -> Floats:
    """For each two units, the mean variance of the differences between their images.

    ``usual`` is what that variance would be for each two images, if each had a variance of 1/2. It
    is NaN for images that the sheet gives a reason to be alike.
    """
    distance, member = divide(distances(values), usual), membership(unit)
    found = divide(member.T @ filled(distance) @ member, member.T @ np.isfinite(distance) @ member)
    np.fill_diagonal(found, np.nan)
    return found


def within_groups(distance: Floats, level: Ints) -> Floats:
    """Each group's median distance between two of its units."""
    owns = (level == code for code in range(level.max() + 1))
    return np.array([median(distance[np.ix_(own, own)]) for own in owns])


def _candidates(distance: Floats) -> list[Ints]:
    """Each unit with its nearest ones, up to any step in their distances. The largest come first."""
    order = np.argsort(distance, axis=1)
    ordered = np.take_along_axis(distance, order, axis=1)
    steps = np.argwhere(ordered[:, :-1] < _WORTH_A_LOOK * ordered[:, 1:]).tolist()
    sets = {tuple(sorted([unit, *order[unit, : last + 1].tolist()])) for unit, last in steps}
    return [np.array(members) for members in sorted(sets, key=lambda x: (-len(x), x))]


def _ratio(distance: Floats, members: Ints, at_most: float = np.nan) -> float:
    """The mean distance among the members, over their mean distance to the nearest other unit."""
    inside = row_means(distance[np.ix_(members, members)].reshape(1, -1))[0]
    outside = row_means(np.delete(distance[members], members, axis=1).T)
    return float(divide(inside, np.fmin.reduce(outside, initial=at_most)))


def _ratio_to_own_departure(distance: Floats, members: Ints) -> float:
    """The mean distance among the members, over twice the least variance that is theirs alone.

    Repeats share their sample's departure from the other samples. Gels that are merely clean lie
    between the others, and for some two of those the way by them is no detour.
    """
    others = np.delete(np.arange(len(distance)), members)
    outside = row_means(distance[np.ix_(others, members)])
    detours = outside[:, None] + outside - distance[np.ix_(others, others)]
    inside = row_means(distance[np.ix_(members, members)].reshape(1, -1))[0]
    return float(divide(inside, np.fmin.reduce(detours, axis=None, initial=np.nan)))


def _without_shared_patterns(values: Floats, level: Ints, own: Flags) -> Floats:
    """The residuals of one group, less the patterns that the other groups' residuals show too."""
    means = np.column_stack([row_means(values[:, level == x]) for x in range(level.max() + 1)])
    residuals = values - means[:, level]
    patterns, sizes, _ = np.linalg.svd(filled(residuals[:, ~own]), full_matrices=False)
    patterns = patterns[:, sizes > 1e-9 * sizes[0]][:, : len(values) // _SPOTS_PER_PATTERN]
    return np.asarray(residuals - patterns @ (patterns.T @ filled(residuals)))


def _is_sure(cluster: Cluster, distance: Floats, members: Ints) -> bool:
    """Whether a set is evidence of repeats without any other."""
    if cluster.ratio < _UNMISTAKABLE and len(distance) >= _MANY_UNITS:
        return True
    return bool(
        np.maximum(cluster.ratio, _ratio_to_own_departure(distance, members)) < _ON_THEIR_OWN
    )


def _disjoint(clusters: list[Cluster], limit: float) -> list[Cluster]:
    kept: list[Cluster] = []
    for cluster in clusters:
        if cluster.ratio < limit and not any(np.isin(cluster.images, x.images).any() for x in kept):
            kept.append(cluster)
    return sorted(kept, key=lambda cluster: cluster.images[0])


def clusters(
    values: Floats, level: Ints, unit: Ints, usual: Floats, distance: Floats
) -> list[Cluster]:
    """The sets of units within one group that are alike as repeats of one sample are.

    A set must be much closer than its nearest neighbour in any group, and than the units of other
    groups are to each other: the sound gels beside a ruined or mislabelled one are not. It must
    stay so without the patterns that other groups show too: a batch across the groups does not.
    ``distance`` is that of ``between_units``.
    """
    of_unit = level[np.unique(unit, return_index=True)[1]]
    typical, found = within_groups(distance, of_unit), []
    for code in range(len(typical)):
        own, elsewhere = np.flatnonzero(of_unit == code), np.delete(typical, code)
        sets = [own[x] for x in _candidates(distance[np.ix_(own, own)])]
        ratios = [_ratio(distance, x, median(elsewhere)) for x in sets]
        if not any(ratio < _ALIKE for ratio in ratios):
            continue
        cleared = _without_shared_patterns(values, level, level == code)
        left = between_units(cleared, unit, np.where(level == code, usual, np.nan))
        left[of_unit != code] = np.nan
        for members, ratio in zip(sets, ratios, strict=True):
            images = np.flatnonzero(np.isin(unit, members))
            found.append(Cluster(images, float(np.maximum(ratio, _ratio(left, members)))))
    limit = beyond_chance(values)
    alike = _disjoint(found, min(_ALIKE, limit))
    sure = [x for x in found if _is_sure(x, distance, np.unique(unit[x.images]))]
    sure = _disjoint(sure, limit)
    return alike if len(alike) >= _MANY_SETS or len(sure) > 1 else sure
