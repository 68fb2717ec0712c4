"""Finding the patterns in which the spots vary together, and each unit's score on each of them."""

from typing import NamedTuple

import numpy as np
import scipy

from dige_compare.common.arrays import Flags, Floats, Ints, median
from dige_compare.common.errors import InputError, warn
from dige_compare.common.spelling import setting
from dige_compare.stats.hidden_model import Problem, estimates_of, spans
from dige_compare.stats.model import Hypothesis
from dige_compare.stats.prior import moment_prior
from dige_compare.stats.spectrum import (
    FEWEST_SPOTS,
    JUST,
    MARGIN,
    Learner,
    Seen,
    Spectrum,
    alike,
    everything,
    informative,
    most_patterns,
    quietest,
)

# The spots that each round learns from.
_FROM_THE_UNCHANGED = 4 * [quietest] + 3 * [alike]
_FROM_ALL = 2 * [everything] + 4 * [alike]

# A pattern that only the spots that differ have.
_FEWEST_DIFFERING = 10
_OWN_STRENGTH = 2.5
_ONE_SIDED = 0.15  # its variance in one group, over that in another
_UNTOUCHED = 0.6  # the share of the spots that is taken to have no part in it
_CLEAR_MARGIN, _CLEARLY_TWO = 1.25, 0.85  # for a batch: over the edge, and between its two sides
_CROSSING = 0.15  # of two groups, the share on the other side
_BATCH_SD = 3.0  # so large that each spot's own batch effect is all but taken out

# Patterns that lean on the groups. A real response often runs along the samples' natural differences.
_HARMLESS = 1.0  # what they add to the variance of an effect, over its own
_LEANING = 0.3  # the chance of leaning so far
_FEW_DF, _LEANING_WITH_FEW = 4, 0.8  # there even a plain response is within chance
_BATCH, _CLUSTERED_BATCH = 0.3, 0.45  # a split's distance from the patterns, over the groups'
_CLUSTERED = 0.92  # the share of the scores' variance that lies between two clusters
_SMALLEST_BATCH = 0.25
COINCIDES = "A batch that coincides with the groups cannot be told from them."

# The sizes of change that the mixture knows, in typical standard errors, up and down. Smaller
# changes cannot be told from noise, and count as noise.
_SIZES = np.array([2.5, 4, 6.5, 11, 20])
_CENTRES = np.concatenate([[0], _SIZES, -_SIZES])[:, None]
_WIDTH = 0.3  # of each size, as a share of it
_UNCHANGED = 0.8  # the share at the start
_MIXTURE_ROUNDS = 25
_MOST_DF = 1000

# The least inflation, and what is added to it over the root of the number of spots: few spots
# cannot show that the null is narrow.
_LEAST, _DOUBT = 0.75, 2.0
_UNSEEN = 0.4  # the mixture takes the tails of a wide null for small changes
# Many real changes widen the null too. So it is widened to at most so many times the plain test's
# variance, and not beyond that variance with few spots, or where it seems wider than chance explains.
_MOST_WIDENED = 1.75
_SPOTS_TO_WIDEN = 100, 300
_BEYOND_CHANCE = np.array([1.4, 2.0])  # times that most
_WORTH = 2.0  # there the patterns are in doubt too, and must lower the variance by this factor
_SLIGHT = 0.1  # log2; differences with this SD arise from handling, however quiet the replicates


def _null_variance(effect: Floats, se: Floats, df: Floats) -> float:
    """Of the unchanged spots' effects over their errors, by a mixture (after Gerard and Stephens 2020).

    A change has its size on the scale of the values, and noise on that of the spot's own error. So
    the noisy spots show how wide the null is, even where many spots change.
    """
    z, df = effect / se, np.minimum(df, _MOST_DF)
    variance = max(1.0, median(z * z))
    centres = _CENTRES * (np.sqrt(variance) * median(se) / se)
    widths, squares, half = (_WIDTH * centres) ** 2, (z - centres) ** 2, (df + 1) / 2
    shares = np.where(_CENTRES[:, 0] == 0, _UNCHANGED, (1 - _UNCHANGED) / (len(_CENTRES) - 1))
    for _ in range(_MIXTURE_ROUNDS):
        precision = 1 / (variance + widths)
        tails = squares * precision + df
        # Densities of t, over the spot's highest, so that no outlier underflows.
        density = (tails.min(axis=0) / tails) ** half * np.sqrt(precision)
        # A spot's chance of each size is shares * density * per_spot. That table is never formed.
        per_spot = 1 / shares.dot(density)
        noise = shares[0] * (density[0] * per_spot * (df + 1) / tails[0]).dot(squares[0])
        counts = shares * density.dot(per_spot)
        variance, shares = float(noise + 1e-9) / max(counts[0], 1), counts / len(z)
    return variance


