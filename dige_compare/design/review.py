"""A design in words, and warnings of what the sheet shows and the design does not allow for.

A cause gets one warning, and each remedy is tried on the sheet before it is advised.
"""

from collections.abc import Iterator
from itertools import starmap
from typing import Any

import numpy as np
import pandas as pd

from dige_compare.common.errors import InputError, Notice, listing, notice
from dige_compare.common.spelling import setting
from dige_compare.design import names
from dige_compare.design.allowances import looks_like_standard
from dige_compare.design.design import Design
from dige_compare.design.formula import in_formula, numbers
from dige_compare.design.names import codes, determines
from dige_compare.design.resolve import Reading
from dige_compare.design.sheet import blank, repeats
from dige_compare.design.subjects import counted_anew, if_numbered_anew
from dige_compare.design.values import copies

# What a warning is about: "column", "group" or "image", and its name.
Topic = tuple[str, str]

_MANY_SUBJECTS = 4
_FEWEST_SPOTS = 3  # fewer may have one value by chance


def _blocks(design: Design) -> Iterator[str]:
    layout = design.layout()
    if layout.kind == "paired" and layout.sides is not None:
        yield f"The samples form {len(layout.sides[0])} pairs.{if_numbered_anew(design)[0]}"
        return
    for blocking in design.blockings:
        if blocking.soft:
            yield "Samples on one gel share its noise, which the default test allows for."
        elif set(blocking.name.split(":")).intersection(design.nested):
            yield (
                f"{blocking.name} is a random effect with {blocking.count} levels: terms that "
                "vary only between these are tested against them, not against single samples."
            )
        elif design.formula is None and 2 * blocking.count == len(layout.level):
            yield f"The samples form {blocking.count} pairs."
        else:
            yield f"Samples of one {blocking.name} are repeated measures: {blocking.count} sets in all."


def describe_design(design: Design, *, guessed: bool) -> Iterator[str]:
    """``guessed`` says that the user did not name the column of subjects."""
    layout = design.layout()
    if design.has_groups:
        sizes = zip(design.levels, np.bincount(layout.level), strict=True)
        yield f"Samples per {design.group}: {', '.join(f'{x} ({n})' for x, n in sizes)}."
    if guessed and design.subject not in (None, "subject"):
        yield (
            f"The column {design.subject!r} is used as the subject, because its values repeat; "
            "`--guess none` leaves it unused."
        )
    if design.has_replicates:
        yield f"{len(design.sample)} images are replicates of {len(layout.level)} samples."
    if design.standards is not None:
        yield "Each image is divided by the internal standard on its gel."
    if design.standard_sets:
        yield (
            f"{len(design.standard_sets)} gel(s) have several standards. Their geometric mean is used."
        )
    if design.formula is not None:
        kinds = (
            f"{name} is a factor with reference {design.formula.levels[name][0]}"
            if name in design.formula.levels
            else f"{name} is a numeric covariate"
            for name in design.formula.variables
        )
        yield f"Model {design.formula.text.strip()}, where {'; '.join(kinds)}."
    yield from _blocks(design)
    for contrast in layout.model.contrasts if layout.model else ():
        control, treatment = contrast.hypothesis.levels or ("", "")
        yield f"Contrast {contrast.hypothesis.name!r} is {treatment} over {control}."


def _fix(reading: Reading, *choices: dict[str, Any]) -> list[dict[str, Any]]:
    """The first of these changes of options that gives a design, or an empty list."""
    return next(([changes] for changes in choices if reading.changed(**changes)), [])


def _advice(template: str, fixes: list[dict[str, Any]]) -> str:
    """The template with the settings of the fix in it, or nothing if there is no fix."""
    return "".join(template.format(" with ".join(starmap(setting, x.items()))) for x in fixes)


def _may_name_subjects(column: "pd.Series[str]", design: Design) -> bool:
    name, known = str(column.name), ~blank(column)
    if names.biological_replicate(name):  # each group may count its own from 1
        return len(set(zip(column[known], design.level[known], strict=True))) < known.sum()
    sizes = column[known].value_counts()
    other = names.technique(name) or names.trait(name) or names.batch(name)
    return names.subject(name) or (len(sizes) >= _MANY_SUBJECTS and sizes.min() > 1 and not other)


