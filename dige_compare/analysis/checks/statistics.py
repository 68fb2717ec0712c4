"""The statistics of the checks, on plain arrays: noise, wrong labels and batches."""

from typing import NamedTuple

import numpy as np
from scipy import special

from dige_compare.common import arrays
from dige_compare.common.arrays import Flags, Floats, Ints, divide, filled, row_means

# For noisy images.
NOISY = 2.0  # times the typical image's noise
_LEEWAY = 1.3
_FEWEST_SHARED = 20  # spots, for two images to be compared

# For quiet groups.
_CHANCE = 8.0  # over the root of the number of spots, about four SDs of the ratio's logarithm

# For wrong labels.
_PRIOR_DF = 3
_MOST_FOLDS = 10
_MOST_SUSPECTS = 4
_REPLICATED = 0.3  # of the difference between two groups, on images that did not define it
_UNEVEN = 6.0  # one group's variance along that difference, over the other's
_BEYOND = 0.6  # of the way to the other group

# For batches.
_FEWEST_DF = 2
_ROTATIONS = 4000


def distances(values: Floats) -> Floats:
    """Each two images' variance of differences. It is taken from their mean absolute
    difference, which a few wild spots move little."""
    images = np.ascontiguousarray(values.T, dtype=np.float32)
    distance = np.full((len(images), len(images)), np.nan)
    for index, image in enumerate(images):
        apart = np.abs(images[:index] - image)
        shared = (~np.isnan(apart)).sum(axis=1)
        mean = divide(np.nansum(apart, axis=1), shared * (shared >= _FEWEST_SHARED))
        distance[index, :index] = distance[:index, index] = mean**2 * np.pi / 2
    return distance


