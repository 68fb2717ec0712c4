"""Average-linkage clustering of a few rows. Importing SciPy's would take longer than the report's
heat map does."""

from typing import NamedTuple

import numpy as np

from dige_compare.common.arrays import Floats, Ints


class Tree(NamedTuple):
    """The rows in the order of the leaves, and the branches that join them.

    Attributes:
        branches: For each merge, the four corners of its bracket, as (place, distance).
    """

    order: Ints
    branches: Floats


def cluster(rows: Floats) -> Tree:
    """By Euclidean distance. The rows must have no gaps."""
    squares = (rows**2).sum(axis=1)
    distance = np.sqrt(np.maximum(squares[:, None] + squares - 2 * rows @ rows.T, 0))
    np.fill_diagonal(distance, np.inf)
    members, merges = [[index] for index in range(len(rows))], []
    for _ in range(len(rows) - 1):
        a, b = sorted(divmod(int(distance.argmin()), len(rows)))
        merges.append((a, b, distance[a, b]))
        sizes = len(members[a]), len(members[b])
        distance[a] = distance[:, a] = np.average(distance[[a, b]], axis=0, weights=sizes)
        distance[b] = distance[:, b] = np.inf
        members[a] += members[b]
    order = np.array(members[0])
    place, height = np.argsort(order).astype(float), np.zeros(len(rows))
    branches = np.empty((len(merges), 4, 2))
    for branch, (a, b, top) in zip(branches, merges, strict=True):
        branch[:] = (place[a], height[a]), (place[a], top), (place[b], top), (place[b], height[b])
        place[a], height[a] = (place[a] + place[b]) / 2, top
    return Tree(order, branches)
