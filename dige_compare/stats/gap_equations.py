"""Each spot's weighted normal equations, at a cost that grows in step with the subjects or groups.

Spots lie along the last axis of every array here.
"""

from typing import Any

import numpy as np
import scipy

from dige_compare.common.arrays import Flags, Floats, Ints, blocks, divide, filled
from dige_compare.stats.linear import centre, column_products, independent

_TINY = 1e-9  # the weight that keeps equations solvable where the samples leave a mean open
_OPEN = 1e5  # a mean whose variance is so many times a value's has only that weight behind it


def _blocks(used: Flags) -> tuple[Ints, list[list[int]]]:
    """Each sample's block or -1, and the columns that are 0 outside each block."""
    block, sizes = np.full(len(used), -1), used.sum(axis=0)
    columns: list[list[int]] = []
    for column in sorted(np.flatnonzero(2 * sizes <= len(used)), key=sizes.item):
        met = set(block[used[:, column]].tolist()) - {-1} or {len(columns)}
        if len(met) == 1:
            block[used[:, column]] = own = met.pop()
            columns += [[]] * (own == len(columns))
            columns[own].append(column)
    return block, columns


def _compact(matrix: Floats) -> Any:
    return scipy.sparse.csr_array(matrix) if 15 * np.count_nonzero(matrix) < matrix.size else matrix


def _diagonal(matrix: Floats) -> Floats:
    return matrix.reshape(len(matrix) * (size := matrix.shape[1]), *matrix.shape[2:])[
        : size * size : size + 1
    ]


def _eliminate(matrix: Floats) -> None:
    """Turn a symmetric matrix's lower triangle into the L D of its L D L'. Further rows follow."""
    pivots = _diagonal(matrix)
    for j in range(1, len(pivots)):
        matrix[j:, j] -= np.einsum("ik...,k...->i...", matrix[j:, :j], matrix[j, :j] / pivots[:j])


def _substitute(matrix: Floats, rows: Floats) -> Floats:
    """Turn the rows that followed the elimination into their solutions."""
    size = matrix.shape[1]
    for j in reversed(range(size)):
        if j + 1 < size:
            rows[:, j] -= np.einsum("k...,ik...->i...", matrix[j + 1 : size, j], rows[:, j + 1 :])
        rows[:, j] /= matrix[j, j]
    return rows


