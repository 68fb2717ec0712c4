"""Each unit's score on each pattern, and how much less certain the effects are than they look."""

from math import ceil
from typing import NamedTuple

import numpy as np

from dige_compare.common.arrays import Floats, row_counts, stable_order
from dige_compare.common.errors import InputError, warn
from dige_compare.common.spelling import setting
from dige_compare.inference.hidden.chance import WIDEST, crossing
from dige_compare.inference.hidden.fitting import estimates_of
from dige_compare.inference.hidden.problem import Problem
from dige_compare.inference.hidden.spectrum import Residuals, Spectrum, most_patterns, spectrum
from dige_compare.inference.hidden.unchanged import unchanged
from dige_compare.inference.linear import centre, in_blocks, least_squares
from dige_compare.inference.model import Hypothesis
from dige_compare.inference.prior import moment_prior

_FEWEST_SPOTS, _MOST_SPOTS = 30, 3000
_MARGIN = 0.5  # over the root of the number of spots, as the inflation is only an estimate
_COINCIDES = "A batch that coincides with the groups cannot be told from them: check your records."


class Patterns(NamedTuple):
    """Up to its own variance, each spot has the covariance B + Z Z', with Z the ``scores``.

    Attributes:
        scores: A row for each unit, and a column for each pattern, the strongest first.
        inflation: The factor on the variance of each hypothesis's effects.
    """

    scores: Floats
    inflation: dict[Hypothesis, float]


class Search(NamedTuple):
    """All patterns that were found, and those that the tests allow for, if any.

    ``shares`` are their parts of a typical spot's residual variance. They are None if the table was
    too small to be searched.
    """

    scores: Floats
    shares: Floats | None
    used: Patterns | None = None


def _contrasts(problem: Problem) -> tuple[Floats, Floats]:
    """Weights on the units: for each effect, and for uncorrelated residuals of variance 1."""
    root = np.linalg.inv(np.linalg.cholesky(problem.covariance))
    design = root @ problem.design
    basis = np.linalg.qr(design, mode="complete")[0]
    effects = (np.linalg.pinv(design) @ root)[problem.first_effect :]
    return effects, root.T @ basis[:, design.shape[1] :]


def _informative(problem: Problem) -> Problem:
    """The spots that vary and have at least half of the df, evenly thinned by their variance."""
    values, (units, columns) = problem.values, problem.design.shape
    rows = np.flatnonzero(2 * (units - row_counts(values)) <= units - columns)
    if len(rows):
        fits = list(in_blocks(least_squares, values[rows], problem.design))
        variance = np.concatenate([np.where(x.inverse[1].all(axis=0), x.variance, 0) for x in fits])
        rows, variance = rows[variance > 1e-20], variance[variance > 1e-20]
        if len(rows) > _MOST_SPOTS:
            rows = rows[stable_order(variance)][:: ceil(len(rows) / _MOST_SPOTS)]
    return problem.of_spots(rows)


def _along_design(
    effects: Floats, unscaled: Floats, residuals: Residuals, found: Spectrum
) -> Floats:
    """The residuals give a pattern but for its part in each effect (row). That comes from how the
    effects of the unchanged spots follow their loadings on it."""
    loadings, slopes = (
        found.values @ found.directions,
        np.empty((len(effects), len(found.strength))),
    )
    for row, weights in enumerate(effects):
        se = np.sqrt((unscaled[row] + residuals.spread(found.doubt, weights)) * found.variance)
        slopes[row] = unchanged(found.values @ weights, se, found.df, loadings).slopes
    return slopes * found.strength / (found.strength - 1)  # as loadings are measured with noise


def _scores(problem: Problem, along: Floats, found: Spectrum) -> Floats:
    scores = (
        problem.covariance @ found.directions + problem.design[:, problem.first_effect :] @ along
    )
    if problem.first_effect:  # the intercept takes their mean
        scores -= scores.mean(axis=0)
    furthest = scores[np.abs(scores).argmax(axis=0), np.arange(scores.shape[1])]
    return scores * np.sqrt(found.strength - 1) * np.sign(furthest)


