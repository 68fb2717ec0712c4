"""Whether a pattern follows the groups more closely than a batch would by chance.

A real change is seldom equally strong in every sample, so the changed spots form a pattern too.
Allowing for that one would remove the change.
"""

import numpy as np
from scipy import special

from dige_compare.common.arrays import Flags, Floats

_CLOSEST = 4.5  # the t statistic of a pattern's scores, or an F that is as rare
_RARE = 1e-3  # with many df, this chance is reached before that t
_RAREST = 1e-4  # the chance of all patterns together
WIDEST = 5.0  # the inflation beyond which most spots have changed, or a batch is the groups
COINCIDES = "A batch that coincides with the groups cannot be told from them."


def crossing(along: Floats, covariance: Floats, strength: Floats, df: int) -> Flags:
    """The patterns that can be told from the groups, down to the first that cannot.

    The spots of that one keep its noise, so allowing for weaker ones would only cost them power.

    Args:
        along: Each pattern's (column's) effects, if its residuals have the length 1.
        covariance: The effects' own, unscaled.
    """
    effects = len(along)
    if not along.size:
        return np.ones(len(strength), dtype=bool)
    f = (along * np.linalg.solve(covariance, along)).sum(axis=0) * df / effects
    limit = special.fdtri(effects, df, 1 - max(_RARE, special.fdtrc(1, df, _CLOSEST**2)))
    excess = strength - 1
    count = excess.sum() ** 2 / (excess @ excess)  # Satterthwaite's
    together = np.minimum(f, limit) @ excess / excess.sum()
    by_chance = special.fdtrc(count * effects, count * df, together) >= _RAREST
    return np.asarray(np.logical_and.accumulate(f <= limit) & by_chance)
