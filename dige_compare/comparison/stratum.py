"""Fresh noise for one level of a design, made from the residuals at that level.

Residuals lack the part of the noise that the model took for effects. That part is drawn anew, with
the patterns that the spots share in the residuals. Then the sign of each independent unit can be
turned at random, which carries real noise into the comparison of the groups. No value leaves its
gel, so each gel keeps its own noise.
"""

import numpy as np

from dige_compare.common.arrays import Flags, Floats, Ints, divide, filled, membership, row_counts
from dige_compare.inference.linear import apply, column_products, invert
from dige_compare.inference.moderation import fit_prior
from dige_compare.inference.tuning import Tuning

_ROUNDS = 15
_ENOUGH_DF = 10
_OUTLIER = 4.0  # standard deviations, beyond which a value weighs less in the fit


def means_by(values: Floats, codes: Ints) -> Floats:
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
        values = self._centred(means_by(noise, unit))
        self.measured = np.nan_to_num(values)[:, unit]
        self._model = self._centred(means_by(model.T, unit)).T
        self._model[np.abs(self._model) < 1e-9 * np.abs(model).max(axis=0)] = 0
        self._seen = ~np.isnan(values)
        self._free = self._seen.astype(float)  # each value's share of a degree of freedom
        if self._block is not None:
            self._free -= self._free / np.maximum(
                self._free @ np.equal.outer(self._block, self._block), 1
            )
        self._estimate(np.nan_to_num(values), level)
        # Few units can be dealt out in few ways, so one table's accidents would recur in trial
        # after trial and pass for a fault of the pipeline. A share of their noise is drawn anew.
        df = self._fit(filled(values))[1].sum(axis=1).max()
        self._renewed = float(np.clip((_ENOUGH_DF - round(df)) / 12, 0, 0.5))
        scaled = filled(divide(self._residuals, np.sqrt(self._variance[:, None] * self._spread)))
        self._loadings = _loadings(scaled, row_counts(values) == values.shape[1])
        self._own = np.sqrt(np.maximum(1 - (self._loadings**2).sum(axis=1, keepdims=True), 0.1))

    def _centred(self, values: Floats) -> Floats:
        return (
            values
            if self._block is None
            else values - means_by(values, self._block)[:, self._block]
        )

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
        self._spread, self._variance, self._df = (
            np.ones_like(values),
            0 * level,
            np.ones(len(level)),
        )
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
                own = divide(squares, np.where(free > 1e-6, free, 0))
                rest = divide((self._variance * self._df)[:, None] - own, self._df[:, None] - 1)
                self._spread *= np.clip(np.nan_to_num(divide(own, rest) / _OUTLIER**2) ** 2, 1, 1e4)

    def draw(self, spots: Ints, rng: np.random.Generator, *, turn: bool) -> Floats:
        """New noise for some spots, with a column per image, and if asked with turned signs."""
        df, seen = self._df[spots], self._seen[spots]
        variance = self._variance[spots] * df / rng.chisquare(df)
        drawn = rng.normal(size=seen.shape) * self._own[spots]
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
