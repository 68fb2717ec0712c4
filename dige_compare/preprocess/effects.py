"""A quick estimate of each spot's effects and their variances, in any design. Gels are rows here."""

import numpy as np

from dige_compare.common.arrays import Floats, Ints, filled, median, membership
from dige_compare.inference.linear import apply, invert, weighted_gram

_PRIOR_DF = 4
_LEAST_VARIANCE = 1e-12


class Effects:
    """Least squares on each spot's observed images, with variances from independent units.

    Attributes:
        usable: The spots whose values determine every effect, with some to spare.
    """

    def __init__(self, logs: Floats, model: Floats, unit: Ints) -> None:
        """``model`` has an intercept first, and no redundant column."""
        seen = ~np.isnan(logs)
        self._complete = bool(seen.all())
        inverse, kept = invert(weighted_gram(model, seen[:, :1] if self._complete else seen))
        self.usable = kept.all(axis=0) & (seen.sum(axis=0) > model.shape[1])
        self._inverse = inverse if self._complete else inverse[..., self.usable]
        self._model, self._seen = model, seen.compress(self.usable, axis=1)
        self._members = membership(unit).T
        # Residuals are smaller than the errors. This is by how much, for each effect, without gaps.
        solver = invert((model.T @ model)[..., None])[0][..., 0] @ model.T
        remainder = np.eye(len(model)) - model @ solver
        self._kept = [
            ((self._members @ (remainder * row).T) ** 2).sum() / (row @ row) for row in solver
        ]

    def of(self, logs: Floats) -> tuple[Floats, Floats]:
        """The effects (rows) of the usable spots, and their variances.

        A variance is the sum over units of the squared contribution of the unit's residuals, so
        it is right for pairs and repeats too. It is then drawn towards the median over spots.
        """
        y = logs if self._complete else filled(logs.compress(self.usable, axis=1))
        effects = apply(self._inverse, self._model.T @ y)
        residuals = y - self._model @ effects
        if not self._complete:
            residuals *= self._seen
        df = max(len(self._members) - 1, 1)
        variances = np.empty((len(effects) - 1, y.shape[1]))
        for k in range(1, len(effects)):
            unscaled = self._inverse[k, k]
            by_unit = self._members @ (residuals * (self._model @ self._inverse[k]))
            own = np.einsum("ij,ij->j", by_unit, by_unit) / (unscaled * max(self._kept[k], 1e-9))
            typical = max(median(own), _LEAST_VARIANCE)
            variances[k - 1] = unscaled * (_PRIOR_DF * typical + df * own) / (_PRIOR_DF + df)
        return effects[1:], variances
