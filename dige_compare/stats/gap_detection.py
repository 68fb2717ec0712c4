"""How the chance that a value goes missing depends on its strength, estimated from a whole table."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy

from dige_compare.common import arrays
from dige_compare.common.arrays import Flags, Floats, Ints, blocks
from dige_compare.common.errors import InputError, collect_warnings
from dige_compare.stats.gap_equations import Design, rank
from dige_compare.stats.gap_likelihood import Likelihood, Peak, Readings, density
from dige_compare.stats.model import Tuning
from dige_compare.stats.moderation import moderate

_NEVER = 1e-100  # stands for a chance of 0 whose logarithm is taken
_BLUR = 0.5  # log2; the centre of its prior
_BELOW_SD = 0.1  # log2; how far a limit may lie below the faintest value
_STRONG = 0.02  # a value that is less likely to be too faint shows the loss alone
_MOST_CLUSTERING, _MOST_SCATTER = 0.5, 0.9  # the latter as a share of the squared blur
_OWN_BLUR = 1.5  # log2; more blur than this comes from spots that differ in their limits
_ROUNDS = 100


class Table(NamedTuple):
    """Values with a row per spot and a column per sample, and what else is known of their gaps.

    Attributes:
        counted: The gaps that count as evidence.
        offset: What turns a value into a strength: on DIGE gels, the log of the standard.
    """

    values: Floats
    counted: Flags
    offset: Floats

    def of(self, spots: Flags | Ints | slice) -> "Table":
        return Table(self.values[spots], self.counted[spots], self.offset[spots])


@dataclass(frozen=True, eq=False)
class Detection:
    """A value of strength y is missing with the chance lost + (1 - lost) Phi((limit - y) / blur).

    Attributes:
        limit: Of each sample.
        lost: Each sample's share of values that are lost at any strength.
        scatter: The SD of the spots' own limits. It is part of the blur.
        clustering: The correlation between the losses of one spot.
    """

    limit: Floats
    lost: Floats
    blur: float
    scatter: float = 0.0
    clustering: float = 0.0

    @property
    def details(self) -> dict[str, float]:
        return {
            "gap_limit": float(self.limit.mean()),
            "gap_lost": float(self.lost.mean()),
            "gap_blur": self.blur,
            "gap_scatter": self.scatter,
            "gap_clustering": self.clustering,
        }

    def of(self, samples: Ints) -> "Detection":
        return replace(self, limit=self.limit[samples], lost=self.lost[samples])

    def _spot_loss(self, seen: Ints, gaps: Ints) -> Floats:
        """The geometric mean of the beta-binomial chances of a spot's gaps, if that is higher."""
        lost = self.lost[:, None] + np.zeros(len(gaps))
        if self.clustering < 1e-6:
            return lost
        size, counts = 1 / self.clustering - 1, np.arange(max(gaps.max(initial=0), 1)) + 1
        shape, gaps = self.lost[:, None] * size, np.maximum(gaps, 1)
        logs = (scipy.special.gammaln(shape + counts) - scipy.special.gammaln(shape))[:, gaps - 1]
        logs -= scipy.special.gammaln(size + seen + gaps) - scipy.special.gammaln(size + seen)
        return np.maximum(lost, np.exp(logs / gaps))

    def _spot_limit(self, above: Floats, known: Flags, sharpness: Floats, lost: Floats) -> Floats:
        """The likeliest shift of each spot's limits. The last row is its prior.

        Its gaps may be losses or faintness, so one climb starts at 0 and one at its mean strength.
        """
        readings = Readings(above, 0 * above, known, sharpness, lost, 0 * above)
        readings = readings.with_priors(1, self.scatter**-2)
        spots, ones = np.tile(np.arange(above.shape[1]), 2), Design(np.ones((len(above) + 1, 1)))
        level = (above * known).sum(axis=0) / known.sum(axis=0)
        start = np.outer([1 / ones.matrix[0, 0], 0], np.append(0 * level, level))
        peaks = Likelihood.of_all(readings, ones).of(spots).climb(start)
        peak = Peak(*(x.reshape(*x.shape[:-1], 2, -1) for x in peaks)).highest()
        return peak.coefficients[0] * ones.matrix[0]

    def readings(self, table: Table, sd: Floats, weights: Floats) -> Readings:
        """The spots about their seen means, in units of their SDs."""
        values, gap = np.ascontiguousarray(table.values.T), np.ascontiguousarray(table.counted.T)
        seen, centre = ~np.isnan(values), arrays.row_means(table.values)
        limit = self.limit[:, None] - table.offset.T
        blur = np.sqrt(self.blur**2 - self.scatter**2)
        sharpness = 1 / np.sqrt(1 / weights[:, None] + (blur / sd) ** 2)
        lost = self._spot_loss(seen.sum(axis=0), gap.sum(axis=0))
        if self.scatter > 0:
            # The shift is fitted as if nothing had changed, so it explains gaps away first. To be
            # seen is to be above the limit, which is a gap's term with the sign turned.
            limit += self._spot_limit(
                arrays.filled(np.where(seen, values, centre) - limit),
                seen | gap,
                np.where(seen, 1 / blur, -sharpness / sd),
                np.where(seen, _NEVER, lost),
            )
        value = (np.where(seen, values, limit) - centre) / sd
        precision, share = seen * weights[:, None], sharpness**2 / weights[:, None]
        return Readings(value, precision, gap, sharpness, lost, share)


