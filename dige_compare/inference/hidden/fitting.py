"""Fitting each spot with the patterns as random effects: the tests, and each value's part."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from dige_compare.common.arrays import Floats, blocks, divide
from dige_compare.inference.hidden.problem import Problem
from dige_compare.inference.hypotheses import Estimate, estimate_all, tests_of
from dige_compare.inference.linear import LinearFit, apply, centre, invert, least_squares, product
from dige_compare.inference.model import Hypothesis, Statistics
from dige_compare.inference.moderation import Noise, moderate
from dige_compare.inference.tuning import Tuning

# Many spots have no part in a pattern, and a loading near 0 would make them look quieter than they
# are. So this share of the loadings' squares is left out of a spot's variance.
_DISCOUNT = 0.7
_TAILS = 3.0


def _fit(values: Floats, problem: Problem, scores: Floats) -> tuple[LinearFit, Floats]:
    """The fit of the design, and each spot's loading on each pattern (row).

    A random effect is a coefficient with one more observation, which says that it is 0.
    """
    random, root = np.hstack([scores, problem.gels]), np.sqrt(problem.weights)
    patterns, count = slice(scores.shape[1]), random.shape[1]
    columns = np.hstack([random, problem.design]) * root[:, None]
    whole = least_squares(
        np.hstack([centre(values, problem.design) * root, np.zeros((len(values), count))]),
        np.vstack([columns, np.eye(count, columns.shape[1])]),
    )
    inverse = whole.inverse[0]
    loadings = apply(inverse, whole.moment)[patterns]
    learnt = np.eye(len(loadings))[..., None] - inverse[patterns, patterns]
    once, twice = _DISCOUNT * np.einsum("iis->s", learnt), _DISCOUNT**2 * (learnt**2).sum((0, 1))
    squares = np.maximum(whole.variance * whole.df - _DISCOUNT * (loadings**2).sum(axis=0), 0)
    left = np.where(whole.df > 0, whole.df - once, 0)
    df = np.nan_to_num(divide(left**2, whole.df - 2 * once + twice))
    # The equations of the design alone, once the random effects are solved for.
    through = product(whole.gram[count:, :count], invert(whole.gram[:count, :count])[0])
    gram = whole.gram[count:, count:] - product(through, whole.gram[:count, count:])
    moment = whole.moment[count:] - apply(through, whole.moment[:count])
    return LinearFit(gram, moment, divide(squares, left), df), loadings


def _fits(problem: Problem, scores: Floats) -> Iterator[tuple[LinearFit, Floats]]:
    size = sum(problem.design.shape) + scores.shape[1] + problem.gels.shape[1]
    for block in blocks(len(problem.values), size**2):
        yield _fit(problem.values[block], problem, scores)


def estimates_of(
    problem: Problem, scores: Floats, *, differences: bool
) -> tuple[dict[Hypothesis, Estimate], Floats, Floats]:
    """The estimates, and each spot's variance with its df."""
    fits = (fit for fit, _ in _fits(problem, scores))
    estimates, (variance,), (df,) = estimate_all(fits, problem.questions, differences=differences)
    return estimates, variance, df


def _with_longer_tails(noise: Noise, problem: Problem, scores: Floats) -> Noise:
    """Where many strong patterns were learnt, more are left unlearnt, and those hit some spots hard."""
    df, excess = problem.df, problem.excess(scores)
    of_noise, of_df = excess.sum() / (df + excess.sum()), (excess / (1 + excess)).sum() / df
    more = _TAILS * (of_noise * of_df) ** 2 / df
    return noise._replace(
        df=divide(1, divide(1, noise.df) + more), df_t=divide(1, divide(1, noise.df_t) + more)
    )


def fitted(
    problem: Problem, scores: Floats, tuning: Tuning, *, moderated: bool
) -> tuple[dict[Hypothesis, Estimate], Noise]:
    """The estimates, and each spot's variance as the tests use it."""
    estimates, variance, df = estimates_of(problem, scores, differences=tuning.threshold > 0)
    noise = Noise.unmoderated(variance, df)
    if moderated:
        intensity = problem.intensity if tuning.intensity is None else tuning.intensity
        noise = moderate(variance, df, problem.values, replace(tuning, intensity=intensity))
    return estimates, _with_longer_tails(noise, problem, scores)


def tests(
    problem: Problem,
    scores: Floats,
    inflation: Mapping[Hypothesis, float],
    tuning: Tuning,
    *,
    moderated: bool,
) -> Statistics:
    estimates, noise = fitted(problem, scores, tuning, moderated=moderated)
    widened = {
        key: x._replace(
            unscaled=x.unscaled * inflation[key], covariance=x.covariance * inflation[key]
        )
        for key, x in estimates.items()
    }
    details = {"hidden_patterns": scores.shape[1], "hidden_inflation": max(inflation.values())}
    noise = noise._replace(details=noise.details | details)
    return tests_of(widened, [noise], tuning.threshold)


def explained(problem: Problem, scores: Floats) -> Floats:
    """The part of each value that the patterns explain, by its best linear unbiased predictor."""
    return np.vstack([(scores @ loadings).T for _, loadings in _fits(problem, scores)])
