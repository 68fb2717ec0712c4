"""Classical and moderated tests of a linear model with one error variance for each spot."""

from functools import partial

from dige_compare.common.arrays import Floats
from dige_compare.inference.gls import generalized_least_squares
from dige_compare.inference.huber import huber
from dige_compare.inference.hypotheses import estimate_all, tests_of
from dige_compare.inference.linear import Fitter, in_blocks, least_squares, weighted
from dige_compare.inference.model import Model, Statistics
from dige_compare.inference.moderation import Noise, moderate
from dige_compare.inference.tuning import Tuning


def _anova(values: Floats, model: Model, tuning: Tuning | None, *, fit: Fitter) -> Statistics:
    threshold = tuning.threshold if tuning else 0.0
    fits = in_blocks(weighted(fit, tuning.weights if tuning else None), values, model.matrix)
    estimates, (variance,), (df,) = estimate_all(fits, model.questions, differences=threshold > 0)
    noise = moderate(variance, df, values, tuning) if tuning else Noise.unmoderated(variance, df)
    return tests_of(estimates, [noise], threshold)


def classical(values: Floats, model: Model) -> Statistics:
    """ANOVA or ANCOVA, with type II sums of squares."""
    return _anova(values, model, None, fit=least_squares)


def wald(values: Floats, model: Model) -> Statistics:
    """Wald F tests on each spot's own REML fit, whose df count every visit, as in R's gls."""
    return _anova(values, model, None, fit=partial(generalized_least_squares, model))


moderated = partial(_anova, fit=least_squares)
moderated_huber = partial(_anova, fit=huber)
