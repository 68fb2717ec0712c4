"""Sets of images that share a departure from all the others, as repeats of one sample do.

Each set is predicted from the other images, across the spots, with weights that sum to 1. That takes
out whatever it shares with them: the spots' means, the groups, and batches whether known or not. Of
what is left, repeats share their sample's own part. Gels that are merely clean share only the
prediction's error, which is subtracted.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from dige_compare.common.arrays import Floats, Ints, filled, row_medians

_CLIP = 2.5  # robust SDs, so that specks and large changes count little
_FEWEST_SPOTS = 20
_MARGIN = 3.0  # standard errors of a correlation
# Independent real gels can be very alike, so the fewer the sets, the higher the correlation they need.
_NEEDED = {4: 0.3, 3: 0.37, 2: 0.5, 1: 0.76}
_COUNTED = 0.2  # for a further set, once there are repeats


class Alike(NamedTuple):
    """Some columns, the correlation of their own parts, and a lower confidence limit for it."""

    members: list[int]
    correlation: float
    at_least: float


class _Precision:
    """The inverse covariance of the columns' contrasts, from the spots that each two of them have."""

    def __init__(self, values: Floats) -> None:
        values = values - row_medians(values)[:, None]
        spread = filled(row_medians(np.abs(values)) ** 2)
        scale = np.sqrt(spread + max(np.median(spread), 1e-12))
        scaled = filled(np.clip(values / scale[:, None], -_CLIP, _CLIP))
        seen = np.isfinite(values) * 1.0
        shared, squares = seen.T @ seen, (scaled**2).T @ seen
        distance = (squares + squares.T - 2 * scaled.T @ scaled) / np.maximum(shared, 1)
        distance[shared < _FEWEST_SPOTS] = distance.max()
        np.fill_diagonal(distance, 0)
        count, self.spots = len(distance), np.median(shared, axis=1)
        contrasts = np.linalg.qr(np.eye(count) - 1 / count)[0][:, :-1]
        sizes, axes = np.linalg.eigh(contrasts.T @ distance @ contrasts / -2)
        # Copies, gaps and few spots give directions without variance, which must not decide all.
        floor = sizes.mean() * max(0.005, count / max(np.median(self.spots), 1) / 2) + 1e-12
        axes = contrasts @ axes
        self.matrix: Floats = axes / np.maximum(sizes, floor) @ axes.T
        self.own = 1 / self.matrix.diagonal()
        self.partial = -self.matrix * np.sqrt(np.outer(self.own, self.own))
        np.fill_diagonal(self.partial, -1)

    def alike(self, members: list[int]) -> Alike:
        rows, count = self.matrix[members], len(members)
        covariance = np.linalg.inv(rows[:, members])
        weights = covariance.mean(axis=0) @ rows
        weights[members] = 0
        common = (covariance.sum() - covariance.trace()) / (count * (count - 1))
        shared = max(common - weights**2 @ self.own, 0)
        correlation = shared / (shared + covariance.trace() / count - common)
        spots = max(self.spots[members].min(), 1)
        margin = _MARGIN / np.sqrt(max(spots - len(self.own), spots / 4))
        return Alike(members, float(correlation), float(np.tanh(np.arctanh(correlation) - margin)))

    def nested_sets(self, columns: Ints) -> Iterator[list[int]]:
        """The sets that average linkage forms on its way to joining all these columns."""
        sets, link = [[x] for x in columns.tolist()], self.partial[np.ix_(columns, columns)]
        np.fill_diagonal(link, -np.inf)
        for _ in range(len(columns) - 2):
            a, b = divmod(int(link.argmax()), len(link))
            share = len(sets[a]) / (len(sets[a]) + len(sets[b]))
            link[a] = link[:, a] = share * link[a] + (1 - share) * link[b]
            link[b] = link[:, b] = -np.inf
            sets[a] = sorted(sets[a] + sets[b])
            yield sets[a]

    def pairs_across(self, level: Ints) -> Iterator[list[int]]:
        """The columns of different groups that are each other's nearest."""
        nearest = self.partial.argmax(axis=1).tolist()
        return ([a, b] for a, b in enumerate(nearest) if nearest[b] == a and level[a] < level[b])


def repeated(values: Floats, level: Ints, expected: Callable[[list[int]], bool]) -> list[Alike]:
    """The sets of columns within one ``level`` that look like repeats. None is a whole level.

    ``expected`` says whether the design gives some columns a reason to be alike. Each pair that is
    as alike across levels cancels one set, since chance has then put as many within them.
    """
    if np.bincount(level).max() < 3:
        return []
    precision = _Precision(values)

    def unexpected(sets: Iterator[list[int]]) -> list[Alike]:
        scored = (x for x in map(precision.alike, sets) if x.at_least > _COUNTED)
        return sorted((x for x in scored if not expected(x.members)), key=lambda x: -x.at_least)

    groups = (np.flatnonzero(level == code) for code in range(level.max() + 1))
    within: list[Alike] = []
    for candidate in unexpected(x for group in groups for x in precision.nested_sets(group)):
        if all(set(candidate.members).isdisjoint(x.members) for x in within):
            within.append(candidate)
    across = unexpected(precision.pairs_across(level)) if within else []
    for count, needed in _NEEDED.items():
        sets, pairs = (sum(x.at_least > needed for x in found) for found in (within, across))
        if sets - pairs >= count:
            return within if sets > 1 else within[:1]
    return []