class Forecasts(NamedTuple):
    """Each value's strength as the spot's other samples predict it, beside whether it was seen.

    A value has no say in its own forecast, so the forecasts show without bias how gaps depend on
    strength. Samples are rows, and only ``usable`` cells mean anything: a spot that is absent from
    a whole group has no forecast there.
    """

    strength: Floats
    variance: Floats
    gap: Flags
    usable: Flags

    def standardized(self, detection: Detection) -> tuple[Floats, Floats]:
        """How many SDs each lies below its limit, and one over that SD."""
        sharpness = 1 / np.sqrt(self.variance + detection.blur**2)
        return (detection.limit[:, None] - self.strength) * sharpness, sharpness


class _Forecaster:
    """Each spot's fit about its mean: at first to its seen values alone, and later to its gaps too."""

    def __init__(self, table: Table, design: Design) -> None:
        self._table, self._design = table, design
        self._centre, seen = arrays.row_means(table.values), ~np.isnan(table.values.T)
        y, some = arrays.filled(table.values.T - self._centre), np.flatnonzero(~seen.all(axis=0))
        self._means, self._weights = design.means(design.moments(y)), seen * 1.0
        self._means[:, some] = design.means(design.fit(self._weights[:, some], y[:, some])[0])
        self._leverage = leverage = (design.matrix**2).sum(axis=1)[:, None] + 0 * y
        self._some, leverage[:, some] = some, design.leverages(seen[:, some])
        self._usable = np.where(seen, leverage < 1 - 1e-4, table.counted.T & np.isfinite(leverage))
        self._pull = (y - self._means) * seen
        squares, df = (self._pull**2).sum(axis=0), seen.sum(axis=0) - rank(leverage, seen)
        squares[squares < 1e-14 * (y**2).sum(axis=0)] = 0  # an exact fit
        with collect_warnings():  # they would be about a prior that no test uses
            noise = moderate(arrays.divide(squares, df), df, table.values, Tuning())
        self.sd = np.sqrt(noise.variance)

    def allow_for(self, detection: Detection) -> None:
        some, sd, design = self._some, self.sd[self._some], self._design
        readings = detection.readings(self._table.of(some), sd, np.ones(len(self._means)))
        surface = Likelihood.of_all(readings, design)
        peak = surface.peaks(np.isinf(self._leverage[:, some])).highest().coefficients
        _, slope, curvature, *_ = surface.at(peak)
        self._means[:, some], self._pull[:, some] = design.means(peak[:-1]) * sd, slope * sd
        self._weights[:, some] = weights = np.maximum(curvature, 0)
        self._leverage[:, some] = design.leverages(weights)

    def forecasts(self) -> Forecasts:
        leverage, (values, _, offset) = np.where(self._usable, self._leverage, 0), self._table
        doubt = leverage / (1 - self._weights * leverage)
        strength = self._centre + self._means - doubt * self._pull + offset.T
        return Forecasts(strength, self.sd**2 * (1 + doubt), np.isnan(values.T), self._usable)


