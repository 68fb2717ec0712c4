"""Tests for samples that come in blocks: the visits of a subject, the animals of a tank, a gel.

Each spot has two error variances, within blocks and between them, and each is moderated across
spots. Effects are estimated by generalized least squares, with one ratio of block variance to
residual variance for all spots. That ratio only weighs the strata: the standard errors rest on the
spot's own two variances. In a balanced design the tests are those of the split-plot ANOVA.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
import scipy

from dige_compare.common.arrays import Floats, Ints, divide
from dige_compare.common.errors import warn
from dige_compare.stats import linear
from dige_compare.stats.anova import Estimate, estimate_all, tests_of
from dige_compare.stats.linear import Fitter, LinearFit, in_blocks, invert, least_squares, weighted
from dige_compare.stats.model import Blocking, Hypothesis, Model, Question, Statistics, Tuning
from dige_compare.stats.moderation import Noise, moderate
from dige_compare.stats.prior import log_variances

_MOSTLY = 0.5  # the share of the information that puts a hypothesis within blocks
_AR1_RANGE = (-0.95, 0.95)
_UNEQUAL = 0.02  # a smaller departure hardly moves the error rate
_MOST_VISITS = 12
_FEWEST_DF = 100  # with less to go on, the visits are taken as equally correlated
_LARGEST_RATIO = 1e4  # beyond it the weights hardly change, and precision is lost
_SPOTS_TO_BORROW = 50

# From a covariance of the visits: the deviance per spot, and its slope in each cell.
Deviance = Callable[[Floats], tuple[float, Floats]]
# The fixed blocks within which a test compares samples, and the random ones that it allows for.
Strata = tuple[Blocking | None, Blocking | None]


def linked(*codes: Ints) -> Ints:
    """Number the clusters of samples that share a block of any of these kinds, however remotely."""
    share = np.any([block == block[:, None] for block in codes], axis=0)
    return scipy.sparse.csgraph.connected_components(share)[1].astype(np.intp)


def with_fixed(model: Model, blocking: Blocking | None) -> Model:
    if blocking is None:
        return model
    return replace(model, base=np.hstack([model.base, blocking.columns[:, 1:]]))


def _covariance(design: Floats, question: Question) -> Floats:
    """Of what the question asks about, if the design's last columns are the question's."""
    fit = least_squares(np.zeros((1, len(design))), design)
    if question.df > 1:
        return fit.last(question.df)[1][0]
    weights = np.pad(question.weights, ((0, 0), (design.shape[1] - len(question.columns), 0)))
    return np.nan_to_num(fit.contrasts(weights)[1])


def lies_within(model: Model, question: Question, blocking: Blocking) -> bool:
    """Whether blocks, as fixed effects, absorb no part of a hypothesis and leave most information."""
    design = model.matrix[:, question.columns]
    free = _covariance(design, question)
    information, kept = invert(_covariance(np.hstack([blocking.columns, design]), question))
    if kept.sum() < max(1, invert(free)[1].sum()):
        return False
    return bool((free * information).sum() / kept.sum() > _MOSTLY - 1e-9)


def finest(blockings: Sequence[Blocking]) -> Blocking | None:
    return max(blockings, key=lambda blocking: blocking.count, default=None)


def _together(blockings: Sequence[Blocking]) -> Blocking:
    """The smallest blocks that hold whole blocks of each kind."""
    coarsest = min(blockings, key=lambda blocking: blocking.count)
    cluster = linked(*(blocking.codes for blocking in blockings))
    if cluster.max() + 1 == coarsest.count:
        return coarsest
    return Blocking(" and ".join(blocking.name for blocking in blockings), cluster)


def strata_of(model: Model, question: Question) -> Strata:
    """Compare within blocks where that keeps most of the information, and else between them.

    Soft blocks are fixed only if the one random effect is needed for other blocks.
    """
    if model.correlation is not None:
        return None, _together(model.blockings)
    within = [x for x in model.blockings if lies_within(model, question, x)]
    if between := [x for x in model.blockings if x not in within]:
        return finest(within), _together(between)
    soft = [x for x in within if x.soft]
    return finest([x for x in within if not x.soft]), finest(soft)


@lru_cache(maxsize=16)
def _by_strata(model: Model) -> dict[Strata, tuple[Question, ...]]:
    """The model's questions by their strata, each put to the model with its fixed blocks."""
    asked: dict[Strata, list[Hypothesis]] = defaultdict(list)
    for question in model.questions:
        asked[strata_of(model, question)].append(question.hypothesis)
    return {
        strata: tuple(x for x in with_fixed(model, strata[0]).questions if x.hypothesis in keys)
        for strata, keys in asked.items()
    }