def _null_widths(problem: Problem, scores: Floats) -> dict[Hypothesis, float]:
    """The variance of the unchanged spots' effects, over what their standard errors say."""
    estimates, variance, df = estimates_of(problem, scores, differences=True)
    prior, none = moment_prior(variance, df), np.empty((len(variance), 0))
    variance, df, widths = prior.posterior(variance, df), df + prior.df, {}
    for hypothesis, estimate in estimates.items():
        effects = zip(estimate.effects, estimate.unscaled[0], strict=True)
        each = [unchanged(x, np.sqrt(u * variance), df, none).variance for x, u in effects]
        widths[hypothesis] = float(np.mean(each))
    return widths


def _patterns(problem: Problem, scores: Floats) -> Patterns:
    """A pattern that follows the groups shows little in the residuals, but it widens the null."""
    margin = 1 + _MARGIN / len(problem.values) ** 0.5
    widths = _null_widths(problem, scores)
    return Patterns(scores, {key: max(1.0, margin * x) for key, x in widths.items()})


def _automatic(problem: Problem, scores: Floats, *, left: int, weighted: bool) -> Patterns | None:
    used = _patterns(problem, scores) if scores.shape[1] or weighted else None
    if used and (widest := max(used.inflation.values(), default=1)) > WIDEST:
        warn(
            f"No hidden pattern was allowed for. The spots differ between the groups {widest**0.5:.1f} "
            "times as much as noise and patterns explain, so most of them have changed, or a batch "
            f"follows the groups. {_COINCIDES}"
        )
        return None
    if left:
        warn(
            f"{left} hidden pattern(s) follow the groups more closely than chance explains, and "
            f"were not allowed for, since they may be real changes. {_COINCIDES}"
        )
    return used


def search(problem: Problem, wanted: int | None, *, weighted: bool) -> Search:
    """``wanted`` fixes the number of patterns.

    Gel weights can take up a pattern themselves, so with them the null is widened in any case.
    """
    problem, (effects, contrasts) = _informative(problem), _contrasts(problem)
    spots, df = len(problem.values), contrasts.shape[1]
    most = most_patterns(df, spots) if spots >= _FEWEST_SPOTS else 0
    if wanted is not None and wanted > most:
        raise InputError(
            f"{setting('hidden', wanted)} asks too much: {spots:,} usable spot(s) with {df} "
            f"residual df can show at most {max(most, 0)} pattern(s). Use `--hidden auto`."
        )
    if most < 1:
        warn(
            f"No hidden pattern was looked for. That takes {_FEWEST_SPOTS} spots with few gaps and 2 "
            f"residual df, and there are {spots:,} with {df}."
        )
        return Search(contrasts[:, :0], None)
    residuals = Residuals(centre(problem.values, problem.design), contrasts)
    found = spectrum(residuals, wanted)
    excess = found.strength - 1
    shares = excess / (df + excess.sum())
    if not len(excess) and not weighted:
        return Search(contrasts[:, :0], shares)
    unscaled = effects @ problem.covariance @ effects.T
    along = _along_design(effects, unscaled.diagonal(), residuals, found)
    scores = _scores(problem, along, found)
    kept = crossing(along, unscaled, found.strength, df)
    if wanted is None:
        left = int((~kept).sum())
        return Search(
            scores, shares, _automatic(problem, scores[:, kept], left=left, weighted=weighted)
        )
    used = _patterns(problem, scores)
    if not kept.all() or max(used.inflation.values(), default=1) > WIDEST:
        warn(
            f"What {setting('hidden', wanted)} allows for follows the groups more closely than chance "
            "explains, so it may remove real changes. `--hidden auto` leaves that in."
        )
    return Search(scores, shares, used)
