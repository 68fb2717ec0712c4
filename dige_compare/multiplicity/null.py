"""The spots' p-values under a null, and their order, which all adjustments share."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dige_compare.common.arrays import Floats, Ints
from dige_compare.common.errors import warn

_LEAST_PI0 = 0.2


class Ranked(NamedTuple):
    """The p-values that are not NaN, from the smallest, and their places among all spots."""

    p: Floats
    places: Ints
    spots: int

    @classmethod
    def of(cls, p: Floats) -> "Ranked":
        known = (~np.isnan(p)).nonzero()[0]
        places = known[p[known].argsort()]
        return cls(p[places], places, len(p))

    def by_spot(self, values: Floats) -> Floats:
        """Put a value for each ranked p-value in its spot's place, with NaN for the other spots."""
        placed = np.empty(self.spots)
        if len(values) < self.spots:
            placed.fill(np.nan)
        placed[self.places] = values
        return placed


@dataclass(frozen=True)
class NullFit:
    """A fitted null: each spot's p-value, the null's SD (NaN for p-value input), and pi0."""

    p_value: Floats
    scale: float
    pi0: float

    @cached_property
    def ranked(self) -> Ranked:
        return Ranked.of(self.p_value)


def warn_if_few_unchanged(method: str, pi0: float) -> None:
    """For q-values that cannot exceed pi0, which is estimated from the p-values near 1.

    Those are scarce if nearly all spots change, but also if the test's null does not fit.
    """
    if pi0 < _LEAST_PI0:
        warn(
            f"{method} takes only {pi0:.1%} of the spots for unchanged, as few p-values are near 1. "
            "No adjusted p-value exceeds that share, so it can call spots whatever their p-values. "
            "Unless nearly all spots do change, use `--adjust bh`."
        )
