"""The FDR estimators behind one interface, for the table of methods."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from dige_compare.common.arrays import Floats
from dige_compare.multiplicity.null import NullFit
from dige_compare.multiplicity.pounds_cheng import pounds_cheng
from dige_compare.multiplicity.storey import q_values
from dige_compare.multiplicity.strimmer import false_discovery_rates, uniform_pi0


class Adjusted(NamedTuple):
    """Adjusted p-values, with pi0 and the local fdr if the method estimates them."""

    p_adjusted: Floats
    pi0: float = np.nan
    local_fdr: Floats | None = None


class Estimation(NamedTuple):
    """The options of the estimators. Without ``monotone``, Pounds and Cheng's smoothed value is cut."""

    pi0_method: Literal["smoother", "bootstrap"] = "smoother"
    sides: int = 2
    discrete: bool = False
    monotone: bool = True


def theoretical(p: Floats) -> NullFit:
    """P-values that are taken as they are: the null has its own scale, and pi0 is not yet known."""
    return NullFit(p, 1.0, np.nan)


def by_strimmer(null: NullFit) -> Adjusted:
    """An empirical null has fitted pi0 already. Otherwise it comes from the p-values."""
    pi0 = uniform_pi0(null.ranked.p) if np.isnan(null.pi0) else null.pi0
    tail, local = false_discovery_rates(null.ranked, pi0)
    return Adjusted(tail, pi0, local)


def by_storey(null: NullFit, how: Estimation) -> Adjusted:
    fit = q_values(null.ranked, how.pi0_method)
    return Adjusted(fit.q_value, fit.pi0)


def by_pounds_cheng(null: NullFit, how: Estimation) -> Adjusted:
    fit = pounds_cheng(null.p_value, sides=how.sides, discrete=how.discrete)
    return Adjusted(fit.q_value if how.monotone else fit.smoothed, fit.pi0)


def by_rule(rule: Callable[[Floats], Floats], null: NullFit) -> Adjusted:
    """A missing p-value stays missing, and is not counted as a test."""
    return Adjusted(null.ranked.by_spot(rule(null.ranked.p)))


def adjust(
    function: Callable[[NullFit, Estimation], Adjusted],
    null: NullFit,
    how: Estimation | None = None,
) -> Adjusted:
    """Apply an adjustment, if there is any p-value to adjust."""
    if not len(null.ranked.p):
        return Adjusted(null.p_value.copy())
    return function(null, how or Estimation())
