"""What the values show of the design: repeats, groups of unequal noise, and batches."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from dige_compare.analysis.checks import remedies, statistics
from dige_compare.analysis.checks.images import Allowance, subjects
from dige_compare.analysis.checks.remedies import Finding
from dige_compare.analysis.result import Result
from dige_compare.common.arrays import Flags, Floats, Ints, divide, membership, row_means
from dige_compare.common.errors import listing
from dige_compare.common.spelling import setting
from dige_compare.design import names
from dige_compare.design.allowances import not_allowed_for, unheeded
from dige_compare.design.design import Design
from dige_compare.design.formula import as_term, build, in_formula, numbers
from dige_compare.design.names import codes, determines
from dige_compare.design.sheet import blank
from dige_compare.design.subjects import within_groups
from dige_compare.stats import methods
from dige_compare.stats.replicates import average
from dige_compare.stats.strata import linked

_FALSE_ALARMS = 0.01  # their chance, over all columns
_SMALLEST_SHARE = 0.05
_SHARED = 0.2  # of the variance. With three repeats, tests then take 1.4 times too little for noise
_QUIET = 0.4  # of the variance of the next group
_NOISY_GROUP = 2.0  # times the SD of another
_MOST_SETS = 12


class _Variation:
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
        self.similar = statistics.similarities(average(values[:, sound], self.unit))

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
    explained: statistics.Explained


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


def _unmodelled(design: Design) -> list[str]:
    return [name for name in design.unused_columns if name != "gel"]


def batch_effects(values: Floats, design: Design, sound: Flags) -> list[Batch]:
    """The columns outside the model that matter on the ``sound`` images, the strongest first.

    Each must matter beyond those before it, so a batch and its date count once. Levels go before a
    trend, which is only one way in which they can differ.
    """
    candidates = [
        (name, trend, coding)
        for name in _unmodelled(design)
        for trend, coding in _codings(design.sheet[name], design)
    ]
    if not candidates:
        return []
    variation = _Variation(values, design, sound)
    chance = max(_FALSE_ALARMS / len(candidates), 0.001)
    base, batches = variation.base, list[Batch]()
    while True:
        significant: dict[str, Batch] = {}
        for name, trend, coding in candidates:
            column, known = variation.by_unit(coding), np.hstack([base, variation.model])
            shares = statistics.explained(variation.similar, base, variation.model, column)
            if (
                name not in significant
                and shares is not None
                and shares.column > _SMALLEST_SHARE
                and statistics.p_value(variation.similar, known, column) <= chance
            ):
                significant[name] = Batch(name, trend, coding, shares)
        if not significant:
            return batches
        batches.append(max(significant.values(), key=lambda batch: batch.explained.column))
        base = np.hstack([base, variation.by_unit(batches[-1].coding)])
        candidates = [x for x in candidates if x[0] != batches[-1].column]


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
        self.level = design.level[self.first]
        self.distance = statistics.between_units(self.values, self.unit, self.usual)

    def ratio_within(self, cell: Ints) -> float:
        """For a typical unit, its distance to the others of its cell over that to its group's rest."""
        cell, level = cell[self.first], self.level
        same, of_group = cell[:, None] == cell, level[:, None] == level
        inside = row_means(np.where(same, self.distance, np.nan))
        outside = row_means(np.where(of_group & ~same, self.distance, np.nan))
        return statistics.median(divide(inside, outside))

    def spread_of_groups(self, sound: Flags) -> Floats:
        """Each group's variance, from its sound units if it has two of those."""
        doubted = ~sound[self.first]
        without = np.where(doubted[:, None] | doubted, np.nan, self.distance)
        spread, of_all = (statistics.within_groups(x, self.level) for x in (without, self.distance))
        return np.where(np.isnan(spread), of_all, spread) / 2

    def quiet_groups(self, spread: Floats) -> Ints:
        """The groups that vary far less than all others, of which there are at least two.

        Their images must be closer even than near neighbours are in the other groups, since a group
        that happens to lie within one batch is only as close as those.
        """
        level = self.level
        nearest = np.fmin.reduce(np.where(level[:, None] == level, self.distance, np.nan), axis=1)
        of_neighbours = [statistics.median(nearest[level == x]) / 2 for x in range(len(spread))]
        closest = np.fmin(spread, of_neighbours)
        order = np.argsort(spread)[: np.isfinite(spread).sum()]
        limit = min(_QUIET, statistics.beyond_chance(self.values))
        for count in range(len(order) - 2, 0, -1):
            if spread[order[count - 1]] < limit * closest[order[count:]].min():
                return order[:count]
        return order[:0]


