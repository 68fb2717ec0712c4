"""How much of the variation between samples a column of the sheet explains. On plain arrays."""

from typing import NamedTuple

import numpy as np

from dige_compare.common.arrays import Floats, moments

_FEWEST_DF = 2
_ROTATIONS = 4000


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
    summary = moments(values)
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
    between, within = (float((x * similar).sum()) / own for x, own in zip(parts, df, strict=True))
    size = len(cells) / cells.shape[1]
    return (between - within) / (between + (size - 1) * within) if between > 0 else np.nan


def p_value(similar: Floats, known: Floats, column: Floats) -> float:
    """A rotation test (Langsrud 2005): how often as many random directions, among those that the
    ``known`` columns leave, explain as much. It holds however the spots are correlated, and unlike
    a permutation test it can be small with three gels a group."""
    rest = np.eye(len(known)) - _projection(known)
    own = _projection(known, column) - _projection(known)
    sizes = np.linalg.eigvalsh(rest @ similar @ rest)[-round(np.trace(rest)) :]
    shape = _ROTATIONS, len(sizes), round(np.trace(own))
    directions = np.linalg.qr(np.random.default_rng(0).normal(size=shape))[0]
    by_chance = (directions**2).sum(axis=2) @ sizes
    return float(1 + (by_chance >= (own * similar).sum()).sum()) / (_ROTATIONS + 1)