class Patterns(NamedTuple):
    """Up to its own variance, each spot has the covariance B + Z Z', with Z the ``scores``.

    Attributes:
        scores: A row for each unit, and a column for each pattern, the strongest first.
        offset: What each unit's values lose, so that the unchanged spots have no effects.
        inflation: The factor on the variance of each hypothesis's effects.
    """

    scores: Floats
    offset: Floats
    inflation: dict[Hypothesis, float]


class Search(NamedTuple):
    """All patterns that were found, and those that the tests allow for, if any.

    Attributes:
        shares: Their parts of a typical spot's residual variance. None if the table was too small.
        left: Their number, if they cannot be told from real changes.
        response: Whether the spots that differ have a further pattern, which was left in them.
        excess: Where most spots differ beyond chance, how many times the plain test's variance their
            effects seem to have. Otherwise 0.
        of_few: One side of a batch that moves only some spots. It is the last pattern used.
    """

    scores: Floats
    shares: Floats | None
    used: Patterns | None = None
    left: int = 0
    response: bool = False
    excess: float = 0.0
    of_few: Flags | None = None


def _along_design(problem: Problem, spectrum: Spectrum) -> Floats:
    """Each pattern's (column's) part in each effect.

    Noise in the loadings flattens a slope by a known factor. Undoing that would blow up the error of
    a weak pattern's slope, so it is shrunk towards what a pattern has in the design by chance.
    """
    flat, error = 1 - 1 / spectrum.strength, problem.df / len(problem.values) / spectrum.strength
    return spectrum.slopes[:, :-1] * flat / (flat**2 + error)


def _scores(problem: Problem, spectrum: Spectrum) -> Floats:
    along = problem.on_units(_along_design(problem, spectrum))
    scores = problem.covariance @ spectrum.directions + along
    furthest = scores[np.abs(scores).argmax(axis=0), np.arange(scores.shape[1])]
    return scores * np.sqrt(spectrum.strength - 1) * np.sign(furthest)


def two_clusters(scores: Floats) -> tuple[Flags, float]:
    """The smaller side of the best cut, and the share of the variance between the sides."""
    ordered, count = np.sort(scores - scores.mean()), len(scores)
    below = np.arange(1, count)
    between = np.cumsum(ordered)[:-1] ** 2 * count / (below * (count - below))
    cut = int(between.argmax())
    low = scores - scores.mean() <= ordered[cut]
    return low if 2 * low.sum() <= count else ~low, float(between[cut] / (ordered @ ordered))


def divides_groups(side: Flags, level: Ints) -> bool:
    """Whether these units and the others could be two batches, which share two groups."""
    shared = np.intersect1d(level[side], level[~side])
    return len(shared) > 1 and min(side.mean(), 1 - side.mean()) >= _SMALLEST_BATCH


def _is_batch(
    problem: Problem, scores: Floats, along: Floats, closest: Floats, level: Ints
) -> bool:
    """Whether the patterns hold one bad gel, or two batches that divide the same two groups, far
    better than they hold the groups. A response comes in degrees, or spares one group.

    ``closest`` combines the patterns into the one that follows the groups most.
    """
    leaning = scores @ closest
    free = scipy.linalg.null_space(np.delete(problem.design, problem.effects, axis=1).T)
    with_patterns, without = (
        free @ np.linalg.solve(free.T @ x @ free, free.T)
        for x in (problem.covariance + scores @ scores.T, problem.covariance)
    )
    pull = without @ leaning
    in_one = pull**2 > _CLUSTERED * (pull @ leaning) * without.diagonal() + 1e-12
    if in_one.any() and problem.df > _FEW_DF:  # with fewer, a weight serves a bad gel better
        return True
    cuts = leaning > np.sort(leaning)[:, None] + 1e-9 * np.ptp(leaning)
    splits = (side for side in cuts if divides_groups(side, level))
    tried = np.vstack([problem.on_units(along @ closest), *splits])
    held, whole = (np.vecdot(tried @ x, tried) for x in (with_patterns, without))
    distance = held / np.where(whole > 1e-9 * whole.max(), whole, np.nan)
    limit = _CLUSTERED_BATCH if two_clusters(leaning)[1] > _CLUSTERED else _BATCH
    return bool((distance[1:] < limit * distance[0]).any())