def _of_subjects(reading: Reading, name: str) -> Notice:
    design = reading.design
    known = ~blank(design.sheet[name])
    column, level = design.sheet[name][known], design.level[known]
    crossed = _fix(reading, {"subject": name}, {"subject": name, "correlation": "compound"})
    recurs, shared = not determines(column, level), codes(column, level).max() + 1 < len(column)
    within = {"subject": f"{design.group}:{name}"}
    if recurs and shared and (nested := _fix(reading, within)):
        if_nested = "If they come from one animal or person, p-values are too small: use {}."
        return notice(
            f"Several images of one group share each {name!r}, and count as independent samples. "
            + _advice(if_nested, nested)
            + _advice(" If a label means one individual in all groups, use {}.", crossed),
            code="unused-subjects",
            fix=nested + crossed,
        )
    remedy = _advice("use {}", crossed) or "there are too few individuals for this analysis"
    return notice(
        f"Several images share each {name!r}, and count as independent samples. If it names the "
        f"animal or person, {remedy}.",
        code="unused-subjects",
        fix=crossed,
    )


def _is_confounded(column: "pd.Series[str]", design: Design) -> bool:
    """Whether it labels the groups, or sets of samples within them. Chance ties in a quantity do not."""
    if determines(design.level, column):
        return True
    block = design.sample if design.block is None else design.block
    known = ~blank(column)
    if not determines(column[known], design.level[known]):
        return False
    of_blocks = pd.DataFrame({"value": column, "block": block})[known].drop_duplicates()["value"]
    shared = of_blocks.duplicated(keep=False)
    if names.category(str(column.name)) or 2 * of_blocks.nunique() <= len(of_blocks):
        return bool(shared.any())
    return numbers(of_blocks) is None and bool(shared.mean() > 0.5)


def _of_confounding(reading: Reading, name: str) -> Notice:
    design, fixes = reading.design, []
    if design.block is None and determines(design.sample, design.sheet[name]):
        fixes = _fix(reading, {"subject": name})
    elif reading.options.formula is None:
        fixes = _fix(reading, {"formula": f"~ {in_formula(design.group)} / {in_formula(name)}"})
    fixes = [] if names.quantity(name) else fixes
    return notice(
        f"{name!r} is confounded with {design.group!r} in the sample sheet, so a difference between "
        f"groups may be an effect of {name!r}."
        + _advice(" If it names an animal, a tank or a batch, use {} to count each once.", fixes),
        code="confounded-column",
        fix=fixes,
    )


def _of_column(reading: Reading, name: str) -> Notice | None:
    design, column = reading.design, reading.design.sheet[name]
    if not repeats(column):
        return None
    groups = design.cells if reading.options.formula is None else design.level
    coincides = design.has_groups and determines(groups, column)
    if coincides and names.housing(name):
        return notice(
            f"Each group has only one {name!r}, so a difference between groups cannot be told from "
            f"one between two of those. No analysis can mend that.",
            code="one-tank-per-group",
        )
    technical = names.batch(name) or names.run_days(column)
    if coincides and (technical or name in names.dye_columns(design.sheet)):
        return notice(
            f"{name!r} coincides with the groups, so a difference between groups may be an effect "
            f"of {name!r}. No analysis can mend that.",
            code="batch-is-group",
        )
    of_subjects = design.subject is None and _may_name_subjects(column, design)
    in_tank = [*design.nested, design.group, name]
    if of_subjects and design.nested and not design.sheet.duplicated(in_tank).any():
        return None  # each tank numbers its own
    if of_subjects and names.individual(name):
        return _of_subjects(reading, name)
    if design.has_groups and _is_confounded(column, design):
        return _of_confounding(reading, name)
    if of_subjects:
        return _of_subjects(reading, name)
    if not names.technique(name) and not determines(design.sample, column):
        return notice(
            f"Images averaged as technical replicates differ in {name!r}. If they are different "
            "samples, put that column in `--formula`.",
            code="replicates-differ",
        )
    return None


def _of_columns(reading: Reading) -> dict[Topic, Notice]:
    """A column that only follows from another, as an animal's weight does, shares its warning."""
    design, sheet = reading.design, reading.design.sheet
    unused = [x for x in design.unused_columns if x != "gel" or not design.has_gel_effect]
    doubts: dict[str, Notice] = {}
    mirrored = [*design.nested, *filter(None, [design.subject])]
    for name in sorted(unused, key=lambda name: not names.subject(name)):
        if any(_follows_from(sheet[name], sheet[x], design) for x in mirrored):
            continue
        if (message := _of_column(reading, name)) is not None:
            causes = (x for x in doubts if _follows_from(sheet[name], sheet[x], design))
            doubts[name] = doubts.get(next(causes, name), message)
    technical = [x for x in unused if names.technical_replicate(x) and sheet[x].nunique() > 1]
    if technical and design.subject is None and not design.nested and not doubts:
        doubts[technical[0]] = notice(
            f"The column {technical[0]!r} numbers technical replicates, but they count as "
            "independent samples, which makes p-values too small. Name each image's animal or "
            "person in a column 'subject'.",
            code="unmarked-replicates",
        )
    return {("column", name): message for name, message in doubts.items()}


