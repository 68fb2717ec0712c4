"""Finding the patterns in which the spots vary together, and each unit's score on each of them."""

from math import ceil
from typing import NamedTuple

import numpy as np
import scipy

from dige_compare.common.arrays import Flags, Floats, filled, median, row_counts, stable_order
from dige_compare.common.errors import InputError, warn
from dige_compare.common.spelling import setting
from dige_compare.stats.hidden_model import Problem, estimates_of
from dige_compare.stats.linear import centre, in_blocks, least_squares
from dige_compare.stats.model import Hypothesis
from dige_compare.stats.prior import moment_prior

# The spectrum of the residuals.
_ROUNDS = 5
_MARGIN = 1.1  # over the largest eigenvalue of pure noise, which varies from table to table
_SPOTS_PER_PATTERN = 10

# How closely a pattern may follow the groups.
_CLOSEST = 4.5  # the t statistic of a pattern's scores, or an F that is as rare
_RARE = 1e-3  # with many df, this chance is reached before that t
_RAREST = 1e-4  # the chance of all patterns together
WIDEST = 5.0  # the inflation beyond which most spots have changed, or a batch is the groups
COINCIDES = "A batch that coincides with the groups cannot be told from them."

# The sizes of change that the mixture knows, in typical standard errors, up and down. Smaller
# changes cannot be told from noise, and count as noise.
_SIZES = np.array([2.5, 4, 6.5, 11, 20])
_CENTRES = np.concatenate([[0], _SIZES, -_SIZES])[:, None]
_WIDTH = 0.3  # of each size, as a share of it
_UNCHANGED = 0.8  # the share at the start
_STARTS, _MIXTURE_ROUNDS = 3, 25
_MOST_DF = 1000

_FEWEST_SPOTS, _MOST_SPOTS = 30, 3000
# The least inflation, and what is added to it over the root of the number of spots: few spots
# cannot show that the null is narrow.
_LEAST, _DOUBT = 0.75, 2.0
# The mixture takes the tails of a wide null for small changes, and so finds it too narrow.
_WIDE, _UNSEEN = 1.5, 0.4
_CHECK = f"{COINCIDES} Check your records."


class _Residuals:
    """Spots as their contrasts among the residuals, which are uncorrelated if there is no pattern.

    A gap is an unknown value. It takes the place that makes the spot's residuals likeliest, and
    what that leaves uncertain is carried along, as in the EM algorithm.
    """

    def __init__(self, values: Floats, contrasts: Floats) -> None:
        self.contrasts, self.values = contrasts, filled(values)
        gaps = np.isnan(values)
        self.df = (contrasts.shape[1] - gaps.sum(axis=1)).astype(float)
        self.gapped = np.flatnonzero(gaps.any(axis=1))
        # Each spot's gaps come first. Those with fewer than the most are padded.
        self.places = np.argsort(~gaps[self.gapped], kind="stable")[:, : gaps.sum(axis=1).max()]
        self.real = np.take_along_axis(gaps[self.gapped], self.places, axis=1)
        self._pairs = self.places[:, :, None], self.places[:, None]
        self._both = self.real[:, :, None] & self.real[:, None]

    def completed(self, whitening: Floats) -> tuple[Floats, Floats]:
        """The values with each gap at its expectation, and the covariance among a spot's gaps."""
        if not len(self.gapped):
            return self.values, np.zeros((0, 0, 0))
        precision = whitening @ whitening.T
        among_gaps = np.where(self._both, precision[self._pairs], np.eye(self.places.shape[1]))
        doubt = np.linalg.inv(among_gaps) * self._both
        values, rows = self.values.copy(), self.gapped[:, None]
        pull = np.take_along_axis(values[self.gapped] @ precision, self.places, axis=1)
        values[rows, self.places] -= np.einsum("sij,sj->si", doubt, pull)
        return values, doubt

    def summed(self, doubt: Floats) -> Floats:
        """The covariances among the gaps, summed over the spots, for each two units."""
        units = len(self.contrasts)
        cells = self._pairs[0] * units + self._pairs[1]
        sums = np.bincount(cells.ravel(), doubt.ravel(), units**2)
        return np.asarray(sums, dtype=float).reshape(units, units)

    def spread(self, doubt: Floats, weights: Floats) -> Floats:
        """What its gaps add to the variance of a weighted sum of each spot's values."""
        of_gaps, added = weights[self.places], np.zeros(len(self.values))
        added[self.gapped] = np.einsum("si,sij,sj->s", of_gaps, doubt, of_gaps)
        return added


