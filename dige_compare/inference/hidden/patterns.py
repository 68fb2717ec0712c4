"""Each unit's score on each pattern, and how much less certain the effects are than they look."""

from math import ceil
from typing import NamedTuple

import numpy as np

from dige_compare.common.arrays import Floats, row_counts, stable_order
from dige_compare.common.errors import InputError, warn
from dige_compare.common.spelling import setting
from dige_compare.inference.hidden.chance import COINCIDES, WIDEST, crossing
from dige_compare.inference.hidden.fitting import estimates_of
from dige_compare.inference.hidden.problem import Problem
from dige_compare.inference.hidden.spectrum import Residuals, Spectrum, most_patterns, spectrum
from dige_compare.inference.hidden.unchanged import unchanged
from dige_compare.inference.linear import centre, in_blocks, least_squares
from dige_compare.inference.model import Hypothesis
from dige_compare.inference.prior import moment_prior

_FEWEST_SPOTS, _MOST_SPOTS = 30, 3000
# The least inflation, and what is added to it over the root of the number of spots: few spots
# cannot show that the null is narrow.
_LEAST, _DOUBT = 0.75, 2.0
# The mixture takes the tails of a wide null for small changes, and so finds it too narrow.
_WIDE, _UNSEEN = 1.5, 0.4
_CHECK = f"{COINCIDES} Check your records."


class Patterns(NamedTuple):
    """Up to its own variance, each spot has the covariance B + Z Z', with Z the ``scores``.

    Attributes:
        scores: A row for each unit, and a column for each pattern, the strongest first.
        offset: What each unit's values lose, so that the unchanged spots have no effects.
        inflation: The factor on the variance of each hypothesis's effects.
    """

    scores: Floats
    offset: Floats
    inflation: dict[Hypothesis, float]


class Search(NamedTuple):
    """All patterns that were found, and those that the tests allow for, if any.

    ``shares`` are their parts of a typical spot's residual variance. They are None if the table was
    too small to be searched.
    """

    scores: Floats
    shares: Floats | None
    used: Patterns | None = None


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
    effects: Floats, unscaled: Floats, residuals: Residuals, found: Spectrum, *, recentre: bool
) -> tuple[Floats, Floats]:
    """The residuals give a pattern but for its part in each effect (row). That comes from how the
    effects of the unchanged spots follow their loadings on it. Also gives each effect's intercept."""
    loadings, count = found.values @ found.directions, len(found.strength)
    rows = np.vstack([loadings.T, np.ones(len(loadings))])[: count + recentre]
    slopes = np.zeros((len(effects), count + 1))
    for row, weights in enumerate(effects):
        se = np.sqrt((unscaled[row] + residuals.spread(found.doubt, weights)) * found.variance)
        fit = unchanged(found.values @ weights, se, found.df, rows)
        slopes[row, : count + recentre] = fit.slopes
    # Noise in the loadings flattens a slope by this factor. Undoing that would blow up the error of
    # a weak pattern's slope, so it is shrunk towards what a pattern has in the design by chance.
    flat = 1 - 1 / found.strength
    error = residuals.contrasts.shape[1] / len(loadings) / found.strength
    return slopes[:, :-1] * flat / (flat**2 + error), slopes[:, -1]


def _on_units(problem: Problem, effects: Floats) -> Floats:
    along = problem.design[:, problem.first_effect :] @ effects
    return along - along.mean(axis=0) if problem.first_effect else along


def _scores(problem: Problem, along: Floats, found: Spectrum) -> Floats:
    scores = problem.covariance @ found.directions + _on_units(problem, along)
    furthest = scores[np.abs(scores).argmax(axis=0), np.arange(scores.shape[1])]
    return scores * np.sqrt(found.strength - 1) * np.sign(furthest)


def _null_widths(problem: Problem, scores: Floats) -> dict[Hypothesis, float]:
    """The variance of the unchanged spots' effects, over what their standard errors say."""
    estimates, variance, df = estimates_of(problem, scores, differences=True)
    prior, none = moment_prior(variance, df), np.empty((0, len(variance)))
    variance, df, widths = prior.posterior(variance, df), df + prior.df, {}
    for hypothesis, estimate in estimates.items():
        effects = zip(estimate.effects, estimate.unscaled[0], strict=True)
        each = [unchanged(x, np.sqrt(u * variance), df, none).variance for x, u in effects]
        widths[hypothesis] = float(np.mean(each))
    return widths


def _patterns(problem: Problem, scores: Floats, offset: Floats) -> Patterns:
    """A pattern that follows the groups shows little in the residuals, but it widens the null.

    One that crosses them squarely does the opposite. But a narrow null is believed only as far as
    there are several patterns, since then more are left unlearnt.
    """
    weaker = problem.excess(scores)[1:]
    least = max(
        _LEAST + _DOUBT / len(problem.values) ** 0.5,
        1 - 2 * float((weaker / (1 + weaker)).sum()) / problem.df,
    )
    widths = _null_widths(problem.less(offset), scores)
    whole = {key: max(least, x, x + _UNSEEN * (x - _WIDE)) for key, x in widths.items()}
    return Patterns(scores, offset, whole)


def _automatic(used: Patterns | None, *, left: int, weighted: bool) -> Patterns | None:
    if used and (widest := max(used.inflation.values(), default=1)) > WIDEST:
        found = (
            f"The spots differ between the groups {widest**0.5:.1f} times as much as noise and "
            "patterns explain"
        )
        if not weighted:
            warn(
                f"No hidden pattern was allowed for. {found}, so most of them have changed, or a "
                f"batch follows the groups. {_CHECK}"
            )
            return None
        warn(
            f"{found}. The gel weights may be the cause, so that was taken for noise. If most spots "
            "have changed, it hides them: leave out `--weights`."
        )
    if left:
        warn(
            f"{left} hidden pattern(s) were not allowed for. They follow the groups more closely than "
            f"chance explains, and may be real changes, or are weaker than one that does. {_CHECK}"
        )
    return used


def search(problem: Problem, wanted: int | None, *, weighted: bool, recentre: bool) -> Search:
    """``wanted`` fixes the number of patterns.

    Gel weights can take up a pattern themselves, so with them the null is widened in any case.
    ``recentre`` says that the gels were normalized on the unchanged spots. The patterns blurred
    which those are, so that is finished here.
    """
    problem = _informative(problem)
    effects, contrasts = problem.estimators[problem.first_effect :], problem.contrasts
    spots, df = len(problem.values), problem.df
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
    along, shift = _along_design(effects, unscaled.diagonal(), residuals, found, recentre=recentre)
    scores, offset = _scores(problem, along, found), _on_units(problem, shift)
    kept = crossing(along, unscaled, found.strength, df)
    if wanted is None:
        tried = _patterns(problem, scores[:, kept], offset) if kept.any() or weighted else None
        return Search(scores, shares, _automatic(tried, left=int((~kept).sum()), weighted=weighted))
    used = _patterns(problem, scores, offset)
    if not kept.all() or max(used.inflation.values(), default=1) > WIDEST:
        warn(
            f"What {setting('hidden', wanted)} allows for follows the groups more closely than chance "
            "explains, so it may remove real changes. `--hidden auto` leaves that in."
        )
    return Search(scores, shares, used)
