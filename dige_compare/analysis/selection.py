"""Which spots have enough values to be tested, at all and for each hypothesis."""

from typing import NamedTuple

import numpy as np

from dige_compare import methods
from dige_compare.analysis.settings import Settings
from dige_compare.common.arrays import Flags, Floats, Ints
from dige_compare.experiment.design import Design, Layout
from dige_compare.inference.model import Hypothesis
from dige_compare.preprocess import replicates


def group_counts(seen: Flags, level: Ints) -> Ints:
    return np.column_stack([seen[:, level == code].sum(axis=1) for code in range(level.max() + 1)])


def cells_of(hypothesis: Hypothesis, design: Design, layout: Layout) -> list[Flags]:
    """The units of each group or mean that a hypothesis compares, if it needs values in each."""
    assert layout.model is not None
    for contrast in layout.model.contrasts:
        if contrast.hypothesis == hypothesis:
            return list(contrast.cells)
    term = next(term for term in layout.model.terms if term.name == hypothesis.term)
    if not design.has_groups or design.group not in term.variables:
        return []
    return [layout.level == design.levels.index(x) for x in hypothesis.levels or design.levels]


class Observed(NamedTuple):
    """Which units of a layout count as observed, for each spot.

    A ``telling`` spot has gaps that stand for faint values, so it needs values in one group only.
    """

    seen: Flags
    layout: Layout
    telling: Flags

    @classmethod
    def of(cls, images: Floats, design: Design, settings: Settings, telling: Flags) -> "Observed":
        """The same for every test, so that all share one preparation."""
        if settings.select == "presence":
            layout = design.layout(gels=False)
            return cls(replicates.present(images, design.sample), layout, telling)
        layout = design.layout(settings.replicates, gels=False)
        return cls(replicates.observed(images, layout.unit), layout, telling)

    def enough(self, design: Design, settings: Settings) -> Flags:
        """Whether there are enough of them, or of complete pairs, for any test."""
        seen, layout, telling = self
        if not design.has_groups:
            return seen.sum(axis=1) >= settings.min_observed
        groups = (group_counts(seen, layout.level) >= settings.min_observed).sum(axis=1)
        if layout.kind == "paired" and layout.sides is not None and settings.impute == "none":
            pairs = (seen[:, layout.sides[0]] & seen[:, layout.sides[1]]).sum(axis=1)
            return np.where(telling, groups >= 1, pairs >= settings.min_observed)
        needed = 2 if settings.needed_in == "compared" else len(design.levels)
        return np.asarray(groups >= np.where(telling, 1, needed))

    def lacking(self, hypothesis: Hypothesis, design: Design, settings: Settings) -> Flags:
        """Whether a spot that has enough for some test has too few for this one."""
        cells = [] if design.formula is None else cells_of(hypothesis, design, self.layout)
        if not cells or methods.imputation(settings.impute).below_detection:
            return np.zeros(len(self.seen), dtype=bool)
        short = [self.seen[:, x].sum(axis=1) < min(settings.min_observed, x.sum()) for x in cells]
        return np.asarray(np.sum(short, axis=0) >= np.where(self.telling, len(cells), 1))
