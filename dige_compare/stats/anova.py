"""From a fit to a t or F test of each term and contrast, with one error stratum or two."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy

from dige_compare.common.arrays import Floats, divide, row_means
from dige_compare.stats import linear
from dige_compare.stats.gls import generalized_least_squares
from dige_compare.stats.linear import Fitter, LinearFit, apply, invert, least_squares
from dige_compare.stats.model import (
    Basis,
    Errors,
    Hypothesis,
    Model,
    Noise,
    Question,
    Statistic,
    Statistics,
    Tuning,
)
from dige_compare.stats.moderation import any_beyond, moderate, t_beyond

_NO_SHARE = 1e-7  # a stratum with less of an effect's unscaled variance has it only by rounding


class Estimate(NamedTuple):
    """What a fit says about one hypothesis. Spots are the last axis, and strata the first.

    Attributes:
        effects: Single effects, each for a t-test: (effect, spot).
        unscaled: Their variances over each stratum's error variance: (stratum, effect, spot).
        coefficients: For a term with several df, its coefficients: (df, spot).
        covariance: Theirs, likewise unscaled: (stratum, df, df, spot).
    """

    effects: Floats
    unscaled: Floats
    coefficients: Floats
    covariance: Floats


def _joined(parts: Sequence[Floats], sizes: Sequence[int]) -> Floats:
    """Join blocks of spots, of which some may hold one matrix for all their spots."""
    if len(parts) == 1:
        return parts[0]
    whole = (np.broadcast_to(x, (*x.shape[:-1], n)) for x, n in zip(parts, sizes, strict=True))
    return np.concatenate(list(whole), axis=-1)


def estimate_all(
    fits: Iterable[LinearFit], questions: Sequence[Question], width: int, *, differences: bool
) -> tuple[dict[Hypothesis, Estimate], Floats, Floats]:
    """The estimates from fits of blocks of spots, and each stratum's variances and df.

    ``differences`` asks for every difference within a term of several df. The model has the
    fits' last ``width`` columns, and every question keeps any before them.
    """
    pieces: dict[Hypothesis, list[Estimate]] = defaultdict(list)
    residuals = []
    for fit in fits:
        residuals.append(np.array([np.atleast_2d(fit.variance), np.atleast_2d(fit.df)]))
        before = len(fit.gram) - width
        smaller = {
            columns: fit.restricted([*range(before), *(before + x for x in columns)])
            for columns in {question.columns for question in questions}
        }
        for hypothesis, columns, weights, df_term in questions:
            rows = weights if df_term == 1 or differences else weights[:0]
            each = smaller[columns].contrasts(np.hstack([np.zeros((len(rows), before)), rows]))
            joint = smaller[columns].last(df_term if df_term > 1 else 0)
            pieces[hypothesis].append(Estimate(*each, *joint))
    sizes = [part.shape[-1] for part in residuals]
    estimates = {
        key: Estimate(*(_joined(field, sizes) for field in zip(*parts, strict=True)))
        for key, parts in pieces.items()
    }
    variance, df = _joined(residuals, sizes)
    return estimates, variance, df


def _combined_df(
    shares: Floats, usual: Floats, dfs: Sequence[Floats], *, moderated: bool
) -> Floats:
    """Satterthwaite's df for a sum of variances, from the spot's own shares or the usual ones.

    The lower counts, or a variance that is small by chance would hide how few df it has.
    Moderated variances of one spot err together, so they are taken as fully correlated.
    """
    if len(dfs) == 1:
        return dfs[0]

    def satterthwaite(weights: Floats) -> Floats:
        parts = zip(weights, dfs, strict=True)
        errors = np.array([np.where(x < _NO_SHARE, 0, divide(x, np.sqrt(df))) for x, df in parts])
        with np.errstate(divide="ignore"):
            return 1 / (errors.sum(axis=0) ** 2 if moderated else (errors**2).sum(axis=0))

    return np.minimum(satterthwaite(shares), satterthwaite(usual))


def _scaled(unscaled: Floats, size: Floats, noises: Sequence[Noise]) -> Floats:
    """Each stratum's part of a variance. One that takes no part may lack a variance of its own."""
    idle = size < _NO_SHARE * size.sum(axis=0)
    parts = zip(idle, unscaled, noises, strict=True)
    return np.array([np.where(out, 0, x * noise.variance) for out, x, noise in parts])


