"""Repeats that count as independent samples, as the values show them, and very quiet groups."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dige_compare.common.arrays import Flags, Floats, Ints, divide, membership, row_means
from dige_compare.experiment import words
from dige_compare.experiment.design import Design
from dige_compare.experiment.names import codes, determines
from dige_compare.experiment.sheet import blank
from dige_compare.exploration import alike, batches
from dige_compare.exploration.allowance import Allowance
from dige_compare.exploration.columns import ALARMS, Variation, unmodelled
from dige_compare.inference.blocking import linked

_SHARED = 0.2  # of the variance. With three repeats, tests then take 1.4 times too little for noise
_QUIET = 0.4  # of the variance of the next group


class Repeats(NamedTuple):
    """Sets of images that are alike as repeats are.

    Attributes:
        of_image: A number for each sample image, which those of one set share.
        ratio: The variance of their differences, over that of other images in their group.
        column: The sheet's column whose labels give these sets within each group, if one does.
    """

    of_image: Ints
    ratio: float
    column: str | None = None


class Likeness:
    """How far apart a design's units lie, once its other terms and any batches are allowed for.

    A unit is what the sheet knows to belong together within a group: a sample, a subject or a tank.
    """

    def __init__(self, values: Floats, design: Design, batches: Sequence[Floats] = ()) -> None:
        known = [x.codes for x in design.blockings if x.name != "gel"]
        together = linked(design.sample, *known)
        related = together[:, None] == together
        if "gel" in design.sheet and design.sheet["gel"].nunique() > 1:
            gel = codes(design.sheet["gel"])
            related |= (gel[:, None] == gel) & ~blank(design.sheet["gel"]).to_numpy()
        allowance = Allowance.for_factor(design, design.group, batches)
        self.values, self.design = allowance.applied(values), design
        self.usual = np.where(related, np.nan, allowance.usual_distances())
        self.unit = codes(together, design.level)
        self.first = np.unique(self.unit, return_index=True)[1]
        self.distance = alike.between_units(self.values, self.unit, self.usual)

    def ratio_within(self, cell: Ints) -> float:
        """For a typical unit, its distance to the others of its cell over that to its group's rest."""
        cell, level = cell[self.first], self.design.level[self.first]
        same, of_group = cell[:, None] == cell, level[:, None] == level
        inside = row_means(np.where(same, self.distance, np.nan))
        outside = row_means(np.where(of_group & ~same, self.distance, np.nan))
        return alike.median(divide(inside, outside))


def _cells(likeness: Likeness) -> Iterator[tuple[str, Ints, Floats]]:
    """Each column that may name subjects, its labels within each group, and its levels' coding."""
    design = likeness.design
    in_formula = [
        x for x in design.fitted_formula.levels if x not in (design.group, design.subject)
    ]
    for name in unmodelled(design) + list(filter(words.individual, in_formula)):
        column = design.sheet[name]
        label = codes(column, np.where(blank(column), likeness.unit, -1))
        cell, nested = codes(label, design.level), determines(label, design.level)
        plausible = words.individual(name) or label.max() > 1
        joins_units = determines(likeness.unit, cell) and cell.max() < likeness.unit.max()
        if joins_units and plausible and not words.trait(name):
            yield name, cell, membership(label)[:, : 0 if nested else None]


def _by_columns(values: Floats, likeness: Likeness) -> Iterator[Repeats]:
    """The columns whose labels go with alike images within a group, and not across the groups as a
    batch's do."""
    cells = list(_cells(likeness))
    for name, cell, levels in cells:
        if not (ratio := likeness.ratio_within(cell)) < 1 - _SHARED:
            continue
        variation = Variation(values, likeness.design, np.ones(len(cell), dtype=bool))
        known = np.hstack(
            [variation.base, variation.model, *[variation.by_unit(levels)] * bool(levels.size)]
        )
        column = variation.by_unit(membership(cell))
        if batches.correlation_within(
            variation.similar, known, column
        ) > _SHARED and batches.p_value(variation.similar, known, column) <= max(
            ALARMS / len(cells), 0.001
        ):
            yield Repeats(cell, ratio, name)


def find(values: Floats, likeness: Likeness) -> Repeats | None:
    """The repeats, by a column of the sheet if one agrees with what the values show by themselves."""
    level = likeness.design.level
    clusters = alike.clusters(
        likeness.values, level, likeness.unit, likeness.usual, likeness.distance
    )
    of_image = -1 - np.arange(len(level))
    for number, cluster in enumerate(clusters):
        of_image[cluster.images] = number
    seen = of_image >= 0
    agreeing = [
        x
        for x in _by_columns(values, likeness)
        if (codes(x.of_image[seen]) == codes(of_image[seen])).all()
    ]
    if agreeing:
        return min(agreeing, key=lambda x: x.ratio)
    if not clusters:
        return None
    return Repeats(codes(of_image), float(np.median([x.ratio for x in clusters])))


def spread_of_groups(likeness: Likeness, sound: Flags) -> Floats:
    """Each group's variance, from its sound units if it has two of those."""
    level, doubted = likeness.design.level[likeness.first], ~sound[likeness.first]
    without = np.where(doubted[:, None] | doubted, np.nan, likeness.distance)
    spread = alike.within_groups(without, level)
    return np.where(np.isnan(spread), alike.within_groups(likeness.distance, level), spread) / 2


def quiet_groups(spread: Floats, likeness: Likeness) -> Ints:
    """The groups that vary far less than all others, of which there are at least two.

    Their images must be closer even than near neighbours are in the other groups, since a group that
    happens to lie within one batch is only as close as those.
    """
    level = likeness.design.level[likeness.first]
    nearest = np.fmin.reduce(np.where(level[:, None] == level, likeness.distance, np.nan), axis=1)
    closest = np.fmin(spread, [alike.median(nearest[level == x]) / 2 for x in range(len(spread))])
    order = np.argsort(spread)[: np.isfinite(spread).sum()]
    limit = min(_QUIET, alike.beyond_chance(likeness.values))
    for count in range(len(order) - 2, 0, -1):
        if spread[order[count - 1]] < limit * closest[order[count:]].min():
            return order[:count]
    return order[:0]
