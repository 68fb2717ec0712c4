"""What the values show of the design: repeats, groups of unequal noise, and batches."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from dige_compare.analysis.checks import remedies, statistics
from dige_compare.analysis.checks.remedies import Finding
from dige_compare.analysis.likeness import Variation, unmodelled
from dige_compare.analysis.repeats import Repeats
from dige_compare.analysis.result import Result
from dige_compare.common.arrays import Flags, Floats, Ints, membership
from dige_compare.common.errors import listing
from dige_compare.design import names
from dige_compare.design.allowances import not_allowed_for, unheeded
from dige_compare.design.design import Design
from dige_compare.design.formula import as_term, in_formula, numbers
from dige_compare.design.names import codes, determines
from dige_compare.stats import methods

_FALSE_ALARMS = 0.01  # their chance, over all columns
_SMALLEST_SHARE = 0.05
_NOISY_GROUP = 2.0  # times the SD of another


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
    variation = Variation(values, design, sound)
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


def _warnings_about(result: Result, topic: str, names: Iterable[str]) -> tuple[str, ...]:
    """The warnings that reading the sheet gave about these columns or groups."""
    experiment, names = result.experiment, list(names)
    given = [experiment.doubts[topic, x] for x in names if (topic, x) in experiment.doubts]
    return (*given, *(not_allowed_for(experiment) if {*unheeded(experiment)} <= {*names} else ()))


def about_repeats(result: Result, repeats: Repeats) -> Finding:
    design, column = result.experiment.design, repeats.column
    in_sets = np.bincount(repeats.of_image)[repeats.of_image] > 1
    which = (
        f"Images of one group with the same {column!r}" if column else "Some images of one group"
    )
    return Finding(
        "repeats",
        tuple(design.sheet.index[in_sets]),
        f"{which} look like repeats of one sample.",
        repeats.described(design),
        "They count as independent samples here, which gives false calls. If each set comes from one "
        f"animal, person, tank or extract, give it one label in the column {design.subject or 'subject'!r}.",
        (),
        _warnings_about(result, "column", repeats.columns(design)),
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
