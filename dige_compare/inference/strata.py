"""Tests for samples that come in blocks: the visits of a subject, the animals of a tank, a gel.

Each spot has two error variances, within blocks and between them, and each is moderated across
spots. Effects are estimated by generalized least squares, with one ratio of block variance to
residual variance for all spots. That ratio only weighs the strata: the standard errors rest on the
spot's own two variances. In a balanced design the tests are those of the split-plot ANOVA.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from dige_compare.common.arrays import Floats, divide
from dige_compare.common.errors import warn
from dige_compare.inference.blocking import by_strata, with_fixed
from dige_compare.inference.hypotheses import Estimate, estimate_all, tests_of
from dige_compare.inference.linear import (
    Fitter,
    LinearFit,
    apply,
    correlated,
    explained_squares,
    in_blocks,
    least_squares,
    product,
    weighted,
)
from dige_compare.inference.model import Blocking, Hypothesis, Model, Question, Statistics
from dige_compare.inference.moderation import Noise, moderate
from dige_compare.inference.prior import log_variances
from dige_compare.inference.serial import pooled_correlation, visits_unequal
from dige_compare.inference.tuning import Tuning

_LARGEST_RATIO = 1e4  # beyond it the weights hardly change, and precision is lost
_SPOTS_TO_BORROW = 50


class _Split:
    """A fit of a model's ``p`` columns and then one for each block, split into its two strata."""

    def __init__(self, fit: LinearFit, p: int) -> None:
        self.variance, self.df = fit.variance, fit.df
        self.sizes = np.einsum("iis->is", fit.gram[p:, p:])
        self.sums, self.totals = fit.gram[:p, p:], fit.moment[p:]
        gram, moment, _ = self._between(0)
        within = fit.gram[:p, :p] - gram
        varies = np.einsum("iis->is", within) > 1e-9 * np.einsum("iis->is", gram)
        self.gram = within * varies * varies[:, None]
        self.moment = (fit.moment[:p] - moment) * varies
        self.explained, self.rank = explained_squares(self.gram, self.moment)

    def _between(self, ratio: float) -> tuple[Floats, Floats, Floats]:
        """The normal equations of the blocks' means, and the means' own sum of squares."""
        weight = np.nan_to_num(divide(1, self.sizes * (1 + ratio * self.sizes)))
        weighed = self.sums * weight
        squares = (weight * self.totals**2).sum(axis=0)
        return product(weighed, self.sums.swapaxes(0, 1)), apply(weighed, self.totals), squares

    def combined(self, ratio: float) -> LinearFit:
        """What this fit leaves unexplained, beyond the residuals within blocks, is between them."""
        between, moment, squares = self._between(ratio)
        gram, moment = self.gram + between, self.moment + moment
        explained, rank = explained_squares(gram, moment)
        left = self.explained + squares - explained
        left[left < 1e-12 * explained] = 0
        df = np.broadcast_to((self.sizes > 0).sum(axis=0) + self.rank - rank, left.shape)
        variances = np.array([self.variance, divide(left, df)])
        return LinearFit(
            gram, moment, variances, np.array([self.df, df]), None, (self.gram, between)
        )


def _typical_ratio(splits: Sequence[_Split], size: float) -> float:
    """The block variance over the residual variance, from the strata's geometric mean squares."""
    fits = [split.combined(0) for split in splits]
    variance, df = np.hstack([x.variance for x in fits]), np.hstack([x.df for x in fits])
    usable = (variance > 0).all(axis=0)
    if not usable.any():
        return 0.0
    within, between = (log_variances(variance[k, usable], df[k, usable])[0].mean() for k in (0, 1))
    return float(np.clip(np.expm1(between - within) / size, 0, _LARGEST_RATIO))


def _relative(noise: Noise) -> Floats:
    """Each spot's variance over the geometric mean of all, or 1 if it has none."""
    known = noise.variance > 0
    logs = np.log(np.where(known, noise.variance, 1))
    return np.where(known, np.exp(logs - logs.sum() / max(1, known.sum())), 1)


def _borrowed(variance: Floats, df: Floats, other: Noise) -> Floats:
    """A power of the spot's variance in the other stratum.

    On a gel both strata hold the same biological variance, so one says much about the other.
    The power is the slope of the one's logarithm on the other's, between 0 and 1.
    """
    usable, relative = variance > 0, _relative(other)
    x = np.log(relative[usable])
    if len(x) < _SPOTS_TO_BORROW or np.ptp(x) <= 1e-9:
        return np.ones(len(df))
    slope = np.polyfit(x, log_variances(variance[usable], df[usable])[0], 1)[0]
    return np.asarray(relative ** np.clip(slope, 0, 1))


