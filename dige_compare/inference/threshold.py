"""Testing that a change exceeds a threshold: TREAT (McCarthy and Smyth 2009)."""

from dataclasses import replace

import numpy as np
from scipy import special

from dige_compare.common.arrays import Floats, divide
from dige_compare.inference.statistic import Limits, Statistic, t_limits, t_test

_JUST = 1 + 1e-9


def cut_off(whole: Limits, direction: Floats, p: Floats, threshold: float) -> Limits:
    """The same interval, without the changes up to the threshold if the test rules them out."""

    def limits(alpha: float) -> tuple[Floats, Floats]:
        low, high = whole(alpha)
        beyond = p <= alpha * _JUST  # a p-value on its cut-off is called, whatever the rounding
        return (
            np.where(beyond & (direction > 0), np.maximum(low, threshold * _JUST), low),
            np.where(beyond & (direction < 0), np.minimum(high, -threshold * _JUST), high),
        )

    return limits


def t_beyond(effect: Floats, se: Floats, df: Floats, threshold: float) -> Statistic:
    """The t-test of |effect| <= threshold. With a threshold of 0 it is the ordinary one."""
    if threshold == 0:
        return t_test(effect, se, df)
    near, far = divide(np.abs(effect) - threshold, se), divide(np.abs(effect) + threshold, se)
    df = np.where(np.isnan(near), np.nan, df)
    p = special.stdtr(df, -near) + special.stdtr(df, -far)
    limits = cut_off(t_limits(effect, se, df), effect, p, threshold)
    t = np.sign(effect) * np.maximum(near, 0) + 0.0
    return Statistic(effect, t, divide(effect, se), p, df, limits)


def any_beyond(whole: Statistic, each: Statistic) -> Statistic:
    """Whether any of a term's differences exceeds the threshold, by Bonferroni's bound.

    ``each`` has a row for each difference. The statistic is the square of the most significant t,
    or of the first among those whose p-values only rounding parts.
    """
    assert each.p_value is not None and each.df is not None
    known = np.nan_to_num(each.p_value, nan=2)
    best = (known <= known.min(axis=0) * _JUST).argmax(axis=0), np.arange(known.shape[1])
    p = np.minimum(1, each.p_value[best] * (~np.isnan(each.p_value)).sum(axis=0))
    return replace(whole, statistic=each.statistic[best] ** 2, p_value=p, df=each.df[best])
