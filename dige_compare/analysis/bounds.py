"""Spots whose change rests on gaps. They have a bound, where others have a fold change."""

from math import floor, log10

import numpy as np
import pandas as pd

from dige_compare.common.arrays import Floats


def log2_bounds(table: pd.DataFrame) -> Floats:
    """The change that each called row shows at least, if it has no fold change. Otherwise NaN.

    A spot that mere losses took from a group has a large and wrong bound, so it takes a call.
    """
    low, high = (table[name].to_numpy(dtype=float) for name in ("ci_low", "ci_high"))
    bound = np.where(low > 1, low, np.where((high > 0) & (high < 1), high, np.nan))
    return np.asarray(
        np.log2(np.where(table["log2_fc"].isna() & (table["call"] != "none"), bound, np.nan))
    )


def in_words(log2_bound: float) -> str:
    """Such as "at least 4.2-fold higher". It is rounded towards no change, to stay true."""
    fold = 2 ** abs(log2_bound)
    step = 0.01 if fold < 1.1 else 10 ** (floor(log10(fold)) - 1)
    shown = f"{floor(fold / step) * step:,.2f}".rstrip("0").rstrip(".")
    direction = "higher" if log2_bound > 0 else "lower"
    return direction if shown == "1" else f"at least {shown}-fold {direction}"
