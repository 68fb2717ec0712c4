"""Each spot's weighted normal equations, at a cost that grows in step with the subjects or groups.

Spots lie along the last axis of every array here.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np

from dige_compare.common.arrays import Flags, Floats, Ints
from dige_compare.stats.linear import column_products, compact, independent

_TINY = 1e-9  # the weight that keeps equations solvable where the samples leave a mean open
_OPEN = 1e5  # a mean whose variance is so many times a value's has only that weight behind it
_CACHED = 1_000_000  # with more numbers at work, each takes twice as long

F = TypeVar("F", bound=Callable[..., Any])


def in_pieces(method: F) -> F:
    """Run a method on so few spots at a time that its work stays in the processor's cache."""

    @wraps(method)
    def run(self: Any, *arrays: Any) -> Any:
        spots, size = arrays[0].shape[-1], 1 + _CACHED // self.cells
        if spots <= size:
            return method(self, *arrays)
        pieces = np.array_split(np.arange(spots), -(-spots // size))
        parts = [method(self.of(x), *(y[..., x[0] : x[-1] + 1] for y in arrays)) for x in pieces]
        return np.concatenate(parts, axis=-1)

    return cast(F, run)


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


def _sparsest(columns: Floats) -> Floats:
    """Independent columns with the same span. An intercept gives way to its samples in no block."""
    intercept = columns[:, (columns == 1).sum(axis=0).argmax()]
    wider = np.column_stack([columns, intercept * (_blocks(columns != 0)[0] < 0)])
    columns = columns if independent(wider)[-1] else wider
    columns = columns[:, np.count_nonzero(columns, axis=0).argsort(kind="stable")]
    return columns[:, independent(columns)]


def _diagonal(matrix: Floats) -> Floats:
    """A view that can be written to."""
    return np.einsum("ii...->i...", matrix[: matrix.shape[1]])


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
    """An orthonormal basis for some columns.

    Most columns of a large design belong to one block of samples, such as a subject. Each block's
    are eliminated on their own, which leaves a small system for the columns that the blocks share.
    Blocks with fewer columns than others are filled up with columns of 0.

    Attributes:
        cells: About how many numbers a spot's work takes.
        along: The direction in which the coefficients cannot move, if there is one.
        origin: The coefficients that a fit adds its own to.
    """

    def __init__(self, columns: Floats) -> None:
        block, owned = _blocks((columns := _sparsest(columns)) != 0)
        places = np.full((max(map(len, owned), default=0), len(owned)), -1)
        for number, own in enumerate(owned):
            places[: len(own), number] = own
        order = np.append(places, np.setdiff1d(np.arange(columns.shape[1]), places))
        basis = np.zeros((len(order), len(columns)))
        basis[order >= 0] = np.linalg.qr(columns[:, order[order >= 0]])[0].T
        local, shared = np.split(basis, [places.size])
        inside = block == np.arange(len(owned))[:, None]
        local = local.reshape(*places.shape, len(block)) * inside
        self._block, self._unused = block, (places < 0)[..., None]
        self._rows = np.vstack([local.sum(axis=1), shared])
        self._local = compact((self._rows[:, None, None] * local).reshape(-1, len(block)))
        self._shared = column_products(shared.T) if len(shared) else shared
        self.matrix = np.vstack([local.reshape(-1, len(block)), shared]).T
        self.means, self.moments = (compact(x).dot for x in (self.matrix, self.matrix.T))
        self.cells = 10 * len(columns) + (len(self._rows) + 3) * (len(order) + len(shared))
        self.rank = columns.shape[1]
        self.along = self.origin = np.zeros((len(order), 1))

    def of(self, spots: Ints) -> "Design":
        return self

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

    def solve(self, weights: Floats, *moments: Floats) -> tuple[Floats, Floats]:
        """A solution for each of the moments, and the slope that it leaves ``along``."""
        local, shared = self._eliminated(weights, np.array(moments))
        count, own = len(moments), local.shape[1]
        last = _substitute(shared, shared[-count:])
        rows = local[-count:] - np.einsum("jkbs,ijs->ikbs", local[own:-count], last)
        first = _substitute(local, rows).reshape(count, self._unused.size, weights.shape[1])
        return np.concatenate([first, last], axis=1), np.zeros((count, 1))

    @in_pieces
    def fit(self, weights: Floats, *values: Floats) -> Floats:
        """The coefficients of each of the values, by least squares."""
        return self.solve(weights, *(self.moments(weights * x) for x in values))[0]

    def is_convex(self, weights: Floats) -> Flags:
        """Whether the equations are positive definite, although some weights are negative."""
        none = np.empty((0, self.matrix.shape[1], weights.shape[1]))
        local, shared = (_diagonal(x) > 0 for x in self._eliminated(weights, none))
        return np.asarray(local.all(axis=(0, 1)) & shared.all(axis=0))

    def _variances(self, weights: Floats | Flags) -> Floats:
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
        return variance

    @in_pieces
    def leverages(self, weights: Floats | Flags) -> Floats:
        """The variance of each fitted mean. It is infinite where the weights leave the mean open."""
        return np.where((variance := self._variances(weights)) < _OPEN, variance, np.inf)


class Held(Design):
    """A design in which each spot moves only at right angles to a direction of its own.

    So the likelihood is maximized with a contrast held, and many contrasts share one climb.
    """

    def __init__(self, design: Design, along: Floats, origin: Floats) -> None:
        vars(self).update(vars(design), rank=design.rank - 1, origin=origin)
        self._whole, self.along = design, along

    def of(self, spots: Ints) -> "Held":
        return Held(self._whole, self.along.take(spots, axis=1), self.origin.take(spots, axis=1))

    def solve(self, weights: Floats, *moments: Floats) -> tuple[Floats, Floats]:
        """By Lagrange's multipliers."""
        free = self._whole.solve(weights, *moments, self.along)[0]
        moved = np.einsum("kps,ps->ks", free, self.along)
        multipliers = moved[:-1] / moved[-1]
        return free[:-1] - free[-1] * multipliers[:, None], multipliers * (self.along**2).sum(0)

    def _variances(self, weights: Any) -> Floats:
        lever = self._whole.solve(weights, self.along)[0][0]
        held = self.means(lever) ** 2 / (lever * self.along).sum(axis=0)
        return super()._variances(weights) - held


def rank(leverages: Floats, known: Flags) -> Floats:
    return np.rint(np.where(known, leverages, 0).sum(axis=0))