def _told_from_groups(learner: Learner, spectrum: Spectrum, level: Ints) -> bool:
    """Whether the patterns can be allowed for without removing real changes."""
    problem, excess = learner.problem, spectrum.strength - 1
    along, df = _along_design(problem, spectrum) * np.sqrt(excess), problem.df
    white = np.linalg.solve(np.linalg.cholesky(learner.unscaled), along)
    added = float((white**2).sum()) / max(len(white), 1)
    if added <= _HARMLESS:
        return True
    count = excess.sum() ** 2 / (excess @ excess)  # Satterthwaite's
    chance = scipy.special.fdtrc(count * len(white), count * df, added * df / excess.sum())
    if chance >= (_LEANING if df > _FEW_DF else _LEANING_WITH_FEW):
        return True
    scores = problem.covariance @ spectrum.directions * np.sqrt(excess) + problem.on_units(along)
    return _is_batch(problem, scores, along, np.linalg.svd(white)[2][0], level)


class _Own(NamedTuple):
    """The leading pattern of the spots that differ.

    Attributes:
        strength: Its variance over that of the other directions. Chance can give the ``edge``.
        loadings: Those of all spots.
        scores: The differing spots' values, summed by their loadings.
    """

    strength: float
    edge: float
    loadings: Floats
    scores: Floats

    @classmethod
    def of(cls, seen: Seen) -> "_Own | None":
        differing = ~alike(seen)
        if differing.sum() < _FEWEST_DIFFERING:
            return None
        scaled = seen.white[differing] / np.sqrt(seen.variance[differing])[:, None]
        sizes, axes = np.linalg.eigh(scaled.T @ scaled)
        loadings, edge = seen.white @ axes[:, -1], (1 + np.sqrt(len(sizes) / len(scaled))) ** 2
        scores = (loadings / seen.variance * differing) @ seen.values
        return cls(sizes[-1] / max(sizes[:-1].mean(), 1e-300), edge, loadings, scores)


def _learnt(learner: Learner, level: Ints) -> tuple[Spectrum, Flags, _Own | None]:
    """The spectrum, the spots that can show how wide the null is, and what the others still share.

    A real change is seldom equally strong in every sample, so the changed spots form a pattern of
    their own, and allowing for it would remove the change. A batch moves the other spots too, so
    those are asked first. A pattern that they lack is a batch only if it divides every group.
    """
    problem, spectrum = learner.problem, learner.learn(learner.plain, _FROM_THE_UNCHANGED)
    own, spots = _Own.of(learner.seen(spectrum)), np.ones(len(problem.values), dtype=bool)
    if own is None or own.strength < max(_OWN_STRENGTH, MARGIN * own.edge):
        return spectrum, spots, own
    squares = (problem.covariance @ problem.contrasts @ (own.scores @ problem.contrasts)) ** 2
    spread: Floats = np.bincount(level, squares) / np.maximum(np.bincount(level), 1)
    spread = spread[spread > 1e-12 * spread.max()]  # a group may have no residuals
    if len(spread) > 1 and spread.min() > _ONE_SIDED * spread.max():
        wider = learner.learn(spectrum, _FROM_ALL)
        if _told_from_groups(learner, wider, level):
            return wider, spots, _Own.of(learner.seen(wider))
    sizes = np.abs(own.loadings)
    return spectrum, sizes <= np.quantile(sizes, _UNTOUCHED) * JUST, own


def _batch_of_few(own: _Own | None, level: Ints) -> Flags | None:
    """Two clear batches that move only some spots. Those seem to differ, so no spectrum has them.

    If hardly any unit crosses over, exchanged labels are likelier, and the changes are real.
    """
    if own is None or own.strength < _CLEAR_MARGIN * own.edge:
        return None
    side, between = two_clusters(own.scores)
    share = np.bincount(level, side) / np.maximum(np.bincount(level), 1)
    crossed = (np.minimum(share, 1 - share) > _CROSSING).sum() > 1
    return side if between > _CLEARLY_TWO and crossed and divides_groups(side, level) else None


