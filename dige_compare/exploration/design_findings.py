"""The findings about the design: repeats, groups of unequal noise, and batches."""

from collections.abc import Iterable, Iterator

import numpy as np

from dige_compare import methods
from dige_compare.analysis.result import Result
from dige_compare.common.arrays import Floats, Ints
from dige_compare.common.errors import listing
from dige_compare.common.spelling import setting
from dige_compare.experiment import words
from dige_compare.experiment.design import Design
from dige_compare.experiment.formula import as_term, in_formula, numbers
from dige_compare.experiment.names import codes, determines
from dige_compare.experiment.sheet import blank
from dige_compare.experiment.subjects import within_groups
from dige_compare.exploration import remedies
from dige_compare.exploration.columns import Batch
from dige_compare.exploration.finding import Finding
from dige_compare.exploration.repeats import Repeats
from dige_compare.inference.blocking import linked

_NOISY_GROUP = 2.0  # times the SD of another
_MOST_SETS = 12


def _said_of(result: Result, topic: str, names: Iterable[str]) -> tuple[str, ...]:
    """The warnings that reading the sheet gave about these columns or groups."""
    doubts = result.experiment.doubts
    return tuple(doubts[topic, name] for name in names if (topic, name) in doubts)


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
    action = remedies.tried(result, "Count the repeats of a sample once", subjects, **options)
    named = "; ".join(map(listing, sets[:_MOST_SETS]))
    named += f"; and {len(sets) - _MOST_SETS} more sets" * (len(sets) > _MOST_SETS)
    if column is None:
        problem = "Some images of one group look like repeats of one sample."
        how = f"give them one label in the sheet's column {design.subject or 'subject'!r}"
    else:
        problem = f"Images of one group with the same {column!r} look like repeats."
        how = f"pass {setting('subject', options['subject'])}"
    remedy = (
        f"If each set comes from one animal, person, tank or extract, {how}: {action.outcome}."
        if action
        else "If each set comes from one animal, person, tank or extract, then too few are left for "
        f"this analysis. To mark them, {how}."
    )
    if column is not None and options["subject"] != column and not words.individual(column):
        remedy += f" If {column!r} is a treatment, it acts differently in each group: cross the two in `--formula`."
    alike = [x for x in design.sheet if determines(repeats.of_image, design.sheet[x])]
    return Finding(
        "repeats",
        tuple(name for own in sets for name in own),
        problem,
        f"The sets are {named}. Their images differ only {np.sqrt(repeats.ratio):.0%} as much as "
        "others do, but count as independent samples, which gives false calls.",
        remedy,
        (action,) if action else (),
        _said_of(result, "column", (x for x in design.sheet if _explains(x, x in alike, design))),
    )


def _explains(name: str, shared_by_repeats: bool, design: Design) -> bool:
    """Whether a warning about this column would be about the repeats."""
    of_groups = determines(design.level, design.sheet[name])
    return words.technical_replicate(name) or (shared_by_repeats and not of_groups)


def about_quiet_groups(result: Result, spread: Floats, quiet: Ints) -> Iterator[Finding]:
    """A linear model estimates one variance from all groups. The rank tests take them two by two."""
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
        flags = " and ".join(setting(*option) for option in pair.options.items())
        remedy.append(f"Compare two groups by themselves, with {flags}: {pair.outcome}.")
    if left_out:
        remedy.append(f"Without its images (`--ignore` for each), {left_out.outcome}.")
    standard = None
    if design.standards is None and "gel" in design.sheet and len(names) == 1:
        standard = remedies.tried(result, "Use it as the internal standard", standard=names[0])
    if standard:
        flag = setting("standard", names[0])
        remedy.append(f"If it is the internal standard, pass {flag}: {standard.outcome}.")
    ratio = np.sqrt(spread[quiet].max() / np.nanmin(np.delete(spread, quiet)))
    yield Finding(
        "quiet-group",
        (),
        f"The images of {listing(names)} vary far less than the others, as repeat runs of one pool do.",
        f"They scatter only {ratio:.0%} as much. The noise is estimated from all groups together, "
        "so the comparisons between the other groups get false calls.",
        " ".join(remedy) or "Compare two groups by themselves, with `--control` and `--treatment`.",
        tuple(filter(None, (pair, left_out, standard))),
        _said_of(result, "group", names),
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
    if layout.kind == "independent" and (layout.level == loud).sum() < (layout.level == calm).sum():
        test = methods.test(result.pipeline.test)
        welch = (
            remedies.tried(result, "Give each group its own noise", test="welch")
            if test.linear
            else None
        )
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
    """Only those that explain more than the groups are worth a warning."""
    design = result.experiment.design
    model = design.formula.text.strip() if design.formula else f"~ {in_formula(design.group)}"
    for column, trend, _, shares in batches:
        if shares.column <= shares.groups:
            continue
        own = design.sheet[column]
        formula = f"{model} + {as_term(own, factor=not trend)}"
        action = remedies.tried(result, f"Allow for {column!r}", formula=formula)
        if action:
            remedy = f"Allow for it with {setting('formula', formula)}: {action.outcome}."
        elif trend and numbers(own) is None:
            remedy = (
                "To allow for it, give the days as numbers, and add that column to `--formula`."
            )
        else:
            remedy = (
                "The analysis could not be repeated with it in the model, so check that it is "
                "filled in, and that the groups are balanced over it."
            )
        same = (x for x in design.sheet if (codes(design.sheet[x]) == codes(own)).all())
        yield Finding(
            "batch",
            (),
            f"{'A trend along the' if trend else 'The'} sheet's column {column!r} explains more "
            "than the groups do.",
            f"It accounts for {shares.column:.0%} of the variation between samples, and the groups "
            f"for {shares.groups:.0%}.",
            remedy,
            (action,) if action else (),
            _said_of(result, "column", (x for x in same if not words.individual(x))),
        )
