"""Each unit's score on each pattern, and how much less certain the effects are than they look."""

from dataclasses import dataclass

import numpy as np

from dige_compare.common.arrays import Floats, row_counts, row_origins, stable_order
from dige_compare.common.errors import InputError, warn
from dige_compare.common.spelling import setting
from dige_compare.inference.hidden.fitting import estimates_of
from dige_compare.inference.hidden.problem import Problem
from dige_compare.inference.hidden.spectrum import Residuals, Spectrum, most_patterns, spectrum
from dige_compare.inference.hidden.unchanged import unchanged
from dige_compare.inference.linear import centre
from dige_compare.inference.model import Hypothesis
from dige_compare.inference.prior import moment_prior

FEWEST_SPOTS = 30
_MOST_SPOTS = 3000


@dataclass(frozen=True, eq=False)
class Patterns:
    """Up to its own variance, each spot has the covariance B + Z Z', with Z the ``scores``.

    Attributes:
        scores: A row for each unit, and a column for each pattern, the strongest first.
        strength: The variance along each pattern, over that of a direction without one.
        inflation: The factor on the variance of each hypothesis's effects.
    """

    scores: Floats
    strength: Floats
    inflation: dict[Hypothesis, float]


def _contrasts(problem: Problem) -> tuple[Floats, Floats]:
    """Weights on the units: for each effect, and for residuals that are uncorrelated with variance 1."""
    root = np.linalg.inv(np.linalg.cholesky(problem.covariance))
    design = root @ problem.design
    basis = np.linalg.qr(design, mode="complete")[0]
    effects = (np.linalg.pinv(design) @ root)[problem.first_effect :]
    return effects, root.T @ basis[:, design.shape[1] :]


def _informative(problem: Problem, contrasts: Floats) -> Problem:
    """The spots that vary and have at least half of the df, evenly thinned by their intensity."""
    values, df = problem.values, contrasts.shape[1]
    gaps = len(contrasts) - row_counts(values)
    varies = np.nanmax(np.abs(values - row_origins(values)[:, None]), axis=1, initial=0) > 1e-9
    rows = np.flatnonzero(varies & (2 * gaps <= df))
    if len(rows) > _MOST_SPOTS:
        rows = rows[stable_order(problem.intensity[rows])][:: -(-len(rows) // _MOST_SPOTS)]
    return problem.of_spots(
        rows[Residuals(values[rows], contrasts).determined()] if len(rows) else rows
    )


def _scores(problem: Problem, effects: Floats, residuals: Residuals, found: Spectrum) -> Floats:
    """The residuals give a pattern but for its part along the design. That comes from how the
    effects of the unchanged spots follow their loadings on it."""
    strength, loadings = found.strength, found.values @ found.directions
    slopes = np.empty((len(effects), len(strength)))
    for row, weights in enumerate(effects):
        unscaled = weights @ problem.covariance @ weights + residuals.spread(found.doubt, weights)
        se = np.sqrt(unscaled * found.variance)
        slopes[row] = unchanged(found.values @ weights, se, found.df, loadings).slopes
    along = problem.design[:, problem.first_effect :] @ slopes * strength / (strength - 1)
    scores = (problem.covariance @ found.directions + along) * np.sqrt(strength - 1)
    if problem.first_effect:  # the intercept takes their mean
        scores = scores - scores.mean(axis=0)
    return scores * np.sign(scores[np.abs(scores).argmax(axis=0), np.arange(len(strength))])


def _inflation(problem: Problem, scores: Floats) -> dict[Hypothesis, float]:
    """A pattern that follows the groups shows little in the residuals, but it widens the null."""
    estimates, variance, df = estimates_of(problem, scores, differences=True)
    prior = moment_prior(variance, df)
    variance, df, found = prior.posterior(variance, df), df + prior.df, {}
    spots, none = len(variance), np.empty((len(variance), 0))
    for hypothesis, estimate in estimates.items():
        widths = [
            unchanged(effect, np.sqrt(unscaled * variance), df, none).variance
            for effect, unscaled in zip(estimate.effects, estimate.unscaled[0], strict=True)
        ]
        # A margin of about half the estimate's standard error.
        found[hypothesis] = max(1.0, float(np.mean(widths) * (1 + 1 / np.sqrt(spots))))
    return found


def find_patterns(problem: Problem, wanted: int | None, *, weighted: bool) -> Patterns | None:
    """None if there is nothing to allow for. ``wanted`` fixes the number of patterns.

    Gel weights can take up a pattern themselves, so with them the null is widened in any case.
    """
    effects, contrasts = _contrasts(problem)
    problem = _informative(problem, contrasts)
    spots, df = len(problem.values), contrasts.shape[1]
    most = most_patterns(df, spots) if spots >= FEWEST_SPOTS else 0
    if wanted is not None and wanted > most:
        raise InputError(
            f"{setting('hidden', wanted)} asks too much: {spots:,} usable spot(s) with {df} "
            f"residual df can show at most {max(most, 0)} pattern(s). Use `--hidden auto`."
        )
    if most < 1:
        warn(
            f"No hidden pattern was looked for. That takes {FEWEST_SPOTS} spots with few gaps and 2 "
            f"residual df, and there are {spots:,} with {df}."
        )
        return None
    residuals = Residuals(centre(problem.values, problem.design), contrasts)
    found = spectrum(residuals, wanted)
    if not len(found.strength) and not weighted:
        return None
    scores = _scores(problem, effects, residuals, found)
    inflation = _inflation(problem, scores)
    return Patterns(scores, found.strength, inflation)
