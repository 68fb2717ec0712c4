"""Each spot as one linear model, with hidden patterns as random effects, and its tests."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dige_compare.common.arrays import Flags, Floats, Ints, blocks, divide, row_means
from dige_compare.stats.anova import Estimate, estimate_all, tests_of
from dige_compare.stats.linear import Blocked, LinearFit, Precision, apply, centre, independent
from dige_compare.stats.model import Errors, Hypothesis, Model, Noise, Question, Statistics, Tuning
from dige_compare.stats.moderation import moderate, two_group_problem
from dige_compare.stats.strata import block_ratio, compared_between, finest

# Many spots have no part in a pattern, and a loading near 0 would make them look quieter than they
# are. So this share of the loadings' squares is left out of a spot's variance.
_DISCOUNT = 0.7
_TAILS = 0.5, 3.0  # of the share that the patterns hold, and of its square


class Problem(NamedTuple):
    """The values have a column for each unit, which is a sample or the difference within a pair.

    Attributes:
        design: Independent columns: those of ``terms``, and then the errors' fixed effects.
        effects: The columns of the design that the questions are about.
        intensity: Each spot's mean value, over both sides of any pairs.
        errors: Their random effects are those of the gels that hold several units.
        covariance: Of the units without any pattern, up to each spot's own variance.
        estimators: Weights on the units that estimate each column of the design (row).
        contrasts: Weights on the units that give uncorrelated residuals of variance 1 (columns).
    """

    values: Floats
    design: Floats
    effects: slice
    questions: tuple[Question, ...]
    intensity: Floats
    terms: Floats
    errors: Errors
    covariance: Floats
    estimators: Floats
    contrasts: Floats

    @property
    def df(self) -> int:
        return self.design.shape[0] - self.design.shape[1]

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


def spans(columns: Floats) -> Floats:
    """The range of each column: 1 for a level or a pair, and for a covariate its own."""
    return np.where(ranges := np.ptp(columns, axis=0), ranges, 1.0)


def _design(terms: Floats, errors: Errors) -> Floats:
    design = np.hstack([terms, errors.fixed])
    return design[:, independent(design)]


def _problem(
    values: Floats,
    terms: Floats,
    effects: slice,
    questions: tuple[Question, ...],
    intensity: Floats,
    errors: Errors,
) -> Problem:
    design = _design(terms, errors)
    covariance = np.diag(1 / errors.weights) + errors.random @ errors.random.T
    root = np.linalg.inv(np.linalg.cholesky(covariance))
    basis = np.linalg.qr(root @ design, mode="complete")[0]
    shared = covariance, np.linalg.pinv(root @ design) @ root, root.T @ basis[:, design.shape[1] :]
    return Problem(values, design, effects, questions, intensity, terms, errors, *shared)


def of_two_groups(
    control: Floats, treatment: Floats, weights: Floats | None, *, paired: bool
) -> Problem:
    values, design, question = two_group_problem(control, treatment, paired=paired)
    effect, errors = question.columns[-1], Errors.independent(len(design), weights)
    intensity = row_means(np.hstack([control, treatment]))
    return _problem(values, design, slice(effect, effect + 1), (question,), intensity, errors)


def serves(model: Model) -> bool:
    """Whether one error variance is enough: every question is asked within subjects or tanks."""
    between = compared_between(model).values()
    return model.correlation is None and all(x.soft for blockings in between for x in blockings)


def of_model(values: Floats, model: Model, weights: Floats | None) -> Problem:
    """Subjects are fixed effects, and the samples on a gel share one correlation for all spots.

    If the samples on each gel are treated alike, their differences are fixed effects too. They say
    nothing of the effects, and would understate the noise of a spot that varies much between gels.

    A model that is not served has no questions. Its residuals still show the patterns.
    """
    matrix, errors = model.matrix, Errors.independent(len(model.base), weights)
    if subjects := finest([x for x in model.blockings if not x.soft]):
        errors = errors._replace(fixed=subjects.columns)
    for soft in (blocking for blocking in model.blockings if blocking.soft):
        ratio = block_ratio(values, _design(matrix, errors), soft, errors.weights)
        errors = errors._replace(random=np.sqrt(ratio) * soft.columns)
        first = np.unique(soft.codes, return_index=True)[1][soft.codes]
        if (matrix == matrix[first]).all():
            others = np.eye(len(first))[:, first != np.arange(len(first))]
            within = others - soft.columns @ np.linalg.lstsq(soft.columns, others)[0]
            errors = errors._replace(fixed=np.hstack([errors.fixed, within]))
    terms, questions = (model.terms, model.questions) if serves(model) else ((), ())
    start, count = model.base.shape[1], sum(x.columns.shape[1] for x in terms if x.tested)
    effects = slice(start, int(independent(matrix)[: start + count].sum()))  # a cell may be empty
    return _problem(values, matrix, effects, questions, row_means(values), errors)


def _fits(problem: Problem, scores: Floats) -> Iterator[tuple[LinearFit, Floats]]:
    """For blocks of spots, the fit and each spot's loading on each pattern (row)."""
    weights, fixed, gels = problem.errors
    members, ratio, beside = (gels, 1.0, fixed) if gels.size else (fixed, np.inf, gels)
    design, count = np.hstack([scores, beside, problem.terms]), scores.shape[1]
    for block in blocks(len(problem.values), 4 * design.shape[1] * sum(members.shape)):
        y = centre(problem.values[block], problem.design)
        fit = Blocked(y, design, members, Precision.independent(y, weights), count).fit(ratio)
        loadings = apply(fit.inverse[0][:count], fit.moment)
        learnt = np.eye(count)[..., None] - fit.inverse[0][:count, :count]
        once = _DISCOUNT * np.einsum("iis->s", learnt)
        twice = _DISCOUNT**2 * (learnt**2).sum(axis=(0, 1))
        squares = np.maximum(fit.variance * fit.df - _DISCOUNT * (loadings**2).sum(axis=0), 0)
        left = np.where(fit.df > 0, fit.df - once, 0)
        df = np.nan_to_num(divide(left**2, fit.df - 2 * once + twice))
        yield replace(fit, variance=divide(squares, left), df=df), loadings