def _lower_median(values: Floats) -> float:
    known = np.sort(values[np.isfinite(values)])
    return float(known[(len(known) - 1) // 2]) if len(known) else np.nan


def typical(values: Floats, level: Ints) -> Floats:
    """For each image, the usual value among the others. Groups may differ, so it is held near
    that of the image's own group. One other image alone can raise it only so far."""
    usual = np.empty(len(values))
    for index in range(len(values)):
        others = np.arange(len(values)) != index
        peers = values[others & (level == level[index])]
        overall, of_group = _lower_median(values[others]), _lower_median(peers)
        if np.isfinite(peers).sum() >= 2:
            usual[index] = np.clip(overall, of_group, _LEEWAY * of_group)
        else:
            usual[index] = np.clip(np.fmax(of_group, overall), overall, _LEEWAY * overall)
    return usual


def _split_distances(distance: Floats) -> tuple[Floats, Ints]:
    """Each image's SD, and the image nearest to it. Their distance is the sum of their variances,
    and the neighbour's is taken as half the distance to its own nearest."""
    nearest = np.argsort(distance, axis=1)[:, 0]
    first = distance[np.arange(len(distance)), nearest]
    return np.sqrt(first - first[nearest] / 2), nearest


def noise(values: Floats, usual: Floats) -> Floats:
    """Each image's noise, as a standard deviation.

    An image is judged by the unrelated image that is most like it, of whatever group, so neither
    real changes nor a wrong label count as noise.

    Args:
        usual: For each two images, how many times the sum of their variances their distance is.
            NaN for two that share a subject or a gel.
    """
    return _split_distances(distances(values) / usual)[0]


def residuals(values: Floats, cell: Ints) -> Floats:
    """Each image's values less the means of its cell."""
    means = np.column_stack([row_means(values[:, cell == x]) for x in range(cell.max() + 1)])
    return values - means[:, cell]


def noise_within(values: Floats, same: Flags) -> tuple[Floats, Flags]:
    """Each image's noise against images of the ``same`` subject, and whether it is the one to
    blame: of two that disagree, that lies further from all the rest."""
    distance = distances(values)
    overall = arrays.row_medians(np.where(same, np.nan, distance))
    sd, nearest = _split_distances(np.where(same, distance, np.nan))
    return sd, overall > overall[nearest]


def gaps(missing: Floats, level: Ints, spots: int) -> tuple[Floats, Flags]:
    """For each image's share of missing spots: the typical share, and whether it is far above it.

    Far means a seventh of the typical image's spots more, twice the typical share (or else 40% of
    those spots), and four standard deviations of the other images.
    """
    usual = typical(missing, level)
    lost = divide(missing - usual, 1 - usual)
    far = (lost >= 1 / 7) & ((missing >= 2 * usual) | (lost >= 0.4))
    for index in np.flatnonzero(far):
        spread = 1.48 * np.median(np.delete(np.abs(missing - usual), index))
        chance = np.sqrt(missing[index] * (1 - usual[index]) / spots)
        far[index] = missing[index] - usual[index] > 4 * max(spread, chance)
    return usual, far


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
    distance, member = divide(distances(values), usual), arrays.membership(unit)
    means = divide(member.T @ filled(distance) @ member, member.T @ np.isfinite(distance) @ member)
    np.fill_diagonal(means, np.nan)
    return means


def within_groups(distance: Floats, level: Ints) -> Floats:
    """Each group's median distance between two of its units."""
    groups = (level == code for code in range(level.max() + 1))
    return np.array([median(distance[np.ix_(group, group)]) for group in groups])


class Images(NamedTuple):
    """The images of two groups. ``side`` is true for the second group, and ``noise`` is an SD."""

    values: Floats
    side: Flags
    sample: Ints
    subject: Ints
    noise: Floats


class Stray(NamedTuple):
    """An image, and where it lies on the line from its own group (0) to the other (1).

    ``furthest`` is how far any other image of its own group lies along that line.
    """

    image: int
    position: float
    furthest: float


def _positions(images: Images, train: Flags, test: Flags) -> Floats:
    """Place the test images between the two sides' means, by the spots that differ most."""
    values, side, precision = images.values[:, train], images.side[train], images.noise[train] ** -2
    seen, weights = ~np.isnan(values), np.column_stack([precision * ~side, precision * side])
    totals = seen @ weights
    means = divide(np.nan_to_num(values) @ weights, totals)
    difference = means[:, 1] - means[:, 0]
    usable = np.abs(difference) > 0
    if not usable.any():
        return np.full(test.sum(), np.nan)
    squares = (np.nan_to_num(values - means[:, side.astype(int)]) ** 2 @ precision)[usable]
    df = seen[usable].sum(axis=1) - 2
    prior = np.median(squares / np.maximum(df, 1)) or 1.0
    variance = (squares + _PRIOR_DF * prior) / (df + _PRIOR_DF) * (1 / totals[usable]).sum(axis=1)
    t = np.abs(difference[usable]) / np.sqrt(variance)
    vote = np.minimum(t / np.quantile(t, 0.98), 1) ** 6
    each = (images.values[usable][:, test] - means[usable, :1]) / difference[usable, None]
    return divide(vote @ np.nan_to_num(np.clip(each, -0.5, 1.5)), vote @ ~np.isnan(each))


def _held_out(images: Images, trusted: Flags) -> Floats:
    """Each image's position, from trusted images of other subjects only."""
    fold = np.unique(images.subject, return_inverse=True)[1] % _MOST_FOLDS
    position = np.empty(len(fold))
    for held in (fold == number for number in np.unique(fold)):
        position[held] = _positions(images, trusted & ~held, held)
    return position


def _confirmed(images: Images, suspects: Ints, chance: float) -> list[Stray]:
    """The suspects that lie nearer the other side, and too far from their own for chance.

    The other images must form two clear clusters: the t statistic counts a suspect's distance only
    up to the other side's mean. Where animals respond unequally their group is spread out along that
    line, and a suspect is judged by that spread alone.
    """
    side, weight = images.side.astype(int), 1 / images.noise
    trusted = ~np.isin(np.arange(len(side)), suspects)
    position = _held_out(images, trusted)
    trusted &= np.isfinite(position)
    sides = [trusted & (side == which) for which in (0, 1)]
    sizes = [len(set(images.sample[x])) for x in sides]
    if min(sizes) < 2:
        return []
    means = np.array([np.average(position[x], weights=weight[x]) for x in sides])
    if means[1] - means[0] < _REPLICATED:
        return []
    away = (position - means[side]) / (means[1 - side] - means[side])
    squares = np.array([(weight * away**2)[x].sum() for x in sides])
    df, of_images = np.array(sizes) - 1, np.array([x.sum() - 1 for x in sides])
    uneven = squares / of_images > _UNEVEN * (squares / of_images)[::-1]
    variance = np.where(uneven, squares / of_images, squares.sum() / of_images.sum())[side]
    of_mean = np.array([1 / (weight[x].mean() * n) for x, n in zip(sides, sizes, strict=True)])
    error = np.sqrt(variance * (1 / weight + of_mean[side]))
    needed = -special.stdtrit(np.where(uneven, df, df.sum())[side], chance) * error
    return [
        Stray(int(i), float(away[i]), float(away[sides[side[i]]].max()))
        for i in suspects
        if min(away[i], 1) > max(_BEYOND, needed[i])
    ]


def suspects(images: Images) -> Ints:
    """The images that lie nearer the other group, the furthest first."""
    position = _held_out(images, np.ones(len(images.side), dtype=bool))
    away = np.nan_to_num(np.where(images.side, 1 - position, position))
    return np.argsort(-away)[: (away > 0.55).sum()]


def strays(images: Images, chance: float) -> list[Stray]:
    """The images that look like the other group. ``chance`` is that of a false alarm for each.

    Wrong labels hide one another, so the most suspect samples are set aside together, and then
    fewer of them, until all that are set aside are confirmed.
    """
    order = suspects(images)
    ranked = list(dict.fromkeys(images.sample[order]))[:_MOST_SUSPECTS]
    for count in range(len(ranked), 0, -1):
        aside = order[np.isin(images.sample[order], ranked[:count])]
        if len(confirmed := _confirmed(images, aside, chance)) == len(aside):
            return confirmed
    return []


class Explained(NamedTuple):
    """The shares of the variation that a column and the groups explain, each beyond the other and
    beyond chance."""

    column: float
    groups: float


def _projection(*columns: Floats) -> Floats:
    matrix = np.hstack(columns)
    return matrix @ np.linalg.pinv(matrix, rcond=1e-9)


def similarities(values: Floats) -> Floats:
    """The samples' inner products. Spots are scaled so that no wild one dominates."""
    summary = arrays.moments(values)
    varies = summary.variance > 0
    if not varies.any():
        return np.zeros((values.shape[1],) * 2)
    variance = summary.variance[varies]
    scaled = summary.centred[varies] / np.sqrt(variance + np.median(variance))[:, None]
    return scaled.T @ scaled


def explained(similar: Floats, base: Floats, groups: Floats, column: Floats) -> Explained | None:
    """From sums of squares over all spots, after the ``base`` columns. None if the design cannot
    tell the column from the groups."""
    full = _projection(base, groups, column)
    parts = full - _projection(base, groups), full - _projection(base, column)
    rest = np.eye(len(full)) - full
    df_column, df_groups, df = (round(np.trace(x)) for x in (*parts, rest))
    of_column, of_groups, left = (float((x * similar).sum()) for x in (*parts, rest))
    if df_column < 1 or df < _FEWEST_DF or left <= 0:
        return None
    total = of_column + of_groups + left
    return Explained(
        column=max(0.0, of_column - df_column * left / df) / total,
        groups=max(0.0, of_groups - df_groups * left / df) / total,
    )


def correlation_within(similar: Floats, known: Floats, cells: Floats) -> float:
    """The share of the variance left by the ``known`` columns that samples of one cell have in
    common, from the mean squares between and within cells. NaN if the design cannot show it."""
    full = _projection(known, cells)
    parts = full - _projection(known), np.eye(len(full)) - full
    df = [round(np.trace(x)) for x in parts]
    if df[0] < 1 or df[1] < _FEWEST_DF:
        return np.nan
    between, within = (float((x * similar).sum()) / n for x, n in zip(parts, df, strict=True))
    size = len(cells) / cells.shape[1]
    return (between - within) / (between + (size - 1) * within) if between > 0 else np.nan


def p_value(similar: Floats, known: Floats, column: Floats) -> float:
    """A rotation test (Langsrud 2005): how often as many random directions, among those that the
    ``known`` columns leave, explain as much. It holds however the spots are correlated, and unlike
    a permutation test it can be small with three gels a group."""
    rest = np.eye(len(known)) - _projection(known)
    added = _projection(known, column) - _projection(known)
    sizes = np.linalg.eigvalsh(rest @ similar @ rest)[-round(np.trace(rest)) :]
    shape = _ROTATIONS, len(sizes), round(np.trace(added))
    directions = np.linalg.qr(np.random.default_rng(0).normal(size=shape))[0]
    by_chance = (directions**2).sum(axis=2) @ sizes
    return float(1 + (by_chance >= (added * similar).sum()).sum()) / (_ROTATIONS + 1)