def _cells(likeness: Likeness) -> Iterator[tuple[str, Ints, Floats]]:
    """Each column that may name subjects, its labels within each group, and its levels' coding."""
    design = likeness.design
    factors = [x for x in design.fitted_formula.levels if x not in (design.group, design.subject)]
    for name in _unmodelled(design) + list(filter(names.individual, factors)):
        column = design.sheet[name]
        label = codes(column, np.where(blank(column), likeness.unit, -1))
        cell, nested = codes(label, design.level), determines(label, design.level)
        plausible = names.individual(name) or label.max() > 1
        joins_units = determines(likeness.unit, cell) and cell.max() < likeness.unit.max()
        if joins_units and plausible and not names.trait(name):
            yield name, cell, membership(label)[:, : 0 if nested else None]


def _by_columns(values: Floats, likeness: Likeness) -> Iterator[Repeats]:
    """The columns whose labels go with alike images within a group, and not across the groups as a
    batch's do."""
    cells = list(_cells(likeness))
    for name, cell, levels in cells:
        if not (ratio := likeness.ratio_within(cell)) < 1 - _SHARED:
            continue
        variation = _Variation(values, likeness.design, np.ones(len(cell), dtype=bool))
        batches = [variation.by_unit(levels)] if levels.size else []
        known = np.hstack([variation.base, variation.model, *batches])
        model = variation.similar, known, variation.by_unit(membership(cell))
        chance = max(_FALSE_ALARMS / len(cells), 0.001)
        if statistics.correlation_within(*model) > _SHARED and statistics.p_value(*model) <= chance:
            yield Repeats(cell, ratio, name)


def find_repeats(values: Floats, likeness: Likeness) -> Repeats | None:
    """The repeats, by a column of the sheet if one agrees with what the values show by themselves."""
    level = likeness.design.level
    clusters = statistics.clusters(
        likeness.values, level, likeness.unit, likeness.usual, likeness.distance
    )
    of_image = -1 - np.arange(len(level))
    for number, cluster in enumerate(clusters):
        of_image[cluster.images] = number
    seen = of_image >= 0
    by_columns = _by_columns(values, likeness)
    agreeing = [x for x in by_columns if (codes(x.of_image[seen]) == codes(of_image[seen])).all()]
    if agreeing:
        return min(agreeing, key=lambda x: x.ratio)
    if not clusters:
        return None
    return Repeats(codes(of_image), float(np.median([x.ratio for x in clusters])))


def _warnings_about(result: Result, topic: str, names: Iterable[str]) -> tuple[str, ...]:
    """The warnings that reading the sheet gave about these columns or groups."""
    experiment, names = result.experiment, list(names)
    given = [experiment.doubts[topic, x] for x in names if (topic, x) in experiment.doubts]
    return (*given, *(not_allowed_for(experiment) if {*unheeded(experiment)} <= {*names} else ()))


def marking(design: Design, repeats: Repeats) -> tuple[dict[str, str], dict[str, str]]:
    """The options that mark the repeats, and the column of subjects that they need, if any."""
    sheet, name = design.sheet, repeats.column
    if name is not None:
        known = ~blank(sheet[name])
        nested = determines(sheet[name][known], design.level[known])
        return {"subject": name if nested else within_groups(design.group, name)}, {}
    label = sheet.index if design.subject is None else sheet[design.subject]
    subject = linked(codes(label), repeats.of_image)
    named = np.asarray(label)[np.unique(subject, return_index=True)[1]][subject]
    return {"subject": "subject"}, dict(zip(sheet.index, map(str, named), strict=True))


def about_repeats(result: Result, repeats: Repeats) -> Finding:
    design, column = result.experiment.design, repeats.column
    numbers_of_sets = np.flatnonzero(np.bincount(repeats.of_image) > 1)
    sets = [design.sheet.index[repeats.of_image == x] for x in numbers_of_sets]
    options, subjects = marking(design, repeats)
    action = remedies.tried(result, "Count the repeats of a sample once", subjects, None, **options)
    named = "; ".join(map(listing, sets[:_MOST_SETS]))
    named += f"; and {len(sets) - _MOST_SETS} more sets" * (len(sets) > _MOST_SETS)
    if column is None:
        problem = "Some images of one group look like repeats of one sample."
        how = f"give them one label in the sheet's column {design.subject or 'subject'!r}"
    else:
        problem = f"Images of one group with the same {column!r} look like repeats."
        how = f"use {setting('subject', options['subject'])}"
    remedy = "If each set comes from one animal, person, tank or extract, "
    if action:
        remedy += f"{how}: {action.outcome}."
    else:
        remedy += f"then too few are left for this analysis. To mark them, {how}."
    if column is not None and options["subject"] != column and not names.individual(column):
        remedy += (
            f" If {column!r} is a treatment, it acts differently in each group: cross the two in "
            "`--formula`."
        )
    about_the_repeats = (
        str(name)
        for name, labels in design.sheet.items()
        if names.technical_replicate(str(name))
        or (determines(repeats.of_image, labels) and not determines(design.level, labels))
    )
    return Finding(
        "repeats",
        tuple(name for images in sets for name in images),
        problem,
        f"The sets are {named}. Their images differ only {np.sqrt(repeats.ratio):.0%} as much as "
        "others do, but count as independent samples, which gives false calls.",
        remedy,
        (action,) if action else (),
        _warnings_about(result, "column", about_the_repeats),
    )


