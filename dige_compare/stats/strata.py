"""Tests for samples that come in blocks: the visits of a subject, the animals of a tank, a gel.

Each spot has two error variances, within blocks and between them, and each is moderated across
spots. Effects are estimated by generalized least squares, with one ratio of block variance to
residual variance for all spots. That ratio only weighs the strata: the standard errors rest on the
spot's own two variances. In a balanced design the tests are those of the split-plot ANOVA.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np
import scipy

from dige_compare.common.arrays import Floats, Ints
from dige_compare.common.errors import warn
from dige_compare.stats.anova import Estimate, estimate_all, tests_of
from dige_compare.stats.linear import Blocked, LinearFit, Precision, centre, invert
from dige_compare.stats.model import (
    Blocking,
    Errors,
    Hypothesis,
    Model,
    Noise,
    Question,
    Statistics,
    Tuning,
)
from dige_compare.stats.moderation import moderate
from dige_compare.stats.prior import log_variances
from dige_compare.stats.visits import Visits, pooled_correlation, visits_unequal

_MOSTLY = 0.5  # the share of the information that puts a hypothesis within blocks
_LARGEST_RATIO = 1e4  # beyond it the weights hardly change, and precision is lost
_SPOTS_TO_BORROW = 50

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


def _lies_within(free: Estimate, fixed: Estimate) -> bool:
    """Whether blocks, as fixed effects, absorb no part of a hypothesis and leave most information."""
    without, among = (
        x.covariance[0] if len(x.coefficients) else np.nan_to_num(x.unscaled) for x in (free, fixed)
    )
    information, kept = invert(among)
    if kept.sum() < max(1, invert(without)[1].sum()):
        return False
    return bool((without * information).sum() / kept.sum() > _MOSTLY - 1e-9)


@lru_cache(maxsize=16)
def compared_between(model: Model) -> dict[Hypothesis, list[Blocking]]:
    """The kinds of block within which each hypothesis does not lie."""
    between: dict[Hypothesis, list[Blocking]] = {x.hypothesis: [] for x in model.questions}
    spot, design = np.zeros((1, len(model.base))), model.matrix
    precision = Precision.independent(spot, np.ones(len(model.base)))
    for blocking in model.blockings:
        blocked = Blocked(spot, design, blocking.columns, precision)
        (free, *_), (fixed, *_) = (
            estimate_all([fit], model.questions, design.shape[1], differences=False)
            for fit in (blocked.fit(0), blocked.fit(np.inf))
        )
        for key, blockings in between.items():
            if not _lies_within(free[key], fixed[key]):
                blockings.append(blocking)
    return between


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
    between = compared_between(model)[question.hypothesis]
    within = [x for x in model.blockings if x not in between]
    if between:
        return finest(within), _together(between)
    return finest([x for x in within if not x.soft]), finest([x for x in within if x.soft])


def _typical_ratio(blocked: Blocked, within: LinearFit, random: Blocking) -> float:
    """The block variance over the residual variance, from the strata's geometric mean squares."""
    fit = blocked.in_strata(0, within)
    usable = (fit.variance > 0).all(axis=0)
    if not usable.any():
        return 0.0
    low, high = (
        log_variances(fit.variance[k, usable], fit.df[k, usable])[0].mean() for k in (0, 1)
    )
    size = len(random.codes) / random.count
    return float(np.clip(np.expm1(high - low) / size, 0, _LARGEST_RATIO))


def block_ratio(values: Floats, design: Floats, random: Blocking, weights: Floats) -> float:
    precision = Precision.independent(values, weights)
    blocked = Blocked(centre(values, design), design, random.columns, precision)
    return _typical_ratio(blocked, blocked.fit(np.inf), random)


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


def _as_effects(errors: Errors, correlation: Floats) -> Errors:
    """Errors that are correlated, as independent ones and more random effects."""
    root = np.sqrt(errors.weights)[:, None]
    scaled = correlation + (errors.random * root) @ (errors.random * root).T
    cluster = scipy.sparse.csgraph.connected_components(scaled != 0)[1]
    sizes, axes = np.zeros(len(root)), np.zeros(scaled.shape)
    for own in (np.flatnonzero(cluster == x) for x in range(cluster.max() + 1)):
        cells = np.ix_(own, own)  # block by block, so that each effect stays within one
        sizes[own], axes[cells] = np.linalg.eigh(scaled[cells])
    least = max(sizes.min(), 1e-6)
    more = sizes > least + 1e-9 * sizes.max()
    random = axes[:, more] * np.sqrt(sizes[more] - least) / root
    left = random - errors.fixed @ np.linalg.lstsq(errors.fixed, random)[0]
    needed = (left**2).sum(axis=0) > 1e-12 * (random**2).sum(axis=0)  # beside the fixed effects
    return errors._replace(weights=errors.weights / least, random=random[:, needed])


def _stratified(values: Floats, model: Model, tuning: Tuning, *, moderated: bool) -> Statistics:
    design, correlation = model.matrix, None
    plain, y = Errors.independent(len(design), tuning.weights), centre(values, design)
    precision = Precision.independent(values, plain.weights)
    if unequal := model.correlation is None and visits_unequal(values, model):
        warn(
            "Over all spots, some visits are more alike than others. The tests allow for that with "
            "an unstructured correlation; `--correlation compound` takes all visits as equally alike.",
            code="unequal-visits",
        )
    if unequal or model.correlation in ("ar1", "unstructured"):
        visits = Visits(values, model, plain.weights)
        pattern = pooled_correlation(values, model, plain.weights)
        precision, correlation = visits.precision(pattern), visits.of_samples(pattern)
    asked: dict[Strata, list[Question]] = defaultdict(list)
    for question in model.questions:
        asked[strata_of(model, question)].append(question)
    tests: Statistics = {}
    for (fixed, random), questions in asked.items():
        errors = plain if fixed is None else plain._replace(fixed=fixed.columns)
        # One kind of block is absorbed. If there are two, the fixed ones get columns.
        members, beside = (random.columns, errors.fixed) if random else (errors.fixed, plain.fixed)
        blocked = Blocked(y, np.hstack([beside, design]), members, precision)
        fit, share = blocked.fit(np.inf), 1.0
        details = {"unequal_visits": 1.0} if unequal else {}
        if random and fit.df.any():
            ratio = _typical_ratio(blocked, fit, random)
            fit = blocked.in_strata(ratio, fit)
            share = 1 / (1 + ratio * len(members) / random.count)
            errors = errors._replace(random=np.sqrt(ratio) * members) if ratio else errors
            details["block_correlation"] = ratio / (1 + ratio)
        elif random:  # hardly any samples share a block, so the blocks make no difference
            fit = blocked.fit(0)
        estimates, variance, df = estimate_all(
            [fit], questions, design.shape[1], differences=tuning.threshold > 0
        )
        if not moderated:
            noises = [Noise.unmoderated(*stratum) for stratum in zip(variance, df, strict=True)]
        elif random and fit.strata:
            noises = _moderated(variance, df, values, tuning, share, soft=random.soft)
        else:
            noises = [moderate(variance[0], df[0], values, tuning)]
        errors = errors if correlation is None else _as_effects(errors, correlation)
        found = tests_of(design, errors, questions, estimates, noises, tuning.threshold)
        tests |= {key: replace(x, details={**x.details, **details}) for key, x in found.items()}
    return {question.hypothesis: tests[question.hypothesis] for question in model.questions}


classical = partial(_stratified, moderated=False)
moderated = partial(_stratified, moderated=True)
