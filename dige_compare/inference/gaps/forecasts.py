"""Each value's strength as the spot's other samples predict it, beside whether it was seen.

A value has no say in its own forecast, so the forecasts show without bias how gaps depend on
strength. A spot that is absent from a whole group has no forecast there.
"""

from typing import NamedTuple

import numpy as np

from dige_compare.common.arrays import Flags, Floats, blocks, filled, row_means
from dige_compare.inference.gaps.detection import Detection, Table
from dige_compare.inference.gaps.likelihood import highest_peak, leverages, solve


class Forecasts(NamedTuple):
    """Arrays with a row per sample and a column per spot. Only ``usable`` cells mean anything."""

    strength: Floats
    variance: Floats
    gap: Flags
    usable: Flags

    def standardized(self, detection: Detection) -> tuple[Floats, Floats]:
        """How many SDs each lies below its limit, and one over that SD."""
        sharpness = 1 / np.sqrt(self.variance + detection.blur**2)
        return (detection.limit[:, None] - self.strength) * sharpness, sharpness


def _of_block(table: Table, design: Floats, sd: Floats, detection: Detection | None) -> Forecasts:
    seen, centre = ~np.isnan(table.values.T), row_means(table.values)
    y, weights = filled((table.values.T - centre) / sd), seen * 1.0
    some = np.flatnonzero(~seen.all(axis=0))
    hat = design @ np.linalg.pinv(design)
    means, leverage = hat @ y, hat.diagonal()[:, None] + 0 * y
    means[:, some] = design @ solve(design, weights[:, some], design.T @ y[:, some])
    leverage[:, some] = leverages(design, weights[:, some])
    usable = np.where(seen, leverage < 1 - 1e-4, table.counted.T & np.isfinite(leverage))
    slope = (y - means) * seen
    if detection is not None:
        readings = detection.readings(table.of(some), sd[some], np.ones(len(design)))
        means[:, some] = (
            design @ highest_peak(readings, design, np.isinf(leverage[:, some])).coefficients
        )
        _, slope[:, some], curvature = readings.terms(means[:, some])
        weights[:, some] = np.maximum(curvature, 0)
        leverage[:, some] = leverages(design, weights[:, some])
    leverage = np.where(usable, leverage, 0)
    doubt = leverage / (1 - weights * leverage)
    strength = centre + sd * (means - doubt * slope) + table.offset.T
    return Forecasts(strength, sd**2 * (1 + doubt), ~seen, usable)


def forecasts(table: Table, design: Floats, sd: Floats, detection: Detection | None) -> Forecasts:
    """From the seen values alone or, with a first ``detection``, from the other gaps too."""
    cells = 20 * len(design) + 4 * design.shape[1] ** 2
    parts = [_of_block(table.of(x), design, sd[x], detection) for x in blocks(len(sd), cells)]
    return Forecasts(*(np.hstack(field) for field in zip(*parts, strict=True)))
