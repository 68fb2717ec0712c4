"""Empirical Bayes moderation of variances, and the moderated t of two groups (Smyth 2004).

The test that a change exceeds a threshold is TREAT (McCarthy and Smyth 2009).
"""

from dataclasses import replace

import numpy as np
import scipy

from dige_compare.common.arrays import Floats, divide, median, row_means
from dige_compare.common.errors import InputError, warn
from dige_compare.stats.linear import Fitter, least_squares, weighted
from dige_compare.stats.model import (
    Basis,
    Errors,
    Hypothesis,
    Limits,
    Noise,
    Question,
    Statistic,
    Tuning,
    t_limits,
    t_test,
)
from dige_compare.stats.prior import (
    Prior,
    likelihood_prior,
    moment_prior,
    robust_prior,
    shown_trend,
    unequal,
    untruncated,
)

_JUST = 1 + 1e-9  # a factor that outweighs rounding
_MARGIN = 0.5  # over the root of the number of spots, about half the standard error of 1 / d0
_NOISY = 1.1  # as the mean sampling variance of a log variance

_OF_PAIRS = Question(Hypothesis("", ("control", "treatment")), (0,), np.ones((1, 1)))
_OF_GROUPS = _OF_PAIRS._replace(columns=(0, 1), weights=np.eye(2)[1:])


def cut_off(whole: Limits, direction: Floats, p: Floats, threshold: float) -> Limits:
    """The same interval, without the changes up to the threshold if the test rules them out."""

    def limits(alpha: float) -> tuple[Floats, Floats]:
        low, high = whole(alpha)
        beyond = p <= alpha * _JUST  # a p-value on its cut-off is called, whatever the rounding
        return (
            np.where(beyond & (direction > 0), np.maximum(low, threshold * _JUST), low),
            np.where(beyond & (direction < 0), np.minimum(high, -threshold * _JUST), high),
        )

    return limits


def t_beyond(effect: Floats, se: Floats, df: Floats, threshold: float) -> Statistic:
    """The t-test of |effect| <= threshold. With a threshold of 0 it is the ordinary one."""
    if threshold == 0:
        return t_test(effect, se, df)
    near, far = divide(np.abs(effect) - threshold, se), divide(np.abs(effect) + threshold, se)
    df = np.where(np.isnan(near), np.nan, df)
    p = scipy.special.stdtr(df, -near) + scipy.special.stdtr(df, -far)
    limits = cut_off(t_limits(effect, se, df), effect, p, threshold)
    t = np.sign(effect) * np.maximum(near, 0) + 0.0
    return Statistic(effect, t, divide(effect, se), p, df, limits, se=se)


def any_beyond(whole: Statistic, each: Statistic) -> Statistic:
    """Whether any of a term's differences exceeds the threshold, by Bonferroni's bound.

    ``each`` has a row for each difference. The statistic is the square of the most significant t,
    or of the first among those whose p-values only rounding parts.
    """
    assert each.p_value is not None and each.df is not None
    known = np.nan_to_num(each.p_value, nan=2)
    best = (known <= known.min(axis=0) * _JUST).argmax(axis=0), np.arange(known.shape[1])
    p = np.minimum(1, each.p_value[best] * (~np.isnan(each.p_value)).sum(axis=0))
    return replace(whole, statistic=each.statistic[best] ** 2, p_value=p, df=each.df[best])


def _too_few(df: Floats) -> bool:
    """Whether log variances are so noisy that their moments often miss how much spots differ.

    That is so at 2 df, and where gaps leave some spots a single one. At 3 df it is not.
    """
    distinct, counts = np.unique(df[df > 0], return_counts=True)
    return bool(counts @ scipy.special.zeta(2, distinct / 2) > _NOISY * counts.sum())


def _guards_quietly(tuning: Tuning) -> bool:
    return tuning.trend or (tuning.quiet and tuning.guarded)


