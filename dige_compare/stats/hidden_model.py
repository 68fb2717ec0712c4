"""Each spot as one linear model, with hidden patterns as random effects, and its tests."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dige_compare.common.arrays import Flags, Floats, Ints, blocks, divide, row_means
from dige_compare.stats import linear
from dige_compare.stats.anova import Estimate, estimate_all, tests_of
from dige_compare.stats.linear import LinearFit, apply, independent, product
from dige_compare.stats.model import Hypothesis, Model, Question, Statistics, Tuning
from dige_compare.stats.moderation import Noise, moderate, two_group_problem
from dige_compare.stats.strata import block_ratio, finest, lies_within, with_fixed

# Many spots have no part in a pattern, and a loading near 0 would make them look quieter than they
# are. So this share of the loadings' squares is left out of a spot's variance.
_DISCOUNT = 0.7
_TAILS = 0.5, 3.0  # of the share that the patterns hold, and of its square

TWO_GROUPS = Hypothesis("", ("control", "treatment"))


class Problem(NamedTuple):
    """The values have a column for each unit, which is a sample or the difference within a pair.

    Attributes:
        effects: The columns of the design that the questions are about.
        intensity: Each spot's mean value, over both sides of any pairs.
        weights: The precision of each unit.
        gels: A column for each gel that holds several units, scaled to the SD of its effect.
        covariance: Of the units without any pattern, up to each spot's own variance.
        estimators: Weights on the units that estimate each column of the design (row).
        contrasts: Weights on the units that give uncorrelated residuals of variance 1 (columns).
    """

    values: Floats
    design: Floats
    effects: slice
    questions: tuple[Question, ...]
    intensity: Floats
    weights: Floats
    gels: Floats
    covariance: Floats
    estimators: Floats
    contrasts: Floats

    @property
    def df(self) -> int:
        return self.design.shape[0] - self.design.shape[1]

    @property
    def spans(self) -> Floats:
        """The range of each column: 1 for a level or a pair, and for a covariate its own."""
        return np.where(ranges := np.ptp(self.design, axis=0), ranges, 1.0)

    def of(self, spots: Flags | Ints) -> "Problem":
        return self._replace(values=self.values[spots], intensity=self.intensity[spots])

    def on_units(self, effects: Floats) -> Floats:
        """What these effects (rows) add to each unit, about the mean if the design has one."""
        along = self.design[:, self.effects] @ effects
        return along - along.mean(axis=0) if self.effects.start else along

    def excess(self, scores: Floats) -> Floats:
        """What each pattern adds to the variance of a residual contrast, the strongest first."""
        return np.linalg.svd(self.contrasts.T @ scores, compute_uv=False) ** 2

    def less(self, offset: Floats) -> "Problem":
        return self._replace(values=self.values - offset)


def _of_units(design: Floats, weights: Floats | None, gels: Floats) -> tuple[Floats, ...]:
    """The last five fields of a Problem, which all spots share."""
    weights = np.ones(len(design)) if weights is None else weights
    covariance = np.diag(1 / weights) + gels @ gels.T
    root = np.linalg.inv(np.linalg.cholesky(covariance))
    estimators = np.linalg.pinv(root @ design) @ root
    basis = np.linalg.qr(root @ design, mode="complete")[0]
    return weights, gels, covariance, estimators, root.T @ basis[:, design.shape[1] :]


def of_two_groups(
    control: Floats, treatment: Floats, weights: Floats | None, *, paired: bool
) -> Problem:
    values, design = two_group_problem(control, treatment, paired=paired)
    columns = design.shape[1]
    question = Question(TWO_GROUPS, tuple(range(columns)), np.eye(columns)[-1:])
    intensity = row_means(np.hstack([control, treatment]))
    units = _of_units(design, weights, design[:, :0])
    return Problem(values, design, slice(columns - 1, columns), (question,), intensity, *units)


def serves(model: Model) -> bool:
    """Whether one error variance is enough: every question is asked within subjects or tanks."""
    firm = [blocking for blocking in model.blockings if not blocking.soft]
    return model.correlation is None and all(
        lies_within(model, question, blocking) for question in model.questions for blocking in firm
    )


def of_model(values: Floats, model: Model, weights: Floats | None) -> Problem:
    """Subjects are fixed effects, and the samples on a gel share one correlation for all spots.

    If the samples on each gel are treated alike, their differences are fixed effects too. They say
    nothing of the effects, and would understate the noise of a spot that varies much between gels.

    A model that is not served has no questions. Its residuals still show the patterns.
    """
    fixed = with_fixed(model, finest([x for x in model.blockings if not x.soft]))
    design = fixed.matrix[:, independent(fixed.matrix)]
    gels = design[:, :0]
    for soft in (blocking for blocking in model.blockings if blocking.soft):
        gels = np.sqrt(block_ratio(values, design, soft, weights)) * soft.columns
        first = np.unique(soft.codes, return_index=True)[1][soft.codes]
        if (model.matrix == model.matrix[first]).all():
            others = np.eye(len(first))[:, first != np.arange(len(first))]
            within = others - soft.columns @ np.linalg.lstsq(soft.columns, others)[0]
            fixed = replace(fixed, base=np.hstack([fixed.base, within]))
            design = fixed.matrix[:, independent(fixed.matrix)]
    terms, questions = (fixed.terms, fixed.questions) if serves(model) else ((), ())
    start = fixed.base.shape[1]
    effects = slice(start, start + sum(x.columns.shape[1] for x in terms if x.tested))
    units = _of_units(design, weights, gels)
    return Problem(values, design, effects, questions, row_means(values), *units)


def _fit(values: Floats, problem: Problem, scores: Floats) -> tuple[LinearFit, Floats]:
    """The fit of the design, and each spot's loading on each pattern (row).

    A random effect is a coefficient with one more observation, which says that it is 0.
    """
    random, root = np.hstack([scores, problem.gels]), np.sqrt(problem.weights)
    patterns, count = slice(scores.shape[1]), random.shape[1]
    columns = np.hstack([random, problem.design]) * root[:, None]
    whole = linear.least_squares(
        np.hstack([linear.centre(values, problem.design) * root, np.zeros((len(values), count))]),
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
    through = product(whole.gram[count:, :count], linear.invert(whole.gram[:count, :count])[0])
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
    more = of_noise * of_df * (_TAILS[0] + _TAILS[1] * of_noise * of_df) / df
    df_f, df_t = (divide(1, divide(1, x) + more) for x in (noise.df, noise.df_t))
    return noise._replace(df=df_f, df_t=df_t)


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
    for key, (effects, unscaled, coefficients, covariance) in estimates.items():
        factor = inflation[key]
        estimates[key] = Estimate(effects, unscaled * factor, coefficients, covariance * factor)
    details = {"hidden_patterns": scores.shape[1], "hidden_inflation": max(inflation.values())}
    noise = noise._replace(details=noise.details | details)
    return tests_of(estimates, [noise], tuning.threshold)


def explained(problem: Problem, scores: Floats) -> Floats:
    """The part of each value that the patterns explain, by its best linear unbiased predictor."""
    return np.vstack([(scores @ loadings).T for _, loadings in _fits(problem, scores)])
