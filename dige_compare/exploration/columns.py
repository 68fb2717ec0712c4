"""The columns of the sheet that the values follow, though the model does not hold them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from dige_compare.common.arrays import Flags, Floats, Ints, membership
from dige_compare.experiment.design import Design
from dige_compare.experiment.formula import build, numbers
from dige_compare.experiment.names import codes, determines
from dige_compare.exploration import batches
from dige_compare.exploration.screening import subjects
from dige_compare.preprocess.replicates import average

ALARMS = 0.01  # the chance of a false one, over all columns
_SMALLEST_SHARE = 0.05


class Variation:
    """How the ``sound`` images vary, and what the design accounts for.

    Values and columns are averaged within samples, or within subjects if those are what the groups
    divide. So a dye that is swapped within each sample explains nothing.
    """

    def __init__(self, values: Floats, design: Design, sound: Flags) -> None:
        subject, self._sound = codes(subjects(design)[sound]), sound
        between = design.has_groups and determines(subject, design.level[sound])
        self.unit: Ints = subject if between else codes(design.sample[sound])
        paired = subject.max() < self.unit.max()
        base = membership(subject) if paired else np.ones((len(subject), 1))
        self.base = average(base.T, self.unit).T
        self.model = self.by_unit(build(design.fitted_formula, design.sheet).matrix)
        self.similar = batches.similarities(average(values[:, sound], self.unit))

    def by_unit(self, columns: Floats) -> Floats:
        """From a row for every sample image to a row for each unit."""
        return average(columns[self._sound].T, self.unit).T


class Batch(NamedTuple):
    """A column of the sheet that explains more than chance would, by its levels or as a ``trend``.

    ``coding`` has its columns in a model, with a row per sample image.
    """

    column: str
    trend: bool
    coding: Floats
    explained: batches.Explained


def _codings(column: "pd.Series[str]", design: Design) -> Iterator[tuple[bool, Floats]]:
    """A column as levels, if they repeat across groups, and then as a trend, if it holds numbers
    or dates. Levels that each lie within one group cannot be allowed for in a formula."""
    if 1.5 * column.nunique() <= len(column):
        if design.has_groups and determines(column, design.level):
            return
        yield False, membership(codes(column))
    order = numbers(column)
    if order is None and column.str.fullmatch(r"\d{4}-\d\d-\d\d").all():
        order = column.rank().to_numpy()
    if order is not None and len(set(order)) > 2:
        yield True, ((order - order.mean()) / order.std())[:, None]


def unmodelled(design: Design) -> list[str]:
    modelled = {design.group, design.subject, *design.fitted_formula.variables, *design.nested}
    return [name for name in design.sheet.columns if name not in {*modelled, "gel"}]


def batch_effects(values: Floats, design: Design, sound: Flags) -> list[Batch]:
    """The columns outside the model that matter on the ``sound`` images, the strongest first.

    Each must matter beyond those before it, so a batch and its date count once. Levels go before a
    trend, which is only one way in which they can differ.
    """
    candidates = [
        (name, trend, coding)
        for name in unmodelled(design)
        for trend, coding in _codings(design.sheet[name], design)
    ]
    if not candidates:
        return []
    variation, chance = Variation(values, design, sound), max(ALARMS / len(candidates), 0.001)
    base, found = variation.base, list[Batch]()
    while True:
        standing: dict[str, Batch] = {}
        for name, trend, coding in candidates:
            column, known = variation.by_unit(coding), np.hstack([base, variation.model])
            shares = batches.explained(variation.similar, base, variation.model, column)
            if (
                name not in standing
                and shares is not None
                and shares.column > _SMALLEST_SHARE
                and batches.p_value(variation.similar, known, column) <= chance
            ):
                standing[name] = Batch(name, trend, coding, shares)
        if not standing:
            return found
        found.append(max(standing.values(), key=lambda batch: batch.explained.column))
        base = np.hstack([base, variation.by_unit(found[-1].coding)])
        candidates = [x for x in candidates if x[0] != found[-1].column]
