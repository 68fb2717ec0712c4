"""Groups, gels and single values that are noisier than the rest.

docs/specification/auto.md has the definitions.
"""

from typing import NamedTuple

import numpy as np
import scipy

from dige_compare.common.arrays import Flags, Floats, Ints, blocks, membership
from dige_compare.stats.hidden_model import Problem
from dige_compare.stats.prior import log_variances, moment_prior
from dige_compare.stats.spectrum import (
    FEWEST_SPOTS,
    Learner,
    Residuals,
    alike,
    everything,
    informative,
    usable_spots,
)

# Groups and gels. Each limit is a ratio of variances.
_UNEQUAL = 1.5
_CHANCE = 8.0  # over the root of the number of spots, about four SDs of a ratio's logarithm
_QUIET = 0.5
_NOISY_GEL = 4.0
_WIDEST = 100.0  # beyond it a weight hardly changes a fit, and precision is lost
_SHAPE_ROUNDS = 5

# Specks.
_SPECK = 0.02  # the chance that a spot without any seems to have one
_MORE_THAN_CHANCE = 0.001
_BEYOND, _LEFT = 1.5, 2.0  # in SDs: how far outside the other values it lies, and where it is put
_REPLICATED = 0.55  # one less a value's leverage; of two values, either could be the speck
_SPECTRUM_ROUNDS = 3
_MASKED, _MASKED_LEFT = 3.0, 0.5  # in SDs beyond the next value


class GroupNoise(NamedTuple):
    """Each group's variance over the typical one, and the group that varies far less than all others."""

    variance: Floats
    quiet: int | None

    @property
    def ratio(self) -> float:
        return float(self.variance.max() / self.variance.min())


