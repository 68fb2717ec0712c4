"""One pattern in words: which images it sets apart, and which column of the sheet it follows."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from dige_compare.common.arrays import Flags, Floats, membership
from dige_compare.common.errors import listing
from dige_compare.experiment.formula import numbers
from dige_compare.experiment.names import codes

_CLEAR = 0.75  # of the scores' variance, between two clusters; an even spread gives about that much
_FOLLOWS, _CHANCE = 0.6, 0.02  # a column's share of it, and its p-value over all the columns
_MOST_NAMED = 16


def _two_clusters(scores: Floats) -> tuple[Flags, float]:
    """The smaller side of the best cut, and the share of the variance between the sides."""
    ordered, count = np.sort(scores - scores.mean()), len(scores)
    below = np.arange(1, count)
    between = np.cumsum(ordered)[:-1] ** 2 * count / (below * (count - below))
    cut = int(between.argmax())
    low = scores - scores.mean() <= ordered[cut]
    return low if 2 * low.sum() <= count else ~low, float(between[cut] / (ordered @ ordered))


def _followed(scores: Floats, sheet: pd.DataFrame) -> str | None:
    """The column that explains the scores, by its levels or as a trend, beyond chance."""
    count, chances = len(scores), {}
    for name, column in sheet.items():
        codings, order = [membership(codes(column))], numbers(column)
        if order is not None:
            codings.append(np.column_stack([np.ones(count), order]))
        for coding in codings:
            fit, _, rank, _ = np.linalg.lstsq(coding, scores)
            left = np.mean((scores - coding @ fit) ** 2) / scores.var()
            if 1 < rank <= count / 2 and left <= 1 - _FOLLOWS:
                chances[special.betainc((count - rank) / 2, (rank - 1) / 2, left)] = str(name)
    return chances[min(chances)] if chances and min(chances) * sheet.shape[1] <= _CHANCE else None


def describe(
    scores: Floats, share: float, names: NDArray[np.str_], sheet: pd.DataFrame, units: str
) -> str:
    """``names`` and ``sheet`` have an entry for each score, and ``units`` says what these are."""
    few, between = _two_clusters(scores)
    if few.sum() == 1 and between >= _CLEAR:
        what = f"sets {listing(names[few])} apart from the others"
    elif between >= _CLEAR:
        first, rest = listing(names[few], _MOST_NAMED), names[~few]
        second = listing(rest) if len(rest) <= _MOST_NAMED / 2 else f"the remaining {len(rest)}"
        what = (
            f"splits the {units} into two clusters, with {first} in one and {second} in the other"
        )
    else:
        ordered, ends = names[np.argsort(scores)], min(3, len(scores) // 2)
        what = f"runs from {listing(ordered[:ends])} at one end to {listing(ordered[-ends:])} at the other"
    sentence = f"A pattern that holds {share:.0%} of a typical spot's noise {what}."
    if (column := _followed(scores, sheet)) is not None:
        sentence += f" It follows the sheet's column {column!r}."
    return sentence