def _unpacked(x: Floats) -> Detection:
    limit, logit = np.split(x[:-1], 2)
    return Detection(limit, scipy.special.expit(logit), float(_BLUR * np.exp(x[-1])))


def _misfit(points: Forecasts, curve: Detection) -> tuple[float, Floats, Floats]:
    """The negative log likelihood, and for each sample its gradient and Hessian.

    These are in the sample's limit, the logit of its loss, and the log of the blur.
    """
    (z, sharpness), lost = points.standardized(curve), curve.lost[:, None]
    shown = np.maximum((1 - lost) * scipy.special.ndtr(-z), 1e-12)
    chance = np.where(points.usable, np.where(points.gap, 1 - shown, shown), 1)
    pull = np.where(points.gap, 1, -1) * points.usable / chance
    share, squares = (curve.blur * sharpness) ** 2, z * z
    steep = (1 - lost) * density(z) * pull
    by_limit, by_loss, by_blur = steep * sharpness, shown * lost * pull, -steep * z * share
    slopes = np.stack([by_limit, by_loss, by_blur], axis=1)
    totals, lost = slopes.sum(axis=2), curve.lost
    bends = np.empty((len(z), 3, 3))
    bends[:, 1] = bends[:, :, 1] = -lost[:, None] * totals
    bends[:, 1, 1] = (1 - 2 * lost) * totals[:, 1]
    bends[:, 0, 0] = -(by_limit * z * sharpness).sum(axis=1)
    bends[:, 0, 2] = bends[:, 2, 0] = (by_limit * share * (squares - 1)).sum(axis=1)
    bends[:, 2, 2] = (by_blur * (share * (squares - 3) + 2)).sum(axis=1)
    return -float(np.log(chance).sum()), -totals, slopes @ slopes.swapaxes(1, 2) - bends


def _posterior(x: Floats, points: Forecasts, faintest: float) -> tuple[float, Floats, Floats]:
    """The negative log posterior, with its gradient and Hessian.

    The samples' limits and logits have an SD of 1 about their means, and so has the log blur
    about its centre. Half a loss and half a seen value are added to the table.
    """
    curve, n = _unpacked(x), len(x) // 2
    hessian = np.eye(len(x))
    hessian[:n, :n] -= 1 / n
    hessian[n:-1, n:-1] -= 1 / n
    gradient, spread = hessian @ x, curve.lost * (1 - curve.lost)
    below = np.minimum(curve.limit - faintest, 0) / _BELOW_SD
    value = float(x @ gradient + below @ below - np.log(spread).mean()) / 2
    gradient[:-1] += np.concatenate([below / _BELOW_SD, (curve.lost - 0.5) / n])
    hessian += np.diag(np.concatenate([(below < 0) / _BELOW_SD**2, spread / n, [0]]))
    places = np.column_stack([np.arange(n), np.arange(n, 2 * n), np.full(n, 2 * n)])
    for block in blocks(points.gap.shape[1], 100 * n):
        misfit = _misfit(Forecasts(*(field[:, block] for field in points)), curve)  # type: ignore[arg-type]
        value += misfit[0]
        np.add.at(gradient, places, misfit[1])
        np.add.at(hessian, (places[:, :, None], places[:, None]), misfit[2])
    return value, gradient, hessian


