"""The moderated tests of spots with gaps, by likelihood ratios. Other spots keep their tests."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy

from dige_compare.common.arrays import Floats, Ints, blocks
from dige_compare.stats.anova import blended, f_test, largest
from dige_compare.stats.gap_detection import Detection, Table
from dige_compare.stats.gap_equations import Design, residual_variance
from dige_compare.stats.gap_profile import Fit, Profile
from dige_compare.stats.model import Hypothesis, Model, Question, Statistic, Statistics, Tuning
from dige_compare.stats.moderation import Noise, any_beyond, cut_off, moderate
from dige_compare.stats.strata import fit_strata


class Errors(NamedTuple):
    """A covariance of the samples, as independent errors and columns of shared, random effects."""

    weights: Floats
    shared: Floats

    @classmethod
    def of(cls, covariance: Floats, weights: Floats | None) -> "Errors":
        root = np.ones(len(covariance)) if weights is None else np.sqrt(weights)
        scaled = covariance * np.outer(root, root)
        cluster = scipy.sparse.csgraph.connected_components(covariance != 0)[1]
        sizes, axes = np.zeros(len(root)), np.zeros(scaled.shape)
        for own in (np.flatnonzero(cluster == x) for x in range(cluster.max() + 1)):
            cells = np.ix_(own, own)  # block by block, so that each effect stays within one
            sizes[own], axes[cells] = np.linalg.eigh(scaled[cells])
        least = max(sizes.min(), 1e-6)
        more = sizes > least + 1e-9 * sizes.max()
        return cls(root**2 / least, (axes[:, more] * np.sqrt(sizes[more] - least)) / root[:, None])

    def fit(self, table: Table, detection: Detection, design: Floats, noise: Noise) -> Fit:
        sd = np.sqrt(noise.variance)
        readings, count = detection.readings(table, sd, self.weights), self.shared.shape[1]
        if count:
            priors = [np.zeros((count, design.shape[1])), np.eye(count)]
            design = np.block([[design, self.shared], priors])
            readings = readings.with_priors(count)
        return Fit(readings, design, sd, noise.df_t, self.weights)


class Family(NamedTuple):
    """Questions that share a design and its errors. Each has every spot's moderated variance.

    ``inflation`` is a factor on the variance of a hypothesis's effects, where it has one.
    """

    design: Floats
    questions: tuple[Question, ...]
    errors: Errors
    noises: Mapping[Hypothesis, Noise]
    inflation: Mapping[Hypothesis, float]


def of_strata(values: Floats, model: Model, tuning: Tuning) -> Iterator[Family]:
    if not model.blockings:  # one stratum, of which only the variance is needed
        weights = np.ones(len(model.base)) if tuning.weights is None else tuning.weights
        noise = moderate(*residual_variance(values, model.matrix, weights), values, tuning)
        noises = {question.hypothesis: noise for question in model.questions}
        yield Family(model.matrix, model.questions, Errors(weights, model.base[:, :0]), noises, {})
        return
    for fit in fit_strata(values, model, tuning, moderated=True):
        noises = {key: blended(estimate, fit.noises) for key, estimate in fit.estimates.items()}
        errors = Errors.of(fit.covariance, tuning.weights)
        yield Family(fit.design, fit.questions, errors, noises, {})


def _single(profile: Profile, df: Floats, threshold: float) -> Statistic:
    """The signed root of the likelihood ratio takes the place of t."""
    effect, df = profile.effects[0], df + 0 * profile.df
    sign = np.where(effect < 0, -1.0, 1.0)
    near = far = root = np.sqrt(profile.ratio)
    if threshold:
        spots = np.arange(len(df))
        near, far = (sign * profile.root(side * sign * threshold, spots) for side in (1, -1))
    p = np.maximum(scipy.special.stdtr(df, -near) + scipy.special.stdtr(df, -far), profile.by_loss)

    def limits(alpha: float) -> tuple[Floats, Floats]:
        critical = np.where(profile.by_loss > alpha, np.inf, -scipy.special.stdtrit(df, alpha / 2))
        low, high = profile.limits(critical)
        return low, high

    return Statistic(
        np.where(profile.measured, effect, np.nan),
        sign * np.maximum(near, 0) + 0 * df,
        sign * root,
        np.minimum(p, 1),
        df,
        cut_off(limits, sign, p, threshold) if threshold else limits,
        se=np.full(len(df), np.nan),
    )


def _test(
    fit: Fit, inflation: float, question: Question, noise: Noise, threshold: float, seen: Floats
) -> Statistic:
    """``seen`` is the p-value of the seen values alone, which gaps that may be losses cannot undo."""
    singles = (Profile(fit, row[None], inflation) for row in question.weights)
    if question.df == 1:
        t = _single(next(singles), noise.df_t, threshold)
        if question.hypothesis.levels is not None:
            return t
        return replace(t, statistic=t.statistic**2, df_term=0 * t.statistic + 1)
    profile = Profile(fit, np.eye(len(question.columns))[-question.df :], inflation)
    f = profile.ratio / profile.df
    whole = f_test(f, profile.df, noise.df + 0 * f, largest(profile.effects))
    assert whole.p_value is not None
    whole = replace(whole, p_value=np.maximum(whole.p_value, np.fmin(profile.by_loss, seen)))
    if not threshold:
        return whole
    each = [_single(single, noise.df_t, threshold) for single in singles]
    rows: Any = {name: np.array([getattr(x, name) for x in each]) for name in _arrays(each[0])}
    return any_beyond(whole, Statistic(**rows))


def _arrays(statistic: Statistic) -> dict[str, Floats]:
    return {name: x for name, x in vars(statistic).items() if isinstance(x, np.ndarray)}


def _merged(whole: Statistic, parts: Sequence[tuple[Ints, Statistic]]) -> Statistic:
    """A test of all spots, with other tests in the place of some."""
    arrays: Any = {name: x.copy() for name, x in _arrays(whole).items()}
    for spots, part in parts:
        for name, x in arrays.items():
            x[spots] = getattr(part, name)

    def limits(alpha: float) -> tuple[Floats, Floats]:
        assert whole.limits is not None
        both = np.array(whole.limits(alpha))
        for spots, part in parts:
            assert part.limits is not None
            both[:, spots] = part.limits(alpha)
        return both[0], both[1]

    return replace(whole, **arrays, limits=whole.limits and limits)


def with_gaps(
    ordinary: Statistics,
    table: Table,
    detection: Detection,
    families: Iterable[Family],
    threshold: float,
) -> Statistics:
    """The ``ordinary`` tests, redone for the spots that have gaps that count."""
    tests, gapped = dict(ordinary), table.counted.any(axis=1)
    for design, questions, errors, noises, inflations in families:
        cells = Design.cells(np.hstack([design, errors.shared]))
        fits: dict[tuple[object, ...], Fit] = {}  # questions that are alike in all this share a fit
        for question in (x for x in questions if x.hypothesis in ordinary):
            hypothesis, columns = question.hypothesis, question.columns
            whole, inflation = ordinary[hypothesis], inflations.get(hypothesis, 1)
            assert whole.p_value is not None
            variance, df, df_t, _ = noises[hypothesis]
            some, parts = np.flatnonzero(gapped & (variance > 0) & (df_t > 0)), []
            for spots in (some[block] for block in blocks(len(some), cells) if len(some)):
                noise = Noise(variance[spots], df[spots], df_t[spots], {})
                key = columns, spots.tobytes(), noise.variance.tobytes(), noise.df_t.tobytes()
                if key not in fits:
                    fits[key] = errors.fit(table.of(spots), detection, design[:, columns], noise)
                test = _test(fits[key], inflation, question, noise, threshold, whole.p_value[spots])
                parts.append((spots, test))
            details = {**whole.details, **detection.details}
            tests[hypothesis] = replace(_merged(whole, parts), details=details)
    return tests