def _of_one_group(values: Floats, design: Floats) -> tuple[float, float, float]:
    """Its variance, the same along its middle direction, and the spots that these rest on.

    A bad gel or a batch makes only a few directions noisy. The directions are those of Tyler's
    scatter matrix, on which no spot has more say than another.
    """
    residuals = values @ scipy.linalg.null_space(design.T)
    residuals = residuals[np.vecdot(residuals, residuals) > 1e-20]
    spots, df = residuals.shape
    if not df or spots < max(FEWEST_SPOTS, 2 * df):
        return np.nan, np.nan, np.nan
    shape, typical = np.eye(df), []
    for _ in range(_SHAPE_ROUNDS):
        variance = np.vecdot(residuals @ np.linalg.pinv(shape, 1e-9, True), residuals) / df
        shape = (residuals.T / variance) @ residuals / spots
        typical.append(np.exp(log_variances(variance, np.full(spots, float(df)))[0].mean()))
    sizes = np.linalg.eigvalsh(shape)
    sizes = sizes[sizes > 1e-9 * sizes[-1]]
    return typical[0], typical[-1] * sizes[(len(sizes) - 1) // 2], spots


def group_noise(problem: Problem, level: Ints) -> GroupNoise | None:
    """From the spots that do not differ. None unless two groups clearly differ in their noise."""
    problem = informative(problem)
    if len(problem.values) < FEWEST_SPOTS or not level.any():
        return None
    learner = Learner(problem)
    values = problem.values[alike(learner.seen(learner.plain))]
    groups = (level == code for code in range(level.max() + 1))
    total, middle, spots = np.transpose(
        [_of_one_group(values[:, x], problem.design[x]) for x in groups]
    )
    known = int(np.isfinite(spots).sum())
    if known < 2:
        return None
    limit = max(_UNEQUAL, np.exp(_CHANCE / np.sqrt(np.nanmin(spots))))
    least, second = np.sort(total)[:2]
    quiet = (
        int(np.nanargmin(total)) if known > 2 and least < min(_QUIET, 1 / limit) * second else None
    )
    if quiet is None and np.nanmax(middle) < limit * np.nanmin(middle):
        return None
    relative = np.nan_to_num(middle / np.nanmedian(middle), nan=1)
    return GroupNoise(relative.clip(1 / _WIDEST, _WIDEST), quiet)


def of_noisy_gels(weights: Floats) -> Floats:
    """Of weights for every gel, those that are far below the median, and 1 for the others.

    Giving the others theirs too would trust gels that are merely alike.
    """
    relative = weights / np.median(weights)
    return np.where(relative < 1 / _NOISY_GEL, np.maximum(relative, 1 / _WIDEST), 1.0)


def _left_out(problem: Problem, whitening: Floats) -> tuple[Floats, Floats, Floats]:
    """Each value's distance from what the spot's other values predict, one over that distance's
    variance, and the spot's sum of squares."""
    precision, parts = whitening @ whitening.T, []
    most_gaps = int(np.isnan(problem.values).sum(axis=1).max())
    for block in blocks(len(problem.values), len(precision) * (1 + most_gaps)):
        residuals = Residuals(problem._replace(values=problem.values[block]))
        values, doubt = residuals.completed(precision)
        pull, information = values @ precision, np.tile(precision.diagonal(), (len(values), 1))
        information -= residuals.spread(doubt, precision).T
        information = np.maximum(information, 1e-12)
        parts.append((pull / information, information, np.vecdot(pull, values)))
    distance, information, squares = map(np.concatenate, zip(*parts, strict=True))
    return distance, information, squares


def _outside(problem: Problem, worst: Ints, side: Floats) -> Floats:
    """How far each spot's worst value lies beyond all others on its side, whatever their groups.

    A value that merely looks like the other group is no speck: moving it would make a difference
    where there is none. Differences within pairs could as well have the other sign.
    """
    values, at = problem.values * side[:, None], (np.arange(len(worst)), worst)
    own, values[at] = values[at], np.nan
    return own - np.fmax.reduce(values if problem.effects.start else np.abs(values), axis=1)


def _masked(problem: Problem, level: Ints) -> Floats:
    """What to take from a spot's highest and lowest value, judged by the spread of the rest alone.

    Two specks hide each other from a model. In the two gels that link a batch to the groups, they
    even fit it as a change. A value with few others in its group may be a real change.
    """
    values, seen = problem.values, ~np.isnan(problem.values)
    both = values if problem.effects.start else np.hstack([values, -values])
    low, high = np.sort(both)[:, 1:2], -np.sort(-both)[:, 1:2]
    df = np.maximum(seen.sum(axis=1) - 3.0, 1)
    variance = np.nanvar(both.clip(low, high), axis=1) * (df + 3) / df
    variance = moment_prior(variance, df).posterior(variance, df)
    sd = np.sqrt(variance[:, None] * problem.errors.weights.mean() / problem.errors.weights)
    beyond = values - values.clip(low, high)
    found = (np.abs(beyond) > _MASKED * sd) & ((seen @ membership(level))[:, level] > 2)
    return np.where(found, beyond - _MASKED_LEFT * sd * np.sign(beyond), 0)


def specks(problem: Problem, level: Ints) -> Floats:
    """What to take from the values that lie far out, if the table has more of them than by chance.

    Such a value is not dropped but left two SDs out, so its spot still pays for it in variance.
    """
    taken, rows = np.zeros(problem.values.shape), usable_spots(problem)[0]
    if len(rows) < FEWEST_SPOTS or problem.df < 3:
        return taken
    learner, problem = Learner(informative(problem)), problem.of(rows)
    whitening = learner.learn(learner.plain, _SPECTRUM_ROUNDS * [everything]).whitening
    df, spots = problem.df - np.isnan(problem.values).sum(axis=1) * 1.0, np.arange(len(rows))
    judged: Flags = (
        _left_out(problem, problem.contrasts)[1] * problem.covariance.diagonal() > _REPLICATED
    )
    judged &= (df > 2)[:, None]
    distance, information, squares = _left_out(problem, whitening)
    worst = (distance**2 * information * judged).argmax(axis=1)
    distance, information = distance[spots, worst], information[spots, worst]
    prior, rest = moment_prior(squares / df, df), squares - distance**2 * information
    variance = prior.posterior(np.maximum(rest, 1e-20) / np.maximum(df - 1, 1), df - 1)
    sd, side = np.sqrt(variance / information), np.sign(distance)
    chance = 2 * scipy.special.stdtr(df - 1 + prior.df, -np.abs(distance) / sd)
    found = judged[spots, worst] & (chance * judged.sum(axis=1) < _SPECK)
    found &= (_outside(problem, worst, side) > _BEYOND * sd) & (np.abs(distance) > _LEFT * sd)
    tried = int(judged.any(axis=1).sum())
    if scipy.special.bdtrc(found.sum() - 1, tried, _SPECK) <= _MORE_THAN_CHANCE:
        taken[rows[found], worst[found]] = (distance - _LEFT * sd * side)[found]
        taken[rows] += _masked(problem.less(taken[rows]), level)
    return taken
