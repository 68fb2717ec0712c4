"""The FDR estimators behind one interface, for the table of methods."""

from typing import Any, NamedTuple

import numpy as np

from dige_compare.arrays import Floats, scatter
from dige_compare.methods import Adjustment
from dige_compare.multiplicity.pounds_cheng import pounds_cheng
from dige_compare.multiplicity.storey import storey
from dige_compare.multiplicity.strimmer import NullFit, false_discovery_rates, fit_uniform_null


class Adjusted(NamedTuple):
    """Adjusted p-values, with pi0 and the local fdr if the method estimates them."""

    p_adjusted: Floats
    pi0: float = np.nan
    local_fdr: Floats | None = None


def theoretical(p: Floats) -> NullFit:
    """P-values that are taken as they are: the null has its own scale, and pi0 is not yet known."""
    return NullFit(p, 1.0, np.nan)


def by_strimmer(null: NullFit) -> Adjusted:
    """An empirical null has fitted pi0 already. Otherwise it comes from the p-values."""
    fit = false_discovery_rates(fit_uniform_null(null.p_value) if np.isnan(null.pi0) else null)
    return Adjusted(fit.q_value, fit.pi0, fit.local_fdr)


def by_storey(null: NullFit, **options: Any) -> Adjusted:
    fit = storey(null.p_value, **options)
    return Adjusted(fit.q_value, fit.pi0)


def by_pounds_cheng(null: NullFit, *, monotone: bool = True, **options: Any) -> Adjusted:
    fit = pounds_cheng(null.p_value, **options)
    return Adjusted(fit.q_value if monotone else fit.smoothed, fit.pi0)


def adjust(method: Adjustment, null: NullFit, **options: Any) -> Adjusted:
    """Apply an adjustment. A missing p-value stays missing, and is not counted as a test."""
    known = ~np.isnan(null.p_value)
    if not known.any():
        return Adjusted(null.p_value.copy())
    if method.fits_pi0:
        adjusted: Adjusted = method.function(null, **options)
        return adjusted
    return Adjusted(scatter(method.function(null.p_value[known]), known))