def fit_prior(variance: Floats, df: Floats, tuning: Tuning, intensity: Floats) -> Prior:
    kind = tuning.prior
    known = variance[(df > 0) & ~np.isnan(variance)]
    if len(known) < 2:
        return Prior(0.0, float(known[0]) if len(known) else np.nan)
    if median(known) == 0:
        raise InputError(
            "More than half of the spots do not vary within their groups, so there is no "
            "variance to moderate. Check for copied gels or filled-in values.",
            code="no-variance",
        )
    robust, covariate = kind.startswith("robust"), intensity if kind.endswith("trend") else None
    if (tuning.newer or kind == "unequal-df") and unequal(df):
        return likelihood_prior(variance, df, covariate, robust=robust)
    few = _too_few(df)
    if few and _guards_quietly(tuning) and kind == "constant":
        kind = "cautious"
    if few and tuning.guarded and kind == "constant":
        warn(
            "Many spots have so few values that limma's usual estimate of the noise would give "
            "false calls. It is fitted by likelihood instead, which is safer; `--df asymptotic` "
            "keeps limma's.",
            code="prior-by-likelihood",
        )
        kind = "cautious"
    if kind in ("likelihood", "cautious"):
        prior_df, scale = likelihood_prior(variance, df)
        margin = _MARGIN / np.sqrt(len(known)) if few or kind == "cautious" else 0
        return Prior(prior_df / (1 + margin * prior_df), scale)
    if few:
        warn(
            "Many spots have only one or two df, too few for this estimator of the prior. Expect "
            "more false calls than alpha says; the default pipeline allows for this.",
            code="prior-few-df",
        )
    return (robust_prior if robust else moment_prior)(variance, df, covariate)


def moderate(variance: Floats, df: Floats, values: Floats, tuning: Tuning) -> Noise:
    """Draw the variances of these values' spots towards the prior that they have in common."""
    intensity = tuning.intensity
    if intensity is None:
        needed = tuning.trend or tuning.prior.endswith("trend")
        intensity = row_means(values) if needed else np.empty(0)
    if tuning.unseen is not None:
        variance = untruncated(variance, df, tuning.unseen)
    trend = shown_trend(variance, df, intensity) if tuning.trend else None
    prior = fit_prior(variance if trend is None else variance / trend, df, tuning, intensity)
    details = {"prior_by_likelihood": 1.0} if _guards_quietly(tuning) and _too_few(df) else {}
    if trend is not None:
        prior = prior._replace(variance=prior.variance * trend)
        faint, strong = trend[[np.nanargmin(intensity), np.nanargmax(intensity)]]
        details["prior_trend"] = float(faint / strong)
    total, moderated = df + prior.df, prior.posterior(variance, df) + tuning.added
    return Noise(moderated, total, np.minimum(total, df.sum()), prior.details | details)


def two_group_problem(
    control: Floats, treatment: Floats, *, paired: bool
) -> tuple[Floats, Floats, Question]:
    """Values, a design whose last coefficient is treatment minus control, and the question of that."""
    if paired:
        return treatment - control, np.ones((control.shape[1], 1)), _OF_PAIRS
    treated = np.repeat([0.0, 1.0], [control.shape[1], treatment.shape[1]])
    design = np.column_stack([np.ones_like(treated), treated])
    return np.hstack([control, treatment]), design, _OF_GROUPS


def moderated(
    control: Floats,
    treatment: Floats,
    tuning: Tuning,
    *,
    paired: bool = False,
    fit: Fitter = least_squares,
) -> Statistic:
    """The moderated t of two groups, or of the differences within pairs."""
    values, design, question = two_group_problem(control, treatment, paired=paired)
    fitted = weighted(fit, tuning.weights)(values, design)
    both = np.hstack([control, treatment]) if paired else values
    noise = moderate(fitted.variance, fitted.df, both, tuning)
    effect, unscaled = fitted.contrasts(question.weights)
    se = np.sqrt(unscaled[0, 0] * noise.variance)
    basis = Basis(design, Errors.independent(len(design), tuning.weights), question, noise)
    test = t_beyond(effect[0], se, noise.df_t, tuning.threshold)
    return replace(test, details=noise.details, basis=basis)