class Design:
    """An orthonormal basis for some independent columns.

    Most columns of a large design belong to one block of samples, such as a subject. Each block's
    are eliminated on their own, which leaves a small system for the columns that the blocks share.
    Blocks with fewer columns than others are filled up with columns of 0.

    Attributes:
        given: Turns its coefficients into those of the given columns.
    """

    def __init__(self, columns: Floats) -> None:
        block, owned = _blocks(columns != 0)
        places = np.full((max(map(len, owned), default=0), len(owned)), -1)
        for number, own in enumerate(owned):
            places[: len(own), number] = own
        order = np.append(places, np.setdiff1d(np.arange(columns.shape[1]), places))
        basis, triangle = np.linalg.qr(columns[:, order[order >= 0]])
        spread = np.eye(len(order))[order >= 0]
        self.matrix, self.given = basis @ spread, np.linalg.solve(triangle, spread)
        self.given = self.given[np.argsort(order[order >= 0])]
        local, shared = np.split(self.matrix.T, [places.size])
        inside = block == np.arange(len(owned))[:, None]
        local = local.reshape(*places.shape, len(block)) * inside
        self._block, self._unused = block, (places < 0)[..., None]
        self._rows = np.vstack([local.sum(axis=1), shared])
        self._local = _compact((self._rows[:, None, None] * local).reshape(-1, len(block)))
        self._shared = column_products(shared.T) if len(shared) else shared
        self.matrix = np.vstack([local.reshape(-1, len(block)), shared]).T
        self.means, self.moments = (_compact(x).dot for x in (self.matrix, self.matrix.T))

    @staticmethod
    def cells(columns: Floats) -> int:
        """About how many numbers a spot's work takes."""
        shared = columns.shape[1] - sum(map(len, _blocks(columns != 0)[1]))
        return len(columns) * (10 + shared) + shared**2

    def _eliminated(self, weights: Floats | Flags, moments: Floats) -> tuple[Floats, Floats]:
        """The equations of each block, and the shared ones. The moments are their last rows."""
        (own, many, _), (count, _, spots) = self._unused.shape, moments.shape
        firm, size = weights + _TINY, len(self._rows) - own
        local = np.concatenate([
            (self._local @ firm).reshape(own + size, own, many, spots),
            moments[:, : own * many].reshape(count, own, many, spots),
        ])  # fmt: skip
        gram = (self._shared @ firm).reshape(size, size, spots)
        shared, pivots = np.concatenate([gram, moments[:, own * many :]]), _diagonal(local)
        pivots += self._unused
        _eliminate(local)
        for j in range(size if own else 0):
            shared[j:, j] -= np.einsum("ikbs,kbs->is", local[own + j :], local[own + j] / pivots)
        _eliminate(shared)
        return local, shared

    def solve(self, weights: Floats, *moments: Floats) -> Floats:
        """A solution for each of the moments."""
        local, shared = self._eliminated(weights, np.array(moments))
        count, own = len(moments), local.shape[1]
        last = _substitute(shared, shared[-count:])
        rows = local[-count:] - np.einsum("jkbs,ijs->ikbs", local[own:-count], last)
        first = _substitute(local, rows).reshape(count, self._unused.size, weights.shape[1])
        return np.concatenate([first, last], axis=1)

    def fit(self, weights: Floats, *values: Floats) -> Floats:
        """The coefficients of each of the values, by least squares."""
        return self.solve(weights, *(self.moments(weights * x) for x in values))

    def is_convex(self, weights: Floats) -> Flags:
        """Whether the equations are positive definite, although some weights are negative."""
        none = np.empty((0, self.matrix.shape[1], weights.shape[1]))
        local, shared = (_diagonal(x) > 0 for x in self._eliminated(weights, none))
        return np.asarray(local.all(axis=(0, 1)) & shared.all(axis=0))

    def leverages(self, weights: Floats | Flags) -> Floats:
        """The variance of each fitted mean. It is infinite where the weights leave the mean open."""
        spots = weights.shape[1]
        local, shared = self._eliminated(weights, np.empty((0, self.matrix.shape[1], spots)))
        rows, variance = np.repeat(self._rows[..., None], spots, axis=2), np.zeros(weights.shape)
        for j in range(own := local.shape[1]):
            column = local[j:, j].take(self._block, axis=1)
            variance += rows[j] ** 2 / column[0]
            rows[j + 1 :] -= column[1:] * (rows[j] / column[0])
        rows, pivots = rows[own:], _diagonal(shared)
        for j, row in enumerate(rows):
            row -= np.einsum("ks,kns->ns", shared[j, :j] / pivots[:j], rows[:j])
            variance += row**2 / pivots[j]
        return np.where(variance < _OPEN, variance, np.inf)


def rank(leverages: Floats, known: Flags) -> Floats:
    return np.rint(np.where(known, leverages, 0).sum(axis=0))


def residual_variance(values: Floats, columns: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Of each row of the values, by weighted least squares, and its df."""
    columns, parts = columns[:, independent(columns)], []
    design = Design(columns)
    for block in blocks(len(values), Design.cells(columns)):
        y = np.ascontiguousarray(centre(values[block], columns).T)
        seen, y = ~np.isnan(y), filled(y)
        precision = seen * weights[:, None]
        squares = (precision * (y - design.means(design.fit(precision, y)[0])) ** 2).sum(axis=0)
        squares[squares < 1e-14 * (precision * y**2).sum(axis=0)] = 0  # an exact fit
        parts.append([squares, seen.sum(axis=0) - rank(design.leverages(seen), seen)])
    squares, df = np.hstack(parts)
    return divide(squares, df), df