def about_quiet_groups(result: Result, spread: Floats, quiet: Ints) -> Iterator[Finding]:
    """Only a linear model is misled, since it estimates one variance from all groups."""
    design = result.experiment.design
    if not methods.test(result.pipeline.test).linear:
        return
    names = [design.levels[x] for x in quiet]
    others = [x for x in design.levels if x not in names]
    images = tuple(design.sheet.index[np.isin(design.level, quiet)])
    pair = remedies.with_two_groups(result, *others[:2])
    left_out = None
    if pair is None or len(others) > 2:
        left_out = remedies.tried(result, f"Leave out {listing(names)}", ignore=images)
    remedy = []
    if pair:
        remedy.append(f"Compare two groups by themselves, with {pair.flags}: {pair.outcome}.")
    if left_out:
        remedy.append(f"Without its images (`--ignore` for each), {left_out.outcome}.")
    standard = None
    if design.standards is None and "gel" in design.sheet and len(names) == 1:
        standard = remedies.tried(result, "Use it as the internal standard", standard=names[0])
    if standard:
        remedy.append(f"If it is the internal standard, use {standard.flags}: {standard.outcome}.")
    ratio = np.sqrt(spread[quiet].max() / np.nanmin(np.delete(spread, quiet)))
    yield Finding(
        "quiet-group",
        (),
        f"The images of {listing(names)} vary far less than the others, as repeat runs of one pool do.",
        f"They scatter only {ratio:.0%} as much. The noise is estimated from all groups together, "
        "so the comparisons between the other groups get false calls.",
        " ".join(remedy) or "Compare two groups by themselves, with `--control` and `--treatment`.",
        tuple(filter(None, (pair, left_out, standard))),
        _warnings_about(result, "group", names),
    )


def about_noisy_group(result: Result, spread: Floats) -> Iterator[Finding]:
    """Gel weights are no remedy: if the quieter images are repeats, they add to the false calls."""
    design = result.experiment.design
    known = np.where(np.bincount(design.level) >= 3, spread, np.nan)
    if not np.fmax.reduce(known) > _NOISY_GROUP**2 * np.fmin.reduce(known) > 0:
        return
    loud, calm = np.nanargmax(known), np.nanargmin(known)
    remedy = (
        "Look at the gels: if they are poorer, that may pass for a difference between the groups."
    )
    layout, welch = design.layout(), None
    # A pooled variance is too small only where the noisier group has fewer samples.
    outnumbered = (layout.level == loud).sum() < (layout.level == calm).sum()
    if layout.kind == "independent" and outnumbered and methods.test(result.pipeline.test).linear:
        welch = remedies.tried(result, "Give each group its own noise", test="welch")
    if welch:
        remedy += f" With `--test welch`, which gives each group its own noise, {welch.outcome}."
    yield Finding(
        "noisy-group",
        (),
        f"The images of {design.levels[loud]!r} are much noisier than those of "
        f"{design.levels[calm]!r}.",
        f"Their values typically scatter {np.sqrt(known[loud] / known[calm]):.1f} times as much.",
        f"{remedy} If instead {listing(design.sheet.index[design.level == calm])} are repeat runs of "
        f"one sample, they count as one: give them one label in the sheet's column "
        f"{design.subject or 'subject'!r}.",
        (welch,) if welch else (),
    )


def about_batches(result: Result, batches: list[Batch]) -> Iterator[Finding]:
    """A finding for each batch that explains more than the groups do."""
    design = result.experiment.design
    model = design.formula.text.strip() if design.formula else f"~ {in_formula(design.group)}"
    for column, trend, _, shares in batches:
        if shares.column <= shares.groups:
            continue
        values = design.sheet[column]
        formula = f"{model} + {as_term(values, factor=not trend)}"
        action = remedies.tried(result, f"Allow for {column!r}", formula=formula)
        if action:
            remedy = f"Allow for it with {action.flags}: {action.outcome}."
        elif trend and numbers(values) is None:
            remedy = (
                "To allow for it, give the days as numbers, and add that column to `--formula`."
            )
        else:
            remedy = (
                "The analysis could not be repeated with it in the model, so check that it is "
                "filled in, and that the groups are balanced over it."
            )
        same = (x for x in design.sheet if (codes(design.sheet[x]) == codes(values)).all())
        yield Finding(
            "batch",
            (),
            f"{'A trend along the' if trend else 'The'} sheet's column {column!r} explains more "
            "than the groups do.",
            f"It accounts for {shares.column:.0%} of the variation between samples, and the groups "
            f"for {shares.groups:.0%}.",
            remedy,
            (action,) if action else (),
            _warnings_about(result, "column", (x for x in same if not names.individual(x))),
        )