def estimates_of(
    problem: Problem, scores: Floats, *, differences: bool
) -> tuple[dict[Hypothesis, Estimate], Floats, Floats]:
    """The estimates, and each spot's variance with its df."""
    fits = (fit for fit, _ in _fits(problem, scores))
    estimates, (variance,), (df,) = estimate_all(
        fits, problem.questions, problem.terms.shape[1], differences=differences
    )
    return estimates, variance, df


def _with_longer_tails(noise: Noise, problem: Problem, scores: Floats) -> Noise:
    """Where many strong patterns were learnt, more are left unlearnt, and those hit some spots hard."""
    df, excess = problem.df, problem.excess(scores)
    of_noise, of_df = excess.sum() / (df + excess.sum()), (excess / (1 + excess)).sum() / df
    more = of_noise * of_df * (_TAILS[0] + _TAILS[1] * of_noise * of_df) / df
    df_f, df_t = (divide(1, divide(1, x) + more) for x in (noise.df, noise.df_t))
    return noise._replace(df=df_f, df_t=df_t)


def tests(
    problem: Problem,
    scores: Floats,
    inflation: Mapping[Hypothesis, float],
    tuning: Tuning,
    *,
    moderated: bool,
) -> Statistics:
    estimates, variance, df = estimates_of(problem, scores, differences=tuning.threshold > 0)
    noise = Noise.unmoderated(variance, df)
    if moderated:
        intensity = problem.intensity if tuning.intensity is None else tuning.intensity
        noise = moderate(variance, df, problem.values, replace(tuning, intensity=intensity))
    details = {"hidden_patterns": scores.shape[1], "hidden_inflation": max(inflation.values())}
    noise = _with_longer_tails(noise, problem, scores)._replace(details=noise.details | details)
    errors = problem.errors._replace(random=np.hstack([scores, problem.errors.random]))
    return tests_of(
        problem.terms, errors, problem.questions, estimates, [noise], tuning.threshold, inflation
    )


def explained(problem: Problem, scores: Floats) -> Floats:
    """The part of each value that the patterns explain, by its best linear unbiased predictor."""
    return np.vstack([(scores @ loadings).T for _, loadings in _fits(problem, scores)])