def _fitted(points: Forecasts, start: Detection, faintest: float) -> Detection:
    """By Newton's method, with every curvature taken as positive."""
    x = np.concatenate([start.limit, scipy.special.logit(start.lost), [np.log(start.blur / _BLUR)]])
    value, gradient, hessian = _posterior(x, points, faintest)
    for _ in range(_ROUNDS):
        try:
            step = -scipy.linalg.cho_solve(scipy.linalg.cho_factor(hessian), gradient)
        except np.linalg.LinAlgError:  # some curvature is negative
            sizes, axes = np.linalg.eigh(hessian)
            step = -axes @ (gradient @ axes / (np.abs(sizes) + 1e-9))
        if -step @ gradient < 1e-7:
            return _unpacked(x + step)
        step /= max(1, np.abs(step).max() / 2)
        while (tried := _posterior(x + step, points, faintest))[0] > value:
            step /= 3
            if np.abs(step).max() < 1e-7:
                return _unpacked(x)
        x, (value, gradient, hessian) = x + step, tried
    return _unpacked(x)


def _first_guess(points: Forecasts, faintest: float) -> Detection:
    """The stronger half shows the loss, and the other gaps are those of the faintest values."""
    strength, gap, n = points.strength[points.usable], points.gap[points.usable], len(points.gap)
    strong = gap[strength >= arrays.median(strength)]
    lost = (strong.sum() + 0.5) / (len(strong) + 1)
    limit = np.quantile(strength, max(0, (gap.mean() - lost) / (1 - lost)))
    return Detection(np.full(n, max(limit, faintest)), np.full(n, lost), _BLUR)


def _with_differences(curve: Detection, points: Forecasts, design: Design) -> Detection:
    """Add how far spots differ in their loss and their limit, by the moments of their gaps."""
    (z, sharpness), lost = points.standardized(curve), curve.lost[:, None]
    clear = scipy.special.ndtr(-z)
    surprise = (points.gap - 1 + (1 - lost) * clear) * points.usable
    by_limit = (1 - lost) * density(z) * sharpness * points.usable
    by_loss = np.sqrt(lost * (1 - lost)) * clear * points.usable
    hat, others = design.matrix @ design.matrix.T, 1 - np.eye(len(z))
    apart = others * (np.abs(hat) < 0.45 * hat.diagonal().mean())  # they hardly predict each other

    def products(x: Floats, pairs: Floats) -> Floats:
        return (x * (pairs @ x)).sum(axis=0)

    strong = clear > 1 - _STRONG
    together, most = (products(x * strong, others).sum() for x in (surprise, by_loss))
    clustering = float(np.clip(together / max(most, 1), 0, _MOST_CLUSTERING))
    each = products(surprise * by_limit, apart) - clustering * products(by_limit * by_loss, apart)
    # What lies within two standard errors of 0 is noise, and would only cost power.
    excess = each.sum() - 4 * (each @ each) / each.sum() if each.sum() > 0 else 0
    variance = excess / max(products(by_limit**2, apart).sum(), 1)
    variance = max(variance, curve.blur**2 - _OWN_BLUR**2)  # small groups hide most of the scatter
    scatter = float(np.sqrt(np.clip(variance, 0, _MOST_SCATTER * curve.blur**2)))
    return replace(curve, scatter=scatter, clustering=clustering)


def fit_detection(table: Table, design: Floats) -> tuple[Detection, Forecasts]:
    """The curve of a table whose samples have this design, and the forecasts that it rests on."""
    table = table.of(arrays.row_counts(table.values) > 0)
    forecaster = _Forecaster(table, basis := Design(design))
    if not (forecaster.sd > 0).all():
        raise InputError(
            "Too few spots have replicate values to learn from them why values are missing. "
            "Use `--gaps ignore`.",
            code="no-gap-model",
            fix={"gaps": "ignore"},
        )
    faintest, points = float(np.nanmin(table.values + table.offset)), forecaster.forecasts()
    forecaster.allow_for(curve := _fitted(points, _first_guess(points, faintest), faintest))
    points = forecaster.forecasts()
    return _with_differences(_fitted(points, curve, faintest), points, basis), points
