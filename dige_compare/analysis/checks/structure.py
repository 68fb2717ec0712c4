"""What the values show of the design: repeats, groups of unequal noise, and batches."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from dige_compare.analysis.checks import remedies, statistics
from dige_compare.analysis.checks.remedies import Finding
from dige_compare.analysis.likeness import Likeness, Variation, unmodelled
from dige_compare.analysis.repeats import Repeats
from dige_compare.analysis.result import Result
from dige_compare.common.arrays import Flags, Floats, Ints, membership
from dige_compare.common.errors import listing
from dige_compare.design import names
from dige_compare.design.allowances import not_allowed_for, unheeded
from dige_compare.design.design import Design
from dige_compare.design.experiment import REPEATS
from dige_compare.design.formula import as_term, numbers
from dige_compare.design.names import codes, determines
from dige_compare.stats import methods

_FALSE_ALARMS = 0.01  # their chance, over all columns
_SMALLEST_SHARE = 0.05
_NOISY_GROUP = 2.0  # times the SD of another
_AS_FAR = 1.5  # of the noisier group's variance: 1 for clean gels, and 2 for runs of one sample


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
    options = result.experiment.options
    overruled = options.guess == "none" or options.subject is not None
    advice, actions = ("", ()) if overruled else remedies.by_the_default(result)
    subject = "subject" if design.subject in (None, REPEATS) else design.subject
    return Finding(
        "repeats",
        tuple(design.sheet.index[in_sets]),
        f"{which} look like repeats of one sample.",
        repeats.described(design),
        "Counted as independent samples, they give false calls. If each set comes from one animal, "
        f"person, tank or extract, give it one label in the sheet's column {subject!r}.{advice}",
        actions,
        _warnings_about(result, "column", repeats.columns(design)),
    )


def _has_own_noise(result: Result) -> bool:
    return any(line.code == "allowed-group-noise" for line in result.allowances)


def about_quiet_groups(result: Result, spread: Floats, quiet: Ints) -> Iterator[Finding]:
    """Only a linear model is misled, since it estimates one variance from all groups."""
    design = result.experiment.design
    if not methods.test(result.pipeline.test).linear or (
        _has_own_noise(result) and len(quiet) == 1
    ):
        return
    names = [design.levels[x] for x in quiet]
    control, treatment, *_ = (x for x in design.levels if x not in names)
    label, outcome = (
        f"Compare only {treatment!r} with {control!r}",
        "the noise is then theirs alone",
    )
    pair = remedies.with_design(result, label, outcome, control=control, treatment=treatment)
    advice, actions = remedies.by_the_default(result) if len(quiet) == 1 else ("", ())
    flags = pair[0].flags if pair else "`--control` and `--treatment`"
    ratio = np.sqrt(spread[quiet].max() / np.nanmin(np.delete(spread, quiet)))
    yield Finding(
        "quiet-group",
        (),
        f"The images of {listing(names)} vary far less than the others, as repeat runs of one pool do.",
        f"They scatter only {ratio:.0%} as much. The noise is estimated from all groups together, "
        "so the comparisons between the other groups get false calls.",
        f"Compare two groups by themselves, with {flags}.{advice}",
        (*actions, *pair),
        _warnings_about(result, "group", names),
    )


def about_noisy_group(result: Result, likeness: Likeness, spread: Floats) -> Iterator[Finding]:
    """Where each group has its own noise, only a group of repeats is left to warn of.

    Runs of one sample share its departure, so they lie as far from the other group's samples as
    those do from each other. Gels that are merely clean lie half as far.
    """
    design = result.experiment.design
    known = np.where(np.bincount(design.level) >= 3, spread, np.nan)
    if not np.fmax.reduce(known) > _NOISY_GROUP**2 * np.fmin.reduce(known) > 0:
        return
    loud, calm = np.nanargmax(known), np.nanargmin(known)
    across = likeness.distance[np.ix_(likeness.level == loud, likeness.level == calm)]
    if _has_own_noise(result) and statistics.median(across) < _AS_FAR * known[loud] + known[calm]:
        return
    advice, actions = remedies.by_the_default(result)
    yield Finding(
        "noisy-group",
        (),
        f"The images of {design.levels[loud]!r} are much noisier than those of "
        f"{design.levels[calm]!r}.",
        f"Their values typically scatter {np.sqrt(known[loud] / known[calm]):.1f} times as much.",
        f"Look at the gels: if they are poorer, that may pass for a difference between the groups."
        f"{advice} If instead {listing(design.sheet.index[design.level == calm])} are repeat runs of "
        "one sample, they count as one, and the calls cannot be trusted.",
        actions,
    )


def about_batches(result: Result, batches: list[Batch]) -> Iterator[Finding]:
    """A finding for each column that explains more than the groups do, unless it has a warning or
    the test allows for its pattern."""
    design = result.experiment.design
    if any(line.code == "allowed-patterns" for line in result.allowances):
        return
    for column, trend, _, shares in batches:
        values = design.sheet[column]
        same = [x for x in design.sheet if (codes(design.sheet[x]) == codes(values)).all()]
        if shares.column <= shares.groups or {*same} & {*unheeded(result.experiment)}:
            continue
        formula = f"{design.fitted_formula.text.strip()} + {as_term(values, factor=not trend)}"
        outcome = "it becomes a term of the model"
        actions = remedies.with_design(result, f"Allow for {column!r}", outcome, formula=formula)
        remedy = (
            "It cannot enter the model. Check that it is filled in, and that it crosses the groups."
        )
        if actions:
            remedy = f"Unless the treatment could have changed it, use {actions[0].flags}."
        elif trend and numbers(values) is None:
            remedy = (
                "To allow for it, give the days as numbers, and add that column to `--formula`."
            )
        yield Finding(
            "batch",
            (),
            f"{'A trend along the' if trend else 'The'} sheet's column {column!r} explains more "
            "than the groups do.",
            f"It accounts for {shares.column:.0%} of the variation between samples, and the groups "
            f"for {shares.groups:.0%}.",
            remedy,
            actions,
            _warnings_about(result, "column", (x for x in same if not names.individual(x))),
        )
