"""Images that look like repeats of one sample, though the sheet does not say so.

Counted as independent samples they make the noise look too small, so `--test auto` marks them.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from dige_compare.analysis.checks import statistics
from dige_compare.analysis.likeness import (
    Likeness,
    Variation,
    deviations,
    related,
    units,
    unmodelled,
)
from dige_compare.common.arrays import Floats, Ints, membership, row_means
from dige_compare.common.errors import InputError, Notice, listing, notice
from dige_compare.design import names
from dige_compare.design.allowances import allowing_for_sheet, read_as, reading_of
from dige_compare.design.design import Design
from dige_compare.design.experiment import REPEATS, Experiment
from dige_compare.design.formula import build
from dige_compare.design.names import codes, determines
from dige_compare.design.resolve import Reading, resolve
from dige_compare.design.sheet import blank
from dige_compare.stats.alike import Alike, repeated
from dige_compare.stats.replicates import average
from dige_compare.stats.strata import linked

_FALSE_ALARMS = 0.01  # their chance, over all columns
_SHARED = 0.2  # of the variance. With three repeats, tests then take 1.4 times too little for noise
_MOST_SETS = 12
_CODES = "allowed-repeats", "allowed-alike"
_NO_GUESS = {"guess": "none"}


class Repeats(NamedTuple):
    """Sets of images that are alike as repeats are.

    Attributes:
        of_image: A number for each sample image, which those of one set share.
        ratio: The variance of their differences, over that of other images in their group.
        column: The sheet's column whose labels give these sets within each group, if one does.
        plain: Whether the values show the sets without that column.
    """

    of_image: Ints
    ratio: float
    column: str | None = None
    plain: bool = True

    def described(self, design: Design) -> str:
        """The sets by name, and how alike they are."""
        numbers = np.flatnonzero(np.bincount(self.of_image) > 1)
        sets = [listing(design.sheet.index[self.of_image == x]) for x in numbers]
        more = f"; and {len(sets) - _MOST_SETS} more sets" * (len(sets) > _MOST_SETS)
        return (
            f"Within {'each' if sets[1:] else 'this'} set, images differ about "
            f"{np.sqrt(self.ratio):.0%} as much as others do: {'; '.join(sets[:_MOST_SETS])}{more}."
        )

    def columns(self, design: Design) -> list[str]:
        """The sheet's columns whose warnings have these repeats as their cause."""
        return [
            str(name)
            for name, labels in design.sheet.items()
            if names.technical_replicate(str(name))
            or (determines(self.of_image, labels) and not determines(design.level, labels))
        ]


def _cells(design: Design, unit: Ints) -> Iterator[tuple[str, Ints, Floats]]:
    """Each column that may name subjects, its labels within each group, and its levels' coding."""
    factors = [x for x in design.fitted_formula.levels if x not in (design.group, design.subject)]
    for name in unmodelled(design) + list(filter(names.individual, factors)):
        column = design.sheet[name]
        label = codes(column, np.where(blank(column), unit, -1))
        cell, nested = codes(label, design.level), determines(label, design.level)
        plausible = names.individual(name) or label.max() > 1
        joins_units = determines(unit, cell) and cell.max() < unit.max()
        if joins_units and plausible and not names.trait(name):
            yield name, cell, membership(label)[:, : 0 if nested else None]


def _by_columns(values: Floats, design: Design, unit: Ints) -> Iterator[Repeats]:
    """The columns whose labels go with alike images within a group, and not across the groups as a
    batch's do."""
    if not (cells := list(_cells(design, unit))):
        return
    likeness = Likeness(values, design)
    for name, cell, levels in cells:
        if not (ratio := likeness.ratio_within(cell)) < 1 - _SHARED:
            continue
        variation = Variation(values, design, np.ones(len(cell), dtype=bool))
        batches = [variation.by_unit(levels)] if levels.size else []
        known = np.hstack([variation.base, variation.model, *batches])
        model = variation.similar, known, variation.by_unit(membership(cell))
        chance = max(_FALSE_ALARMS / len(cells), 0.001)
        if statistics.correlation_within(*model) > _SHARED and statistics.p_value(*model) <= chance:
            yield Repeats(cell, ratio, name)


def _by_values(values: Floats, design: Design, unit: Ints) -> list[Alike]:
    @cache
    def model() -> Floats:
        return build(design.fitted_formula, design.sheet).matrix

    def expected(members: list[int]) -> bool:
        """Whether they share a block, or are all the images of a level or cell of the model."""
        among = np.isin(unit, members)
        linked_units = membership(unit).T @ related(design) @ membership(unit) > 0
        fitted = model() @ np.linalg.lstsq(model(), among)[0]
        return bool(
            linked_units[np.ix_(members, members)].all() or np.allclose(fitted, among, atol=1e-6)
        )

    level = design.level[np.unique(unit, return_index=True)[1]]
    return repeated(average(values, unit), level, expected)


