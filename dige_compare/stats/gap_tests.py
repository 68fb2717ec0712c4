"""The moderated tests of spots with gaps, by likelihood ratios. Other spots keep their tests."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy

from dige_compare.common.arrays import Flags, Floats, Ints, blocks
from dige_compare.stats.anova import f_test, largest
from dige_compare.stats.gap_detection import Detection, Table
from dige_compare.stats.gap_equations import Design
from dige_compare.stats.gap_profile import Fit, Null, Profile
from dige_compare.stats.linear import independent, least_squares
from dige_compare.stats.model import Basis, Hypothesis, Statistic, Statistics, t_critical
from dige_compare.stats.moderation import any_beyond, cut_off


class _Family:
    """Tests that share their columns and errors. Those with the same variances share their fits too.

    ``wanted`` has a row for each test, with the spots to redo.
    """

    def __init__(
        self, bases: Sequence[Basis], wanted: Flags, table: Table, detection: Detection
    ) -> None:
        design, (weights, fixed, random), question, *_ = bases[0]
        columns = np.hstack([random, fixed, design[:, question.columns]])
        self._columns = np.vstack([columns, np.eye(random.shape[1], columns.shape[1])])
        self.design, kept = Design(self._columns), independent(self._columns)
        given = np.zeros((len(kept), self.design.matrix.shape[1]))
        given[kept] = np.linalg.lstsq(self._columns[:, kept], self.design.matrix)[0]
        self.given = given[-len(question.columns) :]  # turns its coefficients into the model's
        variance, self.df = np.stack([(x.noise.variance, x.noise.df_t) for x in bases], axis=1)
        self.bases, self.wanted = bases, wanted & (variance > 0) & (self.df > 0)
        noises = [x.tobytes() for x in np.hstack([variance, self.df])]
        alike = np.array([noises.index(x) for x in noises])
        test, spots = np.nonzero((alike == np.arange(len(bases))[:, None]) @ self.wanted)
        sd = np.sqrt(variance[test, spots])
        readings = detection.readings(table.of(spots), sd, weights)
        self.fit = Fit(readings, self.design, sd, self.df[test, spots])
        places = np.zeros(wanted.shape, dtype=np.intp)
        places[test, spots] = np.arange(len(spots))
        self.places = places[alike]  # in the fit

    def whole(self, test: int, seen: Floats) -> Statistic:
        """``seen`` is the p-value of the seen values alone, which gaps that may be losses cannot undo."""
        _, _, question, noise, inflation = self.bases[test]
        free = Design(self._columns[:, : -question.df])
        f, df, score, by_loss = np.full((4, len(seen)), np.nan)
        places = self.places[test, spots := self.wanted[test]]
        null = Null(self.fit, places, free, np.full(len(places), inflation))
        f[spots], df[spots], by_loss[spots] = null.ratio / null.df, null.df, null.by_loss
        effects = self.given[-question.df :] @ self.fit.peak.coefficients[:-1] * self.fit.sd
        score[spots] = largest(effects)[places]
        whole = f_test(f, df, noise.df + 0 * f, score)
        assert whole.p_value is not None
        return replace(whole, p_value=np.maximum(whole.p_value, np.fmin(by_loss, seen)))


class _Contrasts:
    """Single contrasts of a family, a row each. The signed root of the ratio takes the place of t."""

    def __init__(self, family: _Family, tests: Ints, weights: Floats, threshold: float) -> None:
        self._threshold, self._df, self._profiles = threshold, family.df[tests], []
        inflation = np.array([x.inflation for x in family.bases])[tests]
        design, _, question, *_ = family.bases[0]
        complete = least_squares(np.zeros((1, len(design))), design[:, question.columns])
        possible = ~np.isnan(complete.contrasts(weights)[0])  # unless it takes an empty cell
        wanted, weights = np.argwhere(family.wanted[tests] & possible), weights @ family.given
        effect, self._sign, root, near, far, self._by_loss = np.full((6, *self._df.shape), np.nan)
        for block in blocks(len(wanted), 16 * weights.shape[1]):
            at = rows, spots = tuple(wanted[block].T)
            places = family.places[tests[rows], spots]
            profile = Profile(family.fit, places, weights.T[:, rows], inflation[rows])
            self._profiles.append((profile, rows, spots))
            self._sign[at] = sign = np.where(profile.effect < 0, -1.0, 1.0)
            effect[at] = np.where(profile.measured, profile.effect, np.nan)
            near[at] = far[at] = root[at] = np.sqrt(profile.ratio)
            self._by_loss[at] = profile.by_loss
            self._df[at] += 0 * profile.df
            for roots, limit in ((near, threshold), (far, -threshold)) if threshold else ():
                roots[at] = sign * profile.root(sign * limit, np.arange(len(rows)))
        tails = scipy.special.stdtr(self._df, -np.array([near, far])).sum(axis=0)
        self._p, t = np.clip(tails, self._by_loss, 1), self._sign * np.maximum(near, 0) + 0 * tails
        self._fields = effect, t, self._sign * root, self._p, self._df
        self._limits: dict[tuple[int, float], Floats] = {}
        self._expected: set[tuple[int, float]] = set()

    def statistic(self, rows: Ints) -> Statistic:
        fields: Any = [x[rows] for x in self._fields]
        return Statistic(*fields)

    def single(self, row: int) -> Statistic:
        limits, expect = partial(self._limits_of, row), lambda x: self._expected.add((row, x))
        threshold, test = self._threshold, self.statistic(np.array(row))
        cut = cut_off(limits, self._sign[row], self._p[row], threshold) if threshold else limits
        return replace(test, limits=cut, expect=expect, se=np.nan * test.effect)

    def _limits_of(self, row: int, alpha: float) -> tuple[Floats, Floats]:
        if (row, alpha) not in self._limits:
            asked = sorted((self._expected | {(row, alpha)}) - set(self._limits))
            contrasts, alphas = map(np.array, zip(*asked, strict=True))
            found = np.full((2, len(asked), self._p.shape[1]), np.nan)
            critical = np.array([t_critical(self._df[k], level) for k, level in asked])
            critical[self._by_loss[contrasts] > alphas[:, None]] = np.inf
            for profile, rows, spots in self._profiles:
                ask, places = np.nonzero(contrasts[:, None] == rows)
                found[:, ask, spots[places]] = profile.limits(places, critical[ask, spots[places]])
            self._limits |= zip(asked, found.swapaxes(0, 1), strict=True)
        low, high = self._limits[row, alpha]
        return low, high


def _merged(usual: Statistic, redone: Statistic, spots: Flags) -> Statistic:
    arrays: Any = {
        name: np.where(spots, getattr(redone, name), x)
        for name, x in vars(usual).items()
        if isinstance(x, np.ndarray)
    }

    def limits(alpha: float) -> tuple[Floats, Floats]:
        assert usual.limits is not None and redone.limits is not None
        low, high = np.where(spots, redone.limits(alpha), usual.limits(alpha))
        return low, high

    return replace(usual, **arrays, limits=usual.limits and limits, expect=redone.expect)


def _redone(family: _Family, usual: Sequence[Statistic], threshold: float) -> Iterator[Statistic]:
    questions = [basis.question for basis in family.bases]
    weights = [x.weights if x.df == 1 or threshold else x.weights[:0] for x in questions]
    tests = np.repeat(np.arange(len(weights)), [len(x) for x in weights])
    contrasts = _Contrasts(family, tests, np.vstack(weights), threshold)
    for number, (question, before) in enumerate(zip(questions, usual, strict=True)):
        rows = np.flatnonzero(tests == number)
        if question.df == 1:
            test = contrasts.single(int(rows[0]))
            if question.hypothesis.levels is None:
                test = replace(test, statistic=test.statistic**2, df_term=0 * test.statistic + 1)
        else:
            assert before.p_value is not None
            test = family.whole(number, before.p_value)
            test = any_beyond(test, contrasts.statistic(rows)) if threshold else test
        yield _merged(before, test, family.wanted[number])


def with_gaps(
    ordinary: Statistics,
    lacking: Mapping[Hypothesis, Flags],
    table: Table,
    detection: Detection,
    threshold: float,
) -> Statistics:
    """The ``ordinary`` tests, redone for the spots that have gaps that count and are not ``lacking``."""
    alike: dict[object, dict[Hypothesis, Basis]] = defaultdict(dict)
    for key, test in ordinary.items():
        assert test.basis is not None
        alike[id(test.basis.errors), test.basis.question.columns][key] = test.basis
    tests, gapped = dict(ordinary), table.counted.any(axis=1)
    for bases in alike.values():
        wanted = np.array([gapped & ~lacking.get(key, np.False_) for key in bases])
        family = _Family(list(bases.values()), wanted, table, detection)
        redone = _redone(family, [ordinary[key] for key in bases], threshold)
        for key, test in zip(bases, redone, strict=True):
            tests[key] = replace(test, details={**test.details, **detection.details})
    return tests
