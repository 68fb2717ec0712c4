"""Testing several comparisons in stages, so that the spots that any of them calls have the stated
false discovery rate (after Van den Berge et al. 2017)."""

from collections.abc import Sequence

import numpy as np

from dige_compare.common.arrays import Floats


def screened(term: Floats, pairs: Sequence[Floats]) -> list[Floats]:
    """The p-values of a term's pairs of levels, each raised to that of the term as a whole.

    A spot without a test of the whole term takes Bonferroni's bound over the pairs that it has.
    """
    each = np.array(pairs)
    bound = np.minimum(np.fmin.reduce(each) * (~np.isnan(each)).sum(axis=0), 1)
    return list(np.maximum(each, np.where(np.isnan(term), bound, term)))


def for_one_list(families: Sequence[Sequence[Floats]]) -> list[list[Floats]]:
    """Raise the adjusted p-values of several families of comparisons to the rate of their joint list.

    At the level a, a family with k spots is expected to have a k false ones, or a if it has none.
    The families may share their true spots, but hardly their false ones.
    """
    least = np.array([np.fmin.reduce(np.array(family)) for family in families])
    levels = np.unique(np.concatenate([q[~np.isnan(q)] for family in families for q in family]))

    def called(q: Floats) -> Floats:
        return np.maximum(np.searchsorted(np.sort(q), levels, "right"), 1.0)

    rates = levels * sum(map(called, least)) / called(np.fmin.reduce(least))
    rates = np.append(np.minimum.accumulate(np.minimum(rates, 1)[::-1])[::-1], np.nan)
    return [[rates[np.searchsorted(levels, q)] for q in family] for family in families]
