"""The statistics of the checks, on plain arrays: noise, wrong labels and batches."""

from math import ceil
from typing import NamedTuple

import numpy as np
import scipy

from dige_compare.common import arrays
from dige_compare.common.arrays import Flags, Floats, Ints, divide, filled, row_means, row_medians

# For noisy images.
NOISY = 2.0  # times the typical image's noise
_LEEWAY = 1.3
_FEWEST_SHARED = 20  # spots, for two images to be compared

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
_MOST_DRAWN = 2_000_000  # random numbers


def distances(values: Floats) -> Floats:
    """Each two images' variance of differences. It is taken from their mean absolute
    difference, which a few wild spots move little."""
    images, seen = np.ascontiguousarray(filled(values).T), ~np.isnan(values) * 1.0
    alone, shared = np.abs(images) @ (1 - seen), seen.T @ seen
    np.fill_diagonal(shared, 0)
    # The sum over all spots, less the values that stand beside a gap.
    apart = scipy.spatial.distance.squareform(scipy.spatial.distance.pdist(images, "cityblock"))
    return divide(apart - (alone + alone.T), shared * (shared >= _FEWEST_SHARED)) ** 2 * np.pi / 2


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


def noise(distance: Floats) -> tuple[Floats, Ints]:
    """Each image's SD, and the image nearest to it. Their distance is the sum of their variances,
    and the neighbour's is taken as half the distance to its own nearest."""
    nearest = np.argsort(distance, axis=1)[:, 0]
    first = distance[np.arange(len(distance)), nearest]
    return np.sqrt(first - first[nearest] / 2), nearest


def residuals(values: Floats, cell: Ints) -> Floats:
    """Each image's values less the means of its cell."""
    means = np.column_stack([row_means(values[:, cell == x]) for x in range(cell.max() + 1)])
    return values - means[:, cell]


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


def _held_out(images: Images, trusted: Flags) -> Floats:
    """Place each image between the two sides' means, by the spots that differ most.

    Both come from trusted images of other subjects only. The arrays have a row for each such fold.
    """
    fold = np.unique(images.subject, return_inverse=True)[1] % _MOST_FOLDS
    train = trusted & (fold != np.arange(fold.max() + 1)[:, None])
    weights = np.array([train & ~images.side, train & images.side]) / images.noise**2
    values, seen = filled(images.values.T), ~np.isnan(images.values.T) * 1.0
    totals, df = weights @ seen, train @ seen - 2
    means = divide(weights @ values, totals)
    difference = np.where(means[1] != means[0], means[1] - means[0], np.nan)
    squares = weights.sum(axis=0) @ values**2 - (totals * means**2).sum(axis=0)
    squares = np.where(np.isnan(difference), np.nan, np.maximum(squares, 0) * (df > 0))
    prior = row_medians(squares / np.maximum(df, 1))[:, None]
    variance = (squares + _PRIOR_DF * np.where(prior > 0, prior, 1)) / (df + _PRIOR_DF)
    t = np.abs(difference) / np.sqrt(variance * divide(1, totals).sum(axis=0))
    top = [arrays.quantile(x[: np.isfinite(x).sum() or 1], 0.98) for x in np.sort(t)]
    vote = (np.minimum(filled(t / np.array(top)[:, None]), 1) ** 6)[fold]
    each = np.clip((images.values.T - means[0, fold]) / difference[fold], -0.5, 1.5)
    return divide(np.vecdot(vote, filled(each)), np.vecdot(vote, seen))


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
    needed = -scipy.special.stdtrit(np.where(uneven, df, df.sum())[side], chance) * error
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


def strays(images: Images, order: Ints, chance: float) -> list[Stray]:
    """The ``suspects`` that look like the other group. ``chance`` is that of a false alarm for each.

    Wrong labels hide one another, so the most suspect samples are set aside together, and then
    fewer of them, until all that are set aside are confirmed.
    """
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
    # With the sizes shifted along, a rotation is as random as before. So a large one serves often.
    shape = len(sizes), round(np.trace(added))
    shifts = min(len(sizes), ceil(_ROTATIONS * shape[0] * shape[1] / _MOST_DRAWN))
    drawn = np.random.default_rng(0).normal(size=(ceil(_ROTATIONS / shifts), *shape))
    shifted = scipy.linalg.circulant(sizes)[:, :shifts]
    by_chance = (np.linalg.qr(drawn)[0] ** 2).sum(axis=2) @ shifted
    return float(1 + (by_chance >= (added * similar).sum()).sum()) / (by_chance.size + 1)
