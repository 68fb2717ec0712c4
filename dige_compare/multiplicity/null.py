"""The spots' p-values under a null, and their order, which all adjustments share."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dige_compare.common.arrays import Floats, Ints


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
