"""The user's gels with their group differences taken out, and with fresh noise for each trial.

Residuals lack the part of the noise that the model took for effects. That part is drawn anew, with
the patterns that the spots share in the residuals. Then either the sign of each independent unit is
turned at random, so that each gel keeps its own noise, or whole samples are dealt out to the groups
anew, which keeps the patterns that gels share. Both carry real noise into the comparison.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from dige_compare.analysis.fitting import lost_for_the_gel
from dige_compare.analysis.normalizing import plan_for
from dige_compare.analysis.settings import Settings
from dige_compare.analysis.stages import Stages
from dige_compare.common.arrays import (
    Flags,
    Floats,
    Ints,
    divide,
    filled,
    membership,
    row_counts,
    row_means,
)
from dige_compare.design.design import Design
from dige_compare.design.names import codes, determines
from dige_compare.stats.gap_detection import Detection, Table, fit_detection
from dige_compare.stats.linear import apply, column_products, invert, weighted_gram
from dige_compare.stats.model import Tuning
from dige_compare.stats.moderation import fit_prior
from dige_compare.stats.stable import Gels, sample_logs, stable
from dige_compare.studies.sources import Exchange

_ROUNDS = 15
_ENOUGH_DF = 10
_OUTLIER = 4.0  # standard deviations, beyond which a value weighs less in the fit
_KNOTS = np.linspace(0.01, 0.99, 25)  # the quantiles at which a gel's response is measured
_FEWEST_GAPS = 10  # for a limit of detection


def _means_by(values: Floats, codes: Ints) -> Floats:
    """Per row, the mean of the observed values with each code."""
    members = membership(codes)
    return divide(filled(values) @ members, ~np.isnan(values) @ members)


def _loadings(scaled: Floats, complete: Flags) -> Floats:
    """Each spot's expected loading on the patterns of the residuals, in its standard deviations.

    A pattern is a principal component that stands out from the weaker half by more than chance
    allows (Marchenko and Pastur). Only the part of it that stands out is shared.
    """
    if complete.sum() <= scaled.shape[1]:
        return scaled[:, :0]
    sizes, axes = np.linalg.eigh(scaled[complete].T @ scaled[complete] / complete.sum())
    free = sizes[sizes > 0.02 * sizes.mean()]  # the model has taken the other directions
    if not len(free):
        return scaled[:, :0]
    floor = free[(len(free) - 1) // 2]
    shared = sizes > floor * (1 + np.sqrt(len(free) / complete.sum())) ** 2
    return np.asarray(scaled @ axes[:, shared] * (1 - floor / sizes[shared]) / np.sqrt(len(free)))


class Stratum:
    """Independent units or, with ``block``, the samples' deviations from their blocks' means.

    Attributes:
        measured: The noise at this level, as measured, with a column per image.
    """

    def __init__(
        self, noise: Floats, level: Floats, model: Floats, unit: Ints, block: Ints | None = None
    ) -> None:
        """``level`` is each spot's intensity, and ``unit`` each image's biological sample or block."""
        self._unit = unit
        self._block = None if block is None else block[np.unique(unit, return_index=True)[1]]
        values = self._centred(_means_by(noise, unit))
        self.measured = np.nan_to_num(values)[:, unit]
        self._model = self._centred(_means_by(model.T, unit)).T
        self._model[np.abs(self._model) < 1e-9 * np.abs(model).max(axis=0)] = 0
        self._seen = ~np.isnan(values)
        self._free = self._seen.astype(float)  # each value's share of a degree of freedom
        if self._block is not None:
            in_block = self._free @ np.equal.outer(self._block, self._block)
            self._free -= self._free / np.maximum(in_block, 1)
        self._estimate(np.nan_to_num(values), level)
        # Few units can be dealt out in few ways, so one table's accidents would recur in trial
        # after trial and pass for a fault of the pipeline. A share of their noise is drawn anew.
        df = self._fit(filled(values))[1].sum(axis=1).max()
        self._renewed = float(np.clip((_ENOUGH_DF - round(df)) / 12, 0, 0.5))
        scaled = filled(divide(self._residuals, np.sqrt(self._variance[:, None] * self._spread)))
        self._loadings = _loadings(scaled, row_counts(values) == values.shape[1])
        self._unique = np.sqrt(np.maximum(1 - (self._loadings**2).sum(axis=1, keepdims=True), 0.1))

    def _centred(self, values: Floats) -> Floats:
        if self._block is None:
            return values
        return values - _means_by(values, self._block)[:, self._block]

    def _as_seen(self, values: Floats, seen: Flags) -> Floats:
        return filled(self._centred(np.where(seen, values, np.nan)))

    def _fitted(self, values: Floats, spots: Ints | slice) -> Floats:
        moments = self._model.T @ (values * self._seen[spots] / self._spread[spots]).T
        return apply(self._inverse[..., spots], moments).T @ self._model.T

    def _fit(self, values: Floats) -> tuple[Floats, Floats]:
        """By weighted least squares. Gives each value's weighted square, and its share of the df."""
        p, weights = self._model.shape[1], (self._free > 0) / self._spread
        products = column_products(self._model)
        self._inverse = invert((products @ weights.T).reshape(p, p, -1))[0]
        self._residuals = (values - self._fitted(values, slice(None))) * self._seen
        leverage = (self._inverse.reshape(p * p, -1).T @ products) * weights
        return self._residuals**2 / self._spread, np.maximum(self._free - leverage, 0)

    def _estimate(self, values: Floats, level: Floats) -> None:
        """Each spot's variance, and each value's multiple of it, in turn as in EM.

        The multiple is its unit's, and more for an outlier. A fit that followed outliers would
        spread them over their group, and the turned signs would make differences of them.
        """
        self._spread = np.ones_like(values)
        self._variance, self._df = 0 * level, np.ones(len(level))
        for step in range(_ROUNDS + 1):
            squares, free = self._fit(values)
            df = free.sum(axis=1).round()
            variance = divide(squares.sum(axis=1), df)
            if (variance > 0).sum() < 2:  # the model takes all of this level's noise
                return
            prior = fit_prior(variance, df, Tuning(prior="trend"), level)
            self._variance = prior.posterior(variance, df)
            self._df = np.minimum(prior.df + df, 1e6)
            if step < _ROUNDS - 1:  # one more spot's worth keeps a unit without residuals in place
                seen = np.nansum(divide(squares, self._variance[:, None]), axis=0)
                self._spread *= (seen + 1) / (free.sum(axis=0) + 1)
            elif step < _ROUNDS:  # each value against the variance that its spot has without it
                single = divide(squares, np.where(free > 1e-6, free, 0))
                rest = divide((self._variance * self._df)[:, None] - single, self._df[:, None] - 1)
                excess = np.nan_to_num(divide(single, rest) / _OUTLIER**2)
                self._spread *= np.clip(excess**2, 1, 1e4)

    def draw(self, spots: Ints, rng: np.random.Generator, *, turn: bool) -> Floats:
        """New noise for some spots, with a column per image, and if asked with turned signs."""
        df, seen = self._df[spots], self._seen[spots]
        variance = self._variance[spots] * df / rng.chisquare(df)
        drawn = rng.normal(size=seen.shape) * self._unique[spots]
        drawn += self._loadings[spots] @ rng.normal(size=(self._loadings.shape[1], seen.shape[1]))
        drawn *= np.sqrt(variance[:, None] * self._spread[spots])
        drawn = self._as_seen(drawn, seen)
        fitted = self._fitted(drawn, spots)
        whole = fitted + np.sqrt(1 - self._renewed) * self._residuals[spots]
        whole += np.sqrt(self._renewed) * (drawn - fitted)
        if turn:
            signs = rng.choice((-1.0, 1.0), seen.shape[1])
            whole *= signs if self._block is None else signs[self._block]
        return self._as_seen(whole, seen)[:, self._unit]


