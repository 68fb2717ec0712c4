"""The chance that a value goes missing, and what that makes of a spot's gaps."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from dige_compare.common.arrays import Flags, Floats, Ints, filled, row_means
from dige_compare.inference.gaps.likelihood import Readings, climb, highest

_NEVER = 1e-100  # stands for a chance of 0 whose logarithm is taken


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
        limit, lost = self.limit[samples], self.lost[samples]
        return Detection(limit, lost, self.blur, self.scatter, self.clustering)

    def _own_loss(self, seen: Ints, gaps: Ints) -> Floats:
        """The geometric mean of the beta-binomial chances of a spot's gaps, if that is higher."""
        lost = self.lost[:, None] + np.zeros(len(gaps))
        if self.clustering < 1e-6:
            return lost
        size, counts = 1 / self.clustering - 1, np.arange(max(gaps.max(initial=0), 1)) + 1
        shape, gaps = self.lost[:, None] * size, np.maximum(gaps, 1)
        logs = (special.gammaln(shape + counts) - special.gammaln(shape))[:, gaps - 1]
        logs -= special.gammaln(size + seen + gaps) - special.gammaln(size + seen)
        return np.asarray(np.maximum(lost, np.exp(logs / gaps)))

    def _own_limit(self, above: Floats, known: Flags, sharpness: Floats, lost: Floats) -> Floats:
        """The likeliest shift of each spot's limits. The last row is its prior.

        Its gaps may be losses or faintness, so one climb starts at 0 and one at its mean strength.
        """
        rows = above, 0 * above, known, sharpness, lost
        prior = 0.0, self.scatter**-2, False, 1.0, 0.0
        count = above.shape[1]
        parts = [np.vstack([x, np.full(count, y)]) for x, y in zip(rows, prior, strict=True)]
        spots, ones = np.tile(np.arange(count), 2), np.ones((len(above) + 1, 1))
        level = (above * known).sum(axis=0) / known.sum(axis=0)
        peaks = climb(Readings(*parts).of(spots), ones, np.append(0 * level, level)[None])
        return highest(peaks, spots).coefficients

    def readings(self, table: Table, sd: Floats, weights: Floats) -> Readings:
        """The spots about their seen means, in units of their SDs."""
        values, gap = np.ascontiguousarray(table.values.T), np.ascontiguousarray(table.counted.T)
        seen, centre = ~np.isnan(values), row_means(table.values)
        limit = self.limit[:, None] - table.offset.T
        blur = np.sqrt(self.blur**2 - self.scatter**2)
        sharpness = 1 / np.sqrt(1 / weights[:, None] + (blur / sd) ** 2)
        lost = self._own_loss(seen.sum(axis=0), gap.sum(axis=0))
        if self.scatter > 0:
            # The shift is fitted as if nothing had changed, so it explains gaps away first. To be
            # seen is to be above the limit, which is a gap's term with the sign turned.
            limit += self._own_limit(
                filled(np.where(seen, values, centre) - limit),
                seen | gap,
                np.where(seen, 1 / blur, -sharpness / sd),
                np.where(seen, _NEVER, lost),
            )
        value = (np.where(seen, values, limit) - centre) / sd
        return Readings(value, seen * weights[:, None], gap, sharpness, lost)