def _deviance(values: Floats, model: Model, root: Floats) -> tuple[Deviance, Floats] | None:
    """The deviance, and the df of the spots in it. ``root`` is the root of each sample's weight.

    One spot of a few subjects says too little about the correlation of visits, so all spots are
    fitted together, each with a scale of its own. The fit is by REML on the differences within
    subjects. Work arrays are (spot, subject, visit, column).
    """
    assert model.subject is not None and model.visit is not None
    design, subjects = model.matrix, np.eye(model.subject.max() + 1)[model.subject]
    y, p = linear.centre(values, design), design.shape[1]
    plain = least_squares(y, np.hstack([subjects, design]))
    usable = (plain.variance > 0) & (plain.df > 1)
    if (plain.df[usable] - 1).sum() < _FEWEST_DF:
        return None
    kept = np.broadcast_to(plain.inverse[1][-p:], (p, len(y))).T[usable]
    y, df = y[usable], plain.df[usable]
    seen = np.zeros((len(y), subjects.shape[1], model.visit.max() + 1))
    seen[:, model.subject, model.visit] = ~np.isnan(y) * root
    z = np.zeros((*seen.shape, p + 1))
    z[:, model.subject, model.visit, :-1] = design * kept[:, None]
    z[:, model.subject, model.visit, -1] = np.nan_to_num(y)
    z *= seen[..., None]
    patterns, which, counts = np.unique(
        seen.reshape(-1, seen.shape[2]), axis=0, return_inverse=True, return_counts=True
    )
    both = patterns[:, :, None] * patterns[:, None] > 0

    def deviance(covariance: Floats) -> tuple[float, Floats]:
        padded = np.where(both, covariance, np.eye(len(covariance)))
        precision = np.linalg.inv(padded) * both
        sums = precision @ patterns[..., None]
        size = patterns[:, None] @ sums + ~both.any(axis=(1, 2), keepdims=True)
        within = precision - sums @ sums.swapaxes(1, 2) / size
        wz = within[which.reshape(seen.shape[:2])] @ z
        cross, wx = linear.cross_products(z, wz), wz[..., :-1]
        gram = cross[:, :-1, :-1] + np.eye(p) * ~kept[:, None]
        inverse = np.linalg.inv(gram)
        u = wz[..., -1:] - wx @ (inverse @ cross[:, :-1, -1:])[:, None]
        squares = (u * z[..., -1:]).sum(axis=(1, 2, 3))
        total = counts @ (np.linalg.slogdet(padded)[1] + np.log(size.ravel()))
        total += np.linalg.slogdet(gram)[1].sum() + df @ np.log(squares)
        left = np.concatenate([wx @ inverse[:, None], u * (df / squares)[:, None, None, None]], 3)
        slope = np.tensordot(left, np.concatenate([wx, u], 3), ([0, 1, 3], [0, 1, 3]))
        return total / len(y), (np.tensordot(counts, within, 1) - slope) / len(y)

    return deviance, df


def _autoregressive(deviance: Deviance, visits: int) -> Floats:
    lags = np.abs(np.arange(visits) - np.arange(visits)[:, None])
    best = scipy.optimize.minimize_scalar(
        lambda phi: deviance(phi**lags)[0], bounds=_AR1_RANGE, options={"xatol": 1e-8}
    )
    return best.x**lags