def _regrouping(design: Design, covariates: Floats) -> Exchange:
    """Independent units trade places if their images match in number and dye.

    Where the groups differ within a pair, subject or gel, nothing is traded. Turning the sign of
    such a block's noise keeps what its images share, and for a pair it is the same as regrouping.
    ``covariates`` has a row per sample image. It lines up the visits of two subjects.
    """
    unit = design.sample if design.block is None else design.block
    dye = codes(design.sheet["dye"]) if "dye" in design.sheet else 0 * unit
    alone = design.standards is None or determines(design.standards, unit)
    free = alone and determines(unit, design.level)

    def kind(images: Ints) -> Any:
        return (*codes(design.sample[images]), *dye[images]) if free else images[0]

    return Exchange(unit, design.level, np.lexsort((dye, design.sample, *covariates.T)), kind)


def _completed(logs: Floats, gaps: Flags, model: Floats) -> tuple[Floats, Detection]:
    """The logs with a value under the limit in each of the ``gaps`` that is put down to faintness.

    Each trial then decides anew which values are too faint to see. Other gaps stay with their images.
    """
    rng, some, logs = np.random.default_rng(0), row_counts(logs) > 0, logs.copy()
    curve, forecast = fit_detection(Table(logs, gaps, np.zeros(logs.shape)), model)
    (z, sharpness), lost = forecast.standardized(curve), curve.lost[:, None]
    # A spot that a whole group lacks has no forecast, and is faint there. Were its gaps kept, they
    # would carry a real change into the trials, where a call on it counts as false.
    z = np.where(forecast.usable, z, 1)
    chance = np.maximum(special.ndtr(z), 1e-12)
    share = np.where(forecast.usable, 1 - lost / (lost + (1 - lost) * chance), 1)
    faint = gaps[some].T & (rng.random(z.shape) < share)
    # The blurred reading lay under the limit, and the value is drawn given that reading.
    reading = special.ndtri(chance * (1 - rng.random(z.shape)))
    pull = forecast.variance * sharpness**2
    drawn = curve.limit[:, None] + (pull * reading - z) / sharpness
    drawn += rng.normal(0, curve.blur, z.shape) * np.sqrt(pull)
    logs[some] = np.where(faint.T, drawn.T, logs[some])
    # Each image gets the limit that leaves it as many faint gaps as it has.
    readings = np.sort(logs + rng.normal(0, curve.blur, logs.shape), axis=0)
    return logs, replace(curve, limit=readings[faint.sum(axis=1), np.arange(logs.shape[1])])


