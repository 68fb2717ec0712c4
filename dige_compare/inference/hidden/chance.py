"""Whether a pattern follows the groups more closely than a batch would by chance.

A real change is seldom equally strong in every sample, so the changed spots form a pattern too.
Allowing for that one would remove the change.
"""

import numpy as np
from scipy import special

from dige_compare.common.arrays import Flags, Floats

_CLOSEST = 4.5  # as a t statistic of a pattern's scores
_RAREST = 1e-4  # the chance of all patterns together
WIDEST = 4.0  # the inflation beyond which most spots have changed, or a batch is the groups


def crossing(t: Floats, strength: Floats, df: int) -> Flags:
    """The patterns that can be told from the groups. ``t`` has a row for each effect."""
    kept = np.abs(t).max(axis=0, initial=0) <= _CLOSEST
    excess = (strength - 1)[kept]
    if t[:, kept].size:
        f = (t[:, kept] ** 2).mean(axis=0) @ excess / excess.sum()
        count = excess.sum() ** 2 / (excess @ excess)  # Satterthwaite's
        kept &= special.fdtrc(count * len(t), count * df, f) >= _RAREST
    return kept