def _moderated(
    variance: Floats, df: Floats, values: Floats, tuning: Tuning, share: float, *, soft: bool
) -> list[Noise]:
    """Both strata. ``share`` is the part of a block mean's variance that arises within the block."""
    if tuning.prior == "constant":  # little spread is left for moments to find
        tuning = replace(tuning, prior="likelihood" if soft else "cautious")

    def towards(stratum: int, scale: Floats) -> Noise:
        noise = moderate(variance[stratum] / scale, df[stratum], values, tuning)
        return noise._replace(variance=noise.variance * scale)

    within = towards(0, np.ones(len(values)))
    # A spot that is noisy within blocks has noisy block means, whatever the blocks' own effect.
    scale = share * _relative(within) + 1 - share
    if soft:
        alone = towards(1, np.ones(len(values)))
        scale = scale * _borrowed(variance[1] / scale, df[1], within)
        within = towards(0, _borrowed(variance[0], df[0], alone))
    between = towards(1, scale)
    details = {f"between_{name}": value for name, value in between.details.items()}
    return [within, between._replace(details=details)]


def _fits(
    fit: Fitter, values: Floats, design: Floats, random: Blocking | None
) -> tuple[list[LinearFit], float | None]:
    """The fits of all spots and, if they have two strata, the ratio that weighs these."""
    splits = []
    if random is not None:
        whole = in_blocks(fit, values, np.hstack([design, random.columns]))
        splits = [_Split(part, design.shape[1]) for part in whole]
    # With no df within blocks, hardly any samples share one, and the blocks make no difference.
    if random is None or not any(split.df.any() for split in splits):
        return list(in_blocks(fit, values, design)), None
    ratio = _typical_ratio(splits, len(design) / random.count)
    return [split.combined(ratio) for split in splits], ratio


def block_ratio(values: Floats, design: Floats, random: Blocking, weights: Floats | None) -> float:
    """The blocks' variance over the residual variance, for a typical spot."""
    return _fits(weighted(least_squares, weights), values, design, random)[1] or 0.0


class StrataFit(NamedTuple):
    """The questions that share their strata, fitted. ``covariance`` is up to a spot's scale."""

    design: Floats
    questions: tuple[Question, ...]
    estimates: dict[Hypothesis, Estimate]
    noises: list[Noise]
    covariance: Floats
    details: dict[str, float]


def fit_strata(
    values: Floats, model: Model, tuning: Tuning, *, moderated: bool
) -> Iterator[StrataFit]:
    fit: Fitter = least_squares
    correlation = np.eye(len(model.base))
    if unequal := model.correlation is None and visits_unequal(values, model):
        warn(
            "Over all spots, some visits are more alike than others. The tests allow for that with "
            "an unstructured correlation; `--correlation compound` takes all visits as equally alike."
        )
    if unequal or model.correlation in ("ar1", "unstructured"):
        correlation = pooled_correlation(values, model, tuning.weights)
        fit = partial(correlated, correlation)
    if tuning.weights is not None:
        correlation = correlation / np.sqrt(np.outer(tuning.weights, tuning.weights))
    noted = {"unequal_visits": 1.0} if unequal else {}
    for (fixed, random), questions in by_strata(model).items():
        design = with_fixed(model, fixed).matrix
        fits, ratio = _fits(weighted(fit, tuning.weights), values, design, random)
        estimates, variance, df = estimate_all(fits, questions, differences=tuning.threshold > 0)
        if not moderated:
            noises = [Noise.unmoderated(*stratum) for stratum in zip(variance, df, strict=True)]
        elif random is None or ratio is None:
            noises = [moderate(variance[0], df[0], values, tuning)]
        else:
            share = 1 / (1 + ratio * len(design) / random.count)
            noises = _moderated(variance, df, values, tuning, share, soft=random.soft)
        details = noted if ratio is None else noted | {"block_correlation": ratio / (1 + ratio)}
        shared = 0 if random is None else (ratio or 0) * (random.codes == random.codes[:, None])
        yield StrataFit(design, questions, estimates, noises, correlation + shared, details)


def _stratified(values: Floats, model: Model, tuning: Tuning, *, moderated: bool) -> Statistics:
    found: Statistics = {}
    for fit in fit_strata(values, model, tuning, moderated=moderated):
        for key, test in tests_of(fit.estimates, fit.noises, tuning.threshold).items():
            found[key] = replace(test, details={**test.details, **fit.details})
    return {question.hypothesis: found[question.hypothesis] for question in model.questions}


classical = partial(_stratified, moderated=False)
moderated = partial(_stratified, moderated=True)