def _model(design: Design) -> tuple[Floats, Flags]:
    """With a row per sample image: the whole model, and which of its columns are not of the groups."""
    layout = design.layout()
    ones = np.ones((len(design.level), 1))
    if layout.model is None:
        return np.column_stack([ones, design.level]), np.array([True, False])
    terms = layout.model.terms
    others = [design.group not in x.variables for x in terms for _ in x.columns.T]
    return np.hstack([ones, *(x.columns[layout.unit] for x in terms)]), np.array([True, *others])


def _coefficients(logs: Floats, model: Floats) -> Floats:
    inverse = invert(weighted_gram(model, ~np.isnan(logs).T))[0]
    return apply(inverse, model.T @ np.nan_to_num(logs).T).T


def _strata(residuals: Floats, level: Floats, model: Floats, design: Design) -> list[Stratum]:
    """The levels at which the groups differ: samples; or within blocks, between them, or both."""
    if design.block is None:
        return [Stratum(residuals, level, model, design.sample)]
    block, strata = codes(design.block), []
    if not determines(block, design.level):
        strata.append(Stratum(residuals, level, model, design.sample, block))
    samples = np.unique(design.sample, return_index=True)[1]
    make_up = membership(block[samples]).T @ membership(design.level[samples])
    if np.linalg.matrix_rank(make_up) > 1:
        strata.append(Stratum(residuals, level, model, block))
    return strata