def _unstructured(deviance: Deviance, visits: int) -> Floats:
    """Any covariance of the differences between visits, scaled to a mean variance of 1."""
    mean = np.full((visits, visits), 1 / visits)
    centring = np.eye(visits) - mean

    def pattern(cells: Floats) -> tuple[Floats, Floats, float]:
        factor = centring @ cells.reshape(visits, visits)
        scale = (visits - 1) / float((factor**2).sum())
        return scale * factor @ factor.T + mean + 1e-9 * centring, factor, scale

    def objective(cells: Floats) -> tuple[float, Floats]:
        covariance, factor, scale = pattern(cells)
        value, slope = deviance(covariance)
        pull = centring @ slope @ factor
        pull -= factor * (pull * factor).sum() / (factor**2).sum()  # the scale is fixed
        return value, 2 * scale * pull.ravel()

    options: Any = {"ftol": 1e-15, "gtol": 1e-8}
    best = scipy.optimize.minimize(
        objective, centring.ravel(), jac=True, method="L-BFGS-B", options=options
    )
    return pattern(best.x)[0]


def visits_unequal(values: Floats, model: Model) -> bool:
    """Whether the spots together show that some visits are more alike than others.

    Equally alike visits give the deviance no slope. Scaled as here, its squared length is about
    1 / epsilon - 1, with Box's epsilon.
    """
    visits = model.visit.max() + 1 if model.timed and model.visit is not None else 0
    if not 2 < visits <= _MOST_VISITS:
        return False
    likelihood = _deviance(values, model, np.ones(values.shape[1]))
    if likelihood is None:
        return False
    deviance, df = likelihood
    departure = (visits - 1) * (deviance(np.eye(visits))[1] ** 2).sum() / df.mean() ** 2
    return bool(departure > _UNEQUAL + 3 * visits * (visits - 1) / df.sum())


def pooled_correlation(values: Floats, model: Model, weights: Floats | None) -> Floats:
    """The covariance of the samples, apart from the subjects' own effects and a spot's scale."""
    assert model.subject is not None and model.visit is not None
    visits, samples = int(model.visit.max() + 1), len(model.visit)
    root = np.ones(samples) if weights is None else np.sqrt(weights)
    likelihood = _deviance(values, model, root) if visits > 2 else None
    if likelihood is None:
        return np.eye(samples)
    fit = _autoregressive if model.correlation == "ar1" else _unstructured
    pattern = fit(likelihood[0], visits)
    return pattern[np.ix_(model.visit, model.visit)] * (model.subject == model.subject[:, None])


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
        self.explained, self.rank = linear.explained_squares(self.gram, self.moment)

    def _between(self, ratio: float) -> tuple[Floats, Floats, Floats]:
        """The normal equations of the blocks' means, and the means' own sum of squares."""
        weight = np.nan_to_num(divide(1, self.sizes * (1 + ratio * self.sizes)))
        weighed = self.sums * weight
        squares = (weight * self.totals**2).sum(axis=0)
        gram = linear.product(weighed, self.sums.swapaxes(0, 1))
        return gram, linear.apply(weighed, self.totals), squares

    def combined(self, ratio: float) -> LinearFit:
        """What this fit leaves unexplained, beyond the residuals within blocks, is between them."""
        between, moment, squares = self._between(ratio)
        gram, moment = self.gram + between, self.moment + moment
        explained, rank = linear.explained_squares(gram, moment)
        left = self.explained + squares - explained
        left[left < 1e-12 * explained] = 0
        df = np.broadcast_to((self.sizes > 0).sum(axis=0) + self.rank - rank, left.shape)
        variances, dfs = np.array([self.variance, divide(left, df)]), np.array([self.df, df])
        return LinearFit(gram, moment, variances, dfs, strata=(self.gram, between))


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
    return relative ** np.clip(slope, 0, 1)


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
            "an unstructured correlation; `--correlation compound` takes all visits as equally alike.",
            code="unequal-visits",
        )
    if unequal or model.correlation in ("ar1", "unstructured"):
        correlation = pooled_correlation(values, model, tuning.weights)
        fit = partial(linear.correlated, correlation)
    if tuning.weights is not None:
        correlation = correlation / np.sqrt(np.outer(tuning.weights, tuning.weights))
    noted = {"unequal_visits": 1.0} if unequal else {}
    for (fixed, random), questions in _by_strata(model).items():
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
    tests: Statistics = {}
    for fit in fit_strata(values, model, tuning, moderated=moderated):
        for key, test in tests_of(fit.estimates, fit.noises, tuning.threshold).items():
            tests[key] = replace(test, details={**test.details, **fit.details})
    return {question.hypothesis: tests[question.hypothesis] for question in model.questions}


classical = partial(_stratified, moderated=False)
moderated = partial(_stratified, moderated=True)
