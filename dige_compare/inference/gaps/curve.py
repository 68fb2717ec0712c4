"""Estimating from a whole table how the chance of a gap depends on strength."""

from dataclasses import replace

import numpy as np
from scipy import special

from dige_compare.common.arrays import Floats, blocks, median, row_counts
from dige_compare.common.errors import InputError, collect_warnings
from dige_compare.inference.gaps.detection import Detection, Table
from dige_compare.inference.gaps.forecasts import Forecasts, forecasts
from dige_compare.inference.gaps.likelihood import density
from dige_compare.inference.linear import in_blocks, independent, least_squares
from dige_compare.inference.moderation import moderate
from dige_compare.inference.tuning import Tuning

_BLUR = 0.5  # log2; the centre of its prior
_BELOW_SD = 0.1  # log2; how far a limit may lie below the faintest value
_STRONG = 0.02  # a value that is less likely to be too faint shows the loss alone
_MOST_CLUSTERING, _MOST_SCATTER = 0.5, 0.9  # the latter as a share of the squared blur
_OWN_BLUR = 1.5  # log2; more blur than this comes from spots that differ in their limits
_ROUNDS = 100


def _unpacked(x: Floats) -> Detection:
    limit, logit = np.split(x[:-1], 2)
    return Detection(limit, special.expit(logit), float(_BLUR * np.exp(x[-1])))


def _misfit(points: Forecasts, curve: Detection) -> tuple[float, Floats, Floats]:
    """The negative log likelihood, and for each sample its gradient and Hessian.

    These are in the sample's limit, the logit of its loss, and the log of the blur.
    """
    (z, sharpness), lost = points.standardized(curve), curve.lost[:, None]
    shown = np.maximum((1 - lost) * special.ndtr(-z), 1e-12)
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
        own = _misfit(Forecasts(*(field[:, block] for field in points)), curve)  # type: ignore[arg-type]
        value += own[0]
        np.add.at(gradient, places, own[1])
        np.add.at(hessian, (places[:, :, None], places[:, None]), own[2])
    return value, gradient, hessian


def _fitted(points: Forecasts, start: Detection, faintest: float) -> Detection:
    """By Newton's method, with every curvature taken as positive."""
    x = np.concatenate([start.limit, special.logit(start.lost), [np.log(start.blur / _BLUR)]])
    value, gradient, hessian = _posterior(x, points, faintest)
    for _ in range(_ROUNDS):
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
    strong = gap[strength >= median(strength)]
    lost = (strong.sum() + 0.5) / (len(strong) + 1)
    limit = np.quantile(strength, max(0, (gap.mean() - lost) / (1 - lost)))
    return Detection(np.full(n, max(limit, faintest)), np.full(n, lost), _BLUR)


def _with_differences(curve: Detection, points: Forecasts, design: Floats) -> Detection:
    """Add how far spots differ in their loss and their limit, by the moments of their gaps."""
    (z, sharpness), lost = points.standardized(curve), curve.lost[:, None]
    clear = special.ndtr(-z)
    surprise = (points.gap - 1 + (1 - lost) * clear) * points.usable
    by_limit = (1 - lost) * density(z) * sharpness * points.usable
    by_loss = np.sqrt(lost * (1 - lost)) * clear * points.usable
    hat, others = design @ np.linalg.pinv(design), 1 - np.eye(len(design))
    apart = others * (np.abs(hat) < 0.45 * hat.diagonal().mean())  # they hardly predict each other

    def products(x: Floats, pairs: Floats) -> Floats:
        return np.asarray((x * (pairs @ x)).sum(axis=0))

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
    table = table.of(row_counts(table.values) > 0)
    fits = list(in_blocks(least_squares, table.values, design))
    variance, df = np.hstack([x.variance for x in fits]), np.hstack([x.df for x in fits])
    with collect_warnings():  # they would be about a prior that no test uses
        sd = np.sqrt(moderate(variance, df, table.values, Tuning()).variance)
    if not (sd > 0).all():
        raise InputError(
            "Too few spots have replicate values to learn from them why values are missing. "
            "Use `--gaps ignore`."
        )
    design = np.linalg.qr(design[:, independent(design)])[0]
    faintest = float(np.nanmin(table.values + table.offset))
    points = forecasts(table, design, sd, None)
    curve = _fitted(points, _first_guess(points, faintest), faintest)
    points = forecasts(table, design, sd, curve)
    return _with_differences(_fitted(points, curve, faintest), points, design), points