class Noise:
    """Trials are made on the scale on which the gels agree, and then read as each gel would.

    Attributes:
        regrouping: How whole samples can trade places.
        detection: The limit of detection, if the gaps show one.
    """

    def __init__(self, stages: Stages, settings: Settings) -> None:
        design, self._volumes = stages.design, stages.volumes.copy()
        plan = plan_for(design, settings, stages.facts)
        self._images, self._standards = design.images, design.standards
        self._read = sample_logs(self._volumes, plan)
        logs = sample_logs(stable(self._volumes, Gels(design.level, plan)).values, plan)
        self._matched = np.nanquantile(logs, _KNOTS, axis=0).T
        self._bias = np.nanquantile(self._read, _KNOTS, axis=0).T - self._matched
        model, others = _model(design)
        self.regrouping = _regrouping(design, model[:, others])
        self.detection: Detection | None = None
        if not plan.ratios:  # a ratio does not show how faint a spot is
            logs = self._complete(logs, design, model)
        residuals = logs - _coefficients(logs, model) @ model.T
        self._strata = _strata(residuals, row_means(logs), model, design)
        self._rest = residuals - sum(stratum.measured for stratum in self._strata)
        # The effects of batches and other factors stay in place, less the share that is noise.
        # With it, a test that ignores a harmless batch would fail.
        rng, centred = np.random.default_rng(0), (model - model.mean(axis=0)) * others
        noise = 0 * logs + self._noise(np.arange(len(logs)), rng, turn=True)
        effects, by_chance = (_coefficients(x, model) @ centred.T for x in (logs, noise))
        real = 1 - np.sum(by_chance**2) / max(np.sum(effects**2), 1e-12)
        self._fixed = filled(row_means(logs))[:, None] + np.sqrt(max(real, 0)) * effects

    def _noise(self, spots: Ints, rng: np.random.Generator, *, turn: bool) -> Floats:
        return self._rest[spots] + sum(x.draw(spots, rng, turn=turn) for x in self._strata)

    def _complete(self, logs: Floats, design: Design, model: Floats) -> Floats:
        """Give a volume to the values that were too faint to see."""
        samples, unit = self._volumes[:, self._images], np.ones_like(logs)
        if self._standards is not None:
            standards = self._volumes[:, self._standards]
            standards = np.log2(np.where(standards > 0, standards, np.nan))
            unit = np.exp2(standards - row_means(standards)[:, None])
        gaps = np.isnan(samples) & (row_counts(logs) > 0)[:, None]
        gaps &= ~lost_for_the_gel(self._volumes, samples, design)
        if gaps.sum() < _FEWEST_GAPS:
            return logs
        logs, self.detection = _completed(logs, gaps, model)
        self._read = np.where(gaps, logs, self._read)
        self._volumes[:, self._images] = np.where(gaps, np.exp2(self._read) * unit, samples)
        return logs

    def volumes(
        self, spots: Ints, changes: Floats, rng: np.random.Generator, *, regroup: bool = False
    ) -> Floats:
        """Some spots' volumes on all images, with log2 ``changes`` added to the sample images.

        The signs of the units' noise are turned, or with ``regroup`` the units trade places.
        """
        source = self.regrouping.draw(rng) if regroup else np.arange(len(self._images))
        logs = self._fixed[spots] + changes + self._noise(spots, rng, turn=not regroup)[:, source]
        bias = np.array(list(map(np.interp, logs.T, self._matched[source], self._bias[source]))).T
        volumes = self._volumes[spots]
        samples = volumes[:, self._images[source]]
        samples *= np.exp2(filled(logs + bias - self._read[spots][:, source]))
        if (curve := self.detection) is not None:
            samples[rng.normal(logs, curve.blur) < curve.limit[source]] = np.nan
        volumes[:, self._images] = samples
        if self._standards is not None:
            volumes[:, self._standards] = volumes[:, self._standards[source]]
        return volumes