def _patterns(
    problem: Problem, scores: Floats, offset: Floats, telling: Flags
) -> tuple[Patterns, float, float]:
    """A pattern that follows the groups shows little in the residuals, but it widens the null.

    One that crosses them squarely does the opposite. But a narrow null is believed only as far as
    there are several patterns, since then more are left unlearnt.

    Also returns the ``excess`` of a Search, and by what factor the patterns lower the variance.
    """
    spots, weaker = len(telling), problem.excess(scores)[1:]
    least = max(
        _LEAST + _DOUBT / spots**0.5, 1 - 2 * float((weaker / (1 + weaker)).sum()) / problem.df
    )
    widest = np.interp(spots, _SPOTS_TO_WIDEN, (1, _MOST_WIDENED))
    limits = widest * _BEYOND_CHANCE
    plain, plain_variance, _ = estimates_of(problem, scores[:, :0], differences=True)
    estimates, variance, df = estimates_of(problem.less(offset), scores, differences=True)
    prior, inflation, excess, gain = moment_prior(variance, df), {}, 0.0, 1.0
    variance, df = prior.posterior(variance, df), (df + prior.df)[telling]
    for key, columns, weights, _ in problem.questions:
        estimate, span = estimates[key], spans(problem.terms[:, columns])[weights.any(axis=0)].max()
        if not (known := ~np.isnan(estimate.effects).all(axis=1)).any():  # for want of cells
            inflation[key] = 1.0
            continue
        squares = estimate.unscaled[0] * variance
        each = zip(
            estimate.effects[known][:, telling], np.sqrt(squares[known][:, telling]), strict=True
        )
        width = float(np.mean([_null_variance(effect, se, df) for effect, se in each]))
        typical = median(squares)
        usual = max(1, median(plain[key].unscaled[0] * plain_variance) / typical)
        slight, gain = 1 + (_SLIGHT / span) ** 2 / typical, max(gain, usual)
        if width > limits[0] * max(usual, slight):
            excess = max(excess, width / usual)
        most = max(slight, usual * float(np.interp(width / usual, limits, (widest, 1))))
        inflation[key] = max(least, min(most, width + _UNSEEN * max(width - 1, 0)))
    return Patterns(scores, offset, inflation), excess, gain


def search(
    problem: Problem, level: Ints, wanted: int | None, *, weighted: bool, recentre: bool
) -> Search:
    """``level`` is each unit's group, and ``wanted`` fixes the number of patterns.

    Weights for every gel can take up a pattern themselves, so with them the null is widened in any
    case. ``recentre`` says that the gels were normalized on the unchanged spots. The patterns
    blurred which those are, so that is finished here.
    """
    problem = informative(problem)
    spots, df = len(problem.values), problem.df
    most = most_patterns(df, spots) if spots >= FEWEST_SPOTS else 0
    if wanted is not None and wanted > most:
        raise InputError(
            f"{setting('hidden', wanted)} asks too much: {spots:,} usable spot(s) with {df} "
            f"residual df can show at most {max(most, 0)} pattern(s). Use `--hidden auto`.",
            code="too-many-patterns",
            fix={"hidden": "auto"},
        )
    if most < 1:
        return Search(problem.contrasts[:, :0], None)
    learner = Learner(problem, wanted, recentre=recentre)
    spectrum, telling, own = _learnt(learner, level)
    scores, told = _scores(problem, spectrum), _told_from_groups(learner, spectrum, level)
    allowed, used, excess = scores if told or wanted else scores[:, :0], None, 0.0
    side = _batch_of_few(own, level) if told and wanted is None else None
    if side is not None:
        allowed = np.column_stack([allowed, _BATCH_SD * (side - side.mean())])
    if allowed.size or weighted:
        offset = problem.on_units(spectrum.slopes[:, -1])
        used, excess, gain = _patterns(problem, allowed, offset, telling)
        if excess and gain < _WORTH and wanted is None:
            used, told, side = None, False, None
    shares = (spectrum.strength - 1) / (df + (spectrum.strength - 1).sum())
    return Search(scores, shares, used, 0 if told else len(shares), not telling.all(), excess, side)


def warn_of(found: Search, wanted: int | None) -> None:
    """What a user who names ``hidden`` must know of the search."""
    check = f"{COINCIDES} Check your records."
    if found.shares is None:
        warn(
            f"No hidden pattern was looked for. That takes {FEWEST_SPOTS} spots with few gaps, and 2 "
            "residual df.",
            code="hidden-not-searched",
        )
    elif found.left and wanted is not None:
        warn(
            f"What {setting('hidden', wanted)} allows for cannot be told from the groups, so it "
            "may remove real changes. `--hidden auto` leaves that in.",
            code="hidden-removes-changes",
            fix={"hidden": "auto"},
        )
    elif found.excess:
        warn(
            f"The spots differ between the groups {found.excess**0.5:.1f} times as much as noise and "
            f"patterns explain, so most of them have changed, or a batch follows the groups. {check}",
            code="hidden-follows-groups",
        )
    elif found.left:
        warn(
            f"{found.left} hidden pattern(s) were not allowed for. They lean on the groups, and may be "
            f"real changes. {check}",
            code="hidden-patterns-left",
        )