def _errors(estimate: Estimate, noises: Sequence[Noise]) -> tuple[Floats, Floats]:
    """The standard error of each single effect, and its df."""
    parts = _scaled(estimate.unscaled, estimate.unscaled, noises)
    total, dfs = parts.sum(axis=0), [noise.df_t for noise in noises]
    usual = divide(estimate.unscaled, estimate.unscaled.sum(axis=0))
    df = _combined_df(divide(parts, total), usual, dfs, moderated=bool(noises[0].details))
    return np.sqrt(total), df


def _shares(parts: Floats) -> Floats:
    """Each stratum's mean share of a covariance matrix."""
    precision, kept = invert(parts.sum(axis=0))
    return divide(np.einsum("ijs,kijs->ks", precision, parts), kept.sum(axis=0))


def _blended(estimate: Estimate, noises: Sequence[Noise]) -> Noise:
    """The one error variance that gives a hypothesis the standard error of its strata.

    A spot whose values leave the hypothesis open takes the strata's mean shares.
    """
    if len(noises) == 1:
        return noises[0]
    if len(estimate.coefficients):
        usual = _shares(estimate.covariance)
    else:
        usual = divide(estimate.unscaled, estimate.unscaled.sum(axis=0))[:, 0]
    usual = np.where(np.isnan(usual), row_means(usual)[:, None], usual)
    parts = _scaled(usual, usual, noises)
    variance = parts.sum(axis=0)
    df, df_t = (
        _combined_df(divide(parts, variance), usual, dfs, moderated=True)
        for dfs in ([noise.df for noise in noises], [noise.df_t for noise in noises])
    )
    return Noise(variance, df, df_t, {})


def largest(differences: Floats) -> Floats:
    """For each spot (column), the difference that is furthest from 0. It gives F a direction."""
    known = np.nan_to_num(differences)
    return known[np.abs(known).argmax(axis=0), np.arange(known.shape[1])]


def f_test(f: Floats, df_term: Floats, df: Floats, score: Floats) -> Statistic:
    finite = scipy.special.fdtrc(df_term, np.where(np.isinf(df), 1, df), f)
    p = np.where(np.isinf(df), scipy.special.chdtrc(df_term, f * df_term), finite)
    return Statistic(np.full(len(f), np.nan), f, score, p, df, df_term=df_term)


def _wald_f(estimate: Estimate, noises: Sequence[Noise]) -> Statistic:
    """Wald's F. With one stratum it is the ratio of the term's mean square to the error's."""
    coefficients, covariance = estimate.coefficients, estimate.covariance
    if len(noises) == 1:
        (precision, kept), scale, df = invert(covariance[0]), noises[0].variance, noises[0].df
    else:
        parts = _scaled(covariance, np.einsum("kiis->ks", covariance), noises)
        (precision, kept), scale = invert(parts.sum(axis=0)), np.ones(1)
        shares, dfs = (_shares(parts), _shares(covariance)), [noise.df for noise in noises]
        df = _combined_df(*shares, dfs, moderated=bool(noises[0].details))
    df_term = kept.sum(axis=0)
    squares = np.maximum((coefficients * apply(precision, coefficients)).sum(axis=0), 0)
    f = divide(squares, df_term * scale)
    df, df_term = (np.where(np.isnan(f), np.nan, x) for x in (df, df_term))
    return f_test(f, df_term, df, largest(coefficients))


def _test(
    hypothesis: Hypothesis, estimate: Estimate, noises: Sequence[Noise], threshold: float
) -> Statistic:
    if len(estimate.coefficients):
        whole = _wald_f(estimate, noises)
        if not threshold:
            return whole
        return any_beyond(whole, t_beyond(estimate.effects, *_errors(estimate, noises), threshold))
    se, df = _errors(estimate, noises)
    t = t_beyond(estimate.effects[0], se[0], df.reshape(-1), threshold)
    if hypothesis.levels is not None:
        return t
    defined = 0 * t.statistic + 1  # a term of one df is reported as an F, like the others
    return replace(
        t, effect=t.effect * defined, statistic=t.statistic**2, score=t.effect, df_term=defined
    )