def _follows_from(column: "pd.Series[str]", cause: "pd.Series[str]", design: Design) -> bool:
    """Whether a column only mirrors another. One that is constant in each group never does."""
    mirrors = determines(column, cause) or names.quantity(str(column.name))
    return mirrors and determines(cause, column) and not determines(design.level, column)


def _of_numbering(reading: Reading) -> Iterator[tuple[Topic, Notice]]:
    """With visits, subjects that are wrongly taken to cross the groups make p-values too small."""
    design, sheet = reading.design, reading.design.sheet
    group, subject = design.group, design.subject
    if subject is None or not design.has_groups or design.nested:
        return
    cell = codes(sheet[subject], sheet[group])
    visited = any(not determines(cell, sheet[x]) for x in design.fitted_formula.variables)
    guessed = reading.options.subject is None and subject != "subject"
    numbered = visited or (guessed and sheet[subject].str.isdigit().all())
    if numbered and counted_anew(sheet[subject], sheet[group]):
        fixes = _fix(reading, {"subject": f"{group}:{subject}"})
        message = notice(
            f"Every {group} numbers its {subject!r} from the start, and one label is taken to be "
            f"one individual in every {group}. If they are different individuals, give each a "
            f"label of its own{_advice(', or use {}', fixes)}."
            + (" Otherwise p-values will be too small." if visited else ""),
            code="subjects-numbered-anew",
            fix=fixes,
        )
        yield ("column", subject), message


def _of_standards(reading: Reading) -> Iterator[tuple[Topic, Notice]]:
    design, sheet = reading.design, reading.sheet
    if design.standards is not None or sheet[design.group].nunique() < 3:
        return
    for label in sheet[design.group].unique():
        if looks_like_standard(sheet, design.group, label) and (
            fixes := _fix(reading, {"standard": label})
        ):
            message = f"{label!r} is not used as an internal standard, though it looks like one."
            message += _advice(" If it is, use {}.", fixes)
            yield ("group", label), notice(message, code="unused-standard", fix=fixes)


def _of_constants(volumes: pd.DataFrame, design: Design) -> Iterator[tuple[Topic, Notice]]:
    """Samples of one value throughout are what a table of ratios was divided by.

    That does no harm if each has a pair or a batch of its own, whose effect takes it up.
    """
    values = volumes.to_numpy()[:, design.images]
    constant = np.fmax.reduce(values) == np.fmin.reduce(values)
    constant &= (~np.isnan(values)).sum(axis=0) >= _FEWEST_SPOTS
    images, level = design.sheet.index[constant], design.level[constant]
    factors = (design.sheet[x] for x in design.fitted_formula.levels if x != design.group)
    blocks = [*(x.codes for x in design.blockings), *factors]
    if len(images) < 2 or constant.all():
        return
    if any(len(set(x[constant])) == len(images) == len(set(x)) for x in blocks):
        return
    fix = {"ignore": tuple(images)}
    found = f"Images {listing(images)} hold one value throughout, as the reference of ratios does"
    if set(design.level[~constant]) >= set(level):
        text = f"{found}. They are no samples, and make p-values too small. Leave them out with `--ignore`."
        yield ("group", design.levels[level[0]]), notice(text, code="constant-images", fix=fix)
        return
    left = len(set(design.level[~constant])) > 1
    raise InputError(
        f"{found}. Their noise was divided away, so a test would give false calls. Export the volumes "
        "as they were before the division"
        + ", or leave these images out with `--ignore`" * left
        + ".",
        code="noise-divided-away",
        fix=[fix] * left,
    )


def _of_copies(volumes: pd.DataFrame, design: Design) -> Iterator[tuple[Topic, Notice]]:
    copy = copies(volumes)
    for code in np.flatnonzero(np.bincount(copy) > 1):
        images = volumes.columns[copy == code]
        if len(volumes) >= _FEWEST_SPOTS and volumes[images[0]].nunique() == 1:
            continue
        text = f"Images {listing(images)} are identical. "
        if design.sheet.index.isin(images).sum() > 1:
            text += (
                "A copied gel is no replicate, and makes p-values too small where it counts as one."
            )
            yield ("image", images[0]), notice(f"{text} Remove the copy.", code="identical-images")
        else:
            text += "Check that no internal standard was pasted into the wrong column."
            yield ("image", images[0]), notice(text, code="identical-standard")


def review(reading: Reading, volumes: pd.DataFrame) -> dict[Topic, Notice]:
    """The warnings about a design, by topic. Several topics may share one."""
    doubts = dict(_of_standards(reading)) | _of_columns(reading) | dict(_of_numbering(reading))
    design, volumes = reading.design, volumes[reading.used]
    return doubts | dict(_of_constants(volumes, design)) | dict(_of_copies(volumes, design))
