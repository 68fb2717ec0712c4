"""Dealing whole samples out to the groups anew, which keeps the patterns that gels share."""

from collections import defaultdict
from typing import Any

import numpy as np

from dige_compare.common.arrays import Floats, Ints
from dige_compare.experiment.design import Design
from dige_compare.experiment.names import codes, determines


class Regrouping:
    """Independent units trade places with all their images, if these match in number and dye.

    Where the groups differ within a pair, subject or gel, nothing is traded. Turning the sign of
    such a block's noise keeps what its images share, and for a pair it is the same as regrouping.
    """

    def __init__(self, design: Design, covariates: Floats) -> None:
        """``covariates`` has a row per sample image. It lines up the visits of two subjects."""
        unit = design.sample if design.block is None else design.block
        self._images = len(unit)
        alike: dict[Any, list[Ints]] = defaultdict(list)
        whole = determines(unit, design.level)
        if whole and (design.standards is None or determines(design.standards, unit)):
            dye = codes(design.sheet["dye"]) if "dye" in design.sheet else 0 * unit
            order = np.lexsort((dye, design.sample, *covariates.T))
            for number in np.unique(unit):
                own = order[unit[order] == number]
                alike[tuple(codes(design.sample[own])), tuple(dye[own])].append(own)
        self._sets = [np.array(units) for units in alike.values()]
        self.possible = any(np.ptp(design.level[units]) for units in self._sets)

    def draw(self, rng: np.random.Generator) -> Ints:
        """For each sample image, the one that takes its place."""
        source = np.arange(self._images)
        for units in self._sets:
            source[units] = rng.permutation(units)
        return source