def tests_of(
    design: Floats,
    errors: Errors,
    questions: Sequence[Question],
    estimates: Mapping[Hypothesis, Estimate],
    noises: Sequence[Noise],
    threshold: float,
    inflation: Mapping[Hypothesis, float] | None = None,
) -> Statistics:
    details, tests = {name: x for noise in noises for name, x in noise.details.items()}, {}
    for question in questions:
        key = question.hypothesis
        factor = inflation[key] if inflation else 1.0
        inflated = [noise._replace(variance=noise.variance * factor) for noise in noises]
        test = _test(key, estimates[key], inflated, threshold)
        basis = Basis(design, errors, question, _blended(estimates[key], noises), factor)
        tests[key] = replace(test, details=details, basis=basis)
    return tests


def _as_in_limma(
    exact: Estimate, question: Question, values: Floats, model: Model, weights: Floats | None
) -> Estimate:
    """A term, or a pair of its levels, as coefficients in the order of the formula.

    Where gaps confound two terms, the later one is left out. An F needs every coefficient, and
    takes their correlations from the design without gaps. A user's contrast stays exact.
    """
    hypothesis, design, columns = question.hypothesis, model.matrix, sorted(question.columns)
    if hypothesis.name:
        return exact
    term = next(x for x in model.terms if x.name == hypothesis.term)
    own, present = list(question.columns[-term.columns.shape[1] :]), np.ones(len(values))
    if hypothesis.levels is not None:  # the control becomes the reference level
        control, treatment = map(term.levels.index, hypothesis.levels)
        members = np.eye(len(term.levels))[term.codes]
        design[:, own] = np.delete(members, control, axis=1)
        own = [own[treatment - 1]]
        present[~(~np.isnan(values) @ members[:, control] > 0)] = np.nan
    rows = [columns.index(column) for column in own]
    fits = linear.in_blocks(linear.weighted(least_squares, weights), values, design)
    parts = [x.restricted(columns).coefficients() for x in fits]
    sizes = [effects.shape[1] for effects, _ in parts]
    effects, sd = (_joined(field, sizes)[rows] * present for field in zip(*parts, strict=True))
    if question.df == 1:
        return exact._replace(effects=effects, unscaled=sd[None] ** 2)
    exact_weights = None if np.isnan(values).any() else weights
    shared = linear.correlation_of(linear.unscaled_covariance(design[:, columns], exact_weights))
    covariance = shared[np.ix_(rows, rows)][..., None] * sd * sd[:, None]
    return exact._replace(coefficients=effects, covariance=covariance[None])


def one_stratum(
    values: Floats, model: Model, tuning: Tuning | None = None, *, fit: Fitter = least_squares
) -> Statistics:
    """ANOVA or ANCOVA with type II sums of squares, moderated if there is a ``tuning``."""
    threshold, weights = (tuning.threshold, tuning.weights) if tuning else (0.0, None)
    design = model.matrix
    fits = linear.in_blocks(linear.weighted(fit, weights), values, design)
    estimates, (variance,), (df,) = estimate_all(
        fits, model.questions, design.shape[1], differences=threshold > 0
    )
    for question in model.questions if tuning and tuning.as_limma and fit is least_squares else ():
        exact = estimates[question.hypothesis]
        estimates[question.hypothesis] = _as_in_limma(exact, question, values, model, weights)
    noise = moderate(variance, df, values, tuning) if tuning else Noise.unmoderated(variance, df)
    errors = Errors.independent(len(design), weights)
    return tests_of(design, errors, model.questions, estimates, [noise], threshold)


def wald(values: Floats, model: Model) -> Statistics:
    """Wald F tests on each spot's own REML fit, whose df count every visit, as in R's gls."""
    return one_stratum(values, model, fit=partial(generalized_least_squares, model))