def find_repeats(values: Floats, design: Design) -> Repeats | None:
    """The repeats, by a column of the sheet if one agrees with what the values show by themselves."""
    unit = units(design)
    sets, of_image = _by_values(values, design, unit), -1 - np.arange(len(unit))
    for number, alike in enumerate(sets):
        of_image[np.isin(unit, alike.members)] = number
    seen = of_image >= 0
    agreeing = [x for x in _by_columns(values, design, unit) if determines(of_image, x.of_image)]
    if agreeing:
        best = min(agreeing, key=lambda x: x.ratio)
        return best._replace(plain=bool(sets) and determines(best.of_image[seen], of_image[seen]))
    if not sets:
        return None
    return Repeats(codes(of_image), 1 - float(np.median([x.correlation for x in sets])))


def _as_subjects(reading: Reading, repeats: Repeats) -> Reading | None:
    """Each set as one subject, which is named after its first image or subject."""
    design = reading.design
    label = design.sheet.index if design.subject is None else design.sheet[design.subject]
    subject = linked(codes(label), repeats.of_image)
    named = np.asarray(label)[np.unique(subject, return_index=True)[1]][subject]
    of_image = dict(zip(design.sheet.index, map(str, named), strict=True))
    sheet = reading.sheet.assign(**{REPEATS: [of_image.get(x, "") for x in reading.sheet.index]})
    try:
        marked = resolve(sheet, reading.columns, replace(reading.options, subject=REPEATS), {})
    except InputError:
        return None
    gone = {x.code for x in reading.warnings if x not in marked.warnings}
    marked = replace(marked, outdated=reading.outdated | gone)
    return marked.with_added(reading.added) if design.widened else marked


def _as_nest(reading: Reading, column: str) -> Reading | None:
    added = reading.added
    if reading.design.nested != added.random:
        return None  # the formula has nests of its own
    return reading.with_added(added._replace(random=(*added.random, column)))


def _marked(experiment: Experiment, repeats: Repeats) -> tuple[Reading, Notice]:
    """Sets that only a column shows are less alike than runs of one sample, and are nested as tanks."""
    reading, column = reading_of(experiment), repeats.column
    which = (
        f"images of one group with the same {column!r}" if column else "some images of one group"
    )
    rest = f"{repeats.described(experiment.design)} If they are independent, use `--guess none`."
    if column and not repeats.plain and (nested := _as_nest(reading, column)):
        text = (
            f"Allowed for {column!r} in your sheet, as the {which} are alike. Groups are tested "
            f"against the variation from one {column!r} to the next. {rest}"
        )
        return nested, notice(text, code="allowed-alike", fix=_NO_GUESS)
    if joined := _as_subjects(reading, repeats):
        text = f"Took {which} for repeats of one sample, and counted each set once. {rest}"
        return joined, notice(text, code="allowed-repeats", fix=_NO_GUESS)
    raise InputError(
        f"Too few samples are left for this analysis, since {which} look like repeats of one "
        f"sample, and counting each would give false calls. {rest}",
        code="only-repeats",
        fix=_NO_GUESS,
    )


def _logs(experiment: Experiment) -> Floats:
    """Of the sample images, over their standards. The deviations need no other normalization."""
    design, volumes = experiment.design, experiment.volumes.to_numpy()
    logs = np.log2(np.where(volumes > 0, volumes, np.nan))
    if design.standards is None:
        return logs[:, design.images]
    standards = [row_means(logs[:, design.standards_of(i)]) for i in range(len(design.images))]
    return logs[:, design.images] - np.column_stack(standards)


def allowing_for_repeats(experiment: Experiment) -> tuple[Experiment, tuple[Notice, ...]]:
    """The experiment with any unmarked repeats marked, and the line that says so.

    It follows ``allowing_for_sheet``, whose allowances it keeps. The line is also the last of the
    new experiment's ``allowances``.
    """
    options = experiment.options
    if options.guess == "none" or options.subject is not None:
        return experiment, ()
    if known := tuple(x for x in experiment.allowances if x.code in _CODES):
        return experiment, known
    values = deviations(_logs(experiment), experiment)
    if (repeats := find_repeats(values, experiment.design)) is None:
        return experiment, ()
    reading, line = _marked(experiment, repeats)
    other = read_as(experiment, reading, *allowing_for_sheet(experiment)[1], line)
    mended = [experiment.doubts.get(("column", x)) for x in repeats.columns(experiment.design)]
    other.warnings = [x for x in other.warnings if x not in mended]
    return other, (line,)
