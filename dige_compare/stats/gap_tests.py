"""The moderated tests of spots with gaps, by likelihood ratios. Other spots keep their tests."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy

from dige_compare.common.arrays import Floats, Ints, blocks
from dige_compare.stats.anova import blended
from dige_compare.stats.gap_detection import Detection, Table
from dige_compare.stats.gap_likelihood import Fit, Profile, Readings
from dige_compare.stats.model import (
    Hypothesis,
    Model,
    Question,
    Statistic,
    Statistics,
    Tuning,
    f_p_value,
    largest,
)
from dige_compare.stats.moderation import Noise, any_beyond, cut_off
from dige_compare.stats.strata import fit_strata

Profiler = Callable[[Floats], Profile]


class Errors(NamedTuple):
    """A covariance of the samples, as independent errors and columns of shared, random effects."""

    weights: Floats
    shared: Floats

    @classmethod
    def of(cls, covariance: Floats, weights: Floats | None) -> "Errors":
        root = np.ones(len(covariance)) if weights is None else np.sqrt(weights)
        sizes, axes = np.linalg.eigh(covariance * np.outer(root, root))
        least = max(sizes[0], 1e-6)
        more = sizes > least + 1e-9 * sizes[-1]
        return cls(root**2 / least, (axes[:, more] * np.sqrt(sizes[more] - least)) / root[:, None])

    def fit(self, table: Table, detection: Detection, design: Floats, noise: Noise) -> Fit:
        """Each random effect gets its prior from one more sample, which is seen and is 0."""
        sd = np.sqrt(noise.variance)
        readings, count = detection.readings(table, sd, self.weights), self.shared.shape[1]
        if count:
            design = np.block(
                [[design, self.shared], [np.zeros((count, design.shape[1])), np.eye(count)]]
            )
            rows = zip(readings, (0.0, 1.0, False, 1.0, 0.0), strict=True)
            readings = Readings(*[np.vstack([x, np.full((count, len(sd)), y)]) for x, y in rows])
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
        near, far = (sign * profile.root(side * sign * threshold, spots)[0] for side in (1, -1))
    p = np.maximum(scipy.special.stdtr(df, -near) + scipy.special.stdtr(df, -far), profile.by_loss)

    def limits(alpha: float) -> tuple[Floats, Floats]:
        critical = np.where(profile.by_loss > alpha, np.inf, -scipy.special.stdtrit(df, alpha / 2))
        return profile.limit(critical, -1), profile.limit(critical, 1)

    return Statistic(
        np.where(profile.measured, effect, np.nan),
        sign * np.maximum(near, 0) + 0 * df,
        sign * root,
        np.minimum(p, 1),
        df,
        cut_off(limits, sign, p, threshold) if threshold else limits,
    )


def _several(
    profile_of: Profiler, question: Question, noise: Noise, threshold: float, seen: Floats
) -> Statistic:
    """``seen`` is the p-value of the seen values alone, which gaps that may be losses cannot undo."""
    profile = profile_of(np.eye(len(question.columns))[-question.df :])
    f = profile.ratio / profile.df
    p = np.maximum(f_p_value(f, profile.df, noise.df), np.fmin(profile.by_loss, seen))
    whole = Statistic(
        np.nan * f, f, largest(profile.effects), p, noise.df + 0 * f, df_term=profile.df
    )
    if not threshold:
        return whole
    each = [_single(profile_of(row[None]), noise.df_t, threshold) for row in question.weights]
    rows: Any = {name: np.array([getattr(x, name) for x in each]) for name in _arrays(each[0])}
    return any_beyond(whole, Statistic(**rows))


def _test(
    profile_of: Profiler, question: Question, noise: Noise, threshold: float, seen: Floats
) -> Statistic:
    if question.df > 1:
        return _several(profile_of, question, noise, threshold, seen)
    t = _single(profile_of(question.weights[:1]), noise.df_t, threshold)
    if question.hypothesis.levels is not None:
        return t
    return replace(t, statistic=t.statistic**2, df_term=0 * t.statistic + 1)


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


def _of_family(
    family: Family, table: Table, detection: Detection, threshold: float, ordinary: Statistics
) -> Iterator[tuple[Hypothesis, Statistic]]:
    errors, gapped = family.errors, table.counted.any(axis=1)
    cells = 30 * len(family.design) + 4 * (family.design.shape[1] + errors.shared.shape[1]) ** 2
    fits: dict[tuple[tuple[int, ...], bytes], Fit] = {}

    def of_block(question: Question, spots: Ints, noise: Noise, seen: Floats) -> Statistic:
        part = Noise(noise.variance[spots], noise.df[spots], noise.df_t[spots], {})
        key = question.columns, spots.tobytes() + part.variance.tobytes() + part.df_t.tobytes()
        if key not in fits:
            design = family.design[:, question.columns]
            fits[key] = errors.fit(table.of(spots), detection, design, part)
        inflation = family.inflation.get(question.hypothesis, 1)
        profile = partial(Profile, fits[key], inflation=inflation)
        return _test(profile, question, part, threshold, seen[spots])

    for question in family.questions:
        if (whole := ordinary.get(question.hypothesis)) is not None:
            assert whole.p_value is not None
            noise = family.noises[question.hypothesis]
            some = np.flatnonzero(gapped & (noise.variance > 0) & (noise.df_t > 0))
            each = [some[block] for block in blocks(len(some), cells) if len(some)]
            parts = [(spots, of_block(question, spots, noise, whole.p_value)) for spots in each]
            yield question.hypothesis, _merged(whole, parts)


def with_gaps(
    ordinary: Statistics,
    table: Table,
    detection: Detection,
    families: Iterable[Family],
    threshold: float,
) -> Statistics:
    """The ``ordinary`` tests, redone for the spots that have gaps that count."""
    tests = dict(ordinary)
    for family in families:
        for key, test in _of_family(family, table, detection, threshold, ordinary):
            tests[key] = replace(test, details={**test.details, **detection.details})
    return tests