class _Spectrum(NamedTuple):
    """The leading directions, and the spots as seen through them.

    Attributes:
        directions: Weights on the units, a column for each pattern.
        strength: The variance along each, over that along the directions without a pattern.
        values: With each gap at its expectation. ``doubt`` is as in _Residuals.
        variance: Each spot's moderated variance beyond the patterns, with its ``df``.
    """

    directions: Floats
    strength: Floats
    values: Floats
    doubt: Floats
    variance: Floats
    df: Floats


def _count(sizes: Floats, spots: int) -> int:
    """How many leading eigenvalues each stand out from the rest, by Marchenko and Pastur's edge.

    Only the first needs a margin: where gels share one pattern, weaker ones are the rule.
    """
    left = np.arange(len(sizes), 0, -1)
    edge = np.cumsum(sizes[::-1])[::-1] / left * (1 + np.sqrt(left / spots)) ** 2
    edge[0] *= _MARGIN
    return int(np.argmin(sizes > edge))


def _most_patterns(df: int, spots: int) -> int:
    return min(df - 1, spots // _SPOTS_PER_PATTERN)


def _spectrum(residuals: _Residuals, wanted: int | None) -> _Spectrum:
    """The spots' variances and the patterns depend on each other, so they are fitted in turn."""
    contrasts, df, spots = residuals.contrasts, residuals.df, len(residuals.df)
    directions, strength, count = contrasts, np.ones(contrasts.shape[1]), 0
    for done in range(_ROUNDS + 1):
        whitening = directions / np.sqrt(strength)
        values, doubt = residuals.completed(whitening)
        white = values @ whitening
        raw = np.vecdot(white, white) / df
        prior = moment_prior(raw, df)
        variance = prior.posterior(raw, df)
        if done == _ROUNDS or (done and not count):
            break
        scaled = values @ contrasts / np.sqrt(variance)[:, None]
        squares = scaled.T @ scaled + contrasts.T @ residuals.summed(doubt) @ contrasts
        sizes, axes = (x[..., ::-1] for x in np.linalg.eigh(squares))
        count = _count(sizes, spots) if wanted is None else wanted
        # Copied gels leave directions with no variance at all, and those are no yardstick.
        count = min(count, _most_patterns(int((sizes > 1e-9 * sizes[0]).sum()), spots))
        directions = contrasts @ axes
        strength = np.where(np.arange(len(sizes)) < count, sizes / sizes[count:].mean(), 1)
    return _Spectrum(
        directions[:, :count], strength[:count], values, doubt, variance, df + prior.df
    )


def _crossing(along: Floats, covariance: Floats, strength: Floats, df: int) -> Flags:
    """The patterns that can be told from the groups, down to the first that cannot.

    A real change is seldom equally strong in every sample, so the changed spots form a pattern too,
    and allowing for it would remove the change. Its spots keep its noise, so allowing for weaker
    patterns would only cost them power.

    Args:
        along: Each pattern's (column's) effects, if its residuals have the length 1.
        covariance: The effects' own, unscaled.
    """
    effects = len(along)
    if not along.size:
        return np.ones(len(strength), dtype=bool)
    f = (along * np.linalg.solve(covariance, along)).sum(axis=0) * df / effects
    chance = max(_RARE, scipy.special.fdtrc(1, df, _CLOSEST**2))
    limit = scipy.special.fdtri(effects, df, 1 - chance)
    excess = strength - 1
    count = excess.sum() ** 2 / (excess @ excess)  # Satterthwaite's
    together = np.minimum(f, limit) @ excess / excess.sum()
    by_chance = scipy.special.fdtrc(count * effects, count * df, together) >= _RAREST
    return np.logical_and.accumulate(f <= limit) & by_chance


def _regression(loadings: Floats, weights: Floats, weighted: Floats) -> Floats:
    return np.linalg.solve((loadings * weights).dot(loadings.T), loadings.dot(weighted))


def _unchanged(effect: Floats, se: Floats, df: Floats, loadings: Floats) -> tuple[Floats, float]:
    """Tell the unchanged spots by a mixture, fitted by EM (after Gerard and Stephens 2020).

    ``loadings`` has a row for each pattern, in the unit of ``effect``, or none.
    A change has its size on the scale of the values, and noise on that of the spot's own error. So
    the noisy spots show how wide the null is, even where many spots change.
    Returns how their standardized effects follow the loadings, and the variance that is left.
    """
    z, loadings, df = effect / se, loadings / se, np.minimum(df, _MOST_DF)
    weights = np.ones(len(z))
    for _ in range(_STARTS if len(loadings) else 1):
        slopes = _regression(loadings, weights, weights * z)
        squares = (z - slopes.dot(loadings)) ** 2
        weights = 1 / (1 + squares / (4 * max(median(squares), 1e-12)))
    variance = max(1.0, median(squares))
    centres = _CENTRES * (np.sqrt(variance) * median(se) / se)
    widths, away = (_WIDTH * centres) ** 2, z - centres
    shares = np.where(_CENTRES[:, 0] == 0, _UNCHANGED, (1 - _UNCHANGED) / (len(_CENTRES) - 1))
    squares, half = away**2, (df + 1) / 2
    for _ in range(_MIXTURE_ROUNDS):
        if len(slopes):
            squares = np.square(away - slopes.dot(loadings))
        precision = 1 / (variance + widths)
        tails = squares * precision
        tails += df
        # Densities of t, over the spot's highest, so that no outlier underflows.
        least = tails.min(axis=0)
        near = np.divide(least, tails, out=tails)
        density = near**half
        density *= np.sqrt(precision)
        # A spot's chance of each size is shares * density * per_spot. That table is never formed.
        per_spot = 1 / (shares.dot(density))
        counts = shares * density.dot(per_spot)
        density *= near
        per_spot *= (df + 1) / least
        noise = shares[0] * (density[0] * per_spot).dot(squares[0])
        variance = float(noise + 1e-9) / max(counts[0] - len(slopes), 1)
        if len(slopes):
            density *= precision
            weights, weighted = shares.dot(density), shares.dot(density * away)
            slopes = _regression(loadings, weights * per_spot, weighted * per_spot)
        shares = counts / len(z)
    return slopes, variance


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
    return problem._replace(values=values[rows], intensity=problem.intensity[rows])


def _along_design(
    effects: Floats, unscaled: Floats, residuals: _Residuals, spectrum: _Spectrum, *, recentre: bool
) -> tuple[Floats, Floats]:
    """The residuals give a pattern but for its part in each effect (row). That comes from how the
    effects of the unchanged spots follow their loadings on it. Also gives each effect's intercept."""
    loadings, count = spectrum.values @ spectrum.directions, len(spectrum.strength)
    rows = np.vstack([loadings.T, np.ones(len(loadings))])[: count + recentre]
    slopes = np.zeros((len(effects), count + 1))
    for row, weights in enumerate(effects):
        variance = (unscaled[row] + residuals.spread(spectrum.doubt, weights)) * spectrum.variance
        fitted, _ = _unchanged(spectrum.values @ weights, np.sqrt(variance), spectrum.df, rows)
        slopes[row, : count + recentre] = fitted
    # Noise in the loadings flattens a slope by this factor. Undoing that would blow up the error of
    # a weak pattern's slope, so it is shrunk towards what a pattern has in the design by chance.
    flat = 1 - 1 / spectrum.strength
    error = residuals.contrasts.shape[1] / len(loadings) / spectrum.strength
    return slopes[:, :-1] * flat / (flat**2 + error), slopes[:, -1]


def _on_units(problem: Problem, effects: Floats) -> Floats:
    along = problem.design[:, problem.first_effect :] @ effects
    return along - along.mean(axis=0) if problem.first_effect else along


def _scores(problem: Problem, along: Floats, spectrum: _Spectrum) -> Floats:
    scores = problem.covariance @ spectrum.directions + _on_units(problem, along)
    furthest = scores[np.abs(scores).argmax(axis=0), np.arange(scores.shape[1])]
    return scores * np.sqrt(spectrum.strength - 1) * np.sign(furthest)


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
    estimates, variance, df = estimates_of(problem.less(offset), scores, differences=True)
    prior, none = moment_prior(variance, df), np.empty((0, len(variance)))
    variance, df, inflation = prior.posterior(variance, df), df + prior.df, {}
    for hypothesis, estimate in estimates.items():
        # The variance of the unchanged spots' effects, over what their standard errors say.
        effects = zip(estimate.effects, estimate.unscaled[0], strict=True)
        each = [_unchanged(x, np.sqrt(u * variance), df, none)[1] for x, u in effects]
        width = float(np.mean(each))
        inflation[hypothesis] = max(least, width, width + _UNSEEN * (width - _WIDE))
    return Patterns(scores, offset, inflation)


def _automatic(used: Patterns | None, *, left: int, weighted: bool) -> Patterns | None:
    if used and (widest := max(used.inflation.values(), default=1)) > WIDEST:
        excess = (
            f"The spots differ between the groups {widest**0.5:.1f} times as much as noise and "
            "patterns explain"
        )
        if not weighted:
            warn(
                f"No hidden pattern was allowed for. {excess}, so most of them have changed, or a "
                f"batch follows the groups. {_CHECK}",
                code="hidden-follows-groups",
            )
            return None
        warn(
            f"{excess}. The gel weights may be the cause, so that was taken for noise. If most spots "
            "have changed, it hides them: leave out `--weights`.",
            code="hidden-wide-null",
            fix={"weights": "none"},
        )
    if left:
        warn(
            f"{left} hidden pattern(s) were not allowed for. They follow the groups more closely than "
            f"chance explains, and may be real changes, or are weaker than one that does. {_CHECK}",
            code="hidden-patterns-left",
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
    most = _most_patterns(df, spots) if spots >= _FEWEST_SPOTS else 0
    if wanted is not None and wanted > most:
        raise InputError(
            f"{setting('hidden', wanted)} asks too much: {spots:,} usable spot(s) with {df} "
            f"residual df can show at most {max(most, 0)} pattern(s). Use `--hidden auto`.",
            code="too-many-patterns",
            fix={"hidden": "auto"},
        )
    if most < 1:
        warn(
            f"No hidden pattern was looked for. That takes {_FEWEST_SPOTS} spots with few gaps and 2 "
            f"residual df, and there are {spots:,} with {df}.",
            code="hidden-not-searched",
        )
        return Search(contrasts[:, :0], None)
    residuals = _Residuals(centre(problem.values, problem.design), contrasts)
    spectrum = _spectrum(residuals, wanted)
    excess = spectrum.strength - 1
    shares = excess / (df + excess.sum())
    if not len(excess) and not weighted:
        return Search(contrasts[:, :0], shares)
    unscaled = effects @ problem.covariance @ effects.T
    along, shift = _along_design(
        effects, unscaled.diagonal(), residuals, spectrum, recentre=recentre
    )
    scores, offset = _scores(problem, along, spectrum), _on_units(problem, shift)
    kept = _crossing(along, unscaled, spectrum.strength, df)
    if wanted is None:
        tried = _patterns(problem, scores[:, kept], offset) if kept.any() or weighted else None
        return Search(scores, shares, _automatic(tried, left=int((~kept).sum()), weighted=weighted))
    used = _patterns(problem, scores, offset)
    if not kept.all() or max(used.inflation.values(), default=1) > WIDEST:
        warn(
            f"What {setting('hidden', wanted)} allows for follows the groups more closely than chance "
            "explains, so it may remove real changes. `--hidden auto` leaves that in.",
            code="hidden-removes-changes",
            fix={"hidden": "auto"},
        )
    return Search(scores, shares, used)
