"""Storey's q-value (Storey and Tibshirani 2003; Storey, Taylor and Siegmund 2004)."""

from dataclasses import dataclass
from functools import cache
from typing import Literal

import numpy as np
import scipy
from numpy.typing import ArrayLike

from dige_compare.common.arrays import Floats, as_p_values, quantile
from dige_compare.common.errors import unknown, warn
from dige_compare.multiplicity.adjust import bh
from dige_compare.multiplicity.null import Ranked, warn_if_few_unchanged

MIN_SPOTS = 50
_LAMBDAS = np.minimum(0.05 + np.arange(19) * 0.05, 0.95)


@dataclass(frozen=True)
class StoreyFit:
    """Each spot's q-value, and the estimated share of unchanged spots."""

    q_value: Floats
    pi0: float


@cache
def _spline_weights() -> Floats:
    """The weights that give a cubic smoothing spline with 3 df at the last lambda.

    The smoother is (I + penalty K)^-1, with K the roughness matrix of a natural spline on evenly
    spaced knots (Green and Silverman 1994, section 2.1).
    """
    n = len(_LAMBDAS)
    second = np.diff(np.eye(n), 2, axis=0)
    overlap = (4 * np.eye(n - 2) + np.eye(n - 2, k=1) + np.eye(n - 2, k=-1)) / 6
    roughness, basis = np.linalg.eigh(second.T @ np.linalg.solve(overlap, second))
    penalty = scipy.optimize.brentq(
        lambda value: (1 / (1 + value * roughness)).sum() - 3, 1e-3, 1e6
    )
    return np.asarray(basis @ (basis[-1] / (1 + penalty * roughness)))


def _fall_back(reason: str) -> float:
    warn(f"Storey's pi0 cannot be estimated, because {reason}. It is set to 1, which equals BH.")
    return 1.0


def _pi0(p: Floats, method: str) -> float:
    m = len(p)
    if m < MIN_SPOTS:
        return _fall_back(f"there are only {m} p-values")
    above = m - p.searchsorted(_LAMBDAS)
    if above[-1] == 0:
        return _fall_back("no p-value reaches 0.95")
    estimates = above / (m * (1 - _LAMBDAS))
    if method == "smoother":
        pi0 = _spline_weights() @ estimates
    else:  # the bootstrap's mean squared error has a closed form: binomial variance plus bias
        variance = above * (1 - above / m) / (m * (1 - _LAMBDAS)) ** 2
        error = variance + (estimates - quantile(np.sort(estimates), 0.1)) ** 2
        pi0 = estimates[error == error.min()].min()
    return min(1.0, float(pi0)) if pi0 > 0 else _fall_back("the estimate is not positive")


def q_values(ranked: Ranked, pi0_method: str) -> StoreyFit:
    pi0 = _pi0(ranked.p, pi0_method)
    warn_if_few_unchanged("Storey's q-value", pi0)
    return StoreyFit(ranked.by_spot(pi0 * bh(ranked.p)), pi0)


def storey(p: ArrayLike, *, pi0_method: Literal["smoother", "bootstrap"] = "smoother") -> StoreyFit:
    """Storey's q-values: Benjamini and Hochberg's adjusted p-values, times pi0.

    pi0, the share of unchanged spots, is estimated from how many p-values exceed each of 0.05, 0.1,
    ..., 0.95 (Storey and Tibshirani 2003). Where it cannot be, as from under 50 p-values, it is 1,
    with a warning. No q-value exceeds pi0, so an estimate under 0.2 gets a warning too.

    Args:
        p: A p-value for each spot. NaN stays NaN, and does not count as a test.
        pi0_method: "smoother" reads a spline through those estimates at 0.95, and "bootstrap"
            takes the one with the least mean squared error.

    Returns:
        An object with the array ``q_value``, in the order of ``p``, and the number ``pi0``.

    Examples:
        A fifth of these spots have changed, and the others have uniform p-values.

        >>> import numpy as np
        >>> import dige_compare as dc
        >>> fit = dc.storey([*[1e-6] * 200, *(np.arange(800) + 0.5) / 800])
        >>> round(fit.pi0, 2)
        0.8
        >>> int((fit.q_value < 0.001).sum())
        200
    """
    if pi0_method not in ("smoother", "bootstrap"):
        raise unknown("pi0 method", pi0_method, ["smoother", "bootstrap"])
    return q_values(Ranked.of(as_p_values(p)), pi0_method)
