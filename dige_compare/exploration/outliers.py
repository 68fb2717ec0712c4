"""Images that are far noisier than the others, or lack far more spots. On plain arrays."""

import numpy as np

from dige_compare.common.arrays import Flags, Floats, Ints, divide, row_medians

NOISY = 2.0  # times the typical image's noise
_LEEWAY = 1.3
_FEWEST_SHARED = 20  # spots, for two images to be compared


def distances(values: Floats) -> Floats:
    """Each two images' variance of differences. It is taken from their mean absolute
    difference, which a few wild spots move little."""
    images = np.ascontiguousarray(values.T, dtype=np.float32)
    found = np.full((len(images), len(images)), np.nan)
    for index, image in enumerate(images):
        apart = np.abs(images[:index] - image)
        shared = (~np.isnan(apart)).sum(axis=1)
        mean = divide(np.nansum(apart, axis=1), shared * (shared >= _FEWEST_SHARED))
        found[index, :index] = found[:index, index] = mean**2 * np.pi / 2
    return found


def _lower_median(values: Floats) -> float:
    known = np.sort(values[np.isfinite(values)])
    return float(known[(len(known) - 1) // 2]) if len(known) else np.nan


def typical(values: Floats, level: Ints) -> Floats:
    """For each image, the usual value among the others. Groups may differ, so it is held near
    that of the image's own group. One other image alone can raise it only so far."""
    found = np.empty(len(values))
    for index in range(len(values)):
        others = np.arange(len(values)) != index
        peers = values[others & (level == level[index])]
        overall, own = _lower_median(values[others]), _lower_median(peers)
        if np.isfinite(peers).sum() >= 2:
            found[index] = np.clip(overall, own, _LEEWAY * own)
        else:
            found[index] = np.clip(np.fmax(own, overall), overall, _LEEWAY * overall)
    return found


def _own_share(distance: Floats) -> tuple[Floats, Ints]:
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
    return _own_share(distances(values) / usual)[0]


def noise_within(residuals: Floats, same: Flags) -> tuple[Floats, Flags]:
    """Each image's noise against images of the ``same`` subject, and whether it is the one to
    blame: of two that disagree, that lies further from all the rest."""
    distance = distances(residuals)
    overall = row_medians(np.where(same, np.nan, distance))
    sd, nearest = _own_share(np.where(same, distance, np.nan))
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
