"""The precision of each gel, by REML over all spots (Ritchie et al. 2006).

A spot's variance on gel j is its own variance over w_j, and the log weights sum to 0.
"""

import numpy as np

from dige_compare.common.arrays import Floats, row_counts
from dige_compare.common.errors import warn
from dige_compare.stats.linear import centre
from dige_compare.stats.model import Model
from dige_compare.stats.strata import with_fixed

_PRIOR_SPOTS = 10  # the weights are drawn towards 1, as by this many spots
_TOLERANCE = 1e-5
_ROUNDS = 50
_DIVERGED = 100  # in the logarithm of a weight, in one step
_FEWEST_SPOTS = 50
_WIDEST = 1e12  # the ratio of two weights beyond which no digits are left


def _basis(design: Floats) -> Floats:
    """Orthonormal columns that span the design."""
    scaled = design / np.maximum(np.abs(design).max(axis=0), 1e-300)
    basis, sizes, _ = np.linalg.svd(scaled, full_matrices=False)
    return basis[:, sizes > 1e-9 * sizes[0]]


def _all_equal(gels: int, reason: str) -> Floats:
    warn(f"{reason}. All weights are 1.", code="no-gel-weights")
    return np.ones(gels)


def gel_weights(values: Floats, design: Floats) -> Floats:
    """A weight for each column of ``values``, by Fisher scoring on the spots without gaps."""
    gels, basis = len(design), _basis(design)
    weights, df, identity = np.ones(gels), gels - basis.shape[1], np.eye(gels)
    maker = identity - basis @ basis.T  # I - H of the weighted design
    y = centre(values[row_counts(values) == gels], design).T
    y = y.compress(weights @ (maker @ y) ** 2 > 1e-24 * (weights @ y**2), axis=1)
    spots = y.shape[1]
    if df < 2 or spots < 2:
        return _all_equal(gels, "Too few samples, or spots without gaps, to weigh the gels")
    if spots < _FEWEST_SPOTS:
        warn(
            f"The gel weights rest on only {spots} spots, as spots with gaps take no part.",
            code="weights-few-spots",
        )
    free, ones = identity[:, :-1] - identity[:, -1:], np.ones(gels)
    last, stalled = np.inf, None
    for _ in range(_ROUNDS):
        squares, expected = (maker * np.sqrt(weights)).dot(y), maker.diagonal()
        squares *= squares
        excess = squares.dot(df / ones.dot(squares)) - spots * expected
        score = (excess + _PRIOR_SPOTS * (weights - 1)).dot(free)
        each = maker**2 - expected[:, None] * (expected / df)  # the spot's variance is profiled out
        step = np.linalg.solve(free.T.dot(spots * each + _PRIOR_SPOTS * identity).dot(free), score)
        if np.abs(free.dot(step)).max() > _DIVERGED:
            return _all_equal(gels, "The gel weights could not be fitted, as their search diverged")
        if stalled is None and score.dot(step) >= last:
            stalled = weights
        last = score.dot(step)
        with np.errstate(over="ignore", invalid="ignore"):
            weights = weights * np.exp(-free.dot(step))
        if not weights.min() > weights.max() / _WIDEST:
            return _all_equal(gels, "The gel weights grow without end, as where a gel is a copy")
        if last < _TOLERANCE * (gels - 1) * (spots + _PRIOR_SPOTS):
            return weights
        rooted = basis.T * np.sqrt(weights)
        maker = identity - rooted.T.dot(np.linalg.solve(rooted.dot(rooted.T), rooted))
    warn(f"The gel weights had not settled after {_ROUNDS} rounds.", code="weights-not-converged")
    return weights if stalled is None else stalled


def model_weights(values: Floats, model: Model) -> Floats:
    """The weights under a model. Subjects, or else tanks, count as fixed effects for this."""
    subjects = next((blocking for blocking in model.blockings if not blocking.soft), None)
    return gel_weights(values, with_fixed(model, subjects).matrix)
